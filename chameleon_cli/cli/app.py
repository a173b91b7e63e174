"""The Typer application: its list of commands, and how errors become messages and exit statuses.

To keep --help quick, only the named command is loaded, and it imports its libraries only when it runs.
"""

import atexit
import functools
import gc
import os
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from chameleon_cli import __version__
from chameleon_cli.cli.options import GroupedCommand
from chameleon_cli.cli.startup import convert_without_pydantic
from chameleon_cli.cli.views.output import OutputLostError, prepare_streams
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import writes_held_back
from chameleon_cli.support.text import printable

_OUTPUT_LOST_STATUS = 74
"""The exit status of a command that could not print, but has already saved some work (EX_IOERR of
sysexits.h). The usual status 2 would promise that no file has changed."""

_COMMANDS = (
    "compile",
    "validate",
    "export",
    "experiment",
    "decode",
    "nightly",
    "learn",
    "inspect",
    "build-lut",
    "bench",
    "warm-up",
)
"""In the order of --help. Each is the function `run` in the module of that name in this package."""


class _RootCommand(TyperGroup):
    """`chameleon` itself, whose own flags are parsed as quickly as those of its commands."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        convert_without_pydantic(self.get_params(ctx))
        return super().parse_args(ctx, args)


def _all_or_nothing(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command`, wrapped so that its output files are replaced only after everything is printed.

    So a command that exits with status 2 has replaced no file. One that fails a requested check, with status
    1, still writes its files.
    """

    @functools.wraps(command)
    def run_command(**arguments: object) -> None:
        failed_check = None
        with writes_held_back():
            try:
                command(**arguments)
            except typer.Exit as stop:
                failed_check = stop
            if sys.stdout:
                sys.stdout.flush()
        if failed_check:
            raise failed_check

    return run_command


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"chameleon {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Lower a quantum code's logical error rate by fitting it to your chip's noise.

    Chameleon reads a chip's calibration, picks the best qubits for a code, and chooses a frame: one
    single-qubit Clifford gate for each data qubit, applied while that qubit idles. Start with compile.

    \b
    Examples:
      chameleon compile willow --code surface:7 -o frame.json
      chameleon validate frame.json --noise device --against css,xzzx,local-full
      chameleon export frame.json --noise device -o memory.stim

    Exit status: 0 done, 1 a requested check failed, 2 bad input or usage.
    """


def make_app(commands: Iterable[str] = _COMMANDS) -> typer.Typer:
    """Return the Typer application with the named commands."""
    app = typer.Typer(
        cls=_RootCommand,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in commands:
        command = import_module(f"chameleon_cli.cli.{name.replace('-', '_')}").run
        # A study's files are its progress, so they are written as they come.
        app.command(name, cls=GroupedCommand)(command if name == "bench" else _all_or_nothing(command))
    return app


def _fail(message: str, status: int = 2) -> NoReturn:
    """Print an error message on one line, and exit with `status`."""
    typer.echo(f"error: {printable(message)}", err=True)
    sys.exit(status)


def _saves_progress() -> bool:
    """Return whether the command in `sys.argv` saves files as it goes, and not only at its end."""
    words = sys.argv[1:]
    return words[:1] in (["bench"], ["nightly"]) or (
        words[:1] == ["validate"] and any(w.startswith(("-o", "-qo", "--output")) for w in words)
    )


def run() -> None:
    """Run the command in `sys.argv`, and turn each expected failure into a message and an exit status."""
    # The work is spread over processes and compiled loops; BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage; collecting it, now and at exit, is a fifth of a short run.
    # The commands that sample run for a long time, so their garbage is still collected now and then.
    is_long_running = (
        sys.argv[1:2] in (["bench"], ["validate"], ["learn"], ["decode"], ["nightly"])
        or "--refine" in sys.argv
    )
    gc.set_threshold(200_000 if is_long_running else 3_000_000)
    atexit.register(gc.freeze)
    prepare_streams()
    app = make_app([name for name in sys.argv[1:2] if name in _COMMANDS] or _COMMANDS)
    try:
        app(prog_name="chameleon")
    except ChameleonError as error:
        _fail(str(error))
    except OutputLostError as error:
        is_saved = _saves_progress()
        saved = "the night is recorded" if sys.argv[1:2] == ["nightly"] else "the counts so far are saved"
        outcome = saved if is_saved else "no file was replaced"
        _fail(
            f"standard output cannot be written ({error}); {outcome}", _OUTPUT_LOST_STATUS if is_saved else 2
        )
    except MemoryError:
        _fail("out of memory; use a smaller code, cutoff or number of workers")
    except OSError as error:
        _fail(
            f"{error.filename or 'system error'}: {error.strerror or error}; "
            "check the path and the free space"
        )
