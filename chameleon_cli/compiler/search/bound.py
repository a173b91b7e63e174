"""The certificate: branch and bound on the convex relaxation."""

import heapq
import itertools
import math
import time
from dataclasses import dataclass

import numpy as np

from chameleon_cli.compiler.score.scorer import TIE
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.compiler.search.relaxation import OPEN, TINY, relax

_QUEUE_BYTES = 100 * 2**20


@dataclass(frozen=True, kw_only=True, eq=False)
class RelaxedOptimum:
    """The relaxed optimum, the weight of class x there, and the bound on the true log score."""

    point: np.ndarray
    mix: float
    log_bound: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Certificate:
    """The best swaps met, which may beat those given, and a bound on the true log score of any."""

    swaps: np.ndarray
    log_bound: float


def _unsettled(problem: SwapProblem) -> np.ndarray:
    return np.where(problem.low < problem.high, OPEN, 0).astype(np.uint8)


def true_log(bound: float, log_scale: float) -> float:
    """Undo the scaling, and give up on a bound that the added TINY could have raised."""
    return bound + log_scale if bound > math.log(TINY) + 40 else -math.inf


def solve_relaxation(problem: SwapProblem, iterations: int = 40) -> RelaxedOptimum:
    point = np.full(len(problem.low), 0.5)
    settled = _unsettled(problem)
    bound, _, mix, _ = relax(
        problem.arrays, problem.low, problem.high, problem.is_total, settled, point, math.inf, iterations, 0.0
    )
    return RelaxedOptimum(point=point, mix=mix, log_bound=true_log(bound, problem.log_scale))


def certify(
    problem: SwapProblem,
    relaxed: RelaxedOptimum,
    swaps: np.ndarray,
    *,
    rival: float = math.inf,
    work: float = math.inf,
    seconds: float = math.inf,
) -> Certificate:
    """Split the weakest part of the space until none can beat the best frame, or the budget ends.

    Every frame lies in a queued part or has been shown no better than the best, so the least bound in the
    queue is valid whenever the loop stops. A limit on `work` repeats exactly; one on `seconds` does not.
    With `rival`, a value reached elsewhere, only frames below that are sought.
    """
    deadline = time.monotonic() + seconds
    best = min(rival, problem.value(swaps))
    n = len(swaps)
    order = itertools.count()
    queue = [
        (
            relaxed.log_bound - problem.log_scale,
            next(order),
            _unsettled(problem),
            relaxed.point.astype(np.float32),
        )
    ]
    # With the queue full, go depth first: that takes no more memory.
    stack: list[tuple[float, int, np.ndarray, np.ndarray]] = []
    while (queue or stack) and best > 0 and work > 0 and time.monotonic() < deadline:
        inherited, _, settled, start = stack.pop() if stack else heapq.heappop(queue)
        cutoff = math.log(best) - TIE
        if inherited >= cutoff:
            continue
        point = start.astype(float)
        bound, branch, _, sweeps = relax(
            problem.arrays, problem.low, problem.high, problem.is_total, settled, point, cutoff, 12, 0.15
        )
        work -= sweeps * (2 * len(problem.arrays[0]) + 50 * n) + 10_000
        if bound >= cutoff > math.log(TINY) + 40:
            continue
        if branch < 0:
            if (value := problem.value(settled)) < best * (1 - TIE):
                swaps = settled
                best = value
            continue
        start = point.astype(np.float32)
        for side in (0, 1):
            child = settled.copy()
            child[branch] = side
            node = (max(bound, inherited), next(order), child, start)
            if stack or len(queue) * (5 * n + 400) > _QUEUE_BYTES:
                stack.append(node)
            else:
                heapq.heappush(queue, node)
    least_open = min((node[0] for node in queue[:1] + stack), default=math.inf)
    return Certificate(
        swaps=swaps, log_bound=min(true_log(least_open, problem.log_scale), problem.to_log_score(best))
    )
