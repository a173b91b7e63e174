"""Matching an experiment's results with its programs and its arms. An *arm* is one policy on one patch.

`experiment` uses this to set up the arms, and `decode` and `learn` to read their results.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import stim

from chameleon_cli.api.export import memory_to_run
from chameleon_cli.api.inputs.arguments import id_list
from chameleon_cli.api.inputs.calibrations import lost_parts, reading_settings, with_old_release_corrected
from chameleon_cli.api.inputs.runs import RecordingOf, Request, as_run_list, recordings_in, run_of_frame
from chameleon_cli.api.options.learn import RunOptions
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import without_excluded_parts
from chameleon_cli.calibration.loader import with_overrides
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import device_of
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.writers.stim_text import memory_circuit
from chameleon_cli.compiler.score.error_model import graphlike_distance
from chameleon_cli.experiments.analysis import ArmRun
from chameleon_cli.experiments.design import Arm, Design, Program, numbered_policy
from chameleon_cli.experiments.folder import result_files
from chameleon_cli.frames.frame import Frame
from chameleon_cli.learning.bits import Bits
from chameleon_cli.learning.chip_fit import (
    check_run_is_from_chip,
    known_dead_parts,
    with_all_run_parts_working,
)
from chameleon_cli.learning.logical_failures import FailureCount
from chameleon_cli.learning.runs import Recording, Run
from chameleon_cli.support.errors import ChameleonError, counted, listing
from chameleon_cli.support.progress import Doubt, Warnings
from chameleon_cli.support.qubits import natural_order


class SharedMemories:
    """A cache of memory experiments, which frames share if they differ only in their gates.

    Such frames are made from one another with `replace`, so they hold the very same placement and options.
    """

    def __init__(self, warn: Callable[..., None]) -> None:
        self._warn = warn
        self._cache: dict[tuple[object, ...], tuple[Frame, Any]] = {}

    def _cached(self, frame: Frame, key: tuple[object, ...], make: Callable[[], Any]) -> Any:
        """Return the value that is cached for the frame and `key`, calling `make` the first time."""
        key = (id(frame.placement), id(frame.options), *key)
        if key not in self._cache:
            # The key holds id()s, which Python may reuse once the frame is freed. So the frame is stored too.
            self._cache[key] = frame, make()
        return self._cache[key][1]

    def ideal(self, frame: Frame, basis: str | None, rounds: int | None) -> MemoryExperiment:
        """Return the memory that a frame's program runs. None means the default basis or length."""
        memory: MemoryExperiment = self._cached(
            frame, ("ideal", basis, rounds), lambda: memory_to_run(frame, basis, rounds, self._warn)
        )
        return memory

    def circuit(self, frame: Frame, basis: str, rounds: int | None) -> stim.Circuit:
        """Return the noiseless circuit that turns the program's results into detection events.

        Frames share this circuit too, since their gates change neither the measurements nor the detectors.
        """
        memory = self.ideal(frame, basis, rounds)
        return self._cached(
            frame,
            ("circuit", basis, rounds),
            lambda: stim.Circuit(memory_circuit(memory, frame.all_gates, noiseless=True)),
        )

    def noisy(self, frame: Frame, basis: str | None, rounds: int | None, device: Device) -> MemoryExperiment:
        """Return the memory that a frame's program runs, with the noise of `device`."""
        ideal = self.ideal(frame, basis, rounds)
        noise = Noise(model="device", rounds=ideal.noise.rounds)
        memory: MemoryExperiment = self._cached(
            frame,
            ("noisy", basis, rounds, id(device.rates)),
            lambda: replace(ideal, noise=noise).placed(device, frame.placement),
        )
        return memory


def decoder_calibrations(
    frames: Mapping[Arm, Frame], first: Device, warn: Callable[..., None]
) -> dict[Arm, Device]:
    """Return the calibration that weights each arm's decoder, and that its rates are predicted from.

    Every arm gets `first`, the calibration of the experiment's first frame. A rival that was weighted by its
    own, older calibration would lose for that reason alone. Only an arm that uses a part which is dead in
    `first` gets its own frame's calibration.
    """
    devices = {
        arm: device_of(frame) if lost_parts(frame, first.under_controls(frame.options.controls)) else first
        for arm, frame in frames.items()
    }
    (_, first_frame), *others = frames.items()
    differing = [
        arm.label
        for arm, frame in others
        if devices[arm] is first and device_of(frame).rates != device_of(first_frame).rates
    ]
    if foreign := [arm.label for arm, frame in others if devices[arm] is not first]:
        warn(
            Doubt(
                f"{listing(foreign, 3)}: some of its qubits are missing or dead in the first frame's "
                "calibration, so it is decoded with its own; check that the frames are for one chip"
            )
        )
    if differing:
        warn(
            f"{listing(differing, 3)}: compiled on other calibration values than the first frame. All "
            f"policies are "
            "weighted and predicted by the first frame's calibration, so that they are compared alike"
        )
    return devices


def circuit_distance(memory: MemoryExperiment) -> int | None:
    """Return the minimum number of faults that flip a memory's observable and fire no detector.

    Returns None if there are several observables, or if some fault fires more than two detectors.
    """
    symptoms = memory.own_faults.symptoms
    is_graph = memory.observables == 1 and all(len(symptom - {0}) <= 2 for symptom in symptoms)
    return (graphlike_distance(symptoms) or None) if is_graph else None


def arm_of_frame(frame: Frame, earlier: Mapping[Arm, Frame], memories: SharedMemories) -> Arm:
    """Return the arm of a frame that the user gave, with no rivals yet.

    The arm is numbered after the `earlier` frames of its distance. An adapted patch counts with its nominal
    distance.
    """
    distance = frame.surface_side or frame.code.distance
    distance = distance or circuit_distance(memories.noisy(frame, None, None, device_of(frame)))
    alike = [other for arm, other in earlier.items() if arm.distance == distance]
    # Λ averages a policy's patches. A second frame on the same patch is another policy.
    on_same_patch = sum(set(other.placement.qubit_ids) == set(frame.placement.qubit_ids) for other in alike)
    return Arm(
        policy=numbered_policy("frame", 1 + len(alike)),
        base_policy=numbered_policy("frame", 1 + on_same_patch),
        distance=distance,
        family="surface" if frame.surface_side else frame.code.family,
        observables=circuits_of_frame(frame).observables,
        objective=frame.objective,
    )


class ProgramRun(NamedTuple):
    """One run of one of an experiment's programs. `repeat` is the number of earlier runs of that program."""

    program: Program
    repeat: int
    run: Run


def runs_of_experiment(
    design: Design,
    folder: Path | None,
    options: RunOptions,
    memories: SharedMemories,
    warn: Callable[..., None],
) -> tuple[list[ProgramRun], list[str]]:
    """Return an experiment's runs in the order in which they ran, and the programs that have no results.

    The results are those that `options` gives, or else those in the experiment's `folder`.
    """
    for flag in ("circuit", "rounds", "basis", "qubits"):
        if getattr(options, flag) is not None:
            raise ChameleonError(f"an experiment knows its own programs; drop --{flag}")
    if any(
        getattr(options, flag) is not None for flag in ("measurements", "detections", "sweeps", "observables")
    ):
        recordings = _recordings_in_list(design.programs, options, warn)
    elif folder:
        recordings = _recordings_in_folder(design, folder, warn)
    else:
        raise ChameleonError(
            "give the job's results as measurements=, in the order of the experiment's programs"
        )
    runs = []
    for repeat in range(max(map(len, recordings.values()))):
        for program, of_program in recordings.items():
            if repeat < len(of_program) and (recording_of := of_program[repeat]):
                frame = design.frames[design.arm_of(program)]
                memory = memories.ideal(frame, program.basis, program.rounds)
                recording = recording_of(circuit=memories.circuit(frame, program.basis, program.rounds))
                runs.append(ProgramRun(program, repeat, run_of_frame(frame, memory, recording)))
    if not runs:
        raise ChameleonError("every result is None; give the results of the programs that were run")
    missing = [program.name for program, of_program in recordings.items() if not any(of_program)]
    gaps = [
        f"repeat {repeat} of {program.name}"
        for program, of_program in recordings.items()
        for repeat, recording in enumerate(of_program, 1)
        if any(of_program) and not recording
    ]
    if absent := missing + gaps:
        warn(Doubt(f"no results for {listing(absent, len(absent))}; the other runs are used"))
    return runs, missing


def _recordings_of(given: Any, name: str) -> list[RecordingOf | None]:
    """Return a recording for each run in one file or result object. `name` is for messages."""
    return [partial(Recording, bits=bits, are_results=True) for bits in Bits.runs_in(given, name)]


def _recordings_in_folder(
    design: Design, folder: Path, warn: Callable[..., None]
) -> dict[Program, list[RecordingOf | None]]:
    """Return each program's results in the folder's results/, by repeat. A missing repeat is None."""
    files, strays = result_files(folder, design)
    if not any(files.values()):
        raise ChameleonError(
            f"{folder / 'results'}: it holds no program's results; save each under its program's name, as in "
            f"{design.programs[0].name}.npy, or give the job's results as --measurements"
        )
    if strays:
        warn(
            Doubt(
                f"{folder / 'results'}: not named after a program, so not read: "
                f"{listing(p.name for p in strays)}"
            )
        )
    by_number = {
        program: {_repeat_label(path): _recordings_of(path, program.name) for path in files[program.name]}
        for program in design.programs
    }
    labels = sorted({label for of_program in by_number.values() for label in of_program}, key=natural_order)
    is_numbered = all(label.isdigit() for label in labels) and all(
        len(of_program) == len(files[program.name]) and all(len(each) == 1 for each in of_program.values())
        for program, of_program in by_number.items()
    )
    if not is_numbered:
        return {
            program: [each for path in files[program.name] for each in _recordings_of(path, program.name)]
            for program in design.programs
        }
    # Drift is measured between repeats, so a run must keep its number when an earlier one is missing.
    return {
        program: [of_program[label][0] if label in of_program else None for label in labels]
        for program, of_program in by_number.items()
    }


def _repeat_label(path: Path) -> str:
    """Return the "2" of NAME.2.b8, or "" if the file's name has no such number."""
    found = re.match(r"[^.]*\.([0-9]+)\.", path.name)
    return found[1] if found else ""


def _recordings_in_list(
    programs: Sequence[Program], options: RunOptions, warn: Callable[..., None]
) -> dict[Program, list[RecordingOf | None]]:
    """Return each program's results, from a list that goes through the programs once or several times."""
    recordings: list[RecordingOf | None] = []
    items = as_run_list(options.measurements)
    if any(item is None for item in items):
        for number, item in enumerate(items, 1):
            recordings += [None] if item is None else _recordings_of(item, f"measurements {number}")
    else:
        recordings += recordings_in(options)
    if len(recordings) % len(programs):
        warn(
            Doubt(
                f"there are {counted(len(programs), 'program')} and {counted(len(recordings), 'result')}, so "
                "the job is taken to have stopped early. If a result is missing from the middle, save each "
                "in results/ under its program's name"
            )
        )
    return {program: recordings[index :: len(programs)] for index, program in enumerate(programs)}


def arm_runs_of(
    design: Design,
    runs: Sequence[ProgramRun],
    request: Request,
    calibration: Device | None,
    decoder: object,
    memories: SharedMemories,
    warn: Warnings,
) -> list[ArmRun]:
    """Return an experiment's runs, each with its noise model, and its saved prediction if that holds.

    Args:
        calibration: The chip of --calibration, or None for the chip of the experiment's first frame.
        decoder: The value of --decoder. The saved predictions do not hold for another decoder or calibration.
    """
    overrides = reading_settings(request).overrides
    chip = calibration or device_of(with_old_release_corrected(next(iter(design.frames.values())), warn))
    if overrides and not calibration:
        chip = with_overrides(chip, overrides)
    with_exclusions = chip if calibration else without_excluded_parts(chip, id_list(request.exclude))
    has_new_parameters = bool(calibration or overrides)
    saved_predictions_apply = not has_new_parameters and decoder in (None, design.decoder)
    if calibration:
        for each in runs:
            check_run_is_from_chip(each.run, calibration)
    if has_new_parameters:
        devices = dict.fromkeys(design.frames, with_all_run_parts_working(chip, [each.run for each in runs]))
    else:
        devices = decoder_calibrations(design.frames, chip, warn)
    arm_runs = []
    for program, repeat, run in runs:
        arm = design.arm_of(program)
        has_prediction = saved_predictions_apply and program.predicted_shots
        arm_runs.append(
            ArmRun(
                arm=arm,
                repeat=repeat,
                run=run,
                model=memories.noisy(design.frames[arm], program.basis, program.rounds, devices[arm]),
                device=devices[arm],
                known_dead=frozenset(
                    known_dead_parts(with_exclusions, [run]) if has_new_parameters or request.exclude else ()
                ),
                prediction=FailureCount(program.predicted_errors, program.predicted_shots)
                if has_prediction
                else None,
            )
        )
    return arm_runs
