"""The options of `experiment` and `decode`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.learn import RUNS, RunOptions
from chameleon_cli.api.options.shared import (
    READING,
    AnyDecoderOption,
    Lengths,
    Listeners,
    PathLike,
    Reading,
)
from chameleon_cli.api.options.validate import COMPARISON

if TYPE_CHECKING:
    from chameleon_cli.api.experiment_programs import Experiment
    from chameleon_cli.api.inputs.calibrations import Calibration
    from chameleon_cli.api.inputs.policies import Against
    from chameleon_cli.frames.frame import Frame


@dataclass(frozen=True)
class _Comparison:
    frames: Frame | PathLike | Sequence[Frame | PathLike] = argument(
        "A frame or its file; or several, such as one of each distance."
    )
    _: KW_ONLY
    against: Against | None = option(
        None,
        COMPARISON,
        "POLICY,...",
        "What to compare each frame with: css (no frame), xzzx, zxxz, xy, local, local-full, cdsc, cem, "
        "anneal, a frame file, a gate list FILE.csv, or none. [default: css and the best fixed pattern]",
        shell_type=str | None,
    )
    rounds: Lengths | None = option(
        None,
        COMPARISON,
        "N,N,...",
        "The lengths of the memories. [default: four that suit the expected error rate]",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class ExperimentRequest(Listeners, _Comparison):
    """Everything that a user asks of `experiment`."""

    output: PathLike | None = keyword(None, "A folder to write the programs in.")


@dataclass(frozen=True)
class _Decoded:
    runs: PathLike | Frame | Experiment | Sequence[PathLike | Frame] = keyword(
        (), "An experiment or its folder; or Google's folders of runs; or the frames that were run."
    )


@dataclass(frozen=True, kw_only=True)
class DecodeRequest(Listeners, AnyDecoderOption, Reading, RunOptions, _Decoded):
    """Everything that a user asks of `decode`."""

    rounds: Lengths | None = option(
        None,
        RUNS,
        "N,N,...",
        "The lengths that a frame was exported with. Give the X and the Z results of each in turn. "
        "[default: as export]",
        shell_type=str | None,
    )
    calibration: PathLike | Calibration | None = option(
        None,
        READING,
        "FILE",
        "The noise to weight the decoder with, and to predict from. [default: the frame's, or the circuit's]",
        shell_type=str | None,
    )
    output: PathLike | None = keyword(None, "Write the counts to this file, as sinter's CSV.")
