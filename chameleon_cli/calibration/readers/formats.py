"""Recognising a calibration's format from its content."""

from typing import Any

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.readers import (
    braket,
    google,
    ibm_csv,
    ibm_json,
    iqm,
    lab,
    pauli,
    qibolab,
    quam,
    rigetti,
)
from chameleon_cli.calibration.tables.from_json import table_from_json
from chameleon_cli.calibration.tables.history import dated
from chameleon_cli.calibration.tables.table import table_from_text, table_from_workbook
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.files import is_zip
from chameleon_cli.support.text import decode, looks_like_json, parse_json

_JSON_READERS: dict[str, Any] = {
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
                return name, reader.read(document, settings)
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
    return name, snapshot
