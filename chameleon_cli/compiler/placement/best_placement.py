"""Choosing among placements by the score of their best frames.

A first, cheap estimate of what the best frame would score on each placement, under either score.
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
from chameleon_cli.compiler.search.bound import OPEN, relax, true_log
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import Space, SwapChoices

_SWEEPS = 3
_SCORING_WORK = 1e8
_MOST_SCORED = 400
_FEWEST_SCORED = 24
_BATCH_PARAMETERS = 200_000
_MIXES = np.linspace(0, 1, 21)
_TINY = 1e-300


def estimated(target: Target, patches: Patches) -> tuple[Patches, np.ndarray]:
    """The placements that are worth a thought, turns included, and the logarithm of each one's estimate."""
    options = target.options
    if not options.is_idle_only:
        patches = _shortlist(target, patches)
        return patches, _circuit_estimates(target, patches)
    if options.has_no_search:
        patches = patches.turned(2)
        return patches, _rule_scores(target, patches)
    # A quarter turn only exchanges the classes, which a search over both of them can do itself.
    patches = patches.turned(2 if options.objective.is_one_class else 1)
    return patches, _idle_bounds(target, patches)


def _rule_scores(target: Target, patches: Patches) -> np.ndarray:
    values = []
    for slots in patches.slots():
        rates = target.circuits.code_rates(patches.chip.rates[slots])
        gates = target.fixed_gates(rates)[: len(rates)]
        values.append(target.scorer.log_value(rates, gates, target.options.objective))
    return np.array(values)


def _idle_bounds(target: Target, patches: Patches) -> np.ndarray:
    """Proved lower bounds. The chip's factors are worked out once and shared."""
    objective = target.options.objective
    # A circuit may turn a qubit before it waits, and only the full space is the same either way.
    space = Space.FULL if target.circuits.bases.any() else target.options.space
    choices = SwapChoices.from_rates(patches.chip.rates, space)
    (lows, highs), arrays, log_scale = target.scorer.scaled(np.stack([choices.low, choices.high]))
    bounds: list[float] = []
    for slots in patches.slots():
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
                arrays, lows[slots], highs[slots], is_total, settled, point, math.inf, _SWEEPS, 0.0
            )[0]
        bounds.append(true_log(bound, log_scale))
    return np.array(bounds)


def _shortlist(target: Target, patches: Patches) -> Patches:
    """As many as there is time to score, which bounds the work on a chip of any size."""
    effort = target.options.effort
    room = effort * _SCORING_WORK / (2 * len(target.errors.scorer.arrays[0]))
    room = int(np.clip(room, _FEWEST_SCORED, _MOST_SCORED * max(1, effort)))
    # A check that is read at random is lost for good, which costs more than any short path shows.
    is_lost = patches.has_coin_flip()
    if target.uses_chip_noise and is_lost.any() and not is_lost.all():
        patches = patches[~is_lost]
    # The turns of one patch differ by a few percent, so a first estimate needs only one of them.
    return _cheapest(target, _cheapest(target, patches, room).turned(), room)


def _cheapest(target: Target, patches: Patches, room: int) -> Patches:
    """The placements with the lowest cost, by the score's gradient on a typical one."""
    if len(patches) <= room:
        return patches
    of_qubits, of_couplers = target.strengths_on(patches.chip)
    # A frame can steer a qubit's errors, so only their total counts here.
    of_qubits = of_qubits.copy()
    of_qubits[IDLE] = of_qubits[IDLE].mean(axis=0)
    sample = patches[:: len(patches) // 100 + 1]
    typical = np.r_[
        np.median(of_qubits[:, sample.qubits], axis=1).ravel(),
        np.median(of_couplers[sample.couplers], axis=0),
    ]
    gradient = PlacedCircuit(target.errors.scorer, typical + 1e-12).gradient(
        np.zeros(target.circuits.code.n, int)
    )
    size = patches.qubits.shape[1]
    by_qubit = gradient[: len(QUBIT_KINDS) * size].reshape(-1, size)
    by_qubit[IDLE.start] = by_qubit[IDLE].sum(axis=0)
    kinds = [kind for kind in range(IDLE.start + 1) if by_qubit[kind].any()]
    costs = np.empty(len(patches))
    step = _BATCH_PARAMETERS // size + 1
    for start in range(0, len(patches), step):
        target.progress("screening placements", start / len(patches))
        batch = patches[start : start + step]
        qubits = batch.qubits.astype(np.intp)
        # einsum, since a matrix product's rounding can depend on the number of threads.
        cost = np.einsum("pc,c->p", of_couplers.take(batch.couplers), gradient[by_qubit.size :])
        for kind in kinds:
            cost += np.einsum("pq,q->p", of_qubits[kind].take(qubits), by_qubit[kind])
        costs[start : start + step] = cost
    return patches[np.sort(np.argsort(costs, kind="stable")[:room])]


def _circuit_estimates(target: Target, patches: Patches) -> np.ndarray:
    """Between giving every qubit's low rate to class x, and giving every one to class z."""
    options = target.options
    of_qubits, of_couplers = target.strengths_on(patches.chip)
    idle_rates = patches.chip.parameters.of_qubits[IDLE].T
    values: list[float] = []
    for qubits, couplers, slots in zip(patches.qubits, patches.couplers, patches.slots(), strict=True):
        target.progress("scoring placements", len(values) / len(patches))
        strengths = np.concatenate([of_qubits[:, qubits].ravel(), of_couplers[couplers]])
        placed = PlacedCircuit(target.errors.scorer, strengths)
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


TOLERANCE = 0.01
"""Where many placements are nearly alike, the search stops once none is expected to be better by this."""

_EXACT_QUBITS = 300
"""On the idle-only score, only a proof rules a placement out until this many qubits have been searched."""
_FEWEST_SEARCHES = 3
_SCREENING_COST = 0.1
_ROUGH_SEARCHES = 16
_FINALISTS = 4
_FINALISTS_MARGIN = 0.05


class Entry(NamedTuple):
    """One way to run a memory, and the places where it could go."""

    target: Target
    patches: Patches


class Found(NamedTuple):
    """One way to run a memory, and a search on one placement."""

    target: Target
    search: FrameSearch


def best_placement(entries: Sequence[Entry]) -> Found:
    """The best placement, with a frame that is only good enough to compare it by."""
    contenders = sorted(_rough_searches(entries), key=lambda found: round(found.search.log_value, 11))
    if entries[0].target.options.is_idle_only:
        return contenders[0]
    # Those were scored with the chip's median lengths, so the best few are scored again on their own
    # programs. One slow readout or reset delays a whole patch. So if lengths vary by qubit, every
    # contender that might still win is scored again.
    has_slow_qubits = bool(entries[0].target.device.own_durations)
    finalists: list[Found] = []
    for target, rough in contenders[: None if has_slow_qubits else _FINALISTS]:
        to_beat = contenders[0].search.log_value
        if has_slow_qubits:
            to_beat = min((each.search.log_value for each in finalists), default=to_beat)
        if finalists and rough.log_value > to_beat + _FINALISTS_MARGIN:
            break
        exact = target.search_at(rough.placement)
        exact.gates = rough.gates
        finalists.append(Found(target, exact))
    return min(finalists, key=lambda found: found.search.log_value)


def _rough_searches(entries: Sequence[Entry]) -> Iterator[Found]:
    """Take placements in the order of their estimates, until the rest are unlikely to win.

    The idle-only score's estimates are bounds, which can prove that. On an even chip none is tight enough.
    But frames there lie about equally far above their bounds, so the smallest such gap tells what the rest
    can reach.
    """
    leading = entries[0].target
    are_bounds = leading.options.is_idle_only
    patience = (
        max(_FEWEST_SEARCHES, _EXACT_QUBITS / leading.circuits.code.n) if are_bounds else _ROUGH_SEARCHES
    )
    best_value = least_gap = math.inf
    spent = 0.0
    for estimate, target, patches, index in _in_order(entries):
        is_beaten = are_bounds and estimate >= best_value - TIE
        is_promising = are_bounds and estimate + least_gap < best_value - math.log1p(TOLERANCE)
        if is_beaten or (spent >= patience and not is_promising):
            return
        target.progress("comparing the best patches", min(spent / patience, 1.0))
        search = target.search_at(patches.placement(index), is_rough=True)
        spent += _SCREENING_COST * are_bounds
        if best_value < math.inf and not search.might_beat(best_value):
            continue
        search.search_roughly()
        spent += 1
        least_gap = min(least_gap, search.log_value - estimate)
        best_value = min(best_value, search.log_value)
        yield Found(target, search)


def _in_order(entries: Sequence[Entry]) -> list[tuple[float, Target, Patches, int]]:
    ranked = []
    for target, given in entries:
        patches, estimates = estimated(target, given)
        ranked += [(estimate, target, patches, index) for index, estimate in enumerate(estimates.tolist())]
    return sorted(ranked, key=lambda item: item[0])
