"""Gate and readout errors in a table's columns."""

import re
import statistics
from collections.abc import Callable, Collection
from functools import partial

from chameleon_cli.calibration.chip.columns import Question, UnclearError, UnclearWarning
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
"""Couplers in one cell: both ends, and a figure."""

_FIGURE = r"( gate)?( pauli)? (error|err|flip|infidelity|fidelity)s?( rate)?( %)?"
_READOUT = (rf"(readout|ro)( assignment)?{_FIGURE}", rf"(assignment|measure|measurement|meas|spam){_FIGURE}")
_ONE_QUBIT = (rf"(.* )?sx{_FIGURE}", rf"((single|one|1) ?(qubit|q)( u[23])?|rb){_FIGURE}")
_FLIPS = r"(.* )?(prob meas0 prep1|prob meas1 prep0|p ?01|p ?10)"
_TWO_QUBIT = rf"(cz|ecr|cnot|cx|iswap|(two|2) ?(qubit|q)){_FIGURE}"


def read_errors(table: Table, snapshot: Snapshot, entries: Callable[..., Entries] | None = None) -> None:
    """A gate's figure is an average infidelity, as vendors give it, unless its header says "Pauli"."""
    flips = field_names.both_states(table.names) or table.columns(_FLIPS)
    readout = [at for at in _best_named(table, "readout", *_READOUT) if at not in flips]
    one_qubit = _best_named(table, "one_qubit", *_ONE_QUBIT)
    reset = _best_named(table, "reset", f"reset{_FIGURE}")
    flips = flips if len(flips) == 2 and not readout else []
    two_qubit = table.columns(_TWO_QUBIT) or _loosely(table, "two_qubit")
    for columns, purpose in (
        (readout or flips, "readout error"),
        (one_qubit, "one-qubit error"),
        (reset, "reset error"),
    ):
        for column in columns:
            table.use(column, purpose)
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
    on_qubits = [
        kind
        for column, kind in kinds.items()
        if kind
        and any(":" not in (cell := row.cells[column]) and not cell_text.is_blank(cell) for row in table.rows)
    ]
    played = snapshot.choose_gate(on_qubits=on_qubits)
    for name, kind in (*((table.headers[at], kind) for at, kind in kinds.items()), *listed.items()):
        table.uses[name] = (
            "two-qubit error" if kind in (played, None) else "error of a gate that is not played"
        )
    charged = sorted((at for at in two_qubit if kinds[at] in (played, None)), key=lambda at: not kinds[at])
    for reading, row in zip(snapshot.readings, table.rows, strict=True):
        # A bare figure stands for all of the qubit's couplers.
        bare = [_figure(table, row, at, TWO_QUBIT_PAULI) for at in charged if ":" not in row.cells[at]]
        both = [flip for column in flips if (flip := _figure(table, row, column)) is not None]
        reading.errors = QubitErrors(
            readout=sum(both) / 2 if len(both) == 2 else _worst(table, row, readout),
            one_qubit=_worst(table, row, one_qubit, ONE_QUBIT_PAULI),
            reset=_worst(table, row, reset),
            two_qubit=next((error for error in bare if error is not None), None) if bare else None,
        )
    if not listed:
        _share_out_qubit_errors(table, snapshot)


def _add_cell_couplers(
    table: Table,
    column: int,
    snapshot: Snapshot,
    entries: Callable[..., Entries],
) -> None:
    """Those that a column lists in each qubit's own cell."""
    name = table.names[column]
    gate = field_names.gate_in(name) or "unnamed"
    whole = 100 if name.endswith("%") else 1
    to_pauli = TWO_QUBIT_PAULI if "pauli" in name else 1
    is_fidelity = field_names.is_fidelity(name)
    for reading, row in zip(snapshot.readings, table.rows, strict=True):
        if ":" not in row.cells[column]:
            continue
        for a, b, error in table.read(row, column, partial(entries, qubit=reading.id)):
            if error:
                error = 1 - error / whole if is_fidelity else error / whole
            snapshot.add_coupler(a, b, error and error / to_pauli, gate)


def _add_listed_couplers(table: Table, snapshot: Snapshot) -> dict[str, str | None]:
    """Add the couplers of a JSON document. Return each field that gives errors, with its kind of gate."""
    words = {name: cell_text.words(name) for coupler in table.couplers for name in coupler.fields}
    gates = {name: field_names.gate_in(own) for name, own in words.items() if field_names.is_figure(own)}
    used = {}
    for coupler in table.couplers:
        snapshot.add_coupler(coupler.a, coupler.b, None)
        done = set()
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
    """Return the infidelity that one of a coupler's fields gives; None if its benchmark failed."""
    name = cell_text.words(field)
    with located(f"coupler {coupler.a}-{coupler.b}, {quoted(field)}"):
        text = coupler.fields[field]
        value = cell_text.parse_number(text + "%" * (name.endswith("%") and "%" not in text), ".")
        _check_probability(value, Question("two-qubit", (field,)))
    error = coupler_infidelity(value) if field_names.is_fidelity(name) else value
    return error / TWO_QUBIT_PAULI if error and "pauli" in name else error


def _share_out_qubit_errors(table: Table, snapshot: Snapshot) -> None:
    """Give each bare coupler the mean of its ends' errors, where each qubit has one for all its couplers."""
    errors = {each.id: each.errors.two_qubit for each in snapshot.readings}
    for coupler in table.couplers:
        if known := [error for end in (coupler.a, coupler.b) if (error := errors.get(end)) is not None]:
            snapshot.add_coupler(coupler.a, coupler.b, statistics.fmean(known) / TWO_QUBIT_PAULI)


def _best_named(table: Table, kind: str, *patterns: str) -> list[int]:
    """The columns of the first of these spellings that the table has. They outrank any other."""
    return next(filter(None, map(table.columns, patterns)), None) or _loosely(table, kind)


def _worst(table: Table, row: Row, columns: list[int], to_pauli: float = 1.0) -> float | None:
    figures = [_figure(table, row, column, to_pauli) for column in columns]
    return max((figure for figure in figures if figure is not None), default=None)


def _loosely(table: Table, kind: str) -> list[int]:
    """The columns whose names speak of this error, and that hold probabilities."""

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


def _figure(table: Table, row: Row, column: int | None, to_pauli: float = 1.0) -> float | None:
    if column is None or (value := table.number(row, column)) is None:
        return None
    name = table.names[column]
    if not value <= 1:
        with located(f"{row.place}, column {quoted(table.headers[column])}"):
            header = table.headers[column]
            _check_probability(value, Question(figure_of(header) or "readout", (header,)))
    pulses = 2 if "u3" in name else 1
    return _as_error(name, value) * (1.0 if "pauli" in name else to_pauli) / pulses


def _named_entries(cell: str, qubit: str, ids: Collection[str]) -> Entries:
    """Couplers written by partner, as `B:0.003;C:0.004`, or by both ends, as `A-B:0.003`."""
    found: Entries = []
    for entry in filter(str.strip, re.split(r";|,(?![0-9]+(?:[eE][+-]?[0-9]+)?%?\s*(?:[;,]|$))", cell)):
        name, _, figure = (part.strip() for part in entry.rpartition(":"))
        partners = [
            name,
            *(name.removeprefix(qubit + mark) for mark in "-_"),
            *(name.removesuffix(mark + qubit) for mark in "-_"),
        ]
        partner = next((other for other in partners if other in ids), None)
        if partner is None and re.sub("[0-9]+", "0", name) in {re.sub("[0-9]+", "0", each) for each in ids}:
            raise ChameleonError(
                f"{quoted(entry)} names a qubit that has no row, so the table looks cut off; copy it again, "
                "or remove that coupler"
            )
        if partner is None:
            raise ChameleonError(
                f"{quoted(entry)} names no qubit of the table; write couplers like B:0.003;C:0.004"
            )
        found.append(
            (
                qubit,
                partner,
                None
                if cell_text.is_blank(figure)
                else cell_text.parse_number(figure, "," if "," in figure else "."),
            )
        )
    return found
