"""A chip's program in the forms that vendors take: OpenQASM 3, a Qiskit circuit or a Cirq circuit.

The first part maps qubits to the indices that Qiskit uses, and checks a program against a backend. The
writers follow. The SDKs are optional extras, so each is imported only when it is needed.

stim's own `to_qasm` is not used, because it writes H_XY and C_ZYX as other gates.
"""

import io
import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any

from chameleon_cli.calibration.chip.device import EXCLUDED_BY_USER, Device
from chameleon_cli.circuits.program.cliffords import ANGLES
from chameleon_cli.circuits.writers.native import Instruction, NativeProgram
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.qubits import coupler_name
from chameleon_cli.support.text import comment_lines


def _iqm_number(qubit: str) -> int | None:
    """Return the n of IQM's qubit QBn, which Braket calls n. Return None for any other id."""
    found = re.fullmatch("(?:QB)?([1-9][0-9]{0,5})", qubit)
    return int(found[1]) if found else None


def _iqm_numbers(device: Device) -> dict[str, int]:
    """Return the n of each qubit QBn, by id. Empty unless the chip is IQM's and all its ids are such."""
    numbers = {qubit: _iqm_number(qubit) for qubit in (*device.rates, *device.excluded) if device.is_iqm}
    return {qubit: n for qubit, n in numbers.items() if n} if all(numbers.values()) else {}


def with_qiskit_indices(program: NativeProgram, device: Device) -> NativeProgram:
    """Return the program with Qiskit's default qubit indices. IQM's SDK gives QBn the index n - 1."""
    if not (numbers := _iqm_numbers(device)):
        return program
    indices = {index: numbers[qubit] - 1 for index, qubit in program.ids.items()}
    return replace(program, numbers=indices, width=max(numbers.values()))


def shifted_index_warnings(program: NativeProgram, device: Device) -> Iterator[str]:
    """Yield a warning if IQM's SDK may skip a lower-numbered qubit, which would shift the indices."""
    numbers = _iqm_numbers(device)

    def is_calibrated(qubit: str) -> bool:
        errors = device.errors.get(qubit)
        has_errors = errors and errors.readout is not None and errors.one_qubit is not None
        return device.excluded.get(qubit) in (None, EXCLUDED_BY_USER) and bool(
            has_errors or not device.errors
        )

    calibrated = {n for qubit, n in numbers.items() if is_calibrated(qubit)}
    highest = max(numbers.get(qubit, 0) for qubit in program.ids.values())
    if missing := [f"QB{n}" for n in range(1, highest) if n not in calibrated]:
        yield (
            f"the calibration lacks values for {listing(missing)}. IQM's SDK gives no index to a qubit "
            "that is not calibrated, which would shift this program onto other qubits; pass backend= to "
            "to_qiskit"
        )


def on_backend(program: NativeProgram, device: Device, backend: Any) -> NativeProgram:
    """Return the program on a Qiskit backend's own indices. Refuse a backend that cannot run it."""
    target = getattr(backend, "target", None)
    if not hasattr(target, "instruction_supported"):
        raise ChameleonError(f"backend {quoted(backend)} must be one of Qiskit's backends")
    if getattr(backend, "has_resonators", lambda: False)():
        target = backend.get_real_target()  # Its usual target has CZs that no coupler can play.
    backend_name = f"backend {quoted(backend.name)}"
    indices = _indices_on(backend, program, device)
    if lacking := [program.ids[index] for index, number in indices.items() if number is None]:
        raise ChameleonError(
            f"{backend_name} has no qubit {listing(lacking)}; compile for its own calibration, or with "
            "--exclude"
        )
    numbers = {index: number for index, number in indices.items() if number is not None}
    missing = list(dict.fromkeys(_unsupported(program, numbers, target)))
    if missing:
        raise ChameleonError(
            f"{backend_name} has no {listing(missing, 5)}; compile for its own calibration, with --exclude "
            "for a dead part, or with --reset drop if it cannot reset"
        )
    return replace(program, numbers=numbers, width=backend.num_qubits)


def _indices_on(backend: Any, program: NativeProgram, device: Device) -> dict[int, int | None]:
    """Return the backend's index for each of the circuit's qubits, or None where it lacks that qubit."""
    if not hasattr(backend, "qubit_name_to_index"):
        usual = with_qiskit_indices(program, device).numbers
        return {index: number if number < backend.num_qubits else None for index, number in usual.items()}
    numbers = _iqm_numbers(device)

    def index_of(qubit: str) -> int | None:
        try:
            index: int | None = backend.qubit_name_to_index(f"QB{numbers[qubit]}" if numbers else qubit)
        except (ValueError, KeyError):
            return None
        return index

    return {index: index_of(qubit) for index, qubit in program.ids.items()}


def _unsupported(program: NativeProgram, numbers: dict[int, int], target: Any) -> Iterator[str]:
    """Yield a phrase for each of the program's instructions that a Qiskit `Target` does not support."""
    used = dict.fromkeys((each.name, each.qubits) for block in program.blocks for each in block)
    for name, qubits in used:
        gate = "r" if name == "prx" else name
        indices = tuple(numbers[qubit] for qubit in qubits)
        directions = (indices, indices[::-1]) if gate in ("cz", "iswap") else (indices,)
        if gate not in target.operation_names:
            yield f"gate {gate}"
        elif not any(target.instruction_supported(gate, direction) for direction in directions):
            ids = [program.ids[qubit] for qubit in qubits]
            yield f"{gate} on coupler {coupler_name(*ids)}" if len(ids) == 2 else f"{gate} on qubit {ids[0]}"


_QASM_DEFINITIONS = {
    "ecr": "gate ecr a, b { s a; sx b; cx a, b; x a; }\n",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }\n",
    "r": "gate r(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
    "prx": "gate prx(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
}
"""The native gates that OpenQASM's stdgates.inc lacks."""


def qasm_text(program: NativeProgram) -> str:
    """Return the program as OpenQASM 3, on physical qubits."""
    names = {index: f"${number}" for index, number in program.numbers.items()}
    lines = []
    for block, barrier in zip(program.blocks, program.barriers, strict=True):
        lines += [
            f"{_qasm_operation(each)} {', '.join(names[qubit] for qubit in each.qubits)};\n" for each in block
        ]
        lines.append(f"barrier {', '.join(names[qubit] for qubit in barrier)};\n")
    comments = [program.title, "m holds the results in stim's order of measurements"]
    comments += [f"{names[index]} is {qubit}, stim's qubit {index}" for index, qubit in program.ids.items()]
    used = dict.fromkeys(each.name for block in program.blocks for each in block)
    definitions = "".join(_QASM_DEFINITIONS.get(name, "") for name in used)
    header = f'OPENQASM 3.0;\n{comment_lines("//", comments)}include "stdgates.inc";\n{definitions}'
    return f"{header}bit[{program.bits}] m;\n{''.join(lines)}"


def _qasm_operation(instruction: Instruction) -> str:
    """Return the part of an instruction's OpenQASM statement that comes before its qubits."""
    if instruction.bit is not None:
        return f"m[{instruction.bit}] = measure"
    if instruction.name == "delay":
        return f"delay[{instruction.ns:.10g}ns]"
    angles = ", ".join(ANGLES[angle] for angle in instruction.angles)
    return f"{instruction.name}({angles})" if angles else instruction.name


_RADIANS = (0.0, math.pi / 2, math.pi, -math.pi / 2)
"""The angle of 0, 1, 2 and 3 quarter turns."""


def _import_sdk(module: str, extra: str) -> Any:
    """Return an SDK's module, or refuse with the name of the pip extra that installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise ChameleonError(
            f'{module} is not installed; add the extra with pip install ".[{extra}]"'
        ) from None


def qiskit_circuit(program: NativeProgram) -> Any:
    """Return the program as a `QuantumCircuit`.

    Its one quantum register, `q`, is as wide as the chip, so that a qubit's index is its physical number.
    """
    qiskit = _import_sdk("qiskit", "qiskit")
    registers = qiskit.QuantumRegister(program.width, "q"), qiskit.ClassicalRegister(program.bits, "m")
    circuit = qiskit.QuantumCircuit(*registers, name=program.title)
    for block, barrier in zip(program.blocks, program.barriers, strict=True):
        for each in block:
            qubits = [program.numbers[qubit] for qubit in each.qubits]
            bits = [] if each.bit is None else [each.bit]
            if each.name in ("measure_2", "reset_2"):
                ibm = _import_sdk("qiskit_ibm_runtime.circuit", "qiskit")
                circuit.append(ibm.MidCircuitMeasure() if bits else ibm.MidCircuitReset(), qubits, bits)
            elif each.name == "delay":
                circuit.delay(int(each.ns) if each.ns.is_integer() else each.ns, *qubits, unit="ns")
            else:
                add = getattr(circuit, "r" if each.name == "prx" else each.name)
                add(*(_RADIANS[angle] for angle in each.angles), *qubits, *bits)
        circuit.barrier(*(program.numbers[qubit] for qubit in barrier))
    return circuit


def qpy_bytes(circuit: Any) -> bytes:
    """Return a Qiskit circuit as QPY, in the oldest version available so that more installs can load it."""
    qpy = _import_sdk("qiskit.qpy", "qiskit")
    stream = io.BytesIO()
    qpy.dump(circuit, stream, version=qpy.QPY_COMPATIBILITY_VERSION)
    return stream.getvalue()


def circuit_from_qpy(content: bytes) -> Any:
    """Return the Qiskit circuit that `qpy_bytes` wrote, or None if the content is damaged."""
    qpy = _import_sdk("qiskit.qpy", "qiskit")
    try:
        (circuit,) = qpy.load(io.BytesIO(content))
    except Exception:  # Qiskit raises many types of error for a damaged file.
        return None
    return circuit


def cirq_circuit(program: NativeProgram) -> Any:
    """Return the program as a `cirq.Circuit`. The program must be written in `r` pulses and CZ.

    Result k has the key `m` followed by k, padded with zeros.

    Google's controller begins a moment only when the previous moment has ended. So everything that a qubit
    plays during a readout becomes one `CircuitOperation`, in the readout's own moment.
    """
    cirq = _import_sdk("cirq", "cirq")
    qubits = {}
    for index, qubit in program.ids.items():
        grid_id = re.fullmatch(r"(-?[0-9]+)_(-?[0-9]+)", qubit)
        qubits[index] = (
            cirq.GridQubit(*map(int, grid_id.groups())) if grid_id else cirq.LineQubit(program.numbers[index])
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
    for time_slice in (
        time_slice for block in _between_full_barriers(program) for time_slice in _time_slices(block)
    ):
        runs = ([operation(each) for each in run] for run in _runs_on_same_qubits(time_slice))
        steps = (
            operations[0] if len(operations) == 1 else cirq.CircuitOperation(cirq.FrozenCircuit(operations))
            for operations in runs
        )
        moments += cirq.Circuit(steps).moments
    return cirq.Circuit(moments)


def _between_full_barriers(program: NativeProgram) -> Iterator[list[Instruction]]:
    """Yield the blocks, joined wherever a barrier leaves out some qubits. Cirq has no partial barrier."""
    joined: list[Instruction] = []
    for block, barrier in zip(program.blocks, program.barriers, strict=True):
        joined += block
        if len(barrier) == len(program.ids):
            yield joined
            joined = []


def _runs_on_same_qubits(time_slice: list[Instruction]) -> list[list[Instruction]]:
    """Return the instructions grouped into runs, each of consecutive instructions on the same qubits."""
    runs: list[list[Instruction]] = []
    last_run: dict[int, list[Instruction]] = {}
    for each in time_slice:
        run = last_run.get(each.qubits[0])
        if not run or run[0].qubits != each.qubits or last_run[each.qubits[-1]] is not run:
            runs.append(run := [])
            last_run.update(dict.fromkeys(each.qubits, run))
        run.append(each)
    return runs


def _time_slices(block: list[Instruction]) -> list[list[Instruction]]:
    """Return a block cut into slices of time, wherever a gate ends while no other gate is under way.

    A delay that spans a cut is divided between the slices.
    """
    clocks: dict[int, float] = defaultdict(float)
    timed = []
    for each in block:
        start = max(clocks[qubit] for qubit in each.qubits)
        # On a chip with no durations, gates still come in order.
        end = round(start + (each.ns or 1e-3), 6)
        clocks.update(dict.fromkeys(each.qubits, end))
        timed.append((start, end, each))
    cuts = [0.0]
    for start, end in sorted({(start, end) for start, end, each in timed if each.name != "delay"}):
        if start >= cuts[-1]:
            cuts.append(end)
        else:
            cuts[-1] = max(cuts[-1], end)
    cuts = sorted({*cuts, max(clocks.values())})
    slices: list[list[Instruction]] = [[] for _ in cuts[1:]]
    for start, end, each in timed:
        for index in range(bisect_right(cuts, start) - 1, bisect_left(cuts, end)):
            ns = round(min(end, cuts[index + 1]) - max(start, cuts[index]), 6)
            slices[index].append(each._replace(ns=ns) if each.name == "delay" else each)
    return slices
