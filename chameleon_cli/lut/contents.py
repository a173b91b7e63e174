"""What a lookup table holds."""

from dataclasses import dataclass

import numpy as np

from chameleon_cli.codes.css import CssCode, ErrorClass

FORMAT = "chameleon-lut"
VERSION = 1

Operators = dict[int, np.ndarray]
"""For each weight w, an array with one operator a row: its w qubits in order, the rows sorted."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LutContents:
    """The part of a table that is written to its file."""

    code: CssCode
    operators: dict[ErrorClass, Operators]
    cutoffs: dict[ErrorClass, int]
    method: str

    @property
    def complete(self) -> bool:
        return self.method == "exact"

    @property
    def max_weight(self) -> int:
        return max(self.cutoffs.values())
