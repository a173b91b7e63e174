"""What a study is, and what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from chameleon_cli.bench.averages import Estimate
from chameleon_cli.bench.cells import FAST_BP, Cell, Scope
from chameleon_cli.bench.measuring import Measured, StudyContext
from chameleon_cli.support.errors import ChameleonError

Row = dict[str, Any]


class NothingToStudyError(ChameleonError):
    """The narrowing leaves a study with nothing that it applies to."""


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Columns of a table as a picture. `y` may have "… low" and "… high" columns beside it.

    `kind` is points (x is a category), lines, or scatter. `level` marks a reference value of y.
    """

    kind: str
    x: str
    y: Sequence[str]
    label: str
    series: str | None = None
    panel: str | None = None
    log: str = ""
    percent: bool = False
    level: float | None = None


@dataclass(frozen=True, kw_only=True)
class Claim:
    """Our figure beside the published one, a value or a range. A `caveat` makes them incomparable.

    `no_effect` is the value that would show nothing. `cause` says what is known, should they disagree.
    """

    quantity: str
    ours: Estimate | float | None
    published: float | tuple[float, float]
    caveat: str = ""
    percent: bool = False
    no_effect: float | None = None
    cause: str = ""

    def to_row(self) -> Row:
        ours = Estimate(*[self.ours] * 3) if isinstance(self.ours, int | float) else self.ours
        least, most = self.published if isinstance(self.published, tuple) else (self.published,) * 2
        # The paper rounds to about two digits; whole numbers are exact counts.
        rounding = 0.0 if isinstance(least, int) else max(0.005 * self.percent, 0.025 * abs(most))
        if self.caveat:
            verdict = "not comparable"
        elif ours is None:
            verdict = "not resolved"
        elif ours.low > most + rounding or ours.high < least - rounding:
            verdict = "disagrees"
        elif self.no_effect is not None and ours.low < self.no_effect < ours.high:
            verdict = "inconclusive"
        else:
            verdict = "agrees"
        return {
            "quantity": self.quantity,
            "ours": ours and ours.value,
            "low": ours and ours.low,
            "high": ours and ours.high,
            "published": [least, most],
            "percent": self.percent,
            "verdict": verdict,
            "caveat": self.caveat,
            "cause": self.cause if verdict == "disagrees" else "",
        }


@dataclass(frozen=True, kw_only=True)
class Findings:
    """`rows` is the tidy table, where it is not simply the measured cells. `chart` draws `drawn`, or else the
    summary; a function in its place draws on a figure itself."""

    summary: list[Row]
    chart: Chart | Callable[[Any], None]
    rows: list[Row] = field(default_factory=list)
    drawn: list[Row] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    percent_columns: tuple[str, ...] = ()


def checked_by(check: Callable[[Scope], object]) -> Callable[[Scope], list[Cell]]:
    """The `cells` of a study that has none, but which can tell at once that nothing is left to study."""

    def cells(scope: Scope) -> list[Cell]:
        check(scope)
        return []

    return cells


def _no_cells(scope: Scope) -> list[Cell]:
    return []


@dataclass(frozen=True, kw_only=True)
class Study:
    """`cells` is known before anything runs, so that its cost can be told. `prepare` may complete the cells
    with frames that take sampling to find, at `selection_shots` for each class of a cell."""

    name: str
    description: str
    analyse: Callable[[StudyContext, list[Measured]], Findings]
    cells: Callable[[Scope], list[Cell]] = _no_cells
    prepare: Callable[[StudyContext, list[Cell]], list[Cell]] | None = None
    selection_shots: Callable[[Scope, Cell], int] = lambda scope, cell: 0


def caveat(results: Sequence[Measured], *, of_rate: bool = False) -> str:
    """Why these figures cannot be set against the paper's. They are ratios between policies, unless
    `of_rate`."""
    departures = (text for result in results for text in result.cell.departures)
    return "; ".join(dict.fromkeys(text for text in departures if of_rate or text != FAST_BP))
