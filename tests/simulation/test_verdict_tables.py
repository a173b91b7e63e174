"""Rates, gains and verdicts from counts that are small enough to check by hand."""

import math
from dataclasses import astuple

import pytest
from pytest import approx

from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.task import Counts
from chameleon_cli.simulation.splitting import RareRate
from chameleon_cli.simulation.verdicts.statistics import PairedCounts, Ratio, compare_counts, shots_to_settle
from chameleon_cli.simulation.verdicts.verdict import (
    SATURATED_REASON,
    ClassResult,
    Comparison,
    PolicyResult,
    Rate,
    Verdict,
    counts_on_same_shots,
    counts_on_separate_shots,
    gain_and_interval,
    gain_with_interval,
    rate_with_interval,
)
from tests.simulation.test_statistics_tables import TWO_ROUNDS, counted, exact, one_of_two_rounds, student

X, Z = ErrorClass.X, ErrorClass.Z
COUNTS = Counts(
    shots=1000,
    errors=(180, 320, 450),
    shared=(180, 150, 40),
    type_a=(120, 200, 0),
    shared_type_a=(120, 90, 0),
    undecided=(20, 0, 450),
)


def gains(comparison, name):
    return tuple(getattr(comparison, name + end) for end in ("", "_low", "_high"))


def avoided(value, low, high):
    return approx((1 - value, 1 - high, 1 - low), rel=1e-5)


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (0.5, 0.999, "better"),
        (0.5, 1.0, "not resolved"),
        (0.0, math.inf, "not resolved"),
        (1.0, 1.5, "not resolved"),
        (1.001, 1.5, "worse"),
    ],
)
def test_a_verdict_needs_the_whole_interval_on_one_side_of_one(low, high, verdict):
    assert Verdict.of(Ratio(value=low, low=low, high=high)) == verdict


def test_a_gain_is_one_less_the_ratio_so_its_ends_change_places():
    assert gain_and_interval(Ratio(value=0.8, low=0.7, high=1.1)) == approx((0.2, -0.1, 0.3))
    assert gain_and_interval(Ratio(value=None, low=0.25, high=math.inf)) == (None, None, 0.75)
    assert gain_with_interval(0.2, -0.1, 0.3) == "+20.0% [-10.0%, +30.0%]"
    assert gain_with_interval(0.2, -4e9, 1.0) == "+20.0% [unbounded, +100.0%]"
    assert gain_with_interval(None, None, 0.75) == "unknown [unbounded, +75.0%]"


@pytest.mark.parametrize(
    ("value", "low", "high", "text"),
    [
        (0.0123, 0.0101, 0.0149, "1.23e-2 [1.0e-2, 1.5e-2]"),
        (0.0123, 0.0121, 0.0124, "1.23e-2 [1.21e-2, 1.24e-2]"),
        (0.0127, 0.0126, 0.0139, "1.27e-2 [1.26e-2, 1.39e-2]"),
        (0.0120, 0.0118, 0.0131, "1.20e-2 [1.18e-2, 1.31e-2]"),
        (0.0120, 0.0109, 0.0122, "1.20e-2 [1.09e-2, 1.22e-2]"),
        (0.0, 0.0, 0.00368, "< 3.7e-3"),
    ],
)
def test_a_printed_rate_lies_strictly_inside_its_printed_interval(value, low, high, text):
    assert rate_with_interval(value, low, high) == text
    assert str(Rate(errors=1, ler=value, low=low, high=high)) == text


def test_a_class_has_its_rate_per_shot_and_per_round():
    row = ClassResult.from_counts(COUNTS, 0, TWO_ROUNDS)
    assert (row.shots, row.errors, row.is_saturated) == (1000, 180, False)
    assert (row.ler, row.low, row.high) == approx(exact(180))
    assert gains(row, "per_round") == approx(one_of_two_rounds(exact(180)))
    assert astuple(row.type_a) == approx((120, *exact(120)))


def test_the_share_of_type_b_leaves_out_the_failures_that_were_not_sorted():
    row = ClassResult.from_counts(COUNTS, 0, TWO_ROUNDS)
    assert row.undecided == 20 and gains(row, "type_b_share") == approx(exact(40, 160))
    assert gains(ClassResult.from_counts(COUNTS, 2, TWO_ROUNDS), "type_b_share") == (None, 0, 1)


def test_a_policy_has_its_own_column_of_the_classes_that_were_simulated():
    result = PolicyResult.from_counts("css", {Z: COUNTS}, 2, TWO_ROUNDS)
    assert (result.policy, result.of(X), result.of(Z).errors) == ("css", None, 450)
    assert result.of(Z).is_saturated


def test_each_rival_is_paired_with_the_failures_that_it_shares_with_the_frame():
    assert counts_on_same_shots({X: COUNTS}, 1) == {X: counted(180, 320, 150)}
    assert counts_on_same_shots({X: COUNTS}, 2) == {X: counted(180, 450, 40)}
    assert counts_on_same_shots({X: COUNTS}, 1, type_a=True) == {X: counted(120, 200, 90)}


def test_a_rival_on_other_qubits_has_shots_of_its_own():
    theirs = Counts(shots=500, errors=(7,), shared=(7,), type_a=(0,), shared_type_a=(0,), undecided=(0,))
    assert counts_on_separate_shots({X: COUNTS}, {X: theirs}) == {
        X: PairedCounts(shots=1000, ours=180, theirs=7, both=0, separate_shots=500)
    }


def from_pairs(objective, **pairs):
    return Comparison.from_pairs("css", pairs, Objective(objective), TWO_ROUNDS)


def test_counts_give_a_gain_per_shot_and_per_round_in_the_objective_and_in_total():
    # Per round, these are 10% against 20%, and 5% against 10%.
    pairs = {"x": counted(180, 320, 100), "z": counted(95, 180, 50)}
    found = from_pairs("worst", **pairs)
    assert (found.policy, found.verdict, found.reason, found.shots_to_settle) == ("css", "better", None, None)
    assert (found.gain, found.total_gain) == approx((1 - 180 / 320, 1 - 275 / 500))
    assert (found.gain_per_round, found.total_gain_per_round) == approx((0.5, 0.5))
    assert (found.gain, found.low, found.high) == avoided(*astuple(compare_counts(pairs, Objective.WORST)))
    assert gains(found, "total_gain") == avoided(*astuple(compare_counts(pairs, Objective.TOTAL)))


def test_one_class_has_no_total():
    found = from_pairs("z", z=counted(320, 180))
    assert (found.verdict, found.gain_per_round) == ("worse", approx(-1))
    assert gains(found, "total_gain") == gains(found, "total_gain_per_round") == (None, None, None)


def test_an_open_verdict_says_how_many_shots_would_settle_it():
    found = from_pairs("x", x=counted(95, 100))
    assert found.verdict == "not resolved"
    assert found.shots_to_settle == shots_to_settle({"x": counted(95, 100)}, Objective.X)


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict", "reason"),
    [
        (43_000, 48_000, "not resolved", SATURATED_REASON),
        (48_000, 48_000, "not resolved", SATURATED_REASON),
        (41_000, 48_000, "better", None),
        (48_000, 41_000, "worse", None),
    ],
)
def test_counts_give_no_verdict_if_both_sides_are_saturated(ours, theirs, verdict, reason):
    found = from_pairs("worst", x=counted(ours, theirs, shots=10**5), z=counted(10, 10, shots=10**5))
    assert (found.verdict, found.reason, found.shots_to_settle) == (verdict, reason, None)


@pytest.mark.parametrize("z", [counted(500, 100), counted(100, 500)])
def test_a_class_that_fails_like_a_coin_has_no_gain_per_round(z):
    found = from_pairs("x", x=counted(180, 320), z=z)
    assert found.gain_per_round == approx(0.5) and found.total_gain is not None
    assert found.total_gain_per_round is None


def rare(ler, runs=8, scatter=0.1):
    return RareRate(ler=ler, converged=ler is not None, shots=1000, runs=runs, scatter=scatter)


def from_rare_rates(objective, ours, theirs):
    classes = (dict(zip((X, Z), rates, strict=False)) for rates in (ours, theirs))
    return Comparison.from_rare_rates("css", *classes, Objective(objective), TWO_ROUNDS)


def test_rates_by_splitting_are_compared_with_the_freedom_of_the_fewer_runs():
    found = from_rare_rates("x", [rare(0.18, 8, 0.1), rare(0.095)], [rare(0.32, 5, 0.2), rare(0.18)])
    assert (found.policy, found.verdict, found.reason) == ("css", "better", None)
    assert (found.gain, found.low, found.high) == avoided(*student(0.18 / 0.32, 0.1**2 / 8 + 0.2**2 / 5, 4))
    assert (found.gain_per_round, found.total_gain, found.total_gain_per_round) == approx((0.5, 0.45, 0.5))


@pytest.mark.parametrize(("ours", "theirs", "whose"), [(None, 0.1, "the frame"), (0.1, None, "css")])
def test_a_rate_that_has_not_converged_leaves_the_verdict_open(ours, theirs, whose):
    found = from_rare_rates("worst", [rare(0.01), rare(ours)], [rare(0.1), rare(theirs)])
    assert astuple(found)[:5] == ("css", None, None, 1, "not resolved")
    assert f"of {whose} in class z" in found.reason


def test_a_class_outside_the_objective_need_not_converge():
    found = from_rare_rates("z", [rare(None), rare(0.01)], [rare(0.1), rare(0.1)])
    assert (found.verdict, found.gain) == ("better", approx(0.9))
    assert found.total_gain is found.total_gain_per_round is None


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict", "reason"),
    [(0.43, 0.49, "not resolved", SATURATED_REASON), (0.2, 0.49, "better", None), (0.49, 0.2, "worse", None)],
)
def test_splitting_gives_no_verdict_if_both_sides_are_saturated(ours, theirs, verdict, reason):
    found = from_rare_rates("worst", *([rare(ler, scatter=0.01), rare(0.01)] for ler in (ours, theirs)))
    assert (found.verdict, found.reason) == (verdict, reason)


def test_the_same_frame_gains_exactly_nothing():
    found = Comparison.of_same_frame("css")
    assert astuple(found)[:5] == ("css", 0, 0, 0, "same frame")
    for name in ("gain_per_round", "total_gain", "total_gain_per_round"):
        assert gains(found, name) == (0, 0, 0)
    assert "same frame" in str(found) and "%" not in str(found)


def test_a_rival_that_cannot_run_loses_by_an_unknown_gain():
    found = Comparison.of_dead_rival("old", "qubit 3 is dead")
    assert astuple(found)[:5] == ("old", None, None, 1, "better")
    assert "better" in str(found) and str(found).endswith("qubit 3 is dead")


def test_a_comparison_in_words_advises_more_shots_only_while_it_is_open():
    settled = Comparison.from_ratio("css", Ratio(value=0.8, low=0.7, high=0.9))
    assert str(settled).endswith("better, gain +20.0% [+10.0%, +30.0%]")
    for pair, phrase in ((counted(95, 100), "to settle it"), (counted(0, 0), "no failures")):
        found = from_pairs("x", x=pair)
        assert phrase in str(found) and "not resolved" in str(found)
        assert str(found).endswith(f"--max-shots {found.shots_to_settle}")
