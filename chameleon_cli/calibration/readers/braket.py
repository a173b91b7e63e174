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
from chameleon_cli.support.text import printable

_Section = dict[str, Any]
_DURATIONS = {
    "readout": ("readoutDuration", "readout"),
    "reset": ("activeResetDuration", "reset"),
    "one_qubit": ("singleQubitGateDuration", "1Q"),
    "two_qubit": ("twoQubitGateDuration", "2Q"),
}
"""The standardized key of each, and the provider's."""
_ION_GATES = frozenset({"gpi", "gpi2", "ms"})
_PROVIDERS_GATES = {
    **{"fCZ": "cz", "fCPHASE": "cphase", "fISWAP": "iswap", "fXY": "xy"},
    **{"ECR_f": "ecr", "fECR": "ecr", "fCX": "cx"},
}
"""The keys of a coupler's fidelity in IQM's, Rigetti's and OQC's own sections, with the gate of each."""


def recognises(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    inner = [section for key in ("properties", "specs") if isinstance(section := document.get(key), dict)]
    marks = {"braketSchemaHeader", "standardized", "paradigm", "oneQubitProperties", "one_qubit", "1Q"}
    marks |= {"single_qubit_gate_fidelity", "instructionSetArchitectures"} & {*(inner or [{}])[0]}
    return any(marks & section.keys() for section in (document, *inner))


def read(document: Any, settings: Settings) -> Snapshot:
    standard = fields.nested(document, "standardized") or fields.nested(document)
    provider = fields.nested(document, "provider") or fields.nested(document)
    own = fields.nested(provider, "properties") or fields.nested(provider, "specs") or provider
    architectures = fields.records(own.get("instructionSetArchitectures"), "instructionSetArchitectures")
    own = architectures[0] if architectures else own
    if "single_qubit_gate_fidelity" in own:
        own, provider = _as_common_sections(own)
    maker = str(fields.nested(provider, "braketSchemaHeader").get("name"))
    qubits = fields.nested(standard, "oneQubitProperties")
    provided = fields.nested(own, "one_qubit") or fields.nested(own, "1Q")
    paradigm = fields.nested(document, "paradigm")
    native_gates = [
        printable(str(gate).lower()[:40])
        for gate in fields.sequence(paradigm.get("nativeGateSet"), "nativeGateSet")
    ]
    if not qubits and rigetti.recognises(own):
        return rigetti.read(own, settings, native_gates)
    snapshot = Snapshot()
    timing = fields.nested(provider, "timing")
    snapshot.set_dates((), fields.nested(document, "service").get("updatedAt") or standard.get("updatedAt"))
    # Only IQM's own section tells echo from Ramsey; its standardized T2 is the Ramsey one.
    has_echo = any(fields.nested(provided, qubit).get("T2_echo") is not None for qubit in provided)
    if has_echo or "iqm" in maker:
        snapshot.pulse_gate = "prx"
        snapshot.reset_kind = "measured"
    t2_name = (
        "T2_echo"
        if choose_t2({"echo", "ramsey"} if has_echo else set(), settings.t2, snapshot) == "echo"
        else "T2"
    )
    wide_t1, wide_t2 = (_time(name, standard, timing, settings.time_unit) for name in ("T1", "T2"))
    ids = _read_graph(snapshot, paradigm, standard, provider) | {*qubits, *provided}
    if not snapshot.couplers and "aqt" in maker:
        # AQT's section on its own has no paradigm. Its ions are all coupled.
        for a, b in combinations(sorted(ids), 2):
            snapshot.add_coupler(
                a, b, coupler_infidelity(_device_wide_two_qubit_fidelity(standard, provider))
            )
    # IonQ's and AQT's machines hold one chain of ions, and play one two-qubit gate at a time.
    if "ionq" in maker or "aqt" in maker or not _ION_GATES.isdisjoint(native_gates):
        snapshot.carried["parallel_gates"] = 1
    # OQC's section is in microseconds. Other providers use seconds.
    bare_unit = settings.time_unit or ("us" if "oqc" in maker else None)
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
            t1_us, t2_us = (_time(name, *sections, bare_unit) for name in ("T1", t2_name))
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
    snapshot.choose_gate(native_gates)
    return snapshot


def _as_common_sections(aqt: _Section) -> tuple[_Section, _Section]:
    """Return AQT's figures laid out as IQM lays out its qubits, and as IonQ lays out a whole device.

    AQT gives fidelities in percent, and gate lengths in microseconds.
    """

    def value(section: _Section, key: str, scale: float) -> float | None:
        figure = section.get(key)
        number = fields.number(figure.get("value") if isinstance(figure, dict) else figure, key)
        return number and number * scale

    of_qubits = fields.nested(aqt, "single_qubit_gate_fidelity")
    limits.check_limit("fully connected qubits", len(of_qubits), limits.ALL_TO_ALL_QUBITS, "check the file")
    wide = {
        "braketSchemaHeader": {"name": "aqt"},
        "fidelity": {
            "2Q": {"mean": value(aqt, "mean_two_qubit_gate_fidelity", 0.01)},
            "spam": {"mean": value(aqt, "spam_fidelity_lower_bound", 0.01)},
        },
        "timing": {
            "T1": value(aqt, "t1_s", 1),
            "T2": value(aqt, "t2_coherence_time_s", 1),
            "readout": value(aqt, "readout_time_micros", 1e-6),
            "1Q": value(aqt, "single_qubit_gate_duration_micros", 1e-6),
            "2Q": value(aqt, "two_qubit_gate_duration_micros", 1e-6),
        },
    }
    return {"one_qubit": {qubit: {"fRB": value(of_qubits, qubit, 0.01)} for qubit in of_qubits}}, wide


def _time(name: str, standard: _Section, provided: _Section, bare_unit: str | None = None) -> float | None:
    """A provider's own times are bare numbers, in seconds unless the user says otherwise."""
    listed = fields.microseconds(fields.nested(standard, name), name, bare_unit)
    if listed and listed > 0:
        return listed
    return fields.time_in(bare_unit or "s", provided.get(name), name) or listed


def _first(*figures: Any) -> float | None:
    """Return the first figure that is a fidelity. A failed benchmark gives 0, or more than 1."""
    values = (fields.number(figure, "a fidelity") for figure in figures)
    return next((value for value in values if value is not None and 0 < value <= 1), None)


def _fidelities(section: _Section, key: str) -> dict[str, Any]:
    """Return a list's fidelities by benchmark name. A failed benchmark's 0 overwrites nothing."""
    found: dict[str, Any] = {}
    for entry in fields.records(section.get(key), key):
        method = str(fields.nested(entry, "fidelityType").get("name"))
        found[method] = entry.get("fidelity") or found.get(method, entry.get("fidelity"))
    return found


def _device_wide_two_qubit_fidelity(standard: _Section, provider: _Section) -> float | None:
    return _first(
        *_fidelities(standard, "twoQubitGateFidelity").values(),
        fields.nested(provider, "fidelity", "2Q").get("mean"),
    )


def _errors(standard: _Section, provided: _Section, wide: _Section, wide_provided: _Section) -> QubitErrors:
    """Benchmarking with the other qubits running is what a round of checks is like, so it comes first."""
    listed = _fidelities(standard, "oneQubitFidelity")
    # These two are errors, although they are listed as fidelities.
    flips = [
        flip
        for way in ("0_TO_1", "1_TO_0")
        if (flip := fields.number(listed.get(f"READOUT_ERROR_{way}"), "a readout error")) is not None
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
        limits.check_limit("fully connected qubits", count, limits.ALL_TO_ALL_QUBITS, "check qubitCount")
        pairs = list(combinations(map(str, range(count)), 2))
    wide = _device_wide_two_qubit_fidelity(standard, provider)
    for a, b in pairs:
        snapshot.add_coupler(a, b, coupler_infidelity(wide))
    return {*graph, *(qubit for pair in pairs for qubit in pair)}


def _read_couplers(snapshot: Snapshot, standard: _Section, provided: _Section) -> None:
    """Add each coupler's error for each kind of gate. The provider's figures fill any that are missing."""
    pairs = fields.nested(standard, "twoQubitProperties")
    for pair in pairs or provided:
        with located(f"coupler {quoted(pair)}"):
            ends = fields.coupler_ends(pair)
            snapshot.add_coupler(*ends, None)
            key = "twoQubitGateFidelity"
            figures = [
                (str(gate.get("gateName")).lower(), gate.get("fidelity"), fields.nested(gate, "direction"))
                for gate in fields.records(fields.nested(pairs, pair).get(key), key)
            ]
            # A two-qubit Clifford is several native gates, so its figure is not the coupler's.
            figures = [
                each
                for each in figures
                if "clifford" not in each[0] and coupler_infidelity(_first(each[1])) is not None
            ]
            if not figures:
                own = fields.nested(provided, pair)
                direction = fields.nested(own, "coupling")
                figures = [(gate, own.get(name), direction) for name, gate in _PROVIDERS_GATES.items()]
            for gate, fidelity, direction in figures:
                control = fields.qubit_id(direction.get("control", direction.get("control_qubit")))
                a, b = ends[::-1] if control == ends[1] else ends
                snapshot.add_coupler(a, b, coupler_infidelity(_first(fidelity)), gate)
