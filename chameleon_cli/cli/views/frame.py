"""A frame on the terminal."""

from chameleon_cli.calibration.chip.picture import grid_positions
from chameleon_cli.cli.views.output import Output
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.summary import Line

_GATE_STYLES = dict(
    zip(GATES, ("bold", "bold cyan", "bold yellow", "bold green", "bold magenta", "bold blue"), strict=True)
)
_WIDEST = 110
_TALLEST = 60
_Cells = dict[tuple[int, int], tuple[str, str]]


def show_frame(output: Output, frame: Frame) -> None:
    if output.is_verbose:
        summary = frame.summary()
        lead = summary.index(Line()) + 1
        output.show(summary[:lead])
        _show_chip(output, frame)
        output.show(summary[lead:])


def _show_chip(output: Output, frame: Frame) -> None:
    """On the chip if that fits, else in the code's own picture, else not at all."""
    names: dict[str, list[str]] = {}
    for qubit, name in zip(frame.placement.data, frame.gate_names, strict=True):
        names.setdefault(qubit, []).append(name)
    # A qubit that has several kinds of wait shows its gate in each.
    gates = {qubit: ("/".join(own), _GATE_STYLES[max(own, key=GATES.index)]) for qubit, own in names.items()}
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
        if _draw(output, cells):
            marks = {text for text, _ in cells.values()}
            if key := [
                f"{mark} {meaning}"
                for mark, meaning in (("o", "ancilla"), (".", "unused"), ("x", "excluded"))
                if mark in marks
            ]:
                output.line(f"Chip: {', '.join(key)}", "dim")
            return
    points = frame.code.coordinates or frame.data_coordinates()
    cols, rows = (
        {value: rank for rank, value in enumerate(sorted(set(axis)))} for axis in zip(*points, strict=True)
    )
    _draw(
        output, {(rows[y], cols[x]): gates[q] for (x, y), q in zip(points, frame.placement.data, strict=True)}
    )


def _draw(output: Output, cells: _Cells) -> bool:
    rows, cols = (range(min(axis), max(axis) + 1) for axis in zip(*cells, strict=True))
    width = max(2, *(len(text) for text, _ in cells.values())) + 1
    if len(cols) * width > _WIDEST or len(rows) > _TALLEST:
        return False
    for row in rows:
        line = (cells.get((row, col), ("", "")) for col in cols)
        output.styled_line([("  ", ""), *((text.center(width), style) for text, style in line)])
    output.line()
    return True
