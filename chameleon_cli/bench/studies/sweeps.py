"""Studies of how the gain changes with the noise: its bias, its rate, gate errors, and drift over time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    PRIOR_POLICIES,
    Estimate,
    advantage,
    gain_against,
    mean,
    paper_advantages,
    rate_ratios,
    relative_rate,
    summarised,
    to_gain,
)
from chameleon_cli.bench.cells import Cell, Scope, method_recipes, noise_map, with_paper_rivals
from chameleon_cli.bench.grids import Averages, Grid, with_keys
from chameleon_cli.bench.measurements import Measured, StudyContext, compile_gates
from chameleon_cli.bench.study import (
    Chart,
    Claim,
    NothingToStudyError,
    Study,
    StudyResult,
    caveat,
    gain_chart,
    maps_caveat,
    study,
)
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.options import Options

_CODES = ("surface:5", "color:5")
_POLICIES = ("anneal", "css", "xzzx", "zxxz", "local", "local-full")
_ADVANTAGES = {
    "over best prior": partial(advantage, policies=PRIOR_POLICIES),
    "over local-full": partial(advantage, policies=["local-full"]),
}
_ADVANTAGE_LABEL = "advantage (their rate / ours − 1)"
_ADVANTAGE_LEGEND = {"over best prior": "over the best of css, xzzx, zxxz and local"}
_REDRAWN_FRACTIONS = (0.0, 0.1, 0.25, 0.5, 1.0)


def _bias_variants(scope: Scope, code: CssCode, field: str) -> list[dict[str, Any]]:
    """Return a `Grid`'s one variant for an xyz field, labelled with its bias, and none for other fields."""
    shot_factor = {"xyz:30": 0.05, "xyz:100": 0.1}.get(field, 0.025)
    return [{"shot_factor": shot_factor, "labels": {"bias": float(field[4:])}}] if is_synthetic(field) else []


def _bias_cells(scope: Scope) -> list[Cell]:
    """Return the cells of the sweep, and then those of the paper's own experiment at a bias of 100."""
    fields = [f"xyz:{eta}" for eta in (1, 3, 10, 30, 100)]
    cells = Grid(
        _CODES, fields, _POLICIES, maps=3, variants=_bias_variants, boosted=True, counts_type_a=False
    )(scope)
    if not cells:
        raise NothingToStudyError(
            "sweep-bias runs on synthetic fields; give --field xyz:ETA, or drop --field"
        )
    paper_cells = Grid(_CODES, ["xyz:100"], ["anneal"], maps=3, shot_factor=5, labels={"bias": 100.0})(scope)
    events = scope.preset.resolved_events
    return cells + [
        with_paper_rivals(replace(cell, stops_at=events)) for cell in paper_cells if cell.field == "xyz:100"
    ]


def _times_lower(group: list[Measured], *, type_a: bool) -> Estimate | None:
    """Return the mean, over the maps, of the best rival's rate divided by ours."""
    average = mean(paper_advantages(group, type_a=type_a), same_maps=True)
    return average and average.mapped(lambda value: max(value + 1, 0.0))


@study("sweep-bias", "The advantage as a function of the noise's bias", cells=_bias_cells)
def bias(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the sweep. The cells of the paper's own experiment are used only for the claims."""
    paper_results = [result for result in results if result.cell.counts_type_a]
    claims = [
        Claim(
            quantity=f"{code}: times lower Type-A rate at bias 100",
            ours=_times_lower(group, type_a=True),
            published=paper,
            no_effect=1,
            their_noise=published.shot_noise(paper, counts=2, maps=3),
            otherwise=("in all failures", _times_lower(group, type_a=False)),
            cause=published.WHY_BIAS_SWEEP,
            caveat=caveat(group) or maps_caveat(group, 3),
        )
        for code, paper in published.REDUCTION_AT_BIAS_100.items()
        if (group := with_keys(paper_results, code=code))
    ]
    return StudyResult(
        summary=summarised(
            (each for each in results if each not in paper_results), ("code", "bias", "p"), _ADVANTAGES
        ),
        claims=claims,
        chart=gain_chart(
            "lines",
            "bias",
            list(_ADVANTAGES),
            _ADVANTAGE_LABEL,
            x_label="bias η of the field xyz:η",
            legend=_ADVANTAGE_LEGEND,
            panel="code",
            log="xy",
        ),
        notes=[
            "On xyz:η, one Pauli error of each qubit, drawn at random, is η times as likely as each of the "
            "other two. At η = 1 no frame can help. 'best prior' is the best of css, xzzx, zxxz and local."
        ],
    )


def _rate_variants(scope: Scope, code: CssCode, field: str) -> list[dict[str, Any]]:
    """Return a `Grid`'s variant for each p. Higher rates fail more often, and so get fewer shots."""
    shot_factors = {0.005: 0.6, 0.01: 0.08, 0.02: 0.01}
    shot_factors |= {0.002: 1.0} if scope.preset.name == "paper" else {0.03: 0.002}
    return [
        {"published_rate": rate, "rate": rate, "shot_factor": factor}
        for rate, factor in sorted(shot_factors.items())
    ]


RATE = Study(
    name="sweep-rate",
    description="The advantage as a function of the physical error rate",
    cells=Grid(_CODES, ["xyz:10"], _POLICIES, maps=2, variants=_rate_variants, counts_type_a=False),
    analyse=Averages(
        by=("code", "field", "p"),
        measures=_ADVANTAGES,
        chart=gain_chart(
            "lines",
            "p",
            list(_ADVANTAGES),
            _ADVANTAGE_LABEL,
            x_label="physical error rate p",
            legend=_ADVANTAGE_LEGEND,
            series="field",
            panel="code",
            log="xy",
        ),
        notes=[
            "'best prior' is the best of css, xzzx, zxxz and local. The paper plots an advantage at every p, "
            "but gives no numbers to compare with."
        ],
    ),
)


def _circuit_cells(scope: Scope) -> list[Cell]:
    cells = []
    maps = scope.maps(["surface:5"], ["paper-willow"], scope.preset.pick(smoke=2, laptop=8, paper=100))
    for code, field, seed in (where for where in maps if where[0].family == "surface"):
        for p, shot_factor in ((0.0003, 0.15), (0.001, 0.06), (0.005, 0.01)):
            policies = method_recipes("anneal", "css", "local-full", *["cem"] * (p == 0.005), seed=seed)
            # The gain is small here, so it takes more failures to see.
            settings: dict[str, Any] = {
                "shot_factor": shot_factor,
                "event_factor": 8,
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
    if group := with_keys(results, code="surface:5", field="paper-willow", **{"gate error": 0.005}):
        yield Claim(
            quantity="the published search's gain over css, SI1000 p = 0.005",
            ours=to_gain(mean(rate_ratios([result.with_first_policy("cem") for result in group], "css"))),
            no_effect=0,
            cause=published.WHY_CIRCUIT,
            published=published.CIRCUIT_GAIN,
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
            "lines",
            "gate error",
            list(_AGAINST),
            "gain (failures avoided)",
            x_label="gate error (the p of SI1000)",
            series="field",
            panel="code",
            log="x",
        ),
        notes=[
            "In the idle window, data qubits have the map's biased noise at a mean rate of 0.005. All other "
            "noise is SI1000, which is unbiased. Each column is the fraction of that policy's failures that "
            "our frame avoids."
        ],
    ),
)


def _drift_cells(scope: Scope) -> list[Cell]:
    """Return a cell for each fraction of qubits whose rates change after the "stale" frames are compiled.

    The first policy is the undeformed code, so that every rate is given relative to that.
    """
    cells = []
    for first in Grid(["surface:5"], ["willow", "xyz:10"], (), boosted=True)(scope):
        code, field, seed = first.code, first.field, first.seed
        stale = compile_gates(
            code, first.rates, {"stale": Options(seed=seed), "stale local-full": Options(method="local-full")}
        )
        policies = {**method_recipes("css", "xzzx"), **stale, "fresh": Options(seed=seed)}
        later = noise_map(field, code, first.rate, seed + 2**32)
        order = np.random.default_rng(seed).permutation(code.n)
        for redrawn in _REDRAWN_FRACTIONS:
            rates = np.where((order < round(redrawn * code.n))[:, None], later, first.rates)
            cells.append(
                scope.cell(
                    code, field, seed, policies, rates=rates, shot_factor=0.025, labels={"redrawn": redrawn}
                )
            )
    return cells


_RATES_OVER_CSS = {name: relative_rate(name) for name in ("fresh", "stale", "stale local-full", "xzzx")}
DRIFT = Study(
    name="drift",
    description="How quickly a frame goes stale as the noise drifts",
    cells=_drift_cells,
    analyse=Averages(
        by=("code", "field", "redrawn"),
        measures=_RATES_OVER_CSS,
        chart=Chart(
            "lines",
            "redrawn",
            list(_RATES_OVER_CSS),
            "rate / the undeformed code's rate",
            x_label="fraction of qubits with new rates",
            legend={"fresh": "recompiled frame", "stale": "stale frame"},
            series="code",
            panel="field",
            level=1,
        ),
        notes=[
            "This is a model of drift, not a record of it. After the 'stale' frames are compiled, a fraction "
            "of the qubits ('redrawn') get new rates from the same field. The 'fresh' frame is compiled for "
            "the new rates. Each value is a rate divided by the undeformed code's, so lower is better."
        ],
    ),
)
