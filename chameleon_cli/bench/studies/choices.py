"""What the compiler's options are worth: one class, the full space, the margin."""

from functools import partial

from chameleon_cli.bench import causes, published
from chameleon_cli.bench.averages import (
    advantage,
    by_keys,
    columns,
    geometric_mean,
    mean,
    paper_advantage,
    ratios,
    resolved_maps,
    summarised,
)
from chameleon_cli.bench.cells import FIELDS, PAPER_RIVALS, Cell, Recipe, Scope, methods
from chameleon_cli.bench.measuring import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Claim, Study, StudyResult, caveat, gain_chart, other_maps
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.options import Options
from chameleon_cli.frames.swaps import Space

_SINGLE_CLASS_MAPS = 10
_MARGINS = (0.0, 0.05, 0.1, 0.2, 0.3)


def _raised(scope: Scope, code: CssCode) -> tuple[float | None, float]:
    """The p and the share of shots: `laptop` cannot afford to compare frames of bb72 at the paper's p."""
    return (0.035, 0.01) if (scope.preset.name, code.name) == ("laptop", "bb72") else (None, 1.0)


def _single_cells(scope: Scope) -> list[Cell]:
    cells = []
    maps = scope.preset.papers_maps(_SINGLE_CLASS_MAPS)
    for code, field, seed in scope.maps(list(published.SINGLE_CLASS_RATIO), ["paper-willow"], maps):
        policies = {"class z alone": Options(objective=Objective.Z), "worst class": Options()}
        rate, share = _raised(scope, code)
        if rate and seed and not scope.only_seeds:
            continue  # more maps would not make it comparable
        cells.append(
            scope.cell(
                code,
                field,
                seed,
                policies | methods("cem", seed=seed),
                published_rate=0.005,
                rate=rate,
                share=share,
                counts_type_a=False,
            )
        )
    return cells


def _single(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = []
    claims = []
    for keys, group in by_keys(results, "code", "field", "p"):
        ratio = geometric_mean(ratios(group, "worst class", kind=ErrorClass.Z))
        price = geometric_mean(ratios(group, "worst class", kind=ErrorClass.X))
        summary.append(
            {
                **keys,
                "maps resolved": resolved_maps(group, kind=ErrorClass.Z),
                **columns("class z", ratio),
                **columns("class x", price),
            }
        )
        if keys["field"] == "paper-willow" and (paper := published.SINGLE_CLASS_RATIO.get(keys["code"])):
            # The paper's mean is of the inverse ratios, in all failures, against its own search.
            inverses = [
                each.mapped(lambda value: 1 / value) for each in ratios(group, "cem", kind=ErrorClass.Z)
            ]
            inverse = mean(inverses, same_maps=True)
            claims.append(
                Claim(
                    quantity=f"{keys['code']}: ratio of the protected class",
                    ours=inverse and inverse.mapped(lambda value: 1 / value),
                    their_noise=published.shot_noise(paper, counts=2, maps=_SINGLE_CLASS_MAPS),
                    published=paper,
                    no_effect=1,
                    cause=causes.CHANCE,
                    caveat=caveat(group) or other_maps(group, _SINGLE_CLASS_MAPS),
                )
            )
    return StudyResult(
        summary=summary,
        claims=claims,
        chart=Chart(
            kind="points",
            x="code",
            y=["class z", "class x"],
            panel="field",
            label="rate with --objective z, over the memory frame's",
            log="y",
            level=1,
        ),
        notes=["Class z is protected, and class x pays for it."],
    )


def _space_cells(scope: Scope) -> list[Cell]:
    policies: dict[str, Recipe] = {"full": Options(margin=0), "binary": Options(space=Space.BINARY)}
    return [
        scope.cell(
            code,
            field,
            seed,
            policies,
            boosted=True,
            share=0.15 if scope.preset.is_brief else 0.08,
            counts_type_a=code.family == "surface",
        )
        for code, field, seed in scope.maps(["surface:5", "color:5"], [*FIELDS, "xyz:100"])
    ]


def _spaces(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = summarised(results, ("code", "field", "p"), {"gain": partial(advantage, policies=["binary"])})
    claims = []
    for keys, group in by_keys(results, "code", "field", "p"):
        if (keys["code"], keys["field"]) == ("surface:5", "xyz:100"):
            claims.append(
                Claim(
                    quantity="largest advantage of full over binary frames (ours: surface:5, xyz:100)",
                    ours=advantage(group, ["binary"], type_a=True),
                    published=published.FULL_OVER_BINARY_MOST,
                    caveat=caveat(group) or "the paper does not name its field",
                    percent=True,
                )
            )
    return StudyResult(
        summary=summary,
        claims=claims,
        percent_columns=("gain",),
        chart=gain_chart(
            "points", "field", ["gain"], "advantage of all six gates over I and H", series="code"
        ),
        notes=[
            "The paper finds no room for full frames on devices. "
            "There is some wherever pZ is a qubit's rarest error."
        ],
    )


def _margin_cells(scope: Scope) -> list[Cell]:
    policies = {f"margin {margin:g}": Options(margin=margin) for margin in _MARGINS} | methods(*PAPER_RIVALS)
    cells = []
    for code, field, seed in scope.maps(["bb72"], ["paper-willow"]):
        rate, share = _raised(scope, code)
        cells.append(scope.cell(code, field, seed, policies, rate=rate, share=share))
    return cells


def _margins(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = []
    claims = []
    for keys, group in by_keys(results, "code", "field", "p"):
        for margin in _MARGINS:
            led = [result.led_by(f"margin {margin:g}") for result in group]
            full = sum(int(result.gates[f"margin {margin:g}"].max() > 1) for result in group)
            summary.append(
                {
                    **keys,
                    "noise": group[0].cell.noise.model,
                    "margin": margin,
                    "full frames": full,
                    "maps resolved": resolved_maps(group),
                    **columns("gain", advantage(led, PAPER_RIVALS)),
                }
            )
            if (keys["code"], keys["field"]) == ("bb72", "paper-willow") and margin in published.MARGIN_GAIN:
                claims.append(
                    Claim(
                        quantity=f"Type-A advantage at margin {margin:g}",
                        ours=paper_advantage(led),
                        no_effect=0,
                        cause=causes.CHANCE,
                        published=published.MARGIN_GAIN[margin],
                        caveat=caveat(group),
                        percent=True,
                    )
                )
    return StudyResult(
        summary=summary,
        claims=claims,
        percent_columns=("gain",),
        chart=gain_chart(
            "lines",
            "margin",
            ["gain"],
            "advantage over the best fixed or local baseline",
            series="code",
            panel="field",
        ),
    )


SINGLE_CLASS = Study(
    name="single-class",
    description="Protecting one class alone, as for magic states",
    cells=_single_cells,
    analyse=_single,
)
SPACES = Study(
    name="frame-space", description="Binary against full frames", cells=_space_cells, analyse=_spaces
)
MARGINS = Study(
    name="sweep-margin",
    description="Advantage against the deployment margin",
    cells=_margin_cells,
    analyse=_margins,
)
