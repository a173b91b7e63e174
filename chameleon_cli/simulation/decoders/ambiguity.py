"""Type A or Type B: does the decoder's class hold an explanation no heavier than the true error?

A bounded exact search settles nearly every failed shot in microseconds; a bounded integer programme takes the
rest. That holds for a code's own memory. A circuit's can be far harder, so there the work is rationed, and
what it does not settle stays undecided.
"""

import numpy as np

from chameleon_cli.simulation.shots.detector_error_model import DetectorErrorModel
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
