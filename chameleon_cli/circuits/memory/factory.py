"""Building the `MemoryCircuits` of a code, of some stim files, or of a compiled frame."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from chameleon_cli.circuits.generators.detectors import Generator
from chameleon_cli.circuits.generators.heavy_hex import HeavyHex, heavy_hex_distance
from chameleon_cli.circuits.generators.scheduled import Scheduled
from chameleon_cli.circuits.generators.superdense import Superdense
from chameleon_cli.circuits.generators.surface import Surface
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.idle_windows import observable_paulis
from chameleon_cli.circuits.ideal.layers import to_text
from chameleon_cli.circuits.memory.adapted_circuits import adapted_circuits
from chameleon_cli.circuits.memory.circuits import CodeCircuits, MemoryCircuits
from chameleon_cli.circuits.memory.user_circuits import read_circuits
from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.codes.families import is_built_in_color_code
from chameleon_cli.frames.contents import CircuitSource, FrameContents
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import ChameleonError


def is_z_first(circuits: list[IdealCircuit], names: list[str]) -> bool:
    """Return whether a pair of circuits appears to have the Z-basis memory first.

    The first of these clues that tells the two apart decides: the basis of the last measurement, the files'
    `names`, and the observables' Paulis on the waiting qubits. A circuit that changes its qubits' bases may
    give no clue, and the answer is then False.
    """
    for first, second in (
        [_last_readout_basis(each) for each in circuits],
        [_basis_in_name(name) for name in names],
    ):
        if {first, second} == {"X", "Z"}:
            return first == "Z"
    return [set(observable_paulis(circuit)) for circuit in circuits] == [{"Z"}, {"X"}]


def _last_readout_basis(circuit: IdealCircuit) -> str:
    """Return the basis of the last measurement. Z alone proves nothing, as an H may precede it."""
    measurements = [each for each in circuit.operations() if each.measures and each.acts]
    return measurements[-1].basis


def _basis_in_name(name: str) -> str:
    """Return the letters X and Z that a file's name has as separate words, or as bX and bZ.

    >>> [_basis_in_name(name) for name in ("d5-x.stim", "run_bZ_d3.stim", "xzzx.stim")]
    ['X', 'Z', '']
    """
    letters = re.findall(r"(?<![a-z])b?([xz])(?![a-z])", Path(name).stem.lower())
    return "".join(sorted(set(letters))).upper()


def circuits_of(code: CssCode, source: CircuitSource | None = None) -> MemoryCircuits:
    """Return the circuits in `source` if it is given, and otherwise the code's own circuits."""
    return circuits_of_source(source) if source else _circuits_of_code(code)


@lru_cache(maxsize=16)
def _circuits_of_code(code: CssCode) -> MemoryCircuits:
    """Return a code's circuits. They have no generator or couplers if no circuit is known for the code."""
    generator: Generator
    if code.schedule:
        generator = Scheduled(code)
    elif code.family == "surface":
        generator = Surface(code)
    elif is_built_in_color_code(code):
        generator = Superdense(code)
    else:
        return CodeCircuits(code=code, qubits=range(code.n))
    qubits = range(code.n + len(code.checks))
    return CodeCircuits(code=code, qubits=qubits, couplers=generator.couplers, generator=generator)


@lru_cache(maxsize=4)
def heavy_hex_source(distance: int) -> CircuitSource:
    """Return the heavy-hex circuits as a frame file holds them: both bases, with `distance` rounds."""
    circuits = (HeavyHex(distance).circuit(kind.other, distance) for kind in reversed(CLASSES))
    return CircuitSource(name=f"heavy-hex:{distance}", texts=tuple(to_text(each.layers) for each in circuits))


@lru_cache(maxsize=32)
def circuits_of_source(source: CircuitSource) -> MemoryCircuits:
    """Return the circuits of an adapted patch, or those parsed from the source's stim text.

    Unmodified heavy-hex text also gets its generator, so that it can have any number of rounds.
    """
    if source.adaptation:
        return adapted_circuits(source.adaptation)
    distance = heavy_hex_distance(source.name)
    if distance and source == heavy_hex_source(distance):
        return read_circuits(source, HeavyHex(distance), distance)
    return read_circuits(source)


def circuits_of_frame(frame: FrameContents) -> MemoryCircuits:
    """Return the circuits that a frame was compiled for. Refuse a frame that does not fit them."""
    circuits = circuits_of(frame.code, frame.circuit)
    ids = frame.placement.qubit_map
    if frame.circuit:
        has_indices = list(ids) == list(circuits.qubits)
        has_indices &= circuits.code.n == frame.code.n
        if not has_indices or circuits.place(list(ids.values())).data != frame.placement.data:
            raise ChameleonError(
                "the frame's qubits do not fit its circuit; restore the file or compile it again"
            )
    circuits.check_between_gates(frame.between_gates)
    return circuits


def with_gates(frame: Frame, gates: np.ndarray) -> Frame:
    """Return the frame with other gates, which are given for every slot or for the window slots only."""
    window_gates, between_gates = circuits_of_frame(frame).to_frame_fields(gates)
    return replace(frame, gates=window_gates, between_gates=between_gates)
