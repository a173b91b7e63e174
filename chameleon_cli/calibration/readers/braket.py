"""Reads Amazon Braket's device properties, either whole or as a single section.

Up to three sections matter. "standardized" has Braket's common layout for calibration data. "provider" has
the vendor's own layout, which differs between IQM, Rigetti, IonQ, AQT and OQC. "paradigm" has the couplers
and the native gates. Where both of the first two give a value, the standardized one is usually taken.
"""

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
"""For each operation, the key of its length in the standardized section and in the provider's "timing"."""
_ION_GATES = frozenset({"gpi", "gpi2", "ms"})
_PROVIDERS_GATES = {
    **{"fCZ": "cz", "fCPHASE": "cphase", "fISWAP": "iswap", "fXY": "xy"},
    **{"ECR_f": "ecr", "fECR": "ecr", "fCX": "cx"},
}
"""Maps each key of a coupler's fidelity, in IQM's, Rigetti's and OQC's own sections, to its gate."""


def recognises(document: Any) -> bool:
    """Return whether a JSON document is Braket's device properties, or one section of them."""
    if not isinstance(document, dict):
        return False
    inner = [section for key in ("properties", "specs") if isinstance(section := document.get(key), dict)]
    braket_keys = {"braketSchemaHeader", "standardized", "paradigm", "oneQubitProperties", "one_qubit", "1Q"}
    if inner:  # AQT's and Rigetti's keys count only if they are inside "properties" or "specs".
        braket_keys |= {"single_qubit_gate_fidelity", "instructionSetArchitectures"} & inner[0].keys()
    return any(braket_keys & section.keys() for section in (document, *inner))


def read(document: Any, settings: Settings) -> Snapshot:
    """Return the chip that Braket's device properties describe."""
    standard = fields.nested(document, "standardized") or fields.nested(document)
    provider = fields.nested(document, "provider") or fields.nested(document)
    provider_data = fields.nested(provider, "properties") or fields.nested(provider, "specs") or provider
    architectures = fields.records(
        provider_data.get("instructionSetArchitectures"), "instructionSetArchitectures"
    )
    provider_data = architectures[0] if architectures else provider_data
    if "single_qubit_gate_fidelity" in provider_data:
        provider_data, provider = _convert_aqt_section(provider_data)
    schema_name = str(fields.nested(provider, "braketSchemaHeader").get("name"))
    standard_qubits = fields.nested(standard, "oneQubitProperties")
    provider_qubits = fields.nested(provider_data, "one_qubit") or fields.nested(provider_data, "1Q")
    paradigm = fields.nested(document, "paradigm")
    native_gates = [
        printable(str(gate).lower()[:40])
        for gate in fields.sequence(paradigm.get("nativeGateSet"), "nativeGateSet")
    ]
    if not standard_qubits and rigetti.recognises(provider_data):
        return rigetti.read(provider_data, settings, native_gates)
    snapshot = Snapshot()
    timing = fields.nested(provider, "timing")
    snapshot.set_dates((), fields.nested(document, "service").get("updatedAt") or standard.get("updatedAt"))
    # Only IQM's own section tells echo from Ramsey; its standardized T2 is the Ramsey one.
    has_echo = any(
        fields.nested(provider_qubits, qubit).get("T2_echo") is not None for qubit in provider_qubits
    )
    if has_echo or "iqm" in schema_name:
        snapshot.pulse_gate = "prx"
        snapshot.reset_kind = "measured"
    t2_kind = choose_t2({"echo", "ramsey"} if has_echo else set(), settings.t2, snapshot)
    t2_name = "T2_echo" if t2_kind == "echo" else "T2"
    chip_t1, chip_t2 = (_time(name, standard, timing, settings.time_unit) for name in ("T1", "T2"))
    ids = _read_graph(snapshot, paradigm, standard, provider) | {*standard_qubits, *provider_qubits}
    if not snapshot.couplers and "aqt" in schema_name:
        # AQT's section on its own has no "paradigm" to list the couplers, but all its ions are coupled.
        for a, b in combinations(sorted(ids), 2):
            snapshot.add_coupler(
                a, b, coupler_infidelity(_device_wide_two_qubit_fidelity(standard, provider))
            )
    # IonQ's and AQT's chips hold one chain of ions, and run one two-qubit gate at a time.
    if "ionq" in schema_name or "aqt" in schema_name or not _ION_GATES.isdisjoint(native_gates):
        snapshot.device_fields["parallel_gates"] = 1
    # OQC's section is in microseconds. Other providers use seconds.
    bare_unit = settings.time_unit or ("us" if "oqc" in schema_name else None)
    if not (standard_qubits or provider_qubits or chip_t1):
        raise ChameleonError("these Braket properties have no T1 and T2; use a gate-model QPU's")
    if not ids:
        raise ChameleonError(
            "these Braket properties do not say which qubits exist; save the device's whole properties"
        )
    if chip_t1:
        snapshot.notes.append(
            "the file gives one T1 and T2 for the whole device, so its qubits are taken to be alike"
        )
    limits.check_chip_size(len(ids))
    for qubit in sorted(ids, key=lambda qubit: natural_order(qubit[: limits.ID_LENGTH])):
        with located(f"qubit {quoted(qubit)}"):
            sections = fields.nested(standard_qubits, qubit), fields.nested(provider_qubits, qubit)
            t1_us, t2_us = (_time(name, *sections, bare_unit) for name in ("T1", t2_name))
            snapshot.readings.append(
                Reading(
                    id=qubit,
                    t1_us=chip_t1 if t1_us is None else t1_us,
                    t2_us=chip_t2 if t2_us is None else t2_us,
                    errors=_errors(*sections, standard, fields.nested(provider, "fidelity")),
                )
            )
    for operation, (key, provider_key) in _DURATIONS.items():
        snapshot.set_duration(operation, [_time(key, standard, {key: timing.get(provider_key)})])
    _read_couplers(
        snapshot, standard, fields.nested(provider_data, "two_qubit") or fields.nested(provider_data, "2Q")
    )
    snapshot.choose_gate(native_gates)
    return snapshot


def _convert_aqt_section(aqt: _Section) -> tuple[_Section, _Section]:
    """Convert AQT's section to two layouts that `read` knows: IQM's for the qubits, and IonQ's for the chip.

    AQT gives fidelities in percent, and gate lengths in microseconds.
    """

    def value(section: _Section, key: str, scale: float) -> float | None:
        entry = section.get(key)
        number = fields.number(entry.get("value") if isinstance(entry, dict) else entry, key)
        return number and number * scale

    of_qubits = fields.nested(aqt, "single_qubit_gate_fidelity")
    limits.check_limit("fully connected qubits", len(of_qubits), limits.ALL_TO_ALL_QUBITS, "check the file")
    chip_wide = {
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
    return {"one_qubit": {qubit: {"fRB": value(of_qubits, qubit, 0.01)} for qubit in of_qubits}}, chip_wide


def _time(name: str, standard: _Section, provided: _Section, bare_unit: str | None = None) -> float | None:
    """Return the time `name` in microseconds, from the standardized section or else from the provider's.

    A provider's times are bare numbers. They are in `bare_unit`, or in seconds if that is None.
    """
    listed = fields.microseconds(fields.nested(standard, name), name, bare_unit)
    if listed and listed > 0:
        return listed
    return fields.time_in(bare_unit or "s", provided.get(name), name) or listed


def _first_fidelity(*candidates: Any) -> float | None:
    """Return the first candidate that is a valid fidelity. A failed benchmark gives 0, or more than 1."""
    values = (fields.number(candidate, "a fidelity") for candidate in candidates)
    return next((value for value in values if value is not None and 0 < value <= 1), None)


def _fidelities(section: _Section, key: str) -> dict[str, Any]:
    """Return the fidelities under `key`, by benchmark name. A failed benchmark's 0 never hides a value."""
    found: dict[str, Any] = {}
    for entry in fields.records(section.get(key), key):
        method = str(fields.nested(entry, "fidelityType").get("name"))
        found[method] = entry.get("fidelity") or found.get(method, entry.get("fidelity"))
    return found


def _device_wide_two_qubit_fidelity(standard: _Section, provider: _Section) -> float | None:
    return _first_fidelity(
        *_fidelities(standard, "twoQubitGateFidelity").values(),
        fields.nested(provider, "fidelity", "2Q").get("mean"),
    )


def _errors(
    standard: _Section, provided: _Section, chip_standard: _Section, chip_provided: _Section
) -> QubitErrors:
    """Return a qubit's errors, each from the most specific source that has a valid value.

    Simultaneous benchmarking is preferred, because a round of checks also drives all the qubits at once.

    Args:
        standard, provided: The qubit's entries in the standardized section and in the provider's.
        chip_standard, chip_provided: The values that those two sections give for the whole chip.
    """
    listed = _fidelities(standard, "oneQubitFidelity")
    # These two are errors, although they are listed as fidelities.
    flips = [
        flip
        for direction in ("0_TO_1", "1_TO_0")
        if (flip := fields.number(listed.get(f"READOUT_ERROR_{direction}"), "a readout error")) is not None
    ]
    return QubitErrors.from_fidelities(
        readout=_first_fidelity(
            listed.get("READOUT"),
            provided.get("fRO"),
            1 - sum(flips) / 2 if len(flips) == 2 else None,
            *_fidelities(chip_standard, "readoutFidelity").values(),
            fields.nested(chip_provided, "spam").get("mean"),
        ),
        one_qubit=_first_fidelity(
            listed.get("SIMULTANEOUS_RANDOMIZED_BENCHMARKING"),
            provided.get("f1Q_simultaneous_RB"),
            listed.get("RANDOMIZED_BENCHMARKING"),
            provided.get("f1QRB"),
            provided.get("fRB"),
            *_fidelities(chip_standard, "singleQubitFidelity").values(),
            fields.nested(chip_provided, "1Q").get("mean"),
        ),
        reset=_first_fidelity(provided.get("fActiveReset")),
    )


def _read_graph(snapshot: Snapshot, paradigm: _Section, standard: _Section, provider: _Section) -> set[str]:
    """Add the listed couplers to `snapshot`, with the chip-wide error if any, and return the qubits' ids."""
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
    chip_fidelity = _device_wide_two_qubit_fidelity(standard, provider)
    for a, b in pairs:
        snapshot.add_coupler(a, b, coupler_infidelity(chip_fidelity))
    return {*graph, *(qubit for pair in pairs for qubit in pair)}


def _read_couplers(snapshot: Snapshot, standard: _Section, provided: _Section) -> None:
    """Add each coupler's error for each gate, from the standardized section or else the provider's."""
    pairs = fields.nested(standard, "twoQubitProperties")
    for pair in pairs or provided:
        with located(f"coupler {quoted(pair)}"):
            ends = fields.coupler_ends(pair)
            snapshot.add_coupler(*ends, None)
            key = "twoQubitGateFidelity"
            benchmarks = [
                (str(entry.get("gateName")).lower(), entry.get("fidelity"), fields.nested(entry, "direction"))
                for entry in fields.records(fields.nested(pairs, pair).get(key), key)
            ]
            # A two-qubit Clifford is several native gates, so its fidelity is not the coupler's.
            benchmarks = [
                (gate, fidelity, direction)
                for gate, fidelity, direction in benchmarks
                if "clifford" not in gate and coupler_infidelity(_first_fidelity(fidelity)) is not None
            ]
            if not benchmarks:
                own = fields.nested(provided, pair)
                direction = fields.nested(own, "coupling")
                benchmarks = [(gate, own.get(name), direction) for name, gate in _PROVIDERS_GATES.items()]
            for gate, fidelity, direction in benchmarks:
                control = fields.qubit_id(direction.get("control", direction.get("control_qubit")))
                a, b = ends[::-1] if control == ends[1] else ends
                snapshot.add_coupler(a, b, coupler_infidelity(_first_fidelity(fidelity)), gate)
