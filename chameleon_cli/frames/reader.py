"""Reading the frame file of this or any earlier release."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Position
from chameleon_cli.calibration.chip.document import device_from_document
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.document import code_from_document
from chameleon_cli.codes.schedule import Schedule
from chameleon_cli.frames.adaptation import Adaptation
from chameleon_cli.frames.cliffords import GATES, gates_named
from chameleon_cli.frames.contents import CircuitSource, Placement
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Options
from chameleon_cli.frames.sections import DeviceScore, FixedPattern, FrameInputs, Score, ScoreEstimate
from chameleon_cli.frames.writer import (
    ADAPTED_VERSION,
    CIRCUIT_VERSION,
    CODE_VERSION,
    FORMAT,
    SCHEDULED_VERSION,
    deformed_operators,
)
from chameleon_cli.support.errors import ChameleonError, located, quoted, require_choice
from chameleon_cli.support.files import display_name, read_bytes
from chameleon_cli.support.qubits import RATE_NAMES, check_id, check_position, check_rates, check_unique
from chameleon_cli.support.records import Record, record_from_document
from chameleon_cli.support.text import decode, finite_number, parse_json, printable

_RECOMPILE = "restore the file or compile it again"


def is_frame_document(document: Any) -> bool:
    """Return whether parsed JSON is marked as a frame. Nothing else about it is checked."""
    return isinstance(document, dict) and document.get("format") == FORMAT


def read_frame(path: str | Path) -> Frame:
    """Open a frame file of this or any earlier release.

    Args:
        path: The file, or "-" for standard input.

    Returns:
        The frame.

    >>> import tempfile
    >>> import chameleon_cli as chameleon
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     chameleon.compile("willow", code="surface:3").save(f"{folder}/frame.json")
    ...     chameleon.read_frame(f"{folder}/frame.json").code.name
    'surface:3'
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ChameleonError(f"{quoted(path)} is not a path; give the name of a frame file")
    content = read_bytes(path)
    with located(display_name(path)):
        return frame_from_document(parse_json(decode(content)))


def as_frame(frame: Frame | str | os.PathLike[str]) -> Frame:
    """Return the frame itself if given one, or else the frame in the file at the given path."""
    return frame if isinstance(frame, Frame) else read_frame(os.fspath(frame))


def frame_from_document(document: Any) -> Frame:
    """Return the frame in a parsed frame file, or refuse a file that is malformed or inconsistent."""
    if not is_frame_document(document):
        raise ChameleonError(f'not a frame (no "format": "{FORMAT}"); make one with `chameleon compile`')
    if finite_number(document.get("version")) not in range(CODE_VERSION, SCHEDULED_VERSION + 1):
        raise ChameleonError(
            f"frame format version {quoted(document.get('version'))} is unknown to this release; "
            "upgrade Chameleon"
        )
    circuit = _circuit_source(document)
    with located("code"):
        code = code_from_document(_typed_value(document, "code", dict), is_of_circuit=circuit is not None)
        if code.known_logicals is None or code.distance is None:
            raise ChameleonError(f"its logicals or distance are missing; {_RECOMPILE}")
    if "schedule" in document and not circuit:
        with located("schedule"):
            code = replace(code, schedule=Schedule.from_document(document["schedule"]))
    qubits = _qubit_records(document, "qubits")
    between_gates = []
    ancillas = _qubit_records(document, "ancillas")
    if len(qubits) != code.n or not (circuit or len(ancillas) in (0, len(code.checks))):
        raise ChameleonError(
            f"{len(qubits)} qubits and {len(ancillas)} ancillas do not fit a code with {code.n} qubits and "
            f"{len(code.checks)} checks; {_RECOMPILE}"
        )
    for qubit in qubits:
        with located(f"qubit {qubit['id']}"):
            require_choice("gate", qubit.get("gate"), GATES)
            check_rates(*(_number(qubit, name) for name in RATE_NAMES))
            if "between_gates" in qubit:
                between_gates.append(
                    tuple(gates_named(_typed_value(qubit, "between_gates", list), _RECOMPILE).tolist())
                )
    if len(between_gates) not in (0, len(qubits)):
        raise ChameleonError(f'only some qubits have "between_gates"; {_RECOMPILE}')
    gates = np.array([GATES.index(qubit["gate"]) for qubit in qubits])
    placement = Placement(
        data=tuple(qubit["id"] for qubit in qubits),
        ancillas=tuple(qubit["id"] for qubit in ancillas),
        uncalibrated_couplers=_uncalibrated_couplers(document),
        positions={qubit["id"]: _position(qubit) for qubit in qubits + ancillas if "row" in qubit},
        circuit_qubits=_qubit_map(document) if circuit else (),
        wait_kinds=tuple(_typed_value(qubit, "wait", int) for qubit in qubits if circuit),
    )
    check_unique(placement.qubit_map.values())
    if not circuit:
        _check_operators(document, code, gates)
    elif {*placement.data, *placement.ancillas} != set(placement.qubit_map.values()):
        raise ChameleonError(f'"qubit_map" disagrees with the qubits and ancillas; {_RECOMPILE}')
    options = _record(document, "options", Options)
    inputs = _record(document, "inputs", FrameInputs)
    if inputs.code_sha256 != code.fingerprint:
        raise ChameleonError(f"the code does not match its recorded hash; {_RECOMPILE}")
    with located("device"):
        device = (
            device_from_document(document["device"], inputs.calibration) if "device" in document else None
        )
    if device:
        device = replace(device, t2_kind=inputs.t2_used)
    return Frame(
        code=code,
        placement=placement,
        rates=np.array([[qubit[name] for name in RATE_NAMES] for qubit in qubits], float),
        gates=gates,
        score=_record(document, "score", Score),
        device_score=_optional_record(document, "device_score", DeviceScore),
        per_round=_optional_record(document, "per_round", DeviceScore),
        estimate=_optional_record(document, "estimate", ScoreEstimate),
        fixed_pattern=_optional_record(document, "fixed_pattern", FixedPattern),
        options=options,
        inputs=inputs,
        device=device,
        circuit=circuit,
        between_gates=tuple(between_gates),
    )


def _circuit_source(document: dict[str, Any]) -> CircuitSource | None:
    """Return the file's stim circuits or adaptation, or None if the frame is for a code alone."""
    version = document["version"]
    if version == SCHEDULED_VERSION:
        # This version adds keys to any of the other three, so the keys tell which of those it extends.
        if "adapted" in document:
            version = ADAPTED_VERSION
        elif "circuit" in document:
            version = CIRCUIT_VERSION
        else:
            version = CODE_VERSION
    if version == CODE_VERSION:
        return None
    if version == ADAPTED_VERSION:
        return CircuitSource.adapted(Adaptation.from_document(document.get("adapted")))
    section = _typed_value(document, "circuit", dict)
    texts = _typed_value(section, "stim", list)
    if len(texts) not in (1, 2) or not all(isinstance(text, str) and text.isascii() for text in texts):
        raise ChameleonError(f'"circuit" must hold one or two stim circuits; {_RECOMPILE}')
    return CircuitSource(name=printable(_typed_value(section, "name", str)), texts=tuple(texts))


def _qubit_map(document: dict[str, Any]) -> tuple[tuple[int, str], ...]:
    """Return each qubit's (index in the circuit, physical id), sorted by index."""
    section = _typed_value(document, "qubit_map", dict)
    if not all(re.fullmatch("[0-9]{1,9}", index) for index in section):
        raise ChameleonError(f'"qubit_map" must have qubit indices as keys; {_RECOMPILE}')
    return tuple(sorted((int(index), check_id(_typed_value(section, index, str))) for index in section))


def _typed_value(document: dict[str, Any], key: str, kind: type) -> Any:
    """Return `document[key]`, or refuse it if it is missing or is not of the type `kind`."""
    if not isinstance(document.get(key), kind):
        raise ChameleonError(f'"{key}" is missing or malformed; {_RECOMPILE}')
    return document[key]


def _qubit_records(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """Return the list under `key`, after checking that each entry is an object with a valid id."""
    records = _typed_value(document, key, list)
    for index, record in enumerate(records):
        with located(f"{key}[{index}]"):
            if not isinstance(record, dict):
                raise ChameleonError(f"not an object; {_RECOMPILE}")
            check_id(_typed_value(record, "id", str))
    return list(records)


def _number(record: dict[str, Any], key: str) -> float:
    number = finite_number(record.get(key))
    if number is None:
        raise ChameleonError(f'"{key}" is {quoted(record.get(key))}, not a number; {_RECOMPILE}')
    return number


def _position(qubit: dict[str, Any]) -> Position:
    with located(f"qubit {qubit['id']}"):
        return check_position(_number(qubit, "row"), _number(qubit, "col"))


def _uncalibrated_couplers(document: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    pairs = _typed_value(document, "uncalibrated_couplers", list)
    if not all(isinstance(pair, list) and list(map(type, pair)) == [str, str] for pair in pairs):
        raise ChameleonError(f'"uncalibrated_couplers" must hold pairs of ids; {_RECOMPILE}')
    return tuple((check_id(a), check_id(b)) for a, b in pairs)


def _record(document: dict[str, Any], key: str, kind: type[Record]) -> Record:
    """Return the section under `key` as an instance of the dataclass `kind`."""
    with located(key):
        return record_from_document(kind, document.get(key), _RECOMPILE)


def _optional_record(document: dict[str, Any], key: str, kind: type[Record]) -> Record | None:
    return _record(document, key, kind) if key in document else None


def _check_operators(document: dict[str, Any], code: CssCode, gates: np.ndarray) -> None:
    """Refuse a file whose stabilizers or logical operators are not what its gates and its code give."""
    for key, expected in deformed_operators(code, gates).items():
        stored = _typed_value(document, key, list)
        if stored != expected:
            index = next(
                (i for i, pair in enumerate(zip(stored, expected, strict=False)) if pair[0] != pair[1]), None
            )
            where = f"the number of {key}" if index is None else f"{key}[{index}]"
            raise ChameleonError(f"{where} disagrees with the gates and the code; {_RECOMPILE}")
