"""The `build-lut` command, which writes a code's lookup table of logical operators."""

import time
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from chameleon_cli.api.options.build_lut import LutRequest
from chameleon_cli.api.options.declarations import checked_record
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output


@shared.with_flags(LutRequest, after="destination")
def run(
    spec: Annotated[
        str,
        Argument(metavar="CODE", help="A code, in any form that compile's --code takes, except heavy-hex."),
    ],
    destination: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE.h5",
            readable=False,
            help="The file to write. [default: a file in the cache that compile uses]",
        ),
    ] = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Build a code's lookup table of low-weight logical operators.

    compile scores frames with this table, and builds it when needed. Build it yourself to keep it in a file,
    or for a code that is too large for the exact method.

    \b
    Examples:
      chameleon build-lut bb144 -o bb144.h5
      chameleon build-lut color:7 --max-weight 11 -o color7.h5
      chameleon build-lut color:21 --method sampled -o color21.h5
    """
    from chameleon_cli.api.build_lut import build_for_saving
    from chameleon_cli.lut.writer import lut_to_bytes

    output = Output(as_json, quiet, destination)
    started = time.perf_counter()
    with output.progress() as progress:
        given = {"code": spec, "output": destination, "progress": progress, "on_warning": output.warn}
        lut, destination = build_for_saving(checked_record(LutRequest, given | options))
    seconds = time.perf_counter() - started
    content = lut_to_bytes(lut)
    output.deliver(destination, content)
    size = len(content)
    output.show(lut.summary())
    output.line(f"Wrote {destination} ({size / 1024:,.0f} KiB), built in {seconds:.2f} s.")
    output.document(
        {**lut.to_dict(), "path": str(destination), "bytes": size, "timing": {"build_seconds": seconds}}
    )
