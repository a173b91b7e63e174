"""Decoding shots for one frame, and telling whose fault each failure is.

Type A or Type B: does the decoder's class hold an explanation no heavier than the true error?

A bounded exact search settles nearly every failed shot in microseconds; a bounded integer programme takes the
rest. That holds for a code's own memory. A circuit's can be far harder, so there the work is rationed, and
what it does not settle stays undecided.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.sampler import distinct_rows, packed_flips
from chameleon_cli.support.jit import kernel

_SEARCH_STEPS = 3_000_000
_UNDECIDED = -1
_MOST_NODES = 2_000
_EASY_COLUMNS = 2_000
_RATIONED_WORK = 2_000_000
"""The most for one shot, in steps times detectors."""
_SHARE_A_SETTLED_SHOT = 0.05
_SPARE_SHOTS = 2


@kernel
def _least_to_clear(
    starts: np.ndarray,
    rows: np.ndarray,
    row_starts: np.ndarray,
    row_columns: np.ndarray,
    weights: np.ndarray,
    row_costs: np.ndarray,
    odd: np.ndarray,
    barred_at: np.ndarray,
) -> float:
    """A tighter bound than `row_costs`: a column shares its weight only among the detectors that are odd."""
    total = 0.0
    for row in range(len(odd)):
        if odd[row] and row_costs[row] > 0:
            least = np.inf
            for column in row_columns[row_starts[row] : row_starts[row + 1]]:
                if not barred_at[column]:
                    cleared = 0
                    for other in rows[starts[column] : starts[column + 1]]:
                        cleared += odd[other] and row_costs[other] > 0
                    least = min(least, weights[column] / cleared)
            total += least
    return total


@kernel
def _search(
    starts: np.ndarray,
    rows: np.ndarray,
    row_starts: np.ndarray,
    row_columns: np.ndarray,
    weights: np.ndarray,
    row_costs: np.ndarray,
    target: np.ndarray,
    budget: float,
    steps: np.ndarray,
) -> int:
    """1 if some columns within the budget flip exactly the target rows, and otherwise 0.

    It gives _UNDECIDED once `steps[0]` is used up.

    Branch on the odd row with the fewest columns, barring each tried column from its later siblings.
    `row_costs` is the least that clearing each row can cost, which prunes most columns at a glance.
    """
    odd = target.copy()
    barred_at = np.zeros(len(weights), np.int64)
    size = len(weights) + 2
    row_at = np.zeros(size, np.int64)
    cursor = np.zeros(size, np.int64)
    chosen = np.zeros(size, np.int64)
    needed = 0.0
    for row in range(len(odd)):
        needed += odd[row] * row_costs[row]
    depth = 1
    is_new = True
    while depth > 0:
        if is_new:
            is_new = False
            fewest = size
            for row in range(len(odd)):
                if odd[row] and row_starts[row + 1] - row_starts[row] < fewest:
                    row_at[depth], fewest = row, row_starts[row + 1] - row_starts[row]
            if fewest == size:
                return 1
            least = _least_to_clear(starts, rows, row_starts, row_columns, weights, row_costs, odd, barred_at)
            cursor[depth] = row_starts[row_at[depth] + (least > budget)]
        if cursor[depth] == row_starts[row_at[depth] + 1]:
            for index in range(row_starts[row_at[depth]], cursor[depth]):
                if barred_at[row_columns[index]] == depth:
                    barred_at[row_columns[index]] = 0
            depth -= 1
            if depth > 0:
                budget += weights[chosen[depth]]
                for index in range(starts[chosen[depth]], starts[chosen[depth] + 1]):
                    needed += row_costs[rows[index]] * (1 - 2 * np.int64(odd[rows[index]]))
                    odd[rows[index]] ^= 1
            continue
        column = row_columns[cursor[depth]]
        cursor[depth] += 1
        if barred_at[column]:
            continue
        barred_at[column] = depth
        steps[0] -= 1
        if steps[0] < 0:
            return _UNDECIDED
        after = needed
        for index in range(starts[column], starts[column + 1]):
            after += row_costs[rows[index]] * (1 - 2 * np.int64(odd[rows[index]]))
        if after + weights[column] <= budget:
            for index in range(starts[column], starts[column + 1]):
                odd[rows[index]] ^= 1
            needed, budget, chosen[depth] = after, budget - weights[column], column
            depth = depth + 1
            is_new = True
    return 0


class Explainer:
    """Looks for an error that has a given symptom, within a budget of the columns' `weights`."""

    def __init__(self, error_model: DetectorErrorModel, weights: np.ndarray) -> None:
        self._starts, self._rows = error_model.rows()
        self._matrix = error_model.matrix().astype(float)
        detectors = len(error_model.detectors)
        self._by_row = self._matrix.indptr.astype(np.int64), self._matrix.indices.astype(np.int64)
        self._weights = weights
        # Sharing each column's weight among its detectors never overstates what a set of detectors costs.
        shares = weights / np.maximum(self._matrix[:detectors].getnnz(axis=0), 1)
        self._row_costs = np.full(self._matrix.shape[0], shares.max())
        np.minimum.at(self._row_costs, self._rows, np.repeat(shares, np.diff(self._starts)))
        self._row_costs[detectors:] = 0
        self._is_easy = not error_model.memory.noise.has_gates and len(weights) <= _EASY_COLUMNS
        self._most_steps = _SEARCH_STEPS if self._is_easy else _RATIONED_WORK // max(detectors, 1)
        self._ration = self._most_steps

    def start_batch(self) -> None:
        """A batch starts with little work to spend. Each shot that is settled earns it more."""
        self._ration = self._most_steps * _SPARE_SHOTS

    def has_explanation(self, target: np.ndarray, budget: float, steps: int | None = None) -> bool | None:
        """`target` holds a bit for each detector and then for each observable. None if it stays undecided."""
        if steps is None:
            steps = self._most_steps if self._is_easy else min(self._most_steps, self._ration)
        if steps <= 0 and not self._is_easy:
            return None
        left = np.array([steps])
        found = _search(
            self._starts, self._rows, *self._by_row, self._weights, self._row_costs, target, budget, left
        )
        self._ration -= steps - int(left[0])
        if found != _UNDECIDED:
            self._ration += int(self._most_steps * _SHARE_A_SETTLED_SHOT)
            return bool(found)
        return self._is_within(target, budget) if self._is_easy else None

    def _is_within(self, target: np.ndarray, budget: float) -> bool | None:
        """Minimise w·e subject to H·e − 2·carry = target."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import hstack, identity

        rows, count = self._matrix.shape
        result = milp(
            np.r_[self._weights, np.zeros(rows)],
            constraints=LinearConstraint(hstack([self._matrix, -2 * identity(rows)]), target, target),
            integrality=np.ones(count + rows),
            bounds=Bounds(0, np.r_[np.ones(count), np.diff(self._matrix.indptr) // 2]),
            options={"mip_rel_gap": 0, "node_limit": _MOST_NODES},
        )
        if result.fun is not None and result.fun <= budget:
            return True
        is_settled = result.status in (0, 2) or (result.mip_dual_bound or 0) > budget
        return False if is_settled else None


_WEIGHT_TOLERANCE = 1e-5  # PyMatching rounds its weights


class Failures(NamedTuple):
    """The shots that fail, those among them shown to be of Type A, and how many were not sorted."""

    shots: np.ndarray
    type_a: np.ndarray
    undecided: int


class FramedErrorModel:
    """A detector error model under one frame. A shot is a row of bytes: detectors, then observables."""

    def __init__(self, error_model: DetectorErrorModel, gates: np.ndarray) -> None:
        self.error_model = error_model
        self.priors = error_model.priors(gates)
        self.column_of = error_model.column_of(gates)
        self.split = (len(error_model.detectors) + 7) // 8
        self.width = self.split + (error_model.memory.observables + 7) // 8
        self._weights = np.log((1 - self.priors) / self.priors)

    def flips(self, events: np.ndarray, shots: int) -> np.ndarray:
        return packed_flips(events, self.column_of, self.error_model.packed_rows, shots, self.width)

    def budgets(self, events: np.ndarray, shots: int) -> np.ndarray:
        """Just above the weight of each shot's error. Two faults in one column cancel."""
        columns = self.column_of[events[:, 1]]
        pairs, repeats = np.unique(
            (events[:, 0].astype(np.int64) << 32 | columns)[columns >= 0], return_counts=True
        )
        pairs = pairs[repeats % 2 == 1]
        weights = np.bincount(pairs >> 32, self._weights[pairs & 0xFFFFFFFF], shots)
        return weights * (1 + _WEIGHT_TOLERANCE) + _WEIGHT_TOLERANCE

    @cached_property
    def explainer(self) -> Explainer:
        return Explainer(self.error_model, self._weights)

    def explains(self, syndrome: np.ndarray, flips: np.ndarray, budget: float) -> bool | None:
        """Whether some error within the budget has this syndrome and flips these observables."""
        if not syndrome.any() and not flips.any():
            return True
        sizes = (
            (syndrome, len(self.error_model.detectors)),
            (flips, self.error_model.memory.observables),
        )
        target = [np.unpackbits(bits, count=count, bitorder="little") for bits, count in sizes]
        return self.explainer.has_explanation(np.concatenate(target), budget)


class Judge:
    """One frame's decoder, which says what shots fail, and sorts those into Type A and Type B.

    Args:
        decoder, error_model: Which decoder to build, and the detectors that it reads.
        gates: The frame, with shape (slots,).
        joint: If given, a failure is of Type A only if the lighter error matches its detectors too.
    """

    def __init__(
        self,
        decoder: DecoderChoice,
        error_model: DetectorErrorModel,
        gates: np.ndarray,
        joint: DetectorErrorModel | None = None,
    ) -> None:
        self.framed = FramedErrorModel(error_model, gates)
        self._joint = joint and FramedErrorModel(joint, gates)
        self.decoder = decoder.build(error_model, self.framed.priors) if error_model.detectors else None
        # Our own decoders predict no flip if no detector fires. A user's decoder may predict one.
        self._flips_if_quiet = np.zeros(self.framed.width - self.framed.split, np.uint8)
        if self.decoder and decoder.user_decoder:
            self._flips_if_quiet = self.decoder.predict(np.zeros((1, self.framed.split), np.uint8)).flips[0]

    def decode(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each shot: whether it fails, and the observables predicted. Each syndrome is decoded once."""
        split = self.framed.split
        firsts, places = distinct_rows(table, split)
        # The last row stands for the empty syndrome.
        flips = np.zeros((len(firsts) + 1, table.shape[1] - split), np.uint8)
        flips[-1] = self._flips_if_quiet
        gave_up = np.zeros(len(firsts) + 1, bool)
        if self.decoder and len(firsts):
            flips[:-1], gave_up[:-1] = self.decoder.predict(table[firsts, :split])
        predicted = flips.take(places, axis=0)
        return (predicted != table[:, split:]).any(axis=1) | gave_up.take(places), predicted

    def failures(self, events: np.ndarray, shots: int, *, classify: bool) -> Failures:
        """Without `classify`, every failure stays undecided."""
        table = self.framed.flips(events, shots)
        has_failed, predicted = self.decode(table)
        failed = np.flatnonzero(has_failed)
        if not classify or not len(failed):
            return Failures(failed, failed[:0], len(failed))
        events = events[has_failed[events[:, 0]]]
        events[:, 0] = np.searchsorted(failed, events[:, 0])
        framed = self._joint or self.framed
        syndromes = framed.flips(events, len(failed))[:, : framed.split]
        budgets = framed.budgets(events, len(failed))
        weights = (
            self.decoder.weigh(np.ascontiguousarray(syndromes)) if self.decoder and not self._joint else None
        )
        if weights is not None:
            return Failures(failed, failed[weights <= budgets], 0)
        framed.explainer.start_batch()
        answers = list(map(framed.explains, syndromes, predicted[failed], budgets.tolist()))
        return Failures(failed, failed[[answer is True for answer in answers]], answers.count(None))
