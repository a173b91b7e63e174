"""The options that several commands share."""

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

CODE = "The code"
READING = "Reading the calibration"
NOISE = "The noise model"
DECODING = "Decoding"
SAMPLING = "Sampling"

CODE_HELP = "surface:D, color:D, heavy-hex:D, bb18 ... bb144, bb:L,M:A:B, a file, or HX,HZ files."


@dataclass(frozen=True, kw_only=True)
class Listeners:
    """Who is told how a job is going."""

    progress: Progress = keyword(no_progress, "Called with what is being done and the fraction finished.")
    on_warning: Callable[[str], None] | None = keyword(
        None, "Called with each warning. A result that has `warnings` keeps them too."
    )


@dataclass(frozen=True, kw_only=True)
class Cutoff:
    """Which logical operators a table holds."""

    max_weight: int | None = option(
        None, CODE, "W", "Heaviest logical operator kept. [default: d+2; d+4 for bb72]"
    )


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a calibration's figures are read."""

    format: str | None = option(
        None,
        READING,
        "NAME",
        "pauli, lab, ibm-csv, ibm-json, google, braket, iqm, rigetti, qibolab, quam or chameleon. "
        "[default: by content]",
    )
    idle_ns: float | None = option(
        None, READING, "NS", "How long data qubits wait in a round. [default: readout plus reset]"
    )
    gate_noise: bool = option(
        False,
        READING,
        None,
        "Add each calibrated coupler's error to its qubits' idle rates, as the paper does.",
    )
    t2: str | None = option(None, READING, "echo|ramsey", "Which T2, where a file has both. [default: echo]")
    time_unit: str | None = option(
        None, READING, "s|ms|us|ns", "The unit of times that the file gives without one."
    )
    column: str | Iterable[str] = option(
        (),
        READING,
        "FIGURE=NAME[:UNIT]",
        "Say what a field is, as in t1=ge_T1:s or dead=status:parked. Repeat it for each field.",
        shell_type=list[str] | None,
    )
    set: str | Iterable[str] = option(
        (),
        READING,
        "FIGURE[@PART]=VALUE",
        "Supply or change a figure, as in two-qubit-length=60ns, readout@87=0.002 or readout=0.5x. Repeat it "
        "for each figure.",
        shell_type=list[str] | None,
    )
    mean_t2: str | None = option(None, READING, "TIME", "Rescale dephasing to this mean T2, as in 89us.")
    reset_flip: float | None = option(
        None, READING, "P", "The chance of a wrong reset. [default: the file's, or 0.0015]"
    )
    exclude: Ids = option(
        (), READING, "ID,...|FILE", "Qubits, or couplers as a-b, to leave out.", shell_type=list[str] | None
    )


@dataclass(frozen=True, kw_only=True)
class FreshReading(Reading):
    """The same, for a calibration that must be recent."""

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
        "device (the chip's own errors), circuit, phenomenological, capacity, or auto (device if "
        "possible); export also takes none. [default: phenomenological for a code; auto for a circuit, and "
        "to --refine a frame that was chosen on the chip's errors]",
    )
    rounds: int | None = option(
        None,
        NOISE,
        "T",
        "Rounds of checks. compile chooses for this length, or else for a steady round. [default: "
        "those given to compile, or the distance]",
    )
    measure_flip: float | None = option(
        None,
        NOISE,
        "Q",
        "Measurement flip probability. [default: the mean total data rate; 5p at circuit level]",
    )
    gate_error: float | None = option(
        None, NOISE, "P", "The gate error p of --noise circuit. [default: 0.001]"
    )


_DECODER_NAMES = (
    "matching, correlated, chromobius, tesseract, bposd-fast, bposd-staged, bposd, bposd-paper, "
    "bposd-paper-fast, "
    "bposd-split or bposd-split-fast"
)


@dataclass(frozen=True, kw_only=True)
class DecoderOption:
    """One of our own decoders."""

    decoder: str | None = option(None, DECODING, "NAME", f"{_DECODER_NAMES}. [default: by code]")


@dataclass(frozen=True, kw_only=True)
class AnyDecoderOption:
    """One of our own decoders, or the user's."""

    decoder: Any = option(
        None,
        DECODING,
        "NAME",
        f"{_DECODER_NAMES}; or a sinter.Decoder of your own, as MODULE:NAME. [default: by code]",
        doc=f"{_DECODER_NAMES}; or any `sinter.Decoder`. [default: by code]",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class Workers:
    """The processes that sample on this machine."""

    workers: int | None = option(None, SAMPLING, "N", "Local processes. [default: all cores]")


@dataclass(frozen=True, kw_only=True)
class Cluster(Workers):
    """The processes that sample, here or elsewhere."""

    scheduler: str | None = option(
        None, SAMPLING, "ADDRESS", "Sample on this Dask scheduler's workers instead."
    )


@dataclass(frozen=True, kw_only=True)
class RandomSearchOptions:
    """The budget of the random search, cdsc."""

    candidates: int = option(24, SAMPLING, "N", "Random frames that cdsc tries.")
    selection_shots: int | None = option(
        None, SAMPLING, "N", "Shots on which cdsc judges each. [default: 100000; 2000 if slow]"
    )
