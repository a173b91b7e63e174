"""What a search needs of a score, and the simplest score that gives it."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.score.budget import Budget
from chameleon_cli.compiler.score.diagram import SweepArrays, sweep_both_ways
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.frames.cliffords import class_rates_by_gate
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.gains import IDLE_SCORE_UNIT, ClassRates
from chameleon_cli.frames.options import Objective
from chameleon_cli.support.rates import LogicalRate


class SimulatedRates(NamedTuple):
    """What a short simulation of one placement found.

    Attributes:
        gates: The frame that was simulated, with shape (slots,).
        framed, plain: The hazard per round of class x and of class z at the true noise, with that frame and
            with none. Each has shape (2,).
        error: The relative standard error of the frame's hazard in its worse class.
        largest_error: The largest such error of all four hazards.
        shots, rounds: The most shots of either class, and their length.
        noise_factor: The simulated noise over the true noise. Above 1, the hazards were rescaled to the
            true noise by the ratio of the scores.
        pattern: The gates and the hazards of the best fixed pattern, if that was simulated too.
        is_saturated: Whether some class fails so often that no memory of a useful length could be counted.
    """

    gates: np.ndarray
    framed: np.ndarray
    plain: np.ndarray
    error: float
    largest_error: float
    shots: int
    rounds: int
    noise_factor: float
    pattern: tuple[np.ndarray, np.ndarray] | None = None
    is_saturated: bool = False


class Start(NamedTuple):
    """A frame to descend from, and whether each slot may be turned on the way. Both have shape (slots,)."""

    gates: np.ndarray
    is_free: np.ndarray | bool = True


class PlacedScore(Protocol):
    """A score on certain qubits, as a function of the frame.

    A frame is an integer array of shape (slots,), which gives each slot's gate as its place in GATES.

    Attributes:
        is_idle_only: Whether it is the score that the annealer lowers, and that the bound is proved for.
        is_complete: Whether it has every light operator. A descent would find and exploit a sample's gaps.
        correction: What a simulation found, if there has been one.
    """

    is_idle_only: bool
    is_complete: bool
    correction: SimulatedRates | None

    @property
    def log_unit(self) -> float:
        """The logarithm of the unit in which `changes` gives scores, so that tiny ones stay floats."""

    @property
    def work(self) -> int:
        """About how many multiply-adds one call of `changes` takes."""

    @property
    def slot_owners(self) -> np.ndarray:
        """For each slot that is scored, the slot among the first n that is on the same qubit."""

    def spread(self, gates: np.ndarray) -> np.ndarray:
        """Return a frame with a gate for each slot that is scored, and for no other."""

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        """The natural logarithms of the scores of class x and class z."""

    def rates(self, gates: np.ndarray) -> ClassRates:
        """Return each class's figure per round, with any correction.

        The unit is calibrated if the figures are good enough to choose among shapes. `forecast_of` is
        stricter about what is reported as a rate.
        """

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two scores, and what one changed gate would add to them, with shape (slots, 6, 2)."""

    def starts(self, annealed: np.ndarray, local_rules: Iterable[np.ndarray]) -> list[Start]:
        """Where to descend from, given the best frame of the idle-only score and those of the local rules."""

    def budget(self, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget | None:
        """Each kind of error's share in the score, if it has more kinds than one."""


class IdleScore:
    """The paper's score, in which only idle data qubits have errors.

    Args:
        scorer: The code's light logical operators.
        rates: Each qubit's (px, py, pz) over one idle window, with shape (slots, 3).
    """

    is_idle_only = True
    is_complete = True
    correction: SimulatedRates | None = None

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

    @property
    def slot_owners(self) -> np.ndarray:
        return np.arange(len(self._rates))

    def spread(self, gates: np.ndarray) -> np.ndarray:
        return gates[: len(self._rates)]

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        return self._scorer.log_scores(self._rates, self.spread(gates))

    def rates(self, gates: np.ndarray) -> ClassRates:
        logs = zip(CLASSES, self.log_scores(gates), strict=True)
        return ClassRates({kind: LogicalRate(log, IDLE_SCORE_UNIT) for kind, log in logs})

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """They are exact, as this score is linear in each qubit's factor."""
        factors, arrays, _ = self._scaled
        now = factors[np.arange(len(gates)), gates]
        slopes = np.empty(2 * len(gates))
        scores = sweep_both_ways(arrays, now.T.ravel(), slopes)
        return np.array(scores), slopes.reshape(2, -1).T[:, None] * (factors - now[:, None])

    def starts(self, annealed: np.ndarray, local_rules: Iterable[np.ndarray]) -> list[Start]:
        """None, as annealing has already done better than a descent could."""
        return []

    def budget(self, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget | None:
        return None
