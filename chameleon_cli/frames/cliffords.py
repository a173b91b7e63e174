"""The six single-qubit Cliffords that differ in what the code sees, named as in stim.

A frame is an array of indices into GATES, and rates are rows of (px, py, pz).
"""

from collections.abc import Iterable

import numpy as np

from chameleon_cli.support.errors import ChameleonError, quoted

GATES = ("I", "H", "H_XY", "H_YZ", "C_XYZ", "C_ZYX")
"""From simplest to least simple: ties go to the earlier one."""

PAULIS = "XYZ"

IMAGES = np.array([[0, 1, 2], [2, 1, 0], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1]])
"""IMAGES[C, P] is the physical Pauli C P C† that plays the code's P."""

NEGATED = {"x": np.array(GATES) == "H_YZ", "z": np.array(GATES) == "H_XY"}
"""The gates under which the image of X, or of Z, has a minus sign."""


def gates_named(names: Iterable[object], remedy: str = "") -> np.ndarray:
    """Return the frame that has these gates, whose names may be in either case."""
    gates = []
    for name in names:
        if (known := str(name).strip().upper()) not in GATES:
            raise ChameleonError(
                f"unknown gate {quoted(name)}; {remedy or 'choose from ' + ', '.join(GATES)}"
            )
        gates.append(GATES.index(known))
    return np.array(gates, int)


def image_of(kind: str, gates: np.ndarray) -> np.ndarray:
    return IMAGES[gates, PAULIS.index(kind.upper())]


def gate_with_images(images: np.ndarray) -> np.ndarray:
    """The gates that have these rows of IMAGES."""
    return np.asarray((images[..., None, :] == IMAGES).all(axis=-1).argmax(axis=-1))


def composed(second: np.ndarray, first: np.ndarray) -> np.ndarray:
    """One gate after another, but for signs."""
    return gate_with_images(np.take_along_axis(IMAGES[second], IMAGES[first], axis=1))


def inverses(gates: np.ndarray) -> np.ndarray:
    return gate_with_images(np.argsort(IMAGES[gates], axis=1))


def seen_rates(rates: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """(pX, pY, pZ) as the code sees them."""
    return np.take_along_axis(rates, IMAGES[gates], axis=1)


def class_rates(rates: np.ndarray) -> np.ndarray:
    """The class x rate pX+pY and the class z rate pZ+pY, along a last axis."""
    return rates[..., [0, 2]] + rates[..., [1]]


def class_rates_by_gate(rates: np.ndarray) -> np.ndarray:
    """Indexed by qubit, gate and class."""
    return class_rates(rates[:, IMAGES])


def deform(supports: Iterable[tuple[int, ...]], kind: str, gates: np.ndarray) -> list[str]:
    """C·S·C† for operators of one type, as text that stim.PauliString parses.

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
    if space == "binary" and policy in ("xy", "local-full"):
        raise ChameleonError(f"{policy} needs gates beyond I and H; drop --space binary")
