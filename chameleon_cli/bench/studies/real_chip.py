"""The `real-chip` study: noise is learned from a chip's runs of one length, and predicts its other runs."""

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
from chameleon_cli.learning.counts import RunCounts, count_run
from chameleon_cli.learning.model_check import compare_model_with_run
from chameleon_cli.plots.canvas import Figure
from chameleon_cli.support.errors import ChameleonError

_FAILURES = 20_000
_GOOGLE_CIRCUIT_SHOTS = 100_000


def _with_googles_circuit(folder: Path, counts: RunCounts) -> Row:
    """Return a run's rate when decoded with Google's calibrated circuit, and that model's relative error."""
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
        _GOOGLE_CIRCUIT_SHOTS, separate_observables=True, bit_packed=True
    )
    error = failures(*sampled) / _GOOGLE_CIRCUIT_SHOTS / measured - 1 if measured else None
    return {"measured, Google's weights": measured, "Google's prediction, error": error}


def _rows(context: StudyContext, lengths: dict[int, dict[Path, RunCounts]]) -> Iterator[Row]:
    """Yield a row for each run of one patch, as predicted by a fit to each other length.

    `lengths` holds the patch's runs by their number of rounds, and then by their folder.
    """
    for fitted, tried in permutations(sorted(lengths), 2):
        counts = list(lengths[fitted].values())
        _, device = fit_chip(blank_chip([each.run for each in counts]), counts)
        for folder, each in lengths[tried].items():
            report = compare_model_with_run(each, device, context.progress, failures=_FAILURES)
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
    """Return a sentence on what a frame would gain on the circuit that ran, if the learned noise is right."""
    runs = [each.run for each in folders.values()]
    _, device = fit_chip(blank_chip(runs), list(folders.values()))
    circuits = [folder / "circuit_ideal.stim" for folder in folders]
    frame = compile(Calibration(device), circuit=circuits, qubits=runs[0].qubits)
    (counts,) = run_trials(context, [Trial.of(frame, "css")], _FAILURES, "predicting a frame's gain")
    gain = gain_over(counts, 1)
    amount = f"{gain.value:.0%} [{gain.low:.0%}, {gain.high:.0%}]" if gain else "too little to resolve"
    return (
        f"On the noise learned from {runs[0].rounds} rounds on {len(runs[0].qubits)} qubits, a frame gains "
        f"{amount}. That is a prediction: the chip has not run a frame."
    )


@study("real-chip", "Learned noise against a real chip's runs", has_own_chips=True)
def real_chip(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the errors of our predictions and of Google's. Without `--runs`, the study is skipped."""
    root = context.scope.runs
    if root is None:
        return _skipped()
    patches: dict[frozenset[str], dict[int, dict[Path, RunCounts]]] = defaultdict(lambda: defaultdict(dict))
    for folder in sorted(path.parent for path in root.glob("*/circuit_ideal.stim")):
        run = run_of_folder(folder, LearnOptions(), None, None)
        patches[frozenset(run.qubits)][run.rounds][folder] = count_run(
            run, blank_chip([run]), context.progress
        )
    summary = [row for lengths in patches.values() for row in _rows(context, lengths)]
    if not summary:
        raise ChameleonError(f"{root}: no patch has runs of two lengths, with observables; add such folders")
    errors = ("our prediction, error", "Google's prediction, error")
    return StudyResult(
        summary=summary,
        chart_rows=[row | {"run": str(row["run"]).replace(", ", "\n")} for row in summary],
        percent_columns=["detections, error"],
        chart=gain_chart(
            "points",
            "run",
            errors,
            "predicted rate / measured rate − 1",
            legend={errors[0]: "our learned noise", errors[1]: "Google's calibrated circuit"},
        ),
        notes=[
            "Rates are failures per shot under matching. Each model's prediction is compared with the run as "
            "decoded with that model's own weights. An error is the predicted value divided by the measured "
            "one, minus one.",
            *(_predicted_gain(context, lengths[max(lengths)]) for lengths in patches.values()),
        ],
    )


def _skipped() -> StudyResult:
    reason = "skipped: it needs a real chip's runs, as in --runs DIR"

    def draw(figure: Figure) -> None:
        figure.set_size_inches(8, 1)
        figure.text(0.5, 0.35, reason, ha="center")

    return StudyResult(summary=[{"outcome": reason}], chart=draw)
