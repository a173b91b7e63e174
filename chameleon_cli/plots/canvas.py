"""The style of all our pictures, and functions to make a figure, format its axes and save it.

Import this module before matplotlib, because it chooses the folder that matplotlib reads as it loads.
"""

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.folders import prepare_matplotlib

prepare_matplotlib()

import matplotlib  # noqa: E402  (reads its folder as it loads)
from matplotlib import ticker  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

__all__ = [
    "PALETTE",
    "Figure",
    "check_picture_name",
    "log_scale",
    "new_figure",
    "percent_scale",
    "save_figure",
]

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7A7A7A", "#8C6D31", "#000000")
"""Mostly Okabe and Ito's colours, which stay distinct under colour blindness."""

_FORMATS = {".png": {"Software": None}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
"""For each file format, the metadata to leave out so that the same picture always has the same bytes."""

matplotlib.rcParams.update(
    {
        "text.parse_math": False,  # a $ in a user's id is only a $
        "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "font.size": 9,
        "legend.frameon": False,
        "svg.hashsalt": "chameleon",
    }
)


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def check_picture_name(path: Path) -> None:
    """Refuse a file name whose ending is not that of a format that we can save."""
    if path.suffix.lower() not in _FORMATS:
        raise ChameleonError(
            f"{path}: a plot is saved as {', '.join(_FORMATS)}; end the name with one of them"
        )


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format that the file's name ends with."""
    check_picture_name(path)
    stream = io.BytesIO()
    suffix = path.suffix.lower()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # glyphs that the font lacks
        figure.savefig(stream, format=suffix[1:], dpi=130, metadata=_FORMATS[suffix])
    write_atomically(path, stream.getvalue())


def _tick_label(value: float, _: object = None) -> str:
    """Return a tick's label, such as 0.05 or 2e-3."""
    if 0.01 <= value < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:.5e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


class _BetweenDecades(ticker.Locator):
    """Ticks for a range too narrow for powers of ten alone, few enough that their labels fit."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < 5 * low:
            return [
                tick for tick in ticker.MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high) if tick > 0
            ]
        decades = (
            range(math.floor(math.log10(low)), math.ceil(math.log10(high))) if 0 < high < 100 * low else ()
        )
        return [step * 10.0**decade for decade in decades for step in (2, 5)]


def percent_scale(axes: Any, which: str) -> None:
    """Label the "x" or "y" axis, whose values are fractions, in percent."""
    getattr(axes, f"{which}axis").set_major_formatter(ticker.PercentFormatter(1.0))


def log_percent_scale(axes: Any, which: str) -> None:
    """Label the "x" or "y" axis in percent, and space it so that +100% and −50% are equally far from zero."""
    # A change of −100% has no logarithm, so an interval that reaches it is drawn down to −99%.
    getattr(axes, f"set_{which}scale")(
        "function", functions=(lambda change: np.log1p(np.maximum(change, -0.99)), np.expm1)
    )
    axes.autoscale(axis=which)  # or the margins of the linear scale would stay
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(ticker.FixedLocator([-0.9, -0.75, -0.5, 0, 0.5, 1, 2, 5, 10, 30, 100]))
    axis.set_major_formatter(ticker.PercentFormatter(1.0, decimals=0))


def log_scale(axes: Any, which: str) -> None:
    """Make the "x" or "y" axis logarithmic. Its labels are plain text, since mathematical text is off."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_minor_locator(_BetweenDecades())
    axis.set_major_formatter(ticker.FuncFormatter(_tick_label))
    axis.set_minor_formatter(ticker.FuncFormatter(_tick_label))
