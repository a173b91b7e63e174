"""Finds and obeys the fields of a calibration that mark qubits or couplers as dead.

A *mark* is either a field with a value for each part, such as "enabled", or a list of ids, such as
"disabled_qubits". A mark is obeyed if its name or --column makes its meaning clear. Any other field that
could be a mark is named in a warning, so that a dead part is never used silently.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from chameleon_cli.calibration.chip.column_flag import MARK_FIGURES, Question, UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.column_overrides import Renaming
from chameleon_cli.calibration.tables.json_facts import Facts, Owner
from chameleon_cli.calibration.tables.table import ID_COLUMN
from chameleon_cli.support.cell_text import header_words, is_blank, parse_yes_no
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import coupler_name
from chameleon_cli.support.text import comma_list

_DEAD = (
    "dead|disabled|broken|faulty|defective|excluded|inactive|offline|down|failed|bad|unusable|inoperable|"
    "non ?operational|not working"
)
_WORKING = "enabled|active|operational|working|usable|alive|functional|available|online|ok|good|healthy|up"
_STATUS = "status|health"
_FILLER = r"\b(is|flag|list|ids?|names?|qubits?|couplers?|couplings?|edges?|links?|pairs?)\b"


def _without_filler(name: str) -> str:
    """Return a field's name without filler words: "is_qubit_enabled" gives "enabled"."""
    return re.sub(_FILLER, "", header_words(name)).strip()


def _yes_or_no(cell: str) -> bool | None:
    """Return the boolean that a cell spells, or None if it spells none."""
    if cell.lower() in ("on", "off"):
        return cell.lower() == "on"
    try:
        return parse_yes_no(cell)
    except ChameleonError:
        return None


def mentions_dead(name: str) -> bool:
    """Return whether a field's name has a word such as "dead" or "disabled" in it."""
    return re.search(rf"\b({_DEAD})\b", header_words(name)) is not None


def could_mark_dead_parts(name: str, cells: set[str]) -> bool:
    """Return whether a field whose distinct values are `cells` looks like a yes-or-no flag or a status."""
    if all(_yes_or_no(cell) is not None for cell in cells):
        is_zero_error = field_names.mentions_error(header_words(name)) and cells <= {"0", "0.0"}
        return bool(cells) and not is_zero_error and not re.fullmatch(ID_COLUMN, header_words(name))
    texts = [header_words(cell[:200]) for cell in cells if cell[:1].isalpha()]
    if re.search(rf"\b({_DEAD}|{_STATUS})\b", header_words(name)) or (
        texts and header_words(name).endswith("state")
    ):
        return True
    return any(re.search(rf"\b({_DEAD})\b", text) or re.fullmatch(_WORKING, text) for text in texts)


class IdList(NamedTuple):
    """A list of qubits or couplers in a JSON document.

    Attributes:
        name: The keys that lead to the list, joined by spaces.
        parts: The qubits or couplers that the list names.
        unknown: In a list of dead parts, the items that name no part of the chip.
    """

    name: str
    parts: list[Owner]
    unknown: list[str]


def id_lists(value: Any, facts: Facts, path: tuple[str, ...] = ()) -> Iterator[IdList]:
    """Yield the lists of qubits or couplers that a JSON value holds, outside any one part's own record.

    Args:
        value: The document, or the value at `path` in it.
        facts: Resolves the names of the chip's qubits and couplers.
        path: The keys that lead to `value`.
    """
    name = " ".join(path)
    lists_the_dead = bool(path and re.fullmatch(_DEAD, _without_filler(path[-1]) or _without_filler(name)))
    if isinstance(value, dict) and value and all(item is None for item in dict.values(value)):
        value = list(value)  # YAML writes a set as a mapping with no values.
    if isinstance(value, dict):
        for key, item in value.items():
            if not facts.part(key):
                yield from id_lists(item, facts, (*path, key))
    elif isinstance(value, list) or (lists_the_dead and type(value) in (str, int)):
        items = value if isinstance(value, list) else comma_list(str(value))
        # A coupler may have the same name as a qubit. In a list about couplers, the coupler is meant.
        is_about_couplers = field_names.mentions_couplers(header_words(name))
        find = facts.coupler if is_about_couplers and facts.named_pairs else facts.part
        found = [find(item) or facts.part(item) for item in items]
        parts = list(filter(None, found))
        unknown = [
            str(item)
            for item, part in zip(items, found, strict=True)
            if lists_the_dead and not part and not isinstance(item, dict) and not is_blank(str(item))
        ]
        is_one_coupler = len(parts) == 2 and len(parts[0]) == 1 and is_about_couplers
        is_list_of_parts = len(set(parts)) == len(items) and not is_one_coupler
        if unknown or (parts and (mentions_dead(name) or is_list_of_parts)):
            yield IdList(name, parts, unknown)


class DeadMarks:
    """Applies a file's marks of dead parts to its snapshot, and warns about the unclear marks."""

    def __init__(self, snapshot: Snapshot, renaming: Renaming) -> None:
        self._snapshot = snapshot
        self._renaming = renaming
        self._readings = {reading.id: reading for reading in snapshot.readings}

    def read_field(self, name: str, values: Mapping[Owner, str], own_key: str | None = None) -> None:
        """Obey a field that has a value for each of some parts, or warn if it only might be a mark.

        Args:
            name: The field's name, as messages and --column give it.
            values: The text of the field's value for each part.
            own_key: The field's name inside a part's own record, if that differs from `name`.
        """
        values = {part: cell for part, cell in values.items() if not is_blank(cell)}
        cells = set(values.values())
        column = self._renaming.column_for(name, (*MARK_FIGURES, "ignore"))
        if (column and column.figure == "ignore") or not (column or could_mark_dead_parts(name, cells)):
            return
        kind = column.figure if column else self._kind(own_key or name)
        is_dead = {cell: _means_dead(kind, cell, column.unit if column else None) for cell in cells}
        self._mark_dead(name, [part for part, cell in values.items() if is_dead[cell]])
        if unclear := sorted(cell for cell in cells if is_dead[cell] is None):
            rarest = min(unclear, key=list(values.values()).count)
            if column:
                raise UnclearError(
                    f"{quoted(name)} has {quoted(rarest)}, which is neither yes nor no; name the value",
                    Question("dead", (name,), rarest[:40]),
                )
            self.warn(name, Question("dead", (name,), rarest[:40]), is_doubt=len(cells) > 1 or bool(kind))
        else:
            self._snapshot.fields[name] = "dead parts"

    def read_list(self, listed: IdList) -> None:
        """Obey a list of dead or of working parts, or warn if it only might be such a list."""
        name, parts, unknown = listed
        column = self._renaming.column_for(name, (*MARK_FIGURES, "ignore"))
        if unknown and not (column and column.figure == "ignore"):
            self._snapshot.notes.append(
                Doubt(
                    f"{quoted(name)} names {listing(map(quoted, unknown), 6)}, which the file does not have "
                    "as a qubit or a coupler; if a dead part goes by another name here, leave it out with "
                    "--exclude"
                )
            )
        if not parts:
            return
        if column:
            kind = column.figure
        else:
            kind = (
                "dead"
                if re.fullmatch(_DEAD, _without_filler(name.split(" ")[-1]) or _without_filler(name))
                else ""
            )
        all_parts = [(qubit,) for qubit in self._readings] if len(parts[0]) == 1 else self._couplers()
        named = set(map(frozenset, parts))
        others = [part for part in all_parts if frozenset(part) not in named]
        if kind in MARK_FIGURES:
            self._mark_dead(name, parts if kind == "dead" else others)
            self._snapshot.fields[name] = "dead parts"
        elif not column and (others or mentions_dead(name)):
            self.warn(name, Question("dead", (name,)), is_doubt=True)

    def warn(self, name: str, question: Question | None, *, is_doubt: bool) -> None:
        """Warn that a possible mark was not obeyed.

        Args:
            name: The field's name.
            question: What `Hints` should suggest flags for. None if no --column could make the field obeyed.
            is_doubt: Whether the warning is printed even under --quiet.
        """
        text = f"{quoted(name)} could mark parts as dead, but was not obeyed"
        if question is None:
            text += "; if it does, pass those parts to --exclude"
        question = question or Question("", (name,))
        self._snapshot.notes.append(UnclearWarning.of(text, question, is_doubt=is_doubt, may_be_ignored=True))

    def _couplers(self) -> list[Owner]:
        return [tuple(sorted(pair)) for pair in self._snapshot.couplers or ()]

    @staticmethod
    def _kind(own_key: str) -> str | None:
        """Return what a field's name says that it gives: "dead", "working", "status", or None if unclear."""
        kinds = {"dead": _DEAD, "working": _WORKING, "status": _STATUS}
        return next(
            (kind for kind, pattern in kinds.items() if re.fullmatch(pattern, _without_filler(own_key))), None
        )

    def _mark_dead(self, name: str, parts: list[Owner]) -> None:
        """Mark `parts` as dead in the snapshot, giving the field `name` as the reason."""
        for part in parts:
            ends = [self._readings[qubit] for qubit in part]
            if len(ends) == 1:
                ends[0].why_unusable = ends[0].why_unusable or f"marked dead by {quoted(name)}"
            elif self._snapshot.are_coupled(*ends):
                self._snapshot.excluded_couplers.append(coupler_name(*part))


def _means_dead(kind: str | None, cell: str, value: str | None) -> bool | None:
    """Return whether a cell says that its part is dead, or None if that is unclear.

    Args:
        kind: What the field gives: "dead", "working", "status", or None if that is unknown.
        cell: The field's value for the part.
        value: The VALUE of --column dead=NAME:VALUE or working=NAME:VALUE, if the user gave one.
    """
    if value:
        same = header_words(cell) == header_words(value) or (
            _yes_or_no(value) is not None and _yes_or_no(cell) == _yes_or_no(value)
        )
        return same == (kind == "dead")
    if kind and re.fullmatch(f"{_DEAD}|{_WORKING}", header_words(cell)):
        return bool(re.fullmatch(_DEAD, header_words(cell)))
    flag = _yes_or_no(cell)
    return None if flag is None or kind not in MARK_FIGURES else flag == (kind == "dead")
