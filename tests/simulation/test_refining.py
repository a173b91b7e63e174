"""`--refine`, and the importance sampling that it compares frames with."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import chameleon_cli as api
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.refinement import weigh_frames
from chameleon_cli.simulation.verdicts.statistics import compare_estimates
from tests.simulation.test_splitting import exact_matching_rate, experiment_on

COMPILE = ("compile", "xyz:10", "--code", "color:5", "--resample", 0.02, "--seed", 11, "-o", "f.json")
REFINE = ("--refine", "--noise", "capacity", "--max-shots", 6_000_000)


def exact_rate(task, gates, rates=None):
    """Return the exact failure rate of a task with other gates, and with other error rates if given."""
    memory = task.memory if rates is None else replace(task.memory, rates=rates)
    return exact_matching_rate(replace(task, memory=memory, policies={"frame": gates}))


def test_weighted_shots_give_the_exact_rates_and_honest_intervals():
    task, frames = experiment_on("surface:3", 0.002, "capacity"), np.array([np.arange(9) % 6] * 2)
    frames[1, :2] = 3, 4
    truth = [exact_rate(task, gates) for gates in frames]
    chunks = [weigh_frames(task, frames, 10_000, chunk) for chunk in range(200)]
    ratios = [compare_estimates({"x": each.pair(0, 1)}, Objective.X) for each in chunks]
    assert np.mean([each.rates for each in chunks], axis=0) == pytest.approx(truth, rel=0.02)
    assert 0.9 <= np.mean([ratio.low <= truth[0] / truth[1] <= ratio.high for ratio in ratios]) < 0.995


def test_the_excess_is_the_slope_of_the_rate():
    task = experiment_on("surface:3", 0.02, "capacity")
    gates, rates = task.policies["frame"], task.memory.rates
    found = weigh_frames(task, gates[None], 1_000_000, 0)
    nudged = [exact_rate(task, gates, rates * np.exp(1e-3 * np.eye(9)[slot])[:, None]) for slot in range(9)]
    slopes = np.log(np.array(nudged) / exact_rate(task, gates)) / 1e-3
    assert found.excess[0] / found.sums[0] == pytest.approx(slopes, abs=0.025)


def test_the_reported_gain_is_real_and_repeatable_and_a_recompile_keeps_the_frame(chameleon):
    chameleon(*COMPILE[:-1], "plain.json")
    found = chameleon.json(*COMPILE, *REFINE, "--workers", 1)["refinement"]
    written = Path("f.json").read_text()
    assert found["changed"] and found["low"] > 0 and found["shots"] <= 6_000_000
    check = api.validate("f.json", against="plain.json", noise="capacity", max_shots=3_000_000, workers=1)
    assert (
        check.gain_shown
        and check.comparisons[0].low < found["high"]
        and found["low"] < check.comparisons[0].high
    )
    assert "on fresh shots" in chameleon(*COMPILE, *REFINE, "--workers", 2).out
    assert Path("f.json").read_text() == written
    again = chameleon.json(*COMPILE, *REFINE, "--workers", 1, "--previous", "f.json", "--min-gain", 0.3)
    assert again["previous"]["action"] == "kept" and Path("f.json").read_text() == written


@pytest.mark.parametrize("shots", [1, 3000])
def test_too_few_shots_change_nothing(chameleon, shots):
    plain = chameleon.json(*COMPILE)
    refined = chameleon.json(*COMPILE, "--refine", "--max-shots", shots, "--workers", 1)
    assert refined["qubits"] == plain["qubits"] and not refined["refinement"]["changed"]


def test_a_poor_frame_on_a_circuit_is_improved():
    pair = [
        api.to_stim(api.compile("willow", code="surface:3", method="css"), basis=b, noise="device")
        for b in "xz"
    ]
    frame = api.compile("willow", circuit=pair[1:], method="css", refine=True, max_shots=1_500_000, workers=1)
    assert (frame.refinement.noise, frame.refinement.decoder) == (
        "device",
        "matching",
    ) and frame.refinement.changed
    assert api.validate(frame, max_errors=3000, workers=1).gain_shown


def test_noise_without_refine_and_an_unsuited_decoder_are_refused(chameleon):
    assert "--refine" in chameleon.refuses(*COMPILE, "--noise", "device")
    assert "cannot be matched" in chameleon.refuses(*COMPILE, "--refine", "--decoder", "matching")
    assert not Path("f.json").exists()
