"""Running one chunk. A worker needs nothing but the experiment: no files, and no state that affects counts."""

import threading
import time
from collections import OrderedDict
from functools import cached_property

import numpy as np

from chameleon_cli.simulation.ambiguity import Explainer
from chameleon_cli.simulation.columns import Columns, ragged
from chameleon_cli.simulation.decoders import build_decoder
from chameleon_cli.simulation.experiment import SELECTING, Counts, Experiment
from chameleon_cli.simulation.faults import Faults
from chameleon_cli.simulation.sampling import Sampler, packed_flips

_KEPT_EXPERIMENTS = 4
_WEIGHT_TOLERANCE = 1e-5  # PyMatching rounds its weights
_local = threading.local()


def _bytes_for(bits: int) -> int:
    return (bits + 7) // 8


class _Layout:
    """Where detectors and observables lie in a shot's bytes, and which bits each fault or column flips."""

    def __init__(self, columns: Columns, uses_both_classes: bool) -> None:
        memory = columns.faults.memory
        self.uses_both_classes = uses_both_classes
        self.split = _bytes_for(len(memory.detectors if uses_both_classes else columns.detectors))
        self.width = self.split + _bytes_for(memory.code.k)
        symptoms = columns.faults.parts if uses_both_classes else [(symptom,) for symptom in columns.symptoms]
        self.effects = ragged(
            [
                [
                    bit
                    for detectors, flips in parts
                    for bit in (*detectors, *(8 * self.split + o for o in flips))
                ]
                for parts in symptoms
            ]
        )


class _Judge:
    """Decodes for one frame, and classifies its failures."""

    def __init__(self, experiment: Experiment, columns: Columns, layout: _Layout, gates: np.ndarray) -> None:
        self._columns, self._layout = columns, layout
        self._classifies = experiment.stream != SELECTING
        self._decoder = build_decoder(experiment.decoder, columns, gates)
        seen_as = columns.faults.seen_as(gates)
        self._column_of = columns.of_fault[seen_as]
        self._effect_of = seen_as if layout.uses_both_classes else self._column_of
        priors = columns.priors(gates)
        self._weights = np.log((1 - priors) / priors)

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self._columns, self._weights)

    def failures(self, events: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """The shots that fail, and those among them of Type A."""
        layout = self._layout
        table = packed_flips(events, self._effect_of, layout.effects, shots, layout.width)
        syndromes, actual = table[:, : layout.split], table[:, layout.split :]
        predicted = np.zeros_like(actual)
        busy = np.flatnonzero(syndromes.any(axis=1))
        if len(busy):
            predicted[busy] = self._decoder.predict(syndromes[busy])
        has_failed = (predicted != actual).any(axis=1)
        failed = np.flatnonzero(has_failed)
        if not self._classifies or not len(failed):
            return failed, failed[:0]
        shot_of, faults = events[has_failed[events[:, 0]]].T
        columns = self._column_of[faults]
        pairs, repeats = np.unique(
            (shot_of.astype(np.int64) << 32 | columns)[columns >= 0], return_counts=True
        )
        pairs = pairs[repeats % 2 == 1]
        true_errors = np.split(pairs & 0xFFFFFFFF, np.searchsorted(pairs >> 32, failed[1:]))
        is_type_a = [
            self._is_type_a(syndromes[shot], predicted[shot], error)
            for shot, error in zip(failed, true_errors, strict=True)
        ]
        return failed, failed[is_type_a]

    def _is_type_a(self, syndrome: np.ndarray, predicted: np.ndarray, true_error: np.ndarray) -> bool:
        budget = float(self._weights[true_error].sum()) * (1 + _WEIGHT_TOLERANCE) + _WEIGHT_TOLERANCE
        if (weight := self._decoder.weigh(syndrome) if syndrome.any() else 0.0) is not None:
            return weight <= budget
        target = np.zeros(len(self._columns.detectors), np.uint8)
        for column in true_error:
            target[list(self._columns.symptoms[column][0])] ^= 1
        flips = np.unpackbits(predicted, count=self._columns.faults.memory.code.k, bitorder="little")
        return self._explainer.has_explanation(np.concatenate([target, flips]), budget)


class _Bench:
    """An experiment made ready. Policies with the same gates share one judge."""

    def __init__(self, experiment: Experiment) -> None:
        columns = Columns.from_faults(Faults.from_memory(experiment.memory))
        layout = _Layout(columns, experiment.decoder.name == "correlated")
        self.sampler = Sampler(columns.faults)
        distinct = {gates.tobytes(): gates for gates in experiment.policies.values()}
        self.judges = {key: _Judge(experiment, columns, layout, gates) for key, gates in distinct.items()}


def _prepared(experiment: Experiment) -> _Bench:
    # Decoders keep scratch state, so the threads of a Dask worker must not share them.
    benches: OrderedDict[str, _Bench] = _local.__dict__.setdefault("benches", OrderedDict())
    if experiment.key not in benches:
        while len(benches) >= _KEPT_EXPERIMENTS:
            benches.popitem(last=False)
        benches[experiment.key] = _Bench(experiment)
    benches.move_to_end(experiment.key)
    return benches[experiment.key]


def run_shots(experiment: Experiment, start: int, stop: int) -> Counts:
    """Shots start..stop, which lie in one chunk. The whole chunk is always drawn, so a shot is the same
    wherever a run was cut or resumed."""
    started = time.perf_counter()
    bench = _prepared(experiment)
    first, size = experiment.chunk_at(start)
    events = bench.sampler.draw(
        size, experiment.stream, experiment.memory.kind == "z", first % 2**32, first >> 32, experiment.seed
    )
    if stop - start < size:
        events = events[(start - first <= events[:, 0]) & (events[:, 0] < stop - first)]
    outcomes = {key: judge.failures(events, stop - first) for key, judge in bench.judges.items()}
    failed, type_a = zip(*(outcomes[gates.tobytes()] for gates in experiment.policies.values()), strict=True)
    return Counts(
        shots=stop - start,
        errors=tuple(map(len, failed)),
        type_a=tuple(map(len, type_a)),
        shared=tuple(len(np.intersect1d(shots, failed[0], assume_unique=True)) for shots in failed),
        shared_type_a=tuple(len(np.intersect1d(shots, type_a[0], assume_unique=True)) for shots in type_a),
        seconds=time.perf_counter() - started,
    )
