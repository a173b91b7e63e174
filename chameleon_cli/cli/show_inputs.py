"""Calibrations and tables, on the terminal and as JSON."""

from typing import Any

import numpy as np

from chameleon_cli.calibration.device import STRONG_BIAS, Device, bias, bias_statistics
from chameleon_cli.calibration.lattice import is_heavy_hex
from chameleon_cli.cli.figures import rate
from chameleon_cli.cli.output import Output
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.patches import find_patches
from chameleon_cli.lut.store import FORMAT, VERSION
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.qubits import RATE_NAMES

_WORST_SHOWN = 5
_SURVEYED_DISTANCES = (3, 5, 7)


def lut_document(lut: Lut) -> dict[str, Any]:
    code = lut.code
    return {
        "format": FORMAT,
        "version": VERSION,
        "code": {
            "name": code.name,
            "family": code.family,
            "n": code.n,
            "k": code.k,
            "distance": code.distance,
        },
        "fingerprint": code.fingerprint,
        "method": lut.method,
        "complete": lut.complete,
        "max_weight": lut.max_weight,
        "cutoffs": lut.cutoffs,
        "operators": lut.counts,
        "sha256": lut.digest,
    }


def show_lut(output: Output, lut: Lut) -> None:
    coverage = "every logical operator" if lut.complete else "a sample (incomplete) of the logical operators"
    cutoffs = (
        " and ".join(f"{lut.cutoffs[kind]} ({kind})" for kind in CLASSES)
        if len(set(lut.cutoffs.values())) > 1
        else lut.max_weight
    )
    output.line(f"{lut.code.name} {lut.code.parameters}: {coverage} up to weight {cutoffs}", "bold")
    counts = lut.counts
    rows = [
        (str(weight), *(f"{counts[kind].get(weight, 0):,}" for kind in CLASSES))
        for weight in sorted({*counts["x"], *counts["z"]})
    ]
    output.table(
        ("weight", "class x", "class z"),
        [*rows, ("all", *(f"{sum(counts[kind].values()):,}" for kind in CLASSES))],
    )
    if not lut.complete and lut.code.family in ("css", "bb"):
        output.line("Sampling cannot prove the distance: the true one may be lower.")


def _layout(device: Device) -> str:
    if device.positions:
        return "square lattice"
    if device.couplers:
        return "heavy-hex" if is_heavy_hex(device.couplers) else "not a square lattice"
    return "none"


def _patch_counts(device: Device) -> dict[str, int]:
    codes = map(surface_code, _SURVEYED_DISTANCES if device.positions else ())
    return {
        code.name: sum(not patch.blockers and not patch.uncalibrated for patch in find_patches(device, code))
        for code in codes
    }


def device_document(device: Device) -> dict[str, Any]:
    return {
        "calibration": device.origin,
        "sha256": device.digest,
        "calibrated_at": device.calibrated_at and device.calibrated_at.isoformat(),
        "idle_ns": device.idle_ns,
        "t2": device.t2_kind,
        "layout": _layout(device),
        "couplers": len(device.couplers or ()),
        "uncalibrated_couplers": sum(error is None for error in (device.couplers or {}).values()),
        "patches": _patch_counts(device),
        "statistics": bias_statistics(device),
        "qubits": [
            {
                "id": qubit,
                **dict(zip(RATE_NAMES, rates, strict=True)),
                **dict(zip(("row", "col"), device.positions.get(qubit, ()), strict=False)),
            }
            for qubit, rates in device.rates.items()
        ],
        "excluded": [{"id": qubit, "reason": reason} for qubit, reason in device.excluded.items()],
    }


def show_device(output: Output, device: Device, document: dict[str, Any]) -> None:
    statistics = document["statistics"]

    def ratio(value: float | None) -> str:
        return "infinite" if value is None or value == np.inf else f"{value:.2f}"

    dated = f", calibrated {device.calibrated_at:%Y-%m-%d}" if device.calibrated_at else ""
    kind = "" if device.origin == device.name else f" ({device.origin})"
    output.line(
        f"{device.name}{kind}: {len(device.rates)} usable qubits, {len(device.excluded)} excluded{dated}",
        "bold",
    )
    couplers = (
        f", {document['couplers']} couplers ({document['uncalibrated_couplers']} uncalibrated)"
        if device.couplers
        else ""
    )
    output.line(f"Layout: {document['layout']}{couplers}")
    if document["patches"]:
        output.line(
            "Usable patches: " + ", ".join(f"{count} {name}" for name, count in document["patches"].items())
        )
    if device.idle_ns:
        output.line(
            f"Idle time: {device.idle_ns:g} ns" + (f", with {device.t2_kind} T2" if device.t2_kind else "")
        )
    output.line(
        f"Total rate: mean {rate(statistics['mean_total_rate'])}, "
        f"median {rate(statistics['median_total_rate'])}"
    )
    output.line(
        f"Bias (larger class rate over smaller): median {ratio(statistics['median_bias'])}, "
        f"largest {ratio(statistics['max_bias'])}; "
        f"over {STRONG_BIAS} on {statistics['share_biased']:.0%} of qubits; "
        f"pZ > pX on {statistics['share_z_dominant']:.0%}"
    )
    output.line()
    ids, rates = list(device.rates), np.array(list(device.rates.values()))
    worst = np.argsort(-rates.sum(axis=1), kind="stable")[:_WORST_SHOWN]
    output.table(
        ("worst qubits", *RATE_NAMES, "bias"),
        [(ids[i], *map(rate, rates[i]), ratio(bias(rates)[i])) for i in worst],
    )
    if device.excluded:
        output.line()
        output.table(("excluded", "reason"), device.excluded.items(), left=2)
