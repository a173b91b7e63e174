"""Conversion between flat dataclasses (*records*) and the JSON objects (*documents*) of our own files.

A record's field names are its JSON keys. A field may be a bool, int, float, str or `StrEnum`, or a tuple of
these, and it may allow None.
"""

import json
import math
from dataclasses import MISSING, field, fields
from enum import StrEnum
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

from chameleon_cli.support.errors import ChameleonError, parse_enum, quoted
from chameleon_cli.support.text import finite_number

Record = TypeVar("Record")
_TYPES_WITH_QUICK_CHECK: dict[Any, type] = {float: float, float | None: float, str: str, str | None: str}
_TYPE_DESCRIPTIONS = {bool: "true or false", str: "text", int: "a whole number", float: "a number"}


def optional() -> Any:
    """Return a dataclass field that defaults to None, and is left out of the document while it is None."""
    return field(default=None, metadata={"optional": True})


@cache
def _fields_to_write(kind: type) -> list[tuple[str, bool]]:
    """Return each field's name, and whether the field is written even when it is None."""
    return [(entry.name, not entry.metadata.get("optional")) for entry in fields(kind)]


def record_to_document(record: Any) -> dict[str, Any]:
    """Return a record's fields as a dictionary, without the `optional` fields that are None."""
    values = vars(record)
    document = {}
    for name, is_always_written in _fields_to_write(record.__class__):
        value = values[name]
        if is_always_written or value is not None:
            document[name] = value
    return document


def record_from_document(kind: type[Record], document: Any, remedy: str) -> Record:
    """Return the record that a parsed JSON object holds, with each value checked against its field's type.

    Unknown keys are ignored, since a later release may have written them.

    Args:
        kind: The record's dataclass. A field with no default is required.
        document: The parsed JSON. Anything but an object is refused.
        remedy: What a refusal tells the user to do.
    """
    if not isinstance(document, dict):
        raise ChameleonError(f"missing or malformed; {remedy}")
    values = {}
    for name, annotation, is_required, quick_type in _fields_to_read(kind):  # type: ignore[arg-type]
        if is_required or name in document:
            value = document.get(name)
            if type(value) is not quick_type or (isinstance(value, float) and not math.isfinite(value)):
                value = _checked_value(name, value, annotation, remedy)
            values[name] = value
    return kind(**values)


@cache
def _fields_to_read(kind: type) -> list[tuple[str, Any, bool, type | None]]:
    """Return each field's name and annotation, whether the field is required, and its quick type.

    A value of exactly the quick type, if the field has one, can skip the slower `_checked_value`.
    """
    return [
        (entry.name, entry.type, entry.default is MISSING, _TYPES_WITH_QUICK_CHECK.get(entry.type))
        for entry in fields(kind)
    ]


def _checked_value(name: str, value: Any, annotation: Any, remedy: str) -> Any:
    """Return the JSON value of the key `name` as its field's type, or refuse it."""
    if (
        value is not None
        and get_origin(annotation) is UnionType
        and get_origin(get_args(annotation)[0]) is tuple
    ):
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is tuple:
        if not isinstance(value, list):
            raise ChameleonError(f'"{name}" is {quoted(value)}, not a list; {remedy}')
        return tuple(_checked_value(name, item, get_args(annotation)[0], remedy) for item in value)
    kind, *others = get_args(annotation) or (annotation,)
    if value is None and others:
        return None
    if issubclass(kind, StrEnum):
        return parse_enum(name, value, kind)
    is_number = finite_number(value) is not None
    # A float field also takes an integer. An integer must not be too large to become a float.
    is_valid = is_number if kind is float else type(value) is kind and (is_number or kind is not int)
    if not is_valid:
        raise ChameleonError(f'"{name}" is {quoted(value)}, not {_TYPE_DESCRIPTIONS[kind]}; {remedy}')
    return value


def as_plain_json(document: Any) -> Any:
    """Return `document` as JSON would read it back: lists for tuples, strings for keys and enumerations."""
    return json.loads(json.dumps(document, allow_nan=False))
