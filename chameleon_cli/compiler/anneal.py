"""The default search: annealing runs on the leading operators, then an exact descent by pairs of swaps."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from chameleon_cli.compiler.bound import Root
from chameleon_cli.compiler.leading import LeadingModel
from chameleon_cli.compiler.metropolis import anneal_once
from chameleon_cli.compiler.problem import SwapProblem
from chameleon_cli.compiler.scorer import TIE
from chameleon_cli.support.jit import random_state

# Tuned on device and xyz maps of surface:7, color:7, bb36 and bb72. Work is counted in multiply-adds.
_WORK_AT_49_QUBITS, _MOST_WORK, _DESCENT_WORK = 4e7, 2e9, 1e8
_HOT, _COLD = 0.09, 0.012
_WIDE, _NARROW = 20.0, 3.0
_SWEEPS_PER_QUBIT = (1, 4, 1, 12, 1)
_KEPT_PER_RUN = 8
_TAIL_ERROR = 0.25


def anneal(
    problem: SwapProblem, root: Root, starts: Sequence[np.ndarray], *, effort: float, seed: int
) -> np.ndarray:
    """The best swaps found, never worse than any of `starts`. Work is counted, not timed, so runs repeat."""
    best = min([*starts, (root.point > 0.5).astype(np.uint8)], key=problem.value)
    best_value, free = problem.value(best), problem.free
    if len(free) == 0 or problem.to_log_score(best_value) <= root.log_bound + TIE:
        return best
    model = LeadingModel(problem, root.point)
    size = (len(free) / 49) ** 2 * max(1.0, model.swap_cost / 1000) ** 0.5
    work = effort * min(_WORK_AT_49_QUBITS * size, _MOST_WORK)
    schedules = itertools.cycle(_schedules(model, free, work))
    tilt = 0.0 if problem.is_total else 2 * root.mix - 1
    random, tail, scored = random_state(seed), model.tail(best), set()
    while work > 0 and best_value > 0:
        schedule = next(schedules)
        # The model can misjudge a frame by part of the tail, so near misses are scored exactly too.
        ceiling = best_value * (1 + _TAIL_ERROR * model.tail_share) if model.is_faithful else math.inf
        kept, kept_values = np.empty((_KEPT_PER_RUN, len(best)), np.uint8), np.full(_KEPT_PER_RUN, ceiling)
        accepted = anneal_once(
            problem.circuit, model.leading, model.low, model.high, free, tail, model.tail_ratios,
            problem.is_total, tilt, schedule, best, random, kept, kept_values,
        )  # fmt: skip
        work -= accepted * (model.swap_cost + 30) + 15 * len(schedule) * len(free) + 20_000
        for swaps in kept[kept_values < ceiling]:
            if swaps.tobytes() not in scored:
                scored.add(swaps.tobytes())
                work -= len(problem.circuit[0]) + 10_000
                if (value := problem.value(swaps)) < best_value * (1 - TIE):
                    best, best_value, tail = swaps, value, model.tail(swaps)
    return descend(problem, best, work=effort * _DESCENT_WORK)


def _schedules(model: LeadingModel, free: np.ndarray, work: float) -> list[np.ndarray]:
    """Quick runs find rare deep valleys, and slow ones settle rough landscapes, so both are used in turn."""
    # The curvature along each swap sets the heights of the barriers between frames.
    barriers = (model.shares.mean(axis=0) * np.minimum(model.spans, 2.0) ** 2)[free] + 1e-12
    scale = float(np.sqrt((barriers**2).mean()))
    affordable = max(10, int(work / (3 * len(free) * (0.15 * model.swap_cost + 20))))
    lengths = (min(affordable, max(10, sweeps * len(free))) for sweeps in _SWEEPS_PER_QUBIT)
    return [
        np.ascontiguousarray(np.geomspace((_HOT * scale, _WIDE), (_COLD * scale, _NARROW), length))
        for length in lengths
    ]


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
