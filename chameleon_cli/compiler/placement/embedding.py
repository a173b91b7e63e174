"""Laying a circuit's two-qubit gates on a chip's couplers, whatever the shape of either."""

import math
from collections.abc import Iterable, Sequence
from itertools import count, islice, product
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.support.errors import counted
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.qubits import natural_order

Pairs = Sequence[tuple[str, str]]

_MOST_EMBEDDINGS = 4_000
_SEARCH_STEPS = 1_500_000
_PROOF_STEPS = 300_000
_RESTARTS = 300
_RESTART_STEPS = 20_000
_SUCCESSES = 8
_LARGE_CHIP = 200
_SHAPE_SAMPLE = 400
_SHARES_KEPT = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
"""When there are too many embeddings to list, the search is repeated on these best shares of the couplers."""


def chip_couplers(device: Device) -> dict[tuple[str, str], bool]:
    """Every coupler, and whether it is calibrated. Where none are listed, lattice neighbours are coupled."""
    errors = device.couplers or {}
    ends = (sorted(pair, key=natural_order) if errors else pair for pair in device.coupled_pairs)
    pairs = {(a, b): errors.get(frozenset((a, b)), 0.0) is not None for a, b in ends}
    return dict(sorted(pairs.items(), key=lambda item: natural_order(" ".join(item[0]))))


def usable_couplers(device: Device, allow_uncalibrated: bool) -> Pairs:
    return [
        (a, b)
        for (a, b), is_calibrated in chip_couplers(device).items()
        if (is_calibrated or allow_uncalibrated)
        and frozenset((a, b)) not in device.excluded_couplers
        and a in device.rates
        and b in device.rates
    ]


def _graph(nodes: Sequence[Any], edges: Sequence[tuple[Any, Any]]) -> Any:
    import rustworkx

    graph = rustworkx.PyGraph()
    index = {node: place for place, node in enumerate(nodes)}
    graph.add_nodes_from(nodes)
    graph.add_edges_from_no_data([(index[a], index[b]) for a, b in edges])
    return graph


def _mappings(
    circuits: MemoryCircuits,
    qubits: Sequence[str],
    couplers: Pairs,
    most: int,
    steps: int = _SEARCH_STEPS,
    seed: int | None = None,
) -> list[tuple[str, ...]]:
    """The physical ids, in the order of the circuit's qubits. Work is counted in steps, so runs repeat.

    With a `seed`, the search meets the qubits in a random order.
    """
    import rustworkx

    order = np.arange(len(circuits.qubits))
    if seed is not None:
        generator = np.random.default_rng(seed)
        order = generator.permutation(order)
        qubits = [qubits[at] for at in generator.permutation(len(qubits))]
    chip = _graph(qubits, couplers)
    circuit = _graph([circuits.qubits[int(at)] for at in order], circuits.couplers)
    found = rustworkx.vf2_mapping(
        chip, circuit, subgraph=True, induced=False, id_order=False, call_limit=steps
    )
    places = order.tolist()
    rows = []
    for mapping in islice(found, most):
        row = [""] * len(places)
        for on_chip, in_circuit in mapping.items():
            row[places[in_circuit]] = qubits[on_chip]
        rows.append(tuple(row))
    return rows


def is_ruled_out(circuits: MemoryCircuits, qubits: Sequence[str], couplers: Pairs) -> bool:
    """Whether a short search tries every way and finds none.

    rustworkx stops in silence at its limit, so its steps are counted as it compares qubits.
    """
    import rustworkx

    steps = count()
    found = rustworkx.vf2_mapping(
        _graph(qubits, couplers),
        _graph(circuits.qubits, circuits.couplers),
        node_matcher=lambda *_: next(steps) >= 0,
        subgraph=True,
        induced=False,
        id_order=False,
        call_limit=_PROOF_STEPS,
    )
    return next(found, None) is None and next(steps) < _PROOF_STEPS


def _restarted(
    circuits: MemoryCircuits, qubits: Sequence[str], couplers: Pairs, progress: Progress
) -> list[tuple[str, ...]]:
    """One long search can be stuck under an early mistake, where many short ones in other orders are not."""
    found: list[tuple[str, ...]] = []
    successes = 0
    for seed in range(_RESTARTS):
        progress("embedding the circuit", seed / _RESTARTS)
        rows = _mappings(circuits, qubits, couplers, _MOST_EMBEDDINGS // _SUCCESSES, _RESTART_STEPS, seed)
        found += rows
        successes += bool(rows)
        if successes == _SUCCESSES:
            break
    return found


def embeddings(
    device: Device, circuits: MemoryCircuits, couplers: Pairs, progress: Progress
) -> list[tuple[str, ...]]:
    qubits = sorted(device.rates, key=natural_order)
    if plain_obstacle(circuits, qubits, couplers):
        return []
    found = _mappings(circuits, qubits, couplers, _MOST_EMBEDDINGS)
    if not found and not is_ruled_out(circuits, qubits, couplers):
        found = _restarted(circuits, qubits, couplers, progress)
    elif len(found) == _MOST_EMBEDDINGS or (found and len(qubits) > _LARGE_CHIP):
        hardware = Hardware(device)
        own = {q: hardware.qubit_error("readout", q) / 2 + sum(device.rates[q]) for q in qubits}
        order = np.argsort(
            [4 * hardware.coupler_error(a, b) + own[a] + own[b] for a, b in couplers], kind="stable"
        )
        for done, share in enumerate(_SHARES_KEPT):
            progress("embedding the circuit", done / len(_SHARES_KEPT))
            best = [couplers[index] for index in order[: round(share * len(order))]]
            found += _mappings(circuits, qubits, best, _MOST_EMBEDDINGS)
    return list(dict.fromkeys(found))


def rigid_shapes(device: Device, circuits: MemoryCircuits, couplers: Pairs) -> list[np.ndarray]:
    """The few shapes that a circuit can take on a large lattice, each as the (row, col) of its qubits.

    Sliding them covers the whole chip, where a search would stay near its start. There are none if the
    circuit bends in many ways, or if the chip is small or no lattice.
    """
    if len(device.rates) <= _LARGE_CHIP or not device.positions:
        return []
    placed = sorted(device.rates.keys() & device.positions.keys(), key=natural_order)
    on_lattice = [
        (a, b)
        for a, b in couplers
        if a in device.positions
        and b in device.positions
        and math.dist(device.positions[a], device.positions[b]) == 1
    ]
    if len(on_lattice) < len(couplers):
        return []
    rows = _mappings(circuits, placed, couplers, _SHAPE_SAMPLE)
    if len(rows) < _SHAPE_SAMPLE:
        return []
    found = _distinct(np.array([device.positions[qubit] for qubit in row]) for row in rows)
    if len(found) > _SHAPE_SAMPLE // 4:
        return []
    symmetries = list(product((1, -1), repeat=3))
    return _distinct(shape[:, ::swap] * (down, right) for shape in found for swap, down, right in symmetries)


def _distinct(shapes: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Without those that are only shifts of earlier ones."""
    cornered = (shape - shape.min(axis=0) for shape in shapes)
    return list({shape.tobytes(): shape for shape in cornered}.values())


def embeddings_around(device: Device, circuits: MemoryCircuits, data: Sequence[str]) -> list[tuple[str, ...]]:
    """Return some embeddings of a code's circuit that have its data qubits on these ids, in order."""
    import rustworkx

    qubits = sorted(device.rates, key=natural_order)
    index_of = {qubit: index for index, qubit in enumerate(data)}
    found = rustworkx.vf2_mapping(
        _graph(qubits, usable_couplers(device, True)),
        _graph(circuits.qubits, circuits.couplers),
        node_matcher=lambda qubit, index: index_of.get(qubit, len(data)) == min(index, len(data)),
        subgraph=True,
        induced=False,
        id_order=False,
        call_limit=_PROOF_STEPS,
    )
    by_index = (sorted(mapping.items(), key=lambda pair: pair[1]) for mapping in islice(found, _SHAPE_SAMPLE))
    return [tuple(qubits[on_chip] for on_chip, _ in pairs) for pairs in by_index]


def too_few_qubits(circuits: MemoryCircuits, usable: int) -> str | None:
    """Return in words that a chip has too few usable qubits for a circuit, or None if it has enough."""
    if len(circuits.qubits) <= usable:
        return None
    return f"it needs {len(circuits.qubits)} qubits, and the chip has {counted(usable, 'usable qubit')}"


def plain_obstacle(circuits: MemoryCircuits, qubits: Sequence[str], couplers: Pairs) -> str | None:
    """A reason, found without any search, why the circuit cannot lie on these qubits."""
    import rustworkx

    if cause := too_few_qubits(circuits, len(qubits)):
        return cause
    chip = _graph(qubits, couplers)
    circuit = _graph(circuits.qubits, circuits.couplers)
    most = max(map(chip.degree, chip.node_indices()))
    busiest = max(circuit.node_indices(), key=circuit.degree)
    if circuit.degree(busiest) > most:
        return (
            f"its qubit {circuit[busiest]} shares gates with {circuit.degree(busiest)} others, "
            f"and no qubit of the chip has more than {counted(most, 'usable coupler')}"
        )
    if rustworkx.is_bipartite(chip) and not rustworkx.is_bipartite(circuit):
        return "its two-qubit gates form a loop of odd length, and the chip's couplers form none"
    return None


def blocked_embeddings(device: Device, circuits: MemoryCircuits) -> list[tuple[str, ...]]:
    """Those that there would be if every qubit and coupler worked."""
    everyone = sorted([*device.rates, *device.excluded], key=natural_order)
    return _mappings(circuits, everyone, list(chip_couplers(device)), _MOST_EMBEDDINGS)
