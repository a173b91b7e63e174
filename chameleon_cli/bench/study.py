"""What a study is, and what it finds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import Any

from chameleon_cli.bench.averages import Estimate
from chameleon_cli.bench.cells import Cell, Scope
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PAPER_MAPS
from chameleon_cli.bench.published import WHY_CHANCE
from chameleon_cli.support.errors import ChameleonError

Row = dict[str, Any]


class NothingToStudyError(ChameleonError):
    """The narrowing leaves a study with nothing that it applies to."""


@dataclass(frozen=True)
class Chart:
    """Columns of a table as a picture. `y` may have "… low" and "… high" columns beside it.

    `kind` is points (x is a category), lines, or scatter. `level` marks a reference value of y.
    """

    kind: str
    x: str
    y: Sequence[str]
    label: str
    _: KW_ONLY
    series: str | None = None
    panel: str | None = None
    log: str = ""
    percent: bool = False
    level: float | None = None


def gain_chart(kind: str, x: str, y: Sequence[str], label: str, **rest: Any) -> Chart:
    """In percent, with a line at no gain."""
    return Chart(kind, x, y, label, percent=True, level=0, **rest)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """Our figure beside the published one, a value or a range. A `caveat` makes them incomparable.

    Attributes:
        no_effect: The value that would show nothing.
        their_noise: Half the 95% interval of the published figure, where its counts are known.
        otherwise: Where the paper can be read in two ways, the other way's name and our figure under it.
        cause: What is known, should they disagree.
    """

    quantity: str
    ours: Estimate | float | None
    published: float | tuple[float, float]
    caveat: str = ""
    percent: bool = False
    no_effect: float | None = None
    their_noise: float = 0.0
    otherwise: tuple[str, Estimate | None] | None = None
    cause: str = WHY_CHANCE

    @property
    def _range(self) -> tuple[float, float]:
        return self.published if isinstance(self.published, tuple) else (self.published, self.published)

    def _verdict(self, ours: Estimate | None) -> str:
        least, most = self._range
        # The paper rounds to about two digits; whole numbers are exact counts.
        rounding = 0.0 if isinstance(least, int) else max(0.00501 * self.percent, 0.025 * abs(most))
        if self.caveat:
            return "not comparable"
        if ours is None:
            return "not resolved"
        low = ours.value - math.hypot(ours.value - ours.low, self.their_noise)
        high = ours.value + math.hypot(ours.high - ours.value, self.their_noise)
        if low > most + rounding or high < least - rounding:
            return "disagrees"
        if self.no_effect is not None and ours.low < self.no_effect < ours.high:
            return "inconclusive"
        return "agrees"

    def to_row(self) -> Row:
        ours = Estimate.exact(self.ours) if isinstance(self.ours, int | float) else self.ours
        verdict = self._verdict(ours)
        row: Row = {
            "quantity": self.quantity,
            "ours": ours and ours.value,
            "low": ours and ours.low,
            "high": ours and ours.high,
            "published": list(self._range),
            "their_noise": self.their_noise,
            "percent": self.percent,
            "verdict": verdict,
            "caveat": self.caveat,
            "cause": self.cause if verdict == "disagrees" else "",
        }
        if self.otherwise and (other := self.otherwise[1]):
            row["otherwise"] = {
                "reading": self.otherwise[0],
                "ours": other.value,
                "verdict": self._verdict(other),
            }
        return row


@dataclass(frozen=True, kw_only=True)
class StudyResult:
    """`rows` is the tidy table, where it is not simply the measured cells. `chart` draws `drawn`, or else the
    summary; a function in its place draws on a figure itself.

    The columns of a chart in percent are shown so in tables too, as are `percent_columns`.
    """

    summary: list[Row]
    chart: Chart | Callable[[Any], None]
    rows: list[Row] = field(default_factory=list)
    drawn: list[Row] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    notes: Sequence[str] = ()
    percent_columns: Sequence[str] = ()

    @property
    def in_percent(self) -> list[str]:
        charted = self.chart.y if isinstance(self.chart, Chart) and self.chart.percent else ()
        named = dict.fromkeys([*self.percent_columns, *charted])
        return [name for name in named if any(name in row for row in self.summary)]


@dataclass(frozen=True, kw_only=True)
class Study:
    """`cells` is known before anything runs, so that its cost can be told. `prepare` may complete the cells
    with frames that take sampling to find, at `selection_shots` for each class of a cell. A study that
    `has_own_chips` cannot be narrowed to some codes or fields."""

    name: str
    description: str
    analyse: Callable[[StudyContext, list[Measured]], StudyResult]
    cells: Callable[[Scope], list[Cell]] = lambda scope: []
    prepare: Callable[[StudyContext, list[Cell]], list[Cell]] | None = None
    selection_shots: Callable[[Scope, Cell], int] = lambda scope, cell: 0
    has_own_chips: bool = False


def study(
    name: str, description: str, **fields: Any
) -> Callable[[Callable[[StudyContext, list[Measured]], StudyResult]], Study]:
    """Makes a `Study` of the function that analyses its measured cells."""
    return lambda analyse: Study(name=name, description=description, analyse=analyse, **fields)


def study_of_cases(
    name: str, description: str, cases: Callable[[Scope], list[Any]], needs: str = ""
) -> Callable[[Callable[[StudyContext, list[Any]], StudyResult]], Study]:
    """The same for a function that is given its `cases`, and measures them itself.

    If a narrowed scope leaves none, the user is told at once what the study `needs`.
    """
    cases = lru_cache(maxsize=1)(cases)  # finding them can take a search for placements

    def cells(scope: Scope) -> list[Cell]:
        if not cases(scope):
            raise NothingToStudyError(f"this study needs {needs}")
        return []

    def declare(run: Callable[[StudyContext, list[Any]], StudyResult]) -> Study:
        return study(name, description, cells=cells)(lambda context, _: run(context, cases(context.scope)))

    return declare


def caveat(results: Sequence[Measured]) -> str:
    """Why these figures cannot be set against the paper's."""
    return "; ".join(dict.fromkeys(text for result in results for text in result.cell.departures))


def other_maps(results: Sequence[Measured], count: int = PAPER_MAPS) -> str:
    """The caveat on a mean that is not over the paper's own maps, those of its first so many seeds."""
    is_same = sorted(result.cell.seed for result in results) == list(range(count))
    return "" if is_same else f"not on all of the paper's {count} maps"
