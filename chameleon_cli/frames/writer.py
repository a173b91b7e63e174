"""Writing the frame file, which docs/frame.schema.json describes."""

from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.document import device_to_document
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.document import code_to_document
from chameleon_cli.frames.cliffords import GATES, deform
from chameleon_cli.frames.contents import FrameContents
from chameleon_cli.support.qubits import RATE_NAMES
from chameleon_cli.support.records import record_to_document
from chameleon_cli.support.text import to_json

FORMAT = "chameleon-frame"
CODE_VERSION, CIRCUIT_VERSION, ADAPTED_VERSION, SCHEDULED_VERSION = 1, 2, 3, 4
"""The format versions of a frame for a code, for stim circuits, for an adapted patch, and for any of those
with a schedule or with `between_gates`. A frame is written in the lowest version that can hold it, so that
older releases can open it where possible."""


def deformed_operators(code: CssCode, gates: np.ndarray) -> dict[str, list[str]]:
    """Return the code's stabilizers and logical operators with the frame applied, under their JSON keys."""
    return {
        "stabilizers": deform(code.x_checks, "x", gates) + deform(code.z_checks, "z", gates),
        "logical_x": deform(code.logicals[0], "x", gates),
        "logical_z": deform(code.logicals[1], "z", gates),
    }


def frame_to_document(frame: FrameContents) -> dict[str, Any]:
    """Return the contents of the frame file, ready for `to_json`."""
    placement = frame.placement

    def position(qubit: str) -> dict[str, int]:
        return dict(zip(("row", "col"), placement.positions.get(qubit, ()), strict=False))

    document: dict[str, Any] = {
        "format": FORMAT,
        "version": CIRCUIT_VERSION if frame.circuit else CODE_VERSION,
    }
    for key in ("score", "device_score", "per_round", "estimate", "fixed_pattern", "options", "inputs"):
        if section := getattr(frame, key):
            document[key] = record_to_document(section)
    document["qubits"] = [
        {"id": qubit, "gate": gate, **dict(zip(RATE_NAMES, rates, strict=True)), **position(qubit)}
        for qubit, gate, rates in zip(placement.data, frame.gate_names, frame.rates.tolist(), strict=True)
    ]
    for record, kind in zip(document["qubits"], placement.wait_kinds, strict=False):
        record["wait"] = kind
    for record, wait_gates in zip(document["qubits"], frame.between_gates, strict=False):
        record["between_gates"] = [GATES[gate] for gate in wait_gates]
    document["ancillas"] = [
        {"id": qubit, **({} if frame.circuit else {"check": check}), **position(qubit)}
        for check, qubit in enumerate(placement.ancillas)
    ]
    document["uncalibrated_couplers"] = [list(pair) for pair in placement.uncalibrated_couplers]
    if frame.circuit or frame.device:
        document["qubit_map"] = {str(index): qubit for index, qubit in placement.qubit_map.items()}
    document |= {} if frame.circuit else deformed_operators(frame.code, frame.gates)
    document["code"] = code_to_document(frame.code)
    if frame.adaptation:
        document |= {"version": ADAPTED_VERSION, "adapted": frame.adaptation.to_document()}
    elif frame.circuit:
        document["circuit"] = {"name": frame.circuit.name, "stim": list(frame.circuit.texts)}
    if frame.code.schedule:
        document["schedule"] = frame.code.schedule.to_document()
    if frame.code.schedule or frame.between_gates:
        document["version"] = SCHEDULED_VERSION
    if frame.device:
        document["device"] = device_to_document(frame.device)
    return document


def frame_text(frame: FrameContents) -> str:
    """Return the JSON text of the frame file."""
    return to_json(frame_to_document(frame)) + "\n"
