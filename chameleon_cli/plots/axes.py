"""Axis helpers that several pictures share."""

import math
from typing import Any

from chameleon_cli.plots import canvas  # noqa: F401  (sets matplotlib up first)

# isort: split
from matplotlib import ticker


def _label(value: float, _: object = None) -> str:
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


def log_scale(axes: Any, which: str) -> None:
    """A logarithmic x or y axis with plain labels, as mathematical text is switched off."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_minor_locator(_BetweenDecades())
    axis.set_major_formatter(ticker.FuncFormatter(_label))
    axis.set_minor_formatter(ticker.FuncFormatter(_label))
