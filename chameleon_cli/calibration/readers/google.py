"""Google's calibration metrics, as cirq-google ships them."""

import re
from datetime import UTC, datetime
from typing import Any

from chameleon_cli.calibration.readers import fields
from chameleon_cli.calibration.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.support.errors import ChameleonError, located

GATE_US = 0.025
IDLE_NS = 760.0  # Willow: 600 to measure and 160 to reset
INFERRED_T2 = (
    "Google publishes no T2: it is inferred from benchmarking, so this bias is inferred, not measured"
)
_T1, _INCOHERENT = "single_qubit_idle_t1_micros", "single_qubit_rb_incoherent_error_per_gate"


def recognises(document: Any) -> bool:
    return isinstance(document, dict) and "metrics" in document


def infer_t2(t1_us: float, incoherent_error: float) -> float:
    """What relaxation leaves unexplained of a gate's incoherent error is put down to pure dephasing."""
    dephasing_error = max(0.0, incoherent_error - GATE_US / (3 * t1_us))
    return 1 / (0.5 / t1_us + 3 * dephasing_error / GATE_US)


def read(document: Any, t2: str | None) -> Snapshot:
    body = fields.nested(document)
    body = body["metrics"] if isinstance(body.get("metrics"), dict) else body
    snapshot = Snapshot(idle_ns=IDLE_NS, notes=[INFERRED_T2])
    choose_t2(set(), t2, snapshot)
    if (stamp := fields.number(body.get("timestampMs"), "timestampMs")) and 0 < stamp < 1e14:
        snapshot.calibrated_at = datetime.fromtimestamp(stamp / 1000, UTC)
    qubits: dict[str, dict[str, float | None]] = {}
    for index, metric in enumerate(fields.records(body.get("metrics"), '"metrics"')):
        with located(f"metrics[{index}]"):
            name = str(metric.get("name")).strip().lower()
            targets = [
                re.sub("^q(?=[0-9])", "", fields.qubit_id(t))
                for t in fields.sequence(metric.get("targets"), '"targets"')
            ]
            values = fields.records(metric.get("values"), '"values"')
            value = fields.number(values[0].get("doubleVal"), "doubleVal") if values else None
            for target in targets:
                qubits.setdefault(target, {})
            if len(targets) == 1 and qubits[targets[0]].setdefault(name, value) != value:
                raise ChameleonError(f"{name} is given twice for qubit {targets[0]}; keep one")
            if len(targets) == 2:
                is_gate_error = name.endswith("pauli_error_per_cycle")
                snapshot.add_coupler(targets[0], targets[1], value if is_gate_error else None)
    for qubit, metrics in qubits.items():
        t1_us, error = metrics.get(_T1), metrics.get(_INCOHERENT)
        site = re.fullmatch(r"(-?[0-9]{1,6})_(-?[0-9]{1,6})", qubit)
        snapshot.readings.append(
            Reading(
                id=qubit,
                t1_us=t1_us,
                t2_us=infer_t2(t1_us, error) if t1_us and t1_us > 0 and error is not None else None,
                position=(int(site[1]), int(site[2])) if site else None,
            )
        )
    return snapshot
