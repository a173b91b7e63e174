"""Listing placements by sliding a shape over a square lattice.

Here a *shape* is a (qubits, 2) array that holds the (row, col) of each of a circuit's qubits. A *shift* is a
shape that has been moved to one position on the lattice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.lattice import lattice_sites
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.geometric import faces_of_checks
from chameleon_cli.compiler.placement.patches import ChipMap, Patches
from chameleon_cli.support import limits

EMPTY = -1
"""Marks a lattice site with no qubit, or a link with no pair."""
_BATCH_INDICES = 50_000
"""Shifts are listed in batches of about this many indices, so that they fit in the processor's cache."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Lattice:
    """A chip's qubits on a square grid.

    Attributes:
        chip: The numbering of the qubits, and of the pairs of neighbours.
        sites: The number of the qubit at each (row, col), or EMPTY.
        links: With shape (2, rows, cols), the number of the pair from each site to the one below it (index 0)
            and to the one on its right (index 1), or EMPTY.
    """

    chip: ChipMap
    sites: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, device: Device) -> "Lattice":
        """Return the lattice of a chip whose qubits have positions, including its excluded qubits."""
        positions = lattice_sites(device)
        ids = list(positions)
        rows, cols = map(_compacted, np.array(list(positions.values())).T)
        shape = (rows.max() + 1, cols.max() + 1)
        limits.check_limit(
            "lattice sites", shape[0] * shape[1], limits.LATTICE_SITES, "check the rows and columns"
        )
        sites = np.full(shape, EMPTY, np.int32)
        sites[rows, cols] = range(len(ids))
        links = np.full((2, *shape), EMPTY, np.int32)
        pairs: list[tuple[str, str]] = []
        for direction, (here, there) in enumerate(((sites[:-1], sites[1:]), (sites[:, :-1], sites[:, 1:]))):
            at = np.nonzero((here != EMPTY) & (there != EMPTY))
            links[direction][at] = len(pairs) + np.arange(len(at[0]))
            pairs += [(ids[a], ids[b]) for a, b in zip(here[at].tolist(), there[at].tolist(), strict=True)]
        return cls(chip=ChipMap(device, ids, pairs), sites=sites, links=links)

    def shifts(
        self, circuits: MemoryCircuits, shapes: Sequence[np.ndarray], rotations: tuple[np.ndarray, ...] = ()
    ) -> Patches:
        """Return every shift of each shape that lies wholly on the chip's qubits, usable or not.

        `rotations` is passed on to `Patches`.
        """
        width = self.sites.shape[1]
        places = circuits.coupler_ends
        cornered = [shape - shape.min(axis=0) for shape in shapes]
        fitting = [np.nonzero(self._fits(sites)) for sites in cornered]
        count = sum(len(rows) for rows, _ in fitting)
        qubits = np.empty((count, len(circuits.qubits)), np.int32)
        couplers = np.empty((count, len(places)), np.int32)
        done = 0
        for sites, (rows, cols) in zip(cornered, fitting, strict=True):
            offsets = sites[:, 0] * width + sites[:, 1]
            is_across = sites[places[:, 0], 0] == sites[places[:, 1], 0]
            link_offsets = offsets[places].min(axis=1) + is_across * self.sites.size
            for corners in np.array_split(rows * width + cols, len(rows) * len(places) // _BATCH_INDICES + 1):
                batch = slice(done, done + len(corners))
                qubits[batch] = self.sites.take(corners[:, None] + offsets)
                couplers[batch] = self.links.take(corners[:, None] + link_offsets)
                done += len(corners)
        return Patches(
            circuits=circuits, chip=self.chip, qubits=qubits, couplers=couplers, rotations=rotations
        )

    def _fits(self, sites: np.ndarray) -> np.ndarray:
        """Return a grid that says, for each top-left corner, whether all a shape's sites hold a qubit."""
        height, width = np.maximum(np.array(self.sites.shape) - sites.max(axis=0), 0)
        fits = np.ones((height, width), bool)
        is_taken = self.sites != EMPTY
        for row, col in sites.tolist():
            fits &= is_taken[row : row + height, col : col + width]
        return fits


def _compacted(values: np.ndarray) -> np.ndarray:
    """Return row or column numbers that start from 0, with each run of empty ones cut to one."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.r_[0, np.minimum(np.diff(distinct), 2).cumsum()][places]


def _surface_points(code: CssCode) -> list[tuple[int, int]]:
    """Return the data qubits' and then the ancillas' points, in doubled coordinates about the centre."""
    side = round(code.n**0.5)
    points = [(2 * (qubit // side) - side + 1, 2 * (qubit % side) - side + 1) for qubit in range(code.n)]
    return points + [(2 * row - side + 2, 2 * col - side + 2) for row, col in faces_of_checks(code)]


def surface_shapes(code: CssCode) -> list[np.ndarray]:
    """Return the shapes of a surface-code patch and of its mirror image.

    On the lattice, data qubits and ancillas alternate like the squares of a chessboard.
    """
    rows, cols = np.array(_surface_points(code)).T
    return [np.stack([(rows + cols) // 2, mirror * (cols - rows) // 2], axis=1) for mirror in (1, -1)]


def surface_rotations(code: CssCode) -> tuple[np.ndarray, ...]:
    """Return the permutations of a patch's qubits that rotate it by 90°, 180° and 270°.

    Rotating by 90° exchanges the X and Z checks, and rotating by 180° reverses the order of the CZs.
    """
    points = _surface_points(code)
    number = {point: index for index, point in enumerate(points)}
    quarter = np.array([number[col, -row] for row, col in points])
    half = quarter[quarter]
    return quarter, half, quarter[half]


def with_loose_qubits(
    device: Device, circuits: MemoryCircuits, shapes: Sequence[np.ndarray]
) -> list[list[str]]:
    """Return, as rows of ids, the shifts that would fit if loose qubits filled their empty sites.

    A qubit is *loose* if so many of its couplers are absent that its position cannot be inferred. These
    placements let a refusal name the absent couplers.
    """
    occupant = {position: qubit for qubit, position in device.positions.items()}
    loose = [qubit for qubit in (*device.rates, *device.excluded) if qubit not in device.positions]
    if not loose:
        return []
    found = []
    for shape in shapes:
        sites = shape.tolist()
        anchors = (sites[0], sites[circuits.code.n // 2])
        corners = {(row - down, col - right) for row, col in occupant for down, right in anchors}
        for row, col in sorted(corners):
            ids = [occupant.get((row + down, col + right)) for down, right in sites]
            if 0 < ids.count(None) <= min(len(loose), len(ids) // 4):
                found.append(_fill_empty_sites(ids, loose, device, circuits))
    return found


def _fill_empty_sites(
    ids: list[str | None], loose: list[str], device: Device, circuits: MemoryCircuits
) -> list[str]:
    """Return `ids` with each None replaced by the loose qubit that has most of that site's couplers."""
    filled = {site: qubit for site, qubit in enumerate(ids) if qubit}
    free = list(loose)

    def couplers_met(site: int, qubit: str) -> int:
        others = (filled.get(a + b - site) for a, b in circuits.couplers if site in (a, b))
        return sum(frozenset((qubit, other)) in (device.couplers or ()) for other in others if other)

    while empty := [site for site in range(len(ids)) if site not in filled]:
        site, qubit = max(product(empty, free), key=lambda pair: couplers_met(*pair))
        filled[site] = qubit
        free.remove(qubit)
    return [filled[site] for site in range(len(ids))]
