"""A chip's program as its vendor takes it: OpenQASM 3, or the object of a kit. The kits are optional extras.

stim's own `to_qasm` is not used: it writes H_XY and C_ZYX as other gates.
"""

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from typing import Any

from chameleon_cli.circuits.program.cliffords import ANGLES
from chameleon_cli.circuits.writers.native import Instruction, NativeProgram
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.text import comment_lines

_DEFINITIONS = {
    "ecr": "gate ecr a, b { s a; sx b; cx a, b; x a; }\n",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }\n",
    "r": "gate r(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
    "prx": "gate prx(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
}


def qasm_text(program: NativeProgram) -> str:
    names = {index: f"${number}" for index, number in program.numbers.items()}
    lines = []
    for block in program.blocks:
        lines += [f"{_head(each)} {', '.join(names[qubit] for qubit in each.qubits)};\n" for each in block]
        lines.append(f"barrier {', '.join(names.values())};\n")
    comments = [program.title, "m holds the results in stim's order of measurements"]
    comments += [f"{names[index]} is {qubit}, stim's qubit {index}" for index, qubit in program.ids.items()]
    used = dict.fromkeys(each.name for block in program.blocks for each in block)
    definitions = "".join(_DEFINITIONS.get(name, "") for name in used)
    header = f'OPENQASM 3.0;\n{comment_lines("//", comments)}include "stdgates.inc";\n{definitions}'
    return f"{header}bit[{program.bits}] m;\n{''.join(lines)}"


def _head(instruction: Instruction) -> str:
    if instruction.bit is not None:
        return f"m[{instruction.bit}] = measure"
    if instruction.name == "delay":
        return f"delay[{instruction.ns:.10g}ns]"
    angles = ", ".join(ANGLES[angle] for angle in instruction.angles)
    return f"{instruction.name}({angles})" if angles else instruction.name


_RADIANS = (0.0, math.pi / 2, math.pi, -math.pi / 2)


def _kit(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ChameleonError(
            f'{module} is not installed; add the extra with pip install ".[{extra}]"'
        ) from None


def qiskit_circuit(program: NativeProgram) -> Any:
    """On one register `q` as wide as the chip, so that a qubit's index is its physical number."""
    qiskit = _kit("qiskit", "qiskit")
    registers = qiskit.QuantumRegister(program.width, "q"), qiskit.ClassicalRegister(program.bits, "m")
    circuit = qiskit.QuantumCircuit(*registers, name=program.title)
    for block in program.blocks:
        for each in block:
            qubits = [program.numbers[qubit] for qubit in each.qubits]
            bits = [] if each.bit is None else [each.bit]
            if each.name in ("measure_2", "reset_2"):
                ibm = _kit("qiskit_ibm_runtime.circuit", "qiskit")
                circuit.append(ibm.MidCircuitMeasure() if bits else ibm.MidCircuitReset(), qubits, bits)
            elif each.name == "delay":
                circuit.delay(int(each.ns) if each.ns.is_integer() else each.ns, *qubits, unit="ns")
            else:
                add = getattr(circuit, "r" if each.name == "prx" else each.name)
                add(*(_RADIANS[angle] for angle in each.angles), *qubits, *bits)
        circuit.barrier(*program.numbers.values())
    return circuit


def qpy_bytes(circuit: Any) -> bytes:
    """In the oldest version that this Qiskit writes, so that more installations can load it."""
    qpy = _kit("qiskit.qpy", "qiskit")
    stream = io.BytesIO()
    qpy.dump(circuit, stream, version=qpy.QPY_COMPATIBILITY_VERSION)
    return stream.getvalue()


def circuit_from_qpy(content: bytes) -> Any:
    """Return the Qiskit circuit that `qpy_bytes` wrote, or None if the content is damaged."""
    qpy = _kit("qiskit.qpy", "qiskit")
    try:
        (circuit,) = qpy.load(io.BytesIO(content))
    except Exception:  # Qiskit has no one kind of error for a damaged file.
        return None
    return circuit


def cirq_circuit(program: NativeProgram) -> Any:
    """From a program of `r` pulses and CZ. Result k has the key `m` followed by k, padded with zeros.

    Google's controller begins a moment only when the last has ended. So all that a qubit plays during a
    readout is one `CircuitOperation`, in the readout's own moment.
    """
    cirq = _kit("cirq", "cirq")
    qubits = {}
    for index, qubit in program.ids.items():
        site = re.fullmatch(r"(-?[0-9]+)_(-?[0-9]+)", qubit)
        qubits[index] = (
            cirq.GridQubit(*map(int, site.groups())) if site else cirq.LineQubit(program.numbers[index])
        )

    def operation(each: Instruction) -> Any:
        targets = [qubits[qubit] for qubit in each.qubits]
        if each.bit is not None:
            return cirq.measure(*targets, key=f"m{each.bit:0{len(str(program.bits - 1))}}")
        if each.name == "delay":
            return cirq.wait(*targets, nanos=each.ns)
        if each.angles:
            angle, axis = each.angles
            return cirq.PhasedXZGate(x_exponent=angle / 2, z_exponent=0, axis_phase_exponent=axis / 2)(
                *targets
            )
        return (cirq.CZ if each.name == "cz" else cirq.ResetChannel())(*targets)

    moments = []
    for stretch in (stretch for block in program.blocks for stretch in _stretches(block)):
        by_qubits = defaultdict(list)
        for each in stretch:
            by_qubits[each.qubits].append(operation(each))
        steps = (
            own[0] if len(own) == 1 else cirq.CircuitOperation(cirq.FrozenCircuit(own))
            for own in by_qubits.values()
        )
        moments += cirq.Circuit(steps).moments
    return cirq.Circuit(moments)


def _stretches(block: list[Instruction]) -> Iterator[list[Instruction]]:
    """A block, cut wherever a gate ends while no other is under way. Delays are cut there too."""
    clocks: dict[int, float] = defaultdict(float)
    timed = []
    for each in block:
        start = max(clocks[qubit] for qubit in each.qubits)
        # On a chip with no durations, gates still come in order.
        end = round(start + (each.ns or 1e-3), 6)
        clocks.update(dict.fromkeys(each.qubits, end))
        timed.append((start, end, each))
    gates = {(start, end) for start, end, each in timed if each.name != "delay"}
    cuts = {end for _, end in gates if not any(start < end < stop for start, stop in gates)}
    for first, last in pairwise(sorted({0.0, *cuts, max(clocks.values())})):
        yield [
            each._replace(ns=round(min(end, last) - max(start, first), 6)) if each.name == "delay" else each
            for start, end, each in timed
            if start < last and end > first
        ]
