"""What a search needs of a score, and the simplest score that gives it."""

from functools import cached_property
from typing import Protocol

import numpy as np

from chameleon_cli.compiler.score.diagram import SweepArrays, sweep_both_ways
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.frames.cliffords import class_rates_by_gate


class PlacedScore(Protocol):
    """A score on certain qubits, as a function of the frame.

    A frame is an integer array of shape (slots,), which gives each slot's gate as its place in GATES.
    """

    @property
    def log_unit(self) -> float:
        """The logarithm of the unit in which `changes` gives scores, so that tiny ones stay floats."""

    @property
    def work(self) -> int:
        """About how many multiply-adds one call of `changes` takes."""

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        """The natural logarithms of the scores of class x and class z."""

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two scores, and what one changed gate would add to them, with shape (slots, 6, 2)."""


class IdleScore:
    """The paper's score, in which only idle data qubits have errors.

    Args:
        scorer: The code's light logical operators.
        rates: Each qubit's (px, py, pz) over one idle window, with shape (slots, 3).
    """

    def __init__(self, scorer: Scorer, rates: np.ndarray) -> None:
        self._scorer = scorer
        self._rates = rates

    @cached_property
    def _scaled(self) -> tuple[np.ndarray, SweepArrays, float]:
        return self._scorer.scaled(class_rates_by_gate(self._rates))

    @property
    def log_unit(self) -> float:
        return self._scaled[2]

    @property
    def work(self) -> int:
        return 2 * len(self._scorer.arrays[0]) + 30_000

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        return self._scorer.log_scores(self._rates, gates)

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """They are exact, as this score is linear in each qubit's factor."""
        factors, arrays, _ = self._scaled
        now = factors[np.arange(len(gates)), gates]
        slopes = np.empty(2 * len(gates))
        scores = sweep_both_ways(arrays, now.T.ravel(), slopes)
        return np.array(scores), slopes.reshape(2, -1).T[:, None] * (factors - now[:, None])
