"""How a surface code was adapted round dead parts: all that is needed to make its circuits again.

Points are in the code's own picture. Data qubit (row, col) is at (2·row, 2·col), and each ancilla is at the
odd point in the middle of its face, so that coupled qubits are diagonal neighbours.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.text import printable

Point = tuple[int, int]


class GaugeOperator(NamedTuple):
    """A check or a part of one: its type (x or z), the ancilla that measures it, and its data qubits."""

    kind: str
    host: Point
    data: tuple[Point, ...]


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """A patch of `side` × `side` data qubits, less those that it lost.

    Attributes:
        pieces: Every check and gauge operator that is measured.
        avoided: The parts that it works round, as "qubit ID" or "coupler A-B".
        distances: The fewest faults that flip the X-basis memory, and the Z-basis one.
        merged: The data qubits' ids of each superstabilizer.
    """

    side: int
    pieces: tuple[GaugeOperator, ...]
    avoided: tuple[str, ...] = ()
    distances: tuple[int, int] = field(default=(0, 0), compare=False)
    merged: tuple[tuple[str, ...], ...] = field(default=(), compare=False)

    def to_document(self) -> dict[str, Any]:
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
        try:
            adaptation = cls(
                side=_whole(document["side"]),
                pieces=tuple(map(_operator, document["pieces"])),
                avoided=tuple(printable(str(part)) for part in document["avoided"]),
                distances=(_whole(document["distance"]["x"]), _whole(document["distance"]["z"])),
                merged=tuple(tuple(map(str, check)) for check in document["merged"]),
            )
        except (KeyError, TypeError, ValueError):
            raise ChameleonError('"adapted" is malformed; restore the file or compile it again') from None
        limits.check_limit("checks", len(adaptation.pieces), limits.CODE_CHECKS, "restore the file")
        return adaptation


def _whole(value: Any) -> int:
    if type(value) is not int or abs(value) > limits.CODE_QUBITS:
        raise ValueError(value)
    return value


def _operator(record: Any) -> GaugeOperator:
    numbers = list(map(_whole, record["at"]))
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
