"""The one record of how a frame is chosen."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from chameleon_cli.calibration.chip.settings import PROGRAM_VERSION, SEQUENCES, Controls
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.frames.cliffords import check_space
from chameleon_cli.frames.fixed_patterns import RULES
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, choose, require_choice
from chameleon_cli.support.records import optional


class Objective(StrEnum):
    """The worse of the two classes, their sum, or one of them alone."""

    WORST = "worst"
    TOTAL = "total"
    X = "x"
    Z = "z"

    @property
    def classes(self) -> tuple[ErrorClass, ...]:
        return (ErrorClass(self.value),) if self in CLASSES else CLASSES

    @property
    def is_one_class(self) -> bool:
        return len(self.classes) == 1

    @property
    def description(self) -> str:
        return {"worst": "the worse class", "total": "both classes together"}.get(self, f"class {self}")

    def of(self, x: float, z: float) -> float:
        return {"worst": max(x, z), "total": x + z, "x": x, "z": z}[self]

    def of_logs(self, log_x: float, log_z: float) -> float:
        return float(np.logaddexp(log_x, log_z)) if self == Objective.TOTAL else self.of(log_x, log_z)

    def of_arrays(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return {"worst": np.maximum(x, z), "total": x + z, "x": x, "z": z}[self]


METHODS = ("anneal", "cem", *RULES, "cdsc")
GIVEN = "given"
"""The method of a frame whose gates the user gave."""
MODELS = ("device", "idle", "circuit")
"""What is scored: the circuit under the chip's noise, idling alone, or a user's circuit under its own."""

PAPER_MARGIN = 0.2


_OF_CDSC = ("candidates", "selection_shots", "decoder")
CHOOSING = (
    "objective",
    "space",
    "method",
    "model",
    "margin",
    "seed",
    "effort",
    "prove",
    "workers",
    *_OF_CDSC,
)
"""The options that are the flags of `compile`, just as they were given."""
READING = ("idle_ns", "t2", "time_unit", "mean_t2_us", "reset_flip")
"""The options that a frame shares with the `Settings` that its calibration was read with."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a frame is chosen. The compiler works from this record, and a frame keeps it as `options`.

    Most fields are the flags of `compile`. In a frame, those that were left open hold what was used.

    Attributes:
        operators: What the score sums over: exact, sampled or paths.
        model: None in a frame that holds no device. It is then the idle-only score.
        reset: keep or drop.
        rounds: The length that the frame was chosen for; None for a steady round.
        program_version: The rules by which its program is timed and written. None stands for 1.
        added_layers: The one-qubit layers that the frame adds to a user's circuit.
        refined_under: The noise model of --refine.
        compares_shapes: Whether patches of other distances or shapes are its rivals.
        given_gates: The gates of --gates, as the code sees them.
    """

    method: str = "anneal"
    objective: Objective = Objective.WORST
    space: Space = Space.FULL
    margin: float | None = None
    seed: int = 0
    effort: float = 1.0
    prove: bool = False
    operators: str = "exact"
    max_weight: int | None = None
    idle_ns: float | None = None
    gate_noise: bool = False
    t2: str | None = None
    resample: float | None = None
    model: str | None = optional()
    time_unit: str | None = optional()
    columns: tuple[str, ...] | None = optional()
    set: tuple[str, ...] | None = optional()
    mean_t2_us: float | None = optional()
    reset_flip: float | None = optional()
    reset: str | None = optional()
    rounds: int | None = optional()
    decoupling: str | None = optional()
    readout: str | None = optional()
    program_version: int | None = optional()
    any_distance: bool | None = optional()
    added_layers: int | None = optional()
    refined_under: str | None = optional()
    candidates: int | None = optional()
    selection_shots: int | None = optional()
    decoder: str | None = optional()
    # These matter only while compiling, and no frame has them.
    prove_seconds: float | None = optional()
    compares_shapes: bool | None = optional()
    workers: int | None = optional()
    given_gates: tuple[int, ...] | None = optional()

    def __post_init__(self) -> None:
        # So that 1 and 1.0, or a numpy number, give one frame file.
        vars(self).update(
            objective=choose("objective", self.objective, Objective),
            space=choose("space", self.space, Space),
            margin=None if self.margin is None else float(self.margin),
            seed=int(self.seed),
            effort=float(self.effort),
            prove=bool(self.prove),
        )
        if self.method != GIVEN:
            require_choice("method", self.method, METHODS)
        require_choice("model", self.model or "idle", MODELS)
        require_choice("reset", self.reset or "keep", ("keep", "drop"))
        require_choice("decoupling", self.decoupling or "none", SEQUENCES)
        require_choice("readout", self.readout or "fast", ("standard", "fast"))
        if not 1 <= (self.program_version or 1) <= PROGRAM_VERSION:
            raise ChameleonError("its program_version is unknown to this release; upgrade Chameleon")
        if self.rounds is not None and not 1 <= self.rounds <= limits.ROUNDS:
            raise ChameleonError(
                f'"rounds" must be from 1 to {limits.ROUNDS:,}; restore the file or compile it again'
            )
        check_space(self.method, self.space)
        if self.margin is not None and not 0 <= self.margin <= 1:
            raise ChameleonError(f"--margin {self.margin:g} must be a fraction from 0 to 1, as in 0.2")
        if not 0 < self.effort <= 10_000:
            raise ChameleonError(
                f"--effort {self.effort:g} must be above 0 and at most 10000; the default is 1"
            )
        if self.prove_seconds is not None and not 0 <= self.prove_seconds < math.inf:
            raise ChameleonError(
                f"--time-limit {self.prove_seconds:g} must be a number of seconds, 0 or more"
            )

    @property
    def is_idle_only(self) -> bool:
        return self.model in (None, "idle")

    @property
    def has_no_search(self) -> bool:
        """Whether the gates follow a fixed rule, or were given."""
        return self.method in (*RULES, GIVEN)

    @property
    def controls(self) -> Controls:
        return Controls(
            decoupling=self.decoupling, is_fast=self.readout == "fast", version=self.program_version or 1
        )

    def margin_for(self, code: CssCode) -> float:
        """Moving Y pays with matching and Chromobius but not with BP+OSD, so only those codes go without."""
        if self.margin is not None:
            return self.margin
        return (
            0.0 if code.family in ("surface", "color", "circuit") and self.method != "cem" else PAPER_MARGIN
        )


def clears_margin(log_full: float, log_binary: float, margin: float) -> bool:
    """Whether a full frame is enough better than the best {I, H} frame to replace it."""
    return margin < 1 and log_full < log_binary and log_full <= log_binary + math.log1p(-margin)
