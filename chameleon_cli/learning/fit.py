"""Fitting a chip's parameters to the counts of its runs, by non-negative weighted least squares.

What is believed of each parameter before the bits are read, as one normal distribution.

Parameters of a kind share a factor, as a calibration is often off in the same way everywhere. So a parameter
that the bits cannot see follows those that they can.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chameleon_cli.learning.counts import RunCounts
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


_MISFIT = 0.03
_MISFIT_OF_SINGLES = 0.045
"""Each set may be off by this share, as a real chip also leaks. A leak fires many detectors and so counts in
many pairs, which makes the single detectors, that should be their sum, the least sure."""
_GOOD_FIT = 0.65
"""The median χ² of a set is 0.45 where the model is exact."""
_OUTLIER = 9
_PASSES = 5
"""The weights and the prior's widths depend on the fit, so it is repeated."""
_TRUST_IN_FORMULA = 8
"""The formula for the variances counts as so many batches, beside the batches' own scatter."""
_UNSEEN = 0.8
"""A parameter is unseen if the bits leave it this share of the width that it had before."""
_MOST_PIVOTS = 50


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The strength of every parameter that the runs use.

    Attributes:
        listed: The calibration's strengths.
        errors: One standard error of each strength.
        is_seen: Whether the bits told more of it than the calibration did.
        factors: For each family of parameters, the fit over the calibration.
        misfits: For each run, χ² a set. It is about 1 or less where the model holds.
        misfit_shares: For each run, the size of what the model misses, as a share of what was measured.
            Unlike χ², this does not grow with the shots.
    """

    parameters: list[Parameter]
    strengths: np.ndarray
    listed: np.ndarray
    errors: np.ndarray
    is_seen: np.ndarray
    factors: dict[str, float]
    misfits: list[float]
    misfit_shares: list[float]


class _Equations:
    """A row for each group of sets in each run, and a column for each parameter of the chip."""

    def __init__(self, counts: Sequence[RunCounts]) -> None:
        self._counts = counts
        numbers: dict[Parameter, int] = {}
        self._columns = [
            [numbers.setdefault(parameter, len(numbers)) for parameter in each.parameters] for each in counts
        ]
        self.parameters = list(numbers)
        self.listed = np.zeros(len(numbers))
        blocks = []
        for each, columns in zip(counts, self._columns, strict=True):
            self.listed[columns] = each.memory.strengths()
            blocks.append(each.sets.design @ sparse.eye_array(len(numbers), format="csr")[columns])
        self.design = sparse.vstack(blocks, format="csr")
        self.measured = np.concatenate([each.tally.hazards() for each in counts])
        self.run_of_row = np.repeat(np.arange(len(blocks)), [block.shape[0] for block in blocks])
        self.is_single = np.concatenate([each.sets.sizes == 1 for each in counts])

    def direct_parameters(self) -> np.ndarray:
        """Whether each parameter mostly fires several detectors at once. On the boundary it fires one."""
        alone, together = (
            self.design[rows].max(axis=0).toarray().ravel() for rows in (self.is_single, ~self.is_single)
        )
        return np.asarray(together > 0.25 * alone)

    def scaled_to_the_bits(self) -> np.ndarray:
        """The calibration times the one factor that gives as many detection events as were seen."""
        listed = self.listed.clip(1e-9)
        return np.asarray(
            listed * self.measured[self.is_single].sum() / (self.design @ listed)[self.is_single].sum()
        )

    def variances(self, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each row: from its finite shots, and from what the model leaves out."""
        parts = []
        for each, columns in zip(self._counts, self._columns, strict=True):
            shots = each.tally.shots
            # A set that should never fire is known no better than to about one event.
            parts.append(each.sets.variances(strengths[columns]).clip(0) / shots + 0.1 / shots**2)
        shares = np.where(self.is_single, _MISFIT_OF_SINGLES, _MISFIT)
        return np.concatenate(parts), (shares * (self.design @ strengths)) ** 2

    def sampling_variances(self, gain: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Of the fitted parameters. Rows share shots, which only the scatter between batches shows."""
        total = np.zeros(len(gain))
        for run, each in enumerate(self._counts):
            rows = self.run_of_row == run
            scatter = each.tally.scatter()
            batches = scatter.shape[1] - 1
            by_batches = ((gain[:, rows] @ scatter) ** 2).sum(axis=1)
            by_formula = gain[:, rows] ** 2 @ variances[rows]
            total += (batches * by_batches + _TRUST_IN_FORMULA * by_formula) / (batches + _TRUST_IN_FORMULA)
        return total


def fit_parameters(counts: Sequence[RunCounts]) -> Fit:
    """The noise parameters that best explain these runs together, each drawn towards its calibration."""
    equations = _Equations(counts)
    prior = Prior(equations.parameters, equations.listed, equations.direct_parameters())
    design = equations.design
    measured = equations.measured
    strengths = equations.scaled_to_the_bits()
    for _ in range(_PASSES):
        of_shots, allowed = equations.variances(strengths)
        of_misfit = _needed(allowed, of_shots, measured - design @ strengths)
        weights = 1 / (of_shots + of_misfit)
        weighted = design.T.multiply(weights).tocsr()
        widths = prior.own_widths(strengths)
        firmness = np.linalg.inv(prior.covariance(strengths))
        precision = (weighted @ design).toarray() + firmness
        strengths = nonnegative_solution(precision, weighted @ measured + firmness @ prior.centre(strengths))

    squares = (measured - design @ strengths) ** 2 / (of_shots + allowed)
    covariance = np.linalg.inv(precision)
    gain = (weighted.T @ covariance).T
    of_prior = ((covariance @ firmness) * covariance).sum(axis=1)
    of_bits = equations.sampling_variances(gain, of_shots) + gain**2 @ of_misfit
    return Fit(
        parameters=equations.parameters,
        strengths=strengths,
        listed=prior.strengths,
        errors=np.sqrt(of_prior + max(1.0, squares.mean()) * of_bits),
        is_seen=np.sqrt(covariance.diagonal()) < _UNSEEN * widths,
        factors=prior.factors(strengths),
        misfits=[float(squares[equations.run_of_row == run].mean()) for run in range(len(counts))],
        misfit_shares=[
            misfit_share(measured[rows], (design @ strengths)[rows], of_shots[rows])
            for rows in ((equations.run_of_row == run) & ~equations.is_single for run in range(len(counts)))
        ],
    )


def misfit_share(measured: np.ndarray, predicted: np.ndarray, variances: np.ndarray) -> float:
    """Return the root mean square of the residuals beyond shot noise, over that of the measured hazards.

    >>> round(misfit_share(np.array([1.0, 1.0]), np.array([0.8, 1.2]), np.zeros(2)), 3)
    0.2
    """
    excess = ((measured - predicted) ** 2 - variances).sum()
    return float(np.sqrt(excess / (measured**2).sum())) if excess > 0 and measured.any() else 0.0


def _needed(allowed: np.ndarray, of_shots: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Where the model holds, the allowance for misfit would only blur the bits, so less of it is taken."""
    is_off = residuals**2 > _OUTLIER * of_shots
    for share in (0.01, 0.1):
        if np.median(residuals**2 / (of_shots + share * allowed)) < _GOOD_FIT:
            return np.where(is_off, allowed, share * allowed)
    return allowed


def nonnegative_solution(precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The x ≥ 0 that minimises ½ xᵀ·precision·x - pullᵀ·x.

    Few parameters end at zero, so all the wrong guesses at which do are mended at once. That takes a handful
    of solves, where Lawson and Hanson's method, which SciPy has, takes a step for every parameter.
    """
    is_free = np.ones(len(pull), bool)
    for _ in range(_MOST_PIVOTS):
        solution = np.zeros(len(pull))
        solution[is_free] = np.linalg.solve(precision[np.ix_(is_free, is_free)], pull[is_free])
        is_wrong = np.where(is_free, solution < 0, precision @ solution < pull)
        if not is_wrong.any():
            break
        is_free ^= is_wrong
    return solution.clip(0)
