"""Closing a set of operators under a code's translations."""

import numpy as np

from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.table import canonical
from chameleon_cli.support import limits


def orbits(seeds: Operators, shifts: np.ndarray) -> Operators:
    """Every translate of every seed."""
    if len(shifts) == 1:
        return seeds
    representatives = {weight: _one_per_orbit(rows, shifts) for weight, rows in seeds.items()}
    size = sum(map(len, representatives.values())) * len(shifts)
    limits.check_limit("operators in a class", size, limits.OPERATORS, "lower --max-weight")
    return {
        weight: canonical(shifts[:, rows].reshape(-1, weight)) for weight, rows in representatives.items()
    }


def _one_per_orbit(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The lexically least translate of each row, which must move its own qubit to the head of a block."""
    block = len(shifts)
    to_head = shifts[np.argsort(shifts[:, :block].argmin(axis=1))]
    least = rows.copy()
    index = np.arange(len(rows))
    for column in rows.T:
        moved = np.sort(to_head[(column % block)[:, None], rows], axis=1)
        first = (moved != least).argmax(axis=1)
        lower = moved[index, first] < least[index, first]
        least[lower] = moved[lower]
    return canonical(least)
