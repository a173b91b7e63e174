"""The sets of detectors whose statistics are fitted, and what the circuit's faults predict for each set.

A fault with probability p has the *hazard* -½ ln(1 - 2p), and independent faults add their hazards. A noise
parameter's *strength* is its value as a hazard, so each fault's hazard is proportional to one strength.

- The *mean sign* of a set T of detectors is ⟨(-1)^(parity of T)⟩ over the shots.
- Its *parity hazard* is A(T) = -½ ln(mean sign): the summed hazard of the faults that flip that parity.
- The *joint hazard* of a set S is the summed hazard of the faults that fire every detector of S. It equals
  the sum over T ⊆ S of (-1)^(|T|+1) A(T) / 2^(|S|-1) (Spitz et al., arXiv:1712.02360; Remm et al.,
  arXiv:2502.17722).

So a joint hazard can be measured from the bits, and is linear in the strengths. Sets whose joint hazards
depend on the strengths in the same way, such as one pair of checks in successive rounds, are averaged as one
*group*. Each group gives the fit one equation.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import chain, combinations
from typing import Any

import numpy as np
from scipy import sparse

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.faults import NOT_PERMUTED, list_faults
from chameleon_cli.circuits.noise.leakage import (
    MIN_LEAK_ROUNDS,
    Leakage,
    LeakedFaults,
    leak_continuation_probability,
)

_MAX_SET_SIZE = 4
"""The most detectors in a fitted set. A Y error on an idle qubit of the surface code fires four. In the
`constants` study, halving or doubling it moved the error of 6 fits by under 1%."""

_MIN_MEAN_SIGN = 0.01
"""The variances divide by the predicted mean signs, so a smaller mean sign is raised to this."""
_MIN_LOG_ARGUMENT = 1e-300
"""Keeps a logarithm finite where a mean sign has rounded to 0."""
_FINGERPRINT_DECIMALS = 8
"""Two sets are in one group if the fingerprints of their rows agree to this many decimals, which allows for
rounding errors."""
_FINGERPRINT_SIZE_OFFSET = 1000
"""Added to a fingerprint for each detector of its set, to keep sets of different sizes in separate groups."""

Detectors = tuple[int, ...]


class DetectorSets:
    """The fitted sets of detectors of one memory experiment under one frame.

    Attributes:
        detectors: The number of detectors in the circuit.
        parities: The sets T whose parities must be counted: every subset of a fitted set. Each is a row of
            detectors, padded with -1. The first rows are all the single detectors, in order.
        design: A sparse matrix, with shape (groups, parameters), from the strengths to the joint hazards.
        from_parities: A sparse matrix, with shape (groups, parities), from the A(T) to the joint hazards.
        sizes: For each group, the number of detectors in one of its sets.
    """

    def __init__(self, memory: MemoryExperiment, gates: np.ndarray, left_out: Collection[int] = ()) -> None:
        """Choose the sets for the frame `gates`. No fitted set contains a detector of `left_out`."""
        faults = list_faults(memory.noisy, memory.parameters)
        # A symptom numbers the observables before the detectors. Only the detectors are kept.
        first = memory.observables
        symptoms = [
            tuple(sorted(each - first for each in symptom if each >= first and each - first not in left_out))
            for symptom in faults.symptoms
        ]
        parameter, weight = faults.causes(memory.gates_for(faults.slot, gates), np.arange(len(faults.slot)))
        # From the strengths to the hazard of each symptom, with shape (symptoms, parameters).
        self._hazards = sparse.csr_array(
            (weight, (faults.symptom, parameter)), (len(symptoms), len(memory.parameters))
        )
        self._symptom_of = sparse.eye_array(len(symptoms), format="csr")[faults.symptom]
        self._happens = weight > 0
        self._memory = memory
        self._faults = faults
        self.detectors = memory.circuit.detectors
        self._fired = fired = _incidence(symptoms, self.detectors)

        idle_symptoms = [symptoms[at] for at in np.unique(faults.symptom[faults.pauli != NOT_PERMUTED])]
        sets = _chosen_sets(
            [each for each in range(self.detectors) if each not in left_out], symptoms, idle_symptoms
        )
        numbers: dict[Detectors, int] = {(detector,): detector for detector in range(self.detectors)}
        self._subsets = [
            _subset_table([each for each in sets if len(each) == size], size, numbers)
            for size in range(1, _MAX_SET_SIZE + 1)
        ]
        self.parities = np.array([(*each, *[-1] * (_MAX_SET_SIZE - len(each))) for each in numbers])
        # Whether each symptom flips each counted parity, with shape (parities, symptoms).
        self._is_odd = _incidence(list(numbers), self.detectors) @ fired.T
        self._is_odd.data %= 2

        sizes = np.array([len(each) for each in sets])
        # A symptom adds to a set's joint hazard if it fires the whole set.
        shared = (_incidence(sets, self.detectors) @ fired.T).tocoo()
        is_whole = shared.data == sizes[shared.row]
        design = (
            sparse.csr_array((is_whole.astype(float), (shared.row, shared.col)), shared.shape) @ self._hazards
        )
        self._averages, firsts = _group_averages(design, sizes)
        self.design = self._averages @ design
        self.sizes = sizes[firsts]
        self.from_parities = self._averages @ sparse.vstack(
            [_joint_hazard_matrix(table, len(numbers)) for table in self._subsets]
        )

    def _mean_signs(self, strengths: np.ndarray) -> np.ndarray:
        """Return the mean sign that each set of `parities` should have, given each parameter's strength."""
        return np.asarray(np.exp(-2 * (self._is_odd @ (self._hazards @ strengths))))

    def fractions(self, strengths: np.ndarray, leakage: Leakage | None = None) -> np.ndarray:
        """Return the fraction of shots in which each detector should fire, under these strengths."""
        means = self._mean_signs(strengths)[: self.detectors]
        if leakage:
            means = leakage.mean_signs(-np.log(means.clip(_MIN_LOG_ARGUMENT)) / 2)
            means *= np.exp(-2 * self.leak_hazards(self.parities[: self.detectors], leakage))
        return np.asarray(1 - means) / 2

    def are_joined(self, pairs: np.ndarray) -> np.ndarray:
        """Return, for each row of `pairs`, whether some single fault fires both of its detectors."""
        return np.asarray((self._fired.T @ self._fired)[pairs[:, 0], pairs[:, 1]] > 0)

    @cached_property
    def _leaked(self) -> LeakedFaults:
        return self._memory.leaked_faults(self._faults)

    def leak_design(self, sets: np.ndarray, scrambling: float, lengths: Sequence[float]) -> np.ndarray:
        """Return the A(T) that each qubit's leaks add to some sets, for each unit of its leak rate.

        The result has shape (lengths, sets, qubits). A leak rate is a probability per round.

        Args:
            sets: A row of detectors for each set, padded with -1.
            scrambling: The strength of the depolarization that a leaked qubit adds to its two-qubit gates.
            lengths: The mean lengths of a leak to compute this for, in rounds.
        """
        is_odd = (
            _incidence([[each for each in row if each >= 0] for row in sets.tolist()], self.detectors)
            @ self._fired.T
        )
        is_odd.data %= 2
        hazards = self._leaked.hazards(scrambling).multiply(self._happens) @ self._symptom_of
        # What one leaked round adds to each A(T), with a row for each round of each qubit in turn.
        in_rounds = (hazards @ is_odd.T).tocsr()
        rounds = self._leaked.rounds
        staying = np.array([[leak_continuation_probability(length)] for length in lengths])
        design = np.zeros((len(lengths), len(sets), in_rounds.shape[0] // rounds), np.float32)
        for qubit in range(design.shape[2]):
            own = in_rounds[qubit * rounds : (qubit + 1) * rounds]
            touched = np.unique(own.indices)
            # The factor by which a leak in each round multiplies the mean signs. It is 1 past the last round.
            in_round = np.vstack(
                [np.exp(-2 * own[:, touched].toarray()), np.ones((MIN_LEAK_ROUNDS, len(touched)))]
            )
            # A leak that begins in round `start` lasts until round `last`, and then may end after any round.
            # `from_here` is its mean factor from `last` on. `signs` sums its whole factor over all starts.
            from_here = np.ones((len(lengths), len(touched)))
            signs = np.zeros(from_here.shape)
            for start in reversed(range(rounds)):
                last = start + MIN_LEAK_ROUNDS - 1
                from_here = in_round[last] * (1 - staying + staying * from_here)
                signs += in_round[start:last].prod(axis=0) * from_here
            design[:, touched, qubit] = (rounds - signs) / 2
        return design

    def leak_hazards(self, sets: np.ndarray, leakage: Leakage) -> np.ndarray:
        """Return the part of A(T) that comes from leaks, for each row of detectors in `sets`."""
        if not leakage.rates.any():
            return np.zeros(len(sets))
        return np.asarray(self.leak_design(sets, leakage.scrambling, [leakage.rounds])[0] @ leakage.rates)

    def variances(self, strengths: np.ndarray) -> np.ndarray:
        """Return the variance of each group's measured joint hazard, times the number of shots.

        This propagates the covariances of the mean signs to first order. They follow from the mean signs
        themselves, because the signs of two subsets multiply to the sign of their symmetric difference.
        """
        means = np.append(self._mean_signs(strengths), 1.0).clip(_MIN_MEAN_SIGN)
        parts = []
        for table in self._subsets:
            masks = np.arange(table.shape[1])
            subset_means = means[table]
            slopes = _subset_factors(table.shape[1]) / (2 * subset_means)
            second = sum(
                (slopes * slopes[:, masks ^ mask]).sum(axis=1) * subset_means[:, mask] for mask in masks
            )
            parts.append(second - (slopes * subset_means).sum(axis=1) ** 2)
        return np.asarray(self._averages.power(2) @ np.concatenate(parts))

    def random_events(self, parameters: Sequence[int], generator: np.random.Generator) -> np.ndarray:
        """Return a uint64 of events for each detector, from 64 shots in which only `parameters` cause faults.

        `parameters` has their indices. Each symptom that they can cause happens in half of the shots.
        """
        caused = np.flatnonzero(self._hazards[:, parameters].sum(axis=1) > 0)
        happens = generator.integers(2**64, size=len(caused), dtype=np.uint64)
        fired = self._fired[caused].tocoo()
        events = np.zeros(self.detectors, np.uint64)
        np.bitwise_xor.at(events, fired.col, happens[fired.row])
        return events


def _chosen_sets(
    detectors: Sequence[int], symptoms: Sequence[Detectors], idle_symptoms: Sequence[Detectors]
) -> list[Detectors]:
    """Return the sets to fit, smallest first.

    They are each detector, each symptom of two detectors, and each symptom of an idle qubit. An idle qubit's
    symptom that is too large is replaced by all its pairs.
    """
    sets: set[Detectors] = {(detector,) for detector in detectors}
    sets.update(symptom for symptom in symptoms if len(symptom) == 2)
    for symptom in filter(None, idle_symptoms):
        sets.update([symptom] if len(symptom) <= _MAX_SET_SIZE else combinations(symptom, 2))
    return sorted(sets, key=lambda each: (len(each), each))


def _incidence(sets: Sequence[Collection[int]], detectors: int) -> Any:
    """Return a sparse matrix, with shape (sets, detectors), that is 1 where a set contains a detector."""
    starts = np.cumsum([0, *map(len, sets)])
    members = np.fromiter(chain.from_iterable(sets), int)
    return sparse.csr_array((np.ones(len(members)), members, starts), (len(sets), detectors))


def _subset_table(sets: Sequence[Detectors], size: int, numbers: dict[Detectors, int]) -> np.ndarray:
    """Return the number of each subset of each set, with shape (sets, 2**size).

    All the sets have `size` detectors. Column m is for the subset that the bit mask m picks, and holds -1 for
    the empty subset. A subset that is not yet in `numbers` is added to it.
    """
    picks = [[place for place in range(size) if mask >> place & 1] for mask in range(1, 2**size)]
    table = np.full((len(sets), 2**size), -1)
    for row, members in enumerate(sets):
        subsets = (tuple([members[place] for place in pick]) for pick in picks)
        table[row, 1:] = [numbers.setdefault(subset, len(numbers)) for subset in subsets]
    return table


def _subset_factors(subsets: int) -> np.ndarray:
    """Return the factor of each subset's A(T) in a set's joint hazard, in the order of their bit masks."""
    is_odd = np.bitwise_count(np.arange(subsets)) % 2 == 1
    return np.where(is_odd, 2.0, -2.0) / subsets * (np.arange(subsets) > 0)


def _joint_hazard_matrix(table: np.ndarray, parities: int) -> Any:
    """Return the sparse matrix from every parity's A(T) to the joint hazards of a `_subset_table`."""
    count, subsets = table.shape
    factors = np.tile(_subset_factors(subsets)[1:], count)
    return sparse.csr_array(
        (factors, table[:, 1:].ravel(), np.arange(count + 1) * (subsets - 1)), (count, parities)
    )


def _group_averages(design: Any, sizes: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return the sparse matrix that averages the sets of each group, and the index of each group's first set.

    A group is the sets of one size that have equal rows in `design`. Rows are compared by a fingerprint:
    their product with one random vector.
    """
    fingerprints = (
        design @ np.random.default_rng(0).random(design.shape[1]) + _FINGERPRINT_SIZE_OFFSET * sizes
    )
    _, firsts, group, counts = np.unique(
        fingerprints.round(_FINGERPRINT_DECIMALS), return_index=True, return_inverse=True, return_counts=True
    )
    return sparse.csr_array((1 / counts[group], (group, np.arange(len(group))))), firsts
