"""The default search: annealing runs on the leading operators, then an exact descent by pairs of swaps."""

import heapq
import itertools
import math
from collections.abc import Sequence

import numpy as np

from chameleon_cli.codes.bicycle import translations
from chameleon_cli.compiler.bound import Root
from chameleon_cli.compiler.leading import LeadingModel
from chameleon_cli.compiler.metropolis import anneal_once
from chameleon_cli.compiler.problem import SwapProblem
from chameleon_cli.compiler.scorer import TIE
from chameleon_cli.support.jit import random_state

# Tuned on device and xyz maps of surface:7, color:7, bb36 and bb72. Work is counted in multiply-adds.
_WORK_AT_72_QUBITS, _MOST_WORK, _DESCENT_WORK = 8.6e7, 2e9, 1e8
_HOT, _WARM, _COLD = 0.09, 0.05, 0.012
_WIDE, _WARM_WIDTH, _NARROW = 20.0, 6.0, 3.0
_SWEEPS_PER_QUBIT, _WARM_SWEEPS_PER_QUBIT = (1, 4, 1, 12, 1), 4
_KEPT_PER_RUN, _ELITE = 8, 12
_ROUGH_GAP, _MOVED_SHARE = 0.15, 0.6
_TAIL_ERROR = 0.25


class _Runs:
    """Annealing runs on one problem, and the exact value of every frame that they have turned up."""

    def __init__(self, problem: SwapProblem, root: Root, start: np.ndarray, seed: int) -> None:
        self.model, self._problem, self._random = (
            LeadingModel(problem, root.point),
            problem,
            random_state(seed),
        )
        self._tilt = 0.0 if problem.is_total else 2 * root.mix - 1
        self.best, self.best_value, self._best_tail = start, problem.value(start), self.model.tail(start)
        self._values = {start.tobytes(): self.best_value}

    def elite(self) -> list[np.ndarray]:
        names = heapq.nsmallest(_ELITE, self._values, self._values.__getitem__)
        return [np.frombuffer(name, np.uint8).copy() for name in names]

    def cool(self, start: np.ndarray, schedule: np.ndarray) -> float:
        """One run. Returns the work that it took."""
        problem, model, sweep = self._problem, self.model, len(self._problem.circuit[0])
        tail, work = (self._best_tail, 0.0) if start is self.best else (model.tail(start), sweep)
        # The model can misjudge a frame by part of the tail, so near misses are scored exactly too.
        ceiling = self.best_value * (1 + _TAIL_ERROR * model.tail_share) if model.is_faithful else math.inf
        kept, kept_values = np.empty((_KEPT_PER_RUN, len(start)), np.uint8), np.full(_KEPT_PER_RUN, ceiling)
        accepted = anneal_once(
            problem.circuit, model.leading, model.low, model.high, problem.free, tail, model.tail_ratios,
            problem.is_total, self._tilt, schedule, start, self._random, kept, kept_values,
        )  # fmt: skip
        work += accepted * (model.swap_cost + 30) + 15 * len(schedule) * len(problem.free) + 20_000
        for swaps in kept[kept_values < ceiling]:
            if swaps.tobytes() not in self._values:
                work += sweep + 10_000
                value = self._values[swaps.tobytes()] = problem.value(swaps)
                if value < self.best_value * (1 - TIE):
                    self.best, self.best_value, self._best_tail = swaps, value, model.tail(swaps)
        return work


def anneal(
    problem: SwapProblem, root: Root, starts: Sequence[np.ndarray], *, effort: float, seed: int
) -> np.ndarray:
    """The best swaps found, never worse than any of `starts`. Work is counted, not timed, so runs repeat."""
    start, free = min([*starts, (root.point > 0.5).astype(np.uint8)], key=problem.value), problem.free
    if len(free) == 0 or problem.to_log_score(problem.value(start)) <= root.log_bound + TIE:
        return start
    runs = _Runs(problem, root, start, seed)
    size = (len(free) / 72) ** 2 * max(1.0, runs.model.swap_cost / 1000) ** 0.5
    work = budget = effort * min(_WORK_AT_72_QUBITS * size, _MOST_WORK)
    # Quick runs find rare deep valleys, and slow ones settle rough landscapes, so both are used in turn.
    schedules = itertools.cycle(
        [_schedule(runs.model, free, budget, sweeps, _HOT, _WIDE) for sweeps in _SWEEPS_PER_QUBIT]
    )
    while work > 0 and runs.best_value > 0:
        work -= runs.cool(runs.best, next(schedules))
    if runs.best_value > 0:
        # A wide gap to the relaxed optimum marks a rough landscape, where better frames are still to be had.
        gap = problem.to_log_score(runs.best_value) - root.log_bound
        _reheat(problem, runs, budget * min(1.0, gap / _ROUGH_GAP), seed)
    return descend(problem, runs.best, work=effort * _DESCENT_WORK)


def _reheat(problem: SwapProblem, runs: _Runs, work: float, seed: int) -> None:
    """Warm runs from good frames, which stay in their valleys.

    Under strong bias a good frame is close to a periodic pattern, and so are its mirror image and, on a BB
    code, its translates. Those valleys are hard to find by chance, so runs start there too.
    """
    schedule = _schedule(runs.model, problem.free, work, _WARM_SWEEPS_PER_QUBIT, _WARM, _WARM_WIDTH)
    shifts, generator = translations(problem.scorer.code), np.random.default_rng(seed)
    while work > 0 and runs.best_value > 0:
        elite = runs.elite()
        for start in (elite[index] for index in generator.integers(len(elite), size=_ELITE)):
            if generator.random() < _MOVED_SHARE:
                start = start[generator.choice(shifts)] ^ np.uint8(generator.integers(2))
            if work > 0:
                work -= runs.cool(start, schedule)


def _schedule(
    model: LeadingModel, free: np.ndarray, work: float, sweeps_per_qubit: int, hottest: float, widest: float
) -> np.ndarray:
    """A temperature and a width for each sweep of a run that `work` can afford a few times."""
    # The curvature along each swap sets the heights of the barriers between frames.
    barriers = (model.shares.mean(axis=0) * np.minimum(model.spans, 2.0) ** 2)[free] + 1e-12
    scale = float(np.sqrt((barriers**2).mean()))
    affordable = int(work / (3 * len(free) * (0.15 * model.swap_cost + 20)))
    length = max(10, min(affordable, sweeps_per_qubit * len(free)))
    return np.ascontiguousarray(np.geomspace((hottest * scale, widest), (_COLD * scale, _NARROW), length))


def descend(problem: SwapProblem, swaps: np.ndarray, *, work: float = math.inf) -> np.ndarray:
    """Take single swaps and pairs of swaps while any lowers the exact value."""
    best = problem.value(swaps)
    position = since_gain = 0
    while since_gain < len(problem.free) and work > 0:
        first = problem.free[position % len(problem.free)]
        position, since_gain, work = position + 1, since_gain + 1, work - 2 * len(problem.circuit[0])
        single = swaps.copy()
        single[first] ^= 1
        values = problem.neighbour_values(single)
        values[first] = math.inf
        pair = single.copy()
        pair[values.argmin()] ^= 1
        if values.min() < best * (1 - TIE) and (value := problem.value(pair)) < best * (1 - TIE):
            swaps, best, since_gain = pair, value, 0
    return swaps
