"""The memory circuit of a surface code patch that is adapted to dead qubits and couplers.

The method is Snakes and Ladders (Leroux and Iverson, arXiv:2412.11504). Away from the damage, this is the
usual surface code circuit. A broken check is measured in parts, some of them by its neighbours' ancillas.
Each ancilla meets each data qubit in the same layer as in an intact patch, so no two gates collide. X gauges
are measured in even rounds, and Z gauges in odd ones.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

from chameleon_cli.circuits.generators.detectors import Points, couplers_of
from chameleon_cli.circuits.generators.gauges import GaugeCode, kind_of_face
from chameleon_cli.circuits.generators.surface import CORNER_ORDER
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import CircuitBuilder
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.adaptation import Point

_CZ_LAYER_GROUPS = ((0,), (1, 2), (3,))
"""The four CZ layers of a round, grouped so that a one-qubit layer lies only between groups."""


@dataclass(frozen=True, eq=False)
class AdaptedSurface:
    """The generator of an adapted patch's circuits."""

    code: GaugeCode

    @cached_property
    def points(self) -> list[Point]:
        """The point of each qubit: the data qubits first and then the ancillas, each row by row."""
        return [*self.code.data, *sorted({operator.host for operator in self.code.operators})]

    @cached_property
    def _hosts(self) -> list[int]:
        """The index of the ancilla that measures each operator."""
        numbers = {point: number for number, point in enumerate(self.points)}
        return [numbers[operator.host] for operator in self.code.operators]

    @cached_property
    def _steps(self) -> list[list[tuple[int, int]]]:
        """The (operator, data qubit) pairs of each of the four CZ layers."""
        steps: list[list[tuple[int, int]]] = [[], [], [], []]
        for number, operator in enumerate(self.code.operators):
            order = CORNER_ORDER[kind_of_face(operator.host)]
            for (row, col), qubit in zip(operator.data, self.code.supports[number], strict=True):
                corner = (int(row > operator.host[0]), int(col > operator.host[1]))
                steps[order.index(corner)].append((number, qubit))
        return steps

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        return couplers_of([[(self._hosts[number], qubit) for number, qubit in step] for step in self._steps])

    def _is_measured_in(self, number: int, round_index: int) -> bool:
        """Return whether the operator with this number is measured in round `round_index`."""
        return not self.code.alternates[number] or self.code.operators[number].kind == "xz"[round_index % 2]

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        """Return the memory circuit, with no idle windows marked. `points` may give every qubit's (x, y)."""
        builder = CircuitBuilder()
        data = range(len(self.code.data))
        ancillas = range(len(data), len(self.points))
        in_x = data if basis == "x" else ()
        coordinates = points if len(points) == len(self.points) else [(col, row) for row, col in self.points]
        for qubit, point in enumerate(coordinates):
            builder.add("QUBIT_COORDS", [qubit], point)
        builder.reset(data, plus=in_x)
        builder.tick()
        builder.change_basis(())
        detectors = _Detectors(self.code, basis, builder, [coordinates[host] for host in self._hosts])
        for round_index in range(rounds):
            due = [number for number in range(len(self._hosts)) if self._is_measured_in(number, round_index)]
            hosts = [self._hosts[number] for number in due]
            fresh = sorted(hosts) if round_index else ancillas
            builder.reset(fresh, plus=fresh)
            builder.tick()
            self._entangle(builder, round_index, resting=set(ancillas).difference(hosts))
            is_last = round_index == rounds - 1
            builder.change_basis([*ancillas, *(in_x if is_last else ())])
            due.sort(key=self._hosts.__getitem__)
            builder.measure("M", sorted(hosts), ((round_index, number) for number in due))
            detectors.write_round(round_index)
            if not is_last:
                builder.tick()
        builder.measure("M", data, (("data", qubit) for qubit in data))
        detectors.write_readout(rounds)
        return IdealCircuit(layers=builder.layers(), known_own_symptoms=frozenset(detectors.own))

    def _entangle(self, builder: CircuitBuilder, round_index: int, resting: set[int]) -> None:
        """Write the gates of one round. The `resting` ancillas measure nothing in it, and get no gates.

        A data qubit is held in the X basis while it meets an X operator. In a group of layers where it meets
        no operator, it takes the basis that it would have in an intact patch.
        """
        for group in _CZ_LAYER_GROUPS:
            steps = [
                [pair for pair in self._steps[step] if self._is_measured_in(pair[0], round_index)]
                for step in group
            ]
            is_middle = len(group) == 2
            is_in_x_basis = {
                at: (sum(point) % 4 == 2) == is_middle for at, point in enumerate(self.code.data)
            }
            is_in_x_basis |= {
                qubit: self.code.operators[number].kind == "x" for pairs in steps for number, qubit in pairs
            }
            builder.change_basis([*resting, *(qubit for qubit in is_in_x_basis if is_in_x_basis[qubit])])
            for pairs in steps:
                builder.gate("CZ", [each for number, qubit in pairs for each in (self._hosts[number], qubit)])
                builder.tick()


class _Detectors:
    """Writes the detectors, each of which compares a stabilizer with its previous value.

    Attributes:
        own: The observable, and each detector so far that is of the memory's basis, numbered as in a
            `Symptom`. This becomes the circuit's `own_symptoms`.
    """

    def __init__(
        self, code: GaugeCode, basis: str, builder: CircuitBuilder, coordinates: list[tuple[float, float]]
    ) -> None:
        self._code = code
        self._basis = basis
        self._builder = builder
        self._coordinates = coordinates
        self._last: dict[int, list[Hashable]] = {}
        self._count = 0
        self.own = [0]

    def _write(self, number: int, now: list[Hashable], round_index: int) -> None:
        """Record a stabilizer's new results `now`, and write a detector if its previous value is known."""
        stabilizer = self._code.stabilizers[number]
        is_own = self._code.kind_of(stabilizer) == self._basis
        if is_own or number in self._last:
            records = self._builder.records([*now, *self._last.get(number, ())])
            self._builder.add("DETECTOR", records, (*self._coordinates[stabilizer[0]], round_index))
            self._count += 1
            self.own += [self._count] * is_own
        self._last[number] = now

    def write_round(self, round_index: int) -> None:
        """Write the detectors of the stabilizers that were measured in round `round_index`."""
        for number, stabilizer in enumerate(self._code.stabilizers):
            if self._builder.has_measured((round_index, stabilizer[0])):
                self._write(number, [(round_index, member) for member in stabilizer], round_index)

    def write_readout(self, round_index: int) -> None:
        """Write the detectors and the observable that come from the final readout of the data qubits."""
        for number, stabilizer in enumerate(self._code.stabilizers):
            if self._code.kind_of(stabilizer) == self._basis:
                self._write(
                    number, [("data", qubit) for qubit in self._code.support_of(stabilizer)], round_index
                )
        (logical,) = self._code.logicals[self._basis]
        self._builder.add(
            "OBSERVABLE_INCLUDE", self._builder.records(("data", qubit) for qubit in logical), (0,)
        )
