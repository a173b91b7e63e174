"""One estimate of a rare failure rate, by walking failing sets down a ladder of noise levels.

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
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chameleon_cli.simulation.counting.task import Task
from chameleon_cli.simulation.counting.worker import prepared
from chameleon_cli.simulation.rare import chains
from chameleon_cli.simulation.shots.sampling import errors_in_a_failure
from chameleon_cli.support.jit import random_state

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
        return tuple(chains.Level(self._order, self._places, running))

    def _fails(self, members: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        self.decodings += len(sizes)
        table = chains.flips_of(members, sizes, *self._error_model.packed_rows, self._judge.framed.width)
        return self._judge.decode(table)[0]

    def sample(self, level: float, shots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sets drawn directly, their sizes, and whether each fails."""
        mean = self.mean_size(level)
        room = min(len(self.odds), round(mean + 10 * math.sqrt(mean)) + 40)
        members = np.zeros((shots, room), np.int32)
        sizes = np.zeros(shots, np.int64)
        chains.thicken(members, sizes, self._noise_at(level), self._random)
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
        graph = tuple(chains.Neighbours.of(self._error_model, self.odds))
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
                    chains.propose(new_members, new_sizes, noise, self._core, graph, self._random)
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
        chains.thin(members, sizes, staying, self._random)
        fails = self._fails(members, sizes)
        members = members[fails]
        sizes = sizes[fails]
        between = self._noise_at(upper, lower)
        tries = np.zeros(len(sizes))
        waiting = np.arange(len(sizes))
        while len(waiting) and tries[waiting[0]] < _MOST_TRIES:
            more_members = members[waiting]
            more_sizes = sizes[waiting]
            chains.thicken(more_members, more_sizes, between, self._random)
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
