"""Converting a code to and from JSON: a user's code file, or the copy in a lookup table or a frame file."""

import re
from dataclasses import replace
from typing import Any

from chameleon_cli.codes.bicycle import has_translations
from chameleon_cli.codes.css import CssCode, IdleCode
from chameleon_cli.codes.families import recognise
from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.text import finite_number, printable

_COLOR_NAMES = {"r": 0, "red": 0, "g": 1, "green": 1, "b": 2, "blue": 2}


def code_to_document(code: CssCode) -> dict[str, Any]:
    """Return a code as a JSON object. It leaves out the schedule, the checkerboard and any None field."""
    logical_x, logical_z = code.known_logicals or (None, None)
    document = {
        "name": code.name,
        "family": code.family,
        "n": code.n,
        "k": code.k,
        "distance": code.distance,
        "x_checks": code.x_checks,
        "z_checks": code.z_checks,
        "logical_x": logical_x,
        "logical_z": logical_z,
        "coordinates": code.coordinates and [[float(x), float(y)] for x, y in code.coordinates],
        "colors": code.colors,
        "orders": code.orders,
    }
    return {key: value for key, value in document.items() if value is not None}


def code_from_document(document: Any, default_name: str = "code", *, is_of_circuit: bool = False) -> CssCode:
    """Return the code that a parsed JSON object describes, or raise `ChameleonError`.

    The object's "family" is ignored. The family is worked out from the checks, the colours and the orders.

    Args:
        document: The parsed JSON.
        default_name: The code's name if the object has none.
        is_of_circuit: Whether the object holds an `IdleCode`, as the frame file of a circuit does.
    """
    if not isinstance(document, dict):
        raise ChameleonError('a code is a JSON object with "n", "x_checks" and "z_checks"')
    fields = {key.strip().lower(): value for key, value in document.items() if value not in (None, "")}
    if isinstance(fields.get("checks"), dict):
        fields = {f"{kind.strip().lower()}_checks": rows for kind, rows in fields["checks"].items()} | fields
    if isinstance(fields.get("distance"), dict):
        del fields["distance"]  # It holds bounds. The enumeration finds the true distance later.
    if missing := [key for key in ("n", "x_checks", "z_checks") if key not in fields]:
        raise ChameleonError(
            f'the key "{missing[0]}" is missing; a code needs "n", "x_checks" and "z_checks"'
        )
    if ("logical_x" in fields) != ("logical_z" in fields):
        raise ChameleonError('give both "logical_x" and "logical_z", or neither')
    x_checks = _supports(fields, "x_checks")
    z_checks = _supports(fields, "z_checks")
    colors = _colors(fields.get("colors", fields.get("colours")), len(x_checks) + len(z_checks))
    if is_of_circuit and "logical_x" not in fields:
        raise ChameleonError("its logicals are missing; compile it again")
    code = (IdleCode if is_of_circuit else CssCode)(
        name=printable(str(fields.get("name", default_name)).strip())[:200],
        n=_integer(fields["n"], "n", minimum=1),
        x_checks=x_checks,
        z_checks=z_checks,
        family="circuit" if is_of_circuit else "color" if colors else "css",
        distance=_integer(fields["distance"], "distance", minimum=1) if "distance" in fields else None,
        known_logicals=(
            (_supports(fields, "logical_x"), _supports(fields, "logical_z"))
            if "logical_x" in fields
            else None
        ),
        coordinates=_coordinates(fields["coordinates"]) if "coordinates" in fields else None,
        colors=colors,
    )
    if code.distance and code.distance > code.n:
        raise ChameleonError(f"a code on {code.n} qubits cannot have distance {code.distance}; remove it")
    if is_of_circuit:
        return code
    if "orders" in fields:
        code = _with_orders(code, fields["orders"])
    return recognise(code)


def _integer(value: Any, where: str, minimum: int = 0) -> int:
    """Return a JSON value as a whole number. `where` names the value in the error message."""
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,9}\s*", value):
        value = int(value)
    number = finite_number(value)
    if number is None or number != int(number) or number < minimum:
        raise ChameleonError(f"{where} holds {quoted(value)}; it must be a whole number, {minimum} or more")
    return int(number)


def _supports(fields: dict[str, Any], key: str) -> Supports:
    """Return the lists of qubits under `key`, each one sorted."""
    rows = fields[key]
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise ChameleonError(f'"{key}" must be a list of lists of 0-based qubits, as in [[0, 1], [1, 2]]')
    return tuple(
        tuple(sorted(_integer(qubit, f"{key}[{index}]") for qubit in row)) for index, row in enumerate(rows)
    )


def _coordinates(points: Any) -> tuple[tuple[float, float], ...]:
    if not isinstance(points, list) or not all(
        isinstance(point, list) and len(point) == 2 and None not in map(finite_number, point)
        for point in points
    ):
        raise ChameleonError('"coordinates" must be a list of [x, y] numbers; correct or remove it')
    return tuple((float(x), float(y)) for x, y in points)


def _colors(values: Any, checks: int) -> tuple[int, ...] | None:
    """Return a colour for each of `checks` checks. A list of half that length serves both types of check."""
    if values is None:
        return None
    if not isinstance(values, list):
        raise ChameleonError('"colors" must be a list with 0, 1 or 2 for each check')
    colors = tuple(_integer(_COLOR_NAMES.get(str(value).lower(), value), "colors") for value in values)
    return colors * 2 if 2 * len(colors) == checks else colors


def _with_orders(code: CssCode, values: Any) -> CssCode:
    """Return the code as a BB code with the orders in `values`, or refuse if it lacks that symmetry."""
    if isinstance(values, list) and len(values) == 2:
        orders = (_integer(values[0], "orders"), _integer(values[1], "orders"))
        if has_translations(code, orders):
            return replace(code, family="bb", orders=orders, checkerboard=tuple(range(code.n // 2, code.n)))
    raise ChameleonError(
        f'the checks have no translation symmetry of "orders" {quoted(values)}; remove that key'
    )
