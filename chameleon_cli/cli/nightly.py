"""`chameleon nightly`."""

from typing import Annotated, Any

import typer
from typer import Argument

from chameleon_cli.api.options.compiling import NightlyRequest
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.progress import Doubt


@shared.with_flags(NightlyRequest, after="calibration")
def run(
    calibration: Annotated[str | None, Argument(metavar="CALIBRATION", help=shared.SOURCE_HELP)] = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Compile against the deployed frame, gate a change, publish it and keep a record. Only news is printed.

    \b
    Examples:
      chameleon nightly tonight.csv --state qec --code surface:3 --max-age 26h
      chameleon nightly tonight.csv --state qec --code surface:3 --measurements x.b8,z.b8 --night ID
      chameleon nightly --state qec --rollback
      chameleon inspect qec --plot nights.png
    """
    from chameleon_cli.api.nightly import RefusedNightError, nightly

    output = Output(as_json, quiet=True)
    try:
        night = nightly(calibration, **options)
    except RefusedNightError as refusal:
        output.document(refusal.night.to_dict())
        raise
    output.warn(*map(Doubt, night.new_doubts))
    for line in night.news:
        output.news(line)
    output.document(night.to_dict())
    if night.action == "blocked":
        raise typer.Exit(1)
