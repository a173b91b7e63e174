"""What goes where: results to stdout, warnings and progress to stderr."""

import io
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.progress import Doubt, Progress, before_compiling, no_progress
from chameleon_cli.support.summary import Line, Summary
from chameleon_cli.support.text import printable, to_json

if TYPE_CHECKING:
    from rich.console import Console


class OutputLostError(Exception):
    """Standard output cannot be written, and not because its reader has gone."""


class _Forgiving(io.FileIO):
    """`| head` closes the pipe early. The work should still finish, with its own exit status."""

    is_lost = False

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.is_lost else super().write(data)
        except OSError as error:
            self.is_lost = True
            if isinstance(error, BrokenPipeError) or self.fileno() != 1:
                return len(data)
            raise OutputLostError(error.strerror) from None


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not None and stream is getattr(sys, f"__{name}__"):
            raw = _Forgiving(stream.fileno(), "w", closefd=False)
            forgiving = io.TextIOWrapper(
                io.BufferedWriter(raw), stream.encoding, "backslashreplace", line_buffering=True
            )
            setattr(sys, name, forgiving)


GAP = 2


def column_groups(headers: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> list[list[int]]:
    """The columns of each part of the table. Every part repeats the leading ones that tell the rows apart.

    >>> column_groups(["code", "rate", "gain"], [["a", "1", "2"], ["b", "3", "4"]], 12)
    [[0, 1], [0, 2]]
    """
    sizes = [max(map(len, column)) + GAP for column in zip(headers, *rows, strict=True)]
    keys = next(
        (count for count in range(1, len(sizes)) if len({tuple(row[:count]) for row in rows}) == len(rows)), 1
    )
    groups = [list(range(keys))]
    for column in range(keys, len(sizes)):
        if len(groups[-1]) > keys and sum(sizes[index] for index in (*groups[-1], column)) - GAP > width:
            groups.append(list(range(keys)))
        groups[-1].append(column)
    return groups


_SILENT_SECONDS = 10.0
_FIRST_RUN = (
    "Compiling machine code for this first run; it takes a few seconds (`chameleon warm-up` does it all)."
)


def is_standard_output(destination: Path | None) -> bool:
    return str(destination) == "-"


def file_named(destination: Path | None) -> Path | None:
    return None if is_standard_output(destination) else destination


class Output:
    """Nothing printed through here is read as markup, so users' text stays text."""

    def __init__(self, as_json: bool, quiet: bool, *destinations: Path | None) -> None:
        """A destination of - takes standard output for itself."""
        takers = as_json + sum(map(is_standard_output, destinations))
        if takers > 1:
            raise ChameleonError(
                "only one of --json and the files named - can have standard output; name a file"
            )
        self.as_json = as_json
        self.quiet = quiet
        self._is_taken = bool(takers)
        self.is_verbose = not takers and not quiet
        before_compiling[:] = [lambda: self.notice(_FIRST_RUN)]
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
        if not self._is_taken:
            self._console.print(printable(text), soft_wrap=True)
        elif not self.as_json:
            typer.echo(printable(text), err=True)

    def deliver(self, destination: Path, content: str | bytes) -> None:
        if not is_standard_output(destination):
            write_atomically(destination, content)
        elif isinstance(content, bytes) and sys.stdout.isatty():
            raise ChameleonError(
                "this file is binary, and standard output is a terminal; name a file, or pipe it"
            )
        else:
            typer.echo(content, nl=False)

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
        for message in messages:
            if self.quiet and not isinstance(message, Doubt):
                continue
            self._close_bar()
            typer.echo(f"warning: {printable(message)}", err=True)

    def notice(self, message: str) -> None:
        if not self.quiet:
            self._close_bar()
            typer.echo(printable(message), err=True)

    def end_progress(self) -> None:
        """Take the progress bar off the terminal, so that results can be printed."""
        self._close_bar()

    def _occasional_lines(self) -> Progress:
        """For a log: nothing for a short job, and ever fewer lines for a long one."""
        started = time.monotonic()
        due = _SILENT_SECONDS

        def report(activity: str, fraction: float) -> None:
            nonlocal due
            if time.monotonic() - started > due:
                due = 2 * (time.monotonic() - started)
                self.notice(f"{activity}: {fraction:.0%}")

        return report

    @contextmanager
    def progress(self) -> Iterator[Progress]:
        """A bar on a terminal, which has no thread of its own and appears at the first report; else lines."""
        if self.quiet or not (sys.stderr and sys.stderr.isatty()):
            yield no_progress if self.quiet else self._occasional_lines()
            return
        from chameleon_cli.cli.views.progress_bar import ProgressBar

        bar = ProgressBar()
        self._close_bar = bar.close
        try:
            yield bar.report
        finally:
            bar.close()
