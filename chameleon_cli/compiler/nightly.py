"""Recompiling against a deployed frame: change it only for a gain, and then as little as possible."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.circuits.subjects.on_device import as_on, losses_on
from chameleon_cli.compiler.compile import Compiled
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.placement.estimates import has_coin_flip
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.placement.sieve import choose_placement
from chameleon_cli.compiler.score.scorer import TIE
from chameleon_cli.compiler.search.fewest import fewest_changes
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.placement import Placement
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.errors import ChameleonError, counted, listing

DEFAULT_MIN_GAIN = 0.05


@dataclass(frozen=True, kw_only=True)
class Decision:
    """`action` is first, kept, updated (new gates) or moved (new qubits).

    `gain` is the fraction by which the best frame found, or the one written if it is new, lowers the deployed
    frame's objective under tonight's rates. `changes` lists the qubits whose gate or role differs.
    """

    action: str
    reason: str
    gain: float | None = None
    changes: tuple[dict[str, str | None], ...] = ()

    @property
    def changed(self) -> bool:
        return self.action != "kept"

    def __str__(self) -> str:
        changes = listing((f"{change['id']} {change['from']}->{change['to']}" for change in self.changes), 12)
        text = {
            "first": "First frame",
            "kept": "Kept the deployed frame",
            "updated": f"Changed {counted(len(self.changes), 'gate')} ({changes})",
            "moved": "Moved to a new placement",
        }[self.action]
        return f"{text}: {self.reason}."


FIRST_NIGHT = Decision(action="first", reason="there is no previous frame")


def _gain(log_old: float, log_new: float) -> float:
    return -math.expm1(log_new - log_old) if log_new < log_old - TIE else 0.0


def recompile(
    target: Target,
    previous: Frame,
    *,
    min_gain: float = DEFAULT_MIN_GAIN,
    qubits: Sequence[str] | None = None,
    allow_uncalibrated: bool = False,
) -> tuple[Compiled, Decision]:
    """Tonight's frame, and how it differs from the deployed one."""
    started = time.perf_counter()
    device = target.device
    subject = target.subject
    placement = as_on(device, subject, previous.placement)
    blockers = losses_on(device, subject, placement, may_be_uncalibrated=allow_uncalibrated)
    if target.options.model != "idle" and not subject.is_whole(placement):
        blockers += ("it has no ancillas",)
    try:
        patches = candidate_patches(
            device, subject, qubits=qubits, allow_uncalibrated=allow_uncalibrated, progress=target.progress
        )
    except ChameleonError:
        if blockers or qubits is not None:
            raise
        # The deployed qubits still work, even though nothing can be placed afresh.
        patches = Patches.only(device, subject, placement)
    if qubits is not None:
        placement = patches.placement(0)
        blockers = () if placement.data == previous.placement.data else ("--qubits names other qubits",)
    elif not blockers and target.options.model == "device" and not has_coin_flip(patches).all():
        useless = filter(Hardware(device).is_coin_flip, placement.qubit_ids)
        blockers = tuple(f"qubit {qubit} gives random results" for qubit in useless)
    gain, deployed = None, target.subject.code_gates(previous.gates)
    if blockers:
        search = choose_placement(target, patches)
        search.certify()
        reason = f"the deployed placement cannot be used: {listing(blockers, 4)}"
    else:
        here = target.search_at(placement)
        here.apply_method(target.chooser, start=deployed)
        here.certify()
        search, reason, gain = _weigh(here, _best_elsewhere(target, here, patches), deployed, min_gain)
    new, old = search.placement, previous.placement
    changes = changes_from(previous, new, target.subject.inserted_gates(search.gates))
    has_moved = new.data != old.data or bool(blockers) or (new.ancillas != old.ancillas and qubits is None)
    action = "moved" if has_moved else "updated" if changes else "kept"
    compiled = Compiled(
        search=search,
        placements=len(patches),
        search_seconds=time.perf_counter() - started,
        certificate_seconds=0.0,
    )
    return compiled, Decision(action=action, reason=reason, gain=gain, changes=changes)


def _best_elsewhere(target: Target, here: FrameSearch, patches: Patches) -> FrameSearch:
    """Other patches only: the deployed qubits are never merely relabelled."""
    numbers = {qubit: number for number, qubit in enumerate(patches.chip.ids)}
    is_same = np.ones(len(patches), bool)
    for rows, ids in ((patches.slots(), here.placement.data), (patches.qubits, here.placement.qubit_ids)):
        is_same &= np.isin(rows, [numbers.get(qubit, -1) for qubit in ids]).all(axis=1)
    return here if is_same.all() else choose_placement(target, patches[~is_same])


def _weigh(
    here: FrameSearch, elsewhere: FrameSearch, deployed: np.ndarray, min_gain: float
) -> tuple[FrameSearch, str, float]:
    """Move only if that beats both the deployed frame and the best one on its qubits by `min_gain`; or if
    only moving clears the threshold at all."""
    options = here.options
    log_old = here.log_value_of(deployed)
    log_here, log_best = here.log_value, min(here.log_value, elsewhere.log_value)
    threshold = f"--min-gain {min_gain:.1%}"

    def pays(log_from: float, log_to: float) -> bool:
        return _gain(log_from, log_to) >= max(min_gain, TIE)

    if options.space == Space.BINARY and deployed.max() > 1:
        return here, "the deployed frame has gates outside --space binary", _gain(log_old, log_here)
    if not pays(log_old, log_best):
        gain = _gain(log_old, log_best)
        here.gates, here.margin_kept_binary = deployed, False
        return here, f"the best frame tonight is {gain:.1%} better, which does not pass {threshold}", gain
    if pays(log_here, log_best) or not pays(log_old, log_here):
        elsewhere.certify()
        gain = _gain(log_old, elsewhere.log_value)
        return elsewhere, f"another placement is {gain:.1%} better tonight, past {threshold}", gain
    if options.method == "anneal":
        # Give up at most a quarter of the threshold, and never so much that tomorrow would change it again.
        needed = math.log1p(-min_gain)
        limit = min(log_old + needed, log_here - needed / 4, log_best - 0.99 * needed)
        here.gates = fewest_changes(here, deployed, max(limit, log_here + TIE / 2))
    gain = _gain(log_old, here.log_value)
    return here, f"new gates on the same qubits are {gain:.1%} better tonight, past {threshold}", gain


def changes_from(old: Frame, placement: Placement, gates: np.ndarray) -> tuple[dict[str, str | None], ...]:
    before, after = (
        {
            slot: GATES[gate]
            for slot, gate in zip(zip_longest(where.data, where.wait_kinds), frame, strict=True)
        }
        for where, frame in ((old.placement, old.gates), (placement, gates))
    )
    return tuple(
        {"id": slot[0], "from": before.get(slot), "to": after.get(slot)}
        for slot in before | after
        if before.get(slot) != after.get(slot)
    )
