"""Choosing a placement and its frame together: score the patches, search the best, and check the result.

`choose_placement` does that. `choose_gates`, `recompiled_gates` and `forecast_for_length` serve other
commands.
"""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.forecast import Forecast, drop_if_harmful, forecast_of
from chameleon_cli.compiler.placement.best_placement import CandidateGroup, Solution, best_placement
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Options
from chameleon_cli.support.progress import Progress

_STANDARD_ERRORS_TO_GIVE_UP_DISTANCE = 2
"""A patch with less distance is taken only if a simulation shows it better by this many standard errors. In
the `constants` study, halving or doubling it made no difference (3 cases)."""


@dataclass(frozen=True, kw_only=True)
class SearchOutcome:
    """The chosen target and its finished search, with what the choice cost.

    Attributes:
        search: Holds the placement and the frame.
        placements: The number of placements that were considered, in the largest group.
    """

    target: Target
    search: FrameSearch
    placements: int
    search_seconds: float
    certificate_seconds: float

    @property
    def solution(self) -> Solution:
        """The chosen target and its search."""
        return Solution(self.target, self.search)


def choose_placement(groups: Sequence[CandidateGroup], start: np.ndarray | None = None) -> Solution:
    """Return the best placement with its finished frame. All the groups must have the same options.

    The methods cem and cdsc are too slow to run on many placements, so they run only on the placement that
    the default method picks. `start` is an extra frame for the search to start from.
    """
    is_simulated = any(needs_correction(group.target) for group in groups)

    # Score the patches, each with a rough frame.
    target, search = best = _best_shape(groups) if is_simulated else best_placement(groups)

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
        from chameleon_cli.compiler.correction import correct_and_improve

        correct_and_improve(best)
    elif target.circuits.code.schedule and target.options.method == "anneal":
        drop_if_harmful(best)
    return best


def needs_correction(target: Target) -> bool:
    """Return whether the score must be corrected by a simulation before the frame is chosen on it.

    The score alone has been shown to choose well only among the placements of one intact shape of a built-in
    circuit, under matching. As an exception, a scheduled circuit that cannot be matched is not simulated by
    default, because BP+OSD is too slow on it.
    """
    options = target.options
    if options.is_idle_only:
        return False
    has_other_decoder = options.decoder not in (None, "matching")
    is_matchable = target.error_model.path_operators is not None
    return bool(
        options.compares_shapes
        or has_other_decoder
        or target.circuits.score_error_factor
        or (is_matchable if target.circuits.code.schedule else not is_matchable)
    )


def _best_shape(groups: Sequence[CandidateGroup]) -> Solution:
    """Return the best shape by a short simulation, with each shape on its best placement by the score."""
    from chameleon_cli.compiler.correction import correct_roughly

    by_shape = defaultdict(list)
    for group in groups:
        by_shape[group.target.circuits].append(group)
    contenders = [best_placement(own) for own in by_shape.values()]
    correct_roughly(contenders)
    if len(contenders) == 1:
        return contenders[0]
    objective = groups[0].target.options.objective
    rates = {solution: solution.search.score.rates(solution.search.gates) for solution in contenders}
    if not all(each.unit.is_calibrated for each in rates.values()):
        return min(contenders, key=lambda solution: (*distance_rank(solution), solution.search.log_value))
    best = min(contenders, key=lambda solution: rates[solution].log_ratio(rates[contenders[0]], objective))
    # So short a simulation cannot tell near rivals apart. Among those, the one with most distance wins.
    margin = _STANDARD_ERRORS_TO_GIVE_UP_DISTANCE * math.sqrt(2) * best.search.error
    log_ratio_to_best = {
        solution: rates[solution].log_ratio(rates[best], objective) for solution in contenders
    }
    near = [solution for solution in contenders if log_ratio_to_best[solution] <= margin]
    return min(near, key=lambda solution: (distance_rank(solution)[0], log_ratio_to_best[solution]))


def distance_rank(solution: Solution) -> tuple[int, bool]:
    """Return a sort key for patches whose failures are too rare to count: the best patch has the lowest.

    Such a chip is far below its threshold, so the largest circuit distance wins. An intact patch wins a tie.
    """
    return -min(solution.target.error_model.distances()), bool(solution.target.circuits.intact_distance)


def choose_and_certify(groups: Sequence[CandidateGroup], chosen: Solution | None = None) -> SearchOutcome:
    """Choose a placement and its frame, certify the frame, and return the outcome.

    `chosen` is the result of `choose_placement`, if the caller already has it.
    """
    started = time.perf_counter()
    target, search = chosen or choose_placement(groups)
    searched = time.perf_counter()
    search.certify()
    return SearchOutcome(
        target=target,
        search=search,
        placements=max(len(group.patches) for group in groups),
        search_seconds=searched - started,
        certificate_seconds=time.perf_counter() - searched,
    )


def choose_gates(scorer: IdleScorer, rates: np.ndarray, options: Options) -> FrameSearch:
    """Return the finished and certified idle-only search on bare rates, with no chip and no placement.

    `rates` has each data qubit's (px, py, pz), with shape (n, 3).
    """
    search = FrameSearch(scorer, Placement(data=tuple(map(str, range(len(rates))))), rates, options)
    search.apply_method()
    search.certify()
    return search


def recompiled_gates(frame: Frame, progress: Progress) -> np.ndarray:
    """Return the gates to insert that the default method chooses for a frame's own qubits and experiment."""
    target = Target.of_frame(frame, progress=progress)
    # This is called while `validate` has its workers, so it starts none of its own.
    target = replace(target, options=replace(target.options, workers=1))
    patches = Patches.only(target.device, target.circuits, frame.placement)
    return target.circuits.inserted_gates(choose_and_certify([CandidateGroup(target, patches)]).search.gates)


def forecast_for_length(frame: Frame, rounds: int, workers: int | None, progress: Progress) -> Forecast:
    """Return the forecast over `rounds` rounds, for a frame that was chosen on the circuit score."""
    target = Target.of_frame(replace(frame, options=replace(frame.options, rounds=rounds)), progress=progress)
    target = replace(target, options=replace(target.options, workers=workers))
    search = target.search_at(frame.placement)
    search.gates = target.circuits.code_gates(frame.all_gates)
    return forecast_of(Solution(target, search))


def load_kernels() -> None:
    """Run a tiny compilation, so that timings afterwards measure the search and not the start-up."""
    rates = np.full((9, 3), 1e-3)
    rates[::2, 2] = 5e-3  # enough bias that the first bound leaves something to search
    choose_gates(IdleScorer.from_paths(surface_code(3)), rates, Options(effort=1e-3))
