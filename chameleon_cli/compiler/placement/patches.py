"""Surface-code patches on a square lattice, where data qubits and ancillas alternate like a chessboard."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from chameleon_cli.calibration.device import Device
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.geometric import faces_of_checks
from chameleon_cli.frames.frame import Placement, Position
from chameleon_cli.support.qubits import natural_order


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


def inspect_placement(
    device: Device, code: CssCode, placement: Placement
) -> tuple[Placement, tuple[str, ...]]:
    """The placement with this device's positions and uncalibrated couplers, and whatever blocks it."""
    qubits = placement.data + placement.ancillas
    blockers = [
        f"qubit {qubit} ({device.excluded.get(qubit, 'not in the calibration')})"
        for qubit in qubits
        if qubit not in device.rates
        and (device.has_layout or qubit in device.excluded or qubit in placement.data)
    ]
    uncalibrated = []
    if device.couplers is not None:
        for ancilla, check in zip(placement.ancillas, code.checks, strict=False):
            for qubit in check:
                pair = frozenset((ancilla, placement.data[qubit]))
                if device.couplers.get(pair) is None:
                    a, b = sorted(pair, key=natural_order)
                    if pair in device.couplers:
                        uncalibrated.append((a, b))
                    else:
                        blockers.append(f"no coupler {a}-{b}")
    uncalibrated.sort(key=lambda pair: natural_order(" ".join(pair)))
    positions = device.positions or placement.positions
    return replace(placement, uncalibrated_couplers=tuple(uncalibrated), positions=positions), tuple(blockers)


def find_patches(device: Device, code: CssCode) -> list[Patch]:
    """Every patch whose sites all hold a qubit, usable or not, in the order of the lattice."""
    occupant = {position: qubit for qubit, position in device.positions.items()}
    patches = []
    for sites, turned in _shapes(code):
        for row, col in sorted(occupant):
            if all((row + down, col + right) in occupant for down, right in reversed(sites)):
                ids = tuple(occupant[row + down, col + right] for down, right in sites)
                first, blockers = inspect_placement(
                    device, code, Placement(data=ids[: code.n], ancillas=ids[code.n :])
                )
                ids = tuple(ids[site] for site in turned)
                second = replace(first, data=ids[: code.n], ancillas=ids[code.n :])
                patches.append(Patch(orientations=(first, second), blockers=blockers))
    return patches
