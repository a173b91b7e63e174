"""The decoding problem of one class: its own detectors, and the distinct ways in which faults flip them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from chameleon_cli.simulation.faults import Faults, Symptom

PRIOR_FLOOR = 1e-15
"""Decoders drop or choke on a fault of probability zero."""

Ragged = tuple[np.ndarray, np.ndarray]
"""Lists of integers, as where each starts and all their entries."""


def ragged(lists: Sequence[Iterable[int]]) -> Ragged:
    rows = [list(row) for row in lists]
    return np.cumsum([0, *map(len, rows)], dtype=np.int64), np.fromiter(chain.from_iterable(rows), np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Columns:
    """`symptoms` renumbers the detectors of the memory's basis from 0; `detectors` has their (layer, check),
    and `of_fault` each fault's column, or -1 where this class does not feel it."""

    faults: Faults
    detectors: list[tuple[int, int]]
    symptoms: list[Symptom]
    of_fault: np.ndarray

    @classmethod
    def from_faults(cls, faults: Faults) -> "Columns":
        memory = faults.memory
        own = [pair for pair in memory.detectors if memory.check_type(pair[1]) == memory.basis]
        renumbered = {memory.detectors[pair]: index for index, pair in enumerate(own)}
        columns: dict[Symptom, int] = {}
        of_fault = np.full(len(faults.parts), -1)
        for fault, parts in enumerate(faults.parts):
            for detectors, observables in parts:
                if observables or detectors[0] in renumbered:
                    symptom = tuple(renumbered[detector] for detector in detectors), observables
                    of_fault[fault] = columns.setdefault(symptom, len(columns))
        return cls(faults=faults, detectors=own, symptoms=list(columns), of_fault=of_fault)

    def priors(self, gates: np.ndarray) -> np.ndarray:
        """The probability that each column flips. Outcomes of one site exclude each other; sites are independent."""
        memory = self.faults.memory
        probabilities = self.faults.probabilities(gates)
        data = 3 * memory.code.n * memory.noise.rounds
        own = slice(0 if memory.kind == "x" else 2, data, 3)
        by_site = np.concatenate([probabilities[own] + probabilities[1:data:3], probabilities[data:]])
        columns = np.concatenate([self.of_fault[own], self.of_fault[data:]])
        logs = np.bincount(columns[columns >= 0], np.log1p(-2 * by_site[columns >= 0]), len(self.symptoms))
        return np.clip(-np.expm1(logs) / 2, PRIOR_FLOOR, 0.5 - 1e-9)

    def rows(self) -> Ragged:
        """Each column's detectors and then its observables, numbered after the detectors."""
        offset = len(self.detectors)
        return ragged(
            [(*detectors, *(offset + o for o in observables)) for detectors, observables in self.symptoms]
        )
