"""`ErrorModel`, which lists a memory experiment's faults and builds the circuit scorer from them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.frame_gates import slots_needing_layers
from chameleon_cli.circuits.ideal.sensitivity import Symptom
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.faults import FaultList
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.compiler.score.circuit_diagram import (
    CircuitOperators,
    Length,
    graph_operators,
    listed_operators,
)
from chameleon_cli.compiler.score.circuit_scorer import CircuitScorer, factor_of
from chameleon_cli.support.progress import Progress, no_progress

_BOUNDARY = -1


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """An experiment's detector error model, without probabilities, since those depend on the frame.

    Each class has its own model, which has only that class's detectors. Everything is computed on first use.

    Attributes:
        like: The model of the same experiment with other timing. Its operators are reused if the faults have
            the same symptoms.
    """

    experiment: MemoryExperiment
    progress: Progress = no_progress
    like: "ErrorModel | None" = None

    @cached_property
    def _memories(self) -> dict[ErrorClass, MemoryExperiment]:
        """Each class's memory, cut to a few rounds. A longer memory only repeats their steady rounds."""
        experiment = self.experiment
        wanted = None if experiment.is_steady else experiment.noise.rounds
        built = experiment.with_rounds(experiment.circuits.rounds_to_score(wanted))
        return {kind: built.for_class(kind) for kind in built.classes}

    @cached_property
    def _circuits(self) -> dict[ErrorClass, IdealCircuit]:
        return {kind: memory.written_circuit for kind, memory in self._memories.items()}

    @cached_property
    def _length(self) -> Length:
        experiment = self.experiment
        built = next(iter(self._memories.values()))
        layers_a_round = round(built.written_circuit.rounds.count / built.noise.rounds) or 1
        return Length(
            layers=None if experiment.is_steady else experiment.noise.rounds * layers_a_round,
            layers_a_round=layers_a_round,
            intact_distance=experiment.circuits.intact_distance,
        )

    @cached_property
    def faults(self) -> dict[ErrorClass, FaultList]:
        """Each class's faults, with their symptoms on that class's own detectors."""
        return {kind: memory.own_faults for kind, memory in self._memories.items()}

    @cached_property
    def _symptoms(self) -> dict[ErrorClass, list[frozenset[int]]]:
        return {kind: faults.symptoms for kind, faults in self.faults.items()}

    @cached_property
    def path_operators(self) -> CircuitOperators | None:
        """The operators as paths, which are quick to find; or None if the errors cannot be matched."""
        return graph_operators(self._circuits, self._symptoms, self._length)

    @cached_property
    def _operators(self) -> CircuitOperators:
        if self.like and self.like._symptoms == self._symptoms:
            return self.like._operators
        return self.path_operators or listed_operators(
            self._circuits, self._symptoms, self._length, self.progress
        )

    @cached_property
    def scorer(self) -> CircuitScorer:
        """The circuit scorer, which serves any placement that has this timing."""
        # A timed program always has room for the frame's pulses, so it adds no layer.
        is_timed = self.experiment.machine is not None
        costly = {
            kind: {} if is_timed else slots_needing_layers(each) for kind, each in self._circuits.items()
        }
        return CircuitScorer(self.experiment.circuits, self.faults, self._operators, costly)

    def distances(self) -> tuple[int, int]:
        """Return the graphlike circuit distances of the X-basis memory and of the Z-basis memory."""
        return graphlike_distance(self._symptoms[ErrorClass.Z]), graphlike_distance(
            self._symptoms[ErrorClass.X]
        )

    def sum_of_factors(self, strengths: np.ndarray) -> float:
        """Return the sum of all error mechanisms' factors under the identity frame.

        This is a rough measure of the circuit's noise that needs no operators. `strengths` has the strength
        of each noise parameter.
        """
        total = 0.0
        for faults in self.faults.values():
            every = np.arange(len(faults.symptom))
            parameters, weights = faults.causes(np.zeros(len(every), int), every)
            total += factor_of(np.bincount(faults.symptom, weights * strengths[parameters])).sum()
        return total


def graphlike_distance(symptoms: Sequence[Symptom]) -> int:
    """Return the fewest faults on a path between boundaries that flips the observable; 0 if there is none.

    In a symptom, 0 is the observable and the other numbers are detectors. Faults that set off more than two
    detectors are ignored.
    """
    steps = defaultdict(set)
    for symptom in symptoms:
        if len(ends := sorted(symptom - {0})) <= 2:
            a, b, *_ = *ends, _BOUNDARY, _BOUNDARY
            steps[a].add((b, 0 in symptom))
            steps[b].add((a, 0 in symptom))
    # Breadth-first search over (vertex, whether the observable has flipped so far).
    reached = front = {(_BOUNDARY, False)}
    length = 0
    while front and (_BOUNDARY, True) not in front:
        front = {
            (there, flipped ^ flips) for here, flipped in front for there, flips in steps[here]
        } - reached
        reached = reached | front
        length += 1
    return length if front else 0
