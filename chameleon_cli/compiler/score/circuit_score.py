"""The circuit score as a search sees it: hedged where it is in doubt, or corrected by a simulation."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.interface import SimulatedRates, Start
from chameleon_cli.compiler.score.surface_rates import SurfacePatch
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.gains import ClassRates
from chameleon_cli.frames.options import Objective
from chameleon_cli.support.rates import LogicalRate, RateUnit

_TINY = 1e-300
_DOUBT_OF_DECODER = 1.3
"""Decoders other than matching have failures of their own, which move the ratio of the classes this far."""
_MOST_NOISE_FACTOR_TO_COMPARE = 1.8
"""Patches of different shapes are compared by a simulation only if its noise was raised by less than this."""


class CircuitScore:
    """The `PlacedScore` of a whole circuit. Every figure is for one round, and has shape (2,): class x, z.

    Args:
        placed: The circuit on its qubits, kept as `uncorrected`.
        objective: What is to be lowered.
        unit: A round of the memory that is scored.
        classes: The classes that the memory has a circuit for.
        doubt: The factor by which the circuit's shape may put the ratio of the classes off, if it may.
        surface: For a surface code under a chip's own noise, what turns its score into a failure rate.

    Attributes:
        weights: What `correction` multiplies each class's score by, under a frame.
        measurements: The simulations at the true noise, by the bytes of the frame that each one stands for.
    """

    is_idle_only = False
    log_unit = 0.0

    def __init__(
        self,
        placed: PlacedCircuit,
        objective: Objective,
        *,
        unit: RateUnit,
        classes: tuple[ErrorClass, ...] = CLASSES,
        doubt: float | None = None,
        surface: SurfacePatch | None = None,
    ) -> None:
        self.uncorrected = self._weighted = placed
        self.is_complete = placed.scorer.is_complete
        self.work = placed.work
        self.slot_owners = placed.scorer.slot_owners
        self.spread = placed.scorer.spread
        self.correction: SimulatedRates | None = None
        self.weights = np.ones(2)
        self.measurements: dict[bytes, SimulatedRates | None] = {}
        self._unit = unit
        self._classes = classes
        self._surface = surface
        self._objective = objective
        # For a scheduled circuit, `hedge_around` adds this safety margin later.
        if doubt is None and not (placed.scorer.is_matchable or placed.scorer.is_scheduled):
            doubt = _DOUBT_OF_DECODER
        if doubt and objective == Objective.WORST:
            self._weighted = placed.hedged(doubt)

    def hedge_around(self, gates: np.ndarray) -> None:
        """From now on, a frame beats `gates` only if it would whichever class truly fails more.

        The ratio of the classes is taken to be uncertain by _DOUBT_OF_DECODER. The value of `gates` itself
        does not change, and no other frame's value falls.
        """
        x, z = self.uncorrected.scores(gates)
        if self._objective == Objective.WORST and min(x, z) > 0:
            doubted = np.array([max(x, z / _DOUBT_OF_DECODER), max(z, x / _DOUBT_OF_DECODER)])
            self._weighted = self.uncorrected.weighted(max(x, z) / doubted)

    def correct(self, correction: SimulatedRates) -> None:
        """From now on, weigh the classes as a simulation found."""
        self.correction = correction
        self.weights = correction.framed / (np.array(self.uncorrected.scores(correction.gates)) + _TINY)
        self._weighted = self.uncorrected.weighted(self.weights)

    def predicted_hazards(self, gates: np.ndarray, placed: PlacedCircuit | None = None) -> np.ndarray:
        """Return the hazards that the score alone predicts. `placed` may give the circuit other noise."""
        placed = placed or self.uncorrected
        return self._surface.hazards(placed, gates) if self._surface else np.array(placed.scores(gates))

    def hazards(self, gates: np.ndarray, simulation: SimulatedRates | None) -> np.ndarray:
        """Return the hazards under a frame, scaled to agree with a `simulation` on the same qubits."""
        if simulation is None:
            return self.predicted_hazards(gates)
        gates = self.spread(gates)
        if not gates.any():
            return simulation.plain
        if simulation.pattern and np.array_equal(gates, simulation.pattern[0]):
            return simulation.pattern[1]
        return (
            simulation.framed
            * self.predicted_hazards(gates)
            / (self.predicted_hazards(simulation.gates) + _TINY)
        )

    def is_calibrated(self, gates: np.ndarray) -> bool:
        """Return whether `predicted_hazards` is known to be near the true hazards, with no simulation."""
        is_steady = self._unit.memory_rounds is None
        return bool(is_steady and self._surface and self._surface.is_calibrated(self.uncorrected, gates))

    def as_rates(self, hazards: np.ndarray, *, is_calibrated: bool) -> ClassRates:
        """Return the two classes' hazards per round, with their unit."""
        unit = replace(self._unit, is_calibrated=is_calibrated)
        return ClassRates(
            {
                kind: LogicalRate.from_hazard(float(hazards[CLASSES.index(kind)]), unit)
                for kind in self._classes
            }
        )

    def rates(self, gates: np.ndarray) -> ClassRates:
        correction = self.correction
        is_calibrated = (
            correction.noise_factor < _MOST_NOISE_FACTOR_TO_COMPARE
            if correction
            else self.is_calibrated(gates)
        )
        return self.as_rates(self.hazards(gates, correction), is_calibrated=is_calibrated)

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        x, z = self.correction.plain if self.correction and not gates.any() else self._weighted.scores(gates)
        return math.log(x + _TINY), math.log(z + _TINY)

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._weighted.changes(gates)

    def starts(self, annealed: np.ndarray, local_rules: Iterable[np.ndarray]) -> list[Start]:
        """No frame is among them, so one that does not pay for the layers that it adds is dropped."""
        scorer = self.uncorrected.scorer
        annealed = self.spread(annealed)
        slots = np.arange(len(annealed))
        costly = sorted({tuple(own) for own, _ in scorer.contributions.added})
        all_costly = tuple(sorted({slot for own in costly for slot in own}))
        starts = [Start(0 * annealed, is_free=False)]
        for spared in dict.fromkeys([(), *costly, all_costly]):
            is_free = ~np.isin(slots, spared)
            starts.append(Start(annealed * is_free, is_free))
        if self.is_complete:
            starts += map(
                Start, [0 * annealed, *(map(self.spread, local_rules) if scorer.is_matchable else ())]
            )
        return starts

    def budget(self, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget:
        return budget_of(self._weighted if self.correction else self.uncorrected, placement, gates, objective)
