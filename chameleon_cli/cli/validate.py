"""`chameleon validate`."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import chameleon_cli as chameleon
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.options import decoder_option, noise_option, reading_option, sampling_option
from chameleon_cli.cli.views.output import Output, is_standard_output
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.text import comma_list

comparison_option = shared.group("The comparison")


@contextmanager
def _counts_file(results: Path | None, output: Output) -> Iterator[Path | None]:
    """Counts for standard output are gathered in a file, and printed at the end."""
    if results is None or not is_standard_output(results):
        yield results
        return
    with tempfile.TemporaryDirectory() as folder:
        yield (path := Path(folder, "counts.csv"))
        output.deliver(results, path.read_text())


def run(
    frame_path: Annotated[str, Argument(metavar="FRAME.json", help="A frame from compile.")],
    against: Annotated[
        str,
        comparison_option(
            metavar="POLICY,...",
            help="What to compare with: css (no frame), xzzx, zxxz, xy, local, local-full, cdsc, cem, "
            "anneal, "
            "a frame file, or none.",
        ),
    ] = "css",
    require_gain: Annotated[
        bool,
        comparison_option("--require-gain", help="Exit 1 unless the frame is shown to beat every policy."),
    ] = False,
    require_no_harm: Annotated[
        bool,
        comparison_option(
            "--require-no-harm", help="Exit 1 only if the frame is shown to be worse than a policy."
        ),
    ] = False,
    noise: Annotated[
        str | None,
        noise_option(
            "--noise",
            metavar="MODEL",
            help="device (the chip's own errors), circuit, phenomenological, capacity, or auto (device "
            "if possible). [default: phenomenological for a code; auto for a circuit]",
        ),
    ] = None,
    rounds: shared.Rounds = None,
    measure_flip: shared.MeasureFlip = None,
    gate_error: shared.GateError = None,
    decoder: shared.DecoderName = None,
    bp_iterations: Annotated[
        int | None, decoder_option(metavar="N", help="For BP+OSD. [default: 1000; 30 in bposd-fast]")
    ] = None,
    osd_order: Annotated[int | None, decoder_option(metavar="N", help="For BP+OSD. [default: 7]")] = None,
    type_a: Annotated[
        str,
        decoder_option(
            "--type-a",
            metavar="own|joint",
            help="Which checks a lighter error must explain, for a failure not to be the decoder's fault.",
        ),
    ] = "own",
    estimator: Annotated[
        str, sampling_option(metavar="direct|splitting", help="splitting measures rates too small to count.")
    ] = "direct",
    precision: Annotated[
        float | None,
        sampling_option(metavar="X", help="Splitting aims for rates within this share. [default: 0.1]"),
    ] = None,
    max_shots: Annotated[
        int | None,
        sampling_option(
            metavar="N",
            help="Stop a class at this many shots. [default: 1000000, or 1000 errors; 3000000 in splitting; "
            "fewer with BP+OSD or Tesseract]",
        ),
    ] = None,
    max_errors: Annotated[
        int | None, sampling_option(metavar="N", help="Stop a class once every policy has this many errors.")
    ] = None,
    seed: Annotated[int, sampling_option(metavar="N", help="Seed of the shots.")] = 0,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    candidates: shared.Candidates = 24,
    selection_shots: shared.SelectionShots = None,
    calibration: Annotated[
        str | None,
        reading_option(metavar="FILE", help="Judge the frame under this calibration, not its own."),
    ] = None,
    file_format: shared.Format = None,
    idle_ns: shared.IdleNs = None,
    gate_noise: shared.GateNoise = False,
    t2: shared.T2 = None,
    time_unit: shared.TimeUnit = None,
    mean_t2: shared.MeanT2 = None,
    reset_flip: shared.ResetFlip = None,
    results: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE.csv",
            readable=False,
            help="Save counts as sinter's CSV, and resume from it.",
        ),
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Measure a frame's logical error rate against other policies.

    \b
    Examples:
      chameleon validate frame.json --against css,xzzx,local-full
      chameleon validate frame.json --noise device --decoder correlated -o counts.csv
      chameleon validate frame.json --estimator splitting
      chameleon validate frame.json --noise device --against deployed.json --require-no-harm --quiet
    """
    output = Output(as_json, quiet, results)
    if (require_gain or require_no_harm) and comma_list(against) in ([], ["none"]):
        flag = "--require-gain" if require_gain else "--require-no-harm"
        raise ChameleonError(f"{flag} needs something to compare with; name a policy in --against")
    shared.check_plot(plot, frame_path, calibration, results)
    with output.progress() as progress, _counts_file(results, output) as counts_file:
        result = chameleon.validate(
            frame_path,
            against=against,
            noise=noise,
            rounds=rounds,
            measure_flip=measure_flip,
            gate_error=gate_error,
            decoder=decoder,
            bp_iterations=bp_iterations,
            osd_order=osd_order,
            type_a=type_a,
            estimator=estimator,
            precision=precision,
            max_shots=max_shots,
            max_errors=max_errors,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            output=counts_file,
            calibration=calibration,
            format=file_format,
            idle_ns=idle_ns,
            gate_noise=gate_noise,
            t2=t2,
            time_unit=time_unit,
            mean_t2=mean_t2,
            reset_flip=reset_flip,
            candidates=candidates,
            selection_shots=selection_shots,
            progress=progress,
            on_warning=output.warn,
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
