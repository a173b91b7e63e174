"""IBM's BackendProperties, as `backend.properties().to_dict()` gives it."""

from typing import Any

from chameleon_cli.calibration import spelling
from chameleon_cli.calibration.readers import fields
from chameleon_cli.calibration.snapshot import NOT_OPERATIONAL, Reading, Snapshot, choose_t2, parse_time
from chameleon_cli.support import limits
from chameleon_cli.support.errors import located

# rzz has its own, often missing, calibration and is no use for syndrome extraction.
_UNUSED_GATE = "rzz"


def recognises(document: Any) -> bool:
    qubits = document.get("qubits") if isinstance(document, dict) else None
    return isinstance(qubits, list) and any(isinstance(qubit, list) for qubit in qubits)


def _by_name(parameters: Any, what: str) -> dict[str, dict[str, Any]]:
    return {str(entry.get("name")).strip().lower(): entry for entry in fields.records(parameters, what)}


def read(document: Any, t2: str | None) -> Snapshot:
    document = fields.nested(document)
    snapshot = Snapshot(calibrated_at=parse_time(document.get("last_update_date")))
    choose_t2(set(), t2, snapshot)
    durations = []
    limits.check_qubits(len(fields.sequence(document.get("qubits"), '"qubits"')))
    for index, parameters in enumerate(fields.sequence(document.get("qubits"), '"qubits"')):
        with located(f"qubit {index}"):
            named = _by_name(parameters, "its parameters")
            t1_us, t2_us, readout = (
                fields.microseconds(named.get(name.lower(), {}), name)
                for name in ("T1", "T2", "readout_length")
            )
            fault = NOT_OPERATIONAL if _is_off(named) else None
        snapshot.readings.append(Reading(id=str(index), t1_us=t1_us, t2_us=t2_us, fault=fault))
        durations.append(readout)
    snapshot.wait_for_readout(durations)
    for index, gate in enumerate(fields.records(document.get("gates"), '"gates"')):
        with located(f"gates[{index}]"):
            qubits = fields.sequence(gate.get("qubits"), '"qubits"')
            if len(qubits) == 2:
                named = _by_name(gate.get("parameters"), '"parameters"')
                error = fields.number(named.get("gate_error", {}).get("value"), "gate_error")
                usable = spelling.words(str(gate.get("gate"))) != _UNUSED_GATE and not _is_off(named)
                snapshot.add_coupler(
                    fields.qubit_id(qubits[0]), fields.qubit_id(qubits[1]), error if usable else None
                )
    return snapshot


def _is_off(named: dict[str, dict[str, Any]]) -> bool:
    return not spelling.parse_flag(str(named.get("operational", {}).get("value")))
