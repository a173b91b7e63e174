"""The project's error class, and helpers for its messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TypeVar

Choice = TypeVar("Choice", bound=StrEnum)


class ChameleonError(Exception):
    """Bad input. Its one argument is the message, which names the place, the cause and the remedy.

    >>> import chameleon_cli as chameleon
    >>> try:
    ...     chameleon.build_lut("surface:4")
    ... except chameleon.ChameleonError as error:
    ...     str(error)
    'surface:4: the distance must be odd and at least 3, as in surface:5'
    """


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, row or qubit in front of any error raised inside."""
    try:
        yield
    except ChameleonError as error:
        error.args = (f"{place}: {str(error).removeprefix(f'{place}: ')}",)
        raise


def quoted(value: object, limit: int = 60) -> str:
    """A user's value, short and with its control characters escaped."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listing(items: Iterable[object], limit: int = 8) -> str:
    """
    >>> listing(range(5), limit=3)
    '0, 1, 2 and 2 more'
    """
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def counted(count: int, noun: str, plural: str = "") -> str:
    """
    >>> counted(1, "round"), counted(0, "round"), counted(2, "study", "studies")
    ('1 round', '0 rounds', '2 studies')
    """
    return f"1 {noun}" if count == 1 else f"{count} {plural or noun + 's'}"


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    valid = list(choices)
    if value not in valid:
        raise ChameleonError(f"unknown {what} {quoted(value)}; choose from {', '.join(valid)}")


def choose(what: str, value: object, choices: type[Choice]) -> Choice:
    """The member of an enumeration that a user named."""
    require_choice(what, value, choices)
    return choices(str(value))
