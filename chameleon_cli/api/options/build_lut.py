"""The options of `build-lut`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import CODE, SAMPLING, Cutoff, Listeners, PathLike


@dataclass(frozen=True)
class LutRequest(Cutoff, Listeners):
    """Everything that a user asks of `build_lut`."""

    code: PathLike = argument('A name such as "surface:5" or "bb72", or a code file.')
    _: KW_ONLY
    method: str = option("exact", CODE, "exact|sampled", "sampled reaches any code, but may miss operators.")
    trials: int = option(800, SAMPLING, "N", "Random eliminations, for sampled.")
    seed: int = option(0, SAMPLING, "N", "Their seed.")
    output: PathLike | None = keyword(None, "A file to save the table in.")
