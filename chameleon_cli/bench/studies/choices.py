"""What the compiler's options are worth: one class, the full space, the margin."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    Measure,
    advantage,
    by_keys,
    geometric_mean,
    inverse,
    mean,
    paper_advantage,
    ratios,
    summarised,
)
from chameleon_cli.bench.cells import FIELDS, PAPER_RIVALS, Cell, Scope, methods
from chameleon_cli.bench.grids import Averages, Grid, having
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Claim, Study, StudyResult, caveat, gain_chart, other_maps, study
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.frames.swaps import Space

_SINGLE_CLASS_MAPS = 10
_MARGINS = {f"margin {margin:g}": margin for margin in (0.0, 0.05, 0.1, 0.2, 0.3)}


def _affordable(scope: Scope, code: CssCode, field: str = "") -> list[dict[str, Any]]:
    """`laptop` cannot afford to compare frames of bb72 at the paper's p."""
    return [{"rate": 0.035, "share": 0.01} if (scope.preset.name, code.name) == ("laptop", "bb72") else {}]


def _single_cells(scope: Scope) -> list[Cell]:
    cells = []
    maps = scope.preset.papers_maps(_SINGLE_CLASS_MAPS)
    for code, field, seed in scope.maps(list(published.SINGLE_CLASS_RATIO), ["paper-willow"], maps):
        policies = {"class z alone": Options(objective=Objective.Z), "worst class": Options()} | methods(
            "cem", seed=seed
        )
        (raised,) = _affordable(scope, code)
        # More maps would not make a raised p comparable.
        if not (raised and seed) or scope.only_seeds:
            cells.append(
                scope.cell(code, field, seed, policies, published_rate=0.005, counts_type_a=False, **raised)
            )
    return cells


def _in_class(kind: ErrorClass) -> Measure:
    return lambda group: geometric_mean(ratios(group, "worst class", kind=kind))


def _single_claims(results: list[Measured]) -> Iterator[Claim]:
    """The paper's mean is of the inverse ratios, in all failures, against its own search."""
    for code, paper in published.SINGLE_CLASS_RATIO.items():
        if group := having(results, code=code, field="paper-willow"):
            inverses = [inverse(each) for each in ratios(group, "cem", kind=ErrorClass.Z)]
            yield Claim(
                quantity=f"{code}: ratio of the protected class",
                ours=inverse(mean(list(filter(None, inverses)), same_maps=True)),
                their_noise=published.shot_noise(paper, counts=2, maps=_SINGLE_CLASS_MAPS),
                published=paper,
                no_effect=1,
                caveat=caveat(group) or other_maps(group, _SINGLE_CLASS_MAPS),
            )


SINGLE_CLASS = Study(
    name="single-class",
    description="Protecting one class alone, as for magic states",
    cells=_single_cells,
    analyse=Averages(
        by=("code", "field", "p"),
        measures={"class z": _in_class(ErrorClass.Z), "class x": _in_class(ErrorClass.X)},
        claims=_single_claims,
        chart=Chart(
            "points",
            "code",
            ["class z", "class x"],
            "rate with --objective z, over the memory frame's",
            panel="field",
            log="y",
            level=1,
        ),
        notes=["Class z is protected, and class x pays for it."],
    ),
)


def _space_claims(results: list[Measured]) -> Iterator[Claim]:
    if group := having(results, code="surface:5", field="xyz:100"):
        yield Claim(
            quantity="largest advantage of full over binary frames (ours: surface:5, xyz:100)",
            ours=advantage(group, ["binary"], type_a=True),
            published=published.FULL_OVER_BINARY_MOST,
            caveat=caveat(group) or "the paper does not name its field",
            percent=True,
        )


SPACES = Study(
    name="frame-space",
    description="Binary against full frames",
    cells=Grid(
        ["surface:5", "color:5"],
        [*FIELDS, "xyz:100"],
        {"full": Options(margin=0), "binary": Options(space=Space.BINARY)},
        variants=lambda scope, code, field: [{"counts_type_a": code.family == "surface"}],
        boosted=True,
        share=0.08,
    ),
    analyse=Averages(
        by=("code", "field", "p"),
        measures={"gain": partial(advantage, policies=["binary"])},
        claims=_space_claims,
        chart=gain_chart(
            "points", "field", ["gain"], "advantage of all six gates over I and H", series="code"
        ),
        notes=[
            "The paper finds no room for full frames on devices. "
            "There is some wherever pZ is a qubit's rarest error."
        ],
    ),
)

_MARGIN_CELLS = Grid(
    ["bb72"],
    ["paper-willow"],
    {name: Options(margin=margin) for name, margin in _MARGINS.items()} | methods(*PAPER_RIVALS),
    variants=_affordable,
)


@study("sweep-margin", "Advantage against the deployment margin", cells=_MARGIN_CELLS)
def margins(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = []
    claims = []
    for (keys, group), (name, margin) in product(by_keys(results, "code", "field", "p"), _MARGINS.items()):
        led = [result.led_by(name) for result in group]
        full = sum(int(result.gates[name].max() > 1) for result in group)
        row = keys | {"noise": group[0].cell.noise.model, "margin": margin, "full frames": full}
        summary += [
            row | each for each in summarised(led, (), {"gain": partial(advantage, policies=PAPER_RIVALS)})
        ]
        if (keys["code"], keys["field"]) == ("bb72", "paper-willow") and margin in published.MARGIN_GAIN:
            claims.append(
                Claim(
                    quantity=f"Type-A advantage at margin {margin:g}",
                    ours=paper_advantage(led),
                    no_effect=0,
                    published=published.MARGIN_GAIN[margin],
                    caveat=caveat(group),
                    percent=True,
                )
            )
    label = "advantage over the best fixed or local baseline"
    chart = gain_chart("lines", "margin", ["gain"], label, series="code", panel="field")
    return StudyResult(summary=summary, claims=claims, chart=chart)
