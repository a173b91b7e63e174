"""The `refine` study: what is gained by tuning a frame by simulation, as `compile --refine` does."""

from dataclasses import replace
from functools import partial

from chameleon_cli.bench.averages import (
    gain_against,
    group_by_keys,
    summarised,
)
from chameleon_cli.bench.cells import Cell, Scope
from chameleon_cli.bench.grids import Grid
from chameleon_cli.bench.measurements import Measured, StudyContext, compile_gates, timed
from chameleon_cli.bench.study import StudyResult, gain_chart, study
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.refinement import Refiner

_RIVALS = {"unrefined": "anneal", "local-full": "local-full", "cem": "cem", "cdsc": "cdsc"}
_GAINS = {f"against {name}": gain_against(policy) for name, policy in _RIVALS.items()}


def _cells(scope: Scope) -> list[Cell]:
    """Return the cells without the refined frame. Refining is slow, so only `paper` has a second map."""
    maps = scope.preset.pick(smoke=1, laptop=1, paper=2)
    fields = ["paper-willow", "xyz:10"]
    return Grid(["color:5"], fields, list(_RIVALS.values()), maps=maps, event_factor=4, counts_type_a=False)(
        scope
    )


def _refiner(scope: Scope, cell: Cell) -> Refiner:
    """Return a cell's refiner, with the preset's fraction of its usual budget of shots."""
    refiner = Refiner(experiment=cell.experiment, decoder=cell.decoder, seed=cell.seed)
    fraction = scope.scale * scope.preset.pick(smoke=0.01, laptop=0.3, paper=1.0)
    return replace(refiner, max_shots=max(1, round(fraction * refiner.budget)))


def _refine(context: StudyContext, cells: list[Cell]) -> list[Cell]:
    """Refine our search's frame in each cell, and add the result as the cell's first policy."""
    completed = []
    for cell in cells:
        start = compile_gates(cell.code, cell.rates, {"anneal": Options(seed=cell.seed)})["anneal"]
        seconds, refined = timed(
            partial(_refiner(context.scope, cell).refine, start, [], context.pool, context.progress)
        )
        policies = {"refined": refined.gates, **cell.policies, "anneal": start}
        completed.append(replace(cell, policies=policies, labels={"seconds": round(seconds, 1)}))
    return completed


@study(
    "refine",
    "The gain from refining a frame by simulation",
    cells=_cells,
    prepare=_refine,
    selection_shots=lambda scope, cell: _refiner(scope, cell).budget // 2,
)
def refinement(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the refined frame's gain over each rival, and the time that refining took."""
    groups = group_by_keys(results, "code", "field")
    groups += [
        ({**keys, "field": "all"}, group) for keys, group in group_by_keys(results, "code") if len(groups) > 1
    ]
    summary = []
    for keys, group in groups:
        seconds = sum(result.cell.labels["seconds"] for result in group) / len(group)
        summary += [keys | row | {"seconds to refine": seconds} for row in summarised(group, (), _GAINS)]
    each_map = summarised(results, ("code", "field", "map"), _GAINS)
    return StudyResult(
        summary=summary,
        chart_rows=[row | {"map": f"{row['field']}, map {row['map']}"} for row in each_map],
        chart=gain_chart(
            "points", "map", list(_GAINS), "gain of the refined frame (failures avoided)", panel="code"
        ),
        notes=[
            "Refining starts from our search's frame ('unrefined'), and tunes its gates by simulating the "
            "decoder. Every frame is then measured by counting failures, on shots that played no part in "
            "refining."
        ],
    )
