"""Reads IBM's BackendProperties, as `backend.properties().to_dict()` gives it."""

from collections import defaultdict
from typing import Any

from chameleon_cli.calibration.chip.parameters import ONE_QUBIT_PAULI, QubitErrors, kind_of_gate
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import NOT_OPERATIONAL, Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support import cell_text, limits
from chameleon_cli.support.errors import located

# rzz is of no use for syndrome extraction, and its calibration is separate and often missing.
_UNUSED_GATE = "rzz"


def recognises(document: Any) -> bool:
    """Return whether a JSON document has IBM's layout, in which each qubit is a list of parameters."""
    qubits = document.get("qubits") if isinstance(document, dict) else None
    return isinstance(qubits, list) and any(isinstance(qubit, list) for qubit in qubits)


def _by_name(parameters: Any, what: str) -> dict[str, dict[str, Any]]:
    """Return a list of {"name", "value", ...} records as a dict, keyed by lower-case name."""
    return {str(entry.get("name")).strip().lower(): entry for entry in fields.records(parameters, what)}


def _value(named: dict[str, dict[str, Any]], name: str) -> float | None:
    return fields.number(named.get(name, {}).get("value"), name)


def read(document: Any, settings: Settings) -> Snapshot:
    """Return the chip that IBM's properties describe. A qubit's id is its index in the list."""
    document = fields.nested(document)
    snapshot = Snapshot()
    choose_t2(set(), settings.t2, snapshot)
    limits.check_chip_size(len(fields.sequence(document.get("qubits"), '"qubits"')))
    gate_errors, fast_errors = _read_gates(document, snapshot)
    lengths = {}
    stamps = []
    for index, parameters in enumerate(fields.sequence(document.get("qubits"), '"qubits"')):
        with located(f"qubit {index}"):
            qubit = str(index)
            named = _by_name(parameters, "its parameters")
            t1_us, t2_us, length = (
                fields.microseconds(named.get(name.lower(), {}), name, settings.time_unit)
                for name in ("T1", "T2", "readout_length")
            )
            errors = QubitErrors(
                readout=_value(named, "readout_error"),
                one_qubit=gate_errors.get(qubit),
                start=_value(named, "init_error"),
                fast_readout=fast_errors.get(qubit),
            )
            why_unusable = NOT_OPERATIONAL if _is_off(named) else None
        snapshot.readings.append(
            Reading(id=qubit, t1_us=t1_us, t2_us=t2_us, why_unusable=why_unusable, errors=errors)
        )
        lengths[qubit] = length
        if length and not named["readout_length"].get("unit"):
            snapshot.unitless_durations["readout"] = "readout_length"
        stamps += [(qubit, named.get(name, {}).get("date")) for name in ("t1", "t2", "readout_error")]
    snapshot.set_qubit_lengths("readout", lengths)
    snapshot.set_dates(stamps, document.get("last_update_date"))
    return snapshot


def _read_gates(
    document: dict[str, Any], snapshot: Snapshot
) -> tuple[dict[str, float], dict[str, float | None]]:
    """Add the couplers and the instructions' lengths to `snapshot`.

    Returns:
        Each qubit's one-qubit Pauli error, and each qubit's `measure_2` error, both keyed by id.
    """
    fast_readout = {}
    one_qubit = {}
    lengths: dict[str, dict[str, float | None]] = defaultdict(dict)
    gate_lengths = defaultdict(list)
    for index, gate in enumerate(fields.records(document.get("gates"), '"gates"')):
        with located(f"gates[{index}]"):
            qubits = [fields.qubit_id(qubit) for qubit in fields.sequence(gate.get("qubits"), '"qubits"')]
            name = cell_text.header_words(str(gate.get("gate")))
            named = _by_name(gate.get("parameters"), '"parameters"')
            error = _value(named, "gate_error")
            length = fields.microseconds(named.get("gate_length", {}), "gate_length", "ns")
            if len(qubits) == 2:
                is_usable = name != _UNUSED_GATE and not _is_off(named) and error is not None and error < 1
                snapshot.add_coupler(qubits[0], qubits[1], error if is_usable else None, name)
                if is_usable:
                    gate_lengths[kind_of_gate(name)].append((qubits[0], qubits[1], length))
            elif name in ("reset", "reset 2") and qubits:
                lengths["reset" if name == "reset" else "fast_reset"][qubits[0]] = length
            elif name == "measure 2" and qubits:
                fast_readout[qubits[0]] = error
                lengths["fast_readout"][qubits[0]] = length
            elif name in ("sx", "u2") and qubits and error is not None:
                one_qubit[qubits[0]] = ONE_QUBIT_PAULI * error
                lengths["one_qubit"][qubits[0]] = length
    for operation, known in lengths.items():
        snapshot.set_qubit_lengths(operation, known)
    snapshot.set_gate_lengths(gate_lengths[snapshot.choose_gate()])
    return one_qubit, fast_readout


def _is_off(named: dict[str, dict[str, Any]]) -> bool:
    """Return whether a qubit's or a gate's parameters mark it as not operational."""
    return not cell_text.parse_yes_no(str(named.get("operational", {}).get("value")))
