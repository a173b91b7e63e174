"""The two halves of a study that compares policies on maps, as declarations."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from chameleon_cli.bench.averages import Measure, summarised
from chameleon_cli.bench.cells import Cell, Recipe, Scope, methods
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PAPER_MAPS
from chameleon_cli.bench.study import Chart, Claim, StudyResult
from chameleon_cli.codes.css import CssCode


class Grid:
    """Which cells to measure: each code on each map of each field, once for each variant.

    Args:
        codes, fields: Those to run, unless the user narrows the study.
        policies: Methods by name, each seeded with its map; or recipes by the names to show.
        maps: At most so many of each field.
        variants: Keywords of `Scope.cell` that differ from cell to cell. `settings` are those that do not.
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
        self._where = (codes, fields)
        self._policies = policies
        self._maps = maps
        self._variants = variants
        self._settings = settings

    def __call__(self, scope: Scope) -> list[Cell]:
        cells = []
        for code, name, seed in scope.maps(*self._where, at_most=self._maps):
            named = self._policies
            policies = named if isinstance(named, Mapping) else methods(*named, seed=seed)
            for variant in self._variants(scope, code, name):
                cells.append(scope.cell(code, name, seed, policies, **self._settings | variant))
        return cells


@dataclass(frozen=True, kw_only=True)
class Averages:
    """What to report: a row for each value of the cells' keys `by`, with a column for each measure.

    Attributes:
        claims: The published figures, from the measured cells.
        pooled: A title and some fields, for a last row of each code over all of those.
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


def having(results: Iterable[Measured], **keys: Any) -> list[Measured]:
    """The cells with these keys."""
    return [result for result in results if keys.items() <= result.cell.keys.items()]
