"""Pictures of a nightly job's history, of a validation's rates and gains, and of a lookup table's weights."""

from typing import Any

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.options import Objective
from chameleon_cli.lut.table import Lut
from chameleon_cli.nights.record import History
from chameleon_cli.plots.canvas import PALETTE, Figure, log_scale, new_figure
from chameleon_cli.support.errors import counted

_ACTION_MARKERS = {
    "first": "o",
    "updated": "^",
    "moved": "s",
    "rolled-back": "v",
    "blocked": "X",
    "refused": "x",
}
_MAX_NIGHT_TICKS = 8


def history_figure(history: History) -> Figure:
    """Return a picture of the expected and measured failure rates, night by night.

    The line follows the deployed frame, so a night that deployed nothing is marked at the frame that stayed.
    """
    nights = history.nights
    is_rate = any(night.rate for night in nights)
    by_id = {night.night: night.rate if is_rate else night.score for night in nights}
    expected = np.array([by_id.get(night.deployed or "") or np.nan for night in nights])
    figure = new_figure(9, 4.5)
    axes = figure.subplots()
    axes.plot(expected, drawstyle="steps-post", color="gray", label="expected")
    measured = history.measured
    if indices := [index for index, night in enumerate(nights) if measured.get(night.night)]:
        rates = [measured[nights[index].night] for index in indices]
        axes.plot(indices, rates, "D", color="black", markerfacecolor="none", label="measured")
    for (action, marker), color in zip(_ACTION_MARKERS.items(), PALETTE, strict=False):
        if indices := [index for index, night in enumerate(nights) if night.action == action]:
            axes.plot(indices, expected[indices], marker, color=color, markersize=7, label=action)
    if np.isfinite(expected).any():
        log_scale(axes, "y")
    ticks = range(0, len(nights), len(nights) // _MAX_NIGHT_TICKS + 1)
    axes.set_xticks(ticks, [nights[index].night for index in ticks], rotation=30, ha="right")
    axes.set_ylabel(f"failures per round in {history.objectives}" if is_rate else "score (no failure rate)")
    axes.grid(axis="y", color="#EEEEEE")
    figure.legend(loc="outside right upper")
    unrated = sum(bool(is_rate and night.score and not night.is_rate) for night in nights)
    gaps = f" ({unrated} with a score but no failure rate, and so not drawn)" if unrated else ""
    figure.suptitle(counted(len(nights), "night") + gaps)
    return figure


_VERDICT_COLORS = {"better": PALETTE[2], "worse": PALETTE[5]}


def _has_rate(result: dict[str, Any] | None) -> bool:
    return result is not None and result["ler"] is not None


def validation_figure(report: dict[str, Any], title: str) -> Figure:
    """Return a picture of each policy's rates, and of the frame's gain over it, from `validate`'s JSON."""
    results = report["results"]
    figure = new_figure(10, 2 + 0.5 * len(results))
    rates, gains = figure.subplots(1, 2, sharey=True)
    for kind, shift, color, basis in zip(CLASSES, (-0.12, 0.12), PALETTE, "ZX", strict=False):
        rates.plot([], [], "o", color=color, label=f"class {kind} ({basis}-basis memory)")
        for row, result in ((row, result) for row, result in enumerate(results) if _has_rate(result[kind])):
            ler, low, high = (result[kind][key] for key in ("ler", "low", "high"))
            if ler:
                rates.errorbar(
                    ler, row + shift, xerr=[[ler - low], [high - ler]], fmt="o", color=color, capsize=2
                )
            else:
                rates.plot(high, row + shift, "<", color=color, fillstyle="none")
    has_bounds = any(
        _has_rate(result[kind]) and not result[kind]["ler"] for result in results for kind in CLASSES
    )
    if any(_has_rate(result[kind]) for result in results for kind in CLASSES):
        log_scale(rates, "x")
    else:
        rates.set_xticks([])
    rates.set_yticks(range(len(results)), [result["policy"][-30:] for result in results])
    rates.set(
        xlabel="logical failures per shot" + (" (◁: upper bound)" if has_bounds else ""),
        ylim=(len(results) - 0.5, -0.5),
    )
    names = [result["policy"] for result in results]
    for comparison in (each for each in report["comparisons"] if each["policy"] in names):
        row = names.index(comparison["policy"])
        if comparison["reason"]:
            gains.text(
                0,
                row,
                " saturated" if "saturated" in comparison["reason"] else " not converged",
                color=PALETTE[6],
                va="center",
            )
            continue
        color = _VERDICT_COLORS.get(comparison["verdict"], PALETTE[6])
        # An interval with no lower end is drawn down to −200%.
        low = -2.0 if comparison["low"] is None else comparison["low"]
        gains.plot(100 * np.array([low, comparison["high"]]), [row, row], color=color)
        if comparison["gain"] is not None:
            gains.plot(100 * comparison["gain"], row, "o", color=color)
        if report["objective"] != Objective.TOTAL and comparison.get("total_gain_low") is not None:
            ends = [comparison["total_gain_low"], comparison["total_gain_high"]]
            gains.plot(100 * np.array(ends), [row + 0.2] * 2, color="gray", linewidth=1)
            label = None if gains.get_legend_handles_labels()[1] else "both classes together"
            gains.plot(
                100 * comparison["total_gain"], row + 0.2, "s", color="gray", markersize=4, label=label
            )
        gains.text(
            50 * (low + comparison["high"]), row - 0.15, comparison["verdict"], ha="center", color=color
        )
    gains.axvline(0, color="black", linewidth=0.8)
    gains.margins(x=0.12)
    gains.set_xlabel(f"% of failures per shot avoided in {Objective(report['objective']).description}")
    figure.suptitle(f"{title}; 95% intervals")
    figure.legend(loc="outside lower left", ncols=3)
    return figure


def lut_figure(lut: Lut) -> Figure:
    """Return a bar chart of the number of logical operators of each weight in a lookup table."""
    figure = new_figure(6, 4)
    axes = figure.subplots()
    for kind, shift in zip(CLASSES, (-0.2, 0.2), strict=True):
        counts = lut.counts[kind]
        axes.bar_label(
            axes.bar(np.array(list(counts)) + shift, list(counts.values()), 0.4, label=f"class {kind}"),
            fontsize=7,
        )
    log_scale(axes, "y")
    axes.set_xticks(sorted({*lut.counts["x"], *lut.counts["z"]}))
    axes.set(
        xlabel="weight", ylabel="operators", title=f"{lut.code.name[:60]} ({lut.method})", ylim=(0.7, None)
    )
    axes.legend()
    return figure
