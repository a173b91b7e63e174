"""A memory circuit with its waits marked: the form that every code and every user's circuit is brought to.

A qubit *waits* while others are measured or reset, and that is where a frame acts. A *slot* is a qubit in one
kind of wait, and takes one gate of the frame. In a built-in code's circuit, the slots are the data qubits.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role
from chameleon_cli.circuits.ideal.sensitivity import Sensitivity, count_detectors, count_observables

PAULI_GATES = ("I", "X", "Y", "Z")


@dataclass(frozen=True, kw_only=True)
class Wait:
    """Layers `first` to `last`. `slots` gives each waiting qubit's slot; waits of one `kind` share them."""

    first: int
    last: int
    slots: Mapping[int, int]
    kind: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class IdealCircuit:
    """A user's own noise stays in the layers, and each noise model keeps or drops it."""

    layers: Sequence[Layer]
    waits: Sequence[Wait] = ()

    def operations(self) -> Iterator[Operation]:
        return (operation for layer in self.layers for operation in layer.operations)

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        return tuple(sorted({qubit for each in self.operations() if each.acts for qubit in each.qubits}))

    @cached_property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        gates = (each for each in self.operations() if each.role == Role.TWO_QUBIT)
        return tuple(sorted({(min(pair), max(pair)) for gate in gates for pair in gate.pairs}))

    @cached_property
    def observables(self) -> int:
        return count_observables(self.layers)

    @cached_property
    def detectors(self) -> int:
        return count_detectors(self.layers)

    @cached_property
    def has_noise(self) -> bool:
        return any(
            any(each.arguments) for each in self.operations() if each.role == Role.NOISE or each.measures
        )

    @cached_property
    def rounds(self) -> int:
        """How often the least measured ancilla is measured."""
        times = Counter(q for each in self.operations() if each.measures and each.acts for q in each.qubits)
        return min((count for count in times.values() if count > 1), default=1)

    @cached_property
    def own_symptoms(self) -> int:
        """The observables, and the detectors of their own type: those that ever watch a qubit in one
        basis."""
        sensitivity, groups = Sensitivity(self.layers), {}
        for _, operation in sensitivity.backwards():
            if operation and operation.role in (Role.TWO_QUBIT, Role.COLLAPSE):
                for qubit in operation.qubits:
                    x, z = sensitivity.x[qubit], sensitivity.z[qubit]
                    groups[x & ~z] = groups[z & ~x] = groups[x & z] = True
                if operation.measures:
                    groups |= dict.fromkeys(sensitivity.of_results(operation), True)
        own, before, order = (1 << self.observables) - 1, 0, list(groups)
        while own != before:
            before, order = own, order[::-1]
            for group in order:
                own |= group if group & own else 0
        return own

    @cached_property
    def colors(self) -> list[int | None]:
        """Each detector's fourth coordinate, where it is one of the six that Chromobius reads."""
        points = (each.arguments for each in self.operations() if each.name == "DETECTOR")
        return [int(point[3]) if len(point) > 3 and point[3] in range(6) else None for point in points]

    def symptoms_after(self, layers: Sequence[int]) -> dict[int, dict[int, tuple[int, int]]]:
        """At the end of each of these layers, the symptoms of an X and a Z on each qubit."""
        sensitivity, wanted = Sensitivity(self.layers), set(layers)
        return {
            index: {qubit: (sensitivity.x[qubit], sensitivity.z[qubit]) for qubit in self.qubits}
            for index, operation in sensitivity.backwards()
            if operation is None and index in wanted
        }


def busy_qubits(layer: Layer) -> set[int]:
    """Echo pulses and feedback are Paulis, which do not end a wait."""
    real = (each for each in layer.operations if each.acts and each.role != Role.FEEDBACK)
    return {qubit for each in real if each.name not in PAULI_GATES for qubit in each.qubits}


def idle_stretches(circuit: IdealCircuit) -> dict[tuple[int, int], list[int]]:
    """For each (first, last) run of measuring or resetting layers, the qubits that sit through just that."""
    stretches: dict[tuple[int, int], list[int]] = {}
    started: dict[int, tuple[int, int]] = {}
    for index, layer in enumerate([*circuit.layers, None]):
        busy = busy_qubits(layer) if layer else set()
        collapses = layer is not None and layer.role == Role.COLLAPSE
        for qubit in list(started) if layer is None or (busy and not collapses) else busy & started.keys():
            stretches.setdefault(started.pop(qubit), []).append(qubit)
        for qubit in (qubit for qubit in circuit.qubits if qubit not in busy) if collapses else ():
            started[qubit] = started.get(qubit, (index,))[0], index
    return {span: sorted(qubits) for span, qubits in sorted(stretches.items())}
