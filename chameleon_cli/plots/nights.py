"""The failure rate that a nightly job expected and measured, night by night."""

import numpy as np

from chameleon_cli.nights.record import History
from chameleon_cli.plots.canvas import PALETTE, Figure, log_scale, new_figure
from chameleon_cli.support.errors import counted

_MARKERS = {"first": "o", "updated": "^", "moved": "s", "rolled-back": "v", "blocked": "X", "refused": "x"}
_MOST_TICKS = 8


def history_figure(history: History) -> Figure:
    """A night that deployed nothing is marked on the line of the frame that stayed."""
    nights = history.nights
    is_rate = any(night.rate for night in nights)
    by_id = {night.night: night.rate if is_rate else night.score for night in nights}
    expected = np.array([by_id.get(night.deployed or "") or np.nan for night in nights])
    figure = new_figure(9, 4.5)
    axes = figure.subplots()
    axes.plot(expected, drawstyle="steps-post", color="gray", label="expected")
    measured = history.measured
    if places := [place for place, night in enumerate(nights) if measured.get(night.night)]:
        rates = [measured[nights[place].night] for place in places]
        axes.plot(places, rates, "D", color="black", markerfacecolor="none", label="measured")
    for (action, marker), color in zip(_MARKERS.items(), PALETTE, strict=False):
        if places := [place for place, night in enumerate(nights) if night.action == action]:
            axes.plot(places, expected[places], marker, color=color, markersize=7, label=action)
    if np.isfinite(expected).any():
        log_scale(axes, "y")
    ticks = range(0, len(nights), len(nights) // _MOST_TICKS + 1)
    axes.set_xticks(ticks, [nights[place].night for place in ticks], rotation=30, ha="right")
    axes.set_ylabel(f"failures per round in {history.objectives}" if is_rate else "score (no failure rate)")
    axes.grid(axis="y", color="#EEEEEE")
    figure.legend(loc="outside right upper")
    unrated = sum(bool(is_rate and night.score and not night.is_rate) for night in nights)
    gaps = f" ({unrated} with a score but no failure rate, and so not drawn)" if unrated else ""
    figure.suptitle(counted(len(nights), "night") + gaps)
    return figure
