"""Choosing a placement, its orientation and its frame by the score of the whole circuit.

Three sieves, each finer and slower than the last, bound the work on a chip of any size.
"""

from collections.abc import Sequence

import numpy as np

from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.compiler.placement.patches import Patch, half_turned
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.baselines import BASELINES, baseline_gates
from chameleon_cli.frames.placement import Placement
from chameleon_cli.frames.swaps import SwapChoices

_SCORING_WORK, _MOST_SCORED, _FEWEST_SCORED = 1e8, 400, 24
_SKETCHED = 12
_BATCH = 2_000
_MIXES = np.linspace(0, 1, 21)


def choose_on_circuit(target: Target, patches: Sequence[Patch]) -> FrameSearch:
    scorer, options = target.circuit_scorer, target.options
    room = int(
        np.clip(
            options.effort * _SCORING_WORK / (2 * len(scorer.arrays[0])),
            _FEWEST_SCORED,
            _MOST_SCORED * max(1, options.effort),
        )
    )
    patches = _without_coin_flips(target, patches)
    # The turns of one patch differ by a few percent, so a first sieve needs only one of them.
    kept = _cheapest(target, [patch.orientations[0] for patch in patches], room)
    placements = [turn for index in kept for turn in _turns(target, patches[index])]
    placements = [placements[index] for index in _cheapest(target, placements, room)]
    estimates = []
    for done, (placement, values) in enumerate(zip(placements, scorer.values_at(placements), strict=True)):
        target.progress("scoring placements", done / len(placements))
        estimates.append(_estimate(target, scorer.at(values, target.rates_at(placement, target.idle_device))))
    order = np.argsort(estimates, kind="stable")[: 1 if options.method in BASELINES else _SKETCHED]
    searches = [target.circuit_search_at(placements[index]) for index in order]
    for search in searches if len(searches) > 1 else ():
        search.sketch()
    best = min(searches, key=lambda search: search.log_value)
    best.apply_method(target.chooser)
    return best


def _without_coin_flips(target: Target, patches: Sequence[Patch]) -> Sequence[Patch]:
    """A check that is read at random is lost for good, which costs more than any short path shows."""
    hardware = Hardware(target.device)
    useless = set(filter(hardware.is_coin_flip, target.device.rates)) if target.uses_figures else set()
    if not useless:
        return patches
    return [patch for patch in patches if useless.isdisjoint(patch.orientations[0].qubit_ids)] or patches


def _turns(target: Target, patch: Patch) -> list[Placement]:
    """A surface patch's four turns give both orientations, and all four mirror images of the CZ order."""
    if len(patch.orientations) == 1:
        return [*patch.orientations]
    return [*patch.orientations, *(half_turned(each, target.scorer.code) for each in patch.orientations)]


def _cheapest(target: Target, placements: Sequence[Placement], room: int) -> Sequence[int]:
    """Which placements have the lowest cost by the score's gradient on a typical one."""
    if len(placements) <= room:
        return range(len(placements))
    scorer, device = target.circuit_scorer, target.idle_device
    totals = {qubit: sum(rates) for qubit, rates in device.rates.items()}
    typical = np.median(scorer.values_at(placements[:: len(placements) // 100 + 1]), axis=0) + 1e-12
    wait = np.median(list(totals.values())) + 1e-12
    n = target.scorer.code.n
    of_figures, of_slots = scorer.at(typical, np.full((n, 3), wait / 3)).sensitivities(
        np.zeros(n, int), np.ones(2)
    )
    costs = []
    for start in range(0, len(placements), _BATCH):
        target.progress("screening placements", start / len(placements))
        batch = placements[start : start + _BATCH]
        waits = np.array([[totals[qubit] for qubit in placement.data] for placement in batch])
        # Plain sums, since a matrix product's rounding can depend on the number of threads.
        costs.append(
            (scorer.values_at(batch) * of_figures / typical).sum(axis=1)
            + (waits * of_slots).sum(axis=1) / wait
        )
    return sorted(np.argsort(np.concatenate(costs), kind="stable")[:room].tolist())


def _estimate(target: Target, placed: PlacedCircuit) -> float:
    """About what the best frame scores: between giving every low rate to class x, and every one to class
    z."""
    options = target.options
    if options.method in BASELINES:
        return options.objective.of(
            *placed.scores(baseline_gates(options.method, target.scorer.code, placed.rates))
        )
    gates = SwapChoices.from_rates(placed.rates, options.space).gates
    first, second = (np.array(placed.scores_under(placed.seen(gates[:, swap]))) for swap in (0, 1))
    between = first[:, None] ** _MIXES * second[:, None] ** (1 - _MIXES)
    return float(options.objective.of_arrays(*between).min())
