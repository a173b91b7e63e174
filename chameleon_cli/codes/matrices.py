"""Check matrices as .npy, .npz, Matrix Market, alist and dense text."""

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


def _blank(rows: int, cols: int) -> np.ndarray:
    if rows < 0 or cols < 1:
        raise ChameleonError(f"a check matrix cannot be {rows} by {cols}; correct its size")
    check_size(cols)
    limits.check_limit("checks", rows, limits.CODE_CHECKS, "drop redundant checks")
    return np.zeros((rows, cols), np.uint8)


def _binary(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ChameleonError("a check matrix may hold only 0 and 1; reduce it modulo 2")
    return values.astype(np.uint8)


def _dense(array: np.ndarray) -> np.ndarray:
    array = array[None] if array.ndim == 1 else array  # numpy.loadtxt gives a lone check this way
    if array.ndim != 2:
        raise ChameleonError("a check matrix needs two dimensions: a row a check, a column a qubit")
    return _blank(*array.shape) | _binary(array)


def is_npy(content: bytes) -> bool:
    return content.startswith(b"\x93NUMPY")


def _array(content: bytes, name: str) -> np.ndarray:
    stream = io.BytesIO(content)
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise ChameleonError(f"{name} is pickled, which is never loaded; save plain arrays")
    size = math.prod(shape) * max(dtype.itemsize, 1)
    limits.check_limit("bytes in an array", size, limits.UNPACKED_BYTES, "save it as uint8")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _arrays(content: bytes) -> dict[str, np.ndarray]:
    """Of an .npz, or the one of an .npy."""
    try:
        if is_npy(content):
            return {"": _array(content, "the array")}
        archive = open_zip(content)
        return {
            re.sub(r"\.npy$|_", "", name.lower()): _array(archive.read(name), quoted(name))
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
    arrays = _arrays(content)
    for x_name, z_name in (("hx", "hz"), ("xchecks", "zchecks"), ("x", "z")):
        if x_name in arrays and z_name in arrays:
            return _dense(arrays[x_name]), _dense(arrays[z_name])
    raise ChameleonError(
        f"no arrays named hx and hz (it holds {quoted(sorted(arrays))}); save both with "
        "numpy.savez(file, hx=..., hz=...), or give one file for each as HX,HZ"
    )


def matrix_readings(content: bytes) -> list[np.ndarray]:
    """One matrix, in whichever of the formats the content is; for alist, also its transpose."""
    if is_zip(content) or is_npy(content):
        return [_npz_matrix(_arrays(content))]
    text = decode(content)
    if banner := re.search(r"^\s*%%?MatrixMarket(.*)$", text, re.IGNORECASE | re.MULTILINE):
        return [_matrix_market(_numbers(text), banner[1].lower())]
    lines = _numbers(_plain_rows(text))
    if len(lines) > 4 and len(lines[0][1]) == 2 and max(lines[0][1]) > 1:
        matrix = _alist(lines)
        return [matrix, matrix.T]
    return [_dense_text(lines)]


def _plain_rows(text: str) -> str:
    """Rows as numpy, Python, MATLAB or a spreadsheet writes them, reduced to numbers between spaces."""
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
    if len(arrays) == 1:
        return _dense(*arrays.values())
    try:
        matrix = _blank(*map(int, arrays["shape"]))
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


def _numbers(text: str) -> _Lines:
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
    """SciPy reads it. The size is checked first, because some impossible ones crash SciPy's reader."""
    from scipy.io import mmread

    (_, size), *entries = lines
    is_dense = "array" in banner
    if "complex" in banner or len(size) != (2 if is_dense else 3):
        raise ChameleonError(
            "expected a real Matrix Market size line; write Hx and Hz as two integer matrices"
        )
    matrix = _blank(size[0], size[1])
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
    """MacKay's layout: columns and rows, the largest weights, all weights, each column, then each row."""
    numbers = [value for _, line in lines for value in line]
    cols, rows = numbers[:2]
    by_column = _blank(rows, cols)
    by_row = _blank(rows, cols)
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
