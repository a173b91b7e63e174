"""Improving a frame on any score, guided by what each changed gate would add to it."""

from collections.abc import Iterator

import numpy as np

from chameleon_cli.compiler.score.interface import PlacedScore
from chameleon_cli.frames.options import Objective

_LEAST_GAIN = 1e-9
_TRIED_EACH_STEP = 4
_PAIRED_MOVES = 200
_MIXES = np.linspace(0, 1, 41)


def descend_by_gates(
    score: PlacedScore, gates: np.ndarray, choices: np.ndarray, objective: Objective, steps: int
) -> np.ndarray:
    """`choices` has each slot's candidate gates, simplest first.

    A step is kept only if the exact score falls.
    """
    best = objective.of_logs(*score.log_scores(gates))
    for _ in range(steps):
        for trial in _proposals(gates, choices, objective, *score.changes(gates)):
            if (value := objective.of_logs(*score.log_scores(trial))) < best - _LEAST_GAIN:
                gates = trial
                best = value
                break
        else:
            break
    return gates


def _proposals(
    gates: np.ndarray, choices: np.ndarray, objective: Objective, scores: np.ndarray, changes: np.ndarray
) -> Iterator[np.ndarray]:
    slots = np.arange(len(gates))
    steps = changes[slots[:, None], choices]
    # All at once: each slot takes what is best for some mixture of the two classes.
    mixes = _MIXES[:, None, None]
    picks = (mixes * steps[..., 0] + (1 - mixes) * steps[..., 1]).argmin(axis=2)
    yield choices[slots, picks[objective.of_arrays(*(scores + steps[slots, picks].sum(axis=1)).T).argmin()]]
    # Then single changes and pairs, since one change alone upsets the balance of the classes.
    where, which = np.nonzero((choices != gates[:, None]) & (np.diff(choices, prepend=-1) != 0))
    kept = np.argsort(steps[where, which].sum(axis=1), kind="stable")[:_PAIRED_MOVES]
    where = where[kept]
    which = which[kept]
    moves = np.ascontiguousarray(steps[where, which].T)
    together = moves[:, :, None] + moves[:, None, :] * (where[:, None] != where)
    values = objective.of_arrays(*(scores[:, None, None] + together))
    values[np.tri(len(where), k=-1, dtype=bool)] = np.inf
    for _ in range(min(_TRIED_EACH_STEP, values.size)):
        flat = int(values.argmin())
        if not values.flat[flat] < objective.of(*scores):
            return
        values.flat[flat] = np.inf
        trial = gates.copy()
        for move in divmod(flat, len(where))[::-1]:
            trial[where[move]] = choices[where[move], which[move]]
        yield trial
