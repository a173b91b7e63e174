"""Hot shots and leakage, on runs that do not share the fit's assumptions."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import chameleon_cli as api
from chameleon_cli.bench.made_up_runs import with_hot_shots, with_leaks
from tests.helpers import SAMPLES

ROUNDS = 14


@cache
def frame():
    return api.compile("willow", code="surface:3", rounds=ROUNDS)


@cache
def learned_from(make):
    circuits = [api.to_stim(frame(), basis=basis, noise="device") for basis in "xz"]
    return api.learn(frame(), measurements=[make(each, 20_000, seed) for seed, each in enumerate(circuits)])


@pytest.mark.parametrize("make", [with_hot_shots, with_leaks])
def test_failures_and_detections_are_predicted_and_waits_are_not_inflated(make):
    learned = learned_from(make)
    for run in learned.runs:
        assert run.predicted_ler == pytest.approx(run.ler, rel=0.1)
        assert run.predicted_detection_fraction == pytest.approx(run.detection_fraction, rel=0.05)
    waits = np.array([learned.rates[qubit] for qubit in frame().placement.data])
    assert waits.sum() == pytest.approx(frame().rates.sum(), rel=0.15)
    found = learned.to_dict()
    if make is with_hot_shots:
        assert found["hot_share"] == pytest.approx(0.25, abs=0.07) and "of shots are hot" in str(learned)
    else:
        assert found["leaked_share"] == pytest.approx(0.002 * 4.5, rel=0.4)


@pytest.mark.parametrize("make", [with_hot_shots, with_leaks])
def test_the_learned_frame_is_as_good_as_the_true_noises(make):
    ours = api.compile(learned_from(make), code="surface:3", qubits=frame(), rounds=ROUNDS)
    options = {"calibration": "willow", "noise": "device", "type_a": "off", "workers": 1}
    found = api.validate(ours, against=[frame()], max_shots=150_000, max_errors=10**6, **options)
    assert found.comparisons[0].gain > -0.03


def test_a_run_with_independent_faults_has_neither():
    found = learned_from(
        lambda circuit, shots, seed: circuit.compile_sampler(seed=seed).sample(shots)
    ).to_dict()
    assert (found["hot_share"], found["leaked_share"]) == (0, 0)


@pytest.mark.parametrize("make", [with_hot_shots, with_leaks])
def test_validate_includes_them_and_stim_says_that_it_cannot(chameleon, make):
    learned = learned_from(make)
    learned.save("learned.json")
    frame().save("frame.json")
    options = ("--calibration", "learned.json", "--noise", "device", "--against", "none", "--workers", 1)
    (result,) = chameleon.json(
        "validate", "frame.json", *options, "--max-shots", 10_000, "--max-errors", 10_000
    )["results"]
    for run, kind in zip(learned.runs, "zx", strict=True):
        assert result[kind]["ler"] == pytest.approx(run.ler, rel=0.15)
    assert "independent" in chameleon.refuses("validate", "frame.json", *options, "--estimator", "splitting")
    chameleon("compile", "learned.json", "--code", "surface:3", "-o", "next.json")
    printed = json.loads(Path("next.json").read_text())
    (counted,) = chameleon.json("validate", "next.json", *options, "--rounds", printed["estimate"]["rounds"])[
        "results"
    ]
    assert printed["estimate"]["is_rate"] and printed["device_score"]["x"] == pytest.approx(
        counted["x"]["per_round"], rel=0.15
    )
    assert "quiet shots" in chameleon("export", "next.json", "--noise", "device", "-o", "next.stim").err


def test_the_second_format_version_opens_whole():
    written = json.loads((SAMPLES / "learned-v2.json").read_text())
    read = api.load_calibration(SAMPLES / "learned-v2.json").to_dict()
    assert written["version"] == 2 and written["hot_share"] > 0 and any(written["leak_rates"])
    for key in written.keys() - {"format", "version", "learned", "qubits", "coupler_errors"}:
        assert read[key] == written[key]
    assert all(new.items() <= old.items() for new, old in zip(read["qubits"], written["qubits"], strict=True))
