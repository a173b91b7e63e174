"""Setting the distances of the surface code against each other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from chameleon_cli.api.compiling.plan import Plan
from chameleon_cli.circuits.memory.making import circuits_of
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.compile import RATE_UP_TO_DISTANCE, choose_placement, is_rate, ranking
from chameleon_cli.compiler.placement.candidates import UnplaceableError
from chameleon_cli.compiler.placement.choosing import Entry, Found, best_placement
from chameleon_cli.support.errors import ChameleonError

ANY_DISTANCE = "surface"
SMALLEST = 3
_LARGEST = 25
_LOSSES_IN_A_ROW = 2
"""Once so many larger distances have done worse, the chip is taken to be past its best."""
_NEAR_THRESHOLD = 0.004
"""Under this score a round, errors fall so quickly with distance that a smaller patch is not tried."""
_CLEARLY = 0.9


@dataclass(frozen=True, kw_only=True)
class Contender:
    """The best patch of one distance. Its `score` is a failure rate if `is_rate`, and else ranks nothing."""

    code: str
    adapted: bool
    score: float
    is_rate: bool = True


class _Tried(NamedTuple):
    plan: Plan
    entries: list[Entry]
    found: Found


def _at(plan: Plan, distance: int) -> Plan:
    return replace(plan, circuits=circuits_of(surface_code(distance)))


def _contender(found: Found) -> Contender:
    circuits = found.target.circuits
    return Contender(
        code=circuits.code.name,
        adapted=bool(circuits.whole_distance),
        score=math.exp(found.search.log_value),
        is_rate=is_rate(found),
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
        tried.append(_Tried(own, entries, choose_placement(entries)))
        if _in_order(tried)[0] in tried[:-_LOSSES_IN_A_ROW]:
            break
    tried = _in_order(tried)
    return *tried[0], [_contender(each.found) for each in tried]


def _in_order(tried: list[_Tried]) -> list[_Tried]:
    """Those whose rate is unknown come first, by their distance, if the rates fell all the way up to them."""
    counted = [each for each in tried if is_rate(each.found)]
    others = [each for each in tried if not is_rate(each.found)]
    by_rate = sorted(counted, key=lambda each: each.found.search.log_value)
    rivals = [each.found for each in tried]
    others.sort(key=lambda each: ranking(each.found, rivals))
    return others + by_rate if by_rate[:1] == counted[-1:] else by_rate + others


def smaller_and_better(plan: Plan, found: Found) -> Iterator[str]:
    """A warning, if an intact patch of a lower distance would fail less often."""
    target, search = found
    score = math.exp(search.log_value)
    rounds = 1 if target.experiment.is_steady else target.experiment.noise.rounds
    is_doubtful = target.circuits.doubt_of_score or score / rounds > _NEAR_THRESHOLD
    if (
        plan.circuits.code.family != "surface"
        or not (is_rate(found) and is_doubtful)
        or plan.qubits
        or plan.table
    ):
        return
    intact = replace(plan, request=replace(plan.request, adapt=False))
    rivals = []
    for distance in range(min(plan.circuits.usual_rounds - 2, RATE_UP_TO_DISTANCE), 1, -2):
        try:
            rivals.append(_contender(best_placement(_at(intact, distance).entries(None))))
        except UnplaceableError:
            continue
        if rivals[-1].score > score:
            break
    best = min(rivals, key=lambda rival: rival.score, default=None)
    if best and best.score < _CLEARLY * score:
        yield (
            f"a smaller intact patch would do better: {best.code} scores {1 - best.score / score:.0%} lower; "
            "--code surface picks the distance"
        )
