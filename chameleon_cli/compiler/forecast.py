"""The failure rates that are reported for a chosen frame: from the score if it is enough, or simulated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chameleon_cli.compiler.placement.best_placement import Solution
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.interface import SimulatedRates
from chameleon_cli.frames.gains import ClassRates
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.sections import FixedPattern

MAX_SIMULATED_INTACT_DISTANCE = 7
"""A larger intact surface code is slow to decode, so it is simulated only with `--decoder`, or if the search
itself used a simulation."""

_MAX_RELATIVE_ERROR = 0.09
"""A simulated value is reported as a failure rate if its standard error is at most this fraction of it. In
the `constants` study, halving or doubling it made no difference (3 cases)."""


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """A frame's expected failure rates per round.

    Attributes:
        framed, undeformed: The values with the frame and with the identity frame. Their unit says whether
            they are failure rates or only scores.
        simulation: The simulation that the values rest on, if there was one.
        rates_under: Returns the values under any other gates on the same qubits.
    """

    framed: ClassRates
    undeformed: ClassRates
    simulation: SimulatedRates | None
    rates_under: Callable[[np.ndarray], ClassRates]

    @property
    def is_rate(self) -> bool:
        """Whether the values are failure rates, and do not merely rank frames."""
        return self.framed.unit.is_calibrated

    @property
    def error(self) -> float:
        """The relative standard error of the frame's worse class from shot noise; 0 with no simulation."""
        return self.simulation.error if self.simulation else 0.0


def forecast_of(solution: Solution, *, may_simulate: bool = True) -> Forecast:
    """Return the forecast for the frame that a solution holds now, after simulating it if that is needed.

    This function decides what is reported as a failure rate: a value that a simulation at the true noise has
    measured precisely, or a score that is calibrated for this patch. Simulations are cached, so a second call
    costs nothing. With `may_simulate=False`, only earlier simulations are used.
    """
    target, search = solution
    score = search.score
    gates = search.gates
    if not isinstance(score, CircuitScore):
        return Forecast(
            framed=score.rates(gates),
            undeformed=score.rates(0 * gates),
            simulation=None,
            rates_under=score.rates,
        )
    # The score is calibrated for matching, and for shots with no leakage.
    is_scored_well = (
        score.is_calibrated(gates)
        and target.options.decoder in (None, "matching")
        and not target.device.learned.has_leakage
    )
    if may_simulate and (target.options.decoder or not is_scored_well) and _is_worth_simulating(solution):
        from chameleon_cli.compiler.correction import measure_at_true_noise

        measure_at_true_noise(solution)
    measured = score.measurements.get(gates.tobytes())
    is_measured_well = measured is not None and measured.largest_error <= _MAX_RELATIVE_ERROR
    if is_measured_well:
        simulation = measured
    elif is_scored_well:
        simulation = None
    else:
        simulation = measured or score.correction

    def rates_under(other: np.ndarray) -> ClassRates:
        hazards = score.hazards(other, simulation)
        return score.as_rates(hazards, is_calibrated=is_measured_well or is_scored_well)

    return Forecast(
        framed=rates_under(gates),
        undeformed=rates_under(0 * gates),
        simulation=simulation,
        rates_under=rates_under,
    )


def drop_if_harmful(solution: Solution) -> None:
    """Replace a solution's frame by the identity frame if its forecast shows that it fails more often."""
    search = solution.search
    forecast = forecast_of(solution)
    if forecast.is_rate and forecast.framed.gain_over(forecast.undeformed, search.options.objective) < 0:
        search.gates = 0 * search.gates


def _is_worth_simulating(solution: Solution) -> bool:
    target, search = solution
    code = target.circuits.code
    is_large = code.family == "surface" and (code.distance or 0) > MAX_SIMULATED_INTACT_DISTANCE
    return bool(search.score.correction or target.options.decoder or not is_large)


def best_fixed_pattern(solution: Solution, forecast: Forecast) -> FixedPattern:
    """Return the best fixed pattern on a solution's qubits, with its gains over the identity frame."""
    target, search = solution
    objective = search.options.objective
    name, gates = search.best_fixed_pattern()
    rates = forecast.rates_under(gates)
    has_both_classes = len(target.circuits.classes) == 2
    return FixedPattern(
        name=name,
        gain=rates.gain_over(forecast.undeformed, objective),
        total_gain=rates.gain_over(forecast.undeformed, Objective.TOTAL) if has_both_classes else None,
    )
