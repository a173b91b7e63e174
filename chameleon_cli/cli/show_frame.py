"""A frame on the terminal."""

import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chameleon_cli.calibration.device import Device
from chameleon_cli.cli.figures import CLASS_NAMES, rate_with_interval, scientific
from chameleon_cli.cli.output import Output
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import listing
from chameleon_cli.support.text import finite_number

if TYPE_CHECKING:
    from chameleon_cli.compiler.nightly import Decision

_GATE_STYLES = dict(
    zip(GATES, ("bold", "bold cyan", "bold yellow", "bold green", "bold magenta", "bold blue"), strict=True)
)
_WIDEST, _TALLEST = 110, 60
_Cells = dict[tuple[int, int], tuple[str, str]]


def show_frame(output: Output, frame: Frame, device: Device | None = None, placements: int = 1) -> None:
    if not output.is_verbose:
        return
    chip = device.name if device else frame.inputs.get("calibration")
    source = (
        f"{chip} at a mean rate of {frame.options['resample']}" if frame.options.get("resample") else chip
    )
    among = f", the best of {placements} patches" if placements > 1 else ""
    output.line(f"{frame.code.name} {frame.code.parameters} on {source}{among}", "bold")
    output.line()
    _show_chip(output, frame, device)
    counts = Counter(frame.gate_names)
    output.line("Gates: " + ", ".join(f"{counts[gate]} {gate}" for gate in GATES if counts[gate]))
    output.line()
    _show_scores(output, frame)


def _show_chip(output: Output, frame: Frame, device: Device | None) -> None:
    """On the chip if that fits, else in the code's own picture, else not at all."""
    gates = [(name, _GATE_STYLES[name]) for name in frame.gate_names]
    positions = frame.placement.positions
    if frame.is_on_lattice:
        cells: _Cells = dict.fromkeys(positions.values(), (".", "dim"))
        cells |= {
            positions[qubit]: ("x", "red")
            for qubit in (device.excluded if device else ())
            if qubit in positions
        }
        cells |= {positions[qubit]: ("o", "dim") for qubit in frame.placement.ancillas if qubit in positions}
        cells |= {positions[qubit]: gate for qubit, gate in zip(frame.placement.data, gates, strict=True)}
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
    _draw(output, {(rows[y], cols[x]): gate for (x, y), gate in zip(points, gates, strict=True)})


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


def _show_scores(output: Output, frame: Frame) -> None:
    score = frame.score

    def log10(name: str) -> float:
        return -math.inf if score[f"log10_{name}"] is None else score[f"log10_{name}"]

    pairs = {CLASS_NAMES[kind]: (log10(f"undeformed_{kind}"), log10(kind)) for kind in CLASSES}
    before, after = zip(*pairs.values(), strict=True)
    if frame.objective == "worst":
        pairs["worst class"] = max(before), max(after)
    elif frame.objective == "total":
        pairs["total"] = _log_sum(*before), _log_sum(*after)
    output.table(
        ("score", "undeformed", "with frame", "change"),
        [(name, scientific(old), scientific(new), _change(old, new)) for name, (old, new) in pairs.items()],
    )
    output.line()
    output.line(_certificate(frame))
    if score.get("margin_kept_binary"):
        if (gap := finite_number(score.get("binary_gap"))) is not None and gap < 1e6:
            output.line(
                f"Among I/H frames it is {f'within {_percent(gap)} of the best' if gap else 'optimal'}."
            )
        output.line(
            "Only I and H are used: the other gates gain less than the margin of "
            f"{frame.options.get('margin')} (--margin 0 takes them)."
        )
    output.line("Scores are a surrogate for ranking frames, not logical error rates.")


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log10(1 + 10 ** -abs(a - b)) if a != b else a + math.log10(2)


def _change(old: float, new: float) -> str:
    if old == new:
        return "0%"
    return (
        f"{10 ** (new - old) - 1:+.1%}"
        if new - old < 1
        else f"x{scientific(new - old)}"
        if math.isfinite(new - old)
        else "from 0"
    )


def _percent(gap: float) -> str:
    """Rounded up, so that the claim stays true."""
    return f"{math.ceil(1000 * gap) / 10:g}%"


def _certificate(frame: Frame) -> str:
    score = frame.score
    goal = {"worst": "worst-class", "total": "total"}.get(frame.objective, f"class {frame.objective}")
    among = "I/H frames" if frame.options.get("space") == "binary" else "frames"
    if score["optimal"]:
        return f"The {goal} score is optimal: proved over all {among} on these qubits."
    if score["gap"] is None or score["gap"] > 1e6 or score["log10_lower_bound"] is None:
        return f"No useful lower bound on the {goal} score was found; --prove searches for one."
    return (
        f"The {goal} score is within {_percent(score['gap'])} of the best possible (lower bound "
        f"{scientific(score['log10_lower_bound'])})."
    )


def show_decision(output: Output, decision: "Decision", destination: Path) -> None:
    changes = listing((f"{change['id']} {change['from']}->{change['to']}" for change in decision.changes), 12)
    text = {
        "first": "First frame",
        "kept": "Kept the deployed frame",
        "updated": f"Changed {len(decision.changes)} gate(s) ({changes})",
        "moved": "Moved to a new placement",
    }[decision.action]
    if decision.changed and output.quiet:
        output.news(f"{destination}: {text}: {decision.reason}.")
    output.line(f"{text}: {decision.reason}.", "bold")


def show_random_search(output: Output, report: Mapping[str, Any]) -> None:
    output.line(
        f"Chosen from {report['candidates']} random frames on {report['selection_shots']:,} shots each. "
        "On fresh shots it fails at:"
    )
    for kind in CLASSES:
        output.line(f"  {CLASS_NAMES[kind]}: {rate_with_interval(report['measured'][kind])}")
