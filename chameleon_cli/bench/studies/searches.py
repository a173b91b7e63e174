"""Studies of the search: against random frames that are simulated, other algorithms, and a longer search."""

import math
from dataclasses import replace

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    Estimate,
    estimate_columns,
    geometric_mean,
    group_by_keys,
    group_rows,
    grouped,
    mean,
    relative_rate,
    summarised,
)
from chameleon_cli.bench.cells import PAPER_RIVALS, Cell, Scope, noise_map
from chameleon_cli.bench.grids import Grid
from chameleon_cli.bench.measurements import Measured, StudyContext, random_search, timed
from chameleon_cli.bench.study import Chart, Claim, Row, StudyResult, gain_chart, study
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.choice import choose_gates, load_kernels
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.compiler.search import cem
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.fixed_patterns import fixed_pattern_gates
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.frames.swaps import Space

_FRAMES_SCORED = cem.BINARY_ITERATIONS * cem.BINARY_POPULATION + 3 * cem.FULL_ITERATIONS * cem.FULL_POPULATION
"""The frames that the published search scores. The ablation gives each other search as many."""
_CHAINS = 26
"""Hill climbing and plain annealing divide those frames evenly among this many chains."""
_OTHER_SEARCHES = ("random", "hill climbing", "plain annealing")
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
    shot_factor=0.2,
    event_factor=4,
)


def _candidates(scope: Scope) -> int:
    return scope.preset.pick(smoke=48, laptop=1_000, paper=100_000)


def _shots_per_candidate(cell: Cell) -> int:
    return max(8, min(cell.max_shots // 10, 12_000))


def _choose_cdsc(context: StudyContext, cells: list[Cell]) -> list[Cell]:
    """Simulate random frames, and add to each cell the best of the first N as "cdsc-N", for several N."""
    max_candidates = _candidates(context.scope)
    searches = [replace(random_search(cell), space=Space.BINARY, candidates=max_candidates) for cell in cells]
    jobs = [search.jobs(_shots_per_candidate(cell)) for search, cell in zip(searches, cells, strict=True)]
    completed = []
    for cell, search, counts in zip(
        cells, searches, context.collect(jobs, "trying random frames"), strict=True
    ):
        estimates = search.estimates(counts)
        frames = search.frames()
        budgets = sorted({step for step in _CANDIDATE_STEPS if step < max_candidates} | {max_candidates})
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
    "The random search CDSC against ours, by the number of frames that it simulates",
    cells=_CDSC_CELLS,
    prepare=_choose_cdsc,
    selection_shots=lambda scope, cell: _candidates(scope) * _shots_per_candidate(cell),
)
def cdsc(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the rate of CDSC's winner relative to ours, for each number of candidates."""
    summary = []
    for keys, group in group_by_keys(results, "code", "field", "p", "selection shots"):
        for policy in list(group[0].gates)[1:]:
            (row,) = summarised(group, (), {"rate over ours": relative_rate(policy)})
            summary.append(keys | {"candidates": int(policy.removeprefix("cdsc-"))} | row)
    return StudyResult(
        summary=summary,
        chart=Chart(
            "lines",
            "candidates",
            ["rate over ours"],
            "CDSC's rate / our rate",
            x_label="random frames simulated",
            series="field",
            panel="code",
            log="x",
            level=1,
        ),
        notes=[
            f"Both searches use only I and H. CDSC simulates up to {_candidates(context.scope):,} random "
            "frames on the 'selection shots', and each winner is then measured on fresh shots. A ratio above "
            "1 means that our frame fails less. The paper finds that CDSC has not caught up at 100,000 "
            "frames."
        ],
    )


def _run_chains(
    score: cem.BatchScore, n: int, generator: np.random.Generator, start_temperature: float
) -> float:
    """Return the lowest log score found by Metropolis chains that change one qubit's gate at a time.

    The temperature falls a hundredfold from `start_temperature`. At 0, the chains are hill climbers.
    """
    frames = generator.integers(len(GATES), size=(_CHAINS, n))
    values = score(frames)
    best = values.min()
    for temperature in start_temperature * np.geomspace(1, 0.01, _FRAMES_SCORED // _CHAINS - 1):
        trial = frames.copy()
        qubits = (np.arange(_CHAINS), generator.integers(n, size=_CHAINS))
        trial[qubits] = (trial[qubits] + generator.integers(1, len(GATES), size=_CHAINS)) % len(GATES)
        tried = score(trial)
        taken = tried <= values + temperature * generator.exponential(size=_CHAINS)
        frames[taken], values[taken] = trial[taken], tried[taken]
        best = min(best, tried.min())
    return float(best)


def _ablation_rows(code: CssCode, field: str, seed: int) -> list[Row]:
    """Return a row for each fixed pattern and each search on one map, with its score and its time."""
    load_kernels()
    scorer = IdleScorer.from_code(code)
    rates = noise_map(field, code, 0.005, seed)
    generator = np.random.default_rng(seed)
    score = cem.batch_score(scorer, rates, Objective.WORST)

    def published_search(space: Space) -> float:
        return float(
            score(cem.published_search(scorer, rates, Options(space=space, margin=0, seed=seed))[None])[0]
        )

    outcomes = {
        name: (None, float(score(fixed_pattern_gates(name, code, rates)[None])[0]))
        for name in (*PAPER_RIVALS, "local-full")
    }
    searches = {
        "random": lambda: min(
            score(generator.integers(len(GATES), size=(500, code.n))).min()
            for _ in range(_FRAMES_SCORED // 500)
        ),
        "hill climbing": lambda: _run_chains(score, code.n, generator, 0.0),
        "plain annealing": lambda: _run_chains(score, code.n, generator, 0.02),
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
    """Summarise how far each method's score is above that of our search."""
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
                **estimate_columns("score above ours", excess and excess.mapped(lambda value: value - 1)),
            }
        )
    claims = [
        Claim(
            quantity=f"how far cem's score is below that of the {label}",
            published=published.ABLATION[name],
            no_effect=0,
            cause=published.WHY_SEARCHES,
            percent=True,
            ours=mean(
                [Estimate.exact(1 - score["cem"] / score[rival]) for score in scores for rival in rivals]
            ),
        )
        for name, label, rivals in (
            ("baselines", "fixed patterns", PAPER_RIVALS),
            ("searches", "other searches", _OTHER_SEARCHES),
        )
    ]
    return StudyResult(
        summary=summary,
        rows=rows,
        claims=claims,
        chart=gain_chart(
            "points", "method", ["score above ours"], "score / our search's score − 1 (lower is better)"
        ),
        notes=[
            "Each value is a geometric mean over several codes and fields. The first five methods are fixed "
            "patterns. Random search, hill climbing, plain annealing and cem (the published search) each "
            f"score {_FRAMES_SCORED:,} frames, and cem's binary stage scores 3,000 of those. Our search "
            "updates the score incrementally, so compare it by the seconds. The paper does not name its "
            "three other searches."
        ],
    )


def _quality_row(code: CssCode, field: str, seed: int) -> Row:
    """Return how far the default search's score on one map is above a longer search's, and the bound."""
    scorer = IdleScorer.from_code(code)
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
    """Summarise the largest shortfall of the default search over the maps of each code and field."""
    maps = context.scope.maps(["bb72", "color:7", "surface:7"], ["willow", "xyz:10"])
    rows = context.map(_quality_row, list(maps), "searching")
    summary = [
        {**keys, "maps": len(group)}
        | {f"largest {name}": max(row[name] for row in group) for name in ("excess", "gap")}
        for keys, group in group_rows(rows, "code", "field")
    ]
    legend = {
        "largest excess": "over a search with --effort 20",
        "largest gap": "over the proved lower bound",
    }
    names = list(legend)
    return StudyResult(
        summary=summary,
        rows=rows,
        chart=Chart(
            "points",
            "code",
            names,
            "excess of the default search's score",
            legend=legend,
            panel="field",
            percent=True,
        ),
        notes=[
            "The excess is how far the default search's score is above that of a search with --effort 20. "
            "The gap is how far it is above a proved lower bound on every frame's score. Each is the largest "
            "over the maps."
        ],
    )
