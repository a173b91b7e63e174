"""Studies of the compiler's options: protecting one class alone, using all six gates, and the margin."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    Measure,
    advantage,
    geometric_mean,
    group_by_keys,
    inverse,
    mean,
    paper_advantage,
    rate_ratios,
    summarised,
)
from chameleon_cli.bench.cells import FIELDS, PAPER_RIVALS, Cell, Scope, method_recipes
from chameleon_cli.bench.grids import Averages, Grid, with_keys
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Claim, Study, StudyResult, caveat, gain_chart, maps_caveat, study
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.frames.swaps import Space

_SINGLE_CLASS_MAPS = 10
"""As in the paper's Table 5."""
_MARGINS = {f"margin {margin:g}": margin for margin in (0.0, 0.05, 0.1, 0.2, 0.3)}


def _affordable_settings(scope: Scope, code: CssCode, field: str = "") -> list[dict[str, Any]]:
    """Return a `Grid`'s one variant. It raises p for bb72 at `laptop`, which cannot afford the paper's p."""
    return [
        {"rate": 0.035, "shot_factor": 0.01} if (scope.preset.name, code.name) == ("laptop", "bb72") else {}
    ]


def _single_class_cells(scope: Scope) -> list[Cell]:
    cells = []
    maps = scope.preset.maps_to_match_paper(_SINGLE_CLASS_MAPS)
    for code, field, seed in scope.maps(list(published.SINGLE_CLASS_RATIO), ["paper-willow"], maps):
        policies = {
            "class z alone": Options(objective=Objective.Z),
            "worst class": Options(),
        } | method_recipes("cem", seed=seed)
        (raised,) = _affordable_settings(scope, code)
        # More maps would not make a raised p comparable.
        if not (raised and seed) or scope.only_seeds:
            cells.append(
                scope.cell(code, field, seed, policies, published_rate=0.005, counts_type_a=False, **raised)
            )
    return cells


def _ratio_in_class(kind: ErrorClass) -> Measure:
    """Return the measure of one class's rate under the class-z frame, relative to the usual frame's."""
    return lambda group: geometric_mean(rate_ratios(group, "worst class", kind=kind))


def _single_class_claims(results: list[Measured]) -> Iterator[Claim]:
    """Yield the claims on Table 5.

    The paper counts all failures there, compares with its own search, and averages the inverse ratios.
    """
    for code, paper in published.SINGLE_CLASS_RATIO.items():
        if group := with_keys(results, code=code, field="paper-willow"):
            inverses = [inverse(each) for each in rate_ratios(group, "cem", kind=ErrorClass.Z)]
            yield Claim(
                quantity=f"{code}: rate of class z, relative to the published search's frame",
                ours=inverse(mean(list(filter(None, inverses)), same_maps=True)),
                their_noise=published.shot_noise(paper, counts=2, maps=_SINGLE_CLASS_MAPS),
                published=paper,
                no_effect=1,
                caveat=caveat(group) or maps_caveat(group, _SINGLE_CLASS_MAPS),
            )


SINGLE_CLASS = Study(
    name="single-class",
    description="Protecting one class alone, as for magic states",
    cells=_single_class_cells,
    analyse=Averages(
        by=("code", "field", "p"),
        measures={"class z": _ratio_in_class(ErrorClass.Z), "class x": _ratio_in_class(ErrorClass.X)},
        claims=_single_class_claims,
        chart=Chart(
            "points",
            "code",
            ["class z", "class x"],
            "rate with --objective z / rate with the usual frame",
            legend={"class z": "class z (protected)"},
            panel="field",
            log="y",
            level=1,
        ),
        notes=[
            "With --objective z, the frame lowers class z alone, and class x fails more often. Each value is "
            "that frame's rate divided by the rate of the usual frame, which lowers the worse class."
        ],
    ),
)


def _space_claims(results: list[Measured]) -> Iterator[Claim]:
    if group := with_keys(results, code="surface:5", field="xyz:100"):
        yield Claim(
            quantity="largest advantage of full over binary frames (ours: surface:5, xyz:100)",
            ours=advantage(group, ["binary"], type_a=True),
            published=published.MAX_FULL_OVER_BINARY,
            caveat=caveat(group) or "the paper does not name its field",
            percent=True,
        )


SPACES = Study(
    name="frame-space",
    description="Frames of all six gates against frames of I and H alone",
    cells=Grid(
        ["surface:5", "color:5"],
        [*FIELDS, "xyz:100"],
        {"full": Options(margin=0), "binary": Options(space=Space.BINARY)},
        variants=lambda scope, code, field: [{"counts_type_a": code.family == "surface"}],
        boosted=True,
        shot_factor=0.08,
    ),
    analyse=Averages(
        by=("code", "field", "p"),
        measures={"gain": partial(advantage, policies=["binary"])},
        claims=_space_claims,
        chart=gain_chart(
            "points", "field", ["gain"], "advantage of all six gates over I and H", series="code", log="y"
        ),
        notes=[
            "The paper finds that full frames, of all six gates, gain nothing over binary frames on real "
            "chips. They can gain wherever Z is a qubit's rarest error."
        ],
    ),
)

_MARGIN_CELLS = Grid(
    ["bb72"],
    ["paper-willow"],
    {name: Options(margin=margin) for name, margin in _MARGINS.items()} | method_recipes(*PAPER_RIVALS),
    variants=_affordable_settings,
)


@study(
    "sweep-margin",
    "The advantage as a function of the margin that a full frame must clear",
    cells=_MARGIN_CELLS,
)
def margins(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise, for each margin, the advantage and the number of maps on which a full frame is chosen."""
    summary = []
    claims = []
    for (keys, group), (name, margin) in product(
        group_by_keys(results, "code", "field", "p"), _MARGINS.items()
    ):
        led = [result.with_first_policy(name) for result in group]
        full = sum(int(result.gates[name].max() > 1) for result in group)
        row = keys | {"noise": group[0].cell.noise.model, "margin": margin, "full frames": full}
        summary += [
            row | each for each in summarised(led, (), {"gain": partial(advantage, policies=PAPER_RIVALS)})
        ]
        if (keys["code"], keys["field"]) == ("bb72", "paper-willow") and margin in published.MARGIN_ADVANTAGE:
            claims.append(
                Claim(
                    quantity=f"Type-A advantage at margin {margin:g}",
                    ours=paper_advantage(led),
                    no_effect=0,
                    published=published.MARGIN_ADVANTAGE[margin],
                    caveat=caveat(group),
                    percent=True,
                )
            )
    label = "advantage over the best fixed pattern"
    chart = gain_chart("lines", "margin", ["gain"], label, series="code", panel="field")
    note = (
        "A frame of all six gates replaces the best frame of I and H only if its score is lower by the "
        "margin. 'full frames' counts the maps on which it does. The advantage is over the best of "
        f"{', '.join(PAPER_RIVALS)}."
    )
    return StudyResult(summary=summary, claims=claims, chart=chart, notes=[note])
