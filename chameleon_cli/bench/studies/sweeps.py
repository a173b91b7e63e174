"""The gain as the noise changes: in bias, in rate, with gate errors, and over time."""

from dataclasses import replace
from functools import partial

import numpy as np

from chameleon_cli.bench import causes, published
from chameleon_cli.bench.averages import (
    PRIOR_BASELINES,
    advantage,
    avoided,
    by_keys,
    gain_against,
    mean,
    paper_advantage,
    paper_advantages,
    rate_of,
    ratios,
    summarised,
)
from chameleon_cli.bench.cells import Cell, Scope, methods, noise_map, with_paper_rivals
from chameleon_cli.bench.measuring import Measured, StudyContext, compile_gates
from chameleon_cli.bench.study import (
    Chart,
    Claim,
    NothingToStudyError,
    Study,
    StudyResult,
    caveat,
    gain_chart,
    other_maps,
)
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.frames.baselines import baseline_gates
from chameleon_cli.frames.options import Options

_CODES = ("surface:5", "color:5")
_POLICIES = ("anneal", "css", "xzzx", "zxxz", "local", "local-full")
_RIVALS = {
    "over best prior": partial(advantage, policies=PRIOR_BASELINES),
    "over local-full": partial(advantage, policies=["local-full"]),
}
_REDRAWN = (0.0, 0.1, 0.25, 0.5, 1.0)


def _bias_cells(scope: Scope) -> list[Cell]:
    cells = [
        scope.cell(
            code,
            field,
            seed,
            methods(*_POLICIES, seed=seed),
            boosted=True,
            share=0.25 if field == "xyz:100" else 0.06,
            counts_type_a=False,
            labels={"bias": float(field[4:])},
        )
        for code, field, seed in scope.maps(
            _CODES, [f"xyz:{eta}" for eta in (1, 3, 10, 30, 100)], min(scope.preset.maps, 3)
        )
        if is_synthetic(field)
    ]
    if not cells:
        raise NothingToStudyError(
            "sweep-bias runs on synthetic fields; give --field xyz:ETA, or drop --field"
        )
    for code, field, seed in scope.maps(_CODES, ["xyz:100"], min(scope.preset.maps, 3)):
        if field == "xyz:100":
            cell = scope.cell(
                code, field, seed, methods("anneal", seed=seed), share=5, labels={"bias": 100.0}
            )
            cells.append(with_paper_rivals(replace(cell, stops_at=scope.preset.resolved_events)))
    return cells


def _bias(context: StudyContext, results: list[Measured]) -> StudyResult:
    claims = []
    sweep = [result for result in results if not result.cell.counts_type_a]
    for keys, group in by_keys([result for result in results if result.cell.counts_type_a], "code"):
        if paper := published.REDUCTION_AT_BIAS_100.get(keys["code"]):
            ours = paper_advantage(group, same_maps=True)
            in_all = mean(paper_advantages(group, type_a=False), same_maps=True)
            claims.append(
                Claim(
                    quantity=f"{keys['code']}: times lower Type-A rate at bias 100",
                    ours=ours and ours.mapped(lambda value: value + 1),
                    published=paper,
                    no_effect=1,
                    their_noise=published.shot_noise(paper, counts=2, maps=3),
                    otherwise=("in all failures", in_all and in_all.mapped(lambda value: value + 1)),
                    cause=causes.BIAS_SWEEP,
                    caveat=caveat(group) or other_maps(group, 3),
                )
            )
    return StudyResult(
        summary=summarised(sweep, ("code", "bias", "p"), _RIVALS),
        claims=claims,
        percent_columns=tuple(_RIVALS),
        chart=gain_chart("lines", "bias", list(_RIVALS), "advantage", panel="code", log="x"),
    )


def _rate_cells(scope: Scope) -> list[Cell]:
    shares = {0.005: 0.6, 0.01: 0.1, 0.02: 0.02} | (
        {0.002: 1.0} if scope.preset.name == "paper" else {0.03: 0.01}
    )
    return [
        scope.cell(
            code,
            field,
            seed,
            methods(*_POLICIES, seed=seed),
            published_rate=rate,
            rate=rate,
            share=1.0 if scope.preset.is_brief else share,
            counts_type_a=False,
        )
        for code, field, seed in scope.maps(_CODES, ["xyz:10"], min(scope.preset.maps, 3))
        for rate, share in sorted(shares.items())
    ]


def _rate(context: StudyContext, results: list[Measured]) -> StudyResult:
    return StudyResult(
        summary=summarised(results, ("code", "field", "p"), _RIVALS),
        percent_columns=tuple(_RIVALS),
        chart=gain_chart("lines", "p", list(_RIVALS), "advantage", series="field", panel="code", log="x"),
        notes=["The paper reports an advantage at every p, in a figure without numbers."],
    )


def _circuit_cells(scope: Scope) -> list[Cell]:
    cells = [
        scope.cell(
            code,
            field,
            seed,
            methods("anneal", "css", "local-full", *["cem"] * (p == 0.005), seed=seed),
            rate=0.005,
            published_rate=0.005,
            model="circuit",
            gate_error=p,
            share=share,
            labels={"gate error": p},
        )
        for code, field, seed in scope.maps(
            ["surface:5"], ["paper-willow"], scope.preset.pick(smoke=2, laptop=8, paper=100)
        )
        if code.family == "surface"
        for p, share in ((0.0003, 0.15), (0.001, 0.06), (0.005, 0.01))
    ]
    if not cells:
        raise NothingToStudyError("circuit-level noise is for the surface code; give --code surface:D")
    # The gain is small here, so it takes more failures to see.
    return [replace(cell, events=8 * cell.events) for cell in cells]


def _circuit(context: StudyContext, results: list[Measured]) -> StudyResult:
    gains = {f"against {policy}": gain_against(policy) for policy in ("css", "local-full")}
    claims = []
    for keys, group in by_keys(results, "code", "field", "gate error"):
        if tuple(keys.values()) == ("surface:5", "paper-willow", 0.005):
            ratio = mean(ratios([result.led_by("cem") for result in group], "css"))
            claims.append(
                Claim(
                    quantity="the published search's gain over css, SI1000 p = 0.005",
                    ours=avoided(ratio),
                    no_effect=0,
                    cause=causes.CIRCUIT,
                    published=published.CIRCUIT_REDUCTION,
                    percent=True,
                )
            )
    names = tuple(gains)
    return StudyResult(
        summary=summarised(results, ("code", "field", "gate error"), gains),
        claims=claims,
        percent_columns=names,
        chart=gain_chart(
            "lines", "gate error", names, "fewer failures", series="field", panel="code", log="x"
        ),
        notes=[
            "Waiting data qubits have the calibrated channel at a mean rate of 0.005; "
            "all else is unbiased SI1000."
        ],
    )


def _drift_cells(scope: Scope) -> list[Cell]:
    cells = []
    for code, field, seed in scope.maps(["surface:5"], ["willow", "xyz:10"], scope.preset.maps):
        first = scope.cell(code, field, seed, {}, boosted=True)
        frames = compile_gates(code, first.rates, {"stale": Options(seed=seed)})
        frames["stale local-full"] = baseline_gates("local-full", code, first.rates)
        later = noise_map(field, code, first.rate, seed + 2**32)
        order = np.random.default_rng(seed).permutation(code.n)
        for redrawn in _REDRAWN:
            rates = np.where((order < round(redrawn * code.n))[:, None], later, first.rates)
            cells.append(
                scope.cell(
                    code,
                    field,
                    seed,
                    {**methods("css", "xzzx"), **frames, "fresh": Options(seed=seed)},
                    rates=rates,
                    share=0.04 if not scope.preset.is_brief else 0.5,
                    labels={"redrawn": redrawn},
                )
            )
    return cells


def _drift(context: StudyContext, results: list[Measured]) -> StudyResult:
    names = ("fresh", "stale", "stale local-full", "xzzx")
    return StudyResult(
        summary=summarised(results, ("code", "field", "redrawn"), {name: rate_of(name) for name in names}),
        chart=Chart(
            kind="lines",
            x="redrawn",
            y=names,
            series="code",
            panel="field",
            label="rate over the undeformed code's",
            level=1,
        ),
        notes=[
            "A model of drift, not a record of one: after the frame is compiled, a share of the qubits "
            "('redrawn') take new rates drawn from the same field. The paper has no such study.",
            "Mean p is "
            + ", ".join(
                f"{p:g}" for p in sorted({r.cell.rate for r in results if not r.cell.labels["redrawn"]})
            )
            + " before the drift.",
        ],
    )


BIAS = Study(
    name="sweep-bias", description="Advantage against bias strength", cells=_bias_cells, analyse=_bias
)
RATE = Study(
    name="sweep-rate",
    description="Advantage against the physical error rate",
    cells=_rate_cells,
    analyse=_rate,
)
CIRCUIT = Study(
    name="circuit", description="The gain under circuit-level noise", cells=_circuit_cells, analyse=_circuit
)
DRIFT = Study(
    name="drift",
    description="How quickly a frame goes stale (not in the paper)",
    cells=_drift_cells,
    analyse=_drift,
)
