"""Reads a Qibolab platform's calibration.json, which has [value, uncertainty] pairs and times in ns."""

from typing import Any

from chameleon_cli.calibration.chip.parameters import QubitErrors, coupler_infidelity
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support.errors import located, quoted

PULSES_PER_CLIFFORD = 1.875
"""Qibolab's `rb_fidelity` is per Clifford. Qibocal divides its error by this to get a pulse's error."""
_T2_KEYS = {"echo": "t2_spin_echo", "ramsey": "t2"}


def recognises(document: Any) -> bool:
    """Return whether a JSON document has Qibolab's "single_qubits" section."""
    return isinstance(document, dict) and isinstance(document.get("single_qubits"), dict)


def _value(record: dict[str, Any], key: str) -> float | None:
    """Return the value under `key`, without its uncertainty. Qibolab's 0 for "not measured" gives None."""
    value = record.get(key)
    return fields.number(value[0] if isinstance(value, list) and value else value, key) or None


def read(document: Any, settings: Settings) -> Snapshot:
    """Return the chip that Qibolab's calibration describes."""
    snapshot = Snapshot()
    listed = fields.nested(document, "single_qubits")
    qubits = {qubit: fields.nested(listed, qubit) for qubit in listed}
    measured = {kind for kind, key in _T2_KEYS.items() if any(_value(own, key) for own in qubits.values())}
    t2_key = _T2_KEYS[choose_t2(measured, settings.t2, snapshot) or "ramsey"]
    for qubit, own in qubits.items():
        with located(f"qubit {quoted(qubit)}"):
            t1_us, t2_us = (
                fields.time_in(settings.time_unit or "ns", _value(own, key), key) for key in ("t1", t2_key)
            )
            # Qibolab's readout fidelity is 1 - P(0|1) - P(1|0), which is 1 minus twice the mean error.
            contrast = _value(fields.nested(own, "readout"), "fidelity")
            clifford_fidelity = _value(own, "rb_fidelity")
            pulse_fidelity = clifford_fidelity and 1 - (1 - clifford_fidelity) / PULSES_PER_CLIFFORD
            errors = QubitErrors.from_fidelities(contrast and (1 + contrast) / 2, pulse_fidelity)
        snapshot.readings.append(Reading(id=qubit, t1_us=t1_us, t2_us=t2_us, errors=errors))
    for pair in (pairs := fields.nested(document, "two_qubits")):
        with located(f"coupler {quoted(pair)}"):
            fidelity = _value(fields.nested(pairs, pair), "cz_fidelity")
            snapshot.add_coupler(*fields.coupler_ends(pair), coupler_infidelity(fidelity), "cz")
    return snapshot
