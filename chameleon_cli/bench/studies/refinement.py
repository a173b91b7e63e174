"""What refining a frame on the decoder adds to the score's."""

from dataclasses import replace
from functools import partial

from chameleon_cli.bench.averages import (
    by_keys,
    columns,
    gain_against,
    resolved_maps,
)
from chameleon_cli.bench.cells import FIELDS, Cell, Scope, methods
from chameleon_cli.bench.measuring import Measured, StudyContext, compile_gates, timed
from chameleon_cli.bench.study import Study, StudyResult, gain_chart
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.tuning.refining import Refiner

_RIVALS = {"unrefined": "anneal", "local-full": "local-full", "cem": "cem", "cdsc": "cdsc"}


def _cells(scope: Scope) -> list[Cell]:
    cells = [
        scope.cell(code, field, seed, methods(*_RIVALS.values(), seed=seed), share=1.2, counts_type_a=False)
        for code, field, seed in scope.maps(["color:5"], FIELDS, 2 if scope.preset.name == "paper" else 1)
    ]
    return [replace(cell, events=4 * cell.events) for cell in cells]


def _refiner(scope: Scope, cell: Cell) -> Refiner:
    refiner = Refiner(setup=cell.setup, decoder=cell.decoder, seed=cell.seed)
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


def _refinement(context: StudyContext, results: list[Measured]) -> StudyResult:
    groups = by_keys(results, "code", "field")
    groups += [
        ({**keys, "field": "all"}, group) for keys, group in by_keys(results, "code") if len(groups) > 1
    ]
    summary = []
    names = tuple(f"against {name}" for name in _RIVALS)
    for keys, group in groups:
        seconds = sum(result.cell.labels["seconds"] for result in group) / len(group)
        summary.append({**keys, "maps resolved": resolved_maps(group), "seconds to refine": seconds})
        for name, policy in zip(names, _RIVALS.values(), strict=True):
            summary[-1] |= columns(name, gain_against(policy)(group))
    return StudyResult(
        summary=summary,
        drawn=[
            {"code": result.cell.code.name, "map": f"{result.cell.field} {result.cell.seed}"}
            | {
                key: value
                for name, policy in zip(names, _RIVALS.values(), strict=True)
                for key, value in columns(name, gain_against(policy)([result])).items()
            }
            for result in results
        ],
        percent_columns=names,
        chart=gain_chart("points", "map", names, "failures avoided", panel="code"),
        notes=["Every frame is measured by plain counting, on shots that played no part in refining."],
    )


REFINEMENT = Study(
    name="refine",
    description="The frame refined on the decoder, against the score's and others",
    cells=_cells,
    prepare=_refine,
    selection_shots=lambda scope, cell: _refiner(scope, cell).budget // 2,
    analyse=_refinement,
)
