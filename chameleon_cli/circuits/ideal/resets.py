"""Removing resets and feedback from a circuit, and adjusting its detectors to match.

A reset after a measurement equals a flip that is controlled by the result. A Pauli that is controlled by a
result need not be played, since every later result that it would have flipped can be corrected in software.
So resets are first rewritten as feedback, and the feedback is then folded into the detectors.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import TO_Z, Layer, Operation, Role, product


class _KnownState(NamedTuple):
    """The state `gate`|b>, where b is the result with the index `result`, or 0 if that is None."""

    gate: str
    result: int | None = None


class _ResetDropper:
    """Rewrites a circuit's operations in order, replacing resets by one-qubit gates and feedback.

    It tracks the state of each qubit from a measurement or a reset until the qubit's next two-qubit gate or
    feedback. Only the reset of a qubit in such a known state can be replaced.

    Attributes:
        kept_resets: The qubit of each mid-circuit reset that could not be replaced.
    """

    def __init__(self) -> None:
        self._known: dict[int, _KnownState] = {}
        self._used: set[int] = set()
        self._measured = 0
        self.kept_resets: list[int] = []

    def rewritten(self, operation: Operation) -> Iterator[Operation]:
        """Yield the operations that replace the circuit's next operation."""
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
                self._known[qubit] = _KnownState(product(gate, operation.name), result)
        elif operation.acts:
            if role == Role.TWO_QUBIT:
                self._used.update(operation.qubits)
            for qubit in self._known.keys() & operation.qubits:
                del self._known[qubit]

    def _collapse(self, operation: Operation) -> Iterator[Operation]:
        """Yield the replacement of a measurement, a reset, or an instruction such as MR that does both."""
        from_z = TO_Z[operation.basis]
        for run in operation.disjoint_runs():
            if run.measures:
                yield run._replace(name=run.name.replace("R", ""))
                for target, qubit in zip(run.targets, run.qubits, strict=True):
                    gate = product("X", from_z) if isinstance(target, str) else from_z
                    self._known[qubit] = _KnownState(gate, self._measured)
                    self._measured += 1
                self._used.update(run.qubits)
            if run.resets:
                yield from self._reset(run.qubits, run.basis)

    def _reset(self, qubits: list[int], basis: str) -> Iterator[Operation]:
        """Yield the gates and feedback that reset qubits in a known state, and real resets for the rest."""
        qubits_by_name = defaultdict(list)
        flips = []
        reset_state = _KnownState(TO_Z[basis])
        for qubit in qubits:
            if known := self._known.get(qubit):
                qubits_by_name[product(f"-{known.gate}", reset_state.gate)].append(qubit)
                if known.result is not None:
                    record = f"rec[{known.result - self._measured}]"
                    flips.append(Operation("CZ" if basis == "X" else "CX", (record, qubit)))
            else:
                qubits_by_name["R" + basis.replace("Z", "")].append(qubit)
                if qubit in self._used:
                    self.kept_resets.append(qubit)
            self._known[qubit] = reset_state
        yield from (
            Operation(name, tuple(targets)) for name, targets in qubits_by_name.items() if name != "I"
        )
        yield from flips


@lru_cache(maxsize=24)
def without_resets(circuit: IdealCircuit) -> tuple[IdealCircuit, tuple[int, ...]]:
    """Return the same experiment with its resets dropped, and the qubits whose resets had to stay.

    The layers keep their indices. A qubit's first reset stands for the start of the shot, so it stays too,
    but is not reported.
    """
    dropper = _ResetDropper()
    layers = []
    for layer in without_feedback(circuit).layers:
        operations = [new for operation in layer.operations for new in dropper.rewritten(operation)]
        layers.append(Layer(layer.role, tuple(operations)))
    with_feedback = replace(circuit, layers=layers, known_own_symptoms=circuit.own_symptoms)
    return without_feedback(with_feedback), tuple(sorted(set(dropper.kept_resets)))


def without_feedback(circuit: IdealCircuit) -> IdealCircuit:
    """Return the same experiment with feedback from results folded into its detectors and observables.

    Feedback from sweep bits stays, and the layers keep their indices.
    """
    # stim's `with_inlined_feedback` is no faster here. Parsing its output into layers takes 3 times as long
    # as this function. Reading back only its detectors is 8% slower at distance 7, and as fast at 25.
    if not any(operation.is_result_feedback for operation in circuit.operations()):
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
            elif operation.name != "OBSERVABLE_INCLUDE" and not operation.is_result_feedback:
                operations.append(operation)
                measured += len(operation.targets) * operation.measures
        layers.append(Layer(layer.role, tuple(operations)))
    observables = (
        Operation("OBSERVABLE_INCLUDE", records(index), (index,)) for index in range(circuit.observables)
    )
    layers[-1] = Layer(layers[-1].role, (*layers[-1].operations, *observables))
    return replace(circuit, layers=layers, known_own_symptoms=circuit.own_symptoms)


def _results_of_symptoms(circuit: IdealCircuit) -> dict[int, list[int]]:
    """Return the indices of the results that flip each observable and detector, latest first.

    A result counts whether it is included directly or acts through feedback.
    """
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
    """Return the circuit with a reset wherever feedback flips a qubit by its own latest result.

    Other feedback stays as it is.
    """
    layers = [list(layer.operations) for layer in circuit.layers]
    # For each qubit that nothing has touched since it was measured: its result, the basis, and the layer.
    measured: dict[int, tuple[int, str, int]] = {}
    results = 0
    is_changed = False
    for index, layer in enumerate(circuit.layers):
        for operation in layer.operations:
            if operation.is_result_feedback and operation.qubits[0] in measured:
                result, basis, measuring_layer = measured[operation.qubits[0]]
                if operation.targets[0] == f"rec[{result - results}]" and operation.name[1] != basis:
                    reset = Operation("R" + basis.replace("Z", ""), tuple(operation.qubits))
                    layers[index].remove(operation)
                    layers[measuring_layer].append(reset)
                    is_changed = True
            for qubit in operation.qubits if operation.acts else ():
                measured.pop(qubit, None)
            for target in operation.targets if operation.measures else ():
                if operation.acts and not operation.resets and isinstance(target, int):
                    measured[target] = (results, operation.basis, index)
                results += 1
    if not is_changed:
        return circuit
    rewritten = [Layer.of(_with_resets_fused(operations)) for operations in layers]
    return replace(circuit, layers=rewritten, known_own_symptoms=circuit.own_symptoms)


def _with_resets_fused(operations: list[Operation]) -> list[Operation]:
    """Return the operations with consecutive resets in the same basis fused into one operation."""
    joined: list[Operation] = []
    for operation in operations:
        if joined and operation.name == joined[-1].name and operation.name.startswith("R"):
            operation = operation._replace(targets=joined.pop().targets + operation.targets)
        joined.append(operation)
    return joined
