"""Clifford gates for a chip's program.

The first half decomposes stim's gates into native ones. The second half numbers the 24 one-qubit Cliffords,
so that a whole layer of gates can be multiplied with one array lookup.
"""

from functools import cache
from itertools import product as cartesian_product

import numpy as np
import stim

from chameleon_cli.circuits.ideal.layers import product
from chameleon_cli.frames.cliffords import GATES

ANGLES = ("0", "pi/2", "pi", "-pi/2")
"""The angle of 0, 1, 2 and 3 quarter turns, as OpenQASM writes it."""
_RZ_GATES = {"": "I", "rz(pi/2)": "S", "rz(pi)": "Z", "rz(-pi/2)": "S_DAG"}
_PULSES = {"": "I", "sx": "SQRT_X", "x": "X"}

GateOnPair = tuple[str, tuple[int, ...]]
"""A gate, and which qubits of a pair (0, 1 or both) it acts on. One-qubit gates have stim's names, and native
two-qubit gates have OpenQASM's."""

CZ_FROM: dict[str, tuple[GateOnPair, ...]] = {
    "cz": (("cz", (0, 1)),),
    "cx": (("H", (1,)), ("cx", (0, 1)), ("H", (1,))),
    "ecr": (("S_DAG", (0,)), ("H", (1,)), ("SQRT_X_DAG", (1,)), ("ecr", (0, 1)), ("X", (0,)), ("H", (1,))),
    "iswap": (
        ("H_YZ", (1,)),
        ("iswap", (0, 1)),
        ("SQRT_X", (0,)),
        ("iswap", (0, 1)),
        ("S_DAG", (0,)),
        ("C_XYNZ", (1,)),
    ),
}
"""For each native two-qubit gate, the gates that make a CZ from it, in time order."""


@cache
def pulses_of(name: str) -> tuple[str, ...]:
    """Return the shortest sequence of rz, sx and x that makes a one-qubit gate, up to a global phase.

    The sequence is in time order. It has at most one pulse (sx or x), and rz takes no time.

    >>> pulses_of("H"), pulses_of("I")
    (('rz(pi/2)', 'sx', 'rz(pi/2)'), ())
    """
    sequences = (
        tuple(filter(None, (before, pulse, after)))
        for pulse, before, after in cartesian_product(_PULSES, _RZ_GATES, _RZ_GATES)
        if product(_RZ_GATES[before], _PULSES[pulse], _RZ_GATES[after]) == product(name)
    )
    return min(sequences, key=len)


@cache
def rz_pulse_rz(name: str) -> tuple[int, int, int]:
    """Return a one-qubit gate as the angles of an rz, a pulse about X and another rz, in quarter turns.

    >>> rz_pulse_rz("H")
    (1, 1, 1)
    """
    rz_gates = list(_RZ_GATES.values())
    pulses = list(_PULSES.values())
    return next(
        (before, pulse, after)
        for pulse, before, after in cartesian_product(range(3), range(4), range(4))
        if product(rz_gates[before], pulses[pulse], rz_gates[after]) == product(name)
    )


@cache
def in_czs(name: str) -> tuple[GateOnPair, ...]:
    """Return a two-qubit gate as one-qubit gates and CZs, following stim's own decomposition."""
    if name == "CZ":
        return (("cz", (0, 1)),)
    steps: list[GateOnPair] = []
    for instruction in stim.Circuit(f"{name} 0 1").decomposed():
        for group in instruction.target_groups():
            qubits = tuple(target.value for target in group)
            hadamard: list[GateOnPair] = [("H", qubits[1:])]
            steps += (
                [*hadamard, ("cz", qubits), *hadamard] if len(qubits) == 2 else [(instruction.name, qubits)]
            )
    return tuple(steps)


_TABLEAUS = {
    name: gate.tableau
    for name, gate in stim.gate_data().items()
    if gate.is_unitary and gate.is_single_qubit_gate
}
NAMES = ("I", *sorted(_TABLEAUS.keys() - {"I"}))
"""stim's name for each numbered one-qubit Clifford. The identity is number 0."""
NUMBER = {name: number for number, name in enumerate(NAMES)}


def _signed_images(name: str) -> list[int]:
    """Return a gate's images of X, Y and Z, as ±1 for ±X, ±2 for ±Y and ±3 for ±Z."""
    images = (_TABLEAUS[name](stim.PauliString(pauli)) for pauli in "XYZ")
    return [image[0] * int(image.sign.real) for image in images]


SIGNED_IMAGES = np.array([_signed_images(name) for name in NAMES])
"""The `_signed_images` of each gate, with shape (24, 3)."""


def _products() -> np.ndarray:
    """Return the multiplication table, by composing the images of every two gates and finding the match."""
    images = np.sign(SIGNED_IMAGES)[:, None] * SIGNED_IMAGES[:, abs(SIGNED_IMAGES) - 1].transpose(1, 0, 2)
    return np.asarray((images[:, :, None] == SIGNED_IMAGES).all(axis=3).argmax(axis=2))


THEN = _products()
"""THEN[a, b] is the gate that applies a and then b."""

INVERSE = (THEN == 0).argmax(axis=1)

NEEDS_PULSE = SIGNED_IMAGES[:, 2] != 3
"""Whether each gate takes a pulse. A gate that maps Z to +Z is an rz, which takes no time."""

FRAME_GATE_NUMBERS = np.array([NUMBER[name] for name in GATES])
"""The number here of each of the six frame gates in `frames.cliffords.GATES`."""
