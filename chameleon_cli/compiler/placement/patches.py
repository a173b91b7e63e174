"""Surface-code patches on a square lattice, where data qubits and ancillas alternate like a chessboard."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

from chameleon_cli.calibration.chip.device import Device, Position
from chameleon_cli.circuits.footprint import Footprint
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.geometric import faces_of_checks
from chameleon_cli.frames.placement import Placement
from chameleon_cli.support.progress import Progress, no_progress


@dataclass(frozen=True, kw_only=True)
class Patch:
    """One set of data qubits and ancillas, in its two orientations: a quarter turn exchanges X and Z checks.

    `blockers` names its excluded qubits and absent couplers.
    """

    orientations: tuple[Placement, ...]
    blockers: tuple[str, ...] = ()

    @property
    def uncalibrated(self) -> tuple[tuple[str, str], ...]:
        return self.orientations[0].uncalibrated_couplers


def _shapes(code: CssCode) -> Iterator[tuple[list[Position], list[int]]]:
    """For the patch and its mirror image: the sites of the data qubits and then of the ancillas, relative to
    qubit 0; and which of those sites each of them takes after a quarter turn."""
    side = round(code.n**0.5)
    # Doubled coordinates about the centre make the faces integers too.
    points = [(2 * (qubit // side) - side + 1, 2 * (qubit % side) - side + 1) for qubit in range(code.n)]
    points += [(2 * row - side + 2, 2 * col - side + 2) for row, col in faces_of_checks(code)]
    index = {point: number for number, point in enumerate(points)}
    turned = [index[col, -row] for row, col in points]
    for mirror in (1, -1):
        yield [((row + col) // 2 + side - 1, mirror * (col - row) // 2) for row, col in points], turned


def find_patches(device: Device, code: CssCode, progress: Progress = no_progress) -> list[Patch]:
    """Every patch whose sites all hold a qubit, usable or not, in the order of the lattice."""
    occupant = {position: qubit for qubit, position in device.positions.items()}
    footprint, corners, patches = Footprint.of_code(code), sorted(occupant), []
    for mirror, (sites, turned) in enumerate(_shapes(code)):
        for count, (row, col) in enumerate(corners):
            if count % 500 == 499:
                progress("finding patches", (mirror + count / len(corners)) / 2)
            if all((row + down, col + right) in occupant for down, right in reversed(sites)):
                ids = tuple(occupant[row + down, col + right] for down, right in sites)
                first, blockers = footprint.inspect(device, footprint.place(ids))
                ids = tuple(ids[site] for site in turned)
                second = replace(first, data=ids[: code.n], ancillas=ids[code.n :])
                patches.append(Patch(orientations=(first, second), blockers=blockers))
    return patches


def half_turned(placement: Placement, code: CssCode) -> Placement:
    """The same patch and the same checks, with every CZ order reversed."""
    quarter, ids = _quarter_turn(code), placement.qubit_ids
    ids = tuple(ids[quarter[site]] for site in quarter)
    return replace(placement, data=ids[: code.n], ancillas=ids[code.n :])


@lru_cache(maxsize=8)
def _quarter_turn(code: CssCode) -> list[int]:
    return next(_shapes(code))[1]


def patches_with_loose_qubits(device: Device, code: CssCode) -> list[Patch]:
    """Patches that would fit if qubits with no known place filled their empty sites.

    A qubit has no known place when too many of its couplers are absent, so these show which ones are.
    """
    occupant = {position: qubit for qubit, position in device.positions.items()}
    loose = [qubit for qubit in (*device.rates, *device.excluded) if qubit not in device.positions]
    footprint, patches = Footprint.of_code(code), []
    for sites, _ in _shapes(code) if loose else ():
        corners = {
            (row - down, col - right)
            for row, col in occupant
            for down, right in (sites[0], sites[code.n // 2])
        }
        for row, col in sorted(corners):
            ids = [occupant.get((row + down, col + right)) for down, right in sites]
            if 0 < ids.count(None) <= min(len(loose), len(ids) // 4):
                placement, blockers = footprint.inspect(
                    device, footprint.place(_filled(ids, loose, device, footprint))
                )
                patches.append(Patch(orientations=(placement,), blockers=blockers))
    return patches


def _filled(ids: list[str | None], loose: list[str], device: Device, footprint: Footprint) -> list[str]:
    """Each empty site takes the loose qubit that has the most of the couplers which that site needs."""
    filled, free = {site: qubit for site, qubit in enumerate(ids) if qubit}, list(loose)

    def couplers_met(site: int, qubit: str) -> int:
        others = (filled.get(a + b - site) for a, b in footprint.couplers if site in (a, b))
        return sum(frozenset((qubit, other)) in (device.couplers or ()) for other in others if other)

    while empty := [site for site in range(len(ids)) if site not in filled]:
        site, qubit = max(product(empty, free), key=lambda pair: couplers_met(*pair))
        filled[site] = qubit
        free.remove(qubit)
    return [filled[site] for site in range(len(ids))]
