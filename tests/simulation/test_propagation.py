"""Our own BP+OSD, checked against the ldpc library."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import floats, integers, sampled_from

from chameleon_cli.simulation.collection.worker import PreparedTask, run_shots
from chameleon_cli.simulation.decoders import belief_propagation, choice, ldpc_and_tesseract, osd
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from tests.helpers import SAMPLES
from tests.simulation.test_splitting import experiment_on


def assert_same_as_ldpc(task, shots, iterations=30, order=7):
    ready = PreparedTask(task)
    framed = ready.new_judge(task.policies["frame"]).framed
    syndromes = framed.flips(ready.sampler.draw(shots, task.seed), shots)[:, : framed.detector_bytes]
    ours = belief_propagation.BeliefPropagation(
        ready.error_model, framed.priors, iterations=iterations, order=order, min_sum=True
    )
    theirs = ldpc_and_tesseract.BpOsd(
        ready.error_model, framed.priors, iterations=iterations, order=order, min_sum=True
    )
    assert ours.weigh(syndromes) == pytest.approx(theirs.weigh(syndromes), rel=1e-12)
    assert (ours.predict(syndromes).flips == theirs.predict(syndromes).flips).all()


@pytest.mark.parametrize(
    ("code", "p", "model", "shots", "settings"),
    [
        ("bb18", 0.03, "phenomenological", 1500, {}),
        ("bb72", 0.015, "phenomenological", 60, {"rounds": 8}),  # more than 512 detectors
        ("color:5", 0.1, "capacity", 1000, {}),
        ("surface:3", 0.01, "circuit", 300, {"gate_error": 0.005}),
    ],
)
def test_the_corrections_are_ldpcs(code, p, model, shots, settings):
    assert_same_as_ldpc(experiment_on(code, p, model, "bposd-fast", **settings), shots)


@given(
    sampled_from(["surface:3", "color:3", "bb18"]),
    integers(1, 5),
    integers(0, 30),
    integers(1, 20),
    integers(0, 99),
)
def test_the_corrections_are_ldpcs_for_any_settings_and_number_of_shots(code, iterations, order, shots, seed):
    assert_same_as_ldpc(experiment_on(code, 0.2, "capacity", "bposd-fast", seed), shots, iterations, order)


@pytest.mark.parametrize(("code", "p", "iterations"), [("bb18", 0.02, 100), ("bb36", 0.01, 3)])
def test_product_sum_gives_ldpcs_corrections_wherever_that_converges(code, p, iterations):
    ready = PreparedTask(experiment_on(code, p, "phenomenological", "bposd-paper"))
    problem = ready.new_judge(np.zeros(ready.error_model.memory.code.n, int)).framed
    syndromes = problem.flips(ready.sampler.draw(300, 0), 300)[:, : problem.detector_bytes]
    ours, theirs = (
        DecoderChoice(name=name, bp_iterations=iterations).build(ready.error_model, problem.priors)
        for name in ("bposd-paper-fast", "bposd-paper")
    )
    weights, has_converged = np.array(
        [(theirs.weigh(row[None])[0], theirs._decoder.converge) for row in syndromes]
    ).T
    is_same = np.isclose(ours.weigh(syndromes), weights, rtol=1e-12)
    assert is_same[has_converged == 1].all() and 5 < (has_converged == 0).sum() < 100
    assert is_same[has_converged == 0].mean() > 0.7


def test_leaving_a_cycle_early_gives_what_the_last_pass_would(monkeypatch):
    ready = PreparedTask(experiment_on("bb18", 0.03, "capacity", "bposd-paper-fast"))
    problem = ready.new_judge(np.zeros(18, int)).framed
    syndromes = np.unique(
        problem.flips(ready.sampler.draw(3000, 0), 3000)[:, : problem.detector_bytes], axis=0
    )
    decoder = belief_propagation.BeliefPropagation(
        ready.error_model, problem.priors, iterations=333, order=0, min_sum=False
    )
    early = decoder.weigh(syndromes)
    periods = []
    find_period = belief_propagation._period
    monkeypatch.setattr(
        belief_propagation, "_period", lambda *state: periods.append(find_period(*state)) or 0
    )
    monkeypatch.setattr(belief_propagation, "_decode", belief_propagation._decode.py_func)
    assert decoder.weigh(syndromes).tolist() == early.tolist() and any(periods)


@given(arrays(float, integers(1, 300), elements=floats(allow_nan=False) | sampled_from([0.0, -0.0, 1.5])))
def test_ranking_is_a_stable_sort(values):
    assert osd._stable_argsort(values).tolist() == np.argsort(values, kind="stable").tolist()


def test_a_problem_too_large_for_the_elimination_goes_to_ldpc(monkeypatch):
    error_model = PreparedTask(experiment_on("bb18", 0.01, "capacity", "bposd-fast")).error_model
    decoder, priors = DecoderChoice(name="bposd-fast"), error_model.priors(np.zeros(18, int))
    assert isinstance(decoder.build(error_model, priors), belief_propagation.BeliefPropagation)
    monkeypatch.setattr(choice, "MAX_DETECTORS", len(error_model.detectors) - 1)
    assert isinstance(decoder.build(error_model, priors), ldpc_and_tesseract.BpOsd)


def test_a_task_of_many_chunks_counts_as_its_parts_do():
    task = experiment_on("bb36", 0.04, "phenomenological", "bposd-fast")
    assert task.chunk_at(0)[1] < 300 and task.batch_end(4096) > sum(task.chunk_at(4096))
    parts = run_shots(task, 5, 100) + run_shots(task, 100, 256) + run_shots(task, 256, 700)
    assert replace(parts, seconds=0) == replace(run_shots(task, 5, 700), seconds=0) and parts.errors[0] > 5


def test_counts_that_ldpc_began_resume_to_those_of_one_run(chameleon):
    """The sample holds 1,000 shots of each class."""
    shutil.copy(SAMPLES / "results-v1-bposd-fast.csv", "old.csv")
    command = (
        "validate",
        SAMPLES / "bb18.json",
        "--against",
        "css,xzzx",
        "--workers",
        1,
        "--max-shots",
        3000,
    )
    assert chameleon.json(*command, "-o", "old.csv")["results"] == chameleon.json(*command)["results"]
    assert len(Path("old.csv").read_text().splitlines()) == 7
