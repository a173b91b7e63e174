"""The bits of one run, wherever they are kept."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.learning.bit_files import (
    FORMATS,
    Piece,
    blank_lines_at_end,
    file_pieces,
    reversed_bits,
    wrong_length,
)
from chameleon_cli.learning.vendor_bits import (
    NumberedResults,
    is_qiskit_data,
    qiskit_pieces,
    runs_of_document,
    runs_of_object,
)
from chameleon_cli.support.errors import ChameleonError, counted, listing, located, quoted
from chameleon_cli.support.files import open_zip, read_bytes
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.text import decode, parse_json

_BIT = re.compile(r"([01])(\.0*)?(e[+-]?0+)?|(true)|false")
_ENDINGS = (*FORMATS, "npy", "npz", "json", "csv")


@dataclass(frozen=True, eq=False)
class Bits:
    """A file, an array or Qiskit's data, which can be read more than once."""

    name: str
    given: Any
    path: Path | None = None

    @classmethod
    def all_of(cls, given: Any, name: str) -> list["Bits"]:
        """One for each run that it holds. `name` is for messages about bits that are in no file."""
        if not isinstance(given, str | os.PathLike):
            with located(name):
                runs = runs_of_object(given) or [given]
            return [cls(name + f"[{place}]" * (len(runs) > 1), run) for place, run in enumerate(runs)]
        path = Path(given)
        if not path.is_file():
            if not path.exists():
                raise ChameleonError(f"{path}: no such file; check the name")
            raise ChameleonError(f"{path}: the bits are read twice, so give a file, not a pipe or a folder")
        if path.suffix[1:].lower() not in _ENDINGS:
            raise ChameleonError(f"{path}: its format is unknown; end its name with .{', .'.join(_ENDINGS)}")
        if path.suffix[1:].lower() in FORMATS:
            return [cls(str(path), path, path)]
        with located(path):
            runs = _loaded(path)
        return [cls(str(path) + f"[{place}]" * (len(runs) > 1), run, path) for place, run in enumerate(runs)]

    @property
    def modified(self) -> float | None:
        return self.path.stat().st_mtime if self.path else None

    @property
    def is_packed(self) -> bool:
        """Whether it may hold eight bits in a byte."""
        if isinstance(self.given, Path):
            return self.given.suffix.lower() == ".b8"
        return (
            isinstance(self.given, np.ndarray)
            and self.given.dtype == np.uint8
            and self.given[:4096].max(initial=0) > 1
        )

    def with_bytes_reversed(self) -> "Bits | None":
        """Return packed rows as if they were the `array` of Qiskit's `BitArray`; None for any other bits."""
        if isinstance(self.given, np.ndarray) and self.given.ndim == 2 and self.is_packed:
            return replace(self, given=self.given[:, ::-1])
        return None

    def doubts(self) -> Iterator[str]:
        if self.path and self.path.suffix.lower() == ".hits" and (blank := blank_lines_at_end(self.path)):
            yield Doubt(
                f"{self.name} ends with {counted(blank, 'blank line')}, and each was "
                "counted as a shot in which nothing fired; remove any that are not"
            )

    def pieces(
        self,
        width: int,
        shots: int,
        *,
        observables: int = 0,
        are_results: bool = False,
        padding: Collection[int] = (),
    ) -> Iterator[Piece]:
        """Yield the bits in pieces of at most `shots` packed rows, or refuse rows of the wrong length.

        Args:
            width, observables: Each shot has `width` bits, and then so many observables.
            shots: The most rows in a piece.
            are_results: Whether the bits are measurement results, and not detection events.
            padding: The places of stim's MPAD among the results. A chip's result may lack those.
        """
        with located(self.name):
            given = self.given
            if isinstance(given, Path):
                yield from file_pieces(given, width, observables, shots, are_results=are_results)
                return
            if isinstance(given, NumberedResults):
                given = given.in_order(width + observables, padding)
            read = qiskit_pieces if is_qiskit_data(given) else _array_pieces
            yield from read(given, width + observables, shots)


def _loaded(path: Path) -> list[Any]:
    kind = path.suffix.lower()
    if kind == ".json":
        return runs_of_document(parse_json(decode(read_bytes(path))))
    if kind == ".csv":
        return [_rows_of_table(decode(read_bytes(path)))]
    try:
        if kind == ".npy":
            return [np.asarray(np.load(path, mmap_mode="r"))]
        open_zip(content := read_bytes(path))
        arrays = dict(np.load(io.BytesIO(content)))
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise ChameleonError("it holds no plain numpy arrays; save the bits with numpy.save") from None
    names = sorted(arrays, key=str.lower)
    if len(names) != 1 and [name.lower() for name in names] != ["x", "z"]:
        raise ChameleonError(f"it holds the arrays {listing(names)}; save one alone, or two named x and z")
    return [arrays[name] for name in names]


@lru_cache(maxsize=64)
def _bit_of(cell: str) -> bool | None:
    found = _BIT.fullmatch(cell)
    return bool(found[1] == "1" or found[4]) if found else None


def _rows_of_table(text: str) -> np.ndarray:
    """A row for each shot and a column for each bit. A header and a column of row numbers are skipped."""
    rows = [re.split(r"[,;\t ]+", line.strip(",;\t ")) for line in text.replace('"', "").lower().splitlines()]
    numbered = [(number, row) for number, row in enumerate(rows, 1) if any(row) and row[0] != "#"]
    # A shot is mostly bits, where a header is names or the columns' numbers.
    shots = list(dropwhile(lambda each: 2 * [*map(_bit_of, each[1])].count(None) >= len(each[1]), numbered))
    if not shots:
        raise ChameleonError("no row holds bits; give a row for each shot, with a 0 or a 1 in each column")
    is_indexed = (
        all(row[0].isdigit() for _, row in shots) and len({row[0] for _, row in shots}) == len(shots) > 2
    )
    width = len(shots[0][1])
    for number, row in shots:
        if len(row) != width:
            raise ChameleonError(
                f"row {number} has {len(row)} cells, and the first shot {width}; check that it is whole"
            )
        if odd := [cell for cell in row[is_indexed:] if _bit_of(cell) is None]:
            raise ChameleonError(f"row {number}: {quoted(odd[0])} is neither 0 nor 1; keep only the bits")
    bits = np.array([[*map(_bit_of, row[is_indexed:])] for _, row in shots], bool)
    header = (
        numbered[len(numbered) - len(shots) - 1][1][-bits.shape[1] :] if len(shots) < len(numbered) else []
    )
    # Columns such as m0, m1, m10 may have been sorted as text.
    is_numbered = len(header) == bits.shape[1] and len({name.rstrip("0123456789") for name in header}) == 1
    return (
        bits[:, sorted(range(len(header)), key=lambda at: natural_order(header[at]))] if is_numbered else bits
    )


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
        if is_packed and width % 8 and (rows[:, -1] >> width % 8).any():
            if (rows[:, -1] & 255 >> width % 8).any():
                raise wrong_length(width, "some shots have more")
            raise reversed_bits()
        packed = rows if is_packed else np.packbits(rows.astype(bool), axis=1, bitorder="little")
        yield np.ascontiguousarray(packed), min(1.0, (start + shots) / len(array))


def unpacked(rows: np.ndarray, width: int) -> np.ndarray:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")


def packed(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, axis=1, bitorder="little")
