"""A memory experiment: a code or a user's circuit, its noise, and the class of failure watched."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from chameleon_cli.circuits.generators.detectors import CodeDetectors, Point
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.resets import without_resets
from chameleon_cli.circuits.noise.chip_figures import ChipFigures
from chameleon_cli.circuits.noise.direct import DirectChecks
from chameleon_cli.circuits.noise.exposure import NoisyCircuit
from chameleon_cli.circuits.noise.figures import IDLE, Figures
from chameleon_cli.circuits.noise.gate_noise import LayeredNoise, Si1000
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.timed import Program
from chameleon_cli.circuits.subjects.making import subject_of
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.frames.baselines import baseline_gates
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.support.errors import counted


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """Everything about a memory but its basis and its frame. `rates` are physical, one row a slot.

    `chip` and `machine` are for --noise device. `keeps_own_noise` leaves a user's circuit the noise that it
    came with, and `drops_resets` tracks resets in the detectors.
    """

    code: CssCode
    rates: np.ndarray
    noise: Noise
    source: CircuitSource | None = None
    chip: ChipFigures | None = None
    machine: Machine | None = None
    drops_resets: bool = False
    keeps_own_noise: bool = False
    points: tuple[Point, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A worker derives the rest again, which is quicker than sending it with every chunk."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @property
    def subject(self) -> Subject:
        return subject_of(self.code, self.source)

    @property
    def classes(self) -> tuple[ErrorClass, ...]:
        return self.subject.classes

    def memory(self, kind: ErrorClass) -> "Memory":
        return Memory(**{entry.name: getattr(self, entry.name) for entry in fields(Setup)}, kind=kind)

    def code_rates(self) -> np.ndarray:
        """The rates on which a frame is chosen: as the code sees them with none."""
        return self.subject.code_rates(self.rates)

    def inserted(self, code_gates: np.ndarray) -> np.ndarray:
        """The gates to insert for a frame that was chosen on `code_rates`."""
        return self.subject.inserted_gates(code_gates)

    def baseline(self, name: str) -> np.ndarray:
        return self.inserted(baseline_gates(name, self.subject.code, self.code_rates()))

    def describe(self) -> str:
        noise = self.noise
        rounds = counted(self.noise.rounds, "round")
        rounds += ", resets dropped" * self.drops_resets
        if noise.model == "capacity":
            return "code capacity"
        if noise.model == "device" or self.keeps_own_noise:
            return f"the {'chip' if noise.model == 'device' else 'circuit'}'s own noise, {rounds}"
        name = f"circuit level (SI1000, p = {noise.gate_error:g})" if noise.has_gates else noise.model
        return f"{name}, {rounds}, measurement flip {noise.measure_flip:.3g}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Memory(Setup):
    """A setup watched for failures of class `kind`. Its basis is the other letter."""

    kind: ErrorClass

    @property
    def basis(self) -> ErrorClass:
        return self.kind.other

    @cached_property
    def noisy(self) -> NoisyCircuit:
        """Its circuit under its noise model."""
        noise = self.noise
        if not noise.has_gates:
            layout = CodeDetectors(
                code=self.code,
                basis=self.basis,
                rounds=noise.rounds,
                has_perfect_round=noise.model == "capacity",
                points=self.points,
            )
            return DirectChecks(layout, noise.measure_flip)
        circuit = self.subject.circuit(self.kind, noise.rounds, self.points)
        if self.drops_resets:
            circuit, _ = without_resets(circuit)
        if self.machine:
            return Program(circuit, self.machine)
        if self.keeps_own_noise:
            return LayeredNoise(circuit, None)
        return LayeredNoise(circuit, Si1000(noise.gate_error, noise.measure_flip))

    @property
    def circuit(self) -> IdealCircuit:
        return self.noisy.ideal

    @cached_property
    def figures(self) -> Figures:
        return Figures(self.subject.qubits, self.subject.couplers)

    @cached_property
    def qubit_rates(self) -> np.ndarray:
        """The physical (px, py, pz) over one wait, for each of the circuit's qubits."""
        if self.chip:
            return self.chip.of_qubits[IDLE].T
        rates = np.zeros((len(self.figures.qubits), 3))
        rates[self.figures.places(self.subject.slot_qubits)] = self.rates
        return rates

    def strengths(self) -> np.ndarray:
        """Of each figure."""
        if self.chip:
            of_qubits, of_couplers = self.chip.strengths()
            return np.r_[of_qubits.ravel(), of_couplers]
        return self.figures.strengths_of_waiting(self.subject.slot_qubits, self.rates)

    @property
    def observables(self) -> int:
        return self.circuit.observables

    @cached_property
    def is_own(self) -> list[bool]:
        """For each detector, whether it is of the type that sees this class."""
        own = self.circuit.own_symptoms
        return [self.observables + detector in own for detector in range(self.circuit.detectors)]

    @property
    def colors(self) -> list[int | None]:
        """For each detector, the annotation that Chromobius reads."""
        return self.circuit.colors
