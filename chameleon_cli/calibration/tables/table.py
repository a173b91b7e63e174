"""`Table`, a calibration with one row per qubit, and the parsers that find one in CSV text or a workbook.

The header is recognised by its columns for T1 and T2, or for px, py and pz. Titles, comments, a row of units
and summary rows are all tolerated. Patterns match names as `cell_text.header_words` normalises them.
"""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any, TypeVar

from chameleon_cli.calibration.chip.column_flag import Question, UnclearError, column_flag
from chameleon_cli.support import cell_text, limits
from chameleon_cli.support.errors import ChameleonError, listing, located, quoted
from chameleon_cli.support.files import open_zip

Value = TypeVar("Value")
ID_COLUMN = r"(physical )?(qubit|q)s?( ?(id|index|name|label|number|no))?|id|name|label|index"
"""Matches the name of a field that may hold the qubit's id."""
_DATA_COLUMN = re.compile(r"p ?[xyz]( %)?|t ?[12]( ?[a-z].*)?")
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|std|stdev|minimum|maximum):?", re.IGNORECASE
)
_MAX_TITLE_ROWS = 60
"""The search for a header stops after this many rows, so that a wrong separator is given up quickly."""
UNIT_KEY = r"(times? )?units?|units? (of )?times?"
"""Matches the name of a field that states a unit."""
_UNIT_IN_TITLE = r"\b(?:units?(?: of time)?(?: are| is)?|times(?: are)?(?: given)? in) ([a-z]+)"

Rename = Callable[[tuple[str, ...]], tuple[str, ...]]
"""A function that applies --column to a row that may be the header, and returns the renamed row."""


@dataclass(frozen=True, kw_only=True)
class Row:
    """One qubit's cells. `place` locates the row in messages, as in "row 3" or "record 2"."""

    place: str
    cells: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Coupler:
    """A coupler's two qubit ids, and the text of each of its fields by name."""

    a: str
    b: str
    fields: dict[str, str] = field(hash=False)


@dataclass(frozen=True, kw_only=True)
class Table:
    """A calibration as cells of text, with one row for each qubit.

    Attributes:
        headers: The columns' names as written, or as --column renamed them.
        default_decimal_mark: The decimal mark that the file's separator implies, if any.
        notes: Warnings that arose while the table was found.
        couplers: The couplers that a JSON document lists apart from its qubits.
        coupler_names: Maps the document's own name for a coupler to its name in the form a-b.
        ownerless: The `unassigned_fields` that belong to couplers whose qubits the document does not give.
        title: The text above the header. For a JSON document, the unit that it states for all its times.
        unassigned_fields: The names of a JSON document's values that belong to no qubit and no coupler.
        uses: Maps each field that has been read to what it was used as. The readers fill this in.
    """

    headers: tuple[str, ...]
    rows: tuple[Row, ...]
    default_decimal_mark: str | None = None
    notes: tuple[str, ...] = ()
    couplers: tuple[Coupler, ...] = ()
    coupler_names: dict[str, str] = field(default_factory=dict, compare=False)
    ownerless: tuple[str, ...] = ()
    title: str = field(default="", compare=False)
    unassigned_fields: tuple[str, ...] = ()
    uses: dict[str, str] = field(default_factory=dict, compare=False)

    def record_use(self, column: int | None, purpose: str) -> None:
        """Record what a column was used as, for `inspect` to show. A `column` of None is ignored."""
        if column is not None:
            self.uses.setdefault(self.headers[column], purpose)

    @cached_property
    def names(self) -> list[str]:
        """The headers in lower-case words, such as "t1 us", which is the form that patterns match."""
        return [cell_text.header_words(header) for header in self.headers]

    @cached_property
    def time_unit(self) -> str | None:
        """The unit that the file states for all its times, in a column or above the header, or None."""
        stated = [
            {cell_text.header_words(row.cells[at]) for row in self.rows} for at in self.columns(UNIT_KEY)
        ]
        units = [cells.pop() for cells in stated if len(cells) == 1]
        units += re.findall(_UNIT_IN_TITLE, cell_text.header_words(self.title[:2000]))
        return next(filter(cell_text.is_unit, units), None)

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark of the table's numbers, "." or ","; None if the file does not reveal it."""
        return (
            cell_text.decimal_mark(cell for row in self.rows for cell in row.cells)
            or self.default_decimal_mark
        )

    def columns(self, pattern: str) -> list[int]:
        """Return the indices of the columns whose normalised names fully match `pattern`."""
        return [index for index, name in enumerate(self.names) if re.fullmatch(pattern, name)]

    def column(self, pattern: str) -> int | None:
        """Return the index of the column that matches `pattern`, or None. Refuse several matches."""
        found = self.columns(pattern)
        if len(found) > 1:
            raise ChameleonError(
                f"the columns {listing(quoted(self.headers[index]) for index in found)} mean the "
                "same; keep one, or say which with --column FIGURE=NAME"
            )
        return found[0] if found else None

    def read(self, row: Row, column: int, parse: Callable[[str], Value]) -> Value:
        """Return `parse` of one cell, with the row and column added to any error."""
        try:
            return parse(row.cells[column])
        except ChameleonError:
            # Formatting the location costs more than reading the cell, so it is done only on failure.
            with located(f"{row.place}, column {quoted(self.headers[column])}"):
                raise

    def number(self, row: Row, column: int) -> float | None:
        """Return a cell's number, or None if it is blank. A % in the header applies to the whole column."""
        cell = row.cells[column]
        is_percent = self.names[column].endswith("%")
        if not is_percent and cell_text.is_plain_number(cell):
            return float(cell)
        if cell_text.is_blank(cell):
            return None
        percent = "%" if is_percent and not cell.endswith("%") else ""
        return self.read(row, column, lambda cell: cell_text.parse_number(cell + percent, self.decimal_mark))


def id_column(table: Table) -> int | None:
    """Return the index of the column of qubit ids, or None if there is none.

    A header that says "qubit" is preferred, then "id", "name", "label", "index", and last pandas' unnamed
    index. Two columns of equal rank with different ids are refused.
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
    """Return a sort key for the name of a possible id column. The likeliest name sorts first."""
    suffix_rank = next(
        (rank for rank, word in enumerate(("id", "name", "label", "index"), 1) if name.endswith(word)), 0
    )
    return "q" not in name, suffix_rank


def _unnamed_index(table: Table) -> list[int]:
    """Return, in a list, the first non-empty column if it has no header, as a pandas index has none."""
    filled = (index for index in range(len(table.names)) if any(row.cells[index] for row in table.rows))
    first = next(filled, None)
    return [first] if first is not None and table.names[first] in ("", "unnamed 0") else []


def is_header(row: Sequence[str]) -> bool:
    """Return whether at least two of a row's cells are headers for T1, T2, px, py or pz."""
    return (
        sum(bool(_DATA_COLUMN.fullmatch(cell_text.header_words(cell))) for cell in row if len(cell) < 100)
        >= 2
    )


def _no_header_error(start: str, fields: Iterable[str] = ()) -> ChameleonError:
    """Return the error for a file that begins with `start` and has no header. `fields` may hold T1 and T2."""
    return UnclearError(
        f"no header row with px, py and pz, or with T1 and T2, was found (it starts {quoted(start)}); "
        "add one such as qubit,px,py,pz or qubit,T1 (us),T2 (us), or name its columns with --column",
        Question("t1 and t2", tuple(fields)),
    )


def _from_rows(
    numbered: Iterable[tuple[int, Sequence[str]]], default_decimal_mark: str | None, rename: Rename
) -> Table | None:
    """Return the table in some (line number, cells) rows, or None if they have no header."""
    headers: tuple[str, ...] = ()
    as_written = headers
    rows: list[Row] = []
    notes = []
    title: list[str] = []
    for count, (number, raw) in enumerate(numbered):
        limits.check_limit("rows", count, limits.TABLE_ROWS, "check that it is the right file")
        limits.check_limit("columns", len(raw), limits.TABLE_COLUMNS, "check that it is the right file")
        row = tuple(map(cell_text.clean, raw))
        # A title can look like a header, so the last such row before any data is the header.
        if not rows and is_header(rename(row)):
            headers, as_written = rename(row), row
        elif not headers:
            title += row
            if count > _MAX_TITLE_ROWS:
                return None
        elif row == as_written or _is_filler(row):
            continue
        elif any(row[len(headers) :]):
            raise ChameleonError(
                f"row {number} has {len(row)} cells under {len(headers)} headers; "
                "quote cells that hold the separator, such as decimal commas"
            )
        elif not rows and _is_row_of_units(row):
            headers = tuple(map(_with_unit, headers, row + ("",) * len(headers)))
        elif label := _summary_label(headers, row):
            notes.append(f"row {number} ({label}) is a summary, not a qubit, and was skipped")
        else:
            rows.append(Row(place=f"row {number}", cells=(row + ("",) * len(headers))[: len(headers)]))
    if not headers:
        return None
    return Table(
        headers=headers,
        rows=tuple(rows),
        default_decimal_mark=default_decimal_mark,
        notes=tuple(notes),
        title=" ".join(title),
    )


def _is_filler(row: tuple[str, ...]) -> bool:
    """Return whether a row is empty, a horizontal rule or a comment."""
    return not "".join(row).strip("-:=") or (row[0].startswith("#") and not any(row[1:]))


def _summary_label(headers: tuple[str, ...], row: tuple[str, ...]) -> str | None:
    """Return the word, such as Total or Mean, that makes a row a summary; None for a qubit's row.

    The word must be in the first cell or in an id column, unless the row has no id.
    """
    if not any(map(_SUMMARY.fullmatch, row)):
        return None
    id_cells = [
        cell
        for header, cell in zip(headers, row, strict=False)
        if re.fullmatch(ID_COLUMN, cell_text.header_words(header))
    ]
    candidates = (row[0], *id_cells) if any(id_cells) else row
    return next((cell for cell in candidates if _SUMMARY.fullmatch(cell)), None)


def _is_unit(cell: str) -> bool:
    return cell_text.is_unit(cell_text.header_words(cell)) or cell_text.header_words(cell) == "%"


def _is_row_of_units(row: tuple[str, ...]) -> bool:
    return any(map(_is_unit, row)) and not any(re.search("[0-9]", cell) for cell in row)


def _with_unit(header: str, unit: str) -> str:
    """Return a header with the unit from the row below appended, if it is for T1, T2 or a Pauli rate."""
    is_new = _is_unit(unit) and not cell_text.header_words(header).endswith(
        " " + cell_text.header_words(unit)
    )
    return f"{header} {unit}" if is_new and _DATA_COLUMN.fullmatch(cell_text.header_words(header)) else header


def table_from_text(text: str, rename: Rename = tuple) -> Table:
    """Return the table in delimited text. Each separator is tried until one gives a header row."""
    # numpy.savetxt writes the header as the last comment line.
    uncommented = re.sub(r"\A((?:#.*\n)*)# ", r"\1", text)
    for source, delimiter in product(dict.fromkeys((text, uncommented)), ",;\t| "):
        default_decimal_mark = {",": ".", ";": ","}.get(delimiter)
        if table := _from_rows(_split(source, delimiter), default_decimal_mark, rename):
            _check_not_cut_off(source, delimiter)
            comments = " ".join(re.findall(r"(?m)^# .*", text[:5000]))
            return replace(table, title=f"{table.title} {comments}")
    fields = [field.strip(' "') for field in re.split(r"[,;\t|\n]", text[:5000])]
    raise _no_header_error(text.strip()[:80].split("\n")[0], fields)


def _check_not_cut_off(text: str, delimiter: str) -> None:
    """Refuse a table that ends in the middle of a row, as an interrupted copy does."""
    *earlier, last = text.rsplit("\n", 3)
    if len(earlier) < 3 or delimiter == " " or not last.strip() or last.startswith("#"):
        return
    *full, short = (len(next(csv.reader([line], delimiter=delimiter), ())) for line in (*earlier[1:], last))
    if 1 < short < full[0] == full[1] and not _SUMMARY.fullmatch(last.split(delimiter)[0]):
        raise ChameleonError(
            f"the table looks cut off: its last row stops after {short} of {full[0]} cells; copy it again"
        )


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row. A comment line gives no cells."""
    lines: Iterable[str] = ("\n" if line.startswith("# ") else line for line in io.StringIO(text))
    if delimiter == " ":  # "T1 (us)" must stay one header.
        lines = (re.sub(r" (?=[(\[])", "", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise ChameleonError(f"row {reader.line_num}: not valid CSV ({error}); check its quotes") from None


def table_from_workbook(content: bytes, rename: Rename = tuple) -> Table:
    """Return the table in an .xlsx file. Refuse a workbook whose sheets hold different calibrations."""
    import openpyxl

    open_zip(content)
    tables = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()
                rows = (
                    map(value_as_cell, row)
                    for row in islice(sheet.iter_rows(values_only=True), limits.TABLE_ROWS + 2)
                )
                if table := _from_rows(enumerate(map(list, rows), 1), None, rename):
                    tables[sheet.title] = table
    except ChameleonError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise ChameleonError("not a readable .xlsx workbook; save it again as .xlsx or CSV") from None
    if not tables:
        raise _no_header_error("a workbook")
    if len(set(tables.values())) > 1:
        raise ChameleonError(
            f"the sheets {listing(map(quoted, tables))} each hold a calibration; save one alone"
        )
    return next(iter(tables.values()))


def value_as_cell(value: Any) -> str:
    """Return a value from JSON or a workbook as the text of a cell.

    A float such as 1.234 gets an exponent, so that its point cannot be read as a thousands separator.
    """
    if isinstance(value, float) and re.fullmatch(r"-?[0-9]+\.[0-9]{3}", repr(value)):
        return f"{value!r}e0"
    return "" if value is None else str(value)
