"""Chips whose qubits are all coupled, such as ion traps: how a lab's file says so, and their couplers."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from chameleon_cli.calibration.chip.hardware import TYPICAL
from chameleon_cli.calibration.chip.overrides import ALL_TO_ALL, Override, set_flag
from chameleon_cli.calibration.chip.parameters import TWO_QUBIT_PAULI
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables.column_overrides import Renaming
from chameleon_cli.calibration.tables.table import Table, cell_text
from chameleon_cli.support import cell_text as spelling
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, counted, located, quoted

_LAYOUT_KEY = r"(qubit )?(layout|connectivity|topology)|couplers|coupling( map)?"
_YES_OR_NO_KEY = rf"(is )?({ALL_TO_ALL})"
_PARALLEL_KEY = r"(max(imum)? )?(parallel|simultaneous) ((two|2) ?q(ubit)? )?gates"
_MAX_DEPTH = 3
"""Deeper objects describe single qubits, and there can be thousands of them."""


class ChipFields:
    """The fields of a lab's file that give the whole chip's layout and its limit on simultaneous gates.

    They are taken out before the rest is read, so that they are not mistaken for a list of couplers.
    """

    def __init__(self, renaming: Renaming) -> None:
        self._renaming = renaming
        self._found: dict[str, tuple[str, int]] = {}

    def extract_from_document(self, document: Any, depth: int = 1) -> Any:
        """Return a JSON document without such fields, and remember them."""
        if not isinstance(document, dict) or depth > _MAX_DEPTH:
            return document
        return {
            key: self.extract_from_document(value, depth + 1)
            for key, value in document.items()
            if isinstance(value, dict | list) or not self._take(key, cell_text(value))
        }

    def extract_from_table(self, table: Table) -> Table:
        """Return a table without the columns that are such fields, and remember them."""
        taken = set()
        for at in table.columns(f"{_LAYOUT_KEY}|{_YES_OR_NO_KEY}|{_PARALLEL_KEY}"):
            if [
                cell for cell in {row.cells[at] for row in table.rows} if self._take(table.headers[at], cell)
            ]:
                taken.add(at)
        if not taken:
            return table

        def kept(cells: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(cell for at, cell in enumerate(cells) if at not in taken)

        rows = tuple(replace(row, cells=kept(row.cells)) for row in table.rows)
        return replace(table, headers=kept(table.headers), rows=rows)

    def _take(self, key: str, text: str) -> bool:
        """Record a field that gives the layout or the limit on gates, and return whether `key` is one."""
        name = spelling.words(key)
        is_such = re.fullmatch(f"{_LAYOUT_KEY}|{_YES_OR_NO_KEY}|{_PARALLEL_KEY}", name)
        if not (text and is_such) or self._renaming.column_for(key, ["ignore"]):
            return False
        if re.fullmatch(_PARALLEL_KEY, name):
            if not re.fullmatch(r"[1-9][0-9]{0,4}(\.0)?", text):
                raise ChameleonError(f"{quoted(key)} is {quoted(text)}; give a whole number, 1 or more")
            figure, value = "parallel gates", int(float(text))
        elif re.fullmatch(_YES_OR_NO_KEY, name):
            with located(quoted(key)):
                figure, value = "layout", int(spelling.parse_flag(text))
        elif re.fullmatch(ALL_TO_ALL, spelling.words(text)):
            figure, value = "layout", 1
        else:
            return False
        if self._found.setdefault(figure, (key, value))[1] != value:
            raise ChameleonError(f"{quoted(key)} has two values; give one for the whole chip")
        return True

    def add_to(self, snapshot: Snapshot) -> None:
        for figure, (key, value) in self._found.items():
            snapshot.fields[key] = figure
            if figure == "layout":
                snapshot.is_all_to_all = bool(value)
            else:
                snapshot.carried["parallel_gates"] = value


def couple_every_pair(snapshot: Snapshot) -> dict[frozenset[str], float]:
    """Give a snapshot a coupler for each pair that lacks one, and return the errors that had to be assumed.

    A new coupler's error is the mean of its two qubits' two-qubit errors. If the file gives neither, the
    error is assumed to be the median of the other pairs', or else a typical one.
    """
    readings = snapshot.readings
    limits.check_limit(
        "fully connected qubits",
        len(readings),
        limits.ALL_TO_ALL_QUBITS,
        "keep only the qubits that you need",
    )
    listed = snapshot.couplers or {}
    # Beside calibrated couplers, a listed one with no error has most likely died, and stays uncalibrated.
    couplers = dict(listed) if any(error is not None for error in listed.values()) else {}
    lacking = []
    for a, b in combinations(readings, 2):
        if (pair := frozenset((a.id, b.id))) not in couplers:
            ends = [error for error in (a.errors.two_qubit, b.errors.two_qubit) if error is not None]
            couplers[pair] = sum(ends) / len(ends) / TWO_QUBIT_PAULI if ends else None
            lacking += [] if ends else [pair]
    known = [error for error in couplers.values() if error is not None]
    assumed = dict.fromkeys(lacking, statistics.median(known or [TYPICAL["two_qubit"] / TWO_QUBIT_PAULI]))
    snapshot.couplers = couplers | assumed
    for reading in readings:
        reading.position = None
    return assumed


def note_assumed_errors(
    snapshot: Snapshot, assumed: dict[frozenset[str], float], given: Sequence[Override]
) -> None:
    """Add a note about the `assumed` errors of pairs, unless the `given` overrides have replaced them all."""
    if any(each.figure == "two-qubit" and not (each.part or each.is_factor) for each in given):
        return
    couplers = snapshot.couplers or {}
    if left := [error for pair, error in assumed.items() if couplers[pair] == error]:
        snapshot.notes.append(
            f"the two-qubit error is missing on {counted(len(left), 'pair')}, so {left[0]:.3g} is assumed; "
            f"give "
            f"yours as in {set_flag('two-qubit', f'{left[0]:.2g}')}"
        )
