"""The low-weight logical operators of a whole circuit, as a diagram.

Here an *error* is an error mechanism, named by the index of its symptom. An operator is a set of errors that
flips an observable and no detector. If the errors form a matching graph, `graph_operators` sums the operators
as paths. Otherwise `listed_operators` enumerates or samples them.

A memory repeats itself, so only a few of its rounds are looked at. `Timeline` tells which errors belong to
the start, to a steady period and to the end, and those parts are weighted so that the sum is for one round.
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
    shortest_path_length,
    vertices_of_errors,
)
from chameleon_cli.lut.contents import Operators
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Progress, no_progress

_SLACK = 1
"""An operator is summed if it has at most this many errors more than the lightest. Including heavier ones
ranks placements worse."""
_DISTANCE_WITHOUT_EXTRA_SLACK = 11
"""An adapted patch that has lost distance sums paths one step longer still, unless it keeps this much
distance. It would then have too many such paths to sum."""
_MAX_UNSTEADY_ROUNDS = 7
"""If a circuit has no steady period and no length is asked for, only this many of its rounds are scored."""
_MAX_LISTED_ROUNDS = 3
_MAX_LISTED_ERRORS = 3_000
"""Listing operators costs far more than summing paths, so it covers only this many rounds and errors."""
_MAX_ENUMERATION_STEPS = 150_000_000
"""Enumerating one class's operators gives up after this many steps, and they are sampled instead."""
_SAMPLING_WORK = 3e9
_MIN_SAMPLING_TRIALS = 20
_MAX_SAMPLING_TRIALS = 500
"""Sampling runs as many trials as fit in _SAMPLING_WORK word operations, within these limits. More trials
miss fewer operators, and take longer."""

Symptoms = Mapping[ErrorClass, Sequence[Symptom]]
"""For each class, the symptom of each error."""


@dataclass(frozen=True, kw_only=True)
class SteadyPeriod:
    """A run of rounds that the circuit goes on repeating.

    Attributes:
        first, length: The period's first round, and its number of rounds.
        errors: The errors whose earliest detector is in the period.
        folded: For each detector that those errors set off, the matching detector inside the period.
        timelike: The errors that set off one check at two times, as a wrong readout does.
    """

    first: int
    length: int
    errors: list[int]
    folded: dict[int, int]
    timelike: list[int]


class Timeline:
    """The rounds in which each of a circuit's errors is first and last detected.

    Attributes:
        count: The circuit's number of rounds.
    """

    def __init__(self, circuit: IdealCircuit, symptoms: Sequence[Symptom]) -> None:
        """`circuit` is as written, with its resets. Dropping those does not renumber the detectors."""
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

    def errors_within(self, first: int, end: int) -> list[int]:
        """Return the errors that are detected only in the rounds of range(first, end)."""
        return [error for error, (start, stop) in self._spans.items() if first <= start and stop < end]

    def errors_starting(self, first: int, end: int) -> list[int]:
        """Return the errors that are first detected in the rounds of range(first, end)."""
        return [error for error, (start, _) in self._spans.items() if first <= start < end]

    def errors_of_last_readout(self) -> list[int]:
        """Return the errors that set off only detectors made from the data qubits' final readout."""
        times_measured = Counter(qubit for qubit, _ in self._rounds.measured)
        last = (number for number, its_round in self._round_of.items() if its_round >= self.count - 1)
        final = {
            number
            for number in last
            if any(times_measured[q] == 1 for q in self._rounds.qubits_of(number - self._observables))
        }
        final.update(range(self._observables))
        return [
            error
            for error in self.errors_starting(self.count - 1, self.count + 1)
            if self._symptoms[error] <= final
        ]

    def steady_period(self) -> SteadyPeriod | None:
        """Return the circuit's first steady period, or None if it is too short or does not repeat."""
        length = self._rounds.period()
        if length is None:
            return None
        return self._period_at(length, length) or self._period_at(2 * length, length)

    def _period_at(self, first: int, length: int) -> SteadyPeriod | None:
        """Return the period of `length` rounds from round `first`, or None if those rounds are not steady."""

        def shape(number: int) -> object:
            """Return a key that a detector shares with its copies in other periods."""
            return self._rounds.shape_of(number - self._observables, length)

        inside = [number for number, own in self._round_of.items() if first <= own < first + length]
        copies = {shape(number): number for number in inside}
        errors = self.errors_starting(first, first + length)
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


@dataclass(frozen=True, kw_only=True)
class Length:
    """The length of the memory that is scored.

    Attributes:
        layers: The number of layers of ancilla measurements, or None for a steady round of an endless memory.
            `Timeline` counts each such layer as a round.
        layers_a_round: The number of those layers in one round of the memory.
        intact_distance: For an adapted patch, the distance that it would have if it were intact; otherwise 0.
    """

    layers: int | None = None
    layers_a_round: float = 1.0
    intact_distance: int = 0

    @property
    def rounds(self) -> float:
        """The number of rounds that the score is divided by."""
        return 1.0 if self.layers is None else self.layers / self.layers_a_round


@dataclass(frozen=True, kw_only=True)
class CircuitOperators:
    """The operators that a circuit's score sums over, weighted so that the sum is for one round.

    Attributes:
        errors: For each class, the indices of the scored symptoms, in the order of the diagram's variables.
        is_matchable: Whether the errors form a matching graph.
        is_complete: Whether the diagram has every low-weight operator, and not just a sample.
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
    """One part of a memory, whose operators are summed on their own.

    Attributes:
        multiplier: How many times the part occurs in the memory.
        folded, timelike: As in `SteadyPeriod`.
        is_last_readout: Whether the part is the final readout, which is skipped if it holds no operator.
    """

    errors: list[int]
    multiplier: float = 1.0
    folded: Mapping[int, int] = {}
    timelike: Sequence[int] = ()
    is_last_readout: bool = False


def graph_operators(
    circuits: Mapping[ErrorClass, IdealCircuit], symptoms: Symptoms, length: Length
) -> CircuitOperators | None:
    """Return a circuit's operators as paths, which are never listed; or None if its errors form no graph."""
    diagrams = []
    is_last_readout_end: list[bool] = []
    errors: dict[ErrorClass, list[int]] = {}
    timelike: list[int] = []
    for kind, circuit in circuits.items():
        own = symptoms[kind]
        ends = (
            vertices_of_errors([(sorted(symptom - {0}), 0 in symptom) for symptom in own])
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
            if graph is None and term.is_last_readout:
                continue
            if graph is None:
                return None
            # A path can step in time at any of its checks, so timelike errors do not count in its length.
            free = {variable[error] for error in term.timelike}
            timelike += free
            # A patch that has lost distance has few short paths, and they miss most of its qubits.
            full_distance = min(length.intact_distance, _DISTANCE_WITHOUT_EXTRA_SLACK)
            slack = _SLACK + (shortest_path_length(graph, free) < full_distance)
            diagrams.append(
                (term.multiplier / length.rounds, diagram_from_graphs({kind: graph}, slack, free))
            )
            is_last_readout_end += [term.is_last_readout and length.layers is None] * len(
                diagrams[-1][1].ends
            )
    return CircuitOperators(
        diagram=Diagram.summed(diagrams),
        errors=errors,
        is_matchable=True,
        is_complete=True,
        timelike=timelike,
        last_readout_ends=np.flatnonzero(is_last_readout_end).tolist(),
    )


def _terms(timeline: Timeline, length: Length) -> list[_Term]:
    """Return the parts of a memory that its score adds up.

    A long memory consists of its first two periods, its last two, and many steady ones in between. A steady
    round consists of a steady period and the final readout.
    """
    steady = timeline.steady_period()
    if steady is None:
        scored = timeline.count if length.layers is not None else min(timeline.count, _MAX_UNSTEADY_ROUNDS)
        multiplier = (length.layers or length.layers_a_round) / max(scored, 1)
        return [_Term(timeline.errors_within(0, max(_MAX_UNSTEADY_ROUNDS, scored) + 1), multiplier)]
    if length.layers is None:
        return [
            _Term(steady.errors, length.layers_a_round / steady.length, steady.folded, steady.timelike),
            _Term(timeline.errors_of_last_readout(), is_last_readout=True),
        ]
    margin = 2 * steady.length
    if length.intact_distance and length.layers > margin:
        # An adapted patch's first and last periods are long, and would score too low next to those of an
        # intact patch. So all its rounds are scored as steady ones.
        return [
            _Term(steady.errors, (length.layers - 1) / steady.length, steady.folded, steady.timelike),
            _Term(timeline.errors_of_last_readout(), is_last_readout=True),
        ]
    last = max(margin, timeline.count - margin)
    terms = [
        _Term([*timeline.errors_starting(0, margin), *timeline.errors_starting(last, timeline.count + 1)])
    ]
    if length.layers > 2 * margin:
        terms.append(
            _Term(steady.errors, (length.layers - 2 * margin) / steady.length, steady.folded, steady.timelike)
        )
    return terms


def _errors_to_list(
    circuit: IdealCircuit, symptoms: Sequence[Symptom], length: Length
) -> tuple[list[int], float]:
    """Return the errors whose operators will be listed, and how many layers of measurements they cover.

    These are the errors of a few rounds. If they hold no operator, all the circuit's errors are taken.
    """
    timeline = Timeline(circuit, symptoms)
    is_short = length.layers is not None and length.layers <= _MAX_LISTED_ROUNDS
    steady = None if is_short else timeline.steady_period()
    first = steady.first if steady else 0
    end = min(first + _MAX_LISTED_ROUNDS, timeline.count - 1) if steady else _MAX_LISTED_ROUNDS
    errors = sorted(
        timeline.errors_within(first, end), key=lambda error: sorted(symptoms[error], reverse=True)
    )
    rounds = (end - first) * min(1.0, _MAX_LISTED_ERRORS / max(len(errors), 1))
    if not _holds_an_operator(
        [symptoms[error] for error in errors[:_MAX_LISTED_ERRORS]], circuit.observables
    ):
        return timeline.errors_starting(0, timeline.count + 1), timeline.count
    return errors[:_MAX_LISTED_ERRORS], rounds if steady else min(rounds, timeline.count)


def _holds_an_operator(symptoms: Sequence[Symptom], observables: int) -> bool:
    """Return whether some of these errors together flip an observable and no detector."""
    masks = [sum(1 << member for member in symptom) for symptom in symptoms]
    return gf2.rank_of_masks(masks) > gf2.rank_of_masks(mask >> observables for mask in masks)


def listed_operators(
    circuits: Mapping[ErrorClass, IdealCircuit], symptoms: Symptoms, length: Length, progress: Progress
) -> CircuitOperators:
    """Return the enumerated or sampled operators of a few rounds. This works for any circuit."""
    windows = {kind: _errors_to_list(circuit, symptoms[kind], length) for kind, circuit in circuits.items()}
    errors = {kind: own for kind, (own, _) in windows.items()}
    chosen = {kind: [symptoms[kind][error] for error in own] for kind, own in errors.items()}
    diagram, is_complete = _enumerate_or_sample(chosen, next(iter(circuits.values())).observables, progress)
    layers = next(iter(windows.values()))[1]
    return CircuitOperators(
        diagram=replace(diagram, multipliers=length.layers_a_round / (layers or 1)),
        errors=errors,
        is_matchable=False,
        is_complete=is_complete,
    )


def _first_variables(symptoms: Symptoms) -> dict[ErrorClass, int]:
    """Return the number of each class's first variable in the diagram."""
    sizes = [len(own) for own in symptoms.values()]
    return {kind: sum(sizes[:index]) for index, kind in enumerate(symptoms)}


def _enumerate_or_sample(symptoms: Symptoms, observables: int, progress: Progress) -> tuple[Diagram, bool]:
    """Return the diagram of some errors' operators, and whether it has them all and not just a sample."""
    from chameleon_cli.lut.exact import Enumerator
    from chameleon_cli.lut.sampled import sample_operators

    codes = {kind: code_of_errors(own, observables) for kind, own in symptoms.items()}
    found: dict[ErrorClass, Operators] = {}
    with contextlib.suppress(ChameleonError):
        for kind, code in codes.items():
            enumerator = Enumerator(code, kind, progress, _MAX_ENUMERATION_STEPS)
            found[kind] = enumerator.up_to(enumerator.distance(_SLACK) + _SLACK)
    is_complete = len(found) == len(codes)
    # Both classes get the same number of trials, so that their scores stay comparable.
    work_per_trial = max(code.n**3 / 64 for code in codes.values())
    trials = int(np.clip(_SAMPLING_WORK / work_per_trial, _MIN_SAMPLING_TRIALS, _MAX_SAMPLING_TRIALS))

    def sampled(kind: ErrorClass) -> Operators:
        return sample_operators(
            codes[kind], kind, cutoff=None, excess=_SLACK, trials=trials, seed=0, progress=no_progress
        )[0]

    if not is_complete:
        progress("sampling the circuit's operators", 0.0)
        with ThreadPoolExecutor(len(codes)) as threads:
            found = dict(zip(codes, threads.map(sampled, codes), strict=True))
    firsts = _first_variables(symptoms)
    return diagram_from_operators({kind: (found[kind], firsts[kind]) for kind in symptoms}), is_complete
