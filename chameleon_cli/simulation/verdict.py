"""From counts to rates, gains and a verdict."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.simulation.experiment import Counts
from chameleon_cli.simulation.statistics import Paired, Ratio, compare, rate_interval, shots_to_settle


def paired(counts: Mapping[str, Counts], index: int, *, type_a: bool = False) -> dict[str, Paired]:
    """The first policy against another."""
    pairs = {}
    for kind, count in counts.items():
        errors, shared = (count.type_a, count.shared_type_a) if type_a else (count.errors, count.shared)
        pairs[kind] = Paired(shots=count.shots, ours=errors[0], theirs=errors[index], both=shared[index])
    return pairs


def _rate(errors: int, shots: int) -> dict[str, Any]:
    low, high = rate_interval(errors, shots)
    return {"errors": errors, "ler": errors / shots, "low": low, "high": high}


def class_result(counts: Counts, index: int) -> dict[str, Any]:
    errors, type_a = counts.errors[index], counts.type_a[index]
    share_low, share_high = rate_interval(errors - type_a, errors)
    return {
        "shots": counts.shots,
        **_rate(errors, counts.shots),
        "type_a": _rate(type_a, counts.shots),
        "type_b_share": (errors - type_a) / errors if errors else None,
        "type_b_share_low": share_low,
        "type_b_share_high": share_high,
    }


def verdict_of(ratio: Ratio) -> str:
    return "better" if ratio.high < 1 else "worse" if ratio.low > 1 else "not resolved"


def summarise(
    policies: Mapping[str, np.ndarray], counts: Mapping[str, Counts], objective: str
) -> dict[str, Any]:
    """`gain` is the fraction of a policy's failures that the first one avoids; None stands for unbounded."""
    results, comparisons = [], []
    ours = next(iter(policies.values()))
    for index, (policy, gates) in enumerate(policies.items()):
        results.append({"policy": policy, **{kind: class_result(counts[kind], index) for kind in CLASSES}})
        if index == 0:
            continue
        pairs, is_same = paired(counts, index), np.array_equal(gates, ours)
        ratio = Ratio(value=1.0, low=1.0, high=1.0) if is_same else compare(pairs, objective)
        verdict = "same frame" if is_same else verdict_of(ratio)
        comparisons.append(
            {
                "policy": policy,
                "gain": None if ratio.value is None else 1 - ratio.value,
                "low": 1 - ratio.high if math.isfinite(ratio.high) else None,
                "high": 1 - ratio.low,
                "verdict": verdict,
                "shots_to_settle": shots_to_settle(pairs, objective) if verdict == "not resolved" else None,
            }
        )
    shown = bool(comparisons) and all(comparison["verdict"] == "better" for comparison in comparisons)
    return {"results": results, "comparisons": comparisons, "gain_shown": shown}
