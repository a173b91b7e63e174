"""Averaging over maps. Cells that their budget did not resolve are left out."""

import math
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from scipy.special import stdtrit

from chameleon_cli.bench.cells import PAPER_RIVALS
from chameleon_cli.bench.measurements import Measured
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.verdicts.statistics import CONFIDENCE, compare, rate_interval
from chameleon_cli.simulation.verdicts.verdict import paired

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

PRIOR_BASELINES = (*PAPER_RIVALS, "cdsc")


@dataclass(frozen=True)
class Estimate:
    """A measured value, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        return cls(value, value, value)

    @classmethod
    def counted(cls, events: int, trials: int) -> "Estimate":
        return cls(events / trials, *rate_interval(events, trials))

    def mapped(self, function: Callable[[float], float]) -> "Estimate":
        return Estimate(function(self.value), *sorted((function(self.low), function(self.high))))


def columns(name: str, estimate: Estimate | None) -> dict[str, Any]:
    """A figure and its interval as table cells; empty when unresolved."""
    values = (estimate.value, estimate.low, estimate.high) if estimate else (None,) * 3
    return dict(zip((name, f"{name} low", f"{name} high"), values, strict=True))


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def rows_by(
    rows: Iterable[Item], *names: str, columns_of: Callable[[Any], Mapping[str, Any]] = dict
) -> list[tuple[dict[str, Any], list[Item]]]:
    """A table's rows in groups, each with the values in these columns that its rows share."""
    groups = grouped(rows, lambda row: tuple(columns_of(row)[name] for name in names))
    return [(dict(zip(names, key, strict=True)), group) for key, group in groups.items()]


def by_keys(results: Iterable[Measured], *names: str) -> list[tuple[dict[str, Any], list[Measured]]]:
    """The same for measured cells, by their keys."""
    return rows_by(results, *names, columns_of=lambda result: result.cell.keys)


def mean(estimates: Sequence[Estimate], *, same_maps: bool = False) -> Estimate | None:
    """The interval covers the larger of shot noise and the scatter between maps, which includes it.

    Beside a figure from the `same_maps`, that scatter is on both sides, and only shot noise is left.
    """
    if not estimates:
        return None
    values = [estimate.value for estimate in estimates]
    count = len(estimates)
    scatter = 0.0
    if count > 1 and not same_maps:
        # Student's t, because a handful of maps says little about their own scatter.
        scatter = (
            float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * statistics.stdev(values) / math.sqrt(count)
        )
    down = math.dist(values, [estimate.low for estimate in estimates]) / count
    up = math.dist(values, [estimate.high for estimate in estimates]) / count
    centre = statistics.fmean(values)
    return Estimate(centre, centre - max(down, scatter), centre + max(up, scatter))


def geometric_mean(estimates: Sequence[Estimate]) -> Estimate | None:
    logs = mean([estimate.mapped(math.log) for estimate in estimates])
    return logs and logs.mapped(math.exp)


def mean_worst_rate(
    results: Sequence[Measured], policy: str, type_a: bool = False, *, same_maps: bool = False
) -> Estimate | None:
    """Each class is averaged over the maps and the larger is taken, as in the paper's table.

    With `same_maps` none may be left out, so they need only have enough failures between them.
    """
    results = [result for result in results if policy in result.gates]
    resolved = [result for result in results if same_maps or result.is_resolved(type_a)]
    events = max(sum(result.events(policy, kind, type_a) for result in resolved) for kind in CLASSES)
    if not resolved or events < resolved[0].resolved_events:
        return None
    averages = []
    for kind in CLASSES:
        counts = [(result.events(policy, kind, type_a), result.counts[kind].shots) for result in resolved]
        if average := mean([Estimate.counted(*each) for each in counts], same_maps=same_maps):
            averages.append(average.mapped(lambda rate: max(rate, 0.0)))
    return max(averages, key=lambda average: average.value, default=None)


def ratios(
    results: Sequence[Measured], policy: str, type_a: bool = False, kind: ErrorClass | None = None
) -> list[Estimate]:
    """Our rate over a policy's on each resolved map: of the worse class, or of `kind`."""
    found = (
        compare(paired(result.counts, result.index(policy), type_a=type_a), Objective(kind or "worst"))
        for result in results
        if result.is_resolved(type_a, kind)
    )
    return [Estimate(ratio.value or 1.0, ratio.low, ratio.high) for ratio in found]


def best_of(results: Sequence[Measured], policies: Iterable[str], type_a: bool = False) -> str:
    """The policy that does best over all the maps together: picking one for each map would pick its luck."""
    resolved = [result for result in results if result.is_resolved(type_a)]
    present = [policy for policy in policies if policy in results[0].gates]
    return min(present, key=lambda policy: sum(math.log(result.worst(policy, type_a)) for result in resolved))


def inverse(ratio: Estimate | None) -> Estimate | None:
    return ratio and ratio.mapped(lambda value: 1 / value)


def avoided(ratio: Estimate | None) -> Estimate | None:
    """The gain, from our rate over theirs."""
    return ratio and ratio.mapped(lambda value: 1 - value)


def to_advantage(ratio: Estimate | None) -> Estimate | None:
    """Their rate over ours, less one. The paper calls this gain; here that word is the share avoided."""
    return ratio and ratio.mapped(lambda value: 1 / value - 1)


def advantage(results: Sequence[Measured], policies: Iterable[str], type_a: bool = False) -> Estimate | None:
    """Over the best of some policies."""
    return to_advantage(geometric_mean(ratios(results, best_of(results, policies, type_a), type_a)))


def paper_advantages(
    results: Sequence[Measured], policy: str | None = None, *, type_a: bool = True
) -> list[Estimate]:
    """As the paper defines it: on each resolved map, the Type-A rate of that map's best rival over the
    policy's, less one. The policy is ours unless named. Without `type_a`, every failure counts."""
    found = []
    for result in (each for each in results if each.has_rivals and (policy is None or policy in each.gates)):
        rivals = [f"paper-{name}" if f"paper-{name}" in result.gates else name for name in PAPER_RIVALS]
        best = min(
            (name for name in rivals if name in result.gates), key=partial(result.worst, type_a=type_a)
        )
        found += ratios([result.led_by(policy) if policy else result], best, type_a=type_a)
    return [each for each in map(to_advantage, found) if each]


def paper_advantage(
    results: Sequence[Measured], policy: str | None = None, *, same_maps: bool = False
) -> Estimate | None:
    """Few maps can give an interval that reaches below -100%, which no advantage can."""
    average = mean(paper_advantages(results, policy), same_maps=same_maps)
    return average and average.mapped(lambda value: max(value, -1.0))


def resolved_maps(results: Sequence[Measured], type_a: bool = False) -> str:
    return f"{sum(result.is_resolved(type_a) for result in results)} of {len(results)}"


Measure = Callable[[list[Measured]], Estimate | None]


def summarised(
    results: Iterable[Measured], keys: Sequence[str], measures: Mapping[str, Measure]
) -> list[dict[str, Any]]:
    """A study's summary: a row for each value of the cells' `keys`, and a column for each measure."""
    rows = []
    for row, group in by_keys(results, *keys):
        rows.append(row | {"maps resolved": resolved_maps(group)})
        for name, measure in measures.items():
            rows[-1] |= columns(name, measure(group))
    return rows


def gain_against(policy: str) -> Measure:
    """The share of that policy's failures that our frame avoids."""
    return lambda group: avoided(geometric_mean(ratios(group, policy)))


def rate_of(policy: str) -> Measure:
    """That policy's rate over the first policy's."""
    return lambda group: inverse(geometric_mean(ratios(group, policy)))
