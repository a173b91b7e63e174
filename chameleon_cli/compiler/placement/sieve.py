"""Choosing among placements by the score of their best frames."""

import math

import numpy as np

from chameleon_cli.compiler.placement.estimates import estimated
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.scorer import TIE
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.baselines import BASELINES

TOLERANCE = 0.01
"""Where many placements are nearly alike, the search stops once none is expected to be better by this."""

_EXACT_QUBITS = 300
"""On the idle-only score, only a proof rules a placement out until this many qubits have been searched."""
_FEWEST_SEARCHES = 3
_SCREENING_COST = 0.1
_SKETCHES = 12


def choose_placement(target: Target, patches: Patches) -> FrameSearch:
    """The placement whose frame scores best, with that frame.

    cem and cdsc are too slow to run on many placements, so they run on the one that the default method picks.
    """
    patches, estimates = estimated(target, patches)
    if len(patches) == 1 or target.options.method in BASELINES:
        best = target.search_at(patches.placement(int(estimates.argmin())))
        best.apply_method(target.chooser)
    else:
        best = _best_sketch(target, patches, estimates)
        best.finish(target.chooser)
    return best


def _best_sketch(target: Target, patches: Patches, estimates: np.ndarray) -> FrameSearch:
    """Take placements in the order of their estimates, until the rest are unlikely to win.

    The idle-only score's estimates are bounds, which can prove that. On an even chip none is tight enough.
    But frames there lie about equally far above their bounds, so the smallest such gap tells what the rest
    can reach.
    """
    are_bounds = target.options.model == "idle"
    patience = max(_FEWEST_SEARCHES, _EXACT_QUBITS / target.subject.code.n) if are_bounds else _SKETCHES
    first, *others = np.argsort(estimates, kind="stable").tolist()
    best = target.search_at(patches.placement(first))
    best.sketch()
    best_value = best.log_value
    least_gap = best_value - estimates[first]
    spent = 1 + _SCREENING_COST * are_bounds
    for index in others:
        is_beaten = are_bounds and estimates[index] >= best_value - TIE
        is_promising = are_bounds and estimates[index] + least_gap < best_value - math.log1p(TOLERANCE)
        if is_beaten or (spent >= patience and not is_promising):
            break
        target.progress("comparing the best patches", min(spent / patience, 1.0))
        search = target.search_at(patches.placement(index))
        spent += _SCREENING_COST * are_bounds
        if not search.might_beat(best_value):
            continue
        search.sketch()
        spent += 1
        value = search.log_value
        least_gap = min(least_gap, value - estimates[index])
        if value < best_value - TIE:
            best = search
            best_value = value
    return best
