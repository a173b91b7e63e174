"""Why 6ⁿ frames are really 2ⁿ.

Sort a qubit's rates lo ≤ mid ≤ hi. With lo on the code's Y the two classes see lo+mid and lo+hi, and any
other choice is no better for either. Every score rises with every rate, so all that is left to choose is
which class takes the higher one: the qubit's *swap*. In the binary space Y stays put and the same holds.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from chameleon_cli.frames.cliffords import class_rates_by_gate


class Space(StrEnum):
    """The gates that a frame may use: all six, or I and H."""

    FULL = "full"
    BINARY = "binary"


@dataclass(frozen=True, kw_only=True, eq=False)
class SwapChoices:
    """The two gates that are worth considering on each qubit.

    Attributes:
        low, high: Its two class rates, each with shape (n,).
        gates: The simplest gate that gives class x the `low` rate, and the `high` one; shape (n, 2).
    """

    low: np.ndarray
    high: np.ndarray
    gates: np.ndarray

    @classmethod
    def from_rates(cls, rates: np.ndarray, space: Space) -> "SwapChoices":
        seen = class_rates_by_gate(rates)[:, : 2 if space == Space.BINARY else None]
        # A row for each gate, since numpy is slow along a short last axis.
        x, z = np.ascontiguousarray(seen.T)
        low = np.minimum(x, z).min(axis=0)
        high = np.maximum(x, z).min(axis=0)
        gates = [((x == low) & (z == high)).argmax(axis=0), ((x == high) & (z == low)).argmax(axis=0)]
        return cls(low=low, high=high, gates=np.stack(gates, axis=1))

    def to_gates(self, swaps: np.ndarray) -> np.ndarray:
        return self.gates[np.arange(len(swaps)), swaps.astype(int)]


def swaps_of(rates: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """The swaps that are at least as good as any given frame, for both classes."""
    seen = class_rates_by_gate(rates)[np.arange(len(gates)), gates]
    return (seen[:, 0] > seen[:, 1]).astype(np.uint8)
