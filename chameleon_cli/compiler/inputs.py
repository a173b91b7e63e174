"""The record of everything that one compilation is given. `api` fills it in from a user's arguments."""

from dataclasses import dataclass

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.gate_lists import GivenGates
from chameleon_cli.frames.options import Options
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.progress import Progress, Warnings

DEFAULT_MIN_GAIN = 0.05
"""The default of `--min-gain`: the fraction by which a new frame must lower the deployed frame's score."""


@dataclass(frozen=True, kw_only=True)
class RefineOptions:
    """The flags that only `--refine` reads. None stands for the default of the flag of that name."""

    noise: str | None
    measure_flip: float | None
    gate_error: float | None
    max_shots: int | None


@dataclass(frozen=True, kw_only=True)
class GateList:
    """The gates of `--gates`.

    Attributes:
        gates: The gates, in the order of the data qubits.
        source: The file or the flag that the gates came from, for messages.
        sets_placement: Whether `CompileInputs.qubits` was taken from the list's own qubit column.
    """

    gates: GivenGates
    source: str
    sets_placement: bool


@dataclass(frozen=True, kw_only=True)
class PreviousFrame:
    """The deployed frame of `--previous`, and the rules for replacing it.

    Attributes:
        source: The frame's file, or the words that stand for a frame object, for messages.
        min_gain: The fraction by which a new frame must lower the score.
        accept_losses: Whether to go on if much has vanished from the calibration since the frame was made.
    """

    frame: Frame
    source: str
    min_gain: float
    accept_losses: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class CompileInputs:
    """The arguments of one compilation, with every file read and nothing decided yet.

    A field that is not described here holds the flag of the same name.

    Attributes:
        circuits: The code or the user's circuits. With `--code surface`, the smallest surface code.
        table: The lookup table of `--lut`, if one was given.
        device: The chip, as its calibration describes it.
        options: How the frame is chosen. Its model is None where the user named none.
        is_objective_given: Whether the user named `options.objective`, or left the default.
        qubits: The ids that the circuit must lie on, or None for a free choice.
        previous: The deployed frame, or None if there is none yet.
        refine: The options of `--refine`, or None without that flag.
        is_nightly: Whether this is the unattended nightly job.
        warn: Collects the warnings.
    """

    circuits: MemoryCircuits
    table: Lut | None
    device: Device
    options: Options
    is_objective_given: bool
    qubits: tuple[str, ...] | None
    gate_list: GateList | None
    previous: PreviousFrame | None
    refine: RefineOptions | None
    scorer: str
    max_weight: int | None
    max_age: str | float | None
    rounds: int | None
    reset: str
    decoupling: str
    readout: str
    adapt: bool | None
    allow_uncalibrated: bool
    is_nightly: bool
    progress: Progress
    warn: Warnings

    @property
    def deployed(self) -> Frame | None:
        """The deployed frame, if there is one."""
        return self.previous.frame if self.previous else None
