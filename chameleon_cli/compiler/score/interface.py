"""`PlacedScore`, the interface through which a search uses a score, and `IdleScore`, which implements it.

The other implementation is `CircuitScore`, in `circuit_score`.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.score.budget import Budget
from chameleon_cli.compiler.score.diagram import SweepArrays, sweep_both_ways
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.cliffords import class_rates_by_gate
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.gains import IDLE_SCORE_UNIT, ClassRates
from chameleon_cli.frames.options import Objective
from chameleon_cli.support.rates import LogicalRate


class SimulatedRates(NamedTuple):
    """The failure rates that a short simulation of one placement measured.

    Attributes:
        gates: The frame that was simulated, with shape (slots,).
        framed, undeformed: The hazards per round of class x and class z at the true noise, with that frame
            and with the identity frame. Each has shape (2,).
        error: The relative standard error of the frame's hazard in its worse class.
        largest_error: The largest relative standard error of the four hazards in `framed` and `undeformed`.
        shots: The number of shots of the class that had more.
        rounds: The length of the memory that was simulated in the worse class.
        noise_factor: The simulated noise divided by the true noise. If it is above 1, the hazards were scaled
            back to the true noise by the ratio of the scores.
        pattern: The gates and the hazards of the best fixed pattern, if that was simulated too.
        is_saturated: Whether some class fails so often that no memory of a useful length could be counted.
    """

    gates: np.ndarray
    framed: np.ndarray
    undeformed: np.ndarray
    error: float
    largest_error: float
    shots: int
    rounds: int
    noise_factor: float
    pattern: tuple[np.ndarray, np.ndarray] | None = None
    is_saturated: bool = False


class Start(NamedTuple):
    """A starting point for a descent.

    Attributes:
        gates: The frame to start from, with shape (slots,).
        is_free: Whether each slot, or every slot, may have a gate other than I.
    """

    gates: np.ndarray
    is_free: np.ndarray | bool = True


class PlacedScore(Protocol):
    """The score of one placement, as a function of the frame.

    A frame is an integer array of shape (slots,) that holds each slot's gate as an index into GATES. The
    first n slots are the data qubits' idle windows, and any others are their long waits between gates.

    Attributes:
        is_idle_only: Whether this is the idle-only score, which the annealer lowers and the bound covers.
        is_complete: Whether the sum has every low-weight operator. If it has only a sample, a descent would
            exploit the operators that are missing.
        correction: The simulation that the score has been corrected by, if any.
    """

    is_idle_only: bool
    is_complete: bool
    correction: SimulatedRates | None

    @property
    def log_unit(self) -> float:
        """The logarithm of the unit in which `changes` gives scores, so that tiny ones do not underflow."""

    @property
    def work(self) -> int:
        """The approximate number of multiply-adds in one call of `changes`."""

    @property
    def window_slot_of(self) -> np.ndarray:
        """For each scored slot, the slot of its qubit's idle window. The first n slots map to themselves."""

    def expand_to_all_slots(self, gates: np.ndarray) -> np.ndarray:
        """Return `gates`, extended or cut so that there is exactly one gate for each scored slot."""

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        """Return the natural logarithms of the scores of class x and class z under a frame."""

    def rates(self, gates: np.ndarray) -> ClassRates:
        """Return each class's value per round under a frame, with any correction applied.

        The unit is marked as calibrated if the values are good enough to compare patches of different shapes.
        `forecast_of` is stricter about what it reports as a failure rate.
        """

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a frame's two class scores, and what changing any one gate would add to them.

        The shapes are (2,) and (slots, 6 gates, 2 classes). Both are in units of exp(`log_unit`).
        """

    def starts(self, annealed: np.ndarray, local_patterns: Iterable[np.ndarray]) -> list[Start]:
        """Return the frames from which the search should descend on this score.

        Args:
            annealed: The best frame that was found on the idle-only score.
            local_patterns: The local fixed pattern, on each of the checkerboard's two colourings.
        """

    def budget(self, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget | None:
        """Return a frame's error budget, or None if the score covers only one kind of error."""


class IdleScore:
    """The `PlacedScore` of the paper's model, in which only idle data qubits have errors.

    Args:
        scorer: The code's low-weight logical operators.
        rates: Each qubit's (px, py, pz) over one idle window, with shape (n, 3).
    """

    is_idle_only = True
    is_complete = True
    correction: SimulatedRates | None = None

    def __init__(self, scorer: IdleScorer, rates: np.ndarray) -> None:
        self._scorer = scorer
        self._rates = rates

    @cached_property
    def _scaled(self) -> tuple[np.ndarray, SweepArrays, float]:
        """The result of `IdleScorer.scaled` for every gate on every qubit."""
        return self._scorer.scaled(class_rates_by_gate(self._rates))

    @property
    def log_unit(self) -> float:
        return self._scaled[2]

    @property
    def work(self) -> int:
        return 2 * len(self._scorer.arrays[0]) + 30_000

    @property
    def window_slot_of(self) -> np.ndarray:
        return np.arange(len(self._rates))

    def expand_to_all_slots(self, gates: np.ndarray) -> np.ndarray:
        return gates[: len(self._rates)]

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        return self._scorer.log_scores(self._rates, self.expand_to_all_slots(gates))

    def rates(self, gates: np.ndarray) -> ClassRates:
        logs = zip(CLASSES, self.log_scores(gates), strict=True)
        return ClassRates({kind: LogicalRate(log, IDLE_SCORE_UNIT) for kind, log in logs})

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores and their changes, which are exact because the score is linear in each factor."""
        factors, arrays, _ = self._scaled
        now = factors[np.arange(len(gates)), gates]
        slopes = np.empty(2 * len(gates))
        scores = sweep_both_ways(arrays, now.T.ravel(), slopes)
        return np.array(scores), slopes.reshape(2, -1).T[:, None] * (factors - now[:, None])

    def starts(self, annealed: np.ndarray, local_patterns: Iterable[np.ndarray]) -> list[Start]:
        """Return no starts, because annealing on this score already does better than a descent could."""
        return []

    def budget(self, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget | None:
        return None
