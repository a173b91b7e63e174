"""A proved lower bound on the idle-only score, by branch and bound on a convex relaxation.

The relaxation lets each swap range over [0, 1], with the logarithms of the qubit's factors moving linearly.
The logarithm of each class's score is then a log-sum-exp of linear functions. So it is convex, and lies above
its tangent plane at any point. The larger of the two lies above any mixture of the two planes, and the
minimum of a plane over the unit box is read off coordinate by coordinate. The bound therefore holds at every
iterate, and converging only makes it tighter.

`relax` computes that bound, and `certify` branches on single swaps to tighten it. The kernels share these
arguments, and the others are as in `SwapProblem`:

- `point`: the relaxed swaps, with shape (n,).
- `settled`: for each qubit, the swap that it is fixed to, or OPEN.
- `spans`: for each open qubit, the logarithm of its higher factor over its lower one; otherwise 0.
- `fractions`: the fraction of its class's score that runs through each variable, with shape (2n,).
- `mix`: the weight of class x in the mixture of the two planes.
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
"""In a `settled` array, marks a swap that is not yet fixed to 0 or 1."""

TINY = 1e-300
"""Added to each score so that zero has a logarithm. The sum is still log-convex."""

_MAX_QUEUE_BYTES = 100 * 2**20
"""The memory for the best-first queue of `certify`. Once it is used up, the search goes depth first."""


@kernel
def _linearise(
    arrays: SweepArrays,
    low: np.ndarray,
    high: np.ndarray,
    spans: np.ndarray,
    settled: np.ndarray,
    point: np.ndarray,
    fractions: np.ndarray,
) -> tuple[float, float]:
    """Return the logarithms of both class scores at `point`, and fill `fractions`."""
    n = len(low)
    factors = np.empty(2 * n)
    for qubit in range(n):
        if settled[qubit] == OPEN:
            factors[qubit] = low[qubit] * np.exp(point[qubit] * spans[qubit])
            factors[n + qubit] = low[qubit] * np.exp((1 - point[qubit]) * spans[qubit])
        else:
            factors[qubit] = high[qubit] if settled[qubit] else low[qubit]
            factors[n + qubit] = low[qubit] if settled[qubit] else high[qubit]
    x, z = sweep_both_ways(arrays, factors, fractions)
    for qubit in range(n):
        fractions[qubit] *= factors[qubit] / (x + TINY)
        fractions[n + qubit] *= factors[n + qubit] / (z + TINY)
    return np.log(x + TINY), np.log(z + TINY)


@kernel
def _step(
    excess: float,
    fractions: np.ndarray,
    spans: np.ndarray,
    point: np.ndarray,
    length: float,
    mix: float,
    target: np.ndarray,
) -> float:
    """Write to `target` one step from `point` down the mixed plane, scaled by the curvature.

    `excess` is log x − log z at `point`. The result is its linear estimate at `target`.
    """
    n = len(point)
    for qubit in range(n):
        target[qubit] = point[qubit]
        if spans[qubit] > 0:
            up = mix * fractions[qubit]
            down = (1 - mix) * fractions[n + qubit]
            curvature = spans[qubit] * (0.5 * (fractions[qubit] + fractions[n + qubit]) + 1e-12)
            target[qubit] = min(1.0, max(0.0, point[qubit] - length * (up - down) / curvature))
            excess += (
                (fractions[qubit] + fractions[n + qubit]) * spans[qubit] * (target[qubit] - point[qubit])
            )
    return excess


@kernel
def _fall_to_lowest_corner(
    fractions: np.ndarray, spans: np.ndarray, point: np.ndarray, mix: float, gradient: np.ndarray
) -> float:
    """Return how far the mixed plane falls from `point` to the box's lowest corner, and fill `gradient`."""
    n = len(point)
    fall = 0.0
    for qubit in range(n):
        gradient[qubit] = spans[qubit] * (mix * fractions[qubit] - (1 - mix) * fractions[n + qubit])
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
    """Bound the logarithm of the scaled value of all the frames that agree with `settled`.

    Args:
        settled: Updated in place. A swap is fixed if its other setting is bounded at `cutoff` or above.
        point: The starting point. It is moved in place towards the relaxed optimum.
        cutoff: The search stops once the bound reaches this.
        iterations: The maximum number of sweeps of the diagram.
        patience: The search also stops once the bound can rise by less than this fraction of the distance
            from the relaxed value to `cutoff`.

    Returns:
        The bound, the qubit to branch on (-1 if none is open), the final `mix`, and the number of sweeps.
    """
    n = len(low)
    # A zero factor has no logarithm. With no span, both classes get the zero, which is still a bound.
    spans = np.zeros(n)
    for qubit in range(n):
        if settled[qubit] != OPEN:
            point[qubit] = settled[qubit]
        elif low[qubit] > 0:
            spans[qubit] = np.log(high[qubit] / low[qubit])
    fractions = np.empty(2 * n)
    base_fractions = np.zeros(2 * n)
    gradient = np.empty(n)
    best_gradient = np.zeros(n)
    trial = point.copy()
    bound = -np.inf
    value = np.inf
    step_length = 0.7
    mix = 0.5
    excess = 0.0
    sweeps = 0
    while sweeps < iterations:
        sweeps += 1
        x, z = _linearise(arrays, low, high, spans, settled, trial, fractions)
        reached = np.logaddexp(x, z) if is_total else max(x, z)
        # A step that balances the planes can raise the larger class while the mixture falls.
        merit = reached if is_total else mix * x + (1 - mix) * z + 0.1 * abs(x - z)
        if sweeps > 1 and merit > value:
            step_length *= 0.4
        else:
            excess = x - z
            step_length = min(step_length * 1.25, 3.0)
            for qubit in range(n):
                point[qubit] = trial[qubit]
            fractions, base_fractions = base_fractions, fractions
            base_x = x
            base_z = z
            base_value = reached
        if is_total:
            mix = np.exp(base_x - base_value)
        else:
            # Bisect for the mix whose step leaves the two classes level.
            mix_low = 0.0
            mix_high = 1.0
            if _step(excess, base_fractions, spans, point, step_length, mix_high, trial) >= 0:
                mix_low = mix_high
            elif _step(excess, base_fractions, spans, point, step_length, mix_low, trial) <= 0:
                mix_high = mix_low
            while mix_high - mix_low > 2e-4:
                mix = 0.5 * (mix_low + mix_high)
                if _step(excess, base_fractions, spans, point, step_length, mix, trial) > 0:
                    mix_low = mix
                else:
                    mix_high = mix
            mix = 0.5 * (mix_low + mix_high)
        _step(excess, base_fractions, spans, point, step_length, mix, trial)
        plane = base_value if is_total else mix * base_x + (1 - mix) * base_z
        value = plane if is_total else plane + 0.1 * abs(excess)
        candidate = plane - _fall_to_lowest_corner(base_fractions, spans, point, mix, gradient)
        if candidate > bound:
            bound = candidate
            gradient, best_gradient = best_gradient, gradient
        if bound >= cutoff or base_value - bound < max(1e-5, patience * (cutoff - base_value)):
            break
    # Fix the swaps that the bound decides, and branch on the open one where the relaxation is loosest.
    branch = -1
    most_to_gain = -1.0
    for qubit in range(n):
        if settled[qubit] != OPEN:
            continue
        if bound < cutoff <= bound + abs(best_gradient[qubit]):
            settled[qubit] = best_gradient[qubit] < 0
            continue
        through = mix * base_fractions[qubit] + (1 - mix) * base_fractions[n + qubit]
        to_gain = through * spans[qubit] ** 2 * (point[qubit] * (1 - point[qubit]) + 1e-3)
        if low[qubit] == 0:
            to_gain = np.inf
        if to_gain > most_to_gain:
            branch = qubit
            most_to_gain = to_gain
    return bound, branch, mix, sweeps


@dataclass(frozen=True, kw_only=True, eq=False)
class RelaxedOptimum:
    """The solution of the relaxation with no swap fixed.

    Attributes:
        point: The relaxed swaps, each from 0 to 1.
        mix: The weight of class x in the mixture of the two classes there.
        log_bound: A lower bound on the logarithm of any frame's unscaled objective.
    """

    point: np.ndarray
    mix: float
    log_bound: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Certificate:
    """The result of branch and bound.

    Attributes:
        swaps: The best swaps that were seen. They may beat the ones that were given.
        log_bound: A lower bound on the logarithm of any frame's unscaled objective.
    """

    swaps: np.ndarray
    log_bound: float


def _initial_settled(problem: SwapProblem) -> np.ndarray:
    """Return the `settled` array in which every swap that matters is open."""
    return np.where(problem.low < problem.high, OPEN, 0).astype(np.uint8)


def unscaled_log_bound(bound: float, log_scale: float) -> float:
    """Return a log bound in the score's true units, or -inf if adding TINY could have raised the bound."""
    return bound + log_scale if bound > math.log(TINY) + 40 else -math.inf


def solve_relaxation(problem: SwapProblem, iterations: int = 40) -> RelaxedOptimum:
    """Return the relaxed optimum and its bound, after at most `iterations` sweeps."""
    point = np.full(len(problem.low), 0.5)
    settled = _initial_settled(problem)
    bound, _, mix, _ = relax(
        problem.arrays, problem.low, problem.high, problem.is_total, settled, point, math.inf, iterations, 0.0
    )
    return RelaxedOptimum(point=point, mix=mix, log_bound=unscaled_log_bound(bound, problem.log_scale))


def certify(
    problem: SwapProblem,
    relaxed: RelaxedOptimum,
    swaps: np.ndarray,
    *,
    rival: float = math.inf,
    work: float = math.inf,
    seconds: float = math.inf,
) -> Certificate:
    """Branch and bound until no frame can beat the best one, or the budget ends, and return the result.

    The branch with the lowest bound is split first. Every frame is either in a queued branch or known to be
    no better than the best, so the lowest bound in the queue is valid whenever the loop stops.

    Args:
        swaps: The best swaps so far.
        rival: A scaled value that was reached elsewhere. Only frames below it are sought.
        work: The budget in multiply-adds. The result is reproducible under this limit.
        seconds: The budget in time. The result is not reproducible if this runs out.
    """
    deadline = time.monotonic() + seconds
    best = min(rival, problem.value(swaps))
    n = len(swaps)
    order = itertools.count()
    queue = [
        (
            relaxed.log_bound - problem.log_scale,
            next(order),
            _initial_settled(problem),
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
            if stack or len(queue) * (5 * n + 400) > _MAX_QUEUE_BYTES:
                stack.append(node)
            else:
                heapq.heappush(queue, node)
    least_open = min((node[0] for node in queue[:1] + stack), default=math.inf)
    return Certificate(
        swaps=swaps,
        log_bound=min(unscaled_log_bound(least_open, problem.log_scale), problem.to_log_score(best)),
    )
