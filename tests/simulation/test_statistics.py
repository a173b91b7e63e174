"""The intervals on rates and gains, which must cover the truth as often as they claim."""

import numpy as np
import pytest
from scipy.stats import binom, binomtest

from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.verdicts.statistics import (
    PairedCounts,
    compare_counts,
    rate_interval,
    shots_to_settle,
)


@pytest.mark.parametrize(("errors", "shots"), [(0, 50), (3, 1000), (50, 50), (500, 10**6)])
def test_rate_intervals_are_scipys_exact_ones(errors, shots):
    assert rate_interval(errors, shots) == pytest.approx(
        tuple(binomtest(errors, shots).proportion_ci()), rel=1e-6
    )


@pytest.mark.parametrize("rate", [0.0005, 0.004, 0.1])
def test_rate_intervals_cover(rate):
    covered = [low <= rate <= high for low, high in (rate_interval(errors, 1000) for errors in range(1001))]
    assert 0.95 <= binom.pmf(np.arange(1001), 1000, rate) @ covered < 0.999


def test_rate_intervals_cover_when_stopping_on_errors():
    shots = 20 + np.random.default_rng(0).negative_binomial(20, 0.001, 3000)
    assert (
        np.mean([low <= 0.001 <= high for low, high in (rate_interval(20, int(count)) for count in shots)])
        > 0.94
    )


def draw(generator, shots, ours, theirs, overlap):
    """Return random counts for two failure rates. `overlap` is the shared fraction of the lower rate."""
    both = overlap * min(ours, theirs)
    together, a, b, _ = generator.multinomial(
        shots, [both, ours - both, theirs - both, 1 - ours - theirs + both]
    ).tolist()
    return PairedCounts(shots=shots, ours=together + a, theirs=together + b, both=together)


@pytest.mark.parametrize("objective", ["worst", "total", "x"])
@pytest.mark.parametrize(
    ("x", "z", "overlap", "shots"),
    [
        ((1, 1), (1, 1), 0.5, 10**5),
        ((1, 1), (1, 1), 0.995, 10**5),
        ((1, 0.4), (1, 2.5), 0.7, 10**5),
        ((1, 2), (1, 2), 0, 3000),
        ((1, 1.1), (0.3, 0.2), 0.9, 10**6),
    ],
)
def test_gain_intervals_cover(objective, x, z, overlap, shots):
    generator, combine = (
        np.random.default_rng(0),
        {"worst": max, "total": sum, "x": lambda pair: pair[0]}[objective],
    )
    truth, hits = combine((x[0], z[0])) / combine((x[1], z[1])), 0
    for _ in range(1000):
        classes = {
            kind: draw(generator, shots, ours / 1000, theirs / 1000, overlap)
            for kind, (ours, theirs) in zip("xz", (x, z), strict=True)
        }
        ratio = compare_counts(classes, Objective(objective))
        hits += ratio.low <= truth <= ratio.high
    assert hits >= 935


def test_shared_errors_narrow_the_interval_to_its_true_width():
    generator = np.random.default_rng(1)
    for overlap in (0, 0.9):
        ratios = [
            compare_counts({"x": draw(generator, 10**6, 0.002, 0.002, overlap)}, Objective.X)
            for _ in range(500)
        ]
        assert np.mean([r.high - r.low for r in ratios]) == pytest.approx(
            2 * 1.96 * np.std([r.value for r in ratios]), rel=0.12
        )


def test_the_advised_shots_usually_settle_it():
    seen = PairedCounts(shots=100_000, ours=90, theirs=100, both=45)
    assert compare_counts({"x": seen}, Objective.X).high > 1
    shots, generator = shots_to_settle({"x": seen}, Objective.X), np.random.default_rng(2)
    settled = np.mean(
        [
            compare_counts({"x": draw(generator, shots, 9e-4, 1e-3, 0.5)}, Objective.X).high < 1
            for _ in range(400)
        ]
    )
    assert 0.75 < settled < 0.97
