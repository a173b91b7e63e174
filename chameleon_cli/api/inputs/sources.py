"""What is to be compiled: a code, a table, a built-in circuit or a user's own."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import stim

from chameleon_cli.api.inputs.arguments import PathLike
from chameleon_cli.api.inputs.tables import given_lut
from chameleon_cli.circuits.footprint import Footprint
from chameleon_cli.circuits.generators.heavy_hex import heavy_hex_distance, heavy_hex_text
from chameleon_cli.circuits.reading.waits import read_circuits
from chameleon_cli.codes.load import load_code
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import display_name, read_bytes, split_paths
from chameleon_cli.support.text import decode, printable

Circuits: TypeAlias = PathLike | stim.Circuit | Sequence[PathLike | stim.Circuit]


@dataclass(frozen=True, kw_only=True)
class Subject:
    footprint: Footprint
    circuit: CircuitSource | None = None
    table: Lut | None = None


def load_subject(
    code: PathLike | None, circuit: Circuits | None, lut: PathLike | Lut | None, max_weight: int | None
) -> Subject:
    if code is None and lut is None and circuit is None:
        raise ChameleonError(
            "no code is given; pass --code, as in --code surface:7, or --circuit, or --lut FILE.h5"
        )
    distance = heavy_hex_distance(code)
    if (circuit is not None and code is not None) or (lut is not None and (distance or circuit is not None)):
        raise ChameleonError("a circuit brings its own code; give only one of --circuit, --code and --lut")
    if distance:
        source = CircuitSource(
            name=f"heavy-hex:{distance}", texts=tuple(heavy_hex_text(distance, b) for b in "xz")
        )
    elif circuit is not None:
        source = _source_of(circuit)
    else:
        named = None if code is None else load_code(os.fspath(code))
        table = None if lut is None else given_lut(lut, named, max_weight)
        return Subject(footprint=Footprint.of_code(table.code if table else named), table=table)
    return Subject(footprint=Footprint.of_circuits(read_circuits(source)), circuit=source)


def _source_of(circuit: Circuits) -> CircuitSource:
    given = (
        split_paths(circuit)
        if isinstance(circuit, str)
        else [circuit]
        if isinstance(circuit, os.PathLike | stim.Circuit)
        else list(circuit)
    )
    if len(given) not in (1, 2):
        raise ChameleonError("--circuit takes one stim file, or two as X.stim,Z.stim")
    files, texts = [], []
    for number, item in enumerate(given, 1):
        if isinstance(item, stim.Circuit):
            files.append(f"circuit {number}")
            texts.append(str(item))
            continue
        files.append(display_name(os.fspath(item)))
        content = read_bytes(os.fspath(item))
        with located(files[-1]):
            texts.append(decode(content).replace("\u00a0", " "))
    name = printable(",".join(Path(file).name for file in files))[:200]
    # Only comments and tags can hold other characters.
    return CircuitSource(
        name=name, texts=tuple(text.encode("ascii", "replace").decode() for text in texts), files=tuple(files)
    )
