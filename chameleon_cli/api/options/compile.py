"""The options of `compile`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import (
    CODE,
    CODE_HELP,
    READING,
    SAMPLING,
    Cutoff,
    DecoderOption,
    FreshReading,
    Gates,
    Ids,
    Listeners,
    NoiseOptions,
    PathLike,
    RandomSearchOptions,
    Workers,
)

if TYPE_CHECKING:
    from chameleon_cli.api.inputs.calibrations import Calibration
    from chameleon_cli.api.inputs.memories import Circuits
    from chameleon_cli.frames.frame import Frame
    from chameleon_cli.lut.table import Lut
    from chameleon_cli.nights.record import Night

_SEARCH = "Choosing the frame"
_PLACING = "Placing it on the chip"
_NIGHTS = "The nights"
_NIGHTLY = "Updating a deployed frame"


@dataclass(frozen=True)
class _Chip:
    calibration: PathLike | Calibration = argument(
        'A file, a shipped device such as "willow", "xyz:10", or a loaded calibration.'
    )


@dataclass(frozen=True, kw_only=True)
class _Source:
    code: PathLike | None = option(
        None, CODE, "CODE", f"{CODE_HELP} Plain surface picks the distance.", shell_type=str | None
    )
    circuit: Circuits | None = option(
        None,
        CODE,
        "X.stim,Z.stim",
        "Your own memory circuits, in both bases or one, instead of --code.",
        doc=(
            "Your own memory circuits instead, as files or stim circuits: the X and the Z basis, or just one."
        ),
        shell_type=str | None,
    )
    lut: PathLike | Lut | None = option(
        None,
        CODE,
        "FILE.h5",
        "A table from build-lut, instead of --code.",
        doc="A table from `build_lut`, or its file, instead of `code`.",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class _Search:
    scorer: str = option("auto", CODE, "auto|table|paths", "auto needs no table from surface:11 up.")
    model: str | None = option(
        None,
        _SEARCH,
        "device|idle|circuit",
        "Score the whole circuit under the chip's errors; only the waiting data qubits, as the paper does; "
        "or your circuit under its own noise. [default: device, if the calibration has the errors]",
    )
    objective: str | None = option(
        None,
        _SEARCH,
        "worst|total|x|z",
        "What to lower: the worse class (a memory), the sum, or one class. [default: worst]",
    )
    space: str = option("full", _SEARCH, "full|binary", "All six gates, or I and H only.")
    method: str = option(
        "anneal",
        _SEARCH,
        "NAME",
        "anneal, cem (the paper's), css, xzzx, zxxz, xy, local, local-full, last-gate or cdsc.",
    )
    margin: float | None = option(
        None,
        _SEARCH,
        "T",
        "Keep the best I/H frame unless the full one is this much better. [default: 0 for surface and colour "
        "codes, else 0.2]",
    )
    effort: float = option(1.0, _SEARCH, "X", "Multiply the work of the search and the bound.")
    prove: bool = option(False, _SEARCH, None, "Go on until the frame is proved optimal, or --time-limit.")
    time_limit: float | None = option(None, _SEARCH, "SECONDS", "For --prove. [default: 60]")
    seed: int = option(0, _SEARCH, "N", "Seed of every random choice.")
    refine: bool = option(
        False, _SEARCH, None, "Then improve the frame on the decoder itself: about a minute."
    )


@dataclass(frozen=True, kw_only=True)
class _Placing:
    qubits: Ids | Frame | None = option(
        None,
        _PLACING,
        "ID,...|FILE",
        "The qubits to use: the data qubits in code order, "
        "or all those of the circuit in order of index; or a frame, to use its qubits.",
        shell_type=str | None,
    )
    reset: str = option(
        "auto",
        _PLACING,
        "auto|keep|drop",
        "Play the ancillas' resets, or track them in the detectors. auto drops them where the chip has none, "
        "and otherwise takes whichever scores better.",
    )
    decoupling: str = option(
        "auto",
        _PLACING,
        "auto|none|xx|xy4|xy8",
        "The pulses that protect a waiting qubit. auto takes the vendor's usual ones, or xx. With none, a "
        "Ramsey T2 is used if the file has one.",
    )
    readout: str = option(
        "standard", _PLACING, "standard|fast", "fast uses IBM's measure_2 and reset_2 in mid-circuit."
    )
    adapt: bool | None = option(
        None,
        _PLACING,
        None,
        "Weigh surface-code patches that work round dead or harmful parts, or never take one. "
        "[default: only where no intact patch exists]",
        flags="--adapt/--no-adapt",
    )
    allow_uncalibrated: bool = option(
        False, _PLACING, None, "Use as few uncalibrated couplers as a patch needs."
    )


@dataclass(frozen=True, kw_only=True)
class _Tonight(FreshReading):
    resample: float | None = option(
        None,
        READING,
        "P",
        "Draw the qubits at random and scale their mean total rate to P; also the rate of xyz:ETA.",
    )
    min_gain: float | None = option(
        None, _NIGHTLY, "G", "The fraction by which the score must fall. [default: 0.05]"
    )
    accept_losses: bool = option(
        False,
        _NIGHTLY,
        None,
        "Go on even if much has vanished from the calibration since that frame, or jumped implausibly.",
    )


@dataclass(frozen=True, kw_only=True)
class _Refining(NoiseOptions):
    max_shots: int | None = option(
        None, SAMPLING, "N", "The shots that --refine may spend. [default: by decoder]"
    )


# A dataclass takes the fields of its last base first, and --help lists them in that order.
@dataclass(frozen=True, kw_only=True)
class CompileOptions(
    Listeners,
    Workers,
    RandomSearchOptions,
    DecoderOption,
    _Refining,
    _Tonight,
    _Placing,
    _Search,
    Cutoff,
    _Source,
):
    """What `compile` and `nightly` share."""


@dataclass(frozen=True, kw_only=True)
class CompileRequest(CompileOptions, _Chip):
    """Everything that a user asks of `compile`."""

    previous: PathLike | Frame | None = option(
        None,
        _NIGHTLY,
        "FRAME.json",
        "The deployed frame, kept unless a new one is enough better. May be absent, or the same as -o.",
        doc="The deployed frame or its file. It is kept unless a new one is better by `min_gain`.",
        shell_type=Path | None,
    )
    gates: Gates | None = option(
        None,
        _SEARCH,
        "GATE,...|FILE.csv",
        "Take these gates, one for each data qubit, in place of a search. A gate list that names its qubits "
        "also places the code on them.",
        shell_type=str | None,
    )
    output: PathLike | None = keyword(None, "A file to save the frame in.")


@dataclass(frozen=True)
class _State:
    calibration: PathLike | Calibration | None = keyword(None, "As for `compile`. Not with `rollback`.")
    _: KW_ONLY
    state: PathLike | None = option(
        None, _NIGHTS, "DIR", "The folder of the deployed programs and the history.", shell_type=Path | None
    )
    measurements: Any = option(
        None,
        _NIGHTS,
        "X,Z",
        "Learn the chip's noise from these bits first. Needs --night.",
        shell_type=str | None,
    )
    night: str | None = option(None, _NIGHTS, "ID", "The night whose programs gave those bits.")
    rollback: bool = option(False, _NIGHTS, None, "Restore the deployment before the last change, and stop.")
    check_shots: int | None = option(
        None,
        _NIGHTS,
        "N",
        "The most shots that the harm check simulates in each basis. [default: 200000, or fewer if decoding "
        "them would take over a minute]",
    )
    on_record: Callable[[Night], None] | None = keyword(
        None,
        "Called with the night's record. If the job dies before it returns, the next night repeats the news.",
    )


@dataclass(frozen=True, kw_only=True)
class NightlyRequest(CompileOptions, _State):
    """Everything that a user asks of `nightly`."""
