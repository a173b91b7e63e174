"""`decode` from Python: from a chip's results to each policy's error per round, the gains and Λ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from chameleon_cli.api.inputs.arguments import id_list, output_path
from chameleon_cli.api.inputs.arms import (
    ProgramRun,
    SharedMemories,
    arm_of_frame,
    arm_runs_of,
    circuit_distance,
    runs_of_experiment,
)
from chameleon_cli.api.inputs.calibrations import reading_settings
from chameleon_cli.api.inputs.decoders import requested_decoder
from chameleon_cli.api.inputs.memories import read_source
from chameleon_cli.api.inputs.runs import (
    experiment_in,
    frames_in,
    input_files,
    named_calibration,
    runs_of_frames,
    runs_of_written_circuits,
    sources_of,
)
from chameleon_cli.api.options.declarations import takes
from chameleon_cli.api.options.experiment import DecodeRequest
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import without_excluded_parts
from chameleon_cli.calibration.loader import with_overrides
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import circuits_of_source
from chameleon_cli.circuits.noise.layered_noise import own_idle_rates
from chameleon_cli.experiments.analysis import ArmRun, analyse
from chameleon_cli.experiments.design import Arm, Design, Program, numbered_policy
from chameleon_cli.experiments.report import Decoded
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.learning.chip_fit import (
    blank_chip,
    check_run_is_from_chip,
    known_dead_parts,
    with_all_run_parts_working,
)
from chameleon_cli.learning.runs import Run
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.progress import Warnings


@takes(DecodeRequest)
def decode(request: DecodeRequest) -> Decoded:
    """Decode a chip's memory runs, and fit the error per round. The keywords are the command's flags.

    Args:
        (the options)

    Returns:
        Each policy's logical error per round; the frame's gain over each rival, with a verdict; and Λ, the
        factor by which the error falls from distance d to d+2. Each comes with its prediction.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3", mean_t2="25us")
    >>> plan = chameleon.experiment(frame, against="css", rounds=[3, 12])
    >>> results = [circuit.compile_sampler(seed=1).sample(20_000) for circuit in plan.to_stim()]
    >>> print(chameleon.decode(plan, measurements=results).comparisons[0].verdict)
    better
    """
    destination = output_path(request.output, *input_files(request))
    warn = Warnings(request.on_warning)
    decoder = requested_decoder(request.decoder)
    calibration = named_calibration(request, warn)
    memories = SharedMemories(warn)
    missing: list[str] = []
    design = None
    if found := experiment_in(request):
        design, folder = found
        program_runs, missing = runs_of_experiment(design, folder, request, memories, warn)
    elif frames := frames_in(request, warn):
        design, program_runs = _design_of_frames(frames, request, memories, warn)
    if design:
        arms = list(design.frames)
        runs = arm_runs_of(design, program_runs, request, calibration, request.decoder, memories, warn)
    else:
        runs = _arm_runs_of_circuits(request, calibration, warn)
        arms = list(dict.fromkeys(each.arm for each in runs))
    for recording in (each.run.recording for each in runs):
        warn(*recording.doubts())
    choose_decoder = partial(DecoderChoice.for_experiment, name=decoder)
    result = analyse(arms, runs, missing, choose_decoder, request.progress, warn)
    if destination:
        write_atomically(destination, result.to_csv())
    return result


def _design_of_frames(
    frames: Sequence[Frame], request: DecodeRequest, memories: SharedMemories, warn: Warnings
) -> tuple[Design, list[ProgramRun]]:
    """Return a design and its runs, for frames whose results were given without an experiment.

    The first frame of each distance is compared with the later frames of that distance.
    """
    numbered_frames: dict[Arm, Frame] = {}
    for frame in frames:
        numbered_frames[arm_of_frame(frame, numbered_frames, memories)] = frame
    arms = list(numbered_frames)
    for index, arm in enumerate(arms):
        alike = [a.policy for a in arms if (a.distance, a.observables) == (arm.distance, arm.observables)]
        if arm.policy == "frame":
            arms[index] = replace(arm, rivals=tuple(alike[1:]))
    repeats: Counter[Program] = Counter()
    runs = []
    for index, run in runs_of_frames(frames, request, request.rounds or [None], warn):
        arm = arms[index]
        basis = str(run.experiment.basis)
        program = Program(name="", policy=arm.policy, distance=arm.distance, basis=basis, rounds=run.rounds)
        runs.append(ProgramRun(program, repeats[program], run))
        repeats[program] += 1
    return Design(frames=dict(zip(arms, frames, strict=True)), programs=tuple(repeats)), runs


def _arm_runs_of_circuits(request: DecodeRequest, calibration: Device | None, warn: Warnings) -> list[ArmRun]:
    """Return the runs of Google's folders or of --circuit. The runs on one set of qubits are one arm."""
    if request.rounds and len(request.rounds) > 1:
        raise ChameleonError("a circuit has its own length; drop --rounds, and give a circuit of each length")
    runs = runs_of_written_circuits(
        request, request.rounds[0] if request.rounds else None, calibration, warn, skips_single_rounds=True
    )
    has_folder = bool(sources_of(request))
    if (overrides := reading_settings(request).overrides) and not calibration:
        if any(_memory_with_own_noise(run, has_folder=has_folder) for run in runs):
            raise ChameleonError(
                "--set changes a calibration's values, and these circuits are weighted by their own noise; "
                "give --calibration, or drop --set"
            )
        calibration = with_overrides(blank_chip(runs), overrides)
    if calibration:
        for run in runs:
            check_run_is_from_chip(run, calibration)
    chip = calibration or blank_chip(runs)
    if request.calibration is None:
        chip = without_excluded_parts(chip, id_list(request.exclude))
    device = with_all_run_parts_working(chip, runs)
    arms: dict[frozenset[str], Arm] = {}
    repeats: Counter[tuple[object, ...]] = Counter()
    arm_runs = []
    for run in runs:
        own_noise = None if calibration else _memory_with_own_noise(run, has_folder=has_folder)
        if not (calibration or own_noise):
            warn(
                "there is no calibration and the circuit has no noise, so the decoder has typical weights "
                "and nothing is predicted; give --calibration, such as one from `chameleon learn`"
            )
        qubits = frozenset(run.qubits)
        if qubits not in arms:
            distance = circuit_distance(run.memory_on(device))
            patch = 1 + sum(arm.distance == distance for arm in arms.values())
            arms[qubits] = Arm(
                policy=numbered_policy("circuit", patch),
                base_policy="circuit",
                distance=distance,
                family="circuit",
                observables=run.experiment.observables,
                objective=Objective.WORST,
            )
        program = (qubits, run.experiment.basis, run.rounds)
        arm_runs.append(
            ArmRun(
                arm=arms[qubits],
                repeat=repeats[program],
                run=run,
                model=own_noise or run.memory_on(device),
                device=device,
                known_dead=frozenset(known_dead_parts(chip, [run])),
                is_predictable=bool(request.calibration or own_noise),
            )
        )
        repeats[program] += 1
    return arm_runs


def _memory_with_own_noise(run: Run, *, has_folder: bool) -> MemoryExperiment | None:
    """Return a run's memory under the noise of its circuit, or of its folder's circuit_noisy.stim, if any."""
    source = run.experiment.source
    assert source is not None
    if has_folder and (noisy := Path(source.files[0]).with_name("circuit_noisy.stim")).is_file():
        source = read_source([str(noisy)])
    circuits = circuits_of_source(source)
    if not circuits.has_own_noise:
        return None
    memory = MemoryExperiment(
        code=circuits.code,
        source=source,
        rates=np.zeros((circuits.code.n, 3)),
        noise=replace(run.experiment.noise, model="circuit"),
        keeps_own_noise=True,
        kind=circuits.classes[0],
    )
    if (circuits.code.n, memory.circuit.detectors) != (len(run.gates), run.recording.circuit.num_detectors):
        raise ChameleonError(
            f"{source.files[0]}: its qubits or detectors differ from circuit_ideal.stim's, so its noise "
            "cannot weight the decoder; give --calibration"
        )
    return replace(memory, rates=own_idle_rates(memory.circuit, circuits.code.n))
