"""Drawing a study's chart."""

import math
from typing import Any

import numpy as np

from chameleon_cli.bench.averages import grouped
from chameleon_cli.bench.study import Chart, Row, StudyResult
from chameleon_cli.plots.canvas import PALETTE, Figure, log_scale, new_figure

# isort: split
from matplotlib.ticker import PercentFormatter

_MARKERS = "osD^vP<>X"


def result_figure(found: StudyResult, title: str) -> Figure:
    figure = new_figure(8, 4)
    if isinstance(found.chart, Chart):
        _draw(figure, found.chart, found.drawn or found.summary)
    else:
        found.chart(figure)
    figure.suptitle(title)
    return figure


def _draw(figure: Figure, chart: Chart, rows: list[Row]) -> None:
    rows = [row for row in rows if chart.x in row]
    panels = grouped(rows, lambda row: row.get(chart.panel or "", "")) or {"": []}
    across = len(panels) if len(panels) <= 3 else 2 if len(panels) in (4, 6) else 4
    down = math.ceil(len(panels) / across)
    figure.set_size_inches({1: 7.5, 2: 10.5}.get(across, 13), 1.2 + (3.2 if len(panels) <= 4 else 2.5) * down)
    grid = figure.subplots(down, across, squeeze=False).ravel()
    series = list(dict.fromkeys(row.get(chart.series or "", "") for row in rows))
    curves = [(name, y) for name in series for y in chart.y]
    legend = {}
    for axes, (title, members) in zip(grid, panels.items(), strict=False):
        categories = list(dict.fromkeys(row[chart.x] for row in members))
        for index, (name, y) in enumerate(curves):
            points = [
                row for row in members if row.get(chart.series or "", "") == name and row.get(y) is not None
            ]
            if not points:
                continue
            xs = [row[chart.x] for row in points]
            if chart.kind == "points":
                is_shared = len({(row[chart.x], row.get(chart.series or "")) for row in members}) * len(
                    chart.y
                ) > len(categories)
                xs = [
                    categories.index(x) + is_shared * (index - (len(curves) - 1) / 2) * 0.55 / len(curves)
                    for x in xs
                ]
            parts = (name if len(series) > 1 or len(curves) == 1 else "", y if len(chart.y) > 1 else "")
            label = ", ".join(str(part) for part in parts if part)
            legend[label] = _curve(axes, chart, xs, points, y, index)
        drawn = {row[chart.x] for row in members if any(row.get(y) is not None for y in chart.y)}
        _finish(axes, chart, title, categories, drawn)
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    figure.supylabel(chart.label, fontsize=9)
    if any(legend):
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=min(len(legend), 5))


def _curve(axes: Any, chart: Chart, xs: list[Any], points: list[Row], y: str, index: int) -> Any:
    values, lows, highs = (
        np.array([row.get(f"{y}{end}", row[y]) for row in points], float) for end in ("", " low", " high")
    )
    return axes.errorbar(
        xs,
        values,
        yerr=np.abs([values - lows, highs - values]) if f"{y} low" in points[0] else None,
        marker=_MARKERS[index % len(_MARKERS)],
        markersize=3.5 if chart.kind == "scatter" else 5,
        linestyle="-" if chart.kind == "lines" else "",
        color=PALETTE[index % len(PALETTE)],
        elinewidth=1,
        capsize=2,
    )


def _finish(axes: Any, chart: Chart, title: str, categories: list[Any], drawn: set[Any]) -> None:
    axes.set_title(title, fontsize=10)
    axes.grid(axis="y", color="#EEEEEE")
    if not drawn:
        axes.text(0.5, 0.5, "not resolved at this budget", transform=axes.transAxes, ha="center")
        axes.set(xticks=[], yticks=[])
        return
    for which in chart.log:
        log_scale(axes, which)
    if chart.kind == "points":
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(categories) > 6 else {}
        axes.set_xticks(range(len(categories)), categories, **slant)
        axes.set_xlim(-0.5, len(categories) - 0.5)
        upright = {"rotation": 90, "ha": "center", "va": "center", "transform": axes.get_xaxis_transform()}
        for place, category in enumerate(categories):
            if category not in drawn:
                axes.text(place, 0.5, "not resolved", color="gray", **upright)
    else:
        axes.set_xlabel(chart.x)
    if chart.kind == "scatter":
        axes.ticklabel_format(scilimits=(-2, 4))
    if chart.percent:
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    if chart.level is not None:
        axes.axhline(chart.level, color="black", linewidth=0.8)
