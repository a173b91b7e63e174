"""Reading gates that a user gives: names separated by commas, or a CSV gate list as `export` writes it."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from chameleon_cli.frames.cliffords import gates_named
from chameleon_cli.frames.contents import BetweenGates, joined_gates
from chameleon_cli.support.cell_text import header_words
from chameleon_cli.support.errors import ChameleonError, counted, located, quoted
from chameleon_cli.support.files import read_bytes
from chameleon_cli.support.text import comma_list, decode

_REMEDY = "give a table with the columns qubit and gate, as `chameleon export -o gates.csv` writes"


class GivenGates(NamedTuple):
    """The gates that a user gave, in the order of their rows.

    Attributes:
        gates: Each row's gate in the idle window, as an index into GATES.
        qubits: Each row's qubit id, or None if no ids were given.
        between_gates: Each row's gates in the waits between gates. Empty if none were given.
    """

    gates: np.ndarray
    qubits: tuple[str, ...] | None = None
    between_gates: BetweenGates = ()

    @property
    def all_gates(self) -> np.ndarray:
        """The gate of every slot: `gates`, then all of `between_gates`."""
        return joined_gates(self.gates, self.between_gates)

    def require_count(self, slots: int, code: str) -> None:
        """Refuse the gates unless there are exactly `slots` of them. `code` is the name for the message."""
        if len(self.gates) != slots:
            raise ChameleonError(
                f"it has {counted(len(self.gates), 'gate')}, and {code} takes {slots}; give one for each "
                "data qubit"
            )

    def ordered_for(self, data: tuple[str, ...], code: str) -> "GivenGates":
        """Return the gates in the order of a placement's data qubits.

        Rows that have ids are matched by id, and are refused unless they have exactly the ids in `data`. Rows
        without ids keep their order.

        Args:
            data: The id of each slot's qubit.
            code: The code's name, for messages.
        """
        self.require_count(len(data), code)
        if self.qubits is None:
            return self
        if sorted(self.qubits) != sorted(data):
            extra = next(iter(Counter(self.qubits) - Counter(data)))
            fault = "is listed too often" if extra in data else "is not one of the frame's data qubits"
            raise ChameleonError(
                f"its qubit {extra} {fault}; list each of the frame's data qubits once, or "
                "delete the qubit column to take the rows in order"
            )
        # A user's circuit may have several slots on one qubit. The stable sorts keep those in order.
        rows = np.empty_like(self.gates)
        rows[np.argsort(data, kind="stable")] = np.argsort(self.qubits, kind="stable")
        return self._reordered(rows.tolist())

    def _reordered(self, rows: list[int]) -> "GivenGates":
        return GivenGates(
            self.gates[rows],
            self.qubits and tuple(self.qubits[row] for row in rows),
            self.between_gates and tuple(self.between_gates[row] for row in rows),
        )


def read_gates(given: str | os.PathLike[str] | Iterable[str]) -> GivenGates:
    """Return the gates in a CSV file, in a text such as "I,H,I", or in a list of names."""
    if not isinstance(given, str | os.PathLike):
        return GivenGates(gates_named(given))
    name = os.fspath(given)
    if not os.path.exists(name) and not re.search(r"[./]", name):
        return GivenGates(gates_named(comma_list(name)))
    content = read_bytes(name)
    with located(name):
        return _gates_in_csv(decode(content))


def _gates_in_csv(text: str) -> GivenGates:
    """Return the gates in the text of a gate list, whose delimiter is a comma, a semicolon or a tab."""
    numbered_lines = {
        number: line
        for number, line in enumerate(io.StringIO(text, newline=None), 1)
        if line.strip(",;\t \n") and not line.startswith("#")
    }
    lines = list(numbered_lines.values())
    try:
        delimiter = max(",;\t", key=lines[0].count) if lines else ","
        header, *rows = [
            [cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)
        ] or [[]]
    except csv.Error as error:
        raise ChameleonError(f"it cannot be read as a table ({error}); {_REMEDY}") from None
    header = [header_words(name).replace(" ", "_") for name in header]
    if header.count("gate") != 1 or header.count("qubit") > 1 or not rows:
        raise ChameleonError(f"it needs one column named gate, with a row for each data qubit; {_REMEDY}")
    gates = []
    between_gates = []
    sort_keys = []
    for number, row in zip(list(numbered_lines)[1:], rows, strict=False):
        with located(f"row {number}"):
            if len(row) != len(header):
                raise ChameleonError(
                    f"it has {counted(len(row), 'cell')}, but the header has {len(header)}; give one cell "
                    "for each column"
                )
            gates += gates_named([row[header.index("gate")]]).tolist()
            cells = dict(zip(header, row, strict=True))
            between_gates.append(tuple(gates_named(cells.get("between_gates", "").split()).tolist()))
            sort_keys.append([_whole_number(cells, name) for name in ("wait", "index") if name in cells])
    # `to_csv` puts an apostrophe before an id that a spreadsheet would take for a formula.
    qubits = (re.sub(r"^'(?=[=+\-@])", "", row[header.index("qubit")]) for row in rows)
    given = GivenGates(
        np.array(gates),
        tuple(qubits) if "qubit" in header else None,
        tuple(between_gates) if any(between_gates) else (),
    )
    # A spreadsheet may have sorted the rows. The wait and index columns of `export` restore their order.
    return given._reordered(sorted(range(len(rows)), key=sort_keys.__getitem__))


def _whole_number(cells: dict[str, str], name: str) -> int:
    """Return the whole number in a row's column `name`, written as 3 or as 3.0."""
    if not re.fullmatch(r"[0-9]{1,9}(\.0+)?", cells[name]):
        raise ChameleonError(
            f"its {name} is {quoted(cells[name])}; give a whole number, or delete that column"
        )
    return int(float(cells[name]))
