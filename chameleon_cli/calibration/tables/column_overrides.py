"""Applies --column by renaming a file's fields before they are read.

A field that the user names gets the standard header for its FIGURE, such as "T1 (us)", which the readers
recognise. Any other field that the readers would take for that FIGURE gets a meaningless name, and so does a
field that the user said to ignore.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from chameleon_cli.calibration.chip.column_flag import ERROR_FIGURES, MARK_FIGURES, TIME_FIGURES, Column
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.table import ID_COLUMN, Row, Table
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.text import digest

_LOCATING_FIGURES = {
    "id": ID_COLUMN,
    "t1": r"t ?1( ?[a-z].*)?",
    "t2": r"t ?2( ?[a-z].*)?",
    "row": "row",
    "col": "col|column",
    **{name: f"p ?{name[1]}( %)?" for name in ("px", "py", "pz")},
}
"""The FIGUREs whose fields locate the table in a file, each with the names that the readers accept.

These fields are renamed before the table is looked for. Other fields are renamed afterwards.
"""
_NUMBER_IN_CELL = r"(?:^|(?<=:))\s*[+-]?[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]{1,3})?(?=\s*(?:$|[;,]))"
"""Matches a number that fills a cell, or that follows the colon in a coupler's entry such as B:0.003."""


def figure_of(field: str) -> str | None:
    """Return the FIGURE that a field's name suggests, such as "readout-length", or None."""
    name = cell_text.header_words(field)
    if kind := field_names.error_kind(name):
        return kind.replace("_", "-")
    if kind := field_names.duration_kind(name):
        return f"{kind.replace('_', '-')}-length"
    return next(
        (figure for figure, pattern in _LOCATING_FIGURES.items() if re.fullmatch(pattern, name)), None
    )


def _standard_header(column: Column) -> str:
    """Return the standard header for a --column, with the flag's unit or else any in the field's name."""
    words = cell_text.header_words(column.name)
    if column.figure in TIME_FIGURES:
        unit = column.unit or next(filter(cell_text.is_unit, words.split()[::-1]), None)
        return TIME_FIGURES[column.figure] + (f" ({unit})" if unit else "")
    if column.figure not in ERROR_FIGURES:
        return {"id": "qubit"}.get(column.figure, column.figure)
    stated = "fidelity" if field_names.is_fidelity(words) else "pauli" if "pauli" in words else ""
    unit = column.unit or stated + ("%" if "%" in words else "")
    percent = " (%)" if "%" in unit else ""
    if column.figure in _LOCATING_FIGURES:  # px, py or pz
        return column.figure + percent
    kind = "fidelity" if "fidelity" in unit else "Pauli error" if "pauli" in unit else "error"
    return f"{column.figure} {kind}{percent}"


class Renaming:
    """Applies the --column flags while one file is read, and keeps track of which flags matched a field.

    Attributes:
        columns: The flags that the user gave, and then those recalled from a frame. Only the given ones must
            match a field.
        ignored: The original names of the fields that were given meaningless names.
    """

    def __init__(self, given: Iterable[str], recalled: Iterable[str] = ()) -> None:
        self._required = [Column.parse(text) for text in given]
        self.columns = [*self._required, *map(Column.parse, recalled)]
        self._found: set[Column] = set()
        self._originals: dict[str, str] = {}
        self.ignored: set[str] = set()

    def original(self, field: str) -> str:
        """Return the file's own name for a field that may have been renamed."""
        return self._originals.get(field, field)

    def column_for(self, field: str, figures: Iterable[str]) -> Column | None:
        """Return the flag that names `field` as one of `figures`, or None. That flag then counts as used."""
        found = next((each for each in self.columns if each.figure in figures and each.matches(field)), None)
        if found:
            self._found.add(found)
        return found

    def is_error_or_time(self, field: str) -> bool:
        """Return whether a --column names `field` as an error or a time."""
        return any(
            column.matches(field) and column.figure in (*ERROR_FIGURES, *TIME_FIGURES)
            for column in self.columns
        )

    def check_all_found(self, fields: Iterable[str], why_unusable: Callable[[str], str]) -> None:
        """Refuse any --column that the user gave and that had no effect.

        Args:
            fields: The names of all the file's fields.
            why_unusable: Given a field's name, returns why it cannot be read as its --column asks.
        """
        names = list(dict.fromkeys(map(self.original, fields)))
        for column in (each for each in self._required if each not in self._found):
            field = next(filter(column.matches, names), None)
            if field is None:
                raise ChameleonError(
                    f"--column names {quoted(column.name)}, but there is no such field; "
                    f"the fields are {listing((quoted(name, 300) for name in names), 12)}"
                )
            if any(other.matches(field) for other in self._found):
                raise ChameleonError(f"--column names {quoted(field)} twice; keep the one that is right")
            if column.figure != "ignore":
                raise ChameleonError(
                    f"--column cannot take {quoted(field)} as {column.figure}: {why_unusable(field)}"
                )

    def _renamed(self, fields: Iterable[str], figures: Iterable[str]) -> list[str]:
        """Return the new names of sibling fields, such as a record's keys, under the flags for `figures`."""
        fields = list(fields)
        named = {field: self.column_for(field, figures) for field in fields}
        taken = {column.figure for column in named.values() if column}
        renamed = {}
        for field, column in named.items():
            if column and column.figure != "ignore":
                renamed[field] = _standard_header(column)
            elif column or figure_of(field) in taken:
                renamed[field] = f"field {digest(field)[:8]}"
                self.ignored.add(field)
        self._originals |= {new: old for old, new in renamed.items()}
        return [renamed.get(field, field) for field in fields]

    def rename_header(self, cells: Iterable[str]) -> tuple[str, ...]:
        """Return a row that may be a table's header, with the fields that locate the table renamed."""
        return tuple(self._renamed(cells, _LOCATING_FIGURES) if self.columns else cells)

    def rename_document(self, value: Any) -> Any:
        """Return a copy of a JSON value, with the keys that locate the table renamed at every depth."""
        if not self.columns or not isinstance(value, dict | list):
            return value
        if isinstance(value, list):
            return [self.rename_document(item) for item in value]
        renamed = self._renamed(value, _LOCATING_FIGURES)
        return {key: self.rename_document(item) for key, item in zip(renamed, value.values(), strict=True)}

    def rename_table(self, table: Table) -> Table:
        """Return a table with its errors and lengths renamed, and with any scale such as 1e-3 applied."""
        if not self.columns:
            return table
        figures = {each.figure for each in self.columns} - {*MARK_FIGURES, *_LOCATING_FIGURES}
        headers = self._renamed(table.headers, figures)
        rows = [
            Row(place=row.place, cells=tuple(map(self._scaled, headers, row.cells))) for row in table.rows
        ]
        couplers = []
        for coupler in table.couplers:
            fields = dict(zip(self._renamed(coupler.fields, figures), coupler.fields.values(), strict=True))
            couplers.append(
                replace(coupler, fields={name: self._scaled(name, text) for name, text in fields.items()})
            )
        return replace(table, headers=tuple(headers), rows=tuple(rows), couplers=tuple(couplers))

    def _scaled(self, field: str, cell: str) -> str:
        """Return a cell with its numbers multiplied by the scale, such as 1e-3, of its --column."""
        column = self.column_for(self._originals[field], ERROR_FIGURES) if field in self._originals else None
        if not column or not (column.unit or "").startswith("1e"):
            return cell
        places = int((column.unit or "")[2:])
        return re.sub(
            _NUMBER_IN_CELL,
            lambda found: f"{cell_text.shift_point(float(found[0].replace(',', '.')), places):.15e}",
            cell,
        )
