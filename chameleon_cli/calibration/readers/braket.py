"""Amazon Braket device properties (IQM, Rigetti)."""

from typing import Any

from chameleon_cli.calibration import spelling
from chameleon_cli.calibration.readers import fields
from chameleon_cli.calibration.snapshot import Reading, Snapshot, choose_t2, parse_time
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.qubits import natural_order

_PLACEHOLDER_FIDELITY = 0.5


def recognises(document: Any) -> bool:
    return isinstance(document, dict) and bool(
        {"braketSchemaHeader", "standardized", "paradigm", "oneQubitProperties"} & document.keys()
    )


def read(document: Any, t2: str | None) -> Snapshot:
    standard = fields.nested(document, "standardized") or fields.nested(document)
    qubits = fields.nested(standard, "oneQubitProperties")
    # Only IQM's own section tells echo from Ramsey; its standardized T2 is the Ramsey one.
    provided = fields.nested(document, "provider", "properties", "one_qubit")
    graph = fields.nested(document, "paradigm", "connectivity", "connectivityGraph")
    if not qubits and not provided:
        raise ChameleonError(
            "these Braket properties have no T1 and T2 for single qubits; use a gate-model QPU's"
        )
    snapshot = Snapshot(calibrated_at=parse_time(fields.nested(document, "service").get("updatedAt")))
    has_echo = any(fields.nested(provided, qubit).get("T2_echo") is not None for qubit in provided)
    kind = choose_t2({"echo", "ramsey"} if has_echo else set(), t2, snapshot)

    ids = {*qubits, *provided, *graph}
    for a, partners in graph.items():
        for b in map(fields.qubit_id, fields.sequence(partners, f"the partners of qubit {quoted(a)}")):
            snapshot.add_coupler(a, b, None)
            ids.add(b)
    limits.check_qubits(len(ids))
    for qubit in sorted(ids, key=lambda qubit: natural_order(qubit[: limits.ID_LENGTH])):
        with located(f"qubit {quoted(qubit)}"):
            sections = fields.nested(qubits, qubit), fields.nested(provided, qubit)
            t1_us, t2_us = _time("T1", *sections), _time("T2_echo" if kind == "echo" else "T2", *sections)
        snapshot.readings.append(Reading(id=qubit, t1_us=t1_us, t2_us=t2_us))
    _read_couplers(snapshot, standard, fields.nested(document, "provider", "properties", "two_qubit"))
    return snapshot


def _time(name: str, standard: dict[str, Any], provided: dict[str, Any]) -> float | None:
    if standard.get(name) is not None:
        return fields.microseconds(fields.nested(standard, name), name)
    seconds = fields.number(provided.get(name), name)
    return None if seconds is None else spelling.to_microseconds(seconds, "s")


def _read_couplers(snapshot: Snapshot, standard: dict[str, Any], provided: dict[str, Any]) -> None:
    pairs = fields.nested(standard, "twoQubitProperties")
    for pair in pairs or provided:
        with located(f"coupler {quoted(pair)}"):
            a, dash, b = pair.partition("-")
            if not dash:
                raise ChameleonError("a coupler is named by two ids, as in 1-2; correct it")
            gates = fields.records(
                fields.nested(pairs, pair).get("twoQubitGateFidelity"), "twoQubitGateFidelity"
            )
            # A two-qubit Clifford is several native gates, so its figure is not the coupler's.
            figures = [
                gate.get("fidelity") for gate in gates if "clifford" not in str(gate.get("gateName")).lower()
            ]
            for figure in figures or [fields.nested(provided, pair).get("fCZ")]:
                fidelity = fields.number(figure, "fidelity")
                snapshot.add_coupler(
                    a, b, 1 - fidelity if fidelity and fidelity > _PLACEHOLDER_FIDELITY else None
                )
