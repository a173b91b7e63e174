"""The one record of a memory experiment. Compile, validate, export, learn and the budget all read it."""

import statistics
from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.parameters import UNUSABLE_GATE
from chameleon_cli.calibration.chip.settings import Controls
from chameleon_cli.circuits.generators.detectors import CodeDetectors, Point
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.resets import without_resets
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.circuits.noise.channels import NoisyCircuit
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.circuits.noise.faults import FaultList, list_faults
from chameleon_cli.circuits.noise.gate_noise import LayeredNoise, Si1000
from chameleon_cli.circuits.noise.gateless_noise import DirectChecks
from chameleon_cli.circuits.noise.leakage import Leakage, LeakedFaults
from chameleon_cli.circuits.noise.models import DEFAULT_GATE_ERROR, Noise
from chameleon_cli.circuits.noise.parameters import IDLE, MOST_IDLE_RATE, QUBIT_KINDS, NoiseParameters
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.timed_program import Program
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.frames.contents import CircuitSource, Placement
from chameleon_cli.frames.fixed_patterns import LAST_GATE, baseline_gates
from chameleon_cli.support.errors import ChameleonError, counted
from chameleon_cli.support.rates import RateUnit

WITH_LEAKAGE = ", with its hot shots and leakage"
_KEPT_LISTS = 24
_OWN_FAULTS: dict[Hashable, FaultList] = {}


@dataclass(frozen=True, kw_only=True, eq=False)
class MemoryExperiment:
    """A logical qubit that is prepared, kept for some rounds and read out. It holds all but the frame.

    `for_chip` makes one that could lie anywhere on a chip, and `placed` puts it on certain qubits.

    Attributes:
        code: What is alive while the qubits wait.
        source: The circuits, where they are not the code's own.
        rates: The physical (px, py, pz) of each slot over one idle window, with shape (slots, 3).
        noise: The noise model, and the number of rounds.
        chip: The noise parameters of its qubits and couplers, under the `device` model.
        machine: The chip's gates and their lengths, if it is lowered to a timed program.
        controls: The decoupling and the readout of that program.
        drops_resets: Whether resets are tracked in the detectors, and not played.
        keeps_own_noise: Whether a user's circuit keeps the noise that it came with.
        is_steady: Whether it stands for one round of an endless memory.
        points: The (x, y) of its qubits, for stim's coordinates.
        kind: The class of failure that is watched. Its basis is the other letter.
    """

    code: CssCode
    source: CircuitSource | None = None
    rates: np.ndarray
    noise: Noise
    chip: ChipNoise | None = None
    machine: Machine | None = None
    controls: Controls = field(default_factory=Controls)
    drops_resets: bool = False
    keeps_own_noise: bool = False
    is_steady: bool = False
    points: tuple[Point, ...] = ()
    kind: ErrorClass = ErrorClass.X

    @classmethod
    def for_chip(
        cls, circuits: MemoryCircuits, device: Device, model: str, rounds: int | None = None
    ) -> "MemoryExperiment":
        """With no place on the chip yet, so every coupler has the median length.

        Args:
            circuits: Those of a code, a user or an adapted patch.
            device: The chip.
            model: "device" for the chip's own errors. Any other leaves a circuit its own noise, or SI1000.
            rounds: The memory's length, or None for a steady round.
        """
        is_on_chip = model == "device"
        noise = Noise(model="device", rounds=rounds or circuits.usual_rounds)
        if not is_on_chip:
            noise = replace(
                noise, model="circuit", gate_error=DEFAULT_GATE_ERROR, measure_flip=5 * DEFAULT_GATE_ERROR
            )
        return cls(
            code=circuits.code,
            source=circuits.source,
            rates=np.zeros((circuits.code.n, 3)),
            noise=noise,
            machine=Machine.typical_of(device) if is_on_chip else None,
            controls=device.controls,
            keeps_own_noise=not is_on_chip and circuits.has_own_noise,
            is_steady=rounds is None,
        )

    def placed(self, device: Device, placement: Placement) -> "MemoryExperiment":
        """The same on certain qubits of a chip, with their errors and their couplers' own lengths."""
        device = device.driven(self.controls)
        rates = device.without_gate_noise().rates_of(placement.data)
        if self.noise.model != "device":
            return replace(self, rates=rates)
        circuits = self.circuits
        chip = ChipNoise.read(device, placement.qubit_ids, circuits.physical_couplers(placement))
        noise = replace(
            self.noise,
            measure_flip=statistics.fmean(chip.of_qubits[QUBIT_KINDS.index("readout")]),
            gate_error=statistics.fmean(chip.of_couplers),
        )
        machine = Machine.of(device, placement.qubit_map, circuits.couplers)
        return replace(self, rates=rates, chip=chip, machine=machine, noise=noise)

    def memory(self, kind: ErrorClass) -> "MemoryExperiment":
        """The same, watched for failures of this class."""
        return replace(self, kind=kind)

    def lasting(self, rounds: int) -> "MemoryExperiment":
        """The same for so many rounds."""
        return replace(self, noise=replace(self.noise, rounds=rounds), is_steady=False)

    def noisier(self, factor: float) -> "MemoryExperiment":
        """The same with every error of the chip so many times as likely."""
        if self.chip is None:
            return self
        return replace(
            self, chip=self.chip.scaled(factor), rates=(factor * self.rates).clip(0, MOST_IDLE_RATE)
        )

    def with_strengths(self, strengths: np.ndarray) -> "MemoryExperiment":
        """Return the same memory on a chip whose noise parameters have other strengths."""
        assert self.chip is not None
        chip = self.chip.with_strengths(strengths)
        slots = self.parameters.places(self.circuits.slot_qubits)
        return replace(self, chip=chip, rates=chip.of_qubits[IDLE].T[slots])

    def __getstate__(self) -> dict[str, Any]:
        """A worker derives the rest again, which is quicker than sending it with every chunk."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @cached_property
    def circuits(self) -> MemoryCircuits:
        return circuits_of(self.code, self.source)

    @property
    def classes(self) -> tuple[ErrorClass, ...]:
        return self.circuits.classes

    def code_rates(self) -> np.ndarray:
        """The rates on which a frame is chosen: as the code sees them with none."""
        return self.circuits.code_rates(self.rates)

    def inserted(self, code_gates: np.ndarray) -> np.ndarray:
        """The gates to insert for a frame that was chosen on `code_rates`."""
        return self.circuits.inserted_gates(code_gates)

    def baseline(self, name: str) -> np.ndarray:
        """Return the gates to insert for a rule that needs no search."""
        if name == LAST_GATE:
            return self.last_gate_frame()
        return self.inserted(baseline_gates(name, self.circuits.code, self.code_rates()))

    def last_gate_frame(self) -> np.ndarray:
        """Return the gates to insert so that each qubit waits in the basis that its last gate left it in.

        Such a frame needs no pulse between a gate and the wait that follows.
        """
        circuits = self.circuits
        if not circuits.couplers:
            raise ChameleonError(
                f"{LAST_GATE} follows a circuit's gates, and {self.code.name} has no circuit here; compile "
                f"it "
                "on a chip that has room for its ancillas, or choose another rule"
            )
        found: dict[int, int] = {}
        # A generator's circuits differ only in their first and last gates, so one basis is enough.
        for kind in self.classes[: 1 if circuits.generator else 2]:
            memory = self.lasting(circuits.rounds_to_score(None if circuits.source else 2)).memory(kind)
            is_playable = self.machine and self.machine.two_qubit_gate != UNUSABLE_GATE
            noisy = memory.noisy if is_playable else Program(memory.written, Machine())
            assert isinstance(noisy, Program)
            found |= noisy.last_gate_frame()
        gates = np.array([found.get(slot, 0) for slot in range(self.code.n)])
        if max(found, default=0) >= self.code.n:
            gates = circuits.spread(gates)
            gates[list(found)] = list(found.values())
        return gates

    def gates_for(self, slots: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """Return a frame's gate at each of some slots. NO_SLOT gets an arbitrary gate."""
        return (gates if slots.max(initial=0) < len(gates) else self.circuits.spread(gates))[slots]

    def rates_of(self, slots: np.ndarray) -> np.ndarray:
        """Return the physical (px, py, pz) over one idle window of each of some slots' qubits."""
        return self.rates[
            slots if slots.max(initial=0) < len(self.rates) else self.circuits.slot_owners[slots]
        ]

    @property
    def has_long_waits(self) -> bool:
        return self.machine is not None and isinstance(self.noisy, Program) and self.noisy.has_long_waits

    def program_gates(self, gates: np.ndarray) -> np.ndarray:
        """Return a frame with a gate for each slot that `noisy` has."""
        return self.circuits.spread(gates) if self.has_long_waits else gates

    def describe(self) -> str:
        noise = self.noise
        rounds = counted(self.noise.rounds, "round")
        rounds += ", resets dropped" * self.drops_resets
        if noise.model == "capacity":
            return "code capacity"
        if noise.model == "device" or self.keeps_own_noise:
            return (
                f"the {'chip' if noise.model == 'device' else 'circuit'}'s own noise, {rounds}"
                + WITH_LEAKAGE * bool(self.leakage)
            )
        name = f"circuit level (SI1000, p = {noise.gate_error:g})" if noise.has_gates else noise.model
        return f"{name}, {rounds}, measurement flip {noise.measure_flip:.3g}"

    @property
    def basis(self) -> ErrorClass:
        return self.kind.other

    @property
    def written(self) -> IdealCircuit:
        """Its circuit with every reset in it, and no noise model."""
        return self.circuits.circuit(self.kind, self.noise.rounds, self.points)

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
        circuit = self.written
        if self.drops_resets:
            circuit, _ = without_resets(circuit)
        elif self.controls.decoupling and self.machine:
            circuit = self.circuits.as_played(circuit)
        if self.machine:
            return Program(circuit, self.machine, lambda: self.circuits.wait_slots)
        if self.keeps_own_noise:
            return LayeredNoise(circuit, None)
        return LayeredNoise(circuit, Si1000(noise.gate_error, noise.measure_flip))

    @property
    def circuit(self) -> IdealCircuit:
        """As it is run, but for its noise and its frame."""
        return self.noisy.ideal

    @cached_property
    def parameters(self) -> NoiseParameters:
        return NoiseParameters(self.circuits.qubits, self.circuits.couplers)

    @property
    def own_faults(self) -> FaultList:
        """As the detectors of its own class see them. The score and its correction share this list."""
        noise = None if self.machine else self.noise
        key = (self.written, self.machine, self.drops_resets, self.keeps_own_noise, noise)
        if key not in _OWN_FAULTS:
            if len(_OWN_FAULTS) >= _KEPT_LISTS:
                del _OWN_FAULTS[next(iter(_OWN_FAULTS))]
            _OWN_FAULTS[key] = list_faults(self.noisy, self.parameters, self.written.own_symptoms)
        return _OWN_FAULTS[key]

    @cached_property
    def qubit_rates(self) -> np.ndarray:
        """The physical (px, py, pz) over one idle window, for each of the circuit's qubits."""
        if self.chip:
            return self.chip.of_qubits[IDLE].T
        rates = np.zeros((len(self.parameters.qubits), 3))
        rates[self.parameters.places(self.circuits.slot_qubits)] = self.rates
        return rates

    @property
    def leakage(self) -> Leakage | None:
        return self.chip.leakage if self.chip else None

    def leaked_faults(self, faults: FaultList) -> LeakedFaults:
        """From the list of all its faults."""
        return LeakedFaults(faults, self.circuit.rounds, self.observables, list(self.circuits.slot_qubits))

    def strengths(self) -> np.ndarray:
        """Of each noise parameter."""
        if self.chip:
            of_qubits, of_couplers = self.chip.strengths()
            return np.r_[of_qubits.ravel(), of_couplers]
        return self.parameters.strengths_of_waiting(self.circuits.slot_qubits, self.rates)

    @property
    def observables(self) -> int:
        return self.circuit.observables

    @property
    def shot_unit(self) -> RateUnit:
        """The unit of a failure rate that is counted on this memory."""
        return RateUnit.of_shot(self.noise.rounds, self.circuits.observables)

    @cached_property
    def is_own(self) -> list[bool]:
        """For each detector, whether it is of the type that sees this class."""
        own = self.circuit.own_symptoms
        return [self.observables + detector in own for detector in range(self.circuit.detectors)]

    @property
    def colors(self) -> list[int | None]:
        """For each detector, the annotation that Chromobius reads."""
        return self.circuit.colors
