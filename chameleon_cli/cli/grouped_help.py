"""Help pages with the options grouped by purpose, as plain text."""

from typing import Any

from typer.core import TyperCommand

_LAST = "Output"


class GroupedCommand(TyperCommand):
    """Groups appear in the order of their first options."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else _LAST
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title in sorted(groups, key=lambda title: title == _LAST):
            with formatter.section(title):
                formatter.write_dl(groups[title])
