"""Running some shots. A worker needs only the experiment: no files, and no state that affects counts."""

import threading
import time
from collections import OrderedDict
from functools import cached_property

import numpy as np

from chameleon_cli.simulation.collection.task import (
    CORRECTING,
    ELSEWHERE,
    FORECASTING,
    MEASURING,
    SCREENING,
    Counts,
    Task,
)
from chameleon_cli.simulation.decoders.judge import Judge
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.sampler import Sampler, sampler_of

_KEPT_EXPERIMENTS = 4
_local = threading.local()


class PreparedTask:
    """An experiment made ready. Policies with the same gates share one judge."""

    def __init__(self, task: Task) -> None:
        self._task = task
        # Compile's own shots are never stored, so they need not be those that a seed has always given.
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
        return Judge(self._task.decoder, self.error_model, gates, self._joint)

    @cached_property
    def judges(self) -> dict[bytes, Judge]:
        distinct = {gates.tobytes(): gates for gates in self._task.policies.values()}
        return {key: self.new_judge(gates) for key, gates in distinct.items()}


def prepared(task: Task) -> PreparedTask:
    # Decoders keep scratch state, so the threads of a Dask worker must not share them.
    kept: OrderedDict[str, PreparedTask] = _local.__dict__.setdefault("prepared", OrderedDict())
    if task.key not in kept:
        while len(kept) >= _KEPT_EXPERIMENTS:
            kept.popitem(last=False)
        kept[task.key] = PreparedTask(task)
    kept.move_to_end(task.key)
    return kept[task.key]


def _errors(task: Task, sampler: Sampler, start: int, stop: int) -> np.ndarray:
    """The errors of some shots, which are numbered from `start`.

    Whole chunks are drawn, so a shot is the same wherever a run was cut or resumed.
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
    started = time.perf_counter()
    ready = prepared(task)
    events = _errors(task, ready.sampler, start, stop)
    classify = task.stream in (MEASURING, ELSEWHERE) and task.type_a != "off"
    outcomes = {
        key: judge.failures(events, stop - start, classify=classify) for key, judge in ready.judges.items()
    }
    failed, type_a, undecided = zip(
        *(outcomes[gates.tobytes()] for gates in task.policies.values()), strict=True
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
