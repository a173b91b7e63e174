"""Logical error rates that carry their unit, and every conversion between units.

The quantity that adds up over rounds is the *hazard*. An observable that flips with probability p has the
hazard -ln(1 - 2p) / 2, which equals p while p is small and grows without limit as p nears 1/2. Several
observables are taken to flip independently and equally often, as `sinter.shot_error_rate_to_piece_error_rate`
takes them.
"""

import math
from dataclasses import dataclass, replace
from functools import total_ordering

SATURATED_FLIP_PROBABILITY = 0.42
"""A memory is saturated if an observable flips more often than this. Two flips cancel, so every longer or
noisier memory fails between 42% and 50% of the time, and counting failures hardly tells them apart."""

_USEFUL_FLIP_PROBABILITY = 0.36
"""A memory is shortened until an observable flips no more often than this. At this probability the hazard's
standard error is within 10% of its minimum, and shot noise will not look like saturation."""

FEWEST_ROUNDS = 2
"""A memory is never shortened below this. One round has no idle window, so a frame does nothing in it."""

_ENDLESS_ROUNDS = 10**9
_LOG_OF_SMALL_HAZARD = -40.0
"""Below this, a probability equals its hazard to the precision of a float."""


class UnitError(TypeError):
    """Two rates in different units were compared. That is a bug in Chameleon, never bad input."""


@dataclass(frozen=True, kw_only=True)
class RateUnit:
    """What a logical error rate is a rate of.

    Attributes:
        rounds: The number of rounds that the rate covers.
        memory_rounds: The length of the memory that those rounds belong to, or None for the steady rounds of
            a long memory. The first and last rounds are noisier, so a round of a short memory fails more
            often than a steady round does.
        observables: The number of logical observables. A failure is a flip of any of them.
        is_calibrated: False for a score that ranks frames but is not known to be near a failure rate.
    """

    rounds: int
    memory_rounds: int | None
    observables: int = 1
    is_calibrated: bool = True

    @classmethod
    def of_shot(cls, rounds: int, observables: int = 1) -> "RateUnit":
        """Return the unit of one whole memory of `rounds` rounds."""
        return cls(rounds=rounds, memory_rounds=rounds, observables=observables)

    @classmethod
    def of_round(cls, memory_rounds: int | None, observables: int = 1) -> "RateUnit":
        """Return the unit of an average round of a memory, or of a steady round if the length is None."""
        return cls(rounds=1, memory_rounds=memory_rounds, observables=observables)

    def uncalibrated(self) -> "RateUnit":
        """Return this unit for a score that only ranks frames."""
        return replace(self, is_calibrated=False)

    def require_equal(self, other: "RateUnit") -> None:
        """Raise `UnitError` unless rates in the two units can be compared as they are."""
        if self != other:
            raise UnitError(f"cannot compare a rate in {self} with one in {other}")


@total_ordering
@dataclass(frozen=True)
class LogicalRate:
    """How often a memory fails in one class, with the unit of that rate.

    Rates can be ordered and divided only if their units are equal. Anything else raises `UnitError`.

    Attributes:
        log_hazard: The natural logarithm of the hazard, summed over the observables. A logarithm keeps the
            score of a large code from rounding to zero.
        unit: What the rate covers.

    >>> shot = LogicalRate.from_probability(0.18, RateUnit.of_shot(2))
    >>> round(shot.per_round().probability, 12)
    0.1
    """

    log_hazard: float
    unit: RateUnit

    @classmethod
    def from_hazard(cls, hazard: float, unit: RateUnit) -> "LogicalRate":
        """Return the rate whose observables' hazards add up to `hazard`."""
        return cls(math.log(hazard) if hazard > 0 else -math.inf, unit)

    @classmethod
    def from_probability(cls, probability: float, unit: RateUnit) -> "LogicalRate":
        """Return the rate at which some observable flips with `probability`.

        The hazard is infinite if the probability is that of random observables, or more.
        """
        flip = -math.expm1(math.log1p(-probability) / unit.observables) if probability < 1 else 1.0
        hazard = -math.log1p(-2 * flip) / 2 if flip < 0.5 else math.inf
        return cls.from_hazard(unit.observables * hazard, unit)

    @classmethod
    def from_value(cls, value: float, unit: RateUnit) -> "LogicalRate":
        """Return the rate that has this `value`: a probability, or a score if the unit is not calibrated."""
        return cls.from_probability(value, unit) if unit.is_calibrated else cls.from_hazard(value, unit)

    @property
    def hazard(self) -> float:
        """The hazard, summed over the observables."""
        return math.exp(self.log_hazard) if self.log_hazard < 700 else math.inf

    @property
    def probability(self) -> float:
        """The probability that some observable flips."""
        return -math.expm1(self.unit.observables * math.log1p(-self._flip_probability))

    @property
    def value(self) -> float:
        """The number to show or save: the probability, or the score itself if it is not calibrated."""
        return self.probability if self.unit.is_calibrated else self.hazard

    @property
    def log_value(self) -> float:
        """The natural logarithm of `value`."""
        is_hazard = not self.unit.is_calibrated or self.log_hazard < _LOG_OF_SMALL_HAZARD
        return self.log_hazard if is_hazard else math.log(self.probability)

    @property
    def is_saturated(self) -> bool:
        """Whether the observables are so nearly random that counting failures says little about the rate."""
        return self._flip_probability > SATURATED_FLIP_PROBABILITY

    @property
    def _flip_probability(self) -> float:
        return -math.expm1(-2 * self.hazard / self.unit.observables) / 2

    def per_round(self) -> "LogicalRate":
        """Return the rate of an average round of the same memory."""
        return self._scaled(replace(self.unit, rounds=1))

    def per_shot(self) -> "LogicalRate":
        """Return the rate of the whole memory. A steady round belongs to no memory of a known length."""
        if self.unit.memory_rounds is None:
            raise UnitError("a steady round has no shot; extrapolate it to a length")
        return self._scaled(replace(self.unit, rounds=self.unit.memory_rounds))

    def extrapolated(self, rounds: int) -> "LogicalRate":
        """Return the rate of a memory of another length, supposing that all rounds fail equally often."""
        return self._scaled(replace(self.unit, rounds=rounds, memory_rounds=rounds))

    def max_unsaturated_rounds(self) -> int:
        """Return the most rounds over which this rate stays safely short of saturation. It may be 0."""
        useful_hazard = -math.log1p(-2 * _USEFUL_FLIP_PROBABILITY) / 2 * self.unit.observables
        return int(useful_hazard / max(self.per_round().hazard, useful_hazard / _ENDLESS_ROUNDS))

    def _scaled(self, unit: RateUnit) -> "LogicalRate":
        return LogicalRate(self.log_hazard + math.log(unit.rounds / self.unit.rounds), unit)

    def log_ratio(self, other: "LogicalRate") -> float:
        """Return the natural logarithm of this rate's hazard over the other's."""
        self.unit.require_equal(other.unit)
        return 0.0 if self.log_hazard == other.log_hazard else self.log_hazard - other.log_hazard

    def __lt__(self, other: "LogicalRate") -> bool:
        return self.log_ratio(other) < 0


def probability_per_round(per_shot: float, shot: RateUnit) -> float:
    """Return the failure probability of an average round, given that of a whole `shot`."""
    return LogicalRate.from_probability(per_shot, shot).per_round().probability
