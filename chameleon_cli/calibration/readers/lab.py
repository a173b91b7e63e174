"""A lab's own table: qubit, T1 and T2 with units in the headers, and optionally row and col."""

from chameleon_cli.calibration.readers.columns import positions, qubit_ids, t2_reader, time_reader
from chameleon_cli.calibration.snapshot import Reading, Snapshot
from chameleon_cli.calibration.table import Table


def recognises(table: Table) -> bool:
    return bool(table.columns("t ?[12].*"))


def read(table: Table, t2: str | None) -> Snapshot:
    snapshot = Snapshot()
    t1_of, t2_of = time_reader(table, "t ?1", "T1"), t2_reader(table, t2, snapshot)
    snapshot.readings = [
        Reading(id=qubit, t1_us=t1_of(row), t2_us=t2_of(row), position=position)
        for qubit, position, row in zip(qubit_ids(table), positions(table), table.rows, strict=True)
    ]
    return snapshot
