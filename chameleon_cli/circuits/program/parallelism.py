"""Reordering a circuit's gates for a chip that runs only a few two-qubit gates at once.

Each qubit keeps the order of its own gates, so the circuit does the same thing. An ancilla dephases from its
first gate to its last, so the gates are taken in the order that finishes each ancilla soonest.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role
from chameleon_cli.circuits.program.steps import LongWaits, Timed

_ECHOES = ("X", "Y")
_Pairs = tuple[tuple[int, int], ...]


def layers_within_limit(circuit: IdealCircuit, limit: int | None) -> Iterator[tuple[Layer, list[IdleWindow]]]:
    """Yield the circuit's layers, each with its idle windows, with at most `limit` two-qubit gates in each.

    A layer that measures, holds an echo pulse or lies in an idle window is left as it is, and no gate moves
    past it.
    """
    layers = [(layer, circuit.windows_at.get(index, [])) for index, layer in enumerate(circuit.layers)]
    if limit is None:
        yield from layers
        return
    data = frozenset(qubit for window in circuit.idle_windows for qubit in window.slots)

    def has_only_gates(entry: tuple[Layer, list[IdleWindow]]) -> bool:
        layer, windows = entry
        return not windows and all(
            each.role not in (Role.COLLAPSE, Role.FEEDBACK) and each.name not in _ECHOES
            for each in layer.operations
        )

    for may_reorder, group in groupby(layers, has_only_gates):
        run = list(group)
        if may_reorder and max(_width(layer) for layer, _ in run) > limit:
            operations = [each for layer, _ in run for each in layer.operations]
            yield from ((layer, []) for layer in _reordered(operations, data, limit))
        else:
            yield from run


def _width(layer: Layer) -> int:
    return sum(len(each.targets) // 2 for each in layer.operations if each.role == Role.TWO_QUBIT)


def _reordered(operations: Sequence[Operation], data: frozenset[int], limit: int) -> Iterator[Layer]:
    """Yield new layers for a run of gates. One-qubit gates are played as late as they can be."""
    waiting: dict[int, list[Operation]] = defaultdict(list)
    gates: list[tuple[list[Operation], Operation]] = []
    for operation in operations:
        if operation.role == Role.ONE_QUBIT:
            for qubit in operation.qubits:
                waiting[qubit].append(Operation(operation.name, (qubit,)))
        elif operation.role == Role.TWO_QUBIT:
            for a, b in operation.pairs:
                gates.append((waiting.pop(a, []) + waiting.pop(b, []), Operation(operation.name, (a, b))))
    yield Layer.of([each for each in operations if each.role == Role.NOTE])
    for numbers in _packed(tuple(gate.pairs[0] for _, gate in gates), data, limit):
        yield Layer.of([each for number in numbers for each in gates[number][0]])
        yield Layer.of([gates[number][1] for number in numbers])
    yield Layer.of([each for own in waiting.values() for each in own])


@lru_cache(maxsize=8)
def _packed(pairs: _Pairs, data: frozenset[int], limit: int) -> list[list[int]]:
    """Return the numbers of the gates in each layer. Cached, since every round has the same gates."""
    layers: list[list[int]] = []
    free_from: Counter[int] = Counter()
    first_with_room = 0
    for number in _ancilla_by_ancilla(pairs, data):
        a, b = pairs[number]
        at = max(first_with_room, free_from[a], free_from[b])
        while at < len(layers) and len(layers[at]) == limit:
            at += 1
        if at == len(layers):
            layers.append([])
        layers[at].append(number)
        free_from[a] = free_from[b] = at + 1
        while first_with_room < len(layers) and len(layers[first_with_room]) == limit:
            first_with_room += 1
    return layers


def _ancilla_by_ancilla(pairs: _Pairs, data: frozenset[int]) -> Iterator[int]:
    """Yield the gates' numbers, always working on the ancilla that needs the fewest gates to be finished."""
    # For each qubit, a bit for its last gate and for each gate that must come before that one.
    needs: dict[int, int] = defaultdict(int)
    for number, (a, b) in enumerate(pairs):
        needs[a] = needs[b] = needs[a] | needs[b] | 1 << number
    goals = [bits for qubit, bits in sorted(needs.items()) if qubit not in data]
    left = (1 << len(pairs)) - 1
    while left:
        goals = [bits & left for bits in goals if bits & left]
        chosen = min(goals, key=int.bit_count, default=left)
        left ^= chosen
        while chosen:
            lowest = chosen & -chosen
            yield lowest.bit_length() - 1
            chosen ^= lowest


def batched(steps: Iterable[Timed]) -> Iterator[Timed]:
    """Yield a timed program's steps with those of one kind joined, as far as each qubit's own order allows.

    The result has the same noise, but is no longer in time order. A program that plays one gate at a time
    shrinks tenfold or more, and so does the work of listing its faults.
    """
    levels: dict[int, dict[tuple[object, ...], list[Any]]] = defaultdict(lambda: defaultdict(list))
    next_level: Counter[int] = Counter()

    def flushed() -> Iterator[Timed]:
        for level in sorted(levels):
            for alike in levels[level].values():
                fields = zip(*alike, strict=True)
                yield alike[0]._make(
                    np.concatenate(own) if isinstance(own[0], np.ndarray) else own[0] for own in fields
                )
        levels.clear()
        next_level.clear()

    for step in steps:
        # Detectors count measurements backwards from where they stand, so nothing passes an operation.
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
