"""The options of `learn`. `decode` shares those that describe the runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from chameleon_cli.api.options.declarations import keyword, option
from chameleon_cli.api.options.shared import READING, DecoderOption, Ids, Listeners, PathLike, Reading

if TYPE_CHECKING:
    from chameleon_cli.api.inputs.calibrations import Calibration
    from chameleon_cli.api.inputs.memories import Circuits

RUNS = "The runs"


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Where the results of the runs are, and which circuits produced them."""

    circuit: Circuits | None = option(
        None,
        RUNS,
        "X.stim,Z.stim",
        "Instead of a frame: the stim circuit of each run, X basis first.",
        doc="Instead of a frame: the circuit of each run, X basis first, as files or `stim.Circuit`s.",
        shell_type=str | None,
    )
    measurements: Any = option(
        None,
        RUNS,
        "X.b8,Z.b8",
        "The measurement results of each run, X basis first: in one of stim's formats such as .b8, as "
        ".npy, .npz or .csv, or as a vendor's .json.",
        doc="The measurement results of each run, X basis first: files, arrays with a row for each shot, "
        "or the result objects of Qiskit, Cirq or Braket.",
        shell_type=str | None,
    )
    detections: Any = option(
        None,
        RUNS,
        "X.b8,Z.b8",
        "Instead of --measurements: the detection events of each run, with or without the observables "
        "appended.",
        shell_type=str | None,
    )
    sweeps: Any = option(
        None,
        RUNS,
        "X.b8,Z.b8",
        "The sweep bits that go with --measurements, if the circuit uses any.",
        shell_type=str | None,
    )
    observables: Any = option(
        None, RUNS, "X.01,Z.01", "The observable flips that go with --detections.", shell_type=str | None
    )
    basis: str | None = option(None, RUNS, "x|z", "The one basis that a frame was run in. [default: both]")
    qubits: Ids | None = option(
        None,
        RUNS,
        "ID,...|FILE",
        "The chip's ids of the circuit's qubits, in order of index. [default: row_col from QUBIT_COORDS, "
        "or else the index]",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class LearnOptions(Listeners, DecoderOption, Reading, RunOptions):
    """The arguments of `learn`, except for `runs`, which `LearnRequest` adds."""

    rounds: int | None = option(
        None,
        RUNS,
        "N",
        "The length that a frame's programs were exported with. [default: the same as export's]",
    )
    calibration: PathLike | Calibration | None = option(
        None,
        READING,
        "FILE",
        "The calibration that the fit starts from. It also supplies the qubits that were not run. "
        "[default: the one stored in the frame]",
        shell_type=str | None,
    )
    output: PathLike | None = keyword(None, "Write the learned calibration to this file.")
