"""Recompiling against a deployed frame: change it only for a real gain, and then as little as possible.

`recompile` compares three frames under tonight's calibration: the deployed one, the best one on the same
qubits (`staying`), and the best one anywhere else (`moving`). `choose_change` is the rule that picks among
them.
"""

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
from chameleon_cli.circuits.memory.device_fit import losses_on, updated_placement
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import drops_resets
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.compiler.choice import SearchOutcome, choose_placement, distance_rank
from chameleon_cli.compiler.forecast import forecast_of
from chameleon_cli.compiler.inputs import PreviousFrame
from chameleon_cli.compiler.placement.best_placement import CandidateGroup, Solution
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.idle_scorer import TIE
from chameleon_cli.compiler.search.fewest_changes import fewest_changes
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.fixed_patterns import FIXED_PATTERNS
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.errors import ChameleonError, counted, listing

_MIN_GAIN_IN_STANDARD_ERRORS = 4
"""A simulated gain must reach this many standard errors to change a frame. A lower value follows smaller
gains, and lets shot noise change the frame more often. In the `constants` study, halving or doubling it made
no difference (6 cases)."""
_MAX_MIN_GAIN_TO_MOVE_FOR_DISTANCE = 0.5
"""Where failures are too rare to count, a patch with more distance wins, with no known gain. A `--min-gain`
above this asks for a frame that almost never changes, so it stops that move too."""
_MAX_FRACTION_OF_MIN_GAIN_GIVEN_UP = 0.25
"""To change fewer gates, an update may score worse than the best frame on its qubits by this fraction of
`--min-gain`. In the `constants` study, halving or doubling it changed up to 1 of 2 cases, with no significant
effect on the failure rate."""
_MARGIN_AGAINST_ANOTHER_CHANGE = 0.01
"""An update must leave the best frame ahead by less than `--min-gain`, with this fraction to spare. The same
calibration could otherwise change the frame again tomorrow. In the `constants` study, halving or doubling it
made no difference (2 cases)."""


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What became of the deployed frame, and why.

    Attributes:
        action: "first", "kept", "updated" (a new program on the same qubits) or "moved" (new qubits).
        reason: The reason, as a clause for a message.
        gain: The fraction by which the new frame lowers the deployed frame's objective under tonight's
            calibration. For a kept frame, it is the gain of the best frame that was found. It is None if no
            gain is known, as when the deployed patch is broken or failures are too rare to count.
        changes: An {id, from, to} for each gate that differs. A qubit that one frame lacks has None there.
        is_forced: Whether the deployed frame could not stay, whatever the gain.
    """

    action: str
    reason: str
    gain: float | None = None
    changes: tuple[dict[str, str | None], ...] = ()
    is_forced: bool = False

    @property
    def changed(self) -> bool:
        """Whether there is anything new to deploy."""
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
    if not is_another_surface_patch and _memory_signature(circuits_of_frame(frame)) != _memory_signature(
        circuits
    ):
        raise ChameleonError(
            f"{previous.source}: it is for {frame.code.name}, with other checks or gates than "
            f"{circuits.code.name}; to start afresh, drop --previous or give nightly a new --state"
        )
    # Only a file can be damaged; a shipped device and a drawn map cannot.
    is_file = not is_built_in(device.name) and device.resampled_to is None
    if frame.device and is_file and not (previous.accept_losses or frame.options.resample):
        check_losses(frame.device, device)


def _memory_signature(circuits: MemoryCircuits) -> tuple[object, ...]:
    """Return what two nights' circuits must share.

    A code's wiring is not compared, since a chip may have room for its ancillas on one night only.
    """
    code = circuits.code
    wiring = (list(circuits.qubits), circuits.couplers) if circuits.source else ()
    return type(circuits), code.n, code.x_checks, code.z_checks, wiring


def _gain(log_old: float, log_new: float) -> float:
    """Return the fraction by which a new score is below an old one, or 0 if it is not below it."""
    return -math.expm1(log_new - log_old) if log_new < log_old - TIE else 0.0


def recompile(
    deployed_target: Target,
    previous: Frame,
    groups: Sequence[CandidateGroup],
    obstacles: Sequence[str],
    min_gain: float,
) -> tuple[SearchOutcome, Decision]:
    """Return tonight's frame, and the decision that says how it differs from the deployed one.

    Args:
        deployed_target: The deployed frame's circuits on tonight's chip.
        previous: The deployed frame.
        groups: Everything that could be deployed tonight.
        obstacles: The reasons why the deployed placement cannot stay. It is empty if it can.
        min_gain: The fraction by which a change must lower the score.
    """
    started = time.perf_counter()
    gain = None
    forbidden = None if obstacles else _why_gates_cannot_stay(deployed_target, previous)
    if obstacles:
        solution = choose_placement(groups)
        solution.search.certify()
        reason = f"the deployed placement cannot be used: {listing(obstacles, 4)}"
    else:
        deployed = deployed_target.circuits.code_gates(previous.all_gates)
        placement = _deployed_placement(deployed_target, previous, groups)
        own_patch = Patches.only(deployed_target.device, deployed_target.circuits, placement)
        staying = choose_placement([CandidateGroup(deployed_target, own_patch)], start=deployed)
        staying.search.certify()
        if not deployed_target.options.has_no_search:
            deployed = staying.search.score.expand_to_all_slots(deployed)
        others = list(_other_groups(staying, groups))
        if forbidden:
            solution, reason = staying, forbidden
            gain = _gain(_log_value_of_deployed(staying, deployed), staying.search.log_value)
        else:
            moving = choose_placement(others) if others else staying
            solution, reason, gain = _keep_update_or_move(staying, moving, deployed, min_gain)
    target, search = solution
    changes = changes_from(previous, target.circuits, search.placement, search.gates)
    action = "updated" if changes else "kept"
    if obstacles or not _is_same_placement(search.placement, previous.placement):
        action = "moved"
    is_rescheduled = target.circuits.code.schedule != previous.code.schedule
    if is_rescheduled and search.placement.qubit_ids == previous.placement.qubit_ids:
        action, reason = "updated", listing(obstacles, 4)
    compiled = SearchOutcome(
        target=target,
        search=search,
        placements=max((len(group.patches) for group in groups), default=1),
        search_seconds=time.perf_counter() - started,
        certificate_seconds=0.0,
    )
    is_forced = bool(obstacles or forbidden)
    return compiled, Decision(action=action, reason=reason, gain=gain, changes=changes, is_forced=is_forced)


def _why_gates_cannot_stay(deployed_target: Target, previous: Frame) -> str | None:
    """Return why tonight's options forbid the deployed gates, or None if they do not."""
    options = deployed_target.options
    circuits = deployed_target.circuits
    deployed = circuits.code_gates(previous.all_gates)
    if options.space == Space.BINARY and deployed.max() > 1:
        return "the deployed frame has gates outside --space binary"
    given = options.given_gates
    if given and not np.array_equal(
        circuits.expand_to_all_slots(np.array(given)), circuits.expand_to_all_slots(deployed)
    ):
        return "--gates gives other gates"
    if previous.between_gates and options.is_idle_only and not options.has_no_search:
        return "the idle-only score cannot judge the deployed frame's waits between gates"
    if options.method in FIXED_PATTERNS and options.method != previous.options.method:
        return f"--method is now {options.method}"
    return None


def with_program_changes(
    decision: Decision, target: Target, placement: Placement, previous: Frame
) -> Decision:
    """Return `decision` with any change of resets, pulses, readout or rounds added to its reason.

    Such a change turns "kept" into "updated", since the program differs even though the gates do not.
    """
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


def _is_same_placement(new: Placement, old: Placement) -> bool:
    """Return whether two placements have the same qubits. Ancillas count only if both name some."""
    return new.data == old.data and (new.ancillas == old.ancillas or not (new.ancillas and old.ancillas))


def _deployed_placement(
    deployed_target: Target, previous: Frame, groups: Sequence[CandidateGroup]
) -> Placement:
    """Return the deployed frame's placement on tonight's chip.

    If tonight's only placement was given and has the same data qubits, that one is returned, as its ancillas
    may differ.
    """
    is_alike = groups and groups[0].target.circuits.source == deployed_target.circuits.source
    given = groups[0].patches.given if is_alike else None
    if given and given.data == previous.placement.data:
        return given
    return updated_placement(deployed_target.device, deployed_target.circuits, previous.placement)


def obstacles_to(
    deployed_target: Target,
    previous: Frame,
    groups: Sequence[CandidateGroup],
    allowed: Iterable[tuple[str, str]],
) -> tuple[str, ...]:
    """Return the reasons why the deployed placement cannot stay; none if it can.

    The couplers in `allowed` may be uncalibrated. A qubit that gives random results is a reason only if some
    placement in `groups` has no such qubit.
    """
    placement = previous.placement
    lost = losses_on(
        deployed_target.device, deployed_target.circuits, placement, allowed_uncalibrated=allowed
    )
    needs_ancillas = not deployed_target.options.is_idle_only or deployed_target.circuits.code.schedule
    if needs_ancillas and not deployed_target.circuits.has_every_qubit(placement):
        return (*lost, "it has no ancillas")
    if lost or deployed_target.options.model != "device":
        return lost
    if all(each.patches.has_coin_flip().all() for each in groups):
        return ()
    ids = placement.qubit_ids
    random_qubits = compress(ids, ChipNoise.read(deployed_target.device, ids, ()).is_coin_flip)
    return tuple(f"qubit {qubit} gives random results" for qubit in random_qubits)


def _other_groups(staying: Solution, groups: Sequence[CandidateGroup]) -> Iterator[CandidateGroup]:
    """Yield the alternatives to staying: other qubits, or the same ones with the other way to reset.

    Placements that only relabel the deployed qubits are left out.
    """
    placement = staying.search.placement
    for target, patches in groups:
        circuits = target.circuits
        if circuits.source != staying.target.circuits.source or circuits.code.n != len(placement.data):
            yield CandidateGroup(target, patches)
            continue
        numbers = {qubit: number for number, qubit in enumerate(patches.chip.ids)}
        is_same = np.ones(len(patches), bool)
        for rows, ids in ((patches.slot_qubits(), placement.data), (patches.qubits, placement.qubit_ids)):
            own = [numbers.get(qubit, -1) for qubit in ids]
            # On an all-to-all chip, the same qubits in another order use other couplers.
            order_matters = (
                target.device.is_fully_connected and circuits.couplers and len(own) == rows.shape[1]
            )
            is_same &= (rows == own if order_matters else np.isin(rows, own)).all(axis=1)
        if not is_same.all():
            yield CandidateGroup(target, patches[~is_same])
        if target.drops_resets != staying.target.drops_resets:
            yield CandidateGroup(target, Patches.only(target.device, target.circuits, placement))


def _smallest_significant_gain(*standard_errors: float) -> float:
    """Return the smallest gain that shot noise cannot explain, given the errors of the two log rates."""
    return -math.expm1(-_MIN_GAIN_IN_STANDARD_ERRORS * math.hypot(*standard_errors))


def _significant_log_ratio(moving: Solution, staying: Solution) -> float:
    """Return the logarithm of the ratio of `moving`'s objective to `staying`'s, if that is a real gain.

    The result is 0 if the gain is within the statistical error, or if the two cannot be compared.
    """
    ratio = moving.search.log_value - staying.search.log_value
    new, old = moving.target.circuits, staying.target.circuits
    errors = [moving.search.error, staying.search.error]
    if new is not old:
        ours, theirs = forecast_of(moving), forecast_of(staying)
        if not (ours.is_rate and theirs.is_rate):
            return 0.0
        ratio = ours.framed.log_ratio(theirs.framed, staying.search.options.objective)
        errors = [ours.error, theirs.error]
    # The shapes of one distance were chosen among by a short simulation. Its larger error applies here, so
    # that a near rival which lost by chance on one night cannot cause a move on the next.
    if new is not old and new.usual_rounds == old.usual_rounds and moving.search.error:
        errors = [
            max(each.search.error_of_choice, error)
            for each, error in zip((moving, staying), errors, strict=True)
        ]
    return ratio if -math.expm1(ratio) >= _smallest_significant_gain(*errors) else 0.0


def _wins_by_distance(moving: Solution, staying: Solution) -> bool:
    """Return whether `moving` wins by `distance_rank`, which decides only if a patch has no failure rate."""
    if moving.target.circuits is staying.target.circuits:
        return False
    are_both_rates = forecast_of(moving).is_rate and forecast_of(staying).is_rate
    return not are_both_rates and distance_rank(moving) < distance_rank(staying)


def _log_value_of_deployed(staying: Solution, deployed: np.ndarray) -> float:
    """Return the deployed frame's log objective, on the scale of the search's `log_value`.

    A correction of the score holds only near the frame that was simulated. So if the score was corrected, the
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

    def gains_enough(log_from: float, log_to: float) -> bool:
        return _gain(log_from, log_to) >= max(min_gain, TIE)

    if not gains_enough(log_deployed, log_best):
        return "keep"
    return (
        "move" if gains_enough(log_here, log_best) or not gains_enough(log_deployed, log_here) else "update"
    )


def _keep_update_or_move(
    staying: Solution, moving: Solution, deployed: np.ndarray, min_gain: float
) -> tuple[Solution, str, float | None]:
    """Return the solution to deploy, the reason, and the gain if one is known.

    If the result is `staying`, its gates are set to those that should be deployed.
    """
    if min_gain <= _MAX_MIN_GAIN_TO_MOVE_FOR_DISTANCE and _wins_by_distance(moving, staying):
        moving.search.certify()
        has_more = distance_rank(moving)[0] < distance_rank(staying)[0]
        advantage = "has more distance" if has_more else "is intact"
        reason = f"another patch {advantage}; its gain is not known, as its failures were not counted"
        return moving, reason, None
    here = staying.search
    options = here.options
    log_here = here.log_value
    log_old = _log_value_of_deployed(staying, deployed)
    log_best = log_here + min(0.0, _significant_log_ratio(moving, staying))
    threshold = f"--min-gain {min_gain:.1%}"
    if (significant_gain := _smallest_significant_gain(here.error, here.error)) > min_gain:
        min_gain = significant_gain
        threshold = f"the {significant_gain:.1%} that shot noise could explain"
    change = choose_change(log_old, log_here, log_best, min_gain)
    if change == "keep":
        gain = _gain(log_old, log_best)
        here.gates = deployed
        here.margin_kept_binary = False
        reason = f"the best frame tonight scores {gain:.1%} better, which does not pass {threshold}"
        return staying, reason, gain
    if change == "move":
        moving.search.certify()
        gain = _gain(log_old, log_best)
        what = "that" if moving.search.placement == here.placement else "another placement"
        return moving, f"{what} scores {gain:.1%} better tonight, past {threshold}", gain
    if options.method == "anneal":
        # Change as few gates as possible. The result must still beat the deployed frame by `min_gain`, and
        # stay close both to the best frame on these qubits and to the best anywhere.
        log_min_gain = -math.log1p(-min_gain)
        limit = min(
            log_old - log_min_gain,
            log_here + log_min_gain * _MAX_FRACTION_OF_MIN_GAIN_GIVEN_UP,
            log_best + log_min_gain * (1 - _MARGIN_AGAINST_ANOTHER_CHANGE),
        )
        here.gates = fewest_changes(here, deployed, max(limit, log_here + TIE / 2))
    gain = _gain(log_old, here.log_value)
    return staying, f"new gates on the same qubits score {gain:.1%} better tonight, past {threshold}", gain


def changes_from(
    old: Frame, circuits: MemoryCircuits, placement: Placement, code_gates: np.ndarray
) -> tuple[dict[str, str | None], ...]:
    """Return an {id, from, to} for each gate that differs between a deployed frame and a new one.

    The new frame is `code_gates`, in the code's basis, for `circuits` on `placement`.
    """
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
    if with_waits_between_gates and circuits.has_every_qubit(placement):
        ids = placement.qubit_map
        slots += [(ids[qubit], count, ids[partner]) for qubit, count, partner in circuits.slot_of_gate_wait]
        gates = circuits.expand_to_all_slots(gates)
    return {slot: GATES[gate] for slot, gate in zip(slots, gates, strict=False)}
