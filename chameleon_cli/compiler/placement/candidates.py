"""Where a code or a circuit may go on a device, or what blocks it."""

from collections.abc import Sequence

import numpy as np

from chameleon_cli.calibration.chip.device import BY_HAND, Device, match_ids
from chameleon_cli.calibration.chip.lattice import is_heavy_hex
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.device_fit import as_on, blockers_on
from chameleon_cli.compiler.placement.embedding import (
    blocked_embeddings,
    embeddings,
    embeddings_around,
    is_ruled_out,
    plain_obstacle,
    rigid_shapes,
    too_few_qubits,
    usable_couplers,
)
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.placement.shifts import Lattice, surface_shapes, surface_turns, with_loose_qubits
from chameleon_cli.frames.contents import Placement
from chameleon_cli.support.errors import ChameleonError, counted, listing, located
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.qubits import check_unique, coupler_name, natural_order

_MOST_SLID_PARTS = 30_000_000
"""Qubits and couplers, summed over all the shifts of a circuit's shapes. It bounds their memory."""


class UnplaceableError(ChameleonError):
    """A code or a circuit that has no working place on a chip. `cause` says why, with no remedy."""

    cause = ""

    @classmethod
    def because(
        cls, device: Device, circuits: MemoryCircuits, cause: str, remedy: str = ""
    ) -> "UnplaceableError":
        has_room = len(circuits.named_qubits) <= len(device.rates) or not device.is_fully_connected
        ways = circuits.other_ways if has_room else "a smaller code or circuit"
        error = cls(f"{device.name}: cannot place {circuits.code.name}: {cause}. Try {remedy}{ways}")
        error.cause = cause
        return error


def candidate_patches(
    device: Device,
    circuits: MemoryCircuits,
    *,
    qubits: Sequence[str] | None = None,
    allow_uncalibrated: bool = False,
    progress: Progress = no_progress,
) -> Patches:
    """The placements to choose among. If there is none, an `UnplaceableError` says what is in the way.

    Args:
        device, circuits: The chip, and the memory that is to lie on it.
        qubits: The ids that a user named, which give the only placement.
        allow_uncalibrated: Whether a patch may use as few uncalibrated couplers as it needs.
        progress: Told how the search for embeddings is going.
    """
    if qubits is not None:
        with located("--qubits"):
            placement = named_placement(device, circuits, qubits)
    elif not device.has_layout:
        placement = in_table_order(device, circuits)
    elif circuits.couplers:
        return _working(device, circuits, _found(device, circuits, progress), allow_uncalibrated)
    elif device.is_fully_connected and len(device.rates) >= circuits.code.n:
        best = sorted(device.rates, key=lambda qubit: (sum(device.rates[qubit]), natural_order(qubit)))
        placement = Placement(data=tuple(best[: circuits.code.n]))
    else:
        cause = (
            too_few_qubits(circuits, len(device.rates))
            if device.is_fully_connected
            else circuits.no_circuit_reason
        )
        raise UnplaceableError.because(device, circuits, cause or "it has no circuit")
    return Patches.only(device, circuits, placement)


def surface_patches(lattice: Lattice, circuits: MemoryCircuits) -> Patches:
    """Every patch of a surface code whose sites all hold a qubit, usable or not."""
    return lattice.shifts(circuits, surface_shapes(circuits.code), surface_turns(circuits.code))


def _found(device: Device, circuits: MemoryCircuits, progress: Progress) -> Patches:
    """Placements that work if there are any, and otherwise some that show what is in the way; never empty."""
    if cause := too_few_qubits(circuits, len(device.rates)):
        if circuits.code.family != "surface" or device.is_fully_connected:
            raise UnplaceableError.because(device, circuits, cause)
    elif device.is_fully_connected:
        from chameleon_cli.compiler.placement.exchange import exchanged_placements

        return Patches.from_ids(device, circuits, exchanged_placements(device, circuits))
    if circuits.code.family == "surface":
        return _shifted(device, circuits)
    calibrated = usable_couplers(device, False)
    usable = usable_couplers(device, True)
    qubits = sorted(device.rates, key=natural_order)
    if cause := plain_obstacle(circuits, qubits, usable):
        raise UnplaceableError.because(device, circuits, cause)
    if shapes := rigid_shapes(device, circuits, calibrated):
        room = _MOST_SLID_PARTS // (len(device.positions) * (len(circuits.qubits) + len(circuits.couplers)))
        return Lattice.of(device).shifts(circuits, shapes[: max(room, 1)])
    for couplers in (calibrated, usable) if calibrated != usable else (usable,):
        if rows := embeddings(device, circuits, couplers, progress):
            return Patches.from_ids(device, circuits, rows)
    if rows := blocked_embeddings(device, circuits):
        return Patches.from_ids(device, circuits, rows)
    if is_ruled_out(circuits, qubits, usable):
        cause = (
            "there is no way to lay its two-qubit gates on the chip's couplers, which form another pattern"
        )
        raise UnplaceableError.because(device, circuits, cause)
    cause = (
        "the search for a way to lay its two-qubit gates on the chip's couplers gave up, "
        "though there may be one"
    )
    raise UnplaceableError.because(device, circuits, cause, "--qubits with a mapping of your own; ")


def _shifted(device: Device, circuits: MemoryCircuits) -> Patches:
    if not device.positions:
        is_heavy = is_heavy_hex(device.couplers or ())
        shape = "heavy-hex" if is_heavy else "not a square lattice"
        cause = (
            f"the coupling graph is {shape}, so the patch, whose qubits need four neighbours, does not embed"
        )
        raise UnplaceableError.because(device, circuits, cause, "--code heavy-hex:3; " * is_heavy)
    patches = surface_patches(Lattice.of(device), circuits)
    if (patches.blocked_parts() == 0).any():
        return patches
    rows = [[patches.chip.ids[number] for number in row] for row in patches.qubits.tolist()]
    rows += with_loose_qubits(device, circuits, surface_shapes(circuits.code))
    if rows:
        return Patches.from_ids(device, circuits, rows)
    size = len(device.rates) + len(device.excluded)
    cause = f"the patch takes {len(circuits.qubits)} qubits in a diamond, "
    cause += f"which does not fit the lattice of {size}"
    raise UnplaceableError.because(device, circuits, cause, "a smaller distance; ")


def _working(device: Device, circuits: MemoryCircuits, patches: Patches, allow_uncalibrated: bool) -> Patches:
    """Those that nothing blocks, and that have the fewest uncalibrated couplers."""
    blocked = patches.blocked_parts()
    if blocked.min():
        nearest = listing(blockers_on(device, circuits, patches.placement(int(blocked.argmin()))), 10)
        cause = (
            f"all {len(patches)} patches are blocked, the least" if len(patches) > 1 else "the only patch is"
        )
        raise UnplaceableError.because(
            device, circuits, f"{cause} blocked by {nearest}", "a smaller distance; "
        )
    if blocked.any():
        patches = patches[blocked == 0]
    uncalibrated = patches.uncalibrated_parts()
    if uncalibrated.min() and not allow_uncalibrated:
        needed = patches.placement(int(uncalibrated.argmin())).uncalibrated_couplers
        names = listing(coupler_name(*pair) for pair in needed)
        cause = f"every patch needs an uncalibrated coupler; the best needs {len(needed)} ({names})"
        raise UnplaceableError.because(device, circuits, cause, "--allow-uncalibrated to use them; ")
    return patches[uncalibrated == uncalibrated.min()] if uncalibrated.any() else patches


def named_placement(device: Device, circuits: MemoryCircuits, qubits: Sequence[str]) -> Placement:
    """From every qubit of the circuit, in the order of its indices; or from a code's data qubits alone."""
    qubits = match_ids(qubits, {*device.rates, *device.excluded})
    whole = len(circuits.qubits)
    fewest = len(circuits.named_qubits)
    if len(qubits) not in (whole, fewest):
        needs = f"{fewest} {circuits.qubit_noun}; give one each"
        if fewest < whole:
            needs += f", or all {whole} with the ancillas last"
        verb = "is" if len(qubits) == 1 else "are"
        raise ChameleonError(
            f"{counted(len(qubits), 'id')} {verb} given, but {circuits.code.name} has {needs}"
        )
    check_unique(qubits)
    device.rates_of(qubits)
    if len(qubits) < whole:
        return _with_ancillas(device, circuits, qubits) or Placement(data=qubits, positions=device.positions)
    placement = as_on(device, circuits, circuits.place(qubits))
    blockers = blockers_on(device, circuits, placement)
    if not blockers and device.positions and device.couplers is None:
        beside = set(map(frozenset, usable_couplers(device, True)))
        far = (pair for pair in circuits.physical_couplers(placement) if frozenset(pair) not in beside)
        blockers = tuple(f"no coupler {coupler_name(*pair)}" for pair in far)
    if blockers:
        raise ChameleonError(
            f"the circuit cannot run on these qubits: {listing(blockers, 5)}; "
            "list them in the order of the circuit's qubit indices, or drop the option"
        )
    return placement


def _with_ancillas(device: Device, circuits: MemoryCircuits, data: tuple[str, ...]) -> Placement | None:
    """Return a code's placement on some data qubits, if the chip has working ancillas and couplers for it."""
    if circuits.source or not device.has_layout or too_few_qubits(circuits, len(device.rates)):
        return None
    if device.is_fully_connected or circuits.code.family != "surface":
        from chameleon_cli.compiler.placement.exchange import exchanged_placements

        search = exchanged_placements if device.is_fully_connected else embeddings_around
        if not (rows := search(device, circuits, data)):
            return None
        found = Patches.from_ids(device, circuits, rows)
        best = int(np.lexsort((found.uncalibrated_parts(), found.blocked_parts()))[0])
        return None if found.blocked_parts()[best] else found.placement(best)
    if not set(data) <= device.positions.keys():
        return None
    patches = surface_patches(Lattice.of(device), circuits)
    wanted = [patches.chip.ids.index(qubit) for qubit in data]
    patches = patches[np.isin(patches.slots(), wanted).all(axis=1) & (patches.blocked_parts() == 0)].turned()
    matches = np.flatnonzero((patches.slots() == wanted).all(axis=1))
    return patches.placement(matches[0]) if len(matches) else None


def in_table_order(device: Device, circuits: MemoryCircuits) -> Placement:
    """By id when the ids are the indices, else by row.

    A circuit may get rates for its waiting qubits alone.
    """
    every = circuits.named_qubits
    faulty = [f"qubit {qubit} ({reason})" for qubit, reason in device.excluded.items() if reason != BY_HAND]
    for indices in (every, circuits.partial_qubits):
        numbered = [str(index) for index in indices]
        has_ids = all(qubit in device.rates for qubit in numbered)
        if (circuits.source and has_ids) or (len(device.rates) == len(indices) and not faulty):
            ids = dict(zip(indices, numbered if has_ids else device.rates, strict=True))
            return circuits.place([ids.get(index, f"ancilla {index}") for index in every])
    cause = (
        f"the table has {counted(len(device.rates), 'usable qubit')} and no layout, "
        f"and the {circuits.noun} needs exactly {len(every)}"
    )
    if faulty:
        cause += f" with none excluded; excluded: {listing(faulty, 5)}"
    raise UnplaceableError.because(device, circuits, cause)
