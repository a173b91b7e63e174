"""The options of `compile` and of `nightly`, which takes nearly all of `compile`'s."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import (
    CODE,
    GATE_ERROR_HELP,
    MEASURE_FLIP_HELP,
    NOISE_MODELS_HELP,
    READING,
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
_PLACING = "Placing and running the code on the chip"
_REFINING = "Refining the frame by simulation"
_NIGHTS = "The nightly job"
_UPDATING = "Updating a deployed frame"


@dataclass(frozen=True)
class _CalibrationArgument:
    calibration: PathLike | Calibration = argument(
        'A calibration file, a shipped chip such as "willow", made-up noise such as "xyz:10", or a '
        "`Calibration`."
    )


@dataclass(frozen=True, kw_only=True)
class _CodeOrCircuit:
    code: PathLike | None = option(
        None,
        CODE,
        "CODE",
        "The code: surface:D, color:D or heavy-hex:D, where D is the distance; a bivariate bicycle code, "
        "as bb18 ... bb144 or bb:L,M:A:B; a code file; or two files of check matrices, as HX,HZ. Give "
        "surface with no distance to have the best distance chosen.",
        shell_type=str | None,
    )
    circuit: Circuits | None = option(
        None,
        CODE,
        "X.stim,Z.stim",
        "Instead of --code: your own stim memory circuits, for the X and the Z basis or for just one.",
        doc=(
            "Instead of `code`: your own memory circuits, as files or `stim.Circuit`s, for the X and the "
            "Z basis or for just one."
        ),
        shell_type=str | None,
    )
    lut: PathLike | Lut | None = option(
        None,
        CODE,
        "FILE.h5",
        "Instead of --code: a code's lookup table of logical operators, from build-lut.",
        doc="Instead of `code`: a lookup table from `build_lut`, or its file.",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class _Search:
    scorer: str = option(
        "auto",
        CODE,
        "auto|table|paths",
        "How the idle-only score (see --model) sums over logical operators: from a lookup table, or along "
        "the paths of a surface code, which needs no table. auto takes paths from surface:11 up.",
    )
    model: str | None = option(
        None,
        _SEARCH,
        "device|idle|circuit",
        "The noise that frames are scored under. device: the whole circuit, with the chip's errors. idle: "
        "only the idling data qubits, as in the paper. circuit: the noise written in your --circuit. "
        "[default: device, if the calibration lists gate or readout errors]",
    )
    objective: str | None = option(
        None,
        _SEARCH,
        "worst|total|x|z",
        "What to minimise. worst: the larger of the logical X and logical Z error rates, as a memory "
        "needs. total: their sum. x or z: that one rate. [default: worst]",
    )
    space: str = option(
        "full",
        _SEARCH,
        "full|binary",
        "The gates that a qubit may get: all six single-qubit Cliffords (full), or only I and H (binary).",
    )
    method: str = option(
        "anneal",
        _SEARCH,
        "NAME",
        "How to choose the gates. The searches are anneal, cem (the paper's cross-entropy method) and "
        "cdsc (the best of some random frames, by simulation). The fixed patterns xzzx, zxxz, xy, local, "
        "local-full and last-gate need no search. css leaves the code undeformed.",
    )
    margin: float | None = option(
        None,
        _SEARCH,
        "FRACTION",
        "Use gates other than I and H only if they lower the score by at least this fraction. [default: 0 "
        "for surface codes, colour codes and circuits; 0.2 for other codes and for --method cem]",
    )
    effort: float = option(
        1.0,
        _SEARCH,
        "FACTOR",
        "Multiply by this factor the work spent on the search, and on the lower bound of the score.",
    )
    prove: bool = option(
        False,
        _SEARCH,
        None,
        "Search on until no frame can have a lower idle-only score, or until --time-limit. This selects "
        "--model idle unless you give --model.",
    )
    time_limit: float | None = option(None, _SEARCH, "SECONDS", "Stop --prove after this long. [default: 60]")
    seed: int = option(0, _SEARCH, "N", "The seed of every random choice.")
    refine: bool = option(
        False,
        _REFINING,
        None,
        "After the search, improve the frame by simulating it with the decoder. This takes about a minute.",
    )


@dataclass(frozen=True, kw_only=True)
class _Placing:
    qubits: Ids | Frame | None = option(
        None,
        _PLACING,
        "ID,...|FILE",
        "Use these qubits instead of the best placement. Give the ids of the data qubits in the code's "
        "order; or of all the circuit's qubits, in order of index; or a frame, to reuse its qubits.",
        shell_type=str | None,
    )
    reset: str = option(
        "auto",
        _PLACING,
        "auto|keep|drop",
        "keep resets each ancilla after its measurement. drop leaves the resets out, and corrects for "
        "that in the detectors. auto drops them if the chip has no reset, and otherwise takes whichever "
        "scores better.",
    )
    decoupling: str = option(
        "auto",
        _PLACING,
        "auto|none|xx|xy4|xy8",
        "The dynamical decoupling of idle qubits. auto takes the vendor's usual sequence, or else xx. "
        "With none, the calibration's Ramsey T2 is used if it has one.",
    )
    readout: str = option(
        "standard",
        _PLACING,
        "standard|fast",
        "fast uses IBM's shorter mid-circuit instructions, measure_2 and reset_2.",
    )
    adapt: bool | None = option(
        None,
        _PLACING,
        None,
        "Always, or never, consider surface-code patches that are adapted to avoid dead or very noisy "
        "qubits and couplers. [default: only if no intact patch exists]",
        flags="--adapt/--no-adapt",
    )
    allow_uncalibrated: bool = option(
        False,
        _PLACING,
        None,
        "Allow couplers for which the calibration has no valid error. As few as possible are used.",
    )


@dataclass(frozen=True, kw_only=True)
class _ReadingAndUpdating(FreshReading):
    resample: float | None = option(
        None,
        READING,
        "P",
        "For studies: draw the code's qubits at random from the calibration instead of placing the code, "
        "and scale their mean px+py+pz to P. This also sets the error rate of xyz:ETA.",
    )
    min_gain: float | None = option(
        None,
        _UPDATING,
        "FRACTION",
        "Replace the deployed frame only if a new one lowers the score by this fraction. [default: 0.05]",
    )
    accept_losses: bool = option(
        False,
        _UPDATING,
        None,
        "Accept a calibration that has lost many qubits, couplers or parameters since the last one, or "
        "whose values have jumped implausibly. Otherwise it is refused as a damaged download.",
    )


@dataclass(frozen=True, kw_only=True)
class _Refining(NoiseOptions):
    """The fields of `NoiseOptions`, described as `compile` uses them, and the budget of `--refine`."""

    noise: str | None = option(
        None,
        _REFINING,
        "MODEL",
        f"The noise that --refine simulates: {NOISE_MODELS_HELP} [default: device if the frame was "
        "scored under the chip's errors; otherwise as in validate]",
    )
    rounds: int | None = option(
        None,
        _SEARCH,
        "N",
        "Choose the frame for a memory experiment of this many rounds. validate and export then "
        "use that length too. [default: choose it for a round in the middle of a long memory]",
    )
    measure_flip: float | None = option(None, _REFINING, "P", MEASURE_FLIP_HELP)
    gate_error: float | None = option(None, _REFINING, "P", GATE_ERROR_HELP)
    max_shots: int | None = option(
        None, _REFINING, "N", "The total shots that --refine may spend. [default: depends on the decoder]"
    )


# A dataclass takes the fields of its last base first, and --help lists them in that order.
@dataclass(frozen=True, kw_only=True)
class CompileOptions(
    Listeners,
    Workers,
    RandomSearchOptions,
    DecoderOption,
    _Refining,
    _ReadingAndUpdating,
    _Placing,
    _Search,
    Cutoff,
    _CodeOrCircuit,
):
    """The options that `compile` and `nightly` share."""


@dataclass(frozen=True, kw_only=True)
class CompileRequest(CompileOptions, _CalibrationArgument):
    """The arguments of `compile`."""

    previous: PathLike | Frame | None = option(
        None,
        _UPDATING,
        "FRAME.json",
        "The deployed frame. It is kept unless a new frame is better by --min-gain. The file may be "
        "missing, or the same as -o.",
        doc="The deployed frame or its file. It is kept unless a new one is better by `min_gain`.",
        shell_type=Path | None,
    )
    gates: Gates | None = option(
        None,
        _SEARCH,
        "GATE,...|FILE.csv",
        "Use these gates instead of searching: one for each data qubit, named as in stim (I, H, H_XY, "
        "H_YZ, C_XYZ, C_ZYX). A CSV file that has a qubit column also places the code on those qubits.",
        shell_type=str | None,
    )
    output: PathLike | None = keyword(None, "A file to save the frame in.")


@dataclass(frozen=True)
class _NightlyOnly:
    calibration: PathLike | Calibration | None = keyword(
        None, "Tonight's calibration, in any form that `compile` takes. Leave it out with `rollback`."
    )
    _: KW_ONLY
    state: PathLike | None = option(
        None,
        _NIGHTS,
        "DIR",
        "The job's folder, which holds the deployed programs (in current/) and the history. Required.",
        shell_type=Path | None,
    )
    measurements: Any = option(
        None,
        _NIGHTS,
        "X.b8,Z.b8",
        "First learn the chip's noise from these results of the X-basis and Z-basis programs. Needs --night.",
        shell_type=str | None,
    )
    night: str | None = option(
        None, _NIGHTS, "ID", "The night whose programs produced --measurements, as in 2026-12-24-001."
    )
    rollback: bool = option(
        False,
        _NIGHTS,
        None,
        "Restore the programs that were deployed before the last change, and do nothing else.",
    )
    check_shots: int | None = option(
        None,
        _NIGHTS,
        "N",
        "The maximum shots in each basis for the harm check, the simulation that a change gets before it "
        "is published. [default: 200000, or fewer if decoding them would take over a minute]",
    )
    on_record: Callable[[Night], None] | None = keyword(
        None,
        "Called with the night's record. If the job is killed before this function returns, the next "
        "night repeats the news.",
    )


@dataclass(frozen=True, kw_only=True)
class NightlyRequest(CompileOptions, _NightlyOnly):
    """The arguments of `nightly`."""
