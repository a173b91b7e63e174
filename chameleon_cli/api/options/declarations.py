"""How an option is declared, how its value is checked, and how options become a function's keywords.

`option`, `keyword` and `argument` each declare one field of a dataclass of options, called a *record*. A
command's request is such a record, and inherits smaller ones. `takes` turns a function of a record into a
public function with a keyword for each field, and `cli/options.py` makes the flags from the same fields.

`checked_value` picks a converter by the text of the field's annotation. A Python caller may give whatever the
command line takes, and also numpy's numbers and our own objects.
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

# The minimum and maximum of some integer options, by field name.
_WHOLE_NUMBER_RANGES = {
    "seed": (0, 2**63 - 1),
    "candidates": (1, 100_000),
    "bp_iterations": (1, 10**6),
    "osd_order": (0, 100),
}
_DEFAULT_RANGE = (1, 10**15)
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
        return _to_whole_number(value, flag, *_WHOLE_NUMBER_RANGES.get(option.name, _DEFAULT_RANGE))
    if kinds == ["Lengths"]:
        return _to_lengths(value, flag)
    wanted, convert = _CONVERTERS[kinds[0].partition("[")[0]]
    try:
        return convert(value, annotation)
    except (TypeError, ValueError, OverflowError):
        raise ChameleonError(f"{flag} {quoted(value)} must be {wanted}") from None


def _is_instance_by_name(value: Any, *class_names: str) -> bool:
    """Return whether `value` is an instance of a named class. Matching by name avoids importing it."""
    return any(each.__name__ in class_names for each in type(value).__mro__)


def _is_bool(value: Any) -> bool:
    return _is_instance_by_name(value, "bool", "bool_")


def _to_whole_number(value: Any, flag: str, minimum: int, maximum: int) -> int:
    is_digits = isinstance(value, str) and value.strip().isdecimal() and len(value) < 30
    is_integer = isinstance(value, numbers.Integral) and not _is_bool(value)
    if not ((is_digits or is_integer) and minimum <= int(value) <= maximum):
        raise ChameleonError(f"{flag} {quoted(value)} must be a whole number from {minimum} to {maximum:,}")
    return int(value)


def _to_lengths(value: Any, flag: str) -> tuple[int, ...]:
    """Return the lengths of memories in rounds, given one number, a list, or a text such as "3,9"."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    items = value.split(",") if isinstance(value, str) else list(value) if is_list else [value]
    return tuple(_to_whole_number(item, flag, 1, limits.ROUNDS) for item in items or [""])


def _to_float(value: Any, _: str) -> float:
    if _is_bool(value) or not (
        isinstance(value, str | numbers.Real) or _is_instance_by_name(value, "Decimal")
    ):
        raise TypeError
    return float(value)


def _to_bool(value: Any, _: str) -> bool:
    if not (_is_bool(value) or (isinstance(value, numbers.Integral) and value in (0, 1))):
        raise TypeError
    return bool(value)


def _to_text(value: Any, annotation: str) -> str | tuple[str, ...]:
    """Return `value` as text, or as a tuple of texts if the annotation allows that. 26 gives "26"."""
    if isinstance(value, str) or (isinstance(value, numbers.Real) and not _is_bool(value)):
        return str(value)
    if "Iterable" not in annotation:
        raise TypeError
    return tuple(str(_to_text(item, "str")) for item in _to_list(value))


def _to_list(value: Any) -> list[Any]:
    if isinstance(value, bytes | Mapping) or not isinstance(value, Iterable):
        raise TypeError
    return list(value)


def _is_path(value: Any) -> bool:
    return (
        isinstance(value, str | os.PathLike)
        and isinstance(text := os.fspath(value), str)
        and "\0" not in text
    )


def _to_path_or_object(value: Any, annotation: str) -> Any:
    """Return `value` if it is a path or an instance of an annotated class, as in `PathLike | Frame`."""
    if _is_path(value) or _is_instance_by_name(value, *annotation.split(" | ")):
        return value
    if "Sequence" not in annotation:
        raise TypeError
    return [_to_path_or_object(item, annotation.partition(" | Sequence")[0]) for item in _to_list(value)]


def _to_ids(value: Any, annotation: str) -> Any:
    """Return a tuple of qubit ids. A path is returned as it is, and so is a frame if the option takes one."""
    if _is_path(value) or (_is_instance_by_name(value, "Frame") and "Frame" in annotation):
        return value
    return _to_text([value] if isinstance(value, numbers.Integral) else _to_list(value), "Iterable")


def _to_callable(value: Any, _: str) -> Any:
    if not callable(value):
        raise TypeError
    return value


_CONVERTERS: dict[str, tuple[str, Callable[[Any, str], Any]]] = {
    "float": ("a number", _to_float),
    "bool": ("True or False", _to_bool),
    "str": ("text", _to_text),
    "PathLike": ("a name or a path, or the object that it stands for", _to_path_or_object),
    "Frame": ("a frame, or its file", _to_path_or_object),
    "Ids": ("qubit ids, or a file of them", _to_ids),
    "Gates": (
        "the names of gates, or a file of them",
        lambda value, _: value if _is_path(value) else _to_text(value, "Iterable"),
    ),
    "Against": (
        "policies: names, frames or their files",
        lambda value, _: _to_path_or_object(value, "Frame | Sequence"),
    ),
    "Circuits": (
        "stim circuits, or their files",
        lambda value, _: _to_path_or_object(value, "Circuit | Sequence"),
    ),
    "Progress": ("a function", _to_callable),
    "Callable": ("a function", _to_callable),
    # Results come in each vendor's own classes, so the readers in `learning` check them.
    "Any": ("", lambda value, _: value),
}
"""By the first name in an option's annotation: the valid values in a refusal's words, and the converter.

A converter takes the value and the whole annotation. It refuses by raising `TypeError` or `ValueError`.
"""


Keywords = ParamSpec("Keywords")
Record = TypeVar("Record")
Result = TypeVar("Result")

_OPTIONS_PLACEHOLDER = "(the options)\n"


class KeywordError(ChameleonError, TypeError):
    """A call with an unknown keyword or a missing argument. Python's own error for that is a `TypeError`."""


@dataclass(frozen=True, kw_only=True)
class Option:
    """How one option is shown in `--help` and in the Python documentation.

    Attributes:
        help: The text in `--help`.
        doc: The text in the Python function's docstring, if it differs from `help`.
        group: The heading that `--help` lists the option under. None for a keyword that has no flag.
        metavar: What stands for the value in `--help`, such as "N".
        shell_type: The type that the command line parses, if the keyword takes other types too.
        flags: The flag's spelling, if that is not just the field's name, as in "--adapt/--no-adapt".
    """

    help: str
    doc: str = ""
    group: str | None = None
    metavar: str | None = None
    shell_type: Any = None
    flags: str | None = None


def option(default: Any, group: str, metavar: str | None, help: str, **details: Any) -> Any:
    """Return a field that is both a flag and a keyword. All but `default` are attributes of `Option`."""
    described = Option(help=help, group=group, metavar=metavar, **details)
    return field(default=default, metadata={"option": described})


def keyword(default: Any, doc: str) -> Any:
    """Return a field that is a Python keyword and has no flag."""
    return field(default=default, metadata={"option": Option(help=doc)})


def argument(doc: str) -> Any:
    """Return a required field with no flag. It may be given by position unless its class is `kw_only`."""
    return field(metadata={"option": Option(help=doc)})


def takes(
    record: Callable[Keywords, Record],
) -> Callable[[Callable[[Record], Result]], Callable[Keywords, Result]]:
    """Return a decorator that turns a function of one `record` into a function of that record's fields.

    The new function checks each value against its field's type, builds the record, and calls the original.
    The line "(the options)" in the docstring is replaced by the descriptions of the fields.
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
        with_keywords.__doc__ = _with_options_documented(function.__doc__ or "", record)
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


def _with_options_documented(docstring: str, record: Any) -> str:
    """Return `docstring` with its line "(the options)" replaced by an entry for each field of `record`."""
    before, _, after = docstring.partition(_OPTIONS_PLACEHOLDER)
    # Python 3.13 removes a docstring's indentation, so copy whatever indentation the placeholder has.
    head = before.rstrip(" ")
    indent = before[len(head) :]
    lines = []
    for entry in sorted(fields(record), key=lambda entry: bool(entry.kw_only)):
        described = entry.metadata["option"]
        text = f"{entry.name}: {described.doc or described.help}"
        lines += textwrap.wrap(text, 110, initial_indent=indent, subsequent_indent=indent + "    ")
    return head + "\n".join(lines) + "\n" + after


def flag_of(name: str) -> str:
    """Return the flag of an option's field: "max_shots" gives "--max-shots"."""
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
    """Return, by name, the values in `request` of the fields that the dataclass `record` also has."""
    return {
        entry.name: getattr(request, entry.name) for entry in fields(record) if hasattr(request, entry.name)
    }
