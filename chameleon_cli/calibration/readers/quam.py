"""Reads the state.json of Quantum Machines' QUAM. Coherence times are in seconds, and pulse lengths in ns."""

import re
from typing import Any

from chameleon_cli.calibration.chip.parameters import QubitErrors, coupler_infidelity
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support.errors import located, quoted
from chameleon_cli.support.qubits import coupler_name
from chameleon_cli.support.text import finite_number

_T2_KEYS = {"echo": "T2echo", "ramsey": "T2ramsey"}


def recognises(document: Any) -> bool:
    """Return whether a JSON document has a map of qubits with QUAM's keys for T2."""
    qubits = document.get("qubits") if isinstance(document, dict) else None
    return isinstance(qubits, dict) and any(
        isinstance(own, dict) and own.keys() & _T2_KEYS.values() for own in qubits.values()
    )


def _number_at(value: Any, *path: str | int) -> float | None:
    """Return the number at a path, or None. Any entry of a state may be absent, or a reference to another."""
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return None
    return finite_number(value)


def _errors(own: dict[str, Any]) -> QubitErrors:
    """Return a qubit's errors. The readout fidelity is the mean of its confusion matrix's diagonal."""
    diagonal = [
        probability
        for state in (0, 1)
        if (probability := _number_at(own, "resonator", "confusion_matrix", state, state))
    ]
    gate = (
        _number_at(own, "gate_fidelity", "averaged")
        or _number_at(own, "gate_fidelity", "x90")
        or _number_at(own, "gate_fidelity")
    )
    return QubitErrors.from_fidelities(sum(diagonal) / 2 if len(diagonal) == 2 else None, gate)


def _gate_fidelity(pair: dict[str, Any]) -> float | None:
    """Return the best fidelity among a pair's CZ implementations, or 0 if it lists none."""
    gates = fields.nested(pair, "macros") | fields.nested(pair, "gates")
    paths = (
        ("fidelity",),
        ("fidelity", "InterleavedRB"),
        ("fidelity", "InterleavedRB", "average_gate_fidelity"),
    )
    return max(
        (_number_at(gates[name], *path) or 0 for name in gates if "cz" in name.lower() for path in paths),
        default=0,
    )


def read(document: Any, settings: Settings) -> Snapshot:
    """Return the chip that a QUAM state describes."""
    snapshot = Snapshot()
    listed = fields.nested(document, "qubits")
    qubits = {qubit: fields.nested(listed, qubit) for qubit in listed}
    measured = {kind for kind, key in _T2_KEYS.items() if any(own.get(key) for own in qubits.values())}
    t2_key = _T2_KEYS[choose_t2(measured, settings.t2, snapshot) or "ramsey"]
    for qubit, own in qubits.items():
        with located(f"qubit {quoted(qubit)}"):
            t1_us, t2_us = (
                fields.time_in(settings.time_unit or "s", own.get(key), key) for key in ("T1", t2_key)
            )
        snapshot.readings.append(Reading(id=qubit, t1_us=t1_us, t2_us=t2_us, errors=_errors(own)))
    lengths = {
        qubit: _number_at(own, "resonator", "operations", "readout", "length")
        for qubit, own in qubits.items()
    }
    snapshot.set_qubit_lengths("readout", {qubit: ns and ns / 1000 for qubit, ns in lengths.items()})
    for name in (pairs := fields.nested(document, "qubit_pairs")):
        with located(f"pair {quoted(name)}"):
            pair = fields.nested(pairs, name)
            # Each end is a reference, such as "#/qubits/q1".
            a, b = (re.sub(r".*/", "", str(pair.get(f"qubit_{end}"))[:200]) for end in ("control", "target"))
            if a in qubits and b in qubits:
                snapshot.add_coupler(a, b, coupler_infidelity(_gate_fidelity(pair)), "cz")
                snapshot.coupler_names[name] = coupler_name(a, b)
    return snapshot
