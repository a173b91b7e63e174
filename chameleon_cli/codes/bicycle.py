"""Bivariate bicycle (BB) codes and their translation symmetry.

The check matrices are Hx = [A | B] and Hz = [Bᵀ | Aᵀ], where A and B are polynomials in two cyclic shifts, x
and y. The orders of x and y are the rows and columns of a torus of *cells*, which are numbered row by row.
Each cell has one X check, one Z check and two qubits: cell i has qubit i in the left block, and qubit n/2 + i
in the right block.
"""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from chameleon_cli.codes.css import CssCode, check_size
from chameleon_cli.support.errors import ChameleonError, quoted

NAMED_BB_CODES = {
    "bb18": ((3, 3), "x^2+y+1", "x+y^2+1", 4),
    "bb36": ((3, 6), "x+y^2+y^3", "1+y+x^2", 6),
    "bb72": ((6, 6), "x^3+y+y^2", "y^3+x+x^2", 6),
    "bb90": ((15, 3), "x^9+y+y^2", "1+x^2+x^7", 10),
    "bb108": ((9, 6), "x^3+y+y^2", "y^3+x+x^2", 10),
    "bb144": ((12, 6), "x^3+y+y^2", "y^3+x+x^2", 12),
}
"""For each built-in BB code: the orders of x and y, A, B and the distance. bb18 and bb36 are the two small
codes of Chameleon's paper, and the others are from Bravyi et al. (2024)."""
_SUPERSCRIPTS_TO_DIGITS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")


def _monomials(polynomial: str, orders: tuple[int, int]) -> set[tuple[int, int]]:
    """Return each term's powers of x and y, modulo their orders. Two equal terms cancel."""
    terms: set[tuple[int, int]] = set()
    for term in re.sub(r"[\s^*]", "", polynomial.translate(_SUPERSCRIPTS_TO_DIGITS)).split("+"):
        if not re.fullmatch(r"1|([xy][0-9]{0,6})+", term):
            raise ChameleonError(
                f"cannot read the term {quoted(term)} of {quoted(polynomial)}; write it like x^3+y+x*y^2+1"
            )
        x, y = (sum(int(power or 1) for power in re.findall(rf"{shift}([0-9]*)", term)) for shift in "xy")
        terms ^= {(x % orders[0], y % orders[1])}
    return terms


def bicycle_code(
    orders: tuple[int, int], a: str, b: str, *, name: str | None = None, distance: int | None = None
) -> CssCode:
    """Return the BB code of two polynomials.

    Args:
        orders: The orders of the shifts x and y.
        a, b: The polynomials A and B as text, such as "x^3+y+y^2".
        name: The code's name. The default has the form bb:L,M:A:B.
        distance: The code's distance, if it is known. It is not checked here.
    """
    rows, cols = orders
    if min(orders) < 1:
        raise ChameleonError("the orders of x and y must be at least 1")
    block = rows * cols
    check_size(2 * block)
    a_terms = _monomials(a, orders)
    b_terms = _monomials(b, orders)

    def check(
        cell: int, left: set[tuple[int, int]], right: set[tuple[int, int]], sign: int
    ) -> tuple[int, ...]:
        """Return the qubits of one cell's check. A `sign` of -1 transposes the polynomials."""
        row, col = divmod(cell, cols)
        return tuple(
            sorted(
                offset + (row + sign * x) % rows * cols + (col + sign * y) % cols
                for offset, terms in ((0, left), (block, right))
                for x, y in terms
            )
        )

    return CssCode(
        name=name or f"bb:{rows},{cols}:{a}:{b}",
        n=2 * block,
        x_checks=tuple(check(cell, a_terms, b_terms, 1) for cell in range(block)),
        z_checks=tuple(check(cell, b_terms, a_terms, -1) for cell in range(block)),
        family="bb",
        distance=distance,
        coordinates=tuple(
            (side * (cols + 1) + cell % cols, cell // cols) for side in (0, 1) for cell in range(block)
        ),
        orders=orders,
        checkerboard=tuple(range(block, 2 * block)),
    )


@cache
def named_bicycle_code(name: str) -> CssCode:
    """Return the built-in BB code whose name is a key of `NAMED_BB_CODES`."""
    orders, a, b, distance = NAMED_BB_CODES[name]
    return bicycle_code(orders, a, b, name=name, distance=distance)


def translations(code: CssCode) -> np.ndarray:
    """Return the code's translations as permutations of its qubits, with shape (translations, n).

    A code without `orders` has only the identity.
    """
    if code.orders is None:
        return np.arange(code.n, dtype=np.uint16)[None]
    rows, cols = code.orders
    grid = np.arange(code.n, dtype=np.uint16).reshape(-1, rows, cols)
    return np.array([np.roll(grid, (x, y), (1, 2)).ravel() for x in range(rows) for y in range(cols)])


def has_translations(code: CssCode, orders: tuple[int, int]) -> bool:
    """Return whether the code's checks are unchanged by the shifts x and y of a torus with these orders."""
    if min(orders) < 1 or 2 * orders[0] * orders[1] != code.n:
        return False
    grid = np.arange(code.n).reshape(2, *orders)
    shifts = [np.roll(grid, 1, axis).ravel().tolist() for axis in (1, 2)]
    return all(
        {frozenset(shift[qubit] for qubit in check) for check in checks} == set(map(frozenset, checks))
        for shift in shifts
        for checks in (code.x_checks, code.z_checks)
    )


def translations_by_cell(code: CssCode) -> np.ndarray:
    """Return the code's `translations`, sorted so that row i takes cell 0 to cell i."""
    moves = translations(code).astype(int)
    return np.asarray(moves[np.argsort(moves[:, 0])])


def in_standard_order(code: CssCode) -> CssCode:
    """Return the code with its checks in an order that does not depend on how they were listed.

    In a BB code, check i of each type is then translation i of check 0, and Z check 0 is the mirror image of
    X check 0. Any other code gets sorted checks, and loses its `orders`. The checks' colours are dropped.
    """
    x_checks, z_checks = (tuple(sorted(tuple(sorted(each)) for each in own)) for own in code.checks_by_type)
    if code.orders and x_checks:
        rows, cols = code.orders
        cells = rows * cols
        row, col = np.divmod(np.array(x_checks[0]) % cells, cols)
        # The mirror image exchanges the two blocks and negates each cell, as transposing A and B does.
        mirrored = cells * (np.array(x_checks[0]) < cells) + -row % rows * cols + -col % cols
        x_moved, z_moved = (
            tuple(map(tuple, np.sort(translations_by_cell(code)[:, first]).tolist()))
            for first in (x_checks[0], mirrored)
        )
        if (tuple(sorted(x_moved)), tuple(sorted(z_moved))) == (x_checks, z_checks):
            return replace(code, x_checks=x_moved, z_checks=z_moved, colors=None)
    return replace(code, x_checks=x_checks, z_checks=z_checks, colors=None, orders=None)
