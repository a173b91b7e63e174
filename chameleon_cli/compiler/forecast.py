"""The failure rates that are reported for a chosen frame: scored where that is enough, and else simulated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chameleon_cli.compiler.placement.best_placement import Found
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.interface import SimulatedRates
from chameleon_cli.frames.gains import ClassRates
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.sections import FixedPattern

MAX_SIMULATED_INTACT_DISTANCE = 7
"""A larger intact surface code is slow to decode, so it is simulated only for `--decoder`, or if the
search itself used a simulation."""

_MAX_RELATIVE_ERROR = 0.09
"""A simulated figure is called a failure rate if its standard error is at most this share of it."""


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """A frame's expected failure rates per round.

    Attributes:
        framed, plain: The rates with the frame and with none. Their unit says whether they are failure rates.
        simulation: The simulation that they rest on, if there was one.
        rates_under: Returns the rates under any other gates on the same qubits.
    """

    framed: ClassRates
    plain: ClassRates
    simulation: SimulatedRates | None
    rates_under: Callable[[np.ndarray], ClassRates]

    @property
    def is_rate(self) -> bool:
        return self.framed.unit.is_calibrated

    @property
    def error(self) -> float:
        """The relative standard error that shot noise gives the frame's worse class."""
        return self.simulation.error if self.simulation else 0.0


def forecast_of(found: Found, *, may_simulate: bool = True) -> Forecast:
    """Return the forecast for the frame that a search holds now. It decides what is reported as a rate.

    A figure is a failure rate if a simulation at the true noise has measured it well, or if the score is
    calibrated for this patch. Simulations are kept, so asking twice costs nothing.
    """
    target, search = found
    score = search.score
    gates = search.gates
    if not isinstance(score, CircuitScore):
        return Forecast(
            framed=score.rates(gates), plain=score.rates(0 * gates), simulation=None, rates_under=score.rates
        )
    # The score is calibrated for matching, and for shots with no leakage.
    is_scored_well = (
        score.is_calibrated(gates)
        and target.options.decoder in (None, "matching")
        and not target.device.learned.has_leakage
    )
    if may_simulate and (target.options.decoder or not is_scored_well) and _is_worth_simulating(found):
        from chameleon_cli.compiler.correction import measure

        measure(found)
    measured = score.measurements.get(gates.tobytes())
    is_measured_well = measured is not None and measured.largest_error <= _MAX_RELATIVE_ERROR
    simulation = measured if is_measured_well else None if is_scored_well else measured or score.correction

    def rates_under(other: np.ndarray) -> ClassRates:
        hazards = score.hazards(other, simulation)
        return score.as_rates(hazards, is_calibrated=is_measured_well or is_scored_well)

    return Forecast(
        framed=rates_under(gates),
        plain=rates_under(0 * gates),
        simulation=simulation,
        rates_under=rates_under,
    )


def drop_if_harmful(found: Found) -> None:
    """Replace the search's frame by the identity if its forecast is a failure rate, and is no gain."""
    search = found.search
    forecast = forecast_of(found)
    if forecast.is_rate and forecast.framed.gain_over(forecast.plain, search.options.objective) < 0:
        search.gates = 0 * search.gates


def _is_worth_simulating(found: Found) -> bool:
    target, search = found
    code = target.circuits.code
    is_large = code.family == "surface" and (code.distance or 0) > MAX_SIMULATED_INTACT_DISTANCE
    return bool(search.score.correction or target.options.decoder or not is_large)


def best_fixed_pattern(found: Found, forecast: Forecast) -> FixedPattern:
    """Return the best of the frames that need no search, on the same qubits, with its gains over no frame."""
    target, search = found
    objective = search.options.objective
    name, gates = search.best_fixed_pattern()
    rates = forecast.rates_under(gates)
    has_both_classes = len(target.circuits.classes) == 2
    return FixedPattern(
        name=name,
        gain=rates.gain_over(forecast.plain, objective),
        total_gain=rates.gain_over(forecast.plain, Objective.TOTAL) if has_both_classes else None,
    )
