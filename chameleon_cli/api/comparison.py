"""The simulations behind `validate`: a frame against its rivals, on the same qubits or on others."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chameleon_cli.api.inputs.calibrations import frame_on_device, lost_parts
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.frame_experiments import drops_resets, experiment_of
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_tasks
from chameleon_cli.simulation.collection.pools import Pool
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.simulation.collection.task import MEASURING, MEASURING_ELSEWHERE, Task
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.splitting import RareRate, estimate_by_splitting
from chameleon_cli.simulation.verdicts.verdict import (
    Comparison,
    PolicyResult,
    counts_on_same_shots,
    counts_on_separate_shots,
)
from chameleon_cli.support.errors import ChameleonError, listing, located
from chameleon_cli.support.progress import Progress

Measurements = tuple[dict[str, PolicyResult], dict[str, Comparison]]
"""By the name of each policy: its failure rates, and the verdict on the frame against it. A policy that has
the frame's own gates gets no verdict."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Contest:
    """A frame and its rivals, ready to be simulated.

    Attributes:
        experiment: The memory experiment on the frame's qubits.
        here: The gates of each policy that runs in `experiment`, and so sees the same shots as the frame. The
            first entry is "frame".
        elsewhere: The experiment and the gates of each rival that has other qubits or another program.
        objective: The classes that the verdicts are about.
        type_a: The value of --type-a.
    """

    experiment: MemoryExperiment
    here: dict[str, np.ndarray]
    elsewhere: dict[str, tuple[MemoryExperiment, np.ndarray]]
    objective: Objective
    decoder: DecoderChoice
    seed: int
    type_a: str = "own"

    def tasks(self) -> list[Task]:
        """Return a task for each class: first those that the policies `here` share, then `elsewhere`'s."""
        groups = [(self.experiment, self.here, MEASURING)]
        groups += [
            (experiment, {name: gates}, MEASURING_ELSEWHERE)
            for name, (experiment, gates) in self.elsewhere.items()
        ]
        return [
            task
            for experiment, policies, stream in groups
            for task in measuring_tasks(
                experiment, self.decoder, policies, seed=self.seed, stream=stream, type_a=self.type_a
            )
        ]

    def is_same(self, name: str) -> bool:
        """Return whether the policy `name` has the frame's own experiment and gates."""
        return name in self.here and np.array_equal(self.here[name], self.here["frame"])


def rivals_elsewhere(
    frame: Frame, experiment: MemoryExperiment, rivals: Mapping[str, Frame | None], warn: Callable[..., None]
) -> tuple[dict[str, tuple[MemoryExperiment, np.ndarray]], dict[str, Comparison]]:
    """Return the rivals that need an experiment of their own, and the verdicts on those that cannot run.

    A rival needs its own experiment if it has other qubits or another program than the frame. It is simulated
    under the frame's calibration, and loses at once if it uses a part that is dead there.

    Args:
        frame, experiment: The frame that is being validated, and its memory experiment.
        rivals: Each rival's frame by name. A method such as "xzzx", which is applied to the frame's own
            qubits, has None.
    """
    elsewhere = {}
    dead = {}
    noise = experiment.noise
    for name, rival in rivals.items():
        if rival and rival.options.decoupling is None:
            # This rival has no decoupling pulses. It would get a decoupled qubit's idle errors without
            # paying for the pulses, so give it the frame's sequence.
            rival = replace(rival, options=replace(rival.options, decoupling=frame.options.decoupling))
        if rival and rival.options.program_version != frame.options.program_version:
            # Programs of version 1 omit some idle time, so both frames are timed by the same version.
            rival = replace(
                rival, options=replace(rival.options, program_version=frame.options.program_version)
            )
        if rival is None or _noise_signature(rival, experiment) == _noise_signature(frame, experiment):
            continue
        if frame.device is None and rival.code.n != frame.code.n:
            warn(f"{name}: the frame holds no rates for its qubits, so it is simulated under its own rates")
        elif frame.device is None:
            raise ChameleonError(
                f"{name}: it is on other qubits, whose rates the frame does not hold; pass --calibration FILE"
            )
        if frame.device and (lost := lost_parts(rival, frame.device)):
            dead[name] = Comparison.of_dead_rival(name, f"it cannot run on this chip: {listing(lost, 3)}")
            continue
        has_noise_parameters = noise.model != "device" and not experiment.keeps_own_noise
        with located(name):
            theirs = experiment_of(
                frame_on_device(rival, frame.device) if frame.device else rival,
                noise.model,
                warn,
                rounds=noise.rounds,
                measure_flip=noise.measure_flip if has_noise_parameters else None,
                gate_error=noise.gate_error if has_noise_parameters and noise.has_gates else None,
            )
        elsewhere[name] = theirs, rival.all_gates
    return elsewhere, dead


def _noise_signature(frame: Frame, experiment: MemoryExperiment) -> tuple[object, ...]:
    """Return everything about a frame, except its gates, that the experiment's noise model depends on."""
    if experiment.noise.model == "device":
        schedule = frame.code.schedule
        return frame.placement.qubit_ids, frame.circuit, schedule, drops_resets(frame), frame.options.controls
    of_circuit = (frame.code.schedule, frame.options.reset == "drop") if experiment.noise.has_gates else ()
    return frame.placement.data, frame.circuit, of_circuit


def measure_by_counting(
    contest: Contest, pool: Pool, store: CountStore | None, progress: Progress, **budget: Any
) -> Measurements:
    """Return each policy's rates and verdict, from counting the failed shots.

    Args:
        store: The results file to resume from and to save in, if any.
        budget: `max_shots` and `max_errors`, as for a `Job`.
    """
    experiment = contest.experiment
    shot = experiment.shot_unit
    jobs = [Job(task=task, **budget) for task in contest.tasks()]
    counted = iter(collect(jobs, pool, store, progress))
    ours = {kind: next(counted) for kind in experiment.classes}
    results = {}
    comparisons = {}
    for index, name in enumerate(contest.here):
        results[name] = PolicyResult.from_counts(name, ours, index, shot)
        if not contest.is_same(name):
            comparisons[name] = Comparison.from_pairs(
                name, counts_on_same_shots(ours, index), contest.objective, shot
            )
    for name in contest.elsewhere:
        counts = {kind: next(counted) for kind in experiment.classes}
        results[name] = PolicyResult.from_counts(name, counts, 0, shot)
        comparisons[name] = Comparison.from_pairs(
            name, counts_on_separate_shots(ours, counts), contest.objective, shot
        )
    return results, comparisons


def measure_by_splitting(contest: Contest, pool: Pool, progress: Progress, **budget: Any) -> Measurements:
    """Return each policy's rates and verdict, from splitting. `budget` is `precision` and `max_shots`."""
    tasks = contest.tasks()
    rates: dict[str, dict[ErrorClass, RareRate]] = defaultdict(dict)
    for task, found in zip(tasks, estimate_by_splitting(tasks, pool, progress, **budget), strict=True):
        for name, rate in found.items():
            rates[name][task.memory.kind] = rate
    results = {
        name: PolicyResult(
            policy=name, x=rates_by_class.get(ErrorClass.X), z=rates_by_class.get(ErrorClass.Z)
        )
        for name, rates_by_class in rates.items()
    }
    return results, {
        name: Comparison.from_rare_rates(
            name, rates["frame"], rates_by_class, contest.objective, contest.experiment.shot_unit
        )
        for name, rates_by_class in rates.items()
        if not contest.is_same(name)
    }
