"""A hash of the options that decide what a night deploys."""

import hashlib
import os
from dataclasses import fields
from typing import Any

from chameleon_cli.api.options.compiling import CompileOptions, NightlyRequest
from chameleon_cli.api.options.shared import FreshReading, Listeners, Workers
from chameleon_cli.compiler.previous import DEFAULT_MIN_GAIN
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.files import read_bytes, split_paths
from chameleon_cli.support.text import digest

_NOT_DECIDING = {
    "accept_losses",
    *(entry.name for record in (FreshReading, Listeners, Workers) for entry in fields(record)),
}
"""Options that the hash leaves out. The calibration's own hash covers the ones for reading it."""

_MAY_NAME_FILES = ("code", "circuit", "lut", "qubits")


def options_sha256(request: NightlyRequest) -> str:
    """Return a hash of the options that are not at their defaults. A file counts by its content."""
    given = {}
    for entry in fields(CompileOptions):
        value = getattr(request, entry.name)
        default = DEFAULT_MIN_GAIN if entry.name == "min_gain" else entry.default
        if entry.name not in _NOT_DECIDING and value is not None and value != default:
            given[entry.name] = _content(value) if entry.name in _MAY_NAME_FILES else value
    return digest(given)


def _content(value: Any) -> Any:
    """Return what an option's value stands for, as something that JSON can hold."""
    if isinstance(value, str | os.PathLike):
        return [
            hashlib.sha256(read_bytes(each)).hexdigest() if os.path.isfile(each) else each
            for each in split_paths(os.fspath(value))
        ]
    if isinstance(value, list | tuple):
        return [part for each in value for part in _content(each)]
    if isinstance(value, Frame):
        return list(value.placement.qubit_ids)
    return [value.digest if isinstance(value, Lut) else str(value)]
