"""The lookup table: a code's logical operators up to a weight."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.support.errors import ChameleonError

Operators = dict[int, np.ndarray]
"""For each weight w, an array with one operator a row: its w qubits in order, the rows sorted."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Lut:
    code: CssCode
    operators: dict[str, Operators]
    cutoffs: dict[str, int]
    method: str

    @property
    def complete(self) -> bool:
        return self.method == "exact"

    @property
    def max_weight(self) -> int:
        return max(self.cutoffs.values())

    @property
    def counts(self) -> dict[str, dict[int, int]]:
        return {kind: {w: len(rows) for w, rows in sorted(self.operators[kind].items())} for kind in CLASSES}

    def truncated(self, max_weight: int) -> "Lut":
        least = max(min(self.operators[kind]) for kind in CLASSES)
        if not least <= max_weight <= self.max_weight:
            raise ChameleonError(
                f"--max-weight {max_weight} is outside this LUT's range, {least} to {self.max_weight}; "
                "drop it, or build another table with `chameleon build-lut`"
            )
        return replace(
            self,
            operators={
                kind: {w: rows for w, rows in self.operators[kind].items() if w <= max_weight}
                for kind in CLASSES
            },
            cutoffs={kind: min(cutoff, max_weight) for kind, cutoff in self.cutoffs.items()},
        )

    @cached_property
    def digest(self) -> str:
        """Names the operators, however they were found or stored."""
        content = hashlib.sha256(f"{self.code.fingerprint} {self.counts}".encode())
        for kind in CLASSES:
            for _, rows in sorted(self.operators[kind].items()):
                content.update(rows.astype("<u2").tobytes())
        return content.hexdigest()


def canonical(rows: np.ndarray) -> np.ndarray:
    """Operators of one weight: each sorted, in lexical order, without repeats."""
    rows = np.sort(rows, axis=1)
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]] if len(rows) else rows


def by_weight(found: np.ndarray) -> Operators:
    """Group rows that hold a weight and then that many qubits."""
    return {int(w): canonical(found[found[:, 0] == w, 1 : w + 1]) for w in np.unique(found[:, 0])}
