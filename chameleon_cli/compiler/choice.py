"""Choosing a patch and its frame together: score the patches, search the best one, and check the result."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.forecast import Forecast, drop_if_harmful, forecast_of
from chameleon_cli.compiler.placement.best_placement import Entry, Found, best_placement
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Options
from chameleon_cli.support.progress import Progress

_STANDARD_ERRORS_TO_GIVE_UP_DISTANCE = 2
"""A patch with less distance is taken only if it is simulated to be better by this many standard errors."""


@dataclass(frozen=True, kw_only=True)
class Compiled:
    """The winning way to run the memory, and the search that holds its placement and its frame."""

    target: Target
    search: FrameSearch
    placements: int
    search_seconds: float
    certificate_seconds: float


def choose_placement(entries: Sequence[Entry], start: np.ndarray | None = None) -> Found:
    """The placement whose frame is best, with that frame. All the entries have the same options.

    cem and cdsc are too slow to run on many placements, so they run on the one that the default method picks.
    `start` is a frame for the search to start from, as well as its own.
    """
    is_simulated = any(needs_simulation(entry.target) for entry in entries)

    # Score the patches, each with a rough frame.
    target, search = best = _best_shape(entries) if is_simulated else best_placement(entries)

    # Search for the frame on the best patch.
    if target.options.method == "cdsc":
        from chameleon_cli.compiler.search.random_search import random_search

        search.selection = random_search(target, search.rates)
        search.gates = search.selection.gates
    elif start is not None:
        search.apply_method(start)
    elif not target.options.has_no_search:
        search.finish()

    # Check the frame by simulation, where the score alone cannot be trusted.
    if is_simulated:
        from chameleon_cli.compiler.correction import settle

        settle(best)
    elif target.circuits.code.schedule and target.options.method == "anneal":
        drop_if_harmful(best)
    return best


def needs_simulation(target: Target) -> bool:
    """Return whether the frame must be chosen on a score that a simulation has corrected.

    The score alone is shown to choose well only among the patches of one intact shape of a built-in circuit,
    under matching. But a scheduled circuit that cannot be matched is not simulated by default, because BP+OSD
    is too slow on it.
    """
    options = target.options
    if options.is_idle_only:
        return False
    has_other_decoder = options.decoder not in (None, "matching")
    is_matchable = target.errors.paths is not None
    return bool(
        options.compares_shapes
        or has_other_decoder
        or target.circuits.doubt_of_score
        or (is_matchable if target.circuits.code.schedule else not is_matchable)
    )


def _best_shape(entries: Sequence[Entry]) -> Found:
    """The score picks each shape's placement, and a simulation picks among the shapes."""
    from chameleon_cli.compiler.correction import screen

    by_shape = defaultdict(list)
    for entry in entries:
        by_shape[entry.target.circuits].append(entry)
    contenders = [best_placement(own) for own in by_shape.values()]
    screen(contenders)
    if len(contenders) == 1:
        return contenders[0]
    objective = entries[0].target.options.objective
    rates = {found: found.search.score.rates(found.search.gates) for found in contenders}
    if not all(each.unit.is_calibrated for each in rates.values()):
        return min(contenders, key=lambda found: (*distance_rank(found), found.search.log_value))
    best = min(contenders, key=lambda found: rates[found].log_ratio(rates[contenders[0]], objective))
    # So short a simulation cannot tell near rivals apart, and distance is not given away for nothing.
    margin = _STANDARD_ERRORS_TO_GIVE_UP_DISTANCE * math.sqrt(2) * best.search.error
    behind = {found: rates[found].log_ratio(rates[best], objective) for found in contenders}
    near = [found for found in contenders if behind[found] <= margin]
    return min(near, key=lambda found: (distance_rank(found)[0], behind[found]))


def distance_rank(found: Found) -> tuple[int, bool]:
    """Return a sort key for patches whose failures are too rare to count: the best patch has the lowest.

    Such a chip is far below its threshold. There the most distance wins, and then an intact patch.
    """
    return -min(found.target.errors.distances()), bool(found.target.circuits.whole_distance)


def choose_and_certify(entries: Sequence[Entry], chosen: Found | None = None) -> Compiled:
    """Choose a placement and its frame, and certify it. `chosen` is the best entry, if that is known."""
    started = time.perf_counter()
    target, search = chosen or choose_placement(entries)
    searched = time.perf_counter()
    search.certify()
    return Compiled(
        target=target,
        search=search,
        placements=max(len(entry.patches) for entry in entries),
        search_seconds=searched - started,
        certificate_seconds=time.perf_counter() - searched,
    )


def choose_gates(scorer: Scorer, rates: np.ndarray, options: Options) -> FrameSearch:
    """The whole compilation on bare rates, for studies that have no device."""
    search = FrameSearch(scorer, Placement(data=tuple(map(str, range(len(rates))))), rates, options)
    search.apply_method()
    search.certify()
    return search


def recompiled_gates(frame: Frame, progress: Progress) -> np.ndarray:
    """What the default method chooses on a frame's own qubits, for the frame's own experiment."""
    target = Target.of_frame(frame, progress=progress)
    # This is called while `validate` has its workers, so it starts none of its own.
    target = replace(target, options=replace(target.options, workers=1))
    place = Patches.only(target.device, target.circuits, frame.placement)
    return target.circuits.inserted_gates(choose_and_certify([Entry(target, place)]).search.gates)


def forecast_for_length(frame: Frame, rounds: int, workers: int | None, progress: Progress) -> Forecast:
    """Return the forecast over `rounds` rounds, for a frame that was chosen on the circuit score."""
    target = Target.of_frame(replace(frame, options=replace(frame.options, rounds=rounds)), progress=progress)
    target = replace(target, options=replace(target.options, workers=workers))
    search = target.search_at(frame.placement)
    search.gates = target.circuits.code_gates(frame.all_gates)
    return forecast_of(Found(target, search))


def load_kernels() -> None:
    """Run a tiny compilation, so that timings afterwards measure the search and not the start-up."""
    rates = np.full((9, 3), 1e-3)
    rates[::2, 2] = 5e-3  # enough bias that the first bound leaves something to search
    choose_gates(Scorer.from_paths(surface_code(3)), rates, Options(effort=1e-3))
