"""Parsers for the headers and cells of tables that people have typed or exported from a spreadsheet."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from functools import lru_cache

from chameleon_cli.support.errors import ChameleonError, quoted

_BLANK_CELLS = {"", "-", "--", "—", "–", "na", "n/a", "#n/a", "nan", "none", "null", "undefined", "\\n", "?"}
# The power of ten that turns each time unit into microseconds.
_MICROSECOND_EXPONENTS = {"s": 6, "sec": 6, "seconds": 6, "ms": 3, "msec": 3, "millis": 3, "milliseconds": 3}
_MICROSECOND_EXPONENTS |= {
    "us": 0,
    "usec": 0,
    "micros": 0,
    "microseconds": 0,
    "ns": -3,
    "nsec": -3,
    "nanoseconds": -3,
}
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
"""A number such as 2,400 or 2.400, whose mark may be a decimal mark or a thousands separator."""


def clean(text: str) -> str:
    """Return `text` stripped, without the invisible characters and typographic forms that editors add."""
    if text.isascii():
        return text.strip()
    text = re.sub("[\u200b-\u200f\u2060\ufeff\u00ad]", "", text)
    return unicodedata.normalize("NFKC", text).strip()


@lru_cache(maxsize=4096)
def header_words(header: str) -> str:
    """Return a header as lower-case words with one space between them.

    >>> header_words(" T1 [µs] "), header_words("t2Echo_us")
    ('t1 us', 't2 echo us')
    """
    # The micro sign, also as it reads after a trip through the wrong code page.
    text = re.sub(r"(?:[Îî]1⁄4|[\u00a1-\u04ff\ufffd?]{1,3})(?=[sS](?:ec)?\b)", "u", clean(header))
    text = re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])", " ", text).lower()
    return " ".join(re.findall(r"[a-z0-9%]+", text))


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or holds a placeholder such as "n/a", "-" or "NaN"."""
    return cell.lower() in _BLANK_CELLS


def is_unit(word: str) -> bool:
    """Return whether a lower-case word is a unit of time, such as "us" or "seconds"."""
    return word in _MICROSECOND_EXPONENTS


def shift_point(value: float, places: int) -> float:
    """Return value × 10**places, computed in decimal so that 7.1e-5 s and 71 us give the same float."""
    return float(Decimal(repr(value)).scaleb(places)) if places and math.isfinite(value) else value


def to_microseconds(value: float, unit: object) -> float:
    """Return a time in microseconds, given its value in `unit`. An unknown unit is refused."""
    exponent = _MICROSECOND_EXPONENTS.get(header_words(str(unit)))
    if exponent is None:
        raise ChameleonError(f"the time unit is {quoted(unit)}; it must be s, ms, us or ns")
    return shift_point(value, exponent)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of a table's numbers: "." or ",", or None if the cells show both or neither.

    Cells such as 2,400, which can be read both ways, are ignored.
    """
    marks = set()
    for cell in cells:
        if "," not in cell and "." in marks:
            continue
        text = cell.rstrip("% ")
        found = re.fullmatch(r"[+-]?[0-9.,]*([.,])[0-9]+([eE][+-]?[0-9]+)?", text[:60])
        if found and not _AMBIGUOUS_NUMBER.fullmatch(text) and text.count(found[1]) == 1:
            marks.add(found[1])
    return marks.pop() if len(marks) == 1 else None


is_plain_number = re.compile(r"[0-9]{1,20}(\.([0-9]{4,30}|[0-9]{1,2}))?([eE]-?[0-9]{1,2})?").fullmatch
"""Matches the usual cell, which `float` can read as it is. A number with exactly three digits after its point
is left out, since that point might be a thousands separator."""


def parse_number(cell: str, mark: str | None) -> float:
    """Return the number in a cell, which may have a decimal comma, grouped digits or a percent sign.

    Args:
        cell: The cell's text. Anything but a number is refused.
        mark: The table's mark, from `decimal_mark`. If it is None, 2.400 is 2.4, and 2,400 is refused.

    >>> parse_number("0,25 %", None), parse_number("2,400", "."), parse_number("2,400", ",")
    (0.0025, 2400.0, 2.4)
    """
    if is_plain_number(cell):
        return float(cell)
    text = cell.replace("−", "-").lstrip("'")
    text = re.sub(r'^="(.*)"$', r"\1", text)
    percent = text.endswith("%")
    text = re.sub(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))", "", text.removesuffix("%").strip())
    if ambiguous := _AMBIGUOUS_NUMBER.fullmatch(text):
        if mark is None and ambiguous[1] == ",":
            raise ChameleonError(
                f"{quoted(cell)} could have a decimal comma or a thousands separator; "
                "write it with a decimal point"
            )
        text = text.replace(ambiguous[1], "." if ambiguous[1] == (mark or ".") else "")
    elif re.fullmatch(r"[+-]?[0-9]{1,3}([.,])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]*)?", text[:60]) and (
        len(re.findall("[.,]", text)) > 1
    ):
        # A number with several marks, such as 1,234.5, starts with its thousands separator.
        text = text.replace(re.findall("[.,]", text)[0], "")
    try:
        if "_" in text or len(text) > 400:
            raise InvalidOperation
        number = Decimal(text.replace(",", "."))
        return float(number.scaleb(-2) if percent else number) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    except (ArithmeticError, ValueError):
        raise ChameleonError(f"{quoted(cell)} is not a number; correct it") from None


def parse_yes_no(cell: str) -> bool:
    """Return the value of a yes-or-no cell. A blank cell counts as yes, and unknown text is refused."""
    if cell.lower() in ("yes", "y", "true", "t", "1", "1.0", "wahr", "vrai") or is_blank(cell):
        return True
    if cell.lower() in ("no", "n", "false", "f", "0", "0.0", "falsch", "faux"):
        return False
    raise ChameleonError(f"{quoted(cell)} is neither yes nor no; correct it")


def parse_id(cell: str) -> str:
    """Return the qubit id in a cell. Spreadsheets turn the id 3 into 3.0, '3 or ="3", which all give "3"."""
    whole = re.fullmatch(r"""(?:'|=")?([0-9]+)(?:[.,]0+)?"?""", cell)
    return whole[1] if whole else cell
