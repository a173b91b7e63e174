"""The paper's main table beside ours, figure by figure, on the authors' own maps."""

from functools import partial

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import (
    Estimate,
    grouped,
    mean,
    mean_worst_rate,
    paper_advantage,
    paper_advantages,
)
from chameleon_cli.bench.cells import NO_MARGIN, Scope
from chameleon_cli.bench.measuring import Measured
from chameleon_cli.bench.presets import PAPER_MAPS
from chameleon_cli.bench.study import Claim, caveat, other_maps
from chameleon_cli.calibration.synthetic import PAPER_FIELDS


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
