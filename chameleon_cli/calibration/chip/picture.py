"""Where to draw each qubit of a chip. Only `Device.positions` is relied on for anything else."""

import math
from collections import defaultdict

import numpy as np

from chameleon_cli.calibration.chip.device import Device, Position
from chameleon_cli.calibration.chip.lattice import is_heavy_hex

Point = tuple[float, float]
_MOST_RELAXED = 1_500


def grid_positions(device: Device) -> dict[str, Position]:
    """(row, col) on a square lattice, or in the rows of a heavy-hex chip that is numbered as IBM's are."""
    if device.positions or not is_heavy_hex(device.couplers or ()):
        return dict(device.positions)
    return _heavy_hex_rows(device)


def _heavy_hex_rows(device: Device) -> dict[str, Position]:
    """Rows are runs of consecutive numbers, and each other qubit bridges two rows."""
    couplers = device.couplers or {}
    ids = {*device.rates, *device.excluded}
    if ids != set(map(str, range(len(ids)))):
        return {}
    runs: list[list[str]] = []
    for number in range(len(ids)):
        runs += [] if frozenset((str(number - 1), str(number))) in couplers else [[]]
        runs[-1].append(str(number))
    partners = defaultdict(list)
    for a, b in couplers:
        partners[a].append(b)
        partners[b].append(a)
    placed: dict[str, Position] = {}
    for run in runs:
        anchors = [
            (place, placed[other])
            for place, qubit in enumerate(run)
            for other in partners[qubit]
            if other in placed
        ]
        place, (row, col) = (
            anchors[0] if anchors else (0, (max((r for r, _ in placed.values()), default=-1), 0))
        )
        placed |= {qubit: (row + 1, col + index - place) for index, qubit in enumerate(run)}
    is_tidy = all(math.dist(placed[a], placed[b]) == 1 for a, b in couplers)
    return placed if is_tidy and len(set(placed.values())) == len(placed) else {}


def drawing_points(device: Device) -> tuple[dict[str, Point], bool]:
    """(x, y) for every qubit, about 1 apart; and whether they show the couplers, or are merely in rows."""
    ids = [*device.rates, *device.excluded]
    grid = grid_positions(device)
    is_sparse = 0 < len(device.couplers or ()) <= 3 * len(ids)
    if is_sparse and len(ids) <= _MOST_RELAXED and not is_one_lattice(device, grid):
        return _relaxed(device, ids), True
    points = {qubit: (float(col), float(row)) for qubit, (row, col) in grid.items()}
    for pair in device.couplers or () if grid else ():
        known, loose = sorted(sorted(pair), key=lambda qubit: qubit not in points)
        if known in points and loose not in points:
            x, y = points[known]
            taken = set(points.values())
            free = (site for site in ((x, y - 1), (x - 1, y), (x + 1, y), (x, y + 1)) if site not in taken)
            points[loose] = next(free, (x + 0.5, y + 0.5))
    left = min((x for x, _ in points.values()), default=0)
    top = max((y + 2 for _, y in points.values()), default=0)
    width = int(np.ceil(np.sqrt(len(ids))))
    rest = [qubit for qubit in ids if qubit not in points]
    return points | {qubit: (left + i % width, top + i // width) for i, qubit in enumerate(rest)}, bool(grid)


def is_one_lattice(device: Device, grid: dict[str, Position]) -> bool:
    """A chip of octagons has a few squares, but is no lattice."""
    return len(grid) >= 0.8 * (len(device.rates) + len(device.excluded))


def _relaxed(device: Device, ids: list[str]) -> dict[str, Point]:
    """Points whose distances follow the numbers of couplers between qubits, by stress majorization."""
    from scipy.sparse.csgraph import shortest_path

    number = {qubit: index for index, qubit in enumerate(ids)}
    joined = np.zeros((len(ids), len(ids)))
    for a, b in device.couplers or ():
        joined[number[a], number[b]] = 1
    steps = shortest_path(joined, directed=False, unweighted=True)
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() / 2 + 1
    centred = steps**2 - (steps**2).mean(axis=0) - (steps**2).mean(axis=1)[:, None] + (steps**2).mean()
    sizes, axes = np.linalg.eigh(-centred / 2)
    points = axes[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(0)) + np.random.default_rng(0).normal(
        0, 0.05, (len(ids), 2)
    )
    weights = (steps > 0) / np.maximum(steps, 1) ** 2
    for _ in range(300 if len(ids) < 300 else 30):
        apart = points[:, None] - points[None]
        wanted = points[None] + steps[..., None] * apart / (
            np.linalg.norm(apart, axis=2, keepdims=True) + 1e-9
        )
        points = (points + (weights[..., None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]) / 2
    return {qubit: (x, y) for qubit, (x, y) in zip(ids, points.tolist(), strict=True)}
