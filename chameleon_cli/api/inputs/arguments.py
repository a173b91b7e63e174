"""Arguments as a script or the command line gives them."""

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
    """The path, once it is known that writing there can work and destroys none of the input files."""
    if path is None:
        return None
    given = [item for source in inputs for item in (source if isinstance(source, list | tuple) else [source])]
    names = [os.fspath(source) for source in given if isinstance(source, str | os.PathLike)]
    check_output(Path(path), *names, *(part for name in names for part in split_paths(name)))
    return Path(path)


def id_list(ids: Ids) -> tuple[str, ...]:
    if isinstance(ids, str | os.PathLike):
        return _ids_in(os.fspath(ids))
    return tuple(str(qubit) for qubit in ids)


def qubit_list(ids: Ids | Frame) -> tuple[str, ...]:
    """As `id_list`; or from a frame or its file, all its qubits in the order of the circuit's indices."""
    frame = frame_named(ids)
    return frame.placement.qubit_ids if frame else id_list(cast(Ids, ids))


def frame_named(ids: Ids | Frame) -> Frame | None:
    """The frame that was given in place of some ids, if one was."""
    if isinstance(ids, Frame):
        return ids
    if isinstance(ids, str | os.PathLike) and os.path.isfile(ids):
        content = read_bytes(os.fspath(ids))
        with located(os.fspath(ids)):
            if (text := decode(content)).lstrip().startswith("{"):
                return frame_from_document(parse_json(text))
    return None


def _ids_in(text: str) -> tuple[str, ...]:
    """Ids with commas between them, or a file of them: one a line, a single row, or a JSON list."""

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
