"""Obeying --column: a field gets the usual name of its figure, and its rivals get names that mean nothing."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from chameleon_cli.calibration.chip.columns import ERRORS, MARKS, TIMES, Column
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.table import ID_COLUMN, Row, Table
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.text import digest

_RIVALS = {
    "id": ID_COLUMN,
    "t1": r"t ?1( ?[a-z].*)?",
    "t2": r"t ?2( ?[a-z].*)?",
    "row": "row",
    "col": "col|column",
    **{name: f"p ?{name[1]}( %)?" for name in ("px", "py", "pz")},
}
"""These figures show where the table is, so they are renamed before it is looked for."""
_FIGURE_IN_CELL = r"(?:^|(?<=:))\s*[+-]?[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]{1,3})?(?=\s*(?:$|[;,]))"


def figure_of(field: str) -> str | None:
    """The figure that a field's name speaks of."""
    name = cell_text.words(field)
    if kind := field_names.error_kind(name):
        return kind.replace("_", "-")
    if kind := field_names.duration_kind(name):
        return f"{kind.replace('_', '-')}-length"
    return next((figure for figure, pattern in _RIVALS.items() if re.fullmatch(pattern, name)), None)


def _usual_name(column: Column) -> str:
    """A unit that is not given is taken from the field's own name."""
    words = cell_text.words(column.name)
    if column.figure in TIMES:
        unit = column.unit or next(filter(cell_text.is_unit, words.split()[::-1]), None)
        return TIMES[column.figure] + (f" ({unit})" if unit else "")
    if column.figure not in ERRORS:
        return {"id": "qubit"}.get(column.figure, column.figure)
    stated = "fidelity" if field_names.is_fidelity(words) else "pauli" if "pauli" in words else ""
    unit = column.unit or stated + "%" * ("%" in words)
    kind = " fidelity" if "fidelity" in unit else " Pauli error" if "pauli" in unit else " error"
    return column.figure + kind * (column.figure not in _RIVALS) + " (%)" * ("%" in unit)


class Renaming:
    """The columns that a user named, while one file is read."""

    def __init__(self, given: Iterable[str], recalled: Iterable[str] = ()) -> None:
        self._required = [Column.parse(text) for text in given]
        self.columns = [*self._required, *map(Column.parse, recalled)]
        self._found: set[Column] = set()
        self._originals: dict[str, str] = {}
        self.ignored: set[str] = set()

    def original(self, field: str) -> str:
        return self._originals.get(field, field)

    def column_for(self, field: str, figures: Iterable[str]) -> Column | None:
        found = next((each for each in self.columns if each.figure in figures and each.names(field)), None)
        self._found.update([found] if found else [])
        return found

    def is_ignored(self, field: str) -> bool:
        """Return whether the user has said that a field means nothing."""
        return any(column.figure == "ignore" and column.names(field) for column in self.columns)

    def is_named(self, field: str) -> bool:
        return any(column.names(field) and column.figure in (*ERRORS, *TIMES) for column in self.columns)

    def check_all_found(self, fields: Iterable[str], why_unusable: Callable[[str], str]) -> None:
        """Refuse a --column that has served for nothing.

        Args:
            fields: The names of all the file's fields.
            why_unusable: Returns the reason why a field cannot serve as the figure that the user said.
        """
        names = list(dict.fromkeys(map(self.original, fields)))
        for column in (each for each in self._required if each not in self._found):
            field = next(filter(column.names, names), None)
            if field is None:
                raise ChameleonError(
                    f"--column names {quoted(column.name)}, but there is no such field; "
                    f"the fields are {listing((quoted(name, 300) for name in names), 12)}"
                )
            if any(other.names(field) for other in self._found):
                raise ChameleonError(f"--column names {quoted(field)} twice; keep the one that is right")
            if column.figure != "ignore":
                raise ChameleonError(
                    f"--column cannot take {quoted(field)} as {column.figure}: {why_unusable(field)}"
                )

    def _renamed(self, fields: Iterable[str], figures: Iterable[str]) -> list[str]:
        """Of fields that stand side by side."""
        fields = list(fields)
        named = {field: self.column_for(field, figures) for field in fields}
        taken = {column.figure for column in named.values() if column}
        renamed = {}
        for field, column in named.items():
            if column and column.figure != "ignore":
                renamed[field] = _usual_name(column)
            elif column or figure_of(field) in taken:
                renamed[field] = f"field {digest(field)[:8]}"
                self.ignored.add(field)
        self._originals |= {new: old for old, new in renamed.items()}
        return [renamed.get(field, field) for field in fields]

    def header(self, cells: Iterable[str]) -> tuple[str, ...]:
        """A row of a table that may be its header."""
        return tuple(self._renamed(cells, _RIVALS) if self.columns else cells)

    def document(self, value: Any) -> Any:
        if not self.columns or not isinstance(value, dict | list):
            return value
        if isinstance(value, list):
            return [self.document(item) for item in value]
        renamed = self._renamed(value, _RIVALS)
        return {key: self.document(item) for key, item in zip(renamed, value.values(), strict=True)}

    def table(self, table: Table) -> Table:
        if not self.columns:
            return table
        figures = {each.figure for each in self.columns} - {*MARKS, *_RIVALS}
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
        column = self.column_for(self._originals[field], ERRORS) if field in self._originals else None
        if not column or not (column.unit or "").startswith("1e"):
            return cell
        places = int((column.unit or "")[2:])
        return re.sub(
            _FIGURE_IN_CELL,
            lambda found: f"{cell_text.shift_point(float(found[0].replace(',', '.')), places):.15e}",
            cell,
        )
