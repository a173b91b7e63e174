"""The errors and durations of a chip's operations, its gates' names, and conversions from fidelities."""

from collections.abc import Collection
from dataclasses import dataclass

from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import optional

TWO_QUBIT_GATES = ("cz", "ecr", "cx", "iswap")
"""The native two-qubit gates that our programs can use, in order of preference."""

UNUSABLE_GATE = "sqrt_iswap"
"""Stands for the √iSWAP and SYC gates of Google's older calibrations, which our programs cannot use.

A CZ takes two of these gates, and one-qubit pulses that are not Cliffords.
"""
ONE_QUBIT_PAULI, TWO_QUBIT_PAULI = 1.5, 1.25
"""An n-qubit gate's Pauli error is its average infidelity, as benchmarked, times this factor, 1 + 1/2ⁿ."""

RESET_KINDS = ("direct", "measured", "none")
"""How a chip resets in mid-circuit: by a dedicated pulse, by a measurement and a flip, or not at all."""

PULSE_GATES = ("sx", "r", "prx")
"""The names of a chip's native one-qubit pulse.

"sx" means the gates rz, sx and x. "r" and "prx" both mean IQM's pulse about any axis in the XY plane, as
IQM's Qiskit package and Braket name it.
"""

_MAX_ERRORS = {
    "readout": 0.5,
    "one_qubit": 0.75,
    "reset": 0.5,
    "two_qubit": 15 / 16,
    "start": 0.5,
    "fast_readout": 0.5,
}
"""For each field of `QubitErrors`, the error at which the operation's result is completely random."""


@dataclass(frozen=True, kw_only=True)
class QubitErrors:
    """One qubit's error probabilities. None means that the calibration does not list the error.

    Attributes:
        readout: The probability that a measurement gives the wrong result.
        one_qubit: The Pauli error of a one-qubit gate.
        reset: The probability that a reset leaves the qubit in 1.
        two_qubit: The Pauli error of the qubit's couplers, in tables that give one value for all of them.
        start: The probability that the qubit is in 1 when a shot starts.
        fast_readout: The readout error of IBM's `measure_2`.
    """

    readout: float | None = optional()
    one_qubit: float | None = optional()
    reset: float | None = optional()
    two_qubit: float | None = optional()
    start: float | None = optional()
    fast_readout: float | None = optional()

    def __post_init__(self) -> None:
        # A negative error comes from a failed fit, so it becomes None. An error above its maximum is capped.
        for name, maximum in _MAX_ERRORS.items():
            value = getattr(self, name)
            is_valid = value is None or (type(value) is float and 0 <= value <= maximum)
            if not is_valid:
                object.__setattr__(self, name, min(float(value), maximum) if value >= 0 else None)

    def __bool__(self) -> bool:
        """Return whether any error is listed."""
        return list(vars(self).values()).count(None) < len(_MAX_ERRORS)

    @classmethod
    def from_fidelities(
        cls, readout: float | None = None, one_qubit: float | None = None, reset: float | None = None
    ) -> "QubitErrors":
        """Return the errors for these fidelities. Vendors write 0 for "not measured", which gives None."""
        return cls(
            readout=1 - readout if readout else None,
            one_qubit=ONE_QUBIT_PAULI * (1 - one_qubit) if one_qubit else None,
            reset=1 - reset if reset else None,
        )


@dataclass(frozen=True, kw_only=True)
class Durations:
    """The length of each operation: either the chip's medians, or one qubit's own lengths.

    None means unlisted. The "fast" lengths are those of IBM's `measure_2` and `reset_2`.
    """

    one_qubit_ns: float | None = optional()
    two_qubit_ns: float | None = optional()
    readout_ns: float | None = optional()
    reset_ns: float | None = optional()
    fast_readout_ns: float | None = optional()
    fast_reset_ns: float | None = optional()

    def __post_init__(self) -> None:
        if any(length is not None and not 0 <= length < 1e12 for length in vars(self).values()):
            raise ChameleonError("a duration is negative or impossibly long; correct it")

    def idle_window_ns(self, with_reset: bool) -> float | None:
        """Return the idle window's length: the readout's, plus the reset's if `with_reset`.

        The result is None if the readout's length is not listed.
        """
        return self.readout_ns and self.readout_ns + (self.reset_ns or 0.0) * with_reset


_KIND_OF_LABEL = {
    **{gate: gate for gate in TWO_QUBIT_GATES},
    **{"cnot": "cx", "cphase": "cz", "cphaseshift": "cz", "xy": "iswap"},
}
_OTHER_TWO_QUBIT_GATES = ("rzz", "zz", "xx", "yy", "rxx", "ms", "swap", "syc", "move")
_GATES_THAT_MAKE_A_PULSE = ("sx", "v", "rx", "r", "prx")


def kind_of_gate(label: str | None) -> str | None:
    """Return which of `TWO_QUBIT_GATES` a label names, "other" for any other two-qubit gate, or else None.

    >>> [kind_of_gate(label) for label in ("cnot", "ms", "two")]
    ['cx', 'other', None]
    """
    return _KIND_OF_LABEL.get(label or "", "other" if label in _OTHER_TWO_QUBIT_GATES else None)


def are_foreign(native_gates: Collection[str]) -> bool:
    """Return whether a chip's native gates lack the pulse or the two-qubit gate that our programs need.

    An empty collection means that the file lists no gates, and gives False.
    """
    has_two_qubit_gate = any(kind_of_gate(gate) in TWO_QUBIT_GATES for gate in native_gates)
    has_pulse = any(gate in _GATES_THAT_MAKE_A_PULSE for gate in native_gates)
    return bool(native_gates) and not (has_two_qubit_gate and has_pulse)


def pauli_factor(kind: str) -> float:
    """Return the factor that converts a vendor's error to the value of `QubitErrors`' attribute `kind`.

    >>> pauli_factor("two_qubit"), pauli_factor("readout")
    (1.25, 1.0)
    """
    return {"one_qubit": ONE_QUBIT_PAULI, "two_qubit": TWO_QUBIT_PAULI}.get(kind, 1.0)


def coupler_infidelity(fidelity: float | None) -> float | None:
    """Return 1 - `fidelity`, or None if that is 0.5 or worse: vendors write 0.5 or 0 for "not calibrated"."""
    return 1 - fidelity if fidelity and fidelity > 0.5 else None
