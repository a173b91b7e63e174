"""Finding the table in a CSV, a workbook or JSON records, however it was saved."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any, TypeVar

from chameleon_cli.calibration.chip.columns import Question, UnclearError, column_flag
from chameleon_cli.support import cell_text as spelling
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, listing, located, quoted
from chameleon_cli.support.files import open_zip

Value = TypeVar("Value")
ID_COLUMN = r"(physical )?(qubit|q)s?( ?(id|index|name|label|number|no))?|id|name|label|index"
_DATA_COLUMN = re.compile(r"p ?[xyz]( %)?|t ?[12]( ?[a-z].*)?")
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|std|stdev|minimum|maximum):?", re.IGNORECASE
)
_TITLE_ROWS = 60
UNIT_KEY = r"(times? )?units?|units? (of )?times?"
_UNIT_IN_TITLE = r"\b(?:units?(?: of time)?(?: are| is)?|times(?: are)?(?: given)? in) ([a-z]+)"

Rename = Callable[[tuple[str, ...]], tuple[str, ...]]
"""Gives the fields that a user has named their usual headers."""


@dataclass(frozen=True, kw_only=True)
class Row:
    """One qubit's cells, and its `place` in the file as messages word it."""

    place: str
    cells: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Coupler:
    """Two qubits' ids, and the text of each of their coupler's fields."""

    a: str
    b: str
    fields: dict[str, str] = field(hash=False)


@dataclass(frozen=True, kw_only=True)
class Table:
    """A row for each qubit.

    Attributes:
        couplers: Those that a JSON document lists apart from its qubits.
        coupler_names: Maps the document's own name for a coupler to its name as a-b.
        title: The text above the header, or a document's general statement of units.
        strays: The names of a JSON document's values that belong to no qubit and no coupler.
        ownerless: Those of the strays that belong to couplers whose qubits the document does not give.
        uses: What each field has served for.
    """

    headers: tuple[str, ...]
    rows: tuple[Row, ...]
    usual_mark: str | None = None
    notes: tuple[str, ...] = ()
    couplers: tuple[Coupler, ...] = ()
    coupler_names: dict[str, str] = field(default_factory=dict, compare=False)
    ownerless: tuple[str, ...] = ()
    title: str = field(default="", compare=False)
    strays: tuple[str, ...] = ()
    uses: dict[str, str] = field(default_factory=dict, compare=False)

    def use(self, column: int | None, purpose: str) -> None:
        """Note what a column served for, so that `inspect` can say."""
        if column is not None:
            self.uses.setdefault(self.headers[column], purpose)

    @cached_property
    def names(self) -> list[str]:
        return [spelling.words(header) for header in self.headers]

    @cached_property
    def time_unit(self) -> str | None:
        """The unit that the file states for all its times: in a column of its own, or above the header."""
        stated = [{spelling.words(row.cells[at]) for row in self.rows} for at in self.columns(UNIT_KEY)]
        units = [cells.pop() for cells in stated if len(cells) == 1]
        units += re.findall(_UNIT_IN_TITLE, spelling.words(self.title[:2000]))
        return next(filter(spelling.is_unit, units), None)

    @cached_property
    def mark(self) -> str | None:
        return spelling.decimal_mark(cell for row in self.rows for cell in row.cells) or self.usual_mark

    def columns(self, pattern: str) -> list[int]:
        return [index for index, name in enumerate(self.names) if re.fullmatch(pattern, name)]

    def column(self, pattern: str) -> int | None:
        found = self.columns(pattern)
        if len(found) > 1:
            raise ChameleonError(
                f"the columns {listing(quoted(self.headers[index]) for index in found)} mean the "
                "same; keep one, or say which with --column FIGURE=NAME"
            )
        return found[0] if found else None

    def read(self, row: Row, column: int, parse: Callable[[str], Value]) -> Value:
        try:
            return parse(row.cells[column])
        except ChameleonError:
            # Wording the place costs more than reading the cell, so it is done only on failure.
            with located(f"{row.place}, column {quoted(self.headers[column])}"):
                raise

    def number(self, row: Row, column: int) -> float | None:
        """None for a blank cell. A percent sign in the header applies to the whole column."""
        cell = row.cells[column]
        is_percent = self.names[column].endswith("%")
        if not is_percent and spelling.is_plain_number(cell):
            return float(cell)
        if spelling.is_blank(cell):
            return None
        percent = "%" if is_percent and not cell.endswith("%") else ""
        return self.read(row, column, lambda cell: spelling.parse_number(cell + percent, self.mark))


def id_column(table: Table) -> int | None:
    """The column of the qubits' ids.

    One that says "qubit" outranks "id", then "name" or "label", "index", and pandas' unnamed index.
    """
    found = table.columns(ID_COLUMN) or _unnamed_index(table)
    if not found:
        return None
    best = min(id_rank(table.names[index]) for index in found)
    named = [index for index in found if id_rank(table.names[index]) == best]
    if len({tuple(row.cells[index] for row in table.rows) for index in named}) > 1:
        raise ChameleonError(
            f"several columns could be the qubit id: {quoted([table.headers[i] for i in named])}; "
            f"keep one, or pass {column_flag('id', table.headers[named[0]])}"
        )
    return named[0]


def id_rank(name: str) -> tuple[bool, int]:
    last = next(
        (rank for rank, word in enumerate(("id", "name", "label", "index"), 1) if name.endswith(word)), 0
    )
    return "q" not in name, last


def _unnamed_index(table: Table) -> list[int]:
    filled = (index for index in range(len(table.names)) if any(row.cells[index] for row in table.rows))
    first = next(filled, None)
    return [first] if first is not None and table.names[first] in ("", "unnamed 0") else []


def is_header(row: Sequence[str]) -> bool:
    return sum(bool(_DATA_COLUMN.fullmatch(spelling.words(cell))) for cell in row if len(cell) < 100) >= 2


def _no_header(first: str, fields: Iterable[str] = ()) -> ChameleonError:
    return UnclearError(
        f"no header row with px, py and pz, or with T1 and T2, was found (it starts {quoted(first)}); "
        "add one such as qubit,px,py,pz or qubit,T1 (us),T2 (us), or name its columns with --column",
        Question("t1 and t2", tuple(fields)),
    )


def _from_rows(
    numbered: Iterable[tuple[int, Sequence[str]]], usual_mark: str | None, rename: Rename
) -> Table | None:
    headers: tuple[str, ...] = ()
    as_written = headers
    rows: list[Row] = []
    notes = []
    title: list[str] = []
    for count, (number, raw) in enumerate(numbered):
        limits.check_limit("rows", count, limits.TABLE_ROWS, "check that it is the right file")
        limits.check_limit("columns", len(raw), limits.TABLE_COLUMNS, "check that it is the right file")
        row = tuple(map(spelling.clean, raw))
        # A title can look like a header, so the last one before any data counts.
        if not rows and is_header(rename(row)):
            headers, as_written = rename(row), row
        elif not headers:
            title += row
            if count > _TITLE_ROWS:
                return None
        elif row == as_written or _is_filler(row):
            continue
        elif any(row[len(headers) :]):
            raise ChameleonError(
                f"row {number} has {len(row)} cells under {len(headers)} headers; "
                "quote cells that hold the separator, such as decimal commas"
            )
        elif not rows and _is_units(row):
            headers = tuple(map(_with_unit, headers, row + ("",) * len(headers)))
        elif label := _summary_label(headers, row):
            notes.append(f"row {number} ({label}) is a summary, not a qubit, and was skipped")
        else:
            rows.append(Row(place=f"row {number}", cells=(row + ("",) * len(headers))[: len(headers)]))
    return (
        Table(
            headers=headers,
            rows=tuple(rows),
            usual_mark=usual_mark,
            notes=tuple(notes),
            title=" ".join(title),
        )
        if headers
        else None
    )


def _is_filler(row: tuple[str, ...]) -> bool:
    """Empty, a rule, or a comment."""
    return not "".join(row).strip("-:=") or (row[0].startswith("#") and not any(row[1:]))


def _summary_label(headers: tuple[str, ...], row: tuple[str, ...]) -> str | None:
    """A word like Total or Mean in the first cell, where the qubit's id belongs, or in a row with no id."""
    if not any(map(_SUMMARY.fullmatch, row)):
        return None
    places = [
        cell
        for header, cell in zip(headers, row, strict=False)
        if re.fullmatch(ID_COLUMN, spelling.words(header))
    ]
    return next(
        (cell for cell in ((row[0], *places) if any(places) else row) if _SUMMARY.fullmatch(cell)), None
    )


def _is_unit(cell: str) -> bool:
    return spelling.is_unit(spelling.words(cell)) or spelling.words(cell) == "%"


def _is_units(row: tuple[str, ...]) -> bool:
    return any(map(_is_unit, row)) and not any(re.search("[0-9]", cell) for cell in row)


def _with_unit(header: str, unit: str) -> str:
    is_new = _is_unit(unit) and not spelling.words(header).endswith(" " + spelling.words(unit))
    return f"{header} {unit}" if is_new and _DATA_COLUMN.fullmatch(spelling.words(header)) else header


def table_from_text(text: str, rename: Rename = tuple) -> Table:
    """The separator is the one under which a header row appears."""
    # numpy.savetxt writes the header as the last comment line.
    uncommented = re.sub(r"\A((?:#.*\n)*)# ", r"\1", text)
    for source, delimiter in product(dict.fromkeys((text, uncommented)), ",;\t| "):
        if table := _from_rows(_split(source, delimiter), {",": ".", ";": ","}.get(delimiter), rename):
            _check_whole(source, delimiter)
            comments = " ".join(re.findall(r"(?m)^# .*", text[:5000]))
            return replace(table, title=f"{table.title} {comments}")
    fields = [field.strip(' "') for field in re.split(r"[,;\t|\n]", text[:5000])]
    raise _no_header(text.strip()[:80].split("\n")[0], fields)


def _check_whole(text: str, delimiter: str) -> None:
    """A copy that was interrupted ends in the middle of a row."""
    *earlier, last = text.rsplit("\n", 3)
    if len(earlier) < 3 or delimiter == " " or not last.strip() or last.startswith("#"):
        return
    *full, short = (len(next(csv.reader([line], delimiter=delimiter), ())) for line in (*earlier[1:], last))
    if 1 < short < full[0] == full[1] and not _SUMMARY.fullmatch(last.split(delimiter)[0]):
        raise ChameleonError(
            f"the table looks cut off: its last row stops after {short} of {full[0]} cells; copy it again"
        )


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterable[str] = ("\n" if line.startswith("# ") else line for line in io.StringIO(text))
    if delimiter == " ":
        lines = (re.sub(r" (?=[(\[])", "", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise ChameleonError(f"row {reader.line_num}: not valid CSV ({error}); check its quotes") from None


def table_from_workbook(content: bytes, rename: Rename = tuple) -> Table:
    """The one sheet that holds a calibration."""
    import openpyxl

    open_zip(content)
    tables = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            ).worksheets:
                sheet.reset_dimensions()
                rows = (
                    map(cell_text, row)
                    for row in islice(sheet.iter_rows(values_only=True), limits.TABLE_ROWS + 2)
                )
                if table := _from_rows(enumerate(map(list, rows), 1), None, rename):
                    tables[sheet.title] = table
    except ChameleonError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise ChameleonError("not a readable .xlsx workbook; save it again as .xlsx or CSV") from None
    if not tables:
        raise _no_header("a workbook")
    if len(set(tables.values())) > 1:
        raise ChameleonError(
            f"the sheets {listing(map(quoted, tables))} each hold a calibration; save one alone"
        )
    return next(iter(tables.values()))


def cell_text(value: Any) -> str:
    """A typed value as a cell. Floats take an exponent, so that 1.234 can never be read as grouped digits."""
    if isinstance(value, float) and re.fullmatch(r"-?[0-9]+\.[0-9]{3}", repr(value)):
        return f"{value!r}e0"
    return "" if value is None else str(value)
