"""A calibration as JSON, and in words."""

import statistics
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import STRONG_BIAS, Device, bias, bias_statistics
from chameleon_cli.calibration.chip.hardware import listed_errors
from chameleon_cli.calibration.chip.lattice import is_heavy_hex, lattice_sites
from chameleon_cli.calibration.chip.picture import is_one_lattice
from chameleon_cli.calibration.load import is_built_in
from chameleon_cli.calibration.readers.own import chip_document
from chameleon_cli.circuits.memory.making import circuits_of
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.placement.candidates import surface_patches
from chameleon_cli.compiler.placement.shifts import Lattice
from chameleon_cli.support.errors import counted
from chameleon_cli.support.qubits import RATE_NAMES
from chameleon_cli.support.summary import Line, Summary, TextTable, rate

_WORST_SHOWN = 5
_SURVEYED_DISTANCES = (3, 5, 7)


def _layout(device: Device) -> str:
    if is_one_lattice(device, dict(lattice_sites(device))):
        return "square lattice"
    if device.is_fully_connected:
        return "fully connected"
    if device.couplers:
        return "heavy-hex" if is_heavy_hex(device.couplers) else "not a square lattice"
    return "none"


def _patch_counts(device: Device) -> dict[str, int]:
    if not device.positions:
        return {}
    lattice = Lattice.of(device)
    counts = {}
    for code in map(surface_code, _SURVEYED_DISTANCES):
        patches = surface_patches(lattice, circuits_of(code))
        counts[code.name] = int((patches.blocked_parts() + patches.uncalibrated_parts() == 0).sum())
    return counts


def _median_errors(device: Device) -> dict[str, float]:
    return {
        name: statistics.median(values)
        for name, values in listed_errors(device, usable_only=True).items()
        if values
    }


def device_document(device: Device) -> dict[str, Any]:
    return {
        "calibration": device.origin,
        "sha256": device.digest,
        "layout": _layout(device),
        "couplers": len(device.couplers or ()),
        "uncalibrated_couplers": sum(error is None for error in (device.couplers or {}).values()),
        "patches": _patch_counts(device),
        "statistics": bias_statistics(device),
        "median_errors": _median_errors(device),
        "fields": dict(device.fields),
        "unused_fields": list(device.unused_fields),
        **chip_document(device),
    }


def _ratio(value: float | None) -> str:
    return "infinite" if value is None or value == np.inf else f"{value:.2f}"


def device_summary(device: Device) -> Summary:
    document = device_document(device)
    bias_figures = document["statistics"]
    dated = f", calibrated {device.dates.latest:%Y-%m-%d}" if device.dates.latest else ""
    kind = "" if device.origin == device.name else f" ({device.origin})"
    title = (
        f"{device.name}{kind}: {counted(len(device.rates), 'usable qubit')}, {len(device.excluded)} excluded"
    )
    lines = [f"Layout: {document['layout']}"]
    if device.couplers:
        lines[0] += (
            f", {counted(len(device.couplers), 'coupler')} ({document['uncalibrated_couplers']} uncalibrated)"
        )
    if document["patches"]:
        lines.append("Usable patches: " + ", ".join(f"{n} {name}" for name, n in document["patches"].items()))
    if device.idle_ns:
        with_t2 = f", with {device.t2_kind} T2" if device.t2_kind else ""
        lines.append(f"Idle time: {device.idle_ns:g} ns{with_t2}")
    if medians := document["median_errors"]:
        lines.append(
            "Median errors: "
            + ", ".join(f"{name.replace('_', '-')} {rate(p)}" for name, p in medians.items())
        )
    lines += [
        f"Total rate: mean {rate(bias_figures['mean_total_rate'])}, "
        f"median {rate(bias_figures['median_total_rate'])}",
        f"Bias (larger class rate over smaller): median {_ratio(bias_figures['median_bias'])}, largest "
        f"{_ratio(bias_figures['max_bias'])}; over {STRONG_BIAS} on {bias_figures['share_biased']:.0%} of "
        f"qubits; pZ > pX on {bias_figures['share_z_dominant']:.0%}",
    ]
    ids = list(device.rates)
    rates = np.array(list(device.rates.values()))
    worst = np.argsort(-rates.sum(axis=1), kind="stable")[:_WORST_SHOWN]
    rows = [(ids[i], *map(rate, rates[i]), _ratio(bias(rates)[i])) for i in worst]
    parts: Summary = [Line(title + dated, "bold"), *map(Line, lines), Line()]
    parts.append(TextTable(("worst qubits", *RATE_NAMES, "bias"), rows))
    if device.fields and not is_built_in(device.name):
        parts += [Line(), TextTable(("field", "served as"), list(device.fields.items()), left=2)]
    if device.unused_fields:
        parts.append(Line(f"Not used: {', '.join(device.unused_fields)}"))
    if device.excluded_couplers:
        parts += [Line(), Line(f"Excluded couplers: {', '.join(document['excluded_couplers'])}")]
    if device.excluded:
        parts += [Line(), TextTable(("excluded", "reason"), list(device.excluded.items()), left=2)]
    return parts
