"""Finding the least damaged locations for a surface-code patch on a chip with dead parts.

A `Point` is in the code's own coordinates (see `frames.adaptation`): data qubits are at even points, and
ancillas at the odd points in the middle of the *faces*. A *cell* is a (row, col) of the chip's padded
lattice.
"""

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

_PADDING = 2
"""The rows and columns of empty sites that are added round the chip, so that a patch may overhang it."""
_MAX_EMPTY_FRACTION = 0.04
"""If more than this fraction of a patch's sites is off the chip, it counts as too large, not as damaged."""
_EMPTY_SITES_ALWAYS_ALLOWED = 1
"""A patch may overhang by this many sites however small it is."""
_MAX_EXTRA_DEAD_PARTS = 3
"""A location is considered only if it has at most this many more dead parts than the least damaged one. A
higher limit spreads the same search budget over more locations. In the `constants` study, halving or doubling
it made no difference (3 cases)."""


def _grid(numbers: range) -> list[Point]:
    return [(row, col) for row in numbers for col in numbers]


def corners(point: Point) -> list[Point]:
    """Return the four diagonal neighbours of a point. Those of a face are its data qubits."""
    return [(point[0] + down, point[1] + right) for down, right in product((-1, 1), repeat=2)]


@lru_cache(maxsize=16)
def checks_of(side: int) -> dict[Point, tuple[Point, ...]]:
    """Return each check's face and data qubits, for an intact patch of `side` × `side` data qubits.

    The weight-2 checks are of type X at the top and the bottom, and of type Z at the sides.
    """
    inside = range(2 * side - 1)
    checks: dict[Point, tuple[Point, ...]] = {}
    for face in _grid(range(-1, 2 * side, 2)):
        data = tuple(point for point in corners(face) if point[0] in inside and point[1] in inside)
        if len(data) == 4 or (len(data) == 2 and (face[0] in inside) == (kind_of_face(face) == "z")):
            checks[face] = data
    return checks


@dataclass(frozen=True, eq=False)
class DamagedLattice:
    """A chip's lattice, padded with empty sites, and which of its qubits and couplers work.

    Attributes:
        avoided: The numbers of the working qubits, and of the working couplers, that are treated as dead.
    """

    lattice: Lattice
    avoided: tuple[Collection[int], Collection[int]] = ((), ())

    @cached_property
    def sites(self) -> np.ndarray:
        """`lattice.sites`, padded."""
        return np.pad(self.lattice.sites, _PADDING, constant_values=EMPTY)

    @cached_property
    def links(self) -> np.ndarray:
        """`lattice.links`, padded."""
        return np.pad(self.lattice.links, ((0, 0), (_PADDING,) * 2, (_PADDING,) * 2), constant_values=EMPTY)

    @cached_property
    def works(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each qubit works, and whether each coupler does. Each array has an extra last False, which
        the index EMPTY (-1) selects.
        """
        chip = self.lattice.chip
        qubits = np.append(chip.is_usable, False)
        couplers = np.append(chip.states == CALIBRATED, False)
        avoided_qubits, avoided_couplers = self.avoided
        qubits[list(avoided_qubits)] = False
        couplers[list(avoided_couplers)] = False
        return qubits, couplers

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each qubit's total idle error, each qubit's readout error, and each coupler's error."""
        noise = self.lattice.chip.parameters
        of_qubits = noise.of_qubits
        return of_qubits[IDLE].sum(axis=0), of_qubits[QUBIT_KINDS.index("readout")], noise.of_couplers


@dataclass(frozen=True, kw_only=True, eq=False)
class PatchLocation:
    """One position and orientation of a patch on the chip.

    Attributes:
        side: The patch's width in data qubits, which is its distance when intact.
        centre: The cell of its central data qubit.
        mirror: 1, or -1 for the mirror image.
        rotations: The number of 90° rotations.
    """

    damaged: DamagedLattice
    side: int
    centre: tuple[int, int] = (0, 0)
    mirror: int = 1
    rotations: int = 0

    def cell(self, point: Point) -> tuple[int, int]:
        """Return the cell that a point of the patch lies on."""
        row = point[0] - self.side + 1
        col = point[1] - self.side + 1
        for _ in range(self.rotations):
            row, col = col, -row
        return self.centre[0] + (row + col) // 2, self.centre[1] + self.mirror * (col - row) // 2

    def link(self, a: Point, b: Point) -> tuple[int, int, int]:
        """Return the index into `damaged.links` of the coupler between two neighbouring points."""
        first, second = sorted((self.cell(a), self.cell(b)))
        return (int(first[0] == second[0]), *first)

    @cached_property
    def qubits(self) -> dict[Point, int]:
        """The chip's number for each working qubit of the patch, including the spare faces round it."""
        faces = _grid(range(-1, 2 * self.side, 2))
        data = _grid(range(0, 2 * self.side, 2))
        qubit_works, _ = self.damaged.works
        numbers = {point: int(self.damaged.sites[self.cell(point)]) for point in (*faces, *data)}
        return {point: number for point, number in numbers.items() if qubit_works[number]}

    @cached_property
    def couplers(self) -> dict[tuple[Point, Point], int]:
        """The chip's number for each working coupler, by its (face, data qubit)."""
        faces = (point for point in self.qubits if point[0] % 2)
        pairs = ((face, point) for face in faces for point in corners(face) if point in self.qubits)
        _, coupler_works = self.damaged.works
        numbers = {pair: int(self.damaged.links[self.link(*pair)]) for pair in pairs}
        return {pair: number for pair, number in numbers.items() if coupler_works[number]}

    def id_of(self, point: Point) -> str:
        """Return the id of the qubit under a point, or "(none)" if that site is empty."""
        number = self.damaged.sites[self.cell(point)]
        return "(none)" if number == EMPTY else self.damaged.lattice.chip.ids[number]

    def dead_parts(self) -> tuple[str, ...]:
        """Return the names of the dead parts that an intact patch would need here."""
        checks = checks_of(self.side)
        lost = {point for face, data in checks.items() for point in (face, *data)} - self.qubits.keys()
        ids = [self.id_of(point) for point in lost]
        parts = ["an empty site" if qubit == "(none)" else f"qubit {qubit}" for qubit in ids]
        for face, data in checks.items():
            cut = (point for point in data if not {face, point} & lost and (face, point) not in self.couplers)
            parts += [f"coupler {coupler_name(self.id_of(face), self.id_of(point))}" for point in cut]
        return tuple(sorted(parts, key=natural_order))


def least_damaged_locations(damaged: DamagedLattice, side: int, max_count: int) -> list[PatchLocation]:
    """Return up to `max_count` locations with the fewest dead parts, best first. Intact ones are left out.

    Among locations with equally many dead parts, those with the lowest errors come first.
    """
    ranked = [
        each
        for mirror in (1, -1)
        for each in _least_damaged(PatchLocation(damaged=damaged, side=side, mirror=mirror), max_count)
    ]
    ranked.sort(key=lambda each: each[0])
    return [location for cost, location in ranked[:max_count] if cost <= ranked[0][0] + _MAX_EXTRA_DEAD_PARTS]


def _least_damaged(origin: PatchLocation, max_count: int) -> Iterator[tuple[float, PatchLocation]]:
    """Yield (cost, location) for the best shifts of `origin`, which is a patch centred on cell (0, 0).

    The cost's whole part counts the dead parts. Its fractional part grows with the idle and readout errors.
    """
    damaged = origin.damaged
    checks = checks_of(origin.side)
    reach = origin.side
    height, width = np.array(damaged.sites.shape) - 2 * reach
    if min(height, width) < 1:
        return

    def at(grid: np.ndarray, cell: tuple[int, ...]) -> np.ndarray:
        """Return the value of `grid` under one cell of the patch, for every position of its centre."""
        return grid[reach + cell[0] :, reach + cell[1] :][:height, :width]

    qubit_works, coupler_works = damaged.works
    is_alive = qubit_works[damaged.sites]
    is_cut = ~coupler_works[damaged.links]
    idle, readout, _ = damaged.errors
    noise = np.append(idle + readout, 0)[damaged.sites]
    cells = [
        origin.cell(point) for point in {point for face, data in checks.items() for point in (face, *data)}
    ]
    dead_count, empty_count, total_noise = np.zeros((3, height, width))
    for cell in sorted(cells):
        dead_count += ~at(is_alive, cell)
        empty_count += at(damaged.sites, cell) == EMPTY
        total_noise += at(noise, cell)
    for face, data in checks.items():
        for point in data:
            direction, *corner = origin.link(face, point)
            dead_count += (
                at(is_cut[direction], tuple(corner))
                & at(is_alive, origin.cell(face))
                & at(is_alive, origin.cell(point))
            )
    max_empty = max(_EMPTY_SITES_ALWAYS_ALLOWED, _MAX_EMPTY_FRACTION * len(cells))
    costs = np.where(
        (dead_count > 0) & (empty_count <= max_empty), dead_count + total_noise / (1 + total_noise), np.inf
    )
    for place in np.argsort(costs, axis=None, kind="stable")[:max_count].tolist():
        row, col = divmod(place, width)
        if np.isfinite(costs[row, col]):
            yield float(costs[row, col]), replace(origin, centre=(int(row) + reach, int(col) + reach))
