"""Reads a table of Pauli rates: each qubit's id, px, py and pz, and perhaps positions, errors and lengths."""

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot, choose_t2
from chameleon_cli.calibration.tables.columns import positions, qubit_ids, read_durations
from chameleon_cli.calibration.tables.gate_errors import read_errors
from chameleon_cli.calibration.tables.table import Table
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.qubits import RATE_NAMES


def recognises(table: Table) -> bool:
    """Return whether a table has at least two of the columns px, py and pz."""
    return len(table.columns("p ?[xyz]( %)?")) >= 2


def read(table: Table, settings: Settings) -> Snapshot:
    """Return the chip that a table of Pauli rates describes. Every row must have all three rates."""
    snapshot = Snapshot()
    choose_t2(set(), settings.t2, snapshot)
    columns = {}
    for name in RATE_NAMES:
        if (column := table.column(f"p ?{name[1]}( %)?")) is None:
            raise ChameleonError(
                f'there is no "{name}" column; the table needs qubit, px, py and pz, or --column {name}=NAME'
            )
        columns[name] = column
        table.record_use(column, name)
    for qubit, position, row in zip(qubit_ids(table), positions(table), table.rows, strict=True):
        rates = []
        for name, column in columns.items():
            if (rate := table.number(row, column)) is None:
                cause = f"{row.cells[column]}, not a number" if row.cells[column] else "empty"
                raise ChameleonError(
                    f"{row.place}, qubit {qubit}: {name} is {cause}; give a rate, or remove the row"
                )
            rates.append(rate)
        snapshot.readings.append(Reading(id=qubit, rates=(rates[0], rates[1], rates[2]), position=position))
    read_errors(table, snapshot)
    read_durations(table, snapshot, settings)
    return snapshot
