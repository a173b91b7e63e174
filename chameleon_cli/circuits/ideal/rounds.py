"""A circuit's rounds, and the stretch of them that repeats.

A round is one layer of ancilla measurements. Measurements with no two-qubit gate between them are one layer.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from chameleon_cli.circuits.ideal.layers import Layer, Role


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
