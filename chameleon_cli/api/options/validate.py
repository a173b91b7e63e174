"""The options of `validate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import (
    DECODING,
    READING,
    SAMPLING,
    AnyDecoderOption,
    Cluster,
    Listeners,
    NoiseOptions,
    PathLike,
    RandomSearchOptions,
    Reading,
)

if TYPE_CHECKING:
    from chameleon_cli.api.inputs.calibrations import Calibration
    from chameleon_cli.api.inputs.policies import Against
    from chameleon_cli.frames.frame import Frame

COMPARISON = "The comparison"


@dataclass(frozen=True)
class _Judged:
    frame: Frame | PathLike = argument("A frame, or its file.")


@dataclass(frozen=True, kw_only=True)
class _Rivals(_Judged):
    against: Against = option(
        "css",
        COMPARISON,
        "POLICY,...",
        "What to compare with: css (no frame), xzzx, zxxz, xy, local, local-full, cdsc, cem, anneal, "
        "a frame file, a gate list FILE.csv, or none.",
        doc='What to compare with: methods such as "css" (no frame) or "xzzx", frames, or files.',
        shell_type=str,
    )


@dataclass(frozen=True, kw_only=True)
class _Measuring(AnyDecoderOption):
    bp_iterations: int | None = option(None, DECODING, "N", "For BP+OSD. [default: 1000; 30 in bposd-fast]")
    osd_order: int | None = option(None, DECODING, "N", "For BP+OSD. [default: 7]")
    type_a: str = option(
        "own",
        DECODING,
        "own|joint|off",
        "Which checks a lighter error must explain, for a failure not to be the decoder's fault. "
        "off does not sort failures.",
    )
    estimator: str = option(
        "direct", SAMPLING, "direct|splitting", "splitting measures rates too small to count."
    )
    precision: float | None = option(
        None, SAMPLING, "X", "Splitting aims for rates within this share. [default: 0.1]"
    )
    max_shots: int | None = option(
        None,
        SAMPLING,
        "N",
        "Stop a class at this many shots. [default: 1000000, or 1000 errors; 3000000 in splitting; "
        "fewer with BP+OSD or Tesseract]",
    )
    max_errors: int | None = option(
        None, SAMPLING, "N", "Stop a class once every policy has this many errors."
    )
    seed: int = option(0, SAMPLING, "N", "Seed of the shots.")


@dataclass(frozen=True, kw_only=True)
class _Recalibration:
    calibration: PathLike | Calibration | None = option(
        None, READING, "FILE", "Judge the frame under this calibration, not its own.", shell_type=str | None
    )


@dataclass(frozen=True, kw_only=True)
class ValidateRequest(
    Listeners, Reading, _Recalibration, RandomSearchOptions, Cluster, _Measuring, NoiseOptions, _Rivals
):
    """Everything that a user asks of `validate`."""

    long_memory: bool = keyword(
        False,
        "Judge a frame that was chosen for a steady round on a long memory, unless `rounds` is given; and "
        "shorten any memory that would saturate. The command does so under --require-no-harm and "
        "--require-gain.",
    )
    output: PathLike | None = keyword(None, "A CSV file to save the counts in, and to resume from.")
