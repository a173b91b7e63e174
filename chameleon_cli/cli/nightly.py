"""`chameleon nightly`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument

from chameleon_cli.api.options.compile import NightlyRequest
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.progress import Doubt, before_compiling

if TYPE_CHECKING:
    from chameleon_cli.nights.record import Night


@shared.with_flags(NightlyRequest, after="calibration")
def run(
    calibration: Annotated[str | None, Argument(metavar="CALIBRATION", help=shared.SOURCE_HELP)] = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Compile against the deployed frame, check a change, publish it and keep a record. Only news is printed.

    \b
    Examples:
      chameleon nightly tonight.csv --state qec --code surface:3 --max-age 26h
      chameleon nightly tonight.csv --state qec --code surface:3 --measurements x.b8,z.b8 --night ID
      chameleon nightly --state qec --rollback
      chameleon inspect qec --plot nights.png
    """
    from chameleon_cli.api.harm_check import ACTIVITY
    from chameleon_cli.api.nightly import nightly

    output = Output(as_json, quiet)
    before_compiling.clear()  # The notice of a slow first run is no news.

    def tell(night: "Night") -> None:
        output.end_progress()
        output.warn(*map(Doubt, night.new_doubts))
        for line in night.news:
            output.news(line)
        output.document(night.to_dict())

    with output.progress() as progress:

        def report(activity: str, fraction: float) -> None:
            # Cron mails whatever is printed. The harm check runs only on nights that have news anyway.
            if activity == ACTIVITY or (sys.stderr and sys.stderr.isatty()):
                progress(activity, fraction)

        night = nightly(calibration, progress=report, on_record=tell, **options)
    if night.action == "blocked":
        raise typer.Exit(1)
