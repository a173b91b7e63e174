"""Inserting a frame into an ideal circuit: a slot's gate before each idle window, and its inverse after.

Each gate is multiplied into the one-qubit layer next to the idle window. Where there is no such layer, one is
added. A chip's timed program does not use this module: it has `FrameGates` steps instead.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import stim

from chameleon_cli.circuits.ideal.circuit import PAULI_GATES, IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role, product
from chameleon_cli.frames.cliffords import GATES


@dataclass(frozen=True, kw_only=True)
class WindowEdge:
    """The start or the end of an idle window.

    Attributes:
        is_entry: True for the start, where the frame's gate goes. False for the end, where its inverse goes.
        adjacent_layer: The index of the nearest layer on this side that acts on qubits, or -1 if none does.
        unmerged_qubits: The qubits whose frame gate cannot merge into that layer, and needs an added one.
    """

    window: IdleWindow
    is_entry: bool
    adjacent_layer: int
    unmerged_qubits: frozenset[int]

    @property
    def after_layer(self) -> int:
        """The index of the layer that an added layer would follow."""
        return self.window.first - 1 if self.is_entry else self.window.last


@lru_cache(maxsize=8)
def window_edges(circuit: IdealCircuit) -> list[WindowEdge]:
    """Return the start and the end of each of a circuit's idle windows, in that order."""
    edges = []
    for window in circuit.idle_windows:
        for is_entry, outward in (
            (True, range(window.first - 1, -1, -1)),
            (False, range(window.last + 1, len(circuit.layers))),
        ):
            adjacent_layer = next((index for index in outward if circuit.layers[index].role != Role.NOTE), -1)
            layer = circuit.layers[adjacent_layer] if adjacent_layer >= 0 else Layer(Role.NOTE, ())
            nearest = _nearest_operations(layer, is_entry)
            unmerged_qubits = {
                qubit
                for qubit in (window.slots if layer.role != Role.ONE_QUBIT else ())
                if qubit not in nearest or layer.operations[nearest[qubit]].role != Role.ONE_QUBIT
            }
            edges.append(
                WindowEdge(
                    window=window,
                    is_entry=is_entry,
                    adjacent_layer=adjacent_layer,
                    unmerged_qubits=frozenset(unmerged_qubits),
                )
            )
    return edges


def slots_needing_layers(circuit: IdealCircuit) -> dict[int, set[int]]:
    """Return the slots in which any gate but I needs an added layer, by kind of idle window."""
    slots = defaultdict(set)
    for edge in window_edges(circuit):
        for qubit in edge.unmerged_qubits:
            slots[edge.window.kind].add(edge.window.slots[qubit])
    return dict(slots)


def added_layers(circuit: IdealCircuit, gates: np.ndarray) -> list[WindowEdge]:
    """Return the edges at which the frame `gates` adds a one-qubit layer.

    A kind of idle window gets all its missing layers as soon as one of its gates needs any of them.
    """
    kinds = {kind for kind, slots in slots_needing_layers(circuit).items() if gates[list(slots)].any()}
    return [edge for edge in window_edges(circuit) if edge.unmerged_qubits and edge.window.kind in kinds]


def framed_layers(circuit: IdealCircuit, gates: np.ndarray) -> Iterator[tuple[int | WindowEdge, Layer]]:
    """Yield the layers of a circuit with the frame `gates` in it, as (origin, layer).

    The origin is the layer's index in the unframed circuit or, for an added layer, its `WindowEdge`.
    """
    layers = list(circuit.layers)
    added = added_layers(circuit, gates)
    added_after: dict[int, list[tuple[WindowEdge, Layer]]] = defaultdict(list)
    for edge in window_edges(circuit):
        window = edge.window
        names = {qubit: GATES[gates[slot]] for qubit, slot in window.slots.items() if gates[slot]}
        if edge.is_entry:
            _conjugate_feedback(layers, window, names)
        else:
            names = {qubit: _exit_gate(circuit, window, qubit, name) for qubit, name in names.items()}
        if merged := {qubit: name for qubit, name in names.items() if qubit not in edge.unmerged_qubits}:
            layers[edge.adjacent_layer] = _with_gates_merged(
                layers[edge.adjacent_layer], merged, edge.is_entry
            )
        if any(edge is other for other in added):
            operations = _as_operations(
                {qubit: name for qubit, name in names.items() if qubit in edge.unmerged_qubits}
            )
            added_after[edge.after_layer].append((edge, Layer(Role.ONE_QUBIT, tuple(operations))))
    yield from added_after[-1]
    for index, layer in enumerate(layers):
        yield index, layer
        yield from sorted(added_after[index], key=lambda item: item[0].is_entry)


def _nearest_operations(layer: Layer, is_entry: bool) -> dict[int, int]:
    """Return, for each qubit of a layer, the index of its operation nearest to the idle window."""
    order = list(enumerate(layer.operations))[:: 1 if is_entry else -1]
    return {qubit: position for position, operation in order if operation.acts for qubit in operation.qubits}


def _as_operations(names: Mapping[int, str], tag: str = "") -> list[Operation]:
    """Return the operations that apply the gate named for each qubit, leaving out identities."""
    by_name = defaultdict(list)
    for qubit, name in names.items():
        by_name[name].append(qubit)
    return [Operation(name, tuple(by_name[name]), tag=tag) for name in sorted(by_name) if name != "I"]


def _with_gates_merged(layer: Layer, names: Mapping[int, str], is_entry: bool) -> Layer:
    """Return a layer next to an idle window, with the gate named for each qubit merged into it.

    A gate is multiplied into the qubit's nearest one-qubit gate. Where the nearest operation is of another
    type, or the qubit has none, the gate becomes a separate operation.
    """
    nearest = _nearest_operations(layer, is_entry)
    operations = list[Operation]()
    separate = {
        q: name
        for q, name in names.items()
        if q not in nearest or layer.operations[nearest[q]].role != Role.ONE_QUBIT
    }
    # A gate goes first, ahead of the layer's own noise, unless it must follow feedback.
    trailing = {qubit: name for qubit, name in separate.items() if is_entry and qubit in nearest}
    operations += _as_operations({qubit: name for qubit, name in separate.items() if qubit not in trailing})
    for position, operation in enumerate(layer.operations):
        merging = [qubit for qubit in names if qubit not in separate and nearest[qubit] == position]
        products = {}
        for qubit in merging:
            circuit_gates = [operation.name] * operation.targets.count(qubit)
            products[qubit] = (
                product(*circuit_gates, names[qubit]) if is_entry else product(names[qubit], *circuit_gates)
            )
        rest = tuple(target for target in operation.targets if target not in products)
        operations += [operation._replace(targets=rest)] if rest or not merging else []
        operations += _as_operations(products, operation.tag)
    return Layer(layer.role, (*operations, *_as_operations(trailing)))


def _exit_gate(circuit: IdealCircuit, window: IdleWindow, qubit: int, name: str) -> str:
    """Return the gate that undoes the frame's gate `name` at the end of an idle window.

    Echo pulses in the window are played unchanged, so the inverse is conjugated by their product.
    """
    inside = circuit.operations_in(window)
    echoes = [
        each.name for each in inside if each.name in PAULI_GATES for _ in range(each.targets.count(qubit))
    ]
    return product(*echoes, f"-{name}", *echoes)


def _conjugate_feedback(layers: list[Layer], window: IdleWindow, gate_names: Mapping[int, str]) -> None:
    """Replace in `layers` each Pauli that is fed back during an idle window by its image under the frame."""

    def conjugated(operation: Operation) -> Operation:
        if operation.role != Role.FEEDBACK or operation.qubits[0] not in gate_names:
            return operation
        image = stim.Tableau.from_named_gate(gate_names[operation.qubits[0]])(
            stim.PauliString(operation.name[1])
        )
        return operation._replace(name="C" + "_XYZ"[image[0]])

    for index in range(window.first, window.last + 1):
        layers[index] = layers[index]._replace(operations=tuple(map(conjugated, layers[index].operations)))
