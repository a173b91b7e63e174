"""`learn` from Python: fitting a chip's noise to the results of its memory experiments."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chameleon_cli.api.inputs.arguments import id_list, output_path
from chameleon_cli.api.inputs.arms import SharedMemories, arm_runs_of, runs_of_experiment
from chameleon_cli.api.inputs.calibrations import Calibration, reading_settings, with_old_release_corrected
from chameleon_cli.api.inputs.runs import (
    experiment_in,
    frames_in,
    input_files,
    named_calibration,
    runs_of_frames,
    runs_of_written_circuits,
)
from chameleon_cli.api.options.declarations import keyword, takes
from chameleon_cli.api.options.learn import LearnOptions
from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import without_excluded_parts
from chameleon_cli.calibration.loader import with_overrides
from chameleon_cli.experiments.analysis import check_policies_not_swapped
from chameleon_cli.frames.frame import Frame
from chameleon_cli.learning.chip_fit import (
    blank_chip,
    check_dead_parts_are_not_a_swap,
    check_misfit_is_not_a_swap,
    check_run_is_from_chip,
    fit_chip,
    known_dead_parts,
    with_all_run_parts_working,
    with_dead_parts_marked,
)
from chameleon_cli.learning.counts import ADVISED_SHOTS, count_run
from chameleon_cli.learning.model_check import RunReport, compare_model_with_run, misfit_warnings
from chameleon_cli.learning.report import FitReport
from chameleon_cli.learning.runs import Run
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Doubt, Warnings
from chameleon_cli.support.summary import Summary

if TYPE_CHECKING:
    from chameleon_cli.api.experiment_programs import Experiment


@dataclass(frozen=True, repr=False)
class Learned(Calibration):
    """What `learn` returns: a `Calibration` that `compile` and `validate` take, and the fit behind it.

    Attributes:
        runs: A report on each run. It has the `shots` and `rounds`; the measured logical error rate of a
            shot, `ler`, with its interval from `low` to `high`; that rate `per_round`; the model's
            `predicted_ler`; the `detection_fraction` and `predicted_detection_fraction`; the `misfit_share`,
            which is the model's relative error on the correlations between detectors; and the ids of the
            `dead_parts` that the run's bits show.
        warnings: What the command would have printed as warnings.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> bits = chameleon.to_stim(frame, noise="device").compile_sampler(seed=1).sample(2000)
    >>> chameleon.learn(frame, measurements=bits, basis="z").runs[0].shots
    2000
    """

    _report: FitReport
    _warnings: tuple[str, ...]

    @property
    def runs(self) -> tuple[RunReport, ...]:
        return self._report.runs

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings

    def to_dict(self) -> dict[str, Any]:
        """Return the document of `learn --json`."""
        return self._report.to_dict() | {"warnings": list(self.warnings)}

    def save(self, path: PathLike) -> None:
        """Write the learned calibration to a JSON file, which any command takes as a calibration."""
        self._report.save(path)

    def summary(self) -> Summary:
        """Return the lines and tables that `learn` prints."""
        return self._report.summary()


@dataclass(frozen=True)
class LearnRequest(LearnOptions):
    """The arguments of `learn`."""

    runs: PathLike | Frame | Experiment | Sequence[PathLike | Frame] = keyword(
        (),
        "An `Experiment` or its folder; or folders of Google's published runs; or the frames that were run.",
    )


@takes(LearnRequest)
def learn(request: LearnRequest) -> Learned:
    """Fit a chip's noise to the bits of its memory runs. The keywords are the flags of `chameleon learn`.

    Args:
        (the options)

    Returns:
        The learned calibration, with a comparison of each run and the fitted model's prediction.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> circuits = [chameleon.to_stim(frame, noise="device", basis=basis) for basis in "xz"]
    >>> bits = [circuit.compile_sampler(seed=1).sample(2000) for circuit in circuits]
    >>> learned = chameleon.learn(frame, measurements=bits)
    >>> chameleon.compile(learned, code="surface:3", previous=frame).previous.action
    'kept'
    """
    destination = output_path(request.output, *input_files(request))
    warn = Warnings(request.on_warning)
    started = time.perf_counter()
    # Read the runs, and the calibration that the fit starts from.
    runs, given = _runs_and_prior(request, warn)
    calibration = given or blank_chip(runs)
    if request.calibration is None:
        calibration = without_excluded_parts(calibration, id_list(request.exclude))
    known_dead = known_dead_parts(calibration, runs)
    prior = with_all_run_parts_working(calibration, runs)
    # Count the detection events, and fit the chip's parameters to them.
    counts = [count_run(run, prior, request.progress, known_dead) for run in runs]
    check_dead_parts_are_not_a_swap(counts, prior, request.progress)
    diagnoses = [each.diagnosis for each in counts]
    counts = [replace(each, diagnosis=each.diagnosis.narrowed_by(diagnoses)) for each in counts]
    fit, fitted_chip = fit_chip(prior, counts)
    check_misfit_is_not_a_swap(runs, prior, fit, request.progress)
    fit_finished = time.perf_counter()
    # Compare each run with the fitted model's prediction.
    reports = []
    model_doubts: list[Doubt] = []
    for each, misfit, misfit_fraction in zip(counts, fit.misfits, fit.misfit_shares, strict=True):
        reports.append(
            compare_model_with_run(
                each,
                fitted_chip,
                request.progress,
                decoder=request.decoder,
                misfit=misfit,
                misfit_share=misfit_fraction,
            )
        )
        model_doubts += map(Doubt, misfit_warnings(each, reports[-1]))
    warn(
        *(Doubt(finding) for each in counts for finding in each.diagnosis.findings(known_dead)), *model_doubts
    )
    # Record the dead parts and the doubts in the learned chip, and report.
    found_dead = frozenset().union(*(each.diagnosis.dead_parts for each in counts))
    device = with_dead_parts_marked(fitted_chip, calibration, runs, found_dead)
    lineage = replace(device.learned, bits=tuple(each.digest for each in counts), doubts=tuple(model_doubts))
    device = replace(device, learned=lineage, notes=tuple(model_doubts))
    if any(each.ler is None for each in reports):
        warn("some runs have no observables, so their failure rate is unknown; give --observables")
    warn(*(doubt for run in runs for doubt in run.recording.doubts()))
    if (min_shots := min(each.shots for each in reports)) < ADVISED_SHOTS:
        warn(f"a run has only {min_shots:,} shots, and {ADVISED_SHOTS:,} are advised for a good frame")
    if len(runs) == 1:
        warn("one run shows one basis best; add a run in the other basis for a surer frame")
    seconds = {"fit_seconds": fit_finished - started, "check_seconds": time.perf_counter() - fit_finished}
    name = Path(given.name).name if given else None
    report = FitReport(device=device, fit=fit, prior=name, runs=tuple(reports), seconds=seconds)
    if destination:
        report.save(destination)
    return Learned(device, report, warn.messages)


def _runs_and_prior(request: LearnRequest, warn: Warnings) -> tuple[list[Run], Device | None]:
    """Return the runs, and the chip to start from: that of --calibration, or else a frame's, or else None."""
    prior = named_calibration(request, warn)
    if found := experiment_in(request):
        design, folder = found
        frame = next(iter(design.frames.values()))
        memories = SharedMemories(warn)
        program_runs, _ = runs_of_experiment(design, folder, request, memories, warn)
        runs = [each.run for each in program_runs]
        # Warnings about the decoder's weights do not apply to learning, so they are discarded.
        check_policies_not_swapped(
            arm_runs_of(design, program_runs, request, prior, None, memories, Warnings()), warn
        )
        prior = prior or with_old_release_corrected(frame, warn).device
    elif frames := frames_in(request, warn):
        runs = [run for _, run in runs_of_frames(frames, request, [request.rounds], warn)]
        prior = prior or with_old_release_corrected(frames[-1], warn).device
    else:
        runs = runs_of_written_circuits(request, request.rounds, prior, warn)
    tried = {qubit for run in runs for qubit in run.qubits}
    limits.check_limit("qubits to learn", len(tried), limits.LEARNED_QUBITS, "learn smaller patches in turn")
    if overrides := reading_settings(request).overrides if request.calibration is None else ():
        prior = with_overrides(prior or blank_chip(runs), overrides)
    if prior is None:
        return runs, None
    if len({replace(run.experiment.controls, version=0) for run in runs}) > 1:
        raise ChameleonError(
            "these runs differ in their decoupling or readout, and so in their noise; learn each apart"
        )
    prior = prior.under_controls(runs[0].experiment.controls)
    for run in runs:
        check_run_is_from_chip(run, prior)
    return runs, replace(prior.without_gate_noise(), notes=())
