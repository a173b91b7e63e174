"""A table's date columns; and, where it lists a qubit on several dates, the latest row of each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache

from chameleon_cli.calibration.chip.dates import Dates, parse_time
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.table import Table, id_column
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, counted, quoted

_SURE_NAME = r"(.* )?(date|datetime|time ?stamp|datum|fecha)( .*)?"
_LIKELY_NAME = (
    r"(.* )?(last ?)?(update|(calibrat|updat|creat|modifi|measur|record|acquir)ed)( .*)?"
    r"|((cal|calibration|measurement|unix|posix|run|start|end) )?(time|day|when|taken|epoch|ts)( (utc|s|ms))?"
)
_WRITTEN_DATE = r"[0-9]{4}[-/][0-9]{1,2}[-/][0-9]{1,2}([T ].*)?"
_DATE_IN_TITLE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?(Z|[+-][0-9]{2}:[0-9]{2})?)?"
_TIME_OF_DAY = r"[0-9]{1,2}:[0-9]{2}(:[0-9.]+)? ?([AaPp][Mm])?"
_Moments = list[list[datetime]]
"""For each row, the dates in it."""


def dated(table: Table) -> tuple[Table, Callable[[Sequence[str]], Dates]]:
    """The table with one row a qubit, and a function from those rows' ids to their dates."""
    cells, fault = _date_cells(table)
    readings = _readings(cells)
    kept, *others = (_latest_rows(table, moments) for moments in readings)
    if others and others[0] != kept:
        raise ChameleonError(
            "each qubit's latest row depends on whether the day or the month comes first in its dates; "
            "write them with the year first"
        )
    if len(kept) < len(table.rows):
        if fault:
            raise ChameleonError(f"{fault}, so the latest rows cannot be told; write it as 2026-01-31")
        note = (
            f"the table is a history, so each qubit's latest row was used and "
            f"{counted(len(table.rows) - len(kept), 'earlier row')} left out"
        )
        table = replace(table, rows=tuple(table.rows[index] for index in kept), notes=(*table.notes, note))
    ends = [max((moment for row in moments for moment in row), default=None) for moments in readings]
    if ends[0] is None and (titled := re.search(_DATE_IN_TITLE, table.title)):
        ends = [parse_time(titled[0])]

    def dates_for(ids: Sequence[str]) -> Dates:
        oldest = {
            qubit: max(min(moments[row]) for moments in readings)
            for qubit, row in zip(ids, kept, strict=True)
            if readings[0][row]
        }
        other = ends[-1] if ends[-1] != ends[0] else None
        return Dates(latest=ends[0], other_reading=other, of_qubits=oldest, fault=fault)

    return table, dates_for


def _date_cells(table: Table) -> tuple[list[list[str]], str | None]:
    """Each row's readable dates, and what is wrong with the first unreadable one."""
    parse = cache(parse_time)
    fault = None
    found: list[list[str]] = [[] for _ in table.rows]
    clock = _clock_column(table)
    for column, name in enumerate(table.names):
        cells = (row.cells[column] for row in table.rows)
        first = next((cell for cell in cells if not cell_text.is_blank(cell)), None)
        if first is None or column == clock:
            continue
        is_likely = re.fullmatch(f"{_LIKELY_NAME}|{field_names.DATE}", name) and parse(first)
        if not (re.fullmatch(_SURE_NAME, name) or is_likely or re.fullmatch(_WRITTEN_DATE, first)):
            continue
        table.use(column, "date")
        for index, row in enumerate(table.rows):
            cell = row.cells[column]
            if cell_text.is_blank(cell):
                continue
            text = cell if clock is None or ":" in cell else f"{cell} {row.cells[clock]}".strip()
            if parse(text):
                found[index].append(text)
            elif fault is None:
                fault = f"{row.place}, column {quoted(table.headers[column])}: {quoted(cell)} is no date"
    return found, fault


def _clock_column(table: Table) -> int | None:
    """Some tables give the time of day apart from the date."""
    first = table.rows[0].cells if table.rows else ()
    return next(
        (i for i, cell in enumerate(first) if "time" in table.names[i] and re.fullmatch(_TIME_OF_DAY, cell)),
        None,
    )


def _readings(cells: list[list[str]]) -> list[_Moments]:
    """With the month first and with the day first, unless some date rules one out."""
    parse = cache(parse_time)
    texts = {text for row in cells for text in row}
    pairs = [match for text in texts if (match := re.match(r"([0-9]{1,2})[-/]([0-9]{1,2})[-/]", text))]
    orders = [
        day_first
        for day_first in (False, True)
        if all(int(pair[2 if day_first else 1]) <= 12 for pair in pairs)
    ]
    return [
        [[moment for text in row if (moment := parse(text, day_first))] for row in cells]
        for day_first in (orders if pairs and orders else [False])
    ]


def _latest_rows(table: Table, moments: _Moments) -> list[int]:
    """Rows with no date, or tied for the latest, all stay, so that a true duplicate is still refused."""
    column = id_column(table) if any(moments) else None
    if column is None:
        return list(range(len(table.rows)))
    ids = [cell_text.parse_id(row.cells[column]) for row in table.rows]
    latest = {
        qubit: end for end, qubit in sorted((max(row), q) for q, row in zip(ids, moments, strict=True) if row)
    }
    return [index for index, row in enumerate(moments) if not row or max(row) == latest[ids[index]]]
