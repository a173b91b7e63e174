"""Checked access to the values in a vendor's JSON.

Each function refuses a value of the wrong type, and its argument `what` names that value in the message.
"""

from typing import Any

from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.text import finite_number


def mapping(value: Any, what: str) -> dict[str, Any]:
    """Return a JSON object, or an empty dict for None."""
    if not isinstance(value, dict | None):
        raise ChameleonError(f"{what} is {quoted(value)}, not a JSON object; export the file again")
    return value or {}


def sequence(value: Any, what: str) -> list[Any]:
    """Return a JSON list, or an empty list for None."""
    if not isinstance(value, list | None):
        raise ChameleonError(f"{what} is {quoted(value)}, not a list; export the file again")
    return value or []


def records(value: Any, what: str) -> list[dict[str, Any]]:
    """Return a list of JSON objects, or an empty list for None."""
    return [mapping(item, f"an entry of {what}") for item in sequence(value, what)]


def nested(document: Any, *keys: str) -> dict[str, Any]:
    """Return the JSON object at a path of keys, or an empty dict if any key is absent."""
    found = mapping(document, "the document")
    for key in keys:
        found = mapping(found.get(key), f'"{key}"')
    return found


def number(value: Any, what: str) -> float | None:
    """Return a number, which may be written as text; None if it is missing or not finite."""
    if isinstance(value, str):
        text = cell_text.clean(value)
        value = None if cell_text.is_blank(text) else _parsed(text, what)
    if isinstance(value, bool) or not isinstance(value, int | float | None):
        raise ChameleonError(f"{what} is {quoted(value)}, not a number; correct it")
    return finite_number(value)


def _parsed(text: str, what: str) -> float:
    try:
        return cell_text.parse_number(text, None)
    except ChameleonError as error:
        raise ChameleonError(f"{what}: {error}") from None


def microseconds(record: dict[str, Any], what: str, default_unit: str | None = None) -> float | None:
    """Return a {"value", "unit"} record in microseconds, or None. `default_unit` serves if it has no unit."""
    value = number(record.get("value"), what)
    return None if value is None else cell_text.to_microseconds(value, record.get("unit") or default_unit)


def time_in(unit: str, value: Any, what: str) -> float | None:
    """Return a bare number, which is a time in `unit`, in microseconds; None if it is missing."""
    return microseconds({"value": value}, what, unit)


def coupler_ends(name: str) -> tuple[str, str]:
    """Return the two qubit ids in a coupler's name, such as "1-2"."""
    a, dash, b = name.partition("-")
    if not dash:
        raise ChameleonError("a coupler is named by two ids, as in 1-2; correct it")
    return a, b


def qubit_id(value: Any) -> str:
    """Return a qubit's id as text, so that 3, 3.0 and "3" all give "3"."""
    return cell_text.parse_id(cell_text.clean(str(value)))
