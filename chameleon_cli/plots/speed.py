"""The picture of the speed study: each measurement against its target, and how compiling scales."""

from collections.abc import Sequence
from typing import Any

from chameleon_cli.plots.canvas import PALETTE, Figure, log_scale


def draw_speed(figure: Figure, rows: Sequence[dict[str, Any]], scaling: Sequence[dict[str, float]]) -> None:
    """Draw a bar for each speed target, and beside them the growth of time and memory with the code.

    Args:
        figure: An empty figure, which is resized to suit the number of targets.
        rows: Each has a "quantity" and a "margin": the factor by which it beats its target, if it has one.
        scaling: Each has the "qubits", "seconds" and "peak MB" of one compile. The list may be empty.
    """
    targets = [row for row in rows if row["margin"] is not None]
    figure.set_size_inches(12, max(4, 1 + 0.24 * len(targets)))
    axes = figure.subplot_mosaic(
        [["targets", "seconds"], ["targets", "peak MB"]] if scaling else [["targets"]]
    )
    margins = [row["margin"] for row in targets]
    bars = axes["targets"].barh(
        [row["quantity"] for row in targets],
        [margin - 1 for margin in margins],
        left=1,
        color=[PALETTE[2 if margin >= 1 else 5] for margin in margins],
    )
    axes["targets"].bar_label(bars, [f"{margin:.2f}×" for margin in margins], padding=2, fontsize=7)
    axes["targets"].axvline(1, color="black", linewidth=0.8)
    axes["targets"].set(
        xlabel="times better than the target (below 1: missed)", ylim=(len(targets) + 0.01 - 0.5, -0.5)
    )
    log_scale(axes["targets"], "x")
    axes["targets"].use_sticky_edges = False
    axes["targets"].margins(x=0.15)  # room for the bars' labels
    for name in ("seconds", "peak MB") if scaling else ():
        axes[name].plot([row["qubits"] for row in scaling], [row[name] for row in scaling], "o-")
        axes[name].set(
            xlabel="data qubits of a surface code (--scorer paths)",
            ylabel=f"{name} to compile",
            ylim=(0, 1.15 * max(row[name] for row in scaling)),
        )
