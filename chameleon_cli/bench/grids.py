"""Declaring a study that compares policies on maps: a `Grid` of cells, and the `Averages` to report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from chameleon_cli.bench.averages import Measure, summarised
from chameleon_cli.bench.cells import Cell, Recipe, Scope, method_recipes
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PAPER_MAPS
from chameleon_cli.bench.study import Chart, Claim, StudyResult
from chameleon_cli.codes.css import CssCode


class Grid:
    """The `cells` of a `Study`: each code on each map of each field, once for each variant.

    Args:
        codes, fields: The codes and fields to run, unless the user chooses others.
        policies: Names of methods, each of which is seeded with its map's seed; or a recipe for each policy's
            name. The first policy is compared with the rest.
        maps: The maximum number of maps of each field.
        variants: Given the scope, a code and a field, returns the keywords of `Scope.cell` for each variant.
        settings: The keywords of `Scope.cell` that all cells have in common.
    """

    def __init__(
        self,
        codes: Sequence[str],
        fields: Sequence[str],
        policies: Sequence[str] | Mapping[str, Recipe],
        *,
        maps: int = PAPER_MAPS,
        variants: Callable[[Scope, CssCode, str], Iterable[dict[str, Any]]] = lambda *_: [{}],
        **settings: Any,
    ) -> None:
        self._codes = codes
        self._fields = fields
        self._policies = policies
        self._maps = maps
        self._variants = variants
        self._settings = settings

    def __call__(self, scope: Scope) -> list[Cell]:
        cells = []
        for code, name, seed in scope.maps(self._codes, self._fields, max_maps=self._maps):
            named = self._policies
            policies = named if isinstance(named, Mapping) else method_recipes(*named, seed=seed)
            for variant in self._variants(scope, code, name):
                cells.append(scope.cell(code, name, seed, policies, **self._settings | variant))
        return cells


@dataclass(frozen=True, kw_only=True)
class Averages:
    """The `analyse` of a `Study` whose summary is a table of averages over maps.

    Attributes:
        by: Keys of the cells. The summary has a row for each combination of their values.
        measures: The function that fills each column.
        chart, notes: As in `StudyResult`.
        claims: Returns the comparisons with the paper, given the measured cells.
        pooled: A title and some fields. Each code gets a further row, with that title, over all those fields.
    """

    by: Sequence[str]
    measures: Mapping[str, Measure]
    chart: Chart
    notes: Sequence[str] = ()
    claims: Callable[[list[Measured]], Iterable[Claim]] = lambda results: ()
    pooled: tuple[str, Sequence[str]] = ("", ())

    def __call__(self, context: StudyContext, results: list[Measured]) -> StudyResult:
        summary = summarised(results, self.by, self.measures)
        title, fields = self.pooled
        together = [result for result in results if result.cell.field in fields]
        if len({result.cell.field for result in together}) > 1:
            summary += [row | {"field": title} for row in summarised(together, ["code"], self.measures)]
        return StudyResult(
            summary=summary, chart=self.chart, notes=self.notes, claims=[*self.claims(results)]
        )


def with_keys(results: Iterable[Measured], **keys: Any) -> list[Measured]:
    """Return the results whose cells have these values among their `Cell.keys`."""
    return [result for result in results if keys.items() <= result.cell.keys.items()]
