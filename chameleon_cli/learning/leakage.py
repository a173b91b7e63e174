"""Finding hot shots and leakage in runs, from pairs of detectors that are rounds apart.

No independent fault fires such a pair. A leak does, if it is near both and lasts long enough. Hot shots join
every pair alike, at any distance.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.circuits.noise.chip_noise import leakage_of
from chameleon_cli.circuits.noise.leakage import SHORTEST_LEAK, Leakage
from chameleon_cli.learning.counts import RunCounts
from chameleon_cli.learning.fit import nonnegative_solution
from chameleon_cli.learning.tally import Tally

_LAGS = (2, 3, 5, 8, 13)
_LENGTHS = tuple(SHORTEST_LEAK + more for more in (0.5, 1.2, 2.3, 4.0, 7.0, 14.0, 40.0))
_SCRAMBLINGS = (0.0, 0.1, 0.25, 0.5, 1.0, 3.0)
"""The last makes a gate fully random."""
_PARTNERS = 20
"""Of each check: the nearest so many, and a few others."""
_FAR_PARTNERS = 4
_STANDING_FOR = 3
"""So many pairs, from early to late, stand for all those of two checks at one lag."""
_SIGNIFICANT = 5
"""Standard errors."""
_HOT_SHARES = (0.02, 0.5)
_MOST_HOT_FACTOR = 50


class _LatePairs:
    """One run's pairs, averaged in groups that have the same two checks and the same lag.

    Attributes:
        hazards, errors: Each group's measured hazard, and its standard error.
        of_hot_shots: Each group's hazard under hot shots, up to one factor.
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
        variances = (1 / first**2 - 1) * (1 / second**2 - 1) / 16 / tally.shots + 0.1 / tally.shots**2
        self.errors = np.sqrt(np.bincount(group, variances)) / sizes
        self.of_hot_shots = np.bincount(group, np.log(first) * np.log(second) / 4) / sizes
        places = (np.arange(_STANDING_FOR) + 0.5) / _STANDING_FOR
        self._standing = np.concatenate([each[(places * len(each)).astype(int)] for each in groups])

    def of_leaks(self, scrambling: float, ids: Sequence[str]) -> np.ndarray:
        """Each group's hazard when a qubit leaks at unit rate, with shape (lengths, groups, ids)."""
        sets = self._counts.sets
        totals = sets.leak_design(
            np.vstack([sets.parities[: sets.detectors, :2], self._standing]), scrambling, _LENGTHS
        )
        singles, both = np.split(totals, [sets.detectors], axis=1)
        hazards = (singles[:, self._standing[:, 0]] + singles[:, self._standing[:, 1]] - both) / 2
        design = np.zeros((len(_LENGTHS), len(self.hazards), len(ids)), np.float32)
        own = [ids.index(qubit) for qubit in self._counts.run.qubits]
        design[:, :, own] = hazards.reshape(len(_LENGTHS), -1, _STANDING_FOR, len(own)).mean(axis=2)
        return design


def _groups_of_pairs(counts: RunCounts) -> list[np.ndarray]:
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
        partners = [*order[:_PARTNERS], *generator.permutation(order[_PARTNERS:])[:_FAR_PARTNERS]]
        for partner, lag in itertools.product(partners, _LAGS):
            later = by_check[checks[partner]]
            if pairs := [(own, later[at + lag]) for at, own in by_check[check].items() if at + lag in later]:
                groups.append(np.array(pairs))
    is_joined = counts.sets.are_joined(np.array([group[len(group) // 2] for group in groups]))
    return [group for group, joined in zip(groups, is_joined, strict=True) if not joined]


def _nearness(checks: Sequence[frozenset[int]], couplers: Sequence[tuple[int, int]]) -> np.ndarray:
    """For each two checks, how many short walks along the couplers join their measured qubits."""
    size = 2 + max(max(pair) for pair in couplers)
    steps = np.eye(size)
    for a, b in couplers:
        steps[a, b] = steps[b, a] = 1
    reach = np.array([np.isin(np.arange(size), list(check)) / len(check) for check in checks]) @ steps @ steps
    return np.asarray(reach @ reach.T)


def fit_leakage(counts: Sequence[RunCounts]) -> Lineage:
    """The hot shots and the leaks of some runs; none, unless their rounds are correlated beyond doubt."""
    if all(each.moments.lasting_correlation() < _SIGNIFICANT for each in counts):
        return Lineage()
    long_enough = [each for each in counts if each.moments.is_long_enough]
    runs = [_LatePairs(each) for each in long_enough]
    ids = list(dict.fromkeys(qubit for each in counts for qubit in each.run.qubits))
    errors = np.concatenate([run.errors for run in runs])
    measured = np.concatenate([run.hazards for run in runs]) / errors
    of_hot = (np.concatenate([run.of_hot_shots for run in runs]) / errors)[:, None]

    misfit_alone, (spread_alone,) = _solved(of_hot, measured)

    def fits() -> Iterator[tuple[float, np.ndarray, float, float, np.ndarray]]:
        """One at a time, as a large code's designs would not all fit in memory."""
        for scrambling in _SCRAMBLINGS:
            designs = np.concatenate([run.of_leaks(scrambling, ids) for run in runs], axis=1)
            for length, unweighted in zip(_LENGTHS, designs, strict=True):
                design = unweighted / errors[:, None]
                yield *_solved(np.hstack([of_hot, design]), measured), length, scrambling, design

    misfit, solution, length, scrambling, design = min(fits(), key=lambda fit: fit[0])
    # The pairs share shots, and so scatter more than their errors say.
    scatter = max(1.0, misfit / len(measured))
    if misfit_alone - misfit < scatter * (2 * len(ids) + _SIGNIFICANT**2):
        return _with_hot_shots(Lineage(), spread_alone, long_enough)
    misfit_without, rates_without = _solved(design, measured)
    is_hot = misfit_without - misfit > scatter * 4 * _SIGNIFICANT**2
    leaky = Lineage(
        leaky_qubits=tuple(ids),
        leak_rates=tuple((solution[1:] if is_hot else rates_without).clip(0, 0.5).tolist()),
        leak_rounds=length,
        leak_scrambling=scrambling,
    )
    return _with_hot_shots(leaky, solution[0] if is_hot else 0.0, long_enough)


def _solved(design: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """χ², and the non-negative solution. Columns that the pairs cannot tell apart share alike."""
    precision = design.T @ design
    precision += np.diag(1e-3 * precision.diagonal() + 1e-9)
    solution = nonnegative_solution(precision, design.T @ measured)
    return float(((design @ solution - measured) ** 2).sum()), solution


def _with_hot_shots(leaky: Lineage, spread: float, counts: Sequence[RunCounts]) -> Lineage:
    """`spread` is the factor of `of_hot_shots`. It fixes how hot the shots are, once their share is known.

    That comes from the skew of a shot's events: the rarer the hot shots, the longer the tail.
    """
    from scipy.optimize import brentq

    if spread <= 0:
        return leaky
    skew = float(np.mean([each.moments.skew() for each in counts]))
    share = float(np.clip((1 - skew / np.sqrt(skew**2 + 4)) / 2, *_HOT_SHARES))
    first = counts[0]
    singles = first.sets.parities[: first.sets.detectors]
    totals = -np.log(first.tally.means()[: len(singles)]) / 2
    leakage = leakage_of(leaky, first.run.qubits)
    usual = (totals - (first.sets.of_leaks(singles, leakage) if leakage else 0)).mean(keepdims=True)

    def excess(factor: float) -> float:
        hot = Leakage(hot_share=share, hot_factor=factor, rates=np.zeros(0))
        (both,) = hot.mean_signs(2 * hot.in_quiet_shots(usual))
        return float(np.log(both) / 4 + usual[0] - spread * totals.mean() ** 2)

    factor = brentq(excess, 1, _MOST_HOT_FACTOR) if excess(_MOST_HOT_FACTOR) > 0 else _MOST_HOT_FACTOR
    return replace(leaky, hot_share=share, hot_factor=float(factor))
