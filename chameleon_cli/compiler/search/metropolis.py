"""The annealer's compiled inner loop: one annealing run that flips single swaps.

A score is linear in each factor. So the effect of flipping a swap follows at once from the summed terms of
the operators through that qubit, and only an accepted flip has to update those operators.

A flip helps one class and hurts the other. Once the classes are level, every flip would therefore raise their
maximum. So the run's energy is a smoothed maximum, which sharpens as the run cools. The best frames are still
recorded by the true maximum.
"""

from typing import NamedTuple

import numpy as np

from chameleon_cli.compiler.score.diagram import SweepArrays, sweep_both_ways
from chameleon_cli.support.jit import kernel, uniform

Leading = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""The lightest operators, listed one by one, as (members, multipliers, starts, holding).

`members` has a row of variables for each operator, padded with 2n. `holding[starts[v] : starts[v + 1]]` lists
the operators that contain variable v. If no operators are listed, the diagram is swept instead.
"""


class Landscape(NamedTuple):
    """The problem as an annealing run sees it. `annealer.LeadingModel` explains the tail."""

    arrays: SweepArrays
    leading: Leading
    low: np.ndarray  # each qubit's factor in the class that gets its lower rate
    high: np.ndarray  # each qubit's factor in the other class
    free: np.ndarray  # the qubits whose two factors differ
    tail_ratios: np.ndarray  # shape (2, 2n): the tail's ratio when a variable goes high (row 0) or low
    is_total: bool  # whether to lower the sum of the classes, not the larger
    tilt: float  # how much more class x weighs than class z at the relaxed optimum, from -1 to 1


@kernel
def _recompute(
    arrays: SweepArrays,
    leading: Leading,
    factors: np.ndarray,
    terms: np.ndarray,
    through: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fill three arrays from `factors`.

    `terms` gets each listed operator's product, `through` gets the sum of the terms that contain each
    variable, and `scores` gets the sum for each class.
    """
    members, multipliers, _, _ = leading
    if len(members) == 0:
        scores[0], scores[1] = sweep_both_ways(arrays, factors, through)
        for variable in range(len(through)):
            through[variable] *= factors[variable]
        return
    through[:] = 0.0
    scores[:] = 0.0
    for operator in range(len(members)):
        term = multipliers[operator]
        for position in range(members.shape[1]):
            term *= factors[members[operator, position]]
        terms[operator] = term
        scores[int(members[operator, 0] >= len(factors) // 2)] += term
        for position in range(members.shape[1]):
            through[members[operator, position]] += term


@kernel
def _scale_operators(
    leading: Leading, variable: int, ratio: float, terms: np.ndarray, through: np.ndarray
) -> None:
    """Update `terms` and `through` after one variable's factor is multiplied by `ratio`."""
    members, _, starts, holding = leading
    for index in range(starts[variable], starts[variable + 1]):
        operator = holding[index]
        change = terms[operator] * (ratio - 1)
        terms[operator] *= ratio
        for position in range(members.shape[1]):
            through[members[operator, position]] += change


@kernel
def _smoothed_maximum(x: float, z: float, tilt: float, width: float) -> float:
    """Return a smoothed max(x, z).

    Where x and z are close, it is their mean with weights (1 ± tilt)/2. `width` sets the size of that region,
    in units of their mean.
    """
    mean = 0.5 * (x + z)
    half_gap = 0.5 * (x - z)
    lean = min(1.0, max(-1.0, tilt + half_gap / (width * mean)))
    return mean + lean * half_gap - 0.5 * (lean - tilt) ** 2 * width * mean


@kernel
def anneal_once(
    landscape: Landscape,
    schedule: np.ndarray,
    start: np.ndarray,
    tail: np.ndarray,
    random: np.ndarray,
    best: tuple[np.ndarray, np.ndarray],
) -> int:
    """Run one anneal from the swaps in `start`, and return the number of flips that were accepted.

    Args:
        schedule: A row of (temperature, width) for each pass over the qubits.
        tail: Each class's score from the operators that are not listed, under `start`.
        random: The state of the random generator.
        best: Some frames as rows of swaps, and their values. Both are updated in place: a new frame that
            beats the worst of them replaces it.
    """
    arrays, leading, low, high, free, tail_ratios, is_total, tilt = landscape
    kept, kept_values = best
    n = len(low)
    state = start.copy()
    # A frame's hash is the XOR of the random labels of the qubits where it differs from the start.
    labels = np.empty(n, np.int64)
    frame_hash = 0
    kept_hashes = np.zeros(len(kept), np.int64)
    factors = np.ones(2 * n + 1)
    for qubit in range(n):
        labels[qubit] = int(uniform(random) * 2.0**52)
        factors[qubit] = high[qubit] if state[qubit] else low[qubit]
        factors[n + qubit] = low[qubit] if state[qubit] else high[qubit]
    terms = np.empty(len(leading[0]))
    through = np.empty(2 * n + 1)
    scores = np.empty(2)
    _recompute(arrays, leading, factors, terms, through, scores)
    tail_x = tail[0]
    tail_z = tail[1]
    x = scores[0] + tail_x
    z = scores[1] + tail_z
    worst_kept = 0
    largest = x + z
    accepted = 0
    for sweep in range(len(schedule)):
        temperature = schedule[sweep, 0]
        width = schedule[sweep, 1]
        energy = x + z if is_total else _smoothed_maximum(x, z, tilt, width)
        for qubit in free:
            ratio_x = factors[n + qubit] / factors[qubit]
            ratio_z = factors[qubit] / factors[n + qubit]
            lead_x = scores[0] + through[qubit] * (ratio_x - 1)
            lead_z = scores[1] + through[n + qubit] * (ratio_z - 1)
            next_tail_x = tail_x * tail_ratios[state[qubit], qubit]
            next_tail_z = tail_z * tail_ratios[1 - state[qubit], n + qubit]
            next_x = lead_x + next_tail_x
            next_z = lead_z + next_tail_z
            value = next_x + next_z if is_total else max(next_x, next_z)
            if value < kept_values[worst_kept]:
                is_new = True
                for row in range(len(kept)):
                    is_new &= kept_hashes[row] != frame_hash ^ labels[qubit]
                if is_new:
                    kept_hashes[worst_kept], kept_values[worst_kept] = frame_hash ^ labels[qubit], value
                    for other in range(n):
                        kept[worst_kept, other] = state[other] ^ (other == qubit)
                    for row in range(len(kept)):
                        worst_kept = row if kept_values[row] > kept_values[worst_kept] else worst_kept
            next_energy = value if is_total else _smoothed_maximum(next_x, next_z, tilt, width)
            rise = (next_energy - energy) / (temperature * energy)
            # Heat-bath acceptance. Always accepting a flip that costs nothing would send the run in circles.
            if not rise < 14 or uniform(random) * (1 + np.exp(rise)) > 1:
                continue
            accepted += 1
            state[qubit] ^= 1
            frame_hash ^= int(labels[qubit])
            factors[qubit], factors[n + qubit] = factors[n + qubit], factors[qubit]
            tail_x = next_tail_x
            tail_z = next_tail_z
            largest = max(largest, next_x + next_z)
            # After a steep fall, rounding left over from larger sums would swamp the present ones.
            if len(terms) == 0 or next_x + next_z < 1e-4 * largest:
                _recompute(arrays, leading, factors, terms, through, scores)
                largest = scores[0] + scores[1] + tail_x + tail_z
            else:
                _scale_operators(leading, qubit, ratio_x, terms, through)
                _scale_operators(leading, n + qubit, ratio_z, terms, through)
                scores[0], scores[1] = lead_x, lead_z
            x = scores[0] + tail_x
            z = scores[1] + tail_z
            energy = x + z if is_total else _smoothed_maximum(x, z, tilt, width)
    return accepted
