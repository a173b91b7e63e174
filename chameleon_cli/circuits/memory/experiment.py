"""`MemoryExperiment`, the record that compile, validate, export, learn and the error budget all read."""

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
from chameleon_cli.circuits.noise.gateless_noise import DirectChecks
from chameleon_cli.circuits.noise.layered_noise import LayeredNoise, Si1000
from chameleon_cli.circuits.noise.leakage import Leakage, LeakedFaults
from chameleon_cli.circuits.noise.models import DEFAULT_GATE_ERROR, Noise
from chameleon_cli.circuits.noise.parameters import IDLE, MAX_IDLE_RATE, QUBIT_KINDS, NoiseParameters
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.timed_program import Program
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.frames.contents import CircuitSource, Placement
from chameleon_cli.frames.fixed_patterns import LAST_GATE, fixed_pattern_gates
from chameleon_cli.support.errors import ChameleonError, counted
from chameleon_cli.support.rates import RateUnit

WITH_LEAKAGE = ", with its hot shots and leakage"
"""The ending that `describe` adds for a chip with learned leakage. The stim writer removes it."""
_MAX_CACHED_FAULT_LISTS = 24
"""The size of the cache behind `own_faults`. It trades memory against listing the same faults again."""
_OWN_FAULTS_CACHE: dict[Hashable, FaultList] = {}


@dataclass(frozen=True, kw_only=True, eq=False)
class MemoryExperiment:
    """A logical qubit that is prepared, kept for some rounds and read out: everything but the frame.

    `for_chip` makes an experiment that has no placement yet, and `placed` puts it on certain qubits.

    Attributes:
        code: The code that protects the qubits during the idle windows.
        source: The circuits, if they are not the code's own.
        rates: The physical (px, py, pz) of each window slot over one idle window, with shape (n, 3).
        noise: The noise model, and the number of rounds.
        chip: The noise of the placement's qubits and couplers, under the `device` model. Otherwise None.
        machine: The chip's gates and durations, if the circuit is lowered to a timed program. Otherwise None.
        controls: The decoupling and the type of readout that the timed program uses.
        drops_resets: Whether resets are folded into the detectors instead of being played.
        keeps_own_noise: Whether a user's circuit keeps the noise that is written in it.
        is_steady: Whether the experiment stands for one round of an endless memory.
        points: The (x, y) of the qubits, for stim's coordinates.
        kind: The class of logical error that is measured: x in the Z-basis memory, and z in the X-basis one.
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
        """Return an experiment with no placement yet. Its rates are 0, and its gates have median lengths.

        Args:
            circuits: The circuits of a code, a user or an adapted patch.
            device: The chip.
            model: "device" for the chip's own errors. With any other value, a circuit keeps the noise that is
                written in it, or gets SI1000 if it has none.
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
        """Return the experiment on a placement, with that placement's errors and gate lengths."""
        device = device.under_controls(self.controls)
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

    def for_class(self, kind: ErrorClass) -> "MemoryExperiment":
        """Return the same experiment in the basis that measures logical errors of this class."""
        return replace(self, kind=kind)

    def with_rounds(self, rounds: int) -> "MemoryExperiment":
        """Return the same experiment with exactly this number of rounds."""
        return replace(self, noise=replace(self.noise, rounds=rounds), is_steady=False)

    def noisier(self, factor: float) -> "MemoryExperiment":
        """Return the experiment with the chip's error probabilities multiplied by `factor`.

        An experiment that is not under the chip's noise is returned unchanged.
        """
        if self.chip is None:
            return self
        return replace(
            self, chip=self.chip.scaled(factor), rates=(factor * self.rates).clip(0, MAX_IDLE_RATE)
        )

    def with_strengths(self, strengths: np.ndarray) -> "MemoryExperiment":
        """Return the experiment with other strengths for the chip's noise, in the order of `parameters`."""
        assert self.chip is not None
        chip = self.chip.with_strengths(strengths)
        slots = self.parameters.positions_of(self.circuits.slot_qubits)
        return replace(self, chip=chip, rates=chip.of_qubits[IDLE].T[slots])

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields only. A worker recomputes the cached values faster than they can be sent."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @cached_property
    def circuits(self) -> MemoryCircuits:
        return circuits_of(self.code, self.source)

    @property
    def classes(self) -> tuple[ErrorClass, ...]:
        return self.circuits.classes

    def code_rates(self) -> np.ndarray:
        """Return `rates` in the code's basis, with shape (n, 3). A frame is chosen on these."""
        return self.circuits.code_rates(self.rates)

    def inserted_gates(self, code_gates: np.ndarray) -> np.ndarray:
        """Return the gates to insert in the circuit, for a frame that was chosen on `code_rates`."""
        return self.circuits.inserted_gates(code_gates)

    def fixed_pattern_gates(self, name: str) -> np.ndarray:
        """Return the gates to insert for the fixed pattern with this name."""
        if name == LAST_GATE:
            return self.last_gate_frame()
        return self.inserted_gates(fixed_pattern_gates(name, self.circuits.code, self.code_rates()))

    def last_gate_frame(self) -> np.ndarray:
        """Return the gates to insert so that each qubit waits in the basis that its last gate left it in.

        Such a frame needs no pulse between a gate and the wait that follows.
        """
        circuits = self.circuits
        if not circuits.couplers:
            raise ChameleonError(
                f"{LAST_GATE} follows a circuit's gates, and {self.code.name} has no circuit here; compile "
                "it on a chip that has room for its ancillas, or choose another fixed pattern"
            )
        gate_of_slot: dict[int, int] = {}
        # A generator's circuits differ only in their first and last gates, so one basis is enough.
        for kind in self.classes[: 1 if circuits.generator else 2]:
            memory = self.with_rounds(circuits.rounds_to_score(None if circuits.source else 2)).for_class(
                kind
            )
            is_playable = self.machine and self.machine.two_qubit_gate != UNUSABLE_GATE
            noisy = memory.noisy if is_playable else Program(memory.written_circuit, Machine())
            assert isinstance(noisy, Program)
            gate_of_slot |= noisy.last_gate_frame()
        gates = np.array([gate_of_slot.get(slot, 0) for slot in range(self.code.n)])
        if max(gate_of_slot, default=0) >= self.code.n:
            gates = circuits.expand_to_all_slots(gates)
            gates[list(gate_of_slot)] = list(gate_of_slot.values())
        return gates

    def gates_for(self, slots: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """Return the gate of the frame `gates` in each of `slots`. NO_SLOT gets an arbitrary gate."""
        return (gates if slots.max(initial=0) < len(gates) else self.circuits.expand_to_all_slots(gates))[
            slots
        ]

    def rates_of(self, slots: np.ndarray) -> np.ndarray:
        """Return the physical (px, py, pz) over one idle window for each of `slots`, one row each."""
        return self.rates[
            slots if slots.max(initial=0) < len(self.rates) else self.circuits.window_slot_of[slots]
        ]

    @property
    def has_long_waits(self) -> bool:
        """Whether the experiment has a timed program, and that program has long waits between gates."""
        return self.machine is not None and isinstance(self.noisy, Program) and self.noisy.has_long_waits

    def program_gates(self, gates: np.ndarray) -> np.ndarray:
        """Return the frame `gates` with a gate for each slot that `noisy` uses."""
        return self.circuits.expand_to_all_slots(gates) if self.has_long_waits else gates

    def describe(self) -> str:
        """Return the noise model and the number of rounds in words, for a report."""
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
        """The basis in which the logical qubit is prepared and read out."""
        return self.kind.other

    @property
    def written_circuit(self) -> IdealCircuit:
        """The ideal circuit as it was written or generated, before any reset is dropped."""
        return self.circuits.circuit(self.kind, self.noise.rounds, self.points)

    @cached_property
    def noisy(self) -> NoisyCircuit:
        """The circuit under the experiment's noise model, ready to take any frame."""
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
        circuit = self.written_circuit
        if self.drops_resets:
            circuit, _ = without_resets(circuit)
        elif self.controls.decoupling and self.machine:
            circuit = self.circuits.for_playing_resets(circuit)
        if self.machine:
            return Program(circuit, self.machine, lambda: self.circuits.slot_of_gate_wait)
        if self.keeps_own_noise:
            return LayeredNoise(circuit, None)
        return LayeredNoise(circuit, Si1000(noise.gate_error, noise.measure_flip))

    @property
    def circuit(self) -> IdealCircuit:
        """The ideal circuit that is run: without its resets if they are dropped, and with no frame."""
        return self.noisy.ideal

    @cached_property
    def parameters(self) -> NoiseParameters:
        """The numbering of the circuit's noise parameters."""
        return NoiseParameters(self.circuits.qubits, self.circuits.couplers)

    @property
    def own_faults(self) -> FaultList:
        """The faults, with each symptom cut down to the circuit's `own_symptoms`.

        The list is cached across experiments, so that the score and its correction by simulation share it.
        """
        noise = None if self.machine else self.noise
        key = (self.written_circuit, self.machine, self.drops_resets, self.keeps_own_noise, noise)
        if key not in _OWN_FAULTS_CACHE:
            if len(_OWN_FAULTS_CACHE) >= _MAX_CACHED_FAULT_LISTS:
                del _OWN_FAULTS_CACHE[next(iter(_OWN_FAULTS_CACHE))]
            _OWN_FAULTS_CACHE[key] = list_faults(
                self.noisy, self.parameters, self.written_circuit.own_symptoms
            )
        return _OWN_FAULTS_CACHE[key]

    @cached_property
    def qubit_rates(self) -> np.ndarray:
        """The physical (px, py, pz) of each of the circuit's qubits over one idle window, one row each."""
        if self.chip:
            return self.chip.of_qubits[IDLE].T
        rates = np.zeros((len(self.parameters.qubits), 3))
        rates[self.parameters.positions_of(self.circuits.slot_qubits)] = self.rates
        return rates

    @property
    def leakage(self) -> Leakage | None:
        return self.chip.leakage if self.chip else None

    def leaked_faults(self, faults: FaultList) -> LeakedFaults:
        """Return the faults that each qubit causes while leaked, given the list of all the faults."""
        return LeakedFaults(faults, self.circuit.rounds, self.observables, list(self.circuits.slot_qubits))

    def strengths(self) -> np.ndarray:
        """Return the strength of each noise parameter, in the order of `parameters`."""
        if self.chip:
            of_qubits, of_couplers = self.chip.strengths()
            return np.r_[of_qubits.ravel(), of_couplers]
        return self.parameters.idle_only_strengths(self.circuits.slot_qubits, self.rates)

    @property
    def observables(self) -> int:
        """The number of observables."""
        return self.circuit.observables

    @property
    def shot_unit(self) -> RateUnit:
        """The unit of a failure rate that is counted on this memory."""
        return RateUnit.of_shot(self.noise.rounds, self.circuits.observables)

    @cached_property
    def is_own_detector(self) -> list[bool]:
        """For each detector, whether it is of the type that detects errors of the class `kind`."""
        own = self.circuit.own_symptoms
        return [self.observables + detector in own for detector in range(self.circuit.detectors)]

    @property
    def colors(self) -> list[int | None]:
        """For each detector, the annotation that Chromobius reads, or None."""
        return self.circuit.colors
