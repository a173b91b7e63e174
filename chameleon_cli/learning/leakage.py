"""Fitting hot shots and leakage, from pairs of detectors that are several rounds apart.

A *hot shot* is noisier throughout, and a *leak* is a qubit that stays outside its two levels for some rounds.
No independent fault fires two detectors that are rounds apart. A leak does, if it is near both and lasts long
enough. Hot shots correlate every pair alike, however far apart on the chip.

The joint hazards of such pairs (see `detector_sets.py`) are linear in each qubit's leak rate, and in the
*spread*: the relative variance of the noise level from shot to shot. Those are fitted by least squares, at
each point of a grid of leak lengths and scramblings.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.circuits.noise.chip_noise import leakage_of
from chameleon_cli.circuits.noise.leakage import MIN_LEAK_ROUNDS, Leakage
from chameleon_cli.learning.counts import RunCounts
from chameleon_cli.learning.fit import nonnegative_solution
from chameleon_cli.learning.tally import Tally

_LAGS = (2, 3, 5, 8, 13)
"""The numbers of rounds between the detectors of a pair. The longer lags show how long a leak lasts. In the
`constants` study, halving or doubling these had no significant effect on the error of 3 fits (at most
+3.5% ± 6.1%)."""
_LEAK_LENGTHS = tuple(MIN_LEAK_ROUNDS + more for more in (0.5, 1.2, 2.3, 4.0, 7.0, 14.0, 40.0))
"""The mean lengths of a leak that are tried, in rounds. Each value here or in `_SCRAMBLINGS` adds to the
time. In the `constants` study, halving or doubling these had no significant effect on the error of 3 fits (at
most -4.0% ± 5.3%)."""
_SCRAMBLINGS = (0.0, 0.1, 0.25, 0.5, 1.0, 3.0)
"""The strengths that are tried for the depolarization that a leaked qubit adds to its two-qubit gates. The
last makes a gate fully random. In the `constants` study, halving or doubling these had no significant effect
on the error of 3 fits (at most +12% ± 11%)."""
_NEAR_PARTNERS = 20
_FAR_PARTNERS = 4
"""Each check is paired with this many of its nearest checks, where leaks show, and with this many others at
random, where only hot shots show. In the `constants` study, halving or doubling either made no difference,
but its patches have only 8 checks."""
_NEARNESS_STEPS = 2
"""Two checks are near if walks of up to this many couplers, one from each check, can meet. In the `constants`
study, halving or doubling it made no difference (3 fits)."""
_REPRESENTATIVE_PAIRS = 3
"""The effect of leaks on a group is predicted from this many of its pairs, spread from early to late. Using
every pair would be more exact, and slower. In the `constants` study, halving or doubling it had no
significant effect on the error of 3 fits (at most +4.3% ± 4.3%)."""
_MIN_COUNT_VARIANCE = 0.1
"""Added to the variance of each count, so that a pair that never fires does not get an infinite weight."""
_RELATIVE_RIDGE = 1e-3
_ABSOLUTE_RIDGE = 1e-9
"""Each diagonal entry of the normal equations grows by the first as a fraction, plus the second. The first
makes qubits that the pairs cannot tell apart share a rate equally. The second covers a column of zeros. In
the `constants` study, halving or doubling _RELATIVE_RIDGE moved the error of 3 fits by under 1%."""

_SIGNIFICANT_STANDARD_ERRORS = 5
"""Leakage is looked for only if distant rounds are correlated by this many standard errors. Its square is
also the fall in χ² that counts as significant. In the `constants` study, halving it made no difference, and
doubling it changed 3 of 6 fits, for a mean error that was 1.6 ± 0.5 times as large.
"""
_MIN_SCATTER = 1.0
"""A fall in χ² is judged in units of the best fit's mean χ², which counts as at least this. In the
`constants` study, halving or doubling it had no significant effect on the error of 3 fits (at most
-2.6% ± 2.7%)."""
_CHI2_PER_LEAK_RATE = 2
"""Leaks are kept only if they lower χ² by this much for each fitted rate, as in Akaike's criterion, and by a
significant amount beyond that. In the `constants` study, halving or doubling it had no significant effect on
the error of 3 fits (at most -2.6% ± 2.7%)."""
_HOT_SHOT_EVIDENCE_FACTOR = 4
"""Beside leaks, hot shots are kept only if they lower χ² by this many times the significant amount. A lower
factor would more often take the misfit of the leak model for hot shots. In the `constants` study, halving or
doubling it made no difference (3 fits)."""

_MAX_LEAK_RATE = 0.5
"""The cap on a qubit's probability of leaking in a round. `Lineage` refuses a rate above 0.5."""
_HOT_FRACTION_RANGE = (0.02, 0.5)
"""The limits on the fraction of shots that are hot. `Lineage` refuses a fraction above 0.5."""
_MAX_HOT_FACTOR = 50
"""The cap on how many times noisier a hot shot is than a quiet one."""


class _LaggedPairs:
    """One run's pairs of detectors, averaged in groups that have the same two checks and the same lag.

    Attributes:
        hazards, errors: Each group's measured joint hazard, and its standard error.
        hot_shot_design: The joint hazard that hot shots give each group, for each unit of the spread.
    """

    def __init__(self, counts: RunCounts) -> None:
        self._counts = counts
        groups = _groups_of_pairs(counts)
        pairs = np.concatenate(groups)
        sizes = np.array(list(map(len, groups)))
        group = np.arange(len(groups)).repeat(sizes)
        tally = Tally(counts.sets, pairs)
        for shots in counts.run.recording.read():
            tally.add(shots.detections)
        singles = counts.tally.means()[: counts.sets.detectors]
        first, second = singles[pairs.T]
        self.hazards = np.bincount(group, np.log(tally.means() / first / second) / 4) / sizes
        variances = (1 / first**2 - 1) * (1 / second**2 - 1) / 16 / tally.shots
        variances += _MIN_COUNT_VARIANCE / tally.shots**2
        self.errors = np.sqrt(np.bincount(group, variances)) / sizes
        self.hot_shot_design = np.bincount(group, np.log(first) * np.log(second) / 4) / sizes
        places = (np.arange(_REPRESENTATIVE_PAIRS) + 0.5) / _REPRESENTATIVE_PAIRS
        self._representatives = np.concatenate([each[(places * len(each)).astype(int)] for each in groups])

    def leak_design(self, scrambling: float, ids: Sequence[str]) -> np.ndarray:
        """Return the joint hazard that each qubit's leaks give each group, for each unit of its leak rate.

        The result has shape (leak lengths, groups, ids). A qubit of `ids` that this run did not use gets
        zeros.
        """
        sets = self._counts.sets
        totals = sets.leak_design(
            np.vstack([sets.parities[: sets.detectors, :2], self._representatives]), scrambling, _LEAK_LENGTHS
        )
        singles, both = np.split(totals, [sets.detectors], axis=1)
        hazards = (
            singles[:, self._representatives[:, 0]] + singles[:, self._representatives[:, 1]] - both
        ) / 2
        design = np.zeros((len(_LEAK_LENGTHS), len(self.hazards), len(ids)), np.float32)
        own = [ids.index(qubit) for qubit in self._counts.run.qubits]
        design[:, :, own] = hazards.reshape(len(_LEAK_LENGTHS), -1, _REPRESENTATIVE_PAIRS, len(own)).mean(
            axis=2
        )
        return design


def _groups_of_pairs(counts: RunCounts) -> list[np.ndarray]:
    """Return the pairs of detectors for each check, partner and lag, each group with shape (pairs, 2).

    A group is left out if an ordinary fault fires both detectors of its middle pair.
    """
    rounds = counts.memory.circuit.rounds
    by_check: dict[frozenset[int], dict[int, int]] = {}
    for detector in range(counts.sets.detectors):
        by_check.setdefault(rounds.qubits_of(detector), {})[rounds.round_of(detector)] = detector
    checks = list(by_check)
    near = _nearness(checks, counts.memory.circuits.couplers)
    generator = np.random.default_rng(0)
    groups = []
    for check, nearness in zip(checks, near, strict=True):
        order = np.argsort(-nearness, kind="stable")
        partners = [*order[:_NEAR_PARTNERS], *generator.permutation(order[_NEAR_PARTNERS:])[:_FAR_PARTNERS]]
        for partner, lag in itertools.product(partners, _LAGS):
            later = by_check[checks[partner]]
            if pairs := [(own, later[at + lag]) for at, own in by_check[check].items() if at + lag in later]:
                groups.append(np.array(pairs))
    is_joined = counts.sets.are_joined(np.array([group[len(group) // 2] for group in groups]))
    return [group for group, joined in zip(groups, is_joined, strict=True) if not joined]


def _nearness(checks: Sequence[frozenset[int]], couplers: Sequence[tuple[int, int]]) -> np.ndarray:
    """Return, for each two checks, a weighted count of the short walks that join their measured qubits."""
    size = 2 + max(max(pair) for pair in couplers)
    steps = np.eye(size)
    for a, b in couplers:
        steps[a, b] = steps[b, a] = 1
    reach = np.array([np.isin(np.arange(size), list(check)) / len(check) for check in checks])
    for _ in range(_NEARNESS_STEPS):
        reach = reach @ steps
    return np.asarray(reach @ reach.T)


def fit_leakage(counts: Sequence[RunCounts]) -> Lineage:
    """Return a `Lineage` that holds only the hot shots and the leaks that some runs show.

    It is empty unless distant rounds are clearly correlated. Leaks, and hot shots beside them, are each kept
    only if they improve the fit significantly.
    """
    if all(each.moments.lasting_correlation() < _SIGNIFICANT_STANDARD_ERRORS for each in counts):
        return Lineage()
    long_enough = [each for each in counts if each.moments.is_long_enough]
    runs = [_LaggedPairs(each) for each in long_enough]
    ids = list(dict.fromkeys(qubit for each in counts for qubit in each.run.qubits))
    errors = np.concatenate([run.errors for run in runs])
    measured = np.concatenate([run.hazards for run in runs]) / errors
    hot_column = (np.concatenate([run.hot_shot_design for run in runs]) / errors)[:, None]

    misfit_hot_only, (spread_hot_only,) = _least_squares(hot_column, measured)

    def fits() -> Iterator[tuple[float, np.ndarray, float, float, np.ndarray]]:
        """Yield (χ², solution, leak length, scrambling, design of the leaks) for each point of the grid.

        A solution has the spread, and then each qubit's leak rate. This is a generator because a large code's
        designs would not all fit in memory.
        """
        for scrambling in _SCRAMBLINGS:
            designs = np.concatenate([run.leak_design(scrambling, ids) for run in runs], axis=1)
            for length, unweighted in zip(_LEAK_LENGTHS, designs, strict=True):
                design = unweighted / errors[:, None]
                yield *_least_squares(np.hstack([hot_column, design]), measured), length, scrambling, design

    misfit, solution, length, scrambling, design = min(fits(), key=lambda fit: fit[0])
    # The pairs share shots, and so scatter more than their errors say.
    scatter = max(_MIN_SCATTER, misfit / len(measured))
    significant = _SIGNIFICANT_STANDARD_ERRORS**2
    if misfit_hot_only - misfit < scatter * (_CHI2_PER_LEAK_RATE * len(ids) + significant):
        return _with_hot_shots(Lineage(), spread_hot_only, long_enough)
    misfit_leaks_only, rates_leaks_only = _least_squares(design, measured)
    is_hot = misfit_leaks_only - misfit > scatter * _HOT_SHOT_EVIDENCE_FACTOR * significant
    leaky = Lineage(
        leaky_qubits=tuple(ids),
        leak_rates=tuple((solution[1:] if is_hot else rates_leaks_only).clip(0, _MAX_LEAK_RATE).tolist()),
        leak_rounds=length,
        leak_scrambling=scrambling,
    )
    return _with_hot_shots(leaky, solution[0] if is_hot else 0.0, long_enough)


def _least_squares(design: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """Return χ² and the non-negative solution, for rows that are already divided by their errors."""
    precision = design.T @ design
    precision += np.diag(_RELATIVE_RIDGE * precision.diagonal() + _ABSOLUTE_RIDGE)
    solution = nonnegative_solution(precision, design.T @ measured)
    return float(((design @ solution - measured) ** 2).sum()), solution


def _with_hot_shots(leaky: Lineage, spread: float, counts: Sequence[RunCounts]) -> Lineage:
    """Return `leaky` with the fraction of shots that are hot, and the factor by which they are noisier.

    The fraction comes from the skewness of a shot's noise level: the rarer the hot shots, the longer the
    tail. The factor is then the one that gives the fitted `spread`. A spread of 0 means no hot shots.
    """
    from scipy.optimize import brentq

    if spread <= 0:
        return leaky
    skew = float(np.mean([each.moments.skew() for each in counts]))
    # This inverts the skewness of a Bernoulli variable.
    fraction = float(np.clip((1 - skew / np.sqrt(skew**2 + 4)) / 2, *_HOT_FRACTION_RANGE))
    first = counts[0]
    singles = first.sets.parities[: first.sets.detectors]
    totals = -np.log(first.tally.means()[: len(singles)]) / 2
    leakage = leakage_of(leaky, first.run.qubits)
    usual = (totals - (first.sets.leak_hazards(singles, leakage) if leakage else 0)).mean(keepdims=True)

    def excess(factor: float) -> float:
        """Return the joint hazard of two typical detectors at this factor, less the fitted joint hazard."""
        hot = Leakage(hot_share=fraction, hot_factor=factor, rates=np.zeros(0))
        (both,) = hot.mean_signs(2 * hot.in_quiet_shots(usual))
        return float(np.log(both) / 4 + usual[0] - spread * totals.mean() ** 2)

    factor = brentq(excess, 1, _MAX_HOT_FACTOR) if excess(_MAX_HOT_FACTOR) > 0 else _MAX_HOT_FACTOR
    return replace(leaky, hot_share=fraction, hot_factor=float(factor))
