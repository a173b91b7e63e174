"""What an error at any point of a circuit would flip, found by walking the circuit backwards."""

from collections import defaultdict
from collections.abc import Container
from functools import cache

import stim

from chameleon_cli.circuits.ideal.layers import Operation, Role

Symptom = frozenset[int]
"""What an error flips. The observables are numbered from 0, and the detectors after them."""

NOTHING: Symptom = frozenset()


@cache
def _images(name: str) -> tuple[tuple[int, ...], ...]:
    """For X and then Z on each of the gate's qubits, which of those the gate turns it into."""
    tableau = stim.Tableau.from_named_gate(name)
    parts_of = ((), (0,), (0, 1), (1,))
    images = []
    for qubit in range(len(tableau)):
        for image in (tableau.x_output(qubit), tableau.z_output(qubit)):
            images.append(tuple(2 * at + part for at, pauli in enumerate(image) for part in parts_of[pauli]))
    return tuple(images)


class Sensitivity:
    """The symptoms of errors at one point of a circuit. It starts at the end, and `undo` moves it back.

    Attributes:
        x, z: For each qubit, the symptom of an X and of a Z on it.
    """

    def __init__(self, observables: int, detectors: int, watched: Container[int] | None = None) -> None:
        """With `watched`, symptoms hold only those observables and detectors."""
        self.x: dict[int, Symptom] = defaultdict(frozenset)
        self.z: dict[int, Symptom] = defaultdict(frozenset)
        self._watched = watched
        self._next_detector = observables + detectors
        self._measured = 0  # counted back from the end, so it is negative
        self._of_record: dict[int, Symptom] = defaultdict(frozenset)

    def of_pauli(self, pauli: str, qubit: int) -> Symptom:
        if pauli == "Y":
            return self.x[qubit] ^ self.z[qubit]
        return self.x[qubit] if pauli == "X" else self.z[qubit]

    def of_results(self, count: int) -> list[Symptom]:
        """The symptom of each of the latest results being wrong."""
        return [self._of_record[self._measured + back] for back in range(-count, 0)]

    def undo(self, operation: Operation) -> None:
        """Move from just after an operation to just before it."""
        role = operation.role
        if role == Role.ONE_QUBIT:
            self._undo_turn(operation)
        elif role == Role.TWO_QUBIT:
            self._undo_pairs(operation)
        elif operation.name == "MPP":
            self._undo_products(operation)
        elif role == Role.COLLAPSE:
            self._undo_collapse(operation)
        elif operation.reads_a_result:
            record = self._record(operation.targets[0])
            self._of_record[record] ^= self.of_pauli(operation.name[1], *operation.qubits)
        elif operation.name == "DETECTOR":
            self._next_detector -= 1
            self._include(operation, self._next_detector)
        elif operation.name == "OBSERVABLE_INCLUDE":
            self._include(operation, int(operation.arguments[0]))
        elif operation.name == "MPAD":
            self._measured -= len(operation.targets)

    def _record(self, target: int | str) -> int:
        return self._measured + int(str(target)[4:-1])

    def _include(self, operation: Operation, number: int) -> None:
        if self._watched is None or number in self._watched:
            alone = frozenset((number,))
            for target in operation.targets:
                self._of_record[self._record(target)] ^= alone

    def _undo_turn(self, operation: Operation) -> None:
        # Parts (0,), (1,) and (0, 1) pick the first, second and third of `after`.
        from_x, from_z = (sum(image) + len(image) - 1 for image in _images(operation.name))
        needs_y = 2 in (from_x, from_z)
        for qubit in reversed(operation.qubits):
            x = self.x[qubit]
            z = self.z[qubit]
            after = (x, z, x ^ z) if needs_y else (x, z)
            self.x[qubit] = after[from_x]
            self.z[qubit] = after[from_z]

    def _undo_pairs(self, operation: Operation) -> None:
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
                self._watch(basis, qubit, self._take_result())

    def _undo_products(self, operation: Operation) -> None:
        for product in reversed(operation.targets):
            symptom = self._take_result()
            for factor in str(product).lstrip("!").split("*"):
                self._watch(factor[0], int(factor[1:]), symptom)

    def _take_result(self) -> Symptom:
        self._measured -= 1
        return self._of_record.pop(self._measured, NOTHING)

    def _watch(self, basis: str, qubit: int, symptom: Symptom) -> None:
        """An error that anticommutes with a measurement flips its result."""
        if basis != "X":
            self.x[qubit] ^= symptom
        if basis != "Z":
            self.z[qubit] ^= symptom
