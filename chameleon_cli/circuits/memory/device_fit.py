"""Checking a placement against a calibration: which of its qubits and couplers are missing or unusable."""

from collections.abc import Iterable
from dataclasses import replace

from chameleon_cli.calibration.chip.device import EXCLUDED_BY_USER, Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.frames.contents import Placement
from chameleon_cli.support.qubits import coupler_name, natural_order


def updated_placement(device: Device, circuits: MemoryCircuits, placement: Placement) -> Placement:
    """Return the placement with its positions and its list of uncalibrated couplers taken from `device`."""
    couplers = device.couplers or {}
    uncalibrated = []
    for ends in circuits.physical_couplers(placement):
        if couplers.get(frozenset(ends), 0.0) is None:
            a, b = sorted(ends, key=natural_order)
            uncalibrated.append((a, b))
    uncalibrated.sort(key=lambda pair: natural_order(" ".join(pair)))
    positions = device.positions or placement.positions
    return replace(placement, uncalibrated_couplers=tuple(uncalibrated), positions=positions)


def blockers_on(device: Device, circuits: MemoryCircuits, placement: Placement) -> tuple[str, ...]:
    """Return a phrase for each qubit and coupler of a placement that the chip lacks or has excluded."""
    blockers = []
    for qubit in placement.qubit_ids:
        if qubit in device.rates:
            continue
        # A table with no layout need not list the ancillas.
        if device.has_layout or qubit in device.excluded or qubit in placement.data:
            blockers.append(f"qubit {qubit} ({device.excluded.get(qubit, 'not in the calibration')})")
    for ends in circuits.physical_couplers(placement):
        if frozenset(ends) in device.excluded_couplers:
            blockers.append(f"coupler {coupler_name(*ends)} ({EXCLUDED_BY_USER}, or marked as dead)")
        elif device.couplers is not None and frozenset(ends) not in device.couplers:
            blockers.append(f"no coupler {coupler_name(*ends)}")
    return tuple(blockers)


def losses_on(
    device: Device,
    circuits: MemoryCircuits,
    placement: Placement,
    *,
    allowed_uncalibrated: Iterable[tuple[str, str]] = (),
) -> tuple[str, ...]:
    """Return a phrase for each part that stops a deployed placement from running on a chip.

    These are the `blockers_on`, and any uncalibrated coupler that is not in `allowed_uncalibrated`.
    """
    allowed = set(map(frozenset, allowed_uncalibrated))
    lost = (
        pair
        for pair in updated_placement(device, circuits, placement).uncalibrated_couplers
        if frozenset(pair) not in allowed and frozenset(pair) not in device.excluded_couplers
    )
    names = (f"uncalibrated coupler {coupler_name(*pair)}" for pair in lost)
    return (*blockers_on(device, circuits, placement), *names)
