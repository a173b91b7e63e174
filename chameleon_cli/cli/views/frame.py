"""Printing a frame: its summary, and a grid of the chip's qubits with each data qubit's gate."""

from chameleon_cli.calibration.chip.picture import grid_positions
from chameleon_cli.cli.views.output import Output
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.summary import Line

_GATE_STYLES = dict(
    zip(GATES, ("bold", "bold cyan", "bold yellow", "bold green", "bold magenta", "bold blue"), strict=True)
)
# In characters and lines. A grid is never wrapped, so a larger one would not be readable on a screen.
_MAX_GRID_WIDTH = 110
_MAX_GRID_ROWS = 60

_Cells = dict[tuple[int, int], tuple[str, str]]
"""The text and the style of each qubit in the grid, by (row, column)."""


def show_frame(output: Output, frame: Frame) -> None:
    """Print a frame's summary, with the grid of qubits after its first paragraph."""
    if output.is_verbose:
        summary = frame.summary()
        headline_end = summary.index(Line()) + 1
        output.show(summary[:headline_end])
        _show_grid(output, frame)
        output.show(summary[headline_end:])


def _show_grid(output: Output, frame: Frame) -> None:
    """Print the gates on the chip's grid, or else at the code's own coordinates, if either fits."""
    names: dict[str, list[str]] = {}
    for qubit, name in zip(frame.placement.data, frame.gate_names, strict=True):
        names.setdefault(qubit, []).append(name)
    # A qubit that has several kinds of idle window shows the gate of each, as in H/I.
    gates = {
        qubit: ("/".join(gate_names), _GATE_STYLES[max(gate_names, key=GATES.index)])
        for qubit, gate_names in names.items()
    }
    device = frame.device
    positions = grid_positions(device) if device else frame.placement.positions
    if all(qubit in positions for qubit in gates):
        cells: _Cells = dict.fromkeys(positions.values(), (".", "dim"))
        cells |= {
            positions[qubit]: ("x", "red")
            for qubit in (device.excluded if device else ())
            if qubit in positions
        }
        cells |= {positions[qubit]: ("o", "dim") for qubit in frame.placement.ancillas if qubit in positions}
        cells |= {positions[qubit]: gate for qubit, gate in gates.items()}
        if _print_grid_if_it_fits(output, cells):
            marks = {text for text, _ in cells.values()}
            meanings = {"o": "ancilla", ".": "unused", "x": "excluded"}
            if legend := [f"{mark} {meaning}" for mark, meaning in meanings.items() if mark in marks]:
                output.line(f"Chip: {', '.join(legend)}", "dim")
            return
    points = frame.code.coordinates or frame.data_coordinates()
    # Number the distinct x and y values, so that the grid has no empty rows or columns.
    cols, rows = (
        {value: rank for rank, value in enumerate(sorted(set(axis)))} for axis in zip(*points, strict=True)
    )
    _print_grid_if_it_fits(
        output, {(rows[y], cols[x]): gates[q] for (x, y), q in zip(points, frame.placement.data, strict=True)}
    )


def _print_grid_if_it_fits(output: Output, cells: _Cells) -> bool:
    """Print the grid unless it is too wide or too tall, and return whether it was printed."""
    rows, cols = (range(min(axis), max(axis) + 1) for axis in zip(*cells, strict=True))
    width = max(2, *(len(text) for text, _ in cells.values())) + 1
    if len(cols) * width > _MAX_GRID_WIDTH or len(rows) > _MAX_GRID_ROWS:
        return False
    for row in rows:
        line = (cells.get((row, col), ("", "")) for col in cols)
        output.styled_line([("  ", ""), *((text.center(width), style) for text, style in line)])
    output.line()
    return True
