"""Our own BP+OSD, which decodes several shots at once, and the two-stage decoder that is built on it.

Belief propagation (BP) passes messages along the *edges* that join each column of the detector error model to
its detectors, which are called checks here. Each shot occupies one *lane* of a vector of floats. A shot on
which BP does not converge goes to `osd`.

The messages are updated serially, as in ldpc: a column receives this pass's messages from the columns before
it, and the last pass's from the columns after it. Each check keeps one running value for its earlier columns,
and each edge holds one value for the later columns, so a pass costs one step for each edge.

Under the min-sum rule, a belief is the logarithm of the odds against an error, and the corrections are
exactly ldpc's. Under product-sum, a belief is the odds themselves, which avoids every logarithm and tanh. The
rounding then differs from ldpc's, so a shot that does not converge may get another correction.
"""

import math
import sys

import numpy as np

from chameleon_cli.circuits.noise.parameters import hazard, probability_of_hazard
from chameleon_cli.simulation.decoders.interface import MIN_SUM_SCALING, Decoder, Prediction
from chameleon_cli.simulation.decoders.osd import ordered_statistics
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel, ragged
from chameleon_cli.support.jit import kernel
from chameleon_cli.support.lanes import (
    LANES,
    Lanes,
    at_most,
    broadcast,
    divide,
    lane_rows,
    load,
    min_sum_rule,
    minus,
    plus,
    store,
    times,
    where,
)

MAX_DETECTORS = 8192
"""OSD's memory grows as the square of the number of detectors, so larger models are left to ldpc."""

NO_OSD = -1
"""The OSD order that leaves a shot undecoded if BP does not converge on it. Its weight is then NaN."""

_ONE = np.uint64(1)
_CERTAIN = sys.float_info.max
_MAX_CYCLE_PASSES = 32
"""Messages that repeat within this many passes are in a cycle. Whole cycles are then skipped, which gives the
same result as running to the last pass."""

# The next four kernels are the arithmetic of both rules. `scaling` is min-sum's factor, or None for
# product-sum. numba compiles each kernel once for each rule.


@kernel
def _combine_at_check(first: Lanes, second: Lanes, scaling: float | None) -> Lanes:
    return times(first, second) if scaling is None else min_sum_rule(first, second)


@kernel
def _combine_at_column(first: Lanes, second: Lanes, scaling: float | None) -> Lanes:
    return times(first, second) if scaling is None else plus(first, second)


@kernel
def _message_to_column(others: Lanes, scaling: float | None) -> Lanes:
    if scaling is None:
        return divide(plus(broadcast(1.0), others), minus(broadcast(1.0), others))
    return times(others, broadcast(scaling))


@kernel
def _message_to_check(belief: Lanes, scaling: float | None) -> Lanes:
    one = broadcast(1.0)
    return minus(one, divide(broadcast(2.0), plus(belief, one))) if scaling is None else belief


@kernel
def _iterate(
    rows: np.ndarray,
    owners: np.ndarray,
    backwards: np.ndarray,
    priors: np.ndarray,
    first_messages: np.ndarray,
    scaling: float | None,
    fresh: int,
    tables: tuple[np.ndarray, ...],
    unmet: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """Do one pass of BP in every lane, and return the number of columns that some lane takes for errors.

    The loops over edges end at a sentinel instead of a count. That stops the compiler from unrolling them,
    which for so few edges would cost more than it saves.

    Args:
        rows: The check of each edge. The edges are in the order of their columns.
        owners: The column of each edge, with a sentinel before the first edge and after the last.
        backwards: Each check's edges from last to first, with a sentinel after each check.
        priors: Each column's belief before any message.
        first_messages: The message that each edge starts with, in the order of `backwards`.
        scaling: Min-sum's factor, or None for product-sum.
        fresh: A bit for each lane that starts a new shot in this pass.
        tables: Arrays with a float for each lane in each row. They hold each edge's message, each check's
            running value, each check's syndrome as a sign, each column's belief, and the messages that the
            current column has received.
        unmet: A bit for each lane of each check. The bits of the chosen columns' checks are flipped, so a
            lane that starts with its syndrome ends with zeros if it has converged.
        chosen: Receives the columns that some lane takes for errors.
    """
    messages, running, signs, beliefs, received = tables
    even_odds = broadcast(1.0 if scaling is None else 0.0)
    # First, replace each edge's message by the combined messages of its check's later columns.
    at = np.uint64(0)
    for row in range(len(signs)):
        later = broadcast(1.0 if scaling is None else _CERTAIN)
        while backwards[at] < len(rows):
            edge = np.uint64(backwards[at])
            message = where(fresh, broadcast(first_messages[at]), load(messages, edge))
            at += _ONE
            store(messages, edge, later)
            later = _combine_at_check(later, message, scaling)
        at += _ONE
        store(running, row, load(signs, row))
    # Then update the columns in order: receive along each edge, and send back along each in reverse.
    count = 0
    edge = np.uint64(0)
    for column in range(len(priors)):
        first = edge
        belief = broadcast(priors[column])
        while owners[edge + _ONE] == column:
            others = _combine_at_check(load(running, rows[edge]), load(messages, edge), scaling)
            message = _message_to_column(others, scaling)
            store(received, edge - first, message)
            store(messages, edge, belief)
            belief = _combine_at_column(belief, message, scaling)
            edge = edge + _ONE
        store(beliefs, column, belief)
        rest = even_odds
        back = edge
        while owners[back] == column:
            back -= _ONE
            check = rows[back]
            message = _message_to_check(_combine_at_column(load(messages, back), rest, scaling), scaling)
            store(messages, back, message)
            store(running, check, _combine_at_check(load(running, check), message, scaling))
            rest = _combine_at_column(rest, load(received, back - first), scaling)
        lanes = at_most(belief, even_odds)
        if lanes:
            chosen[count], count = column, count + 1
            for each in range(first, edge):
                unmet[rows[each]] ^= lanes
    return count


@kernel
def _period(messages: np.ndarray, earlier: np.ndarray, passes: int) -> int:
    """Return the length in passes of the cycle that one lane's messages are in, or 0 if none is seen.

    `earlier` is a copy of the messages, which this function renews every `_MAX_CYCLE_PASSES` passes.
    """
    period = (passes - 1) % _MAX_CYCLE_PASSES + 1
    same = 0
    while passes > _MAX_CYCLE_PASSES and same < len(messages) and messages[same] == earlier[same]:
        same += 1
    if period == _MAX_CYCLE_PASSES:
        for edge in range(len(messages)):
            earlier[edge] = messages[edge]
    return period if same == len(messages) else 0


@kernel
def _decode(
    starts: np.ndarray,
    rows: np.ndarray,
    owners: np.ndarray,
    backwards: np.ndarray,
    priors: np.ndarray,
    first_messages: np.ndarray,
    weights: np.ndarray,
    costs: np.ndarray,
    observables: np.ndarray,
    scaling: float | None,
    syndromes: np.ndarray,
    iterations: int,
    order: int,
    tables: tuple[np.ndarray, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """Return each shot's packed observables and the weight of its correction.

    A lane takes the next shot as soon as it is free. `_iterate` describes the arguments that it shares.

    Args:
        starts: The index of each column's first edge.
        weights, costs: Each column's ln((1 − p) / p), for the result, and its −ln(p), for OSD.
        observables: The observables that each column flips, bit-packed.
        syndromes: Each shot's detectors, bit-packed.
        iterations, order: The maximum number of passes, and the order of OSD or NO_OSD.
    """
    messages, _, signs, beliefs, _ = tables
    certain, even_odds = (1.0, 1.0) if scaling is None else (_CERTAIN, 0.0)
    earlier = np.empty((LANES, len(rows)))
    flips = np.zeros((len(syndromes), observables.shape[1]), np.uint8)
    total_weights = np.zeros(len(syndromes))
    shot_in_lane = np.full(LANES, -1)
    passes = np.zeros(LANES, np.int64)
    last_pass = np.zeros(LANES, np.int64)
    fired = np.zeros(len(signs), np.int64)
    chosen = np.empty(len(weights), np.int64)
    shots_taken = 0
    while True:
        fresh = 0
        for lane in range(LANES):
            if shot_in_lane[lane] < 0:
                fresh |= 1 << lane
                if shots_taken < len(syndromes):
                    shot_in_lane[lane], passes[lane], shots_taken = shots_taken, 0, shots_taken + 1
                    last_pass[lane] = iterations
                    for row in range(len(fired)):
                        bit = np.int64(syndromes[shots_taken - 1, row >> 3] >> (row & 7) & 1)
                        fired[row] = fired[row] & ~(1 << lane) | bit << lane
                        signs[row, lane] = -certain if bit else certain
        if shot_in_lane.max() < 0:
            return flips, total_weights
        unmet = fired.copy()
        unconverged_lanes = 0
        count = _iterate(
            rows, owners, backwards, priors, first_messages, scaling, fresh, tables, unmet, chosen
        )
        for row in range(len(unmet)):
            unconverged_lanes |= unmet[row]
        passes += 1
        for lane in range(LANES):
            shot = shot_in_lane[lane]
            has_converged = not unconverged_lanes >> lane & 1
            if passes[lane] >= _MAX_CYCLE_PASSES:
                period = _period(messages[:, lane], earlier[lane], passes[lane])
                if period:
                    last_pass[lane] = passes[lane] + (last_pass[lane] - passes[lane]) % period
            if shot < 0 or not (has_converged or passes[lane] >= last_pass[lane]):
                continue
            used = chosen[:count]
            if not has_converged and order == NO_OSD:
                used = chosen[:0]
                total_weights[shot] = np.nan
            elif not has_converged:
                used = ordered_statistics(
                    starts, rows, costs, beliefs[:, lane].copy(), fired >> lane & 1, order
                )
            for column in used:
                if not has_converged or beliefs[column, lane] <= even_odds:
                    total_weights[shot] += weights[column]
                    for byte in range(flips.shape[1]):
                        flips[shot, byte] ^= observables[column, byte]
            shot_in_lane[lane] = -1


def _edge_arrays(
    starts: np.ndarray, rows: np.ndarray, checks: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the arrays `rows`, `owners` and `backwards` that `_iterate` takes, from each column's checks."""
    columns = len(starts) - 1
    owners = np.r_[columns, np.arange(columns).repeat(np.diff(starts)), columns]
    by_check = np.argsort(-rows, kind="stable")[::-1]
    backwards = np.insert(by_check, np.bincount(rows, minlength=checks).cumsum(), len(rows))
    return rows.astype(np.uint32), owners.astype(np.uint32), backwards.astype(np.uint32)


class BeliefPropagation:
    """Our own BP+OSD.

    Args:
        error_model, priors: The model, and the probability of each of its columns.
        iterations: The maximum number of passes of BP.
        order: The order of OSD for a shot that has not converged by then, or NO_OSD.
        min_sum: Whether to use the min-sum rule instead of product-sum.
    """

    def __init__(
        self,
        error_model: DetectorErrorModel,
        priors: np.ndarray,
        *,
        iterations: int,
        order: int,
        min_sum: bool,
    ) -> None:
        self._checks = len(error_model.detectors)
        self._settings = (iterations, order)
        starts, rows = ragged(map(sorted, error_model.fired))
        flips = np.packbits(error_model.matrix()[self._checks :].T.toarray(), axis=1, bitorder="little")
        # numpy's own logarithm may differ from the C library's in the last bit, which can tip a tie.
        weights, costs = (np.array(list(map(math.log, each))) for each in ((1 - priors) / priors, 1 / priors))
        rows, owners, backwards = _edge_arrays(starts, rows, self._checks)
        beliefs = weights if min_sum else (1 - priors) / priors
        first_messages = np.append(weights if min_sum else 1 - 2 * priors, 0)[owners[1:][backwards]]
        self._graph = (starts, rows, owners, backwards, beliefs, first_messages, weights, costs, flips.copy())
        self._scaling = MIN_SUM_SCALING if min_sum else None
        max_edges = int(np.diff(starts).max(initial=0))
        self._sizes = (len(rows), self._checks, self._checks, len(priors), max_edges)

    def run(self, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each shot's packed observables, and the weight of its correction."""
        tables = tuple(map(lane_rows, self._sizes))
        return _decode(*self._graph, self._scaling, np.ascontiguousarray(syndromes), *self._settings, tables)

    def predict(self, syndromes: np.ndarray) -> Prediction:
        return Prediction(self.run(syndromes)[0])

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        return self.run(syndromes)[1]


def load_propagation_kernels(*, min_sum: bool) -> None:
    """Load one rule's kernels. Call it before forking workers, so that each need not load them again."""
    starts = np.zeros(1, np.int64)
    edges = np.zeros(2, np.uint32)
    floats = np.ones(1)
    no_rows = np.zeros((0, 1), np.uint8)
    scaling = MIN_SUM_SCALING if min_sum else None
    tables = tuple(map(lane_rows, [1] * 5))
    _decode(
        starts, edges, edges, edges, floats, floats, floats, floats, no_rows, scaling, no_rows, 1, 0, tables
    )


class Staged:
    """BP+OSD in two stages, for the circuits of large codes.

    A model with both types of check has many more edges than a model with one type, and BP seldom converges
    on it. Most shots do not need it. So each shot first gets BP alone, on the memory's own type of check.
    Only a shot on which that does not converge goes on to the whole model.

    Args:
        error_model, priors: The model with both types of check, and the probability of each of its columns.
        second_stage: The decoder of that model.
        iterations: The maximum number of passes in the first stage.
    """

    def __init__(
        self, error_model: DetectorErrorModel, priors: np.ndarray, second_stage: Decoder, iterations: int
    ) -> None:
        own = DetectorErrorModel.from_mechanisms(error_model.mechanisms, both_classes=False)
        own_column = np.full(len(priors), -1)
        has_column = own.column_of_outcome >= 0
        own_column[error_model.column_of_outcome[has_column]] = own.column_of_outcome[has_column]
        hazards = np.bincount(own_column + 1, hazard(priors), len(own.parts) + 1)[1:]
        self._first_stage = BeliefPropagation(
            own, probability_of_hazard(hazards), iterations=iterations, order=NO_OSD, min_sum=True
        )
        self._second_stage = second_stage
        self._own_detectors = own.detectors

    def predict(self, syndromes: np.ndarray) -> Prediction:
        own = np.unpackbits(syndromes, axis=1, bitorder="little")[:, self._own_detectors]
        flips, weights = self._first_stage.run(np.packbits(own, axis=1, bitorder="little"))
        if (is_undecoded := np.isnan(weights)).any():
            flips[is_undecoded] = self._second_stage.predict(syndromes[is_undecoded]).flips
        return Prediction(flips)

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        """Return None, since a first-stage correction explains only one type of check."""
        return None
