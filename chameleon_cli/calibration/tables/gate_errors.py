"""Gate and readout errors in a table's columns."""

import re
import statistics
from collections.abc import Callable, Collection
from functools import partial

from chameleon_cli.calibration.chip.columns import column_flag
from chameleon_cli.calibration.chip.parameters import (
    ONE_QUBIT_PAULI,
    TWO_QUBIT_GATES,
    TWO_QUBIT_PAULI,
    QubitErrors,
    coupler_infidelity,
)
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables import meanings
from chameleon_cli.calibration.tables.table import Coupler, Row, Table
from chameleon_cli.support import spelling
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
    flips = meanings.both_states(table.names) or table.columns(_FLIPS)
    readout = [at for at in _best_named(table, "readout", *_READOUT) if at not in flips]
    one_qubit = _best_named(table, "one_qubit", *_ONE_QUBIT)
    reset = _best_named(table, "reset", f"reset{_FIGURE}")
    flips = flips if len(flips) == 2 and not readout else []
    two_qubit = table.columns(_TWO_QUBIT) or _loosely(table, "two_qubit")
    for columns, purpose in (
        (readout or flips, "readout error"),
        (one_qubit, "one-qubit error"),
        (reset, "reset error"),
        (two_qubit, "two-qubit error"),
    ):
        for column in columns:
            table.use(column, purpose)
        if len(columns) > 1 and columns not in (flips, two_qubit):
            names = listing(quoted(table.headers[column]) for column in columns)
            snapshot.notes.append(f"{names} each give the {purpose}; the worse was taken")
    if one_qubit and table.names[one_qubit[0]].rstrip(" %") == "fidelity":
        snapshot.notes.append(
            f"{quoted(table.headers[one_qubit[0]])} does not say of what; it was "
            "taken as a one-qubit gate's; "
            f"if it is not, pass {column_flag('readout', table.headers[one_qubit[0]])} or the like"
        )
    entries = entries or partial(_named_entries, ids={reading.id for reading in snapshot.readings})
    calibrated: dict[str, list[tuple[str, str]]] = {}
    for column in two_qubit:
        _add_cell_couplers(table, column, snapshot, entries, calibrated)
    for reading, row in zip(snapshot.readings, table.rows, strict=True):
        # A bare figure stands for all of the qubit's couplers.
        bare = [_figure(table, row, at, TWO_QUBIT_PAULI) for at in two_qubit if ":" not in row.cells[at]]
        both = [flip for column in flips if (flip := _figure(table, row, column)) is not None]
        reading.errors = QubitErrors(
            readout=sum(both) / 2 if len(both) == 2 else _worst(table, row, readout),
            one_qubit=_worst(table, row, one_qubit, ONE_QUBIT_PAULI),
            reset=_worst(table, row, reset),
            two_qubit=next((error for error in bare if error is not None), None) if bare else None,
        )
    _add_listed_couplers(table, snapshot, calibrated)
    snapshot.choose_gate(calibrated)


def _add_cell_couplers(
    table: Table,
    column: int,
    snapshot: Snapshot,
    entries: Callable[..., Entries],
    calibrated: dict[str, list[tuple[str, str]]],
) -> None:
    """Those that a column lists in each qubit's own cell."""
    name = table.names[column]
    gate = name.split()[0].replace("cnot", "cx")
    whole = 100 if name.endswith("%") else 1
    to_pauli = TWO_QUBIT_PAULI if "pauli" in name else 1
    is_fidelity = meanings.is_fidelity(name)
    for reading, row in zip(snapshot.readings, table.rows, strict=True):
        if ":" not in row.cells[column]:
            continue
        for a, b, error in table.read(row, column, partial(entries, qubit=reading.id)):
            if error:
                error = 1 - error / whole if is_fidelity else error / whole
            snapshot.add_coupler(a, b, error and error / to_pauli, gate)
            if error is not None and error < 1:
                calibrated.setdefault(gate, []).append((a, b))


def _add_listed_couplers(
    table: Table, snapshot: Snapshot, calibrated: dict[str, list[tuple[str, str]]]
) -> None:
    """Those of a JSON document. Of several kinds of gate, the one that the program will use counts."""
    words = {name: spelling.words(name) for coupler in table.couplers for name in coupler.fields}
    figures = [name for name in words if meanings.is_figure(words[name])]
    gates = {name: meanings.gate_in(words[name]) for name in figures}
    gate = next((gate for gate in TWO_QUBIT_GATES if gate in gates.values()), None)
    figures = [name for name in figures if gates[name] == gate]
    for coupler in table.couplers:
        name = next((name for name in figures if not spelling.is_blank(coupler.fields.get(name, ""))), None)
        error = None
        if name is not None:
            with located(f"coupler {coupler.a}-{coupler.b}, {quoted(name)}"):
                text = coupler.fields[name]
                value = spelling.parse_number(
                    text + "%" * (words[name].endswith("%") and "%" not in text), "."
                )
                _check_probability(value)
            table.uses[name] = "two-qubit error"
            error = coupler_infidelity(value) if meanings.is_fidelity(words[name]) else value
            if error and "pauli" in words[name]:
                error /= TWO_QUBIT_PAULI
            calibrated.setdefault(gate or "cz", []).append((coupler.a, coupler.b))
        elif not figures:
            error = _mean_of_ends(snapshot, coupler)
        snapshot.add_coupler(coupler.a, coupler.b, error, gate or "cz")
    if table.couplers:
        table.uses["pairs of ids"] = "couplers"
        if all(error is None for error in (snapshot.couplers or {}).values()):
            snapshot.notes.append(
                "its couplers have no errors, so placing a code on them needs --allow-uncalibrated"
            )


def _mean_of_ends(snapshot: Snapshot, coupler: Coupler) -> float | None:
    """For a list of bare couplers, beside qubits that each give one figure for all of theirs."""
    if snapshot.readings[0].errors.two_qubit is None:
        return None
    ends = (each.errors.two_qubit for each in snapshot.readings if each.id in (coupler.a, coupler.b))
    known = [error for error in ends if error is not None]
    return statistics.fmean(known) / TWO_QUBIT_PAULI if known else None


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

    named = (column for column, name in enumerate(table.names) if meanings.error_kind(name) == kind)
    return list(filter(holds_probabilities, named))[:1]


def _check_probability(value: float) -> None:
    if not value <= 1:
        raise ChameleonError(
            f"{value:g} is not a probability; mark percentages with %, or give the scale as in "
            "--column FIGURE=NAME:% or --column FIGURE=NAME:1e-3"
        )


def _as_error(name: str, value: float) -> float:
    return 1 - value if meanings.is_fidelity(name) else value


def _figure(table: Table, row: Row, column: int | None, to_pauli: float = 1.0) -> float | None:
    if column is None or (value := table.number(row, column)) is None:
        return None
    name = table.names[column]
    if not value <= 1:
        with located(f"{row.place}, column {quoted(table.headers[column])}"):
            _check_probability(value)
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
                if spelling.is_blank(figure)
                else spelling.parse_number(figure, "," if "," in figure else "."),
            )
        )
    return found
