"""Support for a chip that runs only a few two-qubit gates at once.

`layers_within_limit` reorders a circuit's gates to fit the limit. Each qubit keeps the order of its own
gates, so the circuit's effect is unchanged. An ancilla dephases from its first gate to its last, so the gates
are taken in the order that finishes each ancilla soonest.

The resulting program has many small steps. `batch_steps` merges them, so that its faults are listed quickly.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role
from chameleon_cli.circuits.program.steps import ECHO_GATES, LongWaits, TimedStep

_Pairs = tuple[tuple[int, int], ...]


def layers_within_limit(circuit: IdealCircuit, limit: int | None) -> Iterator[tuple[Layer, list[IdleWindow]]]:
    """Yield the circuit's layers with at most `limit` two-qubit gates in each, as (layer, idle windows).

    A layer that measures, resets, has feedback or an echo pulse, or lies in an idle window is left as it is,
    even if it is over the limit. No gate moves past such a layer. If `limit` is None, nothing changes.
    """
    layers = [(layer, circuit.windows_at.get(index, [])) for index, layer in enumerate(circuit.layers)]
    if limit is None:
        yield from layers
        return
    data = frozenset(qubit for window in circuit.idle_windows for qubit in window.slots)

    def has_only_gates(entry: tuple[Layer, list[IdleWindow]]) -> bool:
        layer, windows = entry
        return not windows and all(
            each.role not in (Role.COLLAPSE, Role.FEEDBACK) and each.name not in ECHO_GATES
            for each in layer.operations
        )

    for may_reorder, group in groupby(layers, has_only_gates):
        run = list(group)
        if may_reorder and max(_two_qubit_gate_count(layer) for layer, _ in run) > limit:
            operations = [each for layer, _ in run for each in layer.operations]
            yield from ((layer, []) for layer in _reordered(operations, data, limit))
        else:
            yield from run


def _two_qubit_gate_count(layer: Layer) -> int:
    return sum(len(each.targets) // 2 for each in layer.operations if each.role == Role.TWO_QUBIT)


def _reordered(operations: Sequence[Operation], data: frozenset[int], limit: int) -> Iterator[Layer]:
    """Yield new layers for a run of gates. One-qubit gates are played as late as possible."""
    pending: dict[int, list[Operation]] = defaultdict(list)
    # Each two-qubit gate, as (the one-qubit gates that must precede it, the gate itself).
    gates: list[tuple[list[Operation], Operation]] = []
    for operation in operations:
        if operation.role == Role.ONE_QUBIT:
            for qubit in operation.qubits:
                pending[qubit].append(Operation(operation.name, (qubit,)))
        elif operation.role == Role.TWO_QUBIT:
            for a, b in operation.pairs:
                gates.append((pending.pop(a, []) + pending.pop(b, []), Operation(operation.name, (a, b))))
    yield Layer.of([each for each in operations if each.role == Role.NOTE])
    for numbers in _packed(tuple(gate.pairs[0] for _, gate in gates), data, limit):
        yield Layer.of([each for number in numbers for each in gates[number][0]])
        yield Layer.of([gates[number][1] for number in numbers])
    yield Layer.of([each for qubit_gates in pending.values() for each in qubit_gates])


@lru_cache(maxsize=8)
def _packed(pairs: _Pairs, data: frozenset[int], limit: int) -> list[list[int]]:
    """Return the indices into `pairs` of each new layer's gates. Cached, since rounds repeat their gates."""
    layers: list[list[int]] = []
    free_from: Counter[int] = Counter()
    first_with_room = 0
    for number in _ancilla_by_ancilla(pairs, data):
        a, b = pairs[number]
        layer_index = max(first_with_room, free_from[a], free_from[b])
        while layer_index < len(layers) and len(layers[layer_index]) == limit:
            layer_index += 1
        if layer_index == len(layers):
            layers.append([])
        layers[layer_index].append(number)
        free_from[a] = free_from[b] = layer_index + 1
        while first_with_room < len(layers) and len(layers[first_with_room]) == limit:
            first_with_room += 1
    return layers


def _ancilla_by_ancilla(pairs: _Pairs, data: frozenset[int]) -> Iterator[int]:
    """Yield the indices into `pairs`, always finishing next the ancilla that needs the fewest more gates."""
    # For each qubit, a bit set of its last gate and of every gate that must come before that gate.
    needs: dict[int, int] = defaultdict(int)
    for number, (a, b) in enumerate(pairs):
        needs[a] = needs[b] = needs[a] | needs[b] | 1 << number
    goals = [bits for qubit, bits in sorted(needs.items()) if qubit not in data]
    remaining = (1 << len(pairs)) - 1
    while remaining:
        goals = [bits & remaining for bits in goals if bits & remaining]
        chosen = min(goals, key=int.bit_count, default=remaining)
        remaining ^= chosen
        while chosen:
            lowest = chosen & -chosen
            yield lowest.bit_length() - 1
            chosen ^= lowest


def batch_steps(steps: Iterable[TimedStep]) -> Iterator[TimedStep]:
    """Yield a timed program's steps with those of one type merged, as far as each qubit's order allows.

    The result has the same noise, but is no longer in time order. A program that plays one gate at a time
    shrinks tenfold or more, and so does the work of listing its faults.
    """
    # A step's level is one more than that of the last step on any of its qubits. So the steps of one level
    # share no qubit, and can be merged if they agree in their type and in every field that is not an array.
    levels: dict[int, dict[tuple[object, ...], list[Any]]] = defaultdict(lambda: defaultdict(list))
    next_level: Counter[int] = Counter()

    def flushed() -> Iterator[TimedStep]:
        for level in sorted(levels):
            for similar_steps in levels[level].values():
                fields = zip(*similar_steps, strict=True)
                yield similar_steps[0]._make(
                    np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0]
                    for values in fields
                )
        levels.clear()
        next_level.clear()

    for step in steps:
        # Detectors count measurements backwards from their own position, so no step may pass an Operation.
        if isinstance(step, Operation):
            yield from flushed()
            yield step
            continue
        for each in step.steps if isinstance(step, LongWaits) else (step,):
            qubits = each[0].ravel().tolist()
            level = max(next_level[qubit] for qubit in qubits)
            for qubit in qubits:
                next_level[qubit] = level + 1
            kind = (type(each), *(None if isinstance(value, np.ndarray) else (value,) for value in each))
            levels[level][kind].append(each)
    yield from flushed()
