"""The gain as the noise changes: in bias, in rate, with gate errors, and over time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    PRIOR_BASELINES,
    Estimate,
    advantage,
    avoided,
    gain_against,
    mean,
    paper_advantages,
    rate_of,
    ratios,
    summarised,
)
from chameleon_cli.bench.cells import Cell, Scope, methods, noise_map, with_paper_rivals
from chameleon_cli.bench.grids import Averages, Grid, having
from chameleon_cli.bench.measurements import Measured, StudyContext, compile_gates
from chameleon_cli.bench.study import (
    Chart,
    Claim,
    NothingToStudyError,
    Study,
    StudyResult,
    caveat,
    gain_chart,
    other_maps,
    study,
)
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.options import Options

_CODES = ("surface:5", "color:5")
_POLICIES = ("anneal", "css", "xzzx", "zxxz", "local", "local-full")
_RIVALS = {
    "over best prior": partial(advantage, policies=PRIOR_BASELINES),
    "over local-full": partial(advantage, policies=["local-full"]),
}
_REDRAWN = (0.0, 0.1, 0.25, 0.5, 1.0)


def _strength(scope: Scope, code: CssCode, field: str) -> list[dict[str, Any]]:
    share = 0.1 if field == "xyz:100" else 0.025
    return [{"share": share, "labels": {"bias": float(field[4:])}}] if is_synthetic(field) else []


def _bias_cells(scope: Scope) -> list[Cell]:
    """The sweep, and then the paper's own experiment at its strongest bias."""
    fields = [f"xyz:{eta}" for eta in (1, 3, 10, 30, 100)]
    cells = Grid(_CODES, fields, _POLICIES, maps=3, variants=_strength, boosted=True, counts_type_a=False)(
        scope
    )
    if not cells:
        raise NothingToStudyError(
            "sweep-bias runs on synthetic fields; give --field xyz:ETA, or drop --field"
        )
    papers = Grid(_CODES, ["xyz:100"], ["anneal"], maps=3, share=5, labels={"bias": 100.0})(scope)
    events = scope.preset.resolved_events
    return cells + [
        with_paper_rivals(replace(cell, stops_at=events)) for cell in papers if cell.field == "xyz:100"
    ]


def _times_lower(group: list[Measured], *, type_a: bool) -> Estimate | None:
    average = mean(paper_advantages(group, type_a=type_a), same_maps=True)
    return average and average.mapped(lambda value: max(value + 1, 0.0))


@study("sweep-bias", "Advantage against bias strength", cells=_bias_cells)
def bias(context: StudyContext, results: list[Measured]) -> StudyResult:
    papers = [result for result in results if result.cell.counts_type_a]
    claims = [
        Claim(
            quantity=f"{code}: times lower Type-A rate at bias 100",
            ours=_times_lower(group, type_a=True),
            published=paper,
            no_effect=1,
            their_noise=published.shot_noise(paper, counts=2, maps=3),
            otherwise=("in all failures", _times_lower(group, type_a=False)),
            cause=published.WHY_BIAS_SWEEP,
            caveat=caveat(group) or other_maps(group, 3),
        )
        for code, paper in published.REDUCTION_AT_BIAS_100.items()
        if (group := having(papers, code=code))
    ]
    return StudyResult(
        summary=summarised((each for each in results if each not in papers), ("code", "bias", "p"), _RIVALS),
        claims=claims,
        chart=gain_chart("lines", "bias", list(_RIVALS), "advantage", panel="code", log="x"),
    )


def _rates(scope: Scope, code: CssCode, field: str) -> list[dict[str, Any]]:
    shares = {0.005: 0.6, 0.01: 0.04, 0.02: 0.005} | (
        {0.002: 1.0} if scope.preset.name == "paper" else {0.03: 0.002}
    )
    return [{"published_rate": rate, "rate": rate, "share": share} for rate, share in sorted(shares.items())]


RATE = Study(
    name="sweep-rate",
    description="Advantage against the physical error rate",
    cells=Grid(_CODES, ["xyz:10"], _POLICIES, maps=2, variants=_rates, counts_type_a=False),
    analyse=Averages(
        by=("code", "field", "p"),
        measures=_RIVALS,
        chart=gain_chart("lines", "p", list(_RIVALS), "advantage", series="field", panel="code", log="x"),
        notes=["The paper reports an advantage at every p, in a figure without numbers."],
    ),
)


def _circuit_cells(scope: Scope) -> list[Cell]:
    cells = []
    maps = scope.maps(["surface:5"], ["paper-willow"], scope.preset.pick(smoke=2, laptop=8, paper=100))
    for code, field, seed in (where for where in maps if where[0].family == "surface"):
        for p, share in ((0.0003, 0.15), (0.001, 0.06), (0.005, 0.01)):
            policies = methods("anneal", "css", "local-full", *["cem"] * (p == 0.005), seed=seed)
            # The gain is small here, so it takes more failures to see.
            settings: dict[str, Any] = {
                "share": share,
                "events": 8,
                "gate_error": p,
                "labels": {"gate error": p},
            }
            cells.append(
                scope.cell(
                    code, field, seed, policies, rate=0.005, published_rate=0.005, model="circuit", **settings
                )
            )
    if not cells:
        raise NothingToStudyError("circuit-level noise is for the surface code; give --code surface:D")
    return cells


def _circuit_claims(results: list[Measured]) -> Iterator[Claim]:
    if group := having(results, code="surface:5", field="paper-willow", **{"gate error": 0.005}):
        yield Claim(
            quantity="the published search's gain over css, SI1000 p = 0.005",
            ours=avoided(mean(ratios([result.led_by("cem") for result in group], "css"))),
            no_effect=0,
            cause=published.WHY_CIRCUIT,
            published=published.CIRCUIT_REDUCTION,
            percent=True,
        )


_AGAINST = {f"against {policy}": gain_against(policy) for policy in ("css", "local-full")}
CIRCUIT = Study(
    name="circuit",
    description="The gain under circuit-level noise",
    cells=_circuit_cells,
    analyse=Averages(
        by=("code", "field", "gate error"),
        measures=_AGAINST,
        claims=_circuit_claims,
        chart=gain_chart(
            "lines", "gate error", list(_AGAINST), "fewer failures", series="field", panel="code", log="x"
        ),
        notes=[
            "Waiting data qubits have the calibrated channel at a mean rate of 0.005; "
            "all else is unbiased SI1000."
        ],
    ),
)


def _drift_cells(scope: Scope) -> list[Cell]:
    cells = []
    for first in Grid(["surface:5"], ["willow", "xyz:10"], (), boosted=True)(scope):
        code, field, seed = first.code, first.field, first.seed
        stale = compile_gates(
            code, first.rates, {"stale": Options(seed=seed), "stale local-full": Options(method="local-full")}
        )
        policies = {**methods("css", "xzzx"), **stale, "fresh": Options(seed=seed)}
        later = noise_map(field, code, first.rate, seed + 2**32)
        order = np.random.default_rng(seed).permutation(code.n)
        for redrawn in _REDRAWN:
            rates = np.where((order < round(redrawn * code.n))[:, None], later, first.rates)
            cells.append(
                scope.cell(code, field, seed, policies, rates=rates, share=0.025, labels={"redrawn": redrawn})
            )
    return cells


_OVER_CSS = {name: rate_of(name) for name in ("fresh", "stale", "stale local-full", "xzzx")}
DRIFT = Study(
    name="drift",
    description="How quickly a frame goes stale (not in the paper)",
    cells=_drift_cells,
    analyse=Averages(
        by=("code", "field", "redrawn"),
        measures=_OVER_CSS,
        chart=Chart(
            "lines",
            "redrawn",
            list(_OVER_CSS),
            "rate over the undeformed code's",
            series="code",
            panel="field",
            level=1,
        ),
        notes=[
            "A model of drift, not a record of one: after the frame is compiled, a share of the qubits "
            "('redrawn') take new rates drawn from the same field. The paper has no such study."
        ],
    ),
)
