"""How well the score ranks frames, and how deep its table must be."""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import spearmanr

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import Estimate, columns, rows_by
from chameleon_cli.bench.cells import FIELDS, Cell, Scope, methods, noise_map
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import paper_rate
from chameleon_cli.bench.study import Chart, Claim, Row, StudyResult, caveat, study
from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.compiler.choice import choose_gates
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.lut.cache import obtain_lut

_RANDOM_FRAMES = 30
_PAPER_EVENTS = 256


def _ranking_cells(scope: Scope) -> list[Cell]:
    cells = []
    for code, field, seed in scope.maps(["surface:5", "color:5", "bb36"], FIELDS, 1):
        frames = np.random.default_rng(seed).integers(6, size=(_RANDOM_FRAMES, code.n))
        policies = methods("anneal", "css", "xzzx", "zxxz", "local", seed=seed) | {
            f"random-{i}": gates for i, gates in enumerate(frames)
        }
        cell = scope.cell(
            code,
            field,
            seed,
            policies,
            model="capacity",
            published_rate=0.02,
            rate=0.06 if scope.preset.is_brief else 0.02,
            events=4,
            share=6.0 if code.family == "bb" else 0.4,
            decoder="bposd-split-fast",
        )
        # At code capacity the paper's figures are those of each class decoded and judged on its own.
        cells.append(replace(cell, type_a="own"))
    return cells


def _spearman(first: list[float], second: list[float]) -> Estimate | None:
    if len(set(first)) < 2 or len(set(second)) < 2:
        return None
    return _with_interval(float(spearmanr(first, second).statistic), len(first))


def _with_interval(rho: float, count: int) -> Estimate:
    """Fisher's interval, widened for ranks as Bonett and Wright give."""
    centre = math.atanh(max(-0.9999, min(0.9999, rho)))
    margin = 1.96 * math.sqrt((1 + rho**2 / 2) / (count - 3))
    return Estimate(rho, min(rho, math.tanh(centre - margin)), max(rho, math.tanh(centre + margin)))


def _spearman_at_papers_budget(scores: list[float], result: Measured) -> Estimate:
    """Shot noise lowers a rank correlation, so this thins our counts to the paper's least."""
    generator = np.random.default_rng(0)
    events = np.array([[result.events(policy, kind, True) for policy in result.gates] for kind in CLASSES])
    shots = np.array([[result.counts[kind].shots] for kind in CLASSES])
    kept = np.minimum(1, _PAPER_EVENTS / np.maximum(events, 1))
    rates = (generator.binomial(events, kept, (100, *events.shape)) / (kept * shots)).max(axis=1)
    return _with_interval(float(np.mean([spearmanr(scores, row).statistic for row in rates])), len(scores))


@study("surrogate", "Rank correlation of the score with the measured rate", cells=_ranking_cells)
def ranking(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = []
    claims = []
    drawn = []
    for result in results:
        cell = result.cell
        scorer = Scorer.from_code(result.cell.code)
        scores = [
            math.exp(scorer.log_value(cell.rates, gates, Objective.WORST)) for gates in result.gates.values()
        ]
        rho = {
            type_a: _spearman(scores, [result.worst(policy, type_a) for policy in result.gates])
            if result.is_resolved(type_a)
            else None
            for type_a in (False, True)
        }
        summary.append(
            {
                **cell.keys,
                "frames": len(scores),
                **columns("Spearman", rho[False]),
                **columns("Type-A Spearman", rho[True]),
            }
        )
        if paper := published.SPEARMAN.get((cell.code.name, cell.field)):
            claims.append(
                Claim(
                    quantity=f"{cell.code.name}, {cell.field}: Spearman, at {_PAPER_EVENTS} events or more",
                    ours=rho[True],
                    otherwise=(
                        f"at just {_PAPER_EVENTS}",
                        rho[True] and _spearman_at_papers_budget(scores, result),
                    ),
                    no_effect=0,
                    cause=published.WHY_RANKING,
                    published=paper,
                    caveat=caveat([result]),
                )
            )
        correlation = f": ρ = {total.value:.2f}" if (total := rho[False]) else ""
        for policy, score in zip(result.gates if result.is_resolved() else (), scores, strict=False):
            kind = "ours" if policy == "anneal" else "random" if policy.startswith("random") else "baseline"
            drawn.append(
                {
                    "panel": f"{cell.code.name}, {cell.field}{correlation}",
                    "frame": kind,
                    "score": score,
                    "rate": result.worst(policy),
                }
            )
    return StudyResult(
        summary=summary,
        drawn=sorted(drawn, key=lambda row: row["frame"] != "random"),
        claims=claims,
        chart=Chart("scatter", "score", ["rate"], "measured rate", series="frame", panel="panel"),
        notes=[
            "Code capacity, each class decoded on its own: 4 baselines, our frame and 30 random "
            "frames; worse class.",
        ],
    )


def _cutoff_rows(code: CssCode, field: str, seed: int, depth: int) -> list[Row]:
    deepest = obtain_lut(code, (obtain_lut(code).code.distance or 0) + depth)
    judge = Scorer.from_lut(deepest)
    rates = noise_map(field, code, paper_rate(code), seed)
    distance = deepest.code.distance or 0
    lightest = max(min(counts) for counts in deepest.counts.values())
    values = {
        weight: judge.log_value(
            rates,
            choose_gates(Scorer.from_lut(deepest.truncated(weight)), rates, Options(margin=0)).gates,
            Objective.WORST,
        )
        for weight in range(lightest, deepest.max_weight + 1, 2)
    }
    return [
        {
            "code": code.name,
            "field": field,
            "map": seed,
            "cutoff above d": weight - distance,
            "score": math.exp(value),
            "excess": math.expm1(value - min(values.values())),
        }
        for weight, value in values.items()
    ]


@study("sweep-cutoff", "The frame's score against the table's weight cutoff")
def cutoffs(context: StudyContext, results: list[Measured]) -> StudyResult:
    maps = context.scope.maps(["surface:5", "surface:7", "color:5", "color:7", "bb72"], ["willow", "xyz:10"])
    tasks = [(code, field, seed, 6 if code.n <= 72 else 2) for code, field, seed in maps]
    rows = [row for rows in context.map(_cutoff_rows, tasks, "compiling") for row in rows]
    summary = [
        keys | {"maps": len(group), "excess": float(np.mean([row["excess"] for row in group]))}
        for keys, group in rows_by(rows, "code", "field", "cutoff above d")
    ]
    return StudyResult(
        summary=summary,
        rows=rows,
        chart=Chart(
            "lines",
            "cutoff above d",
            ["excess"],
            "score above the best cutoff's",
            series="code",
            panel="field",
            percent=True,
        ),
        notes=[
            "Each cutoff's frame is scored on the deepest table. "
            "The paper finds geometric codes converged at d+2, and bb72 at d+6."
        ],
    )
