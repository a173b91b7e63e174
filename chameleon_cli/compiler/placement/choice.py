"""Choosing among placements by the score of their best frames."""

import math
from collections.abc import Sequence

import numpy as np

from chameleon_cli.calibration.device import Device
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.patches import Patch
from chameleon_cli.compiler.placement.screening import rough_bounds
from chameleon_cli.compiler.score.scorer import TIE, Scorer
from chameleon_cli.compiler.search.frame_search import Chooser, FrameSearch
from chameleon_cli.frames.baselines import BASELINES
from chameleon_cli.frames.frame import Placement


def choose_placement(
    scorer: Scorer, device: Device, patches: Sequence[Patch], options: Options, chooser: Chooser | None = None
) -> FrameSearch:
    """The patch whose frame scores best, with that frame.

    A baseline is tried on every patch. The searches take the patches in order of their bound, and stop at
    the first that cannot win; cem and cdsc, too slow for that, run on the patch that annealing picks.
    """
    is_baseline = options.method in BASELINES
    # A quarter turn only exchanges the classes, which a search over both of them can do itself.
    orientations = 2 if is_baseline or options.objective.is_one_class else 1
    placements = [placement for patch in patches for placement in patch.orientations[:orientations]]

    def search_at(placement: Placement) -> FrameSearch:
        return FrameSearch(scorer, placement, device.rates_of(placement.data), options)

    if is_baseline or len(placements) == 1:
        searches = [search_at(placement) for placement in placements]
        for search in searches:
            search.apply_method(chooser)
        return min(searches, key=lambda search: search.log_value)
    bounds = rough_bounds(scorer, device, placements, options)
    best, best_value = search_at(placements[bounds.argmin()]), math.inf
    for index in np.argsort(bounds, kind="stable"):
        if bounds[index] >= best_value - TIE:
            break
        search = search_at(placements[index])
        if best_value == math.inf or search.might_beat(best_value):
            search.anneal()
            if search.log_value < best_value - TIE:
                best, best_value = search, search.log_value
    if options.method != "anneal":
        best.apply_method(chooser)
    return best
