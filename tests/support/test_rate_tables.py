"""Logical rates and their units, against cases worked by hand."""

import math

import pytest
from pytest import approx

from chameleon_cli.support.rates import LogicalRate, RateUnit, UnitError, probability_per_round

SHOT = RateUnit.of_shot(2)
SCORE = SHOT.uncalibrated()


def test_a_shot_covers_its_whole_memory_and_a_round_one_round_of_it():
    assert RateUnit.of_shot(5) == RateUnit(rounds=5, memory_rounds=5, observables=1)
    assert RateUnit.of_shot(5, 3) == RateUnit(rounds=5, memory_rounds=5, observables=3)
    assert RateUnit.of_round(5) == RateUnit(rounds=1, memory_rounds=5, observables=1)
    assert RateUnit.of_round(None, 3) == RateUnit(rounds=1, memory_rounds=None, observables=3)
    assert RateUnit(rounds=2, memory_rounds=2, is_calibrated=False) == SCORE


@pytest.mark.parametrize(
    ("probability", "observables", "hazard"),
    [
        (0.0, 1, 0.0),
        (0.25, 1, math.log(2) / 2),
        (1 - 0.75**2, 2, math.log(2)),
        (1 - 0.9**3, 3, -1.5 * math.log(0.8)),
        (0.5, 1, math.inf),
        (0.75, 2, math.inf),
    ],
)
def test_hazards_and_probabilities_convert_both_ways(probability, observables, hazard):
    unit = RateUnit.of_shot(2, observables)
    assert LogicalRate.from_probability(probability, unit).hazard == approx(hazard)
    assert LogicalRate.from_hazard(hazard, unit).probability == approx(probability)


@pytest.mark.parametrize("probability", [0.6, 1.0])
def test_failing_more_often_than_a_coin_is_an_infinite_hazard(probability):
    assert LogicalRate.from_probability(probability, SHOT).hazard == math.inf


def test_a_hazard_too_large_for_a_float_is_infinite():
    assert LogicalRate(600.0, SCORE).hazard == approx(math.exp(600))
    assert LogicalRate(710.0, SCORE).hazard == math.inf


def test_the_value_is_a_probability_unless_the_rate_is_only_a_score():
    rate, score = LogicalRate.from_value(0.25, SHOT), LogicalRate.from_value(3.0, SCORE)
    assert (rate.value, rate.probability, rate.log_value) == approx((0.25, 0.25, math.log(0.25)))
    assert (score.value, score.hazard, score.log_value) == approx((3.0, 3.0, math.log(3)))


def test_a_rate_below_the_smallest_float_keeps_its_logarithm():
    assert LogicalRate(-2000.0, SHOT).log_value == -2000


def test_a_shot_fails_if_an_odd_number_of_its_rounds_do():
    a_round = LogicalRate.from_probability(0.1, RateUnit.of_round(2))
    assert (a_round.per_shot().probability, a_round.per_shot().unit) == (approx(2 * 0.1 * 0.9), SHOT)
    assert a_round.per_shot().per_round().unit == a_round.unit
    assert probability_per_round(0.18, SHOT) == approx(0.1)
    longer = a_round.per_shot().extrapolated(3)
    assert (longer.probability, longer.unit) == (approx(3 * 0.1 * 0.9**2 + 0.1**3), RateUnit.of_shot(3))


def test_a_steady_round_has_no_shot():
    with pytest.raises(UnitError, match="steady round"):
        LogicalRate.from_hazard(0.1, RateUnit.of_round(None)).per_shot()


@pytest.mark.parametrize("observables", [1, 3])
@pytest.mark.parametrize(("flip", "is_saturated"), [(0.0, False), (0.419, False), (0.421, True), (0.5, True)])
def test_a_memory_is_saturated_once_each_observable_flips_in_42_percent(flip, is_saturated, observables):
    rate = LogicalRate.from_probability(1 - (1 - flip) ** observables, RateUnit.of_shot(9, observables))
    assert rate.is_saturated == is_saturated


@pytest.mark.parametrize("observables", [1, 3])
@pytest.mark.parametrize("flip", [0.001, 0.05, 0.3, 0.4])
def test_the_longest_useful_memory_flips_each_observable_in_at_most_36_percent(flip, observables):
    longest = max(rounds for rounds in range(1000) if (1 - (1 - 2 * flip) ** rounds) / 2 <= 0.36)
    a_round = LogicalRate.from_probability(1 - (1 - flip) ** observables, RateUnit.of_round(4, observables))
    assert a_round.max_unsaturated_rounds() == a_round.per_shot().max_unsaturated_rounds() == longest


def test_a_memory_that_never_fails_can_last_as_long_as_anyone_asks():
    assert LogicalRate.from_hazard(0, SHOT).max_unsaturated_rounds() > 10**8


def test_rates_are_ordered_and_divided_by_their_hazards():
    never, low, high = (LogicalRate.from_hazard(hazard, SHOT) for hazard in (0, 0.2, 0.3))
    assert never < low < high and not high < low and not low < low
    assert high.log_ratio(low) == approx(math.log(1.5))
    assert never.log_ratio(never) == 0


def test_a_rate_cannot_be_compared_with_a_score():
    with pytest.raises(UnitError, match="cannot compare"):
        LogicalRate.from_hazard(0.1, SHOT).log_ratio(LogicalRate.from_hazard(0.1, SCORE))
