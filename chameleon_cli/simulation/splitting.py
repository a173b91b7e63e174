"""Splitting: estimating a failure rate that is too small to count (Bravyi and Vargo, arXiv:1308.6270).

At noise *level* λ, the odds of every column of the detector error model are λ times the true odds, while the
decoder keeps the true priors. The top level fails often enough to count. The rate at λ = 1 is the top level's
rate times the ratio between each level's rate and the next. A *run* estimates it once, by taking sets of
errors that fail down this ladder of levels. `estimate_by_splitting` averages many independent runs to get an
interval.

Dropping each error with the right probability (*thinning*) turns a sample U of an upper level into a sample L
of a lower level. Adding errors (*thickening*) turns it back. Then

    P(L fails) / P(U fails) = mean over failing U of [L fails] / P(U fails | L).

The number of tries that it takes to thicken L into a failing set has the mean 1 / P(U fails | L), so it
serves as L's weight. The sets L, resampled by weight, also start the next level's Markov chains
(`splitting_chains`). The product of the ratios is therefore unbiased however poorly the chains mix. Poor
mixing shows as scatter between the runs.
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
from chameleon_cli.simulation.collection.worker import prepared_task
from chameleon_cli.simulation.sampler import min_errors_to_fail
from chameleon_cli.simulation.verdicts.statistics import log_interval
from chameleon_cli.support.jit import random_state
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.rates import probability_per_round
from chameleon_cli.support.summary import format_rate

_MIN_TOP_RATE = 0.02
"""The top level is the lowest that fails this often. Raising it shortens the counting, but adds levels."""
_PILOT_SHOTS = 500
"""The shots that test each candidate for the top level. At `_MIN_TOP_RATE`, they hold about 10 failures."""
_PILOT_LEVEL_FACTOR = 1.5
"""The factor between candidates for the top level. It shrinks as the shots get more errors."""
_MAX_START_SHOTS_PER_CHAIN = 5_000
"""A run gives up if this many shots for each chain do not give every chain a failing set. That happens if
the pilot shots made the top level seem to fail more often than it does."""
_PROPOSALS_PER_STEP = 2
"""The changes that are proposed in one step of a chain. Each step ends in a set to try on the level below."""
_LOG_RATE_DROP_PER_LEVEL = 1.7
"""Levels are spaced so that the rate falls by about e to this power from each to the next. Wider spacing
needs fewer levels, but fewer sets survive each one."""
_MAX_THICKENING_TRIES = 1000
"""The cap on a set's weight, which bounds the work. It undercounts a set that stops failing when almost any
error is added to it."""


class Descent(NamedTuple):
    """The result of one run.

    Attributes:
        log_rate: The natural logarithm of the estimated failure rate per shot, or -inf if none was found.
        decodings: The number of sets of errors that the run decoded.
    """

    log_rate: float
    decodings: int


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The size of one run.

    Attributes:
        top: The highest noise level.
        chains: The number of Markov chains on each level.
        steps: The number of steps of each chain. Each step gives one set to try on the level below.
    """

    top: float
    chains: int
    steps: int

    def levels(self, task: Task) -> list[float]:
        """Return the noise levels, from `top` down to 1 in equal ratios."""
        count = math.ceil(
            min_errors_to_fail(task.memory.code) * math.log(self.top) / _LOG_RATE_DROP_PER_LEVEL
        )
        return list(np.geomspace(self.top, 1, count + 1).tolist())

    def decodings(self, task: Task) -> float:
        """Return about how many decodings one run takes."""
        per_level = self.steps * (_PROPOSALS_PER_STEP + 1)
        return self.chains * (1 / _MIN_TOP_RATE + (len(self.levels(task)) - 1) * per_level)


class _Ladder:
    """The work of one run for one policy of a task. Different `seeds` give independent runs.

    Sets of errors are held as in `splitting_chains`: the rows of `members`, with their lengths in `sizes`.

    Attributes:
        odds: Each column's odds of flipping at the true noise.
        decodings: The number of sets that have been decoded so far.
    """

    def __init__(self, task: Task, policy: str, *seeds: int) -> None:
        ready = prepared_task(task)
        gates = task.policies[policy]
        self._task = task
        self._judge = ready.judges[gates.tobytes()]
        self._error_model = ready.error_model
        probabilities = ready.error_model.independent_probabilities(gates)
        self.odds = probabilities / (1 - probabilities)
        self.decodings = 0
        starts, bits = ready.error_model.packed_rows
        self._order = np.argsort(bits[starts[:-1]], kind="stable")
        self._positions = np.argsort(self._order)
        self._errors_in_a_failure = float(min_errors_to_fail(task.memory.code))
        policy_index = list(task.policies).index(policy)
        seeds = (task.stream, task.memory.kind == "z", policy_index, *seeds, task.seed)
        self._random = random_state(*seeds)
        self._generator = np.random.default_rng([1, *seeds])

    def mean_size(self, level: float) -> float:
        """Return the mean number of errors in a shot at a noise level."""
        return float((level * self.odds / (1 + level * self.odds)).sum())

    def _noise_at(self, level: float, base_level: float = 0.0) -> tuple[np.ndarray, ...]:
        """Return the noise that turns a sample of `base_level` into a sample of `level`, for the kernels."""
        running = (np.log1p(level * self.odds) - np.log1p(base_level * self.odds))[self._order].cumsum()
        return tuple(splitting_chains.Level(self._order, self._positions, running))

    def _fails(self, members: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Decode each set of errors, and return whether the decoder fails on it."""
        self.decodings += len(sizes)
        table = splitting_chains.flips_of(
            members, sizes, *self._error_model.packed_rows, self._judge.framed.width
        )
        return self._judge.decode(table)[0]

    def sample(self, level: float, shots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw `shots` sets of errors at a level, and return their members, their sizes and which fail."""
        mean = self.mean_size(level)
        room = min(len(self.odds), round(mean + 10 * math.sqrt(mean)) + 40)
        members = np.zeros((shots, room), np.int32)
        sizes = np.zeros(shots, np.int64)
        splitting_chains.thicken(members, sizes, self._noise_at(level), self._random)
        return members, sizes, self._fails(members, sizes)

    def _start(self, plan: Plan) -> tuple[float, np.ndarray, np.ndarray] | None:
        """Sample the top level until every chain has a failing set.

        Returns:
            The natural logarithm of the top level's rate, and the members and sizes of the failing sets. None
            if too few failures were found.
        """
        found: list[tuple[np.ndarray, np.ndarray]] = []
        wanted = plan.chains
        shots = 0
        while wanted and shots < _MAX_START_SHOTS_PER_CHAIN * plan.chains:
            members, sizes, fails = self.sample(plan.top, 8 * wanted + 64)
            failed = np.flatnonzero(fails)[:wanted]
            found.append((members[failed], sizes[failed]))
            wanted -= len(failed)
            shots += len(fails) if wanted else int(failed[-1]) + 1
        if wanted:
            return None
        members, sizes = map(np.concatenate, zip(*found, strict=True))
        # Sampling stopped at a failure, so the unbiased estimate leaves that last shot out.
        return math.log((plan.chains - 1) / (shots - 1)), members, sizes

    def descend(self, plan: Plan) -> float:
        """Do one run, and return the natural logarithm of its estimate, or -inf if no failing set is left."""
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
            # Systematic resampling: choose the next level's starting sets in proportion to their weights.
            marks = (np.arange(plan.chains) + self._generator.random()) / plan.chains * weights.sum()
            kept = np.searchsorted(weights.cumsum()[:-1], marks)
            members = members[kept]
            sizes = sizes[kept]
        return log_rate

    def _walk(
        self, members: np.ndarray, sizes: np.ndarray, level: float, steps: int, graph: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Advance every chain at a level, and return `steps` states of each, one chain after the other."""
        noise = self._noise_at(level)
        all_members = np.repeat(members[:, None], steps, 1)
        all_sizes = np.repeat(sizes[:, None], steps, 1)
        for step in range(steps):
            for _ in range(_PROPOSALS_PER_STEP):
                new_members = members.copy()
                new_sizes = sizes.copy()
                moved = np.flatnonzero(
                    splitting_chains.propose(
                        new_members, new_sizes, noise, self._errors_in_a_failure, graph, self._random
                    )
                )
                moved = moved[self._fails(new_members[moved], new_sizes[moved])]
                members[moved], sizes[moved] = new_members[moved], new_sizes[moved]
            all_members[:, step], all_sizes[:, step] = members, sizes
        return all_members.reshape(-1, members.shape[1]), all_sizes.ravel()

    def _step_down(
        self, members: np.ndarray, sizes: np.ndarray, upper: float, lower: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Thin the sets to the lower level, and return the members, sizes and weights of those that fail."""
        keep_probabilities = lower * (1 + upper * self.odds) / (upper * (1 + lower * self.odds))
        splitting_chains.thin(members, sizes, keep_probabilities, self._random)
        fails = self._fails(members, sizes)
        members = members[fails]
        sizes = sizes[fails]
        between = self._noise_at(upper, lower)
        tries = np.zeros(len(sizes))
        pending = np.arange(len(sizes))
        while len(pending) and tries[pending[0]] < _MAX_THICKENING_TRIES:
            more_members = members[pending]
            more_sizes = sizes[pending]
            splitting_chains.thicken(more_members, more_sizes, between, self._random)
            tries[pending] += 1
            pending = pending[~self._fails(more_members, more_sizes)]
        return members, sizes, tries


def find_top(task: Task, policy: str) -> tuple[float | None, int]:
    """Return the lowest level that fails often enough to count, or None, and the decodings spent on it."""
    ladder = _Ladder(task, policy)
    level = 1.0
    possible_errors = np.count_nonzero(ladder.odds)
    while ladder.sample(level, _PILOT_SHOTS)[2].mean() < _MIN_TOP_RATE:
        mean_errors = ladder.mean_size(level)
        if mean_errors >= possible_errors / 2:
            return None, ladder.decodings
        # The more errors there are, the more sharply failures set in.
        level *= max(0.05 / mean_errors, 1 + (_PILOT_LEVEL_FACTOR - 1) / math.sqrt(1 + mean_errors / 10))
    return level, ladder.decodings


def run_descent(task: Task, policy: str, plan: Plan, number: int) -> Descent:
    """Do one run for a policy, and return its result. Runs with a different `number` are independent."""
    ladder = _Ladder(task, policy, number + 1)
    return Descent(ladder.descend(plan), ladder.decodings)


DEFAULT_PRECISION = 0.1
"""The default of --precision: the interval should end within this fraction of the rate."""
_MIN_RUNS = 16
"""The size of the first batch of runs, and so the minimum number that an interval rests on."""
_TARGET_SCATTER, _MAX_SCATTER = 0.5, 0.8
"""Limits on the *scatter*, which is the runs' standard deviation over their mean. Above the target, longer
runs are tried while the budget lasts. Above the maximum, rare large values may be missing, so no interval can
be trusted."""


@dataclass(frozen=True, kw_only=True)
class RareRate:
    """A logical failure rate that was estimated by splitting. All six rates are None unless it `converged`.

    Attributes:
        ler, low, high: The failure rate per shot, and its 95% interval.
        per_round, per_round_low, per_round_high: The same per round.
        shots: The number of decodings that were spent.
        runs: The number of independent runs whose mean is `ler`.
        scatter: The runs' standard deviation over their mean, or None if no run found a failure.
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
        """The square of the standard error of `ler`."""
        return ((self.ler or 0.0) * (self.scatter or 0.0)) ** 2 / self.runs

    def __str__(self) -> str:
        if self.ler is None or self.low is None or self.high is None:
            return "not converged"
        return f"{format_rate(self.ler)} [{format_rate(self.low, 1)}, {format_rate(self.high, 1)}]"


def usual_budget(task: Task) -> int:
    """Return the default number of decodings for one policy in one class."""
    return 1_000_000 if task.decoder.is_slow else 3_000_000


class _Estimate:
    """The runs so far for one policy in one class, and the decision of how many more to do.

    Each decision waits for a whole batch of runs, so the result does not depend on the number of workers.

    Args:
        top: The result of `find_top`.
        budget: The limit on the number of decodings.
    """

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
        """Return how many runs to do next, or 0 to stop.

        If the runs so far scatter too much, this drops them and lengthens `plan`.
        """
        if not self.runs:
            cost = _MIN_RUNS * self.plan.decodings(self.task)
            return _MIN_RUNS if self._is_possible and self.spent + cost <= self.budget else 0
        found = self.result()
        affordable = (self.budget - self.spent) * len(self.runs) // sum(run.decodings for run in self.runs)
        scatter = math.inf if found.scatter is None else found.scatter
        allowed_scatter = _TARGET_SCATTER if len(self.runs) == _MIN_RUNS else _MAX_SCATTER
        if scatter > allowed_scatter and affordable >= 3 * _MIN_RUNS:
            longer = {"chains": 2 * self.plan.chains} if affordable >= 8 * _MIN_RUNS else {}
            self.plan = replace(self.plan, steps=2 * self.plan.steps, **longer)
            self.runs = []
            return _MIN_RUNS
        if found.ler is None or found.high is None or found.high <= found.ler * (1 + precision):
            return 0
        # The width of the interval's logarithm falls as the square root of the number of runs.
        needed = len(self.runs) * (math.log(found.high / found.ler) / math.log1p(precision)) ** 2
        return max(0, min(affordable, math.ceil(1.1 * needed) - len(self.runs), 4 * len(self.runs)))

    def result(self) -> RareRate:
        """Return the rate that the runs so far give."""
        logs = np.array([run.log_rate for run in self.runs])
        if not np.isfinite(logs).any():
            return RareRate(shots=self.spent, runs=len(logs), scatter=None)
        values = np.exp(logs - logs.max())
        scatter = float(values.std(ddof=1) / values.mean())
        mean = float(values.mean() * np.exp(logs.max()))
        found = RareRate(shots=self.spent, runs=len(logs), scatter=scatter)
        if scatter > _MAX_SCATTER or not mean:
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


def estimate_by_splitting(
    tasks: Sequence[Task],
    pool: Pool,
    progress: Progress = no_progress,
    *,
    precision: float = DEFAULT_PRECISION,
    max_shots: int | None = None,
) -> list[dict[str, RareRate]]:
    """Estimate by splitting the failure rate of each policy of each task.

    Args:
        tasks, pool: What to estimate, and the workers that do it.
        progress: Called with the current activity and the fraction of it that is done.
        precision: The fraction of each rate that its interval should end within, if the budget allows.
        max_shots: The budget of decodings for each policy of each task. By default, `usual_budget`.

    Returns:
        For each task, the rate of each policy by name. Policies with the same gates share one estimate.
    """
    distinct = [
        (each, policy)
        for each in tasks
        for policy in each.policies
        if _first_with_same_gates(each, policy) == policy
    ]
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
    return [
        {policy: found[each, _first_with_same_gates(each, policy)] for policy in each.policies}
        for each in tasks
    ]


def _first_with_same_gates(task: Task, policy: str) -> str:
    """Return the name of the task's first policy that has the same gates as `policy`."""
    return next(name for name, gates in task.policies.items() if np.array_equal(gates, task.policies[policy]))
