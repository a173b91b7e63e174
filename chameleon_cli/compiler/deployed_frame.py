"""Recompiling against a deployed frame: change it only for a gain, and then as little as possible."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, zip_longest
from typing import Any

import numpy as np

from chameleon_cli.calibration.changes import check_losses
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.loader import is_built_in
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.device_fit import as_on, losses_on
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import drops_resets
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.compiler.choice import Compiled, choose_placement, distance_rank
from chameleon_cli.compiler.forecast import forecast_of
from chameleon_cli.compiler.inputs import PreviousFrame
from chameleon_cli.compiler.placement.best_placement import Entry, Found
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.idle_scorer import TIE
from chameleon_cli.compiler.search.fewest_changes import fewest_changes
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.fixed_patterns import RULES
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.errors import ChameleonError, counted, listing

_SURE = 4
"""Standard errors."""
_MAX_MIN_GAIN_TO_MOVE_FOR_DISTANCE = 0.5
"""Where failures are too rare to count, a patch with more distance wins with no known gain. A `--min-gain`
above this asks for a frame that almost never changes, so it stops that move too."""


@dataclass(frozen=True, kw_only=True)
class Decision:
    """`action` is first, kept, updated (new gates) or moved (new qubits).

    `gain` is the fraction by which the best frame found, or the one written if it is new, lowers the deployed
    frame's objective under tonight's rates. It is None if no gain is known. `changes` lists the qubits whose
    gate or role differs. `is_forced` means that the deployed frame could not stay, whatever the gain.
    """

    action: str
    reason: str
    gain: float | None = None
    changes: tuple[dict[str, str | None], ...] = ()
    is_forced: bool = False

    @property
    def changed(self) -> bool:
        return self.action != "kept"

    def __str__(self) -> str:
        changes = listing((f"{change['id']} {change['from']}->{change['to']}" for change in self.changes), 12)
        text = {
            "first": "First frame",
            "kept": "Kept the deployed frame",
            "updated": f"Changed {counted(len(self.changes), 'gate')} ({changes})"
            if changes
            else "Changed the program",
            "moved": "Moved to a new placement",
        }[self.action]
        return f"{text}: {self.reason}."


FIRST_NIGHT = Decision(action="first", reason="there is no previous frame")


def check_comparable(
    previous: PreviousFrame, circuits: MemoryCircuits, device: Device, *, is_any_distance: bool
) -> None:
    """Refuse a deployed frame that is for another memory, or a calibration that has lost much since then."""
    frame = previous.frame
    is_another_surface_patch = (
        circuits.code.family == "surface"
        and frame.surface_side
        and (is_any_distance or (frame.adaptation and frame.surface_side == circuits.code.distance))
    )
    if not is_another_surface_patch and _shape(circuits_of_frame(frame)) != _shape(circuits):
        raise ChameleonError(
            f"{previous.source}: it is for {frame.code.name}, with other checks or gates than "
            f"{circuits.code.name}; to start afresh, drop --previous or give nightly a new --state"
        )
    # Only a file can be damaged; a shipped device and a drawn map cannot.
    is_file = not is_built_in(device.name) and device.resampled_to is None
    if frame.device and is_file and not (previous.accept_losses or frame.options.resample):
        check_losses(frame.device, device)


def _shape(circuits: MemoryCircuits) -> tuple[object, ...]:
    """Return what two nights' circuits must share.

    A code's wiring is not compared, since a chip may have room for its ancillas on one night only.
    """
    code = circuits.code
    wiring = (list(circuits.qubits), circuits.couplers) if circuits.source else ()
    return type(circuits), code.n, code.x_checks, code.z_checks, wiring


def _gain(log_old: float, log_new: float) -> float:
    return -math.expm1(log_new - log_old) if log_new < log_old - TIE else 0.0


def recompile(
    standing: Target, previous: Frame, entries: Sequence[Entry], obstacles: Sequence[str], min_gain: float
) -> tuple[Compiled, Decision]:
    """Tonight's frame, and how it differs from the deployed one.

    Args:
        standing: The deployed circuits on tonight's chip.
        previous: The deployed frame.
        entries: Everything that could be deployed tonight.
        obstacles: Why the deployed placement cannot stay, if it cannot.
        min_gain: The fraction by which a change must lower the score.
    """
    started = time.perf_counter()
    gain = None
    forbidden = None if obstacles else _why_gates_cannot_stay(standing, previous)
    if obstacles:
        found = choose_placement(entries)
        found.search.certify()
        reason = f"the deployed placement cannot be used: {listing(obstacles, 4)}"
    else:
        deployed = standing.circuits.code_gates(previous.all_gates)
        place = Patches.only(standing.device, standing.circuits, _staying(standing, previous, entries))
        here = choose_placement([Entry(standing, place)], start=deployed)
        here.search.certify()
        if not standing.options.has_no_search:
            deployed = here.search.score.spread(deployed)
        others = list(_other_entries(here, entries))
        if forbidden:
            found, reason = here, forbidden
            gain = _gain(_log_value_of_deployed(here, deployed), here.search.log_value)
        else:
            found, reason, gain = _weigh(
                here, choose_placement(others) if others else here, deployed, min_gain
            )
    target, search = found
    changes = changes_from(previous, target.circuits, search.placement, search.gates)
    action = "updated" if changes else "kept"
    if obstacles or not _is_same_place(search.placement, previous.placement):
        action = "moved"
    is_rescheduled = target.circuits.code.schedule != previous.code.schedule
    if is_rescheduled and search.placement.qubit_ids == previous.placement.qubit_ids:
        action, reason = "updated", listing(obstacles, 4)
    compiled = Compiled(
        target=target,
        search=search,
        placements=max((len(entry.patches) for entry in entries), default=1),
        search_seconds=time.perf_counter() - started,
        certificate_seconds=0.0,
    )
    is_forced = bool(obstacles or forbidden)
    return compiled, Decision(action=action, reason=reason, gain=gain, changes=changes, is_forced=is_forced)


def _why_gates_cannot_stay(standing: Target, previous: Frame) -> str | None:
    """Return why tonight's options forbid the deployed gates, or None if they do not."""
    options = standing.options
    circuits = standing.circuits
    deployed = circuits.code_gates(previous.all_gates)
    if options.space == Space.BINARY and deployed.max() > 1:
        return "the deployed frame has gates outside --space binary"
    given = options.given_gates
    if given and not np.array_equal(circuits.spread(np.array(given)), circuits.spread(deployed)):
        return "--gates gives other gates"
    if previous.between_gates and options.is_idle_only and not options.has_no_search:
        return "the idle-only score cannot judge the deployed frame's waits between gates"
    if options.method in RULES and options.method != previous.options.method:
        return f"--method is now {options.method}"
    return None


def with_program_changes(
    decision: Decision, target: Target, placement: Placement, previous: Frame
) -> Decision:
    """Return `decision`, with kept changed to updated if the resets, pulses, readout or rounds differ."""
    changes = list(_program_changes(target, placement, previous))
    if not changes:
        return decision
    reasons = [*changes, decision.reason] if decision.changed else changes
    return replace(
        decision, action=decision.action if decision.changed else "updated", reason="; ".join(reasons)
    )


def _program_changes(target: Target, placement: Placement, previous: Frame) -> Iterator[str]:
    """Yield each way, other than its gates and qubits, in which the frame's program now differs."""
    if target.drops_resets != drops_resets(previous):
        yield f"its resets are now {'dropped' if target.drops_resets else 'kept'}"
    if not (previous.placement.ancillas or previous.circuit):
        return
    experiment = target.experiment
    controls, old = experiment.controls, previous.options.controls
    if controls.pulses != old.pulses:
        yield f"its decoupling is now {controls.decoupling}"
    if controls.is_fast != old.is_fast:
        yield f"its readout is now {'fast' if controls.is_fast else 'standard'}"
    if old.version == 1 < controls.version:
        if target.circuits.has_resets and not target.drops_resets:
            yield "this release no longer opens a program with a reset"
        elif target.device.own_durations:
            yield "this release times each qubit by its own readout and reset lengths"
    if old.version < 3 <= controls.version and target.has_long_waits_at(placement):
        yield "this release decouples the long waits between gates"
    if previous.device and previous.device.parallel_gates != target.device.parallel_gates:
        yield "the limit on simultaneous gates has changed"
    rounds = target.circuits.usual_rounds if experiment.is_steady else experiment.noise.rounds
    if rounds != (previous.options.rounds or circuits_of_frame(previous).usual_rounds):
        yield f"the memory now lasts {counted(rounds, 'round')}"


def _is_same_place(new: Placement, old: Placement) -> bool:
    """Ancillas that only one of the two names are no move."""
    return new.data == old.data and (new.ancillas == old.ancillas or not (new.ancillas and old.ancillas))


def _staying(standing: Target, previous: Frame, entries: Sequence[Entry]) -> Placement:
    """The deployed placement; or where only one is possible and it has the same data qubits, that one."""
    is_alike = entries and entries[0].target.circuits.source == standing.circuits.source
    given = entries[0].patches.given if is_alike else None
    if given and given.data == previous.placement.data:
        return given
    return as_on(standing.device, standing.circuits, previous.placement)


def obstacles_to(
    standing: Target, previous: Frame, entries: Sequence[Entry], allowed: Iterable[tuple[str, str]]
) -> tuple[str, ...]:
    """Return why the deployed placement cannot stay. The couplers in `allowed` may be uncalibrated."""
    placement = previous.placement
    lost = losses_on(standing.device, standing.circuits, placement, allowed_uncalibrated=allowed)
    needs_ancillas = not standing.options.is_idle_only or standing.circuits.code.schedule
    if needs_ancillas and not standing.circuits.is_whole(placement):
        return (*lost, "it has no ancillas")
    if lost or standing.options.model != "device":
        return lost
    if all(each.patches.has_coin_flip().all() for each in entries):
        return ()
    ids = placement.qubit_ids
    useless = compress(ids, ChipNoise.read(standing.device, ids, ()).is_coin_flip)
    return tuple(f"qubit {qubit} gives random results" for qubit in useless)


def _other_entries(here: Found, entries: Sequence[Entry]) -> Iterator[Entry]:
    """The deployed qubits are never merely relabelled. They may be run with the other way to reset."""
    placement = here.search.placement
    for target, patches in entries:
        circuits = target.circuits
        if circuits.source != here.target.circuits.source or circuits.code.n != len(placement.data):
            yield Entry(target, patches)
            continue
        numbers = {qubit: number for number, qubit in enumerate(patches.chip.ids)}
        is_same = np.ones(len(patches), bool)
        for rows, ids in ((patches.slots(), placement.data), (patches.qubits, placement.qubit_ids)):
            own = [numbers.get(qubit, -1) for qubit in ids]
            # On an all-to-all chip, the same qubits in another order use other couplers.
            order_matters = (
                target.device.is_fully_connected and circuits.couplers and len(own) == rows.shape[1]
            )
            is_same &= (rows == own if order_matters else np.isin(rows, own)).all(axis=1)
        if not is_same.all():
            yield Entry(target, patches[~is_same])
        if target.drops_resets != here.target.drops_resets:
            yield Entry(target, Patches.only(target.device, target.circuits, placement))


def _blur(*errors: float) -> float:
    """The gain that shot noise alone could show. No smaller one may change a frame."""
    return -math.expm1(-_SURE * math.hypot(*errors))


def _log_ratio(moving: Found, staying: Found) -> float:
    """Of their values, or 0 where the difference cannot be trusted."""
    ratio = moving.search.log_value - staying.search.log_value
    new, old = moving.target.circuits, staying.target.circuits
    errors = [moving.search.error, staying.search.error]
    if new is not old:
        ours, theirs = forecast_of(moving), forecast_of(staying)
        if not (ours.is_rate and theirs.is_rate):
            return 0.0
        ratio = ours.framed.log_ratio(theirs.framed, staying.search.options.objective)
        errors = [ours.error, theirs.error]
    # A short simulation chose among the shapes of one distance, so a rival that it missed must not win now.
    if new is not old and new.usual_rounds == old.usual_rounds and moving.search.error:
        errors = [
            max(each.search.error_of_choice, error)
            for each, error in zip((moving, staying), errors, strict=True)
        ]
    return ratio if -math.expm1(ratio) >= _blur(*errors) else 0.0


def _wins_by_distance(moving: Found, staying: Found) -> bool:
    """Return whether `moving` ranks first by its distance, and the two patches' rates cannot be compared."""
    if moving.target.circuits is staying.target.circuits:
        return False
    are_both_rates = forecast_of(moving).is_rate and forecast_of(staying).is_rate
    return not are_both_rates and distance_rank(moving) < distance_rank(staying)


def _log_value_of_deployed(staying: Found, deployed: np.ndarray) -> float:
    """Return the deployed frame's value, on the scale of the search's `log_value`.

    Where the score needed correcting, the correction holds only near the frame that was simulated. So the
    deployed frame is simulated too.
    """
    search = staying.search
    best = search.gates
    if search.score.correction and not np.array_equal(best, deployed):
        new = forecast_of(staying)
        search.gates = deployed
        old = forecast_of(staying)
        search.gates = best
        if old.is_rate and new.is_rate:
            return search.log_value + old.framed.log_ratio(new.framed, search.options.objective)
    return search.log_value_of(deployed)


def choose_change(log_deployed: float, log_here: float, log_best: float, min_gain: float) -> str:
    """Return "keep", "move" (take the best frame anywhere) or "update" (take new gates on the same qubits).

    A change must gain `min_gain` over the deployed frame. A move must also gain that much over an update,
    unless no update gains enough.

    Args:
        log_deployed, log_here, log_best: The natural logarithms of the scores of the deployed frame, of the
            best frame on its qubits, and of the best frame anywhere.
        min_gain: The fraction by which a score must fall.
    """

    def pays(log_from: float, log_to: float) -> bool:
        return _gain(log_from, log_to) >= max(min_gain, TIE)

    if not pays(log_deployed, log_best):
        return "keep"
    return "move" if pays(log_here, log_best) or not pays(log_deployed, log_here) else "update"


def _weigh(
    staying: Found, moving: Found, deployed: np.ndarray, min_gain: float
) -> tuple[Found, str, float | None]:
    """Return the frame to deploy, the reason, and the frame's gain if one is known."""
    if min_gain <= _MAX_MIN_GAIN_TO_MOVE_FOR_DISTANCE and _wins_by_distance(moving, staying):
        moving.search.certify()
        has_more = distance_rank(moving)[0] < distance_rank(staying)[0]
        advantage = "has more distance" if has_more else "is intact"
        return (
            moving,
            f"another patch {advantage}; its gain is not known, as its failures were not counted",
            None,
        )
    here = staying.search
    options = here.options
    log_here = here.log_value
    log_old = _log_value_of_deployed(staying, deployed)
    log_best = log_here + min(0.0, _log_ratio(moving, staying))
    threshold = f"--min-gain {min_gain:.1%}"
    if (blur := _blur(here.error, here.error)) > min_gain:
        min_gain = blur
        threshold = f"the {blur:.1%} that the simulation can tell"
    change = choose_change(log_old, log_here, log_best, min_gain)
    if change == "keep":
        gain = _gain(log_old, log_best)
        here.gates = deployed
        here.margin_kept_binary = False
        return (
            staying,
            f"the best frame tonight scores {gain:.1%} better, which does not pass {threshold}",
            gain,
        )
    if change == "move":
        moving.search.certify()
        gain = _gain(log_old, log_best)
        what = "that" if moving.search.placement == here.placement else "another placement"
        return moving, f"{what} scores {gain:.1%} better tonight, past {threshold}", gain
    if options.method == "anneal":
        # Give up at most a quarter of the threshold, and never so much that tomorrow would change it again.
        needed = math.log1p(-min_gain)
        limit = min(log_old + needed, log_here - needed / 4, log_best - 0.99 * needed)
        here.gates = fewest_changes(here, deployed, max(limit, log_here + TIE / 2))
    gain = _gain(log_old, here.log_value)
    return staying, f"new gates on the same qubits score {gain:.1%} better tonight, past {threshold}", gain


def changes_from(
    old: Frame, circuits: MemoryCircuits, placement: Placement, code_gates: np.ndarray
) -> tuple[dict[str, str | None], ...]:
    """Return each gate that differs between a deployed frame and the `code_gates` of some `circuits`."""
    new = circuits.inserted_gates(code_gates)
    is_long = len(new) > circuits.code.n
    before = _gates_by_slot(circuits_of_frame(old), old.placement, old.all_gates, is_long)
    after = _gates_by_slot(circuits, placement, new, is_long)
    return tuple(
        {"id": slot[0], "from": before.get(slot), "to": after.get(slot)}
        for slot in before | after
        if before.get(slot) != after.get(slot)
    )


def _gates_by_slot(
    circuits: MemoryCircuits, placement: Placement, gates: np.ndarray, with_waits_between_gates: bool
) -> dict[tuple[Any, ...], str]:
    """Return a frame's gate names, each under a key that starts with its qubit's id."""
    slots: list[tuple[Any, ...]] = list(zip_longest(placement.data, placement.wait_kinds))
    if with_waits_between_gates and circuits.is_whole(placement):
        ids = placement.qubit_map
        slots += [(ids[qubit], count, ids[partner]) for qubit, count, partner in circuits.wait_slots]
        gates = circuits.spread(gates)
    return {slot: GATES[gate] for slot, gate in zip(slots, gates, strict=False)}
