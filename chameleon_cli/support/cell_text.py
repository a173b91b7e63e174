"""Headers and cells as people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from functools import lru_cache

from chameleon_cli.support.errors import ChameleonError, quoted

_BLANKS = {"", "-", "--", "—", "–", "na", "n/a", "#n/a", "nan", "none", "null", "undefined", "\\n", "?"}
_UNIT_EXPONENTS = {"s": 6, "sec": 6, "seconds": 6, "ms": 3, "msec": 3, "millis": 3, "milliseconds": 3}
_UNIT_EXPONENTS |= {
    "us": 0,
    "usec": 0,
    "micros": 0,
    "microseconds": 0,
    "ns": -3,
    "nsec": -3,
    "nanoseconds": -3,
}
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")


def clean(text: str) -> str:
    """Without the invisible characters and typographic forms that editors add."""
    if text.isascii():
        return text.strip()
    text = re.sub("[\u200b-\u200f\u2060\ufeff\u00ad]", "", text)
    return unicodedata.normalize("NFKC", text).strip()


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """A header reduced to lower-case words.

    >>> words(" T1 [µs] "), words("t2Echo_us")
    ('t1 us', 't2 echo us')
    """
    # The micro sign, also as it reads after a trip through the wrong code page.
    text = re.sub(r"(?:[Îî]1⁄4|[\u00a1-\u04ff\ufffd?]{1,3})(?=[sS](?:ec)?\b)", "u", clean(header))
    text = re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])", " ", text).lower()
    return " ".join(re.findall(r"[a-z0-9%]+", text))


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_unit(word: str) -> bool:
    return word in _UNIT_EXPONENTS


def shift_point(value: float, places: int) -> float:
    """Multiply by a power of ten in decimal, so that 7.1e-5 s and 71 us are the same float."""
    return float(Decimal(repr(value)).scaleb(places)) if places and math.isfinite(value) else value


def to_microseconds(value: float, unit: object) -> float:
    exponent = _UNIT_EXPONENTS.get(words(str(unit)))
    if exponent is None:
        raise ChameleonError(f"the time unit is {quoted(unit)}; it must be s, ms, us or ns")
    return shift_point(value, exponent)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a table's numbers use, judged on those that cannot be read both ways."""
    marks = set()
    for cell in cells:
        if "," not in cell and "." in marks:
            continue
        text = cell.rstrip("% ")
        found = re.fullmatch(r"[+-]?[0-9.,]*([.,])[0-9]+([eE][+-]?[0-9]+)?", text[:60])
        if found and not _GROUPED.fullmatch(text) and text.count(found[1]) == 1:
            marks.add(found[1])
    return marks.pop() if len(marks) == 1 else None


is_plain_number = re.compile(r"[0-9]{1,20}(\.([0-9]{4,30}|[0-9]{1,2}))?([eE]-?[0-9]{1,2})?").fullmatch
"""Most cells are this simple. Three digits after a point might be a group, so those take the long way."""


def parse_number(cell: str, mark: str | None) -> float:
    """A number with a decimal point or comma, grouped digits or a percent sign.

    >>> parse_number("0,25 %", None), parse_number("2,400", "."), parse_number("2,400", ",")
    (0.0025, 2400.0, 2.4)
    """
    if is_plain_number(cell):
        return float(cell)
    text = cell.replace("−", "-").lstrip("'")
    text = re.sub(r'^="(.*)"$', r"\1", text)
    percent = text.endswith("%")
    text = re.sub(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))", "", text.removesuffix("%").strip())
    if grouped := _GROUPED.fullmatch(text):
        if mark is None and grouped[1] == ",":
            raise ChameleonError(
                f"{quoted(cell)} could have a decimal comma or a thousands separator; "
                "write it with a decimal point"
            )
        text = text.replace(grouped[1], "." if grouped[1] == (mark or ".") else "")
    elif re.fullmatch(r"[+-]?[0-9]{1,3}([.,])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]*)?", text[:60]) and (
        len(re.findall("[.,]", text)) > 1
    ):
        text = text.replace(re.findall("[.,]", text)[0], "")
    try:
        if "_" in text or len(text) > 400:
            raise InvalidOperation
        number = Decimal(text.replace(",", "."))
        return float(number.scaleb(-2) if percent else number) + 0.0
    except (ArithmeticError, ValueError):
        raise ChameleonError(f"{quoted(cell)} is not a number; correct it") from None


def parse_flag(cell: str) -> bool:
    if cell.lower() in ("yes", "y", "true", "t", "1", "1.0", "wahr", "vrai") or is_blank(cell):
        return True
    if cell.lower() in ("no", "n", "false", "f", "0", "0.0", "falsch", "faux"):
        return False
    raise ChameleonError(f"{quoted(cell)} is neither yes nor no; correct it")


def parse_id(cell: str) -> str:
    """Spreadsheets turn the id 3 into 3.0, '3 or ="3"."""
    whole = re.fullmatch(r"""(?:'|=")?([0-9]+)(?:[.,]0+)?"?""", cell)
    return whole[1] if whole else cell
