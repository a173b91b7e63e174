"""What goes where: results to stdout, warnings and progress to stderr."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import typer

from chameleon_cli.cli.views.wide_tables import GAP, column_groups
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.summary import Line, Summary
from chameleon_cli.support.text import printable, to_json

if TYPE_CHECKING:
    from rich.console import Console


class Output:
    """Nothing printed through here is read as markup, so users' text stays text."""

    def __init__(self, as_json: bool, quiet: bool) -> None:
        self.as_json, self.quiet = as_json, quiet
        self.is_verbose = not as_json and not quiet
        self._close_bar: Callable[[], None] = lambda: None

    @cached_property
    def _console(self) -> "Console":
        from rich.console import Console

        # A pipe or a log has no width, so nothing there should be folded or cut.
        width = None if sys.stdout and sys.stdout.isatty() else 400
        return Console(markup=False, emoji=False, highlight=False, width=width)

    def document(self, document: Any) -> None:
        if self.as_json:
            typer.echo(to_json(document))

    def line(self, text: str = "", style: str | None = None) -> None:
        if self.is_verbose:
            self._console.print(printable(text), style=style, soft_wrap=True)

    def show(self, summary: Summary) -> None:
        for part in summary:
            if isinstance(part, Line):
                self.line(part.text, part.style)
            else:
                self.table(part.headers, part.rows, part.left)

    def styled_line(self, pieces: Iterable[tuple[str, str]]) -> None:
        from rich.text import Text

        if self.is_verbose:
            text = Text.assemble(*pieces)
            text.rstrip()
            self._console.print(text, soft_wrap=True)

    def news(self, text: str) -> None:
        """Something that a cron job's owner should hear of, even under --quiet."""
        if not self.as_json:
            self._console.print(printable(text), soft_wrap=True)

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
        """The first `left` columns are text, and the rest figures."""
        if not self.is_verbose:
            return
        from rich import box
        from rich.table import Table

        cells = [[printable(cell) for cell in row] for row in rows]
        # Prose can be wrapped, but a folded figure cannot be read.
        width = self._console.width if left < len(headers) else sys.maxsize
        for part, columns in enumerate(column_groups(headers, cells, width)):
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, GAP - 1))
            for index in columns:
                table.add_column(headers[index], justify="left" if index < left else "right", overflow="fold")
            for row in cells:
                table.add_row(*(row[index] for index in columns))
            if part:
                self._console.print()
            self._console.print(table)

    def warn(self, *messages: str) -> None:
        for message in () if self.quiet else messages:
            self._close_bar()
            typer.echo(f"warning: {printable(message)}", err=True)

    def notice(self, message: str) -> None:
        if not self.quiet:
            typer.echo(printable(message), err=True)

    @contextmanager
    def progress(self) -> Iterator[Progress]:
        """A bar on a terminal. It has no thread of its own, and appears at the first report."""
        if self.quiet or not (sys.stderr and sys.stderr.isatty()):
            yield no_progress
            return
        from chameleon_cli.cli.views.progress_bar import ProgressBar

        bar = ProgressBar()
        self._close_bar = bar.close
        try:
            yield bar.report
        finally:
            bar.close()
