"""The options that several commands share, in small dataclasses that each command's request inherits."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from chameleon_cli.api.options.declarations import keyword, option
from chameleon_cli.support.progress import Progress, no_progress

PathLike = str | os.PathLike[str]
Ids = PathLike | Iterable[str | int]
Gates = PathLike | Iterable[str]
Lengths = Sequence[int]
"""Several numbers of rounds. One number will do, and so will the text "3,9"."""

# Headings in --help.
CODE = "The code"
READING = "Reading the calibration"
NOISE = "The noise model"
DECODING = "Decoding"
SAMPLING = "Sampling"

# Texts that the --help of several commands shares.
RIVALS_HELP = (
    "css (the undeformed code); a fixed pattern (xzzx, zxxz, xy, local, local-full, "
    "last-gate); a search (anneal, cem, cdsc); another frame's file; a list of gates, "
    "FILE.csv; or none. `chameleon compile --help` describes the searches under --method."
)
RUNS_HELP = (
    "The runs: a folder that `experiment` wrote; or folders of Google's published runs; or "
    "the frames that were run, with their results in --measurements."
)
MEASURE_FLIP_HELP = (
    "The probability that a measurement is wrong. [default: the data qubits' mean px+py+pz; "
    "with --noise circuit, 5 times --gate-error]"
)
GATE_ERROR_HELP = (
    "The two-qubit gate error of --noise circuit, which scales its other errors too. [default: 0.001]"
)
NOISE_MODELS_HELP = (
    "device (the chip's program with its calibrated errors); circuit (the standard SI1000 "
    "model, with the chip's idle errors); phenomenological (idle and measurement errors, no "
    "gates); capacity (one idle window, perfect measurements); or auto (device if possible)."
)


@dataclass(frozen=True, kw_only=True)
class Listeners:
    """The functions that a job reports its progress and its warnings to."""

    progress: Progress = keyword(
        no_progress, "Called with the name of the current activity and the fraction finished, from 0 to 1."
    )
    on_warning: Callable[[str], None] | None = keyword(
        None, "Called with each warning as it arises. A result that has `warnings` keeps them too."
    )


@dataclass(frozen=True, kw_only=True)
class Cutoff:
    """Which logical operators a lookup table holds."""

    max_weight: int | None = option(
        None,
        CODE,
        "W",
        "Put logical operators on up to this many qubits in the lookup table. [default: the distance plus "
        "2; plus 4 for bb72]",
    )


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a calibration is read."""

    format: str | None = option(
        None,
        READING,
        "NAME",
        "The file's format: pauli (a table of px, py, pz), lab (a table of T1, T2), ibm-csv, ibm-json, "
        "google, braket, iqm, rigetti, qibolab, quam or chameleon. [default: recognised from the content]",
    )
    idle_ns: float | None = option(
        None,
        READING,
        "NS",
        "The idle window: how many nanoseconds the data qubits wait in each round, while the ancillas are "
        "read and reset. [default: the calibration's readout time plus its reset time]",
    )
    gate_noise: bool = option(
        False,
        READING,
        None,
        "Add each calibrated coupler's error to the idle errors of its two qubits. This is the paper's "
        "way to allow for gates without a circuit.",
    )
    t2: str | None = option(
        None, READING, "echo|ramsey", "Which T2 to use if the file has both. [default: echo]"
    )
    time_unit: str | None = option(
        None, READING, "s|ms|us|ns", "The unit of any times that the file gives without a unit."
    )
    column: str | Iterable[str] = option(
        (),
        READING,
        "FIGURE=NAME[:UNIT]",
        "Say that the file's column or key NAME holds the parameter FIGURE, as in t1=ge_T1:s or "
        "dead=status:parked. Repeat it for each column.",
        shell_type=list[str] | None,
    )
    set: str | Iterable[str] = option(
        (),
        READING,
        "FIGURE[@PART]=VALUE",
        "Supply or change a parameter, for the whole chip or for one qubit or coupler (PART), as in "
        "two-qubit-length=60ns or readout@87=0.002. FIGURE is a time such as t1, t2 or readout-length, or "
        "an error such as readout, reset, one-qubit or two-qubit. A value such as 0.5x is a factor. "
        "Repeat it for each parameter.",
        shell_type=list[str] | None,
    )
    mean_t2: str | None = option(
        None,
        READING,
        "TIME",
        "Scale every qubit's pure dephasing by one factor, so that the mean T2 is TIME, as in 89us.",
    )
    reset_flip: float | None = option(
        None,
        READING,
        "P",
        "The probability that a reset leaves its qubit in 1. [default: from the calibration, or 0.0015]",
    )
    exclude: Ids = option(
        (),
        READING,
        "ID,...|FILE",
        "Treat these qubits and couplers as dead. Write a coupler as its two qubits, a-b. It may be "
        "repeated.",
        shell_type=list[str] | None,
    )


@dataclass(frozen=True, kw_only=True)
class FreshReading(Reading):
    """How a calibration is read, and how old it may be."""

    max_age: str | float | None = option(
        None, READING, "AGE", "Refuse a calibration older than this, as in 24h or 2d.", shell_type=str | None
    )


@dataclass(frozen=True, kw_only=True)
class NoiseOptions:
    """The noise that a memory is simulated under."""

    noise: str | None = option(
        None,
        NOISE,
        "MODEL",
        f"The noise to simulate: {NOISE_MODELS_HELP} [default: phenomenological for a code; auto for a "
        "circuit]",
    )
    rounds: int | None = option(
        None,
        NOISE,
        "N",
        "The length of the memory experiment in rounds. [default: the --rounds given to compile, or else "
        "the code's distance]",
    )
    measure_flip: float | None = option(None, NOISE, "P", MEASURE_FLIP_HELP)
    gate_error: float | None = option(None, NOISE, "P", GATE_ERROR_HELP)


_DECODER_NAMES = (
    "matching (PyMatching), correlated (correlated matching), chromobius, tesseract, or a "
    "variant of BP+OSD: bposd-fast, bposd-staged, bposd, bposd-paper, bposd-paper-fast, "
    "bposd-split or bposd-split-fast"
)
_DEFAULT_DECODER = (
    "[default: matching for surface codes, chromobius for colour codes, BP+OSD for most others]"
)


@dataclass(frozen=True, kw_only=True)
class DecoderOption:
    """The choice of a built-in decoder."""

    decoder: str | None = option(None, DECODING, "NAME", f"{_DECODER_NAMES}. {_DEFAULT_DECODER}")


@dataclass(frozen=True, kw_only=True)
class AnyDecoderOption:
    """The choice of a built-in decoder or of the user's own."""

    decoder: Any = option(
        None,
        DECODING,
        "NAME",
        f"{_DECODER_NAMES}. Or give a sinter.Decoder of your own, as MODULE:NAME. {_DEFAULT_DECODER}",
        doc=f"{_DECODER_NAMES}. Or give any `sinter.Decoder`. {_DEFAULT_DECODER}",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class Workers:
    """How many processes sample on this computer."""

    workers: int | None = option(
        None,
        SAMPLING,
        "N",
        "The number of processes that simulate on this computer. [default: one for each core]",
    )


@dataclass(frozen=True, kw_only=True)
class Cluster(Workers):
    """Where the sampling runs: on this computer, or on a Dask cluster."""

    scheduler: str | None = option(
        None,
        SAMPLING,
        "ADDRESS",
        "Simulate on the workers of this Dask scheduler, instead of on this computer.",
    )


@dataclass(frozen=True, kw_only=True)
class RandomSearchOptions:
    """The budget of cdsc, the search that simulates random frames and keeps the best."""

    candidates: int = option(24, SAMPLING, "N", "The number of random frames that the cdsc search simulates.")
    selection_shots: int | None = option(
        None,
        SAMPLING,
        "N",
        "The shots that the cdsc search spends on each random frame. [default: 100000; 2000 with BP+OSD "
        "or Tesseract]",
    )
