"""Making flags from the records of `api/options`, and laying out --help. The shared flags are here too."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from chameleon_cli.api.options.declarations import flag_of
from chameleon_cli.cli.startup import convert_without_pydantic
from chameleon_cli.support.files import check_output

_FIRST_RUN_HEADING = "For a first run"
_OUTPUT_HEADING = "Output"
_NON_BREAKING_HYPHEN = "\u2011"
_FIRST_RUN_FLAGS = {
    "compile": ("code", "circuit", "destination", "exclude", "idle_ns"),
    "nightly": ("code", "circuit", "state", "max_age", "quiet"),
}
"""The parameters that --help lists first, for the commands that have too many to read at once."""


class GroupedCommand(TyperCommand):
    """A command whose --help lists its options under headings.

    The arguments come first, then the flags for a first run, and the output flags last. The other headings
    are in the order of their first options.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        convert_without_pydantic(self.get_params(ctx))
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else _OUTPUT_HEADING
                is_first = parameter.name in _FIRST_RUN_FLAGS.get(self.name or "", ())
                title = (
                    _FIRST_RUN_HEADING if is_first else getattr(parameter, "rich_help_panel", None) or usual
                )
                name, text = record
                # Typer adds an argument's Python type. Click would wrap a flag or a value at its hyphens.
                name = name.removesuffix(" <str>").removesuffix(" <list[str]>")
                groups.setdefault(title, []).append((name, text.replace("-", _NON_BREAKING_HYPHEN)))
        for title in sorted(
            groups,
            key=lambda title: (title != "Arguments", title != _FIRST_RUN_HEADING, title == _OUTPUT_HEADING),
        ):
            with formatter.section(title):
                formatter.write_dl(groups[title])
        formatter.buffer[:] = [text.replace(_NON_BREAKING_HYPHEN, "-") for text in formatter.buffer]


Command = Callable[..., None]

Json = Annotated[bool, Option("--json", help="Print the result as one JSON document, and nothing else.")]
Quiet = Annotated[
    bool,
    Option(
        "--quiet",
        "-q",
        help="Print only errors, warnings that put the result in doubt, and news such as a changed "
        "frame or a failed check.",
    ),
]
Plot = Annotated[
    Path | None,
    Option(metavar="FILE", readable=False, help="Plot the result in this .png, .svg or .pdf file."),
]

_TYPES = {"str": str, "int": int, "float": float, "bool": bool}


def group(title: str) -> Callable[..., Any]:
    """Return a stand-in for `typer.Option` whose flags --help lists under `title`, and not under "Output"."""
    return partial(Option, rich_help_panel=title)


def with_flags(record: type, *, after: str) -> Callable[[Command], Command]:
    """Return a decorator that adds a flag to a command for each option of a record.

    The flags' values arrive in the command's last parameter, which must be `**options`.

    Args:
        record: A dataclass from `api/options`.
        after: The name of the command's own parameter that the new flags follow in --help.
    """

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        position = [parameter.name for parameter in own].index(after) + 1
        flags = [_typer_parameter(entry) for entry in fields(record) if entry.metadata["option"].group]
        ordered = [*own[:position], *flags, *own[position:]]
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


def _typer_parameter(entry: Field[Any]) -> inspect.Parameter:
    """Return the annotated parameter from which Typer makes the flag of an option's field."""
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
    """Return the type that an annotation such as "int" or "float | None" names."""
    name, _, optional = annotation.partition(" | ")
    return _TYPES[name] | None if optional else _TYPES[name]


def _excluded_ids(texts: list[str] | None) -> tuple[str, ...]:
    """Return the ids in all the values of --exclude, which may be given several times."""
    from chameleon_cli.api.inputs.arguments import id_list

    return tuple(qubit for text in texts or () for qubit in id_list(text))


def check_plot(path: Path | None, *inputs: str | Path | None) -> None:
    """Refuse a --plot file that has an unknown ending, cannot be written, or is one of the `inputs`."""
    if path is not None:
        from chameleon_cli.plots.canvas import check_picture_name

        check_picture_name(path)
        check_output(path, *inputs)
