"""Fitting the error per round to memories of several lengths, with intervals that allow for drift.

The fit is the field's usual one: ln(1 - 2p) against the number of rounds, with a free intercept. In the terms
of `support/rates.py`, a memory's hazard is a straight line in its length, and the slope is the hazard of a
round. `fit_decays` is the entry point.

A slope's uncertainty has three sources:

- shot noise;
- scatter: single runs that miss their line by more than shot noise;
- drift: whole repeats of the list of programs that differ from each other.

If two policies drift together, the drift cancels in the ratio of their rates. To allow for that, each
`Estimate` records how far each repeat pulled it.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import chdtrc, stdtrit

from chameleon_cli.simulation.verdicts.statistics import TAIL
from chameleon_cli.support.rates import LogicalRate, RateUnit

Key = TypeVar("Key", bound=Hashable)

_FIT_ITERATIONS = 4
"""The weights depend on the fitted line, so the fit is repeated this many times."""
_PSEUDO_ERRORS = 2
"""Each length's variance is taken as if it had two more failures, as in the Agresti-Coull interval. Without
them, a memory that never failed would have no uncertainty at all."""
_DRIFT_SIGNIFICANCE = 0.05
"""Differences between repeats count as drift if their p-value is below this."""


class Point(NamedTuple):
    """One run of a memory: its length, its counts, and which repeat of the list of programs it was in.

    The counts are floats because they may be expected values.
    """

    rounds: int
    shots: float
    errors: float
    repeat: int = 0


@dataclass(frozen=True)
class Estimate:
    """A fitted value with its uncertainty.

    Estimates from different runs can be added, and an estimate can be multiplied by a number.

    Attributes:
        value: The value. Shot noise can make a small value negative.
        shot_variance, scatter_variance: The variance from shot noise, and from scatter.
        scatter_freedom: The degrees of freedom with which the scatter was measured.
        by_repeat: For each repeat, how far its runs pull the value away from the fit of all the repeats.
    """

    value: float
    shot_variance: float
    scatter_variance: float = 0.0
    scatter_freedom: int = 0
    by_repeat: Mapping[int, float] = field(default_factory=dict)

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value + other.value,
            self.shot_variance + other.shot_variance,
            self.scatter_variance + other.scatter_variance,
            max(self.scatter_freedom, other.scatter_freedom),
            {
                repeat: self.by_repeat.get(repeat, 0.0) + other.by_repeat.get(repeat, 0.0)
                for repeat in {*self.by_repeat, *other.by_repeat}
            },
        )

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(
            factor * self.value,
            factor**2 * self.shot_variance,
            factor**2 * self.scatter_variance,
            self.scatter_freedom,
            {repeat: factor * pull for repeat, pull in self.by_repeat.items()},
        )

    @property
    def variance_without_drift(self) -> float:
        return self.shot_variance + self.scatter_variance

    def margin(self, tail: float = TAIL) -> float:
        """Return the half-width of the interval that has the probability `tail` beyond each end.

        If the repeats differ by more than expected, the variance is raised to match their spread. If that
        excess is also significant, the interval uses Student's t for the number of repeats. Using t for any
        excess would, with two repeats, widen a third of all intervals sixfold.
        """
        variance = self.variance_without_drift
        freedom = 1e9  # With so many degrees of freedom, Student's t is the normal distribution.
        if self.scatter_variance:
            # The Welch-Satterthwaite formula, with the shot variance known exactly.
            freedom = min(freedom, self.scatter_freedom * (variance / self.scatter_variance) ** 2)
        repeats = len(self.by_repeat)
        chi_squared = repeats * sum(pull**2 for pull in self.by_repeat.values()) / variance
        if repeats > 1 and chi_squared > repeats - 1:
            variance *= chi_squared / (repeats - 1)
            if chdtrc(repeats - 1, chi_squared) < _DRIFT_SIGNIFICANCE:
                freedom = repeats - 1
        return float(stdtrit(freedom, 1 - tail)) * math.sqrt(variance)


def total(estimates: Iterable[Estimate]) -> Estimate:
    """Return the sum of some estimates from different runs."""
    return sum(estimates, Estimate(0.0, 0.0))


def ratio_interval(ours: Estimate, theirs: Estimate, tail: float = TAIL) -> tuple[float, float]:
    """Return Fieller's interval on `ours / theirs`, with the probability `tail` beyond each end.

    The high end is infinite if `theirs` may be zero.
    """
    a, b = max(ours.value, 0.0), max(theirs.value, 0.0)
    # The quantile comes from this difference, in which a drift that both estimates share cancels.
    difference = ours + theirs * -(a / b if a and b else 1.0)
    squared_quantile = difference.margin(tail) ** 2 / difference.variance_without_drift
    a_spread, b_spread = (squared_quantile * each.variance_without_drift for each in (ours, theirs))
    root = a * b + math.sqrt(max(0.0, a**2 * b_spread + b**2 * a_spread - a_spread * b_spread))
    low = (a**2 - a_spread) / root if a**2 > a_spread else 0.0
    return low, root / (b**2 - b_spread) if b**2 > b_spread else math.inf


@dataclass(frozen=True, kw_only=True)
class Decay:
    """The fitted line of one arm in one basis.

    Attributes:
        per_round: The probability that a round fails.
        intercept, slope: The hazard of a memory is `intercept + slope * rounds`.
        lengths: The lengths that were fitted, in rounds. With only one, the intercept is taken to be 0.
        observables: The number of logical observables. A failure is a flip of any of them.
    """

    per_round: Estimate
    intercept: float
    slope: float
    lengths: tuple[int, ...]
    observables: int

    def failure_probability(self, rounds: float) -> float:
        """Return the probability that a memory of this length fails, by the fitted line."""
        return _probability(max(self.intercept + self.slope * rounds, 0.0), self.observables)


def _probability(hazard: float, observables: int) -> float:
    """Return the failure probability of a memory whose observables' hazards add up to `hazard`."""
    return LogicalRate.from_hazard(hazard, RateUnit.of_shot(1, observables)).probability


def _derivative(hazard: float, observables: int) -> float:
    """Return the derivative of the failure probability by the hazard."""
    step = 1e-7
    return (_probability(hazard + step, observables) - _probability(hazard, observables)) / step


def _line_coefficients(rounds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the matrix, of shape (2, runs), that turns the runs' hazards into (intercept, slope)."""
    mean = np.average(rounds, weights=weights)
    if np.ptp(rounds) == 0:
        return np.array([0 * weights, weights / weights.sum() / mean])
    slope = weights * (rounds - mean) / (weights @ (rounds - mean) ** 2)
    return np.array([weights / weights.sum() - mean * slope, slope])


class _BinomialFit:
    """The maximum-likelihood line through unsaturated runs, by iteratively reweighted least squares."""

    def __init__(self, points: Sequence[Point], observables: int) -> None:
        self._observables = observables
        self._rounds, shots, errors, self._repeats = np.array(points, float).T
        lengths, length_of = np.unique(self._rounds, return_inverse=True)
        shots_at_length = np.bincount(length_of, shots)
        unit = RateUnit.of_shot(1, observables)
        pooled = np.bincount(length_of, errors) / shots_at_length
        hazards = np.array([LogicalRate.from_probability(each, unit).hazard for each in pooled.tolist()])
        largest_hazard = 2 * hazards.max()
        for _ in range(_FIT_ITERATIONS):
            expected = np.array([_probability(each, observables) for each in hazards.tolist()])
            derivatives = np.array([_derivative(each, observables) for each in hazards.tolist()])[length_of]
            spread = expected * (1 - expected) + _PSEUDO_ERRORS / shots_at_length
            self._variances = spread[length_of] / shots / derivatives**2
            self._observed = hazards[length_of] + (errors / shots - expected[length_of]) / derivatives
            self._coefficients = _line_coefficients(self._rounds, 1 / self._variances)
            self._intercept, self._slope = (self._coefficients @ self._observed).tolist()
            hazards = np.clip(self._intercept + self._slope * lengths, 0, largest_hazard)
        self._fitted = self._intercept + self._slope * self._rounds

    def scatter_evidence(self) -> np.ndarray:
        """Return three sums that measure the scatter of the runs about each repeat's own line.

        They are χ², its degrees of freedom, and the amount by which a relative scatter of variance 1 would
        raise χ². A repeat with fewer than three lengths adds nothing.
        """
        evidence = np.zeros(3)
        for repeat in np.unique(self._repeats):
            own = self._repeats == repeat
            rounds, weights, observed = self._rounds[own], 1 / self._variances[own], self._observed[own]
            if len(set(rounds)) > 2:
                intercept, slope = _line_coefficients(rounds, weights)
                residuals = observed - intercept @ observed - slope @ observed * rounds
                leverage = intercept + slope * rounds
                sensitivity = (1 - leverage) * weights @ self._fitted[own] ** 2
                evidence += weights @ residuals**2, len(rounds) - 2, sensitivity
        return evidence

    def drift_evidence(self, repeats: int, scatter: float) -> np.ndarray:
        """Return three sums over each repeat's runs, with shape (3, repeats).

        Row 0 sums each run's relative distance above the fitted line, times its weight. Row 1 sums the
        weights. Row 2 is the variance of row 0, given the relative variance `scatter` of a run. Row 0 over
        row 1 is the repeat's relative shift.
        """
        weights = self._fitted**2 / self._variances
        excess = self._fitted * (self._observed - self._fitted) / self._variances
        terms = (excess, weights, weights * (1 + scatter * weights))
        return np.array([np.bincount(self._repeats.astype(int), each, repeats) for each in terms])

    def decay(self, scatter: float, scatter_freedom: int) -> Decay:
        """Return the fitted line. `scatter` is the relative variance of a run's hazard about the line."""
        slope_coefficients = self._coefficients[1]
        pulls = slope_coefficients * (self._observed - self._fitted)
        slope = Estimate(
            self._slope,
            float(slope_coefficients**2 @ self._variances),
            scatter * float(slope_coefficients**2 @ self._fitted**2),
            scatter_freedom,
            {int(each): float(pulls[self._repeats == each].sum()) for each in np.unique(self._repeats)},
        )
        per_round = slope * _derivative(max(self._slope, 0.0), self._observables)
        if self._slope > 0:
            per_round = replace(per_round, value=_probability(self._slope, self._observables))
        return Decay(
            per_round=per_round,
            intercept=self._intercept,
            slope=self._slope,
            lengths=tuple(map(int, np.unique(self._rounds))),
            observables=self._observables,
        )


def unsaturated(points: Sequence[Point], observables: int) -> list[Point]:
    """Return the runs of the lengths that are not saturated. The repeats of a length are judged together."""
    counts: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for point in points:
        counts[point.rounds] += point.errors, point.shots
    unit = RateUnit.of_shot(1, observables)
    rates = {at: LogicalRate.from_probability(errors / shots, unit) for at, (errors, shots) in counts.items()}
    return [point for point in points if not rates[point.rounds].is_saturated]


def _drift_margin(fits: Iterable[_BinomialFit], repeats: int, scatter: float) -> float:
    """Return the relative half-width that drift of the whole chip adds to a rate; 0 if it is not significant.

    All the runs of a repeat measure its shift together, so this sees drift that no single curve can.
    """
    evidence = sum((fit.drift_evidence(repeats, scatter) for fit in fits), np.zeros((3, repeats)))
    excess, weights, variances = evidence[:, evidence[1] > 0]
    freedom = len(excess) - 1
    if freedom < 1 or chdtrc(freedom, np.sum(excess**2 / variances)) >= _DRIFT_SIGNIFICANCE:
        return 0.0
    return float(stdtrit(freedom, 1 - TAIL) * np.std(excess / weights, ddof=1) / math.sqrt(len(excess)))


def fit_decays(
    curves: Mapping[Key, Sequence[Point]], observables: Mapping[Key, int]
) -> tuple[dict[Key, Decay], float]:
    """Return the fitted line of each curve, and the relative half-width that the chip's drift adds to a rate.

    A curve that is saturated at every length is left out. The curves are fitted together because one curve
    has too few runs to measure their scatter.

    Args:
        curves: The runs of each curve, under any key.
        observables: Each curve's number of logical observables, under the same keys.
    """
    usable = {key: unsaturated(points, observables[key]) for key, points in curves.items()}
    fits = {key: _BinomialFit(points, observables[key]) for key, points in usable.items() if points}
    chi_squared, freedom, sensitivity = sum((fit.scatter_evidence() for fit in fits.values()), np.zeros(3))
    scatter = float(max(chi_squared - freedom, 0.0) / sensitivity) if sensitivity > 0 else 0.0
    repeats = 1 + max((point.repeat for points in curves.values() for point in points), default=0)
    decays = {key: fit.decay(scatter, int(freedom)) for key, fit in fits.items()}
    return decays, _drift_margin(fits.values(), repeats, scatter)
