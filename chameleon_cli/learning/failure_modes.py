"""The ways in which a part can be dead, and the detection events that each gives in a noiseless run."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import stim

from chameleon_cli.calibration.dead_parts import Part
from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS
from chameleon_cli.learning.detector_sets import DetectorSets
from chameleon_cli.learning.runs import Run

_SHOTS = 64
"""A detector's events in this many shots fit in one word. Two unrelated random words are never equal."""


class FailureMode(NamedTuple):
    """One way for some parts to be dead. Usually there is one part.

    Attributes:
        parts: The dead parts.
        events: For each detector, its events in 64 otherwise noiseless shots, as one word. A healthy detector
            has 0, and two detectors whose product is healthy have equal words.
        stuck: For each detector, whether it includes a stuck measurement, and so may show anything.
    """

    parts: frozenset[Part]
    events: np.ndarray
    stuck: np.ndarray

    @property
    def is_spoiled(self) -> np.ndarray:
        """For each detector, whether this failure makes it useless."""
        return np.asarray((self.events != 0) | self.stuck)


class FailureModes:
    """The failure modes of one run's parts, near the detectors that look odd.

    Args:
        run, sets: The run, and which of its detectors each noise parameter can fire.
        is_anomalous: For each detector, whether it fires far too often, or never.
    """

    def __init__(self, run: Run, sets: DetectorSets, is_anomalous: np.ndarray) -> None:
        self._run = run
        self._sets = sets
        self._is_odd = is_anomalous
        self._parameters = run.experiment.parameters
        self._generator = np.random.default_rng(0)
        self._none = np.zeros(sets.detectors, bool)

    def of_qubits(self) -> Iterator[FailureMode]:
        """Yield each qubit's modes: stuck, read at random, losing its state, or taking part in no gate."""
        idle = QUBIT_KINDS[IDLE]
        for qubit in self._parameters.qubits:
            part = self._parts((qubit,))
            everything = self._scrambled(qubit, QUBIT_KINDS)
            if not self._is_odd[everything != 0].any():
                continue
            misread = self._scrambled(qubit, ["readout"])
            yield FailureMode(part, 0 * misread, misread != 0)
            own = [pair for pair in self._parameters.couplers if qubit in pair]
            others = (self._scrambled(qubit, kinds) for kinds in (idle, idle[:1], idle[2:]))
            for events in (
                misread,
                everything,
                *others,
                self._with_broken_gates((), scrambling=qubit),
                self._with_broken_gates(own),
            ):
                yield FailureMode(part, events, self._none)

    def of_couplers(self) -> Iterator[FailureMode]:
        """Yield each coupler's modes: its gates do nothing, or they scramble both qubits."""
        for pair, (skipped, scrambled) in self._couplers.items():
            yield FailureMode(self._parts(pair), skipped, self._none)
            yield FailureMode(self._parts(pair), scrambled, self._none)

    def of_pairs_of_couplers(self) -> Iterator[FailureMode]:
        """Yield the modes in which two couplers do nothing, where their effects may cancel in a detector."""
        for first, second in combinations(self._couplers, 2):
            ours, theirs = (self._couplers[pair][0] != 0 for pair in (first, second))
            if (ours & theirs).any() and self._is_odd[ours ^ theirs].all():
                yield FailureMode(
                    self._parts(first, second), self._with_broken_gates([first, second]), self._none
                )

    def _parts(self, *parts: Sequence[int]) -> frozenset[Part]:
        ids = self._run.placement.qubit_map
        return frozenset(frozenset(ids[index] for index in part) for part in parts)

    def _scrambled(self, qubit: int, kinds: Sequence[str]) -> np.ndarray:
        numbers = [int(self._parameters.of_qubits(kind, [qubit])[0]) for kind in kinds]
        return self._sets.random_events(numbers, self._generator)

    @cached_property
    def _couplers(self) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
        """For each coupler near an odd detector, the events if its gates are skipped and if they scramble."""
        pairs = self._parameters.couplers
        found = {}
        for number, pair in enumerate(pairs, len(self._parameters) - len(pairs)):
            scrambled = self._sets.random_events([number], self._generator)
            if self._is_odd[scrambled != 0].any():
                found[pair] = self._with_broken_gates([pair]), scrambled
        return found

    @cached_property
    def _noiseless(self) -> stim.Circuit:
        return self._run.recording.circuit.without_noise().flattened()

    @cached_property
    def _two_qubit_layers(self) -> dict[int, list[frozenset[int | None]]]:
        """The pairs of each two-qubit instruction, by its place in the noiseless circuit."""
        return {
            place: [frozenset(each.qubit_value for each in group) for group in step.target_groups()]
            for place, step in enumerate(self._noiseless)
            if stim.gate_data(step.name).is_two_qubit_gate and stim.gate_data(step.name).is_unitary
        }

    @cached_property
    def _converter(self) -> stim.CompiledMeasurementsToDetectionEventsConverter:
        return self._noiseless.compile_m2d_converter()

    def _with_broken_gates(
        self, pairs: Sequence[tuple[int, int]], scrambling: int | None = None
    ) -> np.ndarray:
        """Return each detector's word of events, once the gates on some couplers do nothing.

        Each gate of the qubit `scrambling`, if there is one, leaves that qubit in a random state.
        """
        whole = self._noiseless
        dead = set(map(frozenset, pairs))
        broken = stim.Circuit()
        copied = 0
        for place, own in self._two_qubit_layers.items():
            is_scrambled = scrambling is not None and any(scrambling in pair for pair in own)
            if is_scrambled or dead.intersection(own):
                groups = zip(whole[place].target_groups(), own, strict=True)
                broken += whole[copied:place]
                kept = [target for group, pair in groups if pair not in dead for target in group]
                broken.append(stim.CircuitInstruction(whole[place].name, kept))
                broken.append(stim.CircuitInstruction("DEPOLARIZE1", [scrambling] * is_scrambled, [0.75]))
                copied = place + 1
        broken += whole[copied:]
        results = broken.compile_sampler(seed=int(self._generator.integers(2**32))).sample(_SHOTS)
        fired = self._converter.convert(measurements=results, append_observables=False)
        return np.ascontiguousarray(np.packbits(fired.T, axis=1)).view(np.uint64).ravel()
