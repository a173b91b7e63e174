"""Reads a lab's own table: each qubit's id, T1 and T2, and perhaps positions, errors and lengths."""

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables.columns import coherence_snapshot, qubit_ids, read_durations
from chameleon_cli.calibration.tables.gate_errors import read_errors
from chameleon_cli.calibration.tables.table import Table


def recognises(table: Table) -> bool:
    """Return whether a table has a column for T1 or T2."""
    return bool(table.columns("t ?[12].*"))


def read(table: Table, settings: Settings) -> Snapshot:
    """Return the chip that a lab's table describes."""
    snapshot = coherence_snapshot(table, qubit_ids(table), settings)
    read_errors(table, snapshot)
    read_durations(table, snapshot, settings)
    return snapshot
