"""Options that several subcommands share."""

import os
import re
from pathlib import Path
from typing import Annotated

from typer import Option

from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import check_output

Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors and news.")]
Seed = Annotated[int, Option(min=0, max=2**63 - 1, metavar="N", help="Seed of every random choice.")]
Plot = Annotated[
    Path | None, Option(metavar="FILE", readable=False, help="Draw a picture (.png, .svg or .pdf).")
]
MaxWeight = Annotated[
    int | None, Option(min=1, metavar="W", help="Heaviest operator kept. [default: d+2; d+4 for bb72]")
]

Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="NAME",
        help="pauli, ibm-csv, ibm-json, google, braket or lab. [default: by content]",
    ),
]
IdleNs = Annotated[
    float | None,
    Option(metavar="NS", help="How long data qubits wait in a round. [default: the readout length]"),
]
GateNoise = Annotated[bool, Option("--gate-noise", help="Add each calibrated coupler's error to its qubits.")]
T2 = Annotated[
    str | None, Option("--t2", metavar="echo|ramsey", help="Which T2, where a file has both. [default: echo]")
]
Exclude = Annotated[list[str] | None, Option(metavar="ID,...|FILE", help="Qubits to leave out.")]
Resample = Annotated[
    float | None,
    Option(
        metavar="P",
        help="Draw the qubits at random and scale their mean total rate to P; also the rate of xyz:ETA.",
    ),
]
MaxAge = Annotated[
    str | None, Option(metavar="AGE", help="Refuse a calibration older than this, as in 24h or 2d.")
]

Rounds = Annotated[int | None, Option(metavar="T", help="Rounds of checks. [default: the distance]")]
MeasureFlip = Annotated[
    float | None,
    Option(
        metavar="Q",
        help="Measurement flip probability. [default: the mean total data rate; 5p at circuit level]",
    ),
]
GateError = Annotated[
    float | None, Option(metavar="P", help="SI1000's p, at circuit level. [default: 0.001]")
]
DecoderName = Annotated[
    str | None,
    Option(
        "--decoder",
        metavar="NAME",
        help="matching, correlated, chromobius, bposd or bposd-split. [default: by code]",
    ),
]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="Local processes. [default: all cores]")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Sample on this Dask scheduler's workers instead.")
]
Candidates = Annotated[int, Option(min=1, max=100_000, metavar="N", help="Random frames that cdsc tries.")]
SelectionShots = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Shots on which cdsc judges each. [default: 100000; 2000 with BP+OSD]"),
]


def comma_list(text: str | None) -> list[str]:
    return [item.strip() for item in (text or "").split(",") if item.strip()]


def id_list(text: str) -> tuple[str, ...]:
    """Ids with commas between them, or a file of them: one a line, a single row, or a JSON list."""
    from chameleon_cli.calibration.cells import clean, parse_id
    from chameleon_cli.support.errors import located
    from chameleon_cli.support.files import read_bytes
    from chameleon_cli.support.text import decode

    if not os.path.isfile(text):
        if re.fullmatch(r"[^,]*(/[^,]*|\.(txt|csv|json))", text):
            raise ChameleonError(
                f"{text}: no such file; give a file of qubit ids, or ids with commas between them"
            )
        return tuple(map(clean, comma_list(text)))
    content = read_bytes(text)
    with located(text):
        body = re.sub(r"^\s*#.*$", "", decode(content), flags=re.MULTILINE).strip()
    body = body[1:-1] if body.startswith("[") and body.endswith("]") else body
    items = [
        clean(item).strip('"')
        for item in re.split(r"[,;\t\n]" if re.search(r"[,;\t\n]", body) else " ", body)
    ]
    ids = [parse_id(item) for item in items if item]
    return tuple(ids[1:] if ids and ids[0].lower() in ("qubit", "qubits", "id") else ids)


def check_plot(path: Path | None, *inputs: str | Path | None) -> None:
    if path is not None:
        from chameleon_cli.plots.canvas import check_picture_name

        check_picture_name(path)
        check_output(path, *inputs)


def id_lists(texts: list[str] | None) -> tuple[str, ...]:
    return tuple(qubit for text in texts or () for qubit in id_list(text))
