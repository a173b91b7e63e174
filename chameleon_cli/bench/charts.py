"""Drawing a study's `Chart` as a matplotlib figure."""

import math
from typing import Any

import numpy as np

from chameleon_cli.bench.averages import grouped
from chameleon_cli.bench.study import Chart, Row, StudyResult
from chameleon_cli.plots.canvas import (
    PALETTE,
    Figure,
    log_percent_scale,
    log_scale,
    new_figure,
    percent_scale,
)

_MARKERS = "osD^vP<>X"
_LINE_STYLES = ("-", "--", "-.", ":")
_MAX_UPRIGHT_CATEGORIES = 6
"""With more categories than this, their labels are slanted so that they do not overlap."""
_CATEGORY_WIDTH = 0.55
"""The fraction of a category's width over which its points are spread."""
_MIN_PERCENT_SPAN = 1e-3
"""An axis in percent spans at least this much, so that rounding errors do not look like differences."""
_MAX_AXIS_OVER_SPAN = 10
"""Error bars are cut off if they would stretch an axis beyond this multiple of the span of the values."""
_CHARACTERS_PER_INCH = 14
"""Roughly, in the legend's font."""


def result_figure(found: StudyResult, title: str) -> Figure:
    """Return the picture of a study's result."""
    figure = new_figure(8, 4)
    if isinstance(found.chart, Chart):
        _draw_chart(figure, found.chart, found.chart_rows or found.summary)
    else:
        found.chart(figure)
    figure.suptitle(title, wrap=True)
    return figure


def _draw_chart(figure: Figure, chart: Chart, rows: list[Row]) -> None:
    """Draw a chart's panels in a grid, with one legend and one label for their vertical axes."""
    rows = [row for row in rows if chart.x in row]
    panels = grouped(rows, lambda row: row.get(chart.panel or "", "")) or {"": []}
    across = len(panels) if len(panels) <= 3 else 2 if len(panels) in (4, 6) else 4
    down = math.ceil(len(panels) / across)
    width = {1: 7.5, 2: 10.5}.get(across, 13)
    figure.set_size_inches(width, 1.4 + (3.2 if len(panels) <= 4 else 2.5) * down)
    grid = figure.subplots(down, across, squeeze=False, sharey=chart.same_scale).ravel()
    series = list(dict.fromkeys(row.get(chart.series or "", "") for row in rows))
    legend: dict[str, Any] = {}
    for axes, (title, members) in zip(grid, panels.items(), strict=False):
        legend |= _draw_curves(axes, chart, members, series)
        axes.set_title(_panel_title(chart, title, members), fontsize=10)
        if _resolved_rows(chart, members):
            _format_x_axis(axes, chart, members)
        else:
            centred = {"transform": axes.transAxes, "ha": "center", "backgroundcolor": "white"}
            axes.text(0.5, 0.5, "not resolved: too few failures", **centred)
            axes.set_xticks([])
        if on_this_scale := _resolved_rows(chart, rows if chart.same_scale else members):
            _format_y_axis(axes, chart, on_this_scale)
        else:
            axes.set_yticks([])
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    figure.supylabel(chart.label, fontsize=9)
    if any(legend):
        # Besides its text, an entry takes about ten characters for its marker and its margins.
        max_columns = max(1, int(_CHARACTERS_PER_INCH * width / (max(map(len, legend)) + 10)))
        legend_columns = math.ceil(len(legend) / math.ceil(len(legend) / max_columns))
        figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=legend_columns)


def _resolved_rows(chart: Chart, rows: list[Row]) -> list[Row]:
    """Return the rows that have a value to plot."""
    return [row for row in rows if any(row.get(y) is not None for y in chart.y)]


def _panel_title(chart: Chart, title: str, rows: list[Row]) -> str:
    """Return a panel's title. If only some of its rows can be plotted, the title counts the others."""
    missing = len(rows) - len(_resolved_rows(chart, rows))
    return f"{title} ({missing} of {len(rows)} not resolved)".strip() if 0 < missing < len(rows) else title


def _x_values(chart: Chart, rows: list[Row]) -> list[Any]:
    return list(dict.fromkeys(row[chart.x] for row in rows))


def _draw_curves(axes: Any, chart: Chart, rows: list[Row], series: list[Any]) -> dict[str, Any]:
    """Draw a curve for each series and each column of `chart.y`, and return the curves by their labels.

    `series` lists those of all the panels, so that a curve has the same style in each.
    """
    categories = _x_values(chart, rows)
    curves = [(name, y) for name in series for y in chart.y]
    point_count = len({(row[chart.x], row.get(chart.series or "")) for row in rows}) * len(chart.y)
    spacing = _CATEGORY_WIDTH / len(curves) if point_count > len(categories) else 0.0
    handles = {}
    for index, (name, y) in enumerate(curves):
        points = [row for row in rows if row.get(chart.series or "", "") == name and row.get(y) is not None]
        if not points:
            continue
        xs = [row[chart.x] for row in points]
        if chart.kind == "points":
            xs = [categories.index(x) + spacing * (index - (len(curves) - 1) / 2) for x in xs]
        parts = (
            name if len(series) > 1 or len(curves) == 1 else "",
            chart.legend.get(y, y) if len(chart.y) > 1 else "",
        )
        handles[", ".join(str(part) for part in parts if part)] = _draw_curve(
            axes, chart, xs, points, y, index
        )
    return handles


def _intervals(rows: list[Row], y: str) -> np.ndarray:
    """Return a column's values, low ends and high ends, of shape (3, the rows that have a value)."""
    rows = [row for row in rows if row.get(y) is not None]
    return np.array([[row.get(f"{y}{end}", row[y]) for row in rows] for end in ("", " low", " high")], float)


def _draw_curve(axes: Any, chart: Chart, xs: list[Any], points: list[Row], y: str, index: int) -> Any:
    """Draw one column of some rows in the style numbered `index`, and return its handle for the legend."""
    values, lows, highs = _intervals(points, y)
    is_line = chart.kind == "lines"
    return axes.errorbar(
        xs,
        values,
        yerr=np.abs([values - lows, highs - values]) if f"{y} low" in points[0] else None,
        marker=_MARKERS[index % len(_MARKERS)],
        markersize=4 if chart.kind == "scatter" else 5,
        # Later lines are broken and their markers hollow, so that they do not hide a line with equal values.
        fillstyle="none" if is_line and index else "full",
        linestyle=_LINE_STYLES[index % len(_LINE_STYLES)] if is_line else "",
        color=PALETTE[index % len(PALETTE)],
        elinewidth=1,
        capsize=2,
    )


def _format_x_axis(axes: Any, chart: Chart, rows: list[Row]) -> None:
    """Label a panel's horizontal axis, and mark any category that has no value."""
    resolved = _x_values(chart, _resolved_rows(chart, rows))
    if chart.kind == "points":
        categories = _x_values(chart, rows)
        is_crowded = len(categories) > _MAX_UPRIGHT_CATEGORIES
        axes.set_xticks(range(len(categories)), categories)
        for label in axes.get_xticklabels() if is_crowded else ():
            label.set(rotation=30, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(categories) - 0.5)
        upright = {"rotation": 90, "ha": "center", "va": "center", "transform": axes.get_xaxis_transform()}
        for position, category in enumerate(categories):
            if position:
                axes.axvline(position - 0.5, color="#EEEEEE", linewidth=0.8, zorder=0)
            if category not in resolved:
                axes.text(position, 0.5, "not resolved", color="gray", backgroundcolor="white", **upright)
        return
    axes.set_xlabel(chart.x_label or chart.x)
    if "x" in chart.log:
        log_scale(axes, "x")
    if chart.kind == "lines":
        axes.set_xticks(resolved, [f"{value:,g}" for value in resolved])
        axes.set_xticks([], minor=True)
    elif chart.diagonal:
        axes.axline((0, 0), slope=1, color="gray", linestyle="--", linewidth=0.8)
        if chart.percent:
            percent_scale(axes, "x")
    elif "x" not in chart.log:
        axes.locator_params("x", nbins=4)
        axes.xaxis.set_major_formatter("{x:g}")


def _format_y_axis(axes: Any, chart: Chart, rows: list[Row]) -> None:
    """Set the scale, the ticks and the limits of a panel's vertical axis, to suit these rows."""
    axes.grid(axis="y", color="#EEEEEE")
    if chart.level is not None:
        axes.axhline(chart.level, color="black", linewidth=0.8)
    if "y" in chart.log:
        (log_percent_scale if chart.percent else log_scale)(axes, "y")
        return
    if chart.percent:
        percent_scale(axes, "y")
    else:
        axes.yaxis.set_major_formatter("{x:g}")  # a common factor above the axis would run into the title
    if all(isinstance(row.get(y), int | None) for row in rows for y in chart.y):
        axes.locator_params("y", integer=True)
    if limits := _y_limits(chart, rows):
        axes.set_ylim(limits)


def _y_limits(chart: Chart, rows: list[Row]) -> tuple[float, float] | None:
    """Return limits that show every value, or None if all the values are equal and have no intervals.

    A mean over two maps can have an interval hundreds of times its value, which would flatten all the other
    points. In that case the error bars are cut off, at twice the values' own span beyond the values.
    """
    values, lows, highs = np.hstack([_intervals(rows, y) for y in chart.y])
    shown = np.append(values, [] if chart.level is None else [chart.level])
    span = max(np.ptp(shown), (highs - lows).min())
    bottom, top = min(lows.min(), shown.min()), max(highs.max(), shown.max())
    if top - bottom > _MAX_AXIS_OVER_SPAN * span:
        bottom, top = max(bottom, shown.min() - 2 * span), min(top, shown.max() + 2 * span)
    if chart.percent:
        top = max(top, bottom + _MIN_PERCENT_SPAN)
    margin = 0.05 * (top - bottom)
    return (bottom - margin, top + margin) if 0 < margin < math.inf else None
