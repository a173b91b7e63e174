"""The kernels of `splitting`: Metropolis chains over the sets of errors that a decoder fails on.

A chain's state is a set of columns of the detector error model. It is held as a row of `members`, with the
number of entries in use in `sizes`. Every proposal leaves the distribution of the noise unchanged, so a chain
accepts a proposal exactly when the decoder still fails on it.

In the kernels, `noise` is a `Level` and `graph` is a `Neighbours`, each as a plain tuple. `random` is the
state of a random stream, from `random_state`.
"""

from typing import NamedTuple

import numpy as np

from chameleon_cli.simulation.detector_error_model import DetectorErrorModel, ragged
from chameleon_cli.support.jit import kernel, uniform

_WINDOW_PROBABILITY, _SPARSE_REDRAW_PROBABILITY = 0.3, 0.2
"""How often a proposal redraws all the columns in a stretch of time, and how often it redraws a random
fraction of all the columns. The other proposals move errors to nearby columns."""
# Limits on the size of each kind of proposal. A larger change explores faster, but is accepted less often.
_MAX_WINDOW_FRACTION = 0.8
_MAX_SPARSE_REDRAW_FRACTION = 0.6
_MAX_HOPS = 3


class Level(NamedTuple):
    """Independent noise on the columns, in a form that lets a kernel jump from one error to the next.

    Attributes:
        order: The columns in the order of their first detectors, which is the order of time.
        place: Each column's index in `order`.
        running_hazards: The running sum, in that order, of each column's −ln(1 − p), where p is its
            probability of flipping. This is not the hazard of `support/rates.py`.
    """

    order: np.ndarray
    place: np.ndarray
    running_hazards: np.ndarray


class Neighbours(NamedTuple):
    """The columns that share detectors, along which an error can be moved.

    Attributes:
        starts, detectors: The detectors of each column, as a `Ragged` pair.
        column_starts, columns: The columns of each detector, as a `Ragged` pair.
        running_appeal: The running sum of `appeal` along `columns`, starting from 0.
        appeal: The weight with which a move picks each column.
    """

    starts: np.ndarray
    detectors: np.ndarray
    column_starts: np.ndarray
    columns: np.ndarray
    running_appeal: np.ndarray
    appeal: np.ndarray

    @classmethod
    def of(cls, error_model: DetectorErrorModel, odds: np.ndarray) -> "Neighbours":
        """Return the neighbours in a model, given each column's odds of flipping.

        A failing set holds unlikely errors more often than the noise does, so a column's appeal is the square
        root of its odds.
        """
        starts, detectors = ragged(error_model.fired)
        by_detector = np.argsort(detectors, kind="stable")
        columns = np.repeat(np.arange(len(odds)), np.diff(starts))[by_detector]
        column_starts = np.searchsorted(detectors[by_detector], np.arange(len(error_model.detectors) + 1))
        appeal = np.sqrt(odds)
        return cls(starts, detectors, column_starts, columns, np.r_[0, appeal[columns].cumsum()], appeal)


@kernel
def _index_in_set(members: np.ndarray, size: int, column: int) -> int:
    """Return the index of `column` among the first `size` members, or -1."""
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
    fraction: float,
    random: np.ndarray,
) -> int:
    """Draw some columns of one set afresh from the noise, in place.

    The candidates are `count` columns in the order of time, from index `first` and wrapping around. Each is
    redrawn with the probability `fraction`.

    Returns:
        The set's new size, or -1 if nothing changed or there is no room for another error.
    """
    order, place, running = noise
    total = len(order)
    before = size
    is_drawn_again = np.zeros(before, np.bool_)
    has_changed = False
    for start, stop in ((first, min(first + count, total)), (0, first + count - total)):
        reached = running[start - 1] if start else 0.0
        while True:
            at = np.searchsorted(running, reached - np.log(uniform(random)), side="right")
            if at >= stop:
                break
            reached = running[at]
            index = _index_in_set(members, before, order[at])
            if index >= 0:
                is_drawn_again[index] = True
            elif uniform(random) < fraction:
                if size == len(members):
                    return -1
                members[size], size, has_changed = order[at], size + 1, True
    for index in range(before - 1, -1, -1):
        if (
            (place[members[index]] - first) % total < count
            and not is_drawn_again[index]
            and uniform(random) < fraction
        ):
            members[index], size, has_changed = members[size - 1], size - 1, True
    return size if has_changed else -1


@kernel
def _move(members: np.ndarray, size: int, graph: tuple[np.ndarray, ...], random: np.ndarray) -> bool:
    """Try to move one error along a short walk through shared detectors, and return whether it moved."""
    starts, detectors, column_starts, columns, running, appeal = graph
    index = int(uniform(random) * size)
    old = new = np.int64(members[index])
    if starts[old] == starts[old + 1]:
        return False
    for _ in range(1 + int(uniform(random) * _MAX_HOPS)):
        detector = detectors[starts[new] + int(uniform(random) * (starts[new + 1] - starts[new]))]
        first = column_starts[detector]
        last = column_starts[detector + 1]
        pick = running[first] + uniform(random) * (running[last] - running[first])
        new = columns[first + np.searchsorted(running[first + 1 : last], pick, side="right")]
    # The Metropolis-Hastings ratio. The walk favours a column by its appeal times its number of detectors,
    # while the noise favours it by its appeal squared.
    ratio = appeal[new] * (starts[old + 1] - starts[old]) / (appeal[old] * (starts[new + 1] - starts[new]))
    if uniform(random) >= ratio or _index_in_set(members, size, int(new)) >= 0:
        return False
    members[index] = new
    return True


@kernel
def propose(
    members: np.ndarray,
    sizes: np.ndarray,
    noise: tuple[np.ndarray, ...],
    errors_in_a_failure: float,
    graph: tuple[np.ndarray, ...],
    random: np.ndarray,
) -> np.ndarray:
    """Make a random change to each chain's set, in place, and return a mask of the sets that changed.

    `errors_in_a_failure` is about how many errors a failure needs. Changing about one error in that many
    often spares all the errors that cause the failure. So does redrawing a whole stretch of time, since those
    errors lie close together.
    """
    has_changed = np.zeros(len(sizes), np.bool_)
    total = len(noise[0])
    for chain in range(len(sizes)):
        kind = uniform(random)
        extent = uniform(random)
        size = sizes[chain]
        if kind >= _WINDOW_PROBABILITY + _SPARSE_REDRAW_PROBABILITY:
            for _ in range(1 + int(extent * 2 * size / errors_in_a_failure)):
                has_changed[chain] |= _move(members[chain], size, graph, random)
            continue
        first = int(uniform(random) * total)
        count = total
        fraction = extent * min(_MAX_SPARSE_REDRAW_FRACTION, 2 / errors_in_a_failure)
        if kind < _WINDOW_PROBABILITY:
            count = 1 + int(extent * _MAX_WINDOW_FRACTION * total)
            fraction = 1.0
        size = _redraw(members[chain], size, noise, first, count, fraction, random)
        if size > 0:
            sizes[chain], has_changed[chain] = size, True
    return has_changed


@kernel
def thicken(
    members: np.ndarray, sizes: np.ndarray, noise: tuple[np.ndarray, ...], random: np.ndarray
) -> None:
    """Add a sample of `noise` to each set, in place."""
    order, _, running = noise
    for row in range(len(sizes)):
        before = sizes[row]
        reached = 0.0
        while sizes[row] < members.shape[1]:
            at = np.searchsorted(running, reached - np.log(uniform(random)), side="right")
            if at == len(running):
                break
            reached = running[at]
            if _index_in_set(members[row], before, order[at]) < 0:
                members[row, sizes[row]] = order[at]
                sizes[row] += 1


@kernel
def thin(members: np.ndarray, sizes: np.ndarray, keep_probabilities: np.ndarray, random: np.ndarray) -> None:
    """Drop errors from each set, in place. `keep_probabilities` has an entry for each column."""
    for row in range(len(sizes)):
        for index in range(sizes[row] - 1, -1, -1):
            if uniform(random) >= keep_probabilities[members[row, index]]:
                sizes[row] -= 1
                members[row, index] = members[row, sizes[row]]


@kernel
def flips_of(
    members: np.ndarray, sizes: np.ndarray, starts: np.ndarray, bits: np.ndarray, width: int
) -> np.ndarray:
    """Return the bits that each set flips, packed little-endian, with shape (sets, width).

    `starts` and `bits` list the bits of each column, as `DetectorErrorModel.packed_rows` gives them.
    """
    table = np.zeros((len(sizes), width), np.uint8)
    for row in range(len(sizes)):
        for column in members[row, : sizes[row]]:
            for bit in bits[starts[column] : starts[column + 1]]:
                table[row, bit >> 3] ^= 1 << (bit & 7)
    return table


def load_chain_kernels() -> None:
    """Load this module's kernels. Call it before forking workers, so that each need not load them again."""
    members = np.zeros((0, 1), np.int32)
    sizes = np.zeros(0, np.int64)
    random = np.zeros(1, np.uint64)
    ints = np.zeros(1, np.int64)
    floats = np.ones(1)
    propose(members, sizes, (ints, ints, floats), 1.0, (ints, ints, ints, ints, floats, floats), random)
    thin(members, sizes, floats, random)
    thicken(members, sizes, (ints, ints, floats), random)
    flips_of(members, sizes, ints, ints, 1)
