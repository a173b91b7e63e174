"""Two savings that shorten the start of every command. Most of a one-second compile is spent on imports.

Both reach into another library's internals. So each applies only where those internals are found, and only in
the command's own process: a program that imports `chameleon_cli` is not affected.
"""

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any


def defer_dataclass_methods() -> None:
    """Make `dataclass` compile each method that it generates, other than `__init__`, on the first call.

    Before Python 3.13, every `__repr__`, `__eq__`, `__hash__`, `__setattr__` and `__delattr__` is compiled
    from text when its class is defined. `chameleon compile` defines over 150 dataclasses, and calls few of
    these methods.
    """
    create = vars(dataclasses).get("_create_fn")
    if create is None or create.__module__ != "dataclasses":
        return

    def create_on_first_call(name: str, *source: Any, **scope: Any) -> Callable[..., Any]:
        if name == "__init__":
            return create(name, *source, **scope)
        compiled = None

        def method(*arguments: Any) -> Any:
            nonlocal compiled
            compiled = compiled or create(name, *source, **scope)
            return compiled(*arguments)

        method.__name__ = name
        return method

    vars(dataclasses)["_create_fn"] = create_on_first_call


def convert_without_pydantic(parameters: Iterable[Any]) -> None:
    """Make Typer's parameters convert their simple values directly.

    Recent versions of Typer convert every value with pydantic, whose import takes a tenth of a whole compile.
    Defaults, text and unchecked paths need no conversion of that kind. Any other value is still left to
    Typer.
    """
    for parameter in parameters:
        if hasattr(parameter, "get_runtime_param"):
            parameter.process_value = partial(_converted_value, parameter)


def _converted_value(parameter: Any, ctx: Any, value: Any) -> Any:
    """Return what Typer's own `process_value` would return for a flag or an argument."""
    declared = parameter.type_descriptor
    if value is None and not parameter.required:
        # The only callbacks, those of --help and --version, do nothing unless their flag is given.
        return () if parameter.multiple or parameter.nargs == -1 else None
    if parameter.callback is None:
        if type(value) is declared.annotation and not (declared.is_ranged or declared.is_path):
            return value
        if declared.annotation is Path and isinstance(value, str) and not declared.parameter_info.readable:
            return Path(value)
    return type(parameter).process_value(parameter, ctx, value)
