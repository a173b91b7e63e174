"""Checking the options of `chameleon bench`, and turning them into a `Scope`."""

import os
import re
from pathlib import Path

from chameleon_cli.bench.cells import Scope, noise_map
from chameleon_cli.bench.presets import PRESETS
from chameleon_cli.codes.loader import load_code
from chameleon_cli.support.errors import ChameleonError, quoted, require_choice
from chameleon_cli.support.text import comma_list


def scope_from_options(
    preset: str, codes: list[str], fields: list[str], seeds: list[str], scale: float, runs: Path | None = None
) -> Scope:
    """Return the scope that the options describe, and refuse a bad option before any study starts.

    Args:
        preset: The name of a preset.
        codes, fields, seeds: Each value given for --code, --field and --seed. One value may be a comma list.
        scale: A factor on the preset's shots.
        runs: The folder of Google's runs, for the real-chip study.
    """
    if runs and not runs.is_dir():
        raise ChameleonError(
            f"{runs}: no such folder; give --runs the folder that holds Google's folders of runs"
        )
    require_choice("preset", preset, PRESETS)
    if not 0 < scale <= 1e6:
        raise ChameleonError(f"--scale {scale:g} must be above 0, as in 0.1 or 10")
    numbers = comma_list(",".join(seeds))
    if bad := [seed for seed in numbers if not re.fullmatch("[0-9]{1,9}", seed)]:
        raise ChameleonError(f"--seed {quoted(bad[0])} is not a whole number; give seeds like 0,1,2")
    # The name of a BB code by its polynomials holds commas of its own.
    names = [name for text in codes for name in ([text] if text.startswith("bb:") else comma_list(text))]
    # A file's name may hold commas too.
    field_names = [name for text in fields for name in ([text] if os.path.isfile(text) else comma_list(text))]
    scope = Scope(
        preset=PRESETS[preset],
        only_codes=tuple(dict.fromkeys(names)),
        only_fields=tuple(dict.fromkeys(field_names)),
        only_seeds=tuple(dict.fromkeys(map(int, numbers))),
        scale=scale,
        runs=runs,
    )
    # Load each code and field now, so that a bad one is refused at once.
    scope.codes(())
    for field in scope.only_fields:
        noise_map(field, load_code("surface:3"), 0.001, 0)
    return scope
