"""BP+OSD in two stages, for the circuits of large codes.

A model with both types of check has about ten times the edges of one type's, and belief propagation seldom
converges on it. Most shots do not need it. So each shot is first given to plain belief propagation on the
memory's own type of check, and only a shot on which that does not converge goes on to the whole model.

BP+OSD on several shots at once, with ldpc's serial schedule and either of its rules.

A column hears the new messages of the columns before it, and the old ones of those after. Each check's
earlier columns are folded into one running value, and each edge holds the same for the later ones, so a pass
costs one step an edge.

Under min-sum, a belief is the logarithm of the odds against an error, and the corrections are exactly
ldpc's. Under product-sum it is those odds themselves, which spares every logarithm and tanh. That rounds
otherwise than ldpc does, so a shot that does not converge may get another correction.
"""

import math
import sys

import numpy as np

from chameleon_cli.circuits.noise.parameters import chance, hazard
from chameleon_cli.simulation.decoders.interface import MIN_SUM_SCALING, Decoder, Prediction
from chameleon_cli.simulation.decoders.osd import ordered_statistics
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel, ragged
from chameleon_cli.support.jit import kernel
from chameleon_cli.support.lanes import (
    LANES,
    Lanes,
    at_most,
    lane_rows,
    load,
    minus,
    over,
    plus,
    repeated,
    store,
    times,
    weaker,
    where,
)

MOST_DETECTORS = 8192
"""The elimination's memory grows as their square. ldpc takes larger models, with the same answers."""

NO_OSD = -1
"""As an OSD order: a shot on which BP does not converge is left undecoded, with a weight of NaN."""

_ONE = np.uint64(1)
_CERTAIN = sys.float_info.max
_LONGEST_CYCLE = 32
"""In passes. Messages that come round again so soon are not followed to the last pass."""

# The two rules. A `scaling` of None stands for product-sum, and numba compiles the kernels once for each.


@kernel
def _at_check(first: Lanes, second: Lanes, scaling: float | None) -> Lanes:
    return times(first, second) if scaling is None else weaker(first, second)


@kernel
def _at_column(first: Lanes, second: Lanes, scaling: float | None) -> Lanes:
    return times(first, second) if scaling is None else plus(first, second)


@kernel
def _to_column(others: Lanes, scaling: float | None) -> Lanes:
    if scaling is None:
        return over(plus(repeated(1.0), others), minus(repeated(1.0), others))
    return times(others, repeated(scaling))


@kernel
def _to_check(belief: Lanes, scaling: float | None) -> Lanes:
    one = repeated(1.0)
    return minus(one, over(repeated(2.0), plus(belief, one))) if scaling is None else belief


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
    """One pass, which starts afresh in the lanes of `fresh`. It lists in `chosen` the columns that some lane
    takes for errors, returns their number, and flips the lanes' bits of their checks in `unmet`.

    `owners` has each edge's column, between two that are none. `backwards` has each check's edges from last
    to first, and then one that is none. Loops that end on such a mark are not unrolled, which for so few
    edges costs more than it saves.
    """
    messages, running, signs, beliefs, heard = tables
    even_odds = repeated(1.0 if scaling is None else 0.0)
    at = np.uint64(0)
    for row in range(len(signs)):
        later = repeated(1.0 if scaling is None else _CERTAIN)
        while backwards[at] < len(rows):
            edge = np.uint64(backwards[at])
            message = where(fresh, repeated(first_messages[at]), load(messages, edge))
            at += _ONE
            store(messages, edge, later)
            later = _at_check(later, message, scaling)
        at += _ONE
        store(running, row, load(signs, row))
    count = 0
    edge = np.uint64(0)
    for column in range(len(priors)):
        first = edge
        belief = repeated(priors[column])
        while owners[edge + _ONE] == column:
            others = _at_check(load(running, rows[edge]), load(messages, edge), scaling)
            message = _to_column(others, scaling)
            store(heard, edge - first, message)
            store(messages, edge, belief)
            belief = _at_column(belief, message, scaling)
            edge = edge + _ONE
        store(beliefs, column, belief)
        rest = even_odds
        back = edge
        while owners[back] == column:
            back -= _ONE
            check = rows[back]
            message = _to_check(_at_column(load(messages, back), rest, scaling), scaling)
            store(messages, back, message)
            store(running, check, _at_check(load(running, check), message, scaling))
            rest = _at_column(rest, load(heard, back - first), scaling)
        lanes = at_most(belief, even_odds)
        if lanes:
            chosen[count], count = column, count + 1
            for each in range(first, edge):
                unmet[rows[each]] ^= lanes
    return count


@kernel
def _period(messages: np.ndarray, earlier: np.ndarray, passes: int) -> int:
    """The passes since one lane's messages were last kept in `earlier`, if they are the same now; else 0."""
    period = (passes - 1) % _LONGEST_CYCLE + 1
    same = 0
    while passes > _LONGEST_CYCLE and same < len(messages) and messages[same] == earlier[same]:
        same += 1
    if period == _LONGEST_CYCLE:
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
    """Each shot's observables and its correction's weight. A lane takes a new shot as soon as it is free."""
    messages, _, signs, beliefs, _ = tables
    certain, even_odds = (1.0, 1.0) if scaling is None else (_CERTAIN, 0.0)
    earlier = np.empty((LANES, len(rows)))
    flips = np.zeros((len(syndromes), observables.shape[1]), np.uint8)
    totals = np.zeros(len(syndromes))
    shot_in = np.full(LANES, -1)
    passes = np.zeros(LANES, np.int64)
    last_pass = np.zeros(LANES, np.int64)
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
                    last_pass[lane] = iterations
                    for row in range(len(lit)):
                        bit = np.int64(syndromes[taken - 1, row >> 3] >> (row & 7) & 1)
                        lit[row] = lit[row] & ~(1 << lane) | bit << lane
                        signs[row, lane] = -certain if bit else certain
        if shot_in.max() < 0:
            return flips, totals
        unmet = lit.copy()
        unsettled = 0
        count = _iterate(
            rows, owners, backwards, priors, first_messages, scaling, fresh, tables, unmet, chosen
        )
        for row in range(len(unmet)):
            unsettled |= unmet[row]
        passes += 1
        for lane in range(LANES):
            shot = shot_in[lane]
            is_settled = not unsettled >> lane & 1
            if passes[lane] >= _LONGEST_CYCLE:
                period = _period(messages[:, lane], earlier[lane], passes[lane])
                if period:
                    last_pass[lane] = passes[lane] + (last_pass[lane] - passes[lane]) % period
            if shot < 0 or not (is_settled or passes[lane] >= last_pass[lane]):
                continue
            used = chosen[:count]
            if not is_settled and order == NO_OSD:
                used = chosen[:0]
                totals[shot] = np.nan
            elif not is_settled:
                used = ordered_statistics(
                    starts, rows, costs, beliefs[:, lane].copy(), lit >> lane & 1, order
                )
            for column in used:
                if not is_settled or beliefs[column, lane] <= even_odds:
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


class BeliefPropagation:
    """Our own BP+OSD. It stops after so many `iterations`, and then tries OSD of this `order`."""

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
        rows, owners, backwards = _edges(starts, rows, self._checks)
        beliefs = weights if min_sum else (1 - priors) / priors
        first_messages = np.append(weights if min_sum else 1 - 2 * priors, 0)[owners[1:][backwards]]
        self._graph = (starts, rows, owners, backwards, beliefs, first_messages, weights, costs, flips.copy())
        self._scaling = MIN_SUM_SCALING if min_sum else None
        most_edges = int(np.diff(starts).max(initial=0))
        self._sizes = (len(rows), self._checks, self._checks, len(priors), most_edges)

    def run(self, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each shot's packed observables, and the weight of its correction."""
        tables = tuple(map(lane_rows, self._sizes))
        return _decode(*self._graph, self._scaling, np.ascontiguousarray(syndromes), *self._settings, tables)

    def predict(self, syndromes: np.ndarray) -> Prediction:
        return Prediction(self.run(syndromes)[0])

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        return self.run(syndromes)[1]


def load_propagation_kernels(*, min_sum: bool) -> None:
    """Before the workers are forked, so that they do not each load or compile them."""
    starts = np.zeros(1, np.int64)
    edges = np.zeros(2, np.uint32)
    real = np.ones(1)
    none = np.zeros((0, 1), np.uint8)
    scaling = MIN_SUM_SCALING if min_sum else None
    tables = tuple(map(lane_rows, [1] * 5))
    _decode(starts, edges, edges, edges, real, real, real, real, none, scaling, none, 1, 0, tables)


class Staged:
    """The two-stage decoder.

    Args:
        error_model, priors: The model with both types of check, and each of its columns' probability.
        second_stage: The decoder of that model.
        iterations: The most passes of the first stage.
    """

    def __init__(
        self, error_model: DetectorErrorModel, priors: np.ndarray, second_stage: Decoder, iterations: int
    ) -> None:
        own = DetectorErrorModel.from_mechanisms(error_model.mechanisms, both_classes=False)
        own_column = np.full(len(priors), -1)
        is_felt = own.of_mechanism >= 0
        own_column[error_model.of_mechanism[is_felt]] = own.of_mechanism[is_felt]
        hazards = np.bincount(own_column + 1, hazard(priors), len(own.parts) + 1)[1:]
        self._first_stage = BeliefPropagation(
            own, chance(hazards), iterations=iterations, order=NO_OSD, min_sum=True
        )
        self._second_stage = second_stage
        self._own_detectors = own.detectors

    def predict(self, syndromes: np.ndarray) -> Prediction:
        own = np.unpackbits(syndromes, axis=1, bitorder="little")[:, self._own_detectors]
        flips, weights = self._first_stage.run(np.packbits(own, axis=1, bitorder="little"))
        if (is_open := np.isnan(weights)).any():
            flips[is_open] = self._second_stage.predict(syndromes[is_open]).flips
        return Prediction(flips)

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        """Return None, since a first-stage correction explains only one type of check."""
        return None
