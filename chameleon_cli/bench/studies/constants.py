"""What each tuning constant is worth: seeded cases with the constant halved, doubled and switched off.

`constant_list.py` has the constants, and `constant_cases.py` the cases.
"""

import math
import statistics
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chameleon_cli.bench.averages import grouped
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import Preset
from chameleon_cli.bench.studies import constant_cases as cases
from chameleon_cli.bench.studies.constant_list import CONSTANTS, NOT_VARIED, reads_recorded
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study
from chameleon_cli.compiler.placement.candidates import UnplaceableError

_SAME_WITHIN = 0.01
"""Two fits are the same decision if no parameter or error bar differs by more than this fraction."""
_FALSE_ALARM_PROBABILITY = 0.005
"""The two-sided level of each test. It is low because about 200 settings are tested."""
_PATCHING = threading.Lock()
"""A patch holds for the whole process, so the threads of a Dask worker must take turns."""


class Case(NamedTuple):
    """A function of `constant_cases.py` with its arguments, and the groups of constants to vary on it."""

    groups: tuple[str, ...]
    prepare: Callable[..., cases.Decide]
    arguments: tuple[Any, ...]


def _cases(preset: Preset) -> list[Case]:
    """Return a preset's cases. `paper` repeats those of `laptop` on ten times as many chips."""
    if preset.is_smoke:
        return [Case(("learning",), cases.learning, (0, "")), Case(("degrading",), cases.degrading, (10,))]

    def compiling(group: str, code: str, chip: dict[str, Any], **options: Any) -> Case:
        return Case((group,), cases.compiling, (chip, {"code": code, **options}))

    found = [Case(("news",), cases.reporting, (8,)), Case(("degrading",), cases.degrading, (100,))]
    for first in range(0, preset.pick(smoke=1, laptop=1, paper=10) * 20, 20):
        damaged = {"side": 5, "dead": 0.1, "seed": first + 1}
        found += [
            *(compiling("hedging", "color:3", {"side": 6, "seed": first + seed}) for seed in range(2)),
            compiling("distance", "surface:5", {"side": 9, "seed": first, "noise": 1.5}),
            compiling("correction", "surface:3", damaged | {"seed": first + 3, "noise": 2}),
            compiling("adapting", "surface:3", damaged | {"seed": first + 4, "scatter": 0.8}, adapt=True),
            *(
                Case(("nightly",), cases.recompiling, (chip | {"seed": first + seed}, seed, drift))
                for chip in (damaged, {"side": 6})
                for seed, drift in ((1, 0.0), (2, 0.3), (3, 0.6))
            ),
            *(
                Case(("learning", "leakage"), cases.learning, (first + seed, fault))
                for seed, fault in enumerate(("", "", "", "leaks", "leaks", "hot"), 1)
            ),
            compiling("correction", "surface:3", damaged | {"noise": 0.3}),
            compiling("adapting", "surface:3", damaged | {"seed": first + 2}),
            compiling("distance", "surface", {"side": 9, "seed": first, "noise": 1.5}),
            compiling("adapting", "surface:5", {"side": 9, "dead": 0.05, "seed": first + 1}),
            compiling("correction", "surface:3", damaged | {"seed": first + 2}),
        ]
    return found


def _is_same(ours: Any, usual: Any) -> bool:
    if isinstance(usual, np.ndarray):
        return ours.shape == usual.shape and np.allclose(ours, usual, rtol=_SAME_WITHIN, atol=1e-6)
    return bool(ours == usual)


def case_rows(number: int, case: Case, failures: int) -> list[Row]:
    """Return a row for each setting of each of a case's constants, compared with the usual values.

    A constant that the usual run never reads cannot change it, so the case is not run again for it. A
    chip on which no patch fits gives no rows.
    """
    varied = [each for each in CONSTANTS if each.group in case.groups]
    rows = []
    with _PATCHING, cases.unchanged_work_shared():
        try:
            decide = case.prepare(failures, *case.arguments)
            with reads_recorded(varied) as reads:
                usual = decide(None)
        except UnplaceableError:
            return []
        for constant in varied:
            is_read = constant.is_among(reads)
            for setting, value in constant.settings().items():
                started = time.perf_counter()
                try:
                    with constant.set_to(value):
                        ours = decide(constant) if is_read else usual
                except UnplaceableError:
                    ours = cases.Verdict("no patch")
                row: Row = {"group": constant.group, "constant": constant.label, "setting": setting}
                row |= {"value": str(value), "case": number, "read": is_read}
                row["changed"] = not _is_same(ours.decision, usual.decision)
                if ours.loss is not None and usual.loss is not None:
                    row["log ratio"] = ours.loss - usual.loss
                    row["variance"] = (ours.variance + usual.variance) * (ours.loss != usual.loss)
                if ours.needless is not None:
                    row |= {"needless": ours.needless, "usually needless": usual.needless}
                    row |= {"missed": ours.missed, "usually missed": usual.missed}
                rows.append(row | {"seconds": time.perf_counter() - started})
    return rows


def summary_row(rows: list[Row]) -> Row:
    """Return one setting's totals over its cases, and its mean cost over those that read the constant."""
    from scipy import stats

    read = [row for row in rows if row["read"]]
    line: Row = {key: rows[0][key] for key in ("group", "constant", "setting")}
    line |= {"cases": len(rows), "read": len(read), "changed": sum(row["changed"] for row in rows)}
    for key in ("needless", "usually needless", "missed", "usually missed"):
        if key in rows[0]:
            line[key] = sum(row[key] for row in rows)
    finding = "never read" if not read else "changed" if line["changed"] else "no change"
    if ratios := [row["log ratio"] for row in read if "log ratio" in row]:
        mean = statistics.fmean(ratios)
        tail = _FALSE_ALARM_PROBABILITY / 2
        error = math.sqrt(sum(row["variance"] for row in read)) / len(read)
        margin = stats.norm.isf(tail) * error
        if not error and any(ratios):
            # A fit has no count of failures, so its error comes from the scatter between cases.
            error = float(stats.sem(ratios)) if len(ratios) > 1 else math.inf
            margin = stats.t.isf(tail, max(len(ratios) - 1, 1)) * error
        line |= {"cost": math.expm1(mean), "standard error": error if math.isfinite(error) else None}
        if line["changed"]:
            finding = "within the error" if abs(mean) <= margin else "worse" if mean > 0 else "better"
    return line | {"finding": finding}


@study("constants", "The cost of halving and of doubling each tuning constant", has_own_chips=True)
def constants(context: StudyContext, _: list[Measured]) -> StudyResult:
    scope = context.scope
    failures = max(20, round(scope.scale * scope.preset.pick(smoke=100, laptop=3000, paper=20_000)))
    arguments = [(number, case, failures) for number, case in enumerate(_cases(scope.preset))]
    rows = [row for own in context.map(case_rows, arguments, "varying constants") for row in own]
    by_setting = grouped(rows, lambda row: (row["constant"], row["setting"]))
    summary = [summary_row(own) for own in by_setting.values()]
    return StudyResult(
        summary=summary,
        rows=rows,
        chart_rows=[row for row in summary if "cost" in row],
        chart=gain_chart(
            "points", "group", ["cost"], "rise in failures, or in the error of a fit", series="setting"
        ),
        percent_columns=["standard error"],
        notes=[
            f"A cost is the rise in the worse class's failure rate in {cases.ROUNDS} rounds on new shots. "
            "For learning and leakage it is the rise in the distance from the true chip's parameters. The "
            "error of a failure rate is shot noise alone, so it says nothing of other chips.",
            "The picture has a point for each constant and setting: its mean cost over the cases.",
            "A standard error is that of the logarithm of 1 + the cost.",
            "A factor that must exceed 1 has its excess over 1 halved and doubled. Counts are rounded down.",
            *(
                f"Not varied, {reason}: {', '.join(' '.join(modules.values()).split())}."
                for reason, modules in NOT_VARIED.items()
            ),
        ],
    )
