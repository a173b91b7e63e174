"""Writes and reads Chameleon's own calibration format, which `inspect --json` and `learn` produce.

`chip_document` writes the keys that describe the chip, and `read` gives the same chip back from them. The
copy of a chip inside a frame file has another format; see `chip/document.py`.
"""

from typing import Any

from chameleon_cli.calibration.chip.device import Device, Position
from chameleon_cli.calibration.chip.document import checked_numbers
from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.calibration.chip.parameters import (
    PULSE_GATES,
    RESET_KINDS,
    TWO_QUBIT_GATES,
    TWO_QUBIT_PAULI,
    UNUSABLE_GATE,
    Durations,
    QubitErrors,
)
from chameleon_cli.calibration.chip.settings import VENDORS, Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot
from chameleon_cli.calibration.readers import fields
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, located, quoted, require_choice
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import (
    RATE_NAMES,
    check_position,
    coupler_name,
    natural_order,
    split_coupler,
)
from chameleon_cli.support.records import record_to_document
from chameleon_cli.support.text import printable

FORMAT = "chameleon-calibration"
VERSION = 2
"""Version 1 does not record the decoupling pulses, so its idle rates are taken to include their error."""

DERIVED_KEYS = {
    *("format", "calibration", "sha256", "layout", "couplers", "uncalibrated_couplers", "patches"),
    *("statistics", "median_errors", "fields", "unused_fields", "learned", "uncertainty", "unseen"),
    *("warnings", "kind"),
    *RATE_NAMES,
}
"""The keys that `read` may skip without reporting them as unused, because they are written for people."""
ERROR_KEYS = {
    "readout": "readout_error",
    "one_qubit": "one_qubit_pauli_error",
    "reset": "reset_error",
    "two_qubit": "two_qubit_pauli_error",
    "start": "start_error",
    "fast_readout": "fast_readout_error",
}
"""Maps each field of `QubitErrors` to its JSON key, which is also a valid header in a lab's table."""


def chip_document(device: Device) -> dict[str, Any]:
    """Return a chip as a JSON object, with every key that `read` needs to rebuild the chip."""
    return {
        "calibrated_at": device.dates.latest and device.dates.latest.isoformat(),
        "idle_ns": device.idle_ns,
        "t2": device.t2_kind,
        "durations": record_to_document(device.durations),
        "two_qubit_gate": device.two_qubit_gate,
        "pulse_gate": device.pulses,
        "reset_kind": device.resets,
        "reset_flip": device.settings.reset_flip,
        "vendor": device.vendor,
        **({"serial_resets": device.serial_resets} if device.serial_resets else {}),
        **({"parallel_gates": device.parallel_gates} if device.parallel_gates else {}),
        **({"foreign_gates": list(device.foreign_gates)} if device.foreign_gates else {}),
        **device.learned.to_document(),
        **({"numbers": dict(device.numbers)} if device.numbers else {}),
        "qubits": [_usable_qubit(device, qubit) for qubit in device.rates],
        "coupler_errors": [_coupler(device, pair) for pair in device.couplers or ()],
        "excluded": [
            {"id": qubit, "reason": why, **_position_lengths_and_errors(device, qubit)}
            for qubit, why in device.excluded.items()
        ],
        "excluded_couplers": sorted(coupler_name(*pair) for pair in device.excluded_couplers),
    }


def _usable_qubit(device: Device, qubit: str) -> dict[str, Any]:
    record = {
        "id": qubit,
        **dict(zip(RATE_NAMES, device.rates[qubit], strict=True)),
        **_position_lengths_and_errors(device, qubit),
    }
    if device.rates_without_gates:
        record["without_gate_noise"] = dict(zip(RATE_NAMES, device.rates_without_gates[qubit], strict=True))
    return record


def _position_lengths_and_errors(device: Device, qubit: str) -> dict[str, Any]:
    """Return the keys that usable and excluded qubits both have: the position, own lengths and errors."""
    position = dict(zip(("row", "col"), device.positions.get(qubit, ()), strict=False))
    listed = record_to_document(device.errors.get(qubit, QubitErrors()))
    own = device.own_durations.get(qubit)
    lengths = {"durations": record_to_document(own)} if own else {}
    return position | lengths | {ERROR_KEYS[name]: value for name, value in listed.items()}


def _coupler(device: Device, pair: frozenset[str]) -> dict[str, Any]:
    a, b = sorted(pair, key=natural_order)
    error = (device.couplers or {})[pair]
    record = {
        "id": coupler_name(a, b),
        "two_qubit_pauli_error": error and TWO_QUBIT_PAULI * error,
        "infidelity": error,
    }
    controls = [control for control, target in ((a, b), (b, a)) if (control, target) in device.directions]
    if len(controls) == 1:
        record["control"] = controls[0]
    if pair in device.gate_ns:
        record["gate_ns"] = device.gate_ns[pair]
    return record


def recognises(document: Any) -> bool:
    """Return whether Chameleon wrote a JSON document. `inspect --json` is recognised by its three lists."""
    return isinstance(document, dict) and (
        document.get("format") == FORMAT or {"qubits", "coupler_errors", "excluded"} <= document.keys()
    )


def read(document: Any, settings: Settings) -> Snapshot:
    """Return the chip that one of Chameleon's own documents describes."""
    document = fields.nested(document)
    version = fields.number(document.get("version", VERSION), '"version"')
    if version not in (1, VERSION):
        raise ChameleonError(
            f"calibration format version {quoted(document.get('version'))} is unknown to this "
            "release; upgrade Chameleon"
        )
    snapshot = Snapshot(
        durations=_durations(document),
        two_qubit_gate=_choice(document, "two_qubit_gate", (*TWO_QUBIT_GATES, UNUSABLE_GATE)),
        pulse_gate=_choice(document, "pulse_gate", PULSE_GATES),
        reset_kind=_choice(document, "reset_kind", RESET_KINDS, _older_reset_kind(document)),
        t2_kind=document.get("t2") if document.get("t2") in ("echo", "ramsey") else None,
        idle_ns=Settings(idle_ns=fields.number(document.get("idle_ns"), '"idle_ns"')).idle_ns,
        reset_flip=fields.number(document.get("reset_flip"), '"reset_flip"'),
    )
    snapshot.set_dates((), document.get("calibrated_at"))
    for key in ("qubits", "excluded"):
        records = fields.records(document.get(key), f'"{key}"')
        limits.check_chip_size(len(records))
        for record in records:
            with located(f"qubit {quoted(record.get('id'))}"):
                snapshot.readings.append(_reading(record, is_excluded=key == "excluded"))
                if "durations" in record:
                    snapshot.own_durations[snapshot.readings[-1].id] = _durations(record)
            snapshot.gate_noise |= "without_gate_noise" in record
    ids = {reading.id for reading in snapshot.readings}
    for record in fields.records(document.get("coupler_errors"), '"coupler_errors"'):
        with located(f"coupler {quoted(record.get('id'))}"):
            _add_coupler(snapshot, record, ids)
    learned = Lineage(waits_include_pulses=True) if version == 1 else Lineage.from_document(document)
    snapshot.notes += [Doubt(printable(doubt)) for doubt in learned.doubts]
    snapshot.device_fields = {
        "vendor_name": _choice(document, "vendor", VENDORS) if document.get("vendor") else None,
        "learned": learned,
        "serial_resets": _count(document, "serial_resets"),
        "parallel_gates": _count(document, "parallel_gates"),
        "foreign_gates": tuple(
            printable(str(gate)) for gate in fields.sequence(document.get("foreign_gates"), '"foreign_gates"')
        ),
        "numbers": checked_numbers(document.get("numbers", {}), ids),
    }
    snapshot.excluded_couplers = [
        str(name) for name in fields.sequence(document.get("excluded_couplers"), '"excluded_couplers"')
    ]
    return snapshot


def _durations(record: dict[str, Any]) -> Durations:
    lengths = fields.nested(record, "durations")
    return Durations(**{name: fields.number(lengths.get(name), name) for name in vars(Durations())})


def _count(document: dict[str, Any], key: str) -> int | None:
    """Return the positive whole number under `key`, or None if it is absent."""
    count = fields.number(document.get(key), f'"{key}"')
    if count is not None and not (count >= 1 and count.is_integer()):
        raise ChameleonError(f'"{key}" must be a whole number, 1 or more; correct it')
    return None if count is None else int(count)


def _choice(document: dict[str, Any], key: str, choices: tuple[str, ...], default: str | None = None) -> str:
    """Return the value under `key`, one of `choices`. If it is absent, use `default` or the first choice."""
    value = str(document.get(key) or default or choices[0]).strip().lower()
    require_choice(f'"{key}"', value, choices)
    return value


def _older_reset_kind(document: dict[str, Any]) -> str:
    """Return the kind of reset that a document's origin implies. Release 0.2 did not write "reset_kind"."""
    origin = str(document.get("calibration"))
    reset_ns = fields.number(fields.nested(document, "durations").get("reset_ns"), "reset_ns")
    return Device(name=origin, origin=origin, rates={}, durations=Durations(reset_ns=reset_ns)).resets


def _reading(record: dict[str, Any], *, is_excluded: bool) -> Reading:
    errors = QubitErrors(**{name: fields.number(record.get(key), key) for name, key in ERROR_KEYS.items()})
    row, col = (fields.number(record.get(key), key) for key in ("row", "col"))
    position: Position | None = None if row is None or col is None else check_position(row, col)
    qubit = fields.qubit_id(record.get("id"))
    if is_excluded:
        return Reading(
            id=qubit,
            position=position,
            errors=errors,
            why_unusable=printable(str(record.get("reason")))[:200],
        )
    idle_rates = fields.nested(record, "without_gate_noise") or record
    px, py, pz = (fields.number(idle_rates.get(name), name) for name in RATE_NAMES)
    if px is None or py is None or pz is None:
        raise ChameleonError("px, py or pz is missing; give all three, or remove the qubit")
    return Reading(id=qubit, rates=(px, py, pz), position=position, errors=errors)


def _add_coupler(snapshot: Snapshot, record: dict[str, Any], ids: set[str]) -> None:
    ends = split_coupler(str(record.get("id")).strip(), ids)
    if ends is None:
        raise ChameleonError("it does not join two of the listed qubits; correct or remove it")
    pauli = fields.number(record.get("two_qubit_pauli_error"), "two_qubit_pauli_error")
    infidelity = fields.number(record.get("infidelity"), "infidelity")
    # The infidelity is stored only so that the float survives a round trip exactly. If the user has edited
    # the Pauli error, the two disagree and the Pauli error counts.
    if infidelity is None or TWO_QUBIT_PAULI * infidelity != pauli:
        infidelity = pauli and pauli / TWO_QUBIT_PAULI
    a, b = ends
    snapshot.add_coupler(a, b, infidelity)
    if record.get("control") in ends:
        snapshot.directions.add((a, b) if record["control"] == a else (b, a))
    if (length := fields.number(record.get("gate_ns"), "gate_ns")) and length > 0:
        snapshot.gate_ns[frozenset(ends)] = length
