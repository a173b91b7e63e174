"""The columns that several table formats share."""

import math
import re
from collections.abc import Callable

from chameleon_cli.calibration.chip.columns import Question, UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.device import Position
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import NOT_OPERATIONAL, Reading, Snapshot, choose_t2
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.table import Row, Table, id_column
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.qubits import check_id, check_position

_UNIT = r"(?: ?(?:time|in))*(?: ?([a-z]+))?"
_WITH_UNIT = r"(.*[0-9]) ?([mnuμ]?[sS]|[a-z]*sec[a-z]*)"
_PLACE = r"(.* )?(position|pos|coords?|coordinates?|location|xy|site|grid)"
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
        raise ChameleonError(
            'there is no "qubit" column; add one with an id for each row, or pass --column id=NAME'
        )
    table.use(column, "qubit id")
    ids = [table.read(row, column, lambda cell: check_id(cell_text.parse_id(cell))) for row in table.rows]
    first_seen: dict[str, str] = {}
    for qubit, row in zip(ids, table.rows, strict=True):
        if first_seen.setdefault(qubit, row.place) != row.place:
            raise ChameleonError(
                f"{row.place}: duplicate qubit id {quoted(qubit)}, first on {first_seen[qubit]}; keep one"
            )
    return ids


def positions(table: Table) -> list[Position | None]:
    row_column = table.column("row")
    col_column = table.column("col|column")
    if row_column is None and col_column is None:
        return _coordinates(table)
    if row_column is None or col_column is None:
        raise ChameleonError(
            'a layout needs both a "row" and a "col" column; add the other or remove this one'
        )
    table.use(row_column, "row")
    table.use(col_column, "column")
    found: list[Position | None] = []
    for row in table.rows:
        down = table.number(row, row_column)
        right = table.number(row, col_column)
        with located(row.place):
            if (down is None) != (right is None):
                raise ChameleonError("give both the row and the column, or neither")
            found.append(None if down is None or right is None else check_position(down, right))
    return found


def _coordinates(table: Table) -> list[Position | None]:
    """x and y, where they are sites of a square lattice. A drawing's coordinates are left alone."""
    nowhere: list[Position | None] = [None] * len(table.rows)
    downs, rights = (table.columns(rf"({_PLACE} )?({axis})") for axis in ("y|row", "x|col|column"))
    if not downs or not rights:
        return nowhere
    try:
        points = [(table.number(row, downs[0]), table.number(row, rights[0])) for row in table.rows]
        sites = [check_position(row, col) for row, col in points if row is not None and col is not None]
    except ChameleonError:
        return nowhere
    if len(set(sites)) < len(points):
        return nowhere
    site_of = dict(zip(qubit_ids(table), sites, strict=True))
    ends = [(site_of[each.a], site_of[each.b]) for each in table.couplers]
    has_neighbours = not set(sites).isdisjoint(site for r, c in sites for site in ((r + 1, c), (r, c + 1)))
    # Couplers that are written in the rows give the lattice themselves.
    lists_pairs = any(
        field_names.names_couplers(name) and ":" in row.cells[at]
        for at, name in enumerate(table.names)
        for row in table.rows[:9]
    )
    if not has_neighbours or any(math.dist(a, b) != 1 for a, b in ends) or (lists_pairs and not ends):
        return nowhere
    table.use(downs[0], "row")
    table.use(rights[0], "column")
    return list(sites)


def _time_columns(table: Table, stem: str) -> list[int]:
    """Columns named by the stem and at most a unit, which leaves out "T1 error" and the like."""
    matches = ((index, re.fullmatch(stem + _UNIT, name)) for index, name in enumerate(table.names))
    return [index for index, match in matches if match and (not match[1] or cell_text.is_unit(match[1]))]


def _number_and_unit(cell: str) -> tuple[str, str | None]:
    """A time may have its unit after it, as in 71 us."""
    suffixed = None if cell[-1:].isdigit() else re.fullmatch(_WITH_UNIT, cell)
    return (suffixed[1], suffixed[2]) if suffixed else (cell, None)


def _reader(
    table: Table, found: list[int], stem: str, label: str, usual_unit: str | None
) -> Callable[[Row], float | None]:
    """Reads a time column in microseconds. The unit is after each value, in the header, or the usual one."""
    if len(found) != 1:
        raise UnclearError(
            f"{'several columns give' if found else 'no column gives'} {label}; there must be one, headed "
            f'like "{label} (us)" with the unit s, ms, us or ns',
            Question("t1 and t2", table.headers),
        )
    column = found[0]
    table.use(column, label)
    header = re.fullmatch(stem + _UNIT, table.names[column])
    column_unit = (header and header[1]) or table.time_unit or usual_unit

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
        return cell_text.to_microseconds(cell_text.parse_number(text, table.mark), unit)

    return lambda row: table.read(row, column, parse)


def _is_filled(table: Table, columns: list[int]) -> bool:
    return any(not cell_text.is_blank(row.cells[column]) for row in table.rows for column in columns)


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
    """Return each qubit's T1, T2 and position, and whether it is operational."""
    snapshot = Snapshot()
    t1_of = _reader(table, _time_columns(table, "t ?1"), "t ?1", "T1", settings.time_unit)
    t2_of = _t2_reader(table, settings, snapshot)
    operational = table.column("operational")
    table.use(operational, "dead parts")
    for qubit, position, row in zip(ids, positions(table), table.rows, strict=True):
        works = operational is None or table.read(row, operational, cell_text.parse_flag)
        fault = None if works else NOT_OPERATIONAL
        snapshot.readings.append(
            Reading(id=qubit, t1_us=t1_of(row), t2_us=t2_of(row), position=position, fault=fault)
        )
    return snapshot


def read_durations(table: Table, snapshot: Snapshot, settings: Settings) -> None:
    """Add the table's durations to `snapshot`. Its two-qubit gate must have been chosen by now."""
    usual_unit = table.time_unit or settings.time_unit

    def is_played(name: str) -> bool:
        return field_names.gate_in(name) in (None, snapshot.two_qubit_gate)

    for operation, stem in _DURATIONS.items():
        label = f"{operation.replace('_', '-')} length"
        found = [at for at in _time_columns(table, stem) if is_played(table.names[at])]
        if len(found) > 1:
            raise ChameleonError(f"several columns give the {label}; keep one, or name it with --column")
        found = found or [
            at
            for at, name in enumerate(table.names)
            if field_names.duration_kind(name) == operation and is_played(name)
        ]
        if not found:
            continue
        cells = [row.cells[found[0]] for row in table.rows]
        if lengths := _durations_in(
            table.headers[found[0]], cells, table.mark, operation, snapshot, usual_unit
        ):
            table.use(found[0], label)
            ids = (reading.id for reading in snapshot.readings)
            snapshot.set_qubit_lengths(operation, dict(zip(ids, lengths, strict=True)))
    names = dict.fromkeys(name for coupler in table.couplers for name in coupler.fields)
    for name in sorted(names, key=lambda name: field_names.gate_in(cell_text.words(name)) is None):
        if field_names.is_duration(cell_text.words(name)) and is_played(cell_text.words(name)):
            cells = [coupler.fields.get(name, "") for coupler in table.couplers]
            if lengths := _durations_in(name, cells, ".", "two_qubit", snapshot, usual_unit):
                table.uses[name] = "two-qubit length"
                snapshot.set_gate_lengths(
                    (c.a, c.b, length) for c, length in zip(table.couplers, lengths, strict=True)
                )
                break


def _durations_in(
    header: str,
    cells: list[str],
    mark: str | None,
    operation: str,
    snapshot: Snapshot,
    usual_unit: str | None,
) -> list[float | None]:
    """In microseconds. With no unit anywhere they are left out, with a note, and nothing is guessed."""
    named = next(filter(cell_text.is_unit, cell_text.words(header).split()[::-1]), None)
    lengths: dict[str, float | None] = {}
    for cell in dict.fromkeys(cells):  # most chips repeat one length
        text, own_unit = _number_and_unit(cell)
        unit = own_unit or named or usual_unit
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
                number = cell_text.parse_number(text, mark)
            lengths[cell] = cell_text.to_microseconds(number, unit)
            if not own_unit and not named:
                snapshot.unitless[operation] = header
    return [lengths[cell] for cell in cells]
