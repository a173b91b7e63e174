"""The picture of `decode --plot`: how an experiment's failures grow with its rounds, and the fitted rates."""

from typing import Any

import numpy as np

from chameleon_cli.experiments.findings import PolicyRates
from chameleon_cli.experiments.report import Decoded
from chameleon_cli.plots.canvas import PALETTE, Figure, log_scale, new_figure
from chameleon_cli.simulation.verdicts.statistics import rate_interval

_MARKERS = "osD^v"


def decay_figure(decoded: Decoded) -> Figure:
    """Return a panel of decay curves for each basis, and a panel of the fitted errors per round."""
    bases = sorted({run.basis for run in decoded.runs})
    figure = new_figure(4.6 * (len(bases) + 1), 4.4)
    *panels, rates_panel = figure.subplots(1, len(bases) + 1)
    policies = list(dict.fromkeys(row.policy for row in decoded.rates))
    distances = list(dict.fromkeys(row.distance for row in decoded.rates))
    styles = [
        {
            "color": PALETTE[(policies.index(row.policy) if len(policies) > 1 else number) % len(PALETTE)],
            "marker": _MARKERS[distances.index(row.distance) % len(_MARKERS)],
        }
        for number, row in enumerate(decoded.rates)
    ]
    for axes, basis in zip(panels, bases, strict=True):
        for row, style in zip(decoded.rates, styles, strict=True):
            _draw_curve(axes, decoded, row, basis, style)
        axes.set(title=f"{basis.upper()} basis", xlabel="rounds", ylabel="logical failures per shot")
        axes.set_xlim(left=0)
        axes.xaxis.get_major_locator().set_params(integer=True)
    top = max(axes.get_ylim()[1] for axes in panels)
    for axes in panels:
        axes.set_ylim(0, top)
    # A policy may have runs in one basis only.
    handles = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    panels[0].legend(handles.values(), handles.keys(), loc="upper left")
    _draw_rates(rates_panel, decoded, styles)
    return figure


def _label(row: PolicyRates) -> str:
    """Return the name of a policy and its distance, for a legend or a tick."""
    # matplotlib leaves out a label that starts with an underscore, as a user's file name may.
    return f" {row.policy[-30:]}" + (f", d={row.distance}" if row.distance else "")


def _draw_curve(axes: Any, decoded: Decoded, row: PolicyRates, basis: str, style: dict[str, str]) -> None:
    """Draw one policy's runs in one basis, and their fitted curve if they have more than one length."""
    runs = [
        run
        for run in decoded.runs
        if (run.policy, run.distance, run.basis) == (row.policy, row.distance, basis)
    ]
    if not runs:
        return
    rates = np.array([run.errors / run.shots for run in runs])
    ends = np.array([rate_interval(run.errors, run.shots) for run in runs]).T
    rounds = [run.rounds for run in runs]
    axes.errorbar(rounds, rates, abs(ends - rates), linestyle="", markersize=4, label=_label(row), **style)
    for (arm, own_basis), decay in decoded._decays.items():
        is_this_curve = (arm.policy, arm.distance, own_basis) == (row.policy, row.distance, basis)
        if is_this_curve and len(decay.lengths) > 1:
            lengths = np.linspace(min(rounds), max(rounds), 50)
            axes.plot(
                lengths, list(map(decay.failure_probability, lengths)), color=style["color"], linewidth=1
            )


def _draw_rates(axes: Any, decoded: Decoded, styles: list[dict[str, str]]) -> None:
    """Draw the fitted error per round of each policy in each basis, beside the predicted one."""
    labels: list[str] = []
    predicted = []
    for row, style in zip(decoded.rates, styles, strict=True):
        for basis, rate in (("X", row.x), ("Z", row.z)):
            if rate and rate.per_round:
                errors = [[rate.per_round - rate.low], [rate.high - rate.per_round]]
                axes.errorbar(rate.per_round, len(labels), xerr=errors, markersize=4, **style)
                predicted += [(rate.predicted, len(labels))] if rate.predicted else []
                labels.append(f"{_label(row)}, {basis}")
    if predicted:
        axes.scatter(*zip(*predicted, strict=True), marker="|", s=90, color="black", label="predicted")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14))
    axes.set_yticks(range(len(labels)), labels)
    axes.set(title="Fitted rates, with 95% intervals", xlabel="error per round", ylim=(len(labels), -1))
    if labels:
        log_scale(axes, "x")
        for set_formatter in (axes.xaxis.set_major_formatter, axes.xaxis.set_minor_formatter):
            set_formatter(lambda value, _: f"{value:.3g}" if value >= 1e-4 else f"{value:.1e}")
