"""`chameleon compile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.output import Output
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import check_output


def run(
    calibration: Annotated[
        str, Argument(metavar="CALIBRATION", help="A file (- for stdin), willow, berlin, miami or xyz:ETA.")
    ],
    destination: Annotated[
        Path, Option("--output", "-o", metavar="FRAME.json", readable=False, help="The frame file to write.")
    ],
    code: Annotated[
        str | None,
        Option(
            "--code",
            metavar="CODE",
            help="surface:D, color:D, bb18 ... bb144, bb:L,M:A:B, a file, or HX,HZ files.",
        ),
    ] = None,
    lut: Annotated[
        str | None, Option(metavar="FILE.h5", help="A table from build-lut, instead of --code.")
    ] = None,
    objective: Annotated[
        str,
        Option(
            metavar="worst|total|x|z",
            help="What to lower: the worse class (a memory), the sum, or one class.",
        ),
    ] = "worst",
    space: Annotated[str, Option(metavar="full|binary", help="All six gates, or I and H only.")] = "full",
    method: Annotated[
        str,
        Option(
            metavar="NAME", help="anneal, cem (the paper's), css, xzzx, zxxz, xy, local, local-full or cdsc."
        ),
    ] = "anneal",
    margin: Annotated[
        float | None,
        Option(
            metavar="T",
            help="Keep the best I/H frame unless the full one is this much better. [default: "
            "0 for surface and colour codes, else 0.2]",
        ),
    ] = None,
    effort: Annotated[
        float, Option(metavar="X", help="Multiply the work of the search and the bound.")
    ] = 1.0,
    prove: Annotated[
        bool, Option("--prove", help="Branch until the frame is proved optimal, or --time-limit.")
    ] = False,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="For --prove. [default: 60]")] = None,
    seed: shared.Seed = 0,
    max_weight: shared.MaxWeight = None,
    scorer: Annotated[
        str, Option(metavar="auto|table|paths", help="auto takes the path sum from surface:11 up.")
    ] = "auto",
    qubits: Annotated[
        str | None, Option(metavar="ID,...|FILE", help="The data qubits, in code order.")
    ] = None,
    allow_uncalibrated: Annotated[
        bool, Option("--allow-uncalibrated", help="Use as few uncalibrated couplers as a patch needs.")
    ] = False,
    exclude: shared.Exclude = None,
    resample: shared.Resample = None,
    file_format: shared.Format = None,
    idle_ns: shared.IdleNs = None,
    gate_noise: shared.GateNoise = False,
    t2: shared.T2 = None,
    max_age: shared.MaxAge = None,
    previous: Annotated[
        Path | None,
        Option(
            metavar="FRAME.json",
            readable=False,
            help="The deployed frame, kept unless a new one gains enough. May be absent, or the same as -o.",
        ),
    ] = None,
    min_gain: Annotated[
        float | None, Option(metavar="G", help="The fraction by which it must gain. [default: 0.05]")
    ] = None,
    candidates: shared.Candidates = 24,
    selection_shots: shared.SelectionShots = None,
    decoder: shared.DecoderName = None,
    workers: shared.Workers = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Place a code on a chip and choose its frame.

    \b
    Examples:
      chameleon compile willow --code surface:7 -o frame.json
      chameleon compile berlin --code surface:5 --allow-uncalibrated -o frame.json
      chameleon compile xyz:10 --code bb72 --resample 0.01 -o frame.json
      chameleon compile tonight.csv --code surface:3 --previous frame.json -o frame.json --quiet
    """
    if code is None and lut is None:
        raise ChameleonError("no code is given; pass --code, as in --code surface:7, or --lut FILE.h5")
    if time_limit is not None and not prove:
        raise ChameleonError("--time-limit applies only to --prove; add that, or use --effort")
    if min_gain is not None and (previous is None or not 0 <= min_gain < 1):
        raise ChameleonError("--min-gain needs --previous, and is a fraction from 0 to below 1, as in 0.05")
    check_output(destination, calibration, lut, qubits, *shared.comma_list(code))

    from chameleon_cli.calibration.device import Settings
    from chameleon_cli.cli.compile_job import CompileJob
    from chameleon_cli.compiler.options import Options

    CompileJob(
        calibration=calibration,
        settings=Settings(
            format=file_format,
            idle_ns=idle_ns,
            gate_noise=gate_noise,
            t2=t2,
            exclude=shared.id_lists(exclude),
        ),
        resample=resample,
        max_age=max_age,
        code=code,
        lut=lut,
        max_weight=max_weight,
        scorer=scorer,
        qubits=None if qubits is None else shared.id_list(qubits),
        allow_uncalibrated=allow_uncalibrated,
        options=Options(
            objective=objective,
            space=space,
            method=method,
            margin=margin,
            seed=seed,
            effort=effort,
            prove_seconds=(60.0 if time_limit is None else time_limit) if prove else None,
        ),
        previous=previous,
        min_gain=min_gain,
        candidates=candidates,
        selection_shots=selection_shots,
        decoder=decoder,
        workers=workers,
        output=Output(as_json, quiet),
    ).run(destination)
