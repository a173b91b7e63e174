"""Choosing among placements by the score of their best frames."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from chameleon_cli.compiler.placement.estimates import estimated
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.scorer import TIE
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target

TOLERANCE = 0.01
"""Where many placements are nearly alike, the search stops once none is expected to be better by this."""

_EXACT_QUBITS = 300
"""On the idle-only score, only a proof rules a placement out until this many qubits have been searched."""
_FEWEST_SEARCHES = 3
_SCREENING_COST = 0.1
_ROUGH_SEARCHES = 16
_FINALISTS = 4
_FINALISTS_MARGIN = 0.05


class Entry(NamedTuple):
    """One way to run a memory, and the places where it could go."""

    target: Target
    patches: Patches


class Found(NamedTuple):
    """One way to run a memory, and a search on one placement."""

    target: Target
    search: FrameSearch


def best_placement(entries: Sequence[Entry]) -> Found:
    """The best placement, with a frame that is only good enough to compare it by."""
    contenders = sorted(_rough_searches(entries), key=lambda found: round(found.search.log_value, 11))
    if entries[0].target.options.is_idle_only:
        return contenders[0]
    # Those were scored with the chip's median lengths, so the best few are scored again on their own
    # programs. One slow readout or reset delays a whole patch. So if lengths vary by qubit, every
    # contender that might still win is scored again.
    has_slow_qubits = bool(entries[0].target.device.own_durations)
    finalists: list[Found] = []
    for target, rough in contenders[: None if has_slow_qubits else _FINALISTS]:
        to_beat = contenders[0].search.log_value
        if has_slow_qubits:
            to_beat = min((each.search.log_value for each in finalists), default=to_beat)
        if finalists and rough.log_value > to_beat + _FINALISTS_MARGIN:
            break
        exact = target.search_at(rough.placement)
        exact.gates = rough.gates
        finalists.append(Found(target, exact))
    return min(finalists, key=lambda found: found.search.log_value)


def _rough_searches(entries: Sequence[Entry]) -> Iterator[Found]:
    """Take placements in the order of their estimates, until the rest are unlikely to win.

    The idle-only score's estimates are bounds, which can prove that. On an even chip none is tight enough.
    But frames there lie about equally far above their bounds, so the smallest such gap tells what the rest
    can reach.
    """
    leading = entries[0].target
    are_bounds = leading.options.is_idle_only
    patience = (
        max(_FEWEST_SEARCHES, _EXACT_QUBITS / leading.circuits.code.n) if are_bounds else _ROUGH_SEARCHES
    )
    best_value = least_gap = math.inf
    spent = 0.0
    for estimate, target, patches, index in _in_order(entries):
        is_beaten = are_bounds and estimate >= best_value - TIE
        is_promising = are_bounds and estimate + least_gap < best_value - math.log1p(TOLERANCE)
        if is_beaten or (spent >= patience and not is_promising):
            return
        target.progress("comparing the best patches", min(spent / patience, 1.0))
        search = target.search_at(patches.placement(index), is_rough=True)
        spent += _SCREENING_COST * are_bounds
        if best_value < math.inf and not search.might_beat(best_value):
            continue
        search.search_roughly()
        spent += 1
        least_gap = min(least_gap, search.log_value - estimate)
        best_value = min(best_value, search.log_value)
        yield Found(target, search)


def _in_order(entries: Sequence[Entry]) -> list[tuple[float, Target, Patches, int]]:
    ranked = []
    for target, given in entries:
        patches, estimates = estimated(target, given)
        ranked += [(estimate, target, patches, index) for index, estimate in enumerate(estimates.tolist())]
    return sorted(ranked, key=lambda item: item[0])
