"""A frame's failure rate in each class, and the gain of one frame over another."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.frames.contents import FrameContents
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.sections import DeviceScore
from chameleon_cli.support.rates import LogicalRate, RateUnit

IDLE_SCORE_UNIT = RateUnit.of_round(None).uncalibrated()
"""The unit of the idle-only score, which covers one idle window and is never a failure rate."""

_MAX_LOG_RATIO = 700.0
"""Just under 709.8, above which the exponential overflows a float."""


@dataclass(frozen=True)
class ClassRates:
    """One policy's rate in each class, all in one unit. A circuit given in one basis has only one class."""

    by_class: Mapping[ErrorClass, LogicalRate]

    @property
    def worst(self) -> LogicalRate:
        """The rate of the class that fails more often."""
        return max(self.by_class.values())

    @property
    def unit(self) -> RateUnit:
        return self.worst.unit

    def converted(self, convert: Callable[[LogicalRate], LogicalRate]) -> "ClassRates":
        """Return these rates in another unit, as with `converted(LogicalRate.per_shot)`."""
        return ClassRates({kind: convert(rate) for kind, rate in self.by_class.items()})

    def log_value(self, objective: Objective) -> float:
        """Return the natural logarithm of `value`. It stays accurate when `value` itself rounds to zero."""
        logs = (self.by_class[kind].log_value if kind in self.by_class else -math.inf for kind in CLASSES)
        return objective.of_logs(*logs)

    def value(self, objective: Objective) -> float:
        """Return the objective's failure probability, or its score if the unit is not calibrated."""
        return math.exp(self.log_value(objective))

    def log_ratio(self, other: "ClassRates", objective: Objective) -> float:
        """Return ln(this policy's `value` / the other policy's). The two must have the same unit."""
        self.unit.require_equal(other.unit)
        ours, theirs = self.log_value(objective), other.log_value(objective)
        return 0.0 if ours == theirs else ours - theirs

    def gain_over(self, other: "ClassRates", objective: Objective) -> float:
        """Return the fraction of the other policy's failures, or of its score, that this policy avoids."""
        return -math.expm1(min(self.log_ratio(other, objective), _MAX_LOG_RATIO))


def rates_per_round(frame: FrameContents) -> tuple[ClassRates, ClassRates]:
    """Return the rates per round with a frame's gates, and with the identity frame.

    They come from the score that the frame was chosen on. They are failure rates if their unit
    `is_calibrated`, and otherwise only scores.
    """
    if frame.device_score is None:
        classes = [kind for kind in CLASSES if getattr(frame.score, kind) is not None]
        undeformed, framed = {}, {}
        for kind in classes or CLASSES:
            log10_undeformed, log10_framed = frame.score.log10_change(kind)
            undeformed[kind] = LogicalRate(log10_undeformed * math.log(10), IDLE_SCORE_UNIT)
            framed[kind] = LogicalRate(log10_framed * math.log(10), IDLE_SCORE_UNIT)
        return ClassRates(framed), ClassRates(undeformed)
    observables = (frame.estimate and frame.estimate.observables) or 1
    unit = RateUnit.of_round(frame.options.rounds, observables)
    if not (frame.estimate and frame.estimate.is_rate and (frame.per_round or _has_known_unit(frame))):
        unit = unit.uncalibrated()

    def rate(value: float) -> LogicalRate:
        if frame.per_round:
            return LogicalRate.from_value(value, unit)
        # Before `per_round` was saved, `device_score` was a hazard summed over the memory's rounds.
        return LogicalRate.from_hazard(value / (frame.options.rounds or 1), unit)

    return _framed_and_undeformed(frame.per_round or frame.device_score, rate)


def _has_known_unit(frame: FrameContents) -> bool:
    """Return whether the `device_score` of an older frame, which has no `per_round`, has a known unit.

    Release 0.4 saved a rate per round in place of a rate per shot for some adapted patches, and the reverse
    for some users' circuits.
    """
    return frame.circuit is None or bool(frame.adaptation and not frame.options.rounds)


def _framed_and_undeformed(
    section: DeviceScore, to_rate: Callable[[float], LogicalRate]
) -> tuple[ClassRates, ClassRates]:
    """Return a section's rates with the frame and without it. `to_rate` gives a stored number its unit."""
    classes = [kind for kind in CLASSES if getattr(section, kind) is not None] or CLASSES
    framed, undeformed = (
        ClassRates({kind: to_rate(getattr(section, prefix + kind) or 0.0) for kind in classes})
        for prefix in ("", "undeformed_")
    )
    return framed, undeformed
