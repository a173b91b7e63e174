"""The numbers that the paper reports. They are shown beside our measurements, and never stand in for one.

`published_memory.csv` holds the main table. What the paper calls a gain is called an advantage here.
"""

import csv
import math
from functools import cache
from pathlib import Path

from chameleon_cli.bench.presets import PAPER_EVENTS, PAPER_MAPS

SOURCE = (
    "Won Joon Yun, Andrew Nemec and Jonathan M. Baker, "
    "“Computationally Efficient Optimization of Per-Qubit Clifford Deformation for Non-uniform Biased Noise”"
)

BIASED_FRACTION = {"paper-willow": 0.43, "paper-berlin": 0.13, "paper-miami": 0.06}
"""Figure 1: the fraction of each chip's qubits whose bias is over 1.5."""
COLOR_CHECKERBOARDS = {"color:3": (0, 1, 3, 4, 5), "color:5": (0, 1, 3, 4, 5, 7, 9, 11, 12, 18)}
"""The qubits on which the authors' XZZX puts H. These are inputs: they define the "paper-" policies."""
LUT_OPERATORS = {("surface:7", 9): 2497, ("color:7", 11): 4078}
"""The logical operators in one class of a lookup table, by code and weight cutoff."""
LUT_SECONDS = {"surface:7": 480.0, "color:7": 138.0}
TYPE_A_RATE_AND_B_FRACTION = {
    "surface:3": (9.8e-4, 0.0),
    "surface:5": (1.5e-4, 0.0),
    "color:3": (7.5e-4, 0.44),
    "color:5": (4.9e-5, 0.86),
    "bb18": (4.7e-3, 0.42),
    "bb36": (9.7e-5, 0.64),
}
"""Table 1: the undeformed code's Type-A rate on Berlin, and the fraction of its failures of Type B."""
SPEARMAN = {
    ("surface:5", "paper-miami"): (0.34, 0.34),
    ("color:5", "paper-miami"): (0.54, 0.54),
    ("bb36", "paper-miami"): (0.90, 0.90),
    ("bb36", "paper-berlin"): (0.84, 0.98),
    ("bb36", "xyz:10"): (0.84, 0.98),
    **{(code, "paper-willow"): (0.89, 0.98) for code in ("surface:5", "color:5", "bb36")},
}
"""Figure 5: the range given for the rank correlation of the score with the rate, by code and field."""
SEARCH_SECONDS = {"surface:7": 9.4, "color:7": 39.0, "bb72": 186.0}
"""Table 3: the time to choose one frame."""
FAMILY_ADVANTAGE = {"surface": 0.13, "color": 0.07, "bb": 0.04}
"""The mean advantage of each family of codes on the three chips' maps."""
SINGLE_CLASS_RATIO = {"surface:5": 0.56, "color:5": 0.34, "bb72": 0.67}
"""Table 5: the rate of class z under a frame for that class alone, divided by that under the usual frame."""
PLACEMENTS = {"count": 332, "share improved": 0.79, "median gain": 0.052, "mean gain": 0.076}
"""Figure 7: the number of patches, the fraction with a positive advantage, and its median and mean."""
ABLATION = {"baselines": (0.21, 0.38), "searches": (0.02, 0.12)}
"""Figure 8: the fraction by which the search's score is below the fixed patterns' and other searches'."""
MAX_FULL_OVER_BINARY = 3.27
"""Figure 9: the largest advantage of frames of all six gates over frames of I and H."""
REDUCTION_AT_BIAS_100 = {"surface:5": 9.5, "color:5": 2.9}
"""Figure 10: the factor by which the frame lowers the rate on xyz:100."""
MARGIN_ADVANTAGE = {0.0: 0.12, 0.2: 0.235}
"""Figure 12: the advantage on bb72 and Willow, by margin."""
CIRCUIT_GAIN = 0.052
"""Figure 13: the fraction of the undeformed code's failures that the frame avoids under SI1000."""

# These two are Google's numbers, not the paper's.
WILLOW_MEAN_T2 = "89us"
WILLOW_HARDWARE = (
    "For reference, Google measured on Willow (arXiv:2408.13687): weight-4 checks fire 8.7% of the time, and "
    "distance 7 loses 1.4e-3 to 1.7e-3 a round with its best decoders. The model has no leakage or crosstalk."
)


# What is known about each kind of disagreement. docs/results.md has the evidence.
WHY_SHOT_NOISE = "The maps and the definition are the authors' own, and no cause is known beyond shot noise."
WHY_TIES = (
    "Many frames of color:3 tie in the score but fail at different rates, and the search's seed picks one. "
    "The notes of the memory study give the spread."
)
WHY_COLOR_MEAN = "The paper's own six printed rows for these codes average 5.5%, not 7%."
WHY_TYPE_B = "The Type-B fraction depends on the settings of the decoder, down to the order of BP's columns."
WHY_RANKING = (
    "A rank correlation grows with the failures counted, and the paper says only that it has 256 or more."
)
WHY_BIAS_SWEEP = (
    "The paper does not say which failures this number counts. Counting all of them comes far closer."
)
WHY_SEARCHES = "The paper does not name its three other searches, so ours may not be the same."
WHY_CIRCUIT = (
    "The paper does not give the idle rate or the CZ order of its circuit, so ours may not be the same."
)


@cache
def memory_table() -> dict[tuple[str, str], dict[str, float]]:
    """Return the paper's main table by (code, field).

    A row holds p, each policy's Type-A rate, and the advantage in percent: "gain", "gain_min" and "gain_max".
    """
    lines = Path(__file__).with_name("published_memory.csv").read_text("utf-8").splitlines()[1:]
    return {
        (row.pop("code"), row.pop("field")): {name: float(value) for name, value in row.items()}
        for row in csv.DictReader(lines)
    }


def shot_noise(rate: float, *, counts: int = 1, maps: int = PAPER_MAPS) -> float:
    """Return the half-width of the 95% interval that shot noise gives a published mean over maps.

    The authors stop each count at 500 Type-A failures, which fixes its relative error.

    Args:
        rate: The published rate, or ratio of rates.
        counts: 1 for a rate, and 2 for a ratio.
        maps: The number of maps in the mean.
    """
    return 1.96 * rate * math.sqrt(counts / PAPER_EVENTS / maps)
