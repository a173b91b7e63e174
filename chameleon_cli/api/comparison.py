"""Setting a frame against its rivals, on its own qubits or on others."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chameleon_cli.api.inputs.calibrations import losses, on_device
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.frame_experiments import drops_resets, experiment_of
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_tasks
from chameleon_cli.simulation.collection.pools import Pool
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.simulation.collection.task import ELSEWHERE, MEASURING, Task
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.splitting import RareRate, split
from chameleon_cli.simulation.verdicts.verdict import Comparison, PolicyResult, apart, paired
from chameleon_cli.support.errors import ChameleonError, listing, located
from chameleon_cli.support.progress import Progress

Outcome = tuple[dict[str, PolicyResult], dict[str, Comparison]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Contest:
    """The policies to simulate.

    `here` holds the gates of the frame and then of each policy on its qubits. `elsewhere` has the other
    rivals.
    """

    experiment: MemoryExperiment
    here: dict[str, np.ndarray]
    elsewhere: dict[str, tuple[MemoryExperiment, np.ndarray]]
    objective: Objective
    decoder: DecoderChoice
    seed: int
    type_a: str = "own"

    def tasks(self) -> list[Task]:
        """For each class: first of the policies here, then of each rival elsewhere."""
        groups = [(self.experiment, self.here, MEASURING)]
        groups += [
            (experiment, {name: gates}, ELSEWHERE) for name, (experiment, gates) in self.elsewhere.items()
        ]
        return [
            task
            for experiment, policies, stream in groups
            for task in measuring_tasks(
                experiment, self.decoder, policies, seed=self.seed, stream=stream, type_a=self.type_a
            )
        ]

    def is_same(self, name: str) -> bool:
        return name in self.here and np.array_equal(self.here[name], self.here["frame"])


def rivals_elsewhere(
    frame: Frame, experiment: MemoryExperiment, rivals: Mapping[str, Frame | None], warn: Callable[..., None]
) -> tuple[dict[str, tuple[MemoryExperiment, np.ndarray]], dict[str, Comparison]]:
    """Rivals on other qubits or with another program, under the frame's calibration.

    It also gives the verdicts on those that cannot run there.
    """
    moved = {}
    dead = {}
    noise = experiment.noise
    for name, rival in rivals.items():
        if rival and rival.options.decoupling is None:
            # Its bare waits would be charged as if they were decoupled, and so win for nothing.
            rival = replace(rival, options=replace(rival.options, decoupling=frame.options.decoupling))
        if rival and rival.options.program_version != frame.options.program_version:
            # Version 1 omits some idle time, so both frames are timed by the same version.
            rival = replace(
                rival, options=replace(rival.options, program_version=frame.options.program_version)
            )
        if rival is None or _program(rival, experiment) == _program(frame, experiment):
            continue
        if frame.device is None and rival.code.n != frame.code.n:
            warn(f"{name}: the frame holds no rates for its qubits, so it is simulated under its own rates")
        elif frame.device is None:
            raise ChameleonError(
                f"{name}: it is on other qubits, whose rates the frame does not hold; pass --calibration FILE"
            )
        if frame.device and (lost := losses(rival, frame.device)):
            dead[name] = Comparison.of_dead_rival(name, f"it cannot run on this chip: {listing(lost, 3)}")
            continue
        is_set = noise.model != "device" and not experiment.keeps_own_noise
        with located(name):
            theirs = experiment_of(
                on_device(rival, frame.device) if frame.device else rival,
                noise.model,
                warn,
                rounds=noise.rounds,
                measure_flip=noise.measure_flip if is_set else None,
                gate_error=noise.gate_error if is_set and noise.has_gates else None,
            )
        moved[name] = theirs, rival.all_gates
    return moved, dead


def _program(frame: Frame, experiment: MemoryExperiment) -> tuple[object, ...]:
    """All that the noise model sees of a frame, but for its gates."""
    if experiment.noise.model == "device":
        order = frame.code.schedule
        return frame.placement.qubit_ids, frame.circuit, order, drops_resets(frame), frame.options.controls
    of_gates = (frame.code.schedule, frame.options.reset == "drop") if experiment.noise.has_gates else ()
    return frame.placement.data, frame.circuit, of_gates


def by_counting(
    contest: Contest, pool: Pool, store: CountStore | None, progress: Progress, **budget: Any
) -> Outcome:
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
            comparisons[name] = Comparison.from_pairs(name, paired(ours, index), contest.objective, shot)
    for name in contest.elsewhere:
        counts = {kind: next(counted) for kind in experiment.classes}
        results[name] = PolicyResult.from_counts(name, counts, 0, shot)
        comparisons[name] = Comparison.from_pairs(name, apart(ours, counts), contest.objective, shot)
    return results, comparisons


def by_splitting(contest: Contest, pool: Pool, progress: Progress, **budget: Any) -> Outcome:
    tasks = contest.tasks()
    rates: dict[str, dict[ErrorClass, RareRate]] = defaultdict(dict)
    for task, found in zip(tasks, split(tasks, pool, progress, **budget), strict=True):
        for name, rate in found.items():
            rates[name][task.memory.kind] = rate
    results = {
        name: PolicyResult(policy=name, x=own.get(ErrorClass.X), z=own.get(ErrorClass.Z))
        for name, own in rates.items()
    }
    return results, {
        name: Comparison.from_rare_rates(
            name, rates["frame"], own, contest.objective, contest.experiment.shot_unit
        )
        for name, own in rates.items()
        if not contest.is_same(name)
    }
