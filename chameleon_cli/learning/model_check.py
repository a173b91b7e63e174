"""Checking a noise model against a run: the run's failures and detections beside the model's predictions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import part_id, sorted_parts
from chameleon_cli.learning.counts import RunCounts
from chameleon_cli.learning.logical_failures import MAX_SHOTS_FOR_SLOW_DECODERS, Decoding, with_random_parts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.statistics import rate_interval
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.rates import probability_per_round

_MAX_SIMULATED_SHOTS = 200_000
"""Bounds the time that a prediction takes for a memory that seldom fails."""

_MAX_MISFIT_FRACTION = 0.35
"""A run with a larger `misfit_share` gets a warning.

Sycamore's runs have a `misfit_share` of 3% to 5%, and the model predicts them within 10%.
"""
_MAX_PREDICTION_ERROR = 0.15
"""A prediction gets a warning if it is off by over this fraction, and outside the statistical error."""
_MAX_DRIFT = 0.1
"""A detection rate gets a warning if it changes by over this fraction from the first shot to the last."""
_MAX_GROWTH_OVER_ROUNDS = 0.1
"""A run gets a warning if its `_growth_over_rounds` is above this fraction."""
_SIGNIFICANT_STANDARD_ERRORS = 5
"""A drift or a growth must also be this many standard errors, so that shot noise gives no warning."""
_MIN_EVENTS_FOR_GROWTH = 100
"""With fewer detection events in the early or the late rounds, the growth is not judged."""


@dataclass(frozen=True, kw_only=True)
class RunReport:
    """What one run measured, beside what the model predicts for it. Every interval is at 95%.

    Attributes:
        decoded: The number of shots that were decoded, with the model's weights. It is 0 if the run came
            without observables, and the measured failure rates are then None.
        ler, low, high: The fraction of the decoded shots that failed, and its interval.
        per_round, per_round_low, per_round_high: The same, as the failure probability of an average round.
        predicted_ler, predicted_low, predicted_high, predicted_per_round: The same, from simulated shots.
        detection_fraction, predicted_detection_fraction: An average detector's measured and predicted rate.
        misfit: The mean χ² of the run's equations in the fit, or None if the run was not fitted.
        misfit_share: The error of the predicted correlations between detectors, as a fraction of their size.
        dead_parts: The ids of the parts that the run's bits show to be dead.
        detectors_left_out: The number of detectors that those parts spoil.
        detectors: For each detector, the measured and the predicted fraction of shots in which it fires.
    """

    name: str
    basis: str
    shots: int
    rounds: int
    observables: int
    decoder: str
    decoded: int
    ler: float | None
    low: float | None
    high: float | None
    per_round: float | None
    per_round_low: float | None
    per_round_high: float | None
    predicted_ler: float
    predicted_low: float
    predicted_high: float
    predicted_per_round: float
    detection_fraction: float
    predicted_detection_fraction: float
    misfit: float | None
    misfit_share: float | None
    dead_parts: tuple[str, ...]
    detectors_left_out: int
    detectors: tuple[tuple[float, float], ...]


def compare_model_with_run(
    counts: RunCounts,
    device: Device,
    progress: Progress,
    *,
    decoder: str | None = None,
    misfit: float | None = None,
    misfit_share: float | None = None,
    failures: int = 3000,
) -> RunReport:
    """Decode a run and simulate it under a chip's noise, and return the two results side by side.

    Args:
        counts: The run and its counts.
        device: The chip to simulate, which also weights the decoder. All the run's parts must work on it.
        progress: Receives the progress of the decoding.
        decoder: The decoder's name, or None for the default.
        misfit, misfit_share: The run's values in a `Fit`, if it was fitted. They are copied into the report.
        failures: The simulation stops at this many failures, or at `_MAX_SIMULATED_SHOTS`.
    """
    run = counts.run
    memory = run.memory_on(device)
    choice = DecoderChoice.for_experiment(memory, decoder)
    dead = counts.diagnosis.dead_parts
    decoding = Decoding(run.memory_on(with_random_parts(device, dead)), choice)
    failed, decoded = decoding.decode_run(
        run, progress, MAX_SHOTS_FOR_SLOW_DECODERS if choice.is_slow else None
    )
    low, high = rate_interval(failed, decoded) if decoded else (None, None)
    ((predicted, simulated),) = decoding.simulate([run.gates], failures, _MAX_SIMULATED_SHOTS)
    predicted_low, predicted_high = rate_interval(predicted, simulated)
    fired = counts.tally.fractions()
    kept = len(fired) - len(counts.diagnosis.spoiled)
    expected = counts.sets.fractions(memory.strengths(), memory.leakage)

    def per_round(per_shot: float | None) -> float | None:
        return None if per_shot is None else probability_per_round(per_shot, memory.shot_unit)

    return RunReport(
        name=run.name,
        basis=str(memory.basis),
        shots=counts.tally.shots,
        rounds=run.rounds,
        observables=memory.observables,
        decoder=choice.name,
        decoded=decoded,
        ler=failed / decoded if decoded else None,
        low=low,
        high=high,
        per_round=per_round(failed / decoded if decoded else None),
        per_round_low=per_round(low),
        per_round_high=per_round(high),
        predicted_ler=predicted / simulated,
        predicted_low=predicted_low,
        predicted_high=predicted_high,
        predicted_per_round=probability_per_round(predicted / simulated, memory.shot_unit),
        detection_fraction=float(fired.sum() / kept),
        predicted_detection_fraction=float(expected.sum() / kept),
        misfit=misfit,
        misfit_share=misfit_share,
        dead_parts=tuple(map(part_id, sorted_parts(dead))),
        detectors_left_out=len(counts.diagnosis.spoiled),
        detectors=tuple(zip(fired.tolist(), expected.tolist(), strict=True)),
    )


def misfit_warnings(counts: RunCounts, report: RunReport) -> Iterator[str]:
    """Yield a warning for each way in which a run disagrees with the model."""
    start = f"the model does not fit {report.name}:"
    if (report.misfit_share or 0) > _MAX_MISFIT_FRACTION:
        yield (
            f"{start} it misses the correlations between detectors by {report.misfit_share:.0%} of their "
            "size. Leakage, crosstalk or another circuit's bits can do that; the learned parameters are rough"
        )
    # The model of a dead part is rough, so its predicted failure rate proves nothing.
    if report.ler and report.low is not None and report.high is not None and not report.dead_parts:
        intervals_are_apart = report.predicted_high < report.low or report.predicted_low > report.high
        if intervals_are_apart and abs(report.predicted_ler / report.ler - 1) > _MAX_PREDICTION_ERROR:
            yield f"{start} its failure rate is {report.ler:.3g}, and {report.predicted_ler:.3g} is predicted"
    drift, error = counts.tally.drift()
    if abs(drift) > max(_MAX_DRIFT, _SIGNIFICANT_STANDARD_ERRORS * error):
        yield f"{start} the detection rate drifts by {drift:+.0%} from its first shots to its last"
    if (growth := _growth_over_rounds(counts, report)) > _MAX_GROWTH_OVER_ROUNDS:
        yield f"{start} its late rounds fire {growth:.0%} more than its early ones, as if by leakage"


def _growth_over_rounds(counts: RunCounts, report: RunReport) -> float:
    """Return the fraction by which the late rounds fire more often than the early rounds.

    These are the last and the first third of the rounds, each taken relative to the model's prediction. The
    result is 0 if the growth is negative, or within the statistical error.
    """
    detectors = np.array(report.detectors)
    rounds = np.array([counts.memory.circuit.rounds.round_of(at) for at in range(len(detectors))])
    early_fired, early_expected = detectors[rounds < report.rounds / 3].sum(axis=0)
    late_fired, late_expected = detectors[rounds >= 2 * report.rounds / 3].sum(axis=0)
    if min(early_fired, late_expected) * report.shots < _MIN_EVENTS_FOR_GROWTH:
        return 0.0
    growth = late_fired / late_expected * early_expected / early_fired - 1
    # A fault fires about two detectors, so events come in pairs.
    error = np.sqrt(2 / report.shots * (1 / early_fired + 1 / late_expected))
    return float(growth) if growth > _SIGNIFICANT_STANDARD_ERRORS * error else 0.0
