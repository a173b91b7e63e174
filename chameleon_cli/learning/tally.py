"""Running sums over a run's shots, in memory that does not grow with the number of shots.

`Tally` counts the parities of sets of detectors, for the fit. `RoundMoments` measures how whole rounds vary
together, which shows whether there is leakage to fit. `detector_sets.py` defines the terms.
"""

import numpy as np

from chameleon_cli.circuits.noise.leakage import Leakage
from chameleon_cli.learning.detector_sets import DetectorSets

BATCHES = 32
"""Shots are dealt to this many batches, 64 at a time. The batches' scatter gives the fit's uncertainty."""
_ROUNDS_APART = 3
"""`RoundMoments` correlates rounds this far apart. Independent faults join only neighbouring rounds."""
_SHOTS_IN_WORD = 64
_SETS_AT_ONCE = 512
"""The parities of this many sets are computed together, which bounds the size of the temporary arrays."""


class Tally:
    """How often each set of detectors had odd parity, in each batch of shots.

    Attributes:
        leakage: The hot shots and leaks that `hazards` subtracts from the counts, if any.
    """

    def __init__(self, sets: DetectorSets, parities: np.ndarray | None = None) -> None:
        """Start with no shots. If `parities` is given, its sets are counted in place of `sets.parities`."""
        self._sets = sets
        self._parities = sets.parities if parities is None else parities
        self.leakage: Leakage | None = None
        self._odd = np.zeros((len(self._parities), BATCHES))
        self._shots = np.zeros(BATCHES)
        # Sums over the shots of the pairwise products of (1, the shot's index, its number of events).
        self._trend = np.zeros((3, 3))

    @property
    def shots(self) -> int:
        return int(self._shots.sum())

    def add(self, detections: np.ndarray) -> None:
        """Count some more shots, given their detection events as packed rows."""
        count = len(detections)
        events = np.bitwise_count(detections).sum(axis=1)
        terms = np.stack([np.ones(count), self.shots + np.arange(count), events])
        self._trend += terms @ terms.T

        words = _words_by_detector(detections)
        in_words = np.clip(count - _SHOTS_IN_WORD * np.arange(words.shape[1]), 0, _SHOTS_IN_WORD)
        self._shots += in_words.reshape(-1, BATCHES).sum(axis=0)
        for start in range(0, len(self._odd), _SETS_AT_ONCE):
            members = self._parities[start : start + _SETS_AT_ONCE]
            parities = words[members[:, 0]]
            for column in members.T[1:]:
                parities ^= words[column]
            odd = np.bitwise_count(parities).reshape(len(members), -1, BATCHES)
            self._odd[start : start + _SETS_AT_ONCE] += odd.sum(axis=1, dtype=np.uint32)

    def fractions(self) -> np.ndarray:
        """Return the fraction of the shots in which each detector fired."""
        return np.asarray(self._odd[: self._sets.detectors].sum(axis=1) / self.shots)

    def means(self) -> np.ndarray:
        """Return the measured mean sign, ⟨(-1)^parity⟩, of each counted set."""
        # A mean below its own standard error has no useful logarithm, so it is raised to that error.
        return np.asarray(np.maximum(1 - 2 * self._odd.sum(axis=1) / self.shots, self.shots**-0.5))

    def hazards(self) -> np.ndarray:
        """Return the measured joint hazard of each group of sets, with any `leakage` subtracted."""
        totals = -np.log(self.means()) / 2
        if self.leakage:
            totals = self.leakage.in_quiet_shots(
                totals - self._sets.leak_hazards(self._parities, self.leakage)
            )
        return np.asarray(self._sets.from_parities @ totals)

    def scatter(self) -> np.ndarray:
        """Return each batch's part in the error of `hazards`, with shape (groups, batches with shots).

        The product of this matrix with its own transpose estimates the covariance of the hazards.
        """
        is_used = self._shots > 0
        shots = self._shots[is_used]
        excess = self._odd[:, is_used] - self._odd.sum(axis=1, keepdims=True) * shots / self.shots
        unbiased = np.sqrt(len(shots) / max(1, len(shots) - 1))
        return np.asarray(
            self._sets.from_parities @ (unbiased * excess / (self.shots * self.means()[:, None]))
        )

    def drift(self) -> tuple[float, float]:
        """Return the relative growth of the detection rate over the run, and the standard error of that.

        The growth is from the first shot to the last, along a fitted line, as a fraction of the mean rate.
        """
        moments = self._trend / self.shots
        mean_time, mean_events = moments[0, 1:]
        covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        scale = 2 * mean_time / mean_events
        slope_error = np.sqrt(max(0.0, covariance[1, 1]) / covariance[0, 0] / self.shots)
        return float(scale * covariance[0, 1] / covariance[0, 0]), float(scale * slope_error)


def _words_by_detector(detections: np.ndarray) -> np.ndarray:
    """Return packed detection events transposed: a row for each detector, with 64 shots in each uint64.

    The shots are padded with zeros to fill every batch equally. A last row of zeros is added, so that the -1
    which pads a set of detectors changes no parity.
    """
    shots, width = detections.shape
    columns = np.zeros((width, shots + -shots % (_SHOTS_IN_WORD * BATCHES)), np.uint8)
    columns[:, :shots] = detections.T
    rows = np.zeros((8 * width + 1, columns.shape[1] // 8), np.uint8)
    for bit in range(8):
        rows[bit:-1:8] = np.packbits(columns & (1 << bit), axis=1)
    return rows.view(np.uint64)


class RoundMoments:
    """How the numbers of detection events in different rounds of a shot vary together.

    Independent faults correlate only neighbouring rounds, so a longer correlation means leakage or hot shots.

    Attributes:
        is_long_enough: Whether the run has enough rounds to show such a correlation.
    """

    def __init__(self, round_of: np.ndarray) -> None:
        """Start with no shots. `round_of` has the round of each detector."""
        count = round_of.max() + 1
        self.is_long_enough = count > _ROUNDS_APART + 1
        third = (count - 2) / 3
        # Events are counted in five spans of rounds. The first two, for `lasting_correlation`, are rounds 1,
        # 7, 13 ... and rounds 4, 10, 16 ..., which lie `_ROUNDS_APART` apart. The other three, for `skew`,
        # are the early, middle and late thirds of a shot, with one round skipped between them.
        spans = [
            round_of % (2 * _ROUNDS_APART) == 1,
            round_of % (2 * _ROUNDS_APART) == 1 + _ROUNDS_APART,
            round_of < third,
            (third + 1 <= round_of) & (round_of < 2 * third + 1),
            2 * third + 2 <= round_of,
        ]
        self._masks = np.packbits(spans, axis=1, bitorder="little")
        self._sums = np.zeros((len(spans) + 1,) * 2)
        self._product_of_thirds = 0.0

    def add(self, detections: np.ndarray) -> None:
        """Count some more shots, given their detection events as packed rows."""
        events = [np.bitwise_count(detections & mask).sum(axis=1) for mask in self._masks]
        terms = np.array([np.ones(len(detections)), *events], float)
        self._sums += terms @ terms.T
        self._product_of_thirds += terms[3:].prod(axis=0).sum()

    def _covariance(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean number of events in each of the five spans, and the covariance of those numbers."""
        moments = self._sums / self._sums[0, 0]
        return moments[0, 1:], moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])

    def lasting_correlation(self) -> float:
        """Return the correlation between rounds that are `_ROUNDS_APART` apart, in standard errors.

        It is 0 if the run is too short to show it.
        """
        _, covariance = self._covariance()
        scale = covariance[0, 0] * covariance[1, 1]
        return (
            float(covariance[0, 1] * np.sqrt(self._sums[0, 0] / scale))
            if scale > 0 and self.is_long_enough
            else 0.0
        )

    def skew(self) -> float:
        """Return the skewness of the noise level that the early, middle and late thirds of a shot share.

        It is 0 unless all three thirds are positively correlated.
        """
        means, covariance = self._covariance()
        early, middle, late = means[2:]
        shared = covariance[3, 4], covariance[2, 4], covariance[2, 3]
        joint = self._product_of_thirds / self._sums[0, 0] - early * middle * late - means[2:] @ shared
        return float(joint / np.sqrt(np.prod(shared))) if min(shared) > 0 else 0.0
