"""YAML and TOML, as the JSON documents that they stand for."""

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
_WORDS = {"": None, "~": None, "null": None, ".nan": None, "true": True, "false": False}
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_REAL = re.compile(r"[+-]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][+-]?[0-9]+)?")
_PLAIN_TAGS = r"!|tag:yaml.org,2002:(str|int|float|bool|null|timestamp|map|set|seq|python/tuple)"


def syntax_of(text: str) -> str | None:
    """ "TOML" or "YAML", if the first line that is no comment starts like one. A table's title can too."""
    lines = (line.strip() for line in text[:20_000].splitlines())
    first = next((line for line in lines if line and not line.startswith("#")), "")[:500]
    if re.fullmatch(_TOML_START, first):
        return "TOML"
    return "YAML" if re.fullmatch(_YAML_START, first) else None


def parse_document(text: str, syntax: str) -> Any:
    """Within JSON's limits, and with its types alone."""
    text = text.replace("\u00a0", " ")
    # tomllib needs memory that grows as the square of a key's depth, so a deep key must never reach it.
    if syntax == "TOML" and re.search(_DEEP_TOML_KEY, text):
        raise _too_deep()
    try:
        document = tomllib.loads(text) if syntax == "TOML" else _parse_yaml(text)
        return parse_json(json.dumps([document], default=str))[0]
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise ChameleonError(f"not valid {syntax} ({quoted(str(error), 150)}); correct it") from None


def _too_deep() -> ChameleonError:
    return ChameleonError(f"nested past the limit of {limits.JSON_DEPTH} levels; check the file")


@dataclass
class _Open:
    """A mapping or a sequence that is being read. `size` counts its values, with aliases expanded."""

    is_mapping: bool = False
    anchor: str | None = None
    items: list[Any] = field(default_factory=list)
    size: int = 0

    def closed(self) -> Any:
        if not self.is_mapping:
            return self.items
        merged: dict[str, Any] = {}
        own = []
        for key, value in zip(self.items[::2], self.items[1::2], strict=True):
            if key != "<<":
                own.append(("-".join(map(str, key)) if isinstance(key, list) else str(key), value))
                continue
            for base in reversed(value) if isinstance(value, list) else [value]:
                merged |= base if isinstance(base, dict) else {}
        return merged | object_of(own)


def _parse_yaml(text: str) -> Any:
    """From the parser's events, so that nothing is ever constructed, and an id such as 1_2 stays text."""
    import yaml

    stack = [_Open()]
    anchored: dict[str | None, tuple[Any, int]] = {}
    try:
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            if (tag := getattr(event, "tag", None)) and not re.fullmatch(_PLAIN_TAGS, tag):
                raise ChameleonError(
                    f"the YAML tag {quoted(tag)} is not plain data; save it with yaml.safe_dump"
                )
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(_Open(isinstance(event, yaml.MappingStartEvent), event.anchor))
                if len(stack) > limits.JSON_DEPTH:
                    raise _too_deep()
                continue
            if isinstance(event, yaml.CollectionEndEvent):
                done = stack.pop()
                value, size = anchored[done.anchor] = done.closed(), done.size + 1
            elif isinstance(event, yaml.ScalarEvent):
                value = event.value if event.style else _scalar(event.value)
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


def _scalar(text: str) -> Any:
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text[:100]) and len(text) < 100 else _WORDS.get(text.lower(), text)
