"""Adds suggested flags to the warnings and errors about a calibration's ambiguous fields.

A reader attaches a `Question` to such a message. `Hints` then reads the file again under each --column or
--time-unit that might answer it, and suggests only the flags that give a plausible chip.
"""

import re
import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

from chameleon_cli.calibration.chip.column_flag import (
    MARK_FIGURES,
    TIME_FIGURES,
    Column,
    Question,
    UnclearError,
    UnclearWarning,
    column_flag,
    column_text,
)
from chameleon_cli.calibration.chip.overrides import Override
from chameleon_cli.calibration.chip.parameters import pauli_factor
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.plausibility import MAX_LENGTH_FRACTIONS, coherence_ns
from chameleon_cli.calibration.readers.formats import read_snapshot
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.twirl import build_device
from chameleon_cli.support.cell_text import header_words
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
"""For each FIGURE, the min and max median that a working chip has, from transmons to ions.

Errors are as vendors give them (infidelities, for gates), and times are in microseconds.
"""

_TIME_UNITS = ("ns", "us", "ms", "s")
_MAX_HINTED_NOTES = 6
_MAX_IGNORED_FIELDS = 3
"""Each hint reads the file several more times, so these two limit the time that a strange file can take."""


class _Suggestion(NamedTuple):
    """Flags to suggest, and a phrase for what they give, such as "a median T1 of 70 us"."""

    flags: str
    outcome: str


class Hints:
    """Appends suggested flags to the messages about one file's ambiguous fields."""

    def __init__(self, content: bytes, settings: Settings) -> None:
        self._content = content
        self._settings = settings

    def complete_warnings(self, notes: Sequence[str]) -> tuple[str, ...]:
        """Return the warnings, with suggested flags appended to each `UnclearWarning`."""
        hinted = [note for note in notes if isinstance(note, UnclearWarning)][:_MAX_HINTED_NOTES]
        completed = []
        for note in notes:
            if isinstance(note, UnclearWarning):
                text = self._with_suggestions(note, note.question) if note in hinted else str(note)
                if note.may_be_ignored:
                    text += f". To leave it out, pass {column_flag('ignore', note.question.fields[0])}"
                note = Doubt(text) if note.is_doubt else text
            completed.append(note)
        return tuple(completed)

    @contextmanager
    def completing_errors(self) -> Iterator[None]:
        """Append suggested flags to any `UnclearError` that the `with` block raises."""
        try:
            yield
        except UnclearError as error:
            raise ChameleonError(self._with_suggestions(str(error), error.question)) from None

    def _with_suggestions(self, message: str, question: Question) -> str:
        """Return `message` followed by the flags that plausibly answer `question`, if there are any."""
        if self._is_caused_by_overrides(question):
            cause = str(message).partition(";")[0]
            return f"{cause}; the file's own values are fine, so check the value of --set"
        # Of several suggestions with the same outcome, the first is kept.
        by_outcome = {each.outcome: each for each in reversed(self._suggestions(question))}
        if not by_outcome:
            return str(message)
        choices = " or ".join(f"{flags} ({outcome})" for flags, outcome in reversed(by_outcome.values()))
        return f"{message}. {'Try' if len(by_outcome) == 1 else 'Pass whichever is right:'} {choices}"

    def _is_caused_by_overrides(self, question: Question) -> bool:
        """Return whether the parameter in question is plausible in the file, and was changed by --set."""
        texts = (*self._settings.overrides, *self._settings.recalled_overrides)
        if question.figure not in {Override.parse(text).figure for text in texts} & _PLAUSIBLE_MEDIANS.keys():
            return False
        snapshot = self._read_again()
        return bool(snapshot and _describe_median(snapshot, question.figure))

    def _suggestions(self, question: Question) -> list[_Suggestion]:
        """Return the suggestions that answer `question` and give a plausible chip."""
        if question.figure == "time unit":
            return list(self._suggest_time_units())
        if question.figure == "t1 and t2":
            return list(self._suggest_t1_and_t2(question.fields))
        if question.figure in MARK_FIGURES:
            return list(self._suggest_marks(question))
        # The readers see a field that --column names under a standard header, so `question.fields` may hold
        # that header. The user's own name for the field is tried too.
        named = [
            each.name for each in map(Column.parse, self._settings.columns) if each.figure == question.figure
        ]
        attempts = (list(self._suggest_units(question.figure, name)) for name in (*question.fields, *named))
        return next(filter(None, attempts), [])

    def _read_again(self, *columns: str, time_unit: str | None = None) -> Snapshot | None:
        """Return the file's snapshot under some more values of --column, or None if the file is then refused.

        Other ambiguous fields are ignored here, since each will get a message of its own.
        """
        try:
            added = [Column.parse(text) for text in columns]
        except ChameleonError:
            return None
        figures = {each.figure for each in added} - set(MARK_FIGURES)
        kept = [text for text in self._settings.columns if Column.parse(text).figure not in figures]
        settings = replace(
            self._settings, columns=(*kept, *columns), time_unit=time_unit or self._settings.time_unit
        )
        for _ in range(_MAX_IGNORED_FIELDS + 1):
            try:
                return read_snapshot(self._content, settings)[1]
            except UnclearError as error:
                figure, fields, _value = error.question
                if figure not in _PLAUSIBLE_MEDIANS or figure in figures or not header_words(fields[0]):
                    return None
                settings = replace(settings, columns=(*settings.columns, column_text("ignore", fields[0])))
            except ChameleonError:
                return None
        return None

    def _suggest_units(self, figure: str, field: str) -> Iterator[_Suggestion]:
        """Yield a --column for each unit in which `field` gives a plausible value of `figure`."""
        if figure not in _PLAUSIBLE_MEDIANS:
            return
        for unit in ("", *_units_to_try(figure, header_words(field))):
            snapshot = self._read_again(column_text(figure, field, unit))
            if snapshot and field in snapshot.fields and (outcome := _describe_median(snapshot, figure)):
                yield _Suggestion(column_flag(figure, field, unit), outcome)

    def _suggest_time_units(self) -> Iterator[_Suggestion]:
        """Yield each --time-unit that gives a plausible T1 and T2."""
        for unit in _TIME_UNITS:
            snapshot = self._read_again(time_unit=unit)
            if (
                snapshot
                and _describe_median(snapshot, "t2")
                and (outcome := _describe_median(snapshot, "t1"))
            ):
                try:
                    build_device(snapshot, self._settings, name="trial", origin="trial")
                except ChameleonError:
                    outcome += ", which needs a longer --idle-ns too"
                yield _Suggestion(f"--time-unit {unit}", outcome)

    def _suggest_t1_and_t2(self, fields: Sequence[str]) -> Iterator[_Suggestion]:
        """Yield --column flags for the likeliest T1 and T2 among `fields`, in each plausible unit.

        A flag for the id is added only if the file cannot be read without one.
        """
        t1 = _likeliest(fields, r"\bt ?1", "relax|lifetime")
        t2 = _likeliest([each for each in fields if each != t1], r"\bt ?2", "echo|ramsey|dephas", "coheren")
        if not (t1 and t2):
            return
        names = [("t1", t1), ("t2", t2)]
        id_field = _likeliest(fields, "id$", "name|label|index")
        for id_columns in ([], [("id", id_field, "")]):
            suggestions = []
            for unit in ("", *_TIME_UNITS):
                columns = [*((figure, name, unit) for figure, name in names), *id_columns]
                snapshot = self._read_again(*starmap(column_text, columns))
                if (
                    snapshot
                    and _describe_median(snapshot, "t2")
                    and (outcome := _describe_median(snapshot, "t1"))
                ):
                    suggestions.append(_Suggestion(" ".join(starmap(column_flag, columns)), outcome))
                    if not unit:  # The file states the unit, so there is nothing to choose.
                        break
            if suggestions:
                yield from suggestions
                return

    def _suggest_marks(self, question: Question) -> Iterator[_Suggestion]:
        """Yield flags that read a field as marking dead or working parts, unless most would be dead."""
        field = question.fields[0]
        for figure in ("dead",) if question.value else MARK_FIGURES:
            if snapshot := self._read_again(column_text(figure, field, question.value)):
                qubits = sum(each.why_unusable is not None for each in snapshot.readings)
                couplers = len(set(snapshot.excluded_couplers))
                is_few = qubits <= max(2, len(snapshot.readings) / 2) and qubits < len(snapshot.readings)
                if is_few and couplers <= max(2, len(snapshot.couplers or ()) / 2):
                    outcome = f"dead qubits: {qubits}" + (f", dead couplers: {couplers}" if couplers else "")
                    yield _Suggestion(column_flag(figure, field, question.value), outcome)


def _units_to_try(figure: str, name: str) -> tuple[str, ...]:
    """Return the units that a field may be in. A field named as a fidelity is never tried as an error."""
    if figure in TIME_FIGURES:
        return _TIME_UNITS
    return ("fidelity%",) if field_names.is_fidelity(name) else ("fidelity%", "%", "1e-3", "fidelity")


def _likeliest(fields: Sequence[str], *patterns: str) -> str:
    """Try the patterns in order, and return the first field that one matches, or "" if none matches."""
    short = [field for field in fields if len(field) < 100]
    return next(
        (field for pattern in patterns for field in short if re.search(pattern, header_words(field))), ""
    )


def _median(snapshot: Snapshot, figure: str) -> float | None:
    """Return the chip's median of `figure`, in the units of `_PLAUSIBLE_MEDIANS`.

    The result is None if the chip lists no such value, or if a length is too long for its coherence time.
    """
    key = figure.replace("-", "_")
    if figure.endswith("-length"):
        operation = key.removesuffix("_length")
        length_ns = getattr(snapshot.durations, f"{operation}_ns")
        max_ns = MAX_LENGTH_FRACTIONS[operation] * coherence_ns(snapshot.readings)
        return length_ns / 1000 if length_ns and length_ns <= max_ns else None
    if figure in TIME_FIGURES:
        values = [getattr(each, f"{key}_us") for each in snapshot.readings]
    else:
        errors = (getattr(each.errors, key) for each in snapshot.readings)
        values = [error and error / pauli_factor(key) for error in errors]
        if key == "two_qubit":
            values += (snapshot.couplers or {}).values()
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def _describe_median(snapshot: Snapshot, figure: str) -> str | None:
    """Return a phrase that gives the chip's median of `figure`, or None if that median is implausible."""
    median = _median(snapshot, figure)
    minimum, maximum = _PLAUSIBLE_MEDIANS[figure]
    if median is None or not minimum <= median <= maximum:
        return None
    if figure not in TIME_FIGURES:
        return f"a median error of {median:.2g}"
    unit_us, unit = next(
        each for each in ((1e6, "s"), (1e3, "ms"), (1, "us"), (1e-3, "ns")) if median >= each[0]
    )
    return f"a median {TIME_FIGURES[figure]} of {median / unit_us:.3g} {unit}"
