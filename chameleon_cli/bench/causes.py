"""What is known about each kind of disagreement with the paper. docs/results.md has the evidence."""

CHANCE = "The maps and the definition are the authors' own, and no cause is known beyond shot noise."
COLOR_MEAN = "The paper's own six printed rows for these codes average 5.5%, not 7%."
TYPE_B = "The share depends on the settings of the decoder, down to the order of BP's columns."
RANKING = (
    "A rank correlation grows with the failures counted, and the paper says only that it has 256 or more."
)
BIAS_SWEEP = (
    "The paper does not say which failures this figure counts. Counting all of them comes far closer."
)
SEARCHES = "The paper does not name its three other searches, so ours may not be the same."
CIRCUIT = "The paper does not give the idle rate or the CZ order of its circuit, so ours may not be the same."
