"""The 24 one-qubit Clifford gates by number, so that whole layers of them can be multiplied at once."""

import numpy as np
import stim

from chameleon_cli.frames.cliffords import GATES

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
