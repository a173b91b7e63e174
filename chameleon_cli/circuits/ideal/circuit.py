"""A memory circuit with its idle windows marked. Every code and every user's circuit is brought to this form.

An *idle window* is the time in which some qubits wait while others are measured or reset. That is where a
frame acts. A *slot* is a qubit in one kind of idle window, and takes one gate of the frame. In a built-in
code's circuit, the slots are the data qubits.

A circuit's rounds, and the stretch of them that repeats.

A round is one layer of ancilla measurements. Measurements with no two-qubit gate between them are one layer.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role
from chameleon_cli.circuits.ideal.sensitivity import Sensitivity, Symptom


@dataclass
class Rounds:
    """What happens in each round of a circuit.

    Attributes:
        measured: For each result in turn, its qubit and its round.
        actions: For each round, its gates and measurements.
        detectors: For each detector, the results that it is made of.
    """

    measured: list[tuple[int, int]] = field(default_factory=list)
    actions: list[list[Hashable]] = field(default_factory=lambda: [[]])
    detectors: list[list[int]] = field(default_factory=list)

    @classmethod
    def of(cls, layers: Sequence[Layer]) -> "Rounds":
        rounds = cls()
        has_measured = False
        for operation in (operation for layer in layers for operation in layer.operations):
            if operation.role == Role.TWO_QUBIT and has_measured:
                rounds.actions.append([])
                has_measured = False
            now = len(rounds.actions) - 1
            if operation.name == "DETECTOR":
                backs = (int(str(target)[4:-1]) for target in operation.targets)
                rounds.detectors.append([len(rounds.measured) + back for back in backs])
            elif operation.name == "MPAD":
                rounds.measured += [(-1, now)] * len(operation.targets)
            elif operation.measures:
                rounds.measured += [(qubit, now) for qubit in operation.qubits]
                has_measured = True
            if operation.role == Role.TWO_QUBIT or (operation.measures and operation.acts):
                rounds.actions[-1].append((operation.name, operation.targets))
        return rounds

    @property
    def count(self) -> int:
        """A last layer that reads only qubits that were never read before is the data's, and no round."""
        real = [(qubit, number) for qubit, number in self.measured if qubit >= 0]
        last = max((number for _, number in real), default=0)
        earlier = {qubit for qubit, number in real if number < last}
        reads_ancillas = any(qubit in earlier for qubit, number in real if number == last)
        return max(1, last + reads_ancillas)

    @property
    def least_measured(self) -> int:
        """How often the least measured ancilla is measured."""
        times = Counter(qubit for qubit, _ in self.measured if qubit >= 0)
        return min((count for count in times.values() if count > 1), default=1)

    def period(self) -> int | None:
        """After how many rounds the circuit repeats, between its first round and its last."""
        middle = self.actions[1 : self.count - 1]
        return next(
            (size for size in range(1, len(middle) // 2 + 1) if middle[size:] == middle[:-size]), None
        )

    def round_of(self, detector: int) -> int:
        """That of its latest result."""
        return max((self.measured[result][1] for result in self.detectors[detector]), default=0)

    def qubits_of(self, detector: int) -> frozenset[int]:
        return frozenset(self.measured[result][0] for result in self.detectors[detector])

    def shape_of(self, detector: int, period: int) -> Hashable:
        """What a detector shares with its copies in other periods."""
        own = self.round_of(detector)
        results = (self.measured[result] for result in self.detectors[detector])
        return own % period, frozenset((qubit, own - number) for qubit, number in results)


PAULI_GATES = ("I", "X", "Y", "Z")


@dataclass(frozen=True, kw_only=True)
class IdleWindow:
    """A stretch of layers, `first` to `last`, in which some qubits wait.

    `slots` gives each waiting qubit's slot; windows of one `kind` share them.
    """

    first: int
    last: int
    slots: Mapping[int, int]
    kind: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class IdealCircuit:
    """A memory circuit in one basis, with no frame in it.

    Attributes:
        layers: Its operations. A user's own noise stays in them, and each noise model keeps or drops it.
        idle_windows: Where a frame acts.
        known_own: `own_symptoms`, where a generator knows them.
        written_indices: The index that a user gave each observable, where that is not its number here.
    """

    layers: Sequence[Layer]
    idle_windows: Sequence[IdleWindow] = ()
    known_own: Symptom | None = None
    written_indices: tuple[int, ...] = ()

    def written_index(self, observable: int) -> int:
        return self.written_indices[observable] if self.written_indices else observable

    def operations(self) -> Iterator[Operation]:
        return (operation for layer in self.layers for operation in layer.operations)

    def operations_in(self, window: IdleWindow) -> Iterator[Operation]:
        return (each for layer in self.layers[window.first : window.last + 1] for each in layer.operations)

    @cached_property
    def windows_at(self) -> dict[int, list[IdleWindow]]:
        """The idle windows that each layer is part of."""
        covering = defaultdict(list)
        for window in self.idle_windows:
            for index in range(window.first, window.last + 1):
                covering[index].append(window)
        return dict(covering)

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        return tuple(sorted({qubit for each in self.operations() if each.acts for qubit in each.qubits}))

    @cached_property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        gates = (each for each in self.operations() if each.role == Role.TWO_QUBIT)
        return tuple(sorted({(min(pair), max(pair)) for gate in gates for pair in gate.pairs}))

    @cached_property
    def observables(self) -> int:
        named = (each.arguments[0] for each in self.operations() if each.name == "OBSERVABLE_INCLUDE")
        return int(max(named, default=-1)) + 1

    @cached_property
    def detectors(self) -> int:
        return sum(each.name == "DETECTOR" for each in self.operations())

    @cached_property
    def has_noise(self) -> bool:
        return any(
            any(each.arguments) for each in self.operations() if each.role == Role.NOISE or each.measures
        )

    @cached_property
    def rounds(self) -> Rounds:
        return Rounds.of(self.layers)

    @cached_property
    def own_symptoms(self) -> Symptom:
        """The observables, and the detectors of their type: those that ever watch a qubit in one basis."""
        if self.known_own is not None:
            return self.known_own
        touching = defaultdict(list)
        for group in self._groups_watching_alike():
            for member in group:
                touching[member].append(group)
        own = set(range(self.observables))
        queue = list(own)
        for member in queue:
            for group in touching[member]:
                queue += group - own
                own |= group
        return frozenset(own)

    def _groups_watching_alike(self) -> set[Symptom]:
        sensitivity = self.sensitivity()
        watching: set[tuple[Symptom, Symptom]] = set()
        groups = set()
        for operation in reversed(list(self.operations())):
            if operation.role in (Role.TWO_QUBIT, Role.COLLAPSE):
                watching.update((sensitivity.x[qubit], sensitivity.z[qubit]) for qubit in operation.qubits)
                if operation.measures:
                    groups.update(sensitivity.of_results(len(operation.targets)))
            sensitivity.undo(operation)
        for x, z in watching:
            groups.update((x - z, z - x, x & z))
        return groups

    def sensitivity(self, watched: Symptom | None = None) -> Sensitivity:
        """At the circuit's end."""
        return Sensitivity(self.observables, self.detectors, watched)

    @cached_property
    def colors(self) -> list[int | None]:
        """Each detector's fourth coordinate, where it is one of the six that Chromobius reads."""
        points = (each.arguments for each in self.operations() if each.name == "DETECTOR")
        return [int(point[3]) if len(point) > 3 and point[3] in range(6) else None for point in points]

    def symptoms_after(self, layers: Iterable[int]) -> dict[int, dict[int, tuple[Symptom, Symptom]]]:
        """At the end of each of these layers, the symptoms of an X and a Z on each qubit."""
        sensitivity = self.sensitivity()
        wanted = set(layers)
        found = {}
        for index in reversed(range(len(self.layers))):
            if index in wanted:
                found[index] = {qubit: (sensitivity.x[qubit], sensitivity.z[qubit]) for qubit in self.qubits}
            for operation in reversed(self.layers[index].operations):
                sensitivity.undo(operation)
        return found

    @cached_property
    def idle_stretches(self) -> dict[tuple[int, int], list[int]]:
        """For each (first, last) run of measuring or resetting layers, the qubits that sit through it."""
        stretches = defaultdict(list)
        open_spans: dict[int, tuple[int, int]] = {}
        for index, layer in enumerate(self.layers):
            if layer.role == Role.COLLAPSE:
                busy = busy_qubits(layer)
                ended = busy & open_spans.keys()
                for qubit in set(self.qubits) - busy:
                    first, _ = open_spans.get(qubit, (index, index))
                    open_spans[qubit] = (first, index)
            else:
                ended = set(open_spans) if open_spans and busy_qubits(layer) else set()
            for qubit in ended:
                stretches[open_spans.pop(qubit)].append(qubit)
        for qubit, span in open_spans.items():
            stretches[span].append(qubit)
        return {span: sorted(qubits) for span, qubits in sorted(stretches.items())}


def busy_qubits(layer: Layer) -> set[int]:
    """Echo pulses and feedback are Paulis, which do not end an idle window."""
    real = (each for each in layer.operations if each.acts and each.role != Role.FEEDBACK)
    return {qubit for each in real if each.name not in PAULI_GATES for qubit in each.qubits}
