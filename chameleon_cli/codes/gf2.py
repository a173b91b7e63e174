"""Linear algebra over GF(2).

A row of a matrix has one of two forms here. A *support* is the tuple of the columns (qubits) where the row is
1. A *mask*, or bit set, is a Python integer with those bits set. The argument `n` is the number of columns.
"""

from collections.abc import Iterable, Sequence

import numpy as np

Support = tuple[int, ...]
Supports = tuple[Support, ...]


def to_matrix(supports: Sequence[Support], n: int) -> np.ndarray:
    """Return supports as a dense uint8 matrix, with shape (supports, n)."""
    matrix = np.zeros((len(supports), n), np.uint8)
    for row, support in zip(matrix, supports, strict=True):
        row[list(support)] = 1
    return matrix


def to_supports(matrix: np.ndarray) -> Supports:
    """Return the support of each row of a dense matrix."""
    return tuple(tuple(np.flatnonzero(row).tolist()) for row in matrix)


def transpose(supports: Sequence[Support], n: int) -> list[list[int]]:
    """Return, for each qubit, the indices of the supports that contain it."""
    columns: list[list[int]] = [[] for _ in range(n)]
    for index, support in enumerate(supports):
        for qubit in support:
            columns[qubit].append(index)
    return columns


def packed_columns(supports: Sequence[Support], n: int) -> np.ndarray:
    """Return `transpose` as bit sets: a uint64 array with shape (n, words), and a bit for each support."""
    bits = np.zeros((n, (len(supports) // 64 + 1) * 64), np.uint8)
    bits[:, : len(supports)] = to_matrix(supports, n).T
    return np.packbits(bits, axis=1, bitorder="little").view(np.uint64)


def _mask(indices: Iterable[int]) -> int:
    return sum(1 << index for index in indices)


def odd_overlaps(left: Supports, right: Supports, n: int) -> list[int]:
    """Return, for each left support, a mask of the right supports that share an odd number of its qubits."""
    columns = [_mask(column) for column in transpose(right, n)]
    overlaps = []
    for support in left:
        parity = 0
        for qubit in support:
            parity ^= columns[qubit]
        overlaps.append(parity)
    return overlaps


def rank_of_masks(rows: Iterable[int]) -> int:
    """Return the rank of the matrix whose rows are these masks."""
    basis: dict[int, int] = {}
    for row in rows:
        while row and row.bit_length() in basis:
            row ^= basis[row.bit_length()]
        if row:
            basis[row.bit_length()] = row
    return len(basis)


def dependencies(rows: Sequence[int]) -> list[int]:
    """Return a basis for the sets of rows that sum to zero. Each set is a mask of row numbers.

    >>> dependencies([0b01, 0b10, 0b11, 0])
    [7, 8]
    """
    basis: dict[int, tuple[int, int]] = {}
    found = []
    for number, row in enumerate(rows):
        members = 1 << number
        while row and row.bit_length() in basis:
            other, other_members = basis[row.bit_length()]
            row ^= other
            members ^= other_members
        if row:
            basis[row.bit_length()] = (row, members)
        else:
            found.append(members)
    return found


def members_of(mask: int) -> list[int]:
    """Return the indices of a mask's set bits, in increasing order."""
    members = []
    while mask:
        members.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return members


def rank(supports: Supports) -> int:
    """Return the rank of the matrix whose rows are these supports.

    This avoids galois, because every code is validated when it is made, and galois is slow to import.
    """
    return rank_of_masks(map(_mask, supports))


def logical_operators(x_checks: Supports, z_checks: Supports, n: int) -> tuple[Supports, Supports]:
    """Return a code's logical X operators and its logical Z operators.

    They are bases of ker(Hz)/row(Hx) and ker(Hx)/row(Hz), paired so that X logical i anticommutes with Z
    logical i alone.

    To find them, row-reduce Hx, with pivot columns P. Then row-reduce Hz on the other columns, with pivot
    columns Q. Each of the k remaining columns j gives a logical qubit. Its X logical is 1 in column j, with
    the entries in Q that satisfy Hz. Its Z logical is 1 in column j, with the entries in P that satisfy Hx.
    The two overlap only in column j, so the bases are paired.
    """
    x_reduced, x_pivots = _row_reduce(to_matrix(x_checks, n))
    others = np.setdiff1d(np.arange(n), x_pivots)
    z_reduced, z_pivots = _row_reduce(to_matrix(z_checks, n)[:, others])
    free = np.setdiff1d(np.arange(len(others)), z_pivots)
    logical_x = np.zeros((len(free), n), np.uint8)
    logical_x[np.arange(len(free)), others[free]] = 1
    logical_z = logical_x.copy()
    logical_x[:, others[z_pivots]] = z_reduced[:, free].T
    logical_z[:, x_pivots] = x_reduced[:, others[free]].T
    return to_supports(logical_x), to_supports(logical_z)


def _row_reduce(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the non-zero rows of the reduced row echelon form, and the pivot column of each."""
    if not matrix.any():
        return matrix[:0], np.zeros(0, int)
    import chameleon_cli.support.jit  # noqa: F401, I001  (galois needs numba's cache folder chosen first)
    import galois

    reduced = np.asarray(galois.GF2(matrix).row_reduce())
    reduced = reduced[reduced.any(axis=1)]
    return reduced, reduced.argmax(axis=1)
