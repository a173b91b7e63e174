"""The record of how a surface code was adapted around dead parts, from which its circuits can be rebuilt.

Points are in the code's own coordinates, not the chip's. Data qubit (row, col) is at (2·row, 2·col), and each
ancilla is at the odd point in the middle of its face, so that coupled qubits are diagonal neighbours.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.text import printable

Point = tuple[int, int]


class GaugeOperator(NamedTuple):
    """A check, or a part of a broken check.

    Attributes:
        kind: The operator's type, "x" or "z".
        host: The point of the ancilla that measures the operator.
        data: The points of the data qubits that the operator acts on.
    """

    kind: str
    host: Point
    data: tuple[Point, ...]


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """A surface code of `side` × `side` data qubits, less the qubits that dead parts have cost it.

    Attributes:
        pieces: Every check and gauge operator that is measured.
        avoided: The parts of the chip that the patch works around, as "qubit ID" or "coupler A-B".
        distances: The circuit distance of the X-basis memory, and of the Z-basis memory.
        merged: For each superstabilizer, the ids of its data qubits.
    """

    side: int
    pieces: tuple[GaugeOperator, ...]
    avoided: tuple[str, ...] = ()
    distances: tuple[int, int] = field(default=(0, 0), compare=False)
    merged: tuple[tuple[str, ...], ...] = field(default=(), compare=False)

    def to_document(self) -> dict[str, Any]:
        """Return the "adapted" section of the frame file."""
        return {
            "side": self.side,
            "avoided": list(self.avoided),
            "distance": dict(zip("xz", self.distances, strict=True)),
            "merged": [list(check) for check in self.merged],
            "pieces": [
                {"type": kind, "at": [number for point in (host, *data) for number in point]}
                for kind, host, data in self.pieces
            ],
        }

    @classmethod
    def from_document(cls, document: Any) -> "Adaptation":
        """Return the adaptation in a frame file's "adapted" section, or refuse a malformed section."""
        try:
            adaptation = cls(
                side=_bounded_integer(document["side"]),
                pieces=tuple(map(_gauge_operator_from, document["pieces"])),
                avoided=tuple(printable(str(part)) for part in document["avoided"]),
                distances=(
                    _bounded_integer(document["distance"]["x"]),
                    _bounded_integer(document["distance"]["z"]),
                ),
                merged=tuple(tuple(map(str, check)) for check in document["merged"]),
            )
        except (KeyError, TypeError, ValueError):
            raise ChameleonError('"adapted" is malformed; restore the file or compile it again') from None
        limits.check_limit("checks", len(adaptation.pieces), limits.CODE_CHECKS, "restore the file")
        return adaptation


def _bounded_integer(value: Any) -> int:
    """Return `value`, or raise ValueError unless it is an integer small enough to belong to a code."""
    if type(value) is not int or abs(value) > limits.CODE_QUBITS:
        raise ValueError(value)
    return value


def _gauge_operator_from(record: Any) -> GaugeOperator:
    """Return the operator in one entry of "pieces", or raise ValueError if no ancilla could measure it."""
    numbers = list(map(_bounded_integer, record["at"]))
    host, *data = zip(numbers[::2], numbers[1::2], strict=True)
    are_beside = all(abs(row - host[0]) == abs(col - host[1]) == 1 for row, col in data)
    is_face = host[0] % 2 == host[1] % 2 == 1
    if (
        record["type"] not in ("x", "z")
        or not (data and are_beside and is_face)
        or len(set(data)) < len(data)
    ):
        raise ValueError(record)
    return GaugeOperator(record["type"], host, tuple(data))
