"""Building and finding a code's table of logical operators."""

import os
from pathlib import Path

from chameleon_cli.api.inputs.arguments import check_counts, output_path
from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.circuits.generators.heavy_hex import heavy_hex_distance
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.load import load_code
from chameleon_cli.lut import build
from chameleon_cli.lut.cache import cache_path, for_code
from chameleon_cli.lut.reading import read_lut
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Progress, no_progress


def build_lut(
    code: PathLike,
    *,
    max_weight: int | None = None,
    method: str = "exact",
    trials: int = build.PAPER_TRIALS,
    seed: int = 0,
    output: PathLike | None = None,
    progress: Progress = no_progress,
) -> Lut:
    """Tabulate a code's light logical operators. `compile` does this by itself when it needs to.

    Args:
        code: A name such as "surface:5" or "bb72", or a code file.
        max_weight: The heaviest operator kept; by default the distance plus 2.
        method: "exact", or "sampled", which reaches larger codes but may miss operators.
        trials: The number of random eliminations, for "sampled".
        seed: The seed of those.
        output: A file to save the table in.
        progress: Called with what is being done and the fraction finished.

    Returns:
        The table.

    >>> import chameleon_cli as chameleon
    >>> chameleon.build_lut("surface:3").counts["z"]
    {3: 8, 5: 5}
    """
    destination = output_path(output, code)
    lut = _build(_load(os.fspath(code)), max_weight, method, trials, seed, progress)
    if destination:
        lut.save(destination)
    return lut


def build_for_saving(
    spec: str,
    output: Path | None,
    max_weight: int | None,
    method: str,
    trials: int,
    seed: int,
    progress: Progress,
) -> tuple[Lut, Path]:
    """The table, and where it belongs: at `output`, or else in the cache that `compile` uses."""
    code = _load(spec)
    destination = output_path(output or cache_path(code, max_weight, method), spec)
    if destination is None:
        raise ChameleonError("no cache folder can be written; name a file with -o, or set CHAMELEON_CACHE")
    return _build(code, max_weight, method, trials, seed, progress), destination


def _load(spec: str) -> CssCode:
    if heavy_hex_distance(spec):
        raise ChameleonError(f"{spec} is a circuit and needs no table; pass it to `chameleon compile --code`")
    return load_code(spec)


def _build(
    code: CssCode, max_weight: int | None, method: str, trials: int, seed: int, progress: Progress
) -> Lut:
    check_counts(max_weight=max_weight, trials=trials, seed=seed)
    return build.build_lut(
        code, max_weight=max_weight, method=method, trials=trials, seed=seed, progress=progress
    )


def given_lut(lut: PathLike | Lut, code: CssCode | None, max_weight: int | None) -> Lut:
    """The table that a user passed, cut down and renamed as they asked."""
    table = lut if isinstance(lut, Lut) else read_lut(os.fspath(lut), code)
    if code is not None:
        table.check_is_for(code)
    if max_weight is not None:
        table = table.truncated(max_weight)
    return table if code is None else for_code(table, code)
