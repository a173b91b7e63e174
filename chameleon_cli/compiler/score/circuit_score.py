"""The circuit score as a search sees it: hedged where it is in doubt, or corrected by a simulation."""

import math
from collections.abc import Iterable

import numpy as np

from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.interface import Correction, Start
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.options import Objective

_TINY = 1e-300
_DOUBT_OF_DECODER = 1.3
"""Decoders other than matching have failures of their own, which move the ratio of the classes this far."""


class CircuitScore:
    """The `PlacedScore` of a whole circuit.

    Args:
        placed: The circuit on its qubits, kept as `uncorrected`.
        objective: What is to be lowered.
        doubt: The factor by which the circuit's shape may put the ratio of the classes off, if it may.
    """

    is_idle_only = False
    log_unit = 0.0

    def __init__(self, placed: PlacedCircuit, objective: Objective, doubt: float | None = None) -> None:
        self.uncorrected = self._weighted = placed
        self.is_complete = placed.scorer.is_complete
        self.work = placed.work
        self.correction: Correction | None = None
        if doubt is None and not placed.scorer.is_matchable:
            doubt = _DOUBT_OF_DECODER
        if doubt and objective == Objective.WORST:
            self._weighted = placed.hedged(doubt)

    def correct(self, correction: Correction) -> None:
        """From now on, weigh the classes as a simulation found."""
        self.correction = correction
        self._weighted = self.uncorrected.weighted(correction.framed)

    def estimates(self, gates: np.ndarray) -> np.ndarray:
        """The best figure for each class: its score, corrected if it has been simulated."""
        scores = np.array(self.uncorrected.scores(gates))
        if self.correction is None:
            return scores
        return scores * (self.correction.framed if gates.any() else self.correction.plain)

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        x, z = self.estimates(gates) if self.correction else self._weighted.scores(gates)
        return math.log(x + _TINY), math.log(z + _TINY)

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._weighted.changes(gates)

    def starts(self, annealed: np.ndarray, local_rules: Iterable[np.ndarray]) -> list[Start]:
        """No frame is among them, so one that does not pay for the layers that it adds is dropped."""
        scorer = self.uncorrected.scorer
        slots = np.arange(len(annealed))
        costly = sorted({tuple(own) for own, _ in scorer.contributions.added})
        all_costly = tuple(sorted({slot for own in costly for slot in own}))
        starts = [Start(0 * annealed, is_free=False)]
        for spared in dict.fromkeys([(), *costly, all_costly]):
            is_free = ~np.isin(slots, spared)
            starts.append(Start(annealed * is_free, is_free))
        if self.is_complete:
            starts += map(Start, [0 * annealed, *(local_rules if scorer.is_matchable else ())])
        return starts

    def budget(self, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget:
        return budget_of(self._weighted if self.correction else self.uncorrected, placement, gates, objective)
