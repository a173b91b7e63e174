"""BP+OSD with the min-sum rule, on several shots at once. It gives the corrections that ldpc gives.

The schedule is serial: a column hears the new messages of the columns before it, and the old ones of those
after. Each check's earlier columns are folded into one running value, and each edge holds the same for the
later ones, so a pass costs one step an edge.
"""

import math
import sys

import numpy as np

from chameleon_cli.simulation.decoders.interface import MIN_SUM_SCALING, Prediction
from chameleon_cli.simulation.decoders.osd import ordered_statistics
from chameleon_cli.simulation.shots.detector_error_model import DetectorErrorModel, ragged
from chameleon_cli.support.jit import kernel
from chameleon_cli.support.lanes import (
    LANES,
    lane_rows,
    load,
    not_positive,
    plus,
    repeated,
    store,
    times,
    weaker,
    where,
)

MOST_DETECTORS = 8192
"""The elimination's memory grows as their square. ldpc takes larger problems, with the same answers."""

_ONE = np.uint64(1)
_CERTAIN = sys.float_info.max


@kernel
def _iterate(
    rows: np.ndarray,
    owners: np.ndarray,
    backwards: np.ndarray,
    weights: np.ndarray,
    fresh: int,
    tables: tuple[np.ndarray, ...],
    unmet: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """One pass, which starts afresh in the lanes of `fresh`. It lists in `chosen` the columns that some lane
    takes for errors, returns their number, and flips the lanes' bits of their checks in `unmet`.

    `owners` has each edge's column, between two that are none. `backwards` has each check's edges from last
    to first, and then one that is none. Loops that end on such a mark are not unrolled, which for so few
    edges costs more than it saves.
    """
    messages, running, signs, beliefs, heard = tables
    at = np.uint64(0)
    for row in range(len(signs)):
        later = repeated(_CERTAIN)
        while backwards[at] < len(rows):
            edge = np.uint64(backwards[at])
            at = at + _ONE
            message = where(fresh, repeated(weights[owners[edge + _ONE]]), load(messages, edge))
            store(messages, edge, later)
            later = weaker(later, message)
        at += _ONE
        store(running, row, load(signs, row))
    count = 0
    edge = np.uint64(0)
    for column in range(len(weights)):
        first = edge
        belief = repeated(weights[column])
        while owners[edge + _ONE] == column:
            message = times(
                weaker(load(running, rows[edge]), load(messages, edge)), repeated(MIN_SUM_SCALING)
            )
            store(heard, edge - first, message)
            store(messages, edge, belief)
            belief = plus(belief, message)
            edge = edge + _ONE
        store(beliefs, column, belief)
        rest = repeated(0.0)
        back = edge
        while owners[back] == column:
            back -= _ONE
            check = rows[back]
            message = plus(load(messages, back), rest)
            store(messages, back, message)
            store(running, check, weaker(load(running, check), message))
            rest = plus(rest, load(heard, back - first))
        lanes = not_positive(belief)
        if lanes:
            chosen[count], count = column, count + 1
            for each in range(first, edge):
                unmet[rows[each]] ^= lanes
    return count


@kernel
def _decode(
    starts: np.ndarray,
    rows: np.ndarray,
    owners: np.ndarray,
    backwards: np.ndarray,
    weights: np.ndarray,
    costs: np.ndarray,
    observables: np.ndarray,
    syndromes: np.ndarray,
    iterations: int,
    order: int,
    tables: tuple[np.ndarray, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """Each shot's observables and its correction's weight. A lane takes a new shot as soon as it is free."""
    signs = tables[2]
    beliefs = tables[3]
    flips = np.zeros((len(syndromes), observables.shape[1]), np.uint8)
    totals = np.zeros(len(syndromes))
    shot_in = np.full(LANES, -1)
    passes = np.zeros(LANES, np.int64)
    lit = np.zeros(len(signs), np.int64)
    chosen = np.empty(len(weights), np.int64)
    taken = 0
    while True:
        fresh = 0
        for lane in range(LANES):
            if shot_in[lane] < 0:
                fresh |= 1 << lane
                if taken < len(syndromes):
                    shot_in[lane], passes[lane], taken = taken, 0, taken + 1
                    for row in range(len(lit)):
                        bit = np.int64(syndromes[taken - 1, row >> 3] >> (row & 7) & 1)
                        lit[row] = lit[row] & ~(1 << lane) | bit << lane
                        signs[row, lane] = -_CERTAIN if bit else _CERTAIN
        if shot_in.max() < 0:
            return flips, totals
        unmet = lit.copy()
        unsettled = 0
        count = _iterate(rows, owners, backwards, weights, fresh, tables, unmet, chosen)
        for row in range(len(unmet)):
            unsettled |= unmet[row]
        passes += 1
        for lane in range(LANES):
            shot = shot_in[lane]
            is_settled = not unsettled >> lane & 1
            if shot < 0 or not (is_settled or passes[lane] >= iterations):
                continue
            used = chosen[:count]
            if not is_settled:
                used = ordered_statistics(
                    starts, rows, costs, beliefs[:, lane].copy(), lit >> lane & 1, order
                )
            for column in used:
                if not is_settled or beliefs[column, lane] <= 0:
                    totals[shot] += weights[column]
                    for byte in range(flips.shape[1]):
                        flips[shot, byte] ^= observables[column, byte]
            shot_in[lane] = -1


def _edges(starts: np.ndarray, rows: np.ndarray, checks: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`rows`, `owners` and `backwards`, as `_iterate` takes them."""
    columns = len(starts) - 1
    owners = np.r_[columns, np.arange(columns).repeat(np.diff(starts)), columns]
    by_check = np.argsort(-rows, kind="stable")[::-1]
    backwards = np.insert(by_check, np.bincount(rows, minlength=checks).cumsum(), len(rows))
    return rows.astype(np.uint32), owners.astype(np.uint32), backwards.astype(np.uint32)


class MinSum:
    def __init__(
        self, columns: DetectorErrorModel, priors: np.ndarray, *, iterations: int, order: int
    ) -> None:
        self._checks = len(columns.detectors)
        self._settings = (iterations, order)
        starts, rows = ragged([sorted(row for part, _ in parts for row in part) for parts in columns.parts])
        flips = np.packbits(columns.matrix()[self._checks :].T.toarray(), axis=1, bitorder="little")
        # numpy's own logarithm may differ from the C library's in the last bit, which can tip a tie.
        weights, costs = (np.array(list(map(math.log, each))) for each in ((1 - priors) / priors, 1 / priors))
        self._graph = (starts, *_edges(starts, rows, self._checks), weights, costs, flips.copy())
        most_edges = int(np.diff(starts).max(initial=0))
        self._sizes = (len(rows), self._checks, self._checks, len(priors), most_edges)

    def _run(self, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tables = tuple(map(lane_rows, self._sizes))
        return _decode(*self._graph, np.ascontiguousarray(syndromes), *self._settings, tables)

    def predict(self, syndromes: np.ndarray) -> Prediction:
        return Prediction(self._run(syndromes)[0])

    def weigh(self, syndrome: np.ndarray) -> float | None:
        return float(self._run(syndrome[None])[1][0])


def load_min_sum_kernels() -> None:
    """Before the workers are forked, so that they do not each load or compile them."""
    starts = np.zeros(1, np.int64)
    edges = np.zeros(2, np.uint32)
    real = np.ones(1)
    none = np.zeros((0, 1), np.uint8)
    _decode(starts, edges, edges, edges, real, real, none, none, 1, 0, tuple(map(lane_rows, [1] * 5)))
