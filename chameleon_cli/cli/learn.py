"""The `learn` command, which fits a calibration to the results of memory experiments."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from chameleon_cli.api.options.learn import LearnOptions
from chameleon_cli.api.options.shared import RUNS_HELP
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output, file_named
from chameleon_cli.support.files import check_output


@shared.with_flags(LearnOptions, after="runs")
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
            metavar="FILE.json",
            readable=False,
            help="Write the learned calibration to this file.",
        ),
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Learn a chip's real noise from the results of memory runs.

    The report compares each run with the fitted model's prediction. Give the learned file to compile like any
    other calibration.

    \b
    Examples:
      chameleon learn frame.json --measurements x.b8,z.b8 --rounds 20 -o learned.json
      chameleon learn --circuit x.stim,z.stim --detections x.b8,z.b8 -o learned.json
      chameleon learn RUN_X RUN_Z -o learned.json --plot fit.png
    """
    from chameleon_cli.api.inputs.runs import input_files
    from chameleon_cli.api.learn import LearnRequest, learn

    output = Output(as_json, quiet, destination)
    inputs = input_files(LearnRequest(runs or (), **options))
    if path := file_named(destination):
        check_output(path, *inputs)
    shared.check_plot(plot, path, *inputs)
    with output.progress() as progress:
        learned = learn(runs or (), **options, progress=progress, on_warning=output.warn)
    output.show(learned.summary())
    if destination:
        output.deliver(destination, learned._report.text())
        output.line(f"Wrote {destination}. Compile from it as from any calibration.")
    if plot:
        from chameleon_cli.plots.canvas import save_figure
        from chameleon_cli.plots.learned_model import fit_figure

        save_figure(fit_figure(learned._report), plot)
        output.line(f"Wrote {plot}.")
    output.document(learned.to_dict())
