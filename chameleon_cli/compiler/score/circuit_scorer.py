"""The circuit score: the paper's sum, taken over every error of a circuit and not only those of waiting.

Each distinct error has a probability p, made of the chip's figures and of the rates that the frame decides.
The score of a class is the sum, over its light logical operators, of the product of their errors' factors.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.circuits.memories import MemoryCircuits
from chameleon_cli.circuits.noise.gate_noise import GateErrors
from chameleon_cli.circuits.noise.models import DEFAULT_GATE_ERROR, hazard
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.score.circuit_diagram import diagram_of_operators, diagram_of_paths
from chameleon_cli.compiler.score.diagram import CLASS, sweep_both_ways, sweep_forward
from chameleon_cli.compiler.score.error_template import ErrorTemplate, Feeds, figures_of
from chameleon_cli.frames.cliffords import class_rates_by_gate
from chameleon_cli.frames.placement import Placement
from chameleon_cli.support.progress import Progress, no_progress

POWER = 0.58
"""An error's factor is p(1−p) to this power. The paper's 2√(p(1−p)) gives heavier operators too much say on a
circuit, and one bad coupler too little, since a failure takes just over half of an operator's errors. This
value ranked distance-3 patches best in simulation, on other shuffled chips than those of the study."""

MOST_ROUNDS = 7
"""Further rounds repeat the same errors, so they are left out."""

_UNMATCHED_ROUNDS, _UNMATCHED_ERRORS = 3, 3_000
"""Listing operators costs far more than summing paths, so it takes fewer rounds, and at most so many
errors."""
_FLOOR = 1e-30
_DOUBT = 1.3


def _spread(hazards: np.ndarray) -> np.ndarray:
    """p(1−p)."""
    return -np.expm1(-4 * (hazards + _FLOOR)) / 4


def _factor(hazards: np.ndarray) -> np.ndarray:
    return _spread(hazards) ** POWER


class CircuitScorer:
    """Scores one circuit anywhere on a chip. With no `hardware`, it has its own noise, or SI1000 if it has
    none."""

    def __init__(
        self, circuits: MemoryCircuits, hardware: Hardware | None, progress: Progress = no_progress
    ) -> None:
        self.circuits, self.hardware = circuits, hardware
        self.figures = figures_of(circuits.either)
        observables, rounds = circuits.either.observables, circuits.either.rounds
        self._build(MOST_ROUNDS / rounds)
        diagram, self.is_complete = diagram_of_paths(self.symptoms, observables), True
        self.is_matchable = diagram is not None
        if diagram is None:
            most = max(map(len, self.symptoms.values())) / min(rounds, MOST_ROUNDS)
            self._build(min(_UNMATCHED_ROUNDS, _UNMATCHED_ERRORS / most) / rounds)
            diagram, self.is_complete = diagram_of_operators(self.symptoms, observables, progress)
        self.arrays = diagram.arrays()

    def _build(self, share: float) -> None:
        """Keep the errors of this first share of the circuit. Class z's are numbered after class x's."""
        slots, self.symptoms, self.size = self.circuits.code.n, {}, 0
        parts: list[tuple[Feeds, Feeds]] = []
        self.added: list[tuple[list[int], Feeds]] = []
        for kind, circuit in self.circuits.by_class.items():
            errors: GateErrors | None
            if self.hardware:
                errors = GateErrors.uniform(circuit, readout=1.0, one_qubit=1.0, reset=1.0, two_qubit=1.0)
            else:
                errors = (
                    None
                    if circuit.has_noise
                    else GateErrors.si1000(circuit, DEFAULT_GATE_ERROR, 5 * DEFAULT_GATE_ERROR)
                )
            last_bit = circuit.observables + math.ceil(share * circuit.detectors)
            template = ErrorTemplate.of(circuit, slots, errors, last_bit)

            def shifted(feeds: Feeds, sources: int = 0) -> Feeds:
                return Feeds(feeds.errors + self.size, feeds.sources + sources, feeds.weights)

            parts.append((shifted(template.figures), shifted(template.waits, CLASSES.index(kind) * slots)))
            self.added += [(costly, shifted(feeds)) for costly, feeds in template.added]
            self.symptoms[kind] = template.symptoms
            self.size += len(template.symptoms)
        self.from_figures, self.from_waits = (
            Feeds(*map(np.concatenate, zip(*group, strict=True))) for group in zip(*parts, strict=True)
        )

    def values_at(self, placements: Sequence[Placement]) -> np.ndarray:
        """Each figure's value at each placement, a row each."""
        hardware, circuit = self.hardware, self.circuits.either
        if hardware is None:
            return np.ones((len(placements), len(self.figures)))
        number: dict[str, int] = {}
        qubits = np.array(
            [[number.setdefault(q, len(number)) for q in each.qubit_ids] for each in placements]
        )
        ids, place = list(number), {qubit: index for index, qubit in enumerate(circuit.qubits)}
        singles = [
            np.array([hardware.qubit_error(kind, qubit) for qubit in ids])[qubits]
            for kind in ("readout", "one_qubit", "reset")
        ]
        a, b = (qubits[:, [place[pair[end]] for pair in circuit.couplers]] for end in (0, 1))
        pairs, pair_at = np.unique(a * len(ids) + b, return_inverse=True)
        errors = np.array(
            [hardware.coupler_error(ids[pair // len(ids)], ids[pair % len(ids)]) for pair in pairs.tolist()]
        )
        return np.hstack([*singles, errors[pair_at.reshape(a.shape)]])

    def at(self, values: np.ndarray, rates: np.ndarray) -> "PlacedCircuit":
        return PlacedCircuit(self, values, rates)


class PlacedCircuit:
    """The circuit on certain qubits. `rates` are the slots' own, as the code sees them with no frame."""

    def __init__(self, scorer: CircuitScorer, values: np.ndarray, rates: np.ndarray) -> None:
        self.scorer, self.rates = scorer, rates
        self._values = hazard(values) if scorer.hardware else values
        self._fixed = scorer.from_figures.spread(self._values, scorer.size)
        self.by_gate = hazard(class_rates_by_gate(rates))
        self._arrays = scorer.arrays

    def hedged(self) -> "PlacedCircuit":
        """With the classes weighted so that a lower worst class is a gain whichever of them truly fails more.

        Decoders other than matching have failures of their own, which can undo or reverse a difference that
        the gates make between the classes. So the true ratio is taken to lie anywhere from the score's to
        that which the waits alone would give, and somewhat beyond; each class is weighted for its worst case.
        """
        seen = self.seen(np.zeros(len(self.rates), int))
        (x, z), (even_x, even_z) = (
            self.scores_under(seen),
            self.scores_under(np.tile(seen.mean(axis=1)[:, None], 2)),
        )
        if not min(x, z, even_x, even_z):
            return self
        least, most = min(1.0, even_x / even_z) / _DOUBT, max(1.0, even_x / even_z) * _DOUBT
        weights = max(x, z) / np.array([max(x, least * z), max(x / most, z)])
        hedged, (edges, ends, multipliers, scratch) = copy.copy(self), self._arrays
        hedged._arrays = edges, ends, multipliers * weights[ends[:, CLASS]], scratch
        return hedged

    def _added(self, gates: np.ndarray | None) -> list[Feeds]:
        return [feeds for slots, feeds in self.scorer.added if gates is not None and gates[slots].any()]

    def seen(self, gates: np.ndarray) -> np.ndarray:
        """Each slot's rate in class x and in class z, as hazards."""
        return self.by_gate[np.arange(len(gates)), gates]

    def _hazards(self, seen: np.ndarray, gates: np.ndarray | None) -> np.ndarray:
        size = self.scorer.size
        hazards = self._fixed + self.scorer.from_waits.spread(seen.T.ravel(), size)
        for feeds in self._added(gates):
            hazards += feeds.spread(self._values, size)
        return hazards

    def scores_under(self, seen: np.ndarray, gates: np.ndarray | None = None) -> tuple[float, float]:
        """For any class rates, whether or not a frame gives them. `gates` decides which layers are added."""
        return sweep_forward(self._arrays, _factor(self._hazards(seen, gates)))

    def scores(self, gates: np.ndarray) -> tuple[float, float]:
        return self.scores_under(self.seen(gates), gates)

    def _slopes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hazards, slopes = self._hazards(self.seen(gates), gates), np.empty(self.scorer.size)
        return np.array(sweep_both_ways(self._arrays, _factor(hazards), slopes)), hazards, slopes

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two scores, and about what each other gate would add to them: by slot, gate and class."""
        scores, hazards, slopes = self._slopes(gates)
        waits, n = self.scorer.from_waits, len(gates)
        steps = (self.by_gate - self.seen(gates)[:, None]).transpose(1, 2, 0).reshape(-1, 2 * n)
        now = hazards[waits.errors]
        moved = slopes[waits.errors] * (
            _factor((now + waits.weights * steps[:, waits.sources]).clip(0)) - _factor(now)
        )
        by_gate = np.array([np.bincount(waits.sources, row, 2 * n) for row in moved])
        return scores, by_gate.reshape(-1, 2, n).transpose(2, 0, 1)

    def sensitivities(self, gates: np.ndarray, class_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the weighted scores grow with the logarithm of each figure, and of each slot's rates."""
        _, hazards, slopes = self._slopes(gates)
        scorer, weights = self.scorer, self._by_error(class_weights)
        slopes *= weights * POWER * _factor(hazards) * np.exp(-4 * hazards) / _spread(hazards)
        figures = sum(
            feeds.gather(slopes, len(self._values)) for feeds in (scorer.from_figures, *self._added(gates))
        )
        waits = scorer.from_waits.gather(slopes, 2 * len(gates)).reshape(2, -1).T * self.seen(gates)
        return figures * self._values, waits.sum(axis=1)

    def savings(self, gates: np.ndarray, class_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """About how far the weighted scores would fall if one figure were zero, or one slot's rates.

        The gradient would not do: it vanishes for a readout that is no better than a coin.
        """
        _, hazards, slopes = self._slopes(gates)
        scorer, slopes = self.scorer, slopes * self._by_error(class_weights)

        def saved(feeds: Feeds, values: np.ndarray) -> np.ndarray:
            pairs, pair_of = np.unique(feeds.errors * len(values) + feeds.sources, return_inverse=True)
            errors, sources = np.divmod(pairs, len(values))
            rest = hazards[errors] - np.bincount(pair_of, feeds.weights, len(pairs)) * values[sources]
            falls = slopes[errors] * (_factor(hazards[errors]) - _factor(rest.clip(0)))
            return np.bincount(sources, falls, len(values))

        figures = np.sum(
            [saved(each, self._values) for each in (scorer.from_figures, *self._added(gates))], 0
        )
        return figures, saved(scorer.from_waits, self.seen(gates).T.ravel()).reshape(2, -1).sum(axis=0)

    def _by_error(self, class_weights: np.ndarray) -> np.ndarray:
        symptoms = self.scorer.symptoms
        weights = [class_weights[CLASSES.index(kind)] for kind in symptoms]
        return np.repeat(weights, [len(own) for own in symptoms.values()])
