"""How an option is declared, and how a record of options becomes a function's keywords.

The values that a Python caller may give for each option: the command line's, and our own objects.
"""

import inspect
import numbers
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.progress import Doubt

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


Keywords = ParamSpec("Keywords")
Record = TypeVar("Record")
Result = TypeVar("Result")

_ARGUMENTS_MARK = "(the options)\n"


class KeywordError(ChameleonError, TypeError):
    """A call with an unknown keyword or a missing argument. Python's own error for that is a `TypeError`."""


@dataclass(frozen=True, kw_only=True)
class Option:
    """The description of one option.

    Attributes:
        help: What `--help` says.
        doc: What the Python function's docstring says, where that differs.
        group: The heading that `--help` lists it under. None for a keyword that has no flag.
        metavar: What stands for its value in `--help`.
        shell_type: The type that the command line parses, where the keyword takes more than that.
        flags: Its spelling on the command line, where that is not just its name.
    """

    help: str
    doc: str = ""
    group: str | None = None
    metavar: str | None = None
    shell_type: Any = None
    flags: str | None = None


def option(default: Any, group: str, metavar: str | None, help: str, **details: Any) -> Any:
    """A field that is both a flag and a keyword. `details` are the other attributes of `Option`."""
    described = Option(help=help, group=group, metavar=metavar, **details)
    return field(default=default, metadata={"option": described})


def keyword(default: Any, doc: str) -> Any:
    """A field that only Python sets."""
    return field(default=default, metadata={"option": Option(help=doc)})


def argument(doc: str) -> Any:
    """A field that is required. In a dataclass that is not `kw_only`, it may be given by position."""
    return field(metadata={"option": Option(help=doc)})


def takes(
    record: Callable[Keywords, Record],
) -> Callable[[Callable[[Record], Result]], Callable[Keywords, Result]]:
    """Turn a function of one record into a function of that record's fields.

    Every value is checked against its field's type first.
    The line "(the options)" in the function's docstring is replaced by the fields' descriptions.
    """

    def decorate(function: Callable[[Record], Result]) -> Callable[Keywords, Result]:
        @wraps(function)
        def with_keywords(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            try:
                given = signature.bind(*arguments, **keywords).arguments
            except TypeError as error:
                name = function.__name__
                raise KeywordError(
                    f"{name}: {error}; help(chameleon_cli.{name}) lists its arguments"
                ) from None
            return function(checked_record(record, given))

        returned = function.__annotations__["return"]
        signature = inspect.signature(record).replace(return_annotation=returned)
        with_keywords.__dict__["__signature__"] = signature
        with_keywords.__annotations__ = {"return": returned}
        with_keywords.__doc__ = _documented(function.__doc__ or "", record)
        return with_keywords

    return decorate


def checked_record(record: Any, given: dict[str, Any]) -> Any:
    """Return a record of options with the `given` values, each converted to its plain type or refused."""
    values = {}
    for entry in fields(record):
        if entry.name in given:
            name = flag_of(entry.name) if entry.metadata["option"].group else entry.name
            values[entry.name] = checked_value(entry, given[entry.name], name)
    return record(**values)


def _documented(docstring: str, record: Any) -> str:
    """Python 3.13 removes a docstring's indentation, so the mark's own is copied."""
    before, _, after = docstring.partition(_ARGUMENTS_MARK)
    head = before.rstrip(" ")
    indent = before[len(head) :]
    lines = []
    for entry in sorted(fields(record), key=lambda entry: bool(entry.kw_only)):
        described = entry.metadata["option"]
        text = f"{entry.name}: {described.doc or described.help}"
        lines += textwrap.wrap(text, 110, initial_indent=indent, subsequent_indent=indent + "    ")
    return head + "\n".join(lines) + "\n" + after


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def unused_flags(request: Any, names: Iterable[str], applies_to: str) -> list[Doubt]:
    """Return a "has no effect" warning for each option in `names` that is not at its default.

    The caller has found that the request's other options make these useless. The request is not refused,
    since earlier releases ran it. `applies_to` completes the words "it applies only to".
    """
    defaults = {entry.name: entry.default for entry in fields(request)}
    values = {name: getattr(request, name) for name in names}
    return [
        Doubt(f"{flag_of(name)} has no effect: it applies only to {applies_to}")
        for name, value in values.items()
        if value is not None and (defaults[name] is None or value != defaults[name])
    ]


def values_for(record: type, request: object) -> dict[str, Any]:
    """Those of a request's options that another record has too."""
    return {
        entry.name: getattr(request, entry.name) for entry in fields(record) if hasattr(request, entry.name)
    }
