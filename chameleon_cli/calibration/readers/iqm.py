"""Reads IQM's quality-metric sets: lists of observations named like `characterization.model.QB1.t1_time`."""

import re
from collections import defaultdict
from typing import Any

from chameleon_cli.calibration.chip.parameters import QubitErrors, coupler_infidelity
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support import cell_text, limits
from chameleon_cli.support.errors import located, quoted
from chameleon_cli.support.qubits import natural_order

_QUBIT = r"(QB[0-9]{1,6})"
_FIDELITY = r"\.fidelity(:.*)?"
# The middle of a metric's name is the gate's implementation, which varies, so the patterns skip it.
_FIELDS = {
    "t1": rf"(?:.*\.)?{_QUBIT}\.t1_time",
    "ramsey": rf"(?:.*\.)?{_QUBIT}\.t2_time",
    "echo": rf"(?:.*\.)?{_QUBIT}\.t2_echo_time",
    "readout": rf"metrics\.ssro\.measure\..*\.{_QUBIT}{_FIDELITY}",
    "other readout": rf"metrics\.ssro\..*\.{_QUBIT}{_FIDELITY}",
    "gate": rf"metrics\.rb\.prx\..*\.{_QUBIT}{_FIDELITY}",
}
_TIMES = ("t1", "ramsey", "echo")
_DURATION = rf"gates\.(prx|cz|measure|reset)\.[^.]+\.{_QUBIT}(?:__{_QUBIT})?\.duration"
_OPERATIONS = {"prx": "one_qubit", "measure": "readout", "reset": "reset"}


def _observations(document: Any) -> Any:
    return document.get("observations") if isinstance(document, dict) else document


def recognises(document: Any) -> bool:
    """Return whether a JSON document is a list of IQM's observations, each named by its "dut_field"."""
    listed = _observations(document)
    return isinstance(listed, list) and any(
        isinstance(entry, dict) and "dut_field" in entry for entry in listed
    )


def read(document: Any, settings: Settings) -> Snapshot:
    """Return the chip that IQM's observations describe. Observations that are marked invalid are skipped."""
    snapshot = Snapshot()
    stamps = []
    qubits: dict[str, dict[str, float | None]] = {}
    lengths: dict[str, dict[tuple[str, ...], float]] = defaultdict(dict)
    for entry in fields.records(_observations(document), '"observations"'):
        name = str(entry.get("dut_field"))[:200]
        with located(quoted(name, 100)):
            invalid_flag = str(entry.get("invalid"))
            is_valid = cell_text.is_blank(invalid_flag) or not cell_text.parse_yes_no(invalid_flag)
            if pair := re.fullmatch(rf"metrics\..*\.{_QUBIT}__{_QUBIT}\..*", name):
                is_gate = is_valid and re.fullmatch(rf"metrics\.irb\.cz\..*{_FIDELITY}", name)
                fidelity = fields.number(entry.get("value"), "its value") if is_gate else None
                snapshot.add_coupler(pair[1], pair[2], coupler_infidelity(fidelity))
            if is_valid and (duration_match := re.fullmatch(_DURATION, name)):
                # A gate may have several implementations. The file does not say which will run, so the
                # longest counts.
                locus = tuple(filter(None, duration_match.groups()[1:]))
                length = fields.microseconds(entry, "its value", "s") or 0.0
                lengths[duration_match[1]][locus] = max(length, lengths[duration_match[1]].get(locus, 0.0))
            for kind, pattern in _FIELDS.items():
                if match := re.fullmatch(pattern, name):
                    own = qubits.setdefault(match[1], {})
                    if is_valid:
                        is_time = kind in _TIMES
                        value = (
                            fields.microseconds(entry, kind, settings.time_unit or "s")
                            if is_time
                            else fields.number(entry.get("value"), kind)
                        )
                        # A failed benchmark gives 0 or nothing, and must not replace a valid one.
                        own[kind] = value if value and value > 0 else own.get(kind)
                        stamps.append((match[1], entry.get("created_timestamp")))
    limits.check_chip_size(len(qubits))
    available = {kind for kind in ("ramsey", "echo") if any(kind in own for own in qubits.values())}
    t2_kind = choose_t2(available, settings.t2, snapshot) or "echo"
    for qubit in sorted(qubits, key=natural_order):
        own = qubits[qubit]
        errors = QubitErrors.from_fidelities(own.get("readout") or own.get("other readout"), own.get("gate"))
        snapshot.readings.append(
            Reading(id=qubit, t1_us=own.get("t1"), t2_us=own.get(t2_kind), errors=errors)
        )
    for gate, operation in _OPERATIONS.items():
        snapshot.set_qubit_lengths(operation, {locus[0]: length for locus, length in lengths[gate].items()})
    snapshot.set_gate_lengths((ends[0], ends[-1], length) for ends, length in lengths["cz"].items())
    snapshot.set_dates(stamps, document.get("created_timestamp") if isinstance(document, dict) else None)
    return snapshot
