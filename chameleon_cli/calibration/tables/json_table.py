"""Finding a table of qubits in any JSON: records at any depth, columns, or one of pandas' layouts."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from chameleon_cli.calibration.chip.columns import Question, UnclearError
from chameleon_cli.calibration.chip.dates import parse_time
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.json_facts import Facts, quantity_text
from chameleon_cli.calibration.tables.table import (
    ID_COLUMN,
    UNIT_KEY,
    Coupler,
    Row,
    Table,
    cell_text,
    id_column,
    is_header,
)
from chameleon_cli.support import cell_text as spelling
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.qubits import coupler_name

_TIME_KEY = r"t ?[12]( ?[a-z].*)?"
_ID_LIST = r"qubits?( (used|ids?|list|names?))?|ids|targets|pairs|edges|couplers"
_VALUE_LIST = r"values?|(param|value) list|data|params"
_COUNT_KEY = r"((n|num|number)( of)? ?)?(qubits|ions)|qubit count"
_GENERAL_SECTION = r"meta ?(data)?|info|header|general|about|settings|config(uration)?"
_NOT_MEASURED = r"\b(target|max|maximum|min|minimum|limit|best|worst|goal|required)\b"


@dataclass(frozen=True)
class _Found:
    """A record with rates or times, the keys that lead to it, and the objects on the way."""

    path: tuple[str | int, ...]
    parents: tuple[Any, ...]
    record: dict[str, Any]


def table_from_json(document: Any, is_named: Callable[[str], bool]) -> Table:
    """`is_named` tells the fields that a user has said are figures."""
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
            key: cell for key, cell in records[0].items() if not re.fullmatch(ID_COLUMN, spelling.words(key))
        }
        records = [{"qubit": str(number), **own} for number in range(count)]
    table = _with_other_facts(_table_of(records), records, document, is_named)
    return replace(table, title=f"units {_stated_time_unit(document)}")


def _stated_time_unit(document: Any) -> str | None:
    """Return the unit that a document states for all its times: at its top, or in its metadata."""
    if not isinstance(document, dict):
        return None
    sections = [
        (spelling.words(key), section) for key, section in document.items() if isinstance(section, dict)
    ]
    stated = [
        item
        for name, section in (("", document), *sections)
        for key, item in section.items()
        if re.fullmatch(UNIT_KEY, spelling.words(f"{name} {key}"))
        or (re.fullmatch(_GENERAL_SECTION, name) and re.fullmatch(UNIT_KEY, spelling.words(key)))
    ]
    return next(
        (item for item in stated if isinstance(item, str) and spelling.is_unit(spelling.words(item))), None
    )


def _keys(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _keys(item)


def _qubit_count(found: _Found) -> int | None:
    for record in (*found.parents, found.record):
        for key, count in record.items() if isinstance(record, dict) else ():
            is_whole = type(count) in (int, float, str) and re.fullmatch(r"[0-9]{1,18}(\.0+)?", str(count))
            if is_whole and float(count) > 1 and re.fullmatch(_COUNT_KEY, spelling.words(key)):
                limits.check_qubits(int(float(count)))
                return int(float(count))
    return None


def _table_of(records: list[dict[str, str]]) -> Table:
    headers = tuple(dict.fromkeys(key for record in records for key in record))
    limits.check_limit("keys", len(headers), limits.TABLE_COLUMNS, "check that it is the right file")
    rows = (
        Row(place=f"record {number}", cells=tuple(spelling.clean(record.get(key, "")) for key in headers))
        for number, record in enumerate(records, 1)
    )
    return Table(headers=headers, rows=tuple(rows))


def _keyed_by_ids(value: Any) -> Any:
    """A list of ids beside one list of values, as a map from each id to its value and unit."""
    if isinstance(value, list):
        return [_keyed_by_ids(item) if isinstance(item, dict | list) else item for item in value]
    if not isinstance(value, dict):
        return value
    if _is_plain_coupler(value):
        return value
    lists = {key: item for key, item in value.items() if isinstance(item, list)}
    ids = [key for key in lists if re.fullmatch(_ID_LIST, spelling.words(key))]
    if len(ids) == 1 and len(set(map(len, lists.values()))) == 1:
        labels = ["-".join(map(str, item)) if isinstance(item, list) else str(item) for item in lists[ids[0]]]
        values = [key for key in lists if re.fullmatch(_VALUE_LIST, spelling.words(key))]
        if len(lists) == 2 and values:
            unit = value.get("unit", value.get("units"))
            return {
                label: {"value": item, "unit": unit}
                for label, item in zip(labels, lists[values[0]], strict=True)
            }
        # Columns about couplers, or about qubits in an order of their own, become records.
        has_coherence = is_header(list(value))
        if (
            len(lists) > 1
            and not has_coherence
            and not any(isinstance(item, dict) for own in lists.values() for item in own)
        ):
            return {key: item for key, item in value.items() if key not in lists} | {
                "data": _from_lists(value)
            }
    return {
        key: _keyed_by_ids(item) if isinstance(item, dict | list) else item for key, item in value.items()
    }


def _is_plain_coupler(value: Any) -> bool:
    """Return whether a value is just two ids and one figure. A large chip has very many of these."""
    if type(value) is not dict or len(value) != 2:
        return False
    ends, figure = value.values()
    is_pair = type(ends) is list and len(ends) == 2 and type(ends[0]) is type(ends[1]) in (str, int)
    return is_pair and type(figure) is float and not _has_coherence(tuple(value))


@lru_cache(maxsize=64)
def _has_coherence(keys: tuple[str, ...]) -> bool:
    return is_header(list(keys))


def _with_other_facts(
    table: Table, records: list[dict[str, str]], document: Any, is_named: Callable[[str], bool]
) -> Table:
    """Add the figures, couplers, durations and dates that lie outside the records that hold T1 and T2."""
    column = id_column(table)
    if column is None:
        return table
    ids = [spelling.parse_id(row.cells[column]) for row in table.rows]
    aliases = {
        spelling.parse_id(row.cells[other]): qubit
        for other in table.columns(ID_COLUMN)
        for qubit, row in zip(ids, table.rows, strict=True)
    }
    walked = Facts(document, ids, aliases)
    facts = walked.of
    of_chip = facts.pop((), {})
    shared = {}
    notes = [
        f"{quoted(name)} is given twice for {'-'.join(part)}; the worse was taken"
        for part, name in walked.twice[:3]
    ]
    names = {*table.headers, *(name for own in facts.values() for name in own)}
    listed = {field_names.error_kind(spelling.words(name)) for name in names}
    if any(
        field_names.is_figure(spelling.words(name))
        for part, own in facts.items()
        if len(part) == 2
        for name in own
    ):
        listed.add("two_qubit")
    for name, text in of_chip.items():
        words = spelling.words(name)
        is_for_all = field_names.error_kind(words) not in (*listed, None)
        if name in walked.ownerless:
            continue
        if is_named(name) or (is_for_all and text[:1].isdigit() and not re.search(_NOT_MEASURED, words)):
            shared[name] = text
            notes.append(f"{quoted(name)} is given for the whole chip, so it applies to every qubit")
        if field_names.duration_kind(words) or (re.fullmatch(field_names.DATE, words) and parse_time(text)):
            shared[name] = text
    # The walk meets the records' own fields again, under longer names.
    known = {spelling.words(header) for header in table.headers}
    is_new = cache(
        lambda name: (
            not any(
                f" {spelling.words(name)}".endswith(f" {own}") and _adds_nothing(name, own) for own in known
            )
        )
    )
    is_history = len(set(ids)) < len(ids)
    for qubit, record in zip(ids, records, strict=True):
        for name, text in (facts.get((qubit,), {}) | shared).items():
            if is_new(name) and not is_history:
                record.setdefault(name, text)
    couplers = tuple(
        Coupler(a=owner[0], b=owner[1], fields=own) for owner, own in facts.items() if len(owner) == 2
    )
    strays = tuple(name for name in of_chip if name not in shared and is_new(name))
    return replace(
        _table_of(records),
        couplers=couplers,
        coupler_names={name: coupler_name(*pair) for name, pair in walked.named_pairs.items()},
        strays=strays,
        ownerless=tuple(walked.ownerless),
        notes=tuple(notes),
    )


def _adds_nothing(name: str, ending: str) -> bool:
    """Whether a longer name means what its ending does: "readout fidelity" is not just "fidelity"."""
    return field_names.error_kind(spelling.words(name)) == field_names.error_kind(ending)


def _records(value: Any, path: tuple[str | int, ...], parents: tuple[Any, ...]) -> Iterator[_Found]:
    value = _as_records(value)
    if isinstance(value, dict) and is_header([key for key, item in value.items() if not _holds_qubits(item)]):
        yield _Found(path, parents, value)
    elif isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(child, dict | list) and not _is_plain_coupler(child):
                yield from _records(child, (*path, key), (*parents, value))


def _holds_qubits(value: Any) -> bool:
    return isinstance(value, dict) and is_header(list(value))


def _as_records(value: Any) -> Any:
    """Columns, named parameters and pandas' "split" layout, as the records that they stand for."""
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
        return (
            dict(zip(map(str, index), rows, strict=False))
            if isinstance(index, list) and len(set(map(str, index))) == len(rows)
            else rows
        )
    data = [item for key, item in value.items() if is_header([key, key])]
    if len(data) < 2 or any(map(_holds_qubits, data)):
        return value
    if all(isinstance(item, dict) and "value" not in item and "mean" not in item for item in data):
        columns = {key: item for key, item in value.items() if isinstance(item, dict)}
        labels = dict.fromkeys(label for item in data for label in item)
        shared = _shared(value)
        return {label: shared | {key: item.get(label) for key, item in columns.items()} for label in labels}
    return (
        _from_lists(value)
        if all(isinstance(item, list) for item in data) and _is_columns(value, data)
        else value
    )


def _is_columns(value: dict[str, Any], data: list[list[Any]]) -> bool:
    """Two numbers under T1 are a value and its uncertainty, unless a list of ids says otherwise."""
    ids = (item for key, item in value.items() if re.fullmatch(ID_COLUMN, spelling.words(key)))
    return any(isinstance(item, list) for item in ids) or any(len(item) > 2 for item in data)


def _from_lists(value: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {key: item for key, item in value.items() if isinstance(item, list)}
    if len(set(map(len, columns.values()))) != 1:
        raise ChameleonError("the JSON columns must be lists of one length; give a value for each qubit")
    shared = _shared(value)
    return [shared | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _shared(parent: Any) -> dict[str, Any]:
    """The date and the time unit that an object gives for everything inside it."""
    items = parent.items() if isinstance(parent, dict) else ()
    return {
        key: item
        for key, item in items
        if isinstance(item, str | int | float)
        and re.fullmatch(f"{field_names.DATE}|{UNIT_KEY}", spelling.words(key))
    }


def _largest_group(found: list[_Found]) -> list[_Found]:
    """Qubits lie at one depth. A record elsewhere, such as the chip's median, is not one of them."""
    limits.check_limit("records", len(found), limits.TABLE_ROWS, "check that it is the right file")
    groups: dict[int, list[_Found]] = {}
    # A tunable coupler can have a T1 and a T2 of its own.
    of_qubits = [each for each in found if not any(field_names.is_coupling(str(step)) for step in each.path)]
    for each in of_qubits or found:
        groups.setdefault(len(each.path), []).append(each)
    return max(groups.values(), key=lambda group: (len(group), len(group[0].path)), default=[])


def _row(found: _Found, depth: int, shared: dict[int, dict[str, Any]]) -> dict[str, str]:
    """Return a qubit's cells. Its own object starts at `depth`. `shared` has what each parent passes down."""
    inherited: dict[str, Any] = {}
    for parent in found.parents:
        inherited |= shared[id(parent)]
    owner = found.parents[depth + 1] if depth + 1 < len(found.parents) else {}
    fields = inherited | (_flattened(owner) if isinstance(owner, dict) else {}) | _flattened(found.record)
    unit = next((item for key, item in fields.items() if re.fullmatch(UNIT_KEY, spelling.words(key))), "")
    row = {key: _cell(key, item, unit) for key, item in fields.items()}
    if found.path and not any(re.fullmatch(ID_COLUMN, spelling.words(key)) for key in row):
        row["qubit"] = str(found.path[depth])
    return row


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """{"readout": {"error": 0.01}} gives "readout error"."""
    fields = {}
    for key, item in record.items():
        if not isinstance(item, dict) or "value" in item or "mean" in item:
            fields[key] = item
        elif not _holds_qubits(item):
            fields |= {
                f"{key} {inner}": part for inner, part in item.items() if not isinstance(part, dict | list)
            }
    return fields


def _cell(key: str, value: Any, unit: object) -> str:
    """A plain value, a [value, uncertainty] pair, or a {"value", "unit"} record."""
    name = spelling.words(key)
    needs_unit = re.fullmatch(_TIME_KEY, name) and not spelling.is_unit(name.split()[-1])
    if isinstance(value, dict):
        own = value.get("unit", value.get("units"))
        value = value.get("value", value.get("mean"))
        unit = own or unit
        needs_unit = own or needs_unit
    if isinstance(value, list) and field_names.names_couplers(name):
        return ""
    is_pair = isinstance(value, list) and len(value) == 2 and field_names.error_kind(name) == "readout"
    if is_pair and all(isinstance(each, float) and each > 0.5 for each in value):
        # No uncertainty is so large, so these are the fidelities of the two states.
        value = sum(value) / 2
    if isinstance(value, list):
        value = value[0] if 0 < len(value) <= 2 else None
    text = cell_text(value)
    return quantity_text({"value": text, "unit": unit}) if needs_unit else text
