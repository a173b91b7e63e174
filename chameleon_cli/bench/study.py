"""How a study is declared (`Study`), and what it returns (`StudyResult`, with its `Chart` and `Claim`s)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import Any

from chameleon_cli.bench.averages import Estimate
from chameleon_cli.bench.cells import Cell, Scope
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PAPER_MAPS
from chameleon_cli.bench.published import WHY_SHOT_NOISE
from chameleon_cli.support.errors import ChameleonError

Row = dict[str, Any]


class NothingToStudyError(ChameleonError):
    """A study applies to none of the codes and fields that the user chose."""


@dataclass(frozen=True)
class Chart:
    """A description of how to plot some columns of a table.

    Attributes:
        kind: "points" if x is a category; otherwise "lines" or "scatter".
        x: The column on the horizontal axis.
        y: The columns to plot. Columns named "NAME low" and "NAME high" give the error bars of NAME.
        label: The label of the vertical axis.
        x_label: The label of the horizontal axis of lines or a scatter, if the column's name will not do.
        legend: The legend's text for each column of `y` whose name will not do.
        series: A column whose values each get a curve of their own.
        panel: A column whose values each get a panel of their own.
        same_scale: Whether all the panels have the same vertical axis.
        log: The axes that are logarithmic: "", "x", "y" or "xy". If `y` is in percent, the axis is
            logarithmic in 1 + y, which for an advantage is the ratio of two rates.
        percent: Whether the values of `y` are fractions, to be shown in percent.
        level: A value of y to mark with a horizontal line.
        diagonal: Whether to draw the line y = x, and show x in the same way as y.
    """

    kind: str
    x: str
    y: Sequence[str]
    label: str
    _: KW_ONLY
    x_label: str = ""
    legend: Mapping[str, str] = field(default_factory=dict)
    series: str | None = None
    panel: str | None = None
    same_scale: bool = True
    log: str = ""
    percent: bool = False
    level: float | None = None
    diagonal: bool = False


def gain_chart(kind: str, x: str, y: Sequence[str], label: str, **rest: Any) -> Chart:
    """Return a `Chart` in percent, with a line at zero."""
    return Chart(kind, x, y, label, percent=True, level=0, **rest)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A number that the paper reports, beside our measurement of it.

    Attributes:
        quantity: What the number is, in words.
        ours: Our measurement. None if there were too few failures, and a plain number if it is exact.
        published: The paper's value, or the two ends of its range.
        caveat: Why the two cannot be compared, if they cannot.
        percent: Whether the values are fractions, to be shown in percent.
        no_effect: The value that would mean no effect, such as 0 for a gain or 1 for a ratio.
        their_noise: The half-width of the published value's 95% interval, where its counts are known.
        otherwise: If the paper can be read in two ways, the second reading's name and our value under it.
        cause: What is known about the cause, to be shown if the two disagree.
    """

    quantity: str
    ours: Estimate | float | None
    published: float | tuple[float, float]
    caveat: str = ""
    percent: bool = False
    no_effect: float | None = None
    their_noise: float = 0.0
    otherwise: tuple[str, Estimate | None] | None = None
    cause: str = WHY_SHOT_NOISE

    @property
    def _range(self) -> tuple[float, float]:
        return self.published if isinstance(self.published, tuple) else (self.published, self.published)

    def _verdict(self, ours: Estimate | None) -> str:
        """Return the verdict on an estimate. docs/bench.md defines the five verdicts."""
        min_published, max_published = self._range
        # The paper rounds to about two digits; whole numbers are exact counts.
        rounding = (
            0.0 if isinstance(min_published, int) else max(0.00501 * self.percent, 0.025 * abs(max_published))
        )
        if self.caveat:
            return "not comparable"
        if ours is None:
            return "not resolved"
        low = ours.value - math.hypot(ours.value - ours.low, self.their_noise)
        high = ours.value + math.hypot(ours.high - ours.value, self.their_noise)
        if low > max_published + rounding or high < min_published - rounding:
            return "disagrees"
        if self.no_effect is not None and ours.low < self.no_effect < ours.high:
            return "inconclusive"
        return "agrees"

    def to_row(self) -> Row:
        """Return the claim and its verdict, as they are stored in a study's JSON file."""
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
    """What a study found.

    Attributes:
        summary: The table that is printed, and saved as NAME.summary.csv.
        chart: How to plot the result: a `Chart`, or a function that draws on a matplotlib figure.
        rows: The table for NAME.csv. By default it is the rows of the measured cells, or else the summary.
        chart_rows: The table that a `Chart` plots. By default it is the summary.
        claims: The comparisons with the paper.
        notes: Paragraphs that say what was measured, and define the summary's columns.
        percent_columns: The summary's columns to show in percent, besides those that the chart shows so.
    """

    summary: list[Row]
    chart: Chart | Callable[[Any], None]
    rows: list[Row] = field(default_factory=list)
    chart_rows: list[Row] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    notes: Sequence[str] = ()
    percent_columns: Sequence[str] = ()

    @property
    def columns_in_percent(self) -> list[str]:
        """The names of all the summary's columns that are shown in percent."""
        charted = self.chart.y if isinstance(self.chart, Chart) and self.chart.percent else ()
        named = dict.fromkeys([*self.percent_columns, *charted])
        return [name for name in named if any(name in row for row in self.summary)]


@dataclass(frozen=True, kw_only=True)
class Study:
    """One study: which cells to measure, and how to turn their counts into a result.

    Attributes:
        name: Its name on the command line, and the stem of its files.
        description: One line, for `bench --list` and as the title of its picture.
        analyse: Turns the measured cells into the result. A study with no cells does its own measuring here.
        cells: Lists the cells without sampling, so that their cost can be estimated beforehand. It raises
            `NothingToStudyError` if the study does not apply to the scope.
        prepare: Adds to the cells any frames that take sampling to find.
        selection_shots: The shots that `prepare` spends on each class of a cell, for estimating the cost.
        has_own_chips: Whether the study ignores `--code` and `--field`.
    """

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
    """Return a decorator that makes a `Study` from its `analyse` function and these other attributes."""
    return lambda analyse: Study(name=name, description=description, analyse=analyse, **fields)


def study_of_cases(
    name: str, description: str, cases: Callable[[Scope], list[Any]], needs: str = ""
) -> Callable[[Callable[[StudyContext, list[Any]], StudyResult]], Study]:
    """Return a decorator that makes a `Study` with no cells, from a function that measures a list of cases.

    Args:
        name, description: As in `Study`.
        cases: Lists the cases within a scope, such as pairs of a chip and a code.
        needs: Completes the message "this study needs ...", which the user gets if there are no cases.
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
    """Return why these results cannot be compared with the paper's, or "" if they can."""
    return "; ".join(dict.fromkeys(text for result in results for text in result.cell.departures))


def maps_caveat(results: Sequence[Measured], count: int = PAPER_MAPS) -> str:
    """Return a caveat unless the results are on exactly the paper's maps, of seeds 0 to `count` − 1."""
    is_same = sorted(result.cell.seed for result in results) == list(range(count))
    return "" if is_same else f"not on all of the paper's {count} maps"
