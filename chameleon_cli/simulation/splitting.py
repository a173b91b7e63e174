"""Rare failure rates with intervals, from many independent descents of the ladder.

One estimate of a rare failure rate, by walking failing sets down a ladder of noise levels.

At level λ every column's odds are λ times the true ones, while the decoder keeps the true priors. The top
level fails often enough to count, and the rate below follows from the ratio between each level and the next
(Bravyi and Vargo, arXiv:1308.6270).

Dropping each error with the right chance turns a sample of one level into a sample of a lower one, and adding
errors turns it back. Call the two sets U and L. Then

    P(L fails) / P(U fails) = mean over failing U of [L fails] / P(U fails | L),

and the tries that it takes to thicken L into a failing set again average just that reciprocal. The sets L,
so weighted, also start the next level's chains. The product of the ratios is therefore unbiased however
poorly the chains mix, and poor mixing shows as scatter between independent runs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chameleon_cli.simulation import splitting_chains
from chameleon_cli.simulation.collection.pools import Pool, run_all
from chameleon_cli.simulation.collection.task import Task
from chameleon_cli.simulation.collection.worker import prepared
from chameleon_cli.simulation.sampler import errors_in_a_failure
from chameleon_cli.simulation.verdicts.statistics import log_interval
from chameleon_cli.support.jit import random_state
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.rates import probability_per_round
from chameleon_cli.support.summary import rate

_TOP_RATE = 0.02
_PILOT_SHOTS = 500
_PILOT_STEP = 1.5
_LONGEST_START = 5_000
"""Shots for each chain, before a top level that seemed to fail often is given up."""
_PROPOSALS = 2
"""For each state of a chain that is tried on the level below."""
_STEP = 1.7
"""Levels lie so close that the rate falls by about e to this power."""
_MOST_TRIES = 1000


class Descent(NamedTuple):
    """`log_rate` is -inf if no failure was found."""

    log_rate: float
    decodings: int


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`top` is the highest level. Each level runs so many `chains` for so many `steps`."""

    top: float
    chains: int
    steps: int

    def levels(self, task: Task) -> list[float]:
        count = math.ceil(errors_in_a_failure(task.memory.code) * math.log(self.top) / _STEP)
        return list(np.geomspace(self.top, 1, count + 1).tolist())

    def decodings(self, task: Task) -> float:
        """About what one run takes."""
        return self.chains * (1 / _TOP_RATE + (len(self.levels(task)) - 1) * self.steps * (_PROPOSALS + 1))


class _Ladder:
    def __init__(self, task: Task, policy: str, *seeds: int) -> None:
        ready = prepared(task)
        gates = task.policies[policy]
        self._task = task
        self._judge = ready.judges[gates.tobytes()]
        self._error_model = ready.error_model
        chances = ready.error_model.independent_chances(gates)
        self.odds = chances / (1 - chances)
        self.decodings = 0
        starts, bits = ready.error_model.packed_rows
        self._order = np.argsort(bits[starts[:-1]], kind="stable")
        self._places = np.argsort(self._order)
        self._core = float(errors_in_a_failure(task.memory.code))
        place = list(task.policies).index(policy)
        seeds = (task.stream, task.memory.kind == "z", place, *seeds, task.seed)
        self._random = random_state(*seeds)
        self._generator = np.random.default_rng([1, *seeds])

    def mean_size(self, level: float) -> float:
        return float((level * self.odds / (1 + level * self.odds)).sum())

    def _noise_at(self, level: float, less: float = 0.0) -> tuple[np.ndarray, ...]:
        """What must be added to a sample of the level `less`."""
        running = (np.log1p(level * self.odds) - np.log1p(less * self.odds))[self._order].cumsum()
        return tuple(splitting_chains.Level(self._order, self._places, running))

    def _fails(self, members: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        self.decodings += len(sizes)
        table = splitting_chains.flips_of(
            members, sizes, *self._error_model.packed_rows, self._judge.framed.width
        )
        return self._judge.decode(table)[0]

    def sample(self, level: float, shots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sets drawn directly, their sizes, and whether each fails."""
        mean = self.mean_size(level)
        room = min(len(self.odds), round(mean + 10 * math.sqrt(mean)) + 40)
        members = np.zeros((shots, room), np.int32)
        sizes = np.zeros(shots, np.int64)
        splitting_chains.thicken(members, sizes, self._noise_at(level), self._random)
        return members, sizes, self._fails(members, sizes)

    def _start(self, plan: Plan) -> tuple[float, np.ndarray, np.ndarray] | None:
        """The top level's rate and a failing set for each chain. Stopping at the last of them, the unbiased
        estimate leaves that shot out."""
        found: list[tuple[np.ndarray, np.ndarray]] = []
        wanted = plan.chains
        shots = 0
        while wanted and shots < _LONGEST_START * plan.chains:
            members, sizes, fails = self.sample(plan.top, 8 * wanted + 64)
            failed = np.flatnonzero(fails)[:wanted]
            found.append((members[failed], sizes[failed]))
            wanted -= len(failed)
            shots += len(fails) if wanted else int(failed[-1]) + 1
        if wanted:
            return None
        members, sizes = map(np.concatenate, zip(*found, strict=True))
        return math.log((plan.chains - 1) / (shots - 1)), members, sizes

    def descend(self, plan: Plan) -> float:
        if (start := self._start(plan)) is None:
            return -math.inf
        log_rate, members, sizes = start
        graph = tuple(splitting_chains.Neighbours.of(self._error_model, self.odds))
        for upper, lower in pairwise(plan.levels(self._task)):
            members, sizes = self._walk(members, sizes, upper, plan.steps, graph)
            members, sizes, weights = self._step_down(members, sizes, upper, lower)
            if not len(weights):
                return -math.inf
            log_rate += math.log(weights.sum() / (plan.chains * plan.steps))
            marks = (np.arange(plan.chains) + self._generator.random()) / plan.chains * weights.sum()
            kept = np.searchsorted(weights.cumsum()[:-1], marks)
            members = members[kept]
            sizes = sizes[kept]
        return log_rate

    def _walk(
        self, members: np.ndarray, sizes: np.ndarray, level: float, steps: int, graph: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """So many states of every chain, a chain's together."""
        noise = self._noise_at(level)
        all_members = np.repeat(members[:, None], steps, 1)
        all_sizes = np.repeat(sizes[:, None], steps, 1)
        for step in range(steps):
            for _ in range(_PROPOSALS):
                new_members = members.copy()
                new_sizes = sizes.copy()
                moved = np.flatnonzero(
                    splitting_chains.propose(new_members, new_sizes, noise, self._core, graph, self._random)
                )
                moved = moved[self._fails(new_members[moved], new_sizes[moved])]
                members[moved], sizes[moved] = new_members[moved], new_sizes[moved]
            all_members[:, step], all_sizes[:, step] = members, sizes
        return all_members.reshape(-1, members.shape[1]), all_sizes.ravel()

    def _step_down(
        self, members: np.ndarray, sizes: np.ndarray, upper: float, lower: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sets that still fail once thinned to the lower level, and the weight of each."""
        staying = lower * (1 + upper * self.odds) / (upper * (1 + lower * self.odds))
        splitting_chains.thin(members, sizes, staying, self._random)
        fails = self._fails(members, sizes)
        members = members[fails]
        sizes = sizes[fails]
        between = self._noise_at(upper, lower)
        tries = np.zeros(len(sizes))
        waiting = np.arange(len(sizes))
        while len(waiting) and tries[waiting[0]] < _MOST_TRIES:
            more_members = members[waiting]
            more_sizes = sizes[waiting]
            splitting_chains.thicken(more_members, more_sizes, between, self._random)
            tries[waiting] += 1
            waiting = waiting[~self._fails(more_members, more_sizes)]
        return members, sizes, tries


def find_top(task: Task, policy: str) -> tuple[float | None, int]:
    """The lowest level that fails often enough to count, or None if none does; and the decodings spent."""
    ladder = _Ladder(task, policy)
    level = 1.0
    possible = np.count_nonzero(ladder.odds)
    while ladder.sample(level, _PILOT_SHOTS)[2].mean() < _TOP_RATE:
        mean = ladder.mean_size(level)
        if mean >= possible / 2:
            return None, ladder.decodings
        # The more errors there are, the more sharply failures set in.
        level *= max(0.05 / mean, 1 + (_PILOT_STEP - 1) / math.sqrt(1 + mean / 10))
    return level, ladder.decodings


def run_descent(task: Task, policy: str, plan: Plan, number: int) -> Descent:
    """Runs of different numbers are independent."""
    ladder = _Ladder(task, policy, number + 1)
    return Descent(ladder.descend(plan), ladder.decodings)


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
