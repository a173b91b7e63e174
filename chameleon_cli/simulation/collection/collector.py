"""Running tasks on a pool of workers until each has met its budget of shots or failures."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.simulation.collection.pools import Pool, lost_workers_reported
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.simulation.collection.task import MEASURING, Counts, Task
from chameleon_cli.simulation.collection.worker import run_shots
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.progress import Progress, no_progress


@dataclass(frozen=True, kw_only=True)
class Job:
    """A task with a budget.

    Attributes:
        max_shots: The job stops at this many shots.
        max_errors: The job also stops when every policy has this many failures.
        counts_type_a: Whether only Type-A failures count towards `max_errors`.
        labels: Extra entries for the `json_metadata` of the job's rows in a results file.
    """

    task: Task
    max_shots: int
    max_errors: int | None = None
    counts_type_a: bool = False
    labels: Mapping[str, Any] = field(default_factory=dict)


def measuring_tasks(
    experiment: MemoryExperiment, decoder: DecoderChoice, policies: dict[str, np.ndarray], **fields: Any
) -> list[Task]:
    """Return a task for each of the experiment's classes, in order. `fields` are passed on to `Task`."""
    return [
        Task(memory=experiment.for_class(kind), policies=policies, decoder=decoder, **fields)
        for kind in experiment.classes
    ]


def measuring_jobs(
    experiment: MemoryExperiment,
    decoder: DecoderChoice,
    policies: dict[str, np.ndarray],
    *,
    seed: int,
    stream: int = MEASURING,
    type_a: str = "own",
    **budget: Any,
) -> list[Job]:
    """Return a job for each of the experiment's classes, in order. `budget` has the other fields of `Job`."""
    tasks = measuring_tasks(experiment, decoder, policies, seed=seed, stream=stream, type_a=type_a)
    return [Job(task=task, **budget) for task in tasks]


class _RunningJob:
    """A job's counts so far, and its chunks that are with the workers.

    Chunks may finish in any order. They are counted in order, and the job stops at the first chunk that meets
    its budget. So the counts depend on neither the number of workers nor their speed. Where `Task.batch_end`
    gives a worker several chunks at once, they count as one here.

    Attributes:
        issued: The number of shots that have been counted or handed to workers.
        pending: The chunks that have been handed out and not yet counted, in order.
    """

    def __init__(self, job: Job, counts: Counts) -> None:
        self.job = job
        self.counts = counts
        self.issued = counts.shots
        self.pending: deque[Future[Counts]] = deque()

    @property
    def fraction_done(self) -> float:
        """The fraction of the budget that the counts have reached, in shots or in failures."""
        job = self.job
        errors = self.counts.type_a if job.counts_type_a else self.counts.errors
        of_errors = min(errors) / job.max_errors if job.max_errors else 0
        return min(1.0, max(self.counts.shots / job.max_shots, of_errors))

    @property
    def has_more(self) -> bool:
        """Whether the job is unfinished and has shots that are not yet handed out."""
        return self.fraction_done < 1 and self.issued < self.job.max_shots

    @property
    def likely_needs_more(self) -> bool:
        """Whether the pending chunks are unlikely to finish the job, so that another would not be wasted."""
        return not self.pending or 0 < self.counts.shots > self.fraction_done * self.issued

    def issue(self, pool: Pool) -> None:
        """Hand the job's next shots to a worker."""
        stop = min(self.job.task.batch_end(self.issued), self.job.max_shots)
        self.pending.append(pool.submit(run_shots, self.job.task, self.issued, stop))
        self.issued = stop

    def count_finished(self) -> bool:
        """Add the finished chunks at the front of the queue to the counts, and return whether there were any.

        If that completes the job, the other chunks are cancelled.
        """
        before = self.counts.shots
        while self.pending and self.pending[0].done() and self.fraction_done < 1:
            self.counts += self.pending.popleft().result()
        while self.pending and self.fraction_done >= 1:
            self.pending.pop().cancel()
        return self.counts.shots > before


@lost_workers_reported()
def collect(
    jobs: Sequence[Job],
    pool: Pool,
    store: CountStore | None = None,
    progress: Progress = no_progress,
    activity: str = "sampling",
) -> list[Counts]:
    """Run every job to its budget, as `sinter.collect` does, and return the counts of each.

    Args:
        jobs, pool: What to sample, and the workers that do it.
        store: A file of counts to resume from, and to save in as they grow.
        progress, activity: `progress` is called with the text `activity` and the fraction that is done.
    """
    runs = [
        _RunningJob(job, store.counts(job.task) if store else Counts.none(len(job.task.policies)))
        for job in jobs
    ]
    capacity = 0
    capacity_read_at = 0.0
    try:
        while active := [run for run in runs if run.fraction_done < 1]:
            if time.monotonic() - capacity_read_at > 1:
                capacity = pool.capacity()
                capacity_read_at = time.monotonic()
            running = {future for run in active for future in run.pending if not future.done()}
            # A job's pending chunks are limited, so finished ones cannot pile up in memory behind a slow one.
            while len(running) < capacity and (
                ready := [run for run in active if run.has_more and len(run.pending) < 4 * capacity]
            ):
                run = next((run for run in ready if run.likely_needs_more), None) or min(
                    ready, key=lambda run: len(run.pending)
                )
                run.issue(pool)
                running.add(run.pending[-1])
            if running:
                wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            elif not capacity:
                time.sleep(0.2)
            for run in active:
                if run.count_finished() and store:
                    store.record(run.job.task, run.counts, run.job.labels)
            progress(
                activity if capacity else "waiting for workers",
                1 - sum(1 - run.fraction_done for run in active) / len(runs),
            )
    finally:
        for run in runs:
            for future in run.pending:
                future.cancel()
        if store:
            store.save()
    return [run.counts for run in runs]
