"""Turning decoded runs into the results that a lab reports: the error per round, each gain, and Λ."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.experiments.decay import (
    Estimate,
    Point,
    fit_decays,
    ratio_interval,
    total,
)
from chameleon_cli.experiments.design import Arm
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.verdicts.statistics import Ratio, ratio_of_objectives
from chameleon_cli.simulation.verdicts.verdict import Verdict, gain_and_interval

Curves = Mapping[tuple[Arm, str], Sequence[Point]]
"""The runs of each arm in each basis."""

_MAX_SHOTS_TO_RESOLVE = 10**8
"""`shots_to_resolve` gives up at this many shots of each program, since more are not practical."""


@dataclass(frozen=True, kw_only=True)
class RoundRate:
    """The probability that a round fails, its 95% interval, and what the calibration predicts for it."""

    per_round: float
    low: float
    high: float
    predicted: float | None


@dataclass(frozen=True, kw_only=True)
class PolicyRates:
    """One policy's error per round in the X basis, in the Z basis, and as their mean; None if unmeasured."""

    policy: str
    distance: int | None
    x: RoundRate | None
    z: RoundRate | None
    mean: RoundRate | None


@dataclass(frozen=True, kw_only=True)
class Gain:
    """The fraction of a rival's failures per round that a frame avoids.

    A gain is None if it could not be measured, and the low end of its interval is None if it is unbounded.

    Attributes:
        frame, policy: The name of the arm that is judged, and the name of its rival.
        gain, low, high, verdict: The gain in the frame's `objective`, its 95% interval, and its verdict.
        total_gain, total_gain_low, total_gain_high: The gain and its interval for both bases together.
        predicted_gain, predicted_total_gain: The two gains in a simulation of the calibration.
    """

    frame: str
    policy: str
    distance: int | None
    objective: Objective
    gain: float | None
    low: float | None
    high: float
    verdict: Verdict
    total_gain: float | None
    total_gain_low: float | None
    total_gain_high: float
    predicted_gain: float | None
    predicted_total_gain: float | None


@dataclass(frozen=True, kw_only=True)
class Lambda:
    """Λ: the factor by which a policy's mean error per round falls when the distance grows by 2.

    It is measured from `from_distance` to `to_distance`. `value` and `high` are None if they are unbounded.
    """

    policy: str
    from_distance: int
    to_distance: int
    value: float | None
    low: float
    high: float | None
    predicted: float | None


class Fits:
    """The fitted decay curves of an experiment, measured or simulated.

    Attributes:
        decays: The fitted line of each (arm, basis). A curve that is saturated at every length has none.
    """

    def __init__(self, curves: Curves) -> None:
        self.decays, self._drift_margin = fit_decays(curves, {key: key[0].observables for key in curves})

    @property
    def is_drifting(self) -> bool:
        """Whether the repeats of the experiment differ significantly."""
        return self._drift_margin > 0

    def margin(self, rate: Estimate) -> float:
        """Return the half-width of a rate's 95% interval.

        Drift of the whole chip cancels in a ratio of two rates, but it widens the interval of each.
        """
        without_drift = replace(rate, by_repeat={}).margin()
        return max(rate.margin(), math.hypot(without_drift, self._drift_margin * rate.value))

    def mean(self, arms: Sequence[Arm], bases: str = "xz") -> Estimate | None:
        """Return the mean error per round over some arms and bases, or None if any of them has no fit."""
        keys = [(arm, basis) for arm in arms for basis in bases]
        if not all(key in self.decays for key in keys):
            return None
        return total(self.decays[key].per_round for key in keys) * (1 / len(keys))

    def ratio(self, ours: Arm, theirs: Arm, objective: Objective) -> Ratio:
        """Return our error per round over theirs, in `objective`, with its interval.

        If a curve is missing, the ratio has no value, and its interval is from 0 to infinity.
        """
        pairs = []
        for kind in objective.classes:
            # Errors of one class are measured by the memory in the other basis.
            a, b = self.mean([ours], kind.other), self.mean([theirs], kind.other)
            if a is None or b is None:
                return Ratio(value=None, low=0.0, high=math.inf)
            pairs.append((a, b))
        return ratio_of_objectives(
            pairs,
            [(max(a.value, 0.0), max(b.value, 0.0)) for a, b in pairs],
            objective,
            lambda a, b, tail: ratio_interval(
                total(each[0] for each in a), total(each[1] for each in b), tail
            ),
        )

    def lambda_between(self, smaller: Sequence[Arm], larger: Sequence[Arm], gap: int) -> Ratio | None:
        """Return Λ between two groups of arms whose distances differ by `gap`; None if a curve is missing."""
        a, b = self.mean(smaller), self.mean(larger)
        if a is None or b is None:
            return None
        low, high = (end ** (2 / gap) for end in ratio_interval(a, b))
        value = (max(a.value, 0.0) / b.value) ** (2 / gap) if b.value > 0 else None
        return Ratio(value=value, low=low, high=high)


def rates_of(arms: Sequence[Arm], measured: Fits, predicted: Fits) -> Iterator[PolicyRates]:
    """Yield the rates of each arm, each beside its prediction."""

    def rate(arm: Arm, bases: str) -> RoundRate | None:
        if (estimate := measured.mean([arm], bases)) is None:
            return None
        margin = measured.margin(estimate)
        # Shot noise can make a slope negative. The mean is that of the rates as they are reported.
        value = statistics.fmean(max(measured.decays[arm, basis].per_round.value, 0.0) for basis in bases)
        expected = predicted.mean([arm], bases)
        return RoundRate(
            per_round=value,
            low=max(value - margin, 0.0),
            high=min(value + margin, 1.0),
            predicted=None if expected is None else max(expected.value, 0.0),
        )

    for arm in arms:
        yield PolicyRates(
            policy=arm.policy, distance=arm.distance, x=rate(arm, "x"), z=rate(arm, "z"), mean=rate(arm, "xz")
        )


def rival_pairs(arms: Sequence[Arm]) -> list[tuple[Arm, Arm]]:
    """Return (arm, rival) for each arm and each of the rivals that it is judged against."""
    return [(a, b) for a in arms for b in arms if b.distance == a.distance and b.policy in a.rivals]


def gains_of(arms: Sequence[Arm], measured: Fits, predicted: Fits) -> Iterator[Gain]:
    """Yield each frame's gain against each of its rivals, beside its prediction."""
    for ours, theirs in rival_pairs(arms):
        ratio = measured.ratio(ours, theirs, ours.objective)
        gain, low, high = gain_and_interval(ratio)
        both = gain_and_interval(measured.ratio(ours, theirs, Objective.TOTAL))
        yield Gain(
            frame=ours.policy,
            policy=theirs.policy,
            distance=ours.distance,
            objective=ours.objective,
            gain=gain,
            low=low,
            high=high,
            verdict=Verdict.of(ratio),
            total_gain=both[0],
            total_gain_low=both[1],
            total_gain_high=both[2],
            predicted_gain=gain_and_interval(predicted.ratio(ours, theirs, ours.objective))[0],
            predicted_total_gain=gain_and_interval(predicted.ratio(ours, theirs, Objective.TOTAL))[0],
        )


def lambdas_of(arms: Sequence[Arm], measured: Fits, predicted: Fits) -> Iterator[Lambda]:
    """Yield Λ between each policy's neighbouring distances. Several patches of one distance are averaged."""
    series: dict[tuple[str, str], dict[int, list[Arm]]] = defaultdict(lambda: defaultdict(list))
    for arm in arms:
        if arm.distance and measured.mean([arm]):
            series[arm.base_policy, arm.family][arm.distance].append(arm)
    for (policy, _), by_distance in series.items():
        for smaller, larger in pairwise(sorted(by_distance)):
            groups = by_distance[smaller], by_distance[larger], larger - smaller
            if ratio := measured.lambda_between(*groups):
                expected = predicted.lambda_between(*groups)
                yield Lambda(
                    policy=policy,
                    from_distance=smaller,
                    to_distance=larger,
                    value=ratio.value,
                    low=ratio.low,
                    high=ratio.high if math.isfinite(ratio.high) else None,
                    predicted=expected.value if expected else None,
                )


def shots_to_resolve(ours: Arm, theirs: Arm, predicted: Fits) -> int | None:
    """Return the shots of each program that would give a verdict four times in five, if the prediction holds.

    The result is None if no practical number of shots would.
    """
    keys = [(arm, str(kind.other)) for arm in (ours, theirs) for kind in CLASSES]
    decays = {key: predicted.decays[key] for key in keys if key in predicted.decays}
    shots = 100.0
    while shots < _MAX_SHOTS_TO_RESOLVE:
        expected_counts = {
            key: [Point(rounds, shots, shots * decay.failure_probability(rounds)) for rounds in decay.lengths]
            for key, decay in decays.items()
        }
        if Verdict.of(Fits(expected_counts).ratio(ours, theirs, ours.objective)) != Verdict.NOT_RESOLVED:
            # Twice the shots that just give a verdict on the expected counts have 80% power. Keep two digits.
            return int(float(f"{2 * shots:.2g}"))
        shots *= 1.2
    return None
