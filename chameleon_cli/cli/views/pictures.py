"""The picture of each thing that `inspect` takes."""

from pathlib import Path

from chameleon_cli.calibration.device import Device
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.table import Lut
from chameleon_cli.plots.canvas import save_figure
from chameleon_cli.plots.chips import bias_figure, frame_figure
from chameleon_cli.plots.results import lut_figure


def draw(subject: Device | Lut | Frame, path: Path) -> None:
    if isinstance(subject, Lut):
        save_figure(lut_figure(subject), path)
    else:
        save_figure(frame_figure(subject) if isinstance(subject, Frame) else bias_figure(subject), path)
