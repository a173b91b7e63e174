"""A cheaper model of the score for the annealer to walk on.

The lightest operators carry most of the score and nearly all of its detail. They are kept one by one, and
the many heavier ones become a single tail term: their tangent, in logarithms, at the relaxed optimum.
"""

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.score.diagram import CLASS, NODE, WEIGHT, sweep_both_ways, sweep_forward
from chameleon_cli.compiler.search.problem import SwapProblem

_ENOUGH_MASS = 0.8
_ALWAYS_AFFORDABLE = 400
_LEAST_RATIO = 1e-5


class LeadingModel:
    """The leading operators of a problem, and its tail as it is at `point`, which has a swap for each qubit.

    Attributes:
        shares: Each qubit's share in each class's score, with shape (2, n).
        spans: The logarithm of each qubit's higher factor over its lower one.
        swap_cost: About how many multiply-adds an accepted swap takes.
    """

    def __init__(self, problem: SwapProblem, point: np.ndarray) -> None:
        edges, ends, multipliers, scratch = problem.arrays
        n = len(point)
        table = problem.scorer.lut.operators if problem.scorer.lut else {}
        # The walk divides by factors, so a zero beside a non-zero one is raised a little.
        self.low = np.maximum(problem.low, _LEAST_RATIO * problem.high)
        self.high = problem.high
        self.is_faithful = bool((self.low == problem.low).all())
        self.spans = np.zeros(n)
        self.spans[problem.free] = np.log(self.high[problem.free] / self.low[problem.free])
        relaxed = np.tile(self.low, 2) * np.exp(np.r_[point, 1 - point] * np.tile(self.spans, 2))
        slopes = np.empty(2 * n)
        totals = np.array(sweep_both_ways(problem.arrays, relaxed, slopes)) + 1e-300
        self.shares = (slopes * relaxed).reshape(2, n) / totals[:, None]
        end_shares = scratch[0][ends[:, NODE]] * multipliers / totals[ends[:, CLASS]]

        blocks = []
        in_tail = np.zeros(len(ends), bool)
        covered = [0.0, 0.0]
        for end, (kind, weight) in enumerate(ends[:, [CLASS, WEIGHT]] if table else ()):
            rows = table[CLASSES[kind]][weight]
            in_tail[end] = covered[kind] >= _ENOUGH_MASS and len(rows) > _ALWAYS_AFFORDABLE
            if not in_tail[end]:
                covered[kind] += end_shares[end]
                blocks.append((rows + kind * n, multipliers[end]))
        self.leading = _index(blocks, n)
        self.swap_cost = (
            2 * int(np.count_nonzero(self.leading[0] < 2 * n)) * self.leading[0].shape[1] / (2 * n)
        )
        if not blocks or self.swap_cost > 2 * len(edges):
            self.leading, self.swap_cost, in_tail[:] = _index([], n), 2 * len(edges), False

        self._problem = problem
        self._tail_arrays = (edges, ends, multipliers * in_tail, scratch)
        self._has_tail = bool(in_tail.any())
        masses = np.array(sweep_both_ways(self._tail_arrays, relaxed, slopes)) + 1e-300
        self.tail_share = float((masses / totals).max()) if self._has_tail else 0.0
        exponents = (slopes * relaxed).reshape(2, n) / masses[:, None] * self.spans
        self.tail_ratios = np.exp([exponents.ravel(), -exponents.ravel()])

    def tail(self, swaps: np.ndarray) -> np.ndarray:
        """The exact mass of the heavier operators in each class."""
        if not self._has_tail:
            return np.zeros(2)
        return np.array(sweep_forward(self._tail_arrays, self._problem.factors(swaps)))


def _index(
    blocks: list[tuple[np.ndarray, float]], n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    width = max((rows.shape[1] for rows, _ in blocks), default=1)
    members = np.full((sum(len(rows) for rows, _ in blocks), width), 2 * n, np.uint16)
    multipliers = np.empty(len(members))
    start = 0
    for rows, multiplier in blocks:
        members[start : start + len(rows), : rows.shape[1]] = rows
        multipliers[start : start + len(rows)] = multiplier
        start += len(rows)
    order = np.argsort(members.ravel(), kind="stable")
    starts = np.searchsorted(members.ravel()[order], np.arange(2 * n + 1))
    return members, multipliers, starts, (order // width).astype(np.uint32)
