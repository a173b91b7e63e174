"""Fitting a table to a narrow terminal without folding its figures."""

from collections.abc import Sequence

GAP = 2


def column_groups(headers: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> list[list[int]]:
    """The columns of each part of the table. Every part repeats the leading ones that tell the rows apart.

    >>> column_groups(["code", "rate", "gain"], [["a", "1", "2"], ["b", "3", "4"]], 12)
    [[0, 1], [0, 2]]
    """
    sizes = [max(map(len, column)) + GAP for column in zip(headers, *rows, strict=True)]
    keys = next(
        (count for count in range(1, len(sizes)) if len({tuple(row[:count]) for row in rows}) == len(rows)), 1
    )
    groups = [list(range(keys))]
    for column in range(keys, len(sizes)):
        if len(groups[-1]) > keys and sum(sizes[index] for index in (*groups[-1], column)) - GAP > width:
            groups.append(list(range(keys)))
        groups[-1].append(column)
    return groups
