"""Reading --code, --circuit and --lut as memory circuits, and the noise options as a memory experiment."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import stim

from chameleon_cli.api.build_lut import given_lut
from chameleon_cli.api.options.shared import NoiseOptions, PathLike
from chameleon_cli.circuits.generators.heavy_hex import heavy_hex_distance
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import (
    circuits_of,
    circuits_of_source,
    heavy_hex_source,
    is_z_first,
)
from chameleon_cli.circuits.memory.frame_experiments import experiment_of
from chameleon_cli.circuits.memory.user_circuits import WrittenCircuits
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import display_name, read_bytes, split_paths
from chameleon_cli.support.text import decode, printable


def experiment_from_options(
    frame: Frame, options: NoiseOptions, warn: Callable[..., None]
) -> MemoryExperiment:
    """Return a frame's memory experiment under the noise options of a request."""
    return experiment_of(
        frame,
        options.noise,
        warn,
        rounds=options.rounds,
        measure_flip=options.measure_flip,
        gate_error=options.gate_error,
    )


Circuits: TypeAlias = PathLike | stim.Circuit | Sequence[PathLike | stim.Circuit]


def load_circuits(
    code: PathLike | None,
    circuit: Circuits | None = None,
    lut: PathLike | Lut | None = None,
    max_weight: int | None = None,
) -> tuple[MemoryCircuits, Lut | None]:
    """Return the memory circuits of --code, --circuit or --lut, and the lookup table if --lut gave one."""
    if code is None and lut is None and circuit is None:
        raise ChameleonError(
            "no code is given; pass --code, as in --code surface:7, or --circuit, or --lut FILE.h5"
        )
    distance = heavy_hex_distance(code)
    if (circuit is not None and code is not None) or (lut is not None and (distance or circuit is not None)):
        raise ChameleonError("a circuit brings its own code; give only one of --circuit, --code and --lut")
    if distance:
        return circuits_of_source(heavy_hex_source(distance)), None
    if circuit is not None:
        return circuits_of_source(read_source(circuit)), None
    if lut is None:
        return circuits_of(load_code(os.fspath(code or ""))), None
    table = given_lut(lut, None if code is None else load_code(os.fspath(code)), max_weight)
    return circuits_of(table.code), table


def read_source(circuit: Circuits) -> CircuitSource:
    """Return the texts and names of the one or two stim circuits of --circuit."""
    given: Sequence[PathLike | stim.Circuit]
    if isinstance(circuit, str):
        given = split_paths(circuit)
    elif isinstance(circuit, os.PathLike | stim.Circuit):
        given = [circuit]
    else:
        given = list(circuit)
    if len(given) not in (1, 2):
        raise ChameleonError("--circuit takes one stim file, or two as X.stim,Z.stim")
    files = []
    texts = []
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
    # Only comments and tags can hold characters outside ASCII, so replacing them changes no instruction.
    return CircuitSource(
        name=name, texts=tuple(text.encode("ascii", "replace").decode() for text in texts), files=tuple(files)
    )


def with_x_basis_first(
    circuits: MemoryCircuits, previous: Frame | None, warn: Callable[..., None]
) -> MemoryCircuits:
    """Return a user's two circuits with the X basis first, exchanged if they were given the other way.

    They are not exchanged if the deployed frame, `previous`, has the same circuits in the same order. Any
    other kind of `circuits` is returned as it is. This function also warns of heralded noise.
    """
    if not isinstance(circuits, WrittenCircuits) or not circuits.has_fixed_length or circuits.source is None:
        return circuits
    source = circuits.source
    if any("HERALDED" in text for text in source.texts):
        warn(
            "the decoders do not read heralds, so heralded noise counts as plain noise, "
            "and each herald reads 0"
        )
    names = [name for name, _ in source.named_texts()]
    if len(names) < 2 or not is_z_first([circuits.by_class[kind] for kind in reversed(CLASSES)], names):
        return circuits
    if previous and previous.circuit and previous.circuit.texts == source.texts:
        warn(
            f"{names[0]} looks like the Z-basis memory, but the deployed frame has it as --basis x, "
            "so it stays so"
        )
        return circuits
    warn(f"{names[0]} is the Z-basis memory, so the two were exchanged: --basis x is {names[1]}")
    return circuits_of_source(replace(source, texts=source.texts[::-1], files=source.files[::-1]))
