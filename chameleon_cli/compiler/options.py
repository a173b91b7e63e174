"""What a user can ask of a compilation."""

import math
from dataclasses import dataclass

from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.baselines import BASELINES
from chameleon_cli.frames.cliffords import check_space
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.errors import ChameleonError, choose, require_choice

METHODS = ("anneal", "cem", *BASELINES, "cdsc")
MODELS = ("device", "idle", "circuit")
"""What is scored: the circuit under the chip's figures, waiting alone, or a user's circuit under its own
noise."""

PAPER_MARGIN = 0.2


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a frame is chosen. With `compares_shapes`, patches of other distances or shapes are its rivals."""

    objective: Objective = Objective.WORST
    space: Space = Space.FULL
    method: str = "anneal"
    model: str = "idle"
    margin: float | None = None
    seed: int = 0
    effort: float = 1.0
    prove_seconds: float | None = None
    compares_shapes: bool = False
    workers: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "objective", choose("objective", self.objective, Objective))
        object.__setattr__(self, "space", choose("space", self.space, Space))
        require_choice("method", self.method, METHODS)
        require_choice("model", self.model, MODELS)
        check_space(self.method, self.space)
        if self.margin is not None and not 0 <= self.margin <= 1:
            raise ChameleonError(f"--margin {self.margin:g} must be a fraction from 0 to 1, as in 0.2")
        if not 0 < self.effort <= 10_000:
            raise ChameleonError(
                f"--effort {self.effort:g} must be above 0 and at most 10000; the default is 1"
            )
        if self.prove_seconds is not None and not 0 <= self.prove_seconds < math.inf:
            raise ChameleonError(
                f"--time-limit {self.prove_seconds:g} must be a number of seconds, 0 or more"
            )

    def margin_for(self, code: CssCode) -> float:
        """Moving Y pays with matching and Chromobius but not with BP+OSD, so only those codes go without."""
        if self.margin is not None:
            return self.margin
        return (
            0.0 if code.family in ("surface", "color", "circuit") and self.method != "cem" else PAPER_MARGIN
        )


def clears_margin(log_full: float, log_binary: float, margin: float) -> bool:
    """Whether a full frame is enough better than the best {I, H} frame to replace it."""
    return margin < 1 and log_full < log_binary and log_full <= log_binary + math.log1p(-margin)
