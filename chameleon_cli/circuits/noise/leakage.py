"""Noise that is not independent from fault to fault: hot shots, and qubits that leak for some rounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chameleon_cli.circuits.ideal.circuit import Rounds
from chameleon_cli.circuits.noise.faults import FaultList
from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS

SHORTEST_LEAK = 2
"""In rounds. A shorter one cannot be told from independent faults, and is counted among those."""
_RANDOM = 1000.0
"""A strength that makes even the briefest idle window fully random."""
_MOST_HAZARD = 10.0
_NEWTON_STEPS = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Leakage:
    """What a learned chip has beside its independent faults.

    Attributes:
        hot_share: The share of shots that are noisier throughout.
        hot_factor: How many times the usual hazard every fault has in those.
        rates: For each of the circuit's qubits, its chance of leaking in a round.
        rounds: How long a leak lasts on average. Past the shortest, it may end in any round alike.
        scrambling: The strength of the depolarization that a leaked qubit adds to its two-qubit gates.
    """

    hot_share: float = 0.0
    hot_factor: float = 1.0
    rates: np.ndarray
    rounds: float = 1.0
    scrambling: float = 0.0

    def description(self) -> list[object]:
        return [self.hot_share, self.hot_factor, self.rates.tolist(), self.rounds, self.scrambling]

    @property
    def mean_factor(self) -> float:
        """How many times a quiet shot's hazard the average shot has."""
        return 1 + self.hot_share * (self.hot_factor - 1)

    def mean_signs(self, quiet: np.ndarray) -> np.ndarray:
        """A parity's mean sign over all shots, from its hazard in the quiet ones."""
        of_hot = self.hot_share * np.exp(-2 * self.hot_factor * quiet)
        return np.asarray((1 - self.hot_share) * np.exp(-2 * quiet) + of_hot)

    def in_quiet_shots(self, totals: np.ndarray) -> np.ndarray:
        """From a parity's hazard over all shots to that in the quiet ones, by Newton's method."""
        quiet = totals / self.mean_factor
        for _ in range(_NEWTON_STEPS):
            signs = self.mean_signs(quiet)
            more = (self.hot_factor - 1) * self.hot_share * np.exp(-2 * self.hot_factor * quiet)
            quiet = quiet + (signs - np.exp(-2 * totals)) / (2 * (signs + more))
        return quiet


def staying_chance(rounds: float) -> float:
    """That a leak of this mean length goes on for another round, once it has lasted the shortest."""
    return 1 - 1 / max(1.0, rounds - SHORTEST_LEAK + 1)


def lasting_chances(rounds: float, count: int) -> np.ndarray:
    """That such a leak is still there 0, 1, 2 ... rounds after the one in which it began."""
    return np.asarray(staying_chance(rounds) ** (np.arange(count) - SHORTEST_LEAK + 1).clip(0))


class LeakedFaults:
    """The faults that each qubit of a circuit causes while it is leaked.

    Its readout is random, and so is its state if it is a data qubit.

    Attributes:
        rounds: How many rounds there are, with the last readout of the data.
    """

    def __init__(self, faults: FaultList, rounds: Rounds, observables: int, data: list[int]) -> None:
        self._faults = faults
        self._data = set(data)
        of_detector = [rounds.round_of(detector) for detector in range(len(rounds.detectors))]
        self.rounds = max(of_detector) + 1
        # A fault belongs to the first round that sees it.
        of_symptom = [
            min((of_detector[each - observables] for each in symptom if each >= observables), default=-1)
            for symptom in faults.symptoms
        ]
        self._round = np.array(of_symptom)[faults.symptom]

    def hazards(self, scrambling: float) -> Any:
        """A sparse matrix with a row for each round of each qubit in turn, and a column for each fault."""
        from scipy import sparse

        faults = self._faults
        parameters = faults.parameters
        strengths = np.zeros((len(parameters.qubits), len(parameters)))
        for place, qubit in enumerate(parameters.qubits):
            for kind in ("readout", *(QUBIT_KINDS[IDLE] if qubit in self._data else ())):
                strengths[place, parameters.of_qubits(kind, [qubit])[0]] = _RANDOM
        for number, pair in enumerate(parameters.couplers, len(parameters) - len(parameters.couplers)):
            strengths[parameters.places(pair), number] = scrambling
        felt = np.flatnonzero((self._round >= 0) & (faults.weight > 0))
        weights = sparse.csr_array(
            (faults.weight[felt], (faults.parameter[felt], felt)), (len(parameters), len(faults.weight))
        )
        found = (sparse.csr_array(strengths) @ weights).tocoo()
        rows = found.row * self.rounds + self._round[found.col]
        shape = (len(parameters.qubits) * self.rounds, len(faults.weight))
        return sparse.csr_array((found.data.clip(0, _MOST_HAZARD), (rows, found.col)), shape)
