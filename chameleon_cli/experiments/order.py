"""Noticing that two policies' results were exchanged.

All frames give the same noiseless results, so such an exchange breaks no detector. But a frame moves a
qubit's errors between its X checks and its Z checks, so each policy has its own pattern of detection
fractions.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Doubt

_SIGNIFICANT_STANDARD_ERRORS = 5
_VARIANCE_FACTOR = 2
"""A fault fires about two detectors, which can double the variance of a sum over detectors."""


class Pattern(NamedTuple):
    """How often each detector fired in one run, and how often the calibration says that it should.

    Runs with the same `block` differ only in their policy.
    """

    name: str
    policy: str
    block: tuple[object, ...]
    shots: int
    observed: np.ndarray
    expected: np.ndarray


def agreement(first: Pattern, second: Pattern) -> float:
    """Return the evidence, in standard errors, that two runs differ in the way that their policies should.

    It is negative if they differ in the opposite way. A change in the overall rate counts for nothing.
    """
    mean = (first.observed + second.observed) / 2
    variance = _VARIANCE_FACTOR * (mean * (1 - mean) + 1 / first.shots) * (1 / first.shots + 1 / second.shots)
    overall, expected, observed = (
        each / np.sqrt(variance)
        for each in (mean, first.expected - second.expected, first.observed - second.observed)
    )
    if overall.any():
        expected = expected - overall * (overall @ expected) / (overall @ overall)
    size = float(np.linalg.norm(expected))
    return float(expected @ observed) / size if size > 1e-6 else 0.0


def check_order(patterns: Sequence[Pattern], warn: Callable[..., None]) -> None:
    """Refuse two runs that seem exchanged, if the other runs of their policies are as expected.

    If all the runs of two policies seem exchanged, only warn: the calibration may have the bias wrong.
    """
    blocks = defaultdict(list)
    for pattern in patterns:
        blocks[pattern.block].append(pattern)
    by_policies = defaultdict(list)
    for block in blocks.values():
        for first, second in combinations(sorted(block, key=lambda each: each.policy), 2):
            by_policies[first.policy, second.policy].append(
                (agreement(first, second), first.name, second.name)
            )
    suspects = [
        (*min(pairs), max(pairs)[0] > _SIGNIFICANT_STANDARD_ERRORS, policies)
        for policies, pairs in by_policies.items()
        if min(pairs)[0] < -_SIGNIFICANT_STANDARD_ERRORS
    ]
    for _, first_name, second_name, others_agree, _ in sorted(suspects):
        if others_agree:
            raise ChameleonError(
                f"{first_name} and {second_name} seem swapped: each has the detection pattern of the other's "
                "policy. Give the results in the order of the programs"
            )
    for *_, (first_policy, second_policy) in sorted(suspects)[:1]:
        warn(
            Doubt(
                f"the runs of {first_policy} and {second_policy} each have the detection pattern expected of "
                "the other. Either the results are swapped, and the gain has the wrong sign, or the "
                "calibration has the chip's bias the wrong way round; check the order"
            )
        )
