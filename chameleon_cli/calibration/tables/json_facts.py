"""Assigns each value in any JSON document to its *owner*: a qubit, a coupler, or the whole chip.

The qubits' ids are already known, from the records that hold T1 and T2. A value's owner is the part that an
enclosing key names, as in {"Q0-Q1": {...}}, or that an enclosing record names, as in {"qubits": [0, 1], ...}.
`Facts` walks the document, and passes down the `owner` that it has found so far and the `path` of keys that
will name the field.
"""

import contextlib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.table import ID_COLUMN, UNIT_KEY, id_rank, value_as_cell
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError

Owner = tuple[str, ...]
"""The qubit ids of a value's owner: none for the whole chip, one for a qubit, and two for a coupler."""

_END_KEY = (
    r"(qubit |q ?)?(control|target|source|src|dst|from|to|[abuvij]|[012])( qubit| id)?|(qubit|node) ?[012]"
)
"""Matches a key that may hold one end of a coupler."""
_PAIR_KEY = r"qubits?|targets?|pair|edge|nodes|ends|sites?|coupler|qubit (ids|pair)|id|name|label"
"""Matches a key that may hold both ends of a coupler."""
_OWN_ID_KEYS = ("id", "index", "name")
_GATE_KEY = r"gate|name|type|gate (name|type)|operation"
_POSITION = r"(.* )?(position|pos|coords?|coordinates?|location|xy|site)"


class Facts:
    """The values of a JSON document, sorted by owner.

    Attributes:
        by_owner: For each owner, the text of each of its fields. A field's name is the keys that lead to it.
        given_twice: The (owner, field name) of each error that has two values. The worse value is kept.
        ids: The chip's qubit ids.
        named_pairs: The two qubits of each coupler that has a name of its own.
        ownerless: An ordered set of field names, from couplers whose qubits the document does not give.
    """

    def __init__(self, document: Any, ids: Sequence[str], aliases: Mapping[str, str]) -> None:
        """Walk `document`. `ids` are the qubits in file order, and `aliases` maps other names to ids."""
        self.by_owner: dict[Owner, dict[str, str]] = defaultdict(dict)
        self.given_twice: list[tuple[Owner, str]] = []
        self._ids = ids
        self.ids = set(ids)
        self._known = {**_other_spellings(ids), **aliases, **{qubit: qubit for qubit in ids}}
        self.named_pairs: dict[str, Owner] = {}
        self.ownerless: dict[str, None] = {}
        # The first pass learns the couplers' names, which may be defined after they are used.
        self._walk(document, (), ())
        if self.named_pairs:
            self.by_owner.clear()
            self.given_twice.clear()
            self.ownerless.clear()
            self._walk(document, (), ())

    def part(self, value: Any) -> Owner | None:
        """Return the qubit or the coupler that a JSON value names, or None."""
        qubit = self._qubit(value)
        return (qubit,) if qubit else self._pair(value)

    def coupler(self, value: Any) -> Owner | None:
        """Return the coupler that a value names, even if a qubit has the same name or number."""
        return self._pair(str(value) if type(value) is int else value)

    def _qubit(self, value: Any) -> str | None:
        """Return the id of the qubit that a JSON value names, or None."""
        return self._known.get(_as_id(str(value))) if type(value) in (str, int, float) else None

    def _pair(self, value: Any) -> Owner | None:
        """Return the coupler that a value names: [a, b], its own name, "a-b", "cz0_1" or "(0, 1)"."""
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
        """Record every value inside `value`."""
        if isinstance(value, dict) and not _is_quantity(value):
            self._walk_object(value, path, owner)
        elif isinstance(value, list):
            self._walk_list(value, path, owner)
        elif value is not None:
            self._add(owner, " ".join(path), quantity_text(value))

    def _add(self, owner: Owner, name: str, text: str) -> None:
        """Record one value. If a field is given twice, the first value is kept, or a part's worse error."""
        before = self.by_owner[owner].setdefault(name, text)
        if before == text or not owner:
            return
        words = cell_text.header_words(name)
        if not field_names.is_error_or_fidelity(words):
            return
        with contextlib.suppress(ChameleonError):
            worse = min if field_names.is_fidelity(words) else max
            self.by_owner[owner][name] = worse(
                before, text, key=lambda each: cell_text.parse_number(each, ".")
            )
            self.given_twice.append((owner, name))

    def _learn_coupler_ids(self, record: dict[str, Any]) -> None:
        """Add to `named_pairs` if `record` maps couplers' own ids to their two ends.

        Such ids may be the same numbers as the qubits' ids, and only this map shows that they are couplers.
        """
        if not all(isinstance(item, dict | list) for item in record.values()):
            return
        pairs = {}
        for key, item in record.items():
            names = {inner: cell_text.header_words(inner) for inner in item} if isinstance(item, dict) else {}
            pairs[key] = self._owner_of(item, names, ())[0] if names else self._pair(item)
        # A map from each qubit to its two neighbours has the same shape. But its values are never objects,
        # and it never lists a qubit under itself.
        is_sure = any(
            isinstance(record[key], dict) or self._qubit(key) in (pair or ()) for key, pair in pairs.items()
        )
        if is_sure and all(pair and len(pair) == 2 for pair in pairs.values()):
            self.named_pairs |= {key: pair for key, pair in pairs.items() if pair}

    def _add_ownerless(self, record: dict[str, Any], path: tuple[str, ...]) -> None:
        """Record only the names of the fields of couplers with unknown ends, to list them as unused."""
        for key, item in record.items():
            inner = path if key.isdigit() or self._qubit(key) else (*path, key)
            if isinstance(item, dict):
                self._add_ownerless(item, inner)
            else:
                self.by_owner[()][" ".join(inner)] = ""
                self.ownerless[" ".join(inner)] = None

    def _is_keyed_by_couplers(self, record: dict[str, Any], path: tuple[str, ...]) -> bool:
        """Return whether the ids in `record` are couplers' own ids, even if some look like qubits' ids."""
        if record.keys() <= self.named_pairs.keys():
            return False
        if any(key.isdigit() and not self._qubit(key) for key in record):
            return True
        own_ids = [item for key, item in record.items() if cell_text.header_words(key) in _OWN_ID_KEYS]
        holds_errors = any(
            field_names.is_error_or_fidelity(cell_text.header_words(inner))
            for item in (record, *record.values())
            for inner in (item if isinstance(item, dict) else ())
        )
        is_numbered = any(map(self._qubit, [*record, *own_ids]))
        return field_names.is_coupler_section(path[-1]) and holds_errors and is_numbered

    def _walk_object(self, record: dict[str, Any], path: tuple[str, ...], owner: Owner) -> None:
        """Record the values in a JSON object, after finding which part the object describes, if any."""
        names = {key: cell_text.header_words(key) for key in record}
        found, id_keys = self._owner_of(record, names, owner)
        # In a section about couplers, a record may define a coupler's own id, or refer to a coupler by it.
        if not owner and field_names.mentions_couplers(cell_text.header_words(" ".join(path))):
            own_id = next((key for key in record if names[key] in _OWN_ID_KEYS), None)
            self._learn_coupler_ids(record)
            if own_id and len(found) == 2 and own_id not in id_keys:
                self.named_pairs[str(record[own_id])] = found
            elif own_id and str(record[own_id]) in self.named_pairs:
                found, id_keys = self.named_pairs[str(record[own_id])], [own_id]
            elif len(found) < 2 and self._is_keyed_by_couplers(record, path):
                self._add_ownerless(record, path)
                return
        if found:
            self.by_owner.setdefault(found, {})
            path = tuple(filter(_is_informative, path))
            # A record such as {"gate": "cz", "error": ...} gives the field "cz error".
            gates = [record[key] for key in record if key not in id_keys and _matches(_GATE_KEY, names[key])]
            path += tuple(gate for gate in gates[:1] if isinstance(gate, str) and not self._qubit(gate))
            owner = found
        unit = next((record[key] for key in record if _matches(UNIT_KEY, names[key])), None)
        for key, item in record.items():
            if key in id_keys:
                continue
            if keyed_owner := self._keyed_owner(key, item, path, owner):
                self.by_owner.setdefault(keyed_owner, {})
                if len(keyed_owner) == 1 or self._pair(item) != keyed_owner:
                    self._walk(item, tuple(filter(_is_informative, path)), keyed_owner)
            elif key not in ("unit", "units"):
                # The record's unit applies to its bare numbers: % to all, and any other only to durations.
                is_time = unit and field_names.duration_kind(cell_text.header_words(" ".join((*path, key))))
                has_own_unit = any(map(cell_text.is_unit, names[key].split()))
                is_bare = isinstance(item, int | float) and (
                    unit == "%" or (is_time and path and not has_own_unit)
                )
                self._walk({"value": item, "unit": unit} if is_bare else item, (*path, key), owner)

    def _owner_of(
        self, record: dict[str, Any], names: dict[str, str], owner: Owner
    ) -> tuple[Owner, list[str]]:
        """Return the part that a record says it describes, and the keys that say so; or ((), []) if none.

        Args:
            record: A JSON object.
            names: The normalised form of each of its keys.
            owner: The enclosing object's owner. A qubit named in another's record means their coupler.
        """
        ends = [key for key in record if _matches(_END_KEY, names[key]) and self._qubit(record[key])]
        # The control comes first.
        ends.sort(key=lambda key: re.search("target|dst|to", names[key]) is not None)
        if len(ends) == 2 and (pair := self._pair([record[key] for key in ends])):
            return pair, ends
        for key in record:
            if (
                _matches(_PAIR_KEY, names[key])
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
                is_partner = owner and owner != (qubit,)
                return ((*owner, qubit) if is_partner else (qubit,)), [key]
        return (), []

    def _keyed_owner(self, key: str, item: Any, path: tuple[str, ...], owner: Owner) -> Owner | None:
        """Return the qubit or the coupler that an object's key names, or None.

        Inside one qubit's record and under a key about couplers, another qubit's id names their coupler. An
        entry such as "G0": ["Q0", "Q1"] is added to `named_pairs`.
        """
        if len(owner) == 2:
            return None
        about_couplers = field_names.mentions_couplers(cell_text.header_words(" ".join(path)))
        if about_couplers and not owner and key in self.named_pairs:
            return self.named_pairs[key]
        if qubit := self._qubit(key):
            if not owner:
                return (qubit,)
            return (*owner, qubit) if about_couplers and len(owner) == 1 and owner != (qubit,) else None
        is_definition = (
            about_couplers and not owner and not field_names.mentions_couplers(cell_text.header_words(key))
        )
        if is_definition and isinstance(item, list) and (pair := self._pair(item)):
            self.named_pairs[key] = pair
        return self._pair(key)

    def _walk_list(self, items: list[Any], path: tuple[str, ...], owner: Owner) -> None:
        """Record the values in a JSON list, whose meaning is guessed from its name and its shape."""
        name = cell_text.header_words(" ".join(path))
        about_couplers = field_names.mentions_couplers(name)
        are_scalars = not any(isinstance(item, dict | list) for item in items)
        if are_scalars and len(owner) == 1 and len(items) == 2 and re.fullmatch(_POSITION, name):
            # A qubit's coordinates.
            self._walk_object({"x": items[0], "y": items[1]}, path, owner)
        elif are_scalars and about_couplers and len(owner) == 1 and all(map(self._qubit, items)):
            # A qubit's neighbours.
            for pair in filter(None, (self._pair([owner[0], item]) for item in items)):
                self.by_owner.setdefault(pair, {})
        elif are_scalars and about_couplers and items and all(map(self._pair, items)):
            # Couplers' names.
            for pair in filter(None, map(self._pair, items)):
                self.by_owner.setdefault(pair, {})
        elif are_scalars and not owner and not about_couplers and len(items) == len(self._ids):
            # One value for each qubit, in order.
            for qubit, item in zip(self._ids, items, strict=True):
                self._walk(item, path, (qubit,))
        elif are_scalars:
            # A value and its uncertainty. Of a longer list, only the name is recorded.
            self._walk(items[0] if 0 < len(items) <= 2 else "", path, owner)
        else:
            for item in items:
                # An edge is [a, b], or [a, b, value].
                may_be_edge = about_couplers and isinstance(item, list) and len(item) <= 3
                if may_be_edge and (edge := self._pair(item[:2])):
                    self.by_owner.setdefault(edge, {})
                    self._walk(item[2] if item[2:] else None, path, edge)
                else:
                    self._walk(item, path, owner)


@lru_cache(maxsize=4096)
def _matches(pattern: str, name: str) -> bool:
    """Return whether `name` matches `pattern`. Cached, since many couplers have the same keys."""
    return re.fullmatch(pattern, name) is not None


@lru_cache(maxsize=4096)
def _as_id(text: str) -> str:
    return cell_text.parse_id(cell_text.clean(text))


def _is_informative(key: str) -> bool:
    """Return whether a key belongs in its fields' names. "readout" and "cz" do, but "qubits" does not."""
    return cell_text.header_words(key) not in ("qubits", "qubit", "data", "results")


def _is_quantity(record: dict[str, Any]) -> bool:
    """Return whether an object is one value, such as {"value": 70, "unit": "us"}, and names no qubit."""
    return ("value" in record or "mean" in record) and not any(
        _matches(f"{_PAIR_KEY}|{_END_KEY}", cell_text.header_words(key)) for key in record if key != "name"
    )


def quantity_text(value: Any) -> str:
    """Return a JSON value as the text of a cell. {"value": 70, "unit": "us"} gives "70 us"."""
    if not isinstance(value, dict):
        return value_as_cell(value)
    text = value_as_cell(value.get("value", value.get("mean")))
    unit = str(value.get("unit", value.get("units")))
    has_unit = unit == "%" or cell_text.is_unit(cell_text.header_words(unit))
    return f"{text} {unit}" if has_unit and text[-1:].isdigit() else text


def _other_spellings(ids: Sequence[str]) -> dict[str, str]:
    """Return a map from other ways to write each id to that id. A file may use both 3 and Q3."""
    spellings: dict[str, str] = {}
    for qubit in ids:
        if numbered := re.fullmatch(r"(?i)(?:q|qb|qubit_?)?([0-9]+)", qubit):
            spellings |= dict.fromkeys((numbered[1], f"q{numbered[1]}", f"Q{numbered[1]}"), qubit)
    return spellings
