"""The `experiment` command, which writes a folder of programs to run on a chip."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from chameleon_cli.api.options.experiment import ExperimentRequest
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output, is_standard_output
from chameleon_cli.support.errors import ChameleonError


@shared.with_flags(ExperimentRequest, after="frames")
def run(
    frames: Annotated[
        list[str],
        Argument(
            metavar="FRAME.json",
            help="One or more frame files from compile, such as one for each distance.",
        ),
    ],
    folder: Annotated[
        Path,
        Option("--output", "-o", metavar="DIR", readable=False, help="The folder to write the programs in."),
    ],
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Write the programs that measure a frame's gain on a real chip.

    There is one memory experiment for each frame, rival, basis and length. Run them, save their results in
    the same folder, and give that folder to decode.

    \b
    Examples:
      chameleon experiment frame.json -o trial
      chameleon experiment d3.json d5.json --against css --rounds 5,11,17,23 -o trial
    """
    from chameleon_cli.api.experiment import experiment
    from chameleon_cli.experiments.folder import check_destination

    if is_standard_output(folder):
        raise ChameleonError("an experiment is a folder, so it cannot go to standard output; name one")
    output = Output(as_json, quiet)
    check_destination(folder)
    with output.progress() as progress:
        plan = experiment(frames, **options, progress=progress, on_warning=output.warn)
    output.show(plan.summary())
    plan.save(folder)
    output.line()
    output.line(
        f"Wrote {folder}. Run the files of {folder / 'programs'} in the order of their names, save the "
        f"results under the same names in {folder / 'results'}, and run `chameleon decode {folder}`."
    )
    output.document(plan.to_dict())
