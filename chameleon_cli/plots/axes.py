"""Axis helpers that several pictures share."""

from typing import Any

from chameleon_cli.plots import canvas  # noqa: F401  (sets matplotlib up first)

# isort: split
from matplotlib import ticker


def log_scale(axes: Any, which: str) -> None:
    """A logarithmic x or y axis with plain labels, as mathematical text is switched off."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")

    def major(value: float, _: object = None) -> str:
        return (
            f"{value:g}" if 0.01 <= value < 1e4 else f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e")
        )

    def minor(value: float, _: object) -> str:
        low, high = sorted(axis.get_view_interval())
        digits = "23456789" if high < 4 * low else "25" if high < 60 * low else ""
        return major(value) if f"{value:.0e}"[0] in digits else ""

    axis.set_major_formatter(ticker.FuncFormatter(major))
    axis.set_minor_formatter(ticker.FuncFormatter(minor))
