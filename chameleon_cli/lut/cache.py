"""Finding a code's lookup table: among the shipped ones, in the user's cache, or by building it."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path

from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.document import code_to_document
from chameleon_cli.lut.builder import build_lut, default_excess
from chameleon_cli.lut.contents import VERSION
from chameleon_cli.lut.reader import read_lut
from chameleon_cli.lut.table import Lut
from chameleon_cli.lut.writer import write_lut
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.folders import cache_folder, is_writable, shipped_folder
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.text import digest


def _non_default_cutoff(code: CssCode, max_weight: int | None) -> int | None:
    """Return `max_weight`, or None if it equals a built-in code's default, so that both find one table."""
    is_built_in = code.family != "css" and code.distance is not None
    return None if is_built_in and max_weight == (code.distance or 0) + default_excess(code) else max_weight


def cache_path(code: CssCode, max_weight: int | None, method: str = "exact") -> Path | None:
    """Return the file in which this lookup table is cached, or None if there is no writable cache."""
    folder = cache_folder()
    if folder is None or not is_writable(folder / "luts"):
        return None
    key = digest([VERSION, code_to_document(code), _non_default_cutoff(code, max_weight), method])
    return folder / "luts" / f"{re.sub('[^a-z0-9]', '', code.name.lower())[:24]}-{key[:20]}.h5"


def for_code(lut: Lut, code: CssCode) -> Lut:
    """Return the lookup table with `code`, which must have the same checks, in place of its own copy.

    So the user's name for the code and order of checks are kept. The distance stays the table's, and so do
    the logicals unless `code` has its own.
    """
    logicals = code.known_logicals or lut.code.logicals
    return replace(lut, code=replace(code, distance=lut.code.distance, known_logicals=logicals))


def obtain_lut(code: CssCode, max_weight: int | None = None, progress: Progress = no_progress) -> Lut:
    """Return a code's exact lookup table: a shipped one, a cached one, or a new one that is then cached.

    Cache files are replaced atomically and verified on reading, so runs can share them without locks. At
    worst, two runs build the same bytes. A damaged file is rebuilt.
    """
    if _non_default_cutoff(code, max_weight) is None:
        name = f"{code.family}{code.n if code.family == 'bb' else code.distance}.h5"
        with contextlib.suppress(ChameleonError):
            return for_code(read_lut(shipped_folder("luts") / name, code), code)
    path = cache_path(code, max_weight)
    if path is not None:
        with contextlib.suppress(ChameleonError):
            return for_code(read_lut(path, code), code)
    lut = build_lut(code, max_weight=max_weight, progress=progress)
    if path is not None:
        with contextlib.suppress(ChameleonError):
            write_lut(lut, path, at_once=True)
    return lut
