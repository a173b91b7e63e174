"""Reading the results of Qiskit, Cirq and Braket, as objects or as saved JSON, without importing those SDKs.

`runs_of_object` and `runs_of_document` return one item for each circuit of a job. An item is an array with a
row for each shot, a `NumberedResults`, or Qiskit's strings or counts.
"""

import base64
import contextlib
import io
import math
import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from chameleon_cli.learning.bit_files import Piece, wrong_length_error
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.qubits import natural_order

_FLIPS_PREFIX = "measurement_flips."
"""Under measurement twirling, IBM's Executor gives each register's flips beside it, under this prefix."""
_REMEDY = "save the result again"


@dataclass(frozen=True, eq=False)
class NumberedResults:
    """Cirq results whose keys are m0, m1 and so on, as `to_cirq` names its measurements.

    Attributes:
        bits: An array with a row for each shot, and a column for each key.
        places: The number in each column's key, in increasing order. It is the index of the measurement.
    """

    bits: np.ndarray
    places: list[int]

    def in_order(self, width: int, padding: Collection[int]) -> np.ndarray:
        """Return the results in the circuit's order, with shape (shots, width).

        Only the measurements in `padding`, which are stim's MPAD, may lack a key. They are returned as 0.
        """
        if self.places[-1] >= width:
            raise wrong_length_error(width, f"these go up to the key m{self.places[-1]}")
        if missing := sorted(set(range(width)).difference(self.places, padding)):
            raise wrong_length_error(
                width, f"these lack the key {listing((f'm{each}' for each in missing), 4)}"
            )
        rows = np.zeros((len(self.bits), width), np.int8)
        rows[:, self.places] = self.bits
        return rows


def is_qiskit_data(given: Any) -> bool:
    """Return whether `given` is Qiskit's counts, or its `memory`: a list with a string for each shot."""
    is_memory = isinstance(given, list | tuple) and bool(given) and isinstance(given[0], str)
    return isinstance(given, Mapping) or (is_memory and bool(re.fullmatch("0x.*|[01 ]+", given[0])))


def qiskit_pieces(given: Any, width: int, shots: int) -> Iterator[Piece]:
    """Yield Qiskit's counts or strings, of `width` bits each, in pieces of at most `shots` packed rows.

    Qiskit writes bit 0 last and its last register first, so a reversed string is in the circuit's order.
    """
    texts = list(given)
    order = _shuffled_shots(list(given.values())) if isinstance(given, Mapping) else np.arange(len(texts))
    rows = np.array([_packed_row(text, width) for text in texts], np.uint8).reshape(
        len(texts), (width + 7) // 8
    )
    for start in range(0, len(order), shots):
        yield rows[order[start : start + shots]], min(1.0, (start + shots) / len(order))


def _shuffled_shots(counts: list[Any]) -> np.ndarray:
    """Return, for each shot, the index of its outcome in `counts`.

    The shots are shuffled, because equal shots in a row would look like drift.
    """
    for count in counts:
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
            raise ChameleonError(f"{quoted(count)} is not a shot count; give counts, as get_counts() does")
    limits.check_limit("shots as counts", sum(counts), limits.COUNTED_SHOTS, "save them as a .b8 file")
    return np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts))


def _packed_row(text: Any, width: int) -> np.ndarray:
    """Return one of Qiskit's binary or hexadecimal strings as a packed row."""
    digits = str(text).replace(" ", "")
    if re.fullmatch("0x[0-9a-fA-F]+", digits):
        digits = f"{int(digits, 16):0{width}b}"
    if not re.fullmatch("[01]+", digits):
        raise ChameleonError(f"{quoted(text)} is not a bit string; give counts, as get_counts() does")
    if len(digits) != width:
        raise wrong_length_error(width, f"these have {len(digits):,}")
    return np.frombuffer(int(digits, 2).to_bytes((width + 7) // 8, "little"), np.uint8)


def runs_of_object(given: Any) -> list[Any] | None:
    """Return the runs in an SDK's result object, or in a list of such results; None for anything else."""
    if hasattr(given, "get_counts") and hasattr(given, "results"):  # Qiskit's Result
        return [_run_of_experiment(each) for each in given.to_dict()["results"]]
    if type(given).__name__ in ("PrimitiveResult", "QuantumProgramResult") or (
        isinstance(given, list | tuple) and given and runs_of_object(given[0])
    ):
        return [run for each in given for run in runs_of_object(each) or [each]]
    if hasattr(given, "join_data"):  # Qiskit's SamplerPubResult
        return runs_of_object(given.data)
    if type(given).__name__ == "DataBin":
        return [_joined_registers({name: _bits_of_bit_array(each) for name, each in given.items()})]
    if hasattr(given, "get_bitstrings"):  # Qiskit's BitArray
        return [_bits_of_bit_array(given)]
    if (
        isinstance(given, Mapping) and given and all(map(_is_table_of_bits, given.values()))
    ):  # Arrays by register
        return [_joined_registers(given)]
    if hasattr(given, "records") and hasattr(given, "repetitions"):  # Cirq's Result
        return [_in_key_order(given.records)]
    return [given.measurements] if hasattr(given, "measured_qubits") else None  # Braket's result


def _is_table_of_bits(value: Any) -> bool:
    try:
        return np.ndim(value) > 1
    except ValueError:
        raise ChameleonError(f"its shots do not all have the same number of bits; {_REMEDY}") from None


def _bits_of_bit_array(register: Any) -> np.ndarray:
    if not hasattr(register, "num_bits"):
        raise ChameleonError("this result holds no bits; run the job with classified measurements")
    return _unpacked_register(register.array, register.num_bits)


def _unpacked_register(rows: np.ndarray, width: int) -> np.ndarray:
    """Return a `BitArray`'s bytes as bits, with shape (shots, width). Qiskit puts bit 0 in the last byte."""
    return np.unpackbits(rows.reshape(-1, rows.shape[-1])[:, ::-1], axis=1, count=width, bitorder="little")


def _joined_registers(registers: Mapping[str, Any]) -> np.ndarray:
    """Return the bits of some registers side by side, with shape (shots, bits), and any twirling undone.

    Each register has its bits along its last axis, and its shots along the others.
    """
    columns = []
    for name, bits in registers.items():
        if not str(name).startswith((_FLIPS_PREFIX, "pauli_signs")):
            flips = registers.get(f"{_FLIPS_PREFIX}{name}")
            bits = np.asarray(bits if flips is None else bits ^ flips)
            columns.append(bits.reshape(-1, bits.shape[-1]))
    if len({len(each) for each in columns}) != 1:
        raise ChameleonError(f"its registers do not have the same shots; {_REMEDY}")
    return np.hstack(columns)


def runs_of_document(document: Any) -> list[Any]:
    """Return the runs in a vendor's JSON result.

    A document that is not a vendor's is returned as one run, to be read as counts, strings or rows of bits.
    """
    try:
        return _runs_in_json(document)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, EOFError, zlib.error):
        raise ChameleonError(f"this result is damaged, or holds no bits; {_REMEDY}") from None


def _runs_in_json(document: Any) -> list[Any]:
    if isinstance(document, list) and document and all(map(_is_result, document)):
        return [run for each in document for run in _runs_in_json(each)]
    if not isinstance(document, dict):
        return [document]
    if "__type__" in document:  # IBM's RuntimeEncoder
        value = document["__value__"]
        if document["__type__"] == "Result":
            return _runs_in_json(value)
        pubs = value.get("pub_results", [document])
        return [_bits_of_data_bin(pub["__value__"]["data"]["__value__"]) for pub in pubs]
    if "schema_version" in document:  # IBM's Executor
        items = (each["results"] for each in document["data"])
        return [
            _joined_registers({name: _bits_of_tensor(each) for name, each in item.items()}) for item in items
        ]
    if "cirq_type" in document:
        records = document.get("records") or document["measurements"]
        return [_in_key_order({key: _bits_of_cirq_record(record) for key, record in records.items()})]
    if "braketSchemaHeader" in document or "measuredQubits" in document:
        if not document.get("measurements"):
            raise ChameleonError("this Braket result has no `measurements`; run the task with shots")
        return [document["measurements"]]
    if isinstance(document.get("results"), list):
        return [_run_of_experiment(each) for each in document["results"]]
    return [document]


def _is_result(item: Any) -> bool:
    """Return whether an item of a JSON list is a result, or a list of results, rather than one shot."""
    return isinstance(item, dict) or (isinstance(item, list) and bool(item) and isinstance(item[0], dict))


def _run_of_experiment(experiment: dict[str, Any]) -> Any:
    """Return the strings or counts of one entry of "results", from `Result.to_dict()` or IBM's web API."""
    data = experiment["data"]
    if "memory" in data or "counts" in data:
        # Hexadecimal drops leading zeros, so only the header shows how many bits were measured.
        width = (experiment.get("header") or {}).get("memory_slots")

        def as_binary(text: str) -> str:
            is_hexadecimal = isinstance(text, str) and text.startswith("0x")
            return f"{int(text, 16):0{min(width, 10**6)}b}" if width and is_hexadecimal else text

        # Only `memory` keeps the order of the shots.
        if data.get("memory"):
            return list(map(as_binary, data["memory"]))
        return {as_binary(text): count for text, count in data["counts"].items()}
    registers = [
        [f"{int(shot, 16):0{each['num_bits']}b}" for shot in each["samples"]] for each in data.values()
    ]
    return ["".join(shot[::-1]) for shot in zip(*registers, strict=True)]


def _bits_of_data_bin(data: dict[str, Any]) -> np.ndarray:
    """Return the shots of a `DataBin`, as IBM's `RuntimeEncoder` writes it."""
    registers = {}
    for name in data["field_names"]:
        register = data["fields"][name]["__value__"]
        rows = np.load(io.BytesIO(_unzipped(base64.b64decode(register["array"]["__value__"]))))
        if register["num_bits"] > 8 * rows.shape[-1]:
            raise ValueError
        registers[name] = _unpacked_register(rows, register["num_bits"])
    return _joined_registers(registers)


def _unzipped(content: bytes) -> bytes:
    return zlib.decompressobj().decompress(content, limits.UNPACKED_BYTES)


def _bits_of_tensor(tensor: dict[str, Any]) -> np.ndarray:
    """Return an array of bits from the JSON of IBM's Executor. Version 2 of that format compresses them."""
    if tensor["dtype"] != "bool":
        raise ValueError
    content = base64.b64decode(tensor["data"])
    size = math.prod(tensor["shape"])
    with contextlib.suppress(zlib.error):
        unzipped = _unzipped(content)
        content = unzipped if len(unzipped) == (size + 7) // 8 else content
    if len(content) != (size + 7) // 8:
        raise ValueError
    return np.unpackbits(np.frombuffer(content, np.uint8), count=size, bitorder="little").reshape(
        tensor["shape"]
    )


def _bits_of_cirq_record(record: dict[str, Any]) -> np.ndarray:
    """Return the results of one measurement key, as `cirq.to_json` writes them."""
    content = bytes.fromhex(record["packed_digits"])
    if not record["binary"]:
        return np.asarray(np.load(io.BytesIO(content)))
    return np.unpackbits(np.frombuffer(content, np.uint8))[: math.prod(record["shape"])].reshape(
        record["shape"]
    )


def _in_key_order(records: Mapping[str, np.ndarray]) -> np.ndarray | NumberedResults:
    """Return Cirq's results with a column for each bit, in the natural order of their keys (m2 before m10).

    Cirq's keys have no order of their own. If they are named as `to_cirq` names them, the result is a
    `NumberedResults`, which can tell when a measurement is missing.
    """
    if len(records) > 1 and any(each.ndim == 3 and each.shape[1] > 1 for each in records.values()):
        raise ChameleonError(
            "several of its keys are measured more than once, so their order is unknown; give each "
            "measurement a key of its own, as to_cirq does"
        )
    keys = sorted(records, key=natural_order)
    bits = np.hstack([records[key].reshape(len(records[key]), -1) for key in keys])
    if bits.shape[1] > len(keys) or not all(re.fullmatch("m[0-9]{1,6}", key) for key in keys):
        return bits.astype(np.int8)
    return NumberedResults(bits, [int(key[1:]) for key in keys])
