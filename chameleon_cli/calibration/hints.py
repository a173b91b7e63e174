"""The flags that a message offers for an unclear field. Each is tried on the file before it is offered."""

import re
import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

from chameleon_cli.calibration.chip.columns import (
    MARKS,
    TIMES,
    Column,
    Question,
    UnclearError,
    UnclearWarning,
    column_flag,
    column_text,
)
from chameleon_cli.calibration.chip.overrides import Override
from chameleon_cli.calibration.chip.parameters import ONE_QUBIT_PAULI, TWO_QUBIT_PAULI
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.plausibility import LONGEST_SHARES, coherence_ns
from chameleon_cli.calibration.readers.formats import read_snapshot
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.twirl import build_device
from chameleon_cli.support.cell_text import words
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Doubt

_PLAUSIBLE_MEDIANS = {
    "readout": (3e-4, 0.25),
    "reset": (1e-5, 0.25),
    "one-qubit": (1e-5, 0.02),
    "two-qubit": (3e-4, 0.2),
    "t1": (1.0, 1e10),
    "t2": (0.4, 1e10),
    "one-qubit-length": (0.004, 1e4),
    "two-qubit-length": (0.008, 1e5),
    "readout-length": (0.04, 1e6),
    "reset-length": (0.02, 1e6),
}
"""The medians that working chips have, from transmons to ions: errors as vendors give them, and times in
us."""

_TIME_UNITS = ("ns", "us", "ms", "s")
_MAX_HINTED_NOTES = 6
_MAX_IGNORED_FIELDS = 3
"""Each hint reads the file again several times, so these limit the time that a strange file can take."""


class _Suggestion(NamedTuple):
    """Suggested flags, and a description of the chip that they give."""

    flags: str
    outcome: str


class Hints:
    """Completes the messages about one file's unclear fields."""

    def __init__(self, content: bytes, settings: Settings) -> None:
        self._content = content
        self._settings = settings

    def for_notes(self, notes: Sequence[str]) -> tuple[str, ...]:
        """Return the notes, with each `UnclearWarning` one completed."""
        hinted = [note for note in notes if isinstance(note, UnclearWarning)][:_MAX_HINTED_NOTES]
        completed = []
        for note in notes:
            if isinstance(note, UnclearWarning):
                text = self._completed(note, note.question) if note in hinted else str(note)
                if note.may_be_ignored:
                    text += f". To leave it out, pass {column_flag('ignore', note.question.fields[0])}"
                note = Doubt(text) if note.is_doubt else text
            completed.append(note)
        return tuple(completed)

    @contextmanager
    def completing_errors(self) -> Iterator[None]:
        """Complete the message of any `UnclearError` that is raised inside."""
        try:
            yield
        except UnclearError as error:
            raise ChameleonError(self._completed(str(error), error.question)) from None

    def _completed(self, message: str, question: Question) -> str:
        """Return `message` followed by each plausible reading of the field, if there is one."""
        if self._is_caused_by_overrides(question):
            return (
                f"{str(message).partition(';')[0]}; the file's own figures are fine, so check the "
                f"value "
                f"of --set"
            )
        readings = list({each.outcome: each for each in reversed(self._readings(question))}.values())[::-1]
        if not readings:
            return str(message)
        choices = " or ".join(f"{flags} ({outcome})" for flags, outcome in readings)
        return f"{message}. {'Try' if len(readings) == 1 else 'Pass whichever is right:'} {choices}"

    def _is_caused_by_overrides(self, question: Question) -> bool:
        """Return whether a figure is plausible in the file, and was changed by --set."""
        texts = (*self._settings.overrides, *self._settings.recalled_overrides)
        if question.figure not in {Override.parse(text).figure for text in texts} & _PLAUSIBLE_MEDIANS.keys():
            return False
        snapshot = self._trial()
        return bool(snapshot and _outcome(snapshot, question.figure))

    def _readings(self, question: Question) -> list[_Suggestion]:
        if question.figure == "time unit":
            return list(self._time_units())
        if question.figure == "t1 and t2":
            return list(self._coherence_fields(question.fields))
        if question.figure in MARKS:
            return list(self._marks(question))
        # A field that the user has named goes by its figure's usual name inside the readers.
        named = [
            each.name for each in map(Column.parse, self._settings.columns) if each.figure == question.figure
        ]
        attempts = (list(self._units(question.figure, name)) for name in (*question.fields, *named))
        return next(filter(None, attempts), [])

    def _trial(self, *columns: str, time_unit: str | None = None) -> Snapshot | None:
        """Return what the file gives under further --column values; None if it is then refused.

        Other fields that are unclear are ignored here, since each will get a message of its own.
        """
        try:
            added = [Column.parse(text) for text in columns]
        except ChameleonError:
            return None
        figures = {each.figure for each in added} - set(MARKS)
        kept = [text for text in self._settings.columns if Column.parse(text).figure not in figures]
        settings = replace(
            self._settings, columns=(*kept, *columns), time_unit=time_unit or self._settings.time_unit
        )
        for _ in range(_MAX_IGNORED_FIELDS + 1):
            try:
                return read_snapshot(self._content, settings)[1]
            except UnclearError as error:
                figure, fields, _value = error.question
                if figure not in _PLAUSIBLE_MEDIANS or figure in figures or not words(fields[0]):
                    return None
                settings = replace(settings, columns=(*settings.columns, column_text("ignore", fields[0])))
            except ChameleonError:
                return None
        return None

    def _units(self, figure: str, field: str) -> Iterator[_Suggestion]:
        if figure not in _PLAUSIBLE_MEDIANS:
            return
        for unit in ("", *_units_to_try(figure, words(field))):
            snapshot = self._trial(column_text(figure, field, unit))
            if snapshot and field in snapshot.fields and (outcome := _outcome(snapshot, figure)):
                yield _Suggestion(column_flag(figure, field, unit), outcome)

    def _time_units(self) -> Iterator[_Suggestion]:
        for unit in _TIME_UNITS:
            snapshot = self._trial(time_unit=unit)
            if snapshot and _outcome(snapshot, "t2") and (outcome := _outcome(snapshot, "t1")):
                try:
                    build_device(snapshot, self._settings, name="trial", origin="trial")
                except ChameleonError:
                    outcome += ", which needs a longer --idle-ns too"
                yield _Suggestion(f"--time-unit {unit}", outcome)

    def _coherence_fields(self, fields: Sequence[str]) -> Iterator[_Suggestion]:
        t1 = _likeliest(fields, r"\bt ?1", "relax|lifetime")
        t2 = _likeliest([each for each in fields if each != t1], r"\bt ?2", "echo|ramsey|dephas", "coheren")
        names = [("t1", t1), ("t2", t2)]
        own_id = _likeliest(fields, "id$", "name|label|index")
        for ids in ([], [("id", own_id, "")]) if t1 and t2 else ():
            readings = []
            for unit in ("", *_TIME_UNITS):
                columns = [*((figure, name, unit) for figure, name in names), *ids]
                snapshot = self._trial(*starmap(column_text, columns))
                if snapshot and _outcome(snapshot, "t2") and (outcome := _outcome(snapshot, "t1")):
                    readings.append(_Suggestion(" ".join(starmap(column_flag, columns)), outcome))
                    if not unit:
                        break
            if readings:
                yield from readings
                return

    def _marks(self, question: Question) -> Iterator[_Suggestion]:
        """Yield flags that read a field as dead or working, unless they disable most of the chip."""
        field = question.fields[0]
        for figure in ("dead",) if question.value else MARKS:
            if snapshot := self._trial(column_text(figure, field, question.value)):
                qubits = sum(each.fault is not None for each in snapshot.readings)
                couplers = len(set(snapshot.excluded_couplers))
                is_few = qubits <= max(2, len(snapshot.readings) / 2) and qubits < len(snapshot.readings)
                if is_few and couplers <= max(2, len(snapshot.couplers or ()) / 2):
                    outcome = f"dead qubits: {qubits}" + f", dead couplers: {couplers}" * bool(couplers)
                    yield _Suggestion(column_flag(figure, field, question.value), outcome)


def _units_to_try(figure: str, name: str) -> tuple[str, ...]:
    """Return the units that a field may have. One that is called a fidelity is never taken as an error."""
    if figure in TIMES:
        return _TIME_UNITS
    return ("fidelity%", *(() if field_names.is_fidelity(name) else ("%", "1e-3", "fidelity")))


def _likeliest(fields: Sequence[str], *patterns: str) -> str:
    """Try the patterns in order, and return the first matching field, or ""."""
    short = [field for field in fields if len(field) < 100]
    return next((field for pattern in patterns for field in short if re.search(pattern, words(field))), "")


def _median(snapshot: Snapshot, figure: str) -> float | None:
    """Return a figure's median, in the units of `_PLAUSIBLE_MEDIANS`; None if the chip lists none."""
    key = figure.replace("-", "_")
    if figure.endswith("-length"):
        length_ns = getattr(snapshot.durations, key.replace("_length", "_ns"))
        is_short_enough = length_ns and length_ns <= LONGEST_SHARES[key[:-7]] * coherence_ns(
            snapshot.readings
        )
        return length_ns / 1000 if is_short_enough else None
    if figure in TIMES:
        values = [getattr(each, f"{key}_us") for each in snapshot.readings]
    else:
        to_pauli = {"one_qubit": ONE_QUBIT_PAULI, "two_qubit": TWO_QUBIT_PAULI}.get(key, 1.0)
        values = [
            error and error / to_pauli for each in snapshot.readings for error in [getattr(each.errors, key)]
        ]
        values += (snapshot.couplers or {}).values() if key == "two_qubit" else ()
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def _outcome(snapshot: Snapshot, figure: str) -> str | None:
    """Return a figure's median in words; None if no working chip has such a median."""
    median = _median(snapshot, figure)
    least, most = _PLAUSIBLE_MEDIANS[figure]
    if median is None or not least <= median <= most:
        return None
    if figure not in TIMES:
        return f"a median error of {median:.2g}"
    size, unit = next(
        each for each in ((1e6, "s"), (1e3, "ms"), (1, "us"), (1e-3, "ns")) if median >= each[0]
    )
    return f"a median {TIMES[figure]} of {median / size:.3g} {unit}"
