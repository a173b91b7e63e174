"""Running some shots. A worker needs only the experiment: no files, and no state that affects counts."""

import threading
import time
from collections import OrderedDict
from functools import cached_property

import numpy as np

from chameleon_cli.simulation.counting.experiment import (
    CORRECTING,
    ELSEWHERE,
    MEASURING,
    SCREENING,
    Counts,
    Experiment,
)
from chameleon_cli.simulation.decoders.judge import Judge
from chameleon_cli.simulation.shots.decoding_problem import DecodingProblem
from chameleon_cli.simulation.shots.leaking import sampler_of
from chameleon_cli.simulation.shots.sampling import Sampler
from chameleon_cli.simulation.shots.sites import Sites

_KEPT_EXPERIMENTS = 4
_local = threading.local()


class PreparedExperiment:
    """An experiment made ready. Policies with the same gates share one judge."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        # Compile's own shots are never stored, so they need not be those that a seed has always given.
        is_brief = experiment.stream in (SCREENING, CORRECTING) and not experiment.decoder.reads_both_classes
        faults = Sites.from_memory(experiment.memory, own_only=is_brief)
        self.columns = DecodingProblem.from_faults(faults, both_classes=experiment.decoder.reads_both_classes)
        self._joint = DecodingProblem.from_faults(faults, both_classes=True) if experiment.is_joint else None
        self.sampler = Sampler(faults) if is_brief else sampler_of(faults)

    def new_judge(self, gates: np.ndarray) -> Judge:
        return Judge(self._experiment.decoder, self.columns, gates, self._joint)

    @cached_property
    def judges(self) -> dict[bytes, Judge]:
        distinct = {gates.tobytes(): gates for gates in self._experiment.policies.values()}
        return {key: self.new_judge(gates) for key, gates in distinct.items()}


def prepared(experiment: Experiment) -> PreparedExperiment:
    # Decoders keep scratch state, so the threads of a Dask worker must not share them.
    kept: OrderedDict[str, PreparedExperiment] = _local.__dict__.setdefault("prepared", OrderedDict())
    if experiment.key not in kept:
        while len(kept) >= _KEPT_EXPERIMENTS:
            kept.popitem(last=False)
        kept[experiment.key] = PreparedExperiment(experiment)
    kept.move_to_end(experiment.key)
    return kept[experiment.key]


def _errors(experiment: Experiment, sampler: Sampler, start: int, stop: int) -> np.ndarray:
    """The errors of some shots, which are numbered from `start`.

    Whole chunks are drawn, so a shot is the same wherever a run was cut or resumed.
    """
    parts = []
    shot = start
    while shot < stop:
        first, size = experiment.chunk_at(shot)
        events = sampler.draw(
            size,
            experiment.stream,
            experiment.memory.kind == "z",
            first % 2**32,
            first >> 32,
            experiment.seed,
        )
        events[:, 0] += first - start
        shot = first + size
        is_whole = start <= first and shot <= stop
        parts.append(events if is_whole else events[(events[:, 0] >= 0) & (events[:, 0] < stop - start)])
    return np.concatenate(parts)


def run_shots(experiment: Experiment, start: int, stop: int) -> Counts:
    started = time.perf_counter()
    ready = prepared(experiment)
    events = _errors(experiment, ready.sampler, start, stop)
    classify = experiment.stream in (MEASURING, ELSEWHERE) and experiment.type_a != "off"
    outcomes = {
        key: judge.failures(events, stop - start, classify=classify) for key, judge in ready.judges.items()
    }
    failed, type_a, undecided = zip(
        *(outcomes[gates.tobytes()] for gates in experiment.policies.values()), strict=True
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
