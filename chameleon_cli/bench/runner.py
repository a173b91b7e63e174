"""Running one study (`run_study`), and writing its tables, its picture and its JSON document."""

import contextlib
import platform
import re
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from chameleon_cli import __version__
from chameleon_cli.bench.averages import grouped
from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.charts import result_figure
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PAPER_EVENTS, PAPER_MAPS
from chameleon_cli.bench.study import Row, Study
from chameleon_cli.plots.canvas import save_figure
from chameleon_cli.simulation.collection.pools import Pool
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.folders import usable_cores
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.text import to_csv, to_json

FORMAT = "chameleon-study"
VERSION = 1
_LIBRARIES = ("numpy", "numba", "scipy", "stim", "pymatching", "chromobius", "ldpc", "sinter")


def versions() -> dict[str, str]:
    """Return the versions of Chameleon, Python and the installed libraries that can affect a result."""
    return {
        "chameleon": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES if find_spec(name)},
    }


def hardware() -> dict[str, Any]:
    """Return a description of the computer that runs the command. A cluster's workers may differ from it."""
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


def run_study(study: Study, scope: Scope, folder: Path, pool: Pool, progress: Progress) -> dict[str, Any]:
    """Run a study, write its files in `folder`, and return its JSON document.

    Sampling resumes from NAME.counts.csv. NAME.json is written last, so that it marks a finished study.
    """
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
    description = study.description + _title_suffix(scope, rows)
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
        "departures": [*_stand_ins(study, scope, rows), *_departures(scope, results)],
        "notes": list(found.notes),
        "cells": len(results),
        "unresolved_cells": sum(not result.is_resolved() for result in results),
        "shots": sum(
            counts.shots * len(counts.errors) for result in results for counts in result.counts.values()
        ),
        "percent_columns": found.columns_in_percent,
        "summary": found.summary,
        "claims": [claim.to_row() for claim in found.claims],
        "versions": versions(),
        "hardware": hardware(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": time.perf_counter() - started,
    }
    write_atomically(folder / f"{study.name}.json", to_json(document) + "\n")
    return document


def _title_suffix(scope: Scope, rows: Sequence[Row]) -> str:
    """Return the user's codes and fields that the study ran, as in " (surface:3 on willow)", or else ""."""
    codes, fields = (
        listing(dict.fromkeys(str(row[key]) for row in rows if row.get(key) in chosen), 4)
        for key, chosen in (("code", [code.name for code in scope.codes(())]), ("field", scope.only_fields))
    )
    return f" ({' on '.join(filter(None, (codes, fields)))})" if codes or fields else ""


def _write_table(path: Path, rows: Sequence[Row]) -> None:
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_atomically(path, to_csv(header, ([row.get(key) for key in header] for row in rows)))


def _stand_ins(study: Study, scope: Scope, rows: Sequence[Row]) -> list[str]:
    """Return a sentence on the study's codes that the preset uses in place of larger ones, if any."""
    if scope.only_codes or study.has_own_chips:
        return []
    codes = {row.get("code") for row in rows}
    pairs = [f"{small} for {large}" for large, small in scope.preset.stand_ins.items() if small in codes]
    return [f"Smaller codes may stand in: {', '.join(pairs)}."] if pairs else []


def _departures(scope: Scope, results: Sequence[Measured]) -> list[str]:
    """Return a sentence for each code whose cells had another p, or a smaller budget, than the paper's."""
    preset = scope.preset
    found = []
    for name, group in grouped(results, lambda result: result.cell.code.name).items():
        changes = list(dict.fromkeys(text for result in group for text in result.cell.departures))
        maps = len({result.cell.seed for result in group})
        is_patches = "patch" in group[0].cell.labels
        if maps < PAPER_MAPS and not is_patches:
            changes.append(f"{counted(maps, 'map')} per field")
        min_events = min(min(counts.type_a) for result in group for counts in result.counts.values())
        if min_events < PAPER_EVENTS:
            max_shots = max(result.cell.max_shots for result in group)
            changes.append(
                f"at most {max_shots:,} shots per class, so the smallest count of Type-A failures is "
                f"{min_events}, where the paper's main table has {PAPER_EVENTS}"
            )
        found += [f"{name}: {'; '.join(changes)}."] if changes else []
    if any("cdsc" in result.gates for result in results) and preset.name != "paper":
        found.append(f"CDSC tries each candidate on at most {preset.selection_fraction:.0%} of the shots.")
    return found
