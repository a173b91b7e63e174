"""Builds a `Table` from any JSON document, whether it has records, parallel lists or a pandas layout.

`table_from_json` first finds the qubits' records, at any depth, by their keys for T1 and T2 or for px, py and
pz. Each record becomes a row. `json_facts.py` then assigns the rest of the document's values to those qubits,
to their couplers or to the whole chip.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from chameleon_cli.calibration.chip.column_flag import Question, UnclearError
from chameleon_cli.calibration.chip.dates import parse_time
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.json_facts import Facts, quantity_text
from chameleon_cli.calibration.tables.table import (
    ID_COLUMN,
    UNIT_KEY,
    Coupler,
    Row,
    Table,
    id_column,
    is_header,
    value_as_cell,
)
from chameleon_cli.support import cell_text, limits
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.qubits import coupler_name

_TIME_KEY = r"t ?[12]( ?[a-z].*)?"
_ID_LIST = r"qubits?( (used|ids?|list|names?))?|ids|targets|pairs|edges|couplers"
_VALUE_LIST = r"values?|(param|value) list|data|params"
_COUNT_KEY = r"((n|num|number)( of)? ?)?(qubits|ions)|qubit count"
_GENERAL_SECTION = r"meta ?(data)?|info|header|general|about|settings|config(uration)?"
_NOT_MEASURED = r"\b(target|max|maximum|min|minimum|limit|best|worst|goal|required)\b"
"""Words that show a chip-wide error to be a target or an extreme, which must not be given to every qubit."""


@dataclass(frozen=True)
class _FoundRecord:
    """A record that has coherence times or Pauli rates.

    Attributes:
        path: The keys and list indices that lead from the top of the document to the record.
        parents: The object or list in which each step of `path` is taken.
    """

    path: tuple[str | int, ...]
    parents: tuple[Any, ...]
    record: dict[str, Any]


def table_from_json(document: Any, is_named: Callable[[str], bool]) -> Table:
    """Return the table of qubits in a JSON document, or refuse a document that has none.

    Args:
        document: The parsed JSON, YAML or TOML.
        is_named: Returns whether a --column names a field as an error or a time.
    """
    document = _keyed_by_ids(document)
    found = _largest_group(list(_records(document, (), ())))
    if not found:
        keys = f"; its keys are {listing(map(quoted, document), 5)}" if isinstance(document, dict) else ""
        raise UnclearError(
            "this JSON is in no vendor's format, and has no qubit records with T1 and T2 or px, "
            f"py and pz{keys}. "
            'Give records like {"qubit": 0, "T1_us": 70, "T2_us": 50}, or name the keys with --column',
            Question("t1 and t2", tuple(dict.fromkeys(_keys(document)))),
        )
    # The last step at which the records' paths differ is the qubit's own key or index.
    varying = [
        depth
        for depth, steps in enumerate(zip(*(each.path for each in found), strict=True))
        if len(set(steps)) > 1
    ]
    # Thousands of records may have one parent, so what each parent shares is found once.
    parents = {id(parent): parent for each in found for parent in each.parents}
    shared = {key: _shared(parent) for key, parent in parents.items()}
    records = [_row(each, varying[-1] if varying else len(each.path) - 1, shared) for each in found]
    if len(records) == 1 and (count := _qubit_count(found[0])):
        # An ion trap gives one T1 and T2 for all its qubits.
        own = {
            key: cell
            for key, cell in records[0].items()
            if not re.fullmatch(ID_COLUMN, cell_text.header_words(key))
        }
        records = [{"qubit": str(number), **own} for number in range(count)]
    table = _with_other_facts(_table_of(records), records, document, is_named)
    return replace(table, title=f"units {_stated_time_unit(document)}")


def _stated_time_unit(document: Any) -> str | None:
    """Return the unit that a document states for all its times: at its top, or in its metadata."""
    if not isinstance(document, dict):
        return None
    sections = [
        (cell_text.header_words(key), section)
        for key, section in document.items()
        if isinstance(section, dict)
    ]
    stated = [
        item
        for name, section in (("", document), *sections)
        for key, item in section.items()
        if re.fullmatch(UNIT_KEY, cell_text.header_words(f"{name} {key}"))
        or (re.fullmatch(_GENERAL_SECTION, name) and re.fullmatch(UNIT_KEY, cell_text.header_words(key)))
    ]
    return next(
        (
            item
            for item in stated
            if isinstance(item, str) and cell_text.is_unit(cell_text.header_words(item))
        ),
        None,
    )


def _keys(value: Any) -> Iterator[str]:
    """Yield every key in a JSON value, at any depth."""
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _keys(item)


def _qubit_count(found: _FoundRecord) -> int | None:
    """Return the count, such as "num_qubits", that a record or one of its parents states, or None."""
    for record in (*found.parents, found.record):
        for key, count in record.items() if isinstance(record, dict) else ():
            is_whole = type(count) in (int, float, str) and re.fullmatch(r"[0-9]{1,18}(\.0+)?", str(count))
            if is_whole and float(count) > 1 and re.fullmatch(_COUNT_KEY, cell_text.header_words(key)):
                limits.check_chip_size(int(float(count)))
                return int(float(count))
    return None


def _table_of(records: list[dict[str, str]]) -> Table:
    headers = tuple(dict.fromkeys(key for record in records for key in record))
    limits.check_limit("keys", len(headers), limits.TABLE_COLUMNS, "check that it is the right file")
    rows = (
        Row(place=f"record {number}", cells=tuple(cell_text.clean(record.get(key, "")) for key in headers))
        for number, record in enumerate(records, 1)
    )
    return Table(headers=headers, rows=tuple(rows))


def _keyed_by_ids(value: Any) -> Any:
    """Return a JSON value with its parallel lists rewritten so that each value lies beside its id.

    A list of ids and one list of values become a map from each id to a {"value", "unit"} record. A list of
    ids and other columns become a list of records, unless those columns include T1 and T2 or Pauli rates.
    """
    if isinstance(value, list):
        return [_keyed_by_ids(item) if isinstance(item, dict | list) else item for item in value]
    if not isinstance(value, dict):
        return value
    if _is_simple_coupler(value):
        return value
    lists = {key: item for key, item in value.items() if isinstance(item, list)}
    ids = [key for key in lists if re.fullmatch(_ID_LIST, cell_text.header_words(key))]
    if len(ids) == 1 and len(set(map(len, lists.values()))) == 1:
        labels = ["-".join(map(str, item)) if isinstance(item, list) else str(item) for item in lists[ids[0]]]
        values = [key for key in lists if re.fullmatch(_VALUE_LIST, cell_text.header_words(key))]
        if len(lists) == 2 and values:
            unit = value.get("unit", value.get("units"))
            return {
                label: {"value": item, "unit": unit}
                for label, item in zip(labels, lists[values[0]], strict=True)
            }
        # These columns may be about couplers, or list the qubits in an order of their own.
        holds_objects = any(isinstance(item, dict) for own in lists.values() for item in own)
        if len(lists) > 1 and not is_header(list(value)) and not holds_objects:
            other_keys = {key: item for key, item in value.items() if key not in lists}
            return other_keys | {"data": _from_lists(value)}
    return {
        key: _keyed_by_ids(item) if isinstance(item, dict | list) else item for key, item in value.items()
    }


def _is_simple_coupler(value: Any) -> bool:
    """Return whether a value is just two ids and a number. A large chip has many, so callers skip them."""
    if type(value) is not dict or len(value) != 2:
        return False
    ends, number = value.values()
    is_pair = type(ends) is list and len(ends) == 2 and type(ends[0]) is type(ends[1]) in (str, int)
    return is_pair and type(number) is float and not _has_coherence(tuple(value))


@lru_cache(maxsize=64)
def _has_coherence(keys: tuple[str, ...]) -> bool:
    return is_header(list(keys))


def _with_other_facts(
    table: Table, records: list[dict[str, str]], document: Any, is_named: Callable[[str], bool]
) -> Table:
    """Return the table with the errors, couplers, durations and dates from the rest of the document added.

    Args:
        table: The table of `records`.
        records: Each qubit's cells by header. The new fields are added to these in place.
        document, is_named: As in `table_from_json`.
    """
    column = id_column(table)
    if column is None:
        return table
    ids = [cell_text.parse_id(row.cells[column]) for row in table.rows]
    aliases = {
        cell_text.parse_id(row.cells[other]): qubit
        for other in table.columns(ID_COLUMN)
        for qubit, row in zip(ids, table.rows, strict=True)
    }
    facts = Facts(document, ids, aliases)
    by_owner = facts.by_owner
    chip_fields = by_owner.pop((), {})
    for_every_qubit = {}
    notes = [
        f"{quoted(name)} is given twice for {'-'.join(part)}; the worse was taken"
        for part, name in facts.given_twice[:3]
    ]
    # A chip-wide error applies to every qubit, unless the parts have their own errors of that kind.
    names = {*table.headers, *(name for own in by_owner.values() for name in own)}
    kinds_given_by_part = {field_names.error_kind(cell_text.header_words(name)) for name in names}
    if any(
        field_names.is_error_or_fidelity(cell_text.header_words(name))
        for part, own in by_owner.items()
        if len(part) == 2
        for name in own
    ):
        kinds_given_by_part.add("two_qubit")
    for name, text in chip_fields.items():
        words = cell_text.header_words(name)
        is_chip_wide_error = field_names.error_kind(words) not in (*kinds_given_by_part, None)
        if name in facts.ownerless:
            continue
        if is_named(name) or (
            is_chip_wide_error and text[:1].isdigit() and not re.search(_NOT_MEASURED, words)
        ):
            for_every_qubit[name] = text
            notes.append(f"{quoted(name)} is given for the whole chip, so it applies to every qubit")
        if field_names.duration_kind(words) or (re.fullmatch(field_names.DATE, words) and parse_time(text)):
            for_every_qubit[name] = text
    # The walk also finds the records' own fields, under longer names. They must not be added twice.
    known = {cell_text.header_words(header) for header in table.headers}

    @cache
    def is_new(name: str) -> bool:
        padded = f" {cell_text.header_words(name)}"
        return not any(padded.endswith(f" {own}") and _means_the_same(name, own) for own in known)

    # If a qubit has several records, the walk cannot tell which of them a value belongs to.
    is_history = len(set(ids)) < len(ids)
    for qubit, record in zip(ids, records, strict=True):
        for name, text in (by_owner.get((qubit,), {}) | for_every_qubit).items():
            if is_new(name) and not is_history:
                record.setdefault(name, text)
    couplers = tuple(
        Coupler(a=owner[0], b=owner[1], fields=own) for owner, own in by_owner.items() if len(owner) == 2
    )
    unassigned_fields = tuple(name for name in chip_fields if name not in for_every_qubit and is_new(name))
    return replace(
        _table_of(records),
        couplers=couplers,
        coupler_names={name: coupler_name(*pair) for name, pair in facts.named_pairs.items()},
        unassigned_fields=unassigned_fields,
        ownerless=tuple(facts.ownerless),
        notes=tuple(notes),
    )


def _means_the_same(name: str, ending: str) -> bool:
    """Return whether a name gives the same error as its `ending`. "readout fidelity" is not "fidelity"."""
    return field_names.error_kind(cell_text.header_words(name)) == field_names.error_kind(ending)


def _records(value: Any, path: tuple[str | int, ...], parents: tuple[Any, ...]) -> Iterator[_FoundRecord]:
    """Yield every record inside `value` that has coherence times or Pauli rates."""
    value = _as_records(value)
    if isinstance(value, dict) and is_header(
        [key for key, item in value.items() if not _is_qubit_record(item)]
    ):
        yield _FoundRecord(path, parents, value)
    elif isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(child, dict | list) and not _is_simple_coupler(child):
                yield from _records(child, (*path, key), (*parents, value))


def _is_qubit_record(value: Any) -> bool:
    """Return whether a value is itself an object with coherence times or Pauli rates."""
    return isinstance(value, dict) and is_header(list(value))


def _as_records(value: Any) -> Any:
    """Return a value with any of three layouts converted to records. Any other value is returned unchanged.

    The layouts are a list of {"name", "value"} parameters, pandas' "split" layout, and an object of columns.
    """
    if (
        isinstance(value, list)
        and value
        and all(isinstance(item, dict) and {"name", "value"} <= item.keys() for item in value)
    ):
        return {str(item["name"]): item for item in value}
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        names = [str(name) for name in value["columns"]]
        rows = [dict(zip(names, row, strict=False)) for row in value["data"] if isinstance(row, list)]
        index = value.get("index")
        if isinstance(index, list) and len(set(map(str, index))) == len(rows):
            return dict(zip(map(str, index), rows, strict=False))
        return rows
    # `is_header` wants two matching cells, so a single key is passed twice.
    data = [item for key, item in value.items() if is_header([key, key])]
    if len(data) < 2 or any(map(_is_qubit_record, data)):
        return value
    if all(isinstance(item, dict) and "value" not in item and "mean" not in item for item in data):
        columns = {key: item for key, item in value.items() if isinstance(item, dict)}
        labels = dict.fromkeys(label for item in data for label in item)
        shared = _shared(value)
        return {label: shared | {key: item.get(label) for key, item in columns.items()} for label in labels}
    if all(isinstance(item, list) for item in data) and _is_columns(value, data):
        return _from_lists(value)
    return value


def _is_columns(value: dict[str, Any], data: list[list[Any]]) -> bool:
    """Return whether the lists in `data`, which are those under T1, T2 and the like, have an item per qubit.

    A list of two numbers is taken as a value and its uncertainty, unless `value` also has a list of ids.
    """
    ids = (item for key, item in value.items() if re.fullmatch(ID_COLUMN, cell_text.header_words(key)))
    return any(isinstance(item, list) for item in ids) or any(len(item) > 2 for item in data)


def _from_lists(value: dict[str, Any]) -> list[dict[str, Any]]:
    """Return an object's parallel lists as one record for each index."""
    columns = {key: item for key, item in value.items() if isinstance(item, list)}
    if len(set(map(len, columns.values()))) != 1:
        raise ChameleonError("the JSON columns must be lists of one length; give a value for each qubit")
    shared = _shared(value)
    return [shared | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _shared(parent: Any) -> dict[str, Any]:
    """Return the date and the time unit that an object states for everything inside it."""
    items = parent.items() if isinstance(parent, dict) else ()
    return {
        key: item
        for key, item in items
        if isinstance(item, str | int | float)
        and re.fullmatch(f"{field_names.DATE}|{UNIT_KEY}", cell_text.header_words(key))
    }


def _largest_group(found: list[_FoundRecord]) -> list[_FoundRecord]:
    """Return the qubits' records: the largest group of records that lie at one depth.

    A record at another depth, such as the chip's medians, is not a qubit.
    """
    limits.check_limit("records", len(found), limits.TABLE_ROWS, "check that it is the right file")
    groups: dict[int, list[_FoundRecord]] = {}
    # A tunable coupler can have a T1 and a T2 of its own.
    of_qubits = [
        each for each in found if not any(field_names.is_coupler_section(str(step)) for step in each.path)
    ]
    for each in of_qubits or found:
        groups.setdefault(len(each.path), []).append(each)
    return max(groups.values(), key=lambda group: (len(group), len(group[0].path)), default=[])


def _row(found: _FoundRecord, depth: int, shared: dict[int, dict[str, Any]]) -> dict[str, str]:
    """Return one qubit's cells by header.

    Args:
        found: The qubit's record of times or rates.
        depth: The index in `found.path` of the qubit's own key, which is its id if no field gives one.
        shared: The result of `_shared` for each parent, keyed by the parent's `id()`.
    """
    inherited: dict[str, Any] = {}
    for parent in found.parents:
        inherited |= shared[id(parent)]
    qubit_object = found.parents[depth + 1] if depth + 1 < len(found.parents) else {}
    fields = (
        inherited
        | (_flattened(qubit_object) if isinstance(qubit_object, dict) else {})
        | _flattened(found.record)
    )
    unit = next(
        (item for key, item in fields.items() if re.fullmatch(UNIT_KEY, cell_text.header_words(key))), ""
    )
    row = {key: _cell(key, item, unit) for key, item in fields.items()}
    if found.path and not any(re.fullmatch(ID_COLUMN, cell_text.header_words(key)) for key in row):
        row["qubit"] = str(found.path[depth])
    return row


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record with one level flattened: {"readout": {"error": 0.01}} gives "readout error"."""
    fields = {}
    for key, item in record.items():
        if not isinstance(item, dict) or "value" in item or "mean" in item:
            fields[key] = item
        elif not _is_qubit_record(item):
            fields |= {
                f"{key} {inner}": part for inner, part in item.items() if not isinstance(part, dict | list)
            }
    return fields


def _cell(key: str, value: Any, unit: object) -> str:
    """Return the text of a cell for a scalar, a [value, uncertainty] pair or a {"value", "unit"} record.

    `unit` is appended to a T1 or T2 that has no unit of its own.
    """
    name = cell_text.header_words(key)
    needs_unit = re.fullmatch(_TIME_KEY, name) and not cell_text.is_unit(name.split()[-1])
    if isinstance(value, dict):
        own = value.get("unit", value.get("units"))
        value = value.get("value", value.get("mean"))
        unit = own or unit
        needs_unit = own or needs_unit
    if isinstance(value, list) and field_names.mentions_couplers(name):
        return ""
    is_pair = isinstance(value, list) and len(value) == 2 and field_names.error_kind(name) == "readout"
    if is_pair and all(isinstance(each, float) and each > 0.5 for each in value):
        # No uncertainty is so large, so these are the fidelities of the two states.
        value = sum(value) / 2
    if isinstance(value, list):
        value = value[0] if 0 < len(value) <= 2 else None
    text = value_as_cell(value)
    return quantity_text({"value": text, "unit": unit}) if needs_unit else text
