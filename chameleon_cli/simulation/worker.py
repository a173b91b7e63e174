"""Running one chunk. A worker needs only the experiment: no files, and no state that affects counts."""

import threading
import time
from collections import OrderedDict
from functools import cached_property

import numpy as np

from chameleon_cli.simulation.ambiguity import Explainer
from chameleon_cli.simulation.decoders import build_decoder
from chameleon_cli.simulation.decoding_problem import DecodingProblem, Ragged
from chameleon_cli.simulation.experiment import ELSEWHERE, MEASURING, Counts, Experiment
from chameleon_cli.simulation.faults import Faults
from chameleon_cli.simulation.sampling import Sampler, packed_flips

_KEPT_EXPERIMENTS = 4
_WEIGHT_TOLERANCE = 1e-5  # PyMatching rounds its weights
_local = threading.local()


class _Judge:
    """Decodes for one frame, and classifies its failures. A shot's bytes hold detectors, then observables."""

    def __init__(
        self, experiment: Experiment, columns: DecodingProblem, effects: Ragged, gates: np.ndarray
    ) -> None:
        self._columns, self._effects, self._logicals = columns, effects, experiment.memory.observables
        self._classifies = experiment.stream in (MEASURING, ELSEWHERE)
        priors = columns.priors(gates)
        self._decoder = build_decoder(experiment.decoder, columns, priors) if columns.detectors else None
        self._column_of = columns.column_of(gates)
        self._weights = np.log((1 - priors) / priors)

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self._columns, self._weights)

    def failures(self, events: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """The shots that fail, and those among them of Type A."""
        split = _bytes_for(len(self._columns.detectors))
        table = packed_flips(
            events, self._column_of, self._effects, shots, split + _bytes_for(self._logicals)
        )
        syndromes, actual = table[:, :split], table[:, split:]
        predicted = np.zeros_like(actual)
        busy = np.flatnonzero(syndromes.any(axis=1))
        if self._decoder and len(busy):
            predicted[busy] = self._decoder.predict(syndromes[busy])
        has_failed = (predicted != actual).any(axis=1)
        failed = np.flatnonzero(has_failed)
        if not self._classifies or not len(failed):
            return failed, failed[:0]
        true_weights = self._true_weights(events[has_failed[events[:, 0]]], shots)
        is_type_a = [self._is_type_a(syndromes[shot], predicted[shot], true_weights[shot]) for shot in failed]
        return failed, failed[is_type_a]

    def _true_weights(self, events: np.ndarray, shots: int) -> np.ndarray:
        """Of each shot's error. Two faults in one column cancel."""
        columns = self._column_of[events[:, 1]]
        pairs, repeats = np.unique(
            (events[:, 0].astype(np.int64) << 32 | columns)[columns >= 0], return_counts=True
        )
        pairs = pairs[repeats % 2 == 1]
        return np.bincount(pairs >> 32, self._weights[pairs & 0xFFFFFFFF], shots)

    def _is_type_a(self, syndrome: np.ndarray, predicted: np.ndarray, true_weight: float) -> bool:
        if self._decoder is None or not syndrome.any():
            return True
        budget = true_weight * (1 + _WEIGHT_TOLERANCE) + _WEIGHT_TOLERANCE
        if (weight := self._decoder.weigh(syndrome)) is not None:
            return weight <= budget
        sizes = ((syndrome, len(self._columns.detectors)), (predicted, self._logicals))
        target = np.concatenate(
            [np.unpackbits(bits, count=count, bitorder="little") for bits, count in sizes]
        )
        return self._explainer.has_explanation(target, budget)


def _bytes_for(bits: int) -> int:
    return (bits + 7) // 8


class _PreparedExperiment:
    """An experiment made ready. Policies with the same gates share one judge."""

    def __init__(self, experiment: Experiment) -> None:
        faults = Faults.from_memory(experiment.memory)
        columns = DecodingProblem.from_faults(faults, both_classes=experiment.decoder.reads_both_classes)
        effects = columns.rows(first_observable=8 * _bytes_for(len(columns.detectors)))
        self.sampler = Sampler(columns.faults)
        distinct = {gates.tobytes(): gates for gates in experiment.policies.values()}
        self.judges = {key: _Judge(experiment, columns, effects, gates) for key, gates in distinct.items()}


def _prepared(experiment: Experiment) -> _PreparedExperiment:
    # Decoders keep scratch state, so the threads of a Dask worker must not share them.
    prepared: OrderedDict[str, _PreparedExperiment] = _local.__dict__.setdefault("prepared", OrderedDict())
    if experiment.key not in prepared:
        while len(prepared) >= _KEPT_EXPERIMENTS:
            prepared.popitem(last=False)
        prepared[experiment.key] = _PreparedExperiment(experiment)
    prepared.move_to_end(experiment.key)
    return prepared[experiment.key]


def run_shots(experiment: Experiment, start: int, stop: int) -> Counts:
    """Shots start..stop, which lie in one chunk. The whole chunk is always drawn, so a shot is the same
    wherever a run was cut or resumed."""
    started = time.perf_counter()
    ready = _prepared(experiment)
    first, size = experiment.chunk_at(start)
    events = ready.sampler.draw(
        size, experiment.stream, experiment.memory.kind == "z", first % 2**32, first >> 32, experiment.seed
    )
    if stop - start < size:
        events = events[(start - first <= events[:, 0]) & (events[:, 0] < stop - first)]
    outcomes = {key: judge.failures(events, stop - first) for key, judge in ready.judges.items()}
    failed, type_a = zip(*(outcomes[gates.tobytes()] for gates in experiment.policies.values()), strict=True)
    return Counts(
        shots=stop - start,
        errors=tuple(map(len, failed)),
        type_a=tuple(map(len, type_a)),
        shared=tuple(len(np.intersect1d(shots, failed[0], assume_unique=True)) for shots in failed),
        shared_type_a=tuple(len(np.intersect1d(shots, type_a[0], assume_unique=True)) for shots in type_a),
        seconds=time.perf_counter() - started,
    )
