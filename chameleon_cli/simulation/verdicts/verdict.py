"""From counts to rates, gains and verdicts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.counting.task import Counts
from chameleon_cli.simulation.rare.splitting import RareRate
from chameleon_cli.simulation.verdicts.statistics import (
    Estimated,
    Paired,
    Ratio,
    compare,
    compare_estimates,
    per_round,
    rate_interval,
    shots_to_settle,
)
from chameleon_cli.support.summary import rate


class Verdict(StrEnum):
    """How a frame compares with another policy. Each member equals its string in the JSON, which is also
    the one argument that looks it up.

    >>> Verdict("not resolved") is Verdict.NOT_RESOLVED
    True
    """

    BETTER = "better"
    WORSE = "worse"
    NOT_RESOLVED = "not resolved"
    SAME_FRAME = "same frame"

    @classmethod
    def of(cls, ratio: Ratio) -> "Verdict":
        return cls.BETTER if ratio.high < 1 else cls.WORSE if ratio.low > 1 else cls.NOT_RESOLVED


@dataclass(frozen=True, kw_only=True)
class Rate:
    """Logical failures per shot, with a 95% interval."""

    errors: int
    ler: float
    low: float
    high: float

    @classmethod
    def counted(cls, errors: int, shots: int) -> "Rate":
        low, high = rate_interval(errors, shots)
        return cls(errors=errors, ler=errors / shots, low=low, high=high)

    def __str__(self) -> str:
        if not self.ler:
            return f"< {rate(self.high, 1)}"
        return f"{rate(self.ler)} [{rate(self.low, 1)}, {rate(self.high, 1)}]"


@dataclass(frozen=True, kw_only=True)
class ClassResult(Rate):
    """One policy's failures in one class.

    Those of Type B are the decoder's own fault, and Type A are the rest. The `undecided` ones were not
    sorted, and are in neither `type_a` nor the share.
    """

    shots: int
    type_a: Rate
    type_b_share: float | None
    type_b_share_low: float
    type_b_share_high: float
    per_round: float | None = None
    undecided: int = 0

    @classmethod
    def from_counts(cls, counts: Counts, index: int, rounds: int = 1) -> "ClassResult":
        errors = counts.errors[index]
        type_a = counts.type_a[index]
        decided = errors - counts.undecided[index]
        share_low, share_high = rate_interval(decided - type_a, decided)
        return cls(
            **vars(Rate.counted(errors, counts.shots)),
            shots=counts.shots,
            type_a=Rate.counted(type_a, counts.shots),
            type_b_share=(decided - type_a) / decided if decided else None,
            undecided=counts.undecided[index],
            type_b_share_low=share_low,
            type_b_share_high=share_high,
            per_round=per_round(errors / counts.shots, rounds),
        )


@dataclass(frozen=True, kw_only=True)
class PolicyResult:
    """A class is None if it was not simulated: a lone circuit has only one."""

    policy: str
    x: ClassResult | RareRate | None = None
    z: ClassResult | RareRate | None = None

    @classmethod
    def from_counts(
        cls, policy: str, counts: Mapping[ErrorClass, Counts], index: int, rounds: int
    ) -> "PolicyResult":
        return cls(
            policy=policy,
            **{kind.value: ClassResult.from_counts(each, index, rounds) for kind, each in counts.items()},
        )

    def of(self, kind: ErrorClass) -> ClassResult | RareRate | None:
        return self.x if kind == ErrorClass.X else self.z


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """`gain` is the share of the policy's failures that the frame avoids. None stands for unbounded.

    `reason` explains a verdict that does not rest on the figures.
    """

    policy: str
    gain: float | None
    low: float | None
    high: float
    verdict: Verdict
    shots_to_settle: int | None = None
    reason: str | None = None

    @classmethod
    def from_ratio(cls, policy: str, ratio: Ratio, shots_to_settle: int | None = None) -> "Comparison":
        return cls(
            policy=policy,
            gain=None if ratio.value is None else 1 - ratio.value,
            low=1 - ratio.high if math.isfinite(ratio.high) else None,
            high=1 - ratio.low,
            verdict=Verdict.of(ratio),
            shots_to_settle=shots_to_settle,
        )

    @classmethod
    def from_pairs(
        cls, policy: str, pairs: Mapping[ErrorClass, Paired], objective: Objective
    ) -> "Comparison":
        ratio = compare(pairs, objective)
        is_open = Verdict.of(ratio) == Verdict.NOT_RESOLVED
        return cls.from_ratio(policy, ratio, shots_to_settle(pairs, objective) if is_open else None)

    @classmethod
    def from_rare_rates(
        cls,
        policy: str,
        ours: Mapping[ErrorClass, RareRate],
        theirs: Mapping[ErrorClass, RareRate],
        objective: Objective,
    ) -> "Comparison":
        pairs = {}
        for kind in objective.classes:
            a = ours[kind]
            b = theirs[kind]
            if a.ler is None or b.ler is None:
                reason = (
                    f"the rate of {'the frame' if a.ler is None else policy} in class {kind} has "
                    "not converged"
                )
                return cls(
                    policy=policy, gain=None, low=None, high=1.0, verdict=Verdict.NOT_RESOLVED, reason=reason
                )
            pairs[kind] = Estimated(
                ours=a.ler,
                theirs=b.ler,
                our_variance=a.variance,
                their_variance=b.variance,
                freedom=min(a.runs, b.runs) - 1,
            )
        return cls.from_ratio(policy, compare_estimates(pairs, objective))

    @classmethod
    def of_same_frame(cls, policy: str) -> "Comparison":
        return cls(policy=policy, gain=0.0, low=0.0, high=0.0, verdict=Verdict.SAME_FRAME)

    @classmethod
    def of_dead_rival(cls, policy: str, reason: str) -> "Comparison":
        return cls(policy=policy, gain=None, low=None, high=1.0, verdict=Verdict.BETTER, reason=reason)

    def __str__(self) -> str:
        if self.reason:
            return f"against {self.policy}: {self.verdict}, as {self.reason}"
        if self.verdict == Verdict.SAME_FRAME:
            return f"against {self.policy}: the same frame, so there is no gain"
        gain = "unknown" if self.gain is None else f"{self.gain:+.1%}"
        low = "unbounded" if self.low is None else f"{self.low:+.1%}"
        text = f"against {self.policy}: {self.verdict}, gain {gain} [{low}, {self.high:+.1%}]"
        if self.shots_to_settle is None:
            return text
        advice = "no failures to compare; try" if self.gain is None else "to settle it, about"
        return f"{text}; {advice} --max-shots {self.shots_to_settle}"


def paired(
    counts: Mapping[ErrorClass, Counts], index: int, *, type_a: bool = False
) -> dict[ErrorClass, Paired]:
    """The first policy against another."""
    pairs = {}
    for kind, count in counts.items():
        errors, shared = (count.type_a, count.shared_type_a) if type_a else (count.errors, count.shared)
        pairs[kind] = Paired(shots=count.shots, ours=errors[0], theirs=errors[index], both=shared[index])
    return pairs


def apart(ours: Mapping[ErrorClass, Counts], theirs: Mapping[ErrorClass, Counts]) -> dict[ErrorClass, Paired]:
    """The first policy against one that was measured on other qubits."""
    return {
        kind: Paired(
            shots=count.shots,
            ours=count.errors[0],
            theirs=theirs[kind].errors[0],
            both=0,
            separate_shots=theirs[kind].shots,
        )
        for kind, count in ours.items()
    }
