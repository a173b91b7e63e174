"""Decoding the bytes of a file as text or JSON, and writing JSON, CSV and comments safely.

The readers accept what editors and spreadsheets really save. The writers make sure that a user's text, such
as a qubit id, is never taken for a formula, a terminal control or an instruction.
"""

import codecs
import csv
import hashlib
import io
import json
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.files import is_zip

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows", _decode_as_windows_1252)


def _guess_encoding(content: bytes) -> str:
    """Return the encoding that a byte order mark names. Without one, many zero bytes mean UTF-16."""
    head = content[:400]
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def is_legacy_text(content: bytes) -> bool:
    """Return whether `content` has bytes that are not UTF-8, which `decode` reads as Windows-1252."""
    return (
        not is_zip(content)
        and _guess_encoding(content) == "utf-8"
        and content.decode(errors="ignore").encode() != content
    )


def decode(content: bytes) -> str:
    """Return the text in a file's bytes, or refuse binary data.

    The text may be UTF-8 or UTF-16, with or without a byte order mark, or UTF-32 with one. Bytes that are not
    valid UTF-8 are read as Windows-1252. Every line end becomes a newline, and a Markdown code fence around
    the whole text is dropped.
    """
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ChameleonError("an old .xls or an encrypted workbook; save it as plain .xlsx or CSV")
    encoding = _guess_encoding(content)
    if b"\x00" in content.rstrip(b"\x00") and encoding == "utf-8":
        raise ChameleonError("binary data, not text; save it as CSV, JSON or .xlsx")
    try:
        text = content.decode(encoding, "windows" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise ChameleonError(f"not valid {encoding.upper()} text; save it again as UTF-8") from None
    text = text.rstrip("\x00\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```") and text.rstrip().endswith("```"):
        return "\n" + text.rstrip().removesuffix("```").partition("\n")[2]
    return text


def looks_like_json(text: str) -> bool:
    """Return whether a text starts like JSON, valid or not. A comment may come first."""
    start = re.sub(r"(?m)^\s{0,9}(//.*|/\*.*\*/)", "", text[:5000]).lstrip()
    return re.match(r'\{|\[\s*[\[{\]"]|"\s*(\\n\s*)*\{', start) is not None


def parse_json(text: str, *, lines: bool = False) -> Any:
    """Return the value in a JSON text, even if it was encoded twice, as a string that holds JSON.

    With `lines`, a text with one object on each line (JSON Lines) gives the list of those objects.
    """
    if lines and re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text):
        text = "[" + re.sub(r"\}[ \t]*\n(?=\s*\{)", "},\n", text) + "]"
    document = _parse_one_encoding(text)
    return _parse_one_encoding(document) if isinstance(document, str) else document


def _parse_one_encoding(text: str) -> Any:
    """Return the value in a JSON text, or refuse the text with the likeliest cause of its fault."""
    too_deep = ChameleonError(f"JSON nested past the limit of {limits.JSON_DEPTH} levels; check the file")
    try:
        document = json.loads(text, object_pairs_hook=object_of)
    except json.JSONDecodeError as error:
        if re.match(r"'|None|True|False|datetime\.|np\.|array\(", text[error.pos : error.pos + 10]):
            raise ChameleonError(
                f"line {error.lineno}: this is a printed Python dict, not JSON; "
                "save it with json.dump(data, file, default=str)"
            ) from None
        if not text[error.pos :].strip() or (
            error.msg.startswith("Unterminated") and "}" not in text[error.pos :]
        ):
            raise ChameleonError(
                f"line {error.lineno}: not valid JSON, and it looks cut off; copy it again"
            ) from None
        raise ChameleonError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "correct it or export it again"
        ) from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise ChameleonError("a number in the JSON is too long; export it again") from None
    # Measure the depth one level at a time, which needs no recursion.
    level: Iterable[Any] = [document]
    for _ in range(limits.JSON_DEPTH + 1):
        containers = [item for item in level if type(item) not in _SCALARS]
        if not containers:
            return document
        level = chain.from_iterable(item.values() if type(item) is dict else item for item in containers)
    raise too_deep


def object_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return (key, value) pairs as a dictionary. Refuse a key that is repeated with another value."""
    merged = dict(pairs)
    if len(merged) < len(pairs):
        for key, value in pairs:
            if merged[key] is not value and merged[key] != value:
                raise ChameleonError(f"duplicate key {quoted(key)} with different values; keep one")
    return merged


def finite_number(value: Any) -> float | None:
    """Return a JSON value as a float, or None if it is anything but a finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    try:
        return float(value) if math.isfinite(value) else None
    except OverflowError:
        return None


def digest(value: Any) -> str:
    """Return the SHA-256 of a JSON value in hexadecimal. The order of its keys does not matter."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), check_circular=False)
    return hashlib.sha256(text.encode()).hexdigest()


_ENCODER = json.JSONEncoder(allow_nan=False, check_circular=False)
_SCALARS = {str, int, float, bool, type(None)}


def to_json(document: Any, indent: str = "") -> str:
    """Return indented JSON with each flat record or list of numbers on one line, so that files diff well."""
    inner = indent + " "
    if isinstance(document, dict) and (not indent or any(map(_is_container, document.values()))):
        lines = [f"{inner}{json.dumps(str(key))}: {to_json(value, inner)}" for key, value in document.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(document, list) and (records := _record_lines(document, inner)):
        return f"[\n{records}\n{indent}]"
    if isinstance(document, list | tuple) and any(_is_container(x) or isinstance(x, str) for x in document):
        return "[\n" + ",\n".join(inner + to_json(item, inner) for item in document) + f"\n{indent}]"
    return _ENCODER.encode(document)


def _record_lines(items: list[Any], indent: str) -> str | None:
    """Return a list of flat records as JSON with one record on each line, or None for any other list.

    A large chip has tens of thousands of records, which are far quicker to encode together than one by one.
    """
    if set(map(type, items)) != {dict}:
        return None
    if not set(map(type, chain.from_iterable(map(dict.values, items)))) <= _SCALARS:
        return None
    records = _ENCODER.encode(items)[1:-1]
    if records.count("}, {") >= len(items):  # Some string contains the separator too.
        return None
    return indent + records.replace("}, {", f"}},\n{indent}{{")


def _is_container(value: Any) -> bool:
    return isinstance(value, (dict, list, tuple))


def printable(text: str) -> str:
    """Return `text` with its line breaks and terminal controls written as backslash escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
            for cell in row
        )
    return stream.getvalue()


def comma_list(text: str | None) -> list[str]:
    """Return the items between the commas of `text`, stripped and without empty ones."""
    return [item.strip() for item in (text or "").split(",") if item.strip()]


def from_comment(text: str) -> str:
    """Return the text that `comment_lines` escaped. Text that it cannot have written is returned as it is.

    >>> from_comment(comment_lines("#", ["é1"])[2:-1])
    'é1'
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            plain = text.encode("ascii").decode("unicode_escape")
    except UnicodeError:
        return text
    return plain if plain.encode("unicode_escape").decode() == text else text


def comment_lines(mark: str, comments: Iterable[str]) -> str:
    """Return each comment as a line that starts with `mark`, such as "#".

    The comments are escaped, so that a user's names stay on their line, and in the ASCII that readers of
    circuits expect.
    """
    return "".join(f"{mark} {comment.encode('unicode_escape').decode()}\n" for comment in comments)
