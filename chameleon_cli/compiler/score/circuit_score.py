"""`CircuitScore`: the circuit score as a search uses it, with a weight on each class.

The search usually lowers the worse class, so it must know the ratio of the two classes. Where the score may
misjudge that ratio, the weights either *hedge* (a frame must gain whichever class is truly worse) or
*correct* the score to agree with a simulation.
"""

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
"""Keeps a score of zero out of divisions and logarithms."""
_DECODER_RATIO_UNCERTAINTY = 1.3
"""Decoders other than matching have failures of their own, which can move the ratio of the two classes by
this factor. In the `constants` study, halving or doubling the excess over 1 changed the frame in its 2 cases,
with no significant effect on the failure rate."""
_MAX_NOISE_FACTOR_TO_COMPARE = 1.8
"""A simulation's rates are used to compare patches of different shapes only if it raised the noise by less
than this factor. The more the noise was raised, the more those rates rest on the score. In the `constants`
study, halving or doubling the excess over 1 made no difference (3 cases)."""


class CircuitScore:
    """The `PlacedScore` of a whole circuit.

    Scores and hazards are for one round. An array of them has shape (2,), for class x and class z. The
    methods that have no docstring here are described in `PlacedScore`.

    Args:
        placed: The circuit on its qubits. It is kept as `uncorrected`.
        objective: What the search lowers.
        unit: The unit of the score: a round of the memory.
        classes: The classes that the memory has a circuit for.
        doubt: The factor by which the score may misjudge the ratio of the classes on this shape, if any.
        surface: For a surface code under a chip's own noise, what converts its score to a failure rate.

    Attributes:
        weights: The number that `correction` multiplies each class's score by.
        measurements: The simulations at the true noise, keyed by the bytes of the frame that each stands for.
            None marks a frame that could not be simulated.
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
        self.window_slot_of = placed.scorer.window_slot_of
        self.expand_to_all_slots = placed.scorer.expand_to_all_slots
        self.correction: SimulatedRates | None = None
        self.weights = np.ones(2)
        self.measurements: dict[bytes, SimulatedRates | None] = {}
        self._unit = unit
        self._classes = classes
        self._surface = surface
        self._objective = objective
        # For a scheduled circuit, `hedge_around` adds this safety margin later.
        if doubt is None and not (placed.scorer.is_matchable or placed.scorer.is_scheduled):
            doubt = _DECODER_RATIO_UNCERTAINTY
        if doubt and objective == Objective.WORST:
            self._weighted = placed.hedged(doubt)

    def hedge_around(self, gates: np.ndarray) -> None:
        """Weight the classes so that a frame beats `gates` only if it wins in both cases: class x truly
        worse, or class z.

        The ratio of the classes is taken to be uncertain by _DECODER_RATIO_UNCERTAINTY. The value of `gates`
        itself does not change, and no other frame's value falls.
        """
        x, z = self.uncorrected.scores(gates)
        if self._objective == Objective.WORST and min(x, z) > 0:
            doubted = np.array(
                [max(x, z / _DECODER_RATIO_UNCERTAINTY), max(z, x / _DECODER_RATIO_UNCERTAINTY)]
            )
            self._weighted = self.uncorrected.weighted(max(x, z) / doubted)

    def correct(self, correction: SimulatedRates) -> None:
        """Weight the classes so that the simulated frame's scores equal its simulated hazards."""
        self.correction = correction
        self.weights = correction.framed / (np.array(self.uncorrected.scores(correction.gates)) + _TINY)
        self._weighted = self.uncorrected.weighted(self.weights)

    def predicted_hazards(self, gates: np.ndarray, placed: PlacedCircuit | None = None) -> np.ndarray:
        """Return the hazards that the score alone predicts. `placed` may give the circuit other noise."""
        placed = placed or self.uncorrected
        return self._surface.hazards(placed, gates) if self._surface else np.array(placed.scores(gates))

    def hazards(self, gates: np.ndarray, simulation: SimulatedRates | None) -> np.ndarray:
        """Return the hazards under a frame, scaled to agree with any `simulation` on the same qubits."""
        if simulation is None:
            return self.predicted_hazards(gates)
        gates = self.expand_to_all_slots(gates)
        if not gates.any():
            return simulation.undeformed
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
        """Return the two classes' hazards per round as `ClassRates`, which carry their unit."""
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
            correction.noise_factor < _MAX_NOISE_FACTOR_TO_COMPARE
            if correction
            else self.is_calibrated(gates)
        )
        return self.as_rates(self.hazards(gates, correction), is_calibrated=is_calibrated)

    def log_scores(self, gates: np.ndarray) -> tuple[float, float]:
        x, z = (
            self.correction.undeformed
            if self.correction and not gates.any()
            else self._weighted.scores(gates)
        )
        return math.log(x + _TINY), math.log(z + _TINY)

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._weighted.changes(gates)

    def starts(self, annealed: np.ndarray, local_patterns: Iterable[np.ndarray]) -> list[Start]:
        """Return the frames from which the search should descend.

        They include the identity frame, so the search never returns a frame that gains less than its added
        one-qubit layers cost. The annealed frame is also tried without the gates that need each such layer,
        and without the gates that need any.
        """
        scorer = self.uncorrected.scorer
        annealed = self.expand_to_all_slots(annealed)
        slots = np.arange(len(annealed))
        costly = sorted({tuple(group) for group, _ in scorer.contributions.added})
        all_costly = tuple(sorted({slot for group in costly for slot in group}))
        starts = [Start(0 * annealed, is_free=False)]
        for kept_at_identity in dict.fromkeys([(), *costly, all_costly]):
            is_free = ~np.isin(slots, kept_at_identity)
            starts.append(Start(annealed * is_free, is_free))
        if self.is_complete:
            starts.append(Start(0 * annealed))
            if scorer.is_matchable:
                starts += [Start(self.expand_to_all_slots(pattern)) for pattern in local_patterns]
        return starts

    def budget(self, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget:
        return budget_of(self._weighted if self.correction else self.uncorrected, placement, gates, objective)
