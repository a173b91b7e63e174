"""Building the `Frame` record from a finished search: its gates, scores, forecast, options and inputs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.forecast import Forecast, best_fixed_pattern, forecast_of
from chameleon_cli.compiler.placement.best_placement import Solution
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.idle_scorer import TIE
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import OPTIONS_FROM_SETTINGS
from chameleon_cli.frames.sections import DeviceScore, FrameInputs, Score, ScoreEstimate
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.rates import LogicalRate

if TYPE_CHECKING:
    from chameleon_cli.simulation.cdsc import Selection


def to_frame(target: Target, search: FrameSearch, *, may_simulate: bool = True) -> Frame:
    """Return the `Frame` of a finished search, with its forecast and a record of how it was compiled.

    With `may_simulate=False`, the forecast starts no new simulation.
    """
    solution = Solution(target, search)
    forecast = forecast_of(solution, may_simulate=may_simulate)
    circuits = target.circuits
    scorer = target.scorer
    options = target.options
    device = target.device
    settings = device.settings
    controls = target.experiment.controls
    gates, between_gates = circuits.to_frame_fields(circuits.inserted_gates(search.gates))
    classes = circuits.classes
    cdsc = cdsc_selection_of(search)
    # The chip is not saved if it is only a table of the data qubits' rates, which the frame holds anyway.
    keeps_device = (
        device.has_layout
        or device.has_gate_errors
        or settings.gate_noise
        or len(device.rates) > scorer.code.n
    )
    return Frame(
        code=replace(scorer.code, schedule=circuits.code.schedule),
        placement=search.placement,
        rates=device.rates_of(search.placement.data),
        gates=gates,
        between_gates=between_gates,
        score=_idle_score_section(search, classes),
        **_circuit_sections(solution, forecast),
        fixed_pattern=best_fixed_pattern(solution, forecast),
        device=device if keeps_device else None,
        circuit=circuits.source_for_frame_file(search.placement, target.error_model.distances),
        options=replace(
            options,
            **{name: getattr(settings, name) for name in OPTIONS_FROM_SETTINGS},
            gate_noise=settings.gate_noise,
            columns=settings.columns or None,
            set=settings.overrides or None,
            margin=options.margin_for(scorer.code),
            operators=scorer.operators,
            max_weight=scorer.max_weight,
            resample=device.resampled_to,
            model=(options.model or "idle") if keeps_device or circuits.source else None,
            reset=("drop" if target.drops_resets else "keep")
            if keeps_device or circuits.source or target.drops_resets
            else None,
            rounds=None if target.experiment.is_steady else target.experiment.noise.rounds,
            decoupling=controls.decoupling,
            program_version=controls.version if circuits.couplers else None,
            readout="fast" if controls.is_fast else None,
            added_layers=circuits.added_layers(gates, is_timed=options.model == "device"),
            candidates=cdsc.candidates if cdsc else None,
            selection_shots=cdsc.selection_shots if cdsc else None,
            decoder=cdsc.decoder if cdsc else options.decoder,
            prove_seconds=None,
            compares_shapes=None,
            workers=None,
            given_gates=None,
        ),
        inputs=FrameInputs(
            calibration=device.origin,
            calibration_sha256=device.digest,
            idle_ns_used=device.idle_ns,
            t2_used=device.t2_kind,
            code_sha256=scorer.code.fingerprint,
            lut_sha256=scorer.lut.digest if scorer.lut else None,
        ),
    )


def cdsc_selection_of(search: FrameSearch) -> "Selection | None":
    """Return cdsc's result, or None if cdsc did not run or its gates have since been replaced."""
    chosen = search.selection
    return (
        chosen
        if chosen and np.array_equal(search.score.expand_to_all_slots(chosen.gates), search.gates)
        else None
    )


def _gap(log_value: float, log_bound: float) -> float | None:
    """Return the fraction by which a value exceeds its bound; None if the bound is as good as zero."""
    if log_value <= log_bound + 10 * TIE:
        return 0.0
    return math.expm1(log_value - log_bound) if log_value - log_bound < 700 else None


def as_device_score(per_round: LogicalRate) -> float:
    """Return a rate per round as the probability of failure that `device_score` holds.

    That is for a whole shot if the memory has a given length, and otherwise for a steady round. A score that
    is not calibrated is converted too, so that it never reads as a probability above 1/2.
    """
    return (per_round.per_shot() if per_round.unit.memory_rounds else per_round).probability


def _circuit_sections(solution: Solution, forecast: Forecast) -> dict[str, Any]:
    """Return the frame's `device_score`, `per_round` and `estimate`, which only the circuit score gives."""
    score = solution.search.score
    if not isinstance(score, CircuitScore):
        return {}

    def section(to_number: Callable[[LogicalRate], float]) -> DeviceScore:
        values = {}
        for prefix, rates in (("", forecast.framed), ("undeformed_", forecast.undeformed)):
            for kind in CLASSES:
                values[prefix + kind] = to_number(rates.by_class[kind]) if kind in rates.by_class else None
        return DeviceScore(**values)

    unit = forecast.framed.unit
    estimate = ScoreEstimate(is_rate=forecast.is_rate, observables=unit.observables)
    if simulation := forecast.simulation:
        estimate = replace(
            estimate,
            method="simulated",
            rounds=simulation.rounds,
            shots=simulation.shots,
            error=simulation.error,
            is_saturated=simulation.is_saturated or None,
            is_rate=forecast.is_rate and not simulation.is_saturated,
        )
    if score.correction:
        x, z = score.weights.tolist()
        estimate = replace(estimate, weight_x=x, weight_z=z)
    return {
        "device_score": section(as_device_score),
        "per_round": section(lambda rate: rate.value),
        "estimate": estimate,
    }


def _idle_score_section(search: FrameSearch, classes: Sequence[ErrorClass]) -> Score:
    """Return the frame's `score`: its idle-only scores and their bound. Classes with no circuit get None."""
    logs = dict(zip(("x", "z"), search.scorer.log_scores(search.rates, search.window_gates), strict=True))
    logs["undeformed_x"], logs["undeformed_z"] = search.scorer.log_scores(
        search.rates, 0 * search.window_gates
    )
    log_value = search.options.objective.of_logs(logs["x"], logs["z"])
    optimal = _gap(log_value, search.log_bound()) == 0
    logs["lower_bound"] = log_value if optimal else search.log_bound()
    score: dict[str, Any] = {name: math.exp(log) for name, log in logs.items()}
    if optimal:
        score["lower_bound"] = search.options.objective.of(score["x"], score["z"])
    score |= {f"log10_{name}": log / math.log(10) if log > -math.inf else None for name, log in logs.items()}
    for kind in set(CLASSES).difference(classes):
        score |= dict.fromkeys(key for key in score if key.endswith(kind))
    return Score(
        **score,
        gap=_gap(log_value, search.log_bound()),
        optimal=bool(optimal),
        margin_kept_binary=search.margin_kept_binary,
        binary_gap=_gap(log_value, search.log_bound(Space.BINARY)) if search.margin_kept_binary else None,
    )
