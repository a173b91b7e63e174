"""The detector error model: the detectors that a decoder reads, and the distinct ways to flip them.

`DetectorErrorModel` serves all frames of a memory. `error_model_text` writes a frame's model for stim.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.leakage import leak_survival_probabilities
from chameleon_cli.circuits.noise.parameters import hazard, idle_hazards, probability_of_hazard
from chameleon_cli.simulation.mechanisms import ErrorMechanisms, Flips

PRIOR_FLOOR = 1e-15
"""The lowest prior that a decoder is given. Decoders drop an error of probability zero, or fail on it."""

_MAX_DETECTORS_TO_SPLIT = 6
"""No attempt is made to split a larger symptom into edges. The ways to pair up its detectors grow quickly."""

Ragged = tuple[np.ndarray, np.ndarray]
"""Integer lists of different lengths, as (starts, entries). List i is entries[starts[i] : starts[i + 1]]."""


def ragged(lists: Iterable[Iterable[int]]) -> Ragged:
    """Return lists of integers in the `Ragged` form, which kernels can read."""
    rows = [list(row) for row in lists]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(rows), np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class DetectorErrorModel:
    """A memory's error mechanisms without their probabilities, which unlike symptoms depend on the frame.

    A *column* is an error mechanism as a decoder sees it, which is one column of its check matrix. It stands
    for all the outcomes of `mechanisms` that have the same symptom on the detectors that are read. Those
    detectors are numbered from 0 here.

    Attributes:
        mechanisms: The memory's sites and outcomes, before they are merged into columns.
        detectors: For each detector that is read, its number in the circuit.
        parts: Each column's symptom on each type of check, as (detectors, observables).
        column_of_outcome: Each outcome's column, or -1 if it flips neither an observable nor any of
            the detectors that are read.
    """

    mechanisms: ErrorMechanisms
    detectors: list[int]
    parts: list[tuple[Flips, ...]]
    column_of_outcome: np.ndarray

    @classmethod
    def from_mechanisms(cls, mechanisms: ErrorMechanisms, *, both_classes: bool) -> "DetectorErrorModel":
        """Return the model that a decoder reads.

        With `both_classes`, it has the detectors of both types of check, and a Y error is a column of its
        own. Otherwise it has only the detectors that see the memory's class, and a Y error shares the column
        of an X or a Z error.
        """
        read = [
            index for index, is_own in enumerate(mechanisms.memory.is_own_detector) if both_classes or is_own
        ]
        renumbered = {detector: index for index, detector in enumerate(read)}
        columns: dict[tuple[Flips, ...], int] = {}
        column_of_outcome = np.full(len(mechanisms.parts), -1)
        for outcome, parts in enumerate(mechanisms.parts):
            visible_parts = tuple(
                (tuple(renumbered[detector] for detector in detectors), observables)
                for detectors, observables in parts
                if observables or detectors[0] in renumbered
            )
            if visible_parts:
                column_of_outcome[outcome] = columns.setdefault(visible_parts, len(columns))
        return cls(
            mechanisms=mechanisms, detectors=read, parts=list(columns), column_of_outcome=column_of_outcome
        )

    @property
    def memory(self) -> MemoryExperiment:
        return self.mechanisms.memory

    @cached_property
    def fired(self) -> list[tuple[int, ...]]:
        """The detectors that each column fires."""
        return [tuple(each for detectors, _ in parts for each in detectors) for parts in self.parts]

    def column_of(self, gates: np.ndarray) -> np.ndarray:
        """Return for each physical outcome the column that it flips under the frame `gates`, or -1."""
        seen = self.mechanisms.seen_as(gates)
        return np.where(seen >= 0, self.column_of_outcome[seen], -1)

    def as_edges(self) -> list[tuple[Flips, ...]] | None:
        """Return each column split into edges for matching, or None if some column cannot be split.

        An edge has at most two detectors, and must itself be a part of some column. PyMatching would silently
        drop a larger piece.
        """
        edges = {part for parts in self.parts for part in parts if len(part[0]) <= 2}
        observables_of = dict(sorted(edges, reverse=True))

        def pieces(detectors: tuple[int, ...], observables: frozenset[int]) -> tuple[Flips, ...] | None:
            """Return known edges that add up to this symptom, or None if there are none."""
            if not detectors or len(detectors) > _MAX_DETECTORS_TO_SPLIT:
                return None if detectors or observables else ()
            for edge in (*((detectors[0], other) for other in detectors[1:]), detectors[:1]):
                rest = tuple(detector for detector in detectors if detector not in edge)
                if (
                    edge in observables_of
                    and (others := pieces(rest, observables ^ set(observables_of[edge]))) is not None
                ):
                    return ((edge, observables_of[edge]), *others)
            return None

        columns = []
        for parts in self.parts:
            split = [(part,) if part in edges else pieces(part[0], frozenset(part[1])) for part in parts]
            if None in split:
                return None
            columns.append(tuple(piece for each in split for piece in each or ()))
        return columns

    def priors(self, gates: np.ndarray) -> np.ndarray:
        """Return the probability that each column flips under the frame `gates`, for a decoder's weights.

        The probabilities are kept above zero and below one half.
        """
        has_column = self.column_of_outcome >= 0
        column_count = len(self.parts)
        # A site has at most one outcome, so its outcomes in the same column add up.
        pairs, pair_of_outcome = np.unique(
            (self.mechanisms.sites * column_count + self.column_of_outcome)[has_column], return_inverse=True
        )
        by_site = np.bincount(pair_of_outcome, self.mechanisms.probabilities(gates)[has_column])
        # Different sites are independent, so their values of ln(1 - 2p) add up.
        logs = np.bincount(
            pairs % column_count, np.log1p(-2 * np.minimum(by_site, 0.5 - 1e-12)), column_count
        )
        logs = -2 * self._with_leakage(-logs / 2)
        return np.clip(-np.expm1(logs) / 2, PRIOR_FLOOR, 0.5 - 1e-9)

    def _with_leakage(self, hazards: np.ndarray) -> np.ndarray:
        """Return the columns' hazards in the average shot. A decoder is not told of hot shots or leaks."""
        if (leakage := self.memory.leakage) is None:
            return hazards
        return np.asarray(hazards * leakage.mean_factor + self._leak_hazards)

    @cached_property
    def _leak_hazards(self) -> np.ndarray:
        """The hazard that leaked qubits add to each column, averaged over shots."""
        from scipy import sparse

        leakage = self.memory.leakage
        assert leakage is not None
        outcome_of = self.mechanisms.outcome_of
        leaked = self.mechanisms.leaked
        column = np.where(outcome_of < 0, -1, self.column_of_outcome[outcome_of])
        to_column = sparse.eye_array(len(self.parts) + 1, len(self.parts), format="csr")[column]
        while_leaked = leaked.hazards(leakage.scrambling) @ to_column
        while_leaked.data = probability_of_hazard(while_leaked.data)
        is_leaked = np.outer(
            leakage.rates, leak_survival_probabilities(leakage.rounds, leaked.rounds).cumsum()
        )
        # A leak leaves a pair of detectors random. Only half of the flips that this gives have to be
        # explained by the pair's own column, so the hazard is halved.
        return np.asarray(is_leaked.ravel() @ while_leaked) / 2

    def independent_probabilities(self, gates: np.ndarray) -> np.ndarray:
        """Return probabilities with which independent flips of the columns reproduce the frame's noise.

        A site's X, Y and Z exclude each other, but three independent flips can have the same effect.
        Sometimes one of the three would need a negative probability, of the order of the product of the other
        two. A column whose total is negative gets zero.
        """
        probabilities = self.mechanisms.probabilities(gates)
        idle_outcomes = 3 * len(self.mechanisms.slots)
        idle_rates = probabilities[:idle_outcomes].reshape(-1, 3)
        hazards = np.r_[idle_hazards(idle_rates).ravel(), hazard(probabilities[idle_outcomes:])]
        has_column = self.column_of_outcome >= 0
        return probability_of_hazard(
            self._with_leakage(
                np.bincount(self.column_of_outcome[has_column], hazards[has_column], len(self.parts)).clip(0)
            )
        )

    def rows(self, first_observable: int | None = None) -> Ragged:
        """Return the rows of the check matrix that each column flips: its detectors, then its observables.

        Observable 0 is row `first_observable`, by default the row after the last detector.
        """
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
        """The `rows` for bit-packed shots, in which the observables start on a byte of their own."""
        return self.rows(first_observable=(len(self.detectors) + 7) // 8 * 8)

    def matrix(self) -> Any:
        """Return the check matrix in SciPy's CSR form, with shape (detectors + observables, columns)."""
        from scipy.sparse import csc_matrix

        starts, rows = self.rows()
        shape = (len(self.detectors) + self.memory.observables, len(self.parts))
        return csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape).tocsr()


def error_model_text(memory: MemoryExperiment, gates: np.ndarray) -> str:
    """Return a memory's detector error model under the frame `gates`, as the text of a stim .dem file.

    The detectors are numbered as in the exported circuit. If all the errors can be split into edges for
    matching, they are written split. Otherwise they are all written whole.
    """
    model = DetectorErrorModel.from_mechanisms(ErrorMechanisms.from_memory(memory), both_classes=True)
    probabilities = model.independent_probabilities(gates)
    columns = model.as_edges() if memory.code.is_matchable() else None
    lines = []
    # The likeliest errors go first, because PyMatching keeps the observables of the first of parallel edges.
    for column in np.argsort(-probabilities, kind="stable").tolist():
        if probabilities[column] > 0:
            pieces = (_stim_targets(memory, flips) for flips in (columns or model.parts)[column])
            lines.append(
                f"error({float(probabilities[column])!r}) {(' ^ ' if columns else ' ').join(pieces)}"
            )
    detectors = (each for each in memory.circuit.operations() if each.name == "DETECTOR")
    lines += [
        str(Operation("detector", (f"D{number}",), each.arguments)) for number, each in enumerate(detectors)
    ]
    lines += [
        f"logical_observable L{memory.circuit.written_index(number)}" for number in range(memory.observables)
    ]
    return "".join(f"{line}\n" for line in lines)


def _stim_targets(memory: MemoryExperiment, flips: Flips) -> str:
    """Return a symptom as the targets of a stim `error` instruction, such as "D0 D3 L0"."""
    detectors, observables = flips
    return " ".join(
        [
            *(f"D{detector}" for detector in detectors),
            *(f"L{memory.circuit.written_index(flip)}" for flip in observables),
        ]
    )
