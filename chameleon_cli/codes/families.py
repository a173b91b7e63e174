"""Finding a built-in code, by its name or by its checks."""

import math
import re
from dataclasses import replace

from chameleon_cli.codes.bicycle import NAMED_BB_CODES, bicycle_code, named_bicycle_code
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.geometric import color_code, surface_code
from chameleon_cli.support.errors import ChameleonError, located, quoted

PAPER_CODES = ("surface:3", "surface:5", "surface:7", "color:3", "color:5", "color:7", "bb18", "bb36", "bb72")
"""The nine codes that the paper studies. Their lookup tables are shipped."""
CODE_FORMS = (
    f"surface:D, color:D, heavy-hex:D, {', '.join(NAMED_BB_CODES)}, "
    "bb:L,M:A:B (as in bb:6,6:x^3+y+y^2:y^3+x+x^2)"
)
"""The ways to name a built-in code, for messages."""


def named_code(spec: str) -> CssCode | None:
    """Return the built-in code that `spec` names, such as "surface:5" or "bb72"; None for any other text."""
    name = spec.strip().lower()
    if name in NAMED_BB_CODES:
        return named_bicycle_code(name)
    if geometric := re.fullmatch(r"(surface|colou?r):(-?[0-9]{1,9})", name):
        return (surface_code if geometric[1] == "surface" else color_code)(int(geometric[2]))
    if name.startswith("bb:"):
        parts = re.fullmatch(
            r"bb:\s*([0-9]{1,6})\s*[,x:]\s*([0-9]{1,6})\s*[:,;]([^:,;]+)[:,;]([^:,;]+)", name
        )
        if not parts:
            raise ChameleonError(
                f"cannot read {quoted(spec)}; write bb:L,M:A:B, as in bb:6,6:x^3+y+y^2:y^3+x+x^2"
            )
        with located(name):
            return recognise(bicycle_code((int(parts[1]), int(parts[2])), parts[3].strip(), parts[4].strip()))
    return None


def recognise(code: CssCode) -> CssCode:
    """Return the code, with the known facts of the built-in code that has exactly the same checks, if any.

    Those facts include the family and the distance. The code keeps its name, the order of its checks, and any
    logicals, coordinates and colours of its own.
    """
    side = math.isqrt(code.n)
    color_side = math.isqrt((4 * code.n - 1) // 3)
    candidates = []
    if side**2 == code.n and side % 2 and side > 1:
        candidates.append(surface_code(side))
    if 3 * color_side**2 + 1 == 4 * code.n and color_side > 1:
        candidates.append(color_code(color_side))
    if f"bb{code.n}" in NAMED_BB_CODES:
        candidates.append(named_bicycle_code(f"bb{code.n}"))
    built_in = next((known for known in candidates if known.fingerprint == code.fingerprint), None)
    if built_in is None:
        return code
    if code.distance not in (None, built_in.distance):
        raise ChameleonError(
            f"the distance is {built_in.distance}, not {code.distance}; correct or remove it"
        )
    color_of = dict(zip(built_in.checks, built_in.colors or (), strict=False))
    return replace(
        built_in,
        name=code.name,
        x_checks=code.x_checks,
        z_checks=code.z_checks,
        known_logicals=code.known_logicals or built_in.known_logicals,
        coordinates=code.coordinates or built_in.coordinates,
        colors=code.colors or (tuple(color_of[check] for check in code.checks) if color_of else None),
    )


def is_built_in_color_code(code: CssCode) -> bool:
    """Return whether the code has the checks of the triangular colour code of its distance."""
    side = code.distance or 0
    return (
        code.family == "color"
        and 3 * side**2 + 1 == 4 * code.n
        and color_code(side).fingerprint == code.fingerprint
    )
