"""The decoding problem: the detectors that a decoder reads, and the distinct ways to flip them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from chameleon_cli.simulation.faults import Faults, Symptom

PRIOR_FLOOR = 1e-15
"""Decoders drop or choke on a fault of probability zero."""

Ragged = tuple[np.ndarray, np.ndarray]
"""Lists of integers, as where each starts and all their entries."""


def ragged(lists: Sequence[Iterable[int]]) -> Ragged:
    rows = [list(row) for row in lists]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(rows), np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class DecodingProblem:
    """`detectors` has the (layer, check) of each detector read, and `parts` each column's symptom on each
    type of check. `of_fault` is each fault's column, or -1 where these detectors do not feel it."""

    faults: Faults
    detectors: list[tuple[int, int]]
    parts: list[tuple[Symptom, ...]]
    of_fault: np.ndarray

    @classmethod
    def from_faults(cls, faults: Faults, *, both_classes: bool) -> "DecodingProblem":
        """With both classes a Y error is one column; with the memory's own alone it merges into X or Z."""
        memory = faults.memory
        read = [
            pair for pair in memory.detectors if both_classes or memory.check_type(pair[1]) == memory.basis
        ]
        renumbered = {memory.detectors[pair]: index for index, pair in enumerate(read)}
        columns: dict[tuple[Symptom, ...], int] = {}
        of_fault = np.full(len(faults.parts), -1)
        for fault, parts in enumerate(faults.parts):
            felt = tuple(
                (tuple(renumbered[detector] for detector in detectors), observables)
                for detectors, observables in parts
                if observables or detectors[0] in renumbered
            )
            if felt:
                of_fault[fault] = columns.setdefault(felt, len(columns))
        return cls(faults=faults, detectors=read, parts=list(columns), of_fault=of_fault)

    def priors(self, gates: np.ndarray) -> np.ndarray:
        """The probability that each column flips. A site has one outcome at most; sites are independent."""
        felt, count = self.of_fault >= 0, len(self.parts)
        pairs, pair_of_fault = np.unique(
            (self.faults.sites * count + self.of_fault)[felt], return_inverse=True
        )
        by_site = np.bincount(pair_of_fault, self.faults.probabilities(gates)[felt])
        logs = np.bincount(pairs % count, np.log1p(-2 * by_site), count)
        return np.clip(-np.expm1(logs) / 2, PRIOR_FLOOR, 0.5 - 1e-9)

    def rows(self, first_observable: int | None = None) -> Ragged:
        """Each column's detectors and observables. The observables are numbered after the detectors."""
        offset = len(self.detectors) if first_observable is None else first_observable
        return ragged(
            [
                sorted(
                    row
                    for detectors, flips in parts
                    for row in (*detectors, *(offset + flip for flip in flips))
                )
                for parts in self.parts
            ]
        )

    def matrix(self) -> Any:
        """The same as a SciPy CSR matrix: detectors and then observables, by columns."""
        from scipy.sparse import csc_matrix

        starts, rows = self.rows()
        shape = (len(self.detectors) + self.faults.memory.code.k, len(self.parts))
        return csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape).tocsr()
