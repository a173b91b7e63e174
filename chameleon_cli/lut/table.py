"""The public `Lut` class, a lookup table of logical operators, and helpers that put operators in order."""

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.lut.contents import FORMAT, VERSION, LutContents, Operators
from chameleon_cli.lut.writer import write_lut
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Lut(LutContents, Printable):
    """A lookup table of a code's light logical operators, for scoring frames. `build_lut` returns one.

    Attributes:
        counts: For class "x" and class "z", the number of operators of each weight.
        max_weight: The weight cutoff. Heavier operators are left out.
        complete: False if the operators were sampled, so that some may be missing.

    >>> import chameleon_cli as chameleon
    >>> table = chameleon.build_lut("color:3")
    >>> table.counts["x"], chameleon.compile("xyz:10", lut=table).code.name
    ({3: 7}, 'color:3')
    """

    @property
    def counts(self) -> dict[str, dict[int, int]]:
        return {
            kind.value: {w: len(rows) for w, rows in sorted(self.operators[kind].items())} for kind in CLASSES
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `inspect --json` prints, which has only the counts of the operators."""
        code = self.code
        document = {
            "format": FORMAT,
            "version": VERSION,
            "code": {key: getattr(code, key) for key in ("name", "family", "n", "k", "distance")},
            "fingerprint": code.fingerprint,
            "method": self.method,
            "complete": self.complete,
            "max_weight": self.max_weight,
            "cutoffs": self.cutoffs,
            "operators": self.counts,
            "sha256": self.digest,
        }
        return dict(as_plain_json(document))

    def save(self, path: str | os.PathLike[str]) -> int:
        """Write the table, for `compile --lut`.

        Args:
            path: The file to write.

        Returns:
            The size of the file in bytes.
        """
        return write_lut(self, Path(path))

    def summary(self) -> Summary:
        """Return the description that printing the table shows: the number of operators of each weight."""
        coverage = (
            "every logical operator" if self.complete else "a sample (incomplete) of the logical operators"
        )
        cutoffs = " and ".join(f"{self.cutoffs[kind]} ({kind})" for kind in CLASSES)
        reach = cutoffs if len(set(self.cutoffs.values())) > 1 else self.max_weight
        counts = self.counts
        rows = [
            (str(weight), *(f"{counts[kind].get(weight, 0):,}" for kind in CLASSES))
            for weight in sorted({*counts["x"], *counts["z"]})
        ]
        rows.append(("all", *(f"{sum(counts[kind].values()):,}" for kind in CLASSES)))
        parts: Summary = [
            Line(f"{self.code.name} {self.code.parameters}: {coverage} up to weight {reach}", "bold"),
            TextTable(("weight", "class x", "class z"), rows),
        ]
        if not self.complete and self.code.family in ("css", "bb"):
            parts.append(Line("Sampling cannot prove the distance: the true one may be lower."))
        return parts

    def check_is_for(self, code: CssCode) -> None:
        """Refuse the table if it was built for a code other than `code`."""
        if code.fingerprint != self.code.fingerprint:
            raise ChameleonError(
                f"this LUT is for another code, {self.code.name} {self.code.parameters}, not {code.name}; "
                "drop --lut, or build the right one with `chameleon build-lut`"
            )

    def truncated(self, max_weight: int) -> "Lut":
        """Return the table without the operators that are heavier than `max_weight`.

        A weight is refused if it is above the table's own cutoff, or would leave a class empty.
        """
        min_cutoff = max(min(self.operators[kind]) for kind in CLASSES)
        if not min_cutoff <= max_weight <= self.max_weight:
            raise ChameleonError(
                f"--max-weight {max_weight} is outside this LUT's range, {min_cutoff} to {self.max_weight}; "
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
        """A SHA-256 of the code and its operators, which does not depend on how they were found or stored."""
        content = hashlib.sha256(f"{self.code.fingerprint} {self.counts}".encode())
        for kind in CLASSES:
            for _, rows in sorted(self.operators[kind].items()):
                content.update(rows.astype("<u2").tobytes())
        return content.hexdigest()


def canonical(rows: np.ndarray) -> np.ndarray:
    """Return operators of one weight with each row sorted, the rows in lexical order, and no repeats."""
    rows = np.sort(rows, axis=1)
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]] if len(rows) else rows


def by_weight(found: np.ndarray) -> Operators:
    """Return operators grouped by weight, given a row for each that holds its weight and then its qubits."""
    return {int(w): canonical(found[found[:, 0] == w, 1 : w + 1]) for w in np.unique(found[:, 0])}
