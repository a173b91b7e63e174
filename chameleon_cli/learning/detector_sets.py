"""The sets of detectors whose statistics are fitted, and what the list of faults says of each.

For a set T, let A(T) = -½ ln ⟨(-1)^(parity of T)⟩. The summed hazard of the faults that fire all of a set S
is the sum over T ⊆ S of (-1)^(|T|+1) A(T) / 2^(|S|-1), which is linear in the chip's parameters (Spitz et
al., arXiv:1712.02360; Remm et al., arXiv:2502.17722).
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import chain, combinations
from typing import Any

import numpy as np
from scipy import sparse

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.faults import NOT_TURNED, list_faults
from chameleon_cli.circuits.noise.leakage import SHORTEST_LEAK, Leakage, LeakedFaults, staying_chance

LARGEST_SET = 4
"""A waiting Y on the surface code fires four detectors."""

Detectors = tuple[int, ...]


class DetectorSets:
    """The sets of one memory under one frame.

    Attributes:
        parities: The sets T whose parities are counted, a row each, padded with -1. The single detectors
            come first, in order.
        design: For each group of sets S that repeat from round to round, the hazard that each parameter gives
            one.
        from_parities: For each group, its hazard as a sum of A(T).
        sizes: How many detectors the sets of each group have.
    """

    def __init__(self, memory: MemoryExperiment, gates: np.ndarray, left_out: Collection[int] = ()) -> None:
        """Build the sets without the detectors in `left_out`."""
        faults = list_faults(memory.noisy, memory.parameters)
        first = memory.observables
        symptoms = [
            tuple(sorted(each - first for each in symptom if each >= first and each - first not in left_out))
            for symptom in faults.symptoms
        ]
        parameter, weight = faults.causes(memory.gates_for(faults.slot, gates), np.arange(len(faults.slot)))
        self._hazards = sparse.csr_array(
            (weight, (faults.symptom, parameter)), (len(symptoms), len(memory.parameters))
        )
        self._symptom_of = sparse.eye_array(len(symptoms), format="csr")[faults.symptom]
        self._happens = weight > 0
        self._memory = memory
        self._faults = faults
        self.detectors = memory.circuit.detectors
        self._fired = fired = _incidence(symptoms, self.detectors)

        waiting = [symptoms[at] for at in np.unique(faults.symptom[faults.pauli != NOT_TURNED])]
        sets = _chosen_sets(
            [each for each in range(self.detectors) if each not in left_out], symptoms, waiting
        )
        numbers: dict[Detectors, int] = {(detector,): detector for detector in range(self.detectors)}
        self._subsets = [
            _subset_table([each for each in sets if len(each) == size], size, numbers)
            for size in range(1, LARGEST_SET + 1)
        ]
        self.parities = np.array([(*each, *[-1] * (LARGEST_SET - len(each))) for each in numbers])
        self._is_odd = _incidence(list(numbers), self.detectors) @ fired.T
        self._is_odd.data %= 2

        sizes = np.array([len(each) for each in sets])
        shared = (_incidence(sets, self.detectors) @ fired.T).tocoo()
        is_whole = shared.data == sizes[shared.row]
        design = (
            sparse.csr_array((is_whole.astype(float), (shared.row, shared.col)), shared.shape) @ self._hazards
        )
        self._averages, firsts = _pooled(design, sizes)
        self.design = self._averages @ design
        self.sizes = sizes[firsts]
        self.from_parities = self._averages @ sparse.vstack(
            [_sums(table, len(numbers)) for table in self._subsets]
        )

    def expected(self, strengths: np.ndarray) -> np.ndarray:
        """⟨(-1)^parity⟩ of each set of `parities`, under these strengths of the parameters."""
        return np.asarray(np.exp(-2 * (self._is_odd @ (self._hazards @ strengths))))

    def fractions(self, strengths: np.ndarray, leakage: Leakage | None = None) -> np.ndarray:
        """How often each detector should fire."""
        means = self.expected(strengths)[: self.detectors]
        if leakage:
            means = leakage.mean_signs(-np.log(means.clip(1e-300)) / 2)
            means *= np.exp(-2 * self.of_leaks(self.parities[: self.detectors], leakage))
        return np.asarray(1 - means) / 2

    def are_joined(self, pairs: np.ndarray) -> np.ndarray:
        """Whether some fault fires both detectors of each pair."""
        return np.asarray((self._fired.T @ self._fired)[pairs[:, 0], pairs[:, 1]] > 0)

    @cached_property
    def _leaked(self) -> LeakedFaults:
        return self._memory.leaked_faults(self._faults)

    def leak_design(self, sets: np.ndarray, scrambling: float, lengths: Sequence[float]) -> np.ndarray:
        """A(T) of some sets when one qubit leaks at unit rate, with shape (lengths, sets, qubits).

        Args:
            sets: A row of detectors for each, padded with -1.
            scrambling: As in `Leakage`.
            lengths: Some mean lengths of a leak, in rounds.
        """
        is_odd = (
            _incidence([[each for each in row if each >= 0] for row in sets.tolist()], self.detectors)
            @ self._fired.T
        )
        is_odd.data %= 2
        hazards = self._leaked.hazards(scrambling).multiply(self._happens) @ self._symptom_of
        in_rounds = (hazards @ is_odd.T).tocsr()
        rounds = self._leaked.rounds
        staying = np.array([[staying_chance(length)] for length in lengths])
        design = np.zeros((len(lengths), len(sets), in_rounds.shape[0] // rounds), np.float32)
        for qubit in range(design.shape[2]):
            own = in_rounds[qubit * rounds : (qubit + 1) * rounds]
            touched = np.unique(own.indices)
            in_round = np.vstack(
                [np.exp(-2 * own[:, touched].toarray()), np.ones((SHORTEST_LEAK, len(touched)))]
            )
            # A parity's mean sign under a leak, from each round on in which that may end.
            from_here = np.ones((len(lengths), len(touched)))
            signs = np.zeros(from_here.shape)
            for start in reversed(range(rounds)):
                last = start + SHORTEST_LEAK - 1
                from_here = in_round[last] * (1 - staying + staying * from_here)
                signs += in_round[start:last].prod(axis=0) * from_here
            design[:, touched, qubit] = (rounds - signs) / 2
        return design

    def of_leaks(self, sets: np.ndarray, leakage: Leakage) -> np.ndarray:
        """The part of each set's A(T) that comes from leaks."""
        if not leakage.rates.any():
            return np.zeros(len(sets))
        return np.asarray(self.leak_design(sets, leakage.scrambling, [leakage.rounds])[0] @ leakage.rates)

    def variances(self, strengths: np.ndarray) -> np.ndarray:
        """Of each group's measured hazard, times the shots.

        Two parities multiply to that of a third subset.
        """
        means = np.append(self.expected(strengths), 1.0).clip(0.01)
        parts = []
        for table in self._subsets:
            masks = np.arange(table.shape[1])
            of_subsets = means[table]
            slopes = _signs(table.shape[1]) / (2 * of_subsets)
            second = sum(
                (slopes * slopes[:, masks ^ mask]).sum(axis=1) * of_subsets[:, mask] for mask in masks
            )
            parts.append(second - (slopes * of_subsets).sum(axis=1) ** 2)
        return np.asarray(self._averages.power(2) @ np.concatenate(parts))

    def random_events(self, parameters: Sequence[int], generator: np.random.Generator) -> np.ndarray:
        """Return each detector's events in 64 shots, as one word, if some parameters are fully random."""
        caused = np.flatnonzero(self._hazards[:, parameters].sum(axis=1) > 0)
        happens = generator.integers(2**64, size=len(caused), dtype=np.uint64)
        fired = self._fired[caused].tocoo()
        events = np.zeros(self.detectors, np.uint64)
        np.bitwise_xor.at(events, fired.col, happens[fired.row])
        return events


def _chosen_sets(
    detectors: Sequence[int], symptoms: Sequence[Detectors], waiting: Sequence[Detectors]
) -> list[Detectors]:
    """Every detector, every pair that a fault fires, and what a waiting qubit fires; smallest first."""
    sets: set[Detectors] = {(detector,) for detector in detectors}
    sets.update(symptom for symptom in symptoms if len(symptom) == 2)
    for symptom in filter(None, waiting):
        sets.update([symptom] if len(symptom) <= LARGEST_SET else combinations(symptom, 2))
    return sorted(sets, key=lambda each: (len(each), each))


def _incidence(sets: Sequence[Collection[int]], detectors: int) -> Any:
    starts = np.cumsum([0, *map(len, sets)])
    members = np.fromiter(chain.from_iterable(sets), int)
    return sparse.csr_array((np.ones(len(members)), members, starts), (len(sets), detectors))


def _subset_table(sets: Sequence[Detectors], size: int, numbers: dict[Detectors, int]) -> np.ndarray:
    """For each set, the number of the subset that each bit mask picks; -1 for the empty one."""
    picks = [[place for place in range(size) if mask >> place & 1] for mask in range(1, 2**size)]
    table = np.full((len(sets), 2**size), -1)
    for row, members in enumerate(sets):
        subsets = (tuple([members[place] for place in pick]) for pick in picks)
        table[row, 1:] = [numbers.setdefault(subset, len(numbers)) for subset in subsets]
    return table


def _signs(subsets: int) -> np.ndarray:
    """The factor of each subset's A(T) in its set's hazard."""
    is_odd = np.bitwise_count(np.arange(subsets)) % 2 == 1
    return np.where(is_odd, 2.0, -2.0) / subsets * (np.arange(subsets) > 0)


def _sums(table: np.ndarray, parities: int) -> Any:
    count, subsets = table.shape
    factors = np.tile(_signs(subsets)[1:], count)
    return sparse.csr_array(
        (factors, table[:, 1:].ravel(), np.arange(count + 1) * (subsets - 1)), (count, parities)
    )


def _pooled(design: Any, sizes: np.ndarray) -> tuple[Any, np.ndarray]:
    """The matrix that averages the sets with equal rows, and one set of each group."""
    fingerprints = design @ np.random.default_rng(0).random(design.shape[1]) + 1000 * sizes
    _, firsts, group, counts = np.unique(
        fingerprints.round(8), return_index=True, return_inverse=True, return_counts=True
    )
    return sparse.csr_array((1 / counts[group], (group, np.arange(len(group))))), firsts
