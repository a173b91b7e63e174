"""Running experiments to their budgets on a pool."""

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
    """Run until `max_shots`, or until every policy has `max_errors` failures (of Type A, if asked)."""

    task: Task
    max_shots: int
    max_errors: int | None = None
    counts_type_a: bool = False
    labels: Mapping[str, Any] = field(default_factory=dict)


def measuring_tasks(
    experiment: MemoryExperiment, decoder: DecoderChoice, policies: dict[str, np.ndarray], **fields: Any
) -> list[Task]:
    """One for each class of the experiment, in their order."""
    return [
        Task(memory=experiment.memory(kind), policies=policies, decoder=decoder, **fields)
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
    """`budget` holds the other fields of a Job."""
    tasks = measuring_tasks(experiment, decoder, policies, seed=seed, stream=stream, type_a=type_a)
    return [Job(task=task, **budget) for task in tasks]


class _Run:
    """Chunks may finish in any order, but are counted in order and the job stops at the first that meets its
    budget. The counts therefore depend on neither the number of workers nor their speed."""

    def __init__(self, job: Job, counts: Counts) -> None:
        self.job = job
        self.counts = counts
        self.issued = counts.shots
        self.pending: deque[Future[Counts]] = deque()

    @property
    def fraction(self) -> float:
        job = self.job
        errors = self.counts.type_a if self.job.counts_type_a else self.counts.errors
        return min(
            1.0, max(self.counts.shots / job.max_shots, min(errors) / job.max_errors if job.max_errors else 0)
        )

    @property
    def has_more(self) -> bool:
        return self.fraction < 1 and self.issued < self.job.max_shots

    @property
    def is_sure_to_need_more(self) -> bool:
        """Whether the chunks under way are unlikely to finish the job, so another is not wasted."""
        return not self.pending or 0 < self.counts.shots > self.fraction * self.issued

    def issue(self, pool: Pool) -> None:
        stop = min(self.job.task.task_end(self.issued), self.job.max_shots)
        self.pending.append(pool.submit(run_shots, self.job.task, self.issued, stop))
        self.issued = stop

    def absorb(self) -> bool:
        before = self.counts.shots
        while self.pending and self.pending[0].done() and self.fraction < 1:
            self.counts += self.pending.popleft().result()
        while self.pending and self.fraction >= 1:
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
        progress, activity: Who is told how far it has got, and what they are told is being done.
    """
    runs = [
        _Run(job, store.counts(job.task) if store else Counts.none(len(job.task.policies))) for job in jobs
    ]
    slots = 0
    asked = 0.0
    try:
        while active := [run for run in runs if run.fraction < 1]:
            if time.monotonic() - asked > 1:
                slots = pool.slots()
                asked = time.monotonic()
            running = {future for run in active for future in run.pending if not future.done()}
            # Finished chunks that wait behind a slow one are few, so memory stays flat.
            while len(running) < slots and (
                ready := [run for run in active if run.has_more and len(run.pending) < 4 * slots]
            ):
                run = next((run for run in ready if run.is_sure_to_need_more), None) or min(
                    ready, key=lambda run: len(run.pending)
                )
                run.issue(pool)
                running.add(run.pending[-1])
            if running:
                wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            elif not slots:
                time.sleep(0.2)
            for run in active:
                if run.absorb() and store:
                    store.record(run.job.task, run.counts, run.job.labels)
            progress(
                activity if slots else "waiting for workers",
                1 - sum(1 - run.fraction for run in active) / len(runs),
            )
    finally:
        for run in runs:
            for future in run.pending:
                future.cancel()
        if store:
            store.save()
    return [run.counts for run in runs]
