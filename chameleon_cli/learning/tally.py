"""Counting the parities of a run's detector sets, in memory that does not grow with its shots."""

import numpy as np

from chameleon_cli.circuits.noise.leakage import Leakage
from chameleon_cli.learning.detector_sets import DetectorSets

BATCHES = 32
"""Shots are dealt to so many batches, 64 at a time. Their scatter shows the fit's uncertainty."""
_APART = 3
_WORD = 64
_SETS_AT_ONCE = 512


class Tally:
    """How often each parity was odd, in each batch of shots.

    Attributes:
        leakage: What `hazards` takes out of the counts first, if anything.
    """

    def __init__(self, sets: DetectorSets, parities: np.ndarray | None = None) -> None:
        """`parities` are others to count in place of the sets' own."""
        self._sets = sets
        self._parities = sets.parities if parities is None else parities
        self.leakage: Leakage | None = None
        self._odd = np.zeros((len(self._parities), BATCHES))
        self._shots = np.zeros(BATCHES)
        self._trend = np.zeros((3, 3))

    @property
    def shots(self) -> int:
        return int(self._shots.sum())

    def add(self, detections: np.ndarray) -> None:
        """Packed rows, one a shot."""
        count = len(detections)
        events = np.bitwise_count(detections).sum(axis=1)
        terms = np.stack([np.ones(count), self.shots + np.arange(count), events])
        self._trend += terms @ terms.T

        words = _by_detector(detections)
        in_words = np.clip(count - _WORD * np.arange(words.shape[1]), 0, _WORD)
        self._shots += in_words.reshape(-1, BATCHES).sum(axis=0)
        for start in range(0, len(self._odd), _SETS_AT_ONCE):
            members = self._parities[start : start + _SETS_AT_ONCE]
            parities = words[members[:, 0]]
            for column in members.T[1:]:
                parities ^= words[column]
            odd = np.bitwise_count(parities).reshape(len(members), -1, BATCHES)
            self._odd[start : start + _SETS_AT_ONCE] += odd.sum(axis=1, dtype=np.uint32)

    def fractions(self) -> np.ndarray:
        """How often each detector fired."""
        return np.asarray(self._odd[: self._sets.detectors].sum(axis=1) / self.shots)

    def means(self) -> np.ndarray:
        """⟨(-1)^parity⟩ of each set."""
        # A mean that is lost in its own noise has no useful logarithm.
        return np.asarray(np.maximum(1 - 2 * self._odd.sum(axis=1) / self.shots, self.shots**-0.5))

    def hazards(self) -> np.ndarray:
        """The measured hazard of each group of sets, in a quiet shot with no leak."""
        totals = -np.log(self.means()) / 2
        if self.leakage:
            totals = self.leakage.in_quiet_shots(totals - self._sets.of_leaks(self._parities, self.leakage))
        return np.asarray(self._sets.from_parities @ totals)

    def scatter(self) -> np.ndarray:
        """A column for each batch. Its product with its own transpose estimates the hazards' covariance."""
        is_used = self._shots > 0
        shots = self._shots[is_used]
        excess = self._odd[:, is_used] - self._odd.sum(axis=1, keepdims=True) * shots / self.shots
        unbiased = np.sqrt(len(shots) / max(1, len(shots) - 1))
        return np.asarray(
            self._sets.from_parities @ (unbiased * excess / (self.shots * self.means()[:, None]))
        )

    def drift(self) -> tuple[float, float]:
        """By what share the events in a shot grew from the first shot to the last, and its standard error."""
        moments = self._trend / self.shots
        mean_time, mean_events = moments[0, 1:]
        covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        scale = 2 * mean_time / mean_events
        slope_error = np.sqrt(max(0.0, covariance[1, 1]) / covariance[0, 0] / self.shots)
        return float(scale * covariance[0, 1] / covariance[0, 0]), float(scale * slope_error)


def _by_detector(detections: np.ndarray) -> np.ndarray:
    """A row of 64-shot words for each detector, and a last row of zeros, which -1 picks."""
    shots, width = detections.shape
    columns = np.zeros((width, shots + -shots % (_WORD * BATCHES)), np.uint8)
    columns[:, :shots] = detections.T
    rows = np.zeros((8 * width + 1, columns.shape[1] // 8), np.uint8)
    for bit in range(8):
        rows[bit:-1:8] = np.packbits(columns & (1 << bit), axis=1)
    return rows.view(np.uint64)


class RoundMoments:
    """How the events of a shot's rounds vary together. Independent faults join only neighbouring rounds."""

    def __init__(self, round_of: np.ndarray) -> None:
        """`round_of` has each detector's round."""
        count = round_of.max() + 1
        self.is_long_enough = count > _APART + 1
        third = (count - 2) / 3
        parts = [
            round_of % (2 * _APART) == 1,
            round_of % (2 * _APART) == 1 + _APART,
            round_of < third,
            (third + 1 <= round_of) & (round_of < 2 * third + 1),
            2 * third + 2 <= round_of,
        ]
        self._masks = np.packbits(parts, axis=1, bitorder="little")
        self._sums = np.zeros((len(parts) + 1,) * 2)
        self._product_of_thirds = 0.0

    def add(self, detections: np.ndarray) -> None:
        events = [np.bitwise_count(detections & mask).sum(axis=1) for mask in self._masks]
        terms = np.array([np.ones(len(detections)), *events], float)
        self._sums += terms @ terms.T
        self._product_of_thirds += terms[3:].prod(axis=0).sum()

    def _covariance(self) -> tuple[np.ndarray, np.ndarray]:
        moments = self._sums / self._sums[0, 0]
        return moments[0, 1:], moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])

    def lasting_correlation(self) -> float:
        """Between rounds that are three apart, in standard errors."""
        _, covariance = self._covariance()
        scale = covariance[0, 0] * covariance[1, 1]
        return (
            float(covariance[0, 1] * np.sqrt(self._sums[0, 0] / scale))
            if scale > 0 and self.is_long_enough
            else 0.0
        )

    def skew(self) -> float:
        """Of whatever the early, the middle and the late third of a shot have in common."""
        means, covariance = self._covariance()
        early, middle, late = means[2:]
        shared = covariance[3, 4], covariance[2, 4], covariance[2, 3]
        joint = self._product_of_thirds / self._sums[0, 0] - early * middle * late - means[2:] @ shared
        return float(joint / np.sqrt(np.prod(shared))) if min(shared) > 0 else 0.0
