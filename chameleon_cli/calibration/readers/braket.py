"""Amazon Braket's device properties, whole or in part: the standardized ones, and the provider's own."""

from itertools import combinations
from typing import Any

from chameleon_cli.calibration.chip.parameters import QubitErrors, coupler_infidelity
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.readers import fields, rigetti
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.qubits import natural_order

_Section = dict[str, Any]
_DURATIONS = {
    "readout": ("readoutDuration", "readout"),
    "reset": ("activeResetDuration", "reset"),
    "one_qubit": ("singleQubitGateDuration", "1Q"),
    "two_qubit": ("twoQubitGateDuration", "2Q"),
}
"""The standardized key of each, and the provider's."""
_MOST_FULLY_CONNECTED = 1000


def recognises(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    inner = [section for key in ("properties", "specs") if isinstance(section := document.get(key), dict)]
    marks = {"braketSchemaHeader", "standardized", "paradigm", "oneQubitProperties", "one_qubit", "1Q"}
    return any(marks & section.keys() for section in (document, *inner))


def read(document: Any, settings: Settings) -> Snapshot:
    standard = fields.nested(document, "standardized") or fields.nested(document)
    provider = fields.nested(document, "provider") or fields.nested(document)
    own = fields.nested(provider, "properties") or fields.nested(provider, "specs") or provider
    qubits = fields.nested(standard, "oneQubitProperties")
    provided = fields.nested(own, "one_qubit") or fields.nested(own, "1Q")
    if not qubits and rigetti.recognises(own):
        return rigetti.read(own, settings)
    snapshot = Snapshot()
    timing = fields.nested(provider, "timing")
    snapshot.set_dates((), fields.nested(document, "service").get("updatedAt") or standard.get("updatedAt"))
    # Only IQM's own section tells echo from Ramsey; its standardized T2 is the Ramsey one.
    has_echo = any(fields.nested(provided, qubit).get("T2_echo") is not None for qubit in provided)
    if has_echo or "iqm" in str(fields.nested(provider, "braketSchemaHeader").get("name")):
        snapshot.pulse_gate = "prx"
        snapshot.reset_kind = "measured"
    t2_name = (
        "T2_echo"
        if choose_t2({"echo", "ramsey"} if has_echo else set(), settings.t2, snapshot) == "echo"
        else "T2"
    )
    wide_t1, wide_t2 = (_time(name, standard, timing, settings.time_unit) for name in ("T1", "T2"))
    ids = _read_graph(snapshot, fields.nested(document, "paradigm"), standard, provider) | {
        *qubits,
        *provided,
    }
    if not (qubits or provided or wide_t1):
        raise ChameleonError("these Braket properties have no T1 and T2; use a gate-model QPU's")
    if not ids:
        raise ChameleonError(
            "these Braket properties do not say which qubits exist; save the device's whole properties"
        )
    if wide_t1:
        snapshot.notes.append(
            "the file gives one T1 and T2 for the whole device, so its qubits are taken to be alike"
        )
    limits.check_qubits(len(ids))
    for qubit in sorted(ids, key=lambda qubit: natural_order(qubit[: limits.ID_LENGTH])):
        with located(f"qubit {quoted(qubit)}"):
            sections = fields.nested(qubits, qubit), fields.nested(provided, qubit)
            t1_us, t2_us = (_time(name, *sections, settings.time_unit) for name in ("T1", t2_name))
            snapshot.readings.append(
                Reading(
                    id=qubit,
                    t1_us=wide_t1 if t1_us is None else t1_us,
                    t2_us=wide_t2 if t2_us is None else t2_us,
                    errors=_errors(*sections, standard, fields.nested(provider, "fidelity")),
                )
            )
    for operation, (key, provider_key) in _DURATIONS.items():
        snapshot.set_duration(operation, [_time(key, standard, {key: timing.get(provider_key)})])
    _read_couplers(snapshot, standard, fields.nested(own, "two_qubit") or fields.nested(own, "2Q"))
    return snapshot


def _time(name: str, standard: _Section, provided: _Section, bare_unit: str | None = None) -> float | None:
    """A provider's own times are bare numbers, in seconds unless the user says otherwise."""
    if standard.get(name) is not None:
        return fields.microseconds(fields.nested(standard, name), name, bare_unit)
    return fields.time_in(bare_unit or "s", provided.get(name), name)


def _first(*figures: Any) -> float | None:
    return next(
        (value for figure in figures if (value := fields.number(figure, "a fidelity")) is not None), None
    )


def _fidelities(section: _Section, key: str) -> dict[str, Any]:
    """By the name of the method that measured each."""
    entries = fields.records(section.get(key), key)
    return {str(fields.nested(entry, "fidelityType").get("name")): entry.get("fidelity") for entry in entries}


def _errors(standard: _Section, provided: _Section, wide: _Section, wide_provided: _Section) -> QubitErrors:
    """Benchmarking with the other qubits running is what a round of checks is like, so it comes first."""
    listed = _fidelities(standard, "oneQubitFidelity")
    # These two are errors, although they are listed as fidelities.
    flips = [
        flip
        for way in ("0_TO_1", "1_TO_0")
        if (flip := _first(listed.get(f"READOUT_ERROR_{way}"))) is not None
    ]
    return QubitErrors.from_fidelities(
        readout=_first(
            listed.get("READOUT"),
            provided.get("fRO"),
            1 - sum(flips) / 2 if len(flips) == 2 else None,
            *_fidelities(wide, "readoutFidelity").values(),
            fields.nested(wide_provided, "spam").get("mean"),
        ),
        one_qubit=_first(
            listed.get("SIMULTANEOUS_RANDOMIZED_BENCHMARKING"),
            provided.get("f1Q_simultaneous_RB"),
            listed.get("RANDOMIZED_BENCHMARKING"),
            provided.get("f1QRB"),
            provided.get("fRB"),
            *_fidelities(wide, "singleQubitFidelity").values(),
            fields.nested(wide_provided, "1Q").get("mean"),
        ),
        reset=_first(provided.get("fActiveReset")),
    )


def _read_graph(snapshot: Snapshot, paradigm: _Section, standard: _Section, provider: _Section) -> set[str]:
    """Adds the couplers, with the device-wide error if there is one, and returns the qubits' ids."""
    graph = fields.nested(paradigm, "connectivity", "connectivityGraph")
    pairs = [
        (a, fields.qubit_id(b))
        for a, partners in graph.items()
        for b in fields.sequence(partners, f"the partners of qubit {quoted(a)}")
    ]
    if not pairs and fields.nested(paradigm, "connectivity").get("fullyConnected") is True:
        count = int(fields.number(paradigm.get("qubitCount"), "qubitCount") or 0)
        limits.check_limit("fully connected qubits", count, _MOST_FULLY_CONNECTED, "check qubitCount")
        pairs = list(combinations(map(str, range(count)), 2))
    wide = _first(
        *_fidelities(standard, "twoQubitGateFidelity").values(),
        fields.nested(provider, "fidelity", "2Q").get("mean"),
    )
    for a, b in pairs:
        snapshot.add_coupler(a, b, coupler_infidelity(wide))
    return {*graph, *(qubit for pair in pairs for qubit in pair)}


def _read_couplers(snapshot: Snapshot, standard: _Section, provided: _Section) -> None:
    pairs = fields.nested(standard, "twoQubitProperties")
    calibrated: dict[str, list[tuple[str, str]]] = {}
    for pair in pairs or provided:
        with located(f"coupler {quoted(pair)}"):
            a, b = fields.coupler_ends(pair)
            gates = fields.records(
                fields.nested(pairs, pair).get("twoQubitGateFidelity"), "twoQubitGateFidelity"
            )
            # A two-qubit Clifford is several native gates, so its figure is not the coupler's.
            figures = [(str(gate.get("gateName")).lower(), gate.get("fidelity")) for gate in gates]
            figures = [(name, figure) for name, figure in figures if "clifford" not in name]
            own = fields.nested(provided, pair)
            for name, figure in figures or [("cz", own.get("fCZ")), ("iswap", own.get("fISWAP"))]:
                error = coupler_infidelity(_first(figure))
                snapshot.add_coupler(a, b, error, name)
                if error is not None:
                    calibrated.setdefault(name.replace("cnot", "cx"), []).append((a, b))
    snapshot.choose_gate(calibrated)
