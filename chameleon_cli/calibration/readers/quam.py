"""The state.json of Quantum Machines' QUAM. Coherence times are in seconds, and pulses in nanoseconds."""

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
    qubits = document.get("qubits") if isinstance(document, dict) else None
    return isinstance(qubits, dict) and any(
        isinstance(own, dict) and own.keys() & _T2_KEYS.values() for own in qubits.values()
    )


def _at(value: Any, *path: str | int) -> float | None:
    """The number at a path, if there is one: any entry of a state may be absent, or refer to another."""
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return None
    return finite_number(value)


def _errors(own: dict[str, Any]) -> QubitErrors:
    right = [
        chance for state in (0, 1) if (chance := _at(own, "resonator", "confusion_matrix", state, state))
    ]
    gate = (
        _at(own, "gate_fidelity", "averaged") or _at(own, "gate_fidelity", "x90") or _at(own, "gate_fidelity")
    )
    return QubitErrors.from_fidelities(sum(right) / 2 if len(right) == 2 else None, gate)


def _gate_fidelity(pair: dict[str, Any]) -> float | None:
    """The best of the pair's CZ implementations."""
    gates = fields.nested(pair, "macros") | fields.nested(pair, "gates")
    paths = (
        ("fidelity",),
        ("fidelity", "InterleavedRB"),
        ("fidelity", "InterleavedRB", "average_gate_fidelity"),
    )
    return max(
        (_at(gates[name], *path) or 0 for name in gates if "cz" in name.lower() for path in paths), default=0
    )


def read(document: Any, settings: Settings) -> Snapshot:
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
        qubit: _at(own, "resonator", "operations", "readout", "length") for qubit, own in qubits.items()
    }
    snapshot.set_qubit_lengths("readout", {qubit: ns and ns / 1000 for qubit, ns in lengths.items()})
    for name in (pairs := fields.nested(document, "qubit_pairs")):
        with located(f"pair {quoted(name)}"):
            pair = fields.nested(pairs, name)
            a, b = (re.sub(r".*/", "", str(pair.get(f"qubit_{end}"))[:200]) for end in ("control", "target"))
            if a in qubits and b in qubits:
                snapshot.add_coupler(a, b, coupler_infidelity(_gate_fidelity(pair)), "cz")
                snapshot.coupler_names[name] = coupler_name(a, b)
    return snapshot
