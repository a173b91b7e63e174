"""Intervals against scipy's distributions and the published formulas."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import beta, norm, t

from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.verdicts.statistics import (
    PairedCounts,
    PairedEstimates,
    compare_counts,
    compare_estimates,
    log_interval,
    rate_interval,
    shots_to_settle,
)
from chameleon_cli.support.rates import RateUnit

TWO_ROUNDS = RateUnit.of_shot(2)


def counted(ours, theirs, both=0, shots=1000, separate_shots=None):
    return PairedCounts(shots=shots, ours=ours, theirs=theirs, both=both, separate_shots=separate_shots)


def exact(errors, shots=1000, tail=0.025):
    """A rate, and the ends of its Clopper–Pearson interval."""
    low = beta.ppf(tail, errors, shots - errors + 1) if errors else 0
    high = beta.isf(tail, errors + 1, shots - errors) if errors < shots else 1
    return np.array([errors / shots, low, high])


def one_of_two_rounds(per_shot):
    """The solution of 2p(1 - p) = per_shot."""
    return (1 - np.sqrt(1 - 2 * per_shot)) / 2


def summed(first, second):
    """The MOVER interval on a sum of two independent rates."""
    return first[0] + second[0] + np.array([0, -1, 1]) * np.hypot(first - first[0], second - second[0])


def mover(ours, theirs, correlation=0.0):
    """A ratio, and its interval by the MOVER method on the log scale."""
    (_, a_down, a_up), (_, b_down, b_up) = (abs(np.log(rate / rate[0])) for rate in (ours, theirs))
    down = math.sqrt(a_down**2 + b_up**2 - 2 * correlation * a_down * b_up)
    up = math.sqrt(a_up**2 + b_down**2 - 2 * correlation * a_up * b_down)
    return tuple(ours[0] / theirs[0] * np.exp([0, -down, up]))


def covariance_of(pair):
    """The covariance matrix of the two rates, from a list of shots with one shared failure discounted."""
    shot = np.arange(pair.shots)
    start = pair.ours - max(pair.both - 1, 0)
    return np.cov(shot < pair.ours, (start <= shot) & (shot < start + pair.theirs), bias=True) / pair.shots


def correlation_of(*pairs):
    matrix = sum(map(covariance_of, pairs))
    return matrix[0, 1] / math.sqrt(matrix[0, 0] * matrix[1, 1])


def ratio_in_x(pair, **options):
    return astuple(compare_counts({"x": pair}, Objective.X, **options))


@pytest.mark.parametrize(("errors", "shots"), [(0, 10), (1, 10), (9, 10), (10, 10), (37, 5000)])
def test_a_rates_interval_is_clopper_and_pearsons(errors, shots):
    assert rate_interval(errors, shots) == approx(exact(errors, shots)[1:])
    assert rate_interval(errors, shots, 0.1) == approx(exact(errors, shots, 0.1)[1:])


def test_no_shots_say_nothing_of_a_rate():
    assert rate_interval(0, 0) == (0, 1)


@pytest.mark.parametrize(
    ("ours", "theirs", "both"), [(80, 100, 0), (80, 100, 1), (80, 100, 60), (300, 200, 200), (1, 2, 0)]
)
def test_a_ratio_on_the_same_shots_allows_for_their_correlation(ours, theirs, both):
    pair = counted(ours, theirs, both)
    assert ratio_in_x(pair) == approx(mover(exact(ours), exact(theirs), correlation_of(pair)))


def test_a_ratio_on_separate_shots_has_no_correlation():
    assert ratio_in_x(counted(80, 300, separate_shots=4000)) == approx(mover(exact(80), exact(300, 4000)))


def test_a_policy_that_always_fails_is_correlated_with_nothing():
    assert ratio_in_x(counted(1000, 500, 500)) == approx(mover(exact(1000), exact(500)))


def test_the_discounted_failure_never_takes_the_correlation_past_minus_one():
    assert ratio_in_x(counted(6, 6, 2, shots=10)) == approx(mover(exact(6, 10), exact(6, 10), -1))


def test_with_no_failures_on_one_side_the_ends_of_the_two_intervals_are_divided():
    none, some = exact(0), exact(20)
    assert ratio_in_x(counted(0, 20)) == approx((0, 0, none[2] / some[1]))
    assert ratio_in_x(counted(20, 0)) == (None, approx(some[1] / none[2]), math.inf)
    assert ratio_in_x(counted(0, 0)) == (None, 0, math.inf)


def test_a_ratio_per_round_converts_each_rate_and_its_ends_first():
    pair = counted(180, 320, 100)
    expected = mover(one_of_two_rounds(exact(180)), one_of_two_rounds(exact(320)), correlation_of(pair))
    assert ratio_in_x(pair, per_round_of=TWO_ROUNDS) == approx(expected) and expected[0] == approx(0.1 / 0.2)


def test_the_total_adds_the_classes_as_independent_rates():
    x, z = counted(80, 100, 60), counted(90, 40, 10, shots=2000)
    expected = mover(
        summed(exact(80), exact(90, 2000)), summed(exact(100), exact(40, 2000)), correlation_of(x, z)
    )
    assert astuple(compare_counts({"x": x, "z": z}, Objective.TOTAL)) == approx(expected)


def test_the_worse_class_is_judged_at_half_the_tail():
    x, z = counted(300, 400, 200), counted(5, 8, 2)
    expected = mover(exact(300, tail=0.0125), exact(400, tail=0.0125), correlation_of(x))
    assert astuple(compare_counts({"x": x, "z": z}, Objective.WORST)) == approx(expected)


def test_worse_classes_that_differ_share_no_shots():
    x, z = counted(300, 8, 8), counted(5, 400, 5)
    expected = mover(exact(300, tail=0.0125), exact(400, tail=0.0125))
    assert astuple(compare_counts({"x": x, "z": z}, Objective.WORST)) == approx(expected)


def test_a_rival_that_never_fails_has_no_worse_class_to_divide_by():
    assert compare_counts({"x": counted(5, 0), "z": counted(0, 0)}, Objective.WORST).value is None


@pytest.mark.parametrize(("freedom", "quantile"), [(3, t.isf(0.025, 3)), (math.inf, norm.isf(0.025))])
def test_an_estimates_interval_is_students_on_the_logarithm(freedom, quantile):
    assert log_interval(2.0, 0.1, freedom) == approx(2 * np.exp([-0.1 * quantile, 0.1 * quantile]))


def test_a_wild_estimate_still_has_a_finite_interval():
    low, high = log_interval(1.0, 1e6, 1)
    assert 0 < low < 1e-30 and 1e30 < high < math.inf


def student(ratio, variance, freedom, tail=0.025):
    return tuple(ratio * np.exp(np.array([0, -1, 1]) * t.isf(tail, freedom) * math.sqrt(variance)))


X = PairedEstimates(
    ours=0.18, theirs=0.32, our_variance=1e-4, their_variance=4e-4, covariance=5e-5, freedom=7
)
Z = PairedEstimates(
    ours=0.02, theirs=0.08, our_variance=2e-5, their_variance=1e-5, covariance=1e-5, freedom=4
)


def test_a_ratio_of_estimates_follows_the_delta_method():
    in_x = 1e-4 / 0.18**2 + 4e-4 / 0.32**2 - 2 * 5e-5 / (0.18 * 0.32)
    in_total = 1.2e-4 / 0.2**2 + 4.1e-4 / 0.4**2 - 2 * 6e-5 / (0.2 * 0.4)
    for objective, expected in {
        Objective.X: student(0.18 / 0.32, in_x, 7),
        Objective.WORST: student(0.18 / 0.32, in_x, 7, tail=0.0125),
        Objective.TOTAL: student(0.5, in_total, 4),
    }.items():
        assert astuple(compare_estimates({"x": X, "z": Z}, objective)) == approx(expected)


def test_estimates_of_different_classes_have_no_covariance():
    classes = {"x": replace(X, theirs=0.01, their_variance=1e-7), "z": replace(Z, ours=1e-3, our_variance=0)}
    expected = student(0.18 / 0.08, 1e-4 / 0.18**2 + 1e-5 / 0.08**2, 4, tail=0.0125)
    assert astuple(compare_estimates(classes, Objective.WORST)) == approx(expected)


def test_an_estimate_of_zero_bounds_nothing():
    assert astuple(compare_estimates({"x": replace(X, ours=0)}, Objective.X)) == (0, 0, math.inf)
    assert astuple(compare_estimates({"x": replace(X, theirs=0)}, Objective.X)) == (None, 0, math.inf)


def test_variances_per_round_scale_by_the_squared_slope():
    # A shot of two rounds fails with 2p(1 - p), whose slope is 2 - 4p.
    ours, theirs = 2 - 4 * 0.1, 2 - 4 * 0.2
    expected = (0.1, 0.2, 1e-4 / ours**2, 4e-4 / theirs**2, 5e-5 / (ours * theirs), 7)
    assert astuple(X.per_round(TWO_ROUNDS)) == approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("pair", "log_ratio", "variance"),
    [
        (counted(90, 100, shots=10**5), math.log(0.9), 1 / 90 + 1 / 100),
        (counted(100, 90, shots=10**5), math.log(0.9), 1 / 90 + 1 / 100),
        (counted(95, 100, 81, shots=10**5), math.log(0.95), (95 + 100 - 2 * 80) / (95 * 100)),
        (counted(19, 20, 19, shots=10**5), math.log(0.95), (19 + 20 - 2 * 18) / (19 * 20)),
        (counted(90, 400, shots=10**5, separate_shots=4 * 10**5), math.log(0.9), 1 / 90 + 1 / 400),
        # Equal rates are taken to differ by 1%, and no failures to be half of one.
        (counted(100, 100, shots=10**5), math.log(1.02) / 2, 2 / 100),
        (counted(0, 0, shots=10**5), math.log(1.02) / 2, 2 / 0.5),
    ],
)
def test_the_advised_shots_are_twice_those_at_which_a_z_test_just_resolves(pair, log_ratio, variance):
    needed = pair.shots * variance * (norm.isf(0.025) / log_ratio) ** 2
    # The advice rises in steps of a quarter, and has two digits.
    assert 0.95 < shots_to_settle({"x": pair}, Objective.X) / (2 * needed) < 1.35


def test_the_least_advice_is_twice_a_quarter_more_shots_to_two_digits():
    assert shots_to_settle({"x": counted(10, 100, shots=1234)}, Objective.X) == 3100
