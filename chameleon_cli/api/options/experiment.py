"""The options of `experiment` and `decode`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.learn import RUNS, RunOptions
from chameleon_cli.api.options.shared import (
    READING,
    RIVALS_HELP,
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
class _FramesAndRivals:
    frames: Frame | PathLike | Sequence[Frame | PathLike] = argument(
        "A frame or its file; or several, such as one of each distance."
    )
    _: KW_ONLY
    against: Against | None = option(
        None,
        COMPARISON,
        "POLICY,...",
        f"What to compare each frame with: {RIVALS_HELP} [default: css and the best fixed pattern]",
        shell_type=str | None,
    )
    rounds: Lengths | None = option(
        None,
        COMPARISON,
        "N,N,...",
        "The lengths of the memory experiments, in rounds. [default: four lengths that suit the expected "
        "error rate]",
        shell_type=str | None,
    )


@dataclass(frozen=True, kw_only=True)
class ExperimentRequest(Listeners, _FramesAndRivals):
    """The arguments of `experiment`."""

    output: PathLike | None = keyword(None, "A folder to write the programs in.")


@dataclass(frozen=True)
class _RunsArgument:
    runs: PathLike | Frame | Experiment | Sequence[PathLike | Frame] = keyword(
        (),
        "An `Experiment` or its folder; or folders of Google's published runs; or the frames that were run.",
    )


@dataclass(frozen=True, kw_only=True)
class DecodeRequest(Listeners, AnyDecoderOption, Reading, RunOptions, _RunsArgument):
    """The arguments of `decode`."""

    rounds: Lengths | None = option(
        None,
        RUNS,
        "N,N,...",
        "The lengths that a frame's programs were exported with. In --measurements, give the X and then "
        "the Z results of each length in turn. [default: the same as export's]",
        shell_type=str | None,
    )
    calibration: PathLike | Calibration | None = option(
        None,
        READING,
        "FILE",
        "The calibration that gives the decoder's weights and the predicted rates. [default: the one "
        "stored in the frame, or the circuit's own noise]",
        shell_type=str | None,
    )
    output: PathLike | None = keyword(None, "Write the counts to this file, as sinter's CSV.")
