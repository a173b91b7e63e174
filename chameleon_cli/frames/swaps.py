"""The reduction of a frame to one bit for each qubit, which leaves 2ⁿ frames to search instead of 6ⁿ.

Sort a qubit's three rates as lo ≤ mid ≤ hi. A Y error counts in both classes. If the gate maps lo to the
code's Y, one class sees lo + mid and the other sees lo + hi. Every other gate is matched or beaten in both
classes by such a gate. Every score rises with every rate, so the only choice left is which class gets the
higher rate. That bit is the qubit's *swap*: 0 gives class x the lower rate, and 1 gives it the higher.

If only I and H are allowed, Y cannot be moved, and the same one choice is left.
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
        low, high: Each qubit's lower and higher class rate, each with shape (n,).
        gates: For each qubit and swap, the simplest gate that gives that swap, with shape (n, 2).
    """

    low: np.ndarray
    high: np.ndarray
    gates: np.ndarray

    @classmethod
    def from_rates(cls, rates: np.ndarray, space: Space) -> "SwapChoices":
        """Return the choices within `space`, for qubits whose (px, py, pz) are the rows of `rates`."""
        seen = class_rates_by_gate(rates)[:, : 2 if space == Space.BINARY else None]
        # Make x and z of shape (gates, n), since numpy is slow to reduce along a short last axis.
        x, z = np.ascontiguousarray(seen.T)
        low = np.minimum(x, z).min(axis=0)
        high = np.maximum(x, z).min(axis=0)
        gates = [((x == low) & (z == high)).argmax(axis=0), ((x == high) & (z == low)).argmax(axis=0)]
        return cls(low=low, high=high, gates=np.stack(gates, axis=1))

    def to_gates(self, swaps: np.ndarray) -> np.ndarray:
        """Return the frame that gives each qubit its swap. `swaps` holds 0 or 1, with shape (n,)."""
        return self.gates[np.arange(len(swaps)), swaps.astype(int)]


def swaps_of(rates: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Return the swaps of a frame: 1 on each qubit where its gate gives class x the higher rate.

    The frame that `SwapChoices.to_gates` makes of these is at least as good as `gates` in both classes.
    """
    seen = class_rates_by_gate(rates)[np.arange(len(gates)), gates]
    return (seen[:, 0] > seen[:, 1]).astype(np.uint8)
