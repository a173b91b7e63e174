"""The main table, and the two studies that look closer at one of its columns.

The paper's main table beside ours, figure by figure, on the authors' own maps.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    PRIOR_BASELINES,
    Estimate,
    best_of,
    by_keys,
    columns,
    gain_against,
    geometric_mean,
    grouped,
    mean,
    mean_worst_rate,
    paper_advantage,
    paper_advantages,
    ratios,
    resolved_maps,
    to_advantage,
)
from chameleon_cli.bench.cells import (
    FIELDS,
    NO_MARGIN,
    PAPER_RIVALS,
    Cell,
    Scope,
    methods,
    published_searches,
    with_paper_rivals,
)
from chameleon_cli.bench.grids import Averages, Grid
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PAPER_MAPS
from chameleon_cli.bench.study import (
    Chart,
    Claim,
    Row,
    Study,
    StudyResult,
    caveat,
    gain_chart,
    other_maps,
    study,
)
from chameleon_cli.calibration.synthetic import PAPER_FIELDS
from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.frames.fixed_patterns import BASELINES
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.collection.task import Counts


def main_table_claims(scope: Scope, results: list[Measured]) -> list[Claim]:
    """A row that was not run still has its claims, unless the user narrowed the study."""
    rows = grouped(results, lambda result: (result.cell.code.name, result.cell.field))
    on_devices = [result for result in results if result.cell.field in PAPER_FIELDS]
    claims = [
        _family_claim(scope, family, members)
        for family, members in grouped(on_devices, lambda result: result.cell.code.family).items()
        if family in published.FAMILY_GAIN
    ]
    for (code, field), paper in published.memory_table().items():
        if (code, field) in rows or not scope.is_narrowed:
            claims += _row_claims(f"{code}, {field}", rows.get((code, field), []), paper)
    return claims


def _search_of(result: Measured) -> str:
    """The policy that stands for the paper's frame: with no margin where that is run; ours if neither is."""
    return next((name for name in (NO_MARGIN, "cem") if name in result.gates), "anneal")


def _advantage(results: list[Measured]) -> Estimate | None:
    advantages = [each for result in results for each in paper_advantages([result], _search_of(result))]
    return mean(advantages, same_maps=True)


def _with_margin(results: list[Measured], ours: Estimate | None) -> tuple[str, Estimate | None] | None:
    return ("at margin 0.2", ours) if any(NO_MARGIN in result.gates for result in results) else None


def _family_claim(scope: Scope, family: str, members: list[Measured]) -> Claim:
    gain = published.FAMILY_GAIN[family]
    rows = grouped(members, lambda result: (result.cell.code.name, result.cell.field))
    with_rivals = ([result for result in row if result.has_rivals] for row in rows.values())
    missing = max(map(other_maps, with_rivals)) or "only some codes or fields" * scope.is_narrowed
    return Claim(
        quantity=f"{family} codes, device maps: mean advantage of the published search",
        ours=_advantage(members),
        otherwise=_with_margin(members, paper_advantage(members, "cem", same_maps=True)),
        published=gain,
        their_noise=published.shot_noise(1 + gain, counts=2, maps=len(members)),
        caveat=caveat(members) or missing,
        no_effect=0,
        percent=True,
        cause=published.WHY_COLOR_MEAN if family == "color" else published.WHY_CHANCE,
    )


def _row_claims(place: str, group: list[Measured], paper: dict[str, float]) -> list[Claim]:
    search = _search_of(group[0]) if group else "anneal"
    cause = published.WHY_TIES if place.startswith("color:3") else published.WHY_CHANCE
    rate_of = partial(mean_worst_rate, group, type_a=True, same_maps=True)
    claims = [
        Claim(
            quantity=f"{place}: Type-A rate, {name}",
            ours=rate_of(policy),
            otherwise=_with_margin(group, rate_of("cem")) if column == "cem" else None,
            published=paper[column],
            their_noise=published.shot_noise(paper[column]),
            caveat=caveat(group) or (other_maps(group) if group else ""),
            cause=cause if column == "cem" else published.WHY_CHANCE,
        )
        for column, policy, name in (("css", "css", "undeformed"), ("cem", search, "published search"))
        if policy != "anneal"
    ]
    gain = paper["gain"] / 100
    resolved = [result for result in group if result.has_rivals and result.is_resolved(type_a=True)]
    # Some of the maps cannot be set against the mean of all, but must lie in the range that the paper prints.
    is_whole = not other_maps(resolved)
    has_others = any(result.cell.seed >= PAPER_MAPS for result in group)
    advantage = Claim(
        quantity=f"{place}: advantage of {'our' if search == 'anneal' else 'the published'} search",
        ours=_advantage(group),
        otherwise=_with_margin(group, paper_advantage(group, "cem", same_maps=True)),
        published=gain if is_whole else (paper["gain_min"] / 100, paper["gain_max"] / 100),
        their_noise=published.shot_noise(1 + gain, counts=2) if is_whole else 0.0,
        caveat=caveat(group) or "not on the paper's maps" * has_others,
        cause=cause,
        no_effect=0,
        percent=True,
    )
    return [*claims, advantage]


_CODES = ("surface:3", "surface:5", "surface:7", "color:3", "color:5", "bb18", "bb36", "bb72")
_RIVALS = {
    "over css": ("css",),
    "over best prior": PRIOR_BASELINES,
    "over local-full": ("local-full",),
    "over cem": ("cem",),
    "over cdsc": ("cdsc",),
}
_RESEEDED = {f"{NO_MARGIN}, seed + {more}": more for more in (10, 20, 30)}
"""On the smallest colour code many frames tie in the score, so the search's own seed matters."""
_MOST_OVER_PRINTED = 2.5
"""A map may take so many times the shots that the paper's printed rate would need."""
_PAPERS = {"as the paper: ours": "anneal", "as the paper: cem": "cem", "as the paper: no margin": NO_MARGIN}


def _memory_cells(scope: Scope) -> list[Cell]:
    return [_memory_cell(scope, *where) for where in scope.maps(_CODES, FIELDS, scope.preset.papers_maps())]


def _memory_cell(scope: Scope, code: CssCode, field: str, seed: int) -> Cell:
    """The published search comes first, so that it is compared with its rivals shot by shot."""
    preset = scope.preset
    plan = preset.main_table.get(f"{code.name}, {field}") or preset.main_table.get(code.name)
    is_strict = not plan or bool(scope.only_seeds) or seed < max(plan.strict_maps, scope.is_narrowed)
    has_rivals = is_strict or bool(plan and plan.has_rivals)
    policies = published_searches(code, seed) | methods("css")
    if is_strict:
        policies |= methods("anneal", *BASELINES, "cdsc", seed=seed)
    if is_strict and code.name == "color:3":
        policies |= {
            name: Options(method="cem", margin=0, seed=seed + more) for name, more in _RESEEDED.items()
        }
    policies = {name: how for name, how in policies.items() if not (plan and name in plan.left_out)}
    cell = scope.cell(code, field, seed, policies)
    if plan:
        events = max(plan.events, preset.resolved_events * has_rivals)
        cell = replace(cell, stops_at=events)
        if printed := published.memory_table().get((code.name, field)):
            cell = replace(
                cell, max_shots=max(16, round(_MOST_OVER_PRINTED * events / printed["cem"] * scope.scale))
            )
    return with_paper_rivals(cell) if has_rivals else cell


@study("memory", "The main table: every policy on each code and field", cells=_memory_cells)
def main_table(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = []
    for keys, group in by_keys(results, "code", "field", "p"):
        row = {**keys, **_resolved(group)}
        for name, policy, type_a in (
            ("css rate", "css", False),
            ("our rate", "anneal", False),
            ("our Type-A rate", "anneal", True),
        ):
            if strict := _with_ours(group):
                rate = mean_worst_rate(strict, policy, type_a)
                row[name] = rate and rate.value
        summary.append(row | _advantages(group))
    on_devices = [result for result in results if result.cell.field in PAPER_FIELDS]
    by_code = [_pooled_row(keys["code"], "device maps", group) for keys, group in by_keys(on_devices, "code")]
    device_families = _families(on_devices)
    xyz_families = _families([result for result in results if result.cell.field == "xyz:10"])
    by_family = [
        _pooled_row(f"all {family}", field, members)
        for field, families in (("device maps", device_families), ("xyz:10", xyz_families))
        for family, members in families.items()
    ]
    return StudyResult(
        summary=summary + [row for row in by_code + by_family if not context.scope.is_narrowed],
        drawn=summary if context.scope.is_narrowed else by_family,
        claims=main_table_claims(context.scope, results),
        percent_columns=(*_RIVALS, *_PAPERS),
        chart=gain_chart(
            "points", "code", list(_RIVALS)[:3], "advantage of the default search", panel="field"
        ),
        notes=[
            "Rates are per shot. As in the paper, each class is averaged over maps and the worse is shown.",
            "The advantage is the other policy's rate over ours, less one, in the worse class of each map.",
            f"The best prior is the best of {', '.join(PRIOR_BASELINES)} over all of a row's maps. "
            "These columns count every failure.",
            "The last three use the paper's own definition: Type-A failures, each map's own best of "
            f"{', '.join(PAPER_RIVALS)}, and the arithmetic mean. cem is the published search. "
            "On colour codes the authors' own variants of those rules are used.",
            *[
                "To save time, only the first maps of a row run our search and our stricter policies ('with "
                "ours'), and bb36 and bb72 give only rates."
            ]
            * (len(_with_ours(results)) < len(results)),
            *_about_ties(results),
            "Every policy's total and Type-A rate, for each map and class, is in memory.csv.",
        ],
    )


def _about_ties(results: list[Measured]) -> Iterator[str]:
    for keys, group in by_keys(results, "code", "field"):
        if all(_RESEEDED.keys() <= result.gates.keys() for result in group):
            found = (mean_worst_rate(group, name, True, same_maps=True) for name in (NO_MARGIN, *_RESEEDED))
            if rates := [rate.value for rate in found if rate]:
                yield (
                    f"{keys['code']} on {keys['field']}: with {len(rates)} seeds for "
                    f"the published search, its Type-A rate runs from {min(rates):.2e} to {max(rates):.2e}."
                )


def _families(results: list[Measured]) -> dict[str, list[Measured]]:
    return grouped(results, lambda result: result.cell.code.family)


def _with_ours(results: list[Measured]) -> list[Measured]:
    """Without the maps that run only the paper's own policies."""
    return [result.led_by("anneal") for result in results if "anneal" in result.gates]


def _resolved(results: list[Measured]) -> Row:
    return {
        "maps resolved": resolved_maps(results),
        "in Type A": resolved_maps(results, type_a=True),
        "with ours": len(_with_ours(results)),
    }


def _pooled_row(code: str, field: str, results: list[Measured]) -> Row:
    return {"code": code, "field": field, **_resolved(results), **_advantages(results)}


def _advantages(results: list[Measured]) -> Row:
    row: Row = {}
    strict = _with_ours(results)
    for name, rivals in _RIVALS.items():
        if measured := [result for result in strict if not result.gates.keys().isdisjoint(rivals)]:
            row |= columns(name, _pooled_advantage(measured, rivals))
    for name, policy in _PAPERS.items():
        if any(policy in result.gates and result.has_rivals for result in results):
            row |= columns(name, paper_advantage(results, policy))
    return row


def _pooled_advantage(results: list[Measured], rivals: tuple[str, ...]) -> Estimate | None:
    groups = [group for _, group in by_keys(results, "code", "field")]
    return to_advantage(
        geometric_mean([ratio for group in groups for ratio in ratios(group, best_of(group, rivals))])
    )


def _type_cells(scope: Scope) -> list[Cell]:
    maps = scope.maps(list(published.TYPE_A_RATE_AND_B_SHARE), ["paper-berlin"], scope.preset.papers_maps())
    return [scope.cell(*where, methods("css")) for where in maps]


def _type_b_share(counts: list[Counts], least: int) -> Estimate | None:
    errors = sum(count.errors[0] for count in counts)
    type_b = errors - sum(count.type_a[0] for count in counts)
    return Estimate.counted(type_b, errors) if errors >= least else None


@study("type-ab", "Type-A rate and Type-B share for each decoder", cells=_type_cells)
def types(context: StudyContext, results: list[Measured]) -> StudyResult:
    summary = []
    claims = []
    drawn = []
    for keys, group in by_keys(results, "code", "field", "p"):
        counts = [count for result in group for count in result.counts.values()]
        errors = sum(count.errors[0] for count in counts)
        share = _type_b_share(counts, context.scope.preset.resolved_events)
        worse = max(
            CLASSES, key=lambda kind: sum(r.events("css", kind, True) / r.counts[kind].shots for r in group)
        )
        in_worse = _type_b_share(
            [result.counts[worse] for result in group], context.scope.preset.resolved_events
        )
        rate = mean_worst_rate(group, "css", type_a=True, same_maps=True)
        summary.append(
            {
                **keys,
                "decoder": group[0].cell.decoder.name,
                "failures": errors,
                **columns("Type-A rate", rate),
                **columns("Type-B share", share),
                **columns("in the worse class", in_worse),
            }
        )
        place = {"field": keys["field"], "code": f"{keys['code']}\n{group[0].cell.decoder.name}"}
        drawn.append({**place, "source": "measured", **columns("share", in_worse)})
        if keys["field"] == "paper-berlin" and (paper := published.TYPE_A_RATE_AND_B_SHARE.get(keys["code"])):
            drawn.append({**place, "source": "published (reference)", "share": paper[1]})
            claims.append(
                Claim(
                    quantity=f"{keys['code']}: Type-A rate",
                    ours=rate,
                    published=paper[0],
                    caveat=caveat(group) or other_maps(group),
                    their_noise=published.shot_noise(paper[0]),
                )
            )
            claims.append(
                Claim(
                    quantity=f"{keys['code']}: Type-B share",
                    ours=in_worse,
                    published=paper[1],
                    caveat=caveat(group),
                    their_noise=published.shot_noise((1 - paper[1]) * math.sqrt(paper[1])),
                    cause=published.WHY_TYPE_B,
                    percent=True,
                )
            )
    return StudyResult(
        summary=summary,
        drawn=drawn,
        claims=claims,
        percent_columns=("Type-B share", "in the worse class"),
        chart=Chart(
            "points",
            "code",
            ["share"],
            "failures that are the decoder's fault (Type B)",
            series="source",
            panel="field",
            percent=True,
        ),
        notes=[
            "The undeformed code. Shares pool all maps. The paper gives its figures for the worse class.",
            *["Colour codes use --type-a joint, as the paper does."]
            * any(result.cell.type_a == "joint" for result in results),
        ],
    )


SEARCHES = Study(
    name="anneal-vs-cem",
    description="Measured rates of our search's frames against the published search's",
    cells=Grid(["surface:5", "color:5"], FIELDS, ["anneal", "cem"], share=0.2, counts_type_a=False),
    analyse=Averages(
        by=("code", "field"),
        measures={"fewer failures": gain_against("cem")},
        pooled=("all devices", PAPER_FIELDS),
        chart=gain_chart(
            "points", "field", ["fewer failures"], "fewer failures than the published search", series="code"
        ),
        notes=["Both searches at their defaults: the published one keeps its margin of 0.2."],
    ),
)
