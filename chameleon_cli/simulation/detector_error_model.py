"""The detector error model: the detectors that a decoder reads, and the distinct ways to flip them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.leakage import lasting_chances
from chameleon_cli.circuits.noise.parameters import chance, hazard, idle_hazards
from chameleon_cli.simulation.mechanisms import ErrorMechanisms, Flips

PRIOR_FLOOR = 1e-15
"""Decoders drop or choke on a fault of probability zero."""

_LARGEST_SPLIT = 6

Ragged = tuple[np.ndarray, np.ndarray]
"""Lists of integers, as where each starts and all their entries."""


def ragged(lists: Iterable[Iterable[int]]) -> Ragged:
    rows = [list(row) for row in lists]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(rows), np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class DetectorErrorModel:
    """As stim's, but with no chances of its own: those depend on the frame, and the symptoms do not.

    A *column* is an error mechanism as a decoder sees it: all the faults with one symptom.

    Attributes:
        mechanisms: The circuit's error mechanisms, before those that these detectors confuse are merged.
        detectors: The circuit's number for each detector that is read.
        parts: Each column's symptom on each type of check, as (detectors, observables).
        of_mechanism: Each mechanism's column, or -1 where these detectors do not feel it.
    """

    mechanisms: ErrorMechanisms
    detectors: list[int]
    parts: list[tuple[Flips, ...]]
    of_mechanism: np.ndarray

    @classmethod
    def from_mechanisms(cls, mechanisms: ErrorMechanisms, *, both_classes: bool) -> "DetectorErrorModel":
        """With both classes a Y error is one column; with the memory's own alone it merges into X or Z."""
        read = [index for index, is_own in enumerate(mechanisms.memory.is_own) if both_classes or is_own]
        renumbered = {detector: index for index, detector in enumerate(read)}
        columns: dict[tuple[Flips, ...], int] = {}
        of_mechanism = np.full(len(mechanisms.parts), -1)
        for mechanism, parts in enumerate(mechanisms.parts):
            felt = tuple(
                (tuple(renumbered[detector] for detector in detectors), observables)
                for detectors, observables in parts
                if observables or detectors[0] in renumbered
            )
            if felt:
                of_mechanism[mechanism] = columns.setdefault(felt, len(columns))
        return cls(mechanisms=mechanisms, detectors=read, parts=list(columns), of_mechanism=of_mechanism)

    @property
    def memory(self) -> MemoryExperiment:
        return self.mechanisms.memory

    @cached_property
    def fired(self) -> list[tuple[int, ...]]:
        """The detectors that each column fires."""
        return [tuple(each for detectors, _ in parts for each in detectors) for parts in self.parts]

    def column_of(self, gates: np.ndarray) -> np.ndarray:
        """For each physical fault, the column that it flips under a frame, or -1."""
        seen = self.mechanisms.seen_as(gates)
        return np.where(seen >= 0, self.of_mechanism[seen], -1)

    def as_edges(self) -> list[tuple[Flips, ...]] | None:
        """Each column in pieces of at most two detectors, which other columns have alone.

        None if some column cannot be split so.

        PyMatching would silently drop a larger piece.
        """
        edges = {part for parts in self.parts for part in parts if len(part[0]) <= 2}
        flips = dict(sorted(edges, reverse=True))

        def pieces(detectors: tuple[int, ...], observables: frozenset[int]) -> tuple[Flips, ...] | None:
            if not detectors or len(detectors) > _LARGEST_SPLIT:
                return None if detectors or observables else ()
            for edge in (*((detectors[0], other) for other in detectors[1:]), detectors[:1]):
                rest = tuple(detector for detector in detectors if detector not in edge)
                if edge in flips and (others := pieces(rest, observables ^ set(flips[edge]))) is not None:
                    return ((edge, flips[edge]), *others)
            return None

        columns = []
        for parts in self.parts:
            split = [(part,) if part in edges else pieces(part[0], frozenset(part[1])) for part in parts]
            if None in split:
                return None
            columns.append(tuple(piece for each in split for piece in each or ()))
        return columns

    def priors(self, gates: np.ndarray) -> np.ndarray:
        """The probability that each column flips. A site has one outcome at most; sites are independent."""
        felt = self.of_mechanism >= 0
        count = len(self.parts)
        pairs, pair_of_mechanism = np.unique(
            (self.mechanisms.sites * count + self.of_mechanism)[felt], return_inverse=True
        )
        by_site = np.bincount(pair_of_mechanism, self.mechanisms.probabilities(gates)[felt])
        logs = np.bincount(pairs % count, np.log1p(-2 * np.minimum(by_site, 0.5 - 1e-12)), count)
        logs = -2 * self._with_leakage(-logs / 2)
        return np.clip(-np.expm1(logs) / 2, PRIOR_FLOOR, 0.5 - 1e-9)

    def _with_leakage(self, hazards: np.ndarray) -> np.ndarray:
        """A decoder is not told of hot shots or leaks, so its weights are those of the average shot."""
        if (leakage := self.memory.leakage) is None:
            return hazards
        return np.asarray(hazards * leakage.mean_factor + self._of_leaks)

    @cached_property
    def _of_leaks(self) -> np.ndarray:
        from scipy import sparse

        leakage = self.memory.leakage
        assert leakage is not None
        outcome_of = self.mechanisms.outcome_of
        leaked = self.mechanisms.leaked
        column = np.where(outcome_of < 0, -1, self.of_mechanism[outcome_of])
        to_column = sparse.eye_array(len(self.parts) + 1, len(self.parts), format="csr")[column]
        while_leaked = leaked.hazards(leakage.scrambling) @ to_column
        while_leaked.data = chance(while_leaked.data)
        is_leaked = np.outer(leakage.rates, lasting_chances(leakage.rounds, leaked.rounds).cumsum())
        # Of a random pair of detectors, only half the flips need their own column to explain them.
        return np.asarray(is_leaked.ravel() @ while_leaked) / 2

    def independent_chances(self, gates: np.ndarray) -> np.ndarray:
        """The chances with which the columns, each flipping independently, give the same noise.

        A site's X, Y and Z exclude each other, but three independent flips can have the same effect. Where
        one of them would need a negative chance, of the order of the other two's product, it gets none.
        """
        chances = self.mechanisms.probabilities(gates)
        waiting = 3 * len(self.mechanisms.slots)
        sites = chances[:waiting].reshape(-1, 3)
        hazards = np.r_[idle_hazards(sites).ravel(), hazard(chances[waiting:])]
        felt = self.of_mechanism >= 0
        return chance(
            self._with_leakage(np.bincount(self.of_mechanism[felt], hazards[felt], len(self.parts)).clip(0))
        )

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

    @cached_property
    def packed_rows(self) -> Ragged:
        """The same with the observables starting on a byte of their own."""
        return self.rows(first_observable=(len(self.detectors) + 7) // 8 * 8)

    def matrix(self) -> Any:
        """The same as a SciPy CSR matrix: detectors and then observables, by columns."""
        from scipy.sparse import csc_matrix

        starts, rows = self.rows()
        shape = (len(self.detectors) + self.memory.observables, len(self.parts))
        return csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape).tocsr()


def error_model_text(memory: MemoryExperiment, gates: np.ndarray) -> str:
    """In stim's format, with the detectors numbered as in the exported circuit.

    Where all the errors can be split into edges for matching, they are. Otherwise they are left whole.
    """
    model = DetectorErrorModel.from_mechanisms(ErrorMechanisms.from_memory(memory), both_classes=True)
    chances = model.independent_chances(gates)
    columns = model.as_edges() if memory.code.is_matchable() else None
    lines = []
    # Likeliest first: of parallel edges, PyMatching keeps the first one's observables.
    for column in np.argsort(-chances, kind="stable").tolist():
        if chances[column] > 0:
            pieces = (_targets(memory, flips) for flips in (columns or model.parts)[column])
            lines.append(f"error({float(chances[column])!r}) {(' ^ ' if columns else ' ').join(pieces)}")
    detectors = (each for each in memory.circuit.operations() if each.name == "DETECTOR")
    lines += [
        str(Operation("detector", (f"D{number}",), each.arguments)) for number, each in enumerate(detectors)
    ]
    lines += [
        f"logical_observable L{memory.circuit.written_index(number)}" for number in range(memory.observables)
    ]
    return "".join(f"{line}\n" for line in lines)


def _targets(memory: MemoryExperiment, flips: Flips) -> str:
    detectors, observables = flips
    return " ".join(
        [
            *(f"D{detector}" for detector in detectors),
            *(f"L{memory.circuit.written_index(flip)}" for flip in observables),
        ]
    )
