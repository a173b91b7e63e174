"""Choosing among placements by the score of their best frames."""

import math
from collections.abc import Sequence

import numpy as np

from chameleon_cli.compiler.placement.circuit_choice import choose_on_circuit
from chameleon_cli.compiler.placement.patches import Patch
from chameleon_cli.compiler.placement.screening import rough_bounds
from chameleon_cli.compiler.score.scorer import TIE
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.baselines import BASELINES
from chameleon_cli.frames.placement import Placement

TOLERANCE = 0.01
"""Where many placements are nearly alike, the search stops once none is expected to be better by this."""

_EXACT_QUBITS, _FEWEST_SEARCHES = 300, 3
"""Until this many qubits' worth of searches is spent, only a proof rules a placement out."""
_SCREENING_COST = 0.1


def choose_placement(target: Target, patches: Sequence[Patch]) -> FrameSearch:
    """The patch whose frame scores best, with that frame.

    A baseline is tried on every patch. cem and cdsc, too slow for that, run on the patch that annealing
    picks.
    """
    options = target.options
    if options.model != "idle":
        return choose_on_circuit(target, patches)
    is_baseline = options.method in BASELINES
    # A quarter turn only exchanges the classes, which a search over both of them can do itself.
    orientations = 2 if is_baseline or options.objective.is_one_class else 1
    placements = [placement for patch in patches for placement in patch.orientations[:orientations]]
    if is_baseline or len(placements) == 1:
        return min(
            (_finished(target, placement) for placement in placements), key=lambda search: search.log_value
        )
    best = _best_annealed(target, placements)
    if options.method != "anneal":
        best.apply_method(target.chooser)
    return best


def _finished(target: Target, placement: Placement) -> FrameSearch:
    search = target.search_at(placement)
    search.apply_method(target.chooser)
    return search


def _best_annealed(target: Target, placements: Sequence[Placement]) -> FrameSearch:
    """Take placements in order of their bound, up to the first that cannot win.

    On an even chip no bound is tight enough for that. Frames there lie about equally far above their bounds,
    so the smallest such distance met so far tells what the remaining placements can reach.
    """
    bounds = rough_bounds(target, placements)
    best, best_value, least_gap = target.search_at(placements[int(bounds.argmin())]), math.inf, math.inf
    spent, patience = 0.0, max(_FEWEST_SEARCHES, _EXACT_QUBITS / target.scorer.code.n)
    for index in np.argsort(bounds, kind="stable"):
        is_alike = not bounds[index] + least_gap < best_value - math.log1p(TOLERANCE)
        if bounds[index] >= best_value - TIE or (spent >= patience and is_alike):
            break
        target.progress("comparing the best patches", min(spent / patience, 1.0))
        search, spent = target.search_at(placements[index]), spent + _SCREENING_COST
        if best_value == math.inf or search.might_beat(best_value):
            search.anneal()
            spent, least_gap = spent + 1, min(least_gap, search.log_value - float(bounds[index]))
            if search.log_value < best_value - TIE:
                best, best_value = search, search.log_value
    return best
