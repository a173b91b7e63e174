"""Converts a `Device` to and from the JSON that a frame file stores.

With this copy of the chip, a frame can be simulated without its calibration file. The private dataclasses'
fields are the JSON keys. `inspect --json` and `learn` write another format; see `readers/own_documents.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from chameleon_cli.calibration.chip.device import Device, Rates
from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.calibration.chip.parameters import (
    PULSE_GATES,
    RESET_KINDS,
    TWO_QUBIT_GATES,
    UNUSABLE_GATE,
    Durations,
    QubitErrors,
)
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, located, require_choice
from chameleon_cli.support.qubits import (
    check_id,
    check_position,
    check_rates,
    check_unique,
    coupler_name,
    natural_order,
    split_coupler,
)
from chameleon_cli.support.records import as_plain_json, optional, record_from_document, record_to_document

_REMEDY = "restore the file or compile it again"


@dataclass(kw_only=True)
class _Qubit:
    """A qubit's record. px, py and pz are for idling alone; --gate-noise adds `gate_noise` to each."""

    id: str
    px: float | None = optional()
    py: float | None = optional()
    pz: float | None = optional()
    gate_noise: float | None = optional()
    excluded: str | None = optional()
    row: int | None = optional()
    col: int | None = optional()


@dataclass(kw_only=True)
class _Coupler:
    """A coupler's record. `one_way` means that only `a` can be the control."""

    a: str
    b: str
    infidelity: float | None
    one_way: bool | None = optional()
    gate_ns: float | None = optional()


@dataclass(frozen=True, kw_only=True)
class _Chip:
    """The keys that describe the whole chip. `Device` documents them."""

    two_qubit_gate: str = "cz"
    idle_ns: float | None = None
    reset_flip: float | None = optional()
    reset_kind: str | None = optional()
    pulse_gate: str | None = optional()
    vendor: str | None = optional()
    serial_resets: int | None = optional()
    parallel_gates: int | None = optional()
    foreign_gates: tuple[str, ...] | None = optional()

    def __post_init__(self) -> None:
        require_choice("two-qubit gate", self.two_qubit_gate, (*TWO_QUBIT_GATES, UNUSABLE_GATE))
        require_choice("kind of reset", self.reset_kind or "direct", RESET_KINDS)
        require_choice("pulse gate", self.pulse_gate or "sx", PULSE_GATES)
        for name in ("serial_resets", "parallel_gates"):
            if (count := getattr(self, name)) is not None and count < 1:
                raise ChameleonError(f'"{name}" must be at least 1; {_REMEDY}')


def device_to_document(device: Device) -> dict[str, Any]:
    """Return a chip as the JSON object that a frame file stores."""
    ids = sorted([*device.rates, *device.excluded], key=natural_order)
    chip = _Chip(
        two_qubit_gate=device.two_qubit_gate,
        idle_ns=device.idle_ns,
        reset_flip=device.settings.reset_flip,
        reset_kind=device.reset_kind,
        pulse_gate=device.pulse_gate,
        vendor=device.vendor_name,
        serial_resets=device.serial_resets,
        parallel_gates=device.parallel_gates,
        foreign_gates=device.foreign_gates or None,
    )
    left_out = sorted(coupler_name(*pair) for pair in device.excluded_couplers)
    return {
        **as_plain_json(record_to_document(chip)),
        **device.learned.to_document(),
        **({"excluded_couplers": left_out} if left_out else {}),
        **({"numbers": dict(device.numbers)} if device.numbers else {}),
        "durations": record_to_document(device.durations),
        "qubits": list(_qubit_documents(device, ids)),
        "couplers": list(_coupler_documents(device, ids)),
    }


def _qubit_documents(device: Device, ids: list[str]) -> Iterator[dict[str, Any]]:
    idle_rates = device.without_gate_noise().rates
    no_errors = QubitErrors()
    for qubit in ids:
        record = _Qubit(id=qubit, excluded=device.excluded.get(qubit))
        if qubit in idle_rates:
            record.px, record.py, record.pz = idle_rates[qubit]
            if device.rates_without_gates:
                record.gate_noise = device.rates[qubit][0] - record.px
        if qubit in device.positions:
            record.row, record.col = device.positions[qubit]
        document = record_to_document(record) | record_to_document(device.errors.get(qubit, no_errors))
        if qubit in device.own_durations:
            document["durations"] = record_to_document(device.own_durations[qubit])
        yield document


def _coupler_documents(device: Device, ids: list[str]) -> Iterator[dict[str, Any]]:
    """Return the couplers' records, sorted by where their two ends come in `ids`."""
    order = {qubit: index for index, qubit in enumerate(ids)}
    by_rank = {}
    for pair, error in (device.couplers or {}).items():
        a, b = pair
        if order[a] > order[b]:
            a, b = b, a
        record = _Coupler(a=a, b=b, infidelity=error, gate_ns=device.gate_ns.get(pair))
        if ((a, b) in device.directions) != ((b, a) in device.directions):
            record.one_way = True
            if (b, a) in device.directions:
                record.a = b
                record.b = a
        by_rank[order[a] * len(ids) + order[b]] = record
    return (record_to_document(by_rank[rank]) for rank in sorted(by_rank))


def device_from_document(document: Any, name: str) -> Device:
    """Return the chip that `device_to_document` wrote, or refuse a damaged document.

    Args:
        document: The parsed JSON.
        name: The device's `name` and `origin`, which the document does not store.
    """
    chip = record_from_document(_Chip, document, _REMEDY)
    if not all(isinstance(document.get(key), list) for key in ("qubits", "couplers")):
        raise ChameleonError(f'"qubits" or "couplers" is missing or malformed; {_REMEDY}')
    limits.check_chip_size(len(document["qubits"]))
    qubits = [record_from_document(_Qubit, record, _REMEDY) for record in document["qubits"]]
    errors = [record_from_document(QubitErrors, record, _REMEDY) for record in document["qubits"]]
    couplers = [record_from_document(_Coupler, record, _REMEDY) for record in document["couplers"]]
    check_unique(check_id(qubit.id) for qubit in qubits)
    ids = {qubit.id for qubit in qubits}
    usable = [qubit for qubit in qubits if qubit.excluded is None]
    for coupler in couplers:
        if (
            len({coupler.a, coupler.b} & ids) < 2
            or not 0 <= (coupler.infidelity or 0) < 1
            or (coupler.gate_ns or 0) < 0
        ):
            raise ChameleonError(f"a coupler has unknown qubits, or an impossible error or length; {_REMEDY}")
    has_gate_noise = any(qubit.gate_noise is not None for qubit in usable)
    return Device(
        name=name,
        origin=name,
        rates={qubit.id: _rates(qubit, qubit.gate_noise or 0.0) for qubit in usable},
        rates_without_gates={qubit.id: _rates(qubit, 0.0) for qubit in usable} if has_gate_noise else None,
        excluded={qubit.id: qubit.excluded for qubit in qubits if qubit.excluded is not None},
        positions={
            q.id: check_position(q.row, q.col) for q in qubits if q.row is not None and q.col is not None
        },
        couplers={frozenset((each.a, each.b)): each.infidelity for each in couplers} or None,
        directions=frozenset((each.a, each.b) for each in couplers if each.one_way),
        errors={qubit.id: listed for qubit, listed in zip(qubits, errors, strict=True) if listed},
        durations=record_from_document(Durations, document.get("durations"), _REMEDY),
        two_qubit_gate=chip.two_qubit_gate,
        gate_ns={frozenset((each.a, each.b)): each.gate_ns for each in couplers if each.gate_ns},
        own_durations={
            record["id"]: record_from_document(Durations, record["durations"], _REMEDY)
            for record in document["qubits"]
            if "durations" in record
        },
        serial_resets=chip.serial_resets,
        parallel_gates=chip.parallel_gates,
        foreign_gates=chip.foreign_gates or (),
        reset_kind=chip.reset_kind,
        excluded_couplers=_excluded_couplers(document.get("excluded_couplers", []), ids),
        pulse_gate=chip.pulse_gate,
        vendor_name=chip.vendor,
        learned=Lineage.from_document(document),
        numbers=checked_numbers(document.get("numbers", {}), ids),
        idle_ns=Settings(idle_ns=chip.idle_ns).idle_ns,
        settings=Settings(reset_flip=chip.reset_flip),
    )


def checked_numbers(numbers: Any, ids: set[str]) -> dict[str, int]:
    """Return a document's map from qubit id to physical number, after checking it.

    The map must be empty, or give each of `ids` a different whole number.
    """
    is_valid = isinstance(numbers, dict) and all(
        type(number) is int and 0 <= number <= limits.CIRCUIT_INDEX for number in numbers.values()
    )
    if not is_valid or len(set(numbers.values())) < len(numbers) or (numbers and ids - numbers.keys()):
        raise ChameleonError(f'"numbers" must give each qubit a whole number of its own; {_REMEDY}')
    return dict(numbers)


def _excluded_couplers(names: Any, ids: set[str]) -> frozenset[frozenset[str]]:
    pairs = [split_coupler(str(name), ids) for name in names] if isinstance(names, list) else [None]
    if None in pairs:
        raise ChameleonError(f'"excluded_couplers" must name couplers as a-b; {_REMEDY}')
    return frozenset(frozenset(pair) for pair in pairs if pair)


def _rates(qubit: _Qubit, gate_noise: float) -> Rates:
    """Return a qubit's checked (px, py, pz), with `gate_noise` added to each."""
    with located(f"qubit {qubit.id}"):
        if qubit.px is None or qubit.py is None or qubit.pz is None:
            raise ChameleonError(f"its rates are missing; {_REMEDY}")
        rates = qubit.px + gate_noise, qubit.py + gate_noise, qubit.pz + gate_noise
        check_rates(*rates)
    return rates
