"""The entry point of the `chameleon` command. It imports little, so that Ctrl-C is caught at once."""

import os
import signal
import sys

_INTERRUPTED_STATUS = 130
"""The shell's usual exit status after Ctrl-C: 128 plus the number of SIGINT."""


def main() -> None:
    """Run the command line. Ctrl-C and SIGTERM end it cleanly, with no traceback."""
    interrupts = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    def unraisable(event: "sys.UnraisableHookArgs") -> None:
        # Ctrl-C inside a library's callback cannot be raised, and would be printed and then ignored.
        os._exit(_INTERRUPTED_STATUS) if interrupts else sys.__unraisablehook__(event)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler and sys.stdout is sys.__stdout__:
        signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = unraisable
    # Unwind on SIGTERM as on Ctrl-C, to save the counts, stop the workers and delete scratch files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        from chameleon_cli.cli.startup import defer_dataclass_methods

        defer_dataclass_methods()
        from chameleon_cli.cli.app import run

        run()
    except BaseException:
        # A library that is being imported turns Ctrl-C into an error of its own.
        if interrupts:
            sys.exit(_INTERRUPTED_STATUS)
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
