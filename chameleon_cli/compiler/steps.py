"""The steps of a compilation that follow its plan. `api/compile.py` calls them in order.

The special cases of `--code surface`, `--previous` and `--refine` are each inside the step that they change.
"""

import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from chameleon_cli.compiler.caveats import warn_of_caveats
from chameleon_cli.compiler.choice import SearchOutcome, choose_and_certify
from chameleon_cli.compiler.deployed_frame import FIRST_NIGHT, Decision, recompile, with_program_changes
from chameleon_cli.compiler.distances import DistanceResult, best_distance
from chameleon_cli.compiler.frame_builder import to_frame
from chameleon_cli.compiler.placement.best_placement import CandidateGroup, Solution
from chameleon_cli.compiler.plan import Plan
from chameleon_cli.frames.frame import Frame

if TYPE_CHECKING:
    from chameleon_cli.compiler.refinement import Refinement


@dataclass(frozen=True)
class Candidates:
    """The patches that a compilation chooses among.

    Attributes:
        plan: The plan. With `--code surface`, it is the plan for the distance that won.
        groups: Each target, with the placements where it fits.
        best: With `--code surface`, the best patch and frame, which were found while comparing distances.
        distances: With `--code surface`, the best patch of each distance, best first.
        search_seconds: With `--code surface`, the time that comparing the distances took.
    """

    plan: Plan
    groups: list[CandidateGroup]
    best: Solution | None = None
    distances: tuple[DistanceResult, ...] = ()
    search_seconds: float = 0.0


@dataclass(frozen=True)
class Choice:
    """The chosen patch and frame, how they differ from any deployed frame, and what `--refine` measured."""

    plan: Plan
    outcome: SearchOutcome
    decision: Decision
    refinement: "Refinement | None" = None


def list_candidates(plan: Plan) -> Candidates:
    """Return every patch that the memory could be deployed on, or refuse a chip that has none.

    With `--code surface`, this searches each distance in full, and returns the patches of the best one.
    """
    if plan.options.any_distance:
        started = time.perf_counter()
        plan, groups, best, distances = best_distance(plan)
        return Candidates(plan, groups, best, tuple(distances), time.perf_counter() - started)
    return Candidates(plan, plan.candidate_groups(plan.inputs.deployed))


def choose_frame(candidates: Candidates) -> Choice:
    """Score the candidate patches, search for the frame on the best one, and return that choice.

    A deployed frame is kept unless the new one beats it by `--min-gain`.
    """
    plan = candidates.plan
    previous = plan.inputs.previous
    if previous:
        target, obstacles = plan.deployed_target(previous.frame, candidates.groups)
        outcome, decision = recompile(target, previous.frame, candidates.groups, obstacles, previous.min_gain)
    else:
        outcome, decision = choose_and_certify(candidates.groups, candidates.best), FIRST_NIGHT
    refinement = None
    if plan.inputs.refine:
        from chameleon_cli.compiler.refinement import refine_frame

        refinement, decision = refine_frame(outcome.solution, plan.inputs, decision)
    if previous:
        decision = with_program_changes(decision, outcome.target, outcome.search.placement, previous.frame)
    return Choice(plan, outcome, decision, refinement)


def build_checked_frame(choice: Choice) -> Frame:
    """Return the chosen frame with its forecast failure rates, and warn of whatever puts those in doubt.

    Where the score is not known to match the failure rate, a short simulation is tried for the forecast.
    """
    frame = to_frame(*choice.outcome.solution)
    if refined := choice.refinement:
        options = replace(frame.options, refined_under=refined.noise, decoder=refined.decoder)
        frame = replace(frame, options=options)
    warn_of_caveats(choice.plan, choice.outcome.solution, frame)
    return frame
