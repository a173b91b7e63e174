"""Putting a frame into a circuit: its gate before each idle window, and the inverse after.

Each is multiplied into the one-qubit layer next to the idle window. Where there is none, a layer is added.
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
class Seam:
    """One side of an idle window.

    `host` is the layer next to it, and `lacking` has the qubits whose gate that layer cannot take.
    """

    window: IdleWindow
    is_entry: bool
    host: int
    lacking: frozenset[int]

    @property
    def after_layer(self) -> int:
        """Where an added layer would go."""
        return self.window.first - 1 if self.is_entry else self.window.last


@lru_cache(maxsize=8)
def seams_of(circuit: IdealCircuit) -> list[Seam]:
    seams = []
    for window in circuit.idle_windows:
        for is_entry, beyond in (
            (True, range(window.first - 1, -1, -1)),
            (False, range(window.last + 1, len(circuit.layers))),
        ):
            host = next((index for index in beyond if circuit.layers[index].role != Role.NOTE), -1)
            layer = circuit.layers[host] if host >= 0 else Layer(Role.NOTE, ())
            nearest = _nearest(layer, is_entry)
            lacking = {
                qubit
                for qubit in (window.slots if layer.role != Role.ONE_QUBIT else ())
                if qubit not in nearest or layer.operations[nearest[qubit]].role != Role.ONE_QUBIT
            }
            seams.append(Seam(window=window, is_entry=is_entry, host=host, lacking=frozenset(lacking)))
    return seams


def costly_slots(circuit: IdealCircuit) -> dict[int, set[int]]:
    """For each kind of idle window that lacks a layer, the slots whose gates would need it."""
    slots = defaultdict(set)
    for seam in seams_of(circuit):
        for qubit in seam.lacking:
            slots[seam.window.kind].add(seam.window.slots[qubit])
    return dict(slots)


def added_layers(circuit: IdealCircuit, gates: np.ndarray) -> list[Seam]:
    """A kind of idle window gets all its missing layers as soon as one gate needs any of them."""
    kinds = {kind for kind, slots in costly_slots(circuit).items() if gates[list(slots)].any()}
    return [seam for seam in seams_of(circuit) if seam.lacking and seam.window.kind in kinds]


def framed_layers(circuit: IdealCircuit, gates: np.ndarray) -> Iterator[tuple[int | Seam, Layer]]:
    """Each layer with its index in the circuit, or an added one with its seam."""
    layers = list(circuit.layers)
    added = added_layers(circuit, gates)
    extra: dict[int, list[tuple[Seam, Layer]]] = defaultdict(list)
    for seam in seams_of(circuit):
        window = seam.window
        names = {qubit: GATES[gates[slot]] for qubit, slot in window.slots.items() if gates[slot]}
        if seam.is_entry:
            _turn_feedback(layers, window, names)
        else:
            names = {qubit: _way_out(circuit, window, qubit, name) for qubit, name in names.items()}
        if merged := {qubit: name for qubit, name in names.items() if qubit not in seam.lacking}:
            layers[seam.host] = _merge(layers[seam.host], merged, seam.is_entry)
        if any(seam is other for other in added):
            own = _grouped({qubit: name for qubit, name in names.items() if qubit in seam.lacking})
            extra[seam.after_layer].append((seam, Layer(Role.ONE_QUBIT, tuple(own))))
    yield from extra[-1]
    for index, layer in enumerate(layers):
        yield index, layer
        yield from sorted(extra[index], key=lambda item: item[0].is_entry)


def _nearest(layer: Layer, is_entry: bool) -> dict[int, int]:
    """For each qubit, the operation of the layer that is closest to the idle window."""
    order = list(enumerate(layer.operations))[:: 1 if is_entry else -1]
    return {qubit: place for place, operation in order if operation.acts for qubit in operation.qubits}


def _grouped(names: Mapping[int, str], tag: str = "") -> list[Operation]:
    by_name = defaultdict(list)
    for qubit, name in names.items():
        by_name[name].append(qubit)
    return [Operation(name, tuple(by_name[name]), tag=tag) for name in sorted(by_name) if name != "I"]


def _merge(layer: Layer, names: Mapping[int, str], is_entry: bool) -> Layer:
    nearest = _nearest(layer, is_entry)
    operations = list[Operation]()
    apart = {
        q: name
        for q, name in names.items()
        if q not in nearest or layer.operations[nearest[q]].role != Role.ONE_QUBIT
    }
    # A gate goes first, ahead of the layer's own noise, unless it must follow feedback.
    last = {qubit: name for qubit, name in apart.items() if is_entry and qubit in nearest}
    operations += _grouped({qubit: name for qubit, name in apart.items() if qubit not in last})
    for place, operation in enumerate(layer.operations):
        here = [qubit for qubit in names if qubit not in apart and nearest[qubit] == place]
        products = {}
        for qubit in here:
            own = [operation.name] * operation.targets.count(qubit)
            products[qubit] = product(*own, names[qubit]) if is_entry else product(names[qubit], *own)
        rest = tuple(target for target in operation.targets if target not in products)
        operations += [operation._replace(targets=rest)] if rest or not here else []
        operations += _grouped(products, operation.tag)
    return Layer(layer.role, (*operations, *_grouped(last)))


def _way_out(circuit: IdealCircuit, window: IdleWindow, qubit: int, name: str) -> str:
    """Echo pulses in the window are played as they stand, so the gate that ends it must allow for them."""
    inside = circuit.operations_in(window)
    echoes = [
        each.name for each in inside if each.name in PAULI_GATES for _ in range(each.targets.count(qubit))
    ]
    return product(*echoes, f"-{name}", *echoes)


def _turn_feedback(layers: list[Layer], window: IdleWindow, names: Mapping[int, str]) -> None:
    """A Pauli that is fed back during the idle window must be the frame's image of it."""

    def turned(operation: Operation) -> Operation:
        if operation.role != Role.FEEDBACK or operation.qubits[0] not in names:
            return operation
        image = stim.Tableau.from_named_gate(names[operation.qubits[0]])(stim.PauliString(operation.name[1]))
        return operation._replace(name="C" + "_XYZ"[image[0]])

    for index in range(window.first, window.last + 1):
        layers[index] = layers[index]._replace(operations=tuple(map(turned, layers[index].operations)))
