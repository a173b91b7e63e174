"""Making and saving figures."""

import io
import warnings
from pathlib import Path

from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.folders import prepare_matplotlib

prepare_matplotlib()

import matplotlib  # noqa: E402  (reads its folder as it loads)
from matplotlib.figure import Figure  # noqa: E402

__all__ = ["PALETTE", "Figure", "check_picture_name", "new_figure", "save_figure"]

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7A7A7A", "#8C6D31", "#000000")
"""Mostly Okabe and Ito's, which stay distinct under colour blindness."""

_FORMATS = {".png": {"Software": None}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}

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
    return Figure(figsize=(width, height), layout="constrained")


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ChameleonError(
            f"{path}: a plot is saved as {', '.join(_FORMATS)}; end the name with one of them"
        )


def save_figure(figure: Figure, path: Path) -> None:
    check_picture_name(path)
    stream = io.BytesIO()
    suffix = path.suffix.lower()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # glyphs that the font lacks
        figure.savefig(stream, format=suffix[1:], dpi=130, metadata=_FORMATS[suffix])
    write_atomically(path, stream.getvalue())
