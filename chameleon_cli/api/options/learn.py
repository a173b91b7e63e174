"""The options of `learn`."""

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
    """Where the bits are, and what they mean."""

    circuit: Circuits | None = option(
        None,
        RUNS,
        "X.stim,Z.stim",
        "The circuit of each run, X basis first.",
        doc="The circuit of each run, X basis first: files or `stim.Circuit`s.",
        shell_type=str | None,
    )
    measurements: Any = option(
        None,
        RUNS,
        "X.b8,Z.b8",
        "Each run's results: one of stim's formats, such as .b8; .npy, .npz, .csv; or a vendor's .json.",
        doc="Each run's results: files, arrays with a row for each shot, or Qiskit's, Cirq's or Braket's.",
        shell_type=str | None,
    )
    detections: Any = option(
        None,
        RUNS,
        "X.b8,Z.b8",
        "Or each run's detection events, with or without observables.",
        shell_type=str | None,
    )
    sweeps: Any = option(None, RUNS, "X.b8,Z.b8", "The sweep bits of --measurements.", shell_type=str | None)
    observables: Any = option(
        None, RUNS, "X.01,Z.01", "The observables' flips, for --detections.", shell_type=str | None
    )
    basis: str | None = option(None, RUNS, "x|z", "A frame was run in this basis alone.")
    qubits: Ids | None = option(
        None,
        RUNS,
        "ID,...|FILE",
        "The ids of a circuit's qubits, in order. [default: row_col from QUBIT_COORDS, or the index]",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class LearnOptions(Listeners, DecoderOption, Reading, RunOptions):
    """Everything but the folders or frames."""

    rounds: int | None = option(
        None, RUNS, "T", "The rounds that a frame was exported with. [default: as export]"
    )
    calibration: PathLike | Calibration | None = option(
        None,
        READING,
        "FILE",
        "The figures to start from, and the rest of the chip. [default: the frame's]",
        shell_type=str | None,
    )
    output: PathLike | None = keyword(None, "Write the learned calibration to this file.")
