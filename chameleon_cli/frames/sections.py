"""What a frame records besides its gates. Each class is the section of the frame file with the same keys."""

import math
from dataclasses import dataclass

from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import optional

LONG_MEMORY = 20
"""The rounds that stand for an endless memory wherever one is simulated."""
_LARGEST_LOGARITHM = 1e7
"""Beyond that of the smallest rate on every qubit of the largest code."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """The paper's score of each class, with the frame and without. It ranks frames and is no error rate.

    No frame on these qubits has an objective below `lower_bound`, and `gap` is how far above that this one
    lies. The logarithms stay accurate where a score is too small for a float; they are None for zero.
    A class that a lone circuit does not have is None throughout.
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
            if name.startswith("log10_") and abs(value or 0) > _LARGEST_LOGARITHM:
                raise ChameleonError(f'"{name}" is of no score; restore the file or compile it again')

    def log10_change(self, kind: ErrorClass) -> tuple[float, float]:
        """A class's score without the frame and with it."""
        before = getattr(self, f"log10_undeformed_{kind}")
        after = getattr(self, f"log10_{kind}")
        return -math.inf if before is None else before, -math.inf if after is None else after


@dataclass(frozen=True, kw_only=True)
class DeviceScore:
    """A figure of the whole circuit for each class, with the frame and with none.

    A frame's `device_score` is for a steady round, or for a shot if it was compiled with `rounds`. Its
    `per_round` is always for a round. They are failure rates if `estimate.is_rate`. A class that a lone
    circuit lacks has None.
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
        name: Its `--method`.
        gain: Its gain per round over no frame, in the objective. The gain is in failures if
            `estimate.is_rate`, and otherwise in score.
        total_gain: The same for both classes together.
    """

    name: str
    gain: float
    total_gain: float | None = None


@dataclass(frozen=True, kw_only=True)
class ScoreEstimate:
    """Where the figures of `device_score` come from.

    Attributes:
        method: "scored", or "simulated" if a simulation corrected them.
        is_rate: Whether they are failure rates. If not, only their ratios mean anything.
        rounds, shots: Of that simulation, in each class.
        error: The relative standard error of the worse class.
        weight_x, weight_z: What each class's score was multiplied by, if a simulation guided the search.
        observables: The number of logical observables. A failure is a flip of any of them.
        is_saturated: True if even the shortest useful memory saturates. The figures are then only scores.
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
        return self.weight_x or 1.0, self.weight_z or 1.0


@dataclass(frozen=True, kw_only=True)
class FrameInputs:
    """What it was compiled from. `calibration` is a built-in name, or the format of the file."""

    calibration: str = "unknown"
    calibration_sha256: str | None = None
    idle_ns_used: float | None = None
    t2_used: str | None = None
    code_sha256: str
    lut_sha256: str | None = None
