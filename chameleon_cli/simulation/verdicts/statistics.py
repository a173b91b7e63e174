"""Confidence intervals on failure rates, and on the ratio of two policies' rates.

Throughout, "ours" is the frame and "theirs" is the policy that it is compared with. `compare_counts` takes
counted failures (`PairedCounts`), and `compare_estimates` takes rates from splitting or importance sampling
(`PairedEstimates`).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from scipy.special import betaincinv, stdtrit

from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.options import Objective
from chameleon_cli.support.rates import RateUnit, probability_per_round

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2
"""The probability that the truth lies beyond one given end of an interval."""

Pair = TypeVar("Pair")


def rate_interval(errors: int, shots: int, tail: float = TAIL) -> tuple[float, float]:
    """Return the Clopper–Pearson interval on the rate `errors` / `shots`, as (low, high).

    `tail` is the probability that is left beyond each end. With no errors, the low end is zero.

    >>> [round(end, 5) for end in rate_interval(0, 1000)]
    [0.0, 0.00368]
    """
    low = betaincinv(errors, shots - errors + 1, tail) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 1 - tail) if errors < shots else 1.0
    return float(low), float(high)


@dataclass(frozen=True, kw_only=True)
class PairedCounts:
    """The failures of two policies in one class, normally on the same shots.

    Attributes:
        shots: The number of shots.
        ours, theirs: The number of failures of each policy.
        both: The number of shots on which both policies failed.
        separate_shots: If their policy was measured on shots of its own, the number of those shots.
    """

    shots: int
    ours: int
    theirs: int
    both: int
    separate_shots: int | None = None

    @property
    def their_shots(self) -> int:
        return self.separate_shots or self.shots


@dataclass(frozen=True, kw_only=True)
class Ratio:
    """Our failure rate over theirs, with its 95% interval. `value` is None if their policy never failed."""

    value: float | None
    low: float
    high: float


def _per_round_if_given(per_shot: float, shot: RateUnit | None) -> float:
    """Return a rate per shot as a rate per round if the unit `shot` is given, and otherwise unchanged."""
    return probability_per_round(per_shot, shot) if shot else per_shot


def _sum_interval(
    counts: Sequence[tuple[int, int]], tail: float, shot: RateUnit | None
) -> tuple[float, float, float]:
    """Return (value, low, high) of a sum of independent rates, each given as (errors, shots).

    The distances from each rate to the ends of its own interval are added in quadrature.
    """
    per_shot = [(errors / shots, *rate_interval(errors, shots, tail)) for errors, shots in counts]
    rates, lows, highs = (
        [_per_round_if_given(each, shot) for each in column] for column in zip(*per_shot, strict=True)
    )
    return sum(rates), sum(rates) - math.dist(rates, lows), sum(rates) + math.dist(rates, highs)


def _ratio_interval(
    ours: Sequence[PairedCounts], theirs: Sequence[PairedCounts], tail: float, shot: RateUnit | None
) -> tuple[float, float]:
    """Return the interval on our rate over theirs, where each rate is summed over some classes.

    The two rates' own intervals are combined on the log scale (the MOVER method). A class that is in both
    sums correlates them, through the shots on which both policies failed.
    """
    our_rate, our_low, our_high = _sum_interval([(pair.ours, pair.shots) for pair in ours], tail, shot)
    their_rate, their_low, their_high = _sum_interval(
        [(pair.theirs, pair.their_shots) for pair in theirs], tail, shot
    )
    if our_low <= 0 or their_low <= 0:
        return our_low / their_high, our_high / their_low if their_low > 0 else math.inf
    # One shared failure is discounted, so that a handful of disagreements never looks decisive.
    covariance = sum(
        (max(pair.both - 1, 0) - pair.ours * pair.theirs / pair.shots) / pair.shots**2
        for pair in ours
        if pair.separate_shots is None and any(pair is other for other in theirs)
    )
    error_product = math.sqrt(
        sum(pair.ours * (1 - pair.ours / pair.shots) / pair.shots**2 for pair in ours)
        * sum(pair.theirs * (1 - pair.theirs / pair.their_shots) / pair.their_shots**2 for pair in theirs)
    )
    correlation = max(-1.0, min(1.0, covariance / error_product)) if error_product else 0.0

    def margin(first: float, second: float) -> float:
        return math.sqrt(max(0.0, first**2 + second**2 - 2 * correlation * first * second))

    down = margin(math.log(our_rate / our_low), math.log(their_high / their_rate))
    up = margin(math.log(our_high / our_rate), math.log(their_rate / their_low))
    return our_rate / their_rate * math.exp(-down), our_rate / their_rate * math.exp(up)


@dataclass(frozen=True, kw_only=True)
class PairedEstimates:
    """Two policies' rates that are not simple counts, with the variances and covariance of the estimates.

    `freedom` is the number of degrees of freedom, for Student's t distribution.
    """

    ours: float
    theirs: float
    our_variance: float
    their_variance: float
    covariance: float = 0.0
    freedom: float = math.inf

    def per_round(self, shot: RateUnit) -> "PairedEstimates":
        """Return the two rates per round, given the unit of a `shot`. The variances are to first order."""
        step = 1e-6
        ours, theirs = (probability_per_round(rate, shot) for rate in (self.ours, self.theirs))
        our_slope = (ours - probability_per_round(self.ours * (1 - step), shot)) / (self.ours * step)
        their_slope = (theirs - probability_per_round(self.theirs * (1 - step), shot)) / (self.theirs * step)
        return PairedEstimates(
            ours=ours,
            theirs=theirs,
            our_variance=self.our_variance * our_slope**2,
            their_variance=self.their_variance * their_slope**2,
            covariance=self.covariance * our_slope * their_slope,
            freedom=self.freedom,
        )


def log_interval(value: float, spread: float, freedom: float, tail: float = TAIL) -> tuple[float, float]:
    """Return (low, high) around a positive value, from Student's t interval on its logarithm.

    Args:
        value: The estimate.
        spread: Its standard error, as a fraction of `value`.
        freedom: The number of degrees of freedom.
        tail: The probability that is left beyond each end.
    """
    margin = min(float(stdtrit(min(freedom, 1e9), 1 - tail)) * spread, 100.0)
    return value * math.exp(-margin), value * math.exp(margin)


def _estimated_interval(
    ours: Sequence[PairedEstimates], theirs: Sequence[PairedEstimates], tail: float
) -> tuple[float, float]:
    """Return the interval on our estimated rate over theirs, where each rate is summed over some classes."""
    our_rate = sum(pair.ours for pair in ours)
    their_rate = sum(pair.theirs for pair in theirs)
    if not (our_rate and their_rate):
        return 0.0, math.inf
    variance = (
        sum(pair.our_variance for pair in ours) / our_rate**2
        + sum(pair.their_variance for pair in theirs) / their_rate**2
    )
    variance -= (
        2
        * sum(pair.covariance for pair in ours if any(pair is other for other in theirs))
        / (our_rate * their_rate)
    )
    return log_interval(
        our_rate / their_rate,
        math.sqrt(max(variance, 0.0)),
        min(pair.freedom for pair in (*ours, *theirs)),
        tail,
    )


def ratio_of_objectives(
    pairs: Sequence[Pair],
    rates: Sequence[tuple[float, float]],
    objective: Objective,
    interval: Callable[[Sequence[Pair], Sequence[Pair], float], tuple[float, float]],
) -> Ratio:
    """Return the ratio of our objective to theirs, with its 95% interval.

    The worse class needs care, since it is not known which class that is. The ratio max(ours) / max(theirs)
    is the maximum over our classes of the minimum over their classes of the four ratios between classes. So
    the intervals of those four, each at half the tail, are combined in the same way.

    Args:
        pairs: The data of each class that the objective covers.
        rates: (our rate, their rate) in each of those classes.
        objective: How the classes are combined.
        interval: Takes the pairs that our rate is summed over, the pairs that theirs is summed over, and a
            tail. Returns (low, high) on the ratio of the two sums.
    """
    ours, theirs = zip(*rates, strict=True)
    if objective == Objective.WORST:
        grid = [
            [interval([our_class], [their_class], TAIL / 2) for their_class in pairs] for our_class in pairs
        ]
        low, high = (max(min(cell[end] for cell in row) for row in grid) for end in (0, 1))
        return Ratio(value=max(ours) / max(theirs) if max(theirs) else None, low=low, high=high)
    low, high = interval(pairs, pairs, TAIL)
    return Ratio(value=sum(ours) / sum(theirs) if sum(theirs) else None, low=low, high=high)


def compare_counts(
    classes: Mapping[ErrorClass, PairedCounts], objective: Objective, *, per_round_of: RateUnit | None = None
) -> Ratio:
    """Return the ratio of two policies' failure rates, with its 95% interval.

    Args:
        classes: The counts of each class that the objective covers.
        objective: Which class, or which combination of the two, is compared.
        per_round_of: The unit of a shot, to compare rates per round. Without it, rates per shot are compared.
    """
    pairs = [classes[kind] for kind in objective.classes]
    rates = [
        (
            _per_round_if_given(pair.ours / pair.shots, per_round_of),
            _per_round_if_given(pair.theirs / pair.their_shots, per_round_of),
        )
        for pair in pairs
    ]
    return ratio_of_objectives(pairs, rates, objective, partial(_ratio_interval, shot=per_round_of))


def compare_estimates(classes: Mapping[ErrorClass, PairedEstimates], objective: Objective) -> Ratio:
    """Return the same ratio as `compare_counts`, for rates that were estimated and not counted."""
    pairs = [classes[kind] for kind in objective.classes]
    return ratio_of_objectives(
        pairs, [(pair.ours, pair.theirs) for pair in pairs], objective, _estimated_interval
    )


def shots_to_settle(classes: Mapping[ErrorClass, PairedCounts], objective: Objective) -> int:
    """Return about how many shots in each class would show a difference four times in five.

    This supposes that the true ratio is the measured one. The counts are scaled up until the interval
    excludes 1. A count of zero is taken as half a failure, and a difference under 1% is taken as 1%.
    """
    shots = max(pair.shots for pair in classes.values())
    for step in range(1, 200):
        scale = 1.25**step
        scaled = {
            kind: PairedCounts(
                shots=round(pair.shots * scale),
                ours=round(min(pair.ours or 0.5, pair.shots) * scale),
                theirs=round(min(pair.theirs or 0.5, pair.their_shots) * scale),
                both=round(max(pair.both - 1, 0) * scale),
                separate_shots=pair.separate_shots and round(pair.separate_shots * scale),
            )
            for kind, pair in classes.items()
        }
        ratio = compare_counts(scaled, objective)
        if ratio.high < 1 or ratio.low > 1 or ratio.high < 1.02 * ratio.low:
            break
    # Twice the shots that just resolve the expected counts gives 80% power.
    return int(float(f"{2 * scale * shots:.2g}"))
