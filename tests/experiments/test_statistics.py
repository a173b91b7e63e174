"""The fit over lengths, its intervals, and the order of an experiment's programs."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import norm, t

from chameleon_cli.bench.studies.experiment import CSS, FRAME, SCENARIOS, TWIN, coverage
from chameleon_cli.experiments.analysis import DetectionPattern, check_order
from chameleon_cli.experiments.decay import Estimate, Point, fit_decays, ratio_interval
from chameleon_cli.experiments.design import default_lengths, ordered_programs
from chameleon_cli.experiments.findings import Fits, gains_of, lambdas_of, shots_to_resolve
from chameleon_cli.frames.options import Objective
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.rates import LogicalRate, RateUnit

LENGTHS = (3, 11, 19, 27)


def failing(per_round, rounds, spam=0.01):
    return (1 - (1 - 2 * spam) * (1 - 2 * per_round) ** rounds) / 2


def exact(per_round, shots=1e6, lengths=LENGTHS):
    return [Point(rounds, shots, shots * failing(per_round, rounds)) for rounds in lengths]


def fitted(points, observables=1):
    return fit_decays({0: points}, {0: observables})[0].get(0)


@given(
    st.floats(1e-5, 0.02),
    st.floats(0, 0.05),
    st.sets(st.integers(2, 30), min_size=2, max_size=6),
    st.integers(1, 3),
)
def test_exact_counts_give_the_error_per_round_whatever_the_ends_cost(per_round, spam, lengths, observables):
    points = [Point(r, 1e9, 1e9 * (1 - (1 - failing(per_round, r, spam)) ** observables)) for r in lengths]
    assert fitted(points, observables).per_round.value == pytest.approx(
        1 - (1 - per_round) ** observables, rel=1e-4
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_fit_is_the_binomial_likelihoods_maximum(seed):
    errors = np.random.default_rng(seed).binomial(5000, [failing(0.01, r) for r in LENGTHS])

    def loss(values):
        p = failing(values[0] / 100, np.array(LENGTHS), values[1] / 100)
        return -(errors @ np.log(p) + (5000 - errors) @ np.log1p(-p))

    best = minimize(loss, [1, 1], method="Nelder-Mead", tol=1e-9).x[0] / 100
    points = [Point(r, 5000, count) for r, count in zip(LENGTHS, errors, strict=True)]
    assert fitted(points).per_round.value == pytest.approx(best, rel=1e-3)


def test_saturated_lengths_are_left_out_and_no_failures_give_an_upper_bound():
    assert fitted(exact(0.02, lengths=(3, 9, 200))).lengths == (3, 9)
    assert fitted(exact(0.3, lengths=(9, 20))) is None
    never = fitted([Point(3, 1000, 0), Point(13, 1000, 0)]).per_round
    assert never.value == 0 and 3 / 1000 / 13 < never.margin() < 6 / 1000 / 10


@pytest.mark.parametrize(
    ("pulls", "margin"),
    [
        ({}, norm.ppf(0.975)),
        ({0: 0.1, 1: -0.1}, norm.ppf(0.975)),
        ({0: 0.75, 1: -0.75}, 1.5 * norm.ppf(0.975)),
        ({0: 3, 1: 0, 2: -3}, math.sqrt(27) * t.ppf(0.975, 2)),
    ],
)
def test_repeats_that_differ_widen_the_interval(pulls, margin):
    assert Estimate(50, 1, by_repeat=pulls).margin() == pytest.approx(margin)


def test_a_ratios_interval_is_fiellers_and_drift_in_common_cancels():
    a, b = Estimate(8, 0.25), Estimate(10, 1)
    for end in ratio_interval(a, b):
        assert abs(8 - 10 * end) / math.sqrt(0.25 + end**2) == pytest.approx(norm.ppf(0.975))
    drifting = (replace(each, by_repeat={0: each.value / 3, 1: -each.value / 3}) for each in (a, b))
    assert ratio_interval(*drifting) == pytest.approx(ratio_interval(a, b))
    assert ratio_interval(Estimate(1, 1), Estimate(1, 1)) == (0, math.inf)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda each: each.name)
def test_intervals_hold_the_truth_and_twins_are_not_told_apart(scenario):
    arms = {FRAME: (0.008, 0.0075), CSS: (0.01, 0.007), TWIN: (0.008, 0.0075)}
    by_name = {arm.policy: arm for arm in arms}
    truth = {
        (arm := by_name[each.policy], each.basis, each.rounds): 0.01
        + arms[arm][each.basis == "z"] * each.rounds
        for each in ordered_programs(dict.fromkeys(arms, LENGTHS), dict.fromkeys(arms, "xz"))
    }
    found = coverage(truth, scenario, 250, 1)
    assert found["rates held"] >= 0.9 and found["gain held"] >= 0.9 and found["twins told apart"] <= 0.08, (
        found
    )


@pytest.mark.parametrize(
    ("objective", "gain", "verdict"),
    [("worst", 0.2, "better"), ("total", -1 / 14, "worse"), ("z", 0.2, "better"), ("x", -0.75, "worse")],
)
def test_the_verdict_is_on_the_frames_objective_and_class_x_is_the_z_basis(objective, gain, verdict):
    frame = replace(FRAME, objective=Objective(objective))
    rates = {(frame, "x"): 0.008, (frame, "z"): 0.007, (CSS, "x"): 0.01, (CSS, "z"): 0.004}
    fits = Fits({key: exact(rate) for key, rate in rates.items()})
    (found,) = gains_of([frame, CSS], fits, Fits({}))
    assert (found.gain, found.total_gain) == pytest.approx((gain, -1 / 14), abs=1e-4)
    assert found.verdict == verdict and found.predicted_gain is None


def test_lambda_is_for_two_more_distance_and_averages_patches_and_bases():
    arms = [FRAME, replace(FRAME, policy="frame-2"), replace(FRAME, distance=5), replace(FRAME, distance=9)]
    rates = dict(zip(arms, [(0.01, 0.006), (0.005, 0.003), (0.002, 0.002), (0.0004, 0.0006)], strict=True))
    fits = Fits({(arm, basis): exact(rates[arm][basis == "z"]) for arm in arms for basis in "xz"})
    found = list(lambdas_of(arms, fits, fits))
    assert [(each.from_distance, each.to_distance) for each in found] == [(3, 5), (5, 9)]
    assert [each.value for each in found] == pytest.approx([3, 2], rel=1e-3)
    assert all(each.low < each.value < each.high < 1.05 * each.value for each in found)


def test_the_advised_shots_give_a_verdict_about_four_times_in_five():
    rates = {(FRAME, "x"): 0.008, (FRAME, "z"): 0.007, (CSS, "x"): 0.01, (CSS, "z"): 0.006}
    shots = shots_to_resolve(FRAME, CSS, Fits({key: exact(rate) for key, rate in rates.items()}))
    draw = np.random.default_rng(0).binomial
    resolved = [
        Fits(
            {
                key: [Point(r, shots, draw(shots, failing(rate, r))) for r in LENGTHS]
                for key, rate in rates.items()
            }
        )
        .ratio(FRAME, CSS, Objective.WORST)
        .high
        < 1
        for _ in range(200)
    ]
    assert 0.7 < np.mean(resolved) < 0.95


@pytest.mark.parametrize(
    ("hazard", "distance", "lengths"),
    [
        (0, 7, [7, 21, 35, 49]),
        (0.01, 3, [3, 11, 19, 27]),
        (0.04, 5, [2, 3, 4, 5]),
        (0.2, 3, [2, 3]),
        (math.inf, 3, [2, 3]),
    ],
)
def test_the_default_lengths_suit_the_rate(hazard, distance, lengths):
    assert default_lengths(LogicalRate.from_hazard(hazard, RateUnit.of_round(8)), distance) == lengths


@given(st.integers(1, 5), st.integers(1, 6))
def test_each_program_runs_once_beside_its_rivals(policies, lengths):
    arms = [replace(CSS, policy=f"a/p.{number}.json") for number in range(policies)]
    programs = ordered_programs(dict.fromkeys(arms, range(2, 2 + lengths)), dict.fromkeys(arms, "xz"))
    names = [each.name for each in programs]
    assert names == sorted(set(names)) and not any("." in name or "/" in name for name in names)
    blocks = [programs[at : at + policies] for at in range(0, 2 * lengths * policies, policies)]
    assert len({(block[0].basis, block[0].rounds) for block in blocks}) == 2 * lengths
    for block in blocks:
        assert len({(each.basis, each.rounds) for each in block}) == 1
        assert len({each.policy for each in block}) == policies
    firsts = Counter(block[0].policy for block in blocks if block[0].basis == "x")
    assert max(firsts.values()) == math.ceil(lengths / policies)
    if lengths == 4:
        assert abs(np.corrcoef([each.rounds for each in programs], range(len(programs)))[0, 1]) < 1e-9


@pytest.mark.parametrize(
    ("swapped", "rate_factor", "outcome"),
    [((), 1, "fine"), ((), 1.5, "fine"), ((1,), 1, "refused"), ((0, 1, 2), 1, "warned")],
)
def test_swapped_policies_are_refused_only_if_other_runs_are_as_expected(swapped, rate_factor, outcome):
    expected = {"a": np.tile([0.1, 0.12], 20), "b": np.tile([0.12, 0.11], 20)}
    other = {"a": "b", "b": "a"}
    patterns = [
        DetectionPattern(
            f"{policy}{block}",
            policy,
            (block,),
            10_000,
            expected[other[policy] if block in swapped else policy] * (rate_factor if policy == "a" else 1),
            expected[policy],
        )
        for block in range(3)
        for policy in "ab"
    ]
    warnings = []
    if outcome == "refused":
        with pytest.raises(ChameleonError, match="a1 and b1 seem swapped"):
            check_order(patterns, warnings.append)
    else:
        check_order(patterns, warnings.append)
    assert len(warnings) == (outcome == "warned")
