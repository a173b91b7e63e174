"""The fields of a lookup table. They are apart from `Lut` so that the writer need not import that class."""

from dataclasses import dataclass

import numpy as np

from chameleon_cli.codes.css import CssCode, ErrorClass

FORMAT = "chameleon-lut"
VERSION = 1

Operators = dict[int, np.ndarray]
"""For each weight w, an array of shape (operators, w). A row lists one operator's qubits in ascending order,
and the rows are sorted."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LutContents:
    """The part of a lookup table that is written to its file.

    Attributes:
        operators: The logical operators of each class.
        cutoffs: For each class, the highest weight that was searched.
        method: How the operators were found: "exact" or "sampled".
    """

    code: CssCode
    operators: dict[ErrorClass, Operators]
    cutoffs: dict[ErrorClass, int]
    method: str

    @property
    def complete(self) -> bool:
        """Whether the table is known to hold every operator up to its cutoffs."""
        return self.method == "exact"

    @property
    def max_weight(self) -> int:
        return max(self.cutoffs.values())
