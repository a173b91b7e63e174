"""The distance that an adapted patch has left."""

from collections import defaultdict
from collections.abc import Sequence

from chameleon_cli.circuits.ideal.sensitivity import Symptom
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.compiler.target import Target

_BOUNDARY = -1


def distances_of(target: Target) -> tuple[int, int]:
    """Of the X-basis memory and of the Z-basis one."""
    faults = target.errors.faults
    return _distance(faults[ErrorClass.Z].symptoms), _distance(faults[ErrorClass.X].symptoms)


def _distance(symptoms: Sequence[Symptom]) -> int:
    """The fewest faults that flip the observable and no detector, by a breadth-first walk."""
    steps = defaultdict(set)
    for symptom in symptoms:
        if len(ends := sorted(symptom - {0})) <= 2:
            a, b, *_ = *ends, _BOUNDARY, _BOUNDARY
            steps[a].add((b, 0 in symptom))
            steps[b].add((a, 0 in symptom))
    reached = front = {(_BOUNDARY, False)}
    length = 0
    while front and (_BOUNDARY, True) not in front:
        front = {
            (there, flipped ^ flips) for here, flipped in front for there, flips in steps[here]
        } - reached
        reached = reached | front
        length += 1
    return length
