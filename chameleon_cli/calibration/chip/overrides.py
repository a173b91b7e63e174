"""Parses --set FIGURE[@PART]=VALUE, which supplies or replaces a calibration's parameter.

`overridden_figures.py` applies the parsed values to a chip.
"""

import math
import re
import shlex
from dataclasses import dataclass

from chameleon_cli.calibration.chip.column_flag import ERROR_FIGURES, MARK_FIGURES, TIME_FIGURES
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, located, quoted, require_choice
from chameleon_cli.support.text import printable

COUNT_FIGURES = ("serial-resets", "parallel-gates")
"""The FIGUREs that are whole numbers, and that describe the whole chip."""
SETTABLE = (*TIME_FIGURES, *ERROR_FIGURES, "row", "col", *MARK_FIGURES, *COUNT_FIGURES, "layout")
ALL_TO_ALL = r"all ?(to|2) ?all|full(y connected)?|complete"
"""Matches the ways to say that every pair of qubits is coupled, as normalised by `cell_text.header_words`."""
_NEEDS_A_PART = ("row", "col", *MARK_FIGURES)
_TAKES_NO_PART = ("one-qubit-length", *COUNT_FIGURES, "layout")
_MAX_COUNT = 100_000
_NUMBER_AND_UNIT = re.compile(r"(-?[0-9]*\.?[0-9]+(?:[eE][+-]?[0-9]{1,3})?) ?([^0-9.]*)")


@dataclass(frozen=True)
class Override:
    """One value of --set.

    Attributes:
        text: The value as the user wrote it.
        figure: One of `SETTABLE`.
        part: The id of a qubit, the name of a coupler, or None for the whole chip.
        value: By the figure: a time in microseconds, an error (for a gate, its average infidelity), a whole
            number, or 1 for yes and 0 for no. With `is_factor`, it is a multiplier instead.
        is_factor: Whether `value` multiplies the calibration's value instead of replacing it.
    """

    text: str
    figure: str
    part: str | None
    value: float
    is_factor: bool = False

    @classmethod
    def parse(cls, text: str) -> "Override":
        """Return the `Override` that a flag's value spells, or refuse a malformed value.

        >>> Override.parse("two-qubit-length@3-4=60ns")
        Override(text='two-qubit-length@3-4=60ns', figure='two-qubit-length', part='3-4', value=0.06, \
is_factor=False)
        """
        name, equals, value = (each.strip() for each in cell_text.clean(text).rpartition("="))
        figure, at, part = (each.strip() for each in name.partition("@"))
        figure = figure.lower().replace("_", "-")
        with located(f"--set {quoted(text)}"):
            if not (equals and value) or (at and not part):
                raise ChameleonError("write it as FIGURE[@PART]=VALUE, as in readout@87=0.002 or t2=0.5x")
            require_choice("figure", figure, SETTABLE)
            if figure in _NEEDS_A_PART and not part:
                raise ChameleonError(f"name the part, as in {figure}@ID={value}")
            if figure in _TAKES_NO_PART and part:
                raise ChameleonError(f"{figure} has one value for the whole chip; drop @{part}")
            return cls(text, figure, part or None, *_value_of(figure, value))


def _value_of(figure: str, text: str) -> tuple[float, bool]:
    """Return the number that a VALUE stands for, and whether that number is a factor."""
    if figure in MARK_FIGURES:
        return float(cell_text.parse_yes_no(text)), False
    if figure == "layout":
        if not re.fullmatch(ALL_TO_ALL, cell_text.header_words(text)):
            raise ChameleonError("the only layout that can be set is all-to-all; list any other in the file")
        return 1.0, False
    found = _NUMBER_AND_UNIT.fullmatch(text)
    number, unit = (float(found[1]), found[2].strip()) if found else (math.nan, "")
    if figure not in (*TIME_FIGURES, *ERROR_FIGURES):
        minimum = 1 if figure in COUNT_FIGURES else -_MAX_COUNT
        if unit or not (minimum <= number <= _MAX_COUNT and number.is_integer()):
            raise ChameleonError(f"the value must be a whole number from {minimum:,} to {_MAX_COUNT:,}")
        return number, False
    if unit in ("x", "X", "×"):
        if not (0 < number < math.inf or (number == 0 and figure in ERROR_FIGURES)):
            raise ChameleonError("the factor must be positive, as in 0.5x")
        return number, True
    if figure in TIME_FIGURES:
        if not (0 < number < 1e12 and cell_text.is_unit(cell_text.header_words(unit))):
            raise ChameleonError("give a positive time with its unit, as in 60ns, or a factor, as in 0.5x")
        return cell_text.to_microseconds(number, unit), False
    error = cell_text.shift_point(number, -2) if unit == "%" else number
    if unit not in ("", "%") or not 0 <= error <= 0.5:
        raise ChameleonError(
            "give an error from 0 to 0.5 (not a fidelity), as in 0.002 or 0.2%, or a factor, as in 0.5x"
        )
    return error, False


def set_flag(figure: str, value: str, part: str | None = None) -> str:
    """Return a whole --set flag for the user to type, quoted for a shell.

    >>> set_flag("readout", "0.01", "Q 1")
    "--set 'readout@Q 1=0.01'"
    """
    return "--set " + shlex.quote(printable(f"{figure}{f'@{part}' if part else ''}={value}"))
