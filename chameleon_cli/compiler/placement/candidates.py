"""Where a code or a circuit may go on a device, or what blocks it."""

from collections.abc import Sequence
from dataclasses import replace

from chameleon_cli.calibration.chip.device import BY_HAND, Device, match_ids
from chameleon_cli.calibration.chip.lattice import is_heavy_hex
from chameleon_cli.circuits.footprint import Footprint
from chameleon_cli.compiler.placement.embedding import embeddings, usable_couplers, why_no_embedding
from chameleon_cli.compiler.placement.patches import (
    Patch,
    find_patches,
    half_turned,
    patches_with_loose_qubits,
)
from chameleon_cli.frames.placement import Placement
from chameleon_cli.support.errors import ChameleonError, counted, listing, located
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.qubits import check_unique, coupler_name, natural_order


def candidate_patches(
    device: Device,
    footprint: Footprint,
    *,
    qubits: Sequence[str] | None = None,
    allow_uncalibrated: bool = False,
    progress: Progress = no_progress,
) -> list[Patch]:
    """The places to choose among; never empty."""
    if qubits is not None:
        with located("--qubits"):
            placement = _fixed(device, footprint, match_ids(qubits, {*device.rates, *device.excluded}))
    elif not device.has_layout:
        placement = in_table_order(device, footprint)
    elif footprint.code.family == "surface" and not device.is_fully_connected:
        return _fewest_uncalibrated(
            device, footprint, _surface_patches(device, footprint, progress), allow_uncalibrated
        )
    elif footprint.couplers:
        return _embedded(device, footprint, allow_uncalibrated, progress)
    elif device.is_fully_connected and len(device.rates) >= footprint.code.n:
        best = sorted(device.rates, key=lambda qubit: (sum(device.rates[qubit]), natural_order(qubit)))
        placement = Placement(data=tuple(best[: footprint.code.n]))
    else:
        cause = "only surface codes, colour codes, heavy-hex codes and circuits are placed automatically"
        raise _unplaceable(device, footprint, cause)
    return [Patch(orientations=(placement,))]


def _surface_patches(device: Device, footprint: Footprint, progress: Progress) -> list[Patch]:
    """Those that nothing blocks."""
    code, smaller = footprint.code, "a smaller distance; "
    if not device.positions:
        is_heavy = is_heavy_hex(device.couplers or ())
        shape = "heavy-hex" if is_heavy else "not a square lattice"
        cause = (
            f"the coupling graph is {shape}, so the patch, whose qubits need four neighbours, does not embed"
        )
        raise _unplaceable(device, footprint, cause, "--code heavy-hex:3; " * is_heavy)
    patches = find_patches(device, code, progress)
    if usable := [patch for patch in patches if not patch.blockers]:
        return usable
    patches += patches_with_loose_qubits(device, code)
    if usable := [patch for patch in patches if not patch.blockers]:
        return usable
    if not patches:
        size = len(device.rates) + len(device.excluded)
        cause = (
            f"the patch takes {len(footprint.qubits)} qubits in a diamond, "
            f"which does not fit the lattice of {size}"
        )
        raise _unplaceable(device, footprint, cause, smaller)
    nearest = listing(min(patches, key=lambda patch: len(patch.blockers)).blockers, 10)
    cause = f"all {len(patches)} patches are blocked, the least" if patches[1:] else "the only patch is"
    raise _unplaceable(device, footprint, f"{cause} blocked by {nearest}", smaller)


def _fewest_uncalibrated(
    device: Device, footprint: Footprint, usable: list[Patch], allowed: bool
) -> list[Patch]:
    nearest = min(usable, key=lambda patch: len(patch.uncalibrated)).uncalibrated
    if nearest and not allowed:
        names = listing(coupler_name(*pair) for pair in nearest)
        cause = f"every patch needs an uncalibrated coupler; the best needs {len(nearest)} ({names})"
        raise _unplaceable(device, footprint, cause, "--allow-uncalibrated to use them; ")
    return [patch for patch in usable if len(patch.uncalibrated) == len(nearest)]


def _embedded(
    device: Device, footprint: Footprint, allow_uncalibrated: bool, progress: Progress
) -> list[Patch]:
    if found := embeddings(device, footprint, usable_couplers(device, False), progress):
        return [
            Patch(orientations=(replace(footprint.place(ids), positions=device.positions),)) for ids in found
        ]
    if allow_uncalibrated and (
        found := embeddings(device, footprint, usable_couplers(device, True), progress)
    ):
        patches = [Patch(orientations=(footprint.inspect(device, footprint.place(ids))[0],)) for ids in found]
        return _fewest_uncalibrated(device, footprint, patches, True)
    raise _unplaceable(device, footprint, *why_no_embedding(device, footprint))


def _unplaceable(device: Device, footprint: Footprint, cause: str, remedy: str = "") -> ChameleonError:
    if footprint.user_circuits:
        rest = (
            f"a plain table of rates for its {len(footprint.qubits)} qubits, to study it under its own noise"
        )
    else:
        rest = (
            f"--qubits to name the {footprint.code.n} data qubits yourself; "
            "or --resample P to study the code on rates drawn from this device"
        )
    return ChameleonError(f"{device.name}: cannot place {footprint.code.name}: {cause}. Try {remedy}{rest}")


def _fixed(device: Device, footprint: Footprint, qubits: tuple[str, ...]) -> Placement:
    """Every qubit of the circuit, in the order of its indices; or a code's data qubits alone."""
    code, whole = footprint.code, len(footprint.qubits)
    if len(qubits) != whole and (footprint.user_circuits or len(qubits) != code.n):
        needs = f"{whole} qubits" if footprint.user_circuits else f"{code.n} data qubits"
        ancillas = f", or all {whole} with the ancillas last" * (
            whole > code.n and not footprint.user_circuits
        )
        verb = "is" if len(qubits) == 1 else "are"
        raise ChameleonError(
            f"{counted(len(qubits), 'id')} {verb} given, but {code.name} has {needs}; give one each{ancillas}"
        )
    check_unique(qubits)
    device.rates_of(qubits)
    if len(qubits) == whole:
        placement, blockers = footprint.inspect(device, footprint.place(qubits))
        if not blockers and device.positions and device.couplers is None:
            beside = set(map(frozenset, usable_couplers(device, True)))
            far = (pair for pair in footprint.physical_couplers(placement) if frozenset(pair) not in beside)
            blockers = tuple(f"no coupler {coupler_name(*pair)}" for pair in far)
        if blockers:
            raise ChameleonError(
                f"the circuit cannot run on these qubits: {listing(blockers, 5)}; "
                "list them in the order of the circuit's qubit indices, or drop the option"
            )
        return placement
    # Data qubits that form a working patch bring its ancillas with them.
    for patch in find_patches(device, code) if code.family == "surface" else ():
        for placement in patch.orientations if not patch.blockers else ():
            if qubits in (placement.data, placement.data[::-1]):
                return placement if qubits == placement.data else half_turned(placement, code)
    return Placement(data=qubits, positions=device.positions)


def in_table_order(device: Device, footprint: Footprint) -> Placement:
    """By id when the ids are the indices, else by row. A circuit may get rates for its waiting qubits
    alone."""
    circuits, code = footprint.user_circuits, footprint.code
    choices = [footprint.qubits, sorted(set(circuits.slot_qubits))] if circuits else [range(code.n)]
    faulty = [f"qubit {qubit} ({reason})" for qubit, reason in device.excluded.items() if reason != BY_HAND]
    for indices in choices:
        numbered = [str(index) for index in indices]
        has_ids = all(qubit in device.rates for qubit in numbered)
        if (circuits and has_ids) or (len(device.rates) == len(indices) and not faulty):
            ids = dict(zip(indices, numbered if has_ids else device.rates, strict=True))
            every = footprint.qubits if circuits else indices
            return footprint.place([ids.get(index, f"ancilla {index}") for index in every])
    cause = (
        f"the table has {counted(len(device.rates), 'usable qubit')} and no layout, "
        f"and the {'circuit' if circuits else 'code'} needs exactly {len(choices[0])}"
    )
    raise _unplaceable(
        device, footprint, cause + (f" with none excluded; excluded: {listing(faulty, 5)}" if faulty else "")
    )
