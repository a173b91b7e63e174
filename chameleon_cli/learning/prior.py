"""What is believed of each parameter before the bits are read, as one normal distribution.

Parameters of a kind share a factor, as a calibration is often off in the same way everywhere. So a parameter
that the bits cannot see follows those that they can.
"""

from collections.abc import Sequence

import numpy as np

from chameleon_cli.learning.runs import Parameter

FAMILIES = {"idle_x": "relaxation", "idle_y": "relaxation", "idle_z": "dephasing"}
"""The kinds that share a factor. Any other kind is a family of its own."""

_WIDTHS = {"relaxation": 0.5, "dephasing": 0.5, "readout": 0.5, "two_qubit": 0.4}
_USUAL_WIDTH = 0.3
"""How far a parameter may lie from its family's trend, as a share of its size. The bits hardly tell pulses
and resets from idle windows and readouts, so those stay closer to their calibration."""
_X_FROM_Y = 0.06
"""Relaxation makes pX and pY equal. They may part by this share of their width, and further only where the
bits show both directly."""
_LEAST_WIDTH = 1e-6

_OUTLIER_FACTOR = 3
"""A part that is this many times worse than its family's trend, or better, says nothing about the others."""


def family_factor(listed: np.ndarray, fitted: np.ndarray) -> float:
    """Return the factor by which the typical parameters of one family are worse than their calibration.

    >>> family_factor(np.ones(5), np.array([1.5, 1.5, 1.5, 1.5, 80.0]))
    1.5
    """
    typical_listed, typical_fitted = np.median(listed), np.median(fitted)
    is_usual = np.ones(len(listed), bool)
    if typical_listed and typical_fitted:
        # Small values scatter widely, so only a part that is above the median can stand out.
        fitted_ratio, listed_ratio = (
            np.maximum(fitted / typical_fitted, 1),
            np.maximum(listed / typical_listed, 1),
        )
        is_usual = (fitted_ratio < _OUTLIER_FACTOR * listed_ratio) & (
            listed_ratio < _OUTLIER_FACTOR * fitted_ratio
        )
    return float(fitted[is_usual].sum() / total) if (total := listed[is_usual].sum()) else 1.0


class Prior:
    """The calibration's strengths, and how firmly they are held."""

    def __init__(self, parameters: Sequence[Parameter], strengths: np.ndarray, is_direct: np.ndarray) -> None:
        """`is_direct` marks the parameters that fire detectors together, and not only one at a time."""
        self._is_direct = is_direct
        self.strengths = strengths.clip(0)
        self.families = np.array([FAMILIES.get(kind, kind) for kind, _ in parameters])
        numbers = {parameter: number for number, parameter in enumerate(parameters)}
        qubits = [ends for kind, ends in parameters if kind == "idle_x"]
        self._x, self._y, self._z = (np.array([numbers[kind, ends] for ends in qubits]) for kind in FAMILIES)
        self._shares = np.array([_WIDTHS.get(family, _USUAL_WIDTH) for family in self.families.tolist()])

    def factors(self, fitted: np.ndarray) -> dict[str, float]:
        """Return each family's fitted strengths over the calibration's, without the outliers."""
        return {
            family: family_factor(self.strengths[self.families == family], fitted[self.families == family])
            for family in dict.fromkeys(self.families.tolist())
        }

    def centre(self, fitted: np.ndarray) -> np.ndarray:
        """The calibration, with each family scaled as the last fit found."""
        factors = self.factors(fitted)
        return self.strengths * np.array([factors[family] for family in self.families.tolist()])

    def own_widths(self, fitted: np.ndarray) -> np.ndarray:
        """One that the last fit found large gets more room, so that one bad part is not spread about."""
        sizes = np.maximum(self.centre(fitted), fitted)
        x = self._x
        y = self._y
        z = self._z
        # A rate that is listed as zero may still be as large as the qubit's others.
        total = sizes[x] + sizes[y] + sizes[z]
        sizes[x] = sizes[y] = np.maximum((sizes[x] + sizes[y]) / 2, total / 8)
        sizes[z] = np.maximum(sizes[z], total / 3)
        return np.asarray(np.maximum(self._shares * sizes, _LEAST_WIDTH))

    def covariance(self, fitted: np.ndarray) -> np.ndarray:
        widths = self.own_widths(fitted)
        # One bad part has a large width of its own, which must not let it drag its whole family along.
        shared = np.minimum(widths, _OUTLIER_FACTOR * self.own_widths(self.centre(fitted)))
        is_kin = self.families[:, None] == self.families
        covariance = np.diag(widths**2) + is_kin * np.outer(shared, shared)
        x = self._x
        y = self._y
        covariance[x, y] += widths[x] ** 2
        covariance[y, x] += widths[x] ** 2
        moved = fitted - self.centre(fitted)
        apart = _X_FROM_Y * widths[x] + self._is_direct[x] * self._is_direct[y] * np.abs(moved[x] - moved[y])
        covariance[x, x] += apart**2 / 2
        covariance[y, y] += apart**2 / 2
        # If they part on the qubits that show both, they may do so on all.
        is_shown = self._is_direct[x] & self._is_direct[y]
        parting = np.zeros(len(widths))
        parting[x] = np.median((moved[x] - moved[y])[is_shown]) / 2 if is_shown.any() else 0.0
        parting[y] = -parting[x]
        return np.asarray(covariance + np.outer(parting, parting))
