"""Comparing the distances of the surface code, for `--code surface` and to warn of a poor named distance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.choice import choose_placement, distance_rank
from chameleon_cli.compiler.defaults import scorer_for
from chameleon_cli.compiler.forecast import MAX_SIMULATED_INTACT_DISTANCE, Forecast, forecast_of
from chameleon_cli.compiler.frame_builder import as_device_score
from chameleon_cli.compiler.placement.best_placement import CandidateGroup, Solution, best_placement
from chameleon_cli.compiler.placement.candidates import UnplaceableError
from chameleon_cli.compiler.plan import Plan
from chameleon_cli.compiler.syndrome_circuit import surface_circuits_on
from chameleon_cli.support.errors import ChameleonError

ANY_DISTANCE = "surface"
"""The value of `--code` that asks the compiler to choose the distance."""
MIN_DISTANCE = 3
_MAX_DISTANCE = 25
"""The range of distances that are tried."""
_MAX_LOSSES_IN_A_ROW = 2
"""Once this many larger distances have done worse than the best, no larger one is tried. In the `constants`
study, halving or doubling it made no difference (1 case)."""
_MIN_RATE_TO_TRY_SMALLER = 0.004
"""Below this failure rate per round, errors fall so quickly with distance that a smaller patch cannot be
expected to win. In the `constants` study, halving or doubling it made no difference (1 case)."""
_MIN_GAIN_TO_WARN = 0.1
"""A smaller patch is mentioned only if it would avoid more than this fraction of the failures. In the
`constants` study, halving or doubling it made no difference (1 case)."""
_MAX_SCORE_RATIO_TO_SIMULATE = 1.5
"""A smaller patch whose score is over this many times the chosen patch's rate will lose, so it is not
simulated. In the `constants` study, halving or doubling the excess over 1 made no difference (1 case)."""


@dataclass(frozen=True, kw_only=True)
class DistanceResult:
    """The best patch of one distance.

    Attributes:
        code: The code's name, such as "surface:5".
        adapted: Whether the patch works round dead parts.
        score: The patch's objective in the unit of `device_score`: a steady round, or a shot of `--rounds`.
        per_round: The objective for one round.
        is_rate: Whether `score` and `per_round` are failure rates. If not, they cannot be compared across
            distances.
    """

    code: str
    adapted: bool
    score: float
    per_round: float
    is_rate: bool = True


class _Tried(NamedTuple):
    """One distance's plan and candidates, with its best patch and that patch's forecast."""

    plan: Plan
    groups: list[CandidateGroup]
    solution: Solution
    forecast: Forecast


def _plan_at_distance(plan: Plan, distance: int) -> Plan:
    code = surface_code(distance)
    scorer = partial(scorer_for, plan.inputs, code, None)
    return replace(plan, circuits=surface_circuits_on(plan.device, code), scorer=scorer)


def _result_of(tried: _Tried) -> DistanceResult:
    target = tried.solution.target
    objective = target.options.objective
    per_round = tried.forecast.framed
    rates = per_round.by_class
    return DistanceResult(
        code=target.circuits.code.name,
        adapted=bool(target.circuits.intact_distance),
        score=objective.of(*(as_device_score(rates[kind]) if kind in rates else 0.0 for kind in CLASSES)),
        per_round=per_round.value(objective),
        is_rate=tried.forecast.is_rate,
    )


def best_distance(plan: Plan) -> tuple[Plan, list[CandidateGroup], Solution, list[DistanceResult]]:
    """Find the distance that fails least.

    Returns:
        That distance's plan, its candidates, and its best patch with the frame; and a `DistanceResult` for
        each distance that was tried, best first.
    """
    if plan.target.options.model != "device" or plan.qubits is not None:
        raise ChameleonError(
            "--code surface compares distances under the chip's gate and readout errors, so it needs those, "
            "--model device and no --qubits; otherwise name a distance, as in surface:5"
        )
    tried: list[_Tried] = []
    for distance in range(MIN_DISTANCE, _MAX_DISTANCE + 1, 2):
        its_plan = _plan_at_distance(plan, distance)
        try:
            groups = its_plan.candidate_groups(None)
        except UnplaceableError:
            if not tried:
                raise
            break
        solution = choose_placement(groups)
        tried.append(_Tried(its_plan, groups, solution, forecast_of(solution)))
        if _best_first(tried)[0] in tried[:-_MAX_LOSSES_IN_A_ROW]:
            break
    tried = _best_first(tried)
    best = tried[0]
    return best.plan, best.groups, best.solution, list(map(_result_of, tried))


def _best_first(tried: list[_Tried]) -> list[_Tried]:
    """Return the distances that were tried, best first.

    Those that have a failure rate are ordered by it, and the rest by `distance_rank`. If the largest distance
    with a rate fails least, the chip is below its threshold, and those without a rate come first. Otherwise
    they come last.
    """
    objective = tried[0].solution.target.options.objective
    measured = [each for each in tried if each.forecast.is_rate]
    unmeasured = sorted(
        (each for each in tried if not each.forecast.is_rate), key=lambda each: distance_rank(each.solution)
    )
    by_rate = sorted(
        measured, key=lambda each: each.forecast.framed.log_ratio(measured[0].forecast.framed, objective)
    )
    return unmeasured + by_rate if by_rate[:1] == measured[-1:] else by_rate + unmeasured


def warnings_of_smaller_patch(plan: Plan, solution: Solution) -> Iterator[str]:
    """Yield a warning if an intact patch of a lower distance would fail less often."""
    if plan.circuits.code.family != "surface" or plan.qubits or plan.inputs.table:
        return
    objective = solution.target.options.objective
    ours = forecast_of(solution).framed
    is_doubtful = (
        solution.target.circuits.score_error_factor or ours.value(objective) > _MIN_RATE_TO_TRY_SMALLER
    )
    if not (ours.unit.is_calibrated and is_doubtful):
        return
    intact_plan = replace(plan, inputs=replace(plan.inputs, adapt=False))
    gains = {}
    for distance in range(min(plan.circuits.usual_rounds - 2, MAX_SIMULATED_INTACT_DISTANCE), 1, -2):
        try:
            rival = best_placement(_plan_at_distance(intact_plan, distance).candidate_groups(None))
        except UnplaceableError:
            continue
        scored = forecast_of(rival, may_simulate=False).framed.value(objective)
        if scored > _MAX_SCORE_RATIO_TO_SIMULATE * ours.value(objective):
            break
        if (theirs := forecast_of(rival)).is_rate:
            gains[distance] = theirs.framed.gain_over(ours, objective)
            if gains[distance] < 0:
                break
    best = max(gains, key=gains.__getitem__, default=None)
    if best and gains[best] > _MIN_GAIN_TO_WARN:
        yield (
            f"a smaller intact patch would do better: surface:{best} fails {gains[best]:.0%} less often "
            "a round; --code surface picks the distance"
        )
