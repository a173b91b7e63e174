"""What a user says of a field, with --column FIGURE=NAME[:UNIT]."""

import re
import shlex
from dataclasses import dataclass
from typing import NamedTuple

from chameleon_cli.support import cell_text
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
        if not equals or not cell_text.words(name if colon else rest):
            raise ChameleonError(
                f"--column {quoted(text)} must be FIGURE=NAME[:UNIT], as in t1=relaxation:us"
            )
        figure = figure.lower().replace("_", "-")
        require_choice("--column figure", figure, FIGURES)
        if not colon or not unit:
            return cls(figure, name if colon else rest)
        if figure in TIMES and not cell_text.is_unit(cell_text.words(unit)):
            raise ChameleonError(f"--column {quoted(text)}: the unit must be s, ms, us or ns")
        if figure in ERRORS and not re.fullmatch(_ERROR_UNITS, unit.lower()):
            raise ChameleonError(
                f"--column {quoted(text)}: the unit must be %, fidelity, fidelity%, "
                "pauli or a scale like 1e-3"
            )
        return cls(figure, name, unit.lower()) if figure in (*TIMES, *ERRORS, *MARKS) else cls(figure, rest)

    def names(self, field: str) -> bool:
        """Case and punctuation do not count, but for the star of T2*."""
        return cell_text.words(field) == cell_text.words(self.name) and ("*" in field) == ("*" in self.name)


def column_text(figure: str, name: str, unit: str = "") -> str:
    """Return the value of a --column flag, as `Column.parse` takes it."""
    return f"{figure}={name}" + (f":{unit}" if unit or ":" in name else "")


def column_flag(figure: str, name: str, unit: str = "") -> str:
    """Return the flag to type, quoted for a shell.

    >>> column_flag("readout", "RO (%)")
    "--column 'readout=RO (%)'"
    """
    return "--column " + shlex.quote(printable(column_text(figure, name[:300], unit)))


class Question(NamedTuple):
    """What a reader could not tell about a file. `hints.py` finds the flags that would answer it.

    Attributes:
        figure: The FIGURE that the first of `fields` may be; "time unit" if T1 and T2 have no unit; or
            "t1 and t2" if those two may be among `fields`.
        fields: Names of the file's fields.
        value: For a field that may mark dead parts, the value that would mean dead.
    """

    figure: str
    fields: tuple[str, ...] = ()
    value: str = ""


class UnclearWarning(str):
    """A warning about an ambiguous field. `Hints` appends the flags that would settle its `question`."""

    question: Question
    is_doubt: bool
    may_be_ignored: bool

    @classmethod
    def of(
        cls, text: str, question: Question, *, is_doubt: bool = False, may_be_ignored: bool = False
    ) -> "UnclearWarning":
        """Return the warning. With `may_be_ignored`, it will also offer `--column ignore`."""
        note = cls(text)
        note.question, note.is_doubt, note.may_be_ignored = question, is_doubt, may_be_ignored
        return note


class UnclearError(ChameleonError):
    """A refusal of an ambiguous field. `Hints` appends the flags that would settle its `question`."""

    def __init__(self, text: str, question: Question) -> None:
        super().__init__(text)
        self.question = question
