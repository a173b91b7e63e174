"""The `chameleon` command. Subcommands import their libraries when they run, so that --help is instant."""

import atexit
import contextlib
import errno
import gc
import io
import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from chameleon_cli import __version__
from chameleon_cli.cli import bench, build_lut, compile, export, inspect, validate, warm_up
from chameleon_cli.cli.grouped_help import GroupedCommand
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.text import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for module in (compile, validate, export, inspect, build_lut, bench, warm_up):
    app.command(module.__name__.rpartition(".")[2].replace("_", "-"), cls=GroupedCommand)(module.run)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"chameleon {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Choose a Clifford frame that lowers a quantum code's logical error rate on your chip, and prove it.

    \b
    Examples:
      chameleon compile willow --code surface:7 -o frame.json
      chameleon validate frame.json --against css,xzzx,local-full
      chameleon export frame.json -o memory.stim

    Exit status: 0 done, 1 a requested check failed, 2 bad input or usage.
    """


def _fail(message: str) -> NoReturn:
    with contextlib.suppress(OSError):
        typer.echo(f"error: {printable(message)}", err=True)
    sys.exit(2)


def main() -> None:
    # The work is spread over processes and compiled loops; BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage; collecting it, now and at exit, is a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Unwind on SIGTERM as on Ctrl-C, so that counts are saved and workers and scratch files go.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="chameleon")
    except ChameleonError as error:
        _fail(str(error))
    except MemoryError:
        _fail("out of memory; use a smaller code, cutoff or number of workers")
    except OSError as error:
        if error.errno == errno.ENOSPC:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the exit would fail on the same stream again
        _fail(
            f"{error.filename or 'system error'}: {error.strerror or error}; "
            "check the path and the free space"
        )
