"""What every source of circuits offers."""

from typing import Protocol

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.codes.css import ErrorClass

Points = tuple[tuple[float, float], ...]


class Generator(Protocol):
    """A maker of memory circuits of any length."""

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        """The pairs of qubits that share gates, in order."""

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        """The memory, with no waits marked. `points` may give the qubits' places on a chip."""


def couplers_of(steps: list[list[tuple[int, int]]]) -> tuple[tuple[int, int], ...]:
    """From the pairs in each layer of two-qubit gates."""
    return tuple(sorted({(min(pair), max(pair)) for pairs in steps for pair in pairs}))
