"""`Output`, through which the commands print: results to stdout, and warnings and progress to stderr."""

import io
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from chameleon_cli.cli.views.tables import COLUMN_GAP, fitted
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.progress import Doubt, Progress, before_compiling, no_progress
from chameleon_cli.support.summary import Line, Summary, TextTable
from chameleon_cli.support.text import printable, to_json

if TYPE_CHECKING:
    from rich.console import Console


class OutputLostError(Exception):
    """Standard output cannot be written, as on a full disk. A closed pipe does not raise this."""


class _ForgivingStream(io.FileIO):
    """A standard stream that discards all further output once a write has failed.

    `| head` closes its pipe early, and the work should still finish with its own exit status. Any other
    failure of stdout raises `OutputLostError`, once.
    """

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
    """Replace stdout and stderr by streams that survive a closed pipe and characters they cannot encode."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not None and stream is getattr(sys, f"__{name}__"):
            raw = _ForgivingStream(stream.fileno(), "w", closefd=False)
            forgiving = io.TextIOWrapper(
                io.BufferedWriter(raw), stream.encoding, "backslashreplace", line_buffering=True
            )
            setattr(sys, name, forgiving)


_PIPED_TABLE_WIDTH = 110
"""A pipe or a file has no width of its own, so its tables get the width of a wide terminal."""

_UNLIMITED_WIDTH = 100_000

_SILENT_SECONDS = 10.0
"""When stderr is not a terminal, a job that is shorter than this prints no progress."""

_FIRST_RUN_NOTICE = (
    "Compiling machine code for this first run; it takes a few seconds (`chameleon warm-up` does it all)."
)


def _is_terminal() -> bool:
    return bool(sys.stdout and sys.stdout.isatty())


def is_standard_output(destination: Path | None) -> bool:
    """Return whether a destination is "-"."""
    return str(destination) == "-"


def file_named(destination: Path | None) -> Path | None:
    """Return the file that a destination names, or None if it is "-" or absent."""
    return None if is_standard_output(destination) else destination


class Output:
    """Prints a command's results as --json, --quiet and `-o -` allow.

    Nothing is read as Rich's markup, and control characters are escaped, so a user's text stays text.

    Attributes:
        is_verbose: Whether summaries and tables are printed. They are not under --quiet, or when stdout is
            reserved for JSON or for a file.
    """

    def __init__(self, as_json: bool, quiet: bool, *destinations: Path | None) -> None:
        """`destinations` are the command's output files. One that is "-" reserves stdout for itself."""
        stdout_users = as_json + sum(map(is_standard_output, destinations))
        if stdout_users > 1:
            raise ChameleonError(
                "only one of --json and the files named - can have standard output; name a file"
            )
        self.as_json = as_json
        self.quiet = quiet
        self._is_stdout_reserved = bool(stdout_users)
        self.is_verbose = not stdout_users and not quiet
        before_compiling[:] = [lambda: self.notice(_FIRST_RUN_NOTICE)]
        self._close_bar: Callable[[], None] = lambda: None

    @cached_property
    def _console(self) -> "Console":
        from rich.console import Console

        # In a pipe or a log, Rich itself must fold nothing, since it would break a long path.
        width = None if _is_terminal() else _UNLIMITED_WIDTH
        return Console(markup=False, emoji=False, highlight=False, width=width)

    def document(self, document: Any) -> None:
        """Print the command's JSON document, if --json is given."""
        if self.as_json:
            typer.echo(to_json(document))

    def line(self, text: str = "", style: str | None = None) -> None:
        """Print a line of the summary. It is never wrapped, so a path or a command in it can be copied."""
        if self.is_verbose:
            self._console.print(printable(text), style=style, soft_wrap=True)

    def show(self, summary: Summary) -> None:
        """Print a summary's lines and tables."""
        for part in summary:
            if isinstance(part, Line):
                self.line(part.text, part.style)
            else:
                self.table(part.headers, part.rows, part.left)

    def styled_line(self, pieces: Iterable[tuple[str, str]]) -> None:
        """Print a line of the summary that is made of (text, style) pairs, such as a row of a qubit grid."""
        from rich.text import Text

        if self.is_verbose:
            text = Text.assemble(*pieces)
            text.rstrip()
            self._console.print(text, soft_wrap=True)

    def news(self, text: str) -> None:
        """Print something that a cron job's owner should hear of, even under --quiet.

        It goes to stderr if a file has reserved stdout, and nowhere under --json.
        """
        if not self._is_stdout_reserved:
            self._console.print(printable(text), soft_wrap=True)
        elif not self.as_json:
            typer.echo(printable(text), err=True)

    def deliver(self, destination: Path, content: str | bytes) -> None:
        """Write `content` to a file atomically, or to stdout if the destination is "-"."""
        if not is_standard_output(destination):
            write_atomically(destination, content)
        elif isinstance(content, bytes) and sys.stdout.isatty():
            raise ChameleonError(
                "this file is binary, and standard output is a terminal; name a file, or pipe it"
            )
        else:
            typer.echo(content, nl=False)

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
        """Print a table that is fitted to the terminal's width. `left` is as in a `TextTable`."""
        if not self.is_verbose:
            return
        from rich import box
        from rich.table import Table

        cells = [[printable(cell) for cell in row] for row in rows]
        width = self._console.width if _is_terminal() else _PIPED_TABLE_WIDTH
        padding = (0, 0, 0, COLUMN_GAP - 1)  # The box adds one space of its own.
        for number, part in enumerate(fitted(TextTable(headers, cells, left), width)):
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=padding)
            for index, header in enumerate(part.headers):
                table.add_column(header, justify="left" if index < part.left else "right", overflow="fold")
            for row in part.rows:
                table.add_row(*row)
            if number:
                self._console.print()
            self._console.print(table)

    def warn(self, *messages: str) -> None:
        """Print warnings to stderr. Under --quiet, only a `Doubt` is printed."""
        for message in messages:
            if self.quiet and not isinstance(message, Doubt):
                continue
            self._close_bar()
            typer.echo(f"warning: {printable(message)}", err=True)

    def notice(self, message: str) -> None:
        """Print a remark to stderr, unless --quiet is given."""
        if not self.quiet:
            self._close_bar()
            typer.echo(printable(message), err=True)

    def end_progress(self) -> None:
        """Take the progress bar off the terminal, so that results can be printed."""
        self._close_bar()

    def _occasional_lines(self) -> Progress:
        """Return a progress function for a log. It prints a line each time the elapsed time has doubled."""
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
        """Yield the function to report progress to: a bar on a terminal, and otherwise occasional lines."""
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
