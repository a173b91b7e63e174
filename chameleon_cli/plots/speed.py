"""Speed against its targets, and growth with the size of the code."""

from collections.abc import Sequence
from typing import Any

from chameleon_cli.plots.canvas import PALETTE, Figure, log_scale


def draw_speed(figure: Figure, rows: Sequence[dict[str, Any]], scaling: Sequence[dict[str, float]]) -> None:
    targets = [row for row in rows if row["margin"] is not None]
    figure.set_size_inches(12, max(4, 1 + 0.24 * len(targets)))
    axes = figure.subplot_mosaic(
        [["targets", "seconds"], ["targets", "peak MB"]] if scaling else [["targets"]]
    )
    margins = [row["margin"] for row in targets]
    axes["targets"].barh(
        [row["quantity"] for row in targets],
        [margin - 1 for margin in margins],
        left=1,
        color=[PALETTE[2 if margin >= 1 else 5] for margin in margins],
    )
    axes["targets"].axvline(1, color="black", linewidth=0.8)
    axes["targets"].set(xlabel="times better than the target", ylim=(len(targets) + 0.01 - 0.5, -0.5))
    log_scale(axes["targets"], "x")
    for name in ("seconds", "peak MB") if scaling else ():
        axes[name].plot([row["qubits"] for row in scaling], [row[name] for row in scaling], "o-")
        axes[name].set(
            xlabel="data qubits (surface code, path sum)",
            ylabel=name,
            ylim=(0, 1.15 * max(row[name] for row in scaling)),
        )
