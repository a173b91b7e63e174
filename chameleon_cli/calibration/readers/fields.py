"""Typed access to vendors' JSON, with errors that name the field."""

from typing import Any

from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.text import finite_number


def mapping(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise ChameleonError(f"{what} is {quoted(value)}, not a JSON object; export the file again")
    return value or {}


def sequence(value: Any, what: str) -> list[Any]:
    if not isinstance(value, list | None):
        raise ChameleonError(f"{what} is {quoted(value)}, not a list; export the file again")
    return value or []


def records(value: Any, what: str) -> list[dict[str, Any]]:
    return [mapping(item, f"an entry of {what}") for item in sequence(value, what)]


def nested(document: Any, *keys: str) -> dict[str, Any]:
    """The object at a path of keys; empty if any is absent."""
    found = mapping(document, "the document")
    for key in keys:
        found = mapping(found.get(key), f'"{key}"')
    return found


def number(value: Any, what: str) -> float | None:
    """None where the value is missing or not finite."""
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


def microseconds(record: dict[str, Any], what: str, usual_unit: str | None = None) -> float | None:
    """A {"value", "unit"} record."""
    value = number(record.get("value"), what)
    return None if value is None else cell_text.to_microseconds(value, record.get("unit") or usual_unit)


def time_in(unit: str, value: Any, what: str) -> float | None:
    """A bare number in a unit that the format fixes, as microseconds."""
    return microseconds({"value": value}, what, unit)


def coupler_ends(name: str) -> tuple[str, str]:
    a, dash, b = name.partition("-")
    if not dash:
        raise ChameleonError("a coupler is named by two ids, as in 1-2; correct it")
    return a, b


def qubit_id(value: Any) -> str:
    return cell_text.parse_id(cell_text.clean(str(value)))
