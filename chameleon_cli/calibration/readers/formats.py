"""Recognises a calibration's format from its content, and runs that format's reader.

The JSON readers are tried in the order of `_JSON_READERS`. Any other JSON, YAML or TOML document is converted
to a table, and goes to `_TABLE_READERS` just as a CSV file or a workbook does.
"""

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
from chameleon_cli.calibration.readers.unused_fields import (
    account_for_document,
    account_for_table,
    with_tracking,
)
from chameleon_cli.calibration.tables import field_names
from chameleon_cli.calibration.tables.column_overrides import Renaming
from chameleon_cli.calibration.tables.history import extract_dates
from chameleon_cli.calibration.tables.json_table import table_from_json
from chameleon_cli.calibration.tables.table import Table, table_from_text, table_from_workbook
from chameleon_cli.support.cell_text import header_words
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
    """Return the name of a calibration file's format, and the snapshot that its reader made of `content`."""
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
                tracked = with_tracking(document)
                snapshot = reader.read(tracked, settings)
                derived_keys = own_documents.DERIVED_KEYS if reader is own_documents else set()
                account_for_document(tracked, snapshot, renaming, derived_keys)
                return name, _with_fallback_date(snapshot, document)
        document = chip_fields.extract_from_document(document)
        table = table_from_json(renaming.rename_document(document), renaming.is_error_or_time)
    table = chip_fields.extract_from_table(renaming.rename_table(table))
    name = wanted or next(
        (name for name, reader in _TABLE_READERS.items() if reader.recognises(table)), "lab"
    )
    table, dates_for = extract_dates(table)
    snapshot = _TABLE_READERS[name].read(table, settings)
    snapshot.notes += table.notes
    snapshot.dates = dates_for([reading.id for reading in snapshot.readings])
    account_for_table(table, snapshot, renaming, document, warns=name != "ibm-csv")
    chip_fields.add_to(snapshot)
    return name, snapshot


def _parsed(content: bytes, renaming: Renaming) -> Any:
    """Return a file's content as a `Table`, or as a document if it is JSON, YAML or TOML."""
    if is_zip(content):
        return table_from_workbook(content, renaming.rename_header)
    text = decode(content)
    if syntax := syntax_of(text):
        try:
            return parse_document(text, syntax)
        except ChameleonError:
            # A table with a title such as "Chip: seven" starts like YAML or TOML, so try it as a table.
            with contextlib.suppress(ChameleonError):
                table = table_from_text(text, renaming.rename_header)
                if table.rows and ":" not in "".join(table.headers):
                    return table
            raise
    if looks_like_json(text):
        return parse_json(text, lines=True)
    return table_from_text(text, renaming.rename_header)


def _with_fallback_date(snapshot: Snapshot, document: Any) -> Snapshot:
    """Return `snapshot`, dated from the document's top two levels if its reader found no date.

    Some vendors' formats have no date, but a lab may have added one to the file.
    """
    if snapshot.dates.latest is None and isinstance(document, dict):
        sections = [document, *(item for item in document.values() if isinstance(item, dict))]
        scalars = [
            (key, item)
            for section in sections
            for key, item in section.items()
            if isinstance(item, str | int | float)
        ]
        moments = (
            parse_time(item) for key, item in scalars if re.fullmatch(field_names.DATE, header_words(key))
        )
        snapshot.dates = Dates(latest=max(filter(None, moments), default=None))
    return snapshot
