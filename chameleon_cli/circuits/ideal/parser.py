"""Parsing stim text into an `IdealCircuit`, and refusing anything that is not a memory experiment."""

import re
from collections.abc import Iterator

import stim

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted

_UNSUPPORTED_INSTRUCTIONS = r"MPP|SPP.*|M(XX|YY|ZZ)"
_FEEDBACK_NAMES = {"CX": "CX", "CY": "CY", "CZ": "CZ", "XCZ": "CX", "YCZ": "CY"}
"""For each gate that a bit can control, its name once the bit is written first."""
_TOO_LONG_REMEDY = "use fewer rounds or a smaller code: a frame does not depend on the number of rounds"


def parse_circuit(text: str) -> IdealCircuit:
    """Return the circuit in some stim text, with its loops unrolled and no idle windows marked yet.

    Raises:
        ChameleonError: If the text is not stim's, is past a size limit, uses an instruction that chips do not
            run, or lacks deterministic detectors and observables.
    """
    try:
        circuit = stim.Circuit(text)
    except ValueError as error:
        raise ChameleonError(
            f"not a stim circuit ({_first_line(error)}); correct it, or export it again"
        ) from None
    limits.check_limit(
        "as a qubit index", circuit.num_qubits - 1, limits.CIRCUIT_INDEX, "renumber the qubits"
    )
    limits.check_limit("operations", _operation_count(circuit), limits.CIRCUIT_OPERATIONS, _TOO_LONG_REMEDY)
    limits.check_limit("detectors", circuit.num_detectors, limits.CIRCUIT_DETECTORS, _TOO_LONG_REMEDY)
    limits.check_limit(
        "observables", circuit.num_observables, limits.CIRCUIT_OBSERVABLES, "number them from 0"
    )
    for count, noun, instruction in (
        (circuit.num_observables, "observable", "OBSERVABLE_INCLUDE"),
        (circuit.num_detectors, "detector", "DETECTOR"),
    ):
        if not count:
            raise ChameleonError(
                f"it has no {noun}, so it is not a memory experiment; add {instruction} instructions"
            )
    ideal = _with_observables_from_zero(list(_layers(circuit.flattened())))
    limits.check_limit("qubits in a circuit", len(ideal.qubits), limits.CODE_QUBITS, "use a smaller code")
    try:
        circuit.detector_error_model(approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        if "non-deterministic" in str(error):
            what = "observables" if "non-deterministic observables" in str(error) else "detectors"
            raise ChameleonError(
                f"it has non-deterministic {what}, which are random even with no noise; "
                "`stim analyze_errors` shows which, so that you can correct them"
            ) from None
        raise ChameleonError(f"stim cannot analyse it ({_first_line(error)}); correct it") from None
    return ideal


def _with_observables_from_zero(layers: list[Layer]) -> IdealCircuit:
    """Return the circuit with its observables renumbered 0, 1, 2 ..., so that no index is skipped."""
    included = (each for layer in layers for each in layer.operations if each.name == "OBSERVABLE_INCLUDE")
    indices = sorted({int(each.arguments[0]) for each in included})
    if indices == list(range(len(indices))):
        return IdealCircuit(layers=layers)

    def renumbered(operation: Operation) -> Operation:
        if operation.name != "OBSERVABLE_INCLUDE":
            return operation
        return operation._replace(arguments=(indices.index(int(operation.arguments[0])),))

    layers = [Layer(layer.role, tuple(map(renumbered, layer.operations))) for layer in layers]
    return IdealCircuit(layers=layers, written_indices=tuple(indices))


def _first_line(error: Exception) -> str:
    return quoted(str(error).strip().split("\n")[0], 120)


def _operation_count(circuit: stim.Circuit, depth: int = 0) -> int:
    """Return the number of instructions and targets, with loops unrolled and noise's targets left out."""
    limits.check_limit("nested loops", depth, limits.JSON_DEPTH, "flatten them")
    return sum(
        each.repeat_count * max(1, _operation_count(each.body_copy(), depth + 1))
        if isinstance(each, stim.CircuitRepeatBlock)
        else 1 + len(each.targets_copy()) * (not re.search("ERROR|DEPOLARIZE|^PAULI_CHANNEL", each.name))
        for each in circuit
    )


def _has_ticks_between_gates(circuit: stim.Circuit) -> bool:
    """Return whether some TICK has gates on both sides. TICKs at either end say nothing about layers."""
    names = [each.name for each in circuit]
    gates = [
        position
        for position, gate in enumerate(map(stim.gate_data, names))
        if gate.is_unitary or gate.is_reset or gate.produces_measurements
    ]
    return bool(gates) and "TICK" in names[gates[0] : gates[-1]]


def _layers(circuit: stim.Circuit) -> Iterator[Layer]:
    """Yield the layers of a flattened circuit, split at each TICK.

    With no TICKs, a new layer starts wherever the role of the operations changes or a qubit is used again.
    """
    has_ticks = _has_ticks_between_gates(circuit)
    layer: list[Operation] = []
    used: set[int] = set()
    for instruction in circuit:
        for operation in _operations(instruction):
            starts_layer = (
                not has_ticks
                and operation.acts
                and used
                and (
                    used.intersection(operation.qubits) or Layer.of([operation]).role != Layer.of(layer).role
                )
            )
            if operation.name == "TICK" or starts_layer:
                yield Layer.of(layer)
                layer = []
                used = set()
            if operation.name != "TICK":
                layer.append(operation)
                used.update(operation.qubits if operation.acts else ())
    yield Layer.of(layer)


def _operations(instruction: stim.CircuitInstruction) -> Iterator[Operation]:
    """Yield the operations for one stim instruction, in the form that `Operation` describes.

    Heralded noise becomes plain noise, feedback is split into one operation for each pair of targets, and
    instructions that do nothing are dropped.
    """
    name = instruction.name
    given = instruction.targets_copy()
    if re.fullmatch(_UNSUPPORTED_INSTRUCTIONS, name) or (
        name == "OBSERVABLE_INCLUDE" and any(t.qubit_value is not None for t in given)
    ):
        what = "an observable of Paulis" if name == "OBSERVABLE_INCLUDE" else name
        raise ChameleonError(
            f"it uses {what}, which no chip runs; write it with one- and two-qubit gates and one-qubit "
            "measurements"
        )
    targets = tuple(map(_target, given))
    operation = Operation(name, targets, tuple(instruction.gate_args_copy()), instruction.tag)
    if name.startswith("HERALDED_"):
        # Chips do not report heralds, but MPAD keeps their positions in the measurement record.
        probabilities = operation.arguments[1:] or (operation.arguments[0] / 4,) * 3
        yield operation._replace(name="PAULI_CHANNEL_1", arguments=probabilities)
        yield Operation("MPAD", (0,) * len(targets))
    elif name == "MPAD":
        # A chip leaves an unmeasured bit at 0. A constant changes no detection event, so pad with 0 here too.
        yield operation._replace(targets=(0,) * len(targets))
    elif name in _FEEDBACK_NAMES and any(isinstance(target, str) for target in targets):
        for pair in zip(targets[::2], targets[1::2], strict=True):
            bits = [target for target in pair if isinstance(target, str)]
            qubits = [target for target in pair if isinstance(target, int)]
            if qubits:
                yield operation._replace(
                    name=_FEEDBACK_NAMES[name] if bits else name, targets=(*bits, *qubits)
                )
    elif name not in ("II", "II_ERROR", "I_ERROR") and (targets or Operation(name, (0,)).role == Role.NOTE):
        yield operation


def _target(target: stim.GateTarget) -> int | str:
    """Return a stim target as an int if it is a plain qubit, and otherwise as stim's text for it."""
    if target.is_measurement_record_target or target.is_sweep_bit_target:
        return f"{'rec' if target.is_measurement_record_target else 'sweep'}[{target.value}]"
    prefix = "!" * target.is_inverted_result_target + target.pauli_type.replace("I", "")
    return f"{prefix}{target.value}" if prefix else int(target.value)
