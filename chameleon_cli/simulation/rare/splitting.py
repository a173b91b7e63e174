"""Rare failure rates with intervals, from many independent descents of the ladder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chameleon_cli.simulation.counting.pools import Pool, run_all
from chameleon_cli.simulation.counting.task import Task
from chameleon_cli.simulation.rare.ladder import Descent, Plan, find_top, run_descent
from chameleon_cli.simulation.verdicts.statistics import log_interval
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.rates import probability_per_round
from chameleon_cli.support.summary import rate

USUAL_PRECISION = 0.1
_RUNS = 16
_TIGHT, _LOOSEST = 0.5, 0.8
"""Of the runs' standard deviation over their mean. Above the first, longer runs are tried while the budget
lasts. Above the second, rare large values may be missing, and no interval can be trusted."""


@dataclass(frozen=True, kw_only=True)
class RareRate:
    """Logical failures per shot by splitting, with a 95% interval; None where it has not `converged`.

    `shots` counts the decodings spent. The rate is the mean of `runs` independent runs, whose standard
    deviation is `scatter` times that mean.
    """

    ler: float | None = None
    low: float | None = None
    high: float | None = None
    per_round: float | None = None
    per_round_low: float | None = None
    per_round_high: float | None = None
    converged: bool = False
    shots: int
    runs: int
    scatter: float | None

    @property
    def variance(self) -> float:
        return ((self.ler or 0.0) * (self.scatter or 0.0)) ** 2 / self.runs

    def __str__(self) -> str:
        if self.ler is None or self.low is None or self.high is None:
            return "not converged"
        return f"{rate(self.ler)} [{rate(self.low, 1)}, {rate(self.high, 1)}]"


def usual_budget(task: Task) -> int:
    """Decodings for one policy in one class."""
    return 1_000_000 if task.decoder.is_slow else 3_000_000


class _Estimate:
    """Each decision waits for a whole batch of runs, so the result does not depend on the workers."""

    def __init__(self, task: Task, policy: str, top: tuple[float | None, int], budget: int) -> None:
        self.task = task
        self.policy = policy
        level, self.spent = top
        self.budget = budget
        self.plan = Plan(top=level or 1.0, chains=16 if task.decoder.is_slow else 64, steps=6)
        self.issued = 0
        self.runs = list[Descent]()
        self._is_possible = level is not None

    def next_runs(self, precision: float) -> int:
        """How many to run now. If they are to be longer, the earlier ones are dropped."""
        if not self.runs:
            cost = _RUNS * self.plan.decodings(self.task)
            return _RUNS if self._is_possible and self.spent + cost <= self.budget else 0
        found = self.result()
        affordable = (self.budget - self.spent) * len(self.runs) // sum(run.decodings for run in self.runs)
        scatter = math.inf if found.scatter is None else found.scatter
        if scatter > (_TIGHT if len(self.runs) == _RUNS else _LOOSEST) and affordable >= 3 * _RUNS:
            longer = {"chains": 2 * self.plan.chains} if affordable >= 8 * _RUNS else {}
            self.plan = replace(self.plan, steps=2 * self.plan.steps, **longer)
            self.runs = []
            return _RUNS
        if found.ler is None or found.high is None or found.high <= found.ler * (1 + precision):
            return 0
        needed = len(self.runs) * (math.log(found.high / found.ler) / math.log1p(precision)) ** 2
        return max(0, min(affordable, math.ceil(1.1 * needed) - len(self.runs), 4 * len(self.runs)))

    def result(self) -> RareRate:
        logs = np.array([run.log_rate for run in self.runs])
        if not np.isfinite(logs).any():
            return RareRate(shots=self.spent, runs=len(logs), scatter=None)
        values = np.exp(logs - logs.max())
        scatter = float(values.std(ddof=1) / values.mean())
        mean = float(values.mean() * np.exp(logs.max()))
        found = RareRate(shots=self.spent, runs=len(logs), scatter=scatter)
        if scatter > _LOOSEST or not mean:
            return found
        low, high = log_interval(mean, scatter / math.sqrt(len(logs)), len(logs) - 1)
        high = min(high, 1.0)
        shot = self.task.memory.shot_unit
        return replace(
            found,
            ler=mean,
            low=low,
            high=high,
            per_round=probability_per_round(mean, shot),
            per_round_low=probability_per_round(low, shot),
            per_round_high=probability_per_round(high, shot),
            converged=True,
        )


def split(
    tasks: Sequence[Task],
    pool: Pool,
    progress: Progress = no_progress,
    *,
    precision: float = USUAL_PRECISION,
    max_shots: int | None = None,
) -> list[dict[str, RareRate]]:
    """The rate of each policy of each task, to within `precision` of itself if the budget allows."""
    distinct = [(each, policy) for each in tasks for policy in each.policies if _twin(each, policy) == policy]
    tops = run_all(pool, find_top, distinct, progress, "raising the noise until failures are common")
    estimates = [
        _Estimate(task, policy, top, max_shots or usual_budget(task))
        for (task, policy), top in zip(distinct, tops, strict=True)
    ]
    passes = 0
    while batch := [each for each in estimates for _ in range(each.next_runs(precision))]:
        passes = passes + 1
        arguments = []
        for each in batch:
            arguments.append((each.task, each.policy, each.plan, each.issued))
            each.issued += 1
        for each, run in zip(
            batch, run_all(pool, run_descent, arguments, progress, f"splitting, pass {passes}"), strict=True
        ):
            each.runs.append(run)
            each.spent += run.decodings
    found = {pair: each.result() for pair, each in zip(distinct, estimates, strict=True)}
    return [{policy: found[each, _twin(each, policy)] for policy in each.policies} for each in tasks]


def _twin(task: Task, policy: str) -> str:
    """The first policy with the same gates."""
    return next(name for name, gates in task.policies.items() if np.array_equal(gates, task.policies[policy]))
