"""The memory circuits of one code, in one basis or both, and how their qubits are wired."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.frames.cliffords import composed, inverses, seen_rates


@dataclass(frozen=True, kw_only=True, eq=False)
class MemoryCircuits:
    """`by_class` holds the circuit that each class makes fail: class x, the Z-basis memory.

    `code` is what they hold during their waits, with one qubit a slot. A circuit may leave a qubit turned as
    it waits, so `bases` gives for each slot the gate that takes the code's Paulis to the circuit's.
    """

    by_class: Mapping[ErrorClass, IdealCircuit]
    code: CssCode
    slot_qubits: Sequence[int]
    slot_kinds: Sequence[int]
    bases: np.ndarray

    @cached_property
    def either(self) -> IdealCircuit:
        """For what the circuits share: their qubits and their couplers."""
        return next(iter(self.by_class.values()))

    def code_rates(self, rates: np.ndarray) -> np.ndarray:
        """Physical rates as the code sees them with no frame."""
        return seen_rates(rates, self.bases)

    def inserted_gates(self, code_gates: np.ndarray) -> np.ndarray:
        """The gates to insert, for a frame that was chosen on `code_rates`. No frame stays no frame."""
        return composed(self.bases, composed(code_gates, inverses(self.bases)))

    def code_gates(self, inserted: np.ndarray) -> np.ndarray:
        return composed(inverses(self.bases), composed(inserted, self.bases))
