"""The values that a Python caller may give for each option: the command line's, and our own objects."""

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, Field
from typing import Any

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted

_WHOLE_NUMBER_RANGES = {
    "seed": (0, 2**63 - 1),
    "candidates": (1, 100_000),
    "bp_iterations": (1, 10**6),
    "osd_order": (0, 100),
}
_USUAL_RANGE = (1, 10**15)
"""The range of every other option that is a whole number."""


def checked_value(option: Field[Any], value: Any, flag: str) -> Any:
    """Return `value` as the plain Python type that the option is annotated with, or refuse it.

    Args:
        option: The option's field in a record of this package.
        value: What the caller gave. None stands for the option's default.
        flag: The option's name in messages.
    """
    annotation = option.type
    assert isinstance(annotation, str), "a record of options needs `from __future__ import annotations`"
    kinds = [kind for kind in annotation.split(" | ") if kind != "None"]
    if value is None and option.default is not MISSING:
        return option.default
    if kinds == ["int"]:
        return _whole_number(value, flag, *_WHOLE_NUMBER_RANGES.get(option.name, _USUAL_RANGE))
    if kinds == ["Lengths"]:
        return _lengths(value, flag)
    wanted, convert = _CONVERTERS[kinds[0].partition("[")[0]]
    try:
        return convert(value, annotation)
    except (TypeError, ValueError, OverflowError):
        raise ChameleonError(f"{flag} {quoted(value)} must be {wanted}") from None


def _is_a(value: Any, *class_names: str) -> bool:
    """Return whether `value` is an instance of a named class. Matching by name avoids importing it."""
    return any(each.__name__ in class_names for each in type(value).__mro__)


def _is_bool(value: Any) -> bool:
    return _is_a(value, "bool", "bool_")


def _whole_number(value: Any, flag: str, least: int, most: int) -> int:
    is_digits = isinstance(value, str) and value.strip().isdecimal() and len(value) < 30
    is_integer = isinstance(value, numbers.Integral) and not _is_bool(value)
    if not ((is_digits or is_integer) and least <= int(value) <= most):
        raise ChameleonError(f"{flag} {quoted(value)} must be a whole number from {least} to {most:,}")
    return int(value)


def _lengths(value: Any, flag: str) -> tuple[int, ...]:
    """Return several whole numbers, from one, from a list, or from a text with commas."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    items = value.split(",") if isinstance(value, str) else list(value) if is_list else [value]
    return tuple(_whole_number(item, flag, 1, limits.ROUNDS) for item in items or [""])


def _number(value: Any, _: str) -> float:
    if _is_bool(value) or not (isinstance(value, str | numbers.Real) or _is_a(value, "Decimal")):
        raise TypeError
    return float(value)


def _switch(value: Any, _: str) -> bool:
    if not (_is_bool(value) or (isinstance(value, numbers.Integral) and value in (0, 1))):
        raise TypeError
    return bool(value)


def _text(value: Any, annotation: str) -> str | tuple[str, ...]:
    """Return `value` as text, or as a tuple of texts. As on the command line, the number 26 is "26"."""
    if isinstance(value, str) or (isinstance(value, numbers.Real) and not _is_bool(value)):
        return str(value)
    if "Iterable" not in annotation:
        raise TypeError
    return tuple(str(_text(item, "str")) for item in _items(value))


def _items(value: Any) -> list[Any]:
    if isinstance(value, bytes | Mapping) or not isinstance(value, Iterable):
        raise TypeError
    return list(value)


def _is_path(value: Any) -> bool:
    return (
        isinstance(value, str | os.PathLike)
        and isinstance(text := os.fspath(value), str)
        and "\0" not in text
    )


def _path_or_object(value: Any, annotation: str) -> Any:
    """Return `value` if it is a path or an instance of an annotated class, as in `PathLike | Frame`."""
    if _is_path(value) or _is_a(value, *annotation.split(" | ")):
        return value
    if "Sequence" not in annotation:
        raise TypeError
    return [_path_or_object(item, annotation.partition(" | Sequence")[0]) for item in _items(value)]


def _ids(value: Any, annotation: str) -> Any:
    if _is_path(value) or (_is_a(value, "Frame") and "Frame" in annotation):
        return value
    return _text([value] if isinstance(value, numbers.Integral) else _items(value), "Iterable")


def _function(value: Any, _: str) -> Any:
    if not callable(value):
        raise TypeError
    return value


_CONVERTERS: dict[str, tuple[str, Callable[[Any, str], Any]]] = {
    "float": ("a number", _number),
    "bool": ("True or False", _switch),
    "str": ("text", _text),
    "PathLike": ("a name or a path, or the object that it stands for", _path_or_object),
    "Frame": ("a frame, or its file", _path_or_object),
    "Ids": ("qubit ids, or a file of them", _ids),
    "Gates": (
        "the names of gates, or a file of them",
        lambda value, _: value if _is_path(value) else _text(value, "Iterable"),
    ),
    "Against": (
        "policies: names, frames or their files",
        lambda value, _: _path_or_object(value, "Frame | Sequence"),
    ),
    "Circuits": (
        "stim circuits, or their files",
        lambda value, _: _path_or_object(value, "Circuit | Sequence"),
    ),
    "Progress": ("a function", _function),
    "Callable": ("a function", _function),
    # Results come in each vendor's own classes, so the readers in `learning` check them.
    "Any": ("", lambda value, _: value),
}
"""For the first name in an option's annotation: the words that a refusal uses, and the converter."""
