"""The three real chips: their bias, and every patch on them."""

import statistics
from typing import Any

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import Estimate, by_keys, columns, mean, ratios, resolved_maps
from chameleon_cli.bench.cells import DEVICES, Cell, Scope, methods, paper_device
from chameleon_cli.bench.measuring import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Claim, Findings, NothingToStudyError, Study
from chameleon_cli.calibration.device import Device, bias, bias_statistics
from chameleon_cli.calibration.load import load_device
from chameleon_cli.calibration.settings import Settings
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.compiler.placement.patches import find_patches
from chameleon_cli.plots.chips import draw_bias_map
from chameleon_cli.simulation.statistics import rate_interval


def _devices(scope: Scope) -> dict[str, Device]:
    devices = {name: paper_device(name) for name in scope.fields(DEVICES) if not is_synthetic(name)}
    if not devices:
        raise NothingToStudyError(f"this study needs a device; give --field as one of {', '.join(DEVICES)}")
    return devices


def _no_sampling(scope: Scope) -> list[Cell]:
    _devices(scope)
    return []


def _bias_maps(context: StudyContext, results: list[Measured]) -> Findings:
    devices, rows, summary, claims = _devices(context.scope), [], [], []
    for name, device in devices.items():
        etas = bias(np.array(list(device.rates.values()))).tolist()
        for (qubit, (px, py, pz)), eta in zip(device.rates.items(), etas, strict=True):
            rows.append({"field": name, "qubit": qubit, "px": px, "py": py, "pz": pz, "bias": eta})
        figures, idle = bias_statistics(device), bias_statistics(load_device(name, Settings(), n=0))
        summary.append(
            {
                "field": name,
                "qubits": len(device.rates),
                "gate noise": device.settings.gate_noise,
                "median bias": figures["median_bias"],
                "bias over 1.5": figures["share_biased"],
                "idling alone": idle["share_biased"],
            }
        )
        if name in published.BIASED_SHARE:
            claims.append(
                Claim(
                    quantity=f"{name}: qubits with bias over 1.5",
                    ours=figures["share_biased"],
                    published=published.BIASED_SHARE[name],
                    percent=True,
                )
            )

    def draw(figure: Any) -> None:
        figure.set_size_inches(5.5 * len(devices), 5)
        for axes, device in zip(
            figure.subplots(1, len(devices), squeeze=False)[0], devices.values(), strict=True
        ):
            draw_bias_map(axes, device)

    return Findings(
        summary=summary,
        rows=rows,
        claims=claims,
        chart=draw,
        percent_columns=("bias over 1.5", "idling alone"),
        notes=[
            "Berlin and Miami are qiskit-ibm-runtime's snapshots of 17 April 2026; "
            "the paper's may be of other days. Willow's T2 is inferred."
        ],
    )


def _patch_cells(scope: Scope) -> list[Cell]:
    cells = []
    for name, device in _devices(scope).items():
        for code in scope.codes(["surface:3", "surface:5"]):
            patches = (
                [patch for patch in find_patches(device, code) if not patch.blockers]
                if code.family == "surface"
                else []
            )
            for index, patch in list(enumerate(patches))[:: scope.preset.patch_stride]:
                rates = device.rates_of(patch.orientations[0].data)
                for seed in scope.seeds(1):
                    labels = {
                        "patch": index,
                        "mean bias": float(bias(rates).clip(max=100).mean()),
                        "uncalibrated": len(patch.uncalibrated),
                    }
                    cells.append(
                        scope.cell(
                            code,
                            name,
                            seed,
                            methods("anneal", "css", "xzzx", seed=seed),
                            rates=rates,
                            share=1.0 if scope.preset.is_brief else 0.08,
                            labels=labels,
                        )
                    )
    if not cells:
        raise NothingToStudyError(
            "no patch of these codes fits these devices; give --code surface:3 or surface:5"
        )
    return cells


def _reductions(results: list[Measured], policy: str) -> list[Estimate]:
    return [ratio.mapped(lambda value: 1 - value) for ratio in ratios(results, policy)]


def _patches(context: StudyContext, results: list[Measured]) -> Findings:
    summary = []
    for keys, group in by_keys(results, "code", "field"):
        summary.append({**keys, "patches resolved": resolved_maps(group)})
        for policy in ("css", "xzzx"):
            summary[-1] |= columns(f"against {policy}", mean(_reductions(group, policy)))
    drawn = [
        {**result.cell.keys, "against css": fewer.value}
        for result in results
        for fewer in _reductions([result], "css")
    ]
    fewer = _reductions(results, "css")
    improved = sum(estimate.value > 0 for estimate in fewer)
    ours = {
        "count": len(results),
        "share improved": Estimate(improved / len(fewer), *rate_interval(improved, len(fewer)))
        if fewer
        else None,
        "median gain": statistics.median(estimate.value for estimate in fewer) if fewer else None,
        "mean gain": mean(fewer),
    }
    scope = context.scope
    is_whole = scope.preset.patch_stride == 1 and not (
        scope.only_codes or scope.only_fields or scope.only_seeds
    )
    return Findings(
        summary=summary,
        drawn=drawn,
        claims=[
            Claim(
                quantity=f"all patches: {name}",
                ours=ours[name],
                published=value,
                percent=name != "count",
                caveat="" if is_whole else "only some of the patches",
            )
            for name, value in published.PLACEMENTS.items()
        ],
        percent_columns=("against css", "against xzzx"),
        chart=Chart(
            kind="scatter",
            x="mean bias",
            y=["against css"],
            series="field",
            panel="code",
            label="fewer failures than undeformed",
            percent=True,
            level=0,
        ),
        notes=[
            "Each patch at its qubits' own rates, uncalibrated couplers allowed. Figures are the share of "
            "failures avoided; the comparison with the paper is against css."
        ],
    )


BIAS_MAPS = Study(
    name="bias-maps",
    description="The bias of every qubit on the three devices",
    cells=_no_sampling,
    analyse=_bias_maps,
)
PLACEMENTS = Study(
    name="placements",
    description="The gain on every surface-code patch of the three devices",
    cells=_patch_cells,
    analyse=_patches,
)
