"""The main table, and the two studies that look closer at one of its columns."""

from dataclasses import replace
from functools import partial

from chameleon_cli.bench import causes, published
from chameleon_cli.bench.averages import (
    PAPER_RIVALS,
    PRIOR_BASELINES,
    Estimate,
    avoided,
    best_of,
    by_keys,
    columns,
    geometric_mean,
    grouped,
    mean_worst_rate,
    paper_advantage,
    ratios,
    resolved_maps,
    to_advantage,
)
from chameleon_cli.bench.cells import DEVICES, FIELDS, Cell, Scope, methods
from chameleon_cli.bench.measuring import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Claim, Findings, Row, Study, caveat
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.baselines import BASELINES
from chameleon_cli.simulation.verdicts.statistics import rate_interval

_CODES = ("surface:3", "surface:5", "surface:7", "color:3", "color:5", "bb18", "bb36", "bb72")
_RIVALS = {
    "over css": ("css",),
    "over best prior": PRIOR_BASELINES,
    "over local-full": ("local-full",),
    "over cem": ("cem",),
    "over cdsc": ("cdsc",),
}
_PAPERS = {"as the paper: ours": None, "as the paper: cem": "cem"}


def _policies(scope: Scope, code: CssCode) -> list[str]:
    dropped = scope.preset.unaffordable.get(code.name, ())
    return [name for name in ("anneal", "cem", *BASELINES, "cdsc") if name not in dropped]


def _memory_cells(scope: Scope) -> list[Cell]:
    cells = []
    frugal = scope.preset.frugal
    for code, field, seed in scope.maps(_CODES, FIELDS):
        policies = methods(*_policies(scope, code), seed=seed)
        is_frugal = code.name in frugal
        counts_type_a = field not in frugal.get(code.name, ())
        cell = scope.cell(
            code, field, seed, policies, share=2 if is_frugal else 1, counts_type_a=counts_type_a
        )
        cells.append(replace(cell, is_frugal=is_frugal))
    return cells


def _memory(context: StudyContext, results: list[Measured]) -> Findings:
    summary = []
    claims = []
    table = published.memory_table()
    for keys, group in by_keys(results, "code", "field", "p"):
        row = {**keys, **_resolved(group)}
        for name, policy, type_a in (
            ("css rate", "css", False),
            ("our rate", "anneal", False),
            ("our Type-A rate", "anneal", True),
        ):
            rate = mean_worst_rate(group, policy, type_a)
            row[name] = rate and rate.value
        summary.append(row | _advantages(group))
        if paper := table.get((keys["code"], keys["field"])):
            claims += _row_claims(f"{keys['code']}, {keys['field']}", group, paper)
    on_devices = [result for result in results if result.cell.field in DEVICES]
    by_code = [_pooled_row(keys["code"], "device maps", group) for keys, group in by_keys(on_devices, "code")]
    device_families = _families(on_devices)
    xyz_families = _families([result for result in results if result.cell.field == "xyz:10"])
    by_family = [
        _pooled_row(f"all {family}", field, members)
        for field, families in (("device maps", device_families), ("xyz:10", xyz_families))
        for family, members in families.items()
    ]
    family_claims = [
        Claim(
            quantity=f"{family} codes, device maps: mean advantage of the published search",
            ours=paper_advantage(members, "cem"),
            no_effect=0,
            cause=causes.MAPS,
            published=published.FAMILY_GAIN[family],
            caveat=caveat(members) or "only some codes or fields" * context.scope.is_narrowed,
            percent=True,
        )
        for family, members in device_families.items()
        if family in published.FAMILY_GAIN
    ]
    return Findings(
        summary=summary + [row for row in by_code + by_family if not context.scope.is_narrowed],
        drawn=summary
        if context.scope.is_narrowed
        else by_code + [row for row in summary if row["field"] not in DEVICES],
        claims=family_claims + claims,
        percent_columns=(*_RIVALS, *_PAPERS),
        chart=Chart(
            kind="points",
            x="code",
            y=list(_RIVALS)[:3],
            panel="field",
            label="advantage of the default search",
            percent=True,
            level=0,
        ),
        notes=[
            "Rates are per shot. As in the paper, each class is averaged over maps and the worse is shown.",
            "The advantage is the other policy's rate over ours, less one, in the worse class of each map.",
            f"The best prior is the best of {', '.join(PRIOR_BASELINES)} over all of a row's maps. "
            "These columns count every failure.",
            "The last two use the paper's own definition: Type-A failures, each map's own best of "
            f"{', '.join(PAPER_RIVALS)}, and the arithmetic mean. cem is the published search.",
            *(
                f"{name} leaves out {', '.join(policies)}, to save time."
                for name, policies in context.scope.preset.unaffordable.items()
                if any(result.cell.code.name == name for result in results)
            ),
            *(
                f"{name} stops as soon as it is resolved"
                + f"; on {', '.join(fields)} that is in all failures, not Type A" * bool(fields)
                + "."
                for name, fields in context.scope.preset.frugal.items()
                if any(result.cell.code.name == name for result in results)
            ),
            "Every policy's total and Type-A rate, for each map and class, is in memory.csv.",
        ],
    )


def _row_claims(place: str, group: list[Measured], paper: dict[str, float]) -> list[Claim]:
    claim = partial(Claim, caveat=caveat(group), cause=causes.MAPS)
    claims = [
        claim(
            quantity=f"{place}: Type-A rate, {name}",
            ours=mean_worst_rate(group, policy, type_a=True),
            caveat=caveat(group, of_rate=True),
            published=paper[policy],
        )
        for policy, name in (("css", "undeformed"), ("cem", "published search"))
        if policy in group[0].gates
    ]
    searched, whose = ("cem", "the published search") if "cem" in group[0].gates else (None, "our search")
    quantity = f"{place}: advantage of {whose}"
    ours = paper_advantage(group, searched)
    claims.append(
        claim(quantity=quantity, ours=ours, published=paper["gain"] / 100, no_effect=0, percent=True)
    )
    return claims


def _families(results: list[Measured]) -> dict[str, list[Measured]]:
    return grouped(results, lambda result: result.cell.code.family)


def _resolved(results: list[Measured]) -> Row:
    return {"maps resolved": resolved_maps(results), "in Type A": resolved_maps(results, type_a=True)}


def _pooled_row(code: str, field: str, results: list[Measured]) -> Row:
    return {"code": code, "field": field, **_resolved(results), **_advantages(results)}


def _advantages(results: list[Measured]) -> Row:
    row: Row = {}
    for name, rivals in _RIVALS.items():
        if measured := [result for result in results if not result.gates.keys().isdisjoint(rivals)]:
            row |= columns(name, _pooled_advantage(measured, rivals))
    for name, policy in _PAPERS.items():
        if policy is None or any(policy in result.gates for result in results):
            row |= columns(name, paper_advantage(results, policy))
    return row


def _pooled_advantage(results: list[Measured], rivals: tuple[str, ...]) -> Estimate | None:
    groups = [group for _, group in by_keys(results, "code", "field")]
    return to_advantage(
        geometric_mean([ratio for group in groups for ratio in ratios(group, best_of(group, rivals))])
    )


def _type_cells(scope: Scope) -> list[Cell]:
    cells = []
    for code, field, seed in scope.maps(
        list(published.TYPE_A_RATE_AND_B_SHARE), ["berlin"], max(scope.preset.maps, 3)
    ):
        share = 1.0
        decoder = None
        if scope.preset.name == "laptop" and code.name == "bb18":
            # One policy on one map affords the paper's own decoder.
            share = 0.15
            decoder = "bposd"
            if seed and not scope.only_seeds:
                continue
        elif scope.preset.name == "laptop" and code.name == "bb36":
            share = 0.7
        cells.append(scope.cell(code, field, seed, methods("css"), share=share, decoder=decoder))
    return cells


def _types(context: StudyContext, results: list[Measured]) -> Findings:
    summary = []
    claims = []
    drawn = []
    for keys, group in by_keys(results, "code", "field", "p"):
        counts = [count for result in group for count in result.counts.values()]
        errors = sum(count.errors[0] for count in counts)
        type_a = sum(count.type_a[0] for count in counts)
        is_resolved = errors >= context.scope.preset.resolved_events
        share = (
            Estimate(1 - type_a / errors, *rate_interval(errors - type_a, errors)) if is_resolved else None
        )
        rate = mean_worst_rate(group, "css", type_a=True)
        summary.append(
            {
                **keys,
                "decoder": group[0].cell.decoder.name,
                "failures": errors,
                **columns("Type-A rate", rate),
                **columns("Type-B share", share),
            }
        )
        place = {"field": keys["field"], "code": f"{keys['code']}\n{group[0].cell.decoder.name}"}
        drawn.append({**place, "source": "measured", **columns("share", share)})
        if keys["field"] == "berlin" and (paper := published.TYPE_A_RATE_AND_B_SHARE.get(keys["code"])):
            drawn.append({**place, "source": "published (reference)", "share": paper[1]})
            claims.append(
                Claim(
                    quantity=f"{keys['code']}: Type-A rate",
                    ours=rate,
                    published=paper[0],
                    caveat=caveat(group, of_rate=True),
                    cause=causes.MAPS if len(group) > 1 else causes.ONE_MAP,
                )
            )
            claims.append(
                Claim(
                    quantity=f"{keys['code']}: Type-B share",
                    ours=share,
                    published=paper[1],
                    caveat=caveat(group, of_rate=True),
                    cause=causes.TYPE_B,
                    percent=True,
                )
            )
    return Findings(
        summary=summary,
        drawn=drawn,
        claims=claims,
        percent_columns=("Type-B share",),
        chart=Chart(
            kind="points",
            x="code",
            y=["share"],
            series="source",
            panel="field",
            label="failures that are the decoder's fault (Type B)",
            percent=True,
        ),
        notes=[
            "The undeformed code. Shares pool both classes and all maps; rates are of the worse class.",
            *["Colour codes use --type-a joint, as the paper does."]
            * any(result.cell.type_a == "joint" for result in results),
        ],
    )


def _search_cells(scope: Scope) -> list[Cell]:
    return [
        scope.cell(code, field, seed, methods("anneal", "cem", seed=seed), share=0.5, counts_type_a=False)
        for code, field, seed in scope.maps(["surface:5", "color:5"], FIELDS)
    ]


def _searches(context: StudyContext, results: list[Measured]) -> Findings:
    groups = by_keys(results, "code", "field")
    on_devices = [
        result for result in results if result.cell.field in DEVICES and not context.scope.only_fields
    ]
    groups += [({**keys, "field": "all devices"}, group) for keys, group in by_keys(on_devices, "code")]
    summary = []
    for keys, group in groups:
        ratio = geometric_mean(ratios(group, "cem"))
        summary.append(
            {
                **keys,
                "maps resolved": resolved_maps(group),
                **columns("fewer failures", avoided(ratio)),
            }
        )
    return Findings(
        summary=summary,
        percent_columns=("fewer failures",),
        chart=Chart(
            kind="points",
            x="field",
            y=["fewer failures"],
            series="code",
            label="fewer failures than the published search",
            percent=True,
            level=0,
        ),
        notes=["Both searches at their defaults: the published one keeps its margin of 0.2."],
    )


TYPES = Study(
    name="type-ab",
    description="Type-A rate and Type-B share for each decoder",
    cells=_type_cells,
    analyse=_types,
)
MEMORY = Study(
    name="memory",
    description="The main table: every policy on each code and field",
    cells=_memory_cells,
    analyse=_memory,
)
SEARCHES = Study(
    name="anneal-vs-cem",
    description="Measured rates of our search's frames against the published search's",
    cells=_search_cells,
    analyse=_searches,
)
