"""Studies of the paper's three chips: each qubit's bias, and the gain on every square patch of qubits."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    Estimate,
    estimate_columns,
    group_by_keys,
    mean,
    paper_advantages,
    rate_ratios,
    resolved_maps,
    to_gain,
)
from chameleon_cli.bench.cells import PAPER_RIVALS, Cell, Scope, method_recipes, paper_device
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import paper_rate, patch_stride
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
from chameleon_cli.plots.chips import draw_bias_maps

_WITH_MARGIN = "margin 0.2"


def _devices(scope: Scope) -> list[tuple[str, Device]]:
    return [(name, paper_device(name)) for name in scope.fields(PAPER_FIELDS) if not is_synthetic(name)]


@study_of_cases(
    "bias-maps",
    "The bias of each qubit's noise, on each chip",
    _devices,
    "a chip; give --field as a file, or as paper-berlin, paper-miami or paper-willow",
)
def bias_maps(context: StudyContext, cases: list[tuple[str, Device]]) -> StudyResult:
    """Report each qubit's bias, and draw each chip's map of it."""
    devices = dict(cases)
    rows = []
    summary = []
    claims = []
    for name, device in devices.items():
        etas = bias(np.array(list(device.rates.values()))).tolist()
        for (qubit, (px, py, pz)), eta in zip(device.rates.items(), etas, strict=True):
            rows.append({"field": name, "qubit": qubit, "px": px, "py": py, "pz": pz, "bias": eta})
        statistics = bias_statistics(device)
        idle = bias_statistics(load_device(name, Settings(), n=0))
        summary.append(
            {
                "field": name,
                "qubits": len(device.rates),
                "gate noise": device.settings.gate_noise,
                "median bias": statistics["median_bias"],
                "bias over 1.5": statistics["share_biased"],
                "idling alone": idle["share_biased"],
            }
        )
        if name in published.BIASED_FRACTION:
            claims.append(
                Claim(
                    quantity=f"{name}: qubits with bias over 1.5",
                    ours=statistics["share_biased"],
                    published=published.BIASED_FRACTION[name],
                    percent=True,
                )
            )

    def draw(figure: Any) -> None:
        figure.set_size_inches(4.8 * len(devices) + 1, 5.6)
        draw_bias_maps(list(figure.subplots(1, len(devices), squeeze=False)[0]), list(devices.values()))

    return StudyResult(
        summary=summary,
        rows=rows,
        claims=claims,
        chart=draw,
        percent_columns=("bias over 1.5", "idling alone"),
        notes=[
            "A qubit's bias is the ratio of its phase flips (pZ + pY) to its bit flips (pX + pY), or the "
            "inverse if that is larger. Red qubits have more phase flips, and blue ones more bit flips.",
            "'bias over 1.5' is the fraction of such qubits. 'gate noise' says whether Chameleon added gate "
            "errors to the calibration's rates, and 'idling alone' is the same fraction without them.",
            *(
                f"{name} is qiskit-ibm-runtime's snapshot of 17 April 2026."
                for name in devices
                if name in ("berlin", "miami")
            ),
            *["willow's T2 is inferred."] * ("willow" in devices),
        ],
    )


def _square_patches(device: Device, code: CssCode) -> Iterator[list[str]]:
    """Yield the paper's patches for a surface code: every d × d square of qubits, all used as data qubits."""
    at = {position: qubit for qubit, position in device.positions.items() if qubit in device.rates}
    offsets = list(itertools.product(range(code.distance or 0), repeat=2))
    for row, col in sorted(at) if code.family == "surface" else ():
        if all((row + down, col + across) in at for down, across in offsets):
            yield [at[row + down, col + across] for down, across in offsets]


def _patch_cells(scope: Scope) -> list[Cell]:
    cells = []
    for name, device in _devices(scope):
        # Willow's patches fail least and gain most, so leaving any unresolved would lower the mean.
        shot_factor = 0.5 if name == "paper-willow" else 0.12
        for code, seed in itertools.product(scope.codes(["surface:3", "surface:5"]), scope.seeds(1)):
            for index, qubits in list(enumerate(_square_patches(device, code)))[
                :: patch_stride(scope.preset)
            ]:
                rates = device.rates_of(qubits)
                if name == "paper-willow":  # its rates are for 25 ns, so the authors scale each patch
                    rates = rates * (paper_rate(code) / rates.sum(axis=1).mean())
                policies = method_recipes("anneal", *PAPER_RIVALS, seed=seed)
                policies[_WITH_MARGIN] = Options(margin=PAPER_MARGIN, seed=seed)
                labels = {"patch": index, "mean bias": float(bias(rates).clip(max=100).mean())}
                cells.append(
                    scope.cell(
                        code, name, seed, policies, rates=rates, shot_factor=shot_factor, labels=labels
                    )
                )
    if not cells:
        raise NothingToStudyError(
            "no patch of these codes fits these fields; give a chip as --field, and --code surface:3"
        )
    return cells


def _gains(results: list[Measured], policy: str) -> list[Estimate]:
    """Return our gain over a policy on each resolved patch."""
    return [gain for gain in map(to_gain, rate_ratios(results, policy)) if gain]


def _median(values: list[float]) -> Estimate | None:
    """Return the median, with a 95% interval from the order statistics (0.98 is 1.96 / 2)."""
    if not values:
        return None
    ends = 0.5 + np.array([0, -0.98, 0.98]) / np.sqrt(len(values))
    return Estimate(*np.quantile(values, ends.clip(0, 1)).tolist())


def _over_all_patches(results: list[Measured], policy: str | None) -> dict[str, Estimate | None]:
    """Return our values for `published.PLACEMENTS`: those of `policy`, or by default of our own search."""
    advantages = paper_advantages(results, policy)
    count = len(advantages)
    improved = sum(estimate.value > 0 for estimate in advantages)
    return {
        "share improved": Estimate.counted(improved, count) if count else None,
        "median gain": _median([estimate.value for estimate in advantages]),
        "mean gain": mean(advantages, same_maps=True),
    }


@study("placements", "The gain on every square patch of a chip's qubits", cells=_patch_cells)
def placements(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the gain over all the patches of each chip, and plot each patch's gain against its bias."""
    summary = []
    for keys, group in group_by_keys(results, "code", "field"):
        summary.append({**keys, "patches resolved": resolved_maps(group)})
        for policy in ("css", "xzzx"):
            summary[-1] |= estimate_columns(f"against {policy}", mean(_gains(group, policy)))
    chart_rows = [
        {**result.cell.keys, "against css": gain.value}
        for result in results
        for gain in _gains([result], "css")
    ]
    ours = _over_all_patches(results, None)
    with_margin = _over_all_patches(results, _WITH_MARGIN)
    scope = context.scope
    is_whole = patch_stride(scope.preset) == 1 and not (
        scope.only_codes or scope.only_fields or scope.only_seeds
    )
    return StudyResult(
        summary=summary,
        chart_rows=chart_rows,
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
            "gain over the undeformed code",
            x_label="mean bias of the patch's qubits",
            series="field",
            panel="code",
        ),
        notes=[
            "As in the paper, a patch is a d × d square of data qubits with no room for ancillas, at their "
            "own rates (scaled to a mean of 0.005 on paper-willow). Each point is one patch.",
            "The columns 'against …' give the mean gain: the fraction of that policy's failures that our "
            "frame avoids. The numbers beside the paper's use its definition instead: the Type-A advantage "
            f"over each patch's best of {', '.join(PAPER_RIVALS)}.",
        ],
    )
