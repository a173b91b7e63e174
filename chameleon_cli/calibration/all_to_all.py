"""Chips whose qubits are all coupled, such as ion traps.

`ChipFields` finds where a lab's file declares that layout, and `couple_every_pair` creates the couplers.
"""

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
from chameleon_cli.calibration.tables.table import Table, value_as_cell
from chameleon_cli.support import cell_text, limits
from chameleon_cli.support.errors import ChameleonError, counted, located, quoted

_LAYOUT_KEY = r"(qubit )?(layout|connectivity|topology)|couplers|coupling( map)?"
_YES_OR_NO_KEY = rf"(is )?({ALL_TO_ALL})"
_PARALLEL_KEY = r"(max(imum)? )?(parallel|simultaneous) ((two|2) ?q(ubit)? )?gates"
_CHIP_KEY = f"{_LAYOUT_KEY}|{_YES_OR_NO_KEY}|{_PARALLEL_KEY}"
_MAX_DEPTH = 3
"""Deeper objects are not searched. They describe single qubits, and there can be thousands of them."""


class ChipFields:
    """Collects a lab file's *chip fields*: its all-to-all layout, and its limit on simultaneous gates.

    These fields are removed before the rest is read, so that they are not mistaken for a list of couplers.
    """

    def __init__(self, renaming: Renaming) -> None:
        self._renaming = renaming
        # Maps "layout" or "parallel gates" to the field's name and its value.
        self._found: dict[str, tuple[str, int]] = {}

    def extract_from_document(self, document: Any, depth: int = 1) -> Any:
        """Return a JSON document without its chip fields, and remember their values."""
        if not isinstance(document, dict) or depth > _MAX_DEPTH:
            return document
        return {
            key: self.extract_from_document(value, depth + 1)
            for key, value in document.items()
            if isinstance(value, dict | list) or not self._take(key, value_as_cell(value))
        }

    def extract_from_table(self, table: Table) -> Table:
        """Return a table without the columns that are chip fields, and remember their values."""
        taken = set()
        for column in table.columns(_CHIP_KEY):
            # Every distinct cell is tried, so that a column with two values is refused.
            for cell in {row.cells[column] for row in table.rows}:
                if self._take(table.headers[column], cell):
                    taken.add(column)
        if not taken:
            return table

        def kept(cells: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(cell for column, cell in enumerate(cells) if column not in taken)

        rows = tuple(replace(row, cells=kept(row.cells)) for row in table.rows)
        return replace(table, headers=kept(table.headers), rows=rows)

    def _take(self, key: str, text: str) -> bool:
        """Return whether `key` with the value `text` is a chip field, and remember it if so."""
        name = cell_text.header_words(key)
        if not (text and re.fullmatch(_CHIP_KEY, name)) or self._renaming.column_for(key, ["ignore"]):
            return False
        if re.fullmatch(_PARALLEL_KEY, name):
            if not re.fullmatch(r"[1-9][0-9]{0,4}(\.0)?", text):
                raise ChameleonError(f"{quoted(key)} is {quoted(text)}; give a whole number, 1 or more")
            figure, value = "parallel gates", int(float(text))
        elif re.fullmatch(_YES_OR_NO_KEY, name):
            with located(quoted(key)):
                figure, value = "layout", int(cell_text.parse_yes_no(text))
        elif re.fullmatch(ALL_TO_ALL, cell_text.header_words(text)):
            figure, value = "layout", 1
        else:
            return False
        if self._found.setdefault(figure, (key, value))[1] != value:
            raise ChameleonError(f"{quoted(key)} has two values; give one for the whole chip")
        return True

    def add_to(self, snapshot: Snapshot) -> None:
        """Write the remembered values into `snapshot`, and list their fields as used."""
        for figure, (key, value) in self._found.items():
            snapshot.fields[key] = figure
            if figure == "layout":
                snapshot.is_all_to_all = bool(value)
            else:
                snapshot.device_fields["parallel_gates"] = value


def couple_every_pair(snapshot: Snapshot) -> dict[frozenset[str], float]:
    """Add a coupler to `snapshot` for each pair that lacks one, and return the assumed infidelities.

    A new coupler's error is the mean of its two qubits' two-qubit errors. If the file gives neither, the
    median of the other pairs' errors is assumed, or else a typical error. The qubits' positions are cleared.
    """
    readings = snapshot.readings
    limits.check_limit(
        "fully connected qubits",
        len(readings),
        limits.ALL_TO_ALL_QUBITS,
        "keep only the qubits that you need",
    )
    listed = snapshot.couplers or {}
    # If other couplers have errors, a listed coupler with none has most likely died. It stays uncalibrated.
    couplers = dict(listed) if any(error is not None for error in listed.values()) else {}
    lacking = []
    for a, b in combinations(readings, 2):
        if (pair := frozenset((a.id, b.id))) not in couplers:
            ends = [error for error in (a.errors.two_qubit, b.errors.two_qubit) if error is not None]
            couplers[pair] = sum(ends) / len(ends) / TWO_QUBIT_PAULI if ends else None
            if not ends:
                lacking.append(pair)
    known = [error for error in couplers.values() if error is not None]
    assumed = dict.fromkeys(lacking, statistics.median(known or [TYPICAL["two_qubit"] / TWO_QUBIT_PAULI]))
    snapshot.couplers = couplers | assumed
    for reading in readings:
        reading.position = None
    return assumed


def note_assumed_errors(
    snapshot: Snapshot, assumed: dict[frozenset[str], float], given: Sequence[Override]
) -> None:
    """Add a warning about the `assumed` infidelities that the `given` overrides did not replace."""
    if any(each.figure == "two-qubit" and not (each.part or each.is_factor) for each in given):
        return
    couplers = snapshot.couplers or {}
    if left := [error for pair, error in assumed.items() if couplers[pair] == error]:
        snapshot.notes.append(
            f"the two-qubit error is missing on {counted(len(left), 'pair')}, so {left[0]:.3g} is assumed; "
            f"give yours as in {set_flag('two-qubit', f'{left[0]:.2g}')}"
        )
