"""Reads Rigetti's instruction set architecture, from Quantum Cloud Services. Its times are in seconds."""

from collections.abc import Collection, Iterator
from typing import Any

from chameleon_cli.calibration.chip.parameters import QubitErrors, coupler_infidelity
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support import limits
from chameleon_cli.support.qubits import natural_order

_GATES = {"fCZ": "cz", "fCPHASE": "cphase", "fISWAP": "iswap", "fXY": "xy"}


def recognises(document: Any) -> bool:
    """Return whether a JSON document is Rigetti's instruction set architecture."""
    return isinstance(document, dict) and {"architecture", "instructions"} <= document.keys()


def _nodes(site: dict[str, Any]) -> tuple[str, ...]:
    return tuple(map(fields.qubit_id, fields.sequence(site.get("node_ids"), '"node_ids"')))


def _characteristics(document: dict[str, Any]) -> Iterator[tuple[str, tuple[str, ...], dict[str, Any]]]:
    """Yield (name, qubit ids, record) for each value. A simultaneous benchmark's name gets " together"."""
    for section in ("benchmarks", "instructions"):
        for operation in fields.records(document.get(section), f'"{section}"'):
            suffix = " together" * ("simultaneous" in str(operation.get("name")))
            for site in fields.records(operation.get("sites"), '"sites"'):
                for entry in fields.records(site.get("characteristics"), '"characteristics"'):
                    yield f"{entry.get('name')}{suffix}", _nodes(entry) or _nodes(site), entry


def read(document: Any, settings: Settings, native_gates: Collection[str] = ()) -> Snapshot:
    """Return the chip that Rigetti's document describes. The Braket reader passes `native_gates` if known."""
    snapshot = Snapshot()
    architecture = fields.nested(document, "architecture")
    choose_t2({"ramsey"}, settings.t2, snapshot)
    values: dict[tuple[str, ...], dict[str, float | None]] = {}
    stamps = []
    for name, nodes, entry in _characteristics(fields.nested(document)):
        own = values.setdefault(nodes, {})
        own[name] = fields.number(entry.get("value"), name) or own.get(name)
        if len(nodes) == 1:
            stamps.append((nodes[0], entry.get("timestamp")))
    snapshot.set_dates(stamps)
    ids = {
        fields.qubit_id(node.get("node_id")) for node in fields.records(architecture.get("nodes"), '"nodes"')
    }
    limits.check_chip_size(len(ids))
    for qubit in sorted(ids, key=lambda qubit: natural_order(qubit[: limits.ID_LENGTH])):
        own = values.get((qubit,), {})
        t1_us, t2_us = (
            fields.time_in(settings.time_unit or "s", own.get(name), name) for name in ("T1", "T2")
        )
        errors = QubitErrors.from_fidelities(
            own.get("fRO"), own.get("fRB together") or own.get("fRB"), own.get("fAR")
        )
        snapshot.readings.append(Reading(id=qubit, t1_us=t1_us, t2_us=t2_us, errors=errors))
    for ends in [*map(_nodes, fields.records(architecture.get("edges"), '"edges"')), *values]:
        if len(ends) == 2:
            for key, gate in _GATES.items():
                fidelity = values.get(ends, {}).get(key)
                snapshot.add_coupler(ends[0], ends[1], coupler_infidelity(fidelity), gate)
    snapshot.choose_gate(native_gates)
    return snapshot
