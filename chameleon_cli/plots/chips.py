"""A chip's bias map, and a frame on its qubits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chameleon_cli.calibration.device import Device
from chameleon_cli.frames.cliffords import GATES, class_rates
from chameleon_cli.frames.frame import Frame
from chameleon_cli.plots.canvas import PALETTE, Figure, new_figure

# isort: split
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.lines import Line2D

_GATE_COLORS = ("#DDDDDD", *PALETTE[:5])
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
    (left, top), (right, bottom) = np.min(points, axis=0), np.max(points, axis=0)
    axes.set(xlim=(left - 0.7, right + 0.7), ylim=(bottom + 0.7, top - 0.7), aspect="equal", title=title)
    axes.set_axis_off()


def _label(axes: Any, points: Points, labels: Sequence[str], dark: Sequence[bool]) -> None:
    if len(points) <= _LABELLED_QUBITS:
        size = min(8.0, 85 / (np.ptp(points, axis=0).max() + 1.4))
        for (x, y), text, is_dark in zip(points, labels, dark, strict=True):
            short = text if len(text) <= 6 else text[:5] + "…"
            axes.text(
                x, y, short, ha="center", va="center", fontsize=size, color="white" if is_dark else "black"
            )


def _bias_discs(axes: Any, points: Points, rates: np.ndarray, labels: Sequence[str]) -> None:
    x, z = np.log2(class_rates(rates) + 1e-300).T
    discs = _discs(axes, points, cmap="RdBu_r", array=np.clip(z - x, -2, 2), clim=(-2, 2))
    _label(axes, points, labels, (np.abs(z - x) > 1.2).tolist())
    bar = axes.figure.colorbar(
        discs, ax=axes, shrink=0.6, ticks=range(-2, 3), extend="both", label="(pZ+pY) : (pX+pY)"
    )
    bar.set_ticklabels(["1:4", "1:2", "1:1", "2:1", "4:1"])


def draw_bias_map(axes: Any, device: Device) -> None:
    """Qubits with no known position go in rows below the others."""
    ids = [*device.rates, *device.excluded]
    where = {qubit: (float(col), float(row)) for qubit, (row, col) in device.positions.items()}
    loose = [qubit for qubit in ids if qubit not in where]
    left, top = (
        min((x for x, _ in where.values()), default=0),
        max((y + 2 for _, y in where.values()), default=0),
    )
    width = int(np.ceil(np.sqrt(len(ids))))
    where |= {qubit: (left + index % width, top + index // width) for index, qubit in enumerate(loose)}
    legend = []
    for calibrated, style in (
        (True, {"color": "#BBBBBB", "linewidth": 2}),
        (False, {"color": "black", "linewidth": 9}),
    ):
        pairs = [pair for pair, error in (device.couplers or {}).items() if (error is not None) == calibrated]
        lines = [
            [where[qubit] for qubit in sorted(pair)] for pair in pairs if pair <= device.positions.keys()
        ]
        axes.add_collection(LineCollection(lines, zorder=0, **style))
        if lines and not calibrated:
            legend.append(Line2D([], [], label="uncalibrated coupler", color="black", linewidth=6))
    _bias_discs(
        axes,
        [where[qubit] for qubit in device.rates],
        np.array(list(device.rates.values())),
        list(device.rates),
    )
    if device.excluded:
        legend.append(
            axes.scatter(
                *np.array([where[qubit] for qubit in device.excluded]).T,
                marker="x",
                color="black",
                label="excluded",
            )
        )
    if legend:
        axes.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    name = device.name.rsplit("/", 1)[-1]
    _frame_axes(
        axes, list(where.values()), name if device.positions else f"{name} (no lattice: in file order)"
    )


def bias_figure(device: Device) -> Figure:
    figure = new_figure(7.5, 6.5)
    draw_bias_map(figure.subplots(), device)
    return figure


def frame_figure(frame: Frame) -> Figure:
    figure = new_figure(13, 6.4)
    before, after = figure.subplots(1, 2)
    points, placement = frame.data_coordinates(), frame.placement
    sites = [placement.positions[qubit][::-1] for qubit in placement.ancillas if qubit in placement.positions]
    _bias_discs(before, points, frame.rates, placement.data)
    _discs(after, points, facecolors=[_GATE_COLORS[gate] for gate in frame.gates])
    _label(
        after,
        points,
        [name.removeprefix("H_").removeprefix("C_") for name in frame.gate_names],
        np.isin(frame.gates, (1, 3)).tolist(),
    )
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
    for axes, title in (
        (before, "Physical bias of each data qubit"),
        (after, f"Frame for {frame.code.name[:60]}"),
    ):
        if sites:
            _discs(axes, sites, size=0.2, facecolors="#555555")
        _frame_axes(axes, [*points, *sites], title)
    legend += [Line2D([], [], marker=".", linestyle="", color="#555555", label="ancilla")] if sites else []
    after.legend(handles=legend, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
