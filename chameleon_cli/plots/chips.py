"""Pictures of a chip's qubits: their bias, the gates of a frame, and the error budget.

Each qubit is a disc, and neighbouring qubits are about 1 apart. In a bias map, red means that a qubit has
more phase flips (pZ + pY) than bit flips (pX + pY), and blue the opposite.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.picture import Point, drawing_points
from chameleon_cli.frames.cliffords import GATES, class_rates
from chameleon_cli.frames.frame import Frame
from chameleon_cli.plots.canvas import PALETTE, Figure, new_figure
from chameleon_cli.support.qubits import split_coupler

# isort: split
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.lines import Line2D

_GATE_COLORS = ("#DDDDDD", *PALETTE[:5])
_SEEN_IN_RUNS_COLOR = "#009E73"
_MAX_LABELLED_QUBITS = 200
"""With more qubits than this, their labels would be too small to read."""
Points = Sequence[tuple[float, float]]


def _discs(axes: Any, points: Points, size: float = 0.8, **style: Any) -> Any:
    """Draw a disc of diameter `size` at each point, and return the collection of discs."""
    discs = EllipseCollection(
        size,
        size,
        0,
        units="xy",
        offsets=np.array(points),
        offset_transform=axes.transData,
        edgecolors="#555555",
        linewidths=0.4,
        **style,
    )
    axes.add_collection(discs)
    return discs


def _fit_axes(axes: Any, points: Points, title: str) -> None:
    """Fit a panel around the points, with row 0 at the top, and give it a title but no axes."""
    left, top = np.min(points, axis=0)
    right, bottom = np.max(points, axis=0)
    axes.set(xlim=(left - 0.7, right + 0.7), ylim=(bottom + 0.7, top - 0.7), aspect="equal", title=title)
    axes.set_axis_off()


def _label_discs(
    axes: Any, points: Points, labels: Sequence[str], dark: Sequence[bool], scale: float = 1.0
) -> None:
    """Write a label on each disc, in white where the disc is `dark`. `scale` multiplies the font's size."""
    if len(points) <= _MAX_LABELLED_QUBITS:
        size = scale * min(8.0, 85 / (np.ptp(points, axis=0).max() + 1.4))
        for (x, y), text, is_dark in zip(points, labels, dark, strict=True):
            short = text if len(text) <= 6 else text[:5] + "…"
            axes.text(
                x, y, short, ha="center", va="center", fontsize=size, color="white" if is_dark else "black"
            )


def _log_bias(rates: np.ndarray) -> np.ndarray:
    """Return log2((pZ + pY) / (pX + pY)) for rates of shape (n, 3). A zero rate gives a huge finite value."""
    x, z = np.log2(class_rates(rates) + 1e-300).T
    return np.asarray(z - x)


def _scale_limit(rates: np.ndarray) -> float:
    """Return the end of a colour scale of `_log_bias` that reaches the strongest finite bias of the rates."""
    is_finite = class_rates(rates).all(axis=1)
    strongest = np.abs(_log_bias(rates))[is_finite].max(initial=0.0 if is_finite.all() else 2.0)
    return max(0.5, float(strongest))


def _bias_discs(axes: Any, points: Points, rates: np.ndarray, labels: Sequence[str], limit: float) -> Any:
    """Draw labelled discs coloured by their bias, on a scale from −limit to limit, and return them."""
    bias = _log_bias(rates)
    discs = _discs(axes, points, cmap="RdBu_r", array=np.clip(bias, -limit, limit), clim=(-limit, limit))
    _label_discs(axes, points, labels, (np.abs(bias) > 0.6 * limit).tolist())
    return discs


def _bias_color_bar(panels: Sequence[Any], discs: Any, rates: np.ndarray) -> None:
    """Draw the discs' colour scale beside the panels. It ends in arrows if any bias is infinite."""
    low, high = discs.get_clim()
    ticks = np.linspace(low, high, 5)
    bar = panels[0].figure.colorbar(
        discs,
        ax=panels,
        shrink=0.6,
        ticks=ticks,
        extend="neither" if class_rates(rates).all() else "both",
        label="phase flips : bit flips, (pZ+pY) : (pX+pY)",
    )
    ratios = [f"{float(f'{2 ** abs(tick):.2g}'):g}" for tick in ticks]
    bar.set_ticklabels(
        [f"1:{ratio}" if tick < 0 else f"{ratio}:1" for tick, ratio in zip(ticks, ratios, strict=True)]
    )


def _lines(axes: Any, where: Mapping[str, Point], pairs: Iterable[Iterable[str]], **style: Any) -> Any:
    """Draw a line between each pair of qubits, behind the discs, and return the collection of lines."""
    lines = LineCollection(
        [[where[qubit] for qubit in sorted(pair)] for pair in pairs], **({"zorder": 0} | style)
    )
    axes.add_collection(lines)
    return lines


def _rates_of(device: Device) -> np.ndarray:
    return np.array(list(device.rates.values()))


def draw_bias_maps(panels: Sequence[Any], devices: Sequence[Device]) -> None:
    """Draw each chip's bias map in its own panel, all on one colour scale."""
    rates = np.vstack([_rates_of(device) for device in devices])
    limit = _scale_limit(rates)
    discs = [_draw_chip(axes, device, limit) for axes, device in zip(panels, devices, strict=True)]
    _bias_color_bar(panels, discs[0], rates)


def _draw_chip(axes: Any, device: Device, limit: float) -> Any:
    """Draw one chip's qubits and couplers, and return the discs that are coloured by bias."""
    where, shows_couplers = drawing_points(device)
    couplers = (device.couplers or {}) if shows_couplers else {}
    # A calibration that gives no coupler's error at all lists only a layout, so no coupler stands out.
    has_errors = any(error is not None for error in couplers.values())
    uncalibrated = [pair for pair, error in couplers.items() if error is None and has_errors]
    legend = []
    _lines(axes, where, couplers, color="#BBBBBB", linewidth=2)
    if uncalibrated:
        _lines(axes, where, uncalibrated, color="black", linewidth=9)
        legend.append(Line2D([], [], label="uncalibrated coupler", color="black", linewidth=6))
    points = [where[qubit] for qubit in device.rates]
    discs = _bias_discs(axes, points, _rates_of(device), list(device.rates), limit)
    if tried := [where[qubit] for qubit in device.learned.tried_qubits if qubit in device.rates]:
        rings = _discs(axes, tried, facecolors="none")
        rings.set(edgecolor=_SEEN_IN_RUNS_COLOR, linewidth=2.5)
        ring = Line2D([], [], label="seen in the runs", color=_SEEN_IN_RUNS_COLOR, linestyle="", marker="o")
        ring.set(markerfacecolor="none", markeredgewidth=2, markersize=9)
        legend.append(ring)
    if device.excluded:
        sites = np.array([where[qubit] for qubit in device.excluded])
        _discs(axes, sites.tolist(), facecolors="white")
        legend.append(axes.scatter(*sites.T, marker="x", color="black", label="excluded"))
    if legend:
        axes.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    name = device.name.rsplit("/", 1)[-1]
    _fit_axes(axes, list(where.values()), name if shows_couplers else f"{name} (no lattice: in file order)")
    return discs


def bias_figure(device: Device) -> Figure:
    """Return the bias map of one chip."""
    figure = new_figure(7.5, 6.5)
    draw_bias_maps([figure.subplots()], [device])
    return figure


def _points_of(frame: Frame) -> dict[str, Point]:
    """Return where to draw each of a frame's qubits: on its chip, or else in the code's own layout."""
    placement = frame.placement
    where, shows_couplers = drawing_points(frame.device) if frame.device else ({}, False)
    if shows_couplers and all(qubit in where for qubit in placement.qubit_ids):
        return {qubit: where[qubit] for qubit in placement.qubit_ids}
    on_lattice = {q: placement.positions[q][::-1] for q in placement.ancillas if q in placement.positions}
    return dict(zip(placement.data, frame.data_coordinates(), strict=True)) | on_lattice


def frame_figure(frame: Frame) -> Figure:
    """Return a picture with a panel of the data qubits' bias, and a panel of their gates.

    If a user's circuit has several kinds of idle window, the first three each get a panel of gates.
    """
    where = _points_of(frame)
    placement = frame.placement
    kinds = np.array(placement.wait_kinds or [0] * frame.code.n)
    shown = np.unique(kinds)[:3]
    figure = new_figure(6.5 * (1 + len(shown)), 6.4)
    bias_panel, *panels = figure.subplots(1, 1 + len(shown))
    rates = dict(zip(placement.data, frame.rates, strict=True))
    couplers = (frame.device.couplers or ()) if frame.device and placement.ancillas else ()
    for axes in (bias_panel, *panels):
        _lines(axes, where, (pair for pair in couplers if pair <= where.keys()), color="#DDDDDD", linewidth=2)
    marks = [_draw_damage(axes, frame) for axes in (bias_panel, *panels)][-1]
    data_rates = np.array(list(rates.values()))
    data_points = [where[qubit] for qubit in rates]
    discs = _bias_discs(bias_panel, data_points, data_rates, list(rates), _scale_limit(data_rates))
    _bias_color_bar([bias_panel], discs, data_rates)
    _finish_patch(bias_panel, where, rates, "Physical bias of each data qubit")
    for axes, kind in zip(panels, shown, strict=True):
        slots = np.flatnonzero(kinds == kind)
        qubits = [placement.data[slot] for slot in slots]
        gates = frame.gates[slots]
        points = [where[qubit] for qubit in qubits]
        _discs(axes, points, facecolors=[_GATE_COLORS[gate] for gate in gates])
        names = [GATES[gate].removeprefix("H_").removeprefix("C_") for gate in gates]
        _label_discs(axes, points, names, np.isin(gates, (1, 3)).tolist())
        wait = f", wait {kind}" if len(shown) > 1 else ""
        _finish_patch(axes, where, qubits, f"Frame for {frame.code.name[:50]}{wait}")
    legend = [
        Line2D(
            [],
            [],
            marker="o",
            linestyle="",
            markersize=9,
            color=_GATE_COLORS[gate],
            label=f"{GATES[gate]} ({count})",
        )
        for gate, count in zip(*np.unique(frame.gates, return_counts=True), strict=True)
    ]
    if len(where) > len(rates) or len(shown) > 1:
        legend.append(Line2D([], [], marker=".", linestyle="", color="#555555", label="ancilla"))
    panels[-1].legend(handles=[*legend, *marks], loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _draw_damage(axes: Any, frame: Frame) -> list[Any]:
    """Mark an adapted patch's dead parts and superstabilizers, and return their handles for the legend."""
    if not (frame.adaptation and frame.device):
        return []
    chip, _ = drawing_points(frame.device)
    handles = []
    for check in frame.adaptation.merged:
        points = np.array([chip[qubit] for qubit in check if qubit in chip], float)
        offsets = points - points.mean(axis=0)
        ring = points[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
        handles = axes.fill(
            *ring.T, color=PALETTE[1], alpha=0.22, zorder=-1, linewidth=6, label="superstabilizer"
        )
    kinds = [part.partition(" ")[::2] for part in frame.adaptation.avoided]
    if dead := [chip[name] for kind, name in kinds if kind == "qubit" and name in chip]:
        handles.append(
            axes.scatter(*np.array(dead).T, marker="x", s=120, color="#CC0000", label="qubit not used")
        )
    if cut := [ends for kind, name in kinds if kind == "coupler" and (ends := split_coupler(name, chip))]:
        handles.append(
            _lines(axes, chip, cut, color="#CC0000", linewidth=7, label="coupler not used", zorder=0.5)
        )
    return handles


def _finish_patch(axes: Any, where: Mapping[str, Point], drawn: Collection[str], title: str) -> None:
    """Draw as small dots the qubits that are not yet `drawn`, and fit the panel around the patch."""
    if others := [point for qubit, point in where.items() if qubit not in drawn]:
        _discs(axes, others, size=0.2, facecolors="#555555")
    _fit_axes(axes, list(where.values()), title)


def budget_figure(
    frame: Frame,
    qubits: Mapping[str, float],
    couplers: Mapping[tuple[str, str], float],
    kinds: Mapping[str, float],
) -> Figure:
    """Return a picture of a frame's error budget, as a map of the patch and a bar chart.

    Args:
        frame: The frame whose placement is drawn.
        qubits, couplers, kinds: The fraction of the budget due to each qubit, coupler and kind of error.
    """
    where = _points_of(frame)
    if len(where) < len(qubits):
        width = int(np.ceil(np.sqrt(len(qubits))))
        where = {qubit: (index % width, index // width) for index, qubit in enumerate(qubits)}
        couplers = {}
    figure = new_figure(12, 6.8)
    chip, bars = figure.subplots(1, 2, width_ratios=(3, 1))
    top = 100 * max([*qubits.values(), *couplers.values()])
    colors = {"cmap": "YlOrRd", "clim": (0, top)}
    _lines(chip, where, couplers, array=100 * np.array(list(couplers.values())), linewidth=9, **colors)
    points = [where[qubit] for qubit in qubits]
    percents = 100 * np.array(list(qubits.values()))
    discs = _discs(chip, points, size=0.62, array=percents, **colors)
    _label_discs(chip, points, list(qubits), (percents > 0.6 * top).tolist(), scale=0.8)
    figure.colorbar(discs, ax=chip, shrink=0.6, label="% of the budget, by qubit (discs) and coupler (bars)")
    _fit_axes(chip, points, f"Error budget of {frame.code.name[:50]}")
    bars.bar_label(bars.barh(list(kinds), 100 * np.array(list(kinds.values()))), fmt="%.0f%%", padding=2)
    bars.set(
        xlabel="% of the budget", ylim=(len(kinds) - 0.5, -0.5), title="By kind of error", box_aspect=1.2
    )
    return figure
