"""`--method cem`: the paper's two-stage cross-entropy search, with its published parameters.

The binary stage searches frames of I and H. The full stage then searches all six gates.
"""

from collections.abc import Callable

import numpy as np

from chameleon_cli.compiler.score.diagram import sweep_forward
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.cliffords import GATES, class_rates_by_gate
from chameleon_cli.frames.options import Objective, Options, clears_margin
from chameleon_cli.frames.swaps import Space

BINARY_ITERATIONS = 15
BINARY_POPULATION = 200
FULL_ITERATIONS = 50
FULL_POPULATION = 500
ELITE = 0.1
"""The best fraction of each population, towards which the gates' probabilities move."""
SMOOTHING = 0.7
"""The weight of the elite's gate frequencies in each update. The old probabilities keep the rest."""
WARM_MASS = 0.7
"""The probability that the warm-started run first gives to each gate of the binary stage's frame."""
BINARY_FLOOR = 0.02
FULL_FLOOR = 0.01
"""In each stage, a gate's probability is raised to this after an update, so that none dies out."""

BatchScore = Callable[[np.ndarray], np.ndarray]
"""A function from frames, with shape (frames, n), to the logarithm of each one's objective."""


def batch_score(scorer: IdleScorer, rates: np.ndarray, objective: Objective) -> BatchScore:
    """Return the `BatchScore` of the idle-only score. `rates` has each qubit's (px, py, pz)."""
    factors, arrays, log_scale = scorer.scaled(class_rates_by_gate(rates))
    qubits = np.arange(len(rates))

    def score(frames: np.ndarray) -> np.ndarray:
        rows = np.concatenate([factors[qubits, frames, 0], factors[qubits, frames, 1]], axis=1)
        with np.errstate(divide="ignore"):
            logs = np.log([sweep_forward(arrays, row) for row in np.ascontiguousarray(rows)]) + log_scale
        return np.array([objective.of_logs(x, z) for x, z in logs.tolist()])

    return score


def cross_entropy(
    score: BatchScore,
    probabilities: np.ndarray,
    iterations: int,
    population: int,
    generator: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """Run one cross-entropy search, and return the best log objective that it saw and that frame.

    `probabilities` has each qubit's starting distribution over the gates, with shape (n, 2) or (n, 6).
    """
    n, gates = probabilities.shape
    results = []
    for _ in range(iterations):
        frames = (generator.random((population, n, 1)) >= probabilities.cumsum(axis=1)[:, :-1]).sum(axis=2)
        values = score(frames)
        elite = np.argsort(values, kind="stable")[: round(ELITE * population)]
        results.append((float(values[elite[0]]), frames[elite[0]].copy()))
        observed = (frames[elite, :, None] == np.arange(gates)).mean(axis=0)
        probabilities = SMOOTHING * observed + (1 - SMOOTHING) * probabilities
        if gates == 2:
            probabilities = probabilities.clip(BINARY_FLOOR, 1 - BINARY_FLOOR)
        else:
            probabilities = probabilities.clip(FULL_FLOOR)
            probabilities /= probabilities.sum(axis=1, keepdims=True)
    return min(results, key=lambda result: result[0])


def published_search(scorer: IdleScorer, rates: np.ndarray, options: Options) -> np.ndarray:
    """Return the frame that the paper's search finds, for `rates` of shape (n, 3).

    The full stage's frame is taken only if it beats the binary stage's by `options.margin`.
    """
    n = len(rates)
    score = batch_score(scorer, rates, options.objective)
    generator = np.random.default_rng(options.seed)
    binary_value, binary = cross_entropy(
        score, np.full((n, 2), 0.5), BINARY_ITERATIONS, BINARY_POPULATION, generator
    )
    if options.space == Space.BINARY:
        return binary
    uniform = np.full((n, len(GATES)), 1 / len(GATES))
    warm = np.where(binary[:, None] == np.arange(len(GATES)), WARM_MASS, (1 - WARM_MASS) / (len(GATES) - 1))
    runs = [
        cross_entropy(score, start, FULL_ITERATIONS, FULL_POPULATION, generator)
        for start in (uniform, uniform, warm)
    ]
    full_value, full = min(runs, key=lambda run: run[0])
    return full if clears_margin(full_value, binary_value, options.margin or 0.0) else binary
