"""Parsers that turn YAML and TOML into the same plain values that a JSON file would give."""

import json
import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.text import object_of, parse_json

_TOML_START = r"""\[\[?[A-Za-z_][\w."' -]*\]\]?\s*(#.*)?|[\w."'-]+\s*=\s*\S.*"""
_YAML_START = r"""(---|%YAML|- ).*|-|[\w."' ()-]+:( .*)?"""
_TOML_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_TOML_KEY = rf"(?m)(?:^|[\[{{,])[ \t]*+(?:{_TOML_KEY_PART}[ \t]*+\.[ \t]*+){{{limits.JSON_DEPTH}}}"
_YAML_CONSTANTS = {"": None, "~": None, "null": None, ".nan": None, "true": True, "false": False}
_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_FLOAT = re.compile(r"[+-]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][+-]?[0-9]+)?")
_PLAIN_TAGS = r"!|tag:yaml.org,2002:(str|int|float|bool|null|timestamp|map|set|seq|python/tuple)"


def syntax_of(text: str) -> str | None:
    """Return "TOML" or "YAML" if the first line that is not a comment looks like one; otherwise None.

    This is only a guess, since the title above a CSV table can look the same.
    """
    lines = (line.strip() for line in text[:20_000].splitlines())
    first = next((line for line in lines if line and not line.startswith("#")), "")[:500]
    if re.fullmatch(_TOML_START, first):
        return "TOML"
    return "YAML" if re.fullmatch(_YAML_START, first) else None


def parse_document(text: str, syntax: str) -> Any:
    """Return the content of a "TOML" or "YAML" text, with only JSON's types and within our limits on JSON."""
    text = text.replace("\u00a0", " ")
    # tomllib needs memory that grows as the square of a key's depth, so a deep key must never reach it.
    if syntax == "TOML" and re.search(_DEEP_TOML_KEY, text):
        raise _too_deep_error()
    try:
        document = tomllib.loads(text) if syntax == "TOML" else _parse_yaml(text)
        return parse_json(json.dumps([document], default=str))[0]
    except RecursionError:
        raise _too_deep_error() from None
    except ValueError as error:
        raise ChameleonError(f"not valid {syntax} ({quoted(str(error), 150)}); correct it") from None


def _too_deep_error() -> ChameleonError:
    return ChameleonError(f"nested past the limit of {limits.JSON_DEPTH} levels; check the file")


@dataclass
class _OpenCollection:
    """A YAML mapping or sequence whose end the parser has not reached yet.

    Attributes:
        anchor: The name by which later aliases can refer to the collection.
        items: The values so far. In a mapping, keys and values alternate.
        size: The number of values inside, with aliases expanded. A long text counts as several.
    """

    is_mapping: bool = False
    anchor: str | None = None
    items: list[Any] = field(default_factory=list)
    size: int = 0

    def finished(self) -> Any:
        """Return the list or dictionary, with YAML's merge keys (<<) applied. A key [a, b] becomes "a-b"."""
        if not self.is_mapping:
            return self.items
        merged: dict[str, Any] = {}
        own_pairs = []
        for key, value in zip(self.items[::2], self.items[1::2], strict=True):
            if key != "<<":
                own_pairs.append(("-".join(map(str, key)) if isinstance(key, list) else str(key), value))
                continue
            for base in reversed(value) if isinstance(value, list) else [value]:
                merged |= base if isinstance(base, dict) else {}
        return merged | object_of(own_pairs)


def _parse_yaml(text: str) -> Any:
    """Return the one mapping or list in a YAML text.

    The values are built from the parser's events, and not by PyYAML's loader. So no Python object is ever
    constructed from a tag, and an id such as 1_2 stays text.
    """
    import yaml

    stack = [_OpenCollection()]
    anchored: dict[str | None, tuple[Any, int]] = {}
    try:
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            if (tag := getattr(event, "tag", None)) and not re.fullmatch(_PLAIN_TAGS, tag):
                raise ChameleonError(
                    f"the YAML tag {quoted(tag)} is not plain data; save it with yaml.safe_dump"
                )
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(_OpenCollection(isinstance(event, yaml.MappingStartEvent), event.anchor))
                if len(stack) > limits.JSON_DEPTH:
                    raise _too_deep_error()
                continue
            if isinstance(event, yaml.CollectionEndEvent):
                done = stack.pop()
                value, size = anchored[done.anchor] = done.finished(), done.size + 1
            elif isinstance(event, yaml.ScalarEvent):
                value = event.value if event.style else _unquoted_scalar(event.value)
                _, size = anchored[event.anchor] = value, 1 + len(event.value) // 16
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchored:
                    raise ValueError(f"the alias {event.anchor} comes before its anchor is complete")
                value, size = anchored[event.anchor]
            else:
                continue
            stack[-1].items.append(value)
            stack[-1].size += size
            limits.check_limit(
                "values", stack[-1].size, limits.YAML_VALUES, "check that it is the right file"
            )
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).replace('in "<unicode string>",', "at").split())) from None
    documents = [each for each in stack[0].items if each is not None]
    if len(documents) != 1 or not isinstance(documents[0], dict | list):
        raise ValueError("it must hold one mapping or list")
    return documents[0]


def _unquoted_scalar(text: str) -> Any:
    """Return an unquoted YAML value as a number, a boolean or None if it spells one, and else as text."""
    if _INTEGER.fullmatch(text):
        return int(text)
    return (
        float(text)
        if _FLOAT.fullmatch(text[:100]) and len(text) < 100
        else _YAML_CONSTANTS.get(text.lower(), text)
    )
