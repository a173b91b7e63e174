"""The bits of one run, wherever they are kept."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.learning.bit_files import FORMATS, Piece, file_pieces, wrong_length
from chameleon_cli.learning.qiskit_bits import is_qiskit_data, qiskit_pieces
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import read_bytes
from chameleon_cli.support.text import decode, parse_json

_ENDINGS = (*FORMATS, "npy", "json")


@dataclass(frozen=True, eq=False)
class Bits:
    """A file, an array or Qiskit's data, which can be read more than once."""

    name: str
    given: Any

    @classmethod
    def of(cls, given: Any, name: str) -> "Bits":
        """`name` is for messages about bits that are in no file."""
        if not isinstance(given, str | os.PathLike):
            return cls(name, given)
        path = Path(given)
        if not path.is_file():
            raise ChameleonError(
                f"{path}: no such file; the bits are read twice, so give a file and not a pipe"
            )
        if path.suffix[1:].lower() not in _ENDINGS:
            raise ChameleonError(f"{path}: its format is unknown; end its name with .{', .'.join(_ENDINGS)}")
        return cls(str(path), path)

    @property
    def modified(self) -> float | None:
        return self.given.stat().st_mtime if isinstance(self.given, Path) else None

    def pieces(
        self, width: int, shots: int, *, observables: int = 0, are_results: bool = False
    ) -> Iterator[Piece]:
        """Each shot must have `width` bits, and then so many observables."""
        with located(self.name):
            given = self.given
            if isinstance(given, Path) and given.suffix[1:].lower() in FORMATS:
                yield from file_pieces(given, width, observables, shots, are_results=are_results)
                return
            if isinstance(given, Path):
                given = _loaded(given)
            read = qiskit_pieces if is_qiskit_data(given) else _array_pieces
            yield from read(given, width + observables, shots)


def _loaded(path: Path) -> Any:
    if path.suffix.lower() == ".json":
        return parse_json(decode(read_bytes(path)))
    try:
        return np.load(path, mmap_mode="r")
    except (ValueError, EOFError):
        raise ChameleonError("it is no plain numpy array; save the bits with numpy.save") from None


def _array_pieces(given: Any, width: int, shots: int) -> Iterator[Piece]:
    try:
        array = np.asarray(given)
    except ValueError:
        raise wrong_length(width, "these rows differ in length") from None
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ChameleonError("these are not shots; give 0s and 1s, with a row for each shot")
    is_packed = array.dtype == np.uint8 and array.shape[1] == (width + 7) // 8 != width
    if array.shape[1] != width and not is_packed:
        raise wrong_length(width, f"these rows have {array.shape[1]:,}")
    for start in range(0, len(array), shots):
        rows = array[start : start + shots]
        if not is_packed and ((rows != 0) & (rows != 1)).any():
            raise ChameleonError("some values are neither 0 nor 1; sort the readouts into bits first")
        packed = rows if is_packed else np.packbits(rows.astype(bool), axis=1, bitorder="little")
        yield np.ascontiguousarray(packed), min(1.0, (start + shots) / len(array))


def unpacked(rows: np.ndarray, width: int) -> np.ndarray:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")


def packed(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, axis=1, bitorder="little")
