"""The noise parameters that a circuit's faults come from, numbered so that they fit in one array."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

QUBIT_KINDS = ("readout", "one_qubit", "reset", "start", "idle_x", "idle_y", "idle_z")
"""The kinds of parameter that each qubit has. The last three are its px, py and pz over one idle window."""
IDLE = slice(4, 7)
MOST_IDLE_RATE = 0.24
"""Of px, py or pz. It keeps each class's rate under 1/2, as a calibration's must be."""

_PAULIS_AMONG = {"readout": 2, "reset": 2, "start": 2, "one_qubit": 4, "two_qubit": 16}
"""A parameter is the chance of a random one of so many outcomes, less the one that is no error."""


def hazard(probability: np.ndarray) -> np.ndarray:
    """Independent flips combine by adding these. It is the probability itself while that is small."""
    return -np.log1p(-2 * np.minimum(probability, 0.4999)) / 2


def chance(hazards: np.ndarray) -> np.ndarray:
    """The inverse of `hazard`."""
    return -np.expm1(-2 * hazards) / 2


def strength(kind: str, probability: np.ndarray) -> np.ndarray:
    """The summed hazard of the independent faults that make up a gate's or a readout's error."""
    outcomes = _PAULIS_AMONG[kind]
    share = outcomes / (outcomes - 1)
    return -np.log1p(-np.minimum(share * probability, 0.9998)) / share


def probability_of(kind: str, strengths: np.ndarray) -> np.ndarray:
    """The inverse of `strength`."""
    outcomes = _PAULIS_AMONG[kind]
    share = outcomes / (outcomes - 1)
    return -np.expm1(-share * strengths) / share


def idle_hazards(rates: np.ndarray) -> np.ndarray:
    """The hazards of three independent flips that act as rows of (px, py, pz) do. They grow with time.

    Where a rate is zero its hazard is slightly negative, as the other two flips together would mimic it.
    """
    others = hazard(rates.sum(axis=-1, keepdims=True) - rates)
    return others.sum(axis=-1, keepdims=True) / 2 - others


def idle_rates(hazards: np.ndarray) -> np.ndarray:
    """The inverse of `idle_hazards`."""
    others = chance(hazards.sum(axis=-1, keepdims=True) - hazards)
    return np.maximum(others.sum(axis=-1, keepdims=True) / 2 - others, 0)


def rates_over(rates: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Rows of (px, py, pz) for one idle window, each over another length of time."""
    scaled = idle_rates(idle_hazards(rates) * lengths[:, None])
    return np.where(lengths[:, None] == 1, rates, scaled)


@dataclass(frozen=True, eq=False)
class NoiseParameters:
    """The numbering of one circuit's parameters: each kind for every qubit in turn, and then the couplers."""

    qubits: Sequence[int]
    couplers: Sequence[tuple[int, int]]

    def __len__(self) -> int:
        return len(QUBIT_KINDS) * len(self.qubits) + len(self.couplers)

    @cached_property
    def _places(self) -> np.ndarray:
        places = np.zeros(max(self.qubits) + 2, int)
        places[list(self.qubits)] = range(len(self.qubits))
        return places

    @cached_property
    def _coupler_numbers(self) -> dict[tuple[int, int], int]:
        first = len(QUBIT_KINDS) * len(self.qubits)
        numbers = {pair: number for number, pair in enumerate(self.couplers, first)}
        return numbers | {(b, a): number for (a, b), number in numbers.items()}

    def places(self, qubits: np.ndarray | Sequence[int]) -> np.ndarray:
        """Each qubit's place among the circuit's."""
        return self._places.take(qubits, mode="clip")

    def of_qubits(self, kind: str, qubits: np.ndarray | Sequence[int]) -> np.ndarray:
        return QUBIT_KINDS.index(kind) * len(self.qubits) + self.places(qubits)

    def of_pairs(self, pairs: np.ndarray) -> np.ndarray:
        """A user's noise may join qubits that share no gate. That counts against the first of them."""
        numbers = np.array([self._coupler_numbers.get((a, b), -1) for a, b in pairs.tolist()])
        return np.where(numbers < 0, self.of_qubits("one_qubit", pairs[:, 0]), numbers)

    def described(self) -> list[tuple[str, tuple[int, ...]]]:
        """The kind and the qubits of every parameter."""
        singles = [(kind, (qubit,)) for kind in QUBIT_KINDS for qubit in self.qubits]
        return [*singles, *(("two_qubit", pair) for pair in self.couplers)]

    def strengths_of_waiting(self, slot_qubits: Sequence[int], rates: np.ndarray) -> np.ndarray:
        """For a circuit whose noise is written into it, so that only its idling comes from a calibration."""
        strengths = np.ones(len(self))
        for kind, hazards in zip(QUBIT_KINDS[IDLE], idle_hazards(rates).T, strict=True):
            strengths[self.of_qubits(kind, slot_qubits)] = hazards
        return strengths
