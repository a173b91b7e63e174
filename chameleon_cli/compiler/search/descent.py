"""Greedy descent on any score, guided by the score's estimate of what each change of gate would add."""

from collections.abc import Iterator

import numpy as np

from chameleon_cli.compiler.score.interface import PlacedScore
from chameleon_cli.frames.options import Objective

_MIN_LOG_GAIN = 1e-9
"""A step must lower the logarithm of the objective by more than this, so that rounding cannot drive it."""
_MAX_TRIALS_PER_STEP = 4
"""The descent ends once this many of the most promising single or paired changes fail on the exact score."""
_MAX_PAIRED_MOVES = 200
"""Only this many of the most promising changes are paired up, since the cost grows as the square."""
_CLASS_MIXES = np.linspace(0, 1, 41)
"""The weights of class x, against class z, for which a whole new frame is considered."""


def descend_by_gates(
    score: PlacedScore, gates: np.ndarray, choices: np.ndarray, objective: Objective, steps: int
) -> np.ndarray:
    """Return the frame that a descent from `gates` reaches. A step is kept only if the exact score falls.

    Args:
        gates: The starting frame, with shape (slots,).
        choices: Each slot's candidate gates in ascending order, with shape (slots, k). Repeats are allowed.
        steps: The maximum number of steps.
    """
    best = objective.of_logs(*score.log_scores(gates))
    for _ in range(steps):
        for trial in _proposals(gates, choices, objective, *score.changes(gates)):
            if (value := objective.of_logs(*score.log_scores(trial))) < best - _MIN_LOG_GAIN:
                gates = trial
                best = value
                break
        else:
            break
    return gates


def _proposals(
    gates: np.ndarray, choices: np.ndarray, objective: Objective, scores: np.ndarray, changes: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the frames to try next. `scores` and `changes` are the result of `PlacedScore.changes`."""
    slots = np.arange(len(gates))
    deltas = changes[slots[:, None], choices]
    # First change all slots at once. Each takes its best gate for a mixture of the two classes, and the
    # mixture with the lowest estimated objective is proposed.
    mixes = _CLASS_MIXES[:, None, None]
    picks = (mixes * deltas[..., 0] + (1 - mixes) * deltas[..., 1]).argmin(axis=2)
    scores_by_mix = scores + deltas[slots, picks].sum(axis=1)
    best_mix = objective.of_arrays(*scores_by_mix.T).argmin()
    yield choices[slots, picks[best_mix]]
    # Then try single changes and pairs, since one change alone upsets the balance of the classes.
    move_slots, move_columns = np.nonzero((choices != gates[:, None]) & (np.diff(choices, prepend=-1) != 0))
    kept = np.argsort(deltas[move_slots, move_columns].sum(axis=1), kind="stable")[:_MAX_PAIRED_MOVES]
    move_slots = move_slots[kept]
    move_columns = move_columns[kept]
    moves = np.ascontiguousarray(deltas[move_slots, move_columns].T)
    # Entry (class, i, j) is the effect of moves i and j together, or of move i alone if they share a slot.
    together = moves[:, :, None] + moves[:, None, :] * (move_slots[:, None] != move_slots)
    values = objective.of_arrays(*(scores[:, None, None] + together))
    values[np.tri(len(move_slots), k=-1, dtype=bool)] = np.inf
    for _ in range(min(_MAX_TRIALS_PER_STEP, values.size)):
        flat = int(values.argmin())
        if not values.flat[flat] < objective.of(*scores):
            return
        values.flat[flat] = np.inf
        trial = gates.copy()
        for move in divmod(flat, len(move_slots))[::-1]:
            trial[move_slots[move]] = choices[move_slots[move], move_columns[move]]
        yield trial
