"""Taking resets and feedback out of a circuit, and allowing for them in its detectors.

A reset after a measurement is a flip that the result switches on. A Pauli that depends on a result need not
be played: every later result that it would have flipped can be corrected in software.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import TO_Z, Layer, Operation, Role, product


class _Known(NamedTuple):
    """A qubit that `gate` has turned from |0>, or from |1> if the result numbered `result` was 1."""

    gate: str
    result: int | None = None


class _ResetDropper:
    """Rewrites a circuit's operations in order, without their resets.

    It knows the state of each qubit that no two-qubit gate has touched since it collapsed.
    """

    def __init__(self) -> None:
        self._known: dict[int, _Known] = {}
        self._used: set[int] = set()
        self._measured = 0
        self.kept: list[int] = []

    def rewritten(self, operation: Operation) -> Iterator[Operation]:
        role = operation.role
        if role == Role.COLLAPSE:
            yield from self._collapse(operation)
            return
        yield operation
        if operation.name == "MPAD":
            self._measured += len(operation.targets)
        elif role == Role.ONE_QUBIT:
            for qubit in filter(self._known.__contains__, operation.qubits):
                gate, result = self._known[qubit]
                self._known[qubit] = _Known(product(gate, operation.name), result)
        elif operation.acts:
            if role == Role.TWO_QUBIT:
                self._used.update(operation.qubits)
            for qubit in self._known.keys() & operation.qubits:
                del self._known[qubit]

    def _collapse(self, operation: Operation) -> Iterator[Operation]:
        from_z = TO_Z[operation.basis]
        for run in operation.disjoint_runs():
            if run.measures:
                yield run._replace(name=run.name.replace("R", ""))
                for target, qubit in zip(run.targets, run.qubits, strict=True):
                    gate = product("X", from_z) if isinstance(target, str) else from_z
                    self._known[qubit] = _Known(gate, self._measured)
                    self._measured += 1
                self._used.update(run.qubits)
            if run.resets:
                yield from self._reset(run.qubits, run.basis)

    def _reset(self, qubits: list[int], basis: str) -> Iterator[Operation]:
        by_name = defaultdict(list)
        flips = []
        fresh = _Known(TO_Z[basis])
        for qubit in qubits:
            if known := self._known.get(qubit):
                by_name[product(f"-{known.gate}", fresh.gate)].append(qubit)
                if known.result is not None:
                    record = f"rec[{known.result - self._measured}]"
                    flips.append(Operation("CZ" if basis == "X" else "CX", (record, qubit)))
            else:
                by_name["R" + basis.replace("Z", "")].append(qubit)
                if qubit in self._used:
                    self.kept.append(qubit)
            self._known[qubit] = fresh
        yield from (Operation(name, tuple(own)) for name, own in by_name.items() if name != "I")
        yield from flips


@lru_cache(maxsize=24)
def without_resets(circuit: IdealCircuit) -> tuple[IdealCircuit, tuple[int, ...]]:
    """The same experiment with the same layers, and the qubits whose resets had to stay.

    A qubit's first reset stands for the start of the shot, and stays too.
    """
    dropper = _ResetDropper()
    layers = []
    for layer in without_feedback(circuit).layers:
        operations = [new for operation in layer.operations for new in dropper.rewritten(operation)]
        layers.append(Layer(layer.role, tuple(operations)))
    tracked = replace(circuit, layers=layers, known_own=circuit.own_symptoms)
    return without_feedback(tracked), tuple(sorted(set(dropper.kept)))


def without_feedback(circuit: IdealCircuit) -> IdealCircuit:
    """The same experiment with no gate that depends on a result."""
    if not any(operation.reads_a_result for operation in circuit.operations()):
        return circuit
    results = _results_of_symptoms(circuit)
    detector = circuit.observables
    measured = 0

    def records(number: int) -> tuple[str, ...]:
        return tuple(f"rec[{result - measured}]" for result in results[number])

    layers = []
    for layer in circuit.layers:
        operations = []
        for operation in layer.operations:
            if operation.name == "DETECTOR":
                operations.append(operation._replace(targets=records(detector)))
                detector += 1
            elif operation.name != "OBSERVABLE_INCLUDE" and not operation.reads_a_result:
                operations.append(operation)
                measured += len(operation.targets) * operation.measures
        layers.append(Layer(layer.role, tuple(operations)))
    observables = (
        Operation("OBSERVABLE_INCLUDE", records(index), (index,)) for index in range(circuit.observables)
    )
    layers[-1] = Layer(layers[-1].role, (*layers[-1].operations, *observables))
    return replace(circuit, layers=layers, known_own=circuit.own_symptoms)


def _results_of_symptoms(circuit: IdealCircuit) -> dict[int, list[int]]:
    """For each observable and detector, the results that flip it, directly or through feedback."""
    operations = list(circuit.operations())
    measured = sum(len(operation.targets) for operation in operations if operation.measures)
    sensitivity = circuit.sensitivity()
    results = defaultdict(list)
    for operation in reversed(operations):
        if operation.measures:
            for symptom in reversed(sensitivity.of_results(len(operation.targets))):
                measured -= 1
                for number in symptom:
                    results[number].append(measured)
        sensitivity.undo(operation)
    return results


@lru_cache(maxsize=8)
def with_feedback_as_resets(circuit: IdealCircuit) -> IdealCircuit:
    """A flip of a qubit by its own last result is a reset, and becomes one. Other feedback stays."""
    layers = [list(layer.operations) for layer in circuit.layers]
    # For each qubit that nothing has touched since it was measured: its result, the basis, and the layer.
    measured: dict[int, tuple[int, str, int]] = {}
    results = 0
    is_changed = False
    for index, layer in enumerate(circuit.layers):
        for operation in layer.operations:
            result, basis, where = (
                measured.get(operation.qubits[0], (-1, "", 0)) if operation.reads_a_result else (-1, "", 0)
            )
            if basis and operation.targets[0] == f"rec[{result - results}]" and operation.name[1] != basis:
                layers[index].remove(operation)
                layers[where].append(Operation("R" + basis.replace("Z", ""), tuple(operation.qubits)))
                is_changed = True
            for qubit in operation.qubits if operation.acts else ():
                measured.pop(qubit, None)
            for target in operation.targets if operation.measures else ():
                if operation.acts and not operation.resets and isinstance(target, int):
                    measured[target] = (results, operation.basis, index)
                results += 1
    if not is_changed:
        return circuit
    rewritten = [Layer.of(_joined(operations)) for operations in layers]
    return replace(circuit, layers=rewritten, known_own=circuit.own_symptoms)


def _joined(operations: list[Operation]) -> list[Operation]:
    """With each run of like resets as one."""
    joined: list[Operation] = []
    for operation in operations:
        if joined and operation.name == joined[-1].name and operation.name.startswith("R"):
            operation = operation._replace(targets=joined.pop().targets + operation.targets)
        joined.append(operation)
    return joined
