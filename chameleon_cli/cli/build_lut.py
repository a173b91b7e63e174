"""`chameleon build-lut`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.output import Output
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import check_output


def run(
    spec: Annotated[
        str,
        Argument(
            metavar="CODE", help="surface:D, color:D, bb18 ... bb144, bb:L,M:A:B, a file, or HX,HZ files."
        ),
    ],
    destination: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE.h5", readable=False, help="[default: the cache that compile uses]"
        ),
    ] = None,
    max_weight: shared.MaxWeight = None,
    method: Annotated[
        str, Option(metavar="exact|sampled", help="sampled reaches any code, but may miss operators.")
    ] = "exact",
    trials: Annotated[int, Option(min=1, metavar="N", help="Random eliminations, for sampled.")] = 800,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Tabulate a code's low-weight logical operators.

    \b
    Examples:
      chameleon build-lut bb144 -o bb144.h5
      chameleon build-lut color:7 --max-weight 11 -o color7.h5
      chameleon build-lut color:21 --method sampled -o color21.h5
    """
    from chameleon_cli.cli.show_inputs import lut_document, show_lut
    from chameleon_cli.codes.load import load_code
    from chameleon_cli.lut.build import build_lut
    from chameleon_cli.lut.cache import cache_path
    from chameleon_cli.lut.store import write_lut

    output, code = Output(as_json, quiet), load_code(spec)
    destination = destination or cache_path(code, max_weight, method)
    if destination is None:
        raise ChameleonError("no cache folder can be written; name a file with -o, or set CHAMELEON_CACHE")
    check_output(destination, *shared.comma_list(spec))
    started = time.perf_counter()
    with output.progress() as progress:
        lut = build_lut(
            code, max_weight=max_weight, method=method, trials=trials, seed=seed, progress=progress
        )
    seconds = time.perf_counter() - started
    size = write_lut(lut, destination)
    show_lut(output, lut)
    output.line(f"Wrote {destination} ({size / 1024:,.0f} KiB), built in {seconds:.2f} s.")
    output.document(
        {**lut_document(lut), "path": str(destination), "bytes": size, "timing": {"build_seconds": seconds}}
    )
