"""Intervals on rates, and on the ratio of two policies' rates measured on the same shots."""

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

Pair = TypeVar("Pair")


def rate_interval(errors: int, shots: int, tail: float = TAIL) -> tuple[float, float]:
    """Clopper–Pearson, with `tail` outside each end. No errors give an upper bound.

    >>> [round(end, 5) for end in rate_interval(0, 1000)]
    [0.0, 0.00368]
    """
    low = betaincinv(errors, shots - errors + 1, tail) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 1 - tail) if errors < shots else 1.0
    return float(low), float(high)


@dataclass(frozen=True, kw_only=True)
class Paired:
    """Two policies on the same shots: the failures of each, and of both at once.

    With `separate_shots`, theirs was measured on that many shots of its own.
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
    """Our rate over theirs; `value` is None when they never failed."""

    value: float | None
    low: float
    high: float


def _per_round_if_given(per_shot: float, shot: RateUnit | None) -> float:
    return probability_per_round(per_shot, shot) if shot else per_shot


def _sum_interval(
    counts: Sequence[tuple[int, int]], tail: float, shot: RateUnit | None
) -> tuple[float, float, float]:
    """Return (value, low, high) of a sum of independent rates, each given as (errors, shots).

    Their margins are added in quadrature.
    """
    per_shot = [(errors / shots, *rate_interval(errors, shots, tail)) for errors, shots in counts]
    rates, lows, highs = (
        [_per_round_if_given(each, shot) for each in column] for column in zip(*per_shot, strict=True)
    )
    return sum(rates), sum(rates) - math.dist(rates, lows), sum(rates) + math.dist(rates, highs)


def _ratio_interval(
    ours: Sequence[Paired], theirs: Sequence[Paired], tail: float, shot: RateUnit | None
) -> tuple[float, float]:
    """Return the interval on our rate over theirs, where each is summed over some classes.

    The two rates' own intervals are combined on the log scale (the MOVER method), with the correlation of the
    classes that they share.
    """
    a, a_low, a_high = _sum_interval([(pair.ours, pair.shots) for pair in ours], tail, shot)
    b, b_low, b_high = _sum_interval([(pair.theirs, pair.their_shots) for pair in theirs], tail, shot)
    if a_low <= 0 or b_low <= 0:
        return a_low / b_high, a_high / b_low if b_low > 0 else math.inf
    # One shared failure is discounted, so that a handful of disagreements never looks decisive.
    covariance = sum(
        (max(pair.both - 1, 0) - pair.ours * pair.theirs / pair.shots) / pair.shots**2
        for pair in ours
        if pair.separate_shots is None and any(pair is other for other in theirs)
    )
    spread = math.sqrt(
        sum(pair.ours * (1 - pair.ours / pair.shots) / pair.shots**2 for pair in ours)
        * sum(pair.theirs * (1 - pair.theirs / pair.their_shots) / pair.their_shots**2 for pair in theirs)
    )
    correlation = max(-1.0, min(1.0, covariance / spread)) if spread else 0.0

    def margin(first: float, second: float) -> float:
        return math.sqrt(max(0.0, first**2 + second**2 - 2 * correlation * first * second))

    down = margin(math.log(a / a_low), math.log(b_high / b))
    up = margin(math.log(a_high / a), math.log(b / b_low))
    return a / b * math.exp(-down), a / b * math.exp(up)


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """Two policies' rates that are not plain counts, with their variances and covariance."""

    ours: float
    theirs: float
    our_variance: float
    their_variance: float
    covariance: float = 0.0
    freedom: float = math.inf

    def per_round(self, shot: RateUnit) -> "Estimated":
        """Return the same two rates a round, given the unit of a `shot`. The variances are to first order."""
        step = 1e-6
        ours, theirs = (probability_per_round(rate, shot) for rate in (self.ours, self.theirs))
        our_slope = (ours - probability_per_round(self.ours * (1 - step), shot)) / (self.ours * step)
        their_slope = (theirs - probability_per_round(self.theirs * (1 - step), shot)) / (self.theirs * step)
        return Estimated(
            ours=ours,
            theirs=theirs,
            our_variance=self.our_variance * our_slope**2,
            their_variance=self.their_variance * their_slope**2,
            covariance=self.covariance * our_slope * their_slope,
            freedom=self.freedom,
        )


def log_interval(value: float, spread: float, freedom: float, tail: float = TAIL) -> tuple[float, float]:
    """Student's interval on the logarithm, for a value whose standard error is `spread` times itself."""
    margin = min(float(stdtrit(min(freedom, 1e9), 1 - tail)) * spread, 100.0)
    return value * math.exp(-margin), value * math.exp(margin)


def _estimated_interval(
    ours: Sequence[Estimated], theirs: Sequence[Estimated], tail: float
) -> tuple[float, float]:
    a = sum(pair.ours for pair in ours)
    b = sum(pair.theirs for pair in theirs)
    if not (a and b):
        return 0.0, math.inf
    variance = (
        sum(pair.our_variance for pair in ours) / a**2 + sum(pair.their_variance for pair in theirs) / b**2
    )
    variance -= 2 * sum(pair.covariance for pair in ours if any(pair is other for other in theirs)) / (a * b)
    return log_interval(
        a / b, math.sqrt(max(variance, 0.0)), min(pair.freedom for pair in (*ours, *theirs)), tail
    )


def ratio_of_objectives(
    pairs: Sequence[Pair],
    rates: Sequence[tuple[float, float]],
    objective: Objective,
    interval: Callable[[Sequence[Pair], Sequence[Pair], float], tuple[float, float]],
) -> Ratio:
    """For the worst class, it is not known which class is worse. The ratio is max over ours of min over
    theirs of the four class ratios, so their intervals, each at half the tail, combine the same way."""
    ours, theirs = zip(*rates, strict=True)
    if objective == Objective.WORST:
        grid = [[interval([a], [b], TAIL / 2) for b in pairs] for a in pairs]
        low, high = (max(min(cell[end] for cell in row) for row in grid) for end in (0, 1))
        return Ratio(value=max(ours) / max(theirs) if max(theirs) else None, low=low, high=high)
    low, high = interval(pairs, pairs, TAIL)
    return Ratio(value=sum(ours) / sum(theirs) if sum(theirs) else None, low=low, high=high)


def compare(
    classes: Mapping[ErrorClass, Paired], objective: Objective, *, per_round_of: RateUnit | None = None
) -> Ratio:
    """Return the ratio of two policies' failure rates, with its 95% interval.

    Args:
        classes: The counts of each class that the objective covers.
        objective: Which class, or which combination of the two, is compared.
        per_round_of: The unit of a shot, to compare rates a round. Without it, rates a shot are compared.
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


def compare_estimates(classes: Mapping[ErrorClass, Estimated], objective: Objective) -> Ratio:
    """Return the same ratio as `compare`, for rates that were estimated and not counted."""
    pairs = [classes[kind] for kind in objective.classes]
    return ratio_of_objectives(
        pairs, [(pair.ours, pair.theirs) for pair in pairs], objective, _estimated_interval
    )


def shots_to_settle(classes: Mapping[ErrorClass, Paired], objective: Objective) -> int:
    """About how many shots a class would resolve the ratio four times in five, if it is what it seems.

    Counts are scaled up until the interval clears 1. Half an error stands in for none, and a difference
    under 1% is taken as 1%.
    """
    shots = max(pair.shots for pair in classes.values())
    for step in range(1, 200):
        scale = 1.25**step
        scaled = {
            kind: Paired(
                shots=round(pair.shots * scale),
                ours=round(min(pair.ours or 0.5, pair.shots) * scale),
                theirs=round(min(pair.theirs or 0.5, pair.their_shots) * scale),
                both=round(max(pair.both - 1, 0) * scale),
                separate_shots=pair.separate_shots and round(pair.separate_shots * scale),
            )
            for kind, pair in classes.items()
        }
        ratio = compare(scaled, objective)
        if ratio.high < 1 or ratio.low > 1 or ratio.high < 1.02 * ratio.low:
            break
    # Twice the shots that just resolve the expected counts gives 80% power.
    return int(float(f"{2 * scale * shots:.2g}"))
