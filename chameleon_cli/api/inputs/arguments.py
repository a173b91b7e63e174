"""Reading the simplest arguments: the path of an output, and lists of qubit ids."""

import os
import re
from pathlib import Path
from typing import cast

from chameleon_cli.api.options.shared import Ids, PathLike
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import frame_from_document
from chameleon_cli.support.cell_text import clean, parse_id
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import check_output, read_bytes, split_paths
from chameleon_cli.support.text import comma_list, decode, parse_json


def output_path(path: PathLike | None, *inputs: object) -> Path | None:
    """Return an output's path, or None if there is none. Refuse a path that `check_output` refuses.

    `inputs` are the values of the request's other options. Any files that they name must not be overwritten.
    """
    if path is None:
        return None
    given = [item for source in inputs for item in (source if isinstance(source, list | tuple) else [source])]
    names = [os.fspath(source) for source in given if isinstance(source, str | os.PathLike)]
    check_output(Path(path), *names, *(part for name in names for part in split_paths(name)))
    return Path(path)


def id_list(ids: Ids) -> tuple[str, ...]:
    """Return qubit ids as strings, given a list, a text with commas, or the path of a file of ids."""
    if isinstance(ids, str | os.PathLike):
        return _parse_ids(os.fspath(ids))
    return tuple(str(qubit) for qubit in ids)


def qubit_list(ids: Ids | Frame) -> tuple[str, ...]:
    """Return the ids of --qubits. A frame or its file gives all its qubits, in order of circuit index."""
    frame = frame_given_for_ids(ids)
    return frame.placement.qubit_ids if frame else id_list(cast(Ids, ids))


def frame_given_for_ids(ids: Ids | Frame) -> Frame | None:
    """Return the frame if `ids` is a frame or a frame's file, and otherwise None."""
    if isinstance(ids, Frame):
        return ids
    if isinstance(ids, str | os.PathLike) and os.path.isfile(ids):
        content = read_bytes(os.fspath(ids))
        with located(os.fspath(ids)):
            if (text := decode(content)).lstrip().startswith("{"):
                return frame_from_document(parse_json(text))
    return None


def _parse_ids(text: str) -> tuple[str, ...]:
    """Return the ids in a text with commas, or in the file that the text names.

    A file may have one id on each line, a single row, or a JSON list. A header and comments are skipped.
    """
    if not os.path.isfile(text):
        if re.fullmatch(r"[^,]*(/[^,]*|\.(txt|csv|json))", text):
            raise ChameleonError(
                f"{text}: no such file; give a file of qubit ids, or ids with commas between them"
            )
        return tuple(map(clean, comma_list(text)))
    content = read_bytes(text)
    with located(text):
        body = re.sub(r"^\s*#.*$", "", decode(content), flags=re.MULTILINE).strip()
    body = body[1:-1] if body.startswith("[") and body.endswith("]") else body
    items = [
        clean(item).strip('"')
        for item in re.split(r"[,;\t\n]" if re.search(r"[,;\t\n]", body) else " ", body)
    ]
    ids = [parse_id(item) for item in items if item]
    return tuple(ids[1:] if ids and ids[0].lower() in ("qubit", "qubits", "id") else ids)
