"""A chip's program as OpenQASM 3, on physical qubits.

stim's own `to_qasm` is not used: it writes H_XY and C_ZYX as other gates.
"""

import re
from collections import defaultdict

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.program.cliffords import NAMES
from chameleon_cli.circuits.program.pulses import pulse_about_an_axis, pulses_of
from chameleon_cli.circuits.program.steps import Entangle, Idle, Turn
from chameleon_cli.circuits.program.timed import Played, Program
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.text import comment_lines

_DEFINITIONS = {
    "ecr": "gate ecr a, b { s a; sx b; cx a, b; x a; }\n",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }\n",
    "r": "gate r(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
    "prx": "gate prx(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
}
_ANGLES = ("0", "pi/2", "pi", "-pi/2")


def physical_numbers(frame: Frame) -> dict[str, int]:
    """The number in each id, as in 12 or Q12; or where ids have none, their place among the chip's in order.

    IQM calls its first qubit QB1, and gives it index 0.
    """
    device = frame.device
    every = (
        {*frame.placement.qubit_ids, *device.rates, *device.excluded} if device else frame.placement.qubit_ids
    )
    ids = sorted(every, key=natural_order)
    numbers = [int(match[1]) for qubit in ids if (match := re.fullmatch(r"[A-Za-z]*([0-9]{1,9})", qubit))]
    if len(set(numbers)) < len(ids):
        return {qubit: place for place, qubit in enumerate(ids)}
    first = 1 if device and device.pulses == "r" and min(numbers) else 0
    return {qubit: number - first for qubit, number in zip(ids, numbers, strict=True)}


class _Writer:
    def __init__(self, frame: Frame, program: Program) -> None:
        numbers = physical_numbers(frame)
        self.names = {index: f"${numbers[qubit]}" for index, qubit in frame.placement.qubit_map.items()}
        self.pulse_gate = frame.device.pulses if frame.device else "sx"
        self.lines: list[str] = []
        self.bits = 0
        self._machine = program.machine
        # A qubit's delays add up until its next gate.
        self._delays: dict[int, float] = defaultdict(float)
        # On a chip with no rz, the quarter turns that each qubit's later pulses must allow for.
        self._phases: dict[int, int] = defaultdict(int)

    def add(self, step: Played) -> None:
        if isinstance(step, Turn):
            for qubit, gate in zip(step.qubits.tolist(), step.gates.tolist(), strict=True):
                self._turn(qubit, NAMES[gate])
        elif isinstance(step, Entangle):
            for a, b in step.pairs.tolist():
                self.lines.append(f"{self._machine.two_qubit_gate} {self.names[a]}, {self.names[b]};")
        elif isinstance(step, Idle):
            if step.is_delay and self._machine.is_timed:
                for qubit, ns in zip(step.qubits.tolist(), step.ns.tolist(), strict=True):
                    self._delays[qubit] += ns
        elif step.name == "M":
            for qubit in step.qubits:
                self._statement(f"m[{self.bits}] = measure", qubit)
                self.bits += 1
        elif step.name == "R":
            for qubit in step.qubits:
                self._statement("reset", qubit)
        elif step.name == "MPAD":
            self.bits += len(step.targets)

    def _turn(self, qubit: int, name: str) -> None:
        if self.pulse_gate == "sx":
            for gate in pulses_of(name):
                self._statement(gate, qubit)
            return
        before, pulse, after = pulse_about_an_axis(name)
        phase = self._phases[qubit] + before
        if pulse:
            self._statement(f"{self.pulse_gate}({_ANGLES[pulse]}, {_ANGLES[-phase % 4]})", qubit)
        self._phases[qubit] = phase + after

    def _statement(self, text: str, qubit: int) -> None:
        self._write_delay(qubit)
        self.lines.append(f"{text} {self.names[qubit]};")

    def _write_delay(self, qubit: int) -> None:
        if qubit in self._delays:
            self.lines.append(f"delay[{self._delays.pop(qubit):.10g}ns] {self.names[qubit]};")

    def barrier(self) -> None:
        for qubit in list(self._delays):
            self._write_delay(qubit)
        if self.lines and not self.lines[-1].startswith("barrier"):
            self.lines.append(f"barrier {', '.join(self.names.values())};")


def qasm_text(frame: Frame, program: Program, title: str) -> str:
    """A program that has resets also begins with them. Any other relies on the shot starting in |0>."""
    writer = _Writer(frame, program)
    if program.has_resets:
        writer.add(Operation("R", program.ideal.qubits))
    for block in program.played(frame.gates):
        for step in block:
            writer.add(step)
        writer.barrier()
    comments = [title, "m holds the results in stim's order of measurements"]
    for index, qubit in frame.placement.qubit_map.items():
        comments.append(f"{writer.names[index]} is {qubit}, stim's qubit {index}")
    definitions = "".join(
        _DEFINITIONS.get(gate, "") for gate in (writer.pulse_gate, program.machine.two_qubit_gate)
    )
    header = f'OPENQASM 3.0;\n{comment_lines("//", comments)}include "stdgates.inc";\n{definitions}'
    return f"{header}bit[{writer.bits}] m;\n" + "".join(f"{line}\n" for line in writer.lines)
