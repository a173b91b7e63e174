"""`Bits`: one interface to a run's bits, whether they are in a file, an array or an SDK's result.

The formats .npy, .npz and .csv are read here. stim's formats are read in `bit_files.py`, and the results of
Qiskit, Cirq and Braket in `vendor_bits.py`.
"""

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
    reversed_bits_error,
    wrong_length_error,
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
    """The bits of one run, which can be read any number of times.

    Attributes:
        name: What messages call these bits.
        given: The path of a file in one of stim's formats, an array with a row for each shot, a
            `NumberedResults`, or Qiskit's strings or counts.
        path: The file that the bits came from, if any.
    """

    name: str
    given: Any
    path: Path | None = None

    @classmethod
    def runs_in(cls, given: Any, name: str) -> list["Bits"]:
        """Return a `Bits` for each run in `given`, which is a path, an array or an SDK's result.

        `name` is what messages call bits that are not in a file.
        """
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
            runs = _runs_in_file(path)
        return [cls(str(path) + f"[{place}]" * (len(runs) > 1), run, path) for place, run in enumerate(runs)]

    @property
    def modified(self) -> float | None:
        """The file's modification time in seconds since the epoch, or None if there is no file."""
        return self.path.stat().st_mtime if self.path else None

    @property
    def is_packed(self) -> bool:
        """Whether the bits may be packed eight to a byte: a b8 file, or a uint8 array with values above 1."""
        if isinstance(self.given, Path):
            return self.given.suffix.lower() == ".b8"
        return (
            isinstance(self.given, np.ndarray)
            and self.given.dtype == np.uint8
            and self.given[:4096].max(initial=0) > 1
        )

    def with_bytes_reversed(self) -> "Bits | None":
        """Return the bits with each row's bytes reversed, or None if they are not a packed array.

        The `array` of Qiskit's `BitArray` needs this, because it has bit 0 in its last byte.
        """
        if isinstance(self.given, np.ndarray) and self.given.ndim == 2 and self.is_packed:
            return replace(self, given=self.given[:, ::-1])
        return None

    def doubts(self) -> Iterator[str]:
        """Yield a warning if a hits file ends with blank lines, which count as shots."""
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
        """Yield the shots as pieces of packed rows. Rows of the wrong length are refused.

        Args:
            width, observables: Each shot has `width` bits, followed by this many observables.
            shots: The maximum number of shots in a piece.
            are_results: Whether the bits are measurement results. Otherwise they are detection events.
            padding: The indices of the results that stim's MPAD fills. A chip's result may lack them.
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


def _runs_in_file(path: Path) -> list[Any]:
    """Return the bits of each run in a .json, .csv, .npy or .npz file."""
    kind = path.suffix.lower()
    if kind == ".json":
        return runs_of_document(parse_json(decode(read_bytes(path))))
    if kind == ".csv":
        return [_rows_of_csv(decode(read_bytes(path)))]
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
    """Return the bit in a lower-case CSV cell, such as "1", "0.0" or "true"; None if it holds no bit."""
    found = _BIT.fullmatch(cell)
    return bool(found[1] == "1" or found[4]) if found else None


def _is_header(row: list[str]) -> bool:
    """Return whether at least half of a row's cells are not bits, as with names or column numbers."""
    return 2 * [*map(_bit_of, row)].count(None) >= len(row)


def _rows_of_csv(text: str) -> np.ndarray:
    """Return a CSV's bits, with shape (shots, bits). A header and a column of row numbers are skipped."""
    rows = [re.split(r"[,;\t ]+", line.strip(",;\t ")) for line in text.replace('"', "").lower().splitlines()]
    numbered = [(number, row) for number, row in enumerate(rows, 1) if any(row) and row[0] != "#"]
    shots = list(dropwhile(lambda each: _is_header(each[1]), numbered))
    if not shots:
        raise ChameleonError("no row holds bits; give a row for each shot, with a 0 or a 1 in each column")
    # The first column holds row numbers if its cells all differ, which three or more bits cannot.
    is_indexed = (
        all(row[0].isdigit() for _, row in shots) and len({row[0] for _, row in shots}) == len(shots) > 2
    )
    width = len(shots[0][1])
    for number, row in shots:
        if len(row) != width:
            raise ChameleonError(
                f"row {number} has {len(row)} cells, and the first shot {width}; check that it is whole"
            )
        if strays := [cell for cell in row[is_indexed:] if _bit_of(cell) is None]:
            raise ChameleonError(f"row {number}: {quoted(strays[0])} is neither 0 nor 1; keep only the bits")
    bits = np.array([[*map(_bit_of, row[is_indexed:])] for _, row in shots], bool)
    header_rows = [row for _, row in numbered[: -len(shots)]]
    header = header_rows[-1][-bits.shape[1] :] if header_rows else []
    # Columns such as m0, m1, m10 may have been sorted as text, so they are put back in numerical order.
    is_numbered = len(header) == bits.shape[1] and len({name.rstrip("0123456789") for name in header}) == 1
    return (
        bits[:, sorted(range(len(header)), key=lambda at: natural_order(header[at]))] if is_numbered else bits
    )


def _array_pieces(given: Any, width: int, shots: int) -> Iterator[Piece]:
    """Yield the shots of an array with a row for each shot. Its rows may be 0s and 1s, or packed."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise wrong_length_error(width, "these rows differ in length") from None
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ChameleonError("these are not shots; give 0s and 1s, with a row for each shot")
    is_packed = array.dtype == np.uint8 and array.shape[1] == (width + 7) // 8 != width
    if array.shape[1] != width and not is_packed:
        raise wrong_length_error(width, f"these rows have {array.shape[1]:,}")
    for start in range(0, len(array), shots):
        rows = array[start : start + shots]
        if not is_packed and ((rows != 0) & (rows != 1)).any():
            raise ChameleonError("some values are neither 0 nor 1; classify each readout as 0 or 1 first")
        # The last byte's high bits are padding, and must be 0. If its low bits are 0 instead, the bit order
        # is reversed.
        if is_packed and width % 8 and (rows[:, -1] >> width % 8).any():
            if (rows[:, -1] & 255 >> width % 8).any():
                raise wrong_length_error(width, "some shots have more")
            raise reversed_bits_error()
        packed = rows if is_packed else np.packbits(rows.astype(bool), axis=1, bitorder="little")
        yield np.ascontiguousarray(packed), min(1.0, (start + shots) / len(array))


def unpacked(rows: np.ndarray, width: int) -> np.ndarray:
    """Return packed rows as 0s and 1s, with shape (shots, width)."""
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")


def packed(bits: np.ndarray) -> np.ndarray:
    """Return an array of bits, with shape (shots, width), as packed rows."""
    return np.packbits(bits, axis=1, bitorder="little")
