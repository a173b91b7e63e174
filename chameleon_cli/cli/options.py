"""Flags, from the records of `api/options` or only for the command line; and their grouping in --help."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from chameleon_cli.api.options.declarations import flag_of
from chameleon_cli.support.files import check_output

_FIRST = "For a first run"
_LAST = "Output"
_FIRST_FLAGS = {
    "compile": ("code", "circuit", "destination", "exclude", "idle_ns"),
    "nightly": ("code", "circuit", "state", "max_age", "quiet"),
}
"""For a command that has too many flags to read at once."""


class GroupedCommand(TyperCommand):
    """Groups appear in the order of their first options."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else _LAST
                is_first = parameter.name in _FIRST_FLAGS.get(self.name or "", ())
                title = _FIRST if is_first else getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(title, []).append(record)
        for title in sorted(
            groups, key=lambda title: (title != "Arguments", title != _FIRST, title == _LAST)
        ):
            with formatter.section(title):
                formatter.write_dl(groups[title])


Command = Callable[..., None]

SOURCE_HELP = "A file (- for stdin), willow, berlin, miami, boston or xyz:ETA."

Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors and news.")]
Plot = Annotated[
    Path | None, Option(metavar="FILE", readable=False, help="Draw a picture (.png, .svg or .pdf).")
]

_TYPES = {"str": str, "int": int, "float": float, "bool": bool}


def group(title: str) -> Callable[..., Any]:
    """Makes options that --help lists under a title. Any others go under "Output"."""
    return partial(Option, rich_help_panel=title)


def with_flags(record: type, *, after: str) -> Callable[[Command], Command]:
    """Give a command a flag for each option of a record. Their values arrive in its `**options`.

    Args:
        record: A dataclass from `api/options`.
        after: The command's own parameter that these follow in --help.
    """

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        place = [parameter.name for parameter in own].index(after) + 1
        flags = [_parameter(entry) for entry in fields(record) if entry.metadata["option"].group]
        ordered = [*own[:place], *flags, *own[place:]]
        parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in ordered]

        def run(**values: Any) -> None:
            if "exclude" in values:
                values["exclude"] = _excluded_ids(values["exclude"])
            command(**values)

        run.__doc__ = command.__doc__
        run.__dict__["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _parameter(entry: Field[Any]) -> inspect.Parameter:
    described = entry.metadata["option"]
    flag = Option(
        described.flags or flag_of(entry.name),
        metavar=described.metavar,
        help=described.help,
        rich_help_panel=described.group,
        readable=False,
    )
    kind = described.shell_type or _plain_type(str(entry.type))
    default = None if entry.default == () else entry.default
    return inspect.Parameter(
        entry.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, flag]
    )


def _plain_type(annotation: str) -> Any:
    name, _, optional = annotation.partition(" | ")
    return _TYPES[name] | None if optional else _TYPES[name]


def _excluded_ids(texts: list[str] | None) -> tuple[str, ...]:
    """--exclude may be given several times."""
    from chameleon_cli.api.inputs.arguments import id_list

    return tuple(qubit for text in texts or () for qubit in id_list(text))


def check_plot(path: Path | None, *inputs: str | Path | None) -> None:
    if path is not None:
        from chameleon_cli.plots.canvas import check_picture_name

        check_picture_name(path)
        check_output(path, *inputs)
