"""Choosing a frame on one placement by the score of the whole circuit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.noise.figures import hazard
from chameleon_cli.compiler.options import Options, clears_margin
from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.score.circuit_scorer import POWER, PlacedCircuit
from chameleon_cli.compiler.score.diagram import WEIGHT
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.search.descent import descend_on_circuit
from chameleon_cli.compiler.search.frame_search import Chooser, FrameSearch, Predictor
from chameleon_cli.compiler.search.spaces import SpaceSearch
from chameleon_cli.frames.cliffords import class_rates
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.placement import Placement
from chameleon_cli.frames.swaps import Space, SwapChoices

_QUICK_STEPS = 4
_ANNEALING_SHARE = 0.5
"""Of the usual effort: the rest of the circuit's noise smooths the landscape."""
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

    def __init__(
        self,
        scorer: Scorer,
        placement: Placement,
        rates: np.ndarray,
        options: Options,
        placed: PlacedCircuit,
        idle_rates: np.ndarray,
        *,
        is_adapted: bool = False,
    ) -> None:
        super().__init__(scorer, placement, rates, options)
        self._idle_rates = idle_rates
        self.uncorrected = self.placed = placed
        self.correction: Correction | None = None
        if options.objective == Objective.WORST and (is_adapted or not placed.scorer.is_matchable):
            self.placed = placed.hedged(_DOUBT_OF_SHAPE if is_adapted else _DOUBT_OF_DECODER)

    def correct(self, correction: Correction) -> None:
        """From now on, search with the classes that a simulation found."""
        self.correction = correction
        self.error = correction.error
        self.placed = self.uncorrected.weighted(correction.framed)

    def estimates(self, gates: np.ndarray) -> np.ndarray:
        """The best figure for each class: its score, corrected if it has been simulated."""
        scores = np.array(self.uncorrected.scores(gates))
        if self.correction is None:
            return scores
        return scores * (self.correction.framed if gates.any() else self.correction.plain)

    def log_value_of(self, gates: np.ndarray) -> float:
        scores = self.estimates(gates) if self.correction else self.placed.scores(gates)
        return math.log(self.options.objective.of(*scores) + _TINY)

    def budget(self) -> Budget:
        placed = self.placed if self.correction else self.uncorrected
        return budget_of(placed, self.placement, self.gates, self.options.objective)

    def predictor(self) -> tuple[Predictor, float, int]:
        def predict(frame: np.ndarray, slots: np.ndarray, gates: np.ndarray) -> np.ndarray:
            scores, changes = self.placed.changes(frame)
            return np.asarray(scores + changes[slots, gates])

        return predict, 0.0, 2 * len(self.placed.scorer.arrays[0]) + 200_000

    def might_beat(self, log_value: float) -> bool:
        """The circuit score has no bound that could rule a placement out."""
        return True

    def finish(self, chooser: Chooser | None = None) -> None:
        self.apply_method(chooser)

    def certify(self) -> None:
        if len(self.rates) <= _LARGE or self.options.prove_seconds is not None:
            super().certify()

    def _sketch(self) -> None:
        choices = self._choices(self.options.space)
        self.gates = descend_on_circuit(
            self.placed, self.gates, choices, self.options.objective, _QUICK_STEPS
        )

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
        """No frame at all is among the candidates, so a frame that does not pay for its layers is dropped."""
        scorer, rates = self._stand_in()
        share = _ANNEALING_SHARE * min(1.0, _LARGE / len(rates))
        search = SpaceSearch(scorer, rates, space, replace(self.options, effort=share * self.options.effort))
        search.search(start)
        choices = self._choices(space)
        none = np.zeros(len(rates), int)
        costly = sorted({tuple(slots) for slots, _ in self.placed.scorer.feeds.added})
        frames = [none]
        for spared in dict.fromkeys(
            [(), *costly, tuple(sorted({slot for slots in costly for slot in slots}))]
        ):
            is_free = ~np.isin(np.arange(len(rates)), spared)
            frames.append(self._polished(search.gates * is_free, choices * is_free[:, None]))
        if self.placed.scorer.is_complete:
            frames.append(self._polished(none, choices))
        return min(frames, key=self.log_value_of)

    def _choices(self, space: Space) -> np.ndarray:
        """Each slot's two swaps, and then I and H: a gate that spares a pulse can be worth a worse rate."""
        swaps = SwapChoices.from_rates(self.rates, space).gates
        return np.sort(np.hstack([swaps, np.tile([0, 1], (len(swaps), 1))]), axis=1)

    def _polished(self, gates: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """A sampled score has gaps, which a descent would find and exploit."""
        steps = min(len(gates), 60) if self.placed.scorer.is_complete else 0
        return descend_on_circuit(self.placed, gates, choices, self.options.objective, steps)

    def _stand_in(self) -> tuple[Scorer, np.ndarray]:
        """An idle-only problem that behaves like the circuit, for the annealer.

        A background on every rate makes waiting matter as little as it does in the circuit, and a weight on
        each class gives the two the circuit's balance.
        """
        placed = self.placed
        none = np.zeros(len(self.rates), int)
        scores = np.array(placed.scores(none))
        power = placed.growth_with_load(none) / (scores.sum() + _TINY)
        most_power = self.scorer.diagram.ends[:, WEIGHT].min() * POWER
        background = hazard(class_rates(self._idle_rates)).mean() * max(0.0, most_power / (power + _TINY) - 1)
        rates = self._idle_rates + min(background / 2, (0.25 - self._idle_rates.max() / 2) / 2)
        logs = np.log(scores + _TINY) - np.maximum(self.scorer.log_scores(rates, none), -600)
        tilt = float(np.clip(logs[0] - logs[1], -30, 30)) if scores.all() else 0.0
        return replace(self.scorer, log_weights=(tilt / 2, -tilt / 2)), rates
