"""Tables of counts, and the gains and verdicts that they must give."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sinter
from scipy.stats import norm

import chameleon_cli as api
from chameleon_cli.bench.made_up_chips import ChipMedians, square_chip
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.task import Counts
from chameleon_cli.simulation.verdicts.statistics import (
    PairedCounts,
    PairedEstimates,
    compare_counts,
    compare_estimates,
)
from chameleon_cli.simulation.verdicts.verdict import Comparison, Verdict, counts_on_same_shots
from chameleon_cli.support.rates import RateUnit
from tests.helpers import SAMPLES
from tests.simulation.test_statistics import draw

SHOT = RateUnit.of_shot(10)


def pairs(x, z, shots=100_000):
    """Return counts with no shared failures, given each class's (our failures, their failures)."""
    return {
        kind: PairedCounts(shots=shots, ours=ours, theirs=theirs, both=0)
        for kind, (ours, theirs) in zip(CLASSES, (x, z), strict=True)
    }


def test_each_rival_is_paired_with_its_own_shared_failures():
    counts = Counts(
        shots=1000,
        errors=(50, 60, 70),
        shared=(50, 40, 5),
        type_a=(30, 31, 32),
        shared_type_a=(30, 20, 2),
        undecided=(0, 0, 0),
    )
    assert [counts_on_same_shots({"x": counts}, index)["x"] for index in (1, 2)] == [
        PairedCounts(shots=1000, ours=50, theirs=60, both=40),
        PairedCounts(shots=1000, ours=50, theirs=70, both=5),
    ]
    assert counts_on_same_shots({"x": counts}, 2, type_a=True)["x"] == PairedCounts(
        shots=1000, ours=30, theirs=32, both=2
    )


@pytest.mark.parametrize(
    ("objective", "x", "z", "verdict", "gain", "total_gain"),
    [
        ("worst", (800, 1000), (800, 500), "better", 0.2, -1 / 15),
        ("total", (800, 1000), (900, 500), "worse", -2 / 15, -2 / 15),
        ("x", (800, 1000), (5000, 500), "better", 0.2, 1 - 5800 / 1500),
        ("z", (800, 1000), (800, 500), "worse", -0.6, -1 / 15),
        ("worst", (990, 1000), (10, 500), "not resolved", 0.01, 1 / 3),
        ("worst", (100, 1000), (1500, 500), "worse", -0.5, -1 / 15),
        ("worst", (30_000, 49_000), (100, 100), "better", 19 / 49, 19_000 / 49_100),
        ("worst", (49_000, 30_000), (100, 100), "worse", -19 / 30, -19_000 / 30_100),
    ],
)
def test_verdicts(objective, x, z, verdict, gain, total_gain):
    found = Comparison.from_pairs("css", pairs(x, z), Objective(objective), SHOT)
    assert (found.verdict, found.gain, found.total_gain) == (
        verdict,
        pytest.approx(gain),
        pytest.approx(total_gain),
    )
    assert found.total_gain_low < total_gain < found.total_gain_high
    assert (found.shots_to_settle is not None) == (verdict == "not resolved")


@pytest.mark.parametrize("ours", [45_000, 49_900, 50_100])
def test_a_saturated_memory_gives_no_verdict_and_asks_for_no_shots(ours):
    found = Comparison.from_pairs("css", pairs((ours, 48_000), (10, 10)), Objective.WORST, SHOT)
    assert (found.verdict, found.shots_to_settle) == ("not resolved", None) and "saturated" in str(found)


@pytest.mark.parametrize("observables", [1, 12])
def test_the_gain_per_round_is_that_of_sinters_rates_and_its_interval_covers(observables):
    shot = RateUnit.of_shot(10, observables)
    ours, theirs = (
        sinter.shot_error_rate_to_piece_error_rate(p, pieces=10, values=observables) for p in (0.3, 0.38)
    )
    exact = Comparison.from_pairs("css", pairs((30_000, 38_000), (10, 10)), Objective.WORST, shot)
    assert exact.gain_per_round == pytest.approx(1 - ours / theirs)
    generator = np.random.default_rng(0)
    ratios = [
        compare_counts({"x": draw(generator, 3000, 0.3, 0.38, 0.6)}, Objective.X, per_round_of=shot)
        for _ in range(600)
    ]
    assert 0.93 < np.mean([each.low <= ours / theirs <= each.high for each in ratios]) < 0.985


@pytest.mark.parametrize(("objective", "tail"), [("x", 0.025), ("worst", 0.0125)])
def test_the_worse_class_is_judged_at_half_the_tail_since_either_class_may_be_it(objective, tail):
    x = PairedEstimates(ours=0.1, theirs=0.1, our_variance=1e-6, their_variance=1e-6)
    ratio = compare_estimates({"x": x, "z": replace(x, ours=0.01, theirs=0.01)}, Objective(objective))
    assert np.log(ratio.high) == pytest.approx(norm.isf(tail) * 0.01 * 2**0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("verdicts", "gain_shown", "harm_shown"),
    [
        ([], False, False),
        (["better"], True, False),
        (["better", "better"], True, False),
        (["better", "not resolved"], False, False),
        (["same frame", "better"], False, False),
        (["better", "worse"], False, True),
        (["not resolved"], False, False),
    ],
)
def test_a_gain_is_shown_only_against_every_rival_and_a_harm_against_any(verdicts, gain_shown, harm_shown):
    result = api.validate(SAMPLES / "frame-v1.json", against=["none"], max_shots=10, workers=1)
    comparisons = [replace(Comparison.of_same_frame("css"), verdict=Verdict(each)) for each in verdicts]
    result = replace(result, comparisons=comparisons)
    assert (result.gain_shown, result.harm_shown) == (gain_shown, harm_shown)


def test_a_code_with_many_logical_qubits_has_sinters_rate_per_round_with_an_interval():
    frame = api.compile("xyz:10", code="bb18", resample=0.05)
    result = api.validate(frame, rounds=6, max_shots=2000, workers=1, type_a="off")
    row = result.results[0].x
    for ours, per_shot in (
        (row.per_round, row.ler),
        (row.per_round_low, row.low),
        (row.per_round_high, row.high),
    ):
        assert ours == pytest.approx(sinter.shot_error_rate_to_piece_error_rate(per_shot, pieces=6, values=4))
    assert row.ler > 0.1 and "per round" in repr(result)


def test_a_saturated_memory_is_named_as_such_and_shortened_for_a_check(chameleon):
    Path("chip.csv").write_text(square_chip(7, 0.2, 0, ChipMedians(t1=60, t2=8, two_qubit=0.012)))
    printed = chameleon("compile", "chip.csv", "--code", "surface:3", "-o", "f.json").out
    printed = " ".join(printed.split())
    gain = int(re.search(r"avoids (\d+)% of failures per round in the worse class", printed)[1])
    assert gain > 10 and re.search(rf"worse class .* {gain}% better", printed) and "would saturate" in printed
    judge = (
        "validate",
        "f.json",
        "--noise",
        "device",
        "--workers",
        1,
        "--type-a",
        "off",
        "--max-errors",
        4000,
    )
    plain = chameleon(*judge, "--rounds", 40).out
    assert "--max-shots" not in plain and "not resolved, as the memory is saturated" in plain
    advised = re.search(r"More shots will not help; use --rounds (\d+)", plain)[1]
    (shorter,) = chameleon.json(*judge, "--rounds", advised)["comparisons"]
    assert shorter["verdict"] == "better" and shorter["gain_per_round"] == pytest.approx(gain / 100, abs=0.08)
    for rounds in ((), ("--rounds", 40)):
        assert "is shortened to" in chameleon(*judge, *rounds, "--require-gain").err
    night = chameleon.json("nightly", "chip.csv", "--code", "surface:3", "--state", "qec", "--workers", 1)
    assert any("shortened, since" in line for line in night["news"])


def test_a_total_that_gets_worse_is_told_with_its_remedy(chameleon):
    printed = chameleon("compile", "boston", "--code", "heavy-hex:3", "-o", "f.json").out
    assert re.search(r"both classes together it fails \d+% more often .*--objective total", printed)
    judge = ("validate", "f.json", "--rounds", 10, "--max-errors", 20_000, "--type-a", "off")
    result = chameleon.json(*judge)
    (found,), (ours, theirs) = result["comparisons"], result["results"]
    total = 1 - sum(ours[kind]["ler"] for kind in "xz") / sum(theirs[kind]["ler"] for kind in "xz")
    assert found["verdict"] == "better" and found["total_gain"] == pytest.approx(total) and total < 0
    assert "--objective total" in result["advice"][0]


def test_counts_that_were_never_sorted_are_not_said_to_have_taken_too_long(chameleon):
    judge = ("validate", SAMPLES / "frame-v1.json", "-o", "counts.csv", "--workers", 1)
    chameleon(*judge, "--max-shots", 20_000, "--type-a", "off")
    resumed = chameleon(*judge, "--max-shots", 40_000).out
    assert "too long" not in resumed and "--type-a off" in resumed
