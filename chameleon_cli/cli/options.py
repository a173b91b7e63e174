"""Options that several subcommands share."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from chameleon_cli.support.files import check_output


def group(title: str) -> Callable[..., Any]:
    """Makes options that --help lists under a title. Any others go under "Output"."""
    return partial(Option, rich_help_panel=title)


code_option = group("The code")
search_option = group("Choosing the frame")
reading_option = group("Reading the calibration")
noise_option = group("The noise model")
decoder_option = group("Decoding")
sampling_option = group("Sampling")

CODE_HELP = "surface:D, color:D, heavy-hex:D, bb18 ... bb144, bb:L,M:A:B, a file, or HX,HZ files."
SOURCE_HELP = "A file (- for stdin), willow, berlin, miami, boston or xyz:ETA."

Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors and news.")]
Plot = Annotated[
    Path | None, Option(metavar="FILE", readable=False, help="Draw a picture (.png, .svg or .pdf).")
]
MaxWeight = Annotated[
    int | None, code_option(metavar="W", help="Heaviest logical operator kept. [default: d+2; d+4 for bb72]")
]

Format = Annotated[
    str | None,
    reading_option(
        "--format",
        metavar="NAME",
        help="pauli, lab, ibm-csv, ibm-json, google, braket, iqm, rigetti, qibolab or quam. [default: "
        "by content]",
    ),
]
IdleNs = Annotated[
    float | None,
    reading_option(metavar="NS", help="How long data qubits wait in a round. [default: readout plus reset]"),
]
GateNoise = Annotated[
    bool,
    reading_option(
        "--gate-noise",
        help="Add each calibrated coupler's error to its qubits' idle rates, as the paper does.",
    ),
]
T2 = Annotated[
    str | None,
    reading_option("--t2", metavar="echo|ramsey", help="Which T2, where a file has both. [default: echo]"),
]
TimeUnit = Annotated[
    str | None,
    reading_option(metavar="s|ms|us|ns", help="The unit of times that the file gives without one."),
]
MeanT2 = Annotated[
    str | None,
    reading_option("--mean-t2", metavar="TIME", help="Rescale dephasing to this mean T2, as in 89us."),
]
ResetFlip = Annotated[
    float | None,
    reading_option(metavar="P", help="The chance of a wrong reset. [default: the file's, or 0.0015]"),
]
Exclude = Annotated[list[str] | None, reading_option(metavar="ID,...|FILE", help="Qubits to leave out.")]
MaxAge = Annotated[
    str | None, reading_option(metavar="AGE", help="Refuse a calibration older than this, as in 24h or 2d.")
]

Rounds = Annotated[int | None, noise_option(metavar="T", help="Rounds of checks. [default: the distance]")]
MeasureFlip = Annotated[
    float | None,
    noise_option(
        metavar="Q",
        help="Measurement flip probability. [default: the mean total data rate; 5p at circuit level]",
    ),
]
GateError = Annotated[
    float | None, noise_option(metavar="P", help="The gate error p of --noise circuit. [default: 0.001]")
]
DecoderName = Annotated[
    str | None,
    decoder_option(
        "--decoder",
        metavar="NAME",
        help="matching, correlated, chromobius, tesseract, bposd-fast, bposd or bposd-split. "
        "[default: by code]",
    ),
]
Workers = Annotated[int | None, sampling_option(metavar="N", help="Local processes. [default: all cores]")]
Scheduler = Annotated[
    str | None, sampling_option(metavar="ADDRESS", help="Sample on this Dask scheduler's workers instead.")
]
Candidates = Annotated[int, sampling_option(metavar="N", help="Random frames that cdsc tries.")]
SelectionShots = Annotated[
    int | None,
    sampling_option(metavar="N", help="Shots on which cdsc judges each. [default: 100000; 2000 if slow]"),
]


def check_plot(path: Path | None, *inputs: str | Path | None) -> None:
    if path is not None:
        from chameleon_cli.plots.canvas import check_picture_name

        check_picture_name(path)
        check_output(path, *inputs)


def excluded_ids(texts: list[str] | None) -> tuple[str, ...]:
    from chameleon_cli.api.inputs.arguments import id_list

    return tuple(qubit for text in texts or () for qubit in id_list(text))
