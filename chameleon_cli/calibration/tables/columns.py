"""Reads a table's ids, positions, coherence times and durations. The three table readers share this code.

`gate_errors.py` reads the errors. Patterns match headers as `cell_text.header_words` normalises them.
"""

import math
import re
from collections.abc import Callable

from chameleon_cli.calibration.chip.column_flag import Question, UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.device import Position
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import NOT_OPERATIONAL, Reading, Snapshot, choose_t2
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.table import Row, Table, id_column
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.qubits import check_id, check_position

_UNIT = r"(?: ?(?:time|in))*(?: ?([a-z]+))?"
"""Matches the end of a time's header, as in "t1 time in us", and captures the word that may be a unit."""
_NUMBER_WITH_UNIT = r"(.*[0-9]) ?([mnuμ]?[sS]|[a-z]*sec[a-z]*)"
_POSITION_PREFIX = r"(.* )?(position|pos|coords?|coordinates?|location|xy|site|grid)"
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
    """Return each row's qubit id. Refuse a table with no id column, or with a repeated id."""
    column = id_column(table)
    if column is None:
        raise ChameleonError(
            'there is no "qubit" column; add one with an id for each row, or pass --column id=NAME'
        )
    table.record_use(column, "qubit id")
    ids = [table.read(row, column, lambda cell: check_id(cell_text.parse_id(cell))) for row in table.rows]
    first_seen: dict[str, str] = {}
    for qubit, row in zip(ids, table.rows, strict=True):
        if first_seen.setdefault(qubit, row.place) != row.place:
            raise ChameleonError(
                f"{row.place}: duplicate qubit id {quoted(qubit)}, first on {first_seen[qubit]}; keep one"
            )
    return ids


def positions(table: Table) -> list[Position | None]:
    """Return each qubit's position, or None if it has none, from the columns row and col, or x and y."""
    row_column = table.column("row")
    col_column = table.column("col|column")
    if row_column is None and col_column is None:
        return _coordinates(table)
    if row_column is None or col_column is None:
        raise ChameleonError(
            'a layout needs both a "row" and a "col" column; add the other or remove this one'
        )
    table.record_use(row_column, "row")
    table.record_use(col_column, "column")
    found: list[Position | None] = []
    for row in table.rows:
        lattice_row = table.number(row, row_column)
        lattice_col = table.number(row, col_column)
        with located(row.place):
            if (lattice_row is None) != (lattice_col is None):
                raise ChameleonError("give both the row and the column, or neither")
            found.append(
                None
                if lattice_row is None or lattice_col is None
                else check_position(lattice_row, lattice_col)
            )
    return found


def _coordinates(table: Table) -> list[Position | None]:
    """Return each row's position from columns such as x and y, if those are sites of a square lattice.

    Coordinates that are meant only for a drawing are not used, and give None for every row.
    """
    no_positions: list[Position | None] = [None] * len(table.rows)
    y_columns, x_columns = (
        table.columns(rf"({_POSITION_PREFIX} )?({axis})") for axis in ("y|row", "x|col|column")
    )
    if not y_columns or not x_columns:
        return no_positions
    try:
        points = [(table.number(row, y_columns[0]), table.number(row, x_columns[0])) for row in table.rows]
        sites = [check_position(row, col) for row, col in points if row is not None and col is not None]
    except ChameleonError:
        return no_positions
    if len(set(sites)) < len(points):
        return no_positions
    site_of = dict(zip(qubit_ids(table), sites, strict=True))
    ends = [(site_of[each.a], site_of[each.b]) for each in table.couplers]
    has_neighbours = not set(sites).isdisjoint(site for r, c in sites for site in ((r + 1, c), (r, c + 1)))
    # Couplers that are listed in the rows' cells are not parsed yet, so x and y cannot be checked against
    # them. The lattice is then recovered from those couplers instead.
    lists_pairs = any(
        field_names.mentions_couplers(name) and ":" in row.cells[column]
        for column, name in enumerate(table.names)
        for row in table.rows[:9]
    )
    if not has_neighbours or any(math.dist(a, b) != 1 for a, b in ends) or (lists_pairs and not ends):
        return no_positions
    table.record_use(y_columns[0], "row")
    table.record_use(x_columns[0], "column")
    return list(sites)


def _time_columns(table: Table, stem: str) -> list[int]:
    """Return the columns whose name is the pattern `stem` and at most a unit. "T1 error" is not a T1."""
    matches = ((index, re.fullmatch(stem + _UNIT, name)) for index, name in enumerate(table.names))
    return [index for index, match in matches if match and (not match[1] or cell_text.is_unit(match[1]))]


def _number_and_unit(cell: str) -> tuple[str, str | None]:
    """Split a cell such as "71 us" into its number and its unit, which is None if the cell has none."""
    suffixed = None if cell[-1:].isdigit() else re.fullmatch(_NUMBER_WITH_UNIT, cell)
    return (suffixed[1], suffixed[2]) if suffixed else (cell, None)


def _time_reader(
    table: Table, found: list[int], stem: str, label: str, default_unit: str | None
) -> Callable[[Row], float | None]:
    """Return a function that reads a row's T1 or T2 in microseconds, or None for a blank cell.

    The unit is the first that is given by the cell, the header, `Table.time_unit` or `default_unit`.

    Args:
        table: The table.
        found: The columns that could hold the time. Anything but exactly one is refused.
        stem: The pattern that matched the header, without its unit.
        label: "T1" or "T2", for messages.
        default_unit: The value of --time-unit.
    """
    if len(found) != 1:
        raise UnclearError(
            f"{'several columns give' if found else 'no column gives'} {label}; there must be one, headed "
            f'like "{label} (us)" with the unit s, ms, us or ns',
            Question("t1 and t2", table.headers),
        )
    column = found[0]
    table.record_use(column, label)
    header = re.fullmatch(stem + _UNIT, table.names[column])
    column_unit = (header and header[1]) or table.time_unit or default_unit

    def parse(cell: str) -> float | None:
        if column_unit == "us" and cell_text.is_plain_number(cell):
            return float(cell)
        if cell_text.is_blank(cell):
            return None
        text, own_unit = _number_and_unit(cell)
        unit = own_unit or column_unit
        if not unit:
            raise UnclearError(
                f'the unit is missing; name it in the header, as in "{label} (us)", or with --time-unit',
                Question("time unit"),
            )
        return cell_text.to_microseconds(cell_text.parse_number(text, table.decimal_mark), unit)

    return lambda row: table.read(row, column, parse)


def _is_filled(table: Table, columns: list[int]) -> bool:
    return any(not cell_text.is_blank(row.cells[column]) for row in table.rows for column in columns)


def _t2_reader(table: Table, settings: Settings, snapshot: Snapshot) -> Callable[[Row], float | None]:
    """Choose between a table's echo and Ramsey T2, and return a function that reads a row's T2.

    T2* is Ramsey. If there is a bare "T2" and one labelled kind, the bare column is taken as the other kind.
    """
    unlabelled = _time_columns(table, "t ?2")
    found = {kind: (_time_columns(table, stem), stem) for kind, stem in _T2_KINDS.items()}
    if starred := [index for index in unlabelled if "*" in table.headers[index]]:
        found["ramsey"], unlabelled = (
            (starred, "t ?2"),
            [index for index in unlabelled if index not in starred],
        )
    found = {kind: entry for kind, entry in found.items() if entry[0]}
    # An empty labelled column is passed over, unless there is no other T2.
    filled = {kind: entry for kind, entry in found.items() if _is_filled(table, entry[0])}
    if filled or unlabelled:
        found = filled
    if unlabelled and len(found) == 1:
        found["echo" if "ramsey" in found else "ramsey"] = (unlabelled, "t ?2")
    kind = choose_t2(set(found), settings.t2, snapshot)
    columns, stem = found[kind] if kind else (unlabelled, "t ?2")
    return _time_reader(table, columns, stem, "T2", settings.time_unit)


def coherence_snapshot(table: Table, ids: list[str], settings: Settings) -> Snapshot:
    """Return a snapshot with each qubit's T1, T2, position and "operational" flag. `ids` is by row."""
    snapshot = Snapshot()
    t1_of = _time_reader(table, _time_columns(table, "t ?1"), "t ?1", "T1", settings.time_unit)
    t2_of = _t2_reader(table, settings, snapshot)
    operational = table.column("operational")
    table.record_use(operational, "dead parts")
    for qubit, position, row in zip(ids, positions(table), table.rows, strict=True):
        works = operational is None or table.read(row, operational, cell_text.parse_yes_no)
        why_unusable = None if works else NOT_OPERATIONAL
        snapshot.readings.append(
            Reading(
                id=qubit, t1_us=t1_of(row), t2_us=t2_of(row), position=position, why_unusable=why_unusable
            )
        )
    return snapshot


def read_durations(table: Table, snapshot: Snapshot, settings: Settings) -> None:
    """Add the table's durations to `snapshot`.

    Call `read_errors` first. It chooses the two-qubit gate, and the lengths of other gates are skipped here.
    """
    default_unit = table.time_unit or settings.time_unit

    def applies_to_our_gate(name: str) -> bool:
        return field_names.gate_in(name) in (None, snapshot.two_qubit_gate)

    for operation, stem in _DURATIONS.items():
        label = f"{operation.replace('_', '-')} length"
        found = [column for column in _time_columns(table, stem) if applies_to_our_gate(table.names[column])]
        if len(found) > 1:
            raise ChameleonError(f"several columns give the {label}; keep one, or name it with --column")
        found = found or [
            column
            for column, name in enumerate(table.names)
            if field_names.duration_kind(name) == operation and applies_to_our_gate(name)
        ]
        if not found:
            continue
        cells = [row.cells[found[0]] for row in table.rows]
        if lengths := _durations_in(
            table.headers[found[0]], cells, table.decimal_mark, operation, snapshot, default_unit
        ):
            table.record_use(found[0], label)
            ids = (reading.id for reading in snapshot.readings)
            snapshot.set_qubit_lengths(operation, dict(zip(ids, lengths, strict=True)))
    names = dict.fromkeys(name for coupler in table.couplers for name in coupler.fields)
    # Of the couplers' own fields, a length that names the gate is preferred to one that names none.
    for name in sorted(names, key=lambda name: field_names.gate_in(cell_text.header_words(name)) is None):
        if field_names.is_duration(cell_text.header_words(name)) and applies_to_our_gate(
            cell_text.header_words(name)
        ):
            cells = [coupler.fields.get(name, "") for coupler in table.couplers]
            if lengths := _durations_in(name, cells, ".", "two_qubit", snapshot, default_unit):
                table.uses[name] = "two-qubit length"
                snapshot.set_gate_lengths(
                    (c.a, c.b, length) for c, length in zip(table.couplers, lengths, strict=True)
                )
                break


def _durations_in(
    header: str,
    cells: list[str],
    decimal_mark: str | None,
    operation: str,
    snapshot: Snapshot,
    default_unit: str | None,
) -> list[float | None]:
    """Return each cell's length in microseconds (None if blank), or an empty list if the field is not usable.

    A field is not usable if its cells list couplers, or if no unit is given anywhere. A unit is never
    guessed: the field is left out with a warning in `snapshot`.
    """
    header_unit = next(filter(cell_text.is_unit, cell_text.header_words(header).split()[::-1]), None)
    lengths: dict[str, float | None] = {}
    for cell in dict.fromkeys(cells):  # most chips repeat one length
        text, own_unit = _number_and_unit(cell)
        unit = own_unit or header_unit or default_unit
        if cell_text.is_blank(cell):
            lengths[cell] = None
        elif ":" in cell:
            return []
        elif unit is None:
            question = Question(f"{operation.replace('_', '-')}-length", (header,))
            snapshot.notes.append(
                UnclearWarning.of(f"{quoted(header)} has no unit, so it was not used", question)
            )
            return []
        else:
            with located(f"column {quoted(header)}"):
                number = cell_text.parse_number(text, decimal_mark)
            lengths[cell] = cell_text.to_microseconds(number, unit)
            if not own_unit and not header_unit:
                snapshot.unitless_durations[operation] = header
    return [lengths[cell] for cell in cells]
