"""`build_lut` from Python, and the reading of `--lut`. A LUT is a lookup table of logical operators."""

import os
from pathlib import Path

from chameleon_cli.api.inputs.arguments import output_path
from chameleon_cli.api.options.build_lut import LutRequest
from chameleon_cli.api.options.declarations import takes, unused_flags
from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.circuits.generators.heavy_hex import heavy_hex_distance
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.loader import load_code
from chameleon_cli.lut import builder
from chameleon_cli.lut.cache import cache_path, for_code
from chameleon_cli.lut.reader import read_lut
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Warnings


@takes(LutRequest)
def build_lut(request: LutRequest) -> Lut:
    """Build the lookup table of a code's low-weight logical operators, which frames are scored with.

    `compile` builds the table by itself when it needs one.

    Args:
        (the options)

    Returns:
        The table, which `compile` takes as `lut`.

    >>> import chameleon_cli as chameleon
    >>> chameleon.build_lut("surface:3").counts["z"]
    {3: 8, 5: 5}
    """
    destination = output_path(request.output, request.code)
    lut = _build(_load_requested_code(request), request)
    if destination:
        lut.save(destination)
    return lut


def build_for_saving(request: LutRequest) -> tuple[Lut, Path]:
    """Return the lookup table and the path to save it at: `output`, or else its place in the cache.

    The path is checked before the table is built. Nothing is written.
    """
    code = _load_requested_code(request)
    path = request.output or cache_path(code, request.max_weight, request.method)
    destination = output_path(path, request.code)
    if destination is None:
        raise ChameleonError("no cache folder can be written; name a file with -o, or set CHAMELEON_CACHE")
    return _build(code, request), destination


def _load_requested_code(request: LutRequest) -> CssCode:
    """Return the request's code. Refuse heavy-hex, which exists only as a circuit."""
    if request.method == "exact":
        Warnings(request.on_warning)(*unused_flags(request, ("trials", "seed"), "--method sampled"))
    spec = os.fspath(request.code)
    if heavy_hex_distance(spec):
        raise ChameleonError(f"{spec} is a circuit and needs no table; pass it to `chameleon compile --code`")
    return load_code(spec)


def _build(code: CssCode, request: LutRequest) -> Lut:
    options = {
        name: value for name, value in vars(request).items() if name not in ("code", "output", "on_warning")
    }
    return builder.build_lut(code, **options)


def given_lut(lut: PathLike | Lut, code: CssCode | None, max_weight: int | None) -> Lut:
    """Return the lookup table of --lut, cut down to `max_weight` if that is given.

    If the user also named a `code`, the table must be for that code, and takes its name and order of checks.
    """
    table = lut if isinstance(lut, Lut) else read_lut(os.fspath(lut), code)
    if code is not None:
        table.check_is_for(code)
    if max_weight is not None:
        table = table.truncated(max_weight)
    return table if code is None else for_code(table, code)
