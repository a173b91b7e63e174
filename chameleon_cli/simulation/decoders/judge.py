"""Decoding the shots of one frame, and sorting the failures into Type A and Type B.

A failure is of Type A if some error that is at least as likely as the true error has the same syndrome and
flips the observables that the decoder predicted. Any other failure is of Type B, the decoder's own fault. An
error's *weight* is the sum of ln((1 − p) / p) over its columns, so a lighter error is a likelier one.

`Judge` is the entry point. If the decoder gives the weight of its correction, that weight decides the type.
Otherwise `Explainer` looks for a light enough error. On a small model without gates, a bounded exact search
settles nearly every failure, and a bounded integer programme takes the rest. Other models can be far harder,
so there the search is rationed, and a failure that it does not settle stays *undecided*.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.sampler import distinct_rows, packed_flips
from chameleon_cli.support.jit import kernel

_UNDECIDED = -1

# Raising any of these limits leaves fewer failures undecided, but makes the hardest ones take longer.
_MAX_EASY_COLUMNS = 2_000
"""A model is *easy* if its noise has no gates and it has at most this many columns."""
_MAX_EASY_STEPS = 3_000_000
"""The steps of the search for one failure of an easy model, before the integer programme takes over."""
_MAX_MILP_NODES = 2_000
"""The branch-and-bound nodes of that integer programme."""
_MAX_RATIONED_WORK = 2_000_000
"""The limit for one failure of any other model, in search steps × detectors."""
_RATION_PER_SETTLED_SHOT = 0.05
_STARTING_RATION = 2
"""The steps that each settled failure adds to its batch's ration, and the steps that a batch starts with.
Both are in units of the limit for one failure."""


@kernel
def _min_weight_to_clear(
    starts: np.ndarray,
    rows: np.ndarray,
    row_starts: np.ndarray,
    row_columns: np.ndarray,
    weights: np.ndarray,
    row_costs: np.ndarray,
    odd: np.ndarray,
    barred_at: np.ndarray,
) -> float:
    """Return a lower bound on the weight of the unbarred columns that could clear the `odd` detectors.

    It is tighter than the sum of `row_costs`, because a column's weight is divided only among its detectors
    that are odd. `_search` describes the arguments.
    """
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
    """Return 1 if some columns within the budget flip exactly the target rows, 0 if none do, or _UNDECIDED.

    A row is *odd* while it differs from the target. The depth-first search branches on the odd row that has
    the fewest columns. A column that has been tried is barred from the later branches.

    Args:
        starts, rows: The rows of each column, as a `Ragged` pair.
        row_starts, row_columns: The columns of each row, as a `Ragged` pair.
        weights: The weight of each column.
        row_costs: A lower bound on the weight that clears each row. It prunes most columns cheaply.
        target: 0 or 1 for each row.
        budget: The maximum total weight.
        steps: One element, the number of steps left. It is counted down, and _UNDECIDED means it ran out.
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
            min_columns = size
            for row in range(len(odd)):
                if odd[row] and row_starts[row + 1] - row_starts[row] < min_columns:
                    row_at[depth], min_columns = row, row_starts[row + 1] - row_starts[row]
            if min_columns == size:
                return 1
            min_weight = _min_weight_to_clear(
                starts, rows, row_starts, row_columns, weights, row_costs, odd, barred_at
            )
            # If even the bound is over the budget, start at the end of the row's columns, which backtracks.
            cursor[depth] = row_starts[row_at[depth] + (min_weight > budget)]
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
    """The search for a light enough error with a given symptom. `weights` has the weight of each column."""

    def __init__(self, error_model: DetectorErrorModel, weights: np.ndarray) -> None:
        self._starts, self._rows = error_model.rows()
        self._matrix = error_model.matrix().astype(float)
        detectors = len(error_model.detectors)
        self._by_row = self._matrix.indptr.astype(np.int64), self._matrix.indices.astype(np.int64)
        self._weights = weights
        # Dividing each column's weight among its detectors never overstates what a set of detectors costs.
        per_detector = weights / np.maximum(self._matrix[:detectors].getnnz(axis=0), 1)
        self._row_costs = np.full(self._matrix.shape[0], per_detector.max())
        np.minimum.at(self._row_costs, self._rows, np.repeat(per_detector, np.diff(self._starts)))
        self._row_costs[detectors:] = 0
        self._is_easy = not error_model.memory.noise.has_gates and len(weights) <= _MAX_EASY_COLUMNS
        self._max_steps = _MAX_EASY_STEPS if self._is_easy else _MAX_RATIONED_WORK // max(detectors, 1)
        self._ration = self._max_steps

    def start_batch(self) -> None:
        """Reset the ration of search steps for a new batch. Each failure that is settled then adds to it."""
        self._ration = self._max_steps * _STARTING_RATION

    def has_explanation(self, target: np.ndarray, budget: float, steps: int | None = None) -> bool | None:
        """Return whether some error within the budget has the target symptom, or None if that is undecided.

        Args:
            target: 0 or 1 for each detector, and then for each observable.
            budget: The maximum weight of the error.
            steps: The limit on the search's steps, in place of the usual limit and ration.
        """
        if steps is None:
            steps = self._max_steps if self._is_easy else min(self._max_steps, self._ration)
        if steps <= 0 and not self._is_easy:
            return None
        left = np.array([steps])
        found = _search(
            self._starts, self._rows, *self._by_row, self._weights, self._row_costs, target, budget, left
        )
        self._ration -= steps - int(left[0])
        if found != _UNDECIDED:
            self._ration += int(self._max_steps * _RATION_PER_SETTLED_SHOT)
            return bool(found)
        return self._solve_integer_programme(target, budget) if self._is_easy else None

    def _solve_integer_programme(self, target: np.ndarray, budget: float) -> bool | None:
        """Answer as `has_explanation` does, by minimising weights·e subject to H·e − 2·carry = target."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import hstack, identity

        rows, count = self._matrix.shape
        result = milp(
            np.r_[self._weights, np.zeros(rows)],
            constraints=LinearConstraint(hstack([self._matrix, -2 * identity(rows)]), target, target),
            integrality=np.ones(count + rows),
            bounds=Bounds(0, np.r_[np.ones(count), np.diff(self._matrix.indptr) // 2]),
            options={"mip_rel_gap": 0, "node_limit": _MAX_MILP_NODES},
        )
        if result.fun is not None and result.fun <= budget:
            return True
        # SciPy's status 0 means optimal, and 2 means infeasible.
        is_settled = result.status in (0, 2) or (result.mip_dual_bound or 0) > budget
        return False if is_settled else None


_WEIGHT_TOLERANCE = 1e-5
"""The relative and absolute slack in comparing two weights, since PyMatching rounds its own."""


class Failures(NamedTuple):
    """The failures among some shots.

    Attributes:
        shots: The indices of the shots that failed.
        type_a: The indices of the failures that were shown to be of Type A.
        undecided: The number of failures that were not sorted.
    """

    shots: np.ndarray
    type_a: np.ndarray
    undecided: int


class FramedErrorModel:
    """A detector error model under one frame.

    A shot is a row of bytes, which holds its bit-packed detectors and then its bit-packed observables.

    Attributes:
        priors: The probability of each column.
        column_of: The column that each physical outcome flips, or -1.
        detector_bytes, width: The number of bytes of a shot's detectors, and of its whole row.
    """

    def __init__(self, error_model: DetectorErrorModel, gates: np.ndarray) -> None:
        self.error_model = error_model
        self.priors = error_model.priors(gates)
        self.column_of = error_model.column_of(gates)
        self.detector_bytes = (len(error_model.detectors) + 7) // 8
        self.width = self.detector_bytes + (error_model.memory.observables + 7) // 8
        self._weights = np.log((1 - self.priors) / self.priors)

    def flips(self, events: np.ndarray, shots: int) -> np.ndarray:
        """Return the row of each shot, with shape (shots, width), given the events from a `Sampler`."""
        return packed_flips(events, self.column_of, self.error_model.packed_rows, shots, self.width)

    def budgets(self, events: np.ndarray, shots: int) -> np.ndarray:
        """Return the weight of each shot's true error, plus a tolerance. Two events in one column cancel."""
        columns = self.column_of[events[:, 1]]
        # Each (shot, column) is packed into one integer, to count how often it occurs.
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
        """Return whether an error within the budget has this syndrome and flips these observables.

        `syndrome` and `flips` are bit-packed. The answer is None if it stays undecided.
        """
        if not syndrome.any() and not flips.any():
            return True
        sizes = (
            (syndrome, len(self.error_model.detectors)),
            (flips, self.error_model.memory.observables),
        )
        target = [np.unpackbits(bits, count=count, bitorder="little") for bits, count in sizes]
        return self.explainer.has_explanation(np.concatenate(target), budget)


class Judge:
    """One frame's decoder, which finds the shots that fail and sorts them into Type A and Type B.

    Args:
        decoder, error_model: Which decoder to build, and the detectors that it reads.
        gates: The frame, with shape (slots,).
        joint: The model with both types of check. If it is given, a failure is of Type A only if the lighter
            error matches all of its detectors.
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
        self._flips_if_quiet = np.zeros(self.framed.width - self.framed.detector_bytes, np.uint8)
        if self.decoder and decoder.user_decoder:
            self._flips_if_quiet = self.decoder.predict(
                np.zeros((1, self.framed.detector_bytes), np.uint8)
            ).flips[0]

    def decode(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each shot fails, and its packed predicted observables.

        `table` has a row for each shot, from `FramedErrorModel.flips`. Equal syndromes are decoded once.
        """
        split = self.framed.detector_bytes
        firsts, index_of_shot = distinct_rows(table, split)
        # The last row stands for the empty syndrome.
        flips = np.zeros((len(firsts) + 1, table.shape[1] - split), np.uint8)
        flips[-1] = self._flips_if_quiet
        gave_up = np.zeros(len(firsts) + 1, bool)
        if self.decoder and len(firsts):
            flips[:-1], gave_up[:-1] = self.decoder.predict(table[firsts, :split])
        predicted = flips.take(index_of_shot, axis=0)
        return (predicted != table[:, split:]).any(axis=1) | gave_up.take(index_of_shot), predicted

    def failures(self, events: np.ndarray, shots: int, *, classify: bool) -> Failures:
        """Decode `shots` shots, given the events from a `Sampler`, and return their failures.

        If `classify` is false, the failures are not sorted, and all count as undecided.
        """
        table = self.framed.flips(events, shots)
        has_failed, predicted = self.decode(table)
        failed = np.flatnonzero(has_failed)
        if not classify or not len(failed):
            return Failures(failed, failed[:0], len(failed))
        # Keep only the failed shots' events, and number those shots from 0.
        events = events[has_failed[events[:, 0]]]
        events[:, 0] = np.searchsorted(failed, events[:, 0])
        framed = self._joint or self.framed
        syndromes = framed.flips(events, len(failed))[:, : framed.detector_bytes]
        budgets = framed.budgets(events, len(failed))
        weights = (
            self.decoder.weigh(np.ascontiguousarray(syndromes)) if self.decoder and not self._joint else None
        )
        if weights is not None:
            return Failures(failed, failed[weights <= budgets], 0)
        framed.explainer.start_batch()
        answers = list(map(framed.explains, syndromes, predicted[failed], budgets.tolist()))
        return Failures(failed, failed[[answer is True for answer in answers]], answers.count(None))
