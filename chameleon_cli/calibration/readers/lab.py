"""A lab's own table: qubit, T1 and T2 with units in the headers, and optionally row and col."""

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables.columns import coherence_snapshot, qubit_ids, read_durations
from chameleon_cli.calibration.tables.gate_errors import read_errors
from chameleon_cli.calibration.tables.table import Table


def recognises(table: Table) -> bool:
    return bool(table.columns("t ?[12].*"))


def read(table: Table, settings: Settings) -> Snapshot:
    snapshot = coherence_snapshot(table, qubit_ids(table), settings)
    read_errors(table, snapshot)
    read_durations(table, snapshot, settings)
    return snapshot
