"""What every generator of circuits offers, and the detectors of a code's memory experiment."""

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

Points = tuple[tuple[float, float], ...]


class Generator(Protocol):
    """A maker of memory circuits of any length."""

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        """The pairs of qubits that share gates, in order."""

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        """The memory, with no idle windows marked. `points` may give the qubits' places on a chip."""


def couplers_of(steps: list[list[tuple[int, int]]]) -> tuple[tuple[int, int], ...]:
    """From the pairs in each layer of two-qubit gates."""
    return tuple(sorted({(min(pair), max(pair)) for pairs in steps for pair in pairs}))


Point = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class CodeDetectors:
    """The numbering of a code's detectors.

    Layer t of detectors compares the checks of round t with what was known before, and layer `rounds` comes
    from the final readout. Checks of the memory's own basis have every layer. The others start from a random
    value and are not read out, so they lack the first and the last, unless a perfect round comes first.

    `points` places the data qubits and then the checks; by default, as in the code's own picture.
    """

    code: CssCode
    basis: ErrorClass
    rounds: int
    has_perfect_round: bool = False
    points: tuple[Point, ...] = ()

    def check_type(self, check: int) -> str:
        return "x" if check < len(self.code.x_checks) else "z"

    @cached_property
    def index(self) -> dict[tuple[int, int], int]:
        """From (layer, check) to the detector's number."""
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
        """The observables, and the detectors of the memory's own basis."""
        observables = self.code.k
        own = (number for (_, check), number in self.index.items() if self.check_type(check) == self.basis)
        return frozenset([*range(observables), *(observables + number for number in own)])

    def color(self, check: int) -> int | None:
        """The fourth detector coordinate that Chromobius reads: the colour, plus 3 for a Z check."""
        colors = self.code.colors
        return None if colors is None else colors[check] + 3 * (self.check_type(check) == "z")

    @cached_property
    def _points(self) -> Sequence[Point]:
        code = self.code
        if len(self.points) > code.n:
            return self.points
        data = np.array(self.points or code.coordinates or [(qubit, 0) for qubit in range(code.n)], float)
        return [
            (x, y) for x, y in [*data, *(data[list(check)].mean(axis=0).round(4) for check in code.checks)]
        ]

    def write_coordinates(self, builder: CircuitBuilder, *, with_ancillas: bool) -> None:
        for qubit, point in enumerate(self._points if with_ancillas else self._points[: self.code.n]):
            builder.add("QUBIT_COORDS", [qubit], point)

    def write_layer(
        self,
        builder: CircuitBuilder,
        layer: int,
        also: Callable[[int], Iterable[Hashable]] = lambda check: (),
    ) -> None:
        """Measurements are named (round, check) and ("data", qubit). `also` adds others to a check's
        detector."""
        for check, support in enumerate(self.code.checks):
            if (layer, check) in self.index:
                now = [(layer, check)] if layer < self.rounds else [("data", qubit) for qubit in support]
                before = [(layer - 1, check)] if builder.has_measured((layer - 1, check)) else []
                color = [] if (annotation := self.color(check)) is None else [annotation]
                point = (*self._points[self.code.n + check], layer, *color)
                builder.add("DETECTOR", builder.records([*now, *before, *also(check)]), point)

    def write_observables(self, builder: CircuitBuilder, also: Iterable[Hashable] = ()) -> None:
        for index, logical in enumerate(self.code.flipped_logicals(self.basis.other)):
            records = builder.records([*(("data", qubit) for qubit in logical), *also])
            builder.add("OBSERVABLE_INCLUDE", records, (index,))


@dataclass(frozen=True)
class CodeGenerator(ABC):
    """The generator of a code's circuits. Qubit i is data qubit i, and n+j the ancilla of check j."""

    code: CssCode

    @property
    @abstractmethod
    def steps(self) -> list[list[tuple[int, int]]]:
        """The pairs of qubits in each layer of two-qubit gates."""

    @property
    @abstractmethod
    def x_ancillas(self) -> range:
        """Those that are prepared and measured in the X basis."""

    @abstractmethod
    def entangle(self, builder: CircuitBuilder) -> None:
        """Write the gates of one round."""

    def flipped_by(self, support: Collection[int]) -> list[int]:
        """The checks whose results say whether a round has flipped Z on these data qubits."""
        return []

    @property
    def ancillas(self) -> range:
        return range(self.code.n, self.code.n + len(self.code.checks))

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        return couplers_of(self.steps)

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        code = self.code
        detectors = CodeDetectors(code=code, basis=basis, rounds=rounds, points=points)
        builder = CircuitBuilder()
        data = range(code.n)
        in_x = data if basis == "x" else ()
        flipping = [*([] for _ in code.x_checks), *map(self.flipped_by, code.z_checks)]

        def write_detectors(layer: int) -> None:
            detectors.write_layer(
                builder, layer, lambda check: [(layer - 1, each) for each in flipping[check] if layer]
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
        of_logical = self.flipped_by(code.logicals[1][0]) if basis == "z" else []
        detectors.write_observables(builder, product(range(rounds), of_logical))
        return IdealCircuit(layers=builder.layers(), known_own_symptoms=detectors.own_symptoms)
