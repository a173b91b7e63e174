"""Reads a table's gate, readout and reset errors, and its couplers.

Two-qubit errors come in three forms: a cell that lists a qubit's couplers, as in B:0.003;C:0.004; a bare
number for all of a qubit's couplers; or a JSON document's separate records, which are in `Table.couplers`.
"""

import re
import statistics
from collections.abc import Callable, Collection
from functools import partial

from chameleon_cli.calibration.chip.column_flag import Question, UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.parameters import (
    ONE_QUBIT_PAULI,
    TWO_QUBIT_PAULI,
    QubitErrors,
    coupler_infidelity,
)
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.column_overrides import figure_of
from chameleon_cli.calibration.tables.table import Coupler, Row, Table
from chameleon_cli.support import cell_text
from chameleon_cli.support.errors import ChameleonError, listing, located, quoted

Entries = list[tuple[str, str, float | None]]
"""The couplers that one cell lists, each as (qubit id, qubit id, number or None)."""

_ERROR_SUFFIX = r"( gate)?( pauli)? (error|err|flip|infidelity|fidelity)s?( rate)?( %)?"
_READOUT = (
    rf"(readout|ro)( assignment)?{_ERROR_SUFFIX}",
    rf"(assignment|measure|measurement|meas|spam){_ERROR_SUFFIX}",
)
_ONE_QUBIT = (rf"(.* )?sx{_ERROR_SUFFIX}", rf"((single|one|1) ?(qubit|q)( u[23])?|rb){_ERROR_SUFFIX}")
_FLIPS = r"(.* )?(prob meas0 prep1|prob meas1 prep0|p ?01|p ?10)"
_TWO_QUBIT = rf"(cz|ecr|cnot|cx|iswap|(two|2) ?(qubit|q)){_ERROR_SUFFIX}"


def read_errors(table: Table, snapshot: Snapshot, entries: Callable[..., Entries] | None = None) -> None:
    """Add a table's errors and couplers to `snapshot`, and choose the chip's two-qubit gate.

    A gate's error is read as an average infidelity, unless its header says "Pauli" or "fidelity".

    Args:
        table: The table.
        snapshot: It must already have one reading for each row, in order.
        entries: Parses a cell of couplers, as `entries(cell, qubit=id)`. The default is `_named_entries`.
    """
    flips = field_names.readout_state_columns(table.names) or table.columns(_FLIPS)
    readout = [at for at in _error_columns(table, "readout", *_READOUT) if at not in flips]
    one_qubit = _error_columns(table, "one_qubit", *_ONE_QUBIT)
    reset = _error_columns(table, "reset", f"reset{_ERROR_SUFFIX}")
    # An error for each state is used only if both are there, and there is no overall readout error.
    flips = flips if len(flips) == 2 and not readout else []
    two_qubit = table.columns(_TWO_QUBIT) or _loose_match(table, "two_qubit")
    for columns, purpose in (
        (readout or flips, "readout error"),
        (one_qubit, "one-qubit error"),
        (reset, "reset error"),
    ):
        for column in columns:
            table.record_use(column, purpose)
        if len(columns) > 1 and columns != flips:
            names = listing(quoted(table.headers[column]) for column in columns)
            snapshot.notes.append(f"{names} each give the {purpose}; the worse was taken")
    if one_qubit and table.names[one_qubit[0]].rstrip(" %") == "fidelity":
        header = table.headers[one_qubit[0]]
        text = f"{quoted(header)} names no operation; it was read as one-qubit gate fidelity, not readout"
        snapshot.notes.append(UnclearWarning.of(text, Question("readout", (header,))))
    entries = entries or partial(_named_entries, ids={reading.id for reading in snapshot.readings})
    kinds = {column: field_names.gate_in(table.names[column]) for column in two_qubit}
    for column in two_qubit:
        _add_cell_couplers(table, column, snapshot, entries)
    listed = _add_listed_couplers(table, snapshot)
    on_qubits = [kind for column, kind in kinds.items() if kind and _has_bare_numbers(table, column)]
    chosen_gate = snapshot.choose_gate(on_qubits=on_qubits)
    for name, kind in (*((table.headers[at], kind) for at, kind in kinds.items()), *listed.items()):
        table.uses[name] = (
            "two-qubit error" if kind in (chosen_gate, None) else "error of a gate that is not played"
        )
    # A column that names the chosen gate comes before a column that names no gate.
    gate_columns = sorted(
        (at for at in two_qubit if kinds[at] in (chosen_gate, None)), key=lambda at: not kinds[at]
    )
    for reading, row in zip(snapshot.readings, table.rows, strict=True):
        # A bare number stands for all of the qubit's couplers.
        bare = [
            _error_in_cell(table, row, at, TWO_QUBIT_PAULI) for at in gate_columns if ":" not in row.cells[at]
        ]
        state_errors = [flip for column in flips if (flip := _error_in_cell(table, row, column)) is not None]
        reading.errors = QubitErrors(
            readout=sum(state_errors) / 2 if len(state_errors) == 2 else _worst_error(table, row, readout),
            one_qubit=_worst_error(table, row, one_qubit, ONE_QUBIT_PAULI),
            reset=_worst_error(table, row, reset),
            two_qubit=next((error for error in bare if error is not None), None),
        )
    if not listed:
        _set_couplers_from_qubit_errors(table, snapshot)


def _has_bare_numbers(table: Table, column: int) -> bool:
    """Return whether any cell of a two-qubit column holds one number instead of a list of couplers."""
    cells = (row.cells[column] for row in table.rows)
    return any(":" not in cell and not cell_text.is_blank(cell) for cell in cells)


def _add_cell_couplers(
    table: Table,
    column: int,
    snapshot: Snapshot,
    entries: Callable[..., Entries],
) -> None:
    """Add the couplers that a column lists in each qubit's own cell."""
    name = table.names[column]
    gate = field_names.gate_in(name) or "unnamed"
    percent_divisor = 100 if name.endswith("%") else 1
    pauli_divisor = TWO_QUBIT_PAULI if "pauli" in name else 1
    is_fidelity = field_names.is_fidelity(name)

    def parse(cell: str, qubit: str) -> Entries:
        # A % in the header already scales every entry, so an entry's own % must not scale it again.
        return entries(re.sub(r"(?<=[0-9]) ?%", "", cell) if percent_divisor == 100 else cell, qubit=qubit)

    for reading, row in zip(snapshot.readings, table.rows, strict=True):
        if ":" not in row.cells[column]:
            continue
        for a, b, value in table.read(row, column, partial(parse, qubit=reading.id)):
            fraction = value and value / percent_divisor
            error = coupler_infidelity(fraction) if is_fidelity else fraction
            snapshot.add_coupler(a, b, error and error / pauli_divisor, gate)


def _add_listed_couplers(table: Table, snapshot: Snapshot) -> dict[str, str | None]:
    """Add a JSON document's couplers. Return the kind of gate, or None, of each field that gave errors."""
    words = {name: cell_text.header_words(name) for coupler in table.couplers for name in coupler.fields}
    gates = {
        name: field_names.gate_in(own) for name, own in words.items() if field_names.is_error_or_fidelity(own)
    }
    used = {}
    for coupler in table.couplers:
        snapshot.add_coupler(coupler.a, coupler.b, None)
        done = set()  # For each gate, the first field with a valid error counts.
        for name, gate in gates.items():
            if gate not in done and not cell_text.is_blank(coupler.fields.get(name, "")):
                error = _coupler_error(coupler, name)
                snapshot.add_coupler(coupler.a, coupler.b, error, gate or "unnamed")
                used[name] = gate
                if error is not None:
                    done.add(gate)
    snapshot.coupler_names |= table.coupler_names
    return used


def _coupler_error(coupler: Coupler, field: str) -> float | None:
    """Return the infidelity that one of a coupler's fields gives, or None if its benchmark failed."""
    name = cell_text.header_words(field)
    with located(f"coupler {coupler.a}-{coupler.b}, {quoted(field)}"):
        text = coupler.fields[field]
        percent = "%" if name.endswith("%") and "%" not in text else ""
        value = cell_text.parse_number(text + percent, ".")
        _check_probability(value, Question("two-qubit", (field,)))
    error = coupler_infidelity(value) if field_names.is_fidelity(name) else value
    return error / TWO_QUBIT_PAULI if error and "pauli" in name else error


def _set_couplers_from_qubit_errors(table: Table, snapshot: Snapshot) -> None:
    """Give each listed coupler the mean of its qubits' two-qubit errors, if either qubit has one."""
    errors = {each.id: each.errors.two_qubit for each in snapshot.readings}
    for coupler in table.couplers:
        if known := [error for end in (coupler.a, coupler.b) if (error := errors.get(end)) is not None]:
            snapshot.add_coupler(coupler.a, coupler.b, statistics.fmean(known) / TWO_QUBIT_PAULI)


def _error_columns(table: Table, kind: str, *patterns: str) -> list[int]:
    """Return the columns that match the first pattern with any match, or else a loosely matching column."""
    return next(filter(None, map(table.columns, patterns)), None) or _loose_match(table, kind)


def _worst_error(table: Table, row: Row, columns: list[int], to_pauli: float = 1.0) -> float | None:
    """Return the largest error that a row has in `columns`, or None if all those cells are blank."""
    errors = [_error_in_cell(table, row, column, to_pauli) for column in columns]
    return max((error for error in errors if error is not None), default=None)


def _loose_match(table: Table, kind: str) -> list[int]:
    """Return, in a list, the first column of probabilities whose name suggests this kind of error."""

    def holds_probabilities(column: int) -> bool:
        try:
            values = [table.number(row, column) for row in table.rows]
        except ChameleonError:
            return False
        return any(values) and all(value is None or 0 <= value <= 1 for value in values)

    named = (column for column, name in enumerate(table.names) if field_names.error_kind(name) == kind)
    return list(filter(holds_probabilities, named))[:1]


def _check_probability(value: float, question: Question) -> None:
    if not value <= 1:
        raise UnclearError(
            f"{value:g} is not a probability; mark percentages with %, or give the scale", question
        )


def _as_error(name: str, value: float) -> float:
    return 1 - value if field_names.is_fidelity(name) else value


def _error_in_cell(table: Table, row: Row, column: int | None, to_pauli: float = 1.0) -> float | None:
    """Return a cell as an error probability, or None if it is blank. Refuse a value above 1.

    `to_pauli` converts an infidelity to a Pauli error. It is not applied if the header already says "Pauli".
    """
    if column is None or (value := table.number(row, column)) is None:
        return None
    name = table.names[column]
    if not value <= 1:
        with located(f"{row.place}, column {quoted(table.headers[column])}"):
            header = table.headers[column]
            _check_probability(value, Question(figure_of(header) or "readout", (header,)))
    pulses = 2 if "u3" in name else 1  # IBM's old u3 gate is two pulses.
    return _as_error(name, value) * (1.0 if "pauli" in name else to_pauli) / pulses


def _named_entries(cell: str, qubit: str, ids: Collection[str]) -> Entries:
    """Return the couplers that a cell in the row of `qubit` lists.

    They may be written by partner, as `B:0.003;C:0.004`, or by both ends, as `A-B:0.003`.
    """
    found: Entries = []
    # A comma separates entries too, unless it is a decimal comma.
    for entry in filter(str.strip, re.split(r";|,(?![0-9]+(?:[eE][+-]?[0-9]+)?%?\s*(?:[;,]|$))", cell)):
        name, _, number = (part.strip() for part in entry.rpartition(":"))
        partners = [
            name,
            *(name.removeprefix(qubit + joiner) for joiner in "-_"),
            *(name.removesuffix(joiner + qubit) for joiner in "-_"),
        ]
        partner = next((other for other in partners if other in ids), None)
        # A name that differs from the known ids only in its digits is most likely a qubit whose row is lost.
        if partner is None and re.sub("[0-9]+", "0", name) in {re.sub("[0-9]+", "0", each) for each in ids}:
            raise ChameleonError(
                f"{quoted(entry)} names a qubit that has no row, so the table looks cut off; copy it again, "
                "or remove that coupler"
            )
        if partner is None:
            raise ChameleonError(
                f"{quoted(entry)} names no qubit of the table; write couplers like B:0.003;C:0.004"
            )
        decimal_mark = "," if "," in number else "."
        value = None if cell_text.is_blank(number) else cell_text.parse_number(number, decimal_mark)
        found.append((qubit, partner, value))
    return found
