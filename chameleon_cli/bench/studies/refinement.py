"""What refining a frame on the decoder adds to the score's."""

from dataclasses import replace
from functools import partial

from chameleon_cli.bench.averages import (
    by_keys,
    gain_against,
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
    """Refining is slow, so only the longest preset has a second map."""
    maps = scope.preset.pick(smoke=1, laptop=1, paper=2)
    fields = ["paper-willow", "xyz:10"]
    return Grid(["color:5"], fields, list(_RIVALS.values()), maps=maps, events=4, counts_type_a=False)(scope)


def _refiner(scope: Scope, cell: Cell) -> Refiner:
    refiner = Refiner(experiment=cell.experiment, decoder=cell.decoder, seed=cell.seed)
    share = scope.scale * scope.preset.pick(smoke=0.01, laptop=0.3, paper=1.0)
    return replace(refiner, max_shots=max(1, round(share * refiner.budget)))


def _refine(context: StudyContext, cells: list[Cell]) -> list[Cell]:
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
    "The frame refined on the decoder, against the score's and others",
    cells=_cells,
    prepare=_refine,
    selection_shots=lambda scope, cell: _refiner(scope, cell).budget // 2,
)
def refinement(context: StudyContext, results: list[Measured]) -> StudyResult:
    groups = by_keys(results, "code", "field")
    groups += [
        ({**keys, "field": "all"}, group) for keys, group in by_keys(results, "code") if len(groups) > 1
    ]
    summary = []
    for keys, group in groups:
        seconds = sum(result.cell.labels["seconds"] for result in group) / len(group)
        summary += [keys | row | {"seconds to refine": seconds} for row in summarised(group, (), _GAINS)]
    each_map = summarised(results, ("code", "field", "map"), _GAINS)
    return StudyResult(
        summary=summary,
        drawn=[row | {"map": f"{row['field']} {row['map']}"} for row in each_map],
        chart=gain_chart("points", "map", list(_GAINS), "failures avoided", panel="code"),
        notes=["Every frame is measured by plain counting, on shots that played no part in refining."],
    )
