"""Real chips: their bias, and every window of qubits on them."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    Estimate,
    avoided,
    by_keys,
    columns,
    mean,
    paper_advantages,
    ratios,
    resolved_maps,
)
from chameleon_cli.bench.cells import PAPER_RIVALS, Cell, Scope, methods, paper_device
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import every_nth_patch, paper_rate
from chameleon_cli.bench.study import (
    Claim,
    NothingToStudyError,
    StudyResult,
    gain_chart,
    study,
    study_of_cases,
)
from chameleon_cli.calibration.chip.device import Device, bias, bias_statistics
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.calibration.synthetic import PAPER_FIELDS, is_synthetic
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.options import PAPER_MARGIN, Options
from chameleon_cli.plots.chips import draw_bias_map

_WITH_MARGIN = "margin 0.2"


def _devices(scope: Scope) -> list[tuple[str, Device]]:
    return [(name, paper_device(name)) for name in scope.fields(PAPER_FIELDS) if not is_synthetic(name)]


@study_of_cases(
    "bias-maps",
    "The bias of every qubit",
    _devices,
    "a device; give --field as a file, or as paper-berlin, paper-miami or paper-willow",
)
def bias_maps(context: StudyContext, cases: list[tuple[str, Device]]) -> StudyResult:
    devices = dict(cases)
    rows = []
    summary = []
    claims = []
    for name, device in devices.items():
        etas = bias(np.array(list(device.rates.values()))).tolist()
        for (qubit, (px, py, pz)), eta in zip(device.rates.items(), etas, strict=True):
            rows.append({"field": name, "qubit": qubit, "px": px, "py": py, "pz": pz, "bias": eta})
        figures = bias_statistics(device)
        idle = bias_statistics(load_device(name, Settings(), n=0))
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

    return StudyResult(
        summary=summary,
        rows=rows,
        claims=claims,
        chart=draw,
        percent_columns=("bias over 1.5", "idling alone"),
        notes=[
            *(
                f"{name} is qiskit-ibm-runtime's snapshot of 17 April 2026."
                for name in devices
                if name in ("berlin", "miami")
            ),
            *["willow's T2 is inferred."] * ("willow" in devices),
        ],
    )


def _windows(device: Device, code: CssCode) -> Iterator[list[str]]:
    """The paper's patches: d by d neighbouring qubits, all of them data qubits."""
    at = {position: qubit for qubit, position in device.positions.items() if qubit in device.rates}
    offsets = list(itertools.product(range(code.distance or 0), repeat=2))
    for row, col in sorted(at) if code.family == "surface" else ():
        if all((row + down, col + across) in at for down, across in offsets):
            yield [at[row + down, col + across] for down, across in offsets]


def _patch_cells(scope: Scope) -> list[Cell]:
    cells = []
    for name, device in _devices(scope):
        # Willow's windows fail least and gain most, so leaving any unresolved would lower the mean.
        share = 0.5 if name == "paper-willow" else 0.12
        for code, seed in itertools.product(scope.codes(["surface:3", "surface:5"]), scope.seeds(1)):
            for index, qubits in list(enumerate(_windows(device, code)))[:: every_nth_patch(scope.preset)]:
                rates = device.rates_of(qubits)
                if name == "paper-willow":  # its rates are for 25 ns, so the authors scale each window
                    rates = rates * (paper_rate(code) / rates.sum(axis=1).mean())
                policies = methods("anneal", *PAPER_RIVALS, seed=seed)
                policies[_WITH_MARGIN] = Options(margin=PAPER_MARGIN, seed=seed)
                labels = {"patch": index, "mean bias": float(bias(rates).clip(max=100).mean())}
                cells.append(scope.cell(code, name, seed, policies, rates=rates, share=share, labels=labels))
    if not cells:
        raise NothingToStudyError(
            "no patch of these codes fits these fields; give a device, and --code surface:3"
        )
    return cells


def _reductions(results: list[Measured], policy: str) -> list[Estimate]:
    return [gain for gain in map(avoided, ratios(results, policy)) if gain]


def _median(values: list[float]) -> Estimate | None:
    """With the interval from the order statistics."""
    if not values:
        return None
    ends = 0.5 + np.array([0, -0.98, 0.98]) / np.sqrt(len(values))
    return Estimate(*np.quantile(values, ends.clip(0, 1)).tolist())


def _over_all_patches(results: list[Measured], policy: str | None) -> dict[str, Estimate | None]:
    advantages = paper_advantages(results, policy)
    count = len(advantages)
    improved = sum(estimate.value > 0 for estimate in advantages)
    return {
        "share improved": Estimate.counted(improved, count) if count else None,
        "median gain": _median([estimate.value for estimate in advantages]),
        "mean gain": mean(advantages, same_maps=True),
    }


@study("placements", "The gain on every square window of a chip's qubits", cells=_patch_cells)
def placements(context: StudyContext, results: list[Measured]) -> StudyResult:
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
    ours = _over_all_patches(results, None)
    with_margin = _over_all_patches(results, _WITH_MARGIN)
    scope = context.scope
    is_whole = every_nth_patch(scope.preset) == 1 and not (
        scope.only_codes or scope.only_fields or scope.only_seeds
    )
    return StudyResult(
        summary=summary,
        drawn=drawn,
        claims=[
            Claim(
                quantity=f"all patches: {name.replace('gain', 'advantage')}",
                no_effect={"count": None, "share improved": 0.5}.get(name, 0),
                ours=ours.get(name, len(results)),
                otherwise=("at margin 0.2", with_margin.get(name)),
                published=value,
                percent=name != "count",
                caveat="" if is_whole else "only some of the patches",
            )
            for name, value in published.PLACEMENTS.items()
        ],
        percent_columns=("against css", "against xzzx"),
        chart=gain_chart(
            "scatter",
            "mean bias",
            ["against css"],
            "fewer failures than undeformed",
            series="field",
            panel="code",
        ),
        notes=[
            "As in the paper, a patch is a window of data qubits with no room for ancillas, at their own "
            "rates (scaled to 0.005 on paper-willow). The table gives the share of failures avoided. "
            "The figures beside the paper's use its "
            f"definition, over each patch's best of {', '.join(PAPER_RIVALS)}."
        ],
    )
