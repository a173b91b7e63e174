"""Telling apart the three things that `inspect` takes, and drawing each."""

from pathlib import Path

from chameleon_cli.calibration.device import Device, Settings
from chameleon_cli.calibration.load import parse_device, read_calibration_bytes
from chameleon_cli.frames.file import frame_from_document, is_frame_document
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.store import is_hdf5, parse_lut
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import display_name, is_zip
from chameleon_cli.support.text import decode, looks_like_json, parse_json


def read_subject(path: str, settings: Settings) -> Device | Lut | Frame:
    content = read_calibration_bytes(path)
    with located(display_name(path)):
        if is_hdf5(content) or path.endswith(".h5"):
            return parse_lut(content)
        if not is_zip(content) and looks_like_json(text := decode(content)):
            document = parse_json(text)
            if is_frame_document(document):
                return frame_from_document(document)
            if isinstance(document, dict) and "x_checks" in document:
                raise ChameleonError(
                    "this is a code, not a calibration, LUT or frame; `chameleon build-lut` describes it"
                )
    return parse_device(content, path, settings)


def draw(subject: Device | Lut | Frame, path: Path) -> None:
    from chameleon_cli.plots.canvas import save_figure
    from chameleon_cli.plots.chips import bias_figure, frame_figure
    from chameleon_cli.plots.results import lut_figure

    if isinstance(subject, Lut):
        save_figure(lut_figure(subject), path)
    else:
        save_figure(frame_figure(subject) if isinstance(subject, Frame) else bias_figure(subject), path)
