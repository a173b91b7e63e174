"""Qiskit's results, memories and counts as rows of bits. Qiskit itself is not needed."""

import re
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from chameleon_cli.learning.bit_files import Piece, wrong_length
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted


def is_qiskit_data(given: Any) -> bool:
    is_memory = isinstance(given, list | tuple) and bool(given) and isinstance(given[0], str)
    is_result = any(hasattr(given, name) for name in ("get_counts", "get_bitstrings", "join_data"))
    return (
        isinstance(given, Mapping) or is_result or (is_memory and bool(re.fullmatch("0x.*|[01 ]+", given[0])))
    )


def qiskit_pieces(given: Any, width: int, shots: int) -> Iterator[Piece]:
    """Qiskit writes bit 0 last, and its last register first, so a whole string is simply reversed."""
    if hasattr(given, "join_data"):
        given = given.join_data()
    if hasattr(given, "get_bitstrings"):
        given = given.get_bitstrings()
    texts = list(given)
    order = _shuffled(list(given.values())) if isinstance(given, Mapping) else np.arange(len(texts))
    rows = np.array([_row(text, width) for text in texts], np.uint8).reshape(len(texts), (width + 7) // 8)
    for start in range(0, len(order), shots):
        yield rows[order[start : start + shots]], min(1.0, (start + shots) / len(order))


def _shuffled(counts: list[Any]) -> np.ndarray:
    """Counts put equal shots together, which would look like drift."""
    for count in counts:
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
            raise ChameleonError(f"{quoted(count)} is no count of shots; give counts, as get_counts() does")
    limits.check_limit("shots as counts", sum(counts), limits.COUNTED_SHOTS, "save them as a .b8 file")
    return np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts))


def _row(text: Any, width: int) -> np.ndarray:
    digits = str(text).replace(" ", "")
    if re.fullmatch("0x[0-9a-fA-F]+", digits):
        digits = f"{int(digits, 16):0{width}b}"
    if not re.fullmatch("[01]+", digits):
        raise ChameleonError(f"{quoted(text)} is no string of bits; give counts, as get_counts() does")
    if len(digits) != width:
        raise wrong_length(width, f"these have {len(digits):,}")
    return np.frombuffer(int(digits, 2).to_bytes((width + 7) // 8, "little"), np.uint8)
