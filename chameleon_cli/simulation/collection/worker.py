"""The work of one worker: drawing and decoding a range of a task's shots.

A worker needs only the task. It reads no files, and keeps no state that affects the counts.
"""

import threading
import time
from collections import OrderedDict
from functools import cached_property

import numpy as np

from chameleon_cli.simulation.collection.task import (
    CORRECTING,
    FORECASTING,
    MEASURING,
    MEASURING_ELSEWHERE,
    SCREENING,
    Counts,
    Task,
)
from chameleon_cli.simulation.decoders.judge import Judge
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.sampler import Sampler, sampler_of

_MAX_PREPARED_TASKS = 4
"""How many prepared tasks each thread keeps. Keeping more spares rebuilding decoders, but takes memory."""
_local = threading.local()


class PreparedTask:
    """A task's detector error model, sampler and decoders, which are built once and used for many shots."""

    def __init__(self, task: Task) -> None:
        self._task = task
        # The shots of `compile` are never stored, so they need not be the shots that a seed has always given.
        # They can use the quicker list of faults, which has only the memory's own type of check.
        is_brief = task.stream in (SCREENING, CORRECTING, FORECASTING) and not (
            task.decoder.traits.reads_both_classes or task.memory.leakage
        )
        mechanisms = ErrorMechanisms.from_memory(task.memory, own_only=is_brief)
        self.error_model = DetectorErrorModel.from_mechanisms(
            mechanisms, both_classes=task.decoder.traits.reads_both_classes
        )
        self._joint = (
            DetectorErrorModel.from_mechanisms(mechanisms, both_classes=True) if task.is_joint else None
        )
        self.sampler = Sampler(mechanisms) if is_brief else sampler_of(mechanisms)

    def new_judge(self, gates: np.ndarray) -> Judge:
        """Return a new `Judge`, with its own decoder, for this task under the frame `gates`."""
        return Judge(self._task.decoder, self.error_model, gates, self._joint)

    @cached_property
    def judges(self) -> dict[bytes, Judge]:
        """The judge of each policy, keyed by `gates.tobytes()`. Policies with the same gates share one."""
        distinct = {gates.tobytes(): gates for gates in self._task.policies.values()}
        return {key: self.new_judge(gates) for key, gates in distinct.items()}


def prepared_task(task: Task) -> PreparedTask:
    """Return the prepared form of a task, from this thread's cache if it is there."""
    # Decoders keep scratch state, so the threads of a Dask worker must not share them.
    kept: OrderedDict[str, PreparedTask] = _local.__dict__.setdefault("prepared", OrderedDict())
    if task.key not in kept:
        while len(kept) >= _MAX_PREPARED_TASKS:
            kept.popitem(last=False)
        kept[task.key] = PreparedTask(task)
    kept.move_to_end(task.key)
    return kept[task.key]


def _draw_events(task: Task, sampler: Sampler, start: int, stop: int) -> np.ndarray:
    """Return the errors of shots `start` to `stop` as rows of (shot − start, outcome).

    Whole chunks are drawn and then cut, so a shot is the same wherever a run was stopped or resumed.
    """
    parts = []
    shot = start
    while shot < stop:
        first, size = task.chunk_at(shot)
        events = sampler.draw(
            size,
            task.stream,
            task.memory.kind == "z",
            first % 2**32,
            first >> 32,
            task.seed,
        )
        events[:, 0] += first - start
        shot = first + size
        is_whole = start <= first and shot <= stop
        parts.append(events if is_whole else events[(events[:, 0] >= 0) & (events[:, 0] < stop - start)])
    return np.concatenate(parts)


def run_shots(task: Task, start: int, stop: int) -> Counts:
    """Simulate the task's shots from `start` up to but not including `stop`, and return their counts."""
    started = time.perf_counter()
    ready = prepared_task(task)
    events = _draw_events(task, ready.sampler, start, stop)
    classify = task.stream in (MEASURING, MEASURING_ELSEWHERE) and task.type_a != "off"
    by_gates = {
        key: judge.failures(events, stop - start, classify=classify) for key, judge in ready.judges.items()
    }
    failed, type_a, undecided = zip(
        *(by_gates[gates.tobytes()] for gates in task.policies.values()), strict=True
    )
    return Counts(
        shots=stop - start,
        errors=tuple(map(len, failed)),
        type_a=tuple(map(len, type_a)),
        shared=tuple(len(np.intersect1d(shots, failed[0], assume_unique=True)) for shots in failed),
        shared_type_a=tuple(len(np.intersect1d(shots, type_a[0], assume_unique=True)) for shots in type_a),
        undecided=undecided,
        seconds=time.perf_counter() - started,
    )
