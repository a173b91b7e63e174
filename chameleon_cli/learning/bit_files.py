"""Reading files of shots in stim's formats, a piece at a time, so that a large file needs little memory."""

import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import stim

from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.files import read_bytes

FORMATS = ("b8", "01", "hits", "dets", "r8", "ptb64")
_SHOTS_IN_PTB64_BLOCK = 64

Piece = tuple[np.ndarray, float]
"""The packed rows of some shots, and the fraction of all the input that has been read so far."""


def file_pieces(
    path: Path, detectors: int, observables: int, shots: int, *, are_results: bool
) -> Iterator[Piece]:
    """Yield the shots of a file in one of stim's `FORMATS`, which the file's ending names.

    Args:
        path: The file.
        detectors, observables: Each shot has this many detectors, followed by this many observables.
        shots: The maximum number of shots in a piece. For ptb64 it must be a multiple of 64.
        are_results: Whether the bits are measurement results. `detectors` then counts the measurements.
    """
    kind = path.suffix[1:].lower()
    width = detectors + observables
    if kind == "b8":
        yield from _b8_pieces(path, width, shots)
        return
    sizes = (
        {"num_measurements": width}
        if are_results
        else {"num_detectors": detectors, "num_observables": observables}
    )
    with tempfile.TemporaryDirectory() as folder:
        # stim reads only whole files, so each piece is copied to a file of its own.
        scratch = Path(folder) / "piece"
        for content, done in _raw_pieces(path, kind, width, shots):
            scratch.write_bytes(content)
            try:
                rows = stim.read_shot_data_file(path=str(scratch), format=kind, bit_packed=True, **sizes)
            except (ValueError, IndexError, RuntimeError) as error:
                cause = quoted(str(error).strip().split("\n")[0], 100)
                raise wrong_length_error(width, f"stim says {cause}") from None
            for start in range(0, len(rows), shots):
                yield rows[start : start + shots], done


def wrong_length_error(width: int, found: str) -> ChameleonError:
    """Return the error for shots that do not have `width` bits. `found` says what was found instead."""
    return ChameleonError(
        f"a shot of this circuit has {width:,} bits, but {found}; "
        "check the circuit, --rounds, --measurements against --detections, and that the file is whole"
    )


def reversed_bits_error() -> ChameleonError:
    """Return the error for bits that were packed with bit 0 highest in each byte."""
    return ChameleonError(
        "its bit order is reversed within each byte, as numpy.packbits leaves it by default; "
        'pack it with bitorder="little"'
    )


def blank_lines_at_end(path: Path) -> int:
    """Return the number of blank lines at the end of a file. Only its last 64 KiB are read."""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 2**16))
        tail = stream.read()
    return max(0, tail[len(tail.rstrip()) :].count(b"\n") - 1)


def _b8_pieces(path: Path, width: int, shots: int) -> Iterator[Piece]:
    """Yield the shots of a b8 file, whose bytes are packed rows already."""
    row_bytes = (width + 7) // 8
    size = path.stat().st_size
    with path.open("rb") as stream:
        values = set(stream.read(2**20))
        if width > 8 and size > width and (values == {0, 1} or values - set(b"\r\n") == set(b"01")):
            raise ChameleonError(
                "it has a byte for each bit, where b8 packs eight; save the array "
                "with numpy.save, or pack it "
                'with numpy.packbits(bits, axis=1, bitorder="little")'
            )
        if size % row_bytes:
            raise wrong_length_error(width, f"{size:,} bytes are not a whole number of such shots")
        stream.seek(0)
        while content := stream.read(shots * row_bytes):
            rows = np.frombuffer(content, np.uint8).reshape(-1, row_bytes)
            if width % 8 and (rows[:, -1] >> width % 8).any():
                raise wrong_length_error(width, "some shots have more, or their bit order is reversed")
            yield rows, stream.tell() / size


def _raw_pieces(path: Path, kind: str, width: int, shots: int) -> Iterator[tuple[bytes, float]]:
    """Yield a file's bytes in pieces that end between two shots, each with the fraction read so far."""
    if kind == "r8":
        # Shots in r8 have no fixed length and no separator, so the file cannot be cut without decoding it.
        yield read_bytes(path), 1.0
        return
    size = path.stat().st_size
    with path.open("rb") as stream:
        while True:
            if kind == "ptb64":
                content = stream.read(shots // _SHOTS_IN_PTB64_BLOCK * 8 * width)
            else:
                lines = [line.strip() for line in islice(stream, shots)]
                # In `hits` an empty line is a shot in which nothing fired.
                kept = [line.removeprefix(b"\xef\xbb\xbf") for line in lines if line or kind == "hits"]
                content = b"".join(line + b"\n" for line in kept)
            if not content:
                return
            yield content, stream.tell() / size
