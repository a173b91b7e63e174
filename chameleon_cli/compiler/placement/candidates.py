"""Where a code may go on a device, or what blocks it."""

from collections.abc import Sequence
from dataclasses import replace

from chameleon_cli.calibration.device import BY_HAND, Device, match_ids
from chameleon_cli.calibration.lattice import is_heavy_hex
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.placement.patches import Patch, find_patches
from chameleon_cli.frames.frame import Placement
from chameleon_cli.support.errors import ChameleonError, listing, located
from chameleon_cli.support.qubits import check_unique


def coupler_names(pairs: Sequence[tuple[str, str]]) -> list[str]:
    return [f"{a}-{b}" for a, b in pairs]


def candidate_patches(
    device: Device, code: CssCode, *, qubits: Sequence[str] | None = None, allow_uncalibrated: bool = False
) -> list[Patch]:
    """The places to choose among; never empty."""
    if qubits is not None:
        return [
            Patch(orientations=(_fixed(device, code, match_ids(qubits, {*device.rates, *device.excluded})),))
        ]
    if not device.has_layout:
        return [Patch(orientations=(Placement(data=in_table_order(device, code)),))]
    if code.family != "surface":
        raise _unplaceable(device, code, "only surface codes are placed automatically")
    if not device.positions:
        shape = "heavy-hex" if is_heavy_hex(device.couplers or ()) else "not a square lattice"
        raise _unplaceable(
            device,
            code,
            f"the coupling graph is {shape}, so the patch, whose qubits need four neighbours, does not embed",
        )
    patches = find_patches(device, code)
    usable = [patch for patch in patches if not patch.blockers]
    if not patches:
        needed = code.n + len(code.checks)
        cause = (
            f"the patch takes {needed} qubits in a diamond, "
            f"which does not fit the lattice of {len(device.positions)}"
        )
        raise _unplaceable(device, code, cause, "a smaller distance; ")
    if not usable:
        nearest = min(patches, key=lambda patch: len(patch.blockers))
        cause = (
            f"all {len(patches)} patch(es) are blocked, the least blocked by {listing(nearest.blockers, 5)}"
        )
        raise _unplaceable(device, code, cause, "a smaller distance; ")
    nearest = min(usable, key=lambda patch: len(patch.uncalibrated))
    if nearest.uncalibrated and not allow_uncalibrated:
        cause = (
            f"every patch needs an uncalibrated coupler; the best needs {len(nearest.uncalibrated)} "
            f"({listing(coupler_names(nearest.uncalibrated))})"
        )
        raise _unplaceable(device, code, cause, "--allow-uncalibrated to use them; ")
    return [patch for patch in usable if len(patch.uncalibrated) == len(nearest.uncalibrated)]


def _unplaceable(device: Device, code: CssCode, cause: str, remedy: str = "") -> ChameleonError:
    return ChameleonError(
        f"{device.name}: cannot place {code.name}: {cause}. Try {remedy}--qubits to name the {code.n} data "
        "qubits yourself; or --resample P to study the code on rates drawn from this device"
    )


def _fixed(device: Device, code: CssCode, qubits: tuple[str, ...]) -> Placement:
    with located("--qubits"):
        if len(qubits) != code.n:
            raise ChameleonError(
                f"{len(qubits)} ids are given, but {code.name} has {code.n} data qubits; give one each"
            )
        check_unique(qubits)
        device.rates_of(qubits)
    # Qubits that form a working patch bring its ancillas with them. A half turn is the same patch.
    for patch in find_patches(device, code) if code.family == "surface" else ():
        for placement in patch.orientations if not patch.blockers else ():
            if qubits == placement.data:
                return placement
            if qubits == placement.data[::-1]:
                ancilla_of = dict(zip(code.checks, placement.ancillas, strict=True))
                opposite = (tuple(code.n - 1 - qubit for qubit in reversed(check)) for check in code.checks)
                return replace(
                    placement, data=qubits, ancillas=tuple(ancilla_of[check] for check in opposite)
                )
    return Placement(data=qubits, positions=device.positions)


def in_table_order(device: Device, code: CssCode) -> tuple[str, ...]:
    """By id when the ids are 0..n−1, else by row."""
    faulty = [f"qubit {qubit} ({reason})" for qubit, reason in device.excluded.items() if reason != BY_HAND]
    if faulty or len(device.rates) != code.n:
        cause = (
            f"the table has {len(device.rates)} usable qubits and no layout, "
            f"and the code needs exactly {code.n}"
        )
        raise _unplaceable(
            device, code, cause + (f" with none excluded; excluded: {listing(faulty, 5)}" if faulty else "")
        )
    numbered = tuple(map(str, range(code.n)))
    return numbered if set(numbered) == set(device.rates) else tuple(device.rates)
