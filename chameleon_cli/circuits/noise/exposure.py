"""Noise whose size is a parameter of the chip, and circuits that hold such noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import Operation

NO_SLOT = -1
EVERY_GATE = 0b111111


@dataclass(frozen=True, kw_only=True, eq=False)
class Exposure:
    """Some qubits, each exposed to one of its parameters.

    Attributes:
        kind: "idle", or the operation just before: "readout", "one_qubit", "two_qubit", "reset" or "start".
        qubits: Their indices; for "two_qubit", a row for each pair.
        amounts: How many times the parameter each one takes. For "idle" that is the time, in waits.
        slots: Each qubit's slot, or NO_SLOT. An idle qubit with a slot is turned by the frame.
        gates: For each qubit, a bit for each of the six gates: it is exposed only if its slot has one of
            those.
        added_for: The kind of idle window, if this is the noise of a layer that is only there when a frame
        needs it.
    """

    kind: str
    qubits: np.ndarray
    amounts: np.ndarray | float = 1.0
    slots: np.ndarray | int = NO_SLOT
    gates: np.ndarray | int = EVERY_GATE
    added_for: int = -1

    @classmethod
    def of_wait(cls, wait: IdleWindow) -> "Exposure":
        return cls(kind="idle", qubits=np.array(list(wait.slots)), slots=np.array(list(wait.slots.values())))


Step = Operation | Exposure
NoisyLayers = Sequence[Sequence[Step]]


class NoisyCircuit(Protocol):
    """A circuit under one noise model, which can take any frame."""

    @property
    def ideal(self) -> IdealCircuit:
        """The circuit before noise, for its detectors and observables."""

    def template(self) -> NoisyLayers:
        """With no frame in it, but with all the noise that any frame could bring."""

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        """With one frame in it, and the noise of that frame alone."""
