"""The paper's main table (`memory`), its Type-A table (`type-ab`), and our search against the paper's.

The first half of the module sets the main table's results beside the published numbers. The second half
declares the three studies.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    PRIOR_POLICIES,
    Estimate,
    best_policy,
    estimate_columns,
    gain_against,
    geometric_mean,
    group_by_keys,
    grouped,
    mean,
    mean_worst_rate,
    paper_advantage,
    paper_advantages,
    rate_ratios,
    resolved_maps,
    to_advantage,
)
from chameleon_cli.bench.cells import (
    FIELDS,
    NO_MARGIN,
    PAPER_RIVALS,
    Cell,
    Scope,
    method_recipes,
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
    maps_caveat,
    study,
)
from chameleon_cli.calibration.synthetic import PAPER_FIELDS
from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.frames.fixed_patterns import CIRCUIT_FREE_PATTERNS
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.collection.task import Counts

UNDEFORMED_RATE = "Type-A rate, undeformed"
SEARCH_RATE = "Type-A rate, published search"
ADVANTAGE = "advantage"
"""A claim on the main table is named "CODE, FIELD: " and then one of these. The report finds it by that."""


def main_table_claims(scope: Scope, results: list[Measured]) -> list[Claim]:
    """Return the claims on each family of codes, and then on each row of the paper's main table.

    A row that was not run still gets a claim, which is unresolved, unless the user narrowed the study.
    """
    rows = grouped(results, lambda result: (result.cell.code.name, result.cell.field))
    on_devices = [result for result in results if result.cell.field in PAPER_FIELDS]
    claims = [
        _family_claim(scope, family, members)
        for family, members in grouped(on_devices, lambda result: result.cell.code.family).items()
        if family in published.FAMILY_ADVANTAGE
    ]
    for (code, field), paper in published.memory_table().items():
        if (code, field) in rows or not scope.is_narrowed:
            claims += _row_claims(f"{code}, {field}", rows.get((code, field), []), paper)
    return claims


def _search_of(result: Measured) -> str:
    """Return the policy that stands for the paper's search: NO_MARGIN if it ran, else cem, else ours."""
    return next((name for name in (NO_MARGIN, "cem") if name in result.gates), "anneal")


def _search_advantage(results: list[Measured]) -> Estimate | None:
    """Return the mean advantage of the paper's search, by the paper's own definition."""
    advantages = [each for result in results for each in paper_advantages([result], _search_of(result))]
    return mean(advantages, same_maps=True)


def _reading_with_margin(
    results: list[Measured], ours: Estimate | None
) -> tuple[str, Estimate | None] | None:
    """Return `Claim.otherwise` for results whose verdict is taken with no margin, or else None."""
    return ("at margin 0.2", ours) if any(NO_MARGIN in result.gates for result in results) else None


def _family_claim(scope: Scope, family: str, members: list[Measured]) -> Claim:
    """Return the claim on the mean advantage of one family of codes on the three chips' maps."""
    paper = published.FAMILY_ADVANTAGE[family]
    rows = grouped(members, lambda result: (result.cell.code.name, result.cell.field))
    with_rivals = ([result for result in row if result.has_rivals] for row in rows.values())
    missing = max(map(maps_caveat, with_rivals)) or "only some codes or fields" * scope.is_narrowed
    return Claim(
        quantity=f"{family} codes, device maps: mean advantage of the published search",
        ours=_search_advantage(members),
        otherwise=_reading_with_margin(members, paper_advantage(members, "cem", same_maps=True)),
        published=paper,
        their_noise=published.shot_noise(1 + paper, counts=2, maps=len(members)),
        caveat=caveat(members) or missing,
        no_effect=0,
        percent=True,
        cause=published.WHY_COLOR_MEAN if family == "color" else published.WHY_SHOT_NOISE,
    )


def _row_claims(label: str, group: list[Measured], paper: dict[str, float]) -> list[Claim]:
    """Return the claims on one row of the main table: two Type-A rates and the advantage."""
    search = _search_of(group[0]) if group else "anneal"
    cause = published.WHY_TIES if label.startswith("color:3") else published.WHY_SHOT_NOISE
    type_a_rate = partial(mean_worst_rate, group, type_a=True, same_maps=True)
    claims = [
        Claim(
            quantity=f"{label}: {name}",
            ours=type_a_rate(policy),
            otherwise=_reading_with_margin(group, type_a_rate("cem")) if column == "cem" else None,
            published=paper[column],
            their_noise=published.shot_noise(paper[column]),
            caveat=caveat(group) or (maps_caveat(group) if group else ""),
            cause=cause if column == "cem" else published.WHY_SHOT_NOISE,
        )
        for column, policy, name in (("css", "css", UNDEFORMED_RATE), ("cem", search, SEARCH_RATE))
        if policy != "anneal"
    ]
    gain = paper["gain"] / 100
    resolved = [result for result in group if result.has_rivals and result.is_resolved(type_a=True)]
    # A mean over only some of the five maps is compared with the range that the paper prints, not its mean.
    is_whole = not maps_caveat(resolved)
    has_others = any(result.cell.seed >= PAPER_MAPS for result in group)
    advantage = Claim(
        quantity=f"{label}: {ADVANTAGE} of {'our' if search == 'anneal' else 'the published'} search",
        ours=_search_advantage(group),
        otherwise=_reading_with_margin(group, paper_advantage(group, "cem", same_maps=True)),
        published=gain if is_whole else (paper["gain_min"] / 100, paper["gain_max"] / 100),
        their_noise=published.shot_noise(1 + gain, counts=2) if is_whole else 0.0,
        caveat=caveat(group) or "not on the paper's maps" * has_others,
        cause=cause,
        no_effect=0,
        percent=True,
    )
    return [*claims, advantage]


_CODES = ("surface:3", "surface:5", "surface:7", "color:3", "color:5", "bb18", "bb36", "bb72")
_RIVALS_BY_COLUMN = {
    "over css": ("css",),
    "over best prior": PRIOR_POLICIES,
    "over local-full": ("local-full",),
    "over cem": ("cem",),
    "over cdsc": ("cdsc",),
}
_RESEEDED_SEARCHES = {f"{NO_MARGIN}, seed + {more}": more for more in (10, 20, 30)}
"""On the smallest colour code many frames tie in the score, so the search's own seed matters."""
_MAX_SHOTS_OVER_EXPECTED = 2.5
"""A map may take this many times the shots that it would need if it failed at the paper's printed rate."""
_PAPER_STYLE_COLUMNS = {
    "as the paper: ours": "anneal",
    "as the paper: cem": "cem",
    "as the paper: no margin": NO_MARGIN,
}


def _memory_cells(scope: Scope) -> list[Cell]:
    return [
        _memory_cell(scope, *where)
        for where in scope.maps(_CODES, FIELDS, scope.preset.maps_to_match_paper())
    ]


def _memory_cell(scope: Scope, code: CssCode, field: str, seed: int) -> Cell:
    """Return the main table's cell for one map, with the policies and the budget of its `RowPlan`.

    The published search comes first, so that it is compared with its rivals shot by shot.
    """
    preset = scope.preset
    plan = preset.main_table.get(f"{code.name}, {field}") or preset.main_table.get(code.name)
    # A narrowed run compares every policy on at least its first map, or on all the maps of --seed.
    is_strict = not plan or bool(scope.only_seeds) or seed < max(plan.strict_maps, scope.is_narrowed)
    has_rivals = is_strict or bool(plan and plan.has_rivals)
    policies = published_searches(code, seed) | method_recipes("css")
    if is_strict:
        policies |= method_recipes("anneal", *CIRCUIT_FREE_PATTERNS, "cdsc", seed=seed)
    if is_strict and code.name == "color:3":
        policies |= {
            name: Options(method="cem", margin=0, seed=seed + more)
            for name, more in _RESEEDED_SEARCHES.items()
        }
    policies = {name: recipe for name, recipe in policies.items() if not (plan and name in plan.left_out)}
    cell = scope.cell(code, field, seed, policies)
    if plan:
        events = max(plan.events, preset.resolved_events * has_rivals)
        cell = replace(cell, stops_at=events)
        if printed := published.memory_table().get((code.name, field)):
            cell = replace(
                cell,
                max_shots=max(16, round(_MAX_SHOTS_OVER_EXPECTED * events / printed["cem"] * scope.scale)),
            )
    return with_paper_rivals(cell) if has_rivals else cell


@study("memory", "The main table: our search against other policies, by code and field", cells=_memory_cells)
def main_table(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise each code on each field, and then each code and each family over the chips' maps."""
    summary = []
    for keys, group in group_by_keys(results, "code", "field", "p"):
        row = {**keys, **_map_counts(group)}
        for name, policy, type_a in (
            ("css rate", "css", False),
            ("our rate", "anneal", False),
            ("our Type-A rate", "anneal", True),
        ):
            if strict := _with_our_search(group):
                rate = mean_worst_rate(strict, policy, type_a)
                row[name] = rate and rate.value
        summary.append(row | _advantage_columns(group))
    on_devices = [result for result in results if result.cell.field in PAPER_FIELDS]
    by_code = [
        _pooled_row(keys["code"], "device maps", group) for keys, group in group_by_keys(on_devices, "code")
    ]
    device_families = _families(on_devices)
    xyz_families = _families([result for result in results if result.cell.field == "xyz:10"])
    by_family = [
        _pooled_row(f"all {family}", field, members)
        for field, families in (("device maps", device_families), ("xyz:10", xyz_families))
        for family, members in families.items()
    ]
    return StudyResult(
        summary=summary + [row for row in by_code + by_family if not context.scope.is_narrowed],
        chart_rows=summary if context.scope.is_narrowed else by_family,
        claims=main_table_claims(context.scope, results),
        percent_columns=(*_RIVALS_BY_COLUMN, *_PAPER_STYLE_COLUMNS),
        chart=gain_chart(
            "points",
            "code",
            list(_RIVALS_BY_COLUMN)[:3],
            "advantage of our search (their rate / ours − 1)",
            legend={"over css": "over css (undeformed)", "over best prior": "over the best prior method"},
            panel="field",
            same_scale=False,
        ),
        notes=[
            "Rates are failures per shot under phenomenological noise. As in the paper, each class is "
            "averaged over the maps, and the worse class is shown. 'maps resolved' counts the maps with "
            "enough failures, 'in Type A' those with enough of Type A, and 'with ours' those that ran our "
            "search.",
            "The columns 'over …' give our search's advantage in all failures: the other policy's rate "
            "divided by ours, minus one. The best prior method is whichever of "
            f"{', '.join(PRIOR_POLICIES)} does best over all of a row's maps.",
            "The columns 'as the paper' use the paper's own definition: Type-A failures only, each map's own "
            f"best of {', '.join(PAPER_RIVALS)}, and the arithmetic mean. They are for our search, the "
            "published search (cem), and the published search with no margin. On colour codes they use the "
            "authors' own variants of the fixed patterns.",
            *[
                "To save time, only the first maps of a row run our search, local-full and cdsc, and bb36 "
                "and bb72 give only rates."
            ]
            * (len(_with_our_search(results)) < len(results)),
            *_notes_on_ties(results),
            "Every policy's total and Type-A rate, for each map and class, is in memory.csv.",
        ],
    )


def _notes_on_ties(results: list[Measured]) -> Iterator[str]:
    """Yield, for each row that ran the published search with several seeds, the range of its rates."""
    for keys, group in group_by_keys(results, "code", "field"):
        if all(_RESEEDED_SEARCHES.keys() <= result.gates.keys() for result in group):
            found = (
                mean_worst_rate(group, name, True, same_maps=True)
                for name in (NO_MARGIN, *_RESEEDED_SEARCHES)
            )
            if rates := [rate.value for rate in found if rate]:
                yield (
                    f"{keys['code']} on {keys['field']}: with {len(rates)} seeds for "
                    f"the published search, its Type-A rate runs from {min(rates):.2e} to {max(rates):.2e}."
                )


def _families(results: list[Measured]) -> dict[str, list[Measured]]:
    return grouped(results, lambda result: result.cell.code.family)


def _with_our_search(results: list[Measured]) -> list[Measured]:
    """Return the results of the maps that ran our search, with that as their first policy."""
    return [result.with_first_policy("anneal") for result in results if "anneal" in result.gates]


def _map_counts(results: list[Measured]) -> Row:
    return {
        "maps resolved": resolved_maps(results),
        "in Type A": resolved_maps(results, type_a=True),
        "with ours": len(_with_our_search(results)),
    }


def _pooled_row(code: str, field: str, results: list[Measured]) -> Row:
    return {"code": code, "field": field, **_map_counts(results), **_advantage_columns(results)}


def _advantage_columns(results: list[Measured]) -> Row:
    """Return the summary's columns of advantages, for whichever policies these maps ran."""
    row: Row = {}
    strict = _with_our_search(results)
    for name, rivals in _RIVALS_BY_COLUMN.items():
        if measured := [result for result in strict if not result.gates.keys().isdisjoint(rivals)]:
            row |= estimate_columns(name, _pooled_advantage(measured, rivals))
    for name, policy in _PAPER_STYLE_COLUMNS.items():
        if any(policy in result.gates and result.has_rivals for result in results):
            row |= estimate_columns(name, paper_advantage(results, policy))
    return row


def _pooled_advantage(results: list[Measured], rivals: tuple[str, ...]) -> Estimate | None:
    """Return our advantage over the best rival, which is picked anew for each code and field."""
    groups = [group for _, group in group_by_keys(results, "code", "field")]
    return to_advantage(
        geometric_mean(
            [ratio for group in groups for ratio in rate_ratios(group, best_policy(group, rivals))]
        )
    )


def _type_cells(scope: Scope) -> list[Cell]:
    maps = scope.maps(
        list(published.TYPE_A_RATE_AND_B_FRACTION), ["paper-berlin"], scope.preset.maps_to_match_paper()
    )
    return [scope.cell(*where, method_recipes("css")) for where in maps]


def _type_b_fraction(counts: list[Counts], min_errors: int) -> Estimate | None:
    """Return the fraction of the first policy's failures that are of Type B, or None if it has too few."""
    errors = sum(count.errors[0] for count in counts)
    type_b = errors - sum(count.type_a[0] for count in counts)
    return Estimate.counted(type_b, errors) if errors >= min_errors else None


@study("type-ab", "How each decoder's failures divide into Type A and Type B", cells=_type_cells)
def types(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise how the undeformed code's failures divide into Types A and B."""
    summary = []
    claims = []
    chart_rows = []
    for keys, group in group_by_keys(results, "code", "field", "p"):
        counts = [count for result in group for count in result.counts.values()]
        errors = sum(count.errors[0] for count in counts)
        in_both = _type_b_fraction(counts, context.scope.preset.resolved_events)
        worse = max(
            CLASSES, key=lambda kind: sum(r.events("css", kind, True) / r.counts[kind].shots for r in group)
        )
        in_worse = _type_b_fraction(
            [result.counts[worse] for result in group], context.scope.preset.resolved_events
        )
        rate = mean_worst_rate(group, "css", type_a=True, same_maps=True)
        summary.append(
            {
                **keys,
                "decoder": group[0].cell.decoder.name,
                "failures": errors,
                **estimate_columns("Type-A rate", rate),
                **estimate_columns("Type-B share", in_both),
                **estimate_columns("in the worse class", in_worse),
            }
        )
        tick = f"{keys['code']}\n{group[0].cell.decoder.name}\np = {keys['p']:g}"
        position = {"field": keys["field"], "code": tick}
        chart_rows.append({**position, "source": "measured", **estimate_columns("share", in_worse)})
        if keys["field"] == "paper-berlin" and (
            paper := published.TYPE_A_RATE_AND_B_FRACTION.get(keys["code"])
        ):
            chart_rows.append({**position, "source": "published (reference)", "share": paper[1]})
            claims.append(
                Claim(
                    quantity=f"{keys['code']}: Type-A rate",
                    ours=rate,
                    published=paper[0],
                    caveat=caveat(group) or maps_caveat(group),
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
        chart_rows=chart_rows,
        claims=claims,
        percent_columns=("Type-B share", "in the worse class"),
        chart=Chart(
            "points",
            "code",
            ["share"],
            "Type-B failures / all failures, worse class",
            series="source",
            panel="field",
            percent=True,
        ),
        notes=[
            "The undeformed code, under phenomenological noise. A Type-B failure is the decoder's own fault. "
            "'Type-B share' is the fraction of such failures over all maps and both classes. The paper gives "
            "it for the worse class alone, as the last column and the picture do.",
            *["Colour codes use --type-a joint, as the paper does."]
            * any(result.cell.type_a == "joint" for result in results),
        ],
    )


SEARCHES = Study(
    name="anneal-vs-cem",
    description="Our search against the published search, by measured failures",
    cells=Grid(["surface:5", "color:5"], FIELDS, ["anneal", "cem"], shot_factor=0.2, counts_type_a=False),
    analyse=Averages(
        by=("code", "field"),
        measures={"fewer failures": gain_against("cem")},
        pooled=("all devices", PAPER_FIELDS),
        chart=gain_chart(
            "points", "field", ["fewer failures"], "gain over the published search", series="code"
        ),
        notes=[
            "'fewer failures' is the fraction of the published search's failures that our search avoids. "
            "Both run at their defaults, so the published search keeps its margin of 0.2."
        ],
    ),
)
