"""`chameleon compile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import chameleon_cli as chameleon
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.options import (
    code_option,
    noise_option,
    reading_option,
    sampling_option,
    search_option,
)
from chameleon_cli.cli.views.output import Output, file_named, is_standard_output

placement_option = shared.group("Placing it on the chip")
nightly_option = shared.group("Updating a deployed frame")


def run(
    calibration: Annotated[str, Argument(metavar="CALIBRATION", help=shared.SOURCE_HELP)],
    destination: Annotated[
        Path,
        Option("--output", "-o", metavar="FRAME.json", readable=False, help="The frame file to write, or -."),
    ],
    code: Annotated[str | None, code_option("--code", metavar="CODE", help=shared.CODE_HELP)] = None,
    circuit: Annotated[
        str | None,
        code_option(
            metavar="X.stim,Z.stim", help="Your own memory circuits, in both bases or one, instead of --code."
        ),
    ] = None,
    lut: Annotated[
        str | None, code_option(metavar="FILE.h5", help="A table from build-lut, instead of --code.")
    ] = None,
    max_weight: shared.MaxWeight = None,
    scorer: Annotated[
        str, code_option(metavar="auto|table|paths", help="auto needs no table from surface:11 up.")
    ] = "auto",
    model: Annotated[
        str | None,
        search_option(
            metavar="device|idle|circuit",
            help="Score the whole circuit under the chip's errors; only the waiting data qubits, as the "
            "paper does; or your circuit under its own noise. [default: device, "
            "if the calibration has the errors]",
        ),
    ] = None,
    objective: Annotated[
        str | None,
        search_option(
            metavar="worst|total|x|z",
            help="What to lower: the worse class (a memory), the sum, or one class. [default: worst]",
        ),
    ] = None,
    space: Annotated[
        str, search_option(metavar="full|binary", help="All six gates, or I and H only.")
    ] = "full",
    method: Annotated[
        str,
        search_option(
            metavar="NAME", help="anneal, cem (the paper's), css, xzzx, zxxz, xy, local, local-full or cdsc."
        ),
    ] = "anneal",
    margin: Annotated[
        float | None,
        search_option(
            metavar="T",
            help="Keep the best I/H frame unless the full one is this much better. [default: "
            "0 for surface and colour codes, else 0.2]",
        ),
    ] = None,
    effort: Annotated[
        float, search_option(metavar="X", help="Multiply the work of the search and the bound.")
    ] = 1.0,
    prove: Annotated[
        bool, search_option("--prove", help="Go on until the frame is proved optimal, or --time-limit.")
    ] = False,
    time_limit: Annotated[
        float | None, search_option(metavar="SECONDS", help="For --prove. [default: 60]")
    ] = None,
    seed: Annotated[int, search_option(metavar="N", help="Seed of every random choice.")] = 0,
    qubits: Annotated[
        str | None,
        placement_option(
            metavar="ID,...|FILE",
            help="The qubits to use: the data qubits in code order, "
            "or all those of the circuit in order of index.",
        ),
    ] = None,
    allow_uncalibrated: Annotated[
        bool,
        placement_option("--allow-uncalibrated", help="Use as few uncalibrated couplers as a patch needs."),
    ] = False,
    exclude: shared.Exclude = None,
    file_format: shared.Format = None,
    idle_ns: shared.IdleNs = None,
    gate_noise: shared.GateNoise = False,
    t2: shared.T2 = None,
    time_unit: shared.TimeUnit = None,
    mean_t2: shared.MeanT2 = None,
    reset_flip: shared.ResetFlip = None,
    max_age: shared.MaxAge = None,
    resample: Annotated[
        float | None,
        reading_option(
            metavar="P",
            help="Draw the qubits at random and scale their mean total rate to P; also the rate of xyz:ETA.",
        ),
    ] = None,
    previous: Annotated[
        Path | None,
        nightly_option(
            metavar="FRAME.json",
            readable=False,
            help="The deployed frame, kept unless a new one is enough better. May be absent, "
            "or the same as -o.",
        ),
    ] = None,
    min_gain: Annotated[
        float | None,
        nightly_option(metavar="G", help="The fraction by which the score must fall. [default: 0.05]"),
    ] = None,
    refine: Annotated[
        bool, search_option("--refine", help="Then improve the frame on the decoder itself: about a minute.")
    ] = False,
    noise: Annotated[
        str | None,
        noise_option(
            "--noise",
            metavar="MODEL",
            help="For --refine, as in validate. [default: device, if the frame is chosen on that]",
        ),
    ] = None,
    rounds: shared.Rounds = None,
    measure_flip: shared.MeasureFlip = None,
    gate_error: shared.GateError = None,
    max_shots: Annotated[
        int | None,
        sampling_option(metavar="N", help="The shots that --refine may spend. [default: by decoder]"),
    ] = None,
    decoder: shared.DecoderName = None,
    candidates: shared.Candidates = 24,
    selection_shots: shared.SelectionShots = None,
    workers: shared.Workers = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Place a code on a chip and choose its frame.

    \b
    Examples:
      chameleon compile willow --code surface:7 -o frame.json
      chameleon compile berlin --code surface:5 --allow-uncalibrated -o frame.json
      chameleon compile willow --circuit x.stim,z.stim -o frame.json
      chameleon compile xyz:10 --code bb72 --resample 0.01 -o frame.json
      chameleon compile xyz:10 --code color:5 --refine -o frame.json
      chameleon compile tonight.csv --code surface:3 --previous frame.json -o frame.json --quiet
    """
    from chameleon_cli.cli.views.frame import show_frame
    from chameleon_cli.frames.writing import frame_text

    output = Output(as_json, quiet, destination)
    with output.progress() as progress:
        frame = chameleon.compile(
            calibration,
            code=code,
            circuit=circuit,
            model=model,
            lut=lut,
            max_weight=max_weight,
            scorer=scorer,
            objective=objective,
            space=space,
            method=method,
            margin=margin,
            effort=effort,
            prove=prove,
            time_limit=time_limit,
            seed=seed,
            qubits=qubits,
            allow_uncalibrated=allow_uncalibrated,
            exclude=shared.excluded_ids(exclude),
            resample=resample,
            format=file_format,
            idle_ns=idle_ns,
            gate_noise=gate_noise,
            t2=t2,
            time_unit=time_unit,
            mean_t2=mean_t2,
            reset_flip=reset_flip,
            max_age=max_age,
            previous=previous,
            min_gain=min_gain,
            refine=refine,
            noise=noise,
            rounds=rounds,
            measure_flip=measure_flip,
            gate_error=gate_error,
            max_shots=max_shots,
            candidates=candidates,
            selection_shots=selection_shots,
            decoder=decoder,
            workers=workers,
            output=file_named(destination),
            progress=progress,
        )
    output.warn(*frame.warnings)
    if is_standard_output(destination):
        output.deliver(destination, frame_text(frame))
    show_frame(output, frame)
    if quiet and frame.previous and frame.previous.changed:
        output.news(f"{destination}: {frame.previous}")
    noise = " --noise device" * (frame.options.model == "device")
    output.line(f"Wrote {destination}. Measure its error rate with: chameleon validate {destination}{noise}")
    if as_json:
        output.document(frame.to_dict())
