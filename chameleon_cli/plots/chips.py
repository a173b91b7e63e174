"""A chip's bias map, and a frame on its qubits."""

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
_TRIED_COLOR = "#009E73"
_LABELLED_QUBITS = 200
Points = Sequence[tuple[float, float]]


def _discs(axes: Any, points: Points, size: float = 0.8, **style: Any) -> Any:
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


def _frame_axes(axes: Any, points: Points, title: str) -> None:
    left, top = np.min(points, axis=0)
    right, bottom = np.max(points, axis=0)
    axes.set(xlim=(left - 0.7, right + 0.7), ylim=(bottom + 0.7, top - 0.7), aspect="equal", title=title)
    axes.set_axis_off()


def _label(
    axes: Any, points: Points, labels: Sequence[str], dark: Sequence[bool], scale: float = 1.0
) -> None:
    if len(points) <= _LABELLED_QUBITS:
        size = scale * min(8.0, 85 / (np.ptp(points, axis=0).max() + 1.4))
        for (x, y), text, is_dark in zip(points, labels, dark, strict=True):
            short = text if len(text) <= 6 else text[:5] + "…"
            axes.text(
                x, y, short, ha="center", va="center", fontsize=size, color="white" if is_dark else "black"
            )


def _bias_discs(axes: Any, points: Points, rates: np.ndarray, labels: Sequence[str]) -> None:
    """The scale reaches the strongest finite bias, so that no qubit's colour is clipped."""
    classes = class_rates(rates)
    x, z = np.log2(classes + 1e-300).T
    reach = max(0.5, float(np.abs(z - x)[classes.all(axis=1)].max(initial=0.0 if classes.all() else 2.0)))
    discs = _discs(axes, points, cmap="RdBu_r", array=np.clip(z - x, -reach, reach), clim=(-reach, reach))
    _label(axes, points, labels, (np.abs(z - x) > 0.6 * reach).tolist())
    ticks = np.linspace(-reach, reach, 5)
    bar = axes.figure.colorbar(
        discs,
        ax=axes,
        shrink=0.6,
        ticks=ticks,
        extend="neither" if classes.all() else "both",
        label="(pZ+pY) : (pX+pY)",
    )
    ratios = [f"{float(f'{2 ** abs(tick):.2g}'):g}" for tick in ticks]
    bar.set_ticklabels(
        [f"1:{ratio}" if tick < 0 else f"{ratio}:1" for tick, ratio in zip(ticks, ratios, strict=True)]
    )


def _lines(axes: Any, where: Mapping[str, Point], pairs: Iterable[Iterable[str]], **style: Any) -> Any:
    lines = LineCollection(
        [[where[qubit] for qubit in sorted(pair)] for pair in pairs], **({"zorder": 0} | style)
    )
    axes.add_collection(lines)
    return lines


def draw_bias_map(axes: Any, device: Device) -> None:
    where, shows_couplers = drawing_points(device)
    couplers = (device.couplers or {}) if shows_couplers else {}
    legend = []
    _lines(
        axes,
        where,
        (pair for pair, error in couplers.items() if error is not None),
        color="#BBBBBB",
        linewidth=2,
    )
    if uncalibrated := [pair for pair, error in couplers.items() if error is None]:
        _lines(axes, where, uncalibrated, color="black", linewidth=9)
        legend.append(Line2D([], [], label="uncalibrated coupler", color="black", linewidth=6))
    rates = np.array(list(device.rates.values()))
    _bias_discs(axes, [where[qubit] for qubit in device.rates], rates, list(device.rates))
    if tried := [where[qubit] for qubit in device.learned.tried_qubits if qubit in device.rates]:
        rings = _discs(axes, tried, facecolors="none")
        rings.set(edgecolor=_TRIED_COLOR, linewidth=2.5)
        ring = Line2D([], [], label="seen in the runs", color=_TRIED_COLOR, linestyle="", marker="o")
        ring.set(markerfacecolor="none", markeredgewidth=2, markersize=9)
        legend.append(ring)
    if device.excluded:
        sites = np.array([where[qubit] for qubit in device.excluded])
        _discs(axes, sites.tolist(), facecolors="white")
        legend.append(axes.scatter(*sites.T, marker="x", color="black", label="excluded"))
    if legend:
        axes.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    name = device.name.rsplit("/", 1)[-1]
    _frame_axes(axes, list(where.values()), name if shows_couplers else f"{name} (no lattice: in file order)")


def bias_figure(device: Device) -> Figure:
    figure = new_figure(7.5, 6.5)
    draw_bias_map(figure.subplots(), device)
    return figure


def _points_of(frame: Frame) -> dict[str, Point]:
    """The frame's qubits on the chip if that can be drawn; else its data qubits in the code's own picture."""
    placement = frame.placement
    where, shows_couplers = drawing_points(frame.device) if frame.device else ({}, False)
    if shows_couplers and all(qubit in where for qubit in placement.qubit_ids):
        return {qubit: where[qubit] for qubit in placement.qubit_ids}
    on_lattice = {q: placement.positions[q][::-1] for q in placement.ancillas if q in placement.positions}
    return dict(zip(placement.data, frame.data_coordinates(), strict=True)) | on_lattice


def frame_figure(frame: Frame) -> Figure:
    """A circuit with several kinds of idle window gets a panel for each, up to three."""
    where = _points_of(frame)
    placement = frame.placement
    kinds = np.array(placement.wait_kinds or [0] * frame.code.n)
    shown = np.unique(kinds)[:3]
    figure = new_figure(6.5 * (1 + len(shown)), 6.4)
    before, *panels = figure.subplots(1, 1 + len(shown))
    rates = dict(zip(placement.data, frame.rates, strict=True))
    couplers = (frame.device.couplers or ()) if frame.device and placement.ancillas else ()
    for axes in (before, *panels):
        _lines(axes, where, (pair for pair in couplers if pair <= where.keys()), color="#DDDDDD", linewidth=2)
    marks = [_draw_damage(axes, frame) for axes in (before, *panels)][-1]
    _bias_discs(before, [where[qubit] for qubit in rates], np.array(list(rates.values())), list(rates))
    _finish_patch(before, where, rates, "Physical bias of each data qubit")
    for axes, kind in zip(panels, shown, strict=True):
        slots = np.flatnonzero(kinds == kind)
        qubits = [placement.data[slot] for slot in slots]
        gates = frame.gates[slots]
        points = [where[qubit] for qubit in qubits]
        _discs(axes, points, facecolors=[_GATE_COLORS[gate] for gate in gates])
        names = [GATES[gate].removeprefix("H_").removeprefix("C_") for gate in gates]
        _label(axes, points, names, np.isin(gates, (1, 3)).tolist())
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
    """The parts that an adapted patch works round, and its superstabilizers. Returns their keys."""
    if not (frame.adaptation and frame.device):
        return []
    chip, _ = drawing_points(frame.device)
    keys = []
    for check in frame.adaptation.merged:
        points = np.array([chip[qubit] for qubit in check if qubit in chip], float)
        offsets = points - points.mean(axis=0)
        ring = points[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
        keys = axes.fill(
            *ring.T, color=PALETTE[1], alpha=0.22, zorder=-1, linewidth=6, label="superstabilizer"
        )
    kinds = [part.partition(" ")[::2] for part in frame.adaptation.avoided]
    if dead := [chip[name] for kind, name in kinds if kind == "qubit" and name in chip]:
        keys.append(
            axes.scatter(*np.array(dead).T, marker="x", s=120, color="#CC0000", label="qubit not used")
        )
    if cut := [ends for kind, name in kinds if kind == "coupler" and (ends := split_coupler(name, chip))]:
        keys.append(
            _lines(axes, chip, cut, color="#CC0000", linewidth=7, label="coupler not used", zorder=0.5)
        )
    return keys


def _finish_patch(axes: Any, where: Mapping[str, Point], drawn: Collection[str], title: str) -> None:
    if others := [point for qubit, point in where.items() if qubit not in drawn]:
        _discs(axes, others, size=0.2, facecolors="#555555")
    _frame_axes(axes, list(where.values()), title)


def budget_figure(
    frame: Frame,
    qubits: Mapping[str, float],
    couplers: Mapping[tuple[str, str], float],
    kinds: Mapping[str, float],
) -> Figure:
    """Shares of the error budget: each qubit's and each coupler's on the chip, and each kind of error's."""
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
    shares = 100 * np.array(list(qubits.values()))
    discs = _discs(chip, points, size=0.62, array=shares, **colors)
    _label(chip, points, list(qubits), (shares > 0.6 * top).tolist(), scale=0.8)
    figure.colorbar(discs, ax=chip, shrink=0.6, label="share of each qubit (discs) and coupler (bars), %")
    _frame_axes(chip, points, f"Error budget of {frame.code.name[:50]}")
    bars.bar_label(bars.barh(list(kinds), 100 * np.array(list(kinds.values()))), fmt="%.0f%%", padding=2)
    bars.set(xlabel="share, %", ylim=(len(kinds) - 0.5, -0.5), title="By kind of error", box_aspect=1.2)
    return figure
