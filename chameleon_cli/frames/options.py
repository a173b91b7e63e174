"""The options by which a frame is chosen, and the objective that the search minimises."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from chameleon_cli.calibration.chip.settings import DECOUPLING_SEQUENCES, PROGRAM_VERSION, Controls
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.frames.cliffords import check_space
from chameleon_cli.frames.fixed_patterns import FIXED_PATTERNS
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, parse_enum, require_choice
from chameleon_cli.support.records import optional


class Objective(StrEnum):
    """What a frame minimises: the worse of the two classes, their sum, or one class alone."""

    WORST = "worst"
    TOTAL = "total"
    X = "x"
    Z = "z"

    @property
    def classes(self) -> tuple[ErrorClass, ...]:
        """The classes that the objective depends on."""
        return (ErrorClass(self.value),) if self in CLASSES else CLASSES

    @property
    def is_one_class(self) -> bool:
        return len(self.classes) == 1

    @property
    def description(self) -> str:
        """The objective in words, such as "the worse class"."""
        return {"worst": "the worse class", "total": "both classes together"}.get(self, f"class {self}")

    def of(self, x: float, z: float) -> float:
        """Return the objective's value, given the value of class x and of class z."""
        return {"worst": max(x, z), "total": x + z, "x": x, "z": z}[self]

    def of_logs(self, log_x: float, log_z: float) -> float:
        """Return the natural logarithm of the objective's value, given the logarithm of each class's."""
        return float(np.logaddexp(log_x, log_z)) if self == Objective.TOTAL else self.of(log_x, log_z)

    def of_arrays(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the objective's value for each pair of elements of `x` and `z`."""
        return {"worst": np.maximum(x, z), "total": x + z, "x": x, "z": z}[self]


METHODS = ("anneal", "cem", *FIXED_PATTERNS, "cdsc")
"""The values of --method."""
GIVEN = "given"
"""The method of a frame whose gates the user gave."""
MODELS = ("device", "idle", "circuit")
"""What can be scored. "device" is the circuit under the chip's noise, "idle" is the idle errors alone, and
"circuit" is a user's circuit under the noise that it came with."""

PAPER_MARGIN = 0.2
"""The paper's margin: a frame uses gates beyond I and H only if they lower the score by this fraction."""


_CDSC_OPTIONS = ("candidates", "selection_shots", "decoder")
OPTIONS_FROM_FLAGS = (
    "objective",
    "space",
    "method",
    "model",
    "margin",
    "seed",
    "effort",
    "prove",
    "workers",
    *_CDSC_OPTIONS,
)
"""The options that are copied unchanged from the flags of `compile`."""
OPTIONS_FROM_SETTINGS = ("idle_ns", "t2", "time_unit", "mean_t2_us", "reset_flip")
"""The options that are copied from the `Settings` that the calibration was read with."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a frame is chosen. The compiler works from this record, and a frame keeps it as `options`.

    Most fields are the flags of `compile`, and are described by its help. In a finished frame, an option that
    the user left out holds the value that was used.

    Attributes:
        operators: The logical operators that the score sums over: "exact" or "sampled" for a lookup table
            that was built that way, or "paths" for a surface code's paths.
        model: One of MODELS. A frame that holds no device has None, which means the idle-only score.
        reset: "keep" to reset the ancillas in each round, or "drop" to track their results instead.
        rounds: The length of the memory that the frame was chosen for, or None for a steady round.
        program_version: The version of the rules by which the program is timed and written. None means 1.
        added_layers: The number of one-qubit layers that the frame adds to a user's circuit.
        refined_under: The noise model that --refine simulated.
        compares_shapes: Whether the patch competes with patches of other distances or shapes.
        given_gates: The gates of --gates, as a frame in the code's basis.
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
    # These matter only while compiling, and are None in a finished frame.
    prove_seconds: float | None = optional()
    compares_shapes: bool | None = optional()
    workers: int | None = optional()
    given_gates: tuple[int, ...] | None = optional()

    def __post_init__(self) -> None:
        # Normalise the types, so that 1, 1.0 and a numpy number all give the same frame file.
        vars(self).update(
            objective=parse_enum("objective", self.objective, Objective),
            space=parse_enum("space", self.space, Space),
            margin=None if self.margin is None else float(self.margin),
            seed=int(self.seed),
            effort=float(self.effort),
            prove=bool(self.prove),
        )
        if self.method != GIVEN:
            require_choice("method", self.method, METHODS)
        require_choice("model", self.model or "idle", MODELS)
        require_choice("reset", self.reset or "keep", ("keep", "drop"))
        require_choice("decoupling", self.decoupling or "none", DECOUPLING_SEQUENCES)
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
        """Whether the gates are a fixed pattern, or were given by the user."""
        return self.method in (*FIXED_PATTERNS, GIVEN)

    @property
    def controls(self) -> Controls:
        """The settings of the timed program: its decoupling, its kind of readout and its version."""
        return Controls(
            decoupling=self.decoupling, is_fast=self.readout == "fast", version=self.program_version or 1
        )

    def margin_for(self, code: CssCode) -> float:
        """Return the margin that the user gave, or else the default for this code.

        The gates beyond I and H change which physical error acts as the code's Y. That pays with matching and
        Chromobius, but not with BP+OSD. So surface codes, colour codes and circuits get no margin, and other
        codes get the paper's. The paper's own search, "cem", always gets the paper's margin.
        """
        if self.margin is not None:
            return self.margin
        return (
            0.0 if code.family in ("surface", "color", "circuit") and self.method != "cem" else PAPER_MARGIN
        )


def clears_margin(log_full: float, log_binary: float, margin: float) -> bool:
    """Return whether a frame of all six gates beats the best frame of I and H by enough to replace it.

    Args:
        log_full, log_binary: The natural logarithms of the two frames' scores.
        margin: The fraction by which the score must fall.
    """
    return margin < 1 and log_full < log_binary and log_full <= log_binary + math.log1p(-margin)
