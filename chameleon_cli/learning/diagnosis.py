"""Finding the dead and stuck parts of a run, from the detectors that fire half the time or never.

A detector is *random* if it fires about half the time or more, *silent* if it never fires, and *anomalous* if
it is random, nearly random or silent. Two random detectors are a *healthy pair* if their XOR is not random.

Each way in which a part can fail is a `FailureMode`. A mode makes certain detectors random, and certain pairs
of them healthy. `FailureModes` simulates the modes of the parts near the anomalous detectors. `_Evidence`
scores a set of modes against the run, and `diagnose` picks the best small set.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import stim

from chameleon_cli.calibration.dead_parts import Part, part_id, part_name, sorted_parts
from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS
from chameleon_cli.learning.bits import unpacked
from chameleon_cli.learning.detector_sets import DetectorSets
from chameleon_cli.learning.runs import Run
from chameleon_cli.support.errors import ChameleonError

_SHOTS_IN_WORD = 64
"""A detector's events in this many shots fit in one uint64, or *word*. Unrelated words almost never match."""


class FailureMode(NamedTuple):
    """One way for some parts to be dead. Usually there is one part.

    Attributes:
        parts: The dead parts.
        events: For each detector, its events in 64 otherwise noiseless shots, as one word. An unaffected
            detector has 0, and the two detectors of a healthy pair have equal words.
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
    """The failure modes of those parts of a run that can fire an anomalous detector.

    Args:
        run, sets: The run, and which of its detectors each noise parameter can fire.
        is_anomalous: For each detector, whether it fires far too often, or never.
    """

    def __init__(self, run: Run, sets: DetectorSets, is_anomalous: np.ndarray) -> None:
        self._run = run
        self._sets = sets
        self._is_anomalous = is_anomalous
        self._parameters = run.experiment.parameters
        self._generator = np.random.default_rng(0)
        self._nothing_stuck = np.zeros(sets.detectors, bool)

    def of_qubits(self) -> Iterator[FailureMode]:
        """Yield each qubit's modes: stuck, read at random, losing its state, or taking part in no gate."""
        idle = QUBIT_KINDS[IDLE]
        for qubit in self._parameters.qubits:
            part = self._parts((qubit,))
            everything = self._events_if_random(qubit, QUBIT_KINDS)
            if not self._is_anomalous[everything != 0].any():
                continue
            misread = self._events_if_random(qubit, ["readout"])
            yield FailureMode(part, 0 * misread, misread != 0)
            own = [pair for pair in self._parameters.couplers if qubit in pair]
            others = (self._events_if_random(qubit, kinds) for kinds in (idle, idle[:1], idle[2:]))
            for events in (
                misread,
                everything,
                *others,
                self._events_with_broken_gates((), scrambled_qubit=qubit),
                self._events_with_broken_gates(own),
            ):
                yield FailureMode(part, events, self._nothing_stuck)

    def of_couplers(self) -> Iterator[FailureMode]:
        """Yield each coupler's modes: its gates do nothing, or they scramble both qubits."""
        for pair, (skipped, scrambled) in self._coupler_events.items():
            yield FailureMode(self._parts(pair), skipped, self._nothing_stuck)
            yield FailureMode(self._parts(pair), scrambled, self._nothing_stuck)

    def of_pairs_of_couplers(self) -> Iterator[FailureMode]:
        """Yield the modes in which two couplers do nothing, where their effects may cancel in a detector."""
        for first, second in combinations(self._coupler_events, 2):
            ours, theirs = (self._coupler_events[pair][0] != 0 for pair in (first, second))
            if (ours & theirs).any() and self._is_anomalous[ours ^ theirs].all():
                yield FailureMode(
                    self._parts(first, second),
                    self._events_with_broken_gates([first, second]),
                    self._nothing_stuck,
                )

    def _parts(self, *parts: Sequence[int]) -> frozenset[Part]:
        """Return the chip's parts for some qubits or pairs of qubits, given by their circuit indices."""
        ids = self._run.placement.qubit_map
        return frozenset(frozenset(ids[index] for index in part) for part in parts)

    def _events_if_random(self, qubit: int, kinds: Sequence[str]) -> np.ndarray:
        """Return each detector's word of events, if some kinds of a qubit's noise are fully random."""
        numbers = [int(self._parameters.of_qubits(kind, [qubit])[0]) for kind in kinds]
        return self._sets.random_events(numbers, self._generator)

    @cached_property
    def _coupler_events(self) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
        """For each coupler near an anomalous detector: the events if its gates do nothing, or scramble."""
        pairs = self._parameters.couplers
        found = {}
        for number, pair in enumerate(pairs, len(self._parameters) - len(pairs)):
            scrambled = self._sets.random_events([number], self._generator)
            if self._is_anomalous[scrambled != 0].any():
                found[pair] = self._events_with_broken_gates([pair]), scrambled
        return found

    @cached_property
    def _noiseless(self) -> stim.Circuit:
        return self._run.recording.circuit.without_noise().flattened()

    @cached_property
    def _two_qubit_layers(self) -> dict[int, list[frozenset[int | None]]]:
        """The pairs of qubits in each two-qubit instruction, by its index in the noiseless circuit."""
        return {
            place: [frozenset(each.qubit_value for each in group) for group in step.target_groups()]
            for place, step in enumerate(self._noiseless)
            if stim.gate_data(step.name).is_two_qubit_gate and stim.gate_data(step.name).is_unitary
        }

    @cached_property
    def _converter(self) -> stim.CompiledMeasurementsToDetectionEventsConverter:
        return self._noiseless.compile_m2d_converter()

    def _events_with_broken_gates(
        self, pairs: Sequence[tuple[int, int]], scrambled_qubit: int | None = None
    ) -> np.ndarray:
        """Return each detector's word of events, if the gates on the couplers `pairs` do nothing.

        If `scrambled_qubit` names a qubit, each of its two-qubit gates leaves that qubit in a random state.
        """
        whole = self._noiseless
        dead = set(map(frozenset, pairs))
        broken = stim.Circuit()
        copied = 0
        for place, own in self._two_qubit_layers.items():
            is_scrambled = scrambled_qubit is not None and any(scrambled_qubit in pair for pair in own)
            if is_scrambled or dead.intersection(own):
                groups = zip(whole[place].target_groups(), own, strict=True)
                broken += whole[copied:place]
                kept = [target for group, pair in groups if pair not in dead for target in group]
                broken.append(stim.CircuitInstruction(whole[place].name, kept))
                broken.append(
                    stim.CircuitInstruction("DEPOLARIZE1", [scrambled_qubit] * is_scrambled, [0.75])
                )
                copied = place + 1
        broken += whole[copied:]
        results = broken.compile_sampler(seed=int(self._generator.integers(2**32))).sample(_SHOTS_IN_WORD)
        fired = self._converter.convert(measurements=results, append_observables=False)
        return np.ascontiguousarray(np.packbits(fired.T, axis=1)).view(np.uint64).ravel()


MIN_SHOTS = 100
"""With fewer shots, a healthy detector cannot be told from a random one."""
_RANDOM_FRACTION = 0.42
"""A detector that fires more often than this is random, and must be accounted for."""
_RANDOM_STANDARD_ERRORS = 3
"""With few shots, that threshold is lowered to this many standard errors below 1/2."""
_RISE_STANDARD_ERRORS = 4
"""A detector became random if it fires this many standard errors more in the last shots than overall."""
_NEARLY_RANDOM_FRACTION = 0.33
"""A detector that fires more often than this is nearly random, as when a part is not quite dead."""
_INVERTED_FRACTION = 0.65
"""A detector that fires more often than this is clearly past random, so one of its results is inverted."""
_MIN_EVENTS_TO_CALL_SILENT = 20
"""A detector that never fires is called silent only if a typical detector has fired this many times."""
_MIN_ANOMALOUS_FRACTION = 0.6
"""A failure mode is considered only if over this fraction of the detectors that it spoils are anomalous.

The rest may be a stuck ancilla's first and last detectors, which can look healthy.
"""
_MAX_UNEXPLAINED_FRACTION = 0.1
"""If more than this fraction of the random detectors have no cause, the bits must be another circuit's."""
_MAX_RANDOM_DETECTOR_FRACTION = 0.85
"""No dead parts are looked for if more than this fraction of all detectors are random.

Bits in the wrong order make nearly every detector random, which a few dead parts cannot do.
"""
_MAX_MODES = 3
_MAX_MODES_PER_QUBIT = 0.15
"""A diagnosis may use 3 failure modes, or 0.15 for each of the run's qubits if that is more.

Without a limit, enough dead parts would explain any bits.
"""
_MAX_CANDIDATES_TO_PAIR = 150
"""Up to this many failure modes, every pair of them is tried. That takes about a second."""
_HEALTHY_PAIR_STANDARD_ERRORS = 4.5
"""Two random detectors are a healthy pair if their correlation is over this many standard errors."""

_COST_OF_DETECTOR = 4
_COST_OF_PART = 3
"""A diagnosis costs 1 for each mispredicted pair, 4 for each mispredicted detector and 3 for each part.

So one random detector is enough to blame a part, and a few wrong pairs are not.
"""
_COST_OF_KNOWN_PART = -0.1
"""A part that is known to be dead has a slightly negative cost, so it is preferred if it fits."""


@dataclass(frozen=True)
class Diagnosis:
    """The dead parts that one run shows.

    Attributes:
        suspects: For each failure, the parts that would explain it equally well. Usually there is one.
        spoiled: The detectors that the failures make useless for learning about the working parts.
    """

    suspects: tuple[frozenset[Part], ...] = ()
    spoiled: frozenset[int] = frozenset()

    @property
    def dead_parts(self) -> frozenset[Part]:
        """The parts to mark as dead."""
        return frozenset().union(*map(_likeliest, self.suspects))

    def narrowed_by(self, others: Sequence["Diagnosis"]) -> "Diagnosis":
        """Return this diagnosis without the suspects that other runs rule out.

        Where another run's suspects for a failure overlap this run's, only the shared suspects are kept.
        """
        suspects = list(self.suspects)
        for theirs in (group for other in others for group in other.suspects):
            suspects = [group & theirs or group for group in suspects]
        return replace(self, suspects=tuple(suspects))

    def findings(self, known: Collection[Part] = ()) -> Iterator[str]:
        """Yield a sentence about each failure, unless its parts were `known` to be dead."""
        for group in (each for each in self.suspects if not _likeliest(each).issubset(known)):
            marked = sorted_parts(_likeliest(group))
            is_coupler = len(marked[0]) == 2
            names = " or ".join([part_name(marked[0]), *map(part_id, marked[1:])])
            text = f"{names} seems {'dead' if is_coupler else 'stuck, dead or random in its readout'}, so "
            text += "it is marked as dead" if len(marked) == 1 else "all of them are marked as dead"
            text += ", and the affected detectors are left out of the fit"
            if others := sorted_parts(group.difference(marked)):
                text += f". A dead {' or '.join(map(part_name, others))} would look the same"
            yield text


def _likeliest(suspects: frozenset[Part]) -> frozenset[Part]:
    """Return the suspects to mark as dead, among some that explain the bits equally well.

    A dead coupler can give the same bits as a qubit that loses its state. Couplers die more often, so they
    get the blame. If two couplers fit equally well, both are returned, since avoiding both is safe.
    """
    return frozenset(part for part in suspects if len(part) == 2) or suspects


class Observed(NamedTuple):
    """The shots that a diagnosis is made from.

    Attributes:
        fractions: For each detector, the fraction of the shots in which it fired.
        shots: The number of shots.
        sample: The detection events of some of those shots, as packed rows.
    """

    fractions: np.ndarray
    shots: int
    sample: np.ndarray


def _is_random(fractions: np.ndarray, shots: int) -> np.ndarray:
    """Return, for each detector, whether it fires about half the time or more."""
    margin = _RANDOM_STANDARD_ERRORS * 0.5 / np.sqrt(shots)
    return np.asarray(fractions > min(_RANDOM_FRACTION, 0.5 - margin))


def has_random_detectors(fractions: np.ndarray, shots: int) -> bool:
    """Return whether some detector fires about half the time, as dead parts or the wrong bits would cause.

    `fractions` has how often each detector fired in `shots` shots. With too few shots, the answer is False.
    """
    return shots >= MIN_SHOTS and bool(_is_random(fractions, shots).any())


def became_random(overall: np.ndarray, at_end: np.ndarray, shots_at_end: int) -> bool:
    """Return whether some detector is random in a run's last shots, and clearly fired less before.

    `overall` and `at_end` have how often each detector fired, in the whole run and in its last shots.
    """
    margin = _RISE_STANDARD_ERRORS * 0.5 / np.sqrt(shots_at_end)
    return bool(((at_end > _RANDOM_FRACTION) & (at_end - overall > margin)).any())


def diagnose(run: Run, sets: DetectorSets, observed: Observed, known: Collection[Part]) -> Diagnosis:
    """Return the dead parts of a run, or refuse bits that a few dead parts cannot explain.

    Args:
        run, sets: The run, and which of its detectors each noise parameter can fire.
        observed: The shots to judge by.
        known: The parts that the calibration already says are dead. They are suspected first.
    """
    evidence = _Evidence(observed, frozenset(known))
    random = evidence.is_random
    if not (random.any() or evidence.is_silent.any() or (known and evidence.is_anomalous.any())):
        return Diagnosis()
    max_modes = max(_MAX_MODES, int(_MAX_MODES_PER_QUBIT * len(run.qubits)))
    chosen: list[FailureMode] = []
    candidates: list[FailureMode] = []
    known_modes: list[FailureMode] = []
    if random.mean() <= _MAX_RANDOM_DETECTOR_FRACTION:
        modes = FailureModes(run, sets, evidence.is_anomalous)
        every = (*modes.of_qubits(), *modes.of_couplers())
        candidates = list(filter(evidence.is_plausible, every))
        # A part that is known to be dead may fail in a way that no mode describes.
        known_modes = [each for each in every if each.parts.issubset(known)]
        # An inverted readout shows only in the qubit's first and last detectors, which then always fire.
        candidates += [each for each in known_modes if evidence.is_inverted[each.stuck].any()]
        chosen = evidence.best_of(candidates, max_modes)
        if evidence.cost(chosen) > _COST_OF_PART:
            candidates += filter(evidence.is_plausible, modes.of_pairs_of_couplers())
            chosen = evidence.best_of(candidates, max_modes)
    is_spoiled = np.any([np.zeros_like(random), *(each.is_spoiled for each in chosen)], axis=0)
    is_spoiled = np.any([is_spoiled, *(each.is_spoiled & random for each in known_modes)], axis=0)
    if (random & ~is_spoiled).sum() > _MAX_UNEXPLAINED_FRACTION * random.sum():
        needs_sweeps = run.recording.circuit.num_sweep_bits and not run.recording.sweeps
        raise ChameleonError(
            f"{random.sum()} of {len(random)} detectors fire half the time or more, so these are not this "
            "circuit's bits, or too many parts are dead; check that the X basis comes first, that the bit "
            "order is not reversed, and "
            f"that the circuit and --rounds are the run's{', and give its --sweeps' if needs_sweeps else ''}"
        )
    suspects = [group for mode in chosen for group in _suspects(mode, chosen, candidates, evidence)]
    return Diagnosis(tuple(dict.fromkeys(suspects)), frozenset(np.flatnonzero(is_spoiled | random).tolist()))


class _Evidence:
    """What a run's detectors did, and how well some failure modes would account for that.

    Attributes:
        is_random, is_silent: For each detector, whether it fires about half the time or more, or never.
        is_inverted: For each detector, whether it fires clearly more than half the time.
        is_anomalous: For each detector, whether it is random, nearly random or silent.
    """

    def __init__(self, observed: Observed, known: frozenset[Part]) -> None:
        fractions, shots, self._sample = observed
        self._known = known
        self.is_random = _is_random(fractions, shots)
        self.is_inverted = fractions > _INVERTED_FRACTION
        typical = 0 if self.is_random.all() else np.median(fractions[~self.is_random])
        self.is_silent = (fractions == 0) & (typical * shots >= _MIN_EVENTS_TO_CALL_SILENT)
        self.is_anomalous = self.is_random | self.is_silent | (fractions > _NEARLY_RANDOM_FRACTION)
        self._random_detectors = np.flatnonzero(self.is_random)

    @cached_property
    def _is_healthy_pair(self) -> np.ndarray:
        """For each two random detectors, whether they are a healthy pair."""
        signs = 1 - 2 * unpacked(self._sample, len(self.is_random))[:, self._random_detectors].astype(
            np.float32
        )
        # Subtract the means: a part that is not quite dead biases its detectors, and so their XOR too.
        signs -= signs.mean(axis=0)
        return np.asarray(np.abs(signs.T @ signs) > _HEALTHY_PAIR_STANDARD_ERRORS * np.sqrt(len(signs)))

    def is_plausible(self, mode: FailureMode) -> bool:
        """Return whether most of the detectors that a mode would spoil are anomalous.

        A stuck qubit must also have silenced at least one detector.
        """
        is_spoiled = mode.is_spoiled
        if mode.stuck.any() and not self.is_silent[mode.stuck].any():
            return False
        return bool(self.is_anomalous[is_spoiled].sum() > _MIN_ANOMALOUS_FRACTION * is_spoiled.sum())

    def cost(self, modes: Sequence[FailureMode]) -> float:
        """Return how badly some failure modes together match the run. See `_COST_OF_PART`."""
        events = np.zeros(len(self.is_random), np.uint64)
        is_stuck = np.zeros(len(events), bool)
        for mode in modes:
            events ^= mode.events
            is_stuck |= mode.stuck
        is_noisy = (events != 0) & ~is_stuck
        wrong = (self.is_random & ~is_noisy | is_noisy & ~self.is_anomalous | self.is_silent) & ~is_stuck
        judged = is_noisy[self._random_detectors]
        words = events[self._random_detectors[judged]]
        wrong_pairs = np.triu((words[:, None] == words) != self._is_healthy_pair[np.ix_(judged, judged)], 1)
        parts = sum(
            _COST_OF_KNOWN_PART if part in self._known else _COST_OF_PART
            for mode in modes
            for part in mode.parts
        )
        return float(_COST_OF_DETECTOR * wrong.sum() + wrong_pairs.sum() + parts)

    def best_of(self, candidates: Sequence[FailureMode], max_modes: int) -> list[FailureMode]:
        """Return the cheapest set of at most `max_modes` modes that a local search finds.

        The search starts from the best set of up to two modes. Each step drops, replaces or adds one mode.
        """
        sets = [[], *([each] for each in candidates)]
        if min(map(self.cost, sets)) > _COST_OF_PART and len(candidates) <= _MAX_CANDIDATES_TO_PAIR:
            sets += [[a, b] for a, b in combinations(candidates, 2) if a.parts.isdisjoint(b.parts)]
        best = min(sets, key=self.cost)
        while True:
            sets = [best[:at] + best[at + 1 :] for at in range(len(best))]
            for kept in (*sets, *[best] * (len(best) < max_modes)):
                taken = frozenset().union(*(each.parts for each in kept))
                sets += [[*kept, each] for each in candidates if taken.isdisjoint(each.parts)]
            if self.cost(better := min(sets, key=self.cost, default=best)) >= self.cost(best):
                return best
            best = better


def _suspects(
    mode: FailureMode, chosen: Sequence[FailureMode], candidates: Sequence[FailureMode], evidence: _Evidence
) -> list[frozenset[Part]]:
    """Return the entries of `Diagnosis.suspects` for one chosen failure mode.

    Other candidates may fit as well in the mode's place. A part that is in the mode and in all of these
    candidates gets an entry of its own. Their remaining parts share one entry.
    """
    others = [each for each in chosen if each is not mode]
    cost = evidence.cost(chosen)
    alike = [mode.parts, *(each.parts for each in candidates if evidence.cost([*others, each]) <= cost)]
    certain = frozenset.intersection(*alike)
    either = frozenset.union(*alike) - certain
    return [*(frozenset([part]) for part in sorted_parts(certain)), *filter(None, [either])]
