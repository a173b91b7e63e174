"""The picture of `learn --plot`: a learned noise model beside the runs that it was fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np

from chameleon_cli.learning.report import FitReport
from chameleon_cli.plots.canvas import PALETTE, Figure, new_figure
from chameleon_cli.plots.chips import draw_bias_maps

_MAX_RUNS_IN_LEGEND = 8


def fit_figure(report: FitReport) -> Figure:
    """Return the measured detection and failure rates against the model's, and a map of the learned bias."""
    figure = new_figure(16, 5.6)
    detectors, failures, chip = figure.subplots(1, 3, width_ratios=(1, 1, 1.25))
    for number, run in enumerate(report.runs):
        color = PALETTE[number % len(PALETTE)]
        fired, expected = np.array(run.detectors).T
        detectors.scatter(expected, fired, s=8, alpha=0.6, color=color, label=f" {run.name[:50]}")
        if run.ler is not None and run.low is not None and run.high is not None:
            failures.errorbar(
                run.predicted_ler,
                run.ler,
                xerr=[[run.predicted_ler - run.predicted_low], [run.predicted_high - run.predicted_ler]],
                yerr=[[run.ler - run.low], [run.high - run.ler]],
                fmt="o",
                color=color,
            )
    _against_diagonal(detectors, "How often each detector fires")
    _against_diagonal(failures, "Failures per shot, with 95% intervals")
    if len(report.runs) <= _MAX_RUNS_IN_LEGEND:
        detectors.legend(loc="upper left")
    draw_bias_maps([chip], [replace(report.device, name="Learned bias of idle errors")])
    return figure


def _against_diagonal(axes: Any, title: str) -> None:
    """Give a panel equal axes from zero, and the diagonal on which the model equals the measurement."""
    top = 1.1 * max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.plot([0, top], [0, top], color="#999999", linewidth=1, zorder=0)
    axes.set(xlim=(0, top), ylim=(0, top), xlabel="model", ylabel="measured", title=title, aspect="equal")
