"""Choosing the placement whose best frame has the lowest score.

Searching every placement would be too slow, so `best_placement` narrows them down in stages:

1. `estimate_placements` gives a cheap estimate of each placement's best score. On the circuit score, a still
   cheaper linear cost first cuts the list to a few hundred.
2. The placements get a rough search in the order of their estimates, until the rest are unlikely to win.
3. On the circuit score, the best few are scored again with their own gate and readout lengths.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.diagram import sweep_forward
from chameleon_cli.compiler.score.idle_scorer import TIE
from chameleon_cli.compiler.search.bound import OPEN, relax, unscaled_log_bound
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import Space, SwapChoices

_BOUND_SWEEPS = 3
"""The iterations of the relaxation for each placement's idle-only bound. More give a tighter bound."""
_SCORING_WORK = 1e8
_MIN_SCORED = 24
_MAX_SCORED = 400
"""As many placements get a circuit score as fit in _SCORING_WORK multiply-adds, within these limits.
`--effort` multiplies the work, and raises the upper limit."""
_BATCH_QUBITS = 200_000
"""Linear costs are computed in batches of about this many qubits, which bounds their memory."""
_MIXES = np.linspace(0, 1, 21)
"""The points at which an estimate interpolates between the two extreme frames."""
_TINY = 1e-300

_QUBITS_SEARCHED_BEFORE_STOPPING = 300
_MIN_SEARCHES = 3
"""On the idle-only score, the budget of rough searches is enough to cover _QUBITS_SEARCHED_BEFORE_STOPPING
data qubits in all, and at least _MIN_SEARCHES. Until it is spent, a placement is skipped only if its lower
bound proves that it loses."""
_SCREENING_COST = 0.1
"""Trying to prove that a placement loses spends this fraction of a search from that budget."""
_ROUGH_SEARCHES = 16
"""On the circuit score, this many placements get a rough search."""
_MAX_FINALISTS = 4
_FINALIST_LOG_MARGIN = 0.05
"""Up to _MAX_FINALISTS of those placements are scored again on their own timing, if their log score is within
_FINALIST_LOG_MARGIN of the best. Larger values miss the best placement less often, and take longer."""


def estimate_placements(target: Target, patches: Patches) -> tuple[Patches, np.ndarray]:
    """Return the placements worth considering, rotations included, and an estimate for each.

    An estimate is the logarithm of the objective that the placement's best frame should reach. For a search
    on the idle-only score it is a proved lower bound.
    """
    options = target.options
    if not options.is_idle_only:
        patches = _shortlist(target, patches)
        return patches, _circuit_estimates(target, patches)
    if options.has_no_search:
        patches = patches.with_rotations(2)
        return patches, _fixed_gate_scores(target, patches)
    # Rotating a patch by 90° only exchanges the classes, which a search over both classes can do itself.
    patches = patches.with_rotations(2 if options.objective.is_one_class else 1)
    return patches, _idle_bounds(target, patches)


def _fixed_gate_scores(target: Target, patches: Patches) -> np.ndarray:
    """Return each placement's log idle-only objective under a fixed pattern or given gates."""
    values = []
    for slots in patches.slot_qubits():
        rates = target.circuits.code_rates(patches.chip.rates[slots])
        gates = target.fixed_gates(rates)[: len(rates)]
        values.append(target.scorer.log_value(rates, gates, target.options.objective))
    return np.array(values)


def _idle_bounds(target: Target, patches: Patches) -> np.ndarray:
    """Return a proved lower bound on each placement's log idle-only objective.

    The factors are computed once for the whole chip, and shared by all the placements.
    """
    objective = target.options.objective
    # A circuit may change a qubit's basis before it idles. Only the full space is the same in every basis.
    space = Space.FULL if target.circuits.bases.any() else target.options.space
    choices = SwapChoices.from_rates(patches.chip.rates, space)
    (lows, highs), arrays, log_scale = target.scorer.scaled(np.stack([choices.low, choices.high]))
    bounds: list[float] = []
    for slots in patches.slot_qubits():
        if len(bounds) % 200 == 199:
            target.progress("screening patches", len(bounds) / len(patches))
        if objective.is_one_class:
            value = sweep_forward(arrays, np.tile(lows[slots], 2))[objective == Objective.Z]
            bound = math.log(value) if value else -math.inf
        else:
            settled = np.full(len(slots), OPEN, np.uint8)
            point = np.full(len(slots), 0.5)
            is_total = objective == Objective.TOTAL
            bound = relax(
                arrays, lows[slots], highs[slots], is_total, settled, point, math.inf, _BOUND_SWEEPS, 0.0
            )[0]
        bounds.append(unscaled_log_bound(bound, log_scale))
    return np.array(bounds)


def _shortlist(target: Target, patches: Patches) -> Patches:
    """Return the placements to score, rotations included. Their number is capped, however large the chip."""
    effort = target.options.effort
    count = effort * _SCORING_WORK / (2 * len(target.error_model.scorer.arrays[0]))
    count = int(np.clip(count, _MIN_SCORED, _MAX_SCORED * max(1, effort)))
    # A qubit that gives random results loses its check for good, which costs more than the score shows.
    has_coin_flip_qubit = patches.has_coin_flip()
    if target.uses_chip_noise and has_coin_flip_qubit.any() and not has_coin_flip_qubit.all():
        patches = patches[~has_coin_flip_qubit]
    # The rotations of one patch differ by only a few percent, so the first cut looks at one of them.
    return _cheapest(target, _cheapest(target, patches, count).with_rotations(), count)


def _cheapest(target: Target, patches: Patches, count: int) -> Patches:
    """Return the `count` placements of lowest linear cost, in their original order.

    The cost is the circuit score, linearised in the noise parameters about their medians over the placements.
    """
    if len(patches) <= count:
        return patches
    of_qubits, of_couplers = target.strengths_on(patches.chip)
    # A frame can permute a qubit's px, py and pz, so only their total counts here.
    of_qubits = of_qubits.copy()
    of_qubits[IDLE] = of_qubits[IDLE].mean(axis=0)
    sample = patches[:: len(patches) // 100 + 1]
    typical = np.r_[
        np.median(of_qubits[:, sample.qubits], axis=1).ravel(),
        np.median(of_couplers[sample.couplers], axis=0),
    ]
    gradient = PlacedCircuit(target.error_model.scorer, typical + 1e-12).gradient(
        np.zeros(target.circuits.code.n, int)
    )
    size = patches.qubits.shape[1]
    by_qubit = gradient[: len(QUBIT_KINDS) * size].reshape(-1, size)
    # The three idle rows of `of_qubits` are now equal, so the first can stand for them all.
    by_qubit[IDLE.start] = by_qubit[IDLE].sum(axis=0)
    kinds = [kind for kind in range(IDLE.start + 1) if by_qubit[kind].any()]
    costs = np.empty(len(patches))
    step = _BATCH_QUBITS // size + 1
    for start in range(0, len(patches), step):
        target.progress("screening placements", start / len(patches))
        batch = patches[start : start + step]
        qubits = batch.qubits.astype(np.intp)
        # einsum, since a matrix product's rounding can depend on the number of threads.
        cost = np.einsum("pc,c->p", of_couplers.take(batch.couplers), gradient[by_qubit.size :])
        for kind in kinds:
            cost += np.einsum("pq,q->p", of_qubits[kind].take(qubits), by_qubit[kind])
        costs[start : start + step] = cost
    return patches[np.sort(np.argsort(costs, kind="stable")[:count])]


def _circuit_estimates(target: Target, patches: Patches) -> np.ndarray:
    """Return an estimate of the logarithm of each placement's best objective on the circuit score.

    Two extreme frames are scored: one gives every qubit's lower rate to class x, and the other gives it to
    class z. The estimate is the best point on the geometric interpolation between their scores.
    """
    options = target.options
    of_qubits, of_couplers = target.strengths_on(patches.chip)
    idle_rates = patches.chip.parameters.of_qubits[IDLE].T
    values: list[float] = []
    for qubits, couplers, slots in zip(patches.qubits, patches.couplers, patches.slot_qubits(), strict=True):
        target.progress("scoring placements", len(values) / len(patches))
        strengths = np.concatenate([of_qubits[:, qubits].ravel(), of_couplers[couplers]])
        placed = PlacedCircuit(target.error_model.scorer, strengths)
        rates = target.circuits.code_rates(idle_rates[slots])
        if options.has_no_search:
            gates = target.fixed_gates(rates)
            values.append(options.objective.of(*placed.scores(gates)))
            continue
        extremes = SwapChoices.from_rates(rates, options.space).gates.T
        first, second = (np.array(placed.scores_under(placed.link_hazards(gates))) for gates in extremes)
        between = first[:, None] ** _MIXES * second[:, None] ** (1 - _MIXES)
        values.append(options.objective.of_arrays(*between).min())
    return np.log(np.array(values) + _TINY)


class CandidateGroup(NamedTuple):
    """A target, and the placements that it could take.

    A compilation has several of these if it compares kept with dropped resets, or patches of several shapes.
    """

    target: Target
    patches: Patches


class Solution(NamedTuple):
    """A target, and the search that holds its chosen placement and its frame so far."""

    target: Target
    search: FrameSearch


def best_placement(groups: Sequence[CandidateGroup]) -> Solution:
    """Return the best placement of all, with a rough frame that is only good enough to compare it by."""
    contenders = sorted(_rough_searches(groups), key=lambda found: round(found.search.log_value, 11))
    if groups[0].target.options.is_idle_only:
        return contenders[0]
    # The contenders were scored with the chip's median gate and readout lengths, so the best few are scored
    # again on their own timing. One slow readout or reset delays a whole patch. So if those lengths vary by
    # qubit, every contender that might still win is scored again.
    lengths_vary = bool(groups[0].target.device.own_durations)
    finalists: list[Solution] = []
    for target, rough in contenders[: None if lengths_vary else _MAX_FINALISTS]:
        to_beat = contenders[0].search.log_value
        if lengths_vary:
            to_beat = min((each.search.log_value for each in finalists), default=to_beat)
        if finalists and rough.log_value > to_beat + _FINALIST_LOG_MARGIN:
            break
        exact = target.search_at(rough.placement)
        exact.gates = rough.gates
        finalists.append(Solution(target, exact))
    return min(finalists, key=lambda found: found.search.log_value)


def _rough_searches(groups: Sequence[CandidateGroup]) -> Iterator[Solution]:
    """Yield rough searches of the placements, best estimate first, until the rest are unlikely to win.

    On the idle-only score the estimates are lower bounds, which can prove that the rest will lose. The search
    also stops when its budget is spent. On a uniform chip no bound is tight enough for a proof, but there all
    placements score nearly alike, so little is lost.
    """
    first_target = groups[0].target
    are_bounds = first_target.options.is_idle_only
    search_budget = (
        max(_MIN_SEARCHES, _QUBITS_SEARCHED_BEFORE_STOPPING / first_target.circuits.code.n)
        if are_bounds
        else _ROUGH_SEARCHES
    )
    best_value = math.inf
    spent = 0.0
    for estimate, target, patches, index in _ranked_by_estimate(groups):
        is_beaten = are_bounds and estimate >= best_value - TIE
        if is_beaten or spent >= search_budget:
            return
        target.progress("comparing the best patches", min(spent / search_budget, 1.0))
        search = target.search_at(patches.placement(index), is_rough=True)
        spent += _SCREENING_COST * are_bounds
        if best_value < math.inf and not search.might_beat(best_value):
            continue
        search.search_roughly()
        spent += 1
        best_value = min(best_value, search.log_value)
        yield Solution(target, search)


def _ranked_by_estimate(groups: Sequence[CandidateGroup]) -> list[tuple[float, Target, Patches, int]]:
    """Return (estimate, target, patches, index in the patches) for every placement, lowest first."""
    ranked = []
    for target, given in groups:
        patches, estimates = estimate_placements(target, given)
        ranked += [(estimate, target, patches, index) for index, estimate in enumerate(estimates.tolist())]
    return sorted(ranked, key=lambda item: item[0])
