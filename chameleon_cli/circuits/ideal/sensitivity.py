"""The detectors and observables that an error at any point of a circuit would flip.

They are found by walking the circuit backwards, as stim does to build a detector error model.
"""

from collections import defaultdict
from collections.abc import Container
from functools import cache

import stim

from chameleon_cli.circuits.ideal.layers import Operation, Role

Symptom = frozenset[int]
"""The observables and detectors that an error flips. With k observables, detector d has the number k + d."""

NOTHING: Symptom = frozenset()


@cache
def _images(name: str) -> tuple[tuple[int, ...], ...]:
    """Return a gate's action on the generators (X0, Z0) or (X0, Z0, X1, Z1), ignoring signs.

    Entry i has the indices of the generators whose product is the image of generator i.
    """
    tableau = stim.Tableau.from_named_gate(name)
    parts_of = ((), (0,), (0, 1), (1,))
    images = []
    for qubit in range(len(tableau)):
        for image in (tableau.x_output(qubit), tableau.z_output(qubit)):
            images.append(tuple(2 * at + part for at, pauli in enumerate(image) for part in parts_of[pauli]))
    return tuple(images)


class Sensitivity:
    """The symptoms of errors at one point of a circuit. `undo` moves the point back from the end.

    Attributes:
        x, z: For each qubit, the symptom of an X error and of a Z error on it.
    """

    def __init__(self, observables: int, detectors: int, watched: Container[int] | None = None) -> None:
        """Start at the end of a circuit.

        Args:
            observables, detectors: How many of each the circuit has.
            watched: If given, symptoms hold only these observables and detectors.
        """
        self.x: dict[int, Symptom] = defaultdict(frozenset)
        self.z: dict[int, Symptom] = defaultdict(frozenset)
        self._watched = watched
        self._next_detector = observables + detectors
        self._result_offset = 0  # Minus the number of results that come after the current point.
        self._symptom_of_result: dict[int, Symptom] = defaultdict(frozenset)

    def of_pauli(self, pauli: str, qubit: int) -> Symptom:
        """Return the symptom of an "X", "Y" or "Z" error on a qubit at the current point."""
        if pauli == "Y":
            return self.x[qubit] ^ self.z[qubit]
        return self.x[qubit] if pauli == "X" else self.z[qubit]

    def of_results(self, count: int) -> list[Symptom]:
        """Return the symptom of a flip of each of the last `count` results before this point, in order."""
        return [self._symptom_of_result[self._result_offset + back] for back in range(-count, 0)]

    def undo(self, operation: Operation) -> None:
        """Move from just after an operation to just before it."""
        role = operation.role
        if role == Role.ONE_QUBIT:
            self._undo_one_qubit_gate(operation)
        elif role == Role.TWO_QUBIT:
            self._undo_two_qubit_gate(operation)
        elif operation.name == "MPP":
            self._undo_mpp(operation)
        elif role == Role.COLLAPSE:
            self._undo_collapse(operation)
        elif operation.is_result_feedback:
            record = self._result_key(operation.targets[0])
            self._symptom_of_result[record] ^= self.of_pauli(operation.name[1], *operation.qubits)
        elif operation.name == "DETECTOR":
            self._next_detector -= 1
            self._include(operation, self._next_detector)
        elif operation.name == "OBSERVABLE_INCLUDE":
            self._include(operation, int(operation.arguments[0]))
        elif operation.name == "MPAD":
            self._result_offset -= len(operation.targets)

    def _result_key(self, target: int | str) -> int:
        """Return the offset from the circuit's end of the result that a `rec[-k]` target names."""
        return self._result_offset + int(str(target)[4:-1])

    def _include(self, operation: Operation, number: int) -> None:
        """Add a detector or an observable to the symptom of each result that it includes."""
        if self._watched is None or number in self._watched:
            alone = frozenset((number,))
            for target in operation.targets:
                self._symptom_of_result[self._result_key(target)] ^= alone

    def _undo_one_qubit_gate(self, operation: Operation) -> None:
        # The images X = (0,), Z = (1,) and Y = (0, 1) become the indices 0, 1 and 2 into `after`.
        from_x, from_z = (sum(image) + len(image) - 1 for image in _images(operation.name))
        needs_y = 2 in (from_x, from_z)
        for qubit in reversed(operation.qubits):
            x = self.x[qubit]
            z = self.z[qubit]
            after = (x, z, x ^ z) if needs_y else (x, z)
            self.x[qubit] = after[from_x]
            self.z[qubit] = after[from_z]

    def _undo_two_qubit_gate(self, operation: Operation) -> None:
        x = self.x
        z = self.z
        if operation.name == "CZ":
            for a, b in operation.pairs:
                x[a] ^= z[b]
                x[b] ^= z[a]
            return
        for a, b in reversed(operation.pairs):
            after = (x[a], z[a], x[b], z[b])
            before = []
            for first, *others in _images(operation.name):
                symptom = after[first]
                for part in others:
                    symptom ^= after[part]
                before.append(symptom)
            x[a], z[a], x[b], z[b] = before

    def _undo_collapse(self, operation: Operation) -> None:
        resets = operation.resets
        measures = operation.measures
        basis = operation.basis
        for qubit in reversed(operation.qubits):
            if resets:
                self.x[qubit] = self.z[qubit] = NOTHING
            if measures:
                self._add_to_anticommuting(basis, qubit, self._take_result())

    def _undo_mpp(self, operation: Operation) -> None:
        for product in reversed(operation.targets):
            symptom = self._take_result()
            for factor in str(product).lstrip("!").split("*"):
                self._add_to_anticommuting(factor[0], int(factor[1:]), symptom)

    def _take_result(self) -> Symptom:
        """Step back over one result, and return the symptom of a flip of that result."""
        self._result_offset -= 1
        return self._symptom_of_result.pop(self._result_offset, NOTHING)

    def _add_to_anticommuting(self, basis: str, qubit: int, symptom: Symptom) -> None:
        """Add a result's symptom to the Paulis that anticommute with its measurement, and so flip it."""
        if basis != "X":
            self.x[qubit] ^= symptom
        if basis != "Z":
            self.z[qubit] ^= symptom
