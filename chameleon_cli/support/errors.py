"""The project's error class, and helpers for its messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TypeVar

Choice = TypeVar("Choice", bound=StrEnum)


class ChameleonError(Exception):
    """Raised for bad input. The message says where the input is wrong, why, and what to do about it.

    >>> import chameleon_cli as chameleon
    >>> try:
    ...     chameleon.build_lut("surface:4")
    ... except chameleon.ChameleonError as error:
    ...     str(error)
    'surface:4: the distance must be odd and at least 3, as in surface:5'
    """


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix `place`, such as a file, row or qubit, to any `ChameleonError` that the block raises."""
    try:
        yield
    except ChameleonError as error:
        error.args = (f"{place}: {str(error).removeprefix(f'{place}: ')}",)
        raise


def quoted(value: object, limit: int = 60) -> str:
    """Return a user's value for a message: escaped by `repr`, and cut to `limit` characters."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Return the first `limit` items with commas between them, and a count of the rest.

    >>> listing(range(5), limit=3)
    '0, 1, 2 and 2 more'
    """
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a count with its noun, in the singular or the plural.

    >>> counted(1, "round"), counted(0, "round"), counted(2, "study", "studies")
    ('1 round', '0 rounds', '2 studies')
    """
    return f"1 {noun}" if count == 1 else f"{count} {plural or noun + 's'}"


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` that is not among the `choices`. `what` names the setting in the message."""
    valid = list(choices)
    if value not in valid:
        raise ChameleonError(f"unknown {what} {quoted(value)}; choose from {', '.join(valid)}")


def parse_enum(what: str, value: object, choices: type[Choice]) -> Choice:
    """Return the member of the enumeration `choices` that `value` names. Any other value is refused."""
    require_choice(what, value, choices)
    return choices(str(value))
