"""Embedding a circuit in a chip of any layout, so that every two-qubit gate lies on a coupler.

This is a subgraph search, done by rustworkx's VF2. An *embedding* is a tuple of physical ids, in the order of
the circuit's qubits. Searches are limited in steps and not in time, so their results are reproducible.
"""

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

_MAX_EMBEDDINGS = 4_000
_SEARCH_STEPS = 1_500_000
"""One search stops at this many embeddings or steps. Higher limits see more of a chip, and take longer."""
_PROOF_STEPS = 300_000
"""The maximum steps of a search that is slowed by calling back into Python at each step."""
_MAX_RESTARTS = 300
_RESTART_STEPS = 20_000
_ENOUGH_SUCCESSES = 8
"""If the first search gives up, up to _MAX_RESTARTS short ones run in random orders, until _ENOUGH_SUCCESSES
of them have found an embedding."""
_MAX_SMALL_CHIP_QUBITS = 200
"""On a chip with more qubits than this, one search is taken to stay near its start and miss the rest."""
_SAMPLE_SIZE = 400
"""The number of embeddings that are listed where a sample is enough."""
_BEST_COUPLER_FRACTIONS = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
"""If there are too many embeddings to list, the search is repeated on each of these fractions of the
couplers, keeping those with the lowest errors."""


def chip_couplers(device: Device) -> dict[tuple[str, str], bool]:
    """Return whether each coupler is calibrated. If none are listed, lattice neighbours are coupled."""
    errors = device.couplers or {}
    ends = (sorted(pair, key=natural_order) if errors else pair for pair in device.coupled_pairs)
    pairs = {(a, b): errors.get(frozenset((a, b)), 0.0) is not None for a, b in ends}
    return dict(sorted(pairs.items(), key=lambda item: natural_order(" ".join(item[0]))))


def usable_couplers(device: Device, allow_uncalibrated: bool) -> Pairs:
    """Return the couplers that are not excluded and that join two usable qubits, in natural order."""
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


def _search(
    circuits: MemoryCircuits,
    qubits: Sequence[str],
    couplers: Pairs,
    max_embeddings: int,
    steps: int = _SEARCH_STEPS,
    seed: int | None = None,
) -> list[tuple[str, ...]]:
    """Return the embeddings that one search finds. With a `seed`, it visits the qubits in a random order."""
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
    for mapping in islice(found, max_embeddings):
        row = [""] * len(places)
        for on_chip, in_circuit in mapping.items():
            row[places[in_circuit]] = qubits[on_chip]
        rows.append(tuple(row))
    return rows


def is_ruled_out(circuits: MemoryCircuits, qubits: Sequence[str], couplers: Pairs) -> bool:
    """Return whether a short search proves that no embedding exists, by trying every possibility.

    rustworkx does not say whether it stopped at its limit, so a callback counts its steps.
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


def _search_with_restarts(
    circuits: MemoryCircuits, qubits: Sequence[str], couplers: Pairs, progress: Progress
) -> list[tuple[str, ...]]:
    """Return the embeddings that many short searches find, each in another random order.

    One long search can be stuck under an early mistake, which short ones in other orders avoid.
    """
    found: list[tuple[str, ...]] = []
    successes = 0
    for seed in range(_MAX_RESTARTS):
        progress("embedding the circuit", seed / _MAX_RESTARTS)
        rows = _search(circuits, qubits, couplers, _MAX_EMBEDDINGS // _ENOUGH_SUCCESSES, _RESTART_STEPS, seed)
        found += rows
        successes += bool(rows)
        if successes == _ENOUGH_SUCCESSES:
            break
    return found


def embeddings(
    device: Device, circuits: MemoryCircuits, couplers: Pairs, progress: Progress
) -> list[tuple[str, ...]]:
    """Return embeddings on the given couplers: all of them if they are few, and otherwise a sample.

    The sample favours the couplers and qubits with the lowest errors. The list is empty if none was found.
    """
    qubits = sorted(device.rates, key=natural_order)
    if obvious_obstacle(circuits, qubits, couplers):
        return []
    found = _search(circuits, qubits, couplers, _MAX_EMBEDDINGS)
    if not found and not is_ruled_out(circuits, qubits, couplers):
        found = _search_with_restarts(circuits, qubits, couplers, progress)
    elif len(found) == _MAX_EMBEDDINGS or (found and len(qubits) > _MAX_SMALL_CHIP_QUBITS):
        hardware = Hardware(device)
        qubit_costs = {q: hardware.qubit_error("readout", q) / 2 + sum(device.rates[q]) for q in qubits}
        order = np.argsort(
            [4 * hardware.coupler_error(a, b) + qubit_costs[a] + qubit_costs[b] for a, b in couplers],
            kind="stable",
        )
        for done, fraction in enumerate(_BEST_COUPLER_FRACTIONS):
            progress("embedding the circuit", done / len(_BEST_COUPLER_FRACTIONS))
            best = [couplers[index] for index in order[: round(fraction * len(order))]]
            found += _search(circuits, qubits, best, _MAX_EMBEDDINGS)
    return list(dict.fromkeys(found))


def rigid_shapes(device: Device, circuits: MemoryCircuits, couplers: Pairs) -> list[np.ndarray]:
    """Return the few shapes that a circuit can take on a large lattice, as the (row, col) of its qubits.

    Sliding these shapes covers the whole chip, whereas a search would stay near its start. The list is empty
    if the circuit can bend in many ways, or if the chip is small or is not a lattice.
    """
    if len(device.rates) <= _MAX_SMALL_CHIP_QUBITS or not device.positions:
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
    rows = _search(circuits, placed, couplers, _SAMPLE_SIZE)
    if len(rows) < _SAMPLE_SIZE:
        return []
    found = _distinct_shapes(np.array([device.positions[qubit] for qubit in row]) for row in rows)
    if len(found) > _SAMPLE_SIZE // 4:
        return []
    symmetries = list(product((1, -1), repeat=3))
    return _distinct_shapes(
        shape[:, ::swap] * (down, right) for shape in found for swap, down, right in symmetries
    )


def _distinct_shapes(shapes: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Return the shapes moved to the origin, without any that is only a shift of an earlier one."""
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
    by_index = (sorted(mapping.items(), key=lambda pair: pair[1]) for mapping in islice(found, _SAMPLE_SIZE))
    return [tuple(qubits[on_chip] for on_chip, _ in pairs) for pairs in by_index]


def too_few_qubits(circuits: MemoryCircuits, usable: int) -> str | None:
    """Return in words that a chip has too few usable qubits for a circuit, or None if it has enough."""
    if len(circuits.qubits) <= usable:
        return None
    return f"it needs {len(circuits.qubits)} qubits, and the chip has {counted(usable, 'usable qubit')}"


def obvious_obstacle(circuits: MemoryCircuits, qubits: Sequence[str], couplers: Pairs) -> str | None:
    """Return a reason, found with no search, why the circuit cannot lie on these qubits; or None."""
    import rustworkx

    if cause := too_few_qubits(circuits, len(qubits)):
        return cause
    chip = _graph(qubits, couplers)
    circuit = _graph(circuits.qubits, circuits.couplers)
    max_degree = max(map(chip.degree, chip.node_indices()))
    busiest = max(circuit.node_indices(), key=circuit.degree)
    if circuit.degree(busiest) > max_degree:
        return (
            f"its qubit {circuit[busiest]} shares gates with {circuit.degree(busiest)} others, "
            f"and no qubit of the chip has more than {counted(max_degree, 'usable coupler')}"
        )
    if rustworkx.is_bipartite(chip) and not rustworkx.is_bipartite(circuit):
        return "its two-qubit gates form a loop of odd length, and the chip's couplers form none"
    return None


def blocked_embeddings(device: Device, circuits: MemoryCircuits) -> list[tuple[str, ...]]:
    """Return embeddings that would exist if every qubit and coupler worked, to show what blocks them."""
    everyone = sorted([*device.rates, *device.excluded], key=natural_order)
    return _search(circuits, everyone, list(chip_couplers(device)), _MAX_EMBEDDINGS)
