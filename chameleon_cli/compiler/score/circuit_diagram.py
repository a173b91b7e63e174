"""The light logical operators of a whole circuit: the sets of its errors that flip an observable unseen.

Which of a circuit's errors stand for a steady round, and which for the two ends of a memory.
"""

import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.sensitivity import Symptom
from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import ErrorClass, code_of_errors
from chameleon_cli.compiler.score.diagram import Diagram, diagram_from_operators
from chameleon_cli.compiler.score.path_diagram import (
    connected_graph,
    diagram_from_graphs,
    ends_of,
    shortest_path,
)
from chameleon_cli.lut.contents import Operators
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Progress, no_progress


@dataclass(frozen=True, kw_only=True)
class SteadyPeriod:
    """Some rounds that the circuit goes on repeating.

    Attributes:
        first, length: Its rounds.
        errors: Those whose earliest detector is in it.
        folded: For each detector that they set off, its copy in the period.
        timelike: The errors that set off one check at two times, as a wrong readout does.
    """

    first: int
    length: int
    errors: list[int]
    folded: dict[int, int]
    timelike: list[int]


class Timeline:
    """When each of a circuit's errors is first seen and last seen, in rounds."""

    def __init__(self, circuit: IdealCircuit, symptoms: Sequence[Symptom]) -> None:
        """The circuit is the one as written. Dropping its resets keeps the numbers of its detectors."""
        self._rounds = circuit.rounds
        self._observables = circuit.observables
        self._symptoms = symptoms
        detectors = (number for number in circuit.own_symptoms if number >= self._observables)
        self._round_of = {number: self._rounds.round_of(number - self._observables) for number in detectors}
        self.count = self._rounds.count
        self._spans = {}
        for error, symptom in enumerate(symptoms):
            if symptom:
                rounds = [self._round_of[number] for number in symptom if number in self._round_of] or [0]
                self._spans[error] = (min(rounds), max(rounds))

    def within(self, first: int, end: int) -> list[int]:
        """The errors that are seen only from round `first` to just before `end`."""
        return [error for error, (start, stop) in self._spans.items() if first <= start and stop < end]

    def starting(self, first: int, end: int) -> list[int]:
        """The errors that are first seen in those rounds."""
        return [error for error, (start, _) in self._spans.items() if first <= start < end]

    def of_last_readout(self) -> list[int]:
        """The errors that only the detectors made from the data qubits' readout can see."""
        times = Counter(qubit for qubit, _ in self._rounds.measured)
        last = (number for number, own in self._round_of.items() if own >= self.count - 1)
        final = {
            number
            for number in last
            if any(times[q] == 1 for q in self._rounds.qubits_of(number - self._observables))
        }
        final.update(range(self._observables))
        return [
            error for error in self.starting(self.count - 1, self.count + 1) if self._symptoms[error] <= final
        ]

    def steady_period(self) -> SteadyPeriod | None:
        """None if the circuit is too short to have one, or does not repeat."""
        length = self._rounds.period()
        if length is None:
            return None
        return self._period_at(length, length) or self._period_at(2 * length, length)

    def _period_at(self, first: int, length: int) -> SteadyPeriod | None:
        def shape(number: int) -> object:
            return self._rounds.shape_of(number - self._observables, length)

        inside = [number for number, own in self._round_of.items() if first <= own < first + length]
        copies = {shape(number): number for number in inside}
        errors = self.starting(first, first + length)
        folded = {}
        for number in set().union(*(self._symptoms[error] for error in errors)) & self._round_of.keys():
            if (copy := copies.get(shape(number))) is None:
                return None
            folded[number] = copy
        # The same detectors must come again, or these rounds are still the memory's start.
        is_repeated = {
            shape(number) for number, own in self._round_of.items() if own >= first + length
        } >= copies.keys()
        if not errors or not is_repeated or first + length >= self.count:
            return None
        checks = {number: self._rounds.qubits_of(number - self._observables) for number in folded}
        timelike = []
        for error in errors:
            seen_by = [checks[number] for number in self._symptoms[error] if number in checks]
            if len(seen_by) == 2 and seen_by[0] == seen_by[1]:
                timelike.append(error)
        return SteadyPeriod(first=first, length=length, errors=errors, folded=folded, timelike=timelike)


SLACK = 1
"""Operators up to one error heavier than the lightest count. Heavier ones rank placements worse."""


_ENOUGH_DISTANCE = 11
"""With this much left, an adapted patch has too many longer paths to sum."""
_EXACT_STEPS = 150_000_000
_SAMPLING_WORK = 3e9
_FEWEST_TRIALS = 20
_MOST_TRIALS = 500
Symptoms = Mapping[ErrorClass, Sequence[Symptom]]


_MOST_ROUNDS = 7
"""In a circuit that never settles, the rounds after these are left out."""
_LISTED_ROUNDS = 3
_LISTED_ERRORS = 3_000
"""Listing operators costs far more than summing paths, so it takes few rounds, and at most so many errors."""


@dataclass(frozen=True, kw_only=True)
class Length:
    """The memory that is scored.

    Attributes:
        layers: Its layers of ancilla measurements, or None for one steady round of an endless memory.
        layers_a_round: How many of those make one of its rounds.
        whole_distance: For an adapted patch, the distance that it would have intact.
    """

    layers: int | None = None
    layers_a_round: float = 1.0
    whole_distance: int = 0

    @property
    def rounds(self) -> float:
        return 1.0 if self.layers is None else self.layers / self.layers_a_round


@dataclass(frozen=True, kw_only=True)
class CircuitOperators:
    """The operators that a circuit's score sums over. They are weighted so that the sum is per round.

    Attributes:
        errors: For each class, the symptoms that are scored, in the order of the diagram's variables.
        timelike: The variables that stand for any number of steps in time.
        last_readout_ends: The diagram's ends whose operators lie in the last readout of an endless memory.
    """

    diagram: Diagram
    errors: dict[ErrorClass, list[int]]
    is_matchable: bool
    is_complete: bool
    timelike: Sequence[int] = ()
    last_readout_ends: Sequence[int] = ()


class _Term(NamedTuple):
    """Some errors whose operators count so many `times`. `folded` joins each detector to its later copies."""

    errors: list[int]
    times: float = 1.0
    folded: Mapping[int, int] = {}
    timelike: Sequence[int] = ()
    is_optional: bool = False


def graph_operators(
    circuits: Mapping[ErrorClass, IdealCircuit], symptoms: Symptoms, length: Length
) -> CircuitOperators | None:
    """Paths, summed without being listed; None unless the errors form a graph."""
    diagrams = []
    is_last_readout: list[bool] = []
    errors: dict[ErrorClass, list[int]] = {}
    timelike: list[int] = []
    for kind, circuit in circuits.items():
        own = symptoms[kind]
        ends = (
            ends_of([(sorted(symptom - {0}), 0 in symptom) for symptom in own])
            if circuit.observables == 1
            else None
        )
        if ends is None:
            return None
        terms = _terms(Timeline(circuit, own), length)
        first = sum(map(len, errors.values()))
        errors[kind] = sorted({error for term in terms for error in term.errors})
        variable = {error: number for number, error in enumerate(errors[kind], first)}
        for term in terms:
            graph = connected_graph(
                (variable[error], [term.folded.get(end, end) for end in ends[error]]) for error in term.errors
            )
            if graph is None and term.is_optional:
                continue
            if graph is None:
                return None
            # A long path can slip in time at any of its checks, so those steps do not use up its slack.
            free = {variable[error] for error in term.timelike}
            timelike += free
            # A patch that has lost distance has few short paths, and they say nothing of most of its qubits.
            slack = SLACK + (shortest_path(graph, free) < min(length.whole_distance, _ENOUGH_DISTANCE))
            diagrams.append((term.times / length.rounds, diagram_from_graphs({kind: graph}, slack, free)))
            is_last_readout += [term.is_optional and length.layers is None] * len(diagrams[-1][1].ends)
    return CircuitOperators(
        diagram=Diagram.summed(diagrams),
        errors=errors,
        is_matchable=True,
        is_complete=True,
        timelike=timelike,
        last_readout_ends=np.flatnonzero(is_last_readout).tolist(),
    )


def _terms(timeline: Timeline, length: Length) -> list[_Term]:
    """A long memory is its first two periods, its last two, and many steady ones between."""
    steady = timeline.steady_period()
    if steady is None:
        scored = timeline.count if length.layers is not None else min(timeline.count, _MOST_ROUNDS)
        times = (length.layers or length.layers_a_round) / max(scored, 1)
        return [_Term(timeline.within(0, max(_MOST_ROUNDS, scored) + 1), times)]
    if length.layers is None:
        return [
            _Term(steady.errors, length.layers_a_round / steady.length, steady.folded, steady.timelike),
            _Term(timeline.of_last_readout(), is_optional=True),
        ]
    margin = 2 * steady.length
    if length.whole_distance and length.layers > margin:
        # An adapted patch's ends are long, and score too low beside an intact one's. So all its rounds are
        # steady.
        return [
            _Term(steady.errors, (length.layers - 1) / steady.length, steady.folded, steady.timelike),
            _Term(timeline.of_last_readout(), is_optional=True),
        ]
    last = max(margin, timeline.count - margin)
    terms = [_Term([*timeline.starting(0, margin), *timeline.starting(last, timeline.count + 1)])]
    if length.layers > 2 * margin:
        terms.append(
            _Term(steady.errors, (length.layers - 2 * margin) / steady.length, steady.folded, steady.timelike)
        )
    return terms


def _window(circuit: IdealCircuit, symptoms: Sequence[Symptom], length: Length) -> tuple[list[int], float]:
    """The errors whose operators are listed; and the layers of measurements that they cover."""
    timeline = Timeline(circuit, symptoms)
    is_short = length.layers is not None and length.layers <= _LISTED_ROUNDS
    steady = None if is_short else timeline.steady_period()
    first = steady.first if steady else 0
    end = min(first + _LISTED_ROUNDS, timeline.count - 1) if steady else _LISTED_ROUNDS
    errors = sorted(timeline.within(first, end), key=lambda error: sorted(symptoms[error], reverse=True))
    rounds = (end - first) * min(1.0, _LISTED_ERRORS / max(len(errors), 1))
    if not _holds_an_operator([symptoms[error] for error in errors[:_LISTED_ERRORS]], circuit.observables):
        return timeline.starting(0, timeline.count + 1), timeline.count
    return errors[:_LISTED_ERRORS], rounds if steady else min(rounds, timeline.count)


def _holds_an_operator(symptoms: Sequence[Symptom], observables: int) -> bool:
    """Whether some of these errors together flip an observable and no detector."""
    masks = [sum(1 << member for member in symptom) for symptom in symptoms]
    return gf2.rank_of_masks(masks) > gf2.rank_of_masks(mask >> observables for mask in masks)


def listed_operators(
    circuits: Mapping[ErrorClass, IdealCircuit], symptoms: Symptoms, length: Length, progress: Progress
) -> CircuitOperators:
    """For any circuit: the operators of a few rounds, listed or sampled."""
    windows = {kind: _window(circuit, symptoms[kind], length) for kind, circuit in circuits.items()}
    errors = {kind: own for kind, (own, _) in windows.items()}
    chosen = {kind: [symptoms[kind][error] for error in own] for kind, own in errors.items()}
    diagram, is_complete = _enumerated(chosen, next(iter(circuits.values())).observables, progress)
    layers = next(iter(windows.values()))[1]
    return CircuitOperators(
        diagram=replace(diagram, multipliers=length.layers_a_round / (layers or 1)),
        errors=errors,
        is_matchable=False,
        is_complete=is_complete,
    )


def _first_variables(symptoms: Symptoms) -> dict[ErrorClass, int]:
    sizes = [len(own) for own in symptoms.values()]
    return {kind: sum(sizes[:index]) for index, kind in enumerate(symptoms)}


def _enumerated(symptoms: Symptoms, observables: int, progress: Progress) -> tuple[Diagram, bool]:
    """For any other circuit; and whether it has every such operator, or only a sample."""
    from chameleon_cli.lut.exact import Enumerator
    from chameleon_cli.lut.sampled import sample_operators

    codes = {kind: code_of_errors(own, observables) for kind, own in symptoms.items()}
    found: dict[ErrorClass, Operators] = {}
    with contextlib.suppress(ChameleonError):
        for kind, code in codes.items():
            enumerator = Enumerator(code, kind, progress, _EXACT_STEPS)
            found[kind] = enumerator.up_to(enumerator.distance(SLACK) + SLACK)
    is_complete = len(found) == len(codes)
    # Both classes get the same number of trials, so that their scores stay comparable.
    trials = int(
        np.clip(_SAMPLING_WORK / max(code.n**3 / 64 for code in codes.values()), _FEWEST_TRIALS, _MOST_TRIALS)
    )

    def sampled(kind: ErrorClass) -> Operators:
        return sample_operators(
            codes[kind], kind, cutoff=None, excess=SLACK, trials=trials, seed=0, progress=no_progress
        )[0]

    if not is_complete:
        progress("sampling the circuit's operators", 0.0)
        with ThreadPoolExecutor(len(codes)) as threads:
            found = dict(zip(codes, threads.map(sampled, codes), strict=True))
    firsts = _first_variables(symptoms)
    return diagram_from_operators({kind: (found[kind], firsts[kind]) for kind in symptoms}), is_complete
