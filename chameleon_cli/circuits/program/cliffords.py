"""The Clifford gates: by number, so that whole layers multiply at once, and in a chip's own gates."""

from functools import cache
from itertools import product as every

import numpy as np
import stim

from chameleon_cli.circuits.ideal.layers import product
from chameleon_cli.frames.cliffords import GATES

ANGLES = ("0", "pi/2", "pi", "-pi/2")
"""Each number of quarter turns, as OpenQASM writes it."""
_TURNS = {"": "I", "rz(pi/2)": "S", "rz(pi)": "Z", "rz(-pi/2)": "S_DAG"}
_PULSES = {"": "I", "sx": "SQRT_X", "x": "X"}

Step = tuple[str, tuple[int, ...]]
"""A gate, and which of two qubits it acts on. One-qubit gates have stim's names, and native ones QASM's."""

CZ_FROM: dict[str, tuple[Step, ...]] = {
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


@cache
def pulses_of(name: str) -> tuple[str, ...]:
    """A one-qubit gate in time order, up to a global phase. rz takes no time, and one pulse is always enough.

    >>> pulses_of("H"), pulses_of("I")
    (('rz(pi/2)', 'sx', 'rz(pi/2)'), ())
    """
    ways = (
        tuple(filter(None, (before, pulse, after)))
        for pulse, before, after in every(_PULSES, _TURNS, _TURNS)
        if product(_TURNS[before], _PULSES[pulse], _TURNS[after]) == product(name)
    )
    return min(ways, key=len)


@cache
def pulse_about_an_axis(name: str) -> tuple[int, int, int]:
    """A one-qubit gate as rz, a pulse about X, and rz, each in quarter turns.

    >>> pulse_about_an_axis("H")
    (1, 1, 1)
    """
    turns = list(_TURNS.values())
    pulses = list(_PULSES.values())
    return next(
        (before, pulse, after)
        for pulse, before, after in every(range(3), range(4), range(4))
        if product(turns[before], pulses[pulse], turns[after]) == product(name)
    )


@cache
def in_czs(name: str) -> tuple[Step, ...]:
    """A two-qubit gate as one-qubit gates and CZ, by stim's own decomposition."""
    if name == "CZ":
        return (("cz", (0, 1)),)
    steps: list[Step] = []
    for instruction in stim.Circuit(f"{name} 0 1").decomposed():
        for group in instruction.target_groups():
            qubits = tuple(target.value for target in group)
            turn: list[Step] = [("H", qubits[1:])]
            steps += [*turn, ("cz", qubits), *turn] if len(qubits) == 2 else [(instruction.name, qubits)]
    return tuple(steps)


_TABLEAUS = {
    name: gate.tableau
    for name, gate in stim.gate_data().items()
    if gate.is_unitary and gate.is_single_qubit_gate
}
NAMES = ("I", *sorted(_TABLEAUS.keys() - {"I"}))
NUMBER = {name: number for number, name in enumerate(NAMES)}


def _images(name: str) -> list[int]:
    """What a gate makes of X, Y and Z, written 1, 2 and 3, with signs."""
    images = (_TABLEAUS[name](stim.PauliString(pauli)) for pauli in "XYZ")
    return [image[0] * int(image.sign.real) for image in images]


IMAGES = np.array([_images(name) for name in NAMES])


def _products() -> np.ndarray:
    images = np.sign(IMAGES)[:, None] * IMAGES[:, abs(IMAGES) - 1].transpose(1, 0, 2)
    return np.asarray((images[:, :, None] == IMAGES).all(axis=3).argmax(axis=2))


THEN = _products()
"""THEN[a, b] is the gate that does a and then b."""

INVERSE = (THEN == 0).argmax(axis=1)

NEEDS_PULSE = IMAGES[:, 2] != 3
"""A gate that leaves Z alone is an rz, which takes no time. Any other takes one pulse."""

OF_FRAME = np.array([NUMBER[name] for name in GATES])
"""The number of each of a frame's six gates."""
