"""The certificate: branch and bound on the convex relaxation.

A lower bound from convexity.

Let each swap range over [0, 1], moving the logarithms of the qubit's factors linearly. Each log U is then a
log-sum-exp of linear functions, so it is convex and lies above its tangent plane at any point. The larger
of the two lies above any mixture of the two planes, whose minimum over the box is read off coordinate by
coordinate. The bound therefore holds at every iterate; converging only makes it tighter.
"""

import heapq
import itertools
import math
import time
from dataclasses import dataclass

import numpy as np

from chameleon_cli.compiler.score.diagram import SweepArrays, sweep_both_ways
from chameleon_cli.compiler.score.idle_scorer import TIE
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.support.jit import kernel

OPEN = 2
"""In an array of settled swaps: not yet 0 or 1."""

TINY = 1e-300
"""Added to each score so that zero has a logarithm. The sum is still log-convex."""


@kernel
def _linearise(
    arrays: SweepArrays,
    low: np.ndarray,
    high: np.ndarray,
    spans: np.ndarray,
    settled: np.ndarray,
    point: np.ndarray,
    shares: np.ndarray,
) -> tuple[float, float]:
    """Both log scores at `point`; `shares` receives each variable's share of its class."""
    n = len(low)
    factors = np.empty(2 * n)
    for qubit in range(n):
        if settled[qubit] == OPEN:
            factors[qubit] = low[qubit] * np.exp(point[qubit] * spans[qubit])
            factors[n + qubit] = low[qubit] * np.exp((1 - point[qubit]) * spans[qubit])
        else:
            factors[qubit] = high[qubit] if settled[qubit] else low[qubit]
            factors[n + qubit] = low[qubit] if settled[qubit] else high[qubit]
    x, z = sweep_both_ways(arrays, factors, shares)
    for qubit in range(n):
        shares[qubit] *= factors[qubit] / (x + TINY)
        shares[n + qubit] *= factors[n + qubit] / (z + TINY)
    return np.log(x + TINY), np.log(z + TINY)


@kernel
def _step(
    excess: float,
    shares: np.ndarray,
    spans: np.ndarray,
    point: np.ndarray,
    length: float,
    mix: float,
    target: np.ndarray,
) -> float:
    """Step down the mixture of the two planes, scaled by the curvature; return log x − log z after it."""
    n = len(point)
    for qubit in range(n):
        target[qubit] = point[qubit]
        if spans[qubit] > 0:
            up = mix * shares[qubit]
            down = (1 - mix) * shares[n + qubit]
            curvature = spans[qubit] * (0.5 * (shares[qubit] + shares[n + qubit]) + 1e-12)
            target[qubit] = min(1.0, max(0.0, point[qubit] - length * (up - down) / curvature))
            excess += (shares[qubit] + shares[n + qubit]) * spans[qubit] * (target[qubit] - point[qubit])
    return excess


@kernel
def _tangent(
    shares: np.ndarray, spans: np.ndarray, point: np.ndarray, mix: float, gradient: np.ndarray
) -> float:
    """How far the mixed plane falls from `point` to the lowest corner of the box."""
    n = len(point)
    fall = 0.0
    for qubit in range(n):
        gradient[qubit] = spans[qubit] * (mix * shares[qubit] - (1 - mix) * shares[n + qubit])
        fall += max(gradient[qubit] * point[qubit], gradient[qubit] * (point[qubit] - 1))
    return fall


@kernel
def relax(
    arrays: SweepArrays,
    low: np.ndarray,
    high: np.ndarray,
    is_total: bool,
    settled: np.ndarray,
    point: np.ndarray,
    cutoff: float,
    iterations: int,
    patience: float,
) -> tuple[float, int, float, int]:
    """Bound the log value of all frames that agree with `settled`.

    Moves `point` towards the relaxed optimum, and settles each swap whose other side is bounded at `cutoff`
    or above. Stops once the bound reaches `cutoff`, or when what is left to gain is under `patience` times
    the distance to it. Returns the bound, the qubit to branch on (-1 if none is open), the weight of
    class x in the mixture, and the number of sweeps.
    """
    n = len(low)
    # A zero factor has no logarithm. With no span, both classes get the zero, which is still a bound.
    spans = np.zeros(n)
    for qubit in range(n):
        if settled[qubit] != OPEN:
            point[qubit] = settled[qubit]
        elif low[qubit] > 0:
            spans[qubit] = np.log(high[qubit] / low[qubit])
    shares = np.empty(2 * n)
    base_shares = np.zeros(2 * n)
    gradient = np.empty(n)
    best_gradient = np.zeros(n)
    trial = point.copy()
    bound = -np.inf
    value = np.inf
    length = 0.7
    mix = 0.5
    excess = 0.0
    sweeps = 0
    while sweeps < iterations:
        sweeps += 1
        x, z = _linearise(arrays, low, high, spans, settled, trial, shares)
        reached = np.logaddexp(x, z) if is_total else max(x, z)
        # A step that balances the planes can raise the larger class while the mixture falls.
        merit = reached if is_total else mix * x + (1 - mix) * z + 0.1 * abs(x - z)
        if sweeps > 1 and merit > value:
            length *= 0.4
        else:
            excess = x - z
            length = min(length * 1.25, 3.0)
            for qubit in range(n):
                point[qubit] = trial[qubit]
            shares, base_shares = base_shares, shares
            base_x = x
            base_z = z
            base_value = reached
        if is_total:
            mix = np.exp(base_x - base_value)
        else:
            least = 0.0
            most = 1.0
            if _step(excess, base_shares, spans, point, length, most, trial) >= 0:
                least = most
            elif _step(excess, base_shares, spans, point, length, least, trial) <= 0:
                most = least
            while most - least > 2e-4:
                mix = 0.5 * (least + most)
                if _step(excess, base_shares, spans, point, length, mix, trial) > 0:
                    least = mix
                else:
                    most = mix
            mix = 0.5 * (least + most)
        _step(excess, base_shares, spans, point, length, mix, trial)
        plane = base_value if is_total else mix * base_x + (1 - mix) * base_z
        value = plane if is_total else plane + 0.1 * abs(excess)
        candidate = plane - _tangent(base_shares, spans, point, mix, gradient)
        if candidate > bound:
            bound = candidate
            gradient, best_gradient = best_gradient, gradient
        if bound >= cutoff or base_value - bound < max(1e-5, patience * (cutoff - base_value)):
            break
    branch = -1
    most_to_gain = -1.0
    for qubit in range(n):
        if settled[qubit] != OPEN:
            continue
        if bound < cutoff <= bound + abs(best_gradient[qubit]):
            settled[qubit] = best_gradient[qubit] < 0
            continue
        through = mix * base_shares[qubit] + (1 - mix) * base_shares[n + qubit]
        to_gain = through * spans[qubit] ** 2 * (point[qubit] * (1 - point[qubit]) + 1e-3)
        if low[qubit] == 0:
            to_gain = np.inf
        if to_gain > most_to_gain:
            branch = qubit
            most_to_gain = to_gain
    return bound, branch, mix, sweeps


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
