"""The default search on the idle-only score: simulated annealing, then an exact descent by pairs of swaps.

`anneal` is the entry point. Hot runs explore, and warm runs then refine the best frames that those found. The
runs themselves are in `metropolis`.

For speed, the runs use an approximate score, the `LeadingModel`. The lightest operators carry most of the
score and nearly all of its detail, so they are tracked one by one. The many heavier ones become a single
*tail* term for each class, whose logarithm is linearised at the relaxed optimum of `bound`.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chameleon_cli.codes.bicycle import translations
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.score.diagram import CLASS, NODE, WEIGHT, sweep_both_ways, sweep_forward
from chameleon_cli.compiler.score.idle_scorer import TIE
from chameleon_cli.compiler.search.bound import RelaxedOptimum
from chameleon_cli.compiler.search.metropolis import Landscape, anneal_once
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.support.jit import random_state

_MIN_LEADING_FRACTION = 0.8
"""Operators are listed, lightest first, until they carry this fraction of their class's score. Listing more
makes the model more exact, and each flip slower."""
_MAX_ALWAYS_LISTED = 400
"""If a weight has at most this many operators, they are cheap enough to be listed in any case."""
_MIN_FACTOR_RATIO = 1e-5
"""A run divides by factors, so a qubit's lower factor is raised to at least this times its higher one."""


class LeadingModel:
    """An approximate score: the lightest operators one by one, and a tail term for all the others.

    Args:
        point: The relaxed swaps, each from 0 to 1, at which the tail is linearised. Its shape is (n,).

    Attributes:
        leading, low, high, tail_ratios: As in `Landscape`.
        is_faithful: Whether the factors are the problem's own, with none raised by _MIN_FACTOR_RATIO.
        fractions: The fraction of each class's score that runs through each qubit, with shape (2, n).
        spans: For each qubit, the logarithm of its higher factor over its lower one.
        swap_cost: The approximate number of multiply-adds in an accepted flip.
        tail_fraction: The fraction of a class's score that is in the tail, for the class where it is larger.
    """

    def __init__(self, problem: SwapProblem, point: np.ndarray) -> None:
        edges, ends, multipliers, scratch = problem.arrays
        n = len(point)
        table = problem.scorer.lut.operators if problem.scorer.lut else {}
        self.low = np.maximum(problem.low, _MIN_FACTOR_RATIO * problem.high)
        self.high = problem.high
        self.is_faithful = bool((self.low == problem.low).all())
        self.spans = np.zeros(n)
        self.spans[problem.free] = np.log(self.high[problem.free] / self.low[problem.free])
        relaxed = np.tile(self.low, 2) * np.exp(np.r_[point, 1 - point] * np.tile(self.spans, 2))
        slopes = np.empty(2 * n)
        totals = np.array(sweep_both_ways(problem.arrays, relaxed, slopes)) + 1e-300
        self.fractions = (slopes * relaxed).reshape(2, n) / totals[:, None]
        end_fractions = scratch[0][ends[:, NODE]] * multipliers / totals[ends[:, CLASS]]

        blocks = []
        in_tail = np.zeros(len(ends), bool)
        covered = [0.0, 0.0]
        for end, (kind, weight) in enumerate(ends[:, [CLASS, WEIGHT]] if table else ()):
            rows = table[CLASSES[kind]][weight]
            in_tail[end] = covered[kind] >= _MIN_LEADING_FRACTION and len(rows) > _MAX_ALWAYS_LISTED
            if not in_tail[end]:
                covered[kind] += end_fractions[end]
                blocks.append((rows + kind * n, multipliers[end]))
        self.leading = _as_leading(blocks, n)
        self.swap_cost = (
            2 * int(np.count_nonzero(self.leading[0] < 2 * n)) * self.leading[0].shape[1] / (2 * n)
        )
        # With no lookup table, or if updating the list costs more than a sweep, runs sweep the whole diagram.
        if not blocks or self.swap_cost > 2 * len(edges):
            self.leading, self.swap_cost, in_tail[:] = _as_leading([], n), 2 * len(edges), False

        self._problem = problem
        self._tail_arrays = (edges, ends, multipliers * in_tail, scratch)
        self._has_tail = bool(in_tail.any())
        masses = np.array(sweep_both_ways(self._tail_arrays, relaxed, slopes)) + 1e-300
        self.tail_fraction = float((masses / totals).max()) if self._has_tail else 0.0
        exponents = (slopes * relaxed).reshape(2, n) / masses[:, None] * self.spans
        self.tail_ratios = np.exp([exponents.ravel(), -exponents.ravel()])

    def tail(self, swaps: np.ndarray) -> np.ndarray:
        """Return each class's exact score from the operators that are not listed, with shape (2,)."""
        if not self._has_tail:
            return np.zeros(2)
        return np.array(sweep_forward(self._tail_arrays, self._problem.factors(swaps)))


def _as_leading(
    blocks: list[tuple[np.ndarray, float]], n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the `Leading` arrays of some blocks of operators, given as (rows, multiplier)."""
    width = max((rows.shape[1] for rows, _ in blocks), default=1)
    members = np.full((sum(len(rows) for rows, _ in blocks), width), 2 * n, np.uint16)
    multipliers = np.empty(len(members))
    start = 0
    for rows, multiplier in blocks:
        members[start : start + len(rows), : rows.shape[1]] = rows
        multipliers[start : start + len(rows)] = multiplier
        start += len(rows)
    order = np.argsort(members.ravel(), kind="stable")
    starts = np.searchsorted(members.ravel()[order], np.arange(2 * n + 1))
    return members, multipliers, starts, (order // width).astype(np.uint32)


class _Cooling(NamedTuple):
    """The settings at the start or the end of a run.

    Attributes:
        temperature: In units of the typical barrier between two frames.
        width: How far the maximum of the two classes is smoothed, in units of their mean. With a large width
            it acts like their sum.
    """

    temperature: float
    width: float


# All of these were tuned on device and xyz maps of surface:7, color:7, bb36 and bb72.
_HOT = _Cooling(0.09, 20.0)  # forgets the starting frame
_WARM = _Cooling(0.05, 6.0)  # stays in the starting frame's valley
_COLD = _Cooling(0.012, 3.0)  # where every run ends


class _Work:
    """Budgets in multiply-adds, at --effort 1."""

    AT_72_QUBITS = 8.6e7  # for the hot runs; it grows as the square of the number of qubits
    MAX = 2e9  # the ceiling on the hot runs' budget, which large codes reach
    DESCENT = 1e8  # for the exact descent at the end


class _HotRuns:
    """Settings of the runs that explore. The warm runs use KEPT and TAIL_ERROR too."""

    SWEEPS_PER_QUBIT = (1, 4, 1, 12, 1)  # the runs take these lengths in rotation
    KEPT = 8  # the number of frames from each run that are scored exactly
    TAIL_ERROR = 0.25  # the fraction of the tail by which the approximate score may misjudge a frame


class _WarmRuns:
    """Settings of the runs that refine good frames."""

    SWEEPS_PER_QUBIT = 4
    ELITE = 12  # a run starts from one of this many best frames
    MOVED_FRACTION = 0.6  # this fraction of the runs may first translate that frame, or flip all its swaps
    ROUGH_GAP = 0.15  # at this log gap to the bound, the warm runs get as much work as the hot ones


class _Runs:
    """A series of annealing runs on one problem, with the exact value of every frame that they have kept."""

    def __init__(self, problem: SwapProblem, relaxed: RelaxedOptimum, start: np.ndarray, seed: int) -> None:
        self.model = LeadingModel(problem, relaxed.point)
        self._problem = problem
        self._random = random_state(seed)
        self._tilt = 0.0 if problem.is_total else 2 * relaxed.mix - 1
        self.best, self.best_value, self._best_tail = start, problem.value(start), self.model.tail(start)
        self._values = {start.tobytes(): self.best_value}

    def elite(self) -> list[np.ndarray]:
        """Return the swaps of the best frames so far, best first."""
        names = heapq.nsmallest(_WarmRuns.ELITE, self._values, self._values.__getitem__)
        return [np.frombuffer(name, np.uint8).copy() for name in names]

    def cool(self, start: np.ndarray, schedule: np.ndarray) -> float:
        """Anneal once from `start`, record the best frames, and return the work done in multiply-adds."""
        problem = self._problem
        model = self.model
        sweep = len(self._problem.arrays[0])
        tail, work = (self._best_tail, 0.0) if start is self.best else (model.tail(start), sweep)
        # The model can misjudge a frame by part of the tail, so near misses are scored exactly too.
        ceiling = (
            self.best_value * (1 + _HotRuns.TAIL_ERROR * model.tail_fraction)
            if model.is_faithful
            else math.inf
        )
        kept = np.empty((_HotRuns.KEPT, len(start)), np.uint8)
        kept_values = np.full(_HotRuns.KEPT, ceiling)
        landscape = Landscape(
            arrays=problem.arrays,
            leading=model.leading,
            low=model.low,
            high=model.high,
            free=problem.free,
            tail_ratios=model.tail_ratios,
            is_total=problem.is_total,
            tilt=self._tilt,
        )
        accepted = anneal_once(landscape, schedule, start, tail, self._random, (kept, kept_values))
        work += accepted * (model.swap_cost + 30) + 15 * len(schedule) * len(problem.free) + 20_000
        for swaps in kept[kept_values < ceiling]:
            if swaps.tobytes() not in self._values:
                work += sweep + 10_000
                value = self._values[swaps.tobytes()] = problem.value(swaps)
                if value < self.best_value * (1 - TIE):
                    self.best = swaps
                    self.best_value = value
                    self._best_tail = model.tail(swaps)
        return work


def anneal(
    problem: SwapProblem, relaxed: RelaxedOptimum, starts: Sequence[np.ndarray], *, effort: float, seed: int
) -> np.ndarray:
    """Return the best swaps that annealing finds. They are never worse than any of `starts`.

    Work is counted and not timed, so a seed always gives the same result. `effort` multiplies the budgets.
    """
    start = min([*starts, (relaxed.point > 0.5).astype(np.uint8)], key=problem.value)
    free = problem.free
    if len(free) == 0 or problem.to_log_score(problem.value(start)) <= relaxed.log_bound + TIE:
        return start
    runs = _Runs(problem, relaxed, start, seed)
    size = (len(free) / 72) ** 2 * max(1.0, runs.model.swap_cost / 1000) ** 0.5
    work = budget = effort * min(_Work.AT_72_QUBITS * size, _Work.MAX)
    # Quick runs find rare deep valleys, and slow ones settle rough landscapes, so both are used in turn.
    schedules = itertools.cycle(
        [_schedule(runs.model, free, budget, sweeps, _HOT) for sweeps in _HotRuns.SWEEPS_PER_QUBIT]
    )
    while work > 0 and runs.best_value > 0:
        work -= runs.cool(runs.best, next(schedules))
    if runs.best_value > 0:
        # A wide gap to the relaxed optimum marks a rough landscape, where better frames are still to be had.
        gap = problem.to_log_score(runs.best_value) - relaxed.log_bound
        _reheat(problem, runs, budget * min(1.0, gap / _WarmRuns.ROUGH_GAP), seed)
    return descend(problem, runs.best, work=effort * _Work.DESCENT)


def _reheat(problem: SwapProblem, runs: _Runs, work: float, seed: int) -> None:
    """Spend `work` on warm runs, which start from good frames and stay in their valleys.

    Under strong bias a good frame is close to a periodic pattern. The frame with all its swaps flipped is
    then good too, and so are its translates on a bivariate bicycle code. Those valleys are hard to find by
    chance, so runs also start in them.
    """
    schedule = _schedule(runs.model, problem.free, work, _WarmRuns.SWEEPS_PER_QUBIT, _WARM)
    shifts = translations(problem.scorer.code)
    generator = np.random.default_rng(seed)
    while work > 0 and runs.best_value > 0:
        elite = runs.elite()
        for start in (elite[index] for index in generator.integers(len(elite), size=_WarmRuns.ELITE)):
            if generator.random() < _WarmRuns.MOVED_FRACTION:
                start = start[generator.choice(shifts)] ^ np.uint8(generator.integers(2))
            if work > 0:
                work -= runs.cool(start, schedule)


def _schedule(
    model: LeadingModel, free: np.ndarray, work: float, sweeps_per_qubit: int, first: _Cooling
) -> np.ndarray:
    """Return a run's (temperature, width) for each pass over the qubits. A few such runs fit in `work`."""
    # The curvature along each swap sets the heights of the barriers between frames.
    barriers = (model.fractions.mean(axis=0) * np.minimum(model.spans, 2.0) ** 2)[free] + 1e-12
    scale = float(np.sqrt((barriers**2).mean()))
    affordable = int(work / (3 * len(free) * (0.15 * model.swap_cost + 20)))
    length = max(10, min(affordable, sweeps_per_qubit * len(free)))
    start, end = ((stage.temperature * scale, stage.width) for stage in (first, _COLD))
    return np.ascontiguousarray(np.geomspace(start, end, length))


def descend(problem: SwapProblem, swaps: np.ndarray, *, work: float = math.inf) -> np.ndarray:
    """Return the swaps after a descent that flips two at a time, judged by the exact value.

    The descent ends when no pair helps, or when `work` multiply-adds are spent.
    """
    best = problem.value(swaps)
    position = since_gain = 0
    while since_gain < len(problem.free) and work > 0:
        first = problem.free[position % len(problem.free)]
        position = position + 1
        since_gain = since_gain + 1
        work = work - 2 * len(problem.arrays[0])
        single = swaps.copy()
        single[first] ^= 1
        values = problem.neighbour_values(single)
        values[first] = math.inf
        pair = single.copy()
        pair[values.argmin()] ^= 1
        if values.min() < best * (1 - TIE) and (value := problem.value(pair)) < best * (1 - TIE):
            swaps = pair
            best = value
            since_gain = 0
    return swaps
