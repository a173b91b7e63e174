"""Listing the placements that a code or a circuit may take on a chip, or saying what blocks them all.

`candidate_patches` is the entry point. It picks the way to list them that suits the circuit and the chip.
"""

from collections.abc import Sequence

import numpy as np

from chameleon_cli.calibration.chip.device import EXCLUDED_BY_USER, Device, match_ids
from chameleon_cli.calibration.chip.lattice import is_heavy_hex
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.device_fit import blockers_on, updated_placement
from chameleon_cli.compiler.placement.embedding import (
    blocked_embeddings,
    embeddings,
    embeddings_around,
    is_ruled_out,
    obvious_obstacle,
    rigid_shapes,
    too_few_qubits,
    usable_couplers,
)
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.placement.shifts import (
    Lattice,
    surface_rotations,
    surface_shapes,
    with_loose_qubits,
)
from chameleon_cli.frames.contents import Placement
from chameleon_cli.support.errors import ChameleonError, counted, listing, located
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.qubits import check_unique, coupler_name, natural_order

_MAX_SHIFTED_PARTS = 30_000_000
"""The limit on qubits plus couplers, summed over all the shifts of a circuit's shapes. It bounds the memory
that they take."""


class UnplaceableError(ChameleonError):
    """Raised when a code or a circuit has no working placement on a chip.

    Attributes:
        cause: The reason alone, without the remedies that the message adds.
    """

    cause = ""

    @classmethod
    def because(
        cls, device: Device, circuits: MemoryCircuits, cause: str, remedy: str = ""
    ) -> "UnplaceableError":
        """Return the error for a cause. `remedy` goes before the usual remedies, and must end in "; "."""
        has_room = len(circuits.named_qubits) <= len(device.rates) or not device.is_fully_connected
        ways = circuits.placement_remedies if has_room else "a smaller code or circuit"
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
    """Return the placements to choose among, or raise an `UnplaceableError` that says what blocks them.

    Args:
        device, circuits: The chip, and the memory that is to be placed on it.
        qubits: The ids that the user named, if any. They give the only placement.
        allow_uncalibrated: Whether a placement may use uncalibrated couplers. Only those that use the fewest
            are returned.
        progress: Receives the progress of the search for embeddings.
    """
    if qubits is not None:
        with located("--qubits"):
            placement = named_placement(device, circuits, qubits)
    elif not device.has_layout:
        placement = placement_in_table_order(device, circuits)
    elif circuits.couplers:
        return _working_patches(
            device, circuits, _search_patches(device, circuits, progress), allow_uncalibrated
        )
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
    """Return every patch of a surface code that lies wholly on the chip's qubits, usable or not."""
    return lattice.shifts(circuits, surface_shapes(circuits.code), surface_rotations(circuits.code))


def _search_patches(device: Device, circuits: MemoryCircuits, progress: Progress) -> Patches:
    """Return at least one placement, or refuse.

    Some or all of them may be blocked by dead parts, so that `_working_patches` can say what is in the way.
    """
    if cause := too_few_qubits(circuits, len(device.rates)):
        if circuits.code.family != "surface" or device.is_fully_connected:
            raise UnplaceableError.because(device, circuits, cause)
    elif device.is_fully_connected:
        from chameleon_cli.compiler.placement.exchange import exchanged_placements

        return Patches.from_ids(device, circuits, exchanged_placements(device, circuits))
    if circuits.code.family == "surface":
        return _search_surface_patches(device, circuits)
    calibrated = usable_couplers(device, False)
    usable = usable_couplers(device, True)
    qubits = sorted(device.rates, key=natural_order)
    if cause := obvious_obstacle(circuits, qubits, usable):
        raise UnplaceableError.because(device, circuits, cause)
    if shapes := rigid_shapes(device, circuits, calibrated):
        max_shapes = _MAX_SHIFTED_PARTS // (
            len(device.positions) * (len(circuits.qubits) + len(circuits.couplers))
        )
        return Lattice.of(device).shifts(circuits, shapes[: max(max_shapes, 1)])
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


def _search_surface_patches(device: Device, circuits: MemoryCircuits) -> Patches:
    """Return a surface code's patches, blocked ones included. Refuse if the chip has no room for any."""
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


def _working_patches(
    device: Device, circuits: MemoryCircuits, patches: Patches, allow_uncalibrated: bool
) -> Patches:
    """Return the unblocked patches that have the fewest uncalibrated couplers. Refuse if there are none."""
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
    """Return the placement on the ids that a user named, or refuse ids that the circuit cannot run on.

    `qubits` has an id for every qubit of the circuit, in the order of its indices. For a code it may instead
    have the data qubits alone, and ancillas are then added if the chip has them.
    """
    qubits = match_ids(qubits, {*device.rates, *device.excluded})
    all_count = len(circuits.qubits)
    named_count = len(circuits.named_qubits)
    if len(qubits) not in (all_count, named_count):
        needs = f"{named_count} {circuits.qubit_noun}; give one each"
        if named_count < all_count:
            needs += f", or all {all_count} with the ancillas last"
        verb = "is" if len(qubits) == 1 else "are"
        raise ChameleonError(
            f"{counted(len(qubits), 'id')} {verb} given, but {circuits.code.name} has {needs}"
        )
    check_unique(qubits)
    device.rates_of(qubits)
    if len(qubits) < all_count:
        return _with_ancillas(device, circuits, qubits) or Placement(data=qubits, positions=device.positions)
    placement = updated_placement(device, circuits, circuits.place(qubits))
    blockers = blockers_on(device, circuits, placement)
    if not blockers and device.positions and device.couplers is None:
        neighbours = set(map(frozenset, usable_couplers(device, True)))
        far = (pair for pair in circuits.physical_couplers(placement) if frozenset(pair) not in neighbours)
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
    patches = patches[
        np.isin(patches.slot_qubits(), wanted).all(axis=1) & (patches.blocked_parts() == 0)
    ].with_rotations()
    matches = np.flatnonzero((patches.slot_qubits() == wanted).all(axis=1))
    return patches.placement(matches[0]) if len(matches) else None


def placement_in_table_order(device: Device, circuits: MemoryCircuits) -> Placement:
    """Return the placement on a chip that has no layout, such as a plain table of rates.

    Qubits are matched by id if the ids are the circuit's indices, and otherwise in row order. For a user's
    circuit, it is enough if the table covers the qubits that idle.
    """
    every = circuits.named_qubits
    faulty = [
        f"qubit {qubit} ({reason})" for qubit, reason in device.excluded.items() if reason != EXCLUDED_BY_USER
    ]
    for indices in (every, circuits.waiting_qubits):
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
