"""Google's calibration metrics, as cirq-google ships them."""

import re
from typing import Any

from chameleon_cli.calibration.chip.figures import TWO_QUBIT_PAULI, Durations, QubitErrors
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support.errors import ChameleonError, located

GATE_US = 0.025
WILLOW = Durations(one_qubit_ns=25.0, two_qubit_ns=42.0, readout_ns=600.0, reset_ns=160.0)
"""The file has no durations."""

_LEAST_GATE_SHARE = 0.1
INFERRED_T2 = (
    "Google publishes no T2: it is inferred from benchmarking, so this bias is inferred, not measured"
)
_ONE_QUBIT = "single_qubit_rb_pauli_error_per_gate"
_T1, _INCOHERENT = "single_qubit_idle_t1_micros", "single_qubit_rb_incoherent_error_per_gate"


def recognises(document: Any) -> bool:
    metrics = document.get("metrics") if isinstance(document, dict) else None
    metrics = metrics.get("metrics") if isinstance(metrics, dict) else metrics
    return isinstance(metrics, list) and any(
        isinstance(metric, dict) and "targets" in metric for metric in metrics
    )


def infer_t2(t1_us: float, incoherent_error: float) -> float:
    """What relaxation leaves unexplained of a gate's incoherent error is put down to pure dephasing."""
    dephasing_error = max(0.0, incoherent_error - GATE_US / (3 * t1_us))
    return 1 / (0.5 / t1_us + 3 * dephasing_error / GATE_US)


def _errors(metrics: dict[str, float | None]) -> QubitErrors:
    flips = [
        flip for state in ("00", "11") if (flip := metrics.get(f"single_qubit_p{state}_error")) is not None
    ]
    return QubitErrors(readout=sum(flips) / 2 if len(flips) == 2 else None, one_qubit=metrics.get(_ONE_QUBIT))


def _gate_infidelity(cycle: float | None, *qubits: dict[str, float | None]) -> float | None:
    """Google gives the Pauli error of a cycle, which holds a one-qubit gate on each qubit as well.

    The two are measured apart, so the difference can come out too small, or negative.
    """
    if cycle is None or not 0 <= cycle < 1:
        return None
    rest = cycle - sum(qubit.get(_ONE_QUBIT) or 0.0 for qubit in qubits)
    return max(rest, _LEAST_GATE_SHARE * cycle) / TWO_QUBIT_PAULI


def read(document: Any, settings: Settings) -> Snapshot:
    body = fields.nested(document)
    body = body["metrics"] if isinstance(body.get("metrics"), dict) else body
    snapshot = Snapshot(durations=WILLOW, notes=[INFERRED_T2])
    choose_t2(set(), settings.t2, snapshot)
    snapshot.set_dates((), fields.number(body.get("timestampMs"), "timestampMs"))
    cycles = []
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
                cycles.append((targets[0], targets[1], value if is_gate_error else None))
    for a, b, cycle in cycles:
        snapshot.add_coupler(a, b, _gate_infidelity(cycle, qubits[a], qubits[b]))
    for qubit, metrics in qubits.items():
        t1_us, error = metrics.get(_T1), metrics.get(_INCOHERENT)
        site = re.fullmatch(r"(-?[0-9]{1,6})_(-?[0-9]{1,6})", qubit)
        snapshot.readings.append(
            Reading(
                id=qubit,
                t1_us=t1_us,
                t2_us=infer_t2(t1_us, error) if t1_us and t1_us > 0 and error is not None else None,
                position=(int(site[1]), int(site[2])) if site else None,
                errors=_errors(metrics),
            )
        )
    return snapshot
