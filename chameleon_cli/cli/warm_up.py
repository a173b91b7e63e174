"""The `warm-up` command, which fills numba's cache."""

import time

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.progress import before_compiling


def run(as_json: shared.Json = False, quiet: shared.Quiet = False) -> None:
    """Build the machine code now, so that the first run is fast.

    \b
    Run it once after installing, as the user who will run Chameleon:
      chameleon warm-up
    """
    started = time.perf_counter()
    from chameleon_cli.bench.warm_up import load_all_kernels

    output = Output(as_json, quiet)
    before_compiling.clear()
    with output.progress() as progress:
        load_all_kernels(progress)
    seconds = time.perf_counter() - started
    output.line(f"Ready after {seconds:.1f} s.")
    output.document({"seconds": seconds})
