"""Accounting for every field of a file: it served, or it is listed as unused."""

import re
from collections.abc import Iterator
from typing import Any

from chameleon_cli.calibration.chip.columns import MARKS, Question, UnclearWarning
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.readers.dead_marks import Marks, could_mark, id_lists, names_the_dead
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.column_overrides import Renaming, figure_of
from chameleon_cli.calibration.tables.json_facts import Facts, Owner
from chameleon_cli.calibration.tables.table import UNIT_KEY, Table
from chameleon_cli.support.cell_text import words
from chameleon_cli.support.errors import listing, quoted
from chameleon_cli.support.qubits import split_coupler
from chameleon_cli.support.text import printable

_NAMING_KEYS = ("name", "dut_field")
_OWNERLESS = (
    'the couplers name no qubits; add each one\'s two ends, as in "qubits": [0, 1], or give one error for '
    "them all with --set"
)


class Watched(dict[str, Any]):
    """A JSON object that remembers which of its keys a reader has asked for."""

    def __init__(self, items: dict[str, Any]) -> None:
        super().__init__((key, watched(item)) for key, item in items.items())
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


def watched(value: Any) -> Any:
    if isinstance(value, list):
        return [watched(item) for item in value]
    return Watched(value) if isinstance(value, dict) else value


def _unread(
    value: Any, facts: Facts, path: tuple[str, ...] = (), is_read: bool = True
) -> Iterator[tuple[str, Any]]:
    """Each value that no reader asked for, under the keys that lead to it, less those that are ids."""
    if not is_read and isinstance(value, dict) and not any(map(facts.part, value)):
        yield " ".join(path), value  # a whole section goes by its own name
    elif isinstance(value, Watched):
        label = next((dict.get(value, key) for key in _NAMING_KEYS if key in value), None)
        if isinstance(label, str) and "value" in value:
            if "value" not in value.asked:
                yield " ".join((*path, re.sub(r"QB[0-9]+", "QB*", label))), value["value"]
            return
        for key, item in dict.items(value):
            inner = path if (key[-1:].isdigit() and facts.part(key)) or key in facts.ids else (*path, key)
            yield from _unread(item, facts, inner, key in value.asked)
    elif is_read and isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for item in value:
            yield from _unread(item, facts, path, is_read)
    elif not is_read and value not in (None, [], ""):
        yield " ".join(path), value


def _names_of_parts(snapshot: Snapshot) -> Facts:
    """Return facts that hold no values, but that know the names of the chip's qubits and couplers."""
    facts = Facts(None, [reading.id for reading in snapshot.readings], {})
    for name, plain in snapshot.coupler_names.items():
        facts.named_pairs[name] = split_coupler(plain, facts.ids) or ()
    return facts


def account_for_document(document: Watched, snapshot: Snapshot, renaming: Renaming, ours: set[str]) -> None:
    """For a vendor's JSON, once its reader has run. Keys in `ours` only repeat what was read."""
    ids = [reading.id for reading in snapshot.readings]
    facts = _names_of_parts(snapshot)
    unread: dict[str, set[str]] = {}
    for name, value in _unread(document, facts):
        if ours.isdisjoint(name.split(" ")):
            # A vendor's 0s and 1s are numbers, unless the name says otherwise.
            unread.setdefault(name, set()).add(str(value) if isinstance(value, bool | str) else "a number")
    marks = Marks(snapshot, renaming)
    lists = {
        each.name: each
        for each in id_lists(document, facts)
        if each.name in unread or (names_the_dead(each.name) and not ours)
    }
    for each in lists.values():
        marks.read_list(each)
    suspects = [
        name
        for name, cells in unread.items()
        if name not in lists and (could_mark(name, cells) or renaming.column_for(name, (*MARKS, "ignore")))
    ]
    of_parts = Facts(document, ids, {}).of if suspects else {}
    for name in suspects:
        values = {
            part: text
            for part, own in of_parts.items()
            for key, text in own.items()
            if part and f" {key}".endswith(f" {name.split(' ')[-1]}")
        }
        if values:
            marks.read_field(name, values, name.partition(" ")[2])
        elif len(unread[name]) > 1 and not renaming.column_for(name, ["ignore"]):
            marks.warn(name, None, is_doubt=True)
    renaming.check_all_found(
        unread,
        lambda _: "a vendor's own figures are renamed only with --format lab; or give the figure with --set",
    )
    snapshot.unused_fields = [printable(name) for name in unread if name not in snapshot.fields]


def account_for_table(
    table: Table, snapshot: Snapshot, renaming: Renaming, document: Any, *, warns: bool
) -> None:
    """`document` is the JSON that the table was found in, if any. IBM's table has many errors that a memory
    does not need, so it lists those but never `warns` of them."""
    ids = [reading.id for reading in snapshot.readings]
    fields: dict[str, dict[Owner, str]] = {
        name: {(qubit,): row.cells[at] for qubit, row in zip(ids, table.rows, strict=True) if row.cells[at]}
        for at, name in enumerate(table.headers)
        if name not in table.uses and not _is_repeat(table, at)
    }
    for coupler in table.couplers:
        for name in (name for name in coupler.fields if name not in table.uses):
            fields.setdefault(name, {})[coupler.a, coupler.b] = coupler.fields[name]
    fields = {renaming.original(name): values for name, values in fields.items() if values}
    snapshot.fields = {renaming.original(name): use for name, use in table.uses.items()}
    marks = Marks(snapshot, renaming)
    lists = {each.name: each for each in id_lists(document, _names_of_parts(snapshot))}
    for each in lists.values():
        marks.read_list(each)
    for name, values in fields.items():
        if name not in lists:
            marks.read_field(name, values)
    strays = [renaming.original(name) for name in table.strays]
    unused = [name for name in dict.fromkeys([*fields, *strays]) if name not in snapshot.fields]
    silenced = {name for name in unused if renaming.column_for(name, ["ignore"])} | renaming.ignored
    renaming.check_all_found(
        [*table.headers, *snapshot.fields, *unused, *lists],
        lambda name: (
            _OWNERLESS
            if name in table.ownerless
            else "the field does not give one value for each qubit or coupler"
        ),
    )
    snapshot.unused_fields = unused
    if warns:
        open_fields = [name for name in unused if name not in silenced and name not in lists]
        snapshot.notes += _about_unused_fields(
            table, snapshot, {name: fields.get(name, {}) for name in open_fields}
        )


def _about_unused_fields(
    table: Table, snapshot: Snapshot, unused: dict[str, dict[Owner, str]]
) -> Iterator[str]:
    """Yield warnings about the unused fields that may hold errors. `unused` has each one's value by part."""
    has_coupler_errors = "two-qubit error" in table.uses.values()
    wanted = {}
    for name, values in unused.items():
        if any(len(part) == 2 for part in values):
            if field_names.is_figure(words(name)) or not has_coupler_errors:
                wanted[name] = "two-qubit"
        elif field_names.looks_wanted(words(name)):
            wanted[name] = figure_of(name) or ""
    if ownerless := [name for name in wanted if name in table.ownerless]:
        yield f"{listing(map(quoted, ownerless), 6)} cannot be used: {_OWNERLESS}"
    if others := [name for name in wanted if name not in table.ownerless]:
        text = (
            "these fields look like errors or couplers, but were not used: "
            f"{listing(map(quoted, others), 6)}; say what one is with --column"
        )
        yield UnclearWarning.of(text, Question(wanted[others[0]], (others[0],)), may_be_ignored=True)
    has_errors = any(each.errors for each in snapshot.readings) or any((snapshot.couplers or {}).values())
    numeric = [name for name, values in unused.items() if _holds_figures(name, set(values.values()))]
    # Frequency columns are skipped: they are common, and never hold error rates.
    if not has_errors and any(name not in wanted and "freq" not in words(name) for name in numeric):
        yield (
            "no gate or readout errors were found. These numeric fields were not used: "
            f"{listing(map(quoted, numeric), 12)}; say what one is with --column"
        )


def _holds_figures(name: str, cells: set[str]) -> bool:
    """Return whether a field's cells are all numbers, and not just a yes or no."""
    are_numbers = all(
        re.fullmatch(r"-?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)? ?%?", cell[:100]) for cell in cells
    )
    return bool(cells) and are_numbers and not could_mark(name, cells)


def _is_repeat(table: Table, column: int) -> bool:
    """A nested key can appear under its own name and under its parent's too. A unit is part of its value."""
    name = table.headers[column]
    return bool(re.fullmatch(f"(.* )?units?|{UNIT_KEY}", table.names[column])) or any(
        name.endswith(f" {other}") and all(row.cells[at] == row.cells[column] for row in table.rows)
        for at, other in enumerate(table.headers)
    )
