"""Reading check matrices from .npy, .npz, Matrix Market, alist and dense text.

Every matrix is returned as a uint8 array of 0s and 1s, with a row for each check and a column for each qubit.
"""

import io
import math
import re
import zipfile
import zlib
from tokenize import TokenError

import numpy as np

from chameleon_cli.codes.css import check_size
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.files import is_zip, open_zip
from chameleon_cli.support.text import decode

_Lines = list[tuple[int, list[int]]]
"""The lines of a text that hold numbers, each as its line number and its integers."""


def _zero_matrix(rows: int, cols: int) -> np.ndarray:
    """Return a matrix of zeros, or refuse a size that is impossible or above the limits."""
    if rows < 0 or cols < 1:
        raise ChameleonError(f"a check matrix cannot be {rows} by {cols}; correct its size")
    check_size(cols)
    limits.check_limit("checks", rows, limits.CODE_CHECKS, "drop redundant checks")
    return np.zeros((rows, cols), np.uint8)


def _binary(values: np.ndarray) -> np.ndarray:
    """Return an array as uint8, or refuse it unless every entry is 0 or 1."""
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ChameleonError("a check matrix may hold only 0 and 1; reduce it modulo 2")
    return values.astype(np.uint8)


def _dense(array: np.ndarray) -> np.ndarray:
    """Return a dense array as a check matrix, after checking its shape and its entries."""
    array = array[None] if array.ndim == 1 else array  # numpy.loadtxt gives a lone check this way
    if array.ndim != 2:
        raise ChameleonError("a check matrix needs two dimensions: a row a check, a column a qubit")
    return _zero_matrix(*array.shape) | _binary(array)


def is_npy(content: bytes) -> bool:
    """Return whether a file's bytes start as an .npy file does."""
    return content.startswith(b"\x93NUMPY")


def _read_npy(content: bytes, name: str) -> np.ndarray:
    """Return the array in .npy bytes. The header is read first, to refuse a pickle or a huge array."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise ChameleonError(f"{name} is pickled, which is never loaded; save plain arrays")
    size = math.prod(shape) * max(dtype.itemsize, 1)
    limits.check_limit("bytes in an array", size, limits.UNPACKED_BYTES, "save it as uint8")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _read_arrays(content: bytes) -> dict[str, np.ndarray]:
    """Return the arrays of an .npz by name, in lower case and without underscores. An .npy's is named ""."""
    try:
        if is_npy(content):
            return {"": _read_npy(content, "the array")}
        archive = open_zip(content)
        return {
            re.sub(r"\.npy$|_", "", name.lower()): _read_npy(archive.read(name), quoted(name))
            for name in archive.namelist()
        }
    except (
        ValueError,
        EOFError,
        OSError,
        RuntimeError,
        SyntaxError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        raise ChameleonError(
            "not a readable .npy or .npz; save it again with numpy.save or numpy.savez"
        ) from None


def read_npz_pair(content: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Return (Hx, Hz) from the bytes of an .npz that holds both."""
    arrays = _read_arrays(content)
    for x_name, z_name in (("hx", "hz"), ("xchecks", "zchecks"), ("x", "z")):
        if x_name in arrays and z_name in arrays:
            return _dense(arrays[x_name]), _dense(arrays[z_name])
    raise ChameleonError(
        f"no arrays named hx and hz (it holds {quoted(sorted(arrays))}); save both with "
        "numpy.savez(file, hx=..., hz=...), or give one file for each as HX,HZ"
    )


def matrix_readings(content: bytes) -> list[np.ndarray]:
    """Return the possible readings of a file that holds one matrix, in any of this module's formats.

    There is one reading, except for an alist file, which gives the matrix and its transpose.
    """
    if is_zip(content) or is_npy(content):
        return [_npz_matrix(_read_arrays(content))]
    text = decode(content)
    if banner := re.search(r"^\s*%%?MatrixMarket(.*)$", text, re.IGNORECASE | re.MULTILINE):
        return [_matrix_market(_integer_lines(text), banner[1].lower())]
    lines = _integer_lines(_without_punctuation(text))
    # An alist file starts with its two dimensions, and has at least four more lines.
    if len(lines) > 4 and len(lines[0][1]) == 2 and max(lines[0][1]) > 1:
        matrix = _alist(lines)
        return [matrix, matrix.T]
    return [_dense_text(lines)]


def _without_punctuation(text: str) -> str:
    """Return a matrix that numpy, Python, MATLAB or a spreadsheet wrote, as lines of numbers and spaces."""
    text = re.sub(r"(?i)\A\"?sep=.\"?(?=\n)", "", text)
    if error := re.search(r"#(DIV/0!|N/A|REF!|VALUE!|NAME\?|NUM!)|[01] *([,;]) *\2 *[01]", text):
        line = text.count("\n", 0, error.start()) + 1
        raise ChameleonError(f"line {line}: a cell is empty or holds a spreadsheet's error; make it 0 or 1")
    text = re.sub(r"(?i)true|false", lambda word: str(int(word[0].lower() == "true")), text)
    text = re.sub(r"(np\.|numpy\.)?array\(|,\s*dtype=[\w.]+|[()\"|]", " ", text)
    if re.search(r"\[\s*\[", text):
        text = text.replace("\n", " ").replace("]", "\n")  # long rows are wrapped
    elif "[" in text:
        text = re.sub(r"[;\]]", "\n", text)
    text = re.sub(r"[\[,;]", " ", text)
    is_packed = all(re.fullmatch(r"\s*([01]*|[#%].*)\s*", line) for line in text.split("\n"))
    return re.sub(r"(?<=[01])(?=[01])", " ", text) if is_packed else text


def _dense_text(lines: _Lines) -> np.ndarray:
    """Return the matrix that has one line of 0s and 1s for each check."""
    header = lines[0][1]
    rest = lines[1:]
    # pandas numbers the columns in a first row, and perhaps the rows in a first column.
    if rest and len(header) > 2 and header == list(range(len(header))):
        lines = [(number, row[len(row) == len(header) + 1 :]) for number, row in rest]
    for number, row in lines:
        if len(row) != len(lines[0][1]) or not set(row) <= {0, 1}:
            raise ChameleonError(
                f"line {number}: expected {len(lines[0][1])} entries, each 0 or 1; "
                "write one check a row, or use Matrix Market or alist"
            )
    return _dense(np.array([row for _, row in lines]))


def _npz_matrix(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """Return the one matrix of an .npy or .npz: a dense array, or SciPy's CSR, CSC or COO arrays."""
    if len(arrays) == 1:
        return _dense(*arrays.values())
    try:
        matrix = _zero_matrix(*map(int, arrays["shape"]))
        if "indptr" in arrays:
            counts = np.diff(arrays["indptr"])
            if counts.min(initial=0) < 0 or counts.sum() != len(arrays["indices"]):
                raise ValueError
            major = np.repeat(np.arange(len(counts)), counts)
            minor = arrays["indices"]
            rows, cols = {b"csr": (major, minor), b"csc": (minor, major)}[arrays["format"].astype("S").item()]
        else:
            rows = arrays["row"]
            cols = arrays["col"]
        if min(rows.min(initial=0), cols.min(initial=0)) < 0:
            raise ValueError
        np.bitwise_xor.at(matrix, (rows, cols), _binary(arrays["data"]))
    except (KeyError, ValueError, IndexError, TypeError):
        raise ChameleonError("not one matrix; save it with numpy.savez, or scipy's save_npz as CSR") from None
    return matrix


def _integer_lines(text: str) -> _Lines:
    """Return the integers on each line of a text. Blank lines, and comments after % or #, are skipped."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        words = re.split("[%#]", line)[0].split()
        try:
            values = [float(word) for word in words]
            if not all(value.is_integer() for value in values):
                raise ValueError
        except ValueError:
            raise ChameleonError(
                f"line {number}: {quoted(line.strip())} is not a row of whole numbers; "
                "a check matrix must be rows of 0 and 1, Matrix Market, alist, .npy or .npz"
            ) from None
        if values:
            lines.append((number, [int(value) for value in values]))
    if not lines:
        raise ChameleonError("the file holds no matrix; export it again")
    return lines


def _matrix_market(lines: _Lines, banner: str) -> np.ndarray:
    """Return the matrix of a Matrix Market file. `banner` is the rest of its %%MatrixMarket line.

    SciPy does the reading. The size is checked first, because some impossible sizes crash SciPy's reader.
    """
    from scipy.io import mmread

    (_, size), *entries = lines
    is_dense = "array" in banner
    if "complex" in banner or len(size) != (2 if is_dense else 3):
        raise ChameleonError(
            "expected a real Matrix Market size line; write Hx and Hz as two integer matrices"
        )
    matrix = _zero_matrix(size[0], size[1])
    if "general" not in banner and size[0] != size[1]:
        raise ChameleonError("a symmetric matrix must be square; mark it general")
    if not is_dense:
        _check_count(len(entries), size[2])
    elif "general" not in banner:
        _check_count(len(entries), size[0] * (size[0] + 1) // 2)
    if not size[0]:
        return matrix
    text = "".join(" ".join(map(str, row)) + "\n" for _, row in lines)
    try:
        read = mmread(io.StringIO(f"%%MatrixMarket {banner.strip()}\n{text}"))
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error)).rstrip(".")
        raise ChameleonError(f"not valid Matrix Market ({cause}); export it again") from None
    if is_dense:
        return _binary(read)
    read.sum_duplicates()
    matrix[read.row, read.col] = _binary(read.data)
    return matrix


def _check_count(found: int, promised: int) -> None:
    if found != promised:
        raise ChameleonError(f"{found} entries where the header promises {promised}; export it again")


def _alist(lines: _Lines) -> np.ndarray:
    """Return the matrix of a file in MacKay's alist format.

    The file holds, in order: the numbers of columns and of rows; the largest column weight and row weight;
    the weight of every column and row; the 1-based entries of each column; and those of each row.
    """
    numbers = [value for _, line in lines for value in line]
    cols, rows = numbers[:2]
    by_column = _zero_matrix(rows, cols)
    by_row = _zero_matrix(rows, cols)
    weights = numbers[4 : 4 + cols + rows]
    entries = [value for value in numbers[4 + cols + rows :] if value]  # zeros only pad
    with located("alist"):
        if len(weights) < cols + rows or min(weights) < 0:
            raise ChameleonError("the lists of weights are incomplete; export it again")
        _check_count(len(entries), sum(weights))
        start = 0
        for line, weight in zip([*by_column.T, *by_row], weights, strict=True):
            indices = entries[start : start + weight]
            if not all(1 <= index <= len(line) for index in indices):
                raise ChameleonError(f"the indices {quoted(indices)} are not all from 1 to {len(line)}")
            line[[index - 1 for index in indices]] = 1
            start += weight
        if (by_column != by_row).any():
            raise ChameleonError("the column lists and the row lists disagree; export it again")
    return by_row
