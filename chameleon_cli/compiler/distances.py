"""Setting the distances of the surface code against each other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.choice import choose_placement, distance_rank
from chameleon_cli.compiler.defaults import scorer_for
from chameleon_cli.compiler.forecast import MAX_SIMULATED_INTACT_DISTANCE, Forecast, forecast_of
from chameleon_cli.compiler.frame_builder import as_saved
from chameleon_cli.compiler.placement.best_placement import Entry, Found, best_placement
from chameleon_cli.compiler.placement.candidates import UnplaceableError
from chameleon_cli.compiler.plan import Plan
from chameleon_cli.compiler.syndrome_circuit import surface_circuits_on
from chameleon_cli.support.errors import ChameleonError

ANY_DISTANCE = "surface"
SMALLEST = 3
_LARGEST = 25
_LOSSES_IN_A_ROW = 2
"""Once so many larger distances have done worse, the chip is taken to be past its best."""
_NEAR_THRESHOLD = 0.004
"""Under this failure rate a round, errors fall so quickly with distance that a smaller patch is not tried."""
_MIN_GAIN_TO_WARN = 0.1
_MAX_SCORE_RATIO_TO_SIMULATE = 1.5
"""A smaller patch that scores more than this many times our rate is not simulated, as it will not win."""


@dataclass(frozen=True, kw_only=True)
class Contender:
    """The best patch of one distance.

    Attributes:
        score: The patch's objective, for a steady round or for a shot of `rounds`, as `device_score` is.
        per_round: The objective for one round.
        is_rate: Whether `score` and `per_round` are failure rates. If not, they rank no distances.
    """

    code: str
    adapted: bool
    score: float
    per_round: float
    is_rate: bool = True


class _Tried(NamedTuple):
    plan: Plan
    entries: list[Entry]
    found: Found
    forecast: Forecast


def _at(plan: Plan, distance: int) -> Plan:
    code = surface_code(distance)
    scorer = partial(scorer_for, plan.inputs, code, None)
    return replace(plan, circuits=surface_circuits_on(plan.device, code), scorer=scorer)


def _contender(tried: _Tried) -> Contender:
    target = tried.found.target
    objective = target.options.objective
    per_round = tried.forecast.framed
    rates = per_round.by_class
    return Contender(
        code=target.circuits.code.name,
        adapted=bool(target.circuits.whole_distance),
        score=objective.of(*(as_saved(rates[kind]) if kind in rates else 0.0 for kind in CLASSES)),
        per_round=per_round.value(objective),
        is_rate=tried.forecast.is_rate,
    )


def best_distance(plan: Plan) -> tuple[Plan, list[Entry], Found, list[Contender]]:
    """The plan, the entries and the best patch of the distance that fails least; and each one's, in order."""
    if plan.target.options.model != "device" or plan.qubits is not None:
        raise ChameleonError(
            "--code surface weighs distances by the chip's gate and readout errors, on --model device and "
            "with no --qubits; otherwise name a distance, as in surface:5"
        )
    tried: list[_Tried] = []
    for distance in range(SMALLEST, _LARGEST + 1, 2):
        own = _at(plan, distance)
        try:
            entries = own.entries(None)
        except UnplaceableError:
            if not tried:
                raise
            break
        found = choose_placement(entries)
        tried.append(_Tried(own, entries, found, forecast_of(found)))
        if _in_order(tried)[0] in tried[:-_LOSSES_IN_A_ROW]:
            break
    tried = _in_order(tried)
    best = tried[0]
    return best.plan, best.entries, best.found, list(map(_contender, tried))


def _in_order(tried: list[_Tried]) -> list[_Tried]:
    """Return the distances that were tried, best first.

    If the largest measured distance fails least, the unmeasured patches come first, largest first. Otherwise
    they come last.
    """
    objective = tried[0].found.target.options.objective
    counted = [each for each in tried if each.forecast.is_rate]
    others = sorted(
        (each for each in tried if not each.forecast.is_rate), key=lambda each: distance_rank(each.found)
    )
    by_rate = sorted(
        counted, key=lambda each: each.forecast.framed.log_ratio(counted[0].forecast.framed, objective)
    )
    return others + by_rate if by_rate[:1] == counted[-1:] else by_rate + others


def smaller_and_better(plan: Plan, found: Found) -> Iterator[str]:
    """Yield a warning if an intact patch of a lower distance would fail less often."""
    if plan.circuits.code.family != "surface" or plan.qubits or plan.inputs.table:
        return
    objective = found.target.options.objective
    ours = forecast_of(found).framed
    is_doubtful = found.target.circuits.doubt_of_score or ours.value(objective) > _NEAR_THRESHOLD
    if not (ours.unit.is_calibrated and is_doubtful):
        return
    intact = replace(plan, inputs=replace(plan.inputs, adapt=False))
    gains = {}
    for distance in range(min(plan.circuits.usual_rounds - 2, MAX_SIMULATED_INTACT_DISTANCE), 1, -2):
        try:
            rival = best_placement(_at(intact, distance).entries(None))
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
