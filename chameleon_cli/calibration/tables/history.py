"""Reads a table's dates. If the table lists a qubit on several dates, only its latest row is kept.

A date such as 01/02/2026 has two *interpretations*, month first and day first. Both are followed through, and
the table is refused only if they disagree about which rows are the latest.
"""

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
"""A column with such a name holds dates, so a cell that cannot be parsed is reported."""
_LIKELY_NAME = (
    r"(.* )?(last ?)?(update|(calibrat|updat|creat|modifi|measur|record|acquir)ed)( .*)?"
    r"|((cal|calibration|measurement|unix|posix|run|start|end) )?(time|day|when|taken|epoch|ts)( (utc|s|ms))?"
)
"""A column with such a name holds dates only if its first value parses as one."""
_WRITTEN_DATE = r"[0-9]{4}[-/][0-9]{1,2}[-/][0-9]{1,2}([T ].*)?"
_DATE_IN_TITLE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?(Z|[+-][0-9]{2}:[0-9]{2})?)?"
_TIME_OF_DAY = r"[0-9]{1,2}:[0-9]{2}(:[0-9.]+)? ?([AaPp][Mm])?"
_Moments = list[list[datetime]]
"""For each row of a table, the dates in its cells."""


def extract_dates(table: Table) -> tuple[Table, Callable[[Sequence[str]], Dates]]:
    """Return the table with only each qubit's latest row, and a function that gives the table's `Dates`.

    The function takes the id of each remaining row, since ids are known only after a reader has run.
    """
    cells, unreadable = _date_cells(table)
    interpretations = _interpretations(cells)
    kept, *others = (_latest_rows(table, moments) for moments in interpretations)
    if others and others[0] != kept:
        raise ChameleonError(
            "each qubit's latest row depends on whether the day or the month comes first in its dates; "
            "write them with the year first"
        )
    if len(kept) < len(table.rows):
        if unreadable:
            raise ChameleonError(
                f"{unreadable}, so each qubit's latest row is unknown; write it as 2026-01-31"
            )
        note = (
            f"the table is a history, so each qubit's latest row was used and "
            f"{counted(len(table.rows) - len(kept), 'earlier row')} left out"
        )
        table = replace(table, rows=tuple(table.rows[index] for index in kept), notes=(*table.notes, note))
    latest_dates = [
        max((moment for row in moments for moment in row), default=None) for moments in interpretations
    ]
    if latest_dates[0] is None and (titled := re.search(_DATE_IN_TITLE, table.title)):
        latest_dates = [parse_time(titled[0])]

    def dates_for(ids: Sequence[str]) -> Dates:
        oldest = {
            qubit: max(min(moments[row]) for moments in interpretations)
            for qubit, row in zip(ids, kept, strict=True)
            if interpretations[0][row]
        }
        other = latest_dates[-1] if latest_dates[-1] != latest_dates[0] else None
        return Dates(latest=latest_dates[0], if_day_first=other, of_qubits=oldest, unreadable=unreadable)

    return table, dates_for


def _date_cells(table: Table) -> tuple[list[list[str]], str | None]:
    """Return the text of each row's readable dates, and a message about the first unreadable date, if any."""
    parse = cache(parse_time)
    unreadable = None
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
        table.record_use(column, "date")
        for index, row in enumerate(table.rows):
            cell = row.cells[column]
            if cell_text.is_blank(cell):
                continue
            text = cell if clock is None or ":" in cell else f"{cell} {row.cells[clock]}".strip()
            if parse(text):
                found[index].append(text)
            elif unreadable is None:
                unreadable = (
                    f"{row.place}, column {quoted(table.headers[column])}: {quoted(cell)} is not a date"
                )
    return found, unreadable


def _clock_column(table: Table) -> int | None:
    """Return the column that gives the time of day apart from the date, or None."""
    first = table.rows[0].cells if table.rows else ()
    return next(
        (i for i, cell in enumerate(first) if "time" in table.names[i] and re.fullmatch(_TIME_OF_DAY, cell)),
        None,
    )


def _interpretations(cells: list[list[str]]) -> list[_Moments]:
    """Return the rows' dates under each possible interpretation: month first, and then day first.

    There is only one interpretation if no date is ambiguous, or if a number above 12 rules the other out.
    """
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
    """Return the indices of the rows to keep: each qubit's latest.

    Undated rows and rows that tie for the latest are all kept, so that a true duplicate is still refused.
    """
    column = id_column(table) if any(moments) else None
    if column is None:
        return list(range(len(table.rows)))
    ids = [cell_text.parse_id(row.cells[column]) for row in table.rows]
    oldest_first = sorted((max(row), qubit) for qubit, row in zip(ids, moments, strict=True) if row)
    latest = {qubit: moment for moment, qubit in oldest_first}
    return [index for index, row in enumerate(moments) if not row or max(row) == latest[ids[index]]]
