"""Turning the CODE argument of a command into a `CssCode`."""

import os
import re
from itertools import product
from pathlib import Path

import numpy as np

from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.document import code_from_document
from chameleon_cli.codes.families import CODE_FORMS, named_code, recognise
from chameleon_cli.codes.gf2 import to_supports
from chameleon_cli.codes.matrices import is_npy, matrix_readings, read_npz_pair
from chameleon_cli.codes.pauli_strings import code_from_paulis, pauli_strings_in
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.files import STANDARD_INPUT, display_name, is_zip, read_bytes, split_paths
from chameleon_cli.support.text import decode, looks_like_json, parse_json, printable


def load_code(spec: str) -> CssCode:
    """Return the code that `spec` names: a built-in code, a code file, or two matrix files as "HX,HZ"."""
    if code := named_code(spec):
        return code
    if os.path.exists(spec) or spec == STANDARD_INPUT:
        content = read_bytes(spec)
        with located(display_name(spec)):
            return parse_code(content, Path(spec).stem)
    paths = split_paths(spec)
    if len(paths) != 2:
        raise ChameleonError(
            f"{quoted(spec, 200)} is neither a file nor a known code; use {CODE_FORMS}, or a file"
        )
    readings = []
    for path in paths:
        content = read_bytes(path)
        with located(path):
            readings.append(matrix_readings(content))
    name = re.sub(r"[_.-]?h?x$", "", Path(paths[0]).stem, flags=re.IGNORECASE)
    with located(spec):
        return _first_valid_code(name or "code", list(product(*readings)))


def _first_valid_code(name: str, pairs: list[tuple[np.ndarray, ...]]) -> CssCode:
    """Return the code of the first pair (Hx, Hz) that is valid.

    There can be several pairs, because an alist file does not say whether its rows or its columns come first.
    If no pair is valid, raise the error of the first pair that does not look transposed, or else of the first
    pair. A matrix looks transposed if it has more checks than qubits.
    """
    errors = []
    for hx, hz in pairs:
        try:
            return code_from_matrices(name, hx, hz)
        except ChameleonError as error:
            seems_transposed = hx.shape[0] > hx.shape[1] or hz.shape[0] > hz.shape[1]
            errors.append((seems_transposed, error))
    raise min(errors, key=lambda entry: entry[0])[1]


def parse_code(content: bytes, name: str) -> CssCode:
    """Return the code in the bytes of one file: JSON, an .npz of Hx and Hz, or a list of Pauli strings.

    The code is called `name`, unless a JSON file has a name of its own.
    """
    if is_zip(content):
        return code_from_matrices(name, *read_npz_pair(content))
    text = "" if is_npy(content) else decode(content)
    if strings := pauli_strings_in(text):
        return code_from_paulis(strings, printable(name))
    if not looks_like_json(text) or text.lstrip().startswith("[["):
        raise ChameleonError(
            "not a JSON or .npz code, or a list of Pauli strings. Any other file holds one matrix: give "
            "both, as in hx.mtx,hz.mtx, or the same one twice if they are equal"
        )
    document = parse_json(text)
    listed = (
        document.get("stabilizers") if isinstance(document, dict) and "x_checks" not in document else None
    )
    if isinstance(listed, list) and (strings := pauli_strings_in("\n".join(map(str, listed)))):
        return code_from_paulis(strings, printable(name))
    return code_from_document(document, name)


def code_from_matrices(name: str, hx: np.ndarray, hz: np.ndarray) -> CssCode:
    """Return the code of two binary check matrices, each of shape (checks, n). Rows of zeros are dropped."""
    if hx.shape[1] != hz.shape[1]:
        raise ChameleonError(
            f"Hx has {hx.shape[1]} columns and Hz has {hz.shape[1]}; both need one column for each qubit"
        )
    x_checks, z_checks = (to_supports(matrix[matrix.any(axis=1)]) for matrix in (hx, hz))
    return recognise(CssCode(name=printable(name), n=hx.shape[1], x_checks=x_checks, z_checks=z_checks))
