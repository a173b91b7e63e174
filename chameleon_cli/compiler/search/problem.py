"""The reduced problem that the search and the bound share: one swap per qubit."""

import math

import numpy as np

from chameleon_cli.compiler.score.diagram import sweep_both_ways, sweep_forward
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import SwapChoices


class SwapProblem:
    """Minimise the larger class score, or their sum. Swap 1 gives class x the `high` factor."""

    def __init__(self, scorer: Scorer, choices: SwapChoices, objective: Objective) -> None:
        self.scorer = scorer
        self.choices = choices
        self.is_total = objective == Objective.TOTAL
        (self.low, self.high), self.arrays, self.log_scale = scorer.scaled(
            np.stack([choices.low, choices.high])
        )
        self.free = np.flatnonzero(self.low < self.high)

    def factors(self, swaps: np.ndarray) -> np.ndarray:
        return np.concatenate([np.where(swaps, self.high, self.low), np.where(swaps, self.low, self.high)])

    def combine(self, x: np.ndarray | float, z: np.ndarray | float) -> np.ndarray:
        return np.add(x, z) if self.is_total else np.maximum(x, z)

    def value(self, swaps: np.ndarray) -> float:
        return float(self.combine(*sweep_forward(self.arrays, self.factors(swaps))))

    def neighbour_values(self, swaps: np.ndarray) -> np.ndarray:
        """The value after flipping each qubit alone. Exact, as a score is linear in each factor."""
        slopes = np.empty(2 * len(swaps))
        x, z = sweep_both_ways(self.arrays, self.factors(swaps), slopes)
        step = np.where(swaps, self.low - self.high, self.high - self.low)
        return self.combine(x + slopes[: len(swaps)] * step, z - slopes[len(swaps) :] * step)

    def to_log_score(self, value: float) -> float:
        return math.log(value) + self.log_scale if value > 0 else -math.inf
