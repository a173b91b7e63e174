"""Fields that could mark a qubit or a coupler as dead. Each is obeyed, or named in a warning."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from chameleon_cli.calibration.chip.columns import MARKS, Question, UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.column_overrides import Renaming
from chameleon_cli.calibration.tables.json_facts import Facts, Owner
from chameleon_cli.calibration.tables.table import ID_COLUMN
from chameleon_cli.support.cell_text import is_blank, parse_flag, words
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


def _gist(name: str) -> str:
    return re.sub(_FILLER, "", words(name)).strip()


def _yes_or_no(cell: str) -> bool | None:
    try:
        return (
            {"on": True, "off": False}.get(cell.lower())
            if cell.lower() in ("on", "off")
            else parse_flag(cell)
        )
    except ChameleonError:
        return None


def names_the_dead(name: str) -> bool:
    return re.search(rf"\b({_DEAD})\b", words(name)) is not None


def could_mark(name: str, cells: set[str]) -> bool:
    """Whether a field with these values is a yes or no, or a status."""
    if all(_yes_or_no(cell) is not None for cell in cells):
        is_number = field_names.speaks_of_error(words(name)) and cells <= {"0", "0.0"}
        return bool(cells) and not is_number and not re.fullmatch(ID_COLUMN, words(name))
    texts = [words(cell[:200]) for cell in cells if cell[:1].isalpha()]
    if re.search(rf"\b({_DEAD}|{_STATUS})\b", words(name)) or (texts and words(name).endswith("state")):
        return True
    return any(re.search(rf"\b({_DEAD})\b", text) or re.fullmatch(_WORKING, text) for text in texts)


class IdList(NamedTuple):
    """A list of qubits or couplers: its name, the parts that it names, and its items that name no part."""

    name: str
    parts: list[Owner]
    unknown: list[str]


def id_lists(value: Any, facts: Facts, path: tuple[str, ...] = ()) -> Iterator[IdList]:
    """Yield the lists of qubits or couplers that a document gives for the whole chip."""
    name = " ".join(path)
    lists_the_dead = bool(path and re.fullmatch(_DEAD, _gist(path[-1]) or _gist(name)))
    if isinstance(value, dict) and value and all(item is None for item in dict.values(value)):
        value = list(value)  # YAML writes a set as a mapping with no values.
    if isinstance(value, dict):
        for key, item in value.items():
            yield from id_lists(item, facts, (*path, key)) if not facts.part(key) else ()
    elif isinstance(value, list) or (lists_the_dead and type(value) in (str, int)):
        items = value if isinstance(value, list) else comma_list(str(value))
        find = (
            facts.coupler
            if path and field_names.names_couplers(words(name)) and facts.named_pairs
            else facts.part
        )
        found = [find(item) or facts.part(item) for item in items]
        parts = list(filter(None, found))
        unknown = [
            str(item)
            for item, part in zip(items, found, strict=True)
            if lists_the_dead and not part and not isinstance(item, dict) and not is_blank(str(item))
        ]
        is_pair = len(parts) == 2 and len(parts[0]) == 1 and field_names.names_couplers(words(name))
        if unknown or (parts and (names_the_dead(name) or (len(set(parts)) == len(items) and not is_pair))):
            yield IdList(name, parts, unknown)


class Marks:
    """Applies a file's marks to its snapshot."""

    def __init__(self, snapshot: Snapshot, renaming: Renaming) -> None:
        self._snapshot = snapshot
        self._renaming = renaming
        self._readings = {reading.id: reading for reading in snapshot.readings}

    def read_field(self, name: str, values: Mapping[Owner, str], own_key: str | None = None) -> None:
        """A field with a value for each of some parts. `own_key` is its name within a part's own record."""
        values = {part: cell for part, cell in values.items() if not is_blank(cell)}
        cells = set(values.values())
        told = self._renaming.column_for(name, (*MARKS, "ignore"))
        if (told and told.figure == "ignore") or not (told or could_mark(name, cells)):
            return
        kind = told.figure if told else self._kind(own_key or name)
        is_dead = {cell: _means_dead(kind, cell, told.unit if told else None) for cell in cells}
        self._kill(name, [part for part, cell in values.items() if is_dead[cell]])
        if unclear := sorted(cell for cell in cells if is_dead[cell] is None):
            rarest = min(unclear, key=list(values.values()).count)
            if told:
                raise UnclearError(
                    f"{quoted(name)} has {quoted(rarest)}, which is neither yes nor no; name the value",
                    Question("dead", (name,), rarest[:40]),
                )
            self.warn(name, Question("dead", (name,), rarest[:40]), is_doubt=len(cells) > 1 or bool(kind))
        else:
            self._snapshot.fields[name] = "dead parts"

    def read_list(self, listed: IdList) -> None:
        """Obey a list of dead or of working parts, or warn that it may be one."""
        name, parts, unknown = listed
        told = self._renaming.column_for(name, (*MARKS, "ignore"))
        if unknown and not (told and told.figure == "ignore"):
            self._snapshot.notes.append(
                Doubt(
                    f"{quoted(name)} names {listing(map(quoted, unknown), 6)}, which the file does not have "
                    "as a qubit or a coupler; if a dead part goes by another name here, leave it out with "
                    "--exclude"
                )
            )
        if not parts:
            return
        kind = (
            told.figure
            if told
            else "dead" * bool(re.fullmatch(_DEAD, _gist(name.split(" ")[-1]) or _gist(name)))
        )
        every = [(qubit,) for qubit in self._readings] if len(parts[0]) == 1 else self._couplers()
        named = set(map(frozenset, parts))
        others = [part for part in every if frozenset(part) not in named]
        if kind in MARKS:
            self._kill(name, parts if kind == "dead" else others)
            self._snapshot.fields[name] = "dead parts"
        elif not told and (others or names_the_dead(name)):
            self.warn(name, Question("dead", (name,)), is_doubt=True)

    def warn(self, name: str, question: Question | None, *, is_doubt: bool) -> None:
        """Warn that a field was not obeyed. `question` is None if no --column could make it obeyed."""
        text = f"{quoted(name)} could mark parts as dead, but was not obeyed"
        text += "; if it does, pass those parts to --exclude" * (question is None)
        question = question or Question("", (name,))
        self._snapshot.notes.append(UnclearWarning.of(text, question, is_doubt=is_doubt, may_be_ignored=True))

    def _couplers(self) -> list[Owner]:
        return [tuple(sorted(pair)) for pair in self._snapshot.couplers or ()]

    @staticmethod
    def _kind(own_key: str) -> str | None:
        kinds = {"dead": _DEAD, "working": _WORKING, "status": _STATUS}
        return next((kind for kind, pattern in kinds.items() if re.fullmatch(pattern, _gist(own_key))), None)

    def _kill(self, name: str, parts: list[Owner]) -> None:
        for part in parts:
            ends = [self._readings[qubit] for qubit in part]
            if len(ends) == 1:
                ends[0].fault = ends[0].fault or f"marked dead by {quoted(name)}"
            elif self._snapshot.are_coupled(*ends):
                self._snapshot.excluded_couplers.append(coupler_name(*part))


def _means_dead(kind: str | None, cell: str, value: str | None) -> bool | None:
    """None if that cannot be told. `value` is the one that the user said sets the mark."""
    if value:
        same = words(cell) == words(value) or (
            _yes_or_no(value) is not None and _yes_or_no(cell) == _yes_or_no(value)
        )
        return same == (kind == "dead")
    if kind and re.fullmatch(f"{_DEAD}|{_WORKING}", words(cell)):
        return bool(re.fullmatch(_DEAD, words(cell)))
    flag = _yes_or_no(cell)
    return None if flag is None or kind not in MARKS else flag == (kind == "dead")
