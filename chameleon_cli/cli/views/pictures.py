"""The pictures of `inspect --plot`."""

from pathlib import Path

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.compiler.score.budget import ERROR_KINDS, Budget
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.table import Lut
from chameleon_cli.nights.record import History
from chameleon_cli.plots.canvas import save_figure
from chameleon_cli.plots.chips import bias_figure, budget_figure, frame_figure
from chameleon_cli.plots.results import history_figure, lut_figure
from chameleon_cli.support.qubits import coupler_name


def draw(inspected: Device | Lut | Frame | History, path: Path) -> None:
    """Save the picture of a chip, a lookup table, a frame or a nightly history at `path`."""
    if isinstance(inspected, Lut):
        save_figure(lut_figure(inspected), path)
    elif isinstance(inspected, History):
        save_figure(history_figure(inspected), path)
    else:
        save_figure(frame_figure(inspected) if isinstance(inspected, Frame) else bias_figure(inspected), path)


def draw_budget(frame: Frame, budget: Budget, path: Path) -> None:
    """Save the picture of an error budget: each qubit's, coupler's and kind of error's fraction of it."""
    qubits = dict.fromkeys(frame.placement.qubit_ids, 0.0)
    pairs = {
        coupler_name(*pair): pair for pair in circuits_of_frame(frame).physical_couplers(frame.placement)
    }
    couplers = {pairs[part.id]: part.share for part in budget.parts if part.kind == "two_qubit"}
    for part in (part for part in budget.parts if part.kind != "two_qubit"):
        qubits[part.id] += part.share
    kinds = {ERROR_KINDS[kind]: share for kind, share in budget.kinds.items()}
    save_figure(budget_figure(frame, qubits, couplers, kinds), path)
