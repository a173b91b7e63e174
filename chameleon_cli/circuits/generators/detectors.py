"""What the generators share: the `Generator` protocol, a code's detectors, and the outline of a round."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import CircuitBuilder
from chameleon_cli.codes.css import CssCode, ErrorClass

Point = tuple[float, float]
Points = tuple[Point, ...]


class Generator(Protocol):
    """Builds a memory's circuits, in either basis and with any number of rounds."""

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        """The sorted pairs of qubits that share two-qubit gates."""

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        """Return the memory circuit, with no idle windows marked. `points` may give the qubits' (x, y)."""


def couplers_of(steps: list[list[tuple[int, int]]]) -> tuple[tuple[int, int], ...]:
    """Return the distinct pairs in some layers of two-qubit gates, sorted and with the lower index first."""
    return tuple(sorted({(min(pair), max(pair)) for pairs in steps for pair in pairs}))


@dataclass(frozen=True, kw_only=True)
class CodeDetectors:
    """Numbers and writes the detectors of a code's memory experiment.

    Layer t of detectors compares the checks of round t with their previous values, and layer `rounds` comes
    from the final readout. Checks of the memory's own basis have a detector in every layer. The other checks
    start with random values and are not read out at the end, so they have none in the last layer, and none in
    the first unless a perfect round comes before it.

    Measurements must be recorded under the keys (round, check) and ("data", qubit).

    Attributes:
        has_perfect_round: Whether a noiseless round, numbered -1, comes first, as under code capacity.
        points: The (x, y) of the data qubits, optionally followed by the checks'. If empty, the code's own
            coordinates are used.
    """

    code: CssCode
    basis: ErrorClass
    rounds: int
    has_perfect_round: bool = False
    points: tuple[Point, ...] = ()

    def check_type(self, check: int) -> str:
        """Return "x" or "z" for an index into `code.checks`, where the X checks come first."""
        return "x" if check < len(self.code.x_checks) else "z"

    @cached_property
    def index(self) -> dict[tuple[int, int], int]:
        """The number of the detector of each (layer, check) that has one."""
        first = 0 if self.has_perfect_round else 1
        pairs = (
            (layer, check)
            for layer in range(self.rounds + 1)
            for check in range(len(self.code.checks))
            if self.check_type(check) == self.basis or first <= layer < self.rounds
        )
        return {pair: index for index, pair in enumerate(pairs)}

    @property
    def own_symptoms(self) -> frozenset[int]:
        """The observables and the detectors of the memory's own basis, numbered as in a `Symptom`."""
        observables = self.code.k
        own = (number for (_, check), number in self.index.items() if self.check_type(check) == self.basis)
        return frozenset([*range(observables), *(observables + number for number in own)])

    def color(self, check: int) -> int | None:
        """Return a check's Chromobius annotation: its colour, plus 3 for a Z check. None if it has none."""
        colors = self.code.colors
        return None if colors is None else colors[check] + 3 * (self.check_type(check) == "z")

    @cached_property
    def _points(self) -> Sequence[Point]:
        """The (x, y) of each data qubit and then each check. A check defaults to its qubits' centre."""
        code = self.code
        if len(self.points) > code.n:
            return self.points
        data = np.array(self.points or code.coordinates or [(qubit, 0) for qubit in range(code.n)], float)
        return [
            (x, y) for x, y in [*data, *(data[list(check)].mean(axis=0).round(4) for check in code.checks)]
        ]

    def write_coordinates(self, builder: CircuitBuilder, *, with_ancillas: bool) -> None:
        """Write QUBIT_COORDS for the data qubits, and optionally for the ancillas."""
        for qubit, point in enumerate(self._points if with_ancillas else self._points[: self.code.n]):
            builder.add("QUBIT_COORDS", [qubit], point)

    def write_layer(
        self,
        builder: CircuitBuilder,
        layer: int,
        also: Callable[[int], Iterable[Hashable]] = lambda check: (),
    ) -> None:
        """Write the detectors of layer `layer`. `also(check)` gives the keys of more results to include."""
        for check, support in enumerate(self.code.checks):
            if (layer, check) in self.index:
                now = [(layer, check)] if layer < self.rounds else [("data", qubit) for qubit in support]
                before = [(layer - 1, check)] if builder.has_measured((layer - 1, check)) else []
                color = [] if (annotation := self.color(check)) is None else [annotation]
                point = (*self._points[self.code.n + check], layer, *color)
                builder.add("DETECTOR", builder.records([*now, *before, *also(check)]), point)

    def write_observables(self, builder: CircuitBuilder, also: Iterable[Hashable] = ()) -> None:
        """Write the observables from the final readout. `also` has the keys of further results to include."""
        for index, logical in enumerate(self.code.flipped_logicals(self.basis.other)):
            records = builder.records([*(("data", qubit) for qubit in logical), *also])
            builder.add("OBSERVABLE_INCLUDE", records, (index,))


@dataclass(frozen=True)
class CodeGenerator(ABC):
    """A generator with one ancilla for each check. A subclass supplies only the gates of a round.

    Qubit i is data qubit i, and qubit n + j is the ancilla of check j.
    """

    code: CssCode

    @property
    @abstractmethod
    def steps(self) -> list[list[tuple[int, int]]]:
        """The pairs of qubits in each layer of two-qubit gates."""

    @property
    @abstractmethod
    def x_ancillas(self) -> range:
        """The ancillas that are prepared and measured in the X basis."""

    @abstractmethod
    def entangle(self, builder: CircuitBuilder) -> None:
        """Write the gates of one round."""

    def flipped_by(self, support: Collection[int]) -> list[int]:
        """Return the checks whose results say whether a round flipped the Z parity of these data qubits.

        Only a circuit that leaves Pauli byproducts on the data, as the superdense circuit does, has any.
        """
        return []

    @property
    def ancillas(self) -> range:
        return range(self.code.n, self.code.n + len(self.code.checks))

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        return couplers_of(self.steps)

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        """Return the memory circuit, with no idle windows marked. `points` may give the qubits' (x, y)."""
        code = self.code
        detectors = CodeDetectors(code=code, basis=basis, rounds=rounds, points=points)
        builder = CircuitBuilder()
        data = range(code.n)
        in_x = data if basis == "x" else ()
        byproduct_checks = [*([] for _ in code.x_checks), *map(self.flipped_by, code.z_checks)]

        def write_detectors(layer: int) -> None:
            detectors.write_layer(
                builder, layer, lambda check: [(layer - 1, each) for each in byproduct_checks[check] if layer]
            )

        detectors.write_coordinates(builder, with_ancillas=True)
        builder.reset(data, plus=in_x)
        builder.tick()
        builder.change_basis(())
        for layer in range(rounds):
            builder.reset(self.ancillas, plus=self.x_ancillas)
            builder.tick()
            self.entangle(builder)
            is_last = layer == rounds - 1
            builder.change_basis([*self.x_ancillas, *(in_x if is_last else ())])
            builder.measure("M", self.ancillas, ((layer, check) for check in range(len(code.checks))))
            write_detectors(layer)
            if not is_last:
                builder.tick()
        builder.measure("M", data, (("data", qubit) for qubit in data))
        write_detectors(rounds)
        logical_byproduct_checks = self.flipped_by(code.logicals[1][0]) if basis == "z" else []
        detectors.write_observables(builder, product(range(rounds), logical_byproduct_checks))
        return IdealCircuit(layers=builder.layers(), known_own_symptoms=detectors.own_symptoms)
