"""Setting the distances of the surface code against each other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from chameleon_cli.api.compiling.plan import Plan
from chameleon_cli.circuits.subjects.making import subject_of
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.placement.candidates import UnplaceableError
from chameleon_cli.compiler.placement.sieve import Entry, Found, best_sketch
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import ChameleonError

ANY_DISTANCE = "surface"
SMALLEST = 3
_LARGEST = 25
_LOSSES_IN_A_ROW = 2
"""Once so many larger distances have done worse, the chip is taken to be past its best."""
_NEAR_THRESHOLD = 0.004
"""Under this score a round, errors fall so quickly with distance that a smaller patch is not tried."""
_CLEARLY = 0.95


@dataclass(frozen=True, kw_only=True)
class Contender:
    """The best patch of one distance, with its circuit score."""

    code: str
    adapted: bool
    score: float


def _at(plan: Plan, distance: int) -> Plan:
    return replace(plan, subject=subject_of(surface_code(distance)))


def _contender(found: Found) -> Contender:
    subject = found.target.subject
    return Contender(
        code=subject.code.name, adapted=bool(subject.source), score=math.exp(found.search.log_value)
    )


def best_distance(plan: Plan) -> tuple[Plan, list[Entry], list[Contender]]:
    """The plan and the entries of the distance that scores best, and every distance's best, in order."""
    if plan.target.options.model != "device" or plan.qubits is not None:
        raise ChameleonError(
            "--code surface weighs distances by the chip's gate and readout errors, on --model device and "
            "with no --qubits; otherwise name a distance, as in surface:5"
        )
    tried = sorted(_each_distance(plan), key=lambda each: each[2].score)
    return tried[0][0], tried[0][1], [contender for _, _, contender in tried]


def _each_distance(plan: Plan) -> Iterator[tuple[Plan, list[Entry], Contender]]:
    scores: list[float] = []
    for distance in range(SMALLEST, _LARGEST + 1, 2):
        own = _at(plan, distance)
        try:
            entries = own.entries(None)
        except UnplaceableError:
            if not scores:
                raise
            return
        contender = _contender(best_sketch(entries))
        yield own, entries, contender
        scores.append(contender.score)
        if scores.index(min(scores)) < len(scores) - _LOSSES_IN_A_ROW:
            return


def smaller_and_better(plan: Plan, frame: Frame, score: float) -> Iterator[str]:
    """A warning, if an intact patch of a lower distance would fail less often."""
    is_doubtful = frame.adaptation or score / (frame.options.rounds or 1) > _NEAR_THRESHOLD
    if (
        not (frame.surface_side and is_doubtful)
        or frame.options.model != "device"
        or plan.qubits
        or plan.table
    ):
        return
    intact = replace(plan, request=replace(plan.request, adapt=False))
    rivals = []
    for distance in range(frame.surface_side - 2, 1, -2):
        try:
            rivals.append(_contender(best_sketch(_at(intact, distance).entries(None))))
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
