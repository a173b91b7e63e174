"""A memory experiment: a code or a user's circuit, the noise on it, and the class of failure that is
watched."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from chameleon_cli.circuits.generated import generated_circuit
from chameleon_cli.circuits.generators.detectors import CodeDetectors, Point
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.noise.gate_noise import GateErrors
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.reading.waits import read_circuits
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.frames.baselines import baseline_gates
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.support.errors import counted


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """Everything about a memory but its basis and its frame. `rates` are physical, one row a slot.

    `chip_errors` are those of --noise device. `keeps_own_noise` leaves a user's circuit the noise it came
    with.
    """

    code: CssCode
    rates: np.ndarray
    noise: Noise
    source: CircuitSource | None = None
    chip_errors: GateErrors | None = None
    keeps_own_noise: bool = False
    points: tuple[Point, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A worker derives the rest again, which is quicker than sending it with every chunk."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @property
    def classes(self) -> tuple[ErrorClass, ...]:
        return tuple(read_circuits(self.source).by_class) if self.source else CLASSES

    def memory(self, kind: ErrorClass) -> "Memory":
        return Memory(**{entry.name: getattr(self, entry.name) for entry in fields(Setup)}, kind=kind)

    def code_rates(self) -> np.ndarray:
        """The rates on which a frame is chosen: as the code sees them with none."""
        return read_circuits(self.source).code_rates(self.rates) if self.source else self.rates

    def inserted(self, code_gates: np.ndarray) -> np.ndarray:
        """The gates to insert for a frame that was chosen on `code_rates`."""
        return read_circuits(self.source).inserted_gates(code_gates) if self.source else code_gates

    def baseline(self, name: str) -> np.ndarray:
        return self.inserted(baseline_gates(name, self.code, self.code_rates()))

    def describe(self) -> str:
        noise, rounds = self.noise, counted(self.noise.rounds, "round")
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
    def layout(self) -> CodeDetectors:
        """Of a code's memory, not a user's circuit."""
        return CodeDetectors(
            code=self.code,
            basis=self.basis,
            rounds=self.noise.rounds,
            has_perfect_round=self.noise.model == "capacity",
            points=self.points,
        )

    @cached_property
    def circuit(self) -> IdealCircuit:
        """Under the noise models that have gates."""
        return (
            read_circuits(self.source).by_class[self.kind] if self.source else generated_circuit(self.layout)
        )

    @property
    def gate_errors(self) -> GateErrors | None:
        """None for the circuit's own noise."""
        if self.keeps_own_noise:
            return None
        return self.chip_errors or GateErrors.si1000(
            self.circuit, self.noise.gate_error, self.noise.measure_flip
        )

    @property
    def observables(self) -> int:
        return self.circuit.observables if self.source else self.code.k

    @cached_property
    def is_own(self) -> list[bool]:
        """For each detector, whether it is of the type that sees this class."""
        if not self.source:
            return [self.layout.check_type(check) == self.basis for _, check in self.layout.index]
        own = self.circuit.own_symptoms >> self.observables
        return [bool(own >> detector & 1) for detector in range(self.circuit.detectors)]

    @cached_property
    def colors(self) -> list[int | None]:
        """For each detector, the annotation that Chromobius reads."""
        return (
            self.circuit.colors
            if self.source
            else [self.layout.color(check) for _, check in self.layout.index]
        )
