"""A program as the chip's own instructions, one by one. Every vendor's format is written from these."""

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

_JUST_UNDER = 1 - 1e-9
"""IQM converts a delay to seconds in floating point, and rounds it up. Exactly 48 ns would so become 56."""


class Instruction(NamedTuple):
    """One gate, measurement, reset or delay.

    Attributes:
        name: As in OpenQASM and Qiskit.
        qubits: Their indices in the circuit.
        angles: In quarter turns.
        ns: How long it takes.
        bit: The place of a measurement's result, in stim's order.
    """

    name: str
    qubits: tuple[int, ...]
    angles: tuple[int, ...] = ()
    ns: float = 0.0
    bit: int | None = None


@dataclass(frozen=True, kw_only=True)
class NativeProgram:
    """Blocks of instructions, with a barrier after each.

    Attributes:
        barriers: The qubits of each block's barrier. A qubit in the middle of a long wait is left out.
        ids, numbers: The chip's id and the physical number of each of the circuit's qubits.
        width: The physical numbers of the whole chip are below this.
        bits: How many results a shot has.
    """

    title: str
    blocks: list[list[Instruction]]
    barriers: list[list[int]]
    ids: dict[int, str]
    numbers: dict[int, int]
    width: int
    bits: int


class _Writer:
    """Turns steps into instructions.

    If `has_long_waits`, a barrier no longer holds all the qubits in step, so every wait is spelled out.
    """

    def __init__(self, machine: Machine, pulse_gate: str, *, has_long_waits: bool) -> None:
        self._has_long_waits = has_long_waits
        self._gate_ns = {frozenset(pair): ns for pair, ns in machine.own_gate_ns if has_long_waits}
        self.bits = 0
        self._machine = machine
        self._pulse_gate = pulse_gate
        self._block: list[Instruction] = []
        # A qubit's delays add up until its next gate. What does not fill a step of the grid is carried on.
        self._delays: dict[int, float] = defaultdict(float)
        # On a chip with no rz, the quarter turns that each qubit's later pulses must allow for.
        self._phases: dict[int, int] = defaultdict(int)

    def add(self, step: PlayedStep) -> None:
        machine = self._machine
        if isinstance(step, OneQubitGates):
            for qubit, gate in zip(step.qubits.tolist(), step.gates.tolist(), strict=True):
                self._turn(qubit, NAMES[gate])
        elif isinstance(step, Pulse):
            for qubit in step.qubits.tolist():
                self._pulse(qubit, axis="XY".index(step.axis))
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

    def _turn(self, qubit: int, name: str) -> None:
        if self._pulse_gate == "sx":
            for gate in pulses_of(name):
                is_pulse = gate in ("sx", "x")
                angles = () if is_pulse else (ANGLES.index(gate[3:-1]),)
                self._write(
                    Instruction(
                        gate if is_pulse else "rz", (qubit,), angles, self._machine.pulse_ns * is_pulse
                    )
                )
            return
        before, pulse, after = rz_pulse_rz(name)
        phase = self._phases[qubit] + before
        if pulse:
            self._write(Instruction(self._pulse_gate, (qubit,), (pulse, -phase % 4), self._machine.pulse_ns))
        self._phases[qubit] = phase + after

    def _pulse(self, qubit: int, axis: int) -> None:
        """A pi pulse whose axis is so many quarter turns from X. The axis matters, and not just the gate."""
        ns = self._machine.pulse_ns
        if self._pulse_gate != "sx":
            self._write(Instruction(self._pulse_gate, (qubit,), (2, (axis - self._phases[qubit]) % 4), ns))
            return
        turns = [Instruction("rz", (qubit,), (angle % 4,)) for angle in (-axis, axis) if axis]
        for instruction in (*turns[:1], Instruction("x", (qubit,), ns=ns), *turns[1:]):
            self._write(instruction)

    def _write(self, instruction: Instruction) -> None:
        # Unless every wait is spelled out, a two-qubit gate waits for its partner by itself.
        for qubit in instruction.qubits if self._has_long_waits or len(instruction.qubits) == 1 else ():
            self._write_delay(qubit)
        self._block.append(instruction)

    def _write_delay(self, qubit: int) -> None:
        ns = self._delays.pop(qubit, 0.0)
        if grid := self._machine.grid_ns:
            whole = math.floor(ns / grid + 1e-6) * grid
            if whole < self._machine.min_delay_ns:
                whole = 0.0
            if ns - whole > 1e-6:
                self._delays[qubit] = ns - whole
            ns = whole * _JUST_UNDER if self._machine.rounds_delays_up else whole
        if ns:
            self._block.append(Instruction("delay", (qubit,), ns=ns))

    def close_block(self) -> list[Instruction]:
        for qubit in list(self._delays):
            self._write_delay(qubit)
        self._delays.clear()
        block, self._block = self._block, []
        return block


def native_program(
    frame: Frame, program: Program, title: str, pulse_gate: str | None = None
) -> NativeProgram:
    """Return a frame's program as instructions. The machine must start each shot with every qubit in |0>."""
    device = device_of(frame)
    writer = _Writer(program.machine, pulse_gate or device.pulses, has_long_waits=program.has_long_waits)
    if program.has_resets and program.machine.controls.version == 1:
        writer.add(Operation("R", program.ideal.qubits))
    gates = circuits_of_frame(frame).spread(frame.all_gates) if program.has_long_waits else frame.gates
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
