"""The paper's figures. They are reference data: shown beside our measurements, and never used in one."""

import csv
import math
from functools import cache
from pathlib import Path

from chameleon_cli.bench.presets import PAPER_EVENTS, PAPER_MAPS

SOURCE = (
    "Won Joon Yun, Andrew Nemec and Jonathan M. Baker, "
    "“Computationally Efficient Optimization of Per-Qubit Clifford Deformation for Non-uniform Biased Noise”"
)

BIASED_SHARE = {"paper-willow": 0.43, "paper-berlin": 0.13, "paper-miami": 0.06}
COLOR_CHECKERBOARDS = {"color:3": (0, 1, 3, 4, 5), "color:5": (0, 1, 3, 4, 5, 7, 9, 11, 12, 18)}
"""The qubits that the authors' XZZX turns. Unlike the rest of this file, they define some of our policies."""
LUT_OPERATORS = {("surface:7", 9): 2497, ("color:7", 11): 4078}
LUT_SECONDS = {"surface:7": 480.0, "color:7": 138.0}
TYPE_A_RATE_AND_B_SHARE = {
    "surface:3": (9.8e-4, 0.0),
    "surface:5": (1.5e-4, 0.0),
    "color:3": (7.5e-4, 0.44),
    "color:5": (4.9e-5, 0.86),
    "bb18": (4.7e-3, 0.42),
    "bb36": (9.7e-5, 0.64),
}
SPEARMAN = {
    ("surface:5", "paper-miami"): (0.34, 0.34),
    ("color:5", "paper-miami"): (0.54, 0.54),
    ("bb36", "paper-miami"): (0.90, 0.90),
    ("bb36", "paper-berlin"): (0.84, 0.98),
    ("bb36", "xyz:10"): (0.84, 0.98),
    **{(code, "paper-willow"): (0.89, 0.98) for code in ("surface:5", "color:5", "bb36")},
}
SEARCH_SECONDS = {"surface:7": 9.4, "color:7": 39.0, "bb72": 186.0}
FAMILY_GAIN = {"surface": 0.13, "color": 0.07, "bb": 0.04}
SINGLE_CLASS_RATIO = {"surface:5": 0.56, "color:5": 0.34, "bb72": 0.67}
PLACEMENTS = {"count": 332, "share improved": 0.79, "median gain": 0.052, "mean gain": 0.076}
ABLATION = {"baselines": (0.21, 0.38), "searches": (0.02, 0.12)}
FULL_OVER_BINARY_MOST = 3.27
REDUCTION_AT_BIAS_100 = {"surface:5": 9.5, "color:5": 2.9}
MARGIN_GAIN = {0.0: 0.12, 0.2: 0.235}
CIRCUIT_REDUCTION = 0.052

WILLOW_MEAN_T2 = "89us"
WILLOW_HARDWARE = (
    "For reference, Google measured on Willow (arXiv:2408.13687): weight-4 checks fire 8.7% of the time, and "
    "distance 7 loses 1.4e-3 to 1.7e-3 a round with its best decoders. The model has no leakage or crosstalk."
)


# What is known about each kind of disagreement. docs/results.md has the evidence.
WHY_CHANCE = "The maps and the definition are the authors' own, and no cause is known beyond shot noise."
WHY_TIES = (
    "Many frames of color:3 tie in the score but fail at different rates, and the search's seed picks one. "
    "The notes of the memory study give the spread."
)
WHY_COLOR_MEAN = "The paper's own six printed rows for these codes average 5.5%, not 7%."
WHY_TYPE_B = "The share depends on the settings of the decoder, down to the order of BP's columns."
WHY_RANKING = (
    "A rank correlation grows with the failures counted, and the paper says only that it has 256 or more."
)
WHY_BIAS_SWEEP = (
    "The paper does not say which failures this figure counts. Counting all of them comes far closer."
)
WHY_SEARCHES = "The paper does not name its three other searches, so ours may not be the same."
WHY_CIRCUIT = (
    "The paper does not give the idle rate or the CZ order of its circuit, so ours may not be the same."
)


@cache
def memory_table() -> dict[tuple[str, str], dict[str, float]]:
    lines = Path(__file__).with_name("published_memory.csv").read_text("utf-8").splitlines()[1:]
    return {
        (row.pop("code"), row.pop("field")): {name: float(value) for name, value in row.items()}
        for row in csv.DictReader(lines)
    }


def shot_noise(rate: float, *, counts: int = 1, maps: int = PAPER_MAPS) -> float:
    """Half the 95% interval of a published mean over maps: of a rate, or of a ratio of two `counts`.

    The authors stop each count at 500 Type-A failures.
    """
    return 1.96 * rate * math.sqrt(counts / PAPER_EVENTS / maps)
