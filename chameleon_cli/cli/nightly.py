"""The `nightly` command, which is one run of the cron job. It prints only news."""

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
    calibration: Annotated[
        str | None,
        Argument(
            metavar="CALIBRATION",
            help="Tonight's calibration file (- for standard input), or a shipped chip such as willow. It "
            "is not needed with --rollback or --measurements.",
        ),
    ] = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Keep a deployed frame up to date, from cron.

    Each run compiles tonight's calibration and compares the result with the deployed frame. A change is
    simulated, and then published in the --state folder. If the simulation shows that a new frame is worse,
    the change is blocked and the exit status is 1. A night with no news prints nothing.

    Options are not remembered, so give the same ones every night.

    \b
    Examples:
      chameleon nightly tonight.csv --state qec --code surface:3 --max-age 26h
      chameleon nightly tonight.csv --state qec --code surface:3 --measurements x.b8,z.b8 --night ID
      chameleon nightly --state qec --rollback
      chameleon inspect qec --plot nights.png
    """
    from chameleon_cli.api.harm_check import HARM_CHECK_ACTIVITY
    from chameleon_cli.api.nightly import nightly

    output = Output(as_json, quiet)
    before_compiling.clear()  # A slow first run is not news, so do not announce it.

    def print_news(night: "Night") -> None:
        output.end_progress()
        output.warn(*map(Doubt, night.new_doubts))
        for line in night.news:
            output.news(line)
        output.document(night.to_dict())

    with output.progress() as progress:

        def report(activity: str, fraction: float) -> None:
            # Cron mails whatever is printed. The harm check runs only on nights that have news anyway.
            if activity == HARM_CHECK_ACTIVITY or (sys.stderr and sys.stderr.isatty()):
                progress(activity, fraction)

        night = nightly(calibration, progress=report, on_record=print_news, **options)
    if night.action == "blocked":
        raise typer.Exit(1)
