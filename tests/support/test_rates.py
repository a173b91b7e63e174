"""Conversions between the units of a logical error rate, against sinter and against direct sums."""

import math

import pytest
import sinter
from hypothesis import given
from hypothesis import strategies as st

from chameleon_cli.support.rates import LogicalRate, RateUnit, UnitError, probability_per_round

ROUNDS = st.integers(1, 200)
OBSERVABLES = st.sampled_from([1, 2, 4, 12])


@given(st.floats(1e-9, 0.49), ROUNDS, OBSERVABLES)
def test_the_rate_a_round_is_sinters(per_shot, rounds, observables):
    theirs = sinter.shot_error_rate_to_piece_error_rate(per_shot, pieces=rounds, values=observables)
    assert probability_per_round(per_shot, RateUnit.of_shot(rounds, observables)) == pytest.approx(
        theirs, rel=1e-3
    )


@given(st.floats(1e-6, 0.2), st.integers(1, 30))
def test_a_shot_fails_when_an_odd_number_of_its_rounds_do(per_round, rounds):
    odd = sum(
        math.comb(rounds, flips) * per_round**flips * (1 - per_round) ** (rounds - flips)
        for flips in range(1, rounds + 1, 2)
    )
    rate = LogicalRate.from_probability(per_round, RateUnit.of_round(rounds))
    assert rate.per_shot().probability == pytest.approx(odd)
    assert rate.per_shot().per_round().probability == pytest.approx(per_round)


@given(st.floats(0, 1e6), ROUNDS, OBSERVABLES)
def test_no_hazard_fails_more_often_than_random_observables_do(hazard, rounds, observables):
    rate = LogicalRate.from_hazard(hazard, RateUnit.of_round(rounds, observables))
    assert 0 <= rate.per_shot().probability <= 1 - 0.5**observables + 1e-12


@pytest.mark.parametrize(
    "other",
    [
        RateUnit.of_shot(3),
        RateUnit.of_round(None),
        RateUnit.of_round(20),
        RateUnit.of_round(3, observables=2),
        RateUnit.of_round(3).uncalibrated(),
    ],
)
def test_rates_in_different_units_cannot_be_compared(other):
    ours = LogicalRate.from_hazard(0.01, RateUnit.of_round(3))
    assert ours < LogicalRate.from_hazard(0.02, RateUnit.of_round(3))
    for compare in (LogicalRate.__lt__, LogicalRate.__ge__, LogicalRate.log_ratio, max):
        with pytest.raises(UnitError):
            compare(ours, LogicalRate.from_hazard(0.02, other))


def test_a_steady_round_has_no_shot_until_it_is_given_a_length():
    steady = LogicalRate.from_probability(0.1, RateUnit.of_round(None))
    assert steady.extrapolated(2).probability == pytest.approx(2 * 0.1 * 0.9)
    with pytest.raises(UnitError):
        steady.per_shot()


@pytest.mark.parametrize(
    ("per_shot", "observables", "is_saturated", "longest"),
    [
        (0.0, 1, False, 10**9),
        (0.1, 1, False, 57),
        (0.41, 1, False, 7),
        (0.43, 1, True, 6),
        (0.5, 1, True, 0),
        (0.6, 1, True, 0),
        (0.6, 12, False, 80),
        (0.9999, 12, True, 0),
    ],
)
def test_saturation_of_ten_rounds(per_shot, observables, is_saturated, longest):
    rate = LogicalRate.from_probability(per_shot, RateUnit.of_shot(10, observables))
    assert (rate.is_saturated, rate.max_unsaturated_rounds()) == (
        is_saturated,
        pytest.approx(longest, abs=0, rel=1e-8),
    )
