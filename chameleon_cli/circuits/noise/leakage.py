"""Correlated noise: hot shots, which are noisier throughout, and qubits that leak for several rounds.

A *quiet* shot is one that is not hot.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chameleon_cli.circuits.ideal.circuit import Rounds
from chameleon_cli.circuits.noise.faults import FaultList
from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS

MIN_LEAK_ROUNDS = 2
"""The minimum length of a leak, in rounds. A shorter leak cannot be told from independent faults, and is
counted among them."""
_RANDOMIZING_STRENGTH = 1000.0
"""A strength so large that even the briefest idle time randomizes the qubit."""
_MAX_HAZARD = 10.0
"""The cap on a leaked qubit's hazards. At this hazard a flip has probability 1/2, to within about 1e-9."""
_NEWTON_STEPS = 12
"""The fixed number of iterations in `in_quiet_shots`, which trades accuracy against time."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Leakage:
    """The correlated noise that a learned chip has in addition to its independent faults.

    Attributes:
        hot_share: The fraction of shots that are hot.
        hot_factor: The factor by which every fault's hazard is larger in a hot shot than in a quiet one.
        rates: For each of the circuit's qubits, the probability that a leak begins in a round.
        rounds: The mean length of a leak. After MIN_LEAK_ROUNDS rounds, a leak ends with the same probability
            in every round.
        scrambling: The strength of the depolarization that a leaked qubit adds to its two-qubit gates.
    """

    hot_share: float = 0.0
    hot_factor: float = 1.0
    rates: np.ndarray
    rounds: float = 1.0
    scrambling: float = 0.0

    def description(self) -> list[object]:
        """Return all the values as a plain list, for hashing."""
        return [self.hot_share, self.hot_factor, self.rates.tolist(), self.rounds, self.scrambling]

    @property
    def mean_factor(self) -> float:
        """The mean hazard over all shots, divided by the hazard in a quiet shot."""
        return 1 + self.hot_share * (self.hot_factor - 1)

    def mean_signs(self, quiet: np.ndarray) -> np.ndarray:
        """Return the mean of (-1)^parity over all shots, for parities with these hazards in quiet shots."""
        of_hot = self.hot_share * np.exp(-2 * self.hot_factor * quiet)
        return np.asarray((1 - self.hot_share) * np.exp(-2 * quiet) + of_hot)

    def in_quiet_shots(self, totals: np.ndarray) -> np.ndarray:
        """Return the hazards of some parities in quiet shots, given their hazards `totals` over all shots.

        This solves `mean_signs(quiet) = exp(-2 * totals)` by Newton's method.
        """
        quiet = totals / self.mean_factor
        for _ in range(_NEWTON_STEPS):
            signs = self.mean_signs(quiet)
            extra_slope = (self.hot_factor - 1) * self.hot_share * np.exp(-2 * self.hot_factor * quiet)
            quiet = quiet + (signs - np.exp(-2 * totals)) / (2 * (signs + extra_slope))
        return quiet


def leak_continuation_probability(rounds: float) -> float:
    """Return the probability that a leak lasts one more round, once it has lasted MIN_LEAK_ROUNDS.

    `rounds` is the mean length of a leak.
    """
    return 1 - 1 / max(1.0, rounds - MIN_LEAK_ROUNDS + 1)


def leak_survival_probabilities(rounds: float, count: int) -> np.ndarray:
    """Return the probability that a leak is present 0, 1, ..., `count` - 1 rounds after it began.

    `rounds` is the mean length of a leak.
    """
    return np.asarray(
        leak_continuation_probability(rounds) ** (np.arange(count) - MIN_LEAK_ROUNDS + 1).clip(0)
    )


class LeakedFaults:
    """The faults that each qubit of a circuit causes while it is leaked.

    A leaked qubit's readout is random, and so is its state if it is a data qubit. Each of its two-qubit gates
    also depolarizes both qubits.

    Args:
        faults: All the faults of the circuit.
        rounds: The circuit's rounds.
        observables: The number of observables.
        data: The indices of the data qubits.

    Attributes:
        rounds: The number of rounds, counting the final readout of the data.
    """

    def __init__(self, faults: FaultList, rounds: Rounds, observables: int, data: list[int]) -> None:
        self._faults = faults
        self._data = set(data)
        of_detector = [rounds.round_of(detector) for detector in range(len(rounds.detectors))]
        self.rounds = max(of_detector) + 1
        # A fault belongs to the round of the earliest detector that it flips.
        of_symptom = [
            min((of_detector[each - observables] for each in symptom if each >= observables), default=-1)
            for symptom in faults.symptoms
        ]
        self._round = np.array(of_symptom)[faults.symptom]

    def hazards(self, scrambling: float) -> Any:
        """Return the hazard that a leak adds to each fault, as a SciPy sparse array.

        The shape is (qubits × rounds, faults). Row q × rounds + r is for the circuit's q-th qubit being
        leaked in round r. `scrambling` is as in `Leakage`.
        """
        from scipy import sparse

        faults = self._faults
        parameters = faults.parameters
        strengths = np.zeros((len(parameters.qubits), len(parameters)))
        for position, qubit in enumerate(parameters.qubits):
            for kind in ("readout", *(QUBIT_KINDS[IDLE] if qubit in self._data else ())):
                strengths[position, parameters.of_qubits(kind, [qubit])[0]] = _RANDOMIZING_STRENGTH
        for number, pair in enumerate(parameters.couplers, len(parameters) - len(parameters.couplers)):
            strengths[parameters.positions_of(pair), number] = scrambling
        detected = np.flatnonzero((self._round >= 0) & (faults.weight > 0))
        weights = sparse.csr_array(
            (faults.weight[detected], (faults.parameter[detected], detected)),
            (len(parameters), len(faults.weight)),
        )
        by_qubit = (sparse.csr_array(strengths) @ weights).tocoo()
        rows = by_qubit.row * self.rounds + self._round[by_qubit.col]
        shape = (len(parameters.qubits) * self.rounds, len(faults.weight))
        return sparse.csr_array((by_qubit.data.clip(0, _MAX_HAZARD), (rows, by_qubit.col)), shape)
