"""Reading the file of a lookup table, and refusing one that is damaged or holds anything but operators."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.codes.document import code_from_document
from chameleon_cli.lut.builder import METHODS
from chameleon_cli.lut.contents import FORMAT, VERSION, Operators
from chameleon_cli.lut.table import Lut, canonical
from chameleon_cli.lut.writer import TRAILER, seal
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.files import display_name, read_bytes
from chameleon_cli.support.text import decode, parse_json

_REBUILD = "rebuild it with `chameleon build-lut`"


def is_hdf5(content: bytes) -> bool:
    """Return whether a file's bytes start with the HDF5 signature."""
    return content.startswith(b"\x89HDF\r\n\x1a\n")


def unseal(content: bytes) -> bytes:
    """Return a file's bytes without the checksum that `seal` added, or refuse them if it does not match."""
    body = content[: -len(TRAILER) - 64]
    if seal(body) != content:
        raise ChameleonError(
            f"the checksum does not match: the LUT is damaged, edited or not a LUT; {_REBUILD}"
        )
    return body


def read_lut(path: str | Path, expected: CssCode | None = None) -> Lut:
    """Return the lookup table in a file. If `expected` is given, refuse a table for any other code."""
    content = read_bytes(path)
    with located(display_name(path)):
        lut = parse_lut(content)
        if expected is not None:
            lut.check_is_for(expected)
    return lut


def parse_lut(content: bytes) -> Lut:
    """Return the lookup table in a file's bytes, after checking the checksum and every operator."""
    import h5py

    if not is_hdf5(content):
        raise ChameleonError("not a LUT (no HDF5 signature); make one with `chameleon build-lut`")
    try:
        with h5py.File(io.BytesIO(unseal(content)), "r") as file:
            return _lut_in_file(file)
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise ChameleonError(f"not a well-formed LUT ({quoted(str(error), 100)}); {_REBUILD}") from None


def _lut_in_file(file: Any) -> Lut:
    """Return the lookup table in an open `h5py.File`."""
    if file.attrs["format"].decode() != FORMAT:
        raise ValueError("another HDF5 format")
    if file.attrs["version"] != VERSION:
        raise ChameleonError(
            f"LUT format version {int(file.attrs['version'])} is unknown to this release; "
            f"upgrade Chameleon, or {_REBUILD}"
        )
    code = code_from_document(parse_json(decode(_dataset(file, "code", "u1", limits.FILE_BYTES).tobytes())))
    method = file.attrs["method"].decode()
    if code.fingerprint != file.attrs["fingerprint"].decode() or method not in METHODS or not code.distance:
        raise ValueError("its header and its code disagree")
    groups = {kind: _unlinked_member(file, kind) for kind in CLASSES}
    cutoffs = {kind: int(groups[kind].attrs["max_weight"]) for kind in CLASSES}
    operators = {kind: _checked_operators(groups[kind], code, kind, cutoffs[kind]) for kind in CLASSES}
    return Lut(code=code, operators=operators, cutoffs=cutoffs, method=method)


def _unlinked_member(group: Any, name: str) -> Any:
    """Return a member of an HDF5 group, or refuse it if it is missing or is a soft or external link."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ChameleonError(f"{quoted(name)} is missing or a link, and links are never followed; {_REBUILD}")
    return group[name]


def _dataset(group: Any, name: str, dtype: str, max_entries: int) -> np.ndarray:
    """Return a dataset's array, unless it is too large, of another type, or needs other files or plug-ins."""
    from h5py import h5z

    dataset = _unlinked_member(group, name)
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(index)[0] for index in range(settings.get_nfilters())}
    plugins = filters - {h5z.FILTER_DEFLATE, h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32}
    if dataset.is_virtual or dataset.external or plugins:
        raise ChameleonError(
            f"{quoted(name)} needs external data or plug-ins, which are never used; {_REBUILD}"
        )
    size = max(int(np.prod(shape, dtype=object)) for shape in (dataset.shape, dataset.chunks or ()))
    limits.check_limit("entries in a dataset", size, max_entries, _REBUILD)
    if dataset.dtype != np.dtype(dtype):
        raise ValueError(f"{name} has the wrong type")
    return np.asarray(dataset[()])


def _checked_operators(group: Any, code: CssCode, kind: ErrorClass, cutoff: int) -> Operators:
    """Return the operators in one class's HDF5 group, after checking that each is a logical operator."""
    syndromes = gf2.packed_columns(code.detecting_checks(kind), code.n)
    actions = gf2.packed_columns(code.flipped_logicals(kind), code.n)
    operators: Operators = {}
    for weight in sorted(map(int, group)):
        if not 1 <= weight <= cutoff <= limits.OPERATOR_WEIGHT:
            raise ValueError("a weight is past the cutoff")
        room = limits.OPERATORS - sum(map(len, operators.values()))
        rows = _dataset(group, str(weight), "<u2", room * weight)
        if rows.shape[1:] != (weight,) or rows.max() >= code.n or (rows[:, 1:] <= rows[:, :-1]).any():
            raise ValueError(f"{kind}/{weight} is not a list of supports")
        if not np.array_equal(rows, canonical(rows)):
            raise ValueError(f"{kind}/{weight} is unsorted or repeats an operator")
        if _any_parity(syndromes, rows).any() or not _any_parity(actions, rows).all():
            raise ValueError(f"{kind}/{weight} holds something that is not a logical operator of the code")
        operators[weight] = rows
    if not operators:
        raise ValueError(f"class {kind} has no operators")
    return operators


def _any_parity(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return for each operator in `rows` whether the XOR of its qubits' bit sets is non-zero.

    `columns` has each qubit's bit set, with shape (n, words).
    """
    odd = np.zeros(len(rows), bool)
    for word in columns.T:
        parity = np.zeros(len(rows), np.uint64)
        for qubits in rows.T:
            parity ^= word[qubits]
        odd |= parity != 0
    return odd
