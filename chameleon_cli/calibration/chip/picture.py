"""Coordinates at which to draw a chip's qubits. They are for pictures, and never affect a placement."""

import math
from collections import defaultdict

import numpy as np

from chameleon_cli.calibration.chip.device import Device, Position
from chameleon_cli.calibration.chip.lattice import is_heavy_hex

Point = tuple[float, float]
"""The (x, y) at which a qubit is drawn."""
_MAX_STRESS_LAYOUT_QUBITS = 1_500
"""Larger chips skip `_stress_layout`, whose memory grows with the square of the number of qubits."""


def grid_positions(device: Device) -> dict[str, Position]:
    """Return each qubit's (row, col) on a square lattice, or on a heavy-hex chip numbered as IBM's are.

    The result is empty for any other chip.
    """
    if device.positions or not is_heavy_hex(device.couplers or ()):
        return dict(device.positions)
    return _heavy_hex_rows(device)


def _heavy_hex_rows(device: Device) -> dict[str, Position]:
    """Return the positions on a heavy-hex chip, or an empty dict if its numbering is not IBM's.

    IBM numbers each row consecutively, and then the single qubits that bridge it to the next row.
    """
    couplers = device.couplers or {}
    ids = {*device.rates, *device.excluded}
    if ids != set(map(str, range(len(ids)))):
        return {}
    runs: list[list[str]] = []
    for number in range(len(ids)):
        if frozenset((str(number - 1), str(number))) not in couplers:
            runs.append([])
        runs[-1].append(str(number))
    partners = defaultdict(list)
    for a, b in couplers:
        partners[a].append(b)
        partners[b].append(a)
    placed: dict[str, Position] = {}
    for run in runs:
        # A run hangs below the first placed qubit that it is coupled to, or else starts a new row.
        anchors = [
            (index, placed[other])
            for index, qubit in enumerate(run)
            for other in partners[qubit]
            if other in placed
        ]
        if anchors:
            anchor_index, (row, col) = anchors[0]
        else:
            anchor_index, col = 0, 0
            row = max((r for r, _ in placed.values()), default=-1)
        placed |= {qubit: (row + 1, col + index - anchor_index) for index, qubit in enumerate(run)}
    couplers_join_neighbours = all(math.dist(placed[a], placed[b]) == 1 for a, b in couplers)
    return placed if couplers_join_neighbours and len(set(placed.values())) == len(placed) else {}


def drawing_points(device: Device) -> tuple[dict[str, Point], bool]:
    """Return an (x, y) for every qubit, about 1 apart, and whether those points show the chip's layout.

    The second value is False if no layout was found, so that the qubits are merely listed in rows.
    """
    ids = [*device.rates, *device.excluded]
    grid = grid_positions(device)
    is_sparse = 0 < len(device.couplers or ()) <= 3 * len(ids)
    if is_sparse and len(ids) <= _MAX_STRESS_LAYOUT_QUBITS and not is_mostly_lattice(device, grid):
        return _stress_layout(device, ids), True
    points = {qubit: (float(col), float(row)) for qubit, (row, col) in grid.items()}
    # A qubit with no position goes beside a qubit that it is coupled to.
    for pair in (device.couplers or ()) if grid else ():
        known, loose = sorted(sorted(pair), key=lambda qubit: qubit not in points)
        if known in points and loose not in points:
            x, y = points[known]
            taken = set(points.values())
            free = (site for site in ((x, y - 1), (x - 1, y), (x + 1, y), (x, y + 1)) if site not in taken)
            points[loose] = next(free, (x + 0.5, y + 0.5))
    # The remaining qubits go in rows below the others.
    left = min((x for x, _ in points.values()), default=0)
    top = max((y + 2 for _, y in points.values()), default=0)
    width = int(np.ceil(np.sqrt(len(ids))))
    rest = [qubit for qubit in ids if qubit not in points]
    points |= {qubit: (left + index % width, top + index // width) for index, qubit in enumerate(rest)}
    return points, bool(grid)


def is_mostly_lattice(device: Device, grid: dict[str, Position]) -> bool:
    """Return whether `grid` gives a position to at least 80% of the chip's qubits.

    A chip of octagons has a few squares, so it gets a few positions without being a lattice.
    """
    return len(grid) >= 0.8 * (len(device.rates) + len(device.excluded))


def _stress_layout(device: Device, ids: list[str]) -> dict[str, Point]:
    """Return points whose distances approximate the qubits' distances in the coupling graph.

    Classical multidimensional scaling gives the starting points, and stress majorization refines them.
    """
    from scipy.sparse.csgraph import shortest_path

    number = {qubit: index for index, qubit in enumerate(ids)}
    adjacency = np.zeros((len(ids), len(ids)))
    for a, b in device.couplers or ():
        adjacency[number[a], number[b]] = 1
    hops = shortest_path(adjacency, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 2 + 1
    centred = hops**2 - (hops**2).mean(axis=0) - (hops**2).mean(axis=1)[:, None] + (hops**2).mean()
    eigenvalues, axes = np.linalg.eigh(-centred / 2)
    jitter = np.random.default_rng(0).normal(0, 0.05, (len(ids), 2))
    # Start along the two eigenvectors with the largest eigenvalues.
    points = axes[:, :-3:-1] * np.sqrt(eigenvalues[:-3:-1].clip(0)) + jitter
    weights = (hops > 0) / np.maximum(hops, 1) ** 2
    for _ in range(300 if len(ids) < 300 else 30):
        apart = points[:, None] - points[None]
        distances = np.linalg.norm(apart, axis=2, keepdims=True) + 1e-9
        wanted = points[None] + hops[..., None] * apart / distances
        points = (points + (weights[..., None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]) / 2
    return {qubit: (x, y) for qubit, (x, y) in zip(ids, points.tolist(), strict=True)}
