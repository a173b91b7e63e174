"""The steps of a chip's program.

Each step acts on many qubits at once, and on no qubit twice. Its arrays have one entry for each of its
qubits. One-qubit gates are given by their numbers in `cliffords.py`, and times are in nanoseconds.
Measurements and resets (always in the Z basis), detectors and other annotations stay `Operation`s.
"""

from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.program.cliffords import FRAME_GATE_NUMBERS, INVERSE, THEN

ECHO_GATES = ("X", "Y")
"""The gates of a user's circuit that count as echo pulses. They keep their position in the program."""


class OneQubitGates(NamedTuple):
    """A one-qubit Clifford gate on each qubit. Each gate takes at most one pulse.

    Attributes:
        is_echo: Whether each gate is an echo pulse of the user's circuit, which must not be moved.
    """

    qubits: np.ndarray
    gates: np.ndarray
    is_echo: np.ndarray | bool = False


class TwoQubitGates(NamedTuple):
    """The chip's native two-qubit gate on each of some pairs of qubits.

    Attributes:
        pairs: The qubits, with shape (gates, 2).
        completing_gates: With the same shape, the one-qubit gate that each qubit still needs to complete the
            circuit's two-qubit gate. None if the circuit's gate needs further native two-qubit gates first.
    """

    pairs: np.ndarray
    completing_gates: np.ndarray | None = None


class FrameGates(NamedTuple):
    """The time of one pulse, reserved on each qubit for the frame's gate or its inverse.

    The circuit's own gate at that point is multiplied into the same pulse. So a program's timing does not
    depend on the frame, but its pulses do.

    Attributes:
        circuit_gates: The circuit's own gate on each qubit at this point.
        slots: The slot whose frame gate each qubit takes.
        echoes: At the end of an idle window, the product of the echo pulses that each qubit played in it.
        is_entry: True for the frame's gate at the start of a wait, and False for its inverse at the end.
    """

    qubits: np.ndarray
    circuit_gates: np.ndarray
    slots: np.ndarray
    echoes: np.ndarray
    is_entry: bool

    def choices(self) -> np.ndarray:
        """Return the gate to play on each qubit under each of the six frame gates, with shape (qubits, 6)."""
        circuit_gates = self.circuit_gates[:, None]
        if self.is_entry:
            return THEN[circuit_gates, FRAME_GATE_NUMBERS]
        echoes = self.echoes[:, None]
        undoing = THEN[THEN[echoes, INVERSE[FRAME_GATE_NUMBERS]], echoes]
        return THEN[undoing, circuit_gates]


class Pause(NamedTuple):
    """Idle time whose length is not known until its block is timed.

    Attributes:
        fraction: The fraction of each qubit's free time in the block that this pause takes.
        is_bare: Whether the qubits have no echo pulses from the user's circuit, and so may be decoupled.
    """

    qubits: np.ndarray
    fraction: float
    is_bare: bool = False


class Idle(NamedTuple):
    """Some qubits idle for known times, with no pulses.

    Attributes:
        slots: The slot whose frame gate each qubit is under, or NO_SLOT.
        is_delay: Whether the program must write a delay instruction. If not, the time passes anyway while the
            qubit waits for a barrier, or for its partner in a gate.
    """

    qubits: np.ndarray
    ns: np.ndarray
    slots: np.ndarray
    is_delay: bool


class Decoupled(NamedTuple):
    """Some qubits wait for known times under a decoupling sequence.

    Attributes:
        ns: The whole time, including the pulses.
        slots: The slot whose frame gate each qubit is under, or NO_SLOT.
        axes: The axis of each pi pulse, such as "XYXY".
    """

    qubits: np.ndarray
    ns: np.ndarray
    slots: np.ndarray
    axes: str


class Pulse(NamedTuple):
    """One pi pulse of a `Decoupled` step on each qubit, about the axis "X" or "Y"."""

    qubits: np.ndarray
    slots: np.ndarray
    axis: str


class LongWaits(NamedTuple):
    """The steps of some qubits during a long wait between gates, which may span many blocks."""

    qubits: np.ndarray
    steps: tuple[OneQubitGates | FrameGates | Idle | Decoupled, ...]


PlannedStep = OneQubitGates | TwoQubitGates | FrameGates | Pause | Operation
"""A step before its block is timed."""
TimedStep = OneQubitGates | TwoQubitGates | FrameGates | Idle | Decoupled | LongWaits | Operation
"""A step of the timed program, before a frame is chosen."""
