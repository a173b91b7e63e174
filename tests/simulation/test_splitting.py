"""Splitting, checked against enumeration and against counted failures."""

import itertools
import json
from pathlib import Path

import numpy as np
import pymatching
import pytest

import chameleon_cli as api
from chameleon_cli.bench.cells import noise_map
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.codes.loader import load_code
from chameleon_cli.simulation import splitting
from chameleon_cli.simulation.collection.collector import Job, collect
from chameleon_cli.simulation.collection.pools import INLINE
from chameleon_cli.simulation.collection.task import Task
from chameleon_cli.simulation.collection.worker import prepared_task
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.statistics import rate_interval
from tests.helpers import all_vectors, matrix, seen, write_table

SPLIT = ("validate", "f.json", "--estimator", "splitting")


def experiment_on(spec, p, model, decoder=None, seed=0, **settings):
    """Return a class x `Task` for a code, with uneven rates of about `p` and a frame of all six gates."""
    code = load_code(spec)
    rates = noise_map("xyz:3", code, p, 1) * np.random.default_rng(1).uniform(0.5, 1.5, (code.n, 1))
    experiment = MemoryExperiment(
        code=code, rates=rates, noise=Noise.from_choices(code, rates, model, **settings)
    )
    return Task(
        memory=experiment.for_class(ErrorClass.X),
        policies={"frame": np.arange(code.n) % 6},
        decoder=DecoderChoice.for_experiment(experiment, decoder),
        seed=seed,
    )


def estimate(task, **budget):
    return splitting.estimate_by_splitting([task], INLINE, **budget)[0]["frame"]


def exact_matching_rate(task):
    """Return a code-capacity memory's exact failure rate, by decoding every error with PyMatching."""
    code = task.memory.code
    rate = seen(task.memory.rates, task.policies["frame"])[:, :2].sum(axis=1)
    errors, checks = all_vectors(code.n), matrix(code.detecting_checks("x"), code.n)
    logical = matrix(code.flipped_logicals("x"), code.n)
    decoder = pymatching.Matching.from_check_matrix(
        checks, np.log((1 - rate) / rate), faults_matrix=logical, merge_strategy="independent"
    )
    fails = (decoder.decode_batch(errors @ checks.T % 2) != errors @ logical.T % 2).ravel()
    return np.where(errors, rate, 1 - rate).prod(axis=1)[fails].sum()


def enumerated_rate(task, max_faults):
    """Return the failure rate due to all sets of up to `max_faults` faults on different sites.

    Larger sets are rarer by a factor of about p.
    """
    ready = prepared_task(task)
    mechanisms, (judge,) = ready.error_model.mechanisms, ready.judges.values()
    probabilities = np.r_[mechanisms.memory.rates[mechanisms.slots].ravel(), mechanisms.fixed_probabilities]
    total = 0.0
    for size in range(1, max_faults + 1):
        sets = np.array(list(itertools.combinations(np.flatnonzero(judge.framed.column_of >= 0), size)))
        sets = sets[(np.diff(mechanisms.sites[sets]) > 0).all(axis=1)]
        events = np.c_[np.arange(len(sets)).repeat(size), sets.ravel()].astype(np.int32)
        total += probabilities[sets[judge.failures(events, len(sets), classify=False)[0]]].prod(axis=1).sum()
    return total


@pytest.mark.parametrize(
    ("spec", "p", "model", "decoder", "most"),
    [
        ("surface:5", 2e-4, "capacity", "matching", 4),
        ("surface:3", 2e-6, "phenomenological", "correlated", 2),
        ("color:3", 3e-6, "phenomenological", "chromobius", 2),
        ("bb18", 2e-6, "capacity", "bposd-fast", 3),
        ("bb18", 2e-6, "capacity", "tesseract", 3),
    ],
)
def test_against_enumeration_near_1e_10(spec, p, model, decoder, most):
    task = experiment_on(spec, p, model, decoder)
    exact, found = enumerated_rate(task, most), estimate(task, precision=0.15, max_shots=10**7)
    assert 1e-11 < exact < 1e-9
    assert abs(found.ler - exact) < 4 * found.variance**0.5 and found.high < 1.16 * found.ler


@pytest.mark.parametrize(
    ("spec", "p", "model", "decoder", "settings"),
    [
        ("surface:5", 0.0035, "phenomenological", None, {}),
        ("surface:3", 2e-4, "circuit", "correlated", {"gate_error": 1e-4}),
        ("color:5", 0.0015, "phenomenological", None, {}),
        ("bb18", 0.001, "capacity", "bposd-fast", {}),
    ],
)
def test_against_direct_sampling(spec, p, model, decoder, settings):
    task = experiment_on(spec, p, model, decoder, **settings)
    (counts,) = collect([Job(task=task, max_shots=10**8, max_errors=250)], INLINE)
    (low, high), found = rate_interval(counts.errors[0], counts.shots), estimate(task, max_shots=10**7)
    assert high < 2e-4 and found.low < high and low < found.high


def test_the_intervals_cover_the_exact_rate():
    tasks = [experiment_on("surface:3", 1e-3, "capacity", seed=seed) for seed in range(60)]
    exact, found = (
        exact_matching_rate(tasks[0]),
        [estimate(each, precision=0.3) for each in tasks],
    )
    assert sum(each.low <= exact <= each.high for each in found) >= 52
    assert np.mean([each.ler for each in found]) == pytest.approx(exact, rel=0.025)


def test_runs_too_short_to_mix_are_unbiased_but_not_trusted(monkeypatch):
    task = experiment_on("surface:3", 0.01, "capacity")
    plan = splitting.Plan(top=15.0, chains=4, steps=1)
    rates = np.exp([splitting.run_descent(task, "frame", plan, run).log_rate for run in range(1500)])
    assert abs(rates.mean() - exact_matching_rate(task)) < 3.5 * rates.std() / len(rates) ** 0.5
    plan = splitting.Plan
    monkeypatch.setattr(splitting, "Plan", lambda top, **_: plan(top=top, chains=3, steps=1))
    found = estimate(experiment_on("surface:7", 1e-4, "phenomenological"), max_shots=25_000)
    assert found.runs and not found.converged and (found.ler, found.low, found.high) == (None,) * 3


def test_a_verdict_where_counting_sees_nothing(chameleon):
    chameleon("compile", "xyz:10", "--code", "surface:5", "--resample", 1e-4, "-o", "f.json")
    assert "--estimator splitting" in chameleon("validate", "f.json", "--max-shots", 5000, "--workers", 1).out
    options = ("--against", "css,f.json", "--precision", 0.3, "--require-no-harm")
    report = chameleon.json(*SPLIT, *options, "--workers", 1, "--plot", "p.svg")
    assert [each["verdict"] for each in report["comparisons"]] == ["better", "same frame"]
    ours, theirs = (max(each[kind]["ler"] for kind in "xz") for each in report["results"][:2])
    assert ours < 1e-8 and report["comparisons"][0]["gain"] == pytest.approx(1 - ours / theirs)
    assert report == chameleon.json(*SPLIT, *options, "--workers", 2)


@pytest.mark.parametrize("rate", [0.0, 1e-4])
def test_no_number_without_convergence(chameleon, rate):
    table = write_table("chip.csv", np.tile([rate, rate, 5 * rate], (9, 1)))
    chameleon("compile", table, "--code", "surface:3", "--method", "zxxz", "-o", "f.json")
    outcome = chameleon.run(*SPLIT, "--max-shots", 3000, "--workers", 1, "--require-gain", "--plot", "p.svg")
    assert (
        outcome.status == 1
        and "not converged" in outcome.out
        and "not converged" in Path("p.svg").read_text()
    )
    report = json.loads(chameleon(*SPLIT, "--max-shots", 3000, "--workers", 1, "--json").out)
    assert report["results"][0]["x"]["ler"] is None and report["comparisons"][0]["verdict"] == "not resolved"


def test_device_noise_a_rival_elsewhere_and_progress():
    frame, reports = api.compile("berlin", code="surface:3"), []
    options = {
        "against": [api.compile("berlin", code="surface:3", model="idle")],
        "noise": "device",
        "workers": 1,
    }
    split = api.validate(frame, estimator="splitting", progress=lambda *args: reports.append(args), **options)
    counted = api.validate(frame, max_errors=4000, **options)
    for a, b in zip(split.results, counted.results, strict=True):
        assert (a.x.ler, a.z.ler) == pytest.approx((b.x.ler, b.z.ler), rel=0.15)
    assert any("splitting" in activity and 0 < done <= 1 for activity, done in reports)


@pytest.mark.parametrize(
    "option", [("-o", "counts.csv"), ("--max-errors", 5), ("--type-a", "joint"), ("--precision", 0)]
)
def test_options_that_do_not_apply_are_refused(chameleon, option):
    chameleon("compile", "xyz:10", "--code", "surface:3", "-o", "f.json")
    assert "splitting" in chameleon.refuses(*SPLIT, *option)
