"""The adapted patches that are worth a circuit score."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.adapted import AdaptedCircuits
from chameleon_cli.circuits.memory.making import circuits_of_source
from chameleon_cli.circuits.memory.on_device import as_on
from chameleon_cli.compiler.adapting.repairs import Mended, mendings
from chameleon_cli.compiler.adapting.sites import Ground, damaged_sites
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.placement.shifts import Lattice
from chameleon_cli.frames.adaptation import Adaptation
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.support.errors import listing
from chameleon_cli.support.progress import Progress

_WORK = 120_000
"""The steps of all the searches together, times the data qubits of a patch."""
_MOST_SITES = 12
_RIVALS = 4
_LARGEST_WITH_RIVALS = 13
"""Only a simulation can tell near rivals apart, and a larger patch is too slow to simulate."""
_WITHIN = 1.6
"""A patch whose rough score is further than this behind the best gets no circuit."""

_HARMFUL = ((0.3, 0.3, 0.12), (0.15, 0.15, 0.05), (0.1, 0.08, 0.025))
"""Levels of waiting, readout and two-qubit error above which a part may do more harm than good."""
_OUTLIER = 3


def adapted_patches(device: Device, side: int, progress: Progress, *, drops_harmful: bool) -> list[Patches]:
    """Each is one placement, with circuits of its own, the likeliest winner first."""
    ground = Ground(Lattice.of(device))
    has_rivals = side <= _LARGEST_WITH_RIVALS
    chosen = _best_on(ground, side, _RIVALS if has_rivals else 1, progress)
    # A turn changes the order of the gates round the damage, which only a circuit shows.
    for turns in (1, 2, 3) if chosen and has_rivals else ():
        chosen += sorted(mendings(replace(chosen[0].site, turns=turns), _WORK // side**2), key=_by_cost)[:1]
    for shunning in _shunning(ground) if drops_harmful else ():
        chosen += _best_on(shunning, side, 1 + has_rivals, progress)
    return [_as_patches(device, mended) for mended in chosen]


def _by_cost(mended: Mended) -> float:
    return mended.cost


def _best_on(ground: Ground, side: int, count: int, progress: Progress) -> list[Mended]:
    sites = damaged_sites(ground, side, _MOST_SITES if side < 13 else 2)
    found: list[Mended] = []
    for number, site in enumerate(sites):
        progress("adapting round dead parts", number / len(sites))
        found += mendings(site, _WORK // (side**2 * len(sites)))
    found.sort(key=_by_cost)
    return [each for each in found[:count] if each.cost <= _WITHIN * found[0].cost]


def _shunning(ground: Ground) -> Iterator[Ground]:
    """The chip without its worst working parts, and then without more and more of them."""
    before: tuple[list[int], list[int]] = ([], [])
    for levels in _HARMFUL:
        waiting, readout, gate = (
            errors > max(level, _OUTLIER * np.median(errors))
            for errors, level in zip(ground.errors, levels, strict=True)
        )
        qubits = np.flatnonzero((waiting | readout) & ground.works[0][:-1]).tolist()
        couplers = np.flatnonzero(gate & ground.works[1][:-1]).tolist()
        if (qubits, couplers) != before:
            before = (qubits, couplers)
            yield Ground(ground.lattice, before)


def _as_patches(device: Device, mended: Mended) -> Patches:
    site = mended.site
    adaptation = Adaptation(side=site.side, pieces=mended.operators, avoided=site.dead_parts())
    circuits = circuits_of_source(CircuitSource.adapted(adaptation))
    assert isinstance(circuits, AdaptedCircuits)
    placement = circuits.place([site.id_of(point) for point in circuits.generator.points])
    return Patches.only(device, circuits, as_on(device, circuits, placement))


def why_none(device: Device, side: int) -> str | None:
    """If the patch would fit but cannot be adapted, the parts that are in the way."""
    sites = damaged_sites(Ground(Lattice.of(device)), side, 1)
    return listing(sites[0].dead_parts(), 10) if sites else None
