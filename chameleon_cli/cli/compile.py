"""The `compile` command, which writes a frame file and prints its summary."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import chameleon_cli as chameleon
from chameleon_cli.api.options.compile import CompileRequest
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output, file_named, is_standard_output


@shared.with_flags(CompileRequest, after="destination")
def run(
    calibration: Annotated[
        str,
        Argument(
            metavar="CALIBRATION",
            help="A calibration file (- for standard input); a shipped chip (willow, berlin, miami, "
            "boston); or xyz:ETA, made-up noise in which one Pauli error on each qubit is ETA times "
            "as likely as each of the other two.",
        ),
    ],
    destination: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FRAME.json",
            readable=False,
            help="The frame file to write, or - for standard output.",
        ),
    ],
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Place a code on a chip and choose its frame.

    A frame is one single-qubit Clifford gate for each data qubit, applied while that qubit idles. Placements
    and frames are ranked by a score, a quick stand-in for the logical error rate. The frame file holds all
    that the other commands need.

    \b
    Examples:
      chameleon compile willow --code surface:7 -o frame.json
      chameleon compile berlin --code surface:5 --allow-uncalibrated -o frame.json
      chameleon compile willow --circuit x.stim,z.stim -o frame.json
      chameleon compile xyz:10 --code bb72 --resample 0.01 -o frame.json
      chameleon compile xyz:10 --code color:5 --refine -o frame.json
      chameleon compile tonight.csv --code surface:3 --previous frame.json -o frame.json --quiet
    """
    from chameleon_cli.circuits.memory.frame_experiments import long_memory_rounds
    from chameleon_cli.cli.views.frame import show_frame
    from chameleon_cli.frames.writer import frame_text

    output = Output(as_json, quiet, destination)
    with output.progress() as progress:
        frame = chameleon.compile(calibration, output=file_named(destination), progress=progress, **options)
    output.warn(*frame.warnings)
    if is_standard_output(destination):
        output.deliver(destination, frame_text(frame))
    show_frame(output, frame)
    if quiet and frame.previous and frame.previous.changed:
        output.news(f"{destination}: {frame.previous}")
    validate_flags = " --noise device" * (frame.options.model == "device")
    if rounds := long_memory_rounds(frame):
        validate_flags += f" --rounds {min(rounds, (frame.estimate and frame.estimate.rounds) or rounds)}"
    if options["decoder"]:
        validate_flags += f" --decoder {frame.options.decoder}"
    output.line(
        f"Wrote {destination}. Measure its error rate with: chameleon validate {destination}{validate_flags}"
    )
    if as_json:
        output.document(frame.to_dict())
