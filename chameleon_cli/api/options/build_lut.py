"""The options of `build-lut`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import CODE, SAMPLING, Cutoff, Listeners, PathLike


@dataclass(frozen=True)
class LutRequest(Cutoff, Listeners):
    """The arguments of `build_lut`."""

    code: PathLike = argument('A name such as "surface:5" or "bb72", or a code file.')
    _: KW_ONLY
    method: str = option(
        "exact",
        CODE,
        "exact|sampled",
        "exact finds every operator, but can be too slow for a large code. sampled works for any code, "
        "but may miss operators.",
    )
    trials: int = option(
        800, SAMPLING, "N", "The number of random Gaussian eliminations that --method sampled runs."
    )
    seed: int = option(0, SAMPLING, "N", "The random seed of --method sampled.")
    output: PathLike | None = keyword(None, "An HDF5 file to save the lookup table in.")
