"""Flat dataclasses to and from the JSON objects of our own files."""

import json
import math
from dataclasses import MISSING, field, fields
from enum import StrEnum
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

from chameleon_cli.support.errors import ChameleonError, choose, quoted
from chameleon_cli.support.text import finite_number

Record = TypeVar("Record")
_PLAIN_TYPES: dict[Any, type] = {float: float, float | None: float, str: str, str | None: str}
_KINDS = {bool: "true or false", str: "text", int: "a whole number", float: "a number"}


def optional() -> Any:
    """A field that is left out of the document while it is None."""
    return field(default=None, metadata={"optional": True})


@cache
def _layout(kind: type) -> list[tuple[str, bool]]:
    """Each field's name, and whether it is written even when it is None."""
    return [(entry.name, not entry.metadata.get("optional")) for entry in fields(kind)]


def record_to_document(record: Any) -> dict[str, Any]:
    values = vars(record)
    document = {}
    for name, is_kept in _layout(record.__class__):
        value = values[name]
        if is_kept or value is not None:
            document[name] = value
    return document


def record_from_document(kind: type[Record], document: Any, remedy: str) -> Record:
    """Each value is checked against its field's type. Keys of later releases are passed over."""
    if not isinstance(document, dict):
        raise ChameleonError(f"missing or malformed; {remedy}")
    values = {}
    for name, annotation, is_required, plain_type in _expected(kind):  # type: ignore[arg-type]
        if is_required or name in document:
            value = document.get(name)
            if type(value) is not plain_type or (isinstance(value, float) and not math.isfinite(value)):
                value = _checked(name, value, annotation, remedy)
            values[name] = value
    return kind(**values)


@cache
def _expected(kind: type) -> list[tuple[str, Any, bool, type | None]]:
    """Each field's name and annotation, whether it must be there, and the type that needs no closer look."""
    return [
        (entry.name, entry.type, entry.default is MISSING, _PLAIN_TYPES.get(entry.type))
        for entry in fields(kind)
    ]


def _checked(name: str, value: Any, annotation: Any, remedy: str) -> Any:
    if (
        value is not None
        and get_origin(annotation) is UnionType
        and get_origin(get_args(annotation)[0]) is tuple
    ):
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is tuple:
        if not isinstance(value, list):
            raise ChameleonError(f'"{name}" is {quoted(value)}, not a list; {remedy}')
        return tuple(_checked(name, item, get_args(annotation)[0], remedy) for item in value)
    kind, *others = get_args(annotation) or (annotation,)
    if value is None and others:
        return None
    if issubclass(kind, StrEnum):
        return choose(name, value, kind)
    is_number = finite_number(value) is not None
    if not (is_number if kind is float else type(value) is kind and (is_number or kind is not int)):
        raise ChameleonError(f'"{name}" is {quoted(value)}, not {_KINDS[kind]}; {remedy}')
    return value


def plain(document: Any) -> Any:
    """As a JSON reader would give it back: lists for tuples, and strings for keys and enumerations."""
    return json.loads(json.dumps(document, allow_nan=False))
