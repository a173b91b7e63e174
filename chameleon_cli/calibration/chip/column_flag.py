"""The flag --column FIGURE=NAME[:UNIT], by which a user says what a field of a calibration holds.

`Column` is one parsed flag. A reader that cannot tell what a field holds attaches a `Question` to an
`UnclearWarning` or an `UnclearError`, and `hints.py` works out which flags to suggest.
"""

import re
import shlex
from dataclasses import dataclass
from typing import NamedTuple

from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, quoted, require_choice
from chameleon_cli.support.text import printable

TIME_FIGURES = {
    "t1": "T1",
    "t2": "T2",
    "readout-length": "readout length",
    "reset-length": "reset length",
    "one-qubit-length": "one-qubit gate length",
    "two-qubit-length": "two-qubit gate length",
}
"""Maps each FIGURE that is a time to its name in messages and in a table's header."""
ERROR_FIGURES = ("readout", "one-qubit", "two-qubit", "reset", "px", "py", "pz")
MARK_FIGURES = ("dead", "working")
"""The FIGUREs for a field that says whether a qubit or a coupler works."""
FIGURES = ("id", "row", "col", *TIME_FIGURES, *ERROR_FIGURES, *MARK_FIGURES, "ignore")
_ERROR_UNITS = r"%|fidelity%?|pauli|1e-[1-9]"


@dataclass(frozen=True)
class Column:
    """One value of --column.

    Attributes:
        figure: What the field holds; one of `FIGURES`.
        name: The field's header or key, as `inspect` shows it.
        unit: The unit of a time or an error. For "dead" and "working", the value that marks a part as such.
    """

    figure: str
    name: str
    unit: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Column":
        """Return the `Column` that a flag's value spells, or refuse a malformed value.

        >>> Column.parse("t1=ge_T1:s")
        Column(figure='t1', name='ge_T1', unit='s')
        """
        figure, equals, rest = (part.strip() for part in text.partition("="))
        name, colon, unit = (part.strip() for part in rest.rpartition(":"))
        if not equals or not cell_text.header_words(name if colon else rest):
            raise ChameleonError(
                f"--column {quoted(text)} must be FIGURE=NAME[:UNIT], as in t1=relaxation:us"
            )
        figure = figure.lower().replace("_", "-")
        require_choice("--column figure", figure, FIGURES)
        if not colon or not unit:
            return cls(figure, name if colon else rest)
        if figure in TIME_FIGURES and not cell_text.is_unit(cell_text.header_words(unit)):
            raise ChameleonError(f"--column {quoted(text)}: the unit must be s, ms, us or ns")
        if figure in ERROR_FIGURES and not re.fullmatch(_ERROR_UNITS, unit.lower()):
            raise ChameleonError(
                f"--column {quoted(text)}: the unit must be %, fidelity, fidelity%, "
                "pauli or a scale like 1e-3"
            )
        if figure in (*TIME_FIGURES, *ERROR_FIGURES, *MARK_FIGURES):
            return cls(figure, name, unit.lower())
        return cls(figure, rest)  # The other figures take no unit, so the colon is part of the name.

    def matches(self, field: str) -> bool:
        """Return whether this flag names `field`. Case and punctuation are ignored, except the * of T2*."""
        return cell_text.header_words(field) == cell_text.header_words(self.name) and ("*" in field) == (
            "*" in self.name
        )


def column_text(figure: str, name: str, unit: str = "") -> str:
    """Return the value of a --column flag, in the form that `Column.parse` takes."""
    return f"{figure}={name}" + (f":{unit}" if unit or ":" in name else "")


def column_flag(figure: str, name: str, unit: str = "") -> str:
    """Return a whole --column flag for the user to type, quoted for a shell.

    >>> column_flag("readout", "RO (%)")
    "--column 'readout=RO (%)'"
    """
    return "--column " + shlex.quote(printable(column_text(figure, name[:300], unit)))


class Question(NamedTuple):
    """An ambiguity that a reader found in a file. `hints.py` finds the flags that would settle it.

    Attributes:
        figure: The FIGURE that `fields[0]` may hold, or "" if there is no guess. "time unit" means that T1
            and T2 have no unit, and "t1 and t2" that they were not found but may be among `fields`.
        fields: The names of the fields in question.
        value: For a field that may mark dead parts, the value that would mean dead.
    """

    figure: str
    fields: tuple[str, ...] = ()
    value: str = ""


class UnclearWarning(str):
    """A warning about an ambiguous field. `Hints` appends the flags that would settle its `question`.

    Attributes:
        is_doubt: Whether the finished warning is a `Doubt`, which is printed even under --quiet.
        may_be_ignored: Whether the finished warning also suggests `--column ignore=NAME`.
    """

    question: Question
    is_doubt: bool
    may_be_ignored: bool

    @classmethod
    def of(
        cls, text: str, question: Question, *, is_doubt: bool = False, may_be_ignored: bool = False
    ) -> "UnclearWarning":
        """Return a warning with the given text and attributes."""
        note = cls(text)
        note.question, note.is_doubt, note.may_be_ignored = question, is_doubt, may_be_ignored
        return note


class UnclearError(ChameleonError):
    """A refusal of an ambiguous field. `Hints` appends the flags that would settle its `question`."""

    def __init__(self, text: str, question: Question) -> None:
        super().__init__(text)
        self.question = question
