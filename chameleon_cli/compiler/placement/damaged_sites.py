"""Where a patch could lie on a damaged chip, and what works there."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from chameleon_cli.circuits.generators.gauges import kind_of_face
from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS
from chameleon_cli.compiler.placement.patches import CALIBRATED
from chameleon_cli.compiler.placement.shifts import EMPTY, Lattice
from chameleon_cli.frames.adaptation import Point
from chameleon_cli.support.qubits import coupler_name, natural_order

_MARGIN = 2
"""Empty sites round the chip, so that a patch's rim may hang over its edge."""
_MOST_EMPTY = 0.04
"""A patch with a larger share of its sites off the chip is too large for it, and not damaged."""
_WORSE_THAN_BEST = 3


def _grid(numbers: range) -> list[Point]:
    return [(row, col) for row in numbers for col in numbers]


def corners(point: Point) -> list[Point]:
    return [(point[0] + down, point[1] + right) for down, right in product((-1, 1), repeat=2)]


@lru_cache(maxsize=16)
def checks_of(side: int) -> dict[Point, tuple[Point, ...]]:
    """The intact patch. X checks stand out at its top and bottom, and Z checks at its sides."""
    inside = range(2 * side - 1)
    checks: dict[Point, tuple[Point, ...]] = {}
    for face in _grid(range(-1, 2 * side, 2)):
        data = tuple(point for point in corners(face) if point[0] in inside and point[1] in inside)
        if len(data) == 4 or (len(data) == 2 and (face[0] in inside) == (kind_of_face(face) == "z")):
            checks[face] = data
    return checks


@dataclass(frozen=True, eq=False)
class Ground:
    """A chip's lattice, with the parts that are not to be used.

    Attributes:
        shunned: Working qubits and couplers, by their numbers, that are taken as dead.
    """

    lattice: Lattice
    shunned: tuple[Collection[int], Collection[int]] = ((), ())

    @cached_property
    def sites(self) -> np.ndarray:
        return np.pad(self.lattice.sites, _MARGIN, constant_values=EMPTY)

    @cached_property
    def links(self) -> np.ndarray:
        return np.pad(self.lattice.links, ((0, 0), (_MARGIN,) * 2, (_MARGIN,) * 2), constant_values=EMPTY)

    @cached_property
    def works(self) -> tuple[np.ndarray, np.ndarray]:
        """For each qubit, and for each coupler; with a last entry for EMPTY."""
        chip = self.lattice.chip
        qubits = np.append(chip.is_usable, False)
        couplers = np.append(chip.states == CALIBRATED, False)
        qubits[list(self.shunned[0])] = False
        couplers[list(self.shunned[1])] = False
        return qubits, couplers

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each qubit's waiting error and readout error, and each coupler's error."""
        noise = self.lattice.chip.parameters
        of_qubits = noise.of_qubits
        return of_qubits[IDLE].sum(axis=0), of_qubits[QUBIT_KINDS.index("readout")], noise.of_couplers


@dataclass(frozen=True, kw_only=True, eq=False)
class Site:
    """One place and orientation of a patch.

    `centre` is on the padded lattice, and `turns` counts quarter turns.
    """

    ground: Ground
    side: int
    centre: tuple[int, int] = (0, 0)
    mirror: int = 1
    turns: int = 0

    def cell(self, point: Point) -> tuple[int, int]:
        row = point[0] - self.side + 1
        col = point[1] - self.side + 1
        for _ in range(self.turns):
            row, col = col, -row
        return self.centre[0] + (row + col) // 2, self.centre[1] + self.mirror * (col - row) // 2

    def link(self, a: Point, b: Point) -> tuple[int, int, int]:
        first, second = sorted((self.cell(a), self.cell(b)))
        return (int(first[0] == second[0]), *first)

    @cached_property
    def qubits(self) -> dict[Point, int]:
        """The chip's number for each working qubit of the patch, and of the ring of faces round it."""
        faces = _grid(range(-1, 2 * self.side, 2))
        data = _grid(range(0, 2 * self.side, 2))
        numbers = {point: int(self.ground.sites[self.cell(point)]) for point in (*faces, *data)}
        return {point: number for point, number in numbers.items() if self.ground.works[0][number]}

    @cached_property
    def couplers(self) -> dict[tuple[Point, Point], int]:
        """The same for each working (face, data qubit) pair."""
        faces = (point for point in self.qubits if point[0] % 2)
        pairs = ((face, point) for face in faces for point in corners(face) if point in self.qubits)
        numbers = {pair: int(self.ground.links[self.link(*pair)]) for pair in pairs}
        return {pair: number for pair, number in numbers.items() if self.ground.works[1][number]}

    def id_of(self, point: Point) -> str:
        number = self.ground.sites[self.cell(point)]
        return "(none)" if number == EMPTY else self.ground.lattice.chip.ids[number]

    def dead_parts(self) -> tuple[str, ...]:
        """Those that the intact patch would need."""
        checks = checks_of(self.side)
        lost = {point for face, data in checks.items() for point in (face, *data)} - self.qubits.keys()
        ids = [self.id_of(point) for point in lost]
        parts = ["an empty site" if qubit == "(none)" else f"qubit {qubit}" for qubit in ids]
        for face, data in checks.items():
            cut = (point for point in data if not {face, point} & lost and (face, point) not in self.couplers)
            parts += [f"coupler {coupler_name(self.id_of(face), self.id_of(point))}" for point in cut]
        return tuple(sorted(parts, key=natural_order))


def damaged_sites(ground: Ground, side: int, most: int) -> list[Site]:
    """The places with the fewest dead parts, but at least one; among equals, those with the lowest errors."""
    ranked = [
        each for mirror in (1, -1) for each in _ranked(Site(ground=ground, side=side, mirror=mirror), most)
    ]
    ranked.sort(key=lambda each: each[0])
    return [site for damage, site in ranked[:most] if damage <= ranked[0][0] + _WORSE_THAN_BEST]


def _ranked(shape: Site, most: int) -> Iterator[tuple[float, Site]]:
    ground = shape.ground
    checks = checks_of(shape.side)
    reach = shape.side
    height, width = np.array(ground.sites.shape) - 2 * reach
    if min(height, width) < 1:
        return

    def at(grid: np.ndarray, cell: tuple[int, ...]) -> np.ndarray:
        """What lies under one cell of the patch, for every centre."""
        return grid[reach + cell[0] :, reach + cell[1] :][:height, :width]

    is_alive = ground.works[0][ground.sites]
    is_cut = ~ground.works[1][ground.links]
    waiting, readout, _ = ground.errors
    noise = np.append(waiting + readout, 0)[ground.sites]
    cells = [
        shape.cell(point) for point in {point for face, data in checks.items() for point in (face, *data)}
    ]
    damage, empty, total = np.zeros((3, height, width))
    for cell in sorted(cells):
        damage += ~at(is_alive, cell)
        empty += at(ground.sites, cell) == EMPTY
        total += at(noise, cell)
    for face, data in checks.items():
        for point in data:
            way, *corner = shape.link(face, point)
            damage += (
                at(is_cut[way], tuple(corner))
                & at(is_alive, shape.cell(face))
                & at(is_alive, shape.cell(point))
            )
    costs = np.where(
        (damage > 0) & (empty <= max(1, _MOST_EMPTY * len(cells))), damage + total / (1 + total), np.inf
    )
    for place in np.argsort(costs, axis=None, kind="stable")[:most].tolist():
        row, col = divmod(place, width)
        if np.isfinite(costs[row, col]):
            yield float(costs[row, col]), replace(shape, centre=(int(row) + reach, int(col) + reach))
