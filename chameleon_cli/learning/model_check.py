"""A model held against a run: how often the run failed, and how often the model says that it would."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import in_order, part_id
from chameleon_cli.learning.counts import RunCounts
from chameleon_cli.learning.logical_failures import MAX_SHOTS_FOR_SLOW_DECODERS, Decoding, with_random_parts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.statistics import rate_interval
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.rates import probability_per_round

_MAX_SIMULATED_SHOTS = 200_000

_POOR_MISFIT_SHARE = 0.35
"""Sycamore's runs, which the model predicts within 10%, have a misfit of 3% to 5%."""
_POOR_PREDICTION = 0.15
_DRIFT = 0.1
_LEAKAGE = 0.1


@dataclass(frozen=True, kw_only=True)
class RunReport:
    """One run beside the model's prediction of it.

    `ler`, from `low` to `high` at 95%, is the share of the `decoded` shots that failed, with the model's
    weights. It is None if the run came without observables. `misfit` is χ² per detector set, if it was
    fitted, and `misfit_share` is that misfit relative to the measured correlations. `dead_parts` has the ids
    of the parts that its bits show to be dead, which spoil `detectors_left_out` detectors.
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
    """How often each detector fired, and how often it should."""


def try_model(
    counts: RunCounts,
    device: Device,
    progress: Progress,
    *,
    decoder: str | None = None,
    misfit: float | None = None,
    misfit_share: float | None = None,
    failures: int = 3000,
) -> RunReport:
    """The prediction is simulated until it has so many `failures`."""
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
        dead_parts=tuple(map(part_id, in_order(dead))),
        detectors_left_out=len(counts.diagnosis.spoiled),
        detectors=tuple(zip(fired.tolist(), expected.tolist(), strict=True)),
    )


def doubts(counts: RunCounts, report: RunReport) -> Iterator[str]:
    """A warning for each way in which the run is not as the model has it."""
    start = f"the model does not fit {report.name}:"
    if (report.misfit_share or 0) > _POOR_MISFIT_SHARE:
        yield (
            f"{start} it misses the correlations between detectors by {report.misfit_share:.0%} of their "
            "size. Leakage, crosstalk or another circuit's bits can do that; the learned parameters are rough"
        )
    # The model of a dead part is rough, so its predicted failure rate proves nothing.
    if report.ler and report.low is not None and report.high is not None and not report.dead_parts:
        is_resolved = report.predicted_high < report.low or report.predicted_low > report.high
        if is_resolved and abs(report.predicted_ler / report.ler - 1) > _POOR_PREDICTION:
            yield f"{start} its failure rate is {report.ler:.3g}, and {report.predicted_ler:.3g} is predicted"
    drift, error = counts.tally.drift()
    if abs(drift) > max(_DRIFT, 5 * error):
        yield f"{start} the detection rate drifts by {drift:+.0%} from its first shots to its last"
    if (growth := _growth_over_rounds(counts, report)) > _LEAKAGE:
        yield f"{start} its late rounds fire {growth:.0%} more than its early ones, as if by leakage"


def _growth_over_rounds(counts: RunCounts, report: RunReport) -> float:
    """How much more the last third fires than the first, beside the model; 0 if unresolved."""
    detectors = np.array(report.detectors)
    rounds = np.array([counts.memory.circuit.rounds.round_of(at) for at in range(len(detectors))])
    early_fired, early_expected = detectors[rounds < report.rounds / 3].sum(axis=0)
    late_fired, late_expected = detectors[rounds >= 2 * report.rounds / 3].sum(axis=0)
    if min(early_fired, late_expected) * report.shots < 100:
        return 0.0
    growth = late_fired / late_expected * early_expected / early_fired - 1
    # A fault fires about two detectors, so events come in pairs.
    error = np.sqrt(2 / report.shots * (1 / early_fired + 1 / late_expected))
    return float(growth) if growth > 5 * error else 0.0
