"""Each policy's failure rates, and the frame's gain over each policy with its verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.task import Counts
from chameleon_cli.simulation.splitting import RareRate
from chameleon_cli.simulation.verdicts.statistics import (
    PairedCounts,
    PairedEstimates,
    Ratio,
    compare_counts,
    compare_estimates,
    rate_interval,
    shots_to_settle,
)
from chameleon_cli.support.rates import LogicalRate, RateUnit, probability_per_round
from chameleon_cli.support.summary import format_rate

SATURATED_REASON = "the memory is saturated"
"""The `reason` for giving no verdict when the frame and its rival both fail nearly at random."""


class Verdict(StrEnum):
    """How a frame compares with another policy. Each member equals its string in the JSON output.

    >>> Verdict("not resolved") is Verdict.NOT_RESOLVED
    True
    """

    BETTER = "better"
    WORSE = "worse"
    NOT_RESOLVED = "not resolved"
    SAME_FRAME = "same frame"

    @classmethod
    def of(cls, ratio: Ratio) -> "Verdict":
        """Return the verdict, given the interval on the frame's failure rate over its rival's."""
        return cls.BETTER if ratio.high < 1 else cls.WORSE if ratio.low > 1 else cls.NOT_RESOLVED


VERDICT_STYLES = {Verdict.BETTER: "green", Verdict.WORSE: "red"}


@dataclass(frozen=True, kw_only=True)
class Rate:
    """A count of failures (`errors`), and the logical error rate per shot (`ler`) with its 95% interval."""

    errors: int
    ler: float
    low: float
    high: float

    @classmethod
    def counted(cls, errors: int, shots: int) -> "Rate":
        """Return the rate of `errors` failures in `shots` shots."""
        low, high = rate_interval(errors, shots)
        return cls(errors=errors, ler=errors / shots, low=low, high=high)

    def __str__(self) -> str:
        return rate_with_interval(self.ler, self.low, self.high)


def rate_with_interval(value: float, low: float, high: float) -> str:
    """Return a rate and its interval as text, or the upper bound alone if the rate is zero."""
    # Rounding the ends to fewer digits must not put the rate outside them.
    digits = 1 if float(f"{low:.1e}") < float(f"{value:.2e}") < float(f"{high:.1e}") else 2
    return (
        f"{format_rate(value)} [{format_rate(low, digits)}, {format_rate(high, digits)}]"
        if value
        else f"< {format_rate(high, 1)}"
    )


@dataclass(frozen=True, kw_only=True)
class ClassResult(Rate):
    """One policy's counted failures in one class.

    Attributes:
        type_a: The rate of the failures that were shown to be of Type A, which no decoder could avoid.
        type_b_share, type_b_share_low, type_b_share_high: The fraction of the sorted failures that are of
            Type B, the decoder's own fault, and its 95% interval. The fraction is None if none were sorted.
        per_round, per_round_low, per_round_high: The failure rate per round, and its 95% interval.
        undecided: The number of failures that were not sorted into Type A or Type B.
        is_saturated: Whether the memory fails nearly at random. The rate per round then means little.
    """

    shots: int
    type_a: Rate
    type_b_share: float | None
    type_b_share_low: float
    type_b_share_high: float
    per_round: float
    per_round_low: float
    per_round_high: float
    undecided: int = 0
    is_saturated: bool = False

    @classmethod
    def from_counts(cls, counts: Counts, index: int, shot: RateUnit) -> "ClassResult":
        """Return the result of the policy at `index`, from counts of shots in the unit `shot`."""
        errors = counts.errors[index]
        type_a = counts.type_a[index]
        decided = errors - counts.undecided[index]
        share_low, share_high = rate_interval(decided - type_a, decided)
        per_shot = Rate.counted(errors, counts.shots)
        return cls(
            **vars(per_shot),
            shots=counts.shots,
            type_a=Rate.counted(type_a, counts.shots),
            type_b_share=(decided - type_a) / decided if decided else None,
            undecided=counts.undecided[index],
            type_b_share_low=share_low,
            type_b_share_high=share_high,
            is_saturated=LogicalRate.from_probability(per_shot.ler, shot).is_saturated,
            per_round=probability_per_round(per_shot.ler, shot),
            per_round_low=probability_per_round(per_shot.low, shot),
            per_round_high=probability_per_round(per_shot.high, shot),
        )


@dataclass(frozen=True, kw_only=True)
class PolicyResult:
    """One policy's result in each class. A circuit that was given in one basis has None for the other."""

    policy: str
    x: ClassResult | RareRate | None = None
    z: ClassResult | RareRate | None = None

    @classmethod
    def from_counts(
        cls, policy: str, counts: Mapping[ErrorClass, Counts], index: int, shot: RateUnit
    ) -> "PolicyResult":
        """Return the result of the policy at `index` in each class's counts. `shot` is the unit of a shot."""
        return cls(
            policy=policy,
            **{kind.value: ClassResult.from_counts(each, index, shot) for kind, each in counts.items()},
        )

    def of(self, kind: ErrorClass) -> ClassResult | RareRate | None:
        """Return the result in one class, or None if that class was not simulated."""
        return self.x if kind == ErrorClass.X else self.z


def gain_and_interval(ratio: Ratio) -> tuple[float | None, float | None, float]:
    """Return (gain, low, high): the fraction of the rival's failures that is avoided, and its interval.

    The gain is None if the rival never failed, and `low` is None if the interval has no lower end.
    """
    gain = None if ratio.value is None else 1 - ratio.value
    return gain, 1 - ratio.high if math.isfinite(ratio.high) else None, 1 - ratio.low


_MIN_PRINTED_GAIN = -1000
"""An interval that reaches a thousand times the rival's failures says nothing, and is printed as unbounded.
"""


def gain_with_interval(gain: float | None, low: float | None, high: float | None) -> str:
    """Return a gain and its interval as text.

    >>> gain_with_interval(0.2, 0.1, 0.3), gain_with_interval(None, None, 1.0)
    ('+20.0% [+10.0%, +30.0%]', 'unknown [unbounded, +100.0%]')
    """
    if low is not None and low < _MIN_PRINTED_GAIN:
        low = None
    ends = ", ".join("unbounded" if end is None else f"{end:+.1%}" for end in (low, high))
    return f"{'unknown' if gain is None else f'{gain:+.1%}'} [{ends}]"


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The frame against one policy. A gain is the fraction of the policy's failures that the frame avoids.

    A gain is None if it could not be measured, and the low end of a 95% interval is None if it is unbounded.

    Attributes:
        gain, low, high: The gain per shot in the frame's objective. The verdict rests on this interval.
        shots_to_settle: About how many shots would settle a verdict of "not resolved", if more would help.
        reason: The explanation of a verdict that does not rest on the interval.
        gain_per_round, gain_per_round_low, gain_per_round_high: The same gain per round.
        total_gain, total_gain_low, total_gain_high: The gain per shot in the sum of both classes.
        total_gain_per_round, total_gain_per_round_low, total_gain_per_round_high: That gain per round.
    """

    policy: str
    gain: float | None
    low: float | None
    high: float
    verdict: Verdict
    shots_to_settle: int | None = None
    reason: str | None = None
    gain_per_round: float | None = None
    gain_per_round_low: float | None = None
    gain_per_round_high: float | None = None
    total_gain: float | None = None
    total_gain_low: float | None = None
    total_gain_high: float | None = None
    total_gain_per_round: float | None = None
    total_gain_per_round_low: float | None = None
    total_gain_per_round_high: float | None = None

    @classmethod
    def from_ratio(cls, policy: str, ratio: Ratio) -> "Comparison":
        """Return the gain per shot and its verdict, from the frame's failure rate over the policy's."""
        gain, low, high = gain_and_interval(ratio)
        return cls(policy=policy, gain=gain, low=low, high=high, verdict=Verdict.of(ratio))

    def _with_other_gains(self, **ratios: Ratio | None) -> "Comparison":
        """Return this comparison with more gains. Each keyword is the name of a gain's attribute."""
        gains: dict[str, Any] = {}
        for name, ratio in ratios.items():
            if ratio:
                gains[name], gains[f"{name}_low"], gains[f"{name}_high"] = gain_and_interval(ratio)
        return replace(self, **gains)

    @classmethod
    def from_pairs(
        cls, policy: str, pairs: Mapping[ErrorClass, PairedCounts], objective: Objective, shot: RateUnit
    ) -> "Comparison":
        """Return the comparison of two policies' counted failures.

        Args:
            policy: The name of the frame's rival.
            pairs: The counts of the frame and the rival, in each class that was simulated.
            objective: The class, or the combination of classes, that the verdict is about.
            shot: The unit of one counted shot.
        """
        judged = [pairs[kind] for kind in objective.classes]
        ours = LogicalRate.from_probability(max(pair.ours / pair.shots for pair in judged), shot)
        theirs = LogicalRate.from_probability(max(pair.theirs / pair.their_shots for pair in judged), shot)

        def per_round(over: Objective) -> Ratio | None:
            """Return the ratio per round, or None if either policy fails at least as often as a guess."""
            counted = [pairs[kind] for kind in over.classes]
            worst = max(max(each.ours / each.shots, each.theirs / each.their_shots) for each in counted)
            has_rate = math.isfinite(LogicalRate.from_probability(worst, shot).hazard)
            return compare_counts(pairs, over, per_round_of=shot) if has_rate else None

        has_total = len(pairs) == len(CLASSES)
        result = cls.from_ratio(policy, compare_counts(pairs, objective))._with_other_gains(
            gain_per_round=per_round(objective),
            total_gain=compare_counts(pairs, Objective.TOTAL) if has_total else None,
            total_gain_per_round=per_round(Objective.TOTAL) if has_total else None,
        )
        if ours.is_saturated and theirs.is_saturated:
            return replace(result, verdict=Verdict.NOT_RESOLVED, reason=SATURATED_REASON)
        if result.verdict == Verdict.NOT_RESOLVED:
            return replace(result, shots_to_settle=shots_to_settle(pairs, objective))
        return result

    @classmethod
    def from_rare_rates(
        cls,
        policy: str,
        ours: Mapping[ErrorClass, RareRate],
        theirs: Mapping[ErrorClass, RareRate],
        objective: Objective,
        shot: RateUnit,
    ) -> "Comparison":
        """Return the comparison of two policies' rates that were estimated by splitting.

        `ours` and `theirs` have the frame's and the rival's rate in each class. The other arguments are those
        of `from_pairs`.
        """
        per_shot = {}
        per_round = {}
        for kind in ours:
            our_rate = ours[kind]
            their_rate = theirs[kind]
            if our_rate.ler is not None and their_rate.ler is not None:
                freedom = min(our_rate.runs, their_rate.runs) - 1
                per_shot[kind] = PairedEstimates(
                    ours=our_rate.ler,
                    theirs=their_rate.ler,
                    our_variance=our_rate.variance,
                    their_variance=their_rate.variance,
                    freedom=freedom,
                )
                per_round[kind] = per_shot[kind].per_round(shot)
            elif kind in objective.classes:
                whose = "the frame" if our_rate.ler is None else policy
                reason = f"the rate of {whose} in class {kind} has not converged"
                return cls(
                    policy=policy, gain=None, low=None, high=1.0, verdict=Verdict.NOT_RESOLVED, reason=reason
                )
        has_total = len(per_shot) == len(CLASSES)
        result = cls.from_ratio(policy, compare_estimates(per_shot, objective))._with_other_gains(
            gain_per_round=compare_estimates(per_round, objective),
            total_gain=compare_estimates(per_shot, Objective.TOTAL) if has_total else None,
            total_gain_per_round=compare_estimates(per_round, Objective.TOTAL) if has_total else None,
        )
        judged = [per_shot[kind] for kind in objective.classes]
        lower_rate = min(max(pair.ours for pair in judged), max(pair.theirs for pair in judged))
        if LogicalRate.from_probability(lower_rate, shot).is_saturated:
            return replace(result, verdict=Verdict.NOT_RESOLVED, reason=SATURATED_REASON)
        return result

    @classmethod
    def of_same_frame(cls, policy: str) -> "Comparison":
        """Return the comparison with a policy that has the frame's own gates."""
        equal = Ratio(value=1.0, low=1.0, high=1.0)
        result = cls.from_ratio(policy, equal)._with_other_gains(
            gain_per_round=equal, total_gain=equal, total_gain_per_round=equal
        )
        return replace(result, verdict=Verdict.SAME_FRAME)

    @classmethod
    def of_dead_rival(cls, policy: str, reason: str) -> "Comparison":
        """Return the comparison with a frame that can no longer run, and so loses without a simulation."""
        return cls(policy=policy, gain=None, low=None, high=1.0, verdict=Verdict.BETTER, reason=reason)

    def __str__(self) -> str:
        if self.reason:
            return f"against {self.policy}: {self.verdict}, as {self.reason}"
        if self.verdict == Verdict.SAME_FRAME:
            return f"against {self.policy}: the same frame, so there is no gain"
        gain = gain_with_interval(self.gain, self.low, self.high)
        text = f"against {self.policy}: {self.verdict}, gain {gain}"
        if self.shots_to_settle is None:
            return text
        advice = "no failures to compare; try" if self.gain is None else "to settle it, about"
        return f"{text}; {advice} --max-shots {self.shots_to_settle}"


def counts_on_same_shots(
    counts: Mapping[ErrorClass, Counts], index: int, *, type_a: bool = False
) -> dict[ErrorClass, PairedCounts]:
    """Return each class's counts of the first policy against the policy at `index`, on the same shots.

    With `type_a`, only the failures of Type A are counted.
    """
    pairs = {}
    for kind, count in counts.items():
        errors, shared = (count.type_a, count.shared_type_a) if type_a else (count.errors, count.shared)
        pairs[kind] = PairedCounts(
            shots=count.shots, ours=errors[0], theirs=errors[index], both=shared[index]
        )
    return pairs


def counts_on_separate_shots(
    ours: Mapping[ErrorClass, Counts], theirs: Mapping[ErrorClass, Counts]
) -> dict[ErrorClass, PairedCounts]:
    """Return each class's counts of two policies that share no shots, such as frames on different qubits.

    Each is the first policy of its own counts.
    """
    return {
        kind: PairedCounts(
            shots=count.shots,
            ours=count.errors[0],
            theirs=theirs[kind].errors[0],
            both=0,
            separate_shots=theirs[kind].shots,
        )
        for kind, count in ours.items()
    }
