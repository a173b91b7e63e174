"""What a user says of a field, with --column FIGURE=NAME[:UNIT]."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from chameleon_cli.support import spelling
from chameleon_cli.support.errors import ChameleonError, quoted, require_choice
from chameleon_cli.support.text import printable

TIMES = {
    "t1": "T1",
    "t2": "T2",
    "readout-length": "readout length",
    "reset-length": "reset length",
    "one-qubit-length": "one-qubit gate length",
    "two-qubit-length": "two-qubit gate length",
}
ERRORS = ("readout", "one-qubit", "two-qubit", "reset", "px", "py", "pz")
MARKS = ("dead", "working")
FIGURES = ("id", "row", "col", *TIMES, *ERRORS, *MARKS, "ignore")
_ERROR_UNITS = r"%|fidelity%?|pauli|1e-[1-9]"


@dataclass(frozen=True)
class Column:
    """`name` is a header or a key, as `inspect` shows it. For a mark, `unit` is the value that sets it."""

    figure: str
    name: str
    unit: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Column":
        """
        >>> Column.parse("t1=ge_T1:s")
        Column(figure='t1', name='ge_T1', unit='s')
        """
        figure, equals, rest = (part.strip() for part in text.partition("="))
        name, colon, unit = (part.strip() for part in rest.rpartition(":"))
        if not equals or not spelling.words(name if colon else rest):
            raise ChameleonError(
                f"--column {quoted(text)} must be FIGURE=NAME[:UNIT], as in t1=relaxation:us"
            )
        figure = figure.lower().replace("_", "-")
        require_choice("--column figure", figure, FIGURES)
        if not colon or not unit:
            return cls(figure, name if colon else rest)
        if figure in TIMES and not spelling.is_unit(spelling.words(unit)):
            raise ChameleonError(f"--column {quoted(text)}: the unit must be s, ms, us or ns")
        if figure in ERRORS and not re.fullmatch(_ERROR_UNITS, unit.lower()):
            raise ChameleonError(
                f"--column {quoted(text)}: the unit must be %, fidelity, fidelity%, "
                "pauli or a scale like 1e-3"
            )
        return cls(figure, name, unit.lower()) if figure in (*TIMES, *ERRORS, *MARKS) else cls(figure, rest)

    def names(self, field: str) -> bool:
        """Case and punctuation do not count, but for the star of T2*."""
        return spelling.words(field) == spelling.words(self.name) and ("*" in field) == ("*" in self.name)


def column_flag(figure: str, name: str, unit: str = "") -> str:
    """The flag to type, quoted for a shell.

    >>> column_flag("readout", "RO (%)")
    "--column 'readout=RO (%)'"
    """
    ending = f":{unit}" if unit or ":" in name else ""
    return "--column " + shlex.quote(printable(f"{figure}={name[:100]}{ending}"))


def flags_for_times(fields: Iterable[str]) -> str:
    """For a refusal: the flags that would name T1 and T2, with the likeliest of these fields in them."""
    names = {field: spelling.words(field) for field in fields if len(field) < 100}
    flags = []
    for figure, pattern in (("t1", r"\bt ?1|relax|lifetime"), ("t2", r"\bt ?2|dephas|coheren")):
        likely = (field for field, name in names.items() if re.search(pattern, name))
        flags.append(column_flag(figure, next(likely, "NAME")))
    return " ".join(flags)
