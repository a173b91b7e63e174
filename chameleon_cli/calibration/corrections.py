"""Correcting the figures that an earlier release read wrongly, and that its frames still hold."""

from dataclasses import replace

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.figures import TWO_QUBIT_PAULI, QubitErrors
from chameleon_cli.calibration.readers.qibolab import PULSES_PER_CLIFFORD

_LEAST_SHARE = 0.1
"""Release 0.2 took both qubits' one-qubit errors off Google's two-qubit error, but left at least
this share."""


def corrected(device: Device) -> tuple[Device, list[str]]:
    """A device from a frame of release 0.2, as it would be read today; and a warning if that differs."""
    if device.origin in ("willow", "google") and device.couplers:
        couplers = {
            pair: error and _whole_gate_error(device, pair, error) for pair, error in device.couplers.items()
        }
        fixed = replace(device, couplers=couplers)
        what = "Google's two-qubit errors too low"
    elif device.origin == "qibolab" and device.errors:
        errors = {
            qubit: replace(own, one_qubit=own.one_qubit and own.one_qubit / PULSES_PER_CLIFFORD)
            for qubit, own in device.errors.items()
        }
        fixed = replace(device, errors=errors)
        what = "Qibolab's one-qubit errors too high"
    else:
        return device, []
    return fixed, [f"this frame is from a release that read {what}; they are corrected here"]


def _whole_gate_error(device: Device, pair: frozenset[str], infidelity: float) -> float:
    taken_off = sum(device.errors.get(qubit, QubitErrors()).one_qubit or 0.0 for qubit in pair)
    return min(infidelity + taken_off / TWO_QUBIT_PAULI, infidelity / _LEAST_SHARE)
