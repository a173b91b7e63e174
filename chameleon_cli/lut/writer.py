"""Writing the file of a lookup table: HDF5, followed by a trailer with a SHA-256 of the HDF5 bytes.

HDF5's own checksums leave out attributes and structure, and its parser can hang if those are damaged. So our
reader checks the trailer before the library sees anything. Other HDF5 readers ignore the trailer.
"""

import hashlib
import io
import json
from pathlib import Path

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.document import code_to_document
from chameleon_cli.lut.contents import FORMAT, VERSION, LutContents
from chameleon_cli.support import limits
from chameleon_cli.support.files import write_atomically

TRAILER = b"\nchameleon-sha256:"


def seal(body: bytes) -> bytes:
    """Return `body` followed by the trailer that holds its checksum."""
    return body + TRAILER + hashlib.sha256(body).hexdigest().encode()


def lut_to_bytes(lut: LutContents) -> bytes:
    """Return the bytes of a lookup table's file, or refuse a table that is too large to be read back."""
    import h5py

    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:

        def add(name: str, data: np.ndarray) -> None:
            # A chunk is part of one column, since a column of sorted operators compresses better than a row.
            chunks = (min(len(data), 2**15), 1)[: data.ndim]
            file.create_dataset(
                name,
                data=data,
                chunks=chunks if len(data) > 2**10 else data.shape,
                compression="gzip",
                shuffle=True,
                fletcher32=True,
                track_times=False,
            )

        for key, text in (("format", FORMAT), ("fingerprint", lut.code.fingerprint), ("method", lut.method)):
            file.attrs[key] = np.bytes_(text)
        file.attrs.update(version=VERSION, max_weight=lut.max_weight, complete=lut.complete)
        add("code", np.frombuffer(json.dumps(code_to_document(lut.code)).encode(), np.uint8))
        for kind in CLASSES:
            file.create_group(kind).attrs["max_weight"] = lut.cutoffs[kind]
            for weight, rows in sorted(lut.operators[kind].items()):
                add(f"{kind}/{weight}", rows.astype("<u2"))
    limits.check_limit(
        "bytes in a LUT", len(stream.getvalue()), limits.FILE_BYTES - 100, "lower --max-weight"
    )
    return seal(stream.getvalue())


def write_lut(lut: LutContents, path: Path, *, at_once: bool = False) -> int:
    """Write a lookup table's file atomically, and return its size in bytes.

    With `at_once`, the file is written even while a command holds back its other output files.
    """
    content = lut_to_bytes(lut)
    write_atomically(path, content, at_once=at_once)
    return len(content)
