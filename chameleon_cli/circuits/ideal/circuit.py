"""`IdealCircuit`, the form that every built-in code's circuit and every user's circuit is brought to.

An *idle window* is the time in which some qubits wait while others are measured or reset. A frame acts there.
A *slot* is one qubit in one kind of idle window, and the frame has a gate for each slot. A circuit with one
kind of idle window, such as the surface code's, has one such slot for each data qubit. (The waits between
gates have further slots, which `memory/circuits.py` numbers.)

A *round* is one layer of ancilla measurements, with the gates before it. Measurements count as one layer if
no two-qubit gate lies between them. `Rounds` divides a circuit into rounds, and finds how they repeat.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role
from chameleon_cli.circuits.ideal.sensitivity import Sensitivity, Symptom


@dataclass
class Rounds:
    """A circuit divided into rounds, which are numbered from 0.

    Attributes:
        measured: The (qubit, round) of each result in the measurement record. MPAD's results have qubit -1.
        actions: For each round, the (name, targets) of its two-qubit gates and measurements.
        detectors: For each detector, the indices of its results in `measured`.
    """

    measured: list[tuple[int, int]] = field(default_factory=list)
    actions: list[list[Hashable]] = field(default_factory=lambda: [[]])
    detectors: list[list[int]] = field(default_factory=list)

    @classmethod
    def of(cls, layers: Sequence[Layer]) -> "Rounds":
        """Return the rounds of the circuit that has these layers."""
        rounds = cls()
        has_measured = False
        for operation in (operation for layer in layers for operation in layer.operations):
            if operation.role == Role.TWO_QUBIT and has_measured:
                rounds.actions.append([])
                has_measured = False
            current_round = len(rounds.actions) - 1
            if operation.name == "DETECTOR":
                offsets = (int(str(target)[4:-1]) for target in operation.targets)
                rounds.detectors.append([len(rounds.measured) + offset for offset in offsets])
            elif operation.name == "MPAD":
                rounds.measured += [(-1, current_round)] * len(operation.targets)
            elif operation.measures:
                rounds.measured += [(qubit, current_round) for qubit in operation.qubits]
                has_measured = True
            if operation.role == Role.TWO_QUBIT or (operation.measures and operation.acts):
                rounds.actions[-1].append((operation.name, operation.targets))
        return rounds

    @property
    def count(self) -> int:
        """The number of rounds.

        If the last measurements touch only qubits that were never measured before, they are the final readout
        of the data, and do not count as a round.
        """
        results = [(qubit, round_index) for qubit, round_index in self.measured if qubit >= 0]
        last = max((round_index for _, round_index in results), default=0)
        earlier = {qubit for qubit, round_index in results if round_index < last}
        reads_ancillas = any(qubit in earlier for qubit, round_index in results if round_index == last)
        return max(1, last + reads_ancillas)

    @property
    def min_ancilla_measurements(self) -> int:
        """The minimum number of times that an ancilla (a qubit measured more than once) is measured."""
        times = Counter(qubit for qubit, _ in self.measured if qubit >= 0)
        return min((count for count in times.values() if count > 1), default=1)

    def period(self) -> int | None:
        """Return the number of rounds after which the circuit repeats, or None if it does not repeat.

        The first round and the last are left out of the comparison.
        """
        middle = self.actions[1 : self.count - 1]
        return next(
            (size for size in range(1, len(middle) // 2 + 1) if middle[size:] == middle[:-size]), None
        )

    def round_of(self, detector: int) -> int:
        """Return the round of a detector's latest result."""
        return max((self.measured[result][1] for result in self.detectors[detector]), default=0)

    def qubits_of(self, detector: int) -> frozenset[int]:
        """Return the qubits whose results make up a detector."""
        return frozenset(self.measured[result][0] for result in self.detectors[detector])

    def shape_of(self, detector: int, period: int) -> Hashable:
        """Return a key that is equal for a detector and its copies a whole number of periods away."""
        latest = self.round_of(detector)
        results = (self.measured[result] for result in self.detectors[detector])
        return latest % period, frozenset((qubit, latest - round_index) for qubit, round_index in results)


PAULI_GATES = ("I", "X", "Y", "Z")


@dataclass(frozen=True, kw_only=True)
class IdleWindow:
    """A span of layers in which some qubits wait while others are measured or reset.

    Attributes:
        first, last: The indices of the window's first layer and its last, inclusive.
        slots: The slot of each waiting qubit.
        kind: The number of the window's kind. Windows of one kind share their slots and their frame gates.
    """

    first: int
    last: int
    slots: Mapping[int, int]
    kind: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class IdealCircuit:
    """A memory circuit in one basis, with no frame in it.

    Attributes:
        layers: The operations. A user's own noise stays among them, and each noise model keeps or drops it.
        idle_windows: The spans of layers in which a frame acts.
        known_own_symptoms: The value of `own_symptoms`, if it is already known and need not be derived.
        written_indices: The index that the user's file gives each observable. Empty if those are 0, 1, 2 ...
    """

    layers: Sequence[Layer]
    idle_windows: Sequence[IdleWindow] = ()
    known_own_symptoms: Symptom | None = None
    written_indices: tuple[int, ...] = ()

    def written_index(self, observable: int) -> int:
        """Return the index that an observable has in the user's file."""
        return self.written_indices[observable] if self.written_indices else observable

    def operations(self) -> Iterator[Operation]:
        """Yield every operation of the circuit, in order."""
        return (operation for layer in self.layers for operation in layer.operations)

    def operations_in(self, window: IdleWindow) -> Iterator[Operation]:
        """Yield the operations in the layers of an idle window, in order."""
        return (each for layer in self.layers[window.first : window.last + 1] for each in layer.operations)

    @cached_property
    def windows_at(self) -> dict[int, list[IdleWindow]]:
        """The idle windows that cover each layer, by layer index. Layers in no window are absent."""
        covering = defaultdict(list)
        for window in self.idle_windows:
            for index in range(window.first, window.last + 1):
                covering[index].append(window)
        return dict(covering)

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        """The sorted indices of the qubits that any gate, measurement or reset acts on."""
        return tuple(sorted({qubit for each in self.operations() if each.acts for qubit in each.qubits}))

    @cached_property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        """The sorted pairs of qubits that share a two-qubit gate, each with the lower index first."""
        gates = (each for each in self.operations() if each.role == Role.TWO_QUBIT)
        return tuple(sorted({(min(pair), max(pair)) for gate in gates for pair in gate.pairs}))

    @cached_property
    def observables(self) -> int:
        """The number of observables."""
        named = (each.arguments[0] for each in self.operations() if each.name == "OBSERVABLE_INCLUDE")
        return int(max(named, default=-1)) + 1

    @cached_property
    def detectors(self) -> int:
        """The number of detectors."""
        return sum(each.name == "DETECTOR" for each in self.operations())

    @cached_property
    def has_noise(self) -> bool:
        """Whether any noise channel or measurement has a nonzero probability of error."""
        return any(
            any(each.arguments) for each in self.operations() if each.role == Role.NOISE or each.measures
        )

    @cached_property
    def rounds(self) -> Rounds:
        return Rounds.of(self.layers)

    @cached_property
    def own_symptoms(self) -> Symptom:
        """The observables, and the detectors of the same type, numbered as in a `Symptom`.

        In a Z-basis memory those detectors are the Z checks', which see the errors that flip the observables.
        A user's circuit does not label its checks. So the set starts as the observables, and absorbs each of
        the `_same_type_groups` that overlaps it.
        """
        if self.known_own_symptoms is not None:
            return self.known_own_symptoms
        groups_of = defaultdict(list)
        for group in self._same_type_groups():
            for member in group:
                groups_of[member].append(group)
        own = set(range(self.observables))
        queue = list(own)
        for member in queue:
            for group in groups_of[member]:
                queue += group - own
                own |= group
        return frozenset(own)

    def _same_type_groups(self) -> set[Symptom]:
        """Return sets of detectors and observables that must all be of one type.

        The members of a set share a result, or are sensitive to the same Paulis on one qubit at one time.
        """
        sensitivity = self.sensitivity()
        x_and_z_symptoms: set[tuple[Symptom, Symptom]] = set()
        groups = set()
        for operation in reversed(list(self.operations())):
            if operation.role in (Role.TWO_QUBIT, Role.COLLAPSE):
                x_and_z_symptoms.update(
                    (sensitivity.x[qubit], sensitivity.z[qubit]) for qubit in operation.qubits
                )
                if operation.measures:
                    groups.update(sensitivity.of_results(len(operation.targets)))
            sensitivity.undo(operation)
        for x, z in x_and_z_symptoms:
            groups.update((x - z, z - x, x & z))
        return groups

    def sensitivity(self, watched: Symptom | None = None) -> Sensitivity:
        """Return a `Sensitivity` at the circuit's end. If given, `watched` limits what its symptoms hold."""
        return Sensitivity(self.observables, self.detectors, watched)

    @cached_property
    def colors(self) -> list[int | None]:
        """Each detector's Chromobius annotation (a fourth coordinate from 0 to 5), or None."""
        points = (each.arguments for each in self.operations() if each.name == "DETECTOR")
        return [int(point[3]) if len(point) > 3 and point[3] in range(6) else None for point in points]

    def symptoms_after(self, layers: Iterable[int]) -> dict[int, dict[int, tuple[Symptom, Symptom]]]:
        """Return the symptoms of an X and of a Z error at the end of some layers, by layer and qubit."""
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
    def idle_spans(self) -> dict[tuple[int, int], list[int]]:
        """The qubits that idle through each span of measurements and resets, by (first, last) layer.

        A qubit's span ends when the qubit itself becomes busy, or at the next layer that has a gate other
        than a Pauli and has no measurement or reset. These spans are the candidates for idle windows.
        """
        qubits_by_span = defaultdict(list)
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
                qubits_by_span[open_spans.pop(qubit)].append(qubit)
        for qubit, span in open_spans.items():
            qubits_by_span[span].append(qubit)
        return {span: sorted(qubits) for span, qubits in sorted(qubits_by_span.items())}


def busy_qubits(layer: Layer) -> set[int]:
    """Return the qubits that a layer acts on. Paulis (echo pulses and feedback) leave a qubit idle."""
    acting = (each for each in layer.operations if each.acts and each.role != Role.FEEDBACK)
    return {qubit for each in acting if each.name not in PAULI_GATES for qubit in each.qubits}
