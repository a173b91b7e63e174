"""The options of `validate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import (
    DECODING,
    READING,
    RIVALS_HELP,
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
class _FrameArgument:
    frame: Frame | PathLike = argument("A frame, or its file.")


@dataclass(frozen=True, kw_only=True)
class _Rivals(_FrameArgument):
    against: Against = option(
        "css",
        COMPARISON,
        "POLICY,...",
        f"What to compare the frame with: {RIVALS_HELP}",
        doc='What to compare the frame with: methods of `compile`, such as "css" (the undeformed code) or '
        '"xzzx"; other frames; or their files.',
        shell_type=str,
    )


@dataclass(frozen=True, kw_only=True)
class _Measuring(AnyDecoderOption):
    bp_iterations: int | None = option(
        None,
        DECODING,
        "N",
        "The maximum iterations of belief propagation in BP+OSD. [default: 1000; 30 in bposd-fast]",
    )
    osd_order: int | None = option(None, DECODING, "N", "The order of the OSD step in BP+OSD. [default: 7]")
    type_a: str = option(
        "own",
        DECODING,
        "own|joint|off",
        "How to sort failures into Type A (another error, at least as likely, has the same syndrome) and "
        "Type B (the decoder's fault). own compares the checks that the decoder reads, joint both the X "
        "and the Z checks, and off sorts nothing. Verdicts count both types.",
    )
    estimator: str = option(
        "direct",
        SAMPLING,
        "direct|splitting",
        "direct counts failed shots. splitting, a rare-event method, estimates rates that are too small "
        "to count.",
    )
    precision: float | None = option(
        None, SAMPLING, "FRACTION", "The relative error at which --estimator splitting stops. [default: 0.1]"
    )
    max_shots: int | None = option(
        None,
        SAMPLING,
        "N",
        "Stop each basis after this many shots. [default: 1000000, or 3000000 with splitting; fewer with "
        "BP+OSD or Tesseract; 100000000 if only --max-errors is given]",
    )
    max_errors: int | None = option(
        None,
        SAMPLING,
        "N",
        "Stop each basis once the frame and every rival have failed this many times. [default: 1000, "
        "unless --max-shots is given]",
    )
    seed: int = option(0, SAMPLING, "N", "The random seed of the simulation.")


@dataclass(frozen=True, kw_only=True)
class _Recalibration:
    calibration: PathLike | Calibration | None = option(
        None,
        READING,
        "FILE",
        "Simulate the frame under this calibration, instead of the one that it was compiled from.",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class ValidateRequest(
    Listeners, Reading, _Recalibration, RandomSearchOptions, Cluster, _Measuring, NoiseOptions, _Rivals
):
    """The arguments of `validate`."""

    long_memory: bool = keyword(
        False,
        "Simulate a long memory (at least 20 rounds) if the frame was chosen for one and `rounds` is not "
        "given. Also shorten any memory that would saturate, that is, fail about half the time with any "
        "frame. The command sets this under --require-no-harm and --require-gain.",
    )
    output: PathLike | None = keyword(None, "A CSV file to save the counts in, and to resume from.")
