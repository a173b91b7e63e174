"""Fitting a chip's noise parameters to the counts of its runs, by non-negative weighted least squares.

The unknowns are the parameters' *strengths*, and each group of detector sets gives one linear equation in
them (see `detector_sets.py`). `fit_parameters` solves the equations together with a `Prior`: a normal
distribution that is centred on the calibration. A *width* is a standard deviation of that distribution.

The parameters of one *family* share a factor, because a calibration is often wrong in the same way all over
the chip. So a parameter that the bits cannot see is scaled like the seen parameters of its family.

The allowances for misfit and `_XY_SPLIT_FRACTION` were chosen on Google's Sycamore runs (docs/results.md).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chameleon_cli.learning.counts import RunCounts
from chameleon_cli.learning.runs import Parameter

FAMILIES = {"idle_x": "relaxation", "idle_y": "relaxation", "idle_z": "dephasing"}
"""The family of each kind of idle parameter. Any other kind is a family of its own."""

_RELATIVE_WIDTHS = {"relaxation": 0.5, "dephasing": 0.5, "readout": 0.5, "two_qubit": 0.4}
_DEFAULT_RELATIVE_WIDTH = 0.3
"""How far a parameter may lie from its family's trend, as a fraction of its size. The bits can hardly tell
the errors of pulses and resets from those of idle windows and readouts, so pulses and resets get the narrower
default, and stay closer to their calibration. In the `constants` study, doubling the first raised the error
of 6 fits by 18% ± 6%, and no other halving or doubling moved it by two standard errors."""
_XY_SPLIT_FRACTION = 0.06
"""Relaxation makes pX and pY equal. They may differ by this fraction of their width, and by more only where
the bits show both directly. In the `constants` study, halving or doubling it moved the error of 6 fits by
under 1%."""
_XY_FLOOR_DIVISOR = 8
_Z_FLOOR_DIVISOR = 3
"""A rate that is listed as zero may still be as large as the qubit's other rates. So for its width, each rate
counts as at least pX + pY + pZ divided by this. In the `constants` study, halving or doubling
either moved the error of 6 fits by under 1%."""
_MIN_WIDTH = 1e-6
"""Keeps the prior's covariance invertible where a strength is 0."""

_OUTLIER_FACTOR = 3
"""A part that is this many times worse than its family's trend, or better, says nothing about the others. In
the `constants` study, halving or doubling it had no significant effect on the error of 6 fits (at most
+2.4% ± 1.5%)."""


def family_factor(listed: np.ndarray, fitted: np.ndarray) -> float:
    """Return the ratio of one family's fitted strengths to its calibration's, leaving out the outliers.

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
    """What is believed of the strengths before the bits are read, as one normal distribution.

    The distribution adapts to the previous pass of the fit, whose strengths the methods take as `fitted`.

    Attributes:
        strengths: The calibration's strength of each parameter.
        families: The name of each parameter's family.
    """

    def __init__(self, parameters: Sequence[Parameter], strengths: np.ndarray, is_direct: np.ndarray) -> None:
        """Take the calibration's strengths. `is_direct` is the result of `_Equations.direct_parameters`."""
        self._is_direct = is_direct
        self.strengths = strengths.clip(0)
        self.families = np.array([FAMILIES.get(kind, kind) for kind, _ in parameters])
        numbers = {parameter: number for number, parameter in enumerate(parameters)}
        qubits = [ends for kind, ends in parameters if kind == "idle_x"]
        self._x, self._y, self._z = (np.array([numbers[kind, ends] for ends in qubits]) for kind in FAMILIES)
        self._relative_widths = np.array(
            [_RELATIVE_WIDTHS.get(family, _DEFAULT_RELATIVE_WIDTH) for family in self.families.tolist()]
        )

    def factors(self, fitted: np.ndarray) -> dict[str, float]:
        """Return the `family_factor` of each family, by its name."""
        return {
            family: family_factor(self.strengths[self.families == family], fitted[self.families == family])
            for family in dict.fromkeys(self.families.tolist())
        }

    def centre(self, fitted: np.ndarray) -> np.ndarray:
        """Return the distribution's mean: the calibration's strengths, each times its family's factor."""
        factors = self.factors(fitted)
        return self.strengths * np.array([factors[family] for family in self.families.tolist()])

    def own_widths(self, fitted: np.ndarray) -> np.ndarray:
        """Return how far each parameter may lie from the centre, apart from the shift of its whole family.

        A parameter that was fitted above the centre gets a larger width, so that the error of one bad part is
        not spread over its neighbours.
        """
        sizes = np.maximum(self.centre(fitted), fitted)
        x = self._x
        y = self._y
        z = self._z
        total = sizes[x] + sizes[y] + sizes[z]
        sizes[x] = sizes[y] = np.maximum((sizes[x] + sizes[y]) / 2, total / _XY_FLOOR_DIVISOR)
        sizes[z] = np.maximum(sizes[z], total / _Z_FLOOR_DIVISOR)
        return np.asarray(np.maximum(self._relative_widths * sizes, _MIN_WIDTH))

    def covariance(self, fitted: np.ndarray) -> np.ndarray:
        """Return the distribution's covariance, with shape (parameters, parameters).

        It is the sum of four terms: each parameter's own width, a shift of each whole family, a tie between
        each qubit's pX and pY, and a split of pX from pY on all qubits together.
        """
        widths = self.own_widths(fitted)
        # One bad part has a large width of its own, which must not let it drag its whole family along.
        shared = np.minimum(widths, _OUTLIER_FACTOR * self.own_widths(self.centre(fitted)))
        is_same_family = self.families[:, None] == self.families
        covariance = np.diag(widths**2) + is_same_family * np.outer(shared, shared)
        x = self._x
        y = self._y
        # pX and pY move together, except for the small independent term `apart`.
        covariance[x, y] += widths[x] ** 2
        covariance[y, x] += widths[x] ** 2
        moved = fitted - self.centre(fitted)
        apart = _XY_SPLIT_FRACTION * widths[x] + self._is_direct[x] * self._is_direct[y] * np.abs(
            moved[x] - moved[y]
        )
        covariance[x, x] += apart**2 / 2
        covariance[y, y] += apart**2 / 2
        # If pX and pY differ on the qubits that show both directly, they may differ alike on all qubits.
        is_shown = self._is_direct[x] & self._is_direct[y]
        split = np.zeros(len(widths))
        split[x] = np.median((moved[x] - moved[y])[is_shown]) / 2 if is_shown.any() else 0.0
        split[y] = -split[x]
        return np.asarray(covariance + np.outer(split, split))


_MISFIT_ALLOWANCE = 0.03
_SINGLES_MISFIT_ALLOWANCE = 0.045
"""Each joint hazard may differ from the model's by this fraction, since a real chip also leaks. A leak fires
many detectors, and so counts in many pairs. A single detector's hazard should be the sum of its pairs', which
makes single detectors the least reliable. In the `constants` study, halving or doubling either moved the
error of 6 fits by under 1%."""
_ALLOWANCE_REDUCTIONS = (0.01, 0.1)
"""Where the model fits well, the variance that is allowed for misfit is multiplied by one of these. The first
that gives a good fit is taken. In the `constants` study, halving or doubling these moved the error of 6 fits
by under 1%. The reduction is kept because the allowance is also added to each reported uncertainty, which
would otherwise stop falling with more shots."""
_MAX_GOOD_MEDIAN_CHI2 = 0.65
"""A fit is good if the median χ² of its equations is below this. An exact model gives 0.45. In the
`constants` study, halving or doubling it moved the error of 6 fits by under 1%."""
_MIN_OUTLIER_CHI2 = 9
"""An equation with a χ² above this, three standard errors of shot noise, keeps its full allowance. In the
`constants` study, halving or doubling it moved the error of 6 fits by under 1%."""
_MIN_COUNT_VARIANCE = 0.1
"""Added to the variance of each count, since a set that should never fire is still uncertain by a fraction of
an event."""
_MIN_DIRECT_FRACTION = 0.25
"""A parameter is shown directly if its largest effect on a set of several detectors is above this fraction of
its largest effect on a single detector. In the `constants` study, halving or doubling it moved the error of 6
fits by under 1%."""
_MIN_STARTING_STRENGTH = 1e-9
"""The first pass starts from no strength below this, so that a calibration of zeros can still be scaled."""
_FIT_PASSES = 5
"""The weights and the prior depend on the fitted strengths, so the fit is repeated this many times. In the
`constants` study, halving or doubling it had no significant effect on the error of 6 fits (at most
-1.0% ± 1.3%)."""
_FORMULA_WEIGHT_IN_BATCHES = 8
"""A sampling variance is a weighted mean of the batches' scatter and of a formula. The formula has the weight
of this many batches. In the `constants` study, halving or doubling it moved only the error bars."""
_MIN_VARIANCE_INFLATION = 1.0
"""The variance from the bits is multiplied by the mean χ², but by at least this, so luck cannot shrink it. In
the `constants` study, halving or doubling it moved only the error bars."""
_MAX_SEEN_WIDTH_FRACTION = 0.8
"""A parameter is *seen* if the fit narrows it to less than this fraction of its own width in the prior. In
the `constants` study, halving or doubling it moved no fitted value."""
_MAX_PIVOTS = 50
"""Ends `nonnegative_solution` if its guesses do not settle. They usually do in a handful of steps."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The result of the fit. Each array has an entry for each of `parameters`.

    Attributes:
        parameters: Every noise parameter that the runs depend on.
        strengths: The fitted strengths.
        listed: The calibration's strengths.
        errors: The standard error of each fitted strength.
        is_seen: Whether the bits added much to what the calibration said of the parameter.
        factors: The `family_factor` of each family, by its name.
        misfits: For each run, the mean χ² of its equations. It is about 1 or less where the model holds.
        misfit_shares: For each run, the `misfit_share` of its sets of several detectors. Unlike χ², this does
            not grow with the number of shots.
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
    """The linear system `design @ strengths = measured`, with a row for each group of sets in each run.

    Attributes:
        parameters, listed: The parameter of each column, and its strength in the calibration.
        design: A sparse matrix with shape (rows, parameters).
        measured: The measured joint hazard of each row.
        run_of_row, is_single: For each row, the index of its run, and whether its sets are single detectors.
    """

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
        """Return, for each parameter, whether its faults fire several detectors together.

        The bits show such a parameter directly. On a code's boundary a fault may fire only one detector,
        which the faults of other parameters fire too.
        """
        alone, together = (
            self.design[rows].max(axis=0).toarray().ravel() for rows in (self.is_single, ~self.is_single)
        )
        return np.asarray(together > _MIN_DIRECT_FRACTION * alone)

    def starting_strengths(self) -> np.ndarray:
        """Return the calibration's strengths, all scaled by one factor to match the single detectors."""
        listed = self.listed.clip(_MIN_STARTING_STRENGTH)
        return np.asarray(
            listed * self.measured[self.is_single].sum() / (self.design @ listed)[self.is_single].sum()
        )

    def variances(self, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two variances of each row: that of its shot noise, and the full allowance for misfit."""
        parts = []
        for each, columns in zip(self._counts, self._columns, strict=True):
            shots = each.tally.shots
            per_shot = each.sets.variances(strengths[columns]).clip(0)
            parts.append(per_shot / shots + _MIN_COUNT_VARIANCE / shots**2)
        allowances = np.where(self.is_single, _SINGLES_MISFIT_ALLOWANCE, _MISFIT_ALLOWANCE)
        return np.concatenate(parts), (allowances * (self.design @ strengths)) ** 2

    def sampling_variances(self, gain: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return the variance that shot noise gives each fitted strength.

        The rows of a run share their shots, so their errors are correlated. The formula ignores that, and the
        scatter between batches includes it but is noisy. The result is a weighted mean of the two.

        Args:
            gain: The derivative of each fitted strength by each measured row, with shape (parameters, rows).
            variances: The variance of each row's shot noise, by the formula.
        """
        total = np.zeros(len(gain))
        for run, each in enumerate(self._counts):
            rows = self.run_of_row == run
            scatter = each.tally.scatter()
            batches = scatter.shape[1] - 1
            by_batches = ((gain[:, rows] @ scatter) ** 2).sum(axis=1)
            by_formula = gain[:, rows] ** 2 @ variances[rows]
            total += (batches * by_batches + _FORMULA_WEIGHT_IN_BATCHES * by_formula) / (
                batches + _FORMULA_WEIGHT_IN_BATCHES
            )
        return total


def fit_parameters(counts: Sequence[RunCounts]) -> Fit:
    """Return the strengths that best explain all the runs together, each drawn towards its calibration."""
    equations = _Equations(counts)
    prior = Prior(equations.parameters, equations.listed, equations.direct_parameters())
    design = equations.design
    measured = equations.measured
    strengths = equations.starting_strengths()
    for _ in range(_FIT_PASSES):
        shot_variances, allowed = equations.variances(strengths)
        misfit_variances = _misfit_variances(allowed, shot_variances, measured - design @ strengths)
        weights = 1 / (shot_variances + misfit_variances)
        weighted = design.T.multiply(weights).tocsr()
        widths = prior.own_widths(strengths)
        prior_precision = np.linalg.inv(prior.covariance(strengths))
        precision = (weighted @ design).toarray() + prior_precision
        strengths = nonnegative_solution(
            precision, weighted @ measured + prior_precision @ prior.centre(strengths)
        )

    # The uncertainty has a part from the prior and a part from the bits. A poor fit enlarges the second.
    chi_squared = (measured - design @ strengths) ** 2 / (shot_variances + allowed)
    covariance = np.linalg.inv(precision)
    gain = (weighted.T @ covariance).T
    variance_from_prior = ((covariance @ prior_precision) * covariance).sum(axis=1)
    variance_from_bits = equations.sampling_variances(gain, shot_variances) + gain**2 @ misfit_variances
    inflation = max(_MIN_VARIANCE_INFLATION, chi_squared.mean())
    return Fit(
        parameters=equations.parameters,
        strengths=strengths,
        listed=prior.strengths,
        errors=np.sqrt(variance_from_prior + inflation * variance_from_bits),
        is_seen=np.sqrt(covariance.diagonal()) < _MAX_SEEN_WIDTH_FRACTION * widths,
        factors=prior.factors(strengths),
        misfits=[float(chi_squared[equations.run_of_row == run].mean()) for run in range(len(counts))],
        misfit_shares=[
            misfit_share(measured[rows], (design @ strengths)[rows], shot_variances[rows])
            for rows in ((equations.run_of_row == run) & ~equations.is_single for run in range(len(counts)))
        ],
    )


def misfit_share(measured: np.ndarray, predicted: np.ndarray, variances: np.ndarray) -> float:
    """Return the root mean square of the residuals, less shot noise, over that of the measured hazards.

    `variances` has the variance of each measured hazard's shot noise.

    >>> round(misfit_share(np.array([1.0, 1.0]), np.array([0.8, 1.2]), np.zeros(2)), 3)
    0.2
    """
    excess = ((measured - predicted) ** 2 - variances).sum()
    return float(np.sqrt(excess / (measured**2).sum())) if excess > 0 and measured.any() else 0.0


def _misfit_variances(allowed: np.ndarray, shot_variances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the variance to allow each row for what the model leaves out. It is at most `allowed`.

    Where the model holds, the full allowance would only waste the bits' precision. So it is reduced as far as
    the fit stays good, except in the rows that miss by much more than shot noise.
    """
    is_outlier = residuals**2 > _MIN_OUTLIER_CHI2 * shot_variances
    for reduction in _ALLOWANCE_REDUCTIONS:
        if np.median(residuals**2 / (shot_variances + reduction * allowed)) < _MAX_GOOD_MEDIAN_CHI2:
            return np.where(is_outlier, allowed, reduction * allowed)
    return allowed


def nonnegative_solution(precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Return the x ≥ 0 that minimises ½ xᵀ·precision·x - pullᵀ·x.

    Each step guesses which entries are zero, solves for the others, and corrects all the wrong guesses at
    once. Few entries end at zero, so this takes a handful of solves. Lawson and Hanson's method, which SciPy
    has, takes a step for every entry.
    """
    is_free = np.ones(len(pull), bool)
    for _ in range(_MAX_PIVOTS):
        solution = np.zeros(len(pull))
        solution[is_free] = np.linalg.solve(precision[np.ix_(is_free, is_free)], pull[is_free])
        is_wrong = np.where(is_free, solution < 0, precision @ solution < pull)
        if not is_wrong.any():
            break
        is_free ^= is_wrong
    return solution.clip(0)
