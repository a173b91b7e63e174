"""Giving each value of any JSON document to its owner: a qubit, a coupler, or the whole chip.

The qubits' ids are known by now, from the records that hold T1 and T2.
"""

import contextlib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.table import ID_COLUMN, UNIT_KEY, cell_text, id_rank
from chameleon_cli.support import cell_text as spelling
from chameleon_cli.support.errors import ChameleonError

Owner = tuple[str, ...]
"""No ids for the chip, one for a qubit, and two for a coupler."""

_ENDS = (
    r"(qubit |q ?)?(control|target|source|src|dst|from|to|[abuvij]|[012])( qubit| id)?|(qubit|node) ?[012]"
)
_PAIR = r"qubits?|targets?|pair|edge|nodes|ends|sites?|coupler|qubit (ids|pair)|id|name|label"
_OWN_ID = ("id", "index", "name")
_GATE_KEY = r"gate|name|type|gate (name|type)|operation"
_POSITION = r"(.* )?(position|pos|coords?|coordinates?|location|xy|site)"


class Facts:
    """The values of a document.

    Attributes:
        of: For each owner, the text of each of its fields. A field is named by the keys that lead to it.
        twice: The figures that an owner was given twice, of which the worse was kept.
        named_pairs: The two qubits of each coupler that has a name of its own.
        ownerless: The names of the fields of couplers whose qubits the document does not give.
    """

    def __init__(self, document: Any, ids: Sequence[str], aliases: Mapping[str, str]) -> None:
        """`aliases` gives the id that each other name of a qubit stands for."""
        self.of: dict[Owner, dict[str, str]] = defaultdict(dict)
        self.twice: list[tuple[Owner, str]] = []
        self._ids = ids
        self.ids = set(ids)
        self._known = {**_other_spellings(ids), **aliases, **{qubit: qubit for qubit in ids}}
        self.named_pairs: dict[str, Owner] = {}
        self.ownerless: dict[str, None] = {}
        # The first pass learns the couplers' names, which may be defined after they are used.
        self._walk(document, (), ())
        if self.named_pairs:
            self.of.clear()
            self.twice.clear()
            self.ownerless.clear()
            self._walk(document, (), ())

    def part(self, value: Any) -> Owner | None:
        """The qubit or the coupler that a value names."""
        qubit = self._qubit(value)
        return (qubit,) if qubit else self._pair(value)

    def coupler(self, value: Any) -> Owner | None:
        """Return the coupler that a value names, even if a qubit has the same name or number."""
        return self._pair(str(value) if type(value) is int else value)

    def _qubit(self, value: Any) -> str | None:
        return self._known.get(_as_id(str(value))) if type(value) in (str, int, float) else None

    def _pair(self, value: Any) -> Owner | None:
        """From [a, b], a coupler's name, or text such as "a-b", "cz0_1" or "(0, 1)"."""
        if isinstance(value, str):
            if value in self.named_pairs:
                return self.named_pairs[value]
            text = re.sub(r"(?i)^(cz|cx|cnot|ecr|iswap)[_ ]?|[()\[\]'\"]", "", value[:250])
            cuts = re.finditer(r"\s*(<?->|[-_,:;|~ ]+)\s*", text)
            splits = (self._pair([text[: cut.start()], text[cut.end() :]]) for cut in cuts)
            return next(filter(None, splits), None)
        if not isinstance(value, list) or len(value) != 2:
            return None
        a, b = map(self._qubit, value)
        return (a, b) if a and b and a != b else None

    def _walk(self, value: Any, path: tuple[str, ...], owner: Owner) -> None:
        if isinstance(value, dict) and not _is_quantity(value):
            self._walk_object(value, path, owner)
        elif isinstance(value, list):
            self._walk_list(value, path, owner)
        elif value is not None:
            self._add(owner, " ".join(path), quantity_text(value))

    def _add(self, owner: Owner, name: str, text: str) -> None:
        before = self.of[owner].setdefault(name, text)
        if before == text or not owner or not field_names.is_figure(words := spelling.words(name)):
            return
        with contextlib.suppress(ChameleonError):
            worse = min if field_names.is_fidelity(words) else max
            self.of[owner][name] = worse(before, text, key=lambda each: spelling.parse_number(each, "."))
            self.twice.append((owner, name))

    def _learn_coupler_ids(self, record: dict[str, Any]) -> None:
        """Couplers may be numbered as the qubits are. A map from each to its two ends shows that."""
        if not all(isinstance(item, dict | list) for item in record.values()):
            return
        pairs = {}
        for key, item in record.items():
            names = {inner: spelling.words(inner) for inner in item} if isinstance(item, dict) else {}
            pairs[key] = (
                self._owner_of(item, names, ())[0] if names else isinstance(item, list) and self._pair(item)
            )
        # A qubit's list of two neighbours looks the same, but never holds the qubit itself.
        is_sure = any(
            isinstance(record[key], dict) or self._qubit(key) in (pair or ()) for key, pair in pairs.items()
        )
        if is_sure and all(pair and len(pair) == 2 for pair in pairs.values()):
            self.named_pairs |= {key: pair for key, pair in pairs.items() if pair}

    def _add_unowned(self, record: dict[str, Any], path: tuple[str, ...]) -> None:
        """Only the names are kept, so that they are listed as unused."""
        for key, item in record.items():
            inner = path if key.isdigit() or self._qubit(key) else (*path, key)
            if isinstance(item, dict):
                self._add_unowned(item, inner)
            else:
                self.of[()][" ".join(inner)] = ""
                self.ownerless[" ".join(inner)] = None

    def _is_keyed_by_couplers(self, record: dict[str, Any], path: tuple[str, ...]) -> bool:
        """Whether ids under this path are couplers' own, though some are spelled as the qubits' are."""
        if record.keys() <= self.named_pairs.keys():
            return False
        if any(key.isdigit() and not self._qubit(key) for key in record):
            return True
        own_ids = [item for key, item in record.items() if spelling.words(key) in _OWN_ID]
        holds_figures = any(
            field_names.is_figure(spelling.words(inner))
            for item in (record, *record.values())
            for inner in (item if isinstance(item, dict) else ())
        )
        is_numbered = any(map(self._qubit, [*record, *own_ids]))
        return field_names.is_coupling(path[-1]) and holds_figures and is_numbered

    def _walk_object(self, record: dict[str, Any], path: tuple[str, ...], owner: Owner) -> None:
        names = {key: spelling.words(key) for key in record}
        found, used = self._owner_of(record, names, owner)
        if not owner and field_names.names_couplers(spelling.words(" ".join(path))):
            own_id = next((key for key in record if names[key] in _OWN_ID), None)
            self._learn_coupler_ids(record)
            if own_id and len(found) == 2 and own_id not in used:
                self.named_pairs[str(record[own_id])] = found
            elif own_id and str(record[own_id]) in self.named_pairs:
                found, used = self.named_pairs[str(record[own_id])], [own_id]
            elif len(found) < 2 and self._is_keyed_by_couplers(record, path):
                self._add_unowned(record, path)
                return
        if found:
            self.of.setdefault(found, {})
            path = tuple(filter(_says_something, path))
            gates = [record[key] for key in record if key not in used and _matches(_GATE_KEY, names[key])]
            path += tuple(gate for gate in gates[:1] if isinstance(gate, str) and not self._qubit(gate))
            owner = found
        unit = next((record[key] for key in record if _matches(UNIT_KEY, names[key])), None)
        for key, item in record.items():
            if key in used:
                continue
            if inner := self._keyed_owner(key, item, path, owner):
                self.of.setdefault(inner, {})
                if len(inner) == 1 or self._pair(item) != inner:
                    self._walk(item, tuple(filter(_says_something, path)), inner)
            elif key not in ("unit", "units"):
                is_time = unit and field_names.duration_kind(spelling.words(" ".join((*path, key))))
                has_own_unit = any(map(spelling.is_unit, names[key].split()))
                is_bare = isinstance(item, int | float) and (
                    unit == "%" or (is_time and path and not has_own_unit)
                )
                self._walk({"value": item, "unit": unit} if is_bare else item, (*path, key), owner)

    def _owner_of(
        self, record: dict[str, Any], names: dict[str, str], owner: Owner
    ) -> tuple[Owner, list[str]]:
        """Whom a record says that it is about, and the keys that say so."""
        ends = [key for key in record if _matches(_ENDS, names[key]) and self._qubit(record[key])]
        ends.sort(key=lambda key: re.search("target|dst|to", names[key]) is not None)
        if len(ends) == 2 and (pair := self._pair([record[key] for key in ends])):
            return pair, ends
        for key in record:
            if (
                _matches(_PAIR, names[key])
                and not self._qubit(record[key])
                and (pair := self._pair(record[key]))
            ):
                return pair, [key]
        keys = sorted(
            (key for key in record if _matches(ID_COLUMN, names[key])),
            key=lambda key: id_rank(names[key]),
        )
        for key in keys:
            item = record[key][0] if isinstance(record[key], list) and len(record[key]) == 1 else record[key]
            if (qubit := self._qubit(item)) and len(owner) < 2:
                return ((*owner, qubit) if owner and owner != (qubit,) else (qubit,)), [key]
        return (), []

    def _keyed_owner(self, key: str, item: Any, path: tuple[str, ...], owner: Owner) -> Owner | None:
        """The qubit or the coupler that a key names."""
        if len(owner) == 2:
            return None
        about_couplers = field_names.names_couplers(spelling.words(" ".join(path)))
        if about_couplers and not owner and key in self.named_pairs:
            return self.named_pairs[key]
        if qubit := self._qubit(key):
            if not owner:
                return (qubit,)
            return (*owner, qubit) if about_couplers and len(owner) == 1 and owner != (qubit,) else None
        is_definition = about_couplers and not owner and not field_names.names_couplers(spelling.words(key))
        if is_definition and isinstance(item, list) and (pair := self._pair(item)):
            self.named_pairs[key] = pair
        return self._pair(key)

    def _walk_list(self, items: list[Any], path: tuple[str, ...], owner: Owner) -> None:
        name = spelling.words(" ".join(path))
        about_couplers = field_names.names_couplers(name)
        are_plain = not any(isinstance(item, dict | list) for item in items)
        if are_plain and len(owner) == 1 and len(items) == 2 and re.fullmatch(_POSITION, name):
            self._walk_object({"x": items[0], "y": items[1]}, path, owner)
        elif are_plain and about_couplers and len(owner) == 1 and all(map(self._qubit, items)):
            for pair in filter(None, (self._pair([owner[0], item]) for item in items)):
                self.of.setdefault(pair, {})
        elif are_plain and about_couplers and items and all(map(self._pair, items)):
            for pair in filter(None, map(self._pair, items)):
                self.of.setdefault(pair, {})
        elif are_plain and not owner and not about_couplers and len(items) == len(self._ids):
            for qubit, item in zip(self._ids, items, strict=True):
                self._walk(item, path, (qubit,))
        elif are_plain:
            # A value and its uncertainty; any longer list is kept only by name.
            self._walk(items[0] if 0 < len(items) <= 2 else "", path, owner)
        else:
            for item in items:
                may_be_edge = about_couplers and isinstance(item, list) and len(item) <= 3
                if may_be_edge and (edge := self._pair(item[:2])):
                    self.of.setdefault(edge, {})
                    self._walk(item[2] if item[2:] else None, path, edge)
                else:
                    self._walk(item, path, owner)


@lru_cache(maxsize=4096)
def _matches(pattern: str, name: str) -> bool:
    """Return whether `name` matches `pattern`. Cached, since many couplers have the same keys."""
    return re.fullmatch(pattern, name) is not None


@lru_cache(maxsize=4096)
def _as_id(text: str) -> str:
    return spelling.parse_id(spelling.clean(text))


def _says_something(key: str) -> bool:
    """The key "qubits" above a record says nothing of its fields, but "readout" or "cz" does."""
    return spelling.words(key) not in ("qubits", "qubit", "data", "results")


def _is_quantity(record: dict[str, Any]) -> bool:
    """A {"value", "unit"} record that names no qubit."""
    return ("value" in record or "mean" in record) and not any(
        _matches(f"{_PAIR}|{_ENDS}", spelling.words(key)) for key in record if key != "name"
    )


def quantity_text(value: Any) -> str:
    if not isinstance(value, dict):
        return cell_text(value)
    text = cell_text(value.get("value", value.get("mean")))
    unit = str(value.get("unit", value.get("units")))
    has_unit = unit == "%" or spelling.is_unit(spelling.words(unit))
    return f"{text} {unit}" if has_unit and text[-1:].isdigit() else text


def _other_spellings(ids: Sequence[str]) -> dict[str, str]:
    """A file may write 3 in one place and Q3 in another."""
    spellings: dict[str, str] = {}
    for qubit in ids:
        if numbered := re.fullmatch(r"(?i)(?:q|qb|qubit_?)?([0-9]+)", qubit):
            spellings |= dict.fromkeys((numbered[1], f"q{numbered[1]}", f"Q{numbered[1]}"), qubit)
    return spellings
