"""The columns that several table formats share."""

import re
from collections.abc import Callable

from chameleon_cli.calibration.chip.device import Position
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import NOT_OPERATIONAL, Reading, Snapshot, choose_t2
from chameleon_cli.calibration.tables.table import Row, Table, id_column
from chameleon_cli.support import spelling
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.qubits import check_id, check_position

_UNIT = r"(?: ?(?:time|in))*(?: ?([a-z]+))?"
_T2_KINDS = {
    "echo": r"t ?2 ?(?:(?:spin |hahn )?echo|e|hahn|cpmg)",
    "ramsey": r"t ?2 ?(?:ramsey|star|r)",
}
_DURATIONS = {
    "readout": r"(?:readout|measurement) (?:length|duration)",
    "reset": r"reset (?:length|duration)",
    "one_qubit": r"(?:single|one) qubit (?:gate )?(?:length|duration)",
    "two_qubit": r"(?:two qubit|cz) (?:gate )?(?:length|duration)",
}


def qubit_ids(table: Table) -> list[str]:
    column = id_column(table)
    if column is None:
        raise ChameleonError('there is no "qubit" column; add one with an id for each row')
    ids = [table.read(row, column, lambda cell: check_id(spelling.parse_id(cell))) for row in table.rows]
    first_seen: dict[str, str] = {}
    for qubit, row in zip(ids, table.rows, strict=True):
        if first_seen.setdefault(qubit, row.place) != row.place:
            raise ChameleonError(
                f"{row.place}: duplicate qubit id {quoted(qubit)}, first on {first_seen[qubit]}; keep one"
            )
    return ids


def positions(table: Table) -> list[Position | None]:
    row_column, col_column = table.column("row"), table.column("col|column")
    if row_column is None and col_column is None:
        return [None] * len(table.rows)
    if row_column is None or col_column is None:
        raise ChameleonError(
            'a layout needs both a "row" and a "col" column; add the other or remove this one'
        )
    found: list[Position | None] = []
    for row in table.rows:
        down, right = table.number(row, row_column), table.number(row, col_column)
        with located(row.place):
            if (down is None) != (right is None):
                raise ChameleonError("give both the row and the column, or neither")
            found.append(None if down is None or right is None else check_position(down, right))
    return found


def _time_columns(table: Table, stem: str) -> list[int]:
    """Columns named by the stem and at most a unit, which leaves out "T1 error" and the like."""
    matches = ((index, re.fullmatch(stem + _UNIT, name)) for index, name in enumerate(table.names))
    return [index for index, match in matches if match and (not match[1] or spelling.is_unit(match[1]))]


def _reader(
    table: Table, found: list[int], stem: str, label: str, usual_unit: str | None
) -> Callable[[Row], float | None]:
    """Reads a time column in microseconds. The unit is after each value, in the header, or the usual one."""
    if len(found) != 1:
        raise ChameleonError(
            f"{'several columns give' if found else 'no column gives'} {label}; there must be one, headed "
            f'like "{label} (us)" with the unit s, ms, us or ns'
        )
    column = found[0]
    header = re.fullmatch(stem + _UNIT, table.names[column])

    def parse(cell: str) -> float | None:
        if spelling.is_blank(cell):
            return None
        suffixed = re.fullmatch(r"(.*[0-9]) ?([mnuμ]?[sS]|[a-z]*sec[a-z]*)", cell)
        unit = suffixed[2] if suffixed else (header and header[1]) or usual_unit
        if not unit:
            raise ChameleonError(
                f'the unit is missing; pass --time-unit s, ms, us or ns, or name it as in "{label} (us)"'
            )
        return spelling.to_microseconds(
            spelling.parse_number(suffixed[1] if suffixed else cell, table.mark), unit
        )

    return lambda row: table.read(row, column, parse)


def _is_filled(table: Table, columns: list[int]) -> bool:
    return any(not spelling.is_blank(row.cells[column]) for row in table.rows for column in columns)


def _t2_reader(table: Table, settings: Settings, snapshot: Snapshot) -> Callable[[Row], float | None]:
    """T2* is Ramsey. A bare T2 beside a labelled one is taken as the other kind."""
    plain = _time_columns(table, "t ?2")
    found = {kind: (_time_columns(table, stem), stem) for kind, stem in _T2_KINDS.items()}
    if starred := [index for index in plain if "*" in table.headers[index]]:
        found["ramsey"], plain = (starred, "t ?2"), [index for index in plain if index not in starred]
    found = {kind: entry for kind, entry in found.items() if entry[0]}
    # A column that was never filled in is no choice.
    found = {kind: entry for kind, entry in found.items() if _is_filled(table, entry[0])} or (
        {} if plain else found
    )
    if plain and len(found) == 1:
        found["echo" if "ramsey" in found else "ramsey"] = (plain, "t ?2")
    kind = choose_t2(set(found), settings.t2, snapshot)
    return _reader(table, *(found[kind] if kind else (plain, "t ?2")), "T2", settings.time_unit)


def coherence_snapshot(table: Table, ids: list[str], settings: Settings) -> Snapshot:
    """T1 and T2, and whatever else the table has."""
    snapshot = Snapshot()
    t1_of = _reader(table, _time_columns(table, "t ?1"), "t ?1", "T1", settings.time_unit)
    t2_of, operational = _t2_reader(table, settings, snapshot), table.column("operational")
    for qubit, position, row in zip(ids, positions(table), table.rows, strict=True):
        works = operational is None or table.read(row, operational, spelling.parse_flag)
        fault = None if works else NOT_OPERATIONAL
        snapshot.readings.append(
            Reading(id=qubit, t1_us=t1_of(row), t2_us=t2_of(row), position=position, fault=fault)
        )
    read_durations(table, snapshot, settings)
    return snapshot


def read_durations(table: Table, snapshot: Snapshot, settings: Settings) -> None:
    for operation, stem in _DURATIONS.items():
        if found := _time_columns(table, stem):
            length_of = _reader(
                table, found, stem, f"{operation.replace('_', '-').capitalize()} length", settings.time_unit
            )
            snapshot.set_duration(operation, map(length_of, table.rows))
