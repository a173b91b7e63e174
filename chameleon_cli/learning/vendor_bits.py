"""Results as IBM's, Google's and Amazon's kits give or save them. The kits themselves are not needed.

Each function gives one item for each circuit of the job: an array with a row for each shot, or Qiskit's
strings or counts.
"""

import base64
import io
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from chameleon_cli.learning.bit_files import Piece, wrong_length
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.qubits import natural_order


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


_AGAIN = "save the result again"


def runs_of_object(given: Any) -> list[Any] | None:
    """None unless `given` is a kit's result."""
    if hasattr(given, "get_counts") and hasattr(given, "results"):
        return [given.get_counts(index) for index in range(len(given.results))]
    if type(given).__name__ == "PrimitiveResult":
        return list(given)
    if hasattr(given, "records") and hasattr(given, "repetitions"):
        return [_in_key_order(given.records)]
    return [given.measurements] if hasattr(given, "measured_qubits") else None


def runs_of_document(document: Any) -> list[Any]:
    """From JSON. Anything that is no vendor's is taken as counts, strings or rows of bits."""
    try:
        return _runs(document)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, EOFError, zlib.error):
        raise ChameleonError(f"this result is damaged, or holds no bits; {_AGAIN}") from None


def _runs(document: Any) -> list[Any]:
    if isinstance(document, list) and document and all(map(_is_a_job, document)):
        return [run for each in document for run in _runs(each)]
    if not isinstance(document, dict):
        return [document]
    if "__type__" in document:
        value = document["__value__"]
        if document["__type__"] == "Result":
            return _runs(value)
        pubs = value.get("pub_results", [document])
        return [_of_data_bin(pub["__value__"]["data"]["__value__"]) for pub in pubs]
    if "cirq_type" in document:
        records = document.get("records") or document["measurements"]
        return [_in_key_order({key: _of_cirq_record(record) for key, record in records.items()})]
    if "braketSchemaHeader" in document or "measuredQubits" in document:
        if not document.get("measurements"):
            raise ChameleonError("this Braket result has no `measurements`; run the task with shots")
        return [document["measurements"]]
    if isinstance(document.get("results"), list):
        return [_of_experiment(each["data"]) for each in document["results"]]
    return [document]


def _is_a_job(item: Any) -> bool:
    return isinstance(item, dict) or (isinstance(item, list) and bool(item) and isinstance(item[0], dict))


def _of_experiment(data: dict[str, Any]) -> Any:
    """From Qiskit's `Result.to_dict()`, or from a sampler's result as IBM's web API gives it."""
    if "memory" in data or "counts" in data:
        return data.get("memory") or data["counts"]
    registers = [
        [f"{int(shot, 16):0{each['num_bits']}b}" for shot in each["samples"]] for each in data.values()
    ]
    return ["".join(shot[::-1]) for shot in zip(*registers, strict=True)]


def _of_data_bin(data: dict[str, Any]) -> np.ndarray:
    """Qiskit packs each register with its bit 0 last."""
    registers = []
    for name in data["field_names"]:
        register = data["fields"][name]["__value__"]
        unzipper = zlib.decompressobj()
        saved = unzipper.decompress(base64.b64decode(register["array"]["__value__"]), limits.UNPACKED_BYTES)
        rows = np.load(io.BytesIO(saved))
        bits = np.unpackbits(rows.reshape(-1, rows.shape[-1]), axis=1)
        registers.append(bits[:, ::-1][:, : register["num_bits"]])
    return np.hstack(registers).astype(bool)


def _of_cirq_record(record: dict[str, Any]) -> np.ndarray:
    content = bytes.fromhex(record["packed_digits"])
    if not record["binary"]:
        return np.asarray(np.load(io.BytesIO(content)))
    return np.unpackbits(np.frombuffer(content, np.uint8))[: math.prod(record["shape"])].reshape(
        record["shape"]
    )


def _in_key_order(records: Mapping[str, np.ndarray]) -> np.ndarray:
    """Cirq's keys have no order of their own. Those of `to_cirq` give each result's place."""
    if len(records) > 1 and any(each.ndim == 3 and each.shape[1] > 1 for each in records.values()):
        raise ChameleonError(
            "several of its keys are measured more than once, so their order is unknown; give each "
            "measurement a key of its own, as to_cirq does"
        )
    keys = sorted(records, key=natural_order)
    bits = np.hstack([records[key].reshape(len(records[key]), -1) for key in keys])
    if bits.shape[1] > len(keys) or not all(re.fullmatch("m[0-9]{1,6}", key) for key in keys):
        return bits.astype(np.int8)
    # A padding bit has no key, and stays 0.
    placed = np.zeros((len(bits), int(keys[-1][1:]) + 1), np.int8)
    placed[:, [int(key[1:]) for key in keys]] = bits
    return placed
