"""Checks on a qubit's id, position and Pauli rates; and how qubits are sorted and couplers are named."""

import math
import re
from collections.abc import Container, Iterable
from functools import lru_cache

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted

RATE_NAMES = ("px", "py", "pz")


def check_id(qubit: str) -> str:
    """Return a qubit's id unchanged, or refuse it if it is empty, too long or not printable."""
    if not qubit or len(qubit) > limits.ID_LENGTH or not qubit.isprintable():
        raise ChameleonError(
            f"the qubit id {quoted(qubit)} must be 1 to {limits.ID_LENGTH} printable characters; rename it"
        )
    return qubit


def check_unique(ids: Iterable[str]) -> None:
    """Refuse a list of qubit ids that holds an id twice."""
    seen = set()
    for qubit in ids:
        if qubit in seen:
            raise ChameleonError(f"duplicate qubit id {quoted(qubit)}; list each qubit once")
        seen.add(qubit)


def check_position(row: float, col: float) -> tuple[int, int]:
    """Return a qubit's row and column as integers. Refuse a fraction, or a value beyond a million."""
    if not all(abs(value) <= 1e6 and value == int(value) for value in (row, col)):
        raise ChameleonError(
            f"row {row:g}, column {col:g} is not a lattice site; use whole numbers up to a million"
        )
    return int(row), int(col)


def check_rates(px: float, py: float, pz: float) -> None:
    """Refuse Pauli rates that are negative or not finite, or of which any two add up to 1/2 or more."""
    named = dict(zip(RATE_NAMES, (px, py, pz), strict=True))
    for name, rate in named.items():
        if not math.isfinite(rate) or rate < 0:
            cause = "negative" if rate < 0 else "not a finite number"
            raise ChameleonError(f"{name} = {rate:g} is {cause}; a rate is a probability, 0 or more")
    # A class's rate is the sum of two of the three, and a frame can choose any two.
    for first, second in (("px", "py"), ("pz", "py"), ("px", "pz")):
        if (total := named[first] + named[second]) >= 0.5:
            raise ChameleonError(
                f"{first}+{second} = {total:g} gives a class a rate of 1/2 or more, which no code corrects; "
                "rates are probabilities, so mark percentages with %, or leave the qubit out"
            )


@lru_cache(maxsize=limits.DEVICE_QUBITS)
def natural_order(qubit: str) -> tuple[tuple[tuple[int, str], ...], str]:
    """Return a sort key for a qubit id that compares runs of digits as numbers, so that 2 precedes 10.

    >>> sorted(["1_10", "10", "1_2", "2"], key=natural_order)
    ['1_2', '1_10', '2', '10']
    """
    if qubit.isascii() and qubit.isdigit():
        return ((int(qubit), ""),), qubit
    parts = re.findall(r"([0-9]+)|([^0-9]+)", qubit)
    return tuple([(int(digits), "") if digits else (-1, text) for digits, text in parts]), qubit


def coupler_name(a: str, b: str) -> str:
    """Return the name "a-b" of the coupler between two qubits, with their ids in natural order."""
    return "-".join(sorted((a, b), key=natural_order))


def split_coupler(name: str, ids: Container[str]) -> tuple[str, str] | None:
    """Return the two qubits of the coupler that is named "a-b", or None if they are not both among `ids`.

    An id may have dashes of its own.

    >>> split_coupler("q-1-q-2", {"q-1", "q-2"}), split_coupler("1-9", {"1", "2"})
    (('q-1', 'q-2'), None)
    """
    splits = ((name[:at], name[at + 1 :]) for at, char in enumerate(name) if char == "-")
    return next(((a, b) for a, b in splits if a in ids and b in ids and a != b), None)
