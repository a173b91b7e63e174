"""The subsystem code of a surface code patch that is adapted to dead parts.

Each ancilla measures an operator, which is a whole check or part of one. An operator that anticommutes with
another is a *gauge operator*, and its result alone is random. A *superstabilizer* is a product of gauge
operators of one type that commutes with everything measured, and so gives a detector.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from chameleon_cli.codes import gf2
from chameleon_cli.frames.adaptation import GaugeOperator, Point

_OTHER_TYPE = {"x": "z", "z": "x"}


def kind_of_face(face: Point) -> str:
    """Return the type of check, "x" or "z", that the ancilla at a point has in an intact patch."""
    return "x" if (face[0] + face[1]) % 4 == 2 else "z"


@dataclass(frozen=True, eq=False)
class GaugeCode:
    """The subsystem code that some measured operators generate.

    An operator is identified by its index in `operators`, and a data qubit by its index in `data`. A
    stabilizer is a list of operators.

    Attributes:
        operators: Everything that the ancillas measure.
    """

    operators: Sequence[GaugeOperator]

    @cached_property
    def data(self) -> list[Point]:
        """The sorted points of the data qubits that any operator acts on."""
        return sorted({point for operator in self.operators for point in operator.data})

    @cached_property
    def supports(self) -> list[tuple[int, ...]]:
        """The data qubits of each operator."""
        numbers = {point: number for number, point in enumerate(self.data)}
        return [tuple([numbers[point] for point in operator.data]) for operator in self.operators]

    @cached_property
    def _operators_on_qubit(self) -> dict[str, list[int]]:
        """For each type and data qubit, the bit set of that type's operators that act on the qubit."""
        bit_sets = {kind: [0] * len(self.data) for kind in _OTHER_TYPE}
        for number, (operator, support) in enumerate(zip(self.operators, self.supports, strict=True)):
            for qubit in support:
                bit_sets[operator.kind][qubit] |= 1 << number
        return bit_sets

    @cached_property
    def clashes(self) -> list[int]:
        """For each operator, the bit set of the operators that it anticommutes with."""
        clashes = []
        for operator, support in zip(self.operators, self.supports, strict=True):
            mask = 0
            for qubit in support:
                mask ^= self._operators_on_qubit[_OTHER_TYPE[operator.kind]][qubit]
            clashes.append(mask)
        return clashes

    @cached_property
    def stabilizers(self) -> list[list[int]]:
        """The operators whose product makes each stabilizer. A superstabilizer has more than one."""
        return [gf2.members_of(members) for members in gf2.dependencies(self.clashes)]

    def kind_of(self, stabilizer: Sequence[int]) -> str:
        """Return a stabilizer's type, "x" or "z"."""
        return self.operators[stabilizer[0]].kind

    def support_of(self, stabilizer: Sequence[int]) -> tuple[int, ...]:
        """Return the data qubits that the product of a stabilizer's operators acts on."""
        if len(stabilizer) == 1:
            return self.supports[stabilizer[0]]
        times = Counter(qubit for operator in stabilizer for qubit in self.supports[operator])
        return tuple(sorted(qubit for qubit, count in times.items() if count % 2))

    def useless(self) -> list[int]:
        """Return the gauge operators that are part of no stabilizer, and so give no information."""
        return sorted(set(range(len(self.operators))).difference(*self.stabilizers))

    @cached_property
    def alternates(self) -> list[bool]:
        """For each operator, whether it is measured only in every other round (X in even rounds, Z in odd).

        Every gauge operator alternates. An ancilla may also measure an operator whose type is not that of its
        own face, and all of that ancilla's operators then alternate too.
        """
        shared = {
            operator.host for operator in self.operators if operator.kind != kind_of_face(operator.host)
        }
        return [
            bool(clash) or operator.host in shared
            for operator, clash in zip(self.operators, self.clashes, strict=True)
        ]

    @cached_property
    def logicals(self) -> dict[str, list[tuple[int, ...]]]:
        """For each type, the supports of the logical operators.

        Each commutes with every measured operator, and is not a product of those of its own type.
        """
        logicals = {}
        for kind, other in _OTHER_TYPE.items():
            same_type = (
                support
                for operator, support in zip(self.operators, self.supports, strict=True)
                if operator.kind == kind
            )
            measured = [sum(1 << qubit for qubit in support) for support in same_type]
            commuting = gf2.dependencies(self._operators_on_qubit[other])
            dependent = {mask.bit_length() - 1 for mask in gf2.dependencies(measured + commuting)}
            new = (mask for number, mask in enumerate(commuting, len(measured)) if number not in dependent)
            logicals[kind] = [tuple(gf2.members_of(mask)) for mask in new]
        return logicals

    def is_sound(self) -> bool:
        """Return whether the code can be used as an adapted patch.

        It must hold one logical qubit. No ancilla may have two operators of one type, and every operator must
        be in exactly one stabilizer. So that matching can decode the code, no data qubit may be in more than
        two stabilizers of one type.
        """
        hosts = [(operator.kind, operator.host) for operator in self.operators]
        in_stabilizers = list(chain.from_iterable(self.stabilizers))
        if len(set(hosts)) < len(hosts) or sorted(in_stabilizers) != list(range(len(hosts))):
            return False
        stabilizer_counts: dict[tuple[str, int], int] = defaultdict(int)
        for stabilizer in self.stabilizers:
            if not self.support_of(stabilizer):
                return False
            for qubit in self.support_of(stabilizer):
                stabilizer_counts[self.kind_of(stabilizer), qubit] += 1
        return max(stabilizer_counts.values(), default=3) <= 2 and all(
            len(each) == 1 for each in self.logicals.values()
        )
