"""Reads Google's calibration metrics, as cirq-google ships them.

The file has no T2 and no durations. T2 is inferred from benchmarking, and the durations are Willow's.
"""

import re
from typing import Any

from chameleon_cli.calibration.chip.parameters import (
    ONE_QUBIT_PAULI,
    TWO_QUBIT_PAULI,
    UNUSABLE_GATE,
    Durations,
    QubitErrors,
)
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support.errors import ChameleonError, located

_GATE_US = 0.025
"""The length of the one-qubit gate that was benchmarked."""
_WILLOW_DURATIONS = Durations(one_qubit_ns=25.0, two_qubit_ns=42.0, readout_ns=600.0, reset_ns=160.0)
"""Willow's durations, which are assumed for every file because the format has none."""

INFERRED_T2 = (
    "Google publishes no T2: it is inferred from benchmarking, so this bias is inferred, not measured"
)
_ONE_QUBIT = "single_qubit_rb_pauli_error_per_gate"
_T1 = "single_qubit_idle_t1_micros"
_INCOHERENT = "single_qubit_rb_incoherent_error_per_gate"
_FLIPS = ("single_qubit_p00_error", "single_qubit_p11_error")
_OLDER_NAME_OF = {"sq_rb_pauli_error": _ONE_QUBIT, "zero_error": _FLIPS[0], "one_error": _FLIPS[1]}
"""Maps the names that Google's newer files use to the older names."""
_GATE_ERRORS = (
    "cz_inferred_gate_error_pauli",
    "parallel_cz_gate_xeb_pauli_error_per_cycle",
    "cz_gate_xeb_pauli_error_per_cycle",
    "parallel_.*pauli_error_per_cycle",
    "pauli_error_per_cycle",
)
"""Patterns for how the name of a two-qubit error metric ends. The first pattern with a match is used.

The "per cycle" metrics are the gate's own error despite their names, as in Cirq's noise model.
"""


def recognises(document: Any) -> bool:
    """Return whether a JSON document is a list of Google's metrics, each with its "targets"."""
    metrics = document.get("metrics") if isinstance(document, dict) else None
    metrics = metrics.get("metrics") if isinstance(metrics, dict) else metrics
    return isinstance(metrics, list) and any(
        isinstance(metric, dict) and "targets" in metric for metric in metrics
    )


def infer_t2(t1_us: float, incoherent_error: float) -> float:
    """Return a qubit's T2 in microseconds, from its T1 and the incoherent error of its one-qubit gate.

    The part of that error which relaxation does not explain is attributed to pure dephasing.
    """
    dephasing_error = max(0.0, incoherent_error - _GATE_US / (3 * t1_us))
    return 1 / (0.5 / t1_us + 3 * dephasing_error / _GATE_US)


def _errors(metrics: dict[str, float | None]) -> QubitErrors:
    """Return a qubit's errors from its metrics. The readout error is the mean of the two states' errors."""
    flips = [flip for name in _FLIPS if (flip := metrics.get(name)) is not None]
    return QubitErrors(readout=sum(flips) / 2 if len(flips) == 2 else None, one_qubit=metrics.get(_ONE_QUBIT))


def _add_couplers(snapshot: Snapshot, pair_metrics: list[tuple[str, str, str, float | None]]) -> None:
    """Add a coupler for each (metric name, qubit, qubit, value), with its error from the preferred metric."""
    names = {name for name, *_ in pair_metrics}
    choices = ({name for name in names if re.search(f"{ending}$", name)} for ending in _GATE_ERRORS)
    used = next(filter(None, choices), set())
    if used and all(re.search("iswap|sycamore|syc", name) for name in used):
        snapshot.two_qubit_gate = UNUSABLE_GATE
    for name, a, b, value in pair_metrics:
        if name in used and value is not None and value < 1:
            snapshot.add_coupler(a, b, value / TWO_QUBIT_PAULI, name)
        else:
            snapshot.add_coupler(a, b, None)


def read(document: Any, settings: Settings) -> Snapshot:
    """Return the chip that Google's metrics describe. An id such as 4_7 gives the qubit's row and column."""
    body = fields.nested(document)
    body = body["metrics"] if isinstance(body.get("metrics"), dict) else body
    snapshot = Snapshot(durations=_WILLOW_DURATIONS, notes=[INFERRED_T2])
    choose_t2(set(), settings.t2, snapshot)
    snapshot.set_dates((), fields.number(body.get("timestampMs"), "timestampMs"))
    pair_metrics = []
    qubits: dict[str, dict[str, float | None]] = {}
    for index, metric in enumerate(fields.records(body.get("metrics"), '"metrics"')):
        with located(f"metrics[{index}]"):
            name = str(metric.get("name")).strip().lower()
            name = _OLDER_NAME_OF.get(name, name)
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
                pair_metrics.append((name, targets[0], targets[1], value))
    _add_couplers(snapshot, pair_metrics)
    if not any(_INCOHERENT in metrics for metrics in qubits.values()):
        snapshot.notes.append(
            "the file has no incoherent benchmarking error, so T2 is inferred as if all of the one-qubit "
            "error were incoherent, which makes it too short; --mean-t2 corrects that"
        )
        for metrics in qubits.values():
            if (pauli := metrics.get(_ONE_QUBIT)) is not None:
                metrics[_INCOHERENT] = pauli / ONE_QUBIT_PAULI
    for qubit, metrics in qubits.items():
        t1_us = metrics.get(_T1)
        error = metrics.get(_INCOHERENT)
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
