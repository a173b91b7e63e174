"""A timed program as a chip's single instructions. OpenQASM, Qiskit and Cirq are all written from these."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from chameleon_cli.calibration.chip.device import physical_numbers
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import device_of
from chameleon_cli.circuits.program.cliffords import ANGLES, NAMES, pulses_of, rz_pulse_rz
from chameleon_cli.circuits.program.machine import FAST, Machine
from chameleon_cli.circuits.program.steps import Idle, OneQubitGates, Pulse, TwoQubitGates
from chameleon_cli.circuits.program.timed_program import PlayedStep, Program
from chameleon_cli.frames.frame import Frame

_IQM_DELAY_FACTOR = 1 - 1e-9
"""Shortens each delay very slightly. IQM converts a delay to seconds in floating point and then rounds it up
to the grid, so exactly 48 ns would become 56."""


class Instruction(NamedTuple):
    """One gate, measurement, reset or delay.

    Attributes:
        name: The name in OpenQASM and Qiskit.
        qubits: The circuit's indices of the qubits.
        angles: The gate's angles, in quarter turns.
        ns: The duration, in nanoseconds.
        bit: For a measurement, the index of its result in stim's measurement record.
    """

    name: str
    qubits: tuple[int, ...]
    angles: tuple[int, ...] = ()
    ns: float = 0.0
    bit: int | None = None


@dataclass(frozen=True, kw_only=True)
class NativeProgram:
    """Blocks of instructions, with a barrier after each block.

    Attributes:
        barriers: The qubits of each block's barrier. A qubit in the middle of a long wait is left out.
        ids, numbers: The chip's id and the physical number for each of the circuit's qubit indices.
        width: The highest physical number on the whole chip, plus one.
        bits: The number of results in a shot.
    """

    title: str
    blocks: list[list[Instruction]]
    barriers: list[list[int]]
    ids: dict[int, str]
    numbers: dict[int, int]
    width: int
    bits: int


class _InstructionWriter:
    """Converts a program's steps to instructions, block by block.

    Args:
        machine: The chip's gates and durations.
        pulse_gate: "sx" for a chip with rz, sx and x. Otherwise the name of its pulse about any axis in the
            XY plane, "r" or "prx".
        has_long_waits: Whether the program has long waits. Barriers then do not keep all the qubits in step,
            so every wait is written as a delay.

    Attributes:
        bits: The number of results so far.
    """

    def __init__(self, machine: Machine, pulse_gate: str, *, has_long_waits: bool) -> None:
        self._has_long_waits = has_long_waits
        self._gate_ns = {frozenset(pair): ns for pair, ns in machine.own_gate_ns if has_long_waits}
        self.bits = 0
        self._machine = machine
        self._pulse_gate = pulse_gate
        self._block: list[Instruction] = []
        # A qubit's delays add up until its next gate. Any remainder below the grid is carried forward.
        self._delays: dict[int, float] = defaultdict(float)
        # On a chip with no rz, each qubit's accumulated rz in quarter turns. It shifts later pulses' axes.
        self._phases: dict[int, int] = defaultdict(int)

    def add(self, step: PlayedStep) -> None:
        """Append the instructions of one step to the current block."""
        machine = self._machine
        if isinstance(step, OneQubitGates):
            for qubit, gate in zip(step.qubits.tolist(), step.gates.tolist(), strict=True):
                self._one_qubit_gate(qubit, NAMES[gate])
        elif isinstance(step, Pulse):
            for qubit in step.qubits.tolist():
                self._decoupling_pulse(qubit, axis="XY".index(step.axis))
        elif isinstance(step, TwoQubitGates):
            for pair in map(tuple, step.pairs.tolist()):
                ns = self._gate_ns.get(frozenset(pair), machine.gate_ns)
                self._write(Instruction(machine.two_qubit_gate, pair, ns=ns))
        elif isinstance(step, Idle):
            if (step.is_delay or self._has_long_waits) and machine.is_timed:
                for qubit, ns in zip(step.qubits.tolist(), step.ns.tolist(), strict=True):
                    self._delays[qubit] += ns
        elif step.name in ("M", "R"):
            name = ("measure" if step.name == "M" else "reset") + "_2" * (step.tag == FAST)
            for qubit, ns in zip(step.qubits, machine.lengths_of(step).tolist(), strict=True):
                bit = self.bits if step.name == "M" else None
                self._write(Instruction(name, (qubit,), ns=ns, bit=bit))
                self.bits += step.name == "M"
        elif step.name == "MPAD":
            self.bits += len(step.targets)

    def _one_qubit_gate(self, qubit: int, name: str) -> None:
        """Write the one-qubit Clifford that has this stim name as native gates."""
        if self._pulse_gate == "sx":
            for gate in pulses_of(name):
                if gate in ("sx", "x"):
                    self._write(Instruction(gate, (qubit,), ns=self._machine.pulse_ns))
                else:
                    angle = gate.removeprefix("rz(").removesuffix(")")
                    self._write(Instruction("rz", (qubit,), (ANGLES.index(angle),)))
            return
        before, pulse, after = rz_pulse_rz(name)
        phase = self._phases[qubit] + before
        if pulse:
            self._write(Instruction(self._pulse_gate, (qubit,), (pulse, -phase % 4), self._machine.pulse_ns))
        self._phases[qubit] = phase + after

    def _decoupling_pulse(self, qubit: int, axis: int) -> None:
        """Write a pi pulse about the axis that is `axis` quarter turns from X.

        A Y pulse gets an rz on each side. One rz would give the same gate, but the pulse would be about the
        wrong axis, and the sequence would no longer cancel pulse errors.
        """
        ns = self._machine.pulse_ns
        if self._pulse_gate != "sx":
            self._write(Instruction(self._pulse_gate, (qubit,), (2, (axis - self._phases[qubit]) % 4), ns))
            return
        rzs = [Instruction("rz", (qubit,), (angle % 4,)) for angle in (-axis, axis) if axis]
        for instruction in (*rzs[:1], Instruction("x", (qubit,), ns=ns), *rzs[1:]):
            self._write(instruction)

    def _write(self, instruction: Instruction) -> None:
        """Append an instruction, after any delay that is pending on its qubits."""
        # Unless every wait is written as a delay, a two-qubit gate waits for its partner by itself.
        for qubit in instruction.qubits if self._has_long_waits or len(instruction.qubits) == 1 else ():
            self._write_delay(qubit)
        self._block.append(instruction)

    def _write_delay(self, qubit: int) -> None:
        """Write a qubit's pending delay, rounded down to the grid. The remainder stays pending."""
        ns = self._delays.pop(qubit, 0.0)
        if grid := self._machine.grid_ns:
            on_grid = math.floor(ns / grid + 1e-6) * grid
            if on_grid < self._machine.min_delay_ns:
                on_grid = 0.0
            if ns - on_grid > 1e-6:
                self._delays[qubit] = ns - on_grid
            ns = on_grid * _IQM_DELAY_FACTOR if self._machine.rounds_delays_up else on_grid
        if ns:
            self._block.append(Instruction("delay", (qubit,), ns=ns))

    def close_block(self) -> list[Instruction]:
        """Return the current block with its pending delays written, and begin a new block."""
        for qubit in list(self._delays):
            self._write_delay(qubit)
        self._delays.clear()
        block, self._block = self._block, []
        return block


def native_program(
    frame: Frame, program: Program, title: str, pulse_gate: str | None = None
) -> NativeProgram:
    """Return a frame's program as instructions. The chip must start each shot with every qubit in |0>.

    Args:
        frame: Gives the gates, the placement and the chip.
        program: The timed program of the frame's memory, in one basis.
        title: The name of the exported program.
        pulse_gate: "sx", "r" or "prx". By default, the chip's own.
    """
    device = device_of(frame)
    writer = _InstructionWriter(
        program.machine, pulse_gate or device.pulses, has_long_waits=program.has_long_waits
    )
    if program.has_resets and program.machine.controls.version == 1:
        writer.add(Operation("R", program.ideal.qubits))
    gates = (
        circuits_of_frame(frame).expand_to_all_slots(frame.all_gates)
        if program.has_long_waits
        else frame.gates
    )
    ids = frame.placement.qubit_map
    blocks = []
    barriers = []
    for block, waiting in zip(program.played(gates), program.waiting_at_barriers(), strict=True):
        for step in block:
            writer.add(step)
        if instructions := writer.close_block():
            blocks.append(instructions)
            barriers.append([qubit for qubit in ids if qubit not in waiting])
    numbers = physical_numbers(device, frame.placement.qubit_ids)
    return NativeProgram(
        title=title,
        blocks=blocks,
        barriers=barriers,
        ids=ids,
        numbers={index: numbers[qubit] for index, qubit in ids.items()},
        width=max(numbers.values()) + 1,
        bits=writer.bits,
    )
