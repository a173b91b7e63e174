"""Recognising a calibration's format from its content."""

import contextlib
import re
from typing import Any

from chameleon_cli.calibration.all_to_all import ChipFields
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
    own_documents,
    pauli,
    qibolab,
    quam,
    rigetti,
)
from chameleon_cli.calibration.readers.unused_fields import account_for_document, account_for_table, watched
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.column_overrides import Renaming
from chameleon_cli.calibration.tables.history import dated
from chameleon_cli.calibration.tables.json_table import table_from_json
from chameleon_cli.calibration.tables.table import Table, table_from_text, table_from_workbook
from chameleon_cli.support.cell_text import words
from chameleon_cli.support.documents import parse_document, syntax_of
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.files import is_zip
from chameleon_cli.support.text import decode, looks_like_json, parse_json

_JSON_READERS: dict[str, Any] = {
    "chameleon": own_documents,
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
    renaming = Renaming(settings.columns, settings.recalled_columns)
    document = _parsed(content, renaming)
    chip_fields = ChipFields(renaming)
    if isinstance(document, Table):
        if wanted in _JSON_READERS:
            raise ChameleonError(f"--format {wanted} is a JSON format, and this is not JSON; drop --format")
        table, document = document, None
    else:
        for name, reader in _JSON_READERS.items():
            if name == wanted or (wanted is None and reader.recognises(document)):
                seen = watched(document)
                snapshot = reader.read(seen, settings)
                account_for_document(
                    seen, snapshot, renaming, own_documents.REPEATS if reader is own_documents else set()
                )
                return name, _dated(snapshot, document)
        document = chip_fields.extract_from_document(document)
        table = table_from_json(renaming.document(document), renaming.is_named)
    table = chip_fields.extract_from_table(renaming.table(table))
    name = wanted or next(
        (name for name, reader in _TABLE_READERS.items() if reader.recognises(table)), "lab"
    )
    table, dates_for = dated(table)
    snapshot = _TABLE_READERS[name].read(table, settings)
    snapshot.notes += table.notes
    snapshot.dates = dates_for([reading.id for reading in snapshot.readings])
    account_for_table(table, snapshot, renaming, document, warns=name != "ibm-csv")
    chip_fields.add_to(snapshot)
    return name, snapshot


def _parsed(content: bytes, renaming: Renaming) -> Any:
    """A table; or a document, from JSON, YAML or TOML."""
    if is_zip(content):
        return table_from_workbook(content, renaming.header)
    text = decode(content)
    if syntax := syntax_of(text):
        try:
            return parse_document(text, syntax)
        except ChameleonError:
            # A table's title can start as those do.
            with contextlib.suppress(ChameleonError):
                if (table := table_from_text(text, renaming.header)).rows and ":" not in "".join(
                    table.headers
                ):
                    return table
            raise
    return parse_json(text, lines=True) if looks_like_json(text) else table_from_text(text, renaming.header)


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
        moments = (parse_time(item) for key, item in plain if re.fullmatch(field_names.DATE, words(key)))
        snapshot.dates = Dates(latest=max(filter(None, moments), default=None))
    return snapshot
