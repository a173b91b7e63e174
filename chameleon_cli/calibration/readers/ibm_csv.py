"""Reads the CSV of calibration data that IBM offers for download, in its layouts from 2019 to 2026."""

import re
from functools import partial

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables.columns import coherence_snapshot, read_durations
from chameleon_cli.calibration.tables.gate_errors import read_errors
from chameleon_cli.calibration.tables.table import Table, id_column
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, quoted

_COUPLER_LENGTHS = r"gate (length|time) ns"
_IBM_HEADERS = (
    r"prob meas[01] prep[01]|(pauli x|id|x sx|z axis rotation rz) error"
    r"|single qubit (u[23]|pauli x) error( rate)?|cnot error rate|rzz error"
)
"""Headers that IBM's downloads have, and that a lab would not choose for its own table."""
_IBM_COUPLER = r"(?i)(cx|ecr|cz)[0-9]+_[0-9]+ ?:"
_ENTRY = re.compile(r"(?<![\w.])[a-z]{0,4}(?:([0-9]{1,9})[_-])?([0-9]{1,9})\s{0,9}:", re.IGNORECASE)
"""Matches the start of a coupler's entry in a cell, such as "cx1_0:" or "0:", and captures its qubits."""


def recognises(table: Table) -> bool:
    """Return whether a table has IBM's own wording, and most of its ids are numbers as IBM's are."""
    if table.couplers or not _has_ibm_wording(table):
        return False
    column = id_column(table)
    if column is None:
        return True
    numbered = sum(bool(_qubit_number(row.cells[column]) or not row.cells[column]) for row in table.rows)
    return 2 * numbered > len(table.rows)


def _has_ibm_wording(table: Table) -> bool:
    """Return whether a table's headers, or the couplers in its first rows, are written as only IBM does."""
    cells = [cell for row in table.rows[:5] for cell in row.cells]
    has_two_ends = any(re.match("[0-9]+_[0-9]+ ?:", cell) for cell in cells)
    return bool(
        table.columns(_IBM_HEADERS)
        or any(re.match(_IBM_COUPLER, cell) for cell in cells)
        or (
            table.columns("readout assignment error")
            and (has_two_ends or table.columns("(sqrt x )?sx error"))
        )
    )


def read(table: Table, settings: Settings) -> Snapshot:
    """Return the chip that IBM's table describes."""
    ids = _ids(table)
    snapshot = coherence_snapshot(table, ids, settings)
    if id_column(table) is None and len(ids) > 1:
        snapshot.notes.append("there is no Qubit column, so qubits are numbered from 0 in row order")
    read_errors(table, snapshot, _coupler_entries)
    read_durations(table, snapshot, settings)
    table.record_use(id_column(table), "qubit id")
    lengths_us = []
    for column in table.columns(_COUPLER_LENGTHS):
        table.record_use(column, "two-qubit length")
        for qubit, row in zip(ids, table.rows, strict=True):
            # A coupler that failed calibration may be listed under the lengths alone.
            for a, b, length in table.read(row, column, partial(_coupler_entries, qubit=qubit)):
                snapshot.add_coupler(a, b, None)
                lengths_us.append((a, b, length and cell_text.shift_point(length, -3)))
    if lengths_us:
        snapshot.set_gate_lengths(lengths_us)
    return snapshot


def _qubit_number(cell: str) -> str | None:
    """Return the id "7" for a cell such as 7, 7.0 or Q7, or None if the cell is not a qubit's number."""
    if cell.isascii() and cell.isdigit() and len(cell) < 10:
        return str(int(cell))
    numbered = re.fullmatch(r"[qQ]?([0-9]{1,9})", cell_text.parse_id(cell))
    return str(int(numbered[1])) if numbered else None


def _ids(table: Table) -> list[str]:
    """Return each row's qubit id. With no id column, the rows are numbered from 0."""
    column = id_column(table)
    if column is None:
        return [str(index) for index in range(len(table.rows))]
    ids = [_qubit_number(row.cells[column]) for row in table.rows]
    for index, row in enumerate(table.rows):
        # Some exports write qubit 0 as an empty cell.
        if ids[index] is None and not row.cells[column] and "0" not in ids:
            ids[index] = "0"
        if ids[index] is None:
            raise ChameleonError(
                f"{row.place}: the qubit id {quoted(row.cells[column])} is not like 7 or Q7; correct it, "
                "or use --format lab"
            )
    return [qubit for qubit in ids if qubit]


def _coupler_entries(cell: str, qubit: str) -> list[tuple[str, str, float | None]]:
    """Return (qubit, qubit, value) for each coupler that a cell in the row of `qubit` lists.

    IBM has written them as `cx1_0: 0.02, ...`, as `1_0:0.02; ...`, and by partner alone as `0:0.02;...`.
    """
    if cell_text.is_blank(cell):
        return []
    lead, *parts = _ENTRY.split(cell)
    if lead.strip(" ,;"):
        raise ChameleonError(f"{quoted(cell)} is not a list of couplers like 1_0:0.01;1_2:0.02; correct it")
    entries = []
    for first, second, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        number = text.strip(" ,;\n\t")
        value = None
        if cell_text.is_plain_number(number):
            value = float(number)
        elif not cell_text.is_blank(number):
            value = cell_text.parse_number(number, "," if "," in number else ".")
        entries.append((str(int(first)) if first else qubit, str(int(second)), value))
    return entries
