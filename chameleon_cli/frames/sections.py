"""What a frame records besides its gates. Each class is the section of the frame file with the same keys."""

import math
from dataclasses import dataclass

from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import optional

LONG_MEMORY_ROUNDS = 20
"""The number of rounds that is simulated in place of an endless memory."""
_MAX_ABS_LOG10 = 1e7
"""No real score has so large a logarithm, even with the smallest rate on every qubit of the largest code."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """The paper's idle-only score of each class. It ranks frames, and is not a logical error rate.

    A circuit that was given in only one basis has only one class. All the other class's fields are None.

    Attributes:
        x, z: The scores with the frame.
        undeformed_x, undeformed_z: The scores with the identity frame.
        lower_bound: No frame on these qubits can have an objective below this value.
        gap: How far this frame's objective lies above `lower_bound`, as a fraction of the bound.
        optimal: Whether the frame is proved to have the lowest possible objective.
        margin_kept_binary: Whether the frame has only I and H because the other four gates would have lowered
            the score by less than `Options.margin`.
        binary_gap: In that case, the gap among the frames that have only I and H.
        log10_x, log10_z, log10_undeformed_x, log10_undeformed_z, log10_lower_bound: The logarithms, which
            stay accurate when a score is too small for a float. A score of zero has None.
    """

    x: float | None
    z: float | None
    undeformed_x: float | None
    undeformed_z: float | None
    lower_bound: float
    gap: float | None
    optimal: bool
    margin_kept_binary: bool = False
    binary_gap: float | None = None
    log10_x: float | None
    log10_z: float | None
    log10_undeformed_x: float | None
    log10_undeformed_z: float | None
    log10_lower_bound: float | None

    def __post_init__(self) -> None:
        for name in ("x", "z", "undeformed_x", "undeformed_z", "lower_bound", "gap", "binary_gap"):
            if (getattr(self, name) or 0) < 0:
                raise ChameleonError(f'"{name}" is negative; restore the file or compile it again')
        for name, value in vars(self).items():
            if name.startswith("log10_") and abs(value or 0) > _MAX_ABS_LOG10:
                raise ChameleonError(f'"{name}" is out of range; restore the file or compile it again')

    def log10_change(self, kind: ErrorClass) -> tuple[float, float]:
        """Return log10 of a class's score without the frame, and then with it. None becomes -inf."""
        before = getattr(self, f"log10_undeformed_{kind}")
        after = getattr(self, f"log10_{kind}")
        return -math.inf if before is None else before, -math.inf if after is None else after


@dataclass(frozen=True, kw_only=True)
class DeviceScore:
    """The whole circuit's score or failure rate in each class, with the frame and with the identity frame.

    A frame has two such sections. `device_score` is for a steady round, or for a whole shot if the frame was
    compiled with `rounds`. `per_round` is always for one round. Both hold failure rates if
    `estimate.is_rate`, and scores otherwise. If a circuit was given in only one basis, the fields of the
    class that it does not measure are None.
    """

    x: float | None
    z: float | None
    undeformed_x: float | None
    undeformed_z: float | None

    def __post_init__(self) -> None:
        if any((value or 0) < 0 for value in vars(self).values()):
            raise ChameleonError("a score is negative; restore the file or compile it again")


@dataclass(frozen=True, kw_only=True)
class FixedPattern:
    """The best of the frames that need no search, on the same qubits.

    Attributes:
        name: The `--method` that gives the pattern.
        gain: The pattern's gain per round over the identity frame, in the objective. It is a fraction of the
            failures if `estimate.is_rate`, and otherwise of the score.
        total_gain: The same gain for both classes together.
    """

    name: str
    gain: float
    total_gain: float | None = None


@dataclass(frozen=True, kw_only=True)
class ScoreEstimate:
    """How the numbers in `device_score` and `per_round` were obtained.

    Attributes:
        method: "scored", or "simulated" if a simulation corrected the numbers.
        is_rate: Whether the numbers are failure rates. If not, only their ratios mean anything.
        rounds, shots: The length of the simulated memory, and its number of shots in each class.
        error: The relative standard error of the worse class's rate.
        weight_x, weight_z: What each class's score was multiplied by, if a simulation guided the search.
        observables: The number of logical observables. A failure is a flip of any of them.
        is_saturated: True if even the shortest useful memory saturates. The numbers are then only scores.
    """

    method: str = "scored"
    is_rate: bool = False
    rounds: int | None = optional()
    shots: int | None = optional()
    error: float | None = optional()
    weight_x: float | None = optional()
    weight_z: float | None = optional()
    observables: int | None = optional()
    is_saturated: bool | None = optional()

    def __post_init__(self) -> None:
        if self.observables is not None and not 0 < self.observables <= limits.CODE_QUBITS:
            raise ChameleonError('"observables" is out of range; restore the file or compile it again')

    @property
    def is_simulated(self) -> bool:
        return self.method == "simulated"

    @property
    def weights(self) -> tuple[float, float]:
        """(`weight_x`, `weight_z`), with 1 for a class that was not weighted."""
        return self.weight_x or 1.0, self.weight_z or 1.0


@dataclass(frozen=True, kw_only=True)
class FrameInputs:
    """What a frame was compiled from.

    Attributes:
        calibration: The name of a built-in calibration, or the format of the calibration file.
        idle_ns_used: The length of the idle window that the rates were computed for, in nanoseconds.
        t2_used: Which kind of T2 the rates were computed from.
        calibration_sha256, code_sha256, lut_sha256: Hashes of the contents of the calibration, the code and
            the lookup table.
    """

    calibration: str = "unknown"
    calibration_sha256: str | None = None
    idle_ns_used: float | None = None
    t2_used: str | None = None
    code_sha256: str
    lut_sha256: str | None = None
