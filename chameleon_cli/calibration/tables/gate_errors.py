"""Gate and readout errors in a table's columns."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from chameleon_cli.calibration.chip.figures import ONE_QUBIT_PAULI, TWO_QUBIT_PAULI, QubitErrors
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.tables.table import Row, Table
from chameleon_cli.support import spelling
from chameleon_cli.support.errors import ChameleonError, located, quoted

Entries = list[tuple[str, str, float | None]]
"""Couplers in one cell: both ends, and a figure."""

_FIGURE = r"( gate)?( pauli)? (error|err|flip|infidelity|fidelity)s?( rate)?( %)?"
_READOUT = (rf"(readout|ro)( assignment)?{_FIGURE}", rf"(assignment|measure|measurement|meas|spam){_FIGURE}")
_ONE_QUBIT = (rf"(.* )?sx{_FIGURE}", rf"((single|one|1) ?(qubit|q)( u[23])?|rb){_FIGURE}")
_TWO_QUBIT = rf"(cz|ecr|cnot|cx|iswap|(two|2) ?(qubit|q)){_FIGURE}"


def read_errors(table: Table, snapshot: Snapshot, entries: Callable[..., Entries] | None = None) -> None:
    """A gate's figure is an average infidelity, as vendors give it, unless its header says "Pauli"."""
    readout, one_qubit, reset = (
        _first(table, *_READOUT),
        _first(table, *_ONE_QUBIT),
        _first(table, f"reset{_FIGURE}"),
    )
    flips = table.columns(r"prob meas0 prep1|prob meas1 prep0|p ?01|p ?10") if readout is None else []
    two_qubit = table.columns(_TWO_QUBIT)
    entries = entries or partial(_named_entries, ids={reading.id for reading in snapshot.readings})
    calibrated: dict[str, list[tuple[str, str]]] = {}
    for index, (reading, row) in enumerate(zip(snapshot.readings, table.rows, strict=True)):
        own = None
        for column in two_qubit:
            if ":" not in row.cells[column]:
                own = _figure(table, row, column, TWO_QUBIT_PAULI) if own is None else own
                continue
            for a, b, value in table.read(row, column, partial(entries, qubit=reading.id)):
                error = value and _as_error(
                    table.names[column], value / (100 if table.names[column].endswith("%") else 1)
                )
                snapshot.add_coupler(
                    a, b, error and error / TWO_QUBIT_PAULI if "pauli" in table.names[column] else error
                )
                if error is not None and error < 1:
                    calibrated.setdefault(table.names[column].split()[0].replace("cnot", "cx"), []).append(
                        (a, b)
                    )
        both = [flip for column in flips if (flip := _figure(table, row, column)) is not None]
        errors = QubitErrors(
            readout=sum(both) / 2 if len(both) == 2 else _figure(table, row, readout),
            one_qubit=_figure(table, row, one_qubit, ONE_QUBIT_PAULI),
            reset=_figure(table, row, reset),
            two_qubit=own,
        )
        snapshot.readings[index] = replace(reading, errors=errors)
    snapshot.choose_gate(calibrated)


def _first(table: Table, *patterns: str) -> int | None:
    return next((column for pattern in patterns for column in table.columns(pattern)), None)


def _as_error(name: str, value: float) -> float:
    return 1 - value if "fidelity" in name.split() else value


def _figure(table: Table, row: Row, column: int | None, to_pauli: float = 1.0) -> float | None:
    if column is None or (value := table.number(row, column)) is None:
        return None
    name = table.names[column]
    if not value <= 1:
        with located(f"{row.place}, column {quoted(table.headers[column])}"):
            raise ChameleonError(f"{value:g} is not a probability; mark percentages with %")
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
