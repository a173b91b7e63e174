"""The learned model against a real chip: fitted on one length of run, and tried on the others."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import stim

from chameleon_cli.api.compile import compile
from chameleon_cli.api.inputs.calibrations import Calibration
from chameleon_cli.api.inputs.runs import run_of_folder
from chameleon_cli.api.options.learn import LearnOptions
from chameleon_cli.bench.chip_measurements import Trial, gain_over, run_trials
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study
from chameleon_cli.learning.chip_fit import blank_chip, fit_chip
from chameleon_cli.learning.counts import RunCounts, gather
from chameleon_cli.learning.model_check import try_model
from chameleon_cli.support.errors import ChameleonError

_FAILURES = 20_000
_VENDORS_SHOTS = 100_000


def _with_googles_circuit(folder: Path, counts: RunCounts) -> Row:
    """The run decoded with the weights of its calibrated circuit, and what that circuit predicts."""
    import pymatching

    if not (folder / "circuit_noisy.stim").is_file():
        return {"measured, Google's weights": None, "Google's prediction, error": None}
    noisy = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    matching = pymatching.Matching.from_detector_error_model(
        noisy.detector_error_model(decompose_errors=True)
    )

    def failures(detections: object, flips: object) -> int:
        predicted = matching.decode_batch(detections, bit_packed_shots=True, bit_packed_predictions=True)
        return int((predicted != flips).any(axis=1).sum())

    measured = (
        sum(failures(shots.detections, shots.flips) for shots in counts.run.recording.read())
        / counts.tally.shots
    )
    sampled = noisy.compile_detector_sampler(seed=0).sample(
        _VENDORS_SHOTS, separate_observables=True, bit_packed=True
    )
    error = failures(*sampled) / _VENDORS_SHOTS / measured - 1 if measured else None
    return {"measured, Google's weights": measured, "Google's prediction, error": error}


def _rows(context: StudyContext, lengths: dict[int, dict[Path, RunCounts]]) -> Iterator[Row]:
    for fitted, tried in permutations(sorted(lengths), 2):
        counts = list(lengths[fitted].values())
        _, device = fit_chip(blank_chip([each.run for each in counts]), counts)
        for folder, each in lengths[tried].items():
            report = try_model(each, device, context.progress, failures=_FAILURES)
            if report.ler:
                yield {
                    "run": f"{len(each.run.qubits)} qubits, {report.basis.upper()}, {tried} rounds",
                    "fitted on rounds": fitted,
                    "measured": report.ler,
                    "predicted": report.predicted_ler,
                    "our prediction, error": report.predicted_ler / report.ler - 1,
                    "detections, error": report.predicted_detection_fraction / report.detection_fraction - 1,
                    **_with_googles_circuit(folder, each),
                }


def _predicted_gain(context: StudyContext, folders: dict[Path, RunCounts]) -> str:
    """What a frame would gain on the circuit that was run, if the noise learned from it is right."""
    runs = [each.run for each in folders.values()]
    _, device = fit_chip(blank_chip(runs), list(folders.values()))
    circuits = [folder / "circuit_ideal.stim" for folder in folders]
    frame = compile(Calibration(device), circuit=circuits, qubits=runs[0].qubits)
    (counts,) = run_trials(context, [Trial.of(frame, "css")], _FAILURES, "predicting a frame's gain")
    gain = gain_over(counts, 1)
    figure = f"{gain.value:.0%} [{gain.low:.0%}, {gain.high:.0%}]" if gain else "too little to resolve"
    return (
        f"On the noise learned from {runs[0].rounds} rounds on {len(runs[0].qubits)} qubits, a frame gains "
        f"{figure}. That is a prediction: the chip has not run a frame."
    )


@study("real-chip", "Learned noise against a real chip's runs", has_own_chips=True)
def real_chip(context: StudyContext, results: list[Measured]) -> StudyResult:
    root = context.scope.runs
    if root is None:
        return _skipped()
    patches: dict[frozenset[str], dict[int, dict[Path, RunCounts]]] = defaultdict(lambda: defaultdict(dict))
    for folder in sorted(path.parent for path in root.glob("*/circuit_ideal.stim")):
        run = run_of_folder(folder, LearnOptions(), None, None)
        patches[frozenset(run.qubits)][run.rounds][folder] = gather(run, blank_chip([run]), context.progress)
    summary = [row for lengths in patches.values() for row in _rows(context, lengths)]
    if not summary:
        raise ChameleonError(f"{root}: no patch has runs of two lengths, with observables; add such folders")
    errors = ("our prediction, error", "Google's prediction, error")
    return StudyResult(
        summary=summary,
        drawn=[row | {"run": str(row["run"]).replace(", ", "\n")} for row in summary],
        percent_columns=["detections, error"],
        chart=gain_chart("points", "run", errors, "predicted over measured"),
        notes=[
            "Failures per shot under matching. Each prediction is set against the run under its own weights.",
            *(_predicted_gain(context, lengths[max(lengths)]) for lengths in patches.values()),
        ],
    )


def _skipped() -> StudyResult:
    reason = "skipped: it needs a real chip's runs, as in --runs DIR"
    return StudyResult(summary=[{"outcome": reason}], chart=lambda figure: figure.suptitle(reason))
