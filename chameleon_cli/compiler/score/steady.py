"""Which of a circuit's errors stand for a steady round, and which for the two ends of a memory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.sensitivity import Symptom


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
