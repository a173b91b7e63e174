"""From stim's text to layers, refusing what is no memory circuit."""

import re
from collections.abc import Iterator

import stim

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted

_NOT_ON_CHIPS = r"MPP|SPP.*|M(XX|YY|ZZ)"
_FEEDBACK = {"CX": "CX", "CY": "CY", "CZ": "CZ", "XCZ": "CX", "YCZ": "CY"}
_SHORTER = "use fewer rounds or a smaller code: a frame does not depend on the number of rounds"


def parse_circuit(text: str) -> IdealCircuit:
    try:
        circuit = stim.Circuit(text)
    except ValueError as error:
        raise ChameleonError(
            f"not a stim circuit ({_cause(error)}); correct it, or export it again"
        ) from None
    limits.check_limit(
        "as a qubit index", circuit.num_qubits - 1, limits.CIRCUIT_INDEX, "renumber the qubits"
    )
    limits.check_limit("operations", _size(circuit), limits.CIRCUIT_OPERATIONS, _SHORTER)
    limits.check_limit("detectors", circuit.num_detectors, limits.CIRCUIT_DETECTORS, _SHORTER)
    limits.check_limit(
        "observables", circuit.num_observables, limits.CIRCUIT_OBSERVABLES, "number them from 0"
    )
    for count, what in ((circuit.num_observables, "OBSERVABLE_INCLUDE"), (circuit.num_detectors, "DETECTOR")):
        if not count:
            lacks = "observable" if what.startswith("O") else "detector"
            raise ChameleonError(f"it has no {lacks}, so it is no memory experiment; add {what} instructions")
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
        raise ChameleonError(f"stim cannot analyse it ({_cause(error)}); correct it") from None
    return ideal


def _with_observables_from_zero(layers: list[Layer]) -> IdealCircuit:
    """An index that the circuit skips is no observable."""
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


def _cause(error: Exception) -> str:
    return quoted(str(error).strip().split("\n")[0], 120)


def _size(circuit: stim.Circuit, depth: int = 0) -> int:
    """With loops unrolled, and noise left out."""
    limits.check_limit("nested loops", depth, limits.JSON_DEPTH, "flatten them")
    return sum(
        each.repeat_count * max(1, _size(each.body_copy(), depth + 1))
        if isinstance(each, stim.CircuitRepeatBlock)
        else 1 + len(each.targets_copy()) * (not re.search("ERROR|DEPOLARIZE|^PAULI_CHANNEL", each.name))
        for each in circuit
    )


def _has_ticks_between_gates(circuit: stim.Circuit) -> bool:
    """Return whether some TICK has gates on both sides. TICKs at either end say nothing about layers."""
    names = [each.name for each in circuit]
    gates = [
        place
        for place, gate in enumerate(map(stim.gate_data, names))
        if gate.is_unitary or gate.is_reset or gate.produces_measurements
    ]
    return bool(gates) and "TICK" in names[gates[0] : gates[-1]]


def _layers(circuit: stim.Circuit) -> Iterator[Layer]:
    """Split at each TICK. With none, split where the kind of operation changes or a qubit recurs."""
    has_ticks = _has_ticks_between_gates(circuit)
    layer: list[Operation] = []
    used: set[int] = set()
    for instruction in circuit:
        for operation in _operations(instruction):
            follows = not has_ticks and operation.acts and used
            if operation.name == "TICK" or (
                follows
                and (
                    used.intersection(operation.qubits) or Layer.of([operation]).role != Layer.of(layer).role
                )
            ):
                yield Layer.of(layer)
                layer = []
                used = set()
            if operation.name != "TICK":
                layer.append(operation)
                used.update(operation.qubits if operation.acts else ())
    yield Layer.of(layer)


def _operations(instruction: stim.CircuitInstruction) -> Iterator[Operation]:
    name = instruction.name
    given = instruction.targets_copy()
    if re.fullmatch(_NOT_ON_CHIPS, name) or (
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
        # No chip gives the heralds, but they keep their places among the results.
        chances = operation.arguments[1:] or (operation.arguments[0] / 4,) * 3
        yield operation._replace(name="PAULI_CHANNEL_1", arguments=chances)
        yield Operation("MPAD", (0,) * len(targets))
    elif name == "MPAD":
        # A chip leaves an unmeasured bit at 0. A constant changes no detector, so the circuit follows it.
        yield operation._replace(targets=(0,) * len(targets))
    elif name in _FEEDBACK and any(isinstance(target, str) for target in targets):
        for pair in zip(targets[::2], targets[1::2], strict=True):
            bits = [target for target in pair if isinstance(target, str)]
            qubits = [target for target in pair if isinstance(target, int)]
            if qubits:
                yield operation._replace(name=_FEEDBACK[name] if bits else name, targets=(*bits, *qubits))
    elif name not in ("II", "II_ERROR", "I_ERROR") and (targets or Operation(name, (0,)).role == Role.NOTE):
        yield operation


def _target(target: stim.GateTarget) -> int | str:
    if target.is_measurement_record_target or target.is_sweep_bit_target:
        return f"{'rec' if target.is_measurement_record_target else 'sweep'}[{target.value}]"
    prefix = "!" * target.is_inverted_result_target + target.pauli_type.replace("I", "")
    return f"{prefix}{target.value}" if prefix else int(target.value)
