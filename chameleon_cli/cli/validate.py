"""The `validate` command, which simulates a frame and its rivals and prints the verdicts."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import chameleon_cli as chameleon
from chameleon_cli.api.options.validate import COMPARISON, ValidateRequest
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output, is_standard_output
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.text import comma_list

comparison_option = shared.group(COMPARISON)


@contextmanager
def _counts_file(results: Path | None, output: Output) -> Iterator[Path | None]:
    """Yield the file for `validate` to save its counts in, or None if there is no -o.

    For `-o -` this is a temporary file, which is printed when the block ends.
    """
    if results is None or not is_standard_output(results):
        yield results
        return
    with tempfile.TemporaryDirectory() as folder:
        yield (path := Path(folder, "counts.csv"))
        output.deliver(results, path.read_text())


@shared.with_flags(ValidateRequest, after="frame_path")
def run(
    frame_path: Annotated[str, Argument(metavar="FRAME.json", help="A frame file from compile.")],
    require_gain: Annotated[
        bool,
        comparison_option(
            "--require-gain",
            help="Exit with status 1 unless the frame is significantly better than every rival.",
        ),
    ] = False,
    require_no_harm: Annotated[
        bool,
        comparison_option(
            "--require-no-harm", help="Exit with status 1 if the frame is significantly worse than any rival."
        ),
    ] = False,
    results: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE.csv",
            readable=False,
            help="Save the counts as sinter's CSV. If the file exists, the run resumes from it.",
        ),
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Measure a frame's logical error rate by simulation.

    A memory experiment is simulated with the frame and with each rival policy in --against. The gain is the
    fraction of a rival's failures that the frame avoids, and each verdict rests on its 95% interval. To
    decide on a deployment, give --noise device.

    \b
    Examples:
      chameleon validate frame.json --noise device --against css,xzzx,local-full
      chameleon validate frame.json --noise device --decoder correlated -o counts.csv
      chameleon validate frame.json --estimator splitting
      chameleon validate frame.json --noise device --against deployed.json --require-no-harm --quiet
    """
    output = Output(as_json, quiet, results)
    if (require_gain or require_no_harm) and comma_list(options["against"]) in ([], ["none"]):
        flag = "--require-gain" if require_gain else "--require-no-harm"
        raise ChameleonError(f"{flag} needs something to compare with; name a policy in --against")
    shared.check_plot(plot, frame_path, options["calibration"], results)
    with output.progress() as progress, _counts_file(results, output) as counts_file:
        result = chameleon.validate(
            frame_path,
            long_memory=require_gain or require_no_harm,
            output=counts_file,
            progress=progress,
            on_warning=output.warn,
            **options,
        )
    output.show(result.summary())
    if plot is not None:
        from chameleon_cli.plots.canvas import save_figure
        from chameleon_cli.plots.results import validation_figure

        save_figure(validation_figure(result.to_dict(), result.title), plot)
    output.document(result.to_dict())
    if require_gain and not result.gain_shown:
        unbeaten = (str(each) for each in result.comparisons if each.verdict != chameleon.Verdict.BETTER)
        output.news(f"--require-gain failed: {'; '.join(unbeaten)}")
        raise typer.Exit(1)
    if require_no_harm and result.harm_shown:
        harmed = (str(each) for each in result.comparisons if each.verdict == chameleon.Verdict.WORSE)
        output.news(f"--require-no-harm failed: {'; '.join(harmed)}")
        raise typer.Exit(1)
