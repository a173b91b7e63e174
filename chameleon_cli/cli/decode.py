"""The `decode` command, which turns a chip's results into error rates and verdicts."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from chameleon_cli.api.options.experiment import DecodeRequest
from chameleon_cli.api.options.shared import RUNS_HELP
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output, file_named
from chameleon_cli.support.files import check_output


@shared.with_flags(DecodeRequest, after="runs")
def run(
    runs: Annotated[
        list[str] | None,
        Argument(metavar="DIR|FRAME.json", help=RUNS_HELP),
    ] = None,
    destination: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE.csv",
            readable=False,
            help="Write the counts of shots and errors as sinter's CSV.",
        ),
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Decode a chip's results, and report its logical error rates.

    The report gives the logical error per round of the frame and of each rival, and the fraction of a rival's
    errors that the frame avoids. With several distances it also gives Λ, the factor by which the error falls
    from distance d to d+2.

    \b
    Examples:
      chameleon decode trial --plot decay.png -o counts.csv
      chameleon decode trial --measurements job.json
      chameleon decode frame.json --rounds 5,15 --measurements x5.b8,z5.b8,x15.b8,z15.b8
      chameleon decode sycamore/surface_code_b*
    """
    from chameleon_cli.api.decode import decode
    from chameleon_cli.api.inputs.runs import input_files

    output = Output(as_json, quiet, destination)
    inputs = input_files(DecodeRequest(runs or (), **options))
    if path := file_named(destination):
        check_output(path, *inputs)
    shared.check_plot(plot, path, *inputs)
    with output.progress() as progress:
        decoded = decode(runs or (), **options, progress=progress, on_warning=output.warn)
    output.show(decoded.summary())
    if destination:
        output.deliver(destination, decoded.to_csv())
        output.line(f"Wrote {destination}.")
    if plot:
        from chameleon_cli.plots.canvas import save_figure
        from chameleon_cli.plots.decay import decay_figure

        save_figure(decay_figure(decoded), plot)
        output.line(f"Wrote {plot}.")
    output.document(decoded.to_dict())
