"""`experiment` from Python: the programs that compare a frame with its rivals on a real chip.

An *arm* is one policy on one patch. Each arm gets a program for each basis and length.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.api.experiment_programs import Experiment
from chameleon_cli.api.inputs.arms import SharedMemories, arm_of_frame, decoder_calibrations
from chameleon_cli.api.inputs.policies import policy_gates, rival_names, rivals_of
from chameleon_cli.api.options.declarations import takes
from chameleon_cli.api.options.experiment import ExperimentRequest
from chameleon_cli.api.options.shared import RandomSearchOptions
from chameleon_cli.circuits.memory.factory import circuits_of_frame, with_gates
from chameleon_cli.circuits.memory.frame_experiments import assumption_warnings, device_of, drops_resets
from chameleon_cli.experiments.analysis import MAX_PREDICTED_ROUNDS, PREDICTED_ERRORS, predicted_fits
from chameleon_cli.experiments.design import (
    USUAL_LENGTH_COUNT,
    Arm,
    Design,
    Program,
    default_lengths,
    numbered_policy,
    ordered_programs,
)
from chameleon_cli.experiments.expectation import expectations_of
from chameleon_cli.experiments.folder import check_destination
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import as_frame
from chameleon_cli.learning.logical_failures import Decoding, FailureCount
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.collection.pools import open_pool
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, listing, located
from chameleon_cli.support.progress import Doubt, Progress, Warnings
from chameleon_cli.support.rates import FEWEST_ROUNDS, LogicalRate

_PILOT_ROUNDS = 8
_PILOT_ERRORS = 300
_PILOT_SHOTS = 20_000
"""A short simulation finds the error rate to about 10%, which is enough to choose the lengths."""


@takes(ExperimentRequest)
def experiment(request: ExperimentRequest) -> Experiment:
    """Plan a comparison of frames on a real chip. The keywords are the flags of `chameleon experiment`.

    Args:
        (the options)

    Returns:
        The circuits to submit as one job, with the gain to expect and the shots that are needed to show it.

    >>> import chameleon_cli as chameleon
    >>> plan = chameleon.experiment(chameleon.compile("berlin", code="surface:3"), rounds=[3, 9])
    >>> plan.expected[0].policy, plan.expected[0].gain > 0
    ('css', True)
    """
    warn = Warnings(request.on_warning)
    if request.output is not None:
        check_destination(Path(request.output))
    given = [request.frames] if isinstance(request.frames, str | os.PathLike | Frame) else request.frames
    if not given:
        raise ChameleonError("there is no frame to compare; give one from compile")
    frames = [as_frame(each) for each in given]
    memories = SharedMemories(warn)
    # Before anything is simulated, refuse a frame that has no program, or cannot have a wanted length.
    for source, frame in zip(given, frames, strict=True):
        with located("the frame" if isinstance(source, Frame) else source):
            for rounds in (None, *(request.rounds or ())):
                memories.ideal(frame, None, rounds)
    arms = _plan_arms(frames, request, memories, warn)
    limits.check_limit(
        "programs",
        2 * len(arms) * (len(request.rounds or ()) or USUAL_LENGTH_COUNT),
        limits.PROGRAMS,
        "give fewer --rounds",
    )
    simulator = _Simulator(arms, memories, warn)
    lengths = simulator.lengths(request.rounds)
    if any(len(each) == 1 for each in lengths.values()):
        warn(
            Doubt(
                "with a single length, the error per round will include the errors of preparation and "
                "readout; give several --rounds"
            )
        )
    bases = {
        arm: [str(kind.other) for kind in circuits_of_frame(frame).classes] for arm, frame in arms.items()
    }
    design = simulator.with_predictions(
        Design(frames=arms, programs=tuple(ordered_programs(lengths, bases))), request.progress
    )
    counts = {
        (design.arm_of(each), each.basis, each.rounds): FailureCount(
            each.predicted_errors, each.predicted_shots
        )
        for each in design.programs
    }
    result = Experiment(
        design, tuple(expectations_of(list(arms), counts, predicted_fits(counts), warn)), warn
    )
    if request.output is not None:
        result.save(request.output)
    return result


def _plan_arms(
    frames: Sequence[Frame], request: ExperimentRequest, memories: SharedMemories, warn: Warnings
) -> dict[Arm, Frame]:
    """Return the frame of every arm: each given frame's own arm, followed by the arms of its rivals.

    If several frames have the same distance, the first is also compared with the others. If an earlier arm
    already has a rival's program, the rival shares that arm.
    """
    arms: dict[Arm, Frame] = {}
    given: dict[Arm, Frame] = {}
    unused = set(rival_names(request.against or ()))
    for frame in frames:
        frame_arm = arm_of_frame(frame, given, memories)
        given[frame_arm] = frame
        patch = sum(arm.distance == frame_arm.distance for arm in given)
        rivals: dict[Arm, Frame] = {}
        names = []
        for policy, rival in _rival_frames(
            frame, request, memories, skips_other_codes=len(frames) > 1
        ).items():
            unused.discard(policy)
            twin = next((arm for arm in arms if _is_same_program(arms[arm], rival)), None)
            arm = twin or replace(frame_arm, policy=numbered_policy(policy, patch), base_policy=policy)
            names.append(arm.policy)
            if not twin:
                rivals[arm] = rival
            if _is_same_program(frame, rival):
                warn(
                    f"{arm.label} has the frame's own gates, so it can only show how far two equal runs "
                    "differ"
                )
        frame_arm = replace(frame_arm, rivals=tuple(dict.fromkeys(names)))
        arms = (
            {_with_later_frame_as_rival(arm, frame_arm): each for arm, each in arms.items()}
            | {frame_arm: frame}
            | rivals
        )
    if unused:
        raise ChameleonError(
            f"{listing(sorted(unused))}: it is for another code than any of the frames; drop it from "
            f"--against"
        )
    return arms


def _with_later_frame_as_rival(arm: Arm, newcomer: Arm) -> Arm:
    """Return `arm`, with a later frame added to its rivals if `arm` is the first frame of that distance."""
    is_alike = (arm.distance, arm.observables) == (newcomer.distance, newcomer.observables)
    return replace(arm, rivals=(*arm.rivals, newcomer.policy)) if arm.policy == "frame" and is_alike else arm


def _is_same_program(a: Frame, b: Frame) -> bool:
    """Return whether two frames have the same qubits, circuit, pulses, resets and gates."""

    def program(frame: Frame) -> tuple[object, ...]:
        controls = frame.options.controls
        return (
            frame.placement,
            frame.circuit,
            frame.code.fingerprint,
            frame.code.schedule,
            controls,
            drops_resets(frame),
        )

    return program(a) == program(b) and np.array_equal(a.all_gates, b.all_gates)


def _rival_frames(
    frame: Frame, request: ExperimentRequest, memories: SharedMemories, *, skips_other_codes: bool
) -> dict[str, Frame]:
    """Return each policy to compare a frame with, as a frame. `skips_other_codes` is as for `rivals_of`."""
    memory = memories.noisy(frame, None, None, device_of(frame))
    if request.against is None:
        pattern = frame.fixed_pattern.name if frame.fixed_pattern else "xzzx"
        rival = with_gates(frame, memory.fixed_pattern_gates(pattern))
        is_new = rival.all_gates.any() and not _is_same_program(rival, frame)
        named = rivals_of(["css", pattern] if is_new else "css", frame)
    else:
        named = rivals_of(request.against, frame, skips_other_codes=skips_other_codes)
    decoder = DecoderChoice.for_experiment(memory)
    search = RandomSearch(
        experiment=memory,
        decoder=decoder,
        objective=frame.objective,
        candidates=RandomSearchOptions().candidates,
        seed=0,
    )
    with open_pool(None if "cdsc" in named else 1) as pool:
        return {
            name: rival or with_gates(frame, policy_gates(name, frame, search, None, pool, request.progress))
            for name, rival in named.items()
        }


class _Simulator:
    """Simulates an experiment's arms under the calibration that `decode` will weight its decoders with."""

    def __init__(self, arms: dict[Arm, Frame], memories: SharedMemories, warn: Warnings) -> None:
        self._arms = arms
        self._memories = memories
        first = device_of(next(iter(arms.values())))
        self._devices = decoder_calibrations(arms, first, warn)
        for arm, frame in arms.items():
            with located(arm.policy):
                memories.ideal(frame, None, None)
            warn(
                *assumption_warnings(
                    self._devices[arm], circuits_of_frame(frame), frame.placement, drops_resets(frame)
                )
            )

    def lengths(self, asked: Any) -> dict[Arm, list[int]]:
        """Return each arm's lengths in rounds: those `asked` for, or else some that suit its distance."""
        by_distance: dict[int | None, list[int]] = {}
        lengths = {}
        for arm, frame in self._arms.items():
            circuits = circuits_of_frame(frame)
            if asked or circuits.has_fixed_length:
                lengths[arm] = sorted(set(asked or [circuits.usual_rounds]))
                continue
            if arm.distance not in by_distance:
                by_distance[arm.distance] = default_lengths(self._pilot_rate(arm), arm.distance or 3)
            lengths[arm] = by_distance[arm.distance]
        if (shortest := min(min(each) for each in lengths.values())) < FEWEST_ROUNDS:
            raise ChameleonError(
                f"--rounds {shortest} has no idle window, so a frame does nothing in it; give "
                f"{FEWEST_ROUNDS} or more"
            )
        return lengths

    def _pilot_rate(self, arm: Arm) -> LogicalRate:
        """Return an arm's error per round in its worse basis, from a short simulation."""
        frame = self._arms[arm]
        rates = []
        for kind in circuits_of_frame(frame).classes:
            memory = self._memories.noisy(frame, kind.other, _PILOT_ROUNDS, self._devices[arm])
            decoding = Decoding(memory, DecoderChoice.for_experiment(memory))
            ((errors, shots),) = decoding.simulate([frame.all_gates], _PILOT_ERRORS, _PILOT_SHOTS)
            rates.append(LogicalRate.from_probability(errors / shots, memory.shot_unit).per_round())
        return max(rates)

    def with_predictions(self, design: Design, progress: Progress) -> Design:
        """Return the design with each program's simulated counts. Arms on one patch share their shots."""
        groups = defaultdict(list)
        for program in design.programs:
            arm = design.arm_of(program)
            memory = self._memories.noisy(self._arms[arm], program.basis, program.rounds, self._devices[arm])
            groups[memory].append(program)
        counts: dict[Program, FailureCount] = {}
        decoders = set()
        for number, (memory, programs) in enumerate(groups.items()):
            progress("simulating the programs", number / len(groups))
            decoding = Decoding(memory, DecoderChoice.for_experiment(memory))
            decoders.add(decoding.decoder.name)
            gates = [self._arms[design.arm_of(each)].all_gates for each in programs]
            found = decoding.simulate(gates, PREDICTED_ERRORS, MAX_PREDICTED_ROUNDS // memory.noise.rounds)
            counts.update(zip(programs, found, strict=True))
        predicted = (
            replace(each, predicted_errors=counts[each].errors, predicted_shots=counts[each].shots)
            for each in design.programs
        )
        return replace(design, programs=tuple(predicted), decoder=", ".join(sorted(decoders)))
