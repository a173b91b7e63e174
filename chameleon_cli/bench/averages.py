"""Estimates with 95% intervals, and the averages of rates, gains and advantages over maps.

With r = our failure rate divided by a rival's, the *gain* is 1 − r and the *advantage* is 1/r − 1. "Our"
policy is a cell's first. A cell with too few failures is *unresolved* and is left out, and an average with
nothing left in it is None. Wherever `type_a` is an argument, it means that only Type-A failures count.
"""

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
from chameleon_cli.simulation.verdicts.statistics import CONFIDENCE, compare_counts, rate_interval
from chameleon_cli.simulation.verdicts.verdict import counts_on_same_shots

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

PRIOR_POLICIES = (*PAPER_RIVALS, "cdsc")
"""All the earlier methods in the paper's main table."""


@dataclass(frozen=True)
class Estimate:
    """A measured value, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        """Return an estimate whose interval has no width."""
        return cls(value, value, value)

    @classmethod
    def counted(cls, events: int, trials: int) -> "Estimate":
        """Return the fraction events / trials, with its Clopper–Pearson interval."""
        return cls(events / trials, *rate_interval(events, trials))

    def mapped(self, function: Callable[[float], float]) -> "Estimate":
        """Return the estimate of a monotonic function of this value."""
        return Estimate(function(self.value), *sorted((function(self.low), function(self.high))))


def estimate_columns(name: str, estimate: Estimate | None) -> dict[str, Any]:
    """Return the columns "NAME", "NAME low" and "NAME high". They hold None if there is no estimate."""
    values = (estimate.value, estimate.low, estimate.high) if estimate else (None,) * 3
    return dict(zip((name, f"{name} low", f"{name} high"), values, strict=True))


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Return the items that have each key, with the keys in order of first appearance."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def group_rows(
    rows: Iterable[Item], *names: str, columns_of: Callable[[Any], Mapping[str, Any]] = dict
) -> list[tuple[dict[str, Any], list[Item]]]:
    """Group rows by the named columns, and return (those columns' values, the rows) for each group."""
    groups = grouped(rows, lambda row: tuple(columns_of(row)[name] for name in names))
    return [(dict(zip(names, key, strict=True)), group) for key, group in groups.items()]


def group_by_keys(results: Iterable[Measured], *names: str) -> list[tuple[dict[str, Any], list[Measured]]]:
    """Group results by the named `Cell.keys`, and return (those keys' values, the results) for each group."""
    return group_rows(results, *names, columns_of=lambda result: result.cell.keys)


def mean(estimates: Sequence[Estimate], *, same_maps: bool = False) -> Estimate | None:
    """Return the arithmetic mean of one estimate for each map.

    The interval is the wider of two: that of shot noise, and that of the scatter between the maps.

    Args:
        estimates: Independent estimates.
        same_maps: Whether the mean will be compared with one over the same maps. The scatter between maps is
            then common to both, so only shot noise is counted.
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
    """Return the geometric mean of positive estimates, with `mean`'s interval on their logarithms."""
    logs = mean([estimate.mapped(math.log) for estimate in estimates])
    return logs and logs.mapped(math.exp)


def mean_worst_rate(
    results: Sequence[Measured], policy: str, type_a: bool = False, *, same_maps: bool = False
) -> Estimate | None:
    """Return a policy's failures per shot as in the paper's table: the larger of the two classes' means.

    With `same_maps` (see `mean`), unresolved maps are kept, since leaving one out would change the set of
    maps. The maps then need only have enough failures between them.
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


def rate_ratios(
    results: Sequence[Measured], policy: str, type_a: bool = False, kind: ErrorClass | None = None
) -> list[Estimate]:
    """Return our rate divided by a policy's on each resolved map, in class `kind` or the worse class."""
    found = (
        compare_counts(
            counts_on_same_shots(result.counts, result.index(policy), type_a=type_a),
            Objective(kind or "worst"),
        )
        for result in results
        if result.is_resolved(type_a, kind)
    )
    return [Estimate(ratio.value or 1.0, ratio.low, ratio.high) for ratio in found]


def best_policy(results: Sequence[Measured], policies: Iterable[str], type_a: bool = False) -> str:
    """Return whichever of these policies has the lowest geometric mean rate over the resolved maps.

    Picking a policy for each map instead would favour whichever was lucky there.
    """
    resolved = [result for result in results if result.is_resolved(type_a)]
    present = [policy for policy in policies if policy in results[0].gates]
    return min(
        present, key=lambda policy: sum(math.log(result.worst_rate(policy, type_a)) for result in resolved)
    )


def inverse(ratio: Estimate | None) -> Estimate | None:
    """Return 1 / ratio."""
    return ratio and ratio.mapped(lambda value: 1 / value)


def to_gain(ratio: Estimate | None) -> Estimate | None:
    """Return the gain, given our rate divided by a rival's."""
    return ratio and ratio.mapped(lambda value: 1 - value)


def to_advantage(ratio: Estimate | None) -> Estimate | None:
    """Return the advantage, given our rate divided by a rival's. The paper calls this number the gain."""
    return ratio and ratio.mapped(lambda value: 1 / value - 1)


def advantage(results: Sequence[Measured], policies: Iterable[str], type_a: bool = False) -> Estimate | None:
    """Return our advantage over the best of these policies, from the geometric mean of the maps' ratios."""
    return to_advantage(geometric_mean(rate_ratios(results, best_policy(results, policies, type_a), type_a)))


def paper_advantages(
    results: Sequence[Measured], policy: str | None = None, *, type_a: bool = True
) -> list[Estimate]:
    """Return the advantage on each resolved map as the paper defines it: over that map's own best rival.

    The advantage is that of `policy`, or by default of each cell's first. Maps that did not run both the
    policy and the paper's rivals are left out.
    """
    found = []
    for result in (each for each in results if each.has_rivals and (policy is None or policy in each.gates)):
        rivals = [f"paper-{name}" if f"paper-{name}" in result.gates else name for name in PAPER_RIVALS]
        best = min(
            (name for name in rivals if name in result.gates), key=partial(result.worst_rate, type_a=type_a)
        )
        found += rate_ratios([result.with_first_policy(policy) if policy else result], best, type_a=type_a)
    return [each for each in map(to_advantage, found) if each]


def paper_advantage(
    results: Sequence[Measured], policy: str | None = None, *, same_maps: bool = False
) -> Estimate | None:
    """Return the arithmetic mean of `paper_advantages`.

    With few maps the interval can reach below −100%, which no advantage can, so it is cut off there.
    """
    average = mean(paper_advantages(results, policy), same_maps=same_maps)
    return average and average.mapped(lambda value: max(value, -1.0))


def resolved_maps(results: Sequence[Measured], type_a: bool = False) -> str:
    """Return how many of the maps are resolved, as in "3 of 5"."""
    return f"{sum(result.is_resolved(type_a) for result in results)} of {len(results)}"


Measure = Callable[[list[Measured]], Estimate | None]
"""A function that reduces a group of measured cells to one estimate."""


def summarised(
    results: Iterable[Measured], keys: Sequence[str], measures: Mapping[str, Measure]
) -> list[dict[str, Any]]:
    """Return a table with a row for each combination of the cells' `keys`, and columns for each measure."""
    rows = []
    for row, group in group_by_keys(results, *keys):
        rows.append(row | {"maps resolved": resolved_maps(group)})
        for name, measure in measures.items():
            rows[-1] |= estimate_columns(name, measure(group))
    return rows


def gain_against(policy: str) -> Measure:
    """Return the measure of our gain over a policy: the fraction of its failures that our frame avoids."""
    return lambda group: to_gain(geometric_mean(rate_ratios(group, policy)))


def relative_rate(policy: str) -> Measure:
    """Return the measure of a policy's rate divided by that of each cell's first policy."""
    return lambda group: inverse(geometric_mean(rate_ratios(group, policy)))
