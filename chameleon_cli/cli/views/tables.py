"""Fitting a table into a width.

Cells of prose are wrapped first. If the table is still too wide, it is split into parts that are printed one
below the other. A number, a path or a command is never broken, even if a line is then too long.
"""

import re
from collections.abc import Sequence

from chameleon_cli.support.summary import TextTable

COLUMN_GAP = 2

_MIN_WRAPPED_FRACTION = 0.2
"""No column is wrapped to less than this fraction of the width. Narrower columns would split fewer tables,
but would leave only a word or two on each line."""

_UNBREAKABLE = re.compile(
    r"""(?:
        `[^`]*`                     # a command
        | --[\w-]+\ [^\s`]+         # a flag and its value
        | [\d%]\ \[[^\[\]]{1,40}\]  # the end of a number, and its interval
        | \S
    )+""",
    re.VERBOSE,
)
_PATH = re.compile(r"(?:[~.]*/[^,;:]*|[^,;:]{1,60})\.[A-Za-z]\w{1,4}")
"""A cell that is a file's path or name, which may have spaces in it."""


def fitted(table: TextTable, width: int) -> list[TextTable]:
    """Return the table as one or more tables of at most `width` characters, with newlines in wrapped cells.

    Each part repeats the leading columns that tell the rows apart.

    >>> table = TextTable(["code", "rate", "gain"], [["a", "1", "2"], ["b", "3", "4"]])
    >>> [part.headers for part in fitted(table, 12)]
    [['code', 'rate'], ['code', 'gain']]
    """
    columns = list(zip(table.headers, *table.rows, strict=True))
    full_widths = [max(map(len, column)) for column in columns]
    if _total(full_widths) <= width:
        return [table]
    min_widths = [_min_width(column, int(width * _MIN_WRAPPED_FRACTION)) for column in columns]
    parts = []
    for indices in _column_groups(table.rows, min_widths, width):
        widths = _narrowed([full_widths[i] for i in indices], [min_widths[i] for i in indices], width)
        headers, *rows = (
            [_wrapped(row[index], limit) for index, limit in zip(indices, widths, strict=True)]
            for row in (table.headers, *table.rows)
        )
        parts.append(TextTable(headers, rows, left=sum(index < table.left for index in indices)))
    return parts


def _total(widths: Sequence[int]) -> int:
    """Return the width of a table whose columns have these `widths`."""
    return sum(widths) + COLUMN_GAP * (len(widths) - 1)


def _pieces(cell: str) -> list[str]:
    """Return the pieces between which a cell may be wrapped. With fewer than two words, it is not prose."""
    is_prose = len(re.findall(r"[^\W\d_]{3,}", cell)) >= 2 and not _PATH.fullmatch(cell)
    return _UNBREAKABLE.findall(cell) if is_prose else [cell]


def _min_width(column: Sequence[str], readable_width: int) -> int:
    """Return the narrowest width that a column may be wrapped to."""
    longest_piece = max(len(piece) for cell in column for piece in _pieces(cell))
    return max(longest_piece, min(readable_width, max(map(len, column))))


def _column_groups(rows: Sequence[Sequence[str]], min_widths: Sequence[int], width: int) -> list[list[int]]:
    """Return the indices of the columns in each part of a table."""
    # The key columns are the fewest leading ones that tell the rows apart, if they leave room for another.
    counts = range(1, len(min_widths))
    keys = next((count for count in counts if len({tuple(row[:count]) for row in rows}) == len(rows)), 1)
    while keys > 1 and _total([*min_widths[:keys], max(min_widths[keys:])]) > width:
        keys -= 1
    groups = [list(range(keys))]
    for column in range(keys, len(min_widths)):
        if len(groups[-1]) > keys and _total([min_widths[i] for i in (*groups[-1], column)]) > width:
            groups.append(list(range(keys)))
        groups[-1].append(column)
    return groups


def _narrowed(full_widths: Sequence[int], min_widths: Sequence[int], width: int) -> Sequence[int]:
    """Return column widths that fit in `width`, by narrowing the widest columns first; or the minimums."""
    for cap in range(width, 0, -1):
        widths = [max(least, min(full, cap)) for full, least in zip(full_widths, min_widths, strict=True)]
        if _total(widths) <= width:
            return widths
    return min_widths


def _wrapped(cell: str, width: int) -> str:
    """Return a cell with newlines between its pieces, so that no line is longer than `width`."""
    if len(cell) <= width:
        return cell
    first, *others = _pieces(cell)
    lines = [first]
    for piece in others:
        if len(lines[-1]) + 1 + len(piece) <= width:
            lines[-1] += " " + piece
        else:
            lines.append(piece)
    return "\n".join(lines)
