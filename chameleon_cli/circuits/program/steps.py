"""The steps of a chip's program. Each acts on many qubits at once, and on none of them twice.

Measurements and resets (in the Z basis), detectors and other notes stay as `Operation`s.
"""

from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.program.cliffords import INVERSE, OF_FRAME, THEN


class OneQubitGates(NamedTuple):
    """A one-qubit Clifford gate on each qubit, by number. Each is at most one pulse.

    `is_echo` marks a user's own echo pulses, which must be played where they stand.
    """

    qubits: np.ndarray
    gates: np.ndarray
    is_echo: np.ndarray | bool = False


class TwoQubitGates(NamedTuple):
    """The chip's own two-qubit gate, on each row of `pairs`.

    `completing_gates` has the shape of `pairs`. It gives the one-qubit gate that each qubit needs to complete
    the circuit's own gate, and is None if more of the chip's two-qubit gates must follow first.
    """

    pairs: np.ndarray
    completing_gates: np.ndarray | None = None


class FrameGates(NamedTuple):
    """The time of one pulse, kept free on each qubit for the frame's gate or its inverse.

    The circuit's `own` gate at that point is multiplied in. The times of a program thus do not depend on the
    frame, but its pulses do.

    Attributes:
        echoes: For the end of an idle window, the product of the echo pulses that were played in it.
    """

    qubits: np.ndarray
    own: np.ndarray
    slots: np.ndarray
    echoes: np.ndarray
    is_entry: bool

    def choices(self) -> np.ndarray:
        """The gate to play: a row for each qubit, and a column for each of the frame's six gates."""
        own = self.own[:, None]
        if self.is_entry:
            return THEN[own, OF_FRAME]
        echoes = self.echoes[:, None]
        undoing = THEN[THEN[echoes, INVERSE[OF_FRAME]], echoes]
        return THEN[undoing, own]


class Pause(NamedTuple):
    """Some qubits idle for a share of whatever time their block leaves them.

    It is `bare` if they have no echo pulses of the user's own.
    """

    qubits: np.ndarray
    share: float
    is_bare: bool = False


class Idle(NamedTuple):
    """Some qubits idle for known times.

    Attributes:
        slots: The slot whose gate has turned each qubit, or NO_SLOT.
        is_delay: Whether the program must spell it out. Otherwise a barrier or a partner gives it.
    """

    qubits: np.ndarray
    ns: np.ndarray
    slots: np.ndarray
    is_delay: bool


class Decoupled(NamedTuple):
    """Some qubits wait under the frame for known times, with a pi pulse about each of `axes` in turn."""

    qubits: np.ndarray
    ns: np.ndarray
    slots: np.ndarray
    axes: str


class Pulse(NamedTuple):
    """One pi pulse of such an idle window on each qubit, about X or Y."""

    qubits: np.ndarray
    slots: np.ndarray
    axis: str


class LongWaits(NamedTuple):
    """All the steps of some qubits from one of their gates to the next. They may last many blocks."""

    qubits: np.ndarray
    steps: tuple[OneQubitGates | FrameGates | Idle | Decoupled, ...]


Planned = OneQubitGates | TwoQubitGates | FrameGates | Pause | Operation
"""A step before its time is known."""
Timed = OneQubitGates | TwoQubitGates | FrameGates | Idle | Decoupled | LongWaits | Operation
