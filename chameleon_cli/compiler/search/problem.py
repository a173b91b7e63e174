"""The idle-only search, reduced to one bit for each qubit. The annealer and the bound both work on it.

Only two gates are worth considering on a qubit (see `frames.swaps`). They give the qubit's lower rate to one
class and its higher rate to the other. The qubit's *swap* is 1 if class x gets the higher rate.
"""

import math

import numpy as np

from chameleon_cli.compiler.score.diagram import sweep_both_ways, sweep_forward
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import SwapChoices


class SwapProblem:
    """The problem of choosing the swaps that minimise the larger class score, or the sum of the two.

    Swaps are an array of 0s and 1s with shape (n,). A *value* is the objective in the scaled units of
    `IdleScorer.scaled`, and `to_log_score` converts it back.

    Attributes:
        low, high: Each qubit's lower and higher scaled factor, with shape (n,).
        free: The indices of the qubits whose swap matters, because their two factors differ.
        is_total: Whether the objective is the sum of the classes.
    """

    def __init__(self, scorer: IdleScorer, choices: SwapChoices, objective: Objective) -> None:
        self.scorer = scorer
        self.choices = choices
        self.is_total = objective == Objective.TOTAL
        (self.low, self.high), self.arrays, self.log_scale = scorer.scaled(
            np.stack([choices.low, choices.high])
        )
        self.free = np.flatnonzero(self.low < self.high)

    def factors(self, swaps: np.ndarray) -> np.ndarray:
        """Return the factors of class x and then those of class z, with shape (2n,)."""
        return np.concatenate([np.where(swaps, self.high, self.low), np.where(swaps, self.low, self.high)])

    def combine(self, x: np.ndarray | float, z: np.ndarray | float) -> np.ndarray:
        """Return the objective of the two class scores, elementwise."""
        return np.add(x, z) if self.is_total else np.maximum(x, z)

    def value(self, swaps: np.ndarray) -> float:
        """Return the scaled objective of some swaps."""
        return float(self.combine(*sweep_forward(self.arrays, self.factors(swaps))))

    def neighbour_values(self, swaps: np.ndarray) -> np.ndarray:
        """Return the value after flipping each qubit's swap alone, with shape (n,).

        The values are exact, because a score is linear in each factor.
        """
        slopes = np.empty(2 * len(swaps))
        x, z = sweep_both_ways(self.arrays, self.factors(swaps), slopes)
        step = np.where(swaps, self.low - self.high, self.high - self.low)
        return self.combine(x + slopes[: len(swaps)] * step, z - slopes[len(swaps) :] * step)

    def to_log_score(self, value: float) -> float:
        """Return the logarithm of the true objective that a scaled value stands for."""
        return math.log(value) + self.log_scale if value > 0 else -math.inf
