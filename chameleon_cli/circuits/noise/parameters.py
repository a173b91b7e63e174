"""The noise parameters behind a circuit's faults, and conversions between probabilities and hazards.

A *noise parameter* is one number of a calibration, such as a qubit's readout error. The *hazard* of a flip
with probability p is -ln(1 - 2p) / 2, so the hazards of independent flips add. A parameter's *strength* is
the total hazard of the independent faults that make it up. Hazards are linear in strengths, so the score and
`learn` work with strengths and not with probabilities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

QUBIT_KINDS = ("readout", "one_qubit", "reset", "start", "idle_x", "idle_y", "idle_z")
"""The kinds of parameter that each qubit has. "start" is the flip at the start of a shot. The last three are
the qubit's px, py and pz over one idle window."""
IDLE = slice(4, 7)
"""The position of the three idle kinds in QUBIT_KINDS."""
MAX_IDLE_RATE = 0.24
"""The cap on px, py and pz. It keeps each class's rate below 1/2, as a calibration's must be."""

_OUTCOME_COUNTS = {"readout": 2, "reset": 2, "start": 2, "one_qubit": 4, "two_qubit": 16}
"""The number of outcomes of each kind of error, counting "no error". A parameter is the total probability of
the other outcomes, which are equally likely."""


def hazard(probability: np.ndarray) -> np.ndarray:
    """Return the hazard of flips with these probabilities. It is close to the probability when small."""
    return -np.log1p(-2 * np.minimum(probability, 0.4999)) / 2


def probability_of_hazard(hazards: np.ndarray) -> np.ndarray:
    """Return the probability of flips with these hazards. This is the inverse of `hazard`."""
    return -np.expm1(-2 * hazards) / 2


def strength(kind: str, probability: np.ndarray) -> np.ndarray:
    """Return the strengths of parameters of one kind: "two_qubit", or any qubit kind but the idle ones."""
    outcomes = _OUTCOME_COUNTS[kind]
    scale = outcomes / (outcomes - 1)
    return -np.log1p(-np.minimum(scale * probability, 0.9998)) / scale


def probability_of(kind: str, strengths: np.ndarray) -> np.ndarray:
    """Return the probabilities of parameters of one kind. This is the inverse of `strength`."""
    outcomes = _OUTCOME_COUNTS[kind]
    scale = outcomes / (outcomes - 1)
    return -np.expm1(-scale * strengths) / scale


def idle_hazards(rates: np.ndarray) -> np.ndarray:
    """Return the hazards of the independent X, Y and Z flips that equal a channel (px, py, pz).

    The last axis has length 3 in both `rates` and the result. The hazards are proportional to the idle time.
    A rate of zero gets a slightly negative hazard, which cancels the other two flips happening together.
    """
    others = hazard(rates.sum(axis=-1, keepdims=True) - rates)
    return others.sum(axis=-1, keepdims=True) / 2 - others


def idle_rates(hazards: np.ndarray) -> np.ndarray:
    """Return the (px, py, pz) that three hazards give. This is the inverse of `idle_hazards`."""
    others = probability_of_hazard(hazards.sum(axis=-1, keepdims=True) - hazards)
    return np.maximum(others.sum(axis=-1, keepdims=True) / 2 - others, 0)


def rates_over(rates: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return each qubit's (px, py, pz) over another length of time.

    Args:
        rates: The rates over one idle window, with shape (qubits, 3).
        lengths: Each qubit's idle time, in idle windows.
    """
    scaled = idle_rates(idle_hazards(rates) * lengths[:, None])
    return np.where(lengths[:, None] == 1, rates, scaled)


@dataclass(frozen=True, eq=False)
class NoiseParameters:
    """The numbering of one circuit's noise parameters, so that their values fit in one array.

    The array has every qubit's parameter of the first kind in QUBIT_KINDS, then of the second kind, and so
    on. One parameter for each coupler follows.

    Attributes:
        qubits: The circuit's qubit indices.
        couplers: The pairs of those indices that share two-qubit gates.
    """

    qubits: Sequence[int]
    couplers: Sequence[tuple[int, int]]

    def __len__(self) -> int:
        return len(QUBIT_KINDS) * len(self.qubits) + len(self.couplers)

    @cached_property
    def _positions(self) -> np.ndarray:
        positions = np.zeros(max(self.qubits) + 2, int)
        positions[list(self.qubits)] = range(len(self.qubits))
        return positions

    @cached_property
    def _coupler_numbers(self) -> dict[tuple[int, int], int]:
        first = len(QUBIT_KINDS) * len(self.qubits)
        numbers = {pair: number for number, pair in enumerate(self.couplers, first)}
        return numbers | {(b, a): number for (a, b), number in numbers.items()}

    def positions_of(self, qubits: np.ndarray | Sequence[int]) -> np.ndarray:
        """Return the position in `self.qubits` of each of these qubit indices."""
        return self._positions.take(qubits, mode="clip")

    def of_qubits(self, kind: str, qubits: np.ndarray | Sequence[int]) -> np.ndarray:
        """Return the number of each qubit's parameter of one kind."""
        return QUBIT_KINDS.index(kind) * len(self.qubits) + self.positions_of(qubits)

    def of_pairs(self, pairs: np.ndarray) -> np.ndarray:
        """Return the number of the coupler parameter for each row of `pairs`, which has shape (pairs, 2).

        A user's noise may act on two qubits that share no gate, and so have no coupler parameter. Such a pair
        gets its first qubit's "one_qubit" parameter.
        """
        numbers = np.array([self._coupler_numbers.get((a, b), -1) for a, b in pairs.tolist()])
        return np.where(numbers < 0, self.of_qubits("one_qubit", pairs[:, 0]), numbers)

    def described(self) -> list[tuple[str, tuple[int, ...]]]:
        """Return the kind and the qubits of every parameter, in order."""
        singles = [(kind, (qubit,)) for kind in QUBIT_KINDS for qubit in self.qubits]
        return [*singles, *(("two_qubit", pair) for pair in self.couplers)]

    def idle_only_strengths(self, slot_qubits: Sequence[int], rates: np.ndarray) -> np.ndarray:
        """Return the strengths for a circuit in which only the idle noise comes from a calibration.

        The other probabilities are written in the circuit and are already in the faults' weights, so their
        parameters get strength 1.

        Args:
            slot_qubits: The qubit of each slot.
            rates: Each slot's (px, py, pz) over one idle window, with shape (slots, 3).
        """
        strengths = np.ones(len(self))
        for kind, hazards in zip(QUBIT_KINDS[IDLE], idle_hazards(rates).T, strict=True):
            strengths[self.of_qubits(kind, slot_qubits)] = hazards
        return strengths
