"""Reading the argument of `inspect`, which may be any of four kinds of thing."""

import os
from pathlib import Path

from chameleon_cli.api.inputs.calibrations import SYNTHETIC_QUBITS
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import is_built_in, load_device, parse_device, read_calibration_bytes
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import frame_from_document, is_frame_document
from chameleon_cli.lut.reader import is_hdf5, parse_lut
from chameleon_cli.lut.table import Lut
from chameleon_cli.nights.folder import StateFolder
from chameleon_cli.nights.record import History
from chameleon_cli.support.documents import syntax_of
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import display_name, is_zip
from chameleon_cli.support.text import decode, looks_like_json, parse_json


def read_inspected(path: str, settings: Settings) -> Device | Lut | Frame | History:
    """Return the chip, lookup table, frame or nightly history at `path`, recognised by its content.

    `path` may also name a shipped chip or made-up noise. `settings` apply only to a chip.
    """
    if is_built_in(path):
        return load_device(path, settings, n=SYNTHETIC_QUBITS)
    if os.path.isdir(path):
        return StateFolder(Path(path)).history()
    content = read_calibration_bytes(path)
    with located(display_name(path)):
        if is_hdf5(content) or path.endswith(".h5"):
            return parse_lut(content)
        if not is_zip(content) and looks_like_json(text := decode(content)) and not syntax_of(text):
            document = parse_json(text)
            if is_frame_document(document):
                return frame_from_document(document)
            if isinstance(document, dict) and "x_checks" in document:
                raise ChameleonError(
                    "this is a code, not a calibration, LUT or frame; `chameleon build-lut` describes it"
                )
    return parse_device(content, path, settings)
