"""The default search: annealing runs on the leading operators, then an exact descent by pairs of swaps."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chameleon_cli.codes.bicycle import translations
from chameleon_cli.compiler.score.scorer import TIE
from chameleon_cli.compiler.search.bound import RelaxedOptimum
from chameleon_cli.compiler.search.leading import LeadingModel
from chameleon_cli.compiler.search.metropolis import Landscape, anneal_once
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.support.jit import random_state


class _Cooling(NamedTuple):
    """Where a kind of run starts or ends.

    `temperature` is in units of the typical barrier between two frames. `width` is how much the maximum of
    the two classes is rounded off, in units of their mean: a wide one acts like their sum.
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
    MOST = 2e9  # its ceiling, which large codes reach
    DESCENT = 1e8  # for the exact descent at the end


class _HotRuns:
    SWEEPS_PER_QUBIT = (1, 4, 1, 12, 1)  # lengths taken in turn
    KEPT = 8  # frames from each run that are scored exactly
    TAIL_ERROR = 0.25  # the share of the tail by which the cheap model may misjudge a frame


class _WarmRuns:
    SWEEPS_PER_QUBIT = 4
    ELITE = 12  # they start from this many of the best frames
    MOVED_SHARE = 0.6  # this share of them starts from a mirror image or a translate instead
    ROUGH_GAP = 0.15  # a gap to the bound, in logarithms, that earns them a whole second budget


class _Runs:
    """Annealing runs on one problem, and the exact value of every frame that they have turned up."""

    def __init__(self, problem: SwapProblem, relaxed: RelaxedOptimum, start: np.ndarray, seed: int) -> None:
        self.model = LeadingModel(problem, relaxed.point)
        self._problem = problem
        self._random = random_state(seed)
        self._tilt = 0.0 if problem.is_total else 2 * relaxed.mix - 1
        self.best, self.best_value, self._best_tail = start, problem.value(start), self.model.tail(start)
        self._values = {start.tobytes(): self.best_value}

    def elite(self) -> list[np.ndarray]:
        names = heapq.nsmallest(_WarmRuns.ELITE, self._values, self._values.__getitem__)
        return [np.frombuffer(name, np.uint8).copy() for name in names]

    def cool(self, start: np.ndarray, schedule: np.ndarray) -> float:
        """One run. Returns the work that it took."""
        problem = self._problem
        model = self.model
        sweep = len(self._problem.arrays[0])
        tail, work = (self._best_tail, 0.0) if start is self.best else (model.tail(start), sweep)
        # The model can misjudge a frame by part of the tail, so near misses are scored exactly too.
        ceiling = (
            self.best_value * (1 + _HotRuns.TAIL_ERROR * model.tail_share) if model.is_faithful else math.inf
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
    """The best swaps found, never worse than any of `starts`. Work is counted, not timed, so runs repeat."""
    start = min([*starts, (relaxed.point > 0.5).astype(np.uint8)], key=problem.value)
    free = problem.free
    if len(free) == 0 or problem.to_log_score(problem.value(start)) <= relaxed.log_bound + TIE:
        return start
    runs = _Runs(problem, relaxed, start, seed)
    size = (len(free) / 72) ** 2 * max(1.0, runs.model.swap_cost / 1000) ** 0.5
    work = budget = effort * min(_Work.AT_72_QUBITS * size, _Work.MOST)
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
    """Warm runs from good frames, which stay in their valleys.

    Under strong bias a good frame is close to a periodic pattern, and so are its mirror image and, on a BB
    code, its translates. Those valleys are hard to find by chance, so runs start there too.
    """
    schedule = _schedule(runs.model, problem.free, work, _WarmRuns.SWEEPS_PER_QUBIT, _WARM)
    shifts = translations(problem.scorer.code)
    generator = np.random.default_rng(seed)
    while work > 0 and runs.best_value > 0:
        elite = runs.elite()
        for start in (elite[index] for index in generator.integers(len(elite), size=_WarmRuns.ELITE)):
            if generator.random() < _WarmRuns.MOVED_SHARE:
                start = start[generator.choice(shifts)] ^ np.uint8(generator.integers(2))
            if work > 0:
                work -= runs.cool(start, schedule)


def _schedule(
    model: LeadingModel, free: np.ndarray, work: float, sweeps_per_qubit: int, first: _Cooling
) -> np.ndarray:
    """A temperature and a width for each sweep of a run that `work` can afford a few times."""
    # The curvature along each swap sets the heights of the barriers between frames.
    barriers = (model.shares.mean(axis=0) * np.minimum(model.spans, 2.0) ** 2)[free] + 1e-12
    scale = float(np.sqrt((barriers**2).mean()))
    affordable = int(work / (3 * len(free) * (0.15 * model.swap_cost + 20)))
    length = max(10, min(affordable, sweeps_per_qubit * len(free)))
    start, end = ((stage.temperature * scale, stage.width) for stage in (first, _COLD))
    return np.ascontiguousarray(np.geomspace(start, end, length))


def descend(problem: SwapProblem, swaps: np.ndarray, *, work: float = math.inf) -> np.ndarray:
    """Take single swaps and pairs of swaps while any lowers the exact value."""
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
