"""Other ways to search: with a decoder, and on the score at an equal budget."""

import math
from dataclasses import replace

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    Estimate,
    by_keys,
    columns,
    geometric_mean,
    grouped,
    mean,
    rate_of,
    rows_by,
    summarised,
)
from chameleon_cli.bench.cells import PAPER_RIVALS, Cell, Scope, noise_map
from chameleon_cli.bench.grids import Grid
from chameleon_cli.bench.measurements import Measured, StudyContext, random_search, timed
from chameleon_cli.bench.study import Chart, Claim, Row, StudyResult, gain_chart, study
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.choice import choose_gates, load_kernels
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.compiler.search import cem
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.fixed_patterns import baseline_gates
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.frames.swaps import Space

BUDGET = cem.BINARY_ITERATIONS * cem.BINARY_POPULATION + 3 * cem.FULL_ITERATIONS * cem.FULL_POPULATION
_CHAINS = 26
_SEARCHES = ("random", "hill climbing", "plain annealing")
_ABLATION_CODES = ("bb72", "bb18", "color:5", "surface:5", "surface:3")
"""The slowest first, to keep every core busy."""
_CANDIDATE_STEPS = (1, 3, 10, 24, 100, 300, 1_000, 10_000, 100_000)


_CDSC_CELLS = Grid(
    ["surface:5"],
    ["paper-willow"],
    {"anneal": Options(space=Space.BINARY)},
    maps=1,
    published_rate=0.02,
    rate=0.02,
    share=0.2,
    events=4,
)


def _candidates(scope: Scope) -> int:
    return scope.preset.pick(smoke=48, laptop=1_000, paper=100_000)


def _shots_each(cell: Cell) -> int:
    return max(8, min(cell.max_shots // 10, 12_000))


def _choose_cdsc(context: StudyContext, cells: list[Cell]) -> list[Cell]:
    most = _candidates(context.scope)
    searches = [replace(random_search(cell), space=Space.BINARY, candidates=most) for cell in cells]
    jobs = [search.jobs(_shots_each(cell)) for search, cell in zip(searches, cells, strict=True)]
    completed = []
    for cell, search, counts in zip(
        cells, searches, context.collect(jobs, "trying random frames"), strict=True
    ):
        estimates = search.estimates(counts)
        frames = search.frames()
        budgets = sorted({step for step in _CANDIDATE_STEPS if step < most} | {most})
        winners = {f"cdsc-{budget}": frames[estimates[:budget].argmin()] for budget in budgets}
        completed.append(
            replace(
                cell,
                policies={**cell.policies, **winners},
                labels={"selection shots": counts[0].shots},
            )
        )
    return completed


@study(
    "cdsc",
    "The decoder-validated random search against its candidate budget",
    cells=_CDSC_CELLS,
    prepare=_choose_cdsc,
    selection_shots=lambda scope, cell: _candidates(scope) * _shots_each(cell),
)
def cdsc(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = []
    for keys, group in by_keys(results, "code", "field", "p", "selection shots"):
        for policy in list(group[0].gates)[1:]:
            (row,) = summarised(group, (), {"rate over ours": rate_of(policy)})
            summary.append(keys | {"candidates": int(policy.removeprefix("cdsc-"))} | row)
    return StudyResult(
        summary=summary,
        chart=Chart(
            "lines",
            "candidates",
            ["rate over ours"],
            "CDSC's rate over our binary frame's",
            series="field",
            panel="code",
            log="x",
            level=1,
        ),
        notes=[
            f"Binary frames, up to {_candidates(context.scope):,} candidates; each winner is "
            "measured on fresh shots. The paper finds that CDSC has not caught up at 100,000."
        ],
    )


def _walk(score: cem.BatchScore, n: int, generator: np.random.Generator, hottest: float) -> float:
    """Chains that change one gate at a time in the 6ⁿ space. At temperature 0 they only go down."""
    frames = generator.integers(len(GATES), size=(_CHAINS, n))
    values = score(frames)
    best = values.min()
    for temperature in hottest * np.geomspace(1, 0.01, BUDGET // _CHAINS - 1):
        trial = frames.copy()
        qubits = (np.arange(_CHAINS), generator.integers(n, size=_CHAINS))
        trial[qubits] = (trial[qubits] + generator.integers(1, len(GATES), size=_CHAINS)) % len(GATES)
        tried = score(trial)
        taken = tried <= values + temperature * generator.exponential(size=_CHAINS)
        frames[taken], values[taken] = trial[taken], tried[taken]
        best = min(best, tried.min())
    return float(best)


def _ablation_rows(code: CssCode, field: str, seed: int) -> list[Row]:
    load_kernels()
    scorer = Scorer.from_code(code)
    rates = noise_map(field, code, 0.005, seed)
    generator = np.random.default_rng(seed)
    score = cem.batch_score(scorer, rates, Objective.WORST)

    def published_search(space: Space) -> float:
        return float(
            score(cem.published_search(scorer, rates, Options(space=space, margin=0, seed=seed))[None])[0]
        )

    outcomes = {
        name: (None, float(score(baseline_gates(name, code, rates)[None])[0]))
        for name in (*PAPER_RIVALS, "local-full")
    }
    searches = {
        "random": lambda: min(
            score(generator.integers(len(GATES), size=(500, code.n))).min() for _ in range(BUDGET // 500)
        ),
        "hill climbing": lambda: _walk(score, code.n, generator, 0.0),
        "plain annealing": lambda: _walk(score, code.n, generator, 0.02),
        "cem, binary stage": lambda: published_search(Space.BINARY),
        "cem": lambda: published_search(Space.FULL),
        "anneal (ours)": lambda: choose_gates(scorer, rates, Options(margin=0)).log_value,
    }
    timings = {**outcomes, **{name: timed(search) for name, search in searches.items()}}
    return [
        {
            "code": code.name,
            "field": field,
            "map": seed,
            "method": name,
            "seconds": seconds,
            "score": math.exp(value),
        }
        for name, (seconds, value) in timings.items()
    ]


@study("ablation", "Search algorithms at an equal budget of score evaluations")
def ablation(context: StudyContext, results: list[Measured]) -> StudyResult:
    maps = list(
        context.scope.maps(
            _ABLATION_CODES,
            ["paper-berlin", "paper-willow", "xyz:10"],
            max(1, context.scope.preset.maps // 3),
        )
    )
    tables = context.map(_ablation_rows, maps, "searching")
    scores = [{row["method"]: row["score"] for row in table} for table in tables]

    def over(first: str, second: str) -> Estimate | None:
        return geometric_mean([Estimate.exact(score[first] / score[second]) for score in scores])

    rows = [row for table in tables for row in table]
    summary = []
    for method, group in grouped(rows, lambda row: row["method"]).items():
        excess = over(method, "anneal (ours)")
        seconds = sum(row["seconds"] or 0 for row in group) / len(group)
        summary.append(
            {
                "method": method,
                "mean seconds": seconds,
                **columns("score above ours", excess and excess.mapped(lambda value: value - 1)),
            }
        )
    claims = [
        Claim(
            quantity=f"cem's score below the {name}'",
            published=published.ABLATION[name],
            no_effect=0,
            cause=published.WHY_SEARCHES,
            percent=True,
            ours=mean(
                [Estimate.exact(1 - score["cem"] / score[rival]) for score in scores for rival in rivals]
            ),
        )
        for name, rivals in (("baselines", PAPER_RIVALS), ("searches", _SEARCHES))
    ]
    return StudyResult(
        summary=summary,
        rows=rows,
        claims=claims,
        chart=gain_chart("points", "method", ["score above ours"], "score above the default search's"),
        notes=[
            f"Random search, hill climbing, plain annealing and cem each score {BUDGET:,} frames; cem's "
            "binary stage scores 3,000 of those. Our search prices swaps incrementally, so its budget is "
            "best read from the seconds. The paper does not name its three other searches."
        ],
    )


def _quality_row(code: CssCode, field: str, seed: int) -> Row:
    scorer = Scorer.from_code(code)
    rates = noise_map(field, code, 0.01, seed)
    usual, thorough = (
        choose_gates(scorer, rates, Options(margin=0, seed=seed, effort=effort)) for effort in (1, 20)
    )
    return {
        "code": code.name,
        "field": field,
        "map": seed,
        "excess": max(0.0, math.expm1(usual.log_value - thorough.log_value)),
        "gap": math.expm1(usual.log_value - usual.log_bound()),
    }


@study("search-quality", "The default search against a far longer one")
def quality(context: StudyContext, results: list[Measured]) -> StudyResult:
    maps = context.scope.maps(["bb72", "color:7", "surface:7"], ["willow", "xyz:10"])
    rows = context.map(_quality_row, list(maps), "searching")
    summary = [
        {**keys, "maps": len(group)}
        | {f"largest {name}": max(row[name] for row in group) for name in ("excess", "gap")}
        for keys, group in rows_by(rows, "code", "field")
    ]
    names = ("largest excess", "largest gap")
    return StudyResult(
        summary=summary,
        rows=rows,
        chart=Chart("points", "code", names, "of the score", panel="field", percent=True),
        notes=["The excess is the score over that of --effort 20, and the gap is to the proved bound."],
    )
