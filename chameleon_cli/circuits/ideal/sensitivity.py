"""What an error at any point of a circuit would flip, found by walking the circuit backwards.

A *symptom* is a bit set in an integer: the observables first, then the detectors.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import stim

from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role


@cache
def _images(name: str) -> tuple[tuple[int, ...], ...]:
    """For X and then Z on each of the gate's qubits, which of those the gate turns it into."""
    tableau = stim.Tableau.from_named_gate(name)
    outputs = (
        output(qubit) for qubit in range(len(tableau)) for output in (tableau.x_output, tableau.z_output)
    )
    return tuple(
        tuple(
            2 * qubit + part for qubit, pauli in enumerate(image) for part in ((), (0,), (0, 1), (1,))[pauli]
        )
        for image in outputs
    )


def count_observables(layers: Sequence[Layer]) -> int:
    named = (
        each.arguments[0]
        for layer in layers
        for each in layer.operations
        if each.name == "OBSERVABLE_INCLUDE"
    )
    return int(max(named, default=-1)) + 1


def count_detectors(layers: Sequence[Layer]) -> int:
    return sum(each.name == "DETECTOR" for layer in layers for each in layer.operations)


def bits_of(symptom: int) -> tuple[int, ...]:
    """
    >>> bits_of(0b10110)
    (1, 2, 4)
    """
    bits = []
    while symptom:
        lowest = symptom & -symptom
        bits.append(lowest.bit_length() - 1)
        symptom ^= lowest
    return tuple(bits)


class Sensitivity:
    """`x[q]` and `z[q]` are the symptoms of an X and of a Z on qubit q, just after the present operation."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.x: dict[int, int] = defaultdict(int)
        self.z: dict[int, int] = defaultdict(int)
        self._layers = layers
        self._next_bit = count_observables(layers) + count_detectors(layers)
        self._measured = 0  # counted back from the end
        self._of_record: dict[int, int] = defaultdict(int)

    def backwards(self) -> Iterator[tuple[int, Operation | None]]:
        """Each operation with its layer's index, last first. None marks the end of a layer."""
        for index in reversed(range(len(self._layers))):
            yield index, None
            for operation in reversed(self._layers[index].operations):
                yield index, operation
                self._undo(operation)

    def of_pauli(self, pauli: str, qubit: int) -> int:
        return (self.x[qubit] if pauli in "XY" else 0) ^ (self.z[qubit] if pauli in "YZ" else 0)

    def of_results(self, operation: Operation) -> list[int]:
        """The symptom of a wrong result, for each target of the present measurement."""
        return [self._of_record[self._measured + back] for back in range(-len(operation.targets), 0)]

    def _record(self, target: int | str) -> int:
        return self._measured + int(str(target)[4:-1])

    def _undo(self, operation: Operation) -> None:
        role = operation.role
        if role in (Role.ONE_QUBIT, Role.TWO_QUBIT):
            self._undo_gate(operation)
        elif role == Role.COLLAPSE:
            self._undo_collapse(operation)
        elif role == Role.FEEDBACK and str(operation.targets[0]).startswith("rec"):
            self._of_record[self._record(operation.targets[0])] ^= self.of_pauli(
                operation.name[1], *operation.qubits
            )
        elif operation.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            self._next_bit -= operation.name == "DETECTOR"
            bit = self._next_bit if operation.name == "DETECTOR" else int(operation.arguments[0])
            for target in operation.targets:
                self._of_record[self._record(target)] ^= 1 << bit
        elif operation.name == "MPAD":
            self._measured -= len(operation.targets)

    def _undo_gate(self, operation: Operation) -> None:
        x, z, images = self.x, self.z, _images(operation.name)
        if operation.name == "CZ":
            for a, b in operation.pairs:
                x[a] ^= z[b]
                x[b] ^= z[a]
            return
        qubits, width = operation.qubits, len(images) // 2
        for start in reversed(range(0, len(qubits), width)):
            group = qubits[start : start + width]
            after = [part[qubit] for qubit in group for part in (x, z)]
            for place, image in enumerate(images):
                symptom = 0
                for source in image:
                    symptom ^= after[source]
                (x, z)[place % 2][group[place // 2]] = symptom

    def _undo_collapse(self, operation: Operation) -> None:
        resets, measures, basis = operation.resets, operation.measures, operation.basis
        for qubit in reversed(operation.qubits):
            if resets:
                self.x[qubit] = self.z[qubit] = 0
            if measures:
                self._measured -= 1
                symptom = self._of_record.pop(self._measured, 0)
                self.x[qubit] ^= symptom if basis != "X" else 0
                self.z[qubit] ^= symptom if basis != "Z" else 0
