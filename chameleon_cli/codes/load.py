"""From the CODE argument to a code."""

import os
import re
from pathlib import Path

import numpy as np

from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.document import code_from_document
from chameleon_cli.codes.families import CODE_FORMS, named_code, recognise
from chameleon_cli.codes.gf2 import to_supports
from chameleon_cli.codes.matrices import read_matrix, read_npz_pair
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.files import STANDARD_INPUT, display_name, is_zip, read_bytes
from chameleon_cli.support.text import decode, looks_like_json, parse_json, printable


def load_code(spec: str) -> CssCode:
    """A built-in name, a JSON or .npz file, or two matrix files as HX,HZ."""
    if code := named_code(spec):
        return code
    if os.path.exists(spec) or spec == STANDARD_INPUT:
        content = read_bytes(spec)
        with located(display_name(spec)):
            return parse_code(content, Path(spec).stem)
    if spec.count(",") != 1:
        raise ChameleonError(
            f"{quoted(spec, 200)} is neither a file nor a known code; use {CODE_FORMS}, or a file"
        )
    paths = [path.strip() for path in spec.split(",")]
    matrices = []
    for path in paths:
        content = read_bytes(path)
        with located(path):
            matrices.append(read_matrix(content))
    name = re.sub(r"[_.-]?h?x$", "", Path(paths[0]).stem, flags=re.IGNORECASE)
    with located(spec):
        return code_from_matrices(name or "code", *matrices)


def parse_code(content: bytes, name: str) -> CssCode:
    if is_zip(content):
        return code_from_matrices(name, *read_npz_pair(content))
    text = decode(content)
    if not looks_like_json(text):
        raise ChameleonError(
            "not a JSON or .npz code. A Matrix Market or alist file holds one matrix: "
            "give both, as in hx.mtx,hz.mtx"
        )
    return code_from_document(parse_json(text), name)


def code_from_matrices(name: str, hx: np.ndarray, hz: np.ndarray) -> CssCode:
    if hx.shape[1] != hz.shape[1]:
        raise ChameleonError(
            f"Hx has {hx.shape[1]} columns and Hz has {hz.shape[1]}; both need one column for each qubit"
        )
    x_checks, z_checks = (to_supports(matrix[matrix.any(axis=1)]) for matrix in (hx, hz))
    return recognise(CssCode(name=printable(name), n=hx.shape[1], x_checks=x_checks, z_checks=z_checks))
