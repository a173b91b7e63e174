"""The six single-qubit Cliffords that permute X, Y and Z in different ways, named as in stim.

Throughout the project, `gates` is a frame: an integer array of indices into GATES, with shape (n,). `rates`
holds each qubit's physical error probabilities (px, py, pz), with shape (n, 3).
"""

from collections.abc import Iterable

import numpy as np

from chameleon_cli.support.errors import ChameleonError, quoted

GATES = ("I", "H", "H_XY", "H_YZ", "C_XYZ", "C_ZYX")
"""Ordered by simplicity. Of two equally good gates, the earlier is chosen."""

PAULIS = "XYZ"

IMAGES = np.array([[0, 1, 2], [2, 1, 0], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1]])
"""IMAGES[C, P] is the physical Pauli C P C† that acts as the code's Pauli P under gate C, ignoring signs. C
is an index into GATES, and both Paulis are indices into PAULIS."""

NEGATED = {"x": np.array(GATES) == "H_YZ", "z": np.array(GATES) == "H_XY"}
"""For the code's X and for its Z, a mask over GATES of the gates that give the image a minus sign."""


def gates_named(names: Iterable[object], remedy: str = "") -> np.ndarray:
    """Return the frame that has the named gates, or refuse an unknown name.

    Args:
        names: Names from GATES, in upper or lower case.
        remedy: The advice to give about an unknown name. By default the valid names are listed.
    """
    gates = []
    for name in names:
        if (known := str(name).strip().upper()) not in GATES:
            raise ChameleonError(
                f"unknown gate {quoted(name)}; {remedy or 'choose from ' + ', '.join(GATES)}"
            )
        gates.append(GATES.index(known))
    return np.array(gates, int)


def image_of(kind: str, gates: np.ndarray) -> np.ndarray:
    """Return the physical Pauli, as an index into PAULIS, that each gate maps the code's Pauli `kind` to."""
    return IMAGES[gates, PAULIS.index(kind.upper())]


def gate_with_images(images: np.ndarray) -> np.ndarray:
    """Return the gate whose row of IMAGES equals each row of `images`, which has shape (..., 3)."""
    return np.asarray((images[..., None, :] == IMAGES).all(axis=-1).argmax(axis=-1))


def composed(second: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return each qubit's gate that equals its `first` gate followed by its `second`, ignoring signs."""
    return gate_with_images(np.take_along_axis(IMAGES[second], IMAGES[first], axis=1))


def inverses(gates: np.ndarray) -> np.ndarray:
    """Return the inverse of each gate, ignoring signs."""
    return gate_with_images(np.argsort(IMAGES[gates], axis=1))


def seen_rates(rates: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Return the rates of the code's X, Y and Z errors under a frame, with shape (n, 3)."""
    return np.take_along_axis(rates, IMAGES[gates], axis=1)


def class_rates(rates: np.ndarray) -> np.ndarray:
    """Return the class x rate px + py and the class z rate pz + py. Shape (..., 3) becomes (..., 2)."""
    return rates[..., [0, 2]] + rates[..., [1]]


def class_rates_by_gate(rates: np.ndarray) -> np.ndarray:
    """Return each qubit's two class rates under each of the six gates, with shape (n, 6, 2)."""
    return class_rates(rates[:, IMAGES])


def deform(supports: Iterable[tuple[int, ...]], kind: str, gates: np.ndarray) -> list[str]:
    """Return C·S·C† for each operator S and the frame C, as text that stim.PauliString parses.

    Args:
        supports: The qubits of each operator.
        kind: The type of all the operators, "x" or "z".
        gates: The frame.

    >>> deform([(0, 1, 2)], "x", np.array([0, 1, 3, 2]))
    ['-XZX_']
    """
    letters = np.frombuffer(PAULIS.encode(), np.uint8)[image_of(kind, gates)]
    negated = NEGATED[kind][gates]
    operators = []
    for support in map(list, supports):
        text = np.full(len(gates), ord("_"), np.uint8)
        text[support] = letters[support]
        operators.append("+-"[negated[support].sum() % 2] + text.tobytes().decode())
    return operators


def check_space(policy: str, space: str) -> None:
    """Refuse a fixed pattern that needs gates beyond I and H, if `space` is "binary" and so forbids them."""
    if space == "binary" and policy in ("xy", "local-full"):
        raise ChameleonError(f"{policy} needs gates beyond I and H; drop --space binary")
