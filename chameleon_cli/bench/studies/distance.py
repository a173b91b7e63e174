"""The `distance` study: the gain as the surface code grows.

Large codes fail too rarely to count, so their rates are estimated by splitting, a rare-event method.
"""

import math

from chameleon_cli.bench.averages import (
    Estimate,
    estimate_columns,
    geometric_mean,
    group_rows,
    grouped,
    to_gain,
)
from chameleon_cli.bench.cells import Cell, method_recipes
from chameleon_cli.bench.measurements import Measured, StudyContext, compile_gates
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.simulation.collection.collector import measuring_tasks
from chameleon_cli.simulation.splitting import estimate_by_splitting
from chameleon_cli.simulation.verdicts.verdict import Comparison

_RATE = 0.01
_RIVALS = ("css", "xzzx", "local-full")


def _rows(context: StudyContext, cell: Cell) -> list[Row]:
    """Return a row for each policy on one map: its rates, our gain over it, and the predicted gain."""
    precision, decodings = context.scope.preset.pick(
        smoke=(0.5, 400_000), laptop=(0.3, 330_000), paper=(0.03, 10**8)
    )
    gates = compile_gates(
        cell.code, cell.rates, {name: Options(method=name) for name in ("anneal", *_RIVALS)}
    )
    tasks = measuring_tasks(cell.experiment, cell.decoder, gates, seed=cell.seed)

    def progress(activity: str, done: float) -> None:
        context.progress(f"{cell.code.name} on {cell.field}: {activity}", done)

    found = estimate_by_splitting(
        tasks,
        context.pool,
        progress,
        precision=precision,
        max_shots=round(decodings * context.scope.scale),
    )
    rates = {name: {kind: each[name] for kind, each in zip(CLASSES, found, strict=True)} for name in gates}
    scorer = IdleScorer.from_code(cell.code)
    rows = []
    logs = {name: scorer.log_value(cell.rates, frame, Objective.WORST) for name, frame in gates.items()}
    for name, own in rates.items():
        gain = Comparison.from_rare_rates(
            name, rates["anneal"], own, Objective.WORST, cell.experiment.shot_unit
        )
        rows.append(
            {
                **cell.keys,
                "distance": cell.code.distance,
                "policy": name,
                **{
                    f"{kind}_{key}": getattr(own[kind], key)
                    for kind in CLASSES
                    for key in ("ler", "low", "high")
                },
                "gain": gain.gain,
                "gain low": gain.low,
                "gain high": gain.high,
                "gain by the score": -math.expm1(logs["anneal"] - logs[name]),
            }
        )
    return rows


@study("distance", "The gain as a function of the code's distance, measured and predicted by the score")
def gain_by_distance(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the measured and the predicted gain over each rival, for each field and distance."""
    scope = context.scope
    distances = scope.preset.pick(smoke=range(3, 6, 2), laptop=range(3, 12, 4), paper=range(3, 16, 2))
    rows = [
        row
        for code, field, seed in scope.maps([f"surface:{d}" for d in distances], ["willow", "xyz:10"], 1)
        for row in _rows(
            context, scope.cell(code, field, seed, method_recipes(), published_rate=_RATE, rate=_RATE)
        )
    ]
    summary = []
    for keys, group in group_rows(rows, "field", "code", "distance"):
        by_policy = grouped((row for row in group if row["gain"] is not None), lambda row: row["policy"])
        ours = geometric_mean(
            [Estimate.exact(max(row["x_ler"], row["z_ler"])) for row in by_policy.get("anneal", [])]
        )
        summary.append(keys | {"our rate": ours and ours.value})
        for name in _RIVALS:
            ratios = [
                Estimate(1 - r["gain"], 1 - r["gain high"], 1 - r["gain low"])
                for r in by_policy.get(name, [])
            ]
            by_score = [row["gain by the score"] for row in group if row["policy"] == name]
            summary[-1] |= estimate_columns(f"against {name}", to_gain(geometric_mean(ratios)))
            summary[-1][f"score, {name}"] = sum(by_score) / len(by_score)
    measured, predicted = ([f"{prefix}{name}" for name in _RIVALS] for prefix in ("against ", "score, "))
    return StudyResult(
        summary=summary,
        rows=rows,
        chart_rows=[
            {"distance": row["distance"], "panel": f"{row['field']}, against {name}", "source": source}
            | {f"gain{end}": row[key + end] for end in ("", " low", " high") if key + end in row}
            for name in _RIVALS
            for row in summary
            for source, key in (("measured", f"against {name}"), ("by the score", f"score, {name}"))
        ],
        percent_columns=(*measured, *predicted),
        chart=gain_chart(
            "lines",
            "distance",
            ["gain"],
            "gain (failures avoided)",
            x_label="code distance",
            series="source",
            panel="panel",
        ),
        notes=[
            f"The noise is phenomenological at p = {_RATE:g}, and the worse class is shown. Rates are "
            "estimated by splitting, a method for failures that are too rare to count. Each code has its own "
            "map, so the gains of small codes scatter.",
            "The columns 'against …' are measured gains. The columns 'score, …' predict them: each is the "
            "fraction by which our frame's score is below that policy's.",
        ],
    )
