"""A framed circuit as OpenQASM 3, on physical qubits and in the chip's own gates.

stim's own `to_qasm` is not used: it writes H_XY and C_ZYX as other gates.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping

from chameleon_cli.circuits.ideal.circuit import PAULI_GATES, IdealCircuit
from chameleon_cli.circuits.ideal.framing import framed_layers
from chameleon_cli.circuits.ideal.layers import Operation, Role, product
from chameleon_cli.circuits.program.pulses import CZ_FROM, in_czs, pulses_of
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.text import comment_lines

_DEFINITIONS = {
    "ecr": "gate ecr a, b { s a; sx b; cx a, b; x a; }\n",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }\n",
}
_TO_Z = {"X": "H", "Y": "H_YZ", "Z": "I"}


def physical_numbers(frame: Frame) -> dict[str, int]:
    """The number in each id, as in 12 or QB12; or where ids have none, their place among the chip's in
    order."""
    device = frame.device
    ids = sorted(
        {*frame.placement.qubit_ids, *([*device.rates, *device.excluded] if device else ())},
        key=natural_order,
    )
    numbers = [int(match[1]) for qubit in ids if (match := re.fullmatch(r"[A-Za-z]*([0-9]{1,9})", qubit))]
    return dict(zip(ids, numbers if len(set(numbers)) == len(ids) else range(len(ids)), strict=True))


class _Program:
    """One-qubit gates are held back and multiplied until a qubit is next used, so each run is one pulse."""

    def __init__(self, frame: Frame) -> None:
        numbers, self._ids = physical_numbers(frame), frame.placement.qubit_map
        self.names = {index: f"${numbers[qubit]}" for index, qubit in self._ids.items()}
        self.gate = frame.device.two_qubit_gate if frame.device else "cz"
        self._directions = frame.device.directions if frame.device else frozenset()
        self._held: dict[int, str] = defaultdict(lambda: "I")
        self.lines: list[str] = []
        self.bits = 0

    def turn(self, name: str, qubit: int) -> None:
        self._held[qubit] = product(self._held[qubit], name)

    def release(self, *qubits: int) -> None:
        for qubit in qubits:
            self.lines += [f"{pulse} {self.names[qubit]};" for pulse in pulses_of(self._held.pop(qubit, "I"))]

    def native(self, statement: str, *qubits: int) -> None:
        self.release(*qubits)
        self.lines.append(f"{statement} {', '.join(self.names[qubit] for qubit in qubits)};")

    def barrier(self) -> None:
        if self.lines and not self.lines[-1].startswith("barrier"):
            self.lines.append(f"barrier {', '.join(self.names.values())};")

    def add(self, operation: Operation) -> None:
        if operation.role == Role.ONE_QUBIT:
            for qubit in operation.qubits:
                self.turn(operation.name, qubit)
        elif operation.role == Role.TWO_QUBIT:
            for pair in operation.pairs:
                self._entangle(operation.name, pair)
        elif operation.role == Role.COLLAPSE:
            for target, qubit in zip(operation.targets, operation.qubits, strict=True):
                self._collapse(operation, qubit, is_inverted=isinstance(target, str))
        elif operation.name == "MPAD" or (
            operation.role == Role.FEEDBACK and "rec" in str(operation.targets[0])
        ):
            raise ChameleonError(
                "the circuit has feedback or padded results, which the OpenQASM export does not write; "
                "fold them into the detectors, as stim's with_inlined_feedback does, and compile again"
            )

    def _entangle(self, name: str, pair: tuple[int, int]) -> None:
        a, b = (self._ids[qubit] for qubit in pair)
        way = pair[::-1] if (b, a) in self._directions and (a, b) not in self._directions else pair
        for step, places in in_czs(name):
            if len(places) == 1:
                self.turn(step, pair[places[0]])
                continue
            for gate, ends in CZ_FROM[self.gate]:
                self.turn(gate, way[ends[0]]) if len(ends) == 1 else self.native(gate, *way)

    def _collapse(self, operation: Operation, qubit: int, *, is_inverted: bool) -> None:
        to_z = product(_TO_Z[operation.basis], "X" if is_inverted else "I")
        if operation.measures:
            self.turn(to_z, qubit)
            self.native(f"m[{self.bits}] = measure", qubit)
            self.bits += 1
        if operation.resets:
            self._held.pop(qubit, None)
            self.native("reset", qubit)
        self.turn(_TO_Z[operation.basis] if operation.resets else f"-{to_z}", qubit)

    def wait(self, qubit: int, echoes: list[str], wait_ns: float | None) -> None:
        """Echo pulses are spaced so that each has equal time on either side."""
        share = (wait_ns or 0) / max(len(echoes), 1)
        self.release(qubit)
        for echo in echoes or [""]:
            if wait_ns:
                self.native(f"delay[{share / 2 if echo else share:.10g}ns]", qubit)
            if echo:
                self.turn(echo, qubit)
                self.native(f"delay[{share / 2:.10g}ns]", qubit) if wait_ns else self.release(qubit)


def qasm_text(frame: Frame, circuit: IdealCircuit, title: str, warn: Callable[..., None]) -> str:
    """A barrier stands for each TICK, except inside a wait, where the delays run beside the measurements."""
    program, wait_ns = (
        _Program(frame),
        frame.inputs.idle_ns_used or (frame.device.durations.wait_ns(True) if frame.device else None),
    )
    if not wait_ns:
        warn(
            "the calibration gives no durations, so the waits have no delays; "
            "the barriers alone set their length"
        )
    for index, layer in framed_layers(circuit, frame.gates):
        spans = [
            wait for wait in circuit.waits if isinstance(index, int) and wait.first <= index <= wait.last
        ]
        for wait in (wait for wait in spans if wait.first == index):
            inside = [each for own in circuit.layers[wait.first : wait.last + 1] for each in own.operations]
            for qubit in wait.slots:
                program.wait(
                    qubit,
                    [e.name for e in inside if e.name in PAULI_GATES[1:] and qubit in e.targets],
                    wait_ns,
                )
        waiting = {qubit for wait in spans for qubit in wait.slots}
        for operation in layer.operations:
            is_echo = operation.name in PAULI_GATES
            program.add(
                operation._replace(targets=tuple(t for t in operation.targets if t not in waiting))
                if is_echo and waiting
                else operation
            )
        if layer.role == Role.ONE_QUBIT:
            program.release(*program.names)
        if all(wait.last == index for wait in spans):
            program.barrier()
    return _header(title, frame.placement.qubit_map, program) + "".join(f"{line}\n" for line in program.lines)


def _header(title: str, ids: Mapping[int, str], program: _Program) -> str:
    comments = [title, "m holds the results in stim's order of measurements"]
    comments += [f"{program.names[index]} is {qubit}, stim's qubit {index}" for index, qubit in ids.items()]
    declarations = f'include "stdgates.inc";\n{_DEFINITIONS.get(program.gate, "")}bit[{program.bits}] m;\n'
    return "OPENQASM 3.0;\n" + comment_lines("//", comments) + declarations
