"""`chameleon validate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.output import Output
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import check_output

_USUAL_ERRORS, _USUAL_SHOTS, _USUAL_BP_SHOTS, _MOST_SHOTS = 1000, 1_000_000, 100_000, 100_000_000


def run(
    frame_path: Annotated[str, Argument(metavar="FRAME.json", help="A frame from compile.")],
    against: Annotated[
        str,
        Option(
            metavar="POLICY,...",
            help="css, xzzx, zxxz, xy, local, local-full, cdsc, cem, anneal, a frame file, or none.",
        ),
    ] = "css",
    require_gain: Annotated[
        bool, Option("--require-gain", help="Exit 1 unless the frame is shown to beat every policy.")
    ] = False,
    model: Annotated[
        str, Option("--noise", metavar="MODEL", help="capacity, phenomenological or circuit.")
    ] = "phenomenological",
    rounds: shared.Rounds = None,
    measure_flip: shared.MeasureFlip = None,
    gate_error: shared.GateError = None,
    decoder_name: shared.DecoderName = None,
    bp_iterations: Annotated[int, Option(min=1, max=10**6, metavar="N", help="For BP+OSD.")] = 1000,
    osd_order: Annotated[int, Option(min=0, max=100, metavar="N", help="For BP+OSD.")] = 7,
    max_shots: Annotated[
        int | None,
        Option(
            min=1,
            max=10**15,
            metavar="N",
            help="Stop a class at this many shots. [default: 1000000, or 1000 errors; 100000 with BP+OSD]",
        ),
    ] = None,
    max_errors: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop a class once every policy has this many errors.")
    ] = None,
    seed: shared.Seed = 0,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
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
    calibration: Annotated[
        str | None, Option(metavar="FILE", help="Judge the frame under these rates instead of its own.")
    ] = None,
    file_format: shared.Format = None,
    idle_ns: shared.IdleNs = None,
    gate_noise: shared.GateNoise = False,
    t2: shared.T2 = None,
    candidates: shared.Candidates = 24,
    selection_shots: shared.SelectionShots = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Measure a frame's logical error rate against other policies.

    \b
    Examples:
      chameleon validate frame.json --against css,xzzx,local-full
      chameleon validate frame.json --noise circuit --decoder correlated -o counts.csv
      chameleon validate frame.json --calibration tonight.csv --require-gain --quiet
    """
    from chameleon_cli.calibration.device import Settings
    from chameleon_cli.cli.calibrations import rates_for_frame
    from chameleon_cli.cli.policies import policy_gates, policy_names
    from chameleon_cli.cli.show_validation import show_validation
    from chameleon_cli.codes.css import CLASSES
    from chameleon_cli.frames.file import read_frame
    from chameleon_cli.simulation.cdsc import RandomSearch
    from chameleon_cli.simulation.collect import collect, measuring_jobs
    from chameleon_cli.simulation.decoders import DecoderChoice
    from chameleon_cli.simulation.noise import Noise
    from chameleon_cli.simulation.pools import open_pool
    from chameleon_cli.simulation.store import CountStore
    from chameleon_cli.simulation.verdict import summarise

    output, names = Output(as_json, quiet), policy_names(against)
    if require_gain and not names:
        raise ChameleonError("--require-gain needs something to beat; name a policy in --against")
    shared.check_plot(plot, frame_path, calibration, results)
    if results is not None:
        check_output(results, frame_path, calibration)
    frame, store = read_frame(frame_path), CountStore(results) if results else None
    code, settings = frame.code, Settings(format=file_format, idle_ns=idle_ns, gate_noise=gate_noise, t2=t2)
    rates = rates_for_frame(frame, calibration, settings, output, seed)
    noise = Noise.from_choices(
        code, rates, model, rounds=rounds, measure_flip=measure_flip, gate_error=gate_error
    )
    decoder = DecoderChoice.for_code(code, decoder_name, bp_iterations, osd_order)
    if max_shots is None and max_errors is None:
        max_shots, max_errors = _USUAL_BP_SHOTS if decoder.is_bposd else _USUAL_SHOTS, _USUAL_ERRORS
    search = RandomSearch(
        code=code,
        rates=rates,
        noise=noise,
        decoder=decoder,
        objective=frame.objective,
        candidates=candidates,
        seed=seed,
    )

    with open_pool(workers, scheduler) as pool, output.progress() as progress:
        policies = {"frame": frame.gates} | {
            name: policy_gates(name, frame, search, selection_shots, pool, progress) for name in names
        }
        jobs = measuring_jobs(
            code,
            rates,
            noise,
            decoder,
            policies,
            seed=seed,
            max_shots=max_shots or _MOST_SHOTS,
            max_errors=max_errors,
        )
        counts = dict(zip(CLASSES, collect(jobs, pool, store, progress), strict=True))
    report = {
        "code": code.name,
        "objective": frame.objective,
        "noise": asdict(noise),
        "decoder": decoder.name,
        "seed": seed,
        **summarise(policies, counts, frame.objective),
    }
    title = f"{code.name}: {noise.describe()}; {decoder.name} decoder"
    show_validation(output, report, title, is_gate=require_gain)
    if plot is not None:
        from chameleon_cli.plots.canvas import save_figure
        from chameleon_cli.plots.results import validation_figure

        save_figure(validation_figure(report, title), plot)
    output.document(report)
    if require_gain and not report["gain_shown"]:
        raise typer.Exit(1)
