"""Metropolis chains over the sets of errors that a decoder fails on.

A chain's state is a set of columns, held as a row of `members` with its length in `sizes`. Every proposal
leaves the noise's own distribution unchanged, so a chain takes it exactly when the decoder still fails.
"""

from typing import NamedTuple

import numpy as np

from chameleon_cli.simulation.detector_error_model import DetectorErrorModel, ragged
from chameleon_cli.support.jit import kernel, uniform

_WINDOW_SHARE, _THINNING_SHARE = 0.3, 0.2
"""Of the proposals; the others move errors."""
_WIDEST_WINDOW = 0.8
_MOST_THINNED = 0.6
_MOST_HOPS = 3


class Level(NamedTuple):
    """The columns in the order of their detectors, which is that of time; each column's place in that order;
    and the running sum of their hazards. A column fails with the chance 1 − exp(−hazard)."""

    order: np.ndarray
    place: np.ndarray
    running_hazards: np.ndarray


class Neighbours(NamedTuple):
    """Each column's detectors, and each detector's columns with the running sum of their `appeal`."""

    starts: np.ndarray
    detectors: np.ndarray
    column_starts: np.ndarray
    columns: np.ndarray
    running_appeal: np.ndarray
    appeal: np.ndarray

    @classmethod
    def of(cls, error_model: DetectorErrorModel, odds: np.ndarray) -> "Neighbours":
        """A failing set holds unlikely errors more often than the noise does, hence the square root."""
        starts, detectors = ragged(error_model.fired)
        by_detector = np.argsort(detectors, kind="stable")
        columns = np.repeat(np.arange(len(odds)), np.diff(starts))[by_detector]
        column_starts = np.searchsorted(detectors[by_detector], np.arange(len(error_model.detectors) + 1))
        appeal = np.sqrt(odds)
        return cls(starts, detectors, column_starts, columns, np.r_[0, appeal[columns].cumsum()], appeal)


@kernel
def _find(members: np.ndarray, size: int, column: int) -> int:
    for index in range(size):
        if members[index] == column:
            return index
    return -1


@kernel
def _redraw(
    members: np.ndarray,
    size: int,
    noise: tuple[np.ndarray, ...],
    first: int,
    count: int,
    share: float,
    random: np.ndarray,
) -> int:
    """Of `count` columns from place `first`, wrapping round, draw each afresh with the chance `share`.

    The new size is returned, or -1 if nothing changed or there is no room.
    """
    order, place, running = noise
    total = len(order)
    before = size
    drawn_too = np.zeros(before, np.bool_)
    has_changed = False
    for start, stop in ((first, min(first + count, total)), (0, first + count - total)):
        reached = running[start - 1] if start else 0.0
        while True:
            at = np.searchsorted(running, reached - np.log(uniform(random)), side="right")
            if at >= stop:
                break
            reached = running[at]
            index = _find(members, before, order[at])
            if index >= 0:
                drawn_too[index] = True
            elif uniform(random) < share:
                if size == len(members):
                    return -1
                members[size], size, has_changed = order[at], size + 1, True
    for index in range(before - 1, -1, -1):
        if (
            (place[members[index]] - first) % total < count
            and not drawn_too[index]
            and uniform(random) < share
        ):
            members[index], size, has_changed = members[size - 1], size - 1, True
    return size if has_changed else -1


@kernel
def _move(members: np.ndarray, size: int, graph: tuple[np.ndarray, ...], random: np.ndarray) -> bool:
    """Move one error along a short walk through shared detectors."""
    starts, detectors, column_starts, columns, running, appeal = graph
    index = int(uniform(random) * size)
    old = new = np.int64(members[index])
    if starts[old] == starts[old + 1]:
        return False
    for _ in range(1 + int(uniform(random) * _MOST_HOPS)):
        detector = detectors[starts[new] + int(uniform(random) * (starts[new + 1] - starts[new]))]
        first = column_starts[detector]
        last = column_starts[detector + 1]
        pick = running[first] + uniform(random) * (running[last] - running[first])
        new = columns[first + np.searchsorted(running[first + 1 : last], pick, side="right")]
    # The walk favours a column by its appeal times its detectors; the noise, by its appeal squared.
    ratio = appeal[new] * (starts[old + 1] - starts[old]) / (appeal[old] * (starts[new + 1] - starts[new]))
    if uniform(random) >= ratio or _find(members, size, int(new)) >= 0:
        return False
    members[index] = new
    return True


@kernel
def propose(
    members: np.ndarray,
    sizes: np.ndarray,
    noise: tuple[np.ndarray, ...],
    core: float,
    graph: tuple[np.ndarray, ...],
    random: np.ndarray,
) -> np.ndarray:
    """Change each chain's set in place, and say which did change.

    `core` is about how many errors a failure needs. Changing one error in so many often spares them all, and
    so does redrawing a whole stretch of time, since they lie close together.
    """
    has_changed = np.zeros(len(sizes), np.bool_)
    total = len(noise[0])
    for chain in range(len(sizes)):
        kind = uniform(random)
        extent = uniform(random)
        size = sizes[chain]
        if kind >= _WINDOW_SHARE + _THINNING_SHARE:
            for _ in range(1 + int(extent * 2 * size / core)):
                has_changed[chain] |= _move(members[chain], size, graph, random)
            continue
        first = int(uniform(random) * total)
        count = total
        share = extent * min(_MOST_THINNED, 2 / core)
        if kind < _WINDOW_SHARE:
            count = 1 + int(extent * _WIDEST_WINDOW * total)
            share = 1.0
        size = _redraw(members[chain], size, noise, first, count, share, random)
        if size > 0:
            sizes[chain], has_changed[chain] = size, True
    return has_changed


@kernel
def thicken(
    members: np.ndarray, sizes: np.ndarray, noise: tuple[np.ndarray, ...], random: np.ndarray
) -> None:
    """Add a sample of the noise to each set."""
    order, _, running = noise
    for row in range(len(sizes)):
        before = sizes[row]
        reached = 0.0
        while sizes[row] < members.shape[1]:
            at = np.searchsorted(running, reached - np.log(uniform(random)), side="right")
            if at == len(running):
                break
            reached = running[at]
            if _find(members[row], before, order[at]) < 0:
                members[row, sizes[row]] = order[at]
                sizes[row] += 1


@kernel
def thin(members: np.ndarray, sizes: np.ndarray, staying: np.ndarray, random: np.ndarray) -> None:
    """Keep each error with its column's chance of `staying`."""
    for row in range(len(sizes)):
        for index in range(sizes[row] - 1, -1, -1):
            if uniform(random) >= staying[members[row, index]]:
                sizes[row] -= 1
                members[row, index] = members[row, sizes[row]]


@kernel
def flips_of(
    members: np.ndarray, sizes: np.ndarray, starts: np.ndarray, bits: np.ndarray, width: int
) -> np.ndarray:
    """For each set, `width` bytes with the bits that it flips."""
    table = np.zeros((len(sizes), width), np.uint8)
    for row in range(len(sizes)):
        for column in members[row, : sizes[row]]:
            for bit in bits[starts[column] : starts[column + 1]]:
                table[row, bit >> 3] ^= 1 << (bit & 7)
    return table


def load_chain_kernels() -> None:
    """Before the workers are forked, so that they do not each load or compile them."""
    members = np.zeros((0, 1), np.int32)
    sizes = np.zeros(0, np.int64)
    random = np.zeros(1, np.uint64)
    whole = np.zeros(1, np.int64)
    real = np.ones(1)
    propose(members, sizes, (whole, whole, real), 1.0, (whole, whole, whole, whole, real, real), random)
    thin(members, sizes, real, random)
    thicken(members, sizes, (whole, whole, real), random)
    flips_of(members, sizes, whole, whole, 1)
