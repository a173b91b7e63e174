"""Finding a frame that reaches a given score and differs from the deployed frame in few gates."""

import math

import numpy as np

from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import SwapChoices

_BEAM_WORK = 1e8
"""The multiply-adds for one beam search, which set its width. A wider beam may find fewer changes."""


def fewest_changes(search: FrameSearch, old: np.ndarray, log_limit: float) -> np.ndarray:
    """Return a frame that differs little from `old`, and whose log objective is at most `log_limit`.

    `search.gates` must meet that limit, and is returned if nothing closer to `old` is found. Two beam
    searches are run: one over the changes that lead to `search.gates`, and one over both swaps of every slot.
    """
    best = search.gates
    swaps = SwapChoices.from_rates(search.rates, search.space).gates[search.score.window_slot_of]
    for choices in (search.gates[:, None], swaps):
        found = _beam_search(search, old, choices, log_limit, depth=int((best != old).sum()) - 1)
        best = best if found is None else found
    return best


def _beam_search(
    search: FrameSearch, old: np.ndarray, choices: np.ndarray, log_limit: float, depth: int
) -> np.ndarray | None:
    """Change `old` one gate at a time, and return the first frame that meets `log_limit`, or None.

    Args:
        choices: The gates that each slot may change to, with shape (slots, k).
        depth: The maximum number of changes.
    """
    score = search.score
    objective = search.options.objective
    slots, columns = np.nonzero(choices != old[:, None])
    gates = choices[slots, columns]
    width = int(np.clip(_BEAM_WORK / (max(depth, 1) * score.work), 4, 256))
    limit = math.exp(log_limit - score.log_unit)
    beam = [old]

    def changed(move: int) -> np.ndarray:
        parent, change = divmod(int(move), len(slots))
        frame = beam[parent].copy()
        frame[slots[change]] = gates[change]
        return frame

    for _ in range(depth if len(slots) else 0):
        scores = []
        for frame in beam:
            now, changes = score.changes(frame)
            after = now + changes[slots, gates]
            scores.append(np.where((frame == old)[slots, None], after.clip(0), np.inf))
        x, z = np.concatenate(scores).T
        values = objective.of_arrays(x, z)
        if values.min() <= limit:
            frame = changed(int(values.argmin()))
            if search.log_value_of(frame) <= log_limit:
                return frame
        # The next change can restore the balance, so imbalance counts for less than in the objective.
        promise = np.hypot(x, z) if objective == Objective.WORST else values
        moves = [
            move for move in np.argsort(promise, kind="stable")[: 4 * width] if np.isfinite(promise[move])
        ]
        beam = list({frame.tobytes(): frame for frame in map(changed, moves)}.values())[:width]
        if not beam:
            break
    return None
