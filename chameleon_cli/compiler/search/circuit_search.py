"""Choosing a frame on one placement by the score of the whole circuit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.search.descent import descend_by_gates
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.search.spaces import SpaceSearch
from chameleon_cli.frames.baselines import checkerboard
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.options import Options, clears_margin
from chameleon_cli.frames.placement import Placement
from chameleon_cli.frames.swaps import Space, SwapChoices

_QUICK_STEPS = 4
_ANNEALING_SHARE = 0.5
"""Of the usual effort, for the idle-only optimum that a descent starts from."""
_LARGE = 150
"""Past so many slots, more annealing no longer moves the circuit score, nor branching the idle-only bound."""
_TINY = 1e-300
_DOUBT_OF_DECODER = 1.3
"""Decoders other than matching have failures of their own, which move the ratio of the classes this far."""
_DOUBT_OF_SHAPE = 2.0
"""On an adapted patch, the score's ratio of the classes can be off by this factor."""


class Correction(NamedTuple):
    """What turns one placement's scores into failure rates, as a simulation found.

    Attributes:
        framed, plain: The factor on the score of class x and of class z, with a frame and with none.
        error: The relative standard error of the worse class's rate.
        shots, rounds: Of each class's simulation.
        is_rate: False if the noise had to be raised so far that only ratios carry over.
    """

    framed: np.ndarray
    plain: np.ndarray
    error: float
    shots: int
    rounds: int
    is_rate: bool


class CircuitSearch(FrameSearch):
    """Its values are circuit scores. Its bound stays that of the idle-only score, the only one certified."""

    score: PlacedCircuit

    def __init__(
        self,
        scorer: Scorer,
        placement: Placement,
        rates: np.ndarray,
        options: Options,
        placed: PlacedCircuit,
        *,
        is_adapted: bool = False,
    ) -> None:
        super().__init__(scorer, placement, rates, options)
        self.uncorrected = self.score = placed
        self.correction: Correction | None = None
        if options.objective == Objective.WORST and (is_adapted or not placed.scorer.is_matchable):
            self.score = placed.hedged(_DOUBT_OF_SHAPE if is_adapted else _DOUBT_OF_DECODER)

    def correct(self, correction: Correction) -> None:
        """From now on, search with the classes that a simulation found."""
        self.correction = correction
        self.error = correction.error
        self.score = self.uncorrected.weighted(correction.framed)

    def estimates(self, gates: np.ndarray) -> np.ndarray:
        """The best figure for each class: its score, corrected if it has been simulated."""
        scores = np.array(self.uncorrected.scores(gates))
        if self.correction is None:
            return scores
        return scores * (self.correction.framed if gates.any() else self.correction.plain)

    def log_value_of(self, gates: np.ndarray) -> float:
        if self.correction is None:
            return super().log_value_of(gates)
        return math.log(self.options.objective.of(*self.estimates(gates)) + _TINY)

    def budget(self) -> Budget:
        placed = self.score if self.correction else self.uncorrected
        return budget_of(placed, self.placement, self.gates, self.options.objective)

    def might_beat(self, log_value: float) -> bool:
        """The circuit score has no bound that could rule a placement out."""
        return True

    def finish(self) -> None:
        self.apply_method()

    def certify(self) -> None:
        if len(self.rates) <= _LARGE or self.options.prove_seconds is not None:
            super().certify()

    def _rough_search(self) -> None:
        choices = self._choices(self.options.space)
        self.gates = descend_by_gates(self.score, self.gates, choices, self.options.objective, _QUICK_STEPS)

    def polish(self) -> None:
        """Improve the frame gate by gate, within the gates that it has kept to."""
        space = Space.BINARY if self.margin_kept_binary else self.options.space
        self.gates = self._polished(self.gates, self._choices(space))

    def anneal(self, start: np.ndarray | None = None) -> None:
        self.gates = self._best_in(self.options.space, start)
        self.margin_kept_binary = False
        if self._margin and self.gates.max() > 1:
            binary = self._best_in(Space.BINARY, None)
            if not clears_margin(self.log_value, self.log_value_of(binary), self._margin):
                self.gates = binary
                self.margin_kept_binary = True

    def _best_in(self, space: Space, start: np.ndarray | None) -> np.ndarray:
        """Descents on the circuit score, from the idle-only optimum, from the local rule and from no frame.

        No frame at all is among the candidates, so a frame that does not pay for its layers is dropped.
        """
        rates = self.rates
        share = _ANNEALING_SHARE * min(1.0, _LARGE / len(rates))
        search = SpaceSearch(
            self.scorer, rates, space, replace(self.options, effort=share * self.options.effort)
        )
        search.search(start)
        choices = self._choices(space)
        none = np.zeros(len(rates), int)
        costly = sorted({tuple(slots) for slots, _ in self.score.scorer.contributions.added})
        frames = [none]
        for spared in dict.fromkeys(
            [(), *costly, tuple(sorted({slot for slots in costly for slot in slots}))]
        ):
            is_free = ~np.isin(np.arange(len(rates)), spared)
            frames.append(self._polished(search.gates * is_free, choices * is_free[:, None]))
        if self.score.scorer.is_complete:
            starts = [none]
            if len(rates) <= _LARGE and self.score.scorer.is_matchable:
                swaps = SwapChoices.from_rates(rates, space)
                board = checkerboard(self.scorer.code)
                starts += [swaps.to_gates(board), swaps.to_gates(1 - board)]
            frames += [self._polished(gates, choices) for gates in starts]
        return min(frames, key=self.log_value_of)

    def _choices(self, space: Space) -> np.ndarray:
        """Each slot's two swaps, and then I and H: a gate that spares a pulse can be worth a worse rate."""
        swaps = SwapChoices.from_rates(self.rates, space).gates
        return np.sort(np.hstack([swaps, np.tile([0, 1], (len(swaps), 1))]), axis=1)

    def _polished(self, gates: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """A sampled score has gaps, which a descent would find and exploit."""
        steps = min(len(gates), 60) if self.score.scorer.is_complete else 0
        return descend_by_gates(self.score, gates, choices, self.options.objective, steps)
