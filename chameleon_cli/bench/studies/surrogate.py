"""Studies of the score, the paper's surrogate: how well it ranks frames, and what weight cutoff it needs."""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import spearmanr

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import Estimate, estimate_columns, group_rows
from chameleon_cli.bench.cells import FIELDS, Cell, Scope, method_recipes, noise_map
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import paper_rate
from chameleon_cli.bench.study import Chart, Claim, Row, StudyResult, caveat, study
from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.compiler.choice import choose_gates
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.lut.cache import obtain_lut

_RANDOM_FRAMES = 30
_PAPER_MIN_EVENTS = 256
"""The paper's Figure 5 has 30 random frames, and counts at least 256 Type-A failures for each frame."""


def _ranking_cells(scope: Scope) -> list[Cell]:
    cells = []
    for code, field, seed in scope.maps(["surface:5", "color:5", "bb36"], FIELDS, 1):
        frames = np.random.default_rng(seed).integers(6, size=(_RANDOM_FRAMES, code.n))
        policies = method_recipes("anneal", "css", "xzzx", "zxxz", "local", seed=seed) | {
            f"random-{i}": gates for i, gates in enumerate(frames)
        }
        cell = scope.cell(
            code,
            field,
            seed,
            policies,
            model="capacity",
            published_rate=0.02,
            rate=0.06 if scope.preset.is_smoke else 0.02,
            event_factor=4,
            shot_factor=6.0 if code.family == "bb" else 0.4,
            decoder="bposd-split-fast",
        )
        # At code capacity the paper decodes each class, and sorts its failures, on its own.
        cells.append(replace(cell, type_a="own"))
    return cells


def _spearman(first: list[float], second: list[float]) -> Estimate | None:
    """Return the rank correlation of two lists, or None if either is constant."""
    if len(set(first)) < 2 or len(set(second)) < 2:
        return None
    return _with_fisher_interval(float(spearmanr(first, second).statistic), len(first))


def _with_fisher_interval(rho: float, count: int) -> Estimate:
    """Return a rank correlation of `count` pairs, with Fisher's interval as widened by Bonett and Wright."""
    centre = math.atanh(max(-0.9999, min(0.9999, rho)))
    margin = 1.96 * math.sqrt((1 + rho**2 / 2) / (count - 3))
    return Estimate(rho, min(rho, math.tanh(centre - margin)), max(rho, math.tanh(centre + margin)))


def _spearman_at_papers_budget(scores: list[float], result: Measured) -> Estimate:
    """Return the mean rank correlation after thinning our counts at random to the paper's minimum.

    Shot noise lowers a rank correlation, so more failures than the paper's would flatter ours.
    """
    generator = np.random.default_rng(0)
    events = np.array([[result.events(policy, kind, True) for policy in result.gates] for kind in CLASSES])
    shots = np.array([[result.counts[kind].shots] for kind in CLASSES])
    kept = np.minimum(1, _PAPER_MIN_EVENTS / np.maximum(events, 1))
    rates = (generator.binomial(events, kept, (100, *events.shape)) / (kept * shots)).max(axis=1)
    return _with_fisher_interval(
        float(np.mean([spearmanr(scores, row).statistic for row in rates])), len(scores)
    )


@study("surrogate", "How well the score ranks frames by their measured failure rate", cells=_ranking_cells)
def ranking(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the rank correlation of the score with the rate, over the frames of each cell."""
    summary = []
    claims = []
    chart_rows = []
    for result in results:
        cell = result.cell
        scorer = IdleScorer.from_code(result.cell.code)
        scores = [
            math.exp(scorer.log_value(cell.rates, gates, Objective.WORST)) for gates in result.gates.values()
        ]
        rho = {
            type_a: _spearman(scores, [result.worst_rate(policy, type_a) for policy in result.gates])
            if result.is_resolved(type_a)
            else None
            for type_a in (False, True)
        }
        summary.append(
            {
                **cell.keys,
                "frames": len(scores),
                **estimate_columns("Spearman", rho[False]),
                **estimate_columns("Type-A Spearman", rho[True]),
            }
        )
        if paper := published.SPEARMAN.get((cell.code.name, cell.field)):
            claims.append(
                Claim(
                    quantity=f"{cell.code.name}, {cell.field}: Spearman, at {_PAPER_MIN_EVENTS}+ failures",
                    ours=rho[True],
                    otherwise=(
                        f"at just {_PAPER_MIN_EVENTS}",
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
            kind = (
                "ours" if policy == "anneal" else "random" if policy.startswith("random") else "fixed pattern"
            )
            chart_rows.append(
                {
                    "panel": f"{cell.code.name}, {cell.field}{correlation}",
                    "frame": kind,
                    "score": score,
                    "rate": result.worst_rate(policy),
                }
            )
    return StudyResult(
        summary=summary,
        chart_rows=sorted(chart_rows, key=lambda row: row["frame"] != "random"),
        claims=claims,
        chart=Chart(
            "scatter",
            "score",
            ["rate"],
            "measured failures per shot",
            series="frame",
            panel="panel",
            same_scale=False,
        ),
        notes=[
            f"Each point is a frame: ours, one of 4 fixed patterns, or one of {_RANDOM_FRAMES} drawn at "
            "random. The noise is code capacity, each class is decoded on its own, and the worse class is "
            "shown. ρ is Spearman's rank correlation between the score and the rate of all failures.",
        ],
    )


def _cutoff_rows(code: CssCode, field: str, seed: int, depth: int) -> list[Row]:
    """Return a row for each weight cutoff up to d + `depth`: the score of the frame that it gives on one map.

    Every frame is scored on the lookup table with the highest cutoff.
    """
    deepest = obtain_lut(code, (obtain_lut(code).code.distance or 0) + depth)
    judge = IdleScorer.from_lut(deepest)
    rates = noise_map(field, code, paper_rate(code), seed)
    distance = deepest.code.distance or 0
    lightest = max(min(counts) for counts in deepest.counts.values())
    values = {
        weight: judge.log_value(
            rates,
            choose_gates(IdleScorer.from_lut(deepest.truncated(weight)), rates, Options(margin=0)).gates,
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


@study("sweep-cutoff", "The frame's score as a function of the lookup table's weight cutoff")
def cutoffs(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise how much each weight cutoff loses against the best, averaged over the maps."""
    maps = context.scope.maps(["surface:5", "surface:7", "color:5", "color:7", "bb72"], ["willow", "xyz:10"])
    tasks = [(code, field, seed, 6 if code.n <= 72 else 2) for code, field, seed in maps]
    rows = [row for rows in context.map(_cutoff_rows, tasks, "compiling") for row in rows]
    summary = [
        keys | {"maps": len(group), "excess": float(np.mean([row["excess"] for row in group]))}
        for keys, group in group_rows(rows, "code", "field", "cutoff above d")
    ]
    return StudyResult(
        summary=summary,
        rows=rows,
        chart=Chart(
            "lines",
            "cutoff above d",
            ["excess"],
            "score / the best cutoff's score − 1",
            x_label="weight cutoff − code distance",
            series="code",
            panel="field",
            percent=True,
        ),
        notes=[
            "A frame is chosen with each cutoff, and all are then scored with the highest cutoff. The excess "
            "is how far a frame's score is above the best of them. The paper finds that surface and colour "
            "codes converge at d+2, and bb72 at d+6."
        ],
    )
