"""The subsystem code of an adapted patch.

Each ancilla measures an operator: a whole check or part of one. One that anticommutes with another is a
*gauge operator*, whose result alone is random. A *superstabilizer* is a product of gauge operators of one
type that commutes with everything that is measured, and so gives a detector.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from chameleon_cli.codes import gf2
from chameleon_cli.frames.adaptation import GaugeOperator, Point

OTHER = {"x": "z", "z": "x"}


def kind_of_face(face: Point) -> str:
    """The type of check that an ancilla has in an intact patch."""
    return "x" if (face[0] + face[1]) % 4 == 2 else "z"


@dataclass(frozen=True, eq=False)
class GaugeCode:
    """The subsystem code that some measured operators generate.

    Attributes:
        operators: All that the ancillas measure. Each is named by its place here, as a data qubit is by its
            place in `data`.
    """

    operators: Sequence[GaugeOperator]

    @cached_property
    def data(self) -> list[Point]:
        return sorted({point for operator in self.operators for point in operator.data})

    @cached_property
    def supports(self) -> list[tuple[int, ...]]:
        numbers = {point: number for number, point in enumerate(self.data)}
        return [tuple([numbers[point] for point in operator.data]) for operator in self.operators]

    @cached_property
    def _touching(self) -> dict[str, list[int]]:
        """For each type and data qubit, the bit set of the operators that hold it."""
        touching = {kind: [0] * len(self.data) for kind in OTHER}
        for number, (operator, support) in enumerate(zip(self.operators, self.supports, strict=True)):
            for qubit in support:
                touching[operator.kind][qubit] |= 1 << number
        return touching

    @cached_property
    def clashes(self) -> list[int]:
        """For each operator, the bit set of those that it anticommutes with."""
        clashes = []
        for operator, support in zip(self.operators, self.supports, strict=True):
            mask = 0
            for qubit in support:
                mask ^= self._touching[OTHER[operator.kind]][qubit]
            clashes.append(mask)
        return clashes

    @cached_property
    def stabilizers(self) -> list[list[int]]:
        """The operators in each. With more than one, it is a superstabilizer."""
        return [gf2.members_of(members) for members in gf2.dependencies(self.clashes)]

    def kind_of(self, stabilizer: Sequence[int]) -> str:
        return self.operators[stabilizer[0]].kind

    def support_of(self, stabilizer: Sequence[int]) -> tuple[int, ...]:
        if len(stabilizer) == 1:
            return self.supports[stabilizer[0]]
        times = Counter(qubit for operator in stabilizer for qubit in self.supports[operator])
        return tuple(sorted(qubit for qubit, count in times.items() if count % 2))

    def useless(self) -> list[int]:
        """The gauges that are part of no stabilizer."""
        return sorted(set(range(len(self.operators))).difference(*self.stabilizers))

    @cached_property
    def alternates(self) -> list[bool]:
        """Whether each operator is measured only in every other round: the X type first, and then Z."""
        shared = {
            operator.host for operator in self.operators if operator.kind != kind_of_face(operator.host)
        }
        return [
            bool(clash) or operator.host in shared
            for operator, clash in zip(self.operators, self.clashes, strict=True)
        ]

    @cached_property
    def logicals(self) -> dict[str, list[tuple[int, ...]]]:
        """For each type, the supports that commute with all that is measured, and are no product of it."""
        found = {}
        for kind, other in OTHER.items():
            own = (
                support
                for operator, support in zip(self.operators, self.supports, strict=True)
                if operator.kind == kind
            )
            products = [sum(1 << qubit for qubit in support) for support in own]
            commuting = gf2.dependencies(self._touching[other])
            repeated = {mask.bit_length() - 1 for mask in gf2.dependencies(products + commuting)}
            new = (mask for number, mask in enumerate(commuting, len(products)) if number not in repeated)
            found[kind] = [tuple(gf2.members_of(mask)) for mask in new]
        return found

    def is_sound(self) -> bool:
        """Whether it holds one logical qubit, can be measured, and can be decoded by matching."""
        hosts = [(operator.kind, operator.host) for operator in self.operators]
        in_stabilizers = list(chain.from_iterable(self.stabilizers))
        if len(set(hosts)) < len(hosts) or sorted(in_stabilizers) != list(range(len(hosts))):
            return False
        watchers: dict[tuple[str, int], int] = defaultdict(int)
        for stabilizer in self.stabilizers:
            if not self.support_of(stabilizer):
                return False
            for qubit in self.support_of(stabilizer):
                watchers[self.kind_of(stabilizer), qubit] += 1
        return max(watchers.values(), default=3) <= 2 and all(
            len(each) == 1 for each in self.logicals.values()
        )
