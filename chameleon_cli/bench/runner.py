"""Running one study and writing its files.

Drawing a study's chart.
"""

import math
from typing import Any

import numpy as np

from chameleon_cli.bench.averages import grouped
from chameleon_cli.bench.study import Chart, Row, StudyResult
from chameleon_cli.plots.canvas import PALETTE, Figure, log_scale, new_figure

# isort: split
import contextlib
import platform
import re
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from matplotlib.ticker import PercentFormatter

from chameleon_cli import __version__
from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PAPER_EVENTS, PAPER_MAPS
from chameleon_cli.bench.study import Study
from chameleon_cli.plots.canvas import save_figure
from chameleon_cli.simulation.collection.pools import Pool
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.folders import usable_cores
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.text import to_csv, to_json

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


_LIBRARIES = ("numpy", "numba", "scipy", "stim", "pymatching", "chromobius", "ldpc", "sinter")


def versions() -> dict[str, str]:
    return {
        "chameleon": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES if find_spec(name)},
    }


def hardware() -> dict[str, Any]:
    """Of the machine that runs the command; a cluster's workers may differ."""
    processor = platform.processor()
    with contextlib.suppress(OSError):
        if model := re.search(r"model name\s*:\s*(.*)", Path("/proc/cpuinfo").read_text()):
            processor = model[1]
    return {
        "processor": processor,
        "architecture": platform.machine(),
        "cores": usable_cores(),
        "system": platform.system(),
    }


FORMAT = "chameleon-study"
VERSION = 1


def run_study(study: Study, scope: Scope, folder: Path, pool: Pool, progress: Progress) -> dict[str, Any]:
    """NAME.json is written last, so that it marks a finished study."""
    started = time.perf_counter()
    store = CountStore(folder / f"{study.name}.counts.csv")
    context = StudyContext(
        scope=scope,
        pool=pool,
        store=store,
        progress=lambda activity, done: progress(f"{study.name}: {activity}", done),
    )
    cells = study.cells(scope)
    results = context.measure(study.prepare(context, cells) if study.prepare else cells)
    found = study.analyse(context, results)
    rows = found.rows or [row for result in results for row in result.rows()] or found.summary
    _write_table(folder / f"{study.name}.csv", rows)
    _write_table(folder / f"{study.name}.summary.csv", found.summary)
    description = study.description + _what_ran(scope, rows)
    save_figure(result_figure(found, description), folder / f"{study.name}.png")
    document = {
        "format": FORMAT,
        "version": VERSION,
        "study": study.name,
        "description": description,
        "preset": scope.preset.name,
        "narrowed": {
            "codes": scope.only_codes,
            "fields": scope.only_fields,
            "seeds": scope.only_seeds,
            "scale": scope.scale,
        },
        "seeds": sorted({row["map"] for row in rows if "map" in row}),
        "departures": _departures(scope, results),
        "notes": list(found.notes),
        "cells": len(results),
        "unresolved_cells": sum(not result.is_resolved() for result in results),
        "shots": sum(
            counts.shots * len(counts.errors) for result in results for counts in result.counts.values()
        ),
        "percent_columns": found.in_percent,
        "summary": found.summary,
        "claims": [claim.to_row() for claim in found.claims],
        "versions": versions(),
        "hardware": hardware(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": time.perf_counter() - started,
    }
    write_atomically(folder / f"{study.name}.json", to_json(document) + "\n")
    return document


def _what_ran(scope: Scope, rows: Sequence[Row]) -> str:
    """For the title of a narrowed study."""
    codes, fields = (
        listing(dict.fromkeys(str(row[key]) for row in rows if row.get(key) in chosen), 4)
        for key, chosen in (("code", [code.name for code in scope.codes(())]), ("field", scope.only_fields))
    )
    return f" ({' on '.join(filter(None, (codes, fields)))})" if codes or fields else ""


def _write_table(path: Path, rows: Sequence[Row]) -> None:
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_atomically(path, to_csv(header, ([row.get(key) for key in header] for row in rows)))


def _departures(scope: Scope, results: Sequence[Measured]) -> list[str]:
    """Everything that was raised or lowered from the paper's protocol."""
    preset = scope.preset
    found = []
    if preset.stand_ins and not scope.only_codes:
        found.append(
            "Smaller codes may stand in: "
            + ", ".join(f"{small} for {large}" for large, small in preset.stand_ins.items())
            + "."
        )
    for name, group in grouped(results, lambda result: result.cell.code.name).items():
        changes = list(dict.fromkeys(text for result in group for text in result.cell.departures))
        maps = len({result.cell.seed for result in group})
        is_patches = "patch" in group[0].cell.labels
        if maps < PAPER_MAPS and not is_patches:
            changes.append(f"{counted(maps, 'map')} a field")
        fewest = min(min(counts.type_a) for result in group for counts in result.counts.values())
        if fewest < PAPER_EVENTS:
            most = max(result.cell.max_shots for result in group)
            changes.append(
                f"at most {most:,} shots a class, which leaves as few as {fewest} Type-A events, "
                f"not {PAPER_EVENTS}"
            )
        found += [f"{name}: {'; '.join(changes)}."] if changes else []
    if any("cdsc" in result.gates for result in results) and preset.name != "paper":
        found.append(f"CDSC judges each candidate on {preset.selection_share:.0%} of those shots.")
    return found
