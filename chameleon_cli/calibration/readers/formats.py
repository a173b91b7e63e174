"""Recognising a calibration's format from its content."""

import re
from typing import Any

from chameleon_cli.calibration.chip.dates import Dates, parse_time
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.readers import (
    braket,
    google,
    ibm_csv,
    ibm_json,
    iqm,
    lab,
    own,
    pauli,
    qibolab,
    quam,
    rigetti,
)
from chameleon_cli.calibration.tables import meanings
from chameleon_cli.calibration.tables.from_json import table_from_json
from chameleon_cli.calibration.tables.history import dated
from chameleon_cli.calibration.tables.table import Table, table_from_text, table_from_workbook
from chameleon_cli.support.errors import ChameleonError, listing, quoted, require_choice
from chameleon_cli.support.files import is_zip
from chameleon_cli.support.spelling import words
from chameleon_cli.support.text import decode, looks_like_json, parse_json

_JSON_READERS: dict[str, Any] = {
    "chameleon": own,
    "ibm-json": ibm_json,
    "iqm": iqm,
    "google": google,
    "rigetti": rigetti,
    "braket": braket,
    "qibolab": qibolab,
    "quam": quam,
}
_TABLE_READERS: dict[str, Any] = {"pauli": pauli, "ibm-csv": ibm_csv, "lab": lab}
FORMATS = (*_TABLE_READERS, *_JSON_READERS)


def read_snapshot(content: bytes, settings: Settings) -> tuple[str, Snapshot]:
    """The format's name, and what its reader found."""
    wanted = settings.format
    if wanted is not None:
        require_choice("format", wanted, FORMATS)
    text = "" if is_zip(content) else decode(content)
    if looks_like_json(text):
        document = parse_json(text, lines=True)
        for name, reader in _JSON_READERS.items():
            if name == wanted or (wanted is None and reader.recognises(document)):
                return name, _dated(reader.read(document, settings), document)
        table = table_from_json(document)
    elif wanted in _JSON_READERS:
        raise ChameleonError(f"--format {wanted} is a JSON format, and this is not JSON; drop --format")
    else:
        table = table_from_workbook(content) if is_zip(content) else table_from_text(text)
    name = wanted or next(
        (name for name, reader in _TABLE_READERS.items() if reader.recognises(table)), "lab"
    )
    table, dates_for = dated(table)
    snapshot = _TABLE_READERS[name].read(table, settings)
    snapshot.notes += table.notes
    snapshot.dates = dates_for([reading.id for reading in snapshot.readings])
    _account_for_fields(table, snapshot, is_known_layout=name == "ibm-csv")
    return name, snapshot


def _dated(snapshot: Snapshot, document: Any) -> Snapshot:
    """A vendor's format that has no date of its own may have been given one, at or near its top."""
    if snapshot.dates.latest is None and isinstance(document, dict):
        sections = [document, *(item for item in document.values() if isinstance(item, dict))]
        plain = [
            (key, item)
            for section in sections
            for key, item in section.items()
            if isinstance(item, str | int | float)
        ]
        moments = (parse_time(item) for key, item in plain if re.fullmatch(meanings.DATE, words(key)))
        snapshot.dates = Dates(latest=max(filter(None, moments), default=None))
    return snapshot


def _account_for_fields(table: Table, snapshot: Snapshot, *, is_known_layout: bool) -> None:
    """IBM's table has many errors that a memory does not need, so those are listed without a warning."""
    filled = [name for at, name in enumerate(table.headers) if any(row.cells[at] for row in table.rows)]
    of_couplers = [
        name for coupler in table.couplers for name in coupler.fields if meanings.is_figure(words(name))
    ]
    if not of_couplers:
        of_couplers = [name for coupler in table.couplers for name in coupler.fields]
    wanted = [name for name in (*filled, *table.strays) if meanings.looks_wanted(words(name))]
    snapshot.fields = dict(table.uses)
    snapshot.unused_fields = [
        name for name in dict.fromkeys([*wanted, *of_couplers]) if name not in table.uses
    ]
    if snapshot.unused_fields and not is_known_layout:
        names = listing(map(quoted, snapshot.unused_fields), 6)
        snapshot.notes.append(
            f"these fields look like errors or couplers, but were not used: {names}; "
            "`chameleon inspect` shows what was"
        )
