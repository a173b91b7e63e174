"""Accounts for every field of a calibration, so that nothing in the file is dropped silently.

A vendor's reader is given a `TrackedDict`, which records the keys that it reads. A table's reader records its
columns in `Table.uses`. Afterwards, `account_for_document` or `account_for_table` looks among the other
fields for marks of dead parts, lists the rest as unused, and refuses a --column that had no effect.
"""

import re
from collections.abc import Iterator
from typing import Any

from chameleon_cli.calibration.chip.column_flag import MARK_FIGURES, Question, UnclearWarning
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.readers.dead_marks import (
    DeadMarks,
    could_mark_dead_parts,
    id_lists,
    mentions_dead,
)
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.column_overrides import Renaming, figure_of
from chameleon_cli.calibration.tables.json_facts import Facts, Owner
from chameleon_cli.calibration.tables.table import UNIT_KEY, Table
from chameleon_cli.support.cell_text import header_words
from chameleon_cli.support.errors import listing, quoted
from chameleon_cli.support.qubits import split_coupler
from chameleon_cli.support.text import printable

_NAMING_KEYS = ("name", "dut_field")
"""The keys under which a {name, value} record has its name, in IBM's, Rigetti's and IQM's files."""
_NO_ENDS_MESSAGE = (
    'the couplers name no qubits; add each one\'s two ends, as in "qubits": [0, 1], or give one error for '
    "them all with --set"
)


class TrackedDict(dict[str, Any]):
    """A JSON object that records in `asked` the keys whose values have been read."""

    def __init__(self, items: dict[str, Any]) -> None:
        super().__init__((key, with_tracking(item)) for key, item in items.items())
        self.asked: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.asked.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self.asked.add(key)
        return super().get(key, default)

    def items(self) -> Any:
        return [(key, self[key]) for key in self]

    def values(self) -> Any:
        return [self[key] for key in self]


def with_tracking(value: Any) -> Any:
    """Return a copy of a JSON value in which every object is a `TrackedDict`."""
    if isinstance(value, list):
        return [with_tracking(item) for item in value]
    return TrackedDict(value) if isinstance(value, dict) else value


def _unread(
    value: Any, facts: Facts, path: tuple[str, ...] = (), is_read: bool = True
) -> Iterator[tuple[str, Any]]:
    """Yield (name, value) for each value that the reader did not read.

    The name joins the keys that lead to the value, but leaves out the ids of parts, so that a field has the
    same name on every qubit. `is_read` says whether the reader fetched `value` itself from its parent.
    """
    if not is_read and isinstance(value, dict) and not any(map(facts.part, value)):
        yield " ".join(path), value  # An unread section is listed once, not key by key.
    elif isinstance(value, TrackedDict):
        label = next((dict.get(value, key) for key in _NAMING_KEYS if key in value), None)
        if isinstance(label, str) and "value" in value:
            if "value" not in value.asked:
                yield " ".join((*path, re.sub(r"QB[0-9]+", "QB*", label))), value["value"]
            return
        for key, item in dict.items(value):
            is_id = (key[-1:].isdigit() and facts.part(key)) or key in facts.ids
            yield from _unread(item, facts, path if is_id else (*path, key), key in value.asked)
    elif is_read and isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for item in value:
            yield from _unread(item, facts, path, is_read)
    elif not is_read and value not in (None, [], ""):
        yield " ".join(path), value


def _names_of_parts(snapshot: Snapshot) -> Facts:
    """Return a `Facts` with no values, which serves only to resolve the names of qubits and couplers."""
    facts = Facts(None, [reading.id for reading in snapshot.readings], {})
    for name, canonical in snapshot.coupler_names.items():
        facts.named_pairs[name] = split_coupler(canonical, facts.ids) or ()
    return facts


def account_for_document(
    document: TrackedDict, snapshot: Snapshot, renaming: Renaming, derived_keys: set[str]
) -> None:
    """Obey the marks of dead parts in a vendor's JSON, and list its unused fields in `snapshot`.

    Args:
        document: The document, after its reader has run.
        snapshot: What the reader returned, which is changed in place.
        renaming: The user's --column flags.
        derived_keys: Keys that are not reported, because they only repeat what was read.
    """
    ids = [reading.id for reading in snapshot.readings]
    facts = _names_of_parts(snapshot)
    unread: dict[str, set[str]] = {}
    for name, value in _unread(document, facts):
        if derived_keys.isdisjoint(name.split(" ")):
            # In a vendor's file, 0 and 1 are taken as numbers and not as flags, unless the field's name
            # suggests a mark.
            unread.setdefault(name, set()).add(str(value) if isinstance(value, bool | str) else "a number")
    marks = DeadMarks(snapshot, renaming)
    lists = {
        each.name: each
        for each in id_lists(document, facts)
        if each.name in unread or (mentions_dead(each.name) and not derived_keys)
    }
    for each in lists.values():
        marks.read_list(each)
    possible_marks = [
        name
        for name, cells in unread.items()
        if name not in lists
        and (could_mark_dead_parts(name, cells) or renaming.column_for(name, (*MARK_FIGURES, "ignore")))
    ]
    fields_by_part = Facts(document, ids, {}).by_owner if possible_marks else {}
    for name in possible_marks:
        values = {
            part: text
            for part, own in fields_by_part.items()
            for key, text in own.items()
            if part and f" {key}".endswith(f" {name.split(' ')[-1]}")
        }
        if values:
            marks.read_field(name, values, name.partition(" ")[2])
        elif len(unread[name]) > 1 and not renaming.column_for(name, ["ignore"]):
            marks.warn(name, None, is_doubt=True)
    renaming.check_all_found(
        unread,
        lambda _: "a vendor's fields can be reassigned only with --format lab; or give the value with --set",
    )
    snapshot.unused_fields = [printable(name) for name in unread if name not in snapshot.fields]


def account_for_table(
    table: Table, snapshot: Snapshot, renaming: Renaming, document: Any, *, warns: bool
) -> None:
    """Obey the marks of dead parts in a table, and list its used and unused fields in `snapshot`.

    Args:
        table: The table, after its reader has run.
        snapshot: What the reader returned, which is changed in place.
        renaming: The user's --column flags.
        document: The JSON document that the table was made from, or None.
        warns: Whether to warn about unused fields that look like errors. It is False for IBM's table, which
            has many errors that a memory experiment does not need.
    """
    ids = [reading.id for reading in snapshot.readings]
    fields: dict[str, dict[Owner, str]] = {
        name: {
            (qubit,): row.cells[column]
            for qubit, row in zip(ids, table.rows, strict=True)
            if row.cells[column]
        }
        for column, name in enumerate(table.headers)
        if name not in table.uses and not _is_unit_or_copy(table, column)
    }
    for coupler in table.couplers:
        for name in (name for name in coupler.fields if name not in table.uses):
            fields.setdefault(name, {})[coupler.a, coupler.b] = coupler.fields[name]
    fields = {renaming.original(name): values for name, values in fields.items() if values}
    snapshot.fields = {renaming.original(name): use for name, use in table.uses.items()}
    marks = DeadMarks(snapshot, renaming)
    lists = {each.name: each for each in id_lists(document, _names_of_parts(snapshot))}
    for each in lists.values():
        marks.read_list(each)
    for name, values in fields.items():
        if name not in lists:
            marks.read_field(name, values)
    unassigned_fields = [renaming.original(name) for name in table.unassigned_fields]
    unused = [name for name in dict.fromkeys([*fields, *unassigned_fields]) if name not in snapshot.fields]
    silenced = {name for name in unused if renaming.column_for(name, ["ignore"])} | renaming.ignored
    renaming.check_all_found(
        [*table.headers, *snapshot.fields, *unused, *lists],
        lambda name: (
            _NO_ENDS_MESSAGE
            if name in table.ownerless
            else "the field does not give one value for each qubit or coupler"
        ),
    )
    snapshot.unused_fields = unused
    if warns:
        unexplained = [name for name in unused if name not in silenced and name not in lists]
        snapshot.notes += _unused_field_warnings(
            table, snapshot, {name: fields.get(name, {}) for name in unexplained}
        )


def _unused_field_warnings(
    table: Table, snapshot: Snapshot, unused: dict[str, dict[Owner, str]]
) -> Iterator[str]:
    """Yield warnings about the unused fields that may hold errors. `unused` has their values by part."""
    has_coupler_errors = "two-qubit error" in table.uses.values()
    suspicious = {}  # The FIGURE that each suspicious field may hold.
    for name, values in unused.items():
        if any(len(part) == 2 for part in values):
            if field_names.is_error_or_fidelity(header_words(name)) or not has_coupler_errors:
                suspicious[name] = "two-qubit"
        elif field_names.looks_like_error_or_coupler(header_words(name)):
            suspicious[name] = figure_of(name) or ""
    if ownerless := [name for name in suspicious if name in table.ownerless]:
        yield f"{listing(map(quoted, ownerless), 6)} cannot be used: {_NO_ENDS_MESSAGE}"
    if others := [name for name in suspicious if name not in table.ownerless]:
        text = (
            "these fields look like errors or couplers, but were not used: "
            f"{listing(map(quoted, others), 6)}; say what one is with --column"
        )
        yield UnclearWarning.of(text, Question(suspicious[others[0]], (others[0],)), may_be_ignored=True)
    has_errors = any(each.errors for each in snapshot.readings) or any((snapshot.couplers or {}).values())
    numeric = [name for name, values in unused.items() if _holds_numbers(name, set(values.values()))]
    # Frequency columns are skipped: they are common, and never hold error rates.
    if not has_errors and any(
        name not in suspicious and "freq" not in header_words(name) for name in numeric
    ):
        yield (
            "no gate or readout errors were found. These numeric fields were not used: "
            f"{listing(map(quoted, numeric), 12)}; say what one is with --column"
        )


def _holds_numbers(name: str, cells: set[str]) -> bool:
    """Return whether a field's cells are all numbers, and are not just a yes-or-no flag."""
    are_numbers = all(
        re.fullmatch(r"-?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)? ?%?", cell[:100]) for cell in cells
    )
    return bool(cells) and are_numbers and not could_mark_dead_parts(name, cells)


def _is_unit_or_copy(table: Table, column: int) -> bool:
    """Return whether a column need not be listed as unused, because it is a unit or a copy of another column.

    A nested key can give two columns: one under its own name, and one with its parent's name in front.
    """
    name = table.headers[column]
    return bool(re.fullmatch(f"(.* )?units?|{UNIT_KEY}", table.names[column])) or any(
        name.endswith(f" {other}") and all(row.cells[at] == row.cells[column] for row in table.rows)
        for at, other in enumerate(table.headers)
    )
