"""Gate and readout parameters, and how vendors' numbers become them."""

from collections.abc import Collection
from dataclasses import dataclass

from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import optional

TWO_QUBIT_GATES = ("cz", "ecr", "cx", "iswap")
"""In order of preference."""

UNUSABLE_GATE = "sqrt_iswap"
"""Google's older calibrations have only √iSWAP and SYC. A CZ takes two, and pulses that are no Cliffords."""
ONE_QUBIT_PAULI, TWO_QUBIT_PAULI = 1.5, 1.25
"""A gate's Pauli error over its average infidelity, which is what benchmarking gives: 1 + 1/2ⁿ."""

RESET_KINDS = ("direct", "measured", "none")
"""How a chip resets a qubit in mid-circuit: by a pulse of its own, by a measurement and a flip,
or not at all."""

PULSE_GATES = ("sx", "r", "prx")
"""A chip has rz, sx and x; or one pulse about any axis, under the name that IQM's Qiskit or
Braket gives it."""

_CEILINGS = {
    "readout": 0.5,
    "one_qubit": 0.75,
    "reset": 0.5,
    "two_qubit": 15 / 16,
    "start": 0.5,
    "fast_readout": 0.5,
}


@dataclass(frozen=True, kw_only=True)
class QubitErrors:
    """The chance of a wrong readout, of a Pauli error in a one-qubit gate, and of a wrong reset.

    `two_qubit` is the Pauli error of the qubit's couplers, for tables with one parameter for all of them.
    `start` is the chance that a shot starts with the qubit in 1. `fast_readout` is that of IBM's `measure_2`.
    """

    readout: float | None = optional()
    one_qubit: float | None = optional()
    reset: float | None = optional()
    two_qubit: float | None = optional()
    start: float | None = optional()
    fast_readout: float | None = optional()

    def __post_init__(self) -> None:
        # A negative parameter is a failed fit. Past its ceiling, an operation's result is already random.
        for name, ceiling in _CEILINGS.items():
            value = getattr(self, name)
            is_sound = value is None or (type(value) is float and 0 <= value <= ceiling)
            if not is_sound:
                object.__setattr__(self, name, min(float(value), ceiling) if value >= 0 else None)

    def __bool__(self) -> bool:
        return list(vars(self).values()).count(None) < len(_CEILINGS)

    @classmethod
    def from_fidelities(
        cls, readout: float | None = None, one_qubit: float | None = None, reset: float | None = None
    ) -> "QubitErrors":
        """Vendors write a fidelity of 0 for "not measured"."""
        return cls(
            readout=1 - readout if readout else None,
            one_qubit=ONE_QUBIT_PAULI * (1 - one_qubit) if one_qubit else None,
            reset=1 - reset if reset else None,
        )


@dataclass(frozen=True, kw_only=True)
class Durations:
    """The length of each operation: the chip's medians, or one qubit's own lengths."""

    one_qubit_ns: float | None = optional()
    two_qubit_ns: float | None = optional()
    readout_ns: float | None = optional()
    reset_ns: float | None = optional()
    fast_readout_ns: float | None = optional()
    fast_reset_ns: float | None = optional()

    def __post_init__(self) -> None:
        if any(length is not None and not 0 <= length < 1e12 for length in vars(self).values()):
            raise ChameleonError("a duration is negative or endless; correct it")

    def wait_ns(self, with_reset: bool) -> float | None:
        """How long data qubits wait while the ancillas are measured and reset."""
        return self.readout_ns and self.readout_ns + (self.reset_ns or 0.0) * with_reset


_KIND_OF_LABEL = {
    **{gate: gate for gate in TWO_QUBIT_GATES},
    **{"cnot": "cx", "cphase": "cz", "cphaseshift": "cz", "xy": "iswap"},
}
_OTHER_TWO_QUBIT_GATES = ("rzz", "zz", "xx", "yy", "rxx", "ms", "swap", "syc", "move")
_GATES_THAT_MAKE_A_PULSE = ("sx", "v", "rx", "r", "prx")


def kind_of_gate(label: str | None) -> str | None:
    """Return which of TWO_QUBIT_GATES a file's label names; "other" for another gate; None for no gate.

    >>> [kind_of_gate(label) for label in ("cnot", "ms", "two")]
    ['cx', 'other', None]
    """
    return _KIND_OF_LABEL.get(label or "", "other" if label in _OTHER_TWO_QUBIT_GATES else None)


def are_foreign(native_gates: Collection[str]) -> bool:
    """Return whether a chip's native gates lack the pulse or the two-qubit gate that our programs need."""
    has_two_qubit_gate = any(kind_of_gate(gate) in TWO_QUBIT_GATES for gate in native_gates)
    has_pulse = any(gate in _GATES_THAT_MAKE_A_PULSE for gate in native_gates)
    return bool(native_gates) and not (has_two_qubit_gate and has_pulse)


def coupler_infidelity(fidelity: float | None) -> float | None:
    """Vendors write a fidelity of 0.5 or 0 for "not calibrated"."""
    return 1 - fidelity if fidelity and fidelity > 0.5 else None
