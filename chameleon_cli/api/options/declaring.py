"""How an option is declared, and how a record of options becomes a function's keywords."""

import inspect
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from chameleon_cli.api.options.values import checked_value
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Doubt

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
