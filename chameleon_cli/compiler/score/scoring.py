"""From a subject and a noise model to its circuit score."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.framing import costly_slots
from chameleon_cli.circuits.ideal.resets import without_resets
from chameleon_cli.circuits.noise.exposure import NoisyCircuit
from chameleon_cli.circuits.noise.faults import FaultList, list_faults
from chameleon_cli.circuits.noise.figures import Figures
from chameleon_cli.circuits.noise.gate_noise import LayeredNoise, Si1000
from chameleon_cli.circuits.noise.models import DEFAULT_GATE_ERROR
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.timed import Program
from chameleon_cli.circuits.subjects.adapted import AdaptedSubject
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.compiler.score.circuit_diagram import (
    CircuitOperators,
    Length,
    graph_operators,
    listed_operators,
)
from chameleon_cli.compiler.score.circuit_scorer import CircuitScorer, factor_of
from chameleon_cli.support.progress import Progress, no_progress


@dataclass(frozen=True, kw_only=True, eq=False)
class Scoring:
    """One way to run a subject's memory, and its score.

    Attributes:
        machine: The chip that it is lowered to. With none, it has its own noise, or else SI1000.
        rounds: Its length, or None for a steady round.
        like: The same on another machine. Its operators serve again if the faults have the same symptoms.
    """

    subject: Subject
    machine: Machine | None
    drops_resets: bool = False
    rounds: int | None = None
    progress: Progress = no_progress
    like: "Scoring | None" = None

    @cached_property
    def _built_rounds(self) -> int:
        """A longer memory only repeats the steady rounds of this one."""
        most = self.subject.scored_rounds
        # An adapted patch shows no steady period in fewer.
        needs_all = isinstance(self.subject, AdaptedSubject) and (self.rounds or most) > most // 2
        return most if needs_all else min(self.rounds or most, most)

    @cached_property
    def _circuits(self) -> dict[ErrorClass, IdealCircuit]:
        return {kind: self.subject.circuit(kind, self._built_rounds) for kind in self.subject.classes}

    @cached_property
    def _length(self) -> Length:
        each = round(next(iter(self._circuits.values())).rounds.count / self._built_rounds) or 1
        length = Length(layers=self.rounds and self.rounds * each, layers_a_round=each)
        if isinstance(subject := self.subject, AdaptedSubject):
            merged = {kind: subject.merged_share(kind.other) for kind in subject.classes}
            return replace(length, whole_distance=subject.adaptation.side, merged=merged)
        return length

    def _noisy(self, circuit: IdealCircuit) -> NoisyCircuit:
        if self.drops_resets:
            circuit, _ = without_resets(circuit)
        if self.machine:
            return Program(circuit, self.machine)
        return LayeredNoise(
            circuit, None if circuit.has_noise else Si1000(DEFAULT_GATE_ERROR, 5 * DEFAULT_GATE_ERROR)
        )

    @cached_property
    def faults(self) -> dict[ErrorClass, FaultList]:
        """As each class's own detectors see them."""
        figures = Figures(self.subject.qubits, self.subject.couplers)
        return {
            kind: list_faults(self._noisy(each), figures, each.own_symptoms)
            for kind, each in self._circuits.items()
        }

    @cached_property
    def _symptoms(self) -> dict[ErrorClass, list[frozenset[int]]]:
        return {kind: faults.symptoms for kind, faults in self.faults.items()}

    @cached_property
    def paths(self) -> CircuitOperators | None:
        """The operators, if the errors form a graph. That is the quick case."""
        return graph_operators(self._circuits, self._symptoms, self._length)

    @cached_property
    def _operators(self) -> CircuitOperators:
        if self.like and self.like._symptoms == self._symptoms:
            return self.like._operators
        return self.paths or listed_operators(self._circuits, self._symptoms, self._length, self.progress)

    @cached_property
    def scorer(self) -> CircuitScorer:
        # A timed program always has room for the frame's pulses, so it adds no layer.
        costly = {kind: {} if self.machine else costly_slots(each) for kind, each in self._circuits.items()}
        return CircuitScorer(self.subject, self.faults, self._operators, costly)

    def sum_of_factors(self, strengths: np.ndarray) -> float:
        """Of all the errors, with no frame: a rough measure that needs no operators."""
        total = 0.0
        for faults in self.faults.values():
            every = np.arange(len(faults.symptom))
            figures, weights = faults.causes(np.zeros(len(every), int), every)
            total += factor_of(np.bincount(faults.symptom, weights * strengths[figures])).sum()
        return total
