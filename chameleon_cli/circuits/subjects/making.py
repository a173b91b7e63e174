"""From a code, some circuits or a frame to its subject."""

from functools import lru_cache

from chameleon_cli.circuits.generators.heavy_hex import HeavyHex, heavy_hex_distance
from chameleon_cli.circuits.generators.interface import Generator
from chameleon_cli.circuits.generators.superdense import Superdense
from chameleon_cli.circuits.generators.surface import Surface
from chameleon_cli.circuits.ideal.layers import to_text
from chameleon_cli.circuits.subjects.adapted import adapted_subject
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.circuits.subjects.written import read_subject
from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.codes.families import is_built_in_color_code
from chameleon_cli.frames.contents import CircuitSource, FrameContents
from chameleon_cli.support.errors import ChameleonError


def subject_of(code: CssCode, source: CircuitSource | None = None) -> Subject:
    """The circuits in `source` if there are any, and otherwise the code."""
    return subject_of_source(source) if source else _subject_of_code(code)


@lru_cache(maxsize=16)
def _subject_of_code(code: CssCode) -> Subject:
    generator: Generator
    if code.family == "surface":
        generator = Surface(code)
    elif is_built_in_color_code(code):
        generator = Superdense(code)
    else:
        return Subject(code=code, qubits=range(code.n))
    qubits = range(code.n + len(code.checks))
    return Subject(code=code, qubits=qubits, couplers=generator.couplers, generator=generator)


@lru_cache(maxsize=4)
def heavy_hex_source(distance: int) -> CircuitSource:
    """As a frame file holds it: both bases, for d rounds."""
    circuits = (HeavyHex(distance).circuit(kind.other, distance) for kind in reversed(CLASSES))
    return CircuitSource(name=f"heavy-hex:{distance}", texts=tuple(to_text(each.layers) for each in circuits))


@lru_cache(maxsize=32)
def subject_of_source(source: CircuitSource) -> Subject:
    if source.adaptation:
        return adapted_subject(source.adaptation)
    distance = heavy_hex_distance(source.name)
    if distance and source == heavy_hex_source(distance):
        return read_subject(source, HeavyHex(distance), distance)
    return read_subject(source)


def subject_of_frame(frame: FrameContents) -> Subject:
    subject = subject_of(frame.code, frame.circuit)
    ids = frame.placement.qubit_map
    if frame.circuit:
        has_indices = list(ids) == list(subject.qubits)
        has_indices &= subject.code.n == frame.code.n
        if not has_indices or subject.place(list(ids.values())).data != frame.placement.data:
            raise ChameleonError(
                "the frame's qubits do not fit its circuit; restore the file or compile it again"
            )
    return subject
