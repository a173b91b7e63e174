"""Reading the runs that `learn` and `decode` are given. A *run* is one circuit and its recorded shots.

The runs can be given in four ways:

- As an experiment or its folder. `experiment_in` finds it, and `arms` reads its runs.
- As frames and their bits. `frames_in` finds the frames, and `runs_of_frames` reads the runs.
- As folders of Google's published runs, which `runs_of_written_circuits` reads.
- As --circuit and its bits, which `runs_of_written_circuits` reads too.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import stim

from chameleon_cli.api.export import memory_to_run
from chameleon_cli.api.inputs.arguments import qubit_list
from chameleon_cli.api.inputs.calibrations import (
    SYNTHETIC_QUBITS,
    device_from,
    reading_settings,
    recalled_settings,
    refuse_reading_options,
)
from chameleon_cli.api.inputs.memories import read_source
from chameleon_cli.api.options.declarations import unused_flags
from chameleon_cli.api.options.learn import RunOptions
from chameleon_cli.calibration.chip.device import Device, Position, match_ids
from chameleon_cli.circuits.ideal.idle_windows import NOWHERE_TO_ACT
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import circuits_of_frame, circuits_of_source
from chameleon_cli.circuits.memory.frame_experiments import device_of
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.writers.stim_text import memory_circuit
from chameleon_cli.experiments.design import Design
from chameleon_cli.experiments.folder import is_experiment_folder, read_folder
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import as_frame
from chameleon_cli.learning.bit_files import FORMATS
from chameleon_cli.learning.bits import Bits
from chameleon_cli.learning.runs import Recording, Run
from chameleon_cli.learning.vendor_bits import is_qiskit_data
from chameleon_cli.support.errors import ChameleonError, counted
from chameleon_cli.support.files import split_paths
from chameleon_cli.support.qubits import check_id, check_unique
from chameleon_cli.support.text import from_comment

Request = Any
"""A `LearnRequest` or a `DecodeRequest`. It cannot be typed as those, since `learn` imports this module."""


def sources_of(request: Request) -> list[Any]:
    """Return the folders, frames or experiment that a request names."""
    is_single = isinstance(request.runs, str | os.PathLike | Frame) or hasattr(request.runs, "programs")
    return [request.runs] if is_single else list(request.runs)


def _is_folder(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def input_files(request: Request) -> list[str]:
    """Return the files that a request reads, which an output must not replace."""
    lists = (request.circuit, request.measurements, request.detections, request.sweeps, request.observables)
    given = [
        *sources_of(request),
        request.calibration,
        *(each for items in lists for each in as_run_list(items)),
    ]
    patterns = ("experiment.json", "frames/*", "results/*", "circuit_*", "*.b8", "*.01")
    for folder in filter(_is_folder, sources_of(request)):
        given += [path for pattern in patterns for path in Path(folder).glob(pattern)]
    return [os.fspath(each) for each in given if isinstance(each, str | os.PathLike)]


def named_calibration(request: Request, warn: Callable[..., None]) -> Device | None:
    """Return the chip of --calibration, or None if that is not given.

    The file is read with the settings that the first frame remembers, unless the request gives others.
    """
    settings = reading_settings(request)
    if request.calibration is None:
        refuse_reading_options(replace(settings, exclude=(), overrides=()))
        return None
    warn(
        *unused_flags(request, ("gate_noise",), "the idle-only score; a run's gate errors are modelled apart")
    )
    sources = [each for each in sources_of(request) if isinstance(each, Frame) or _is_file(each)]
    if found := experiment_in(request):
        sources = list(found[0].frames.values())[:1]
    if sources:
        settings = recalled_settings(as_frame(sources[0]), request.calibration, settings)
    device = device_from(request.calibration, settings, n=SYNTHETIC_QUBITS)
    warn(*device.notes)
    return device


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isfile(source)


def experiment_in(request: Request) -> tuple[Design, Path | None] | None:
    """Return the experiment that a request names, with its folder if it has one; or None."""
    sources = sources_of(request)
    for source in sources:
        is_object = hasattr(source, "programs")
        if is_object or (_is_folder(source) and is_experiment_folder(Path(source))):
            if len(sources) > 1:
                raise ChameleonError(
                    "an experiment cannot be combined with other runs; give its folder alone"
                )
            return (source._design, None) if is_object else (read_folder(Path(source)), Path(source))
    return None


def frames_in(request: Request, warn: Callable[..., None]) -> list[Frame]:
    """Return the frames that a request names. There are none if it gives Google's folders or circuits."""
    sources = sources_of(request)
    folders = list(filter(_is_folder, sources))
    has_bits = request.measurements is not None or request.detections is not None
    for source in sources:
        if not isinstance(source, Frame) and not os.path.exists(source):
            raise ChameleonError(f"{source}: no such file or folder; give a run's folder, or a frame")
    if bool(sources) == (request.circuit is not None) or (
        folders and (has_bits or len(folders) < len(sources))
    ):
        raise ChameleonError(
            "give the runs in one way: as folders; as a frame with --measurements; or as --circuit with "
            "--measurements or --detections"
        )
    if folders or not sources:
        warn(*unused_flags(request, ("basis",), "a frame, since a circuit has its own basis"))
        return []
    if request.qubits is not None:
        raise ChameleonError("a frame names its own qubits; drop --qubits")
    return [as_frame(each) for each in sources]


def runs_of_written_circuits(
    request: Request,
    rounds: int | None,
    calibration: Device | None,
    warn: Callable[..., None],
    *,
    skips_single_rounds: bool = False,
) -> list[Run]:
    """Return the runs of Google's folders, or of --circuit.

    Args:
        rounds: The value of --rounds, if any.
        calibration: The chip of --calibration, if any. Its ids help to name the circuits' qubits.
        skips_single_rounds: Whether a folder with a single round, as Google's dataset has, is left out with a
            warning instead of refused.
    """
    if not (folders := sources_of(request)):
        return runs_of_circuits(request, rounds, calibration)
    warn(*unused_flags(request, ("sweeps", "observables"), "--measurements or --detections"))
    runs = []
    for folder in folders:
        try:
            runs.append(run_of_folder(Path(folder), request, rounds, calibration))
        except SingleRoundError:
            if not skips_single_rounds or (folder is folders[-1] and not runs):
                raise
            warn(f"{folder} has one round, with no idle window to measure, so it is left out")
    return runs


RecordingOf = Callable[..., Recording]
"""A function that returns a run's `Recording`, given the keyword `circuit`."""


class SingleRoundError(ChameleonError):
    """A run's circuit has no idle window between two rounds."""


def as_run_list(given: Any) -> list[Any]:
    """Return an option's value as a list with one item for each run.

    The value may be a list, names with commas between them, or a single item. A list whose entries are shots
    holds just one run, so it counts as a single item, and so does Qiskit's data.
    """
    if given is None:
        return []
    if isinstance(given, str):
        return list(split_paths(given))
    if not isinstance(given, list | tuple) or is_qiskit_data(given) or (given and _is_one_shot(given[0])):
        return [given]
    return list(given)


def _is_one_shot(item: Any) -> bool:
    """Return whether `item` is a row of numbers, and so the bits of one shot."""
    return (
        isinstance(item, list | tuple | np.ndarray)
        and len(item) > 0
        and isinstance(item[0], int | np.number | np.bool_)
    )


def recordings_in(options: RunOptions) -> list[RecordingOf]:
    """Return a `RecordingOf` for each run in --measurements or --detections.

    Each is paired with its --sweeps or its --observables, if those are given.
    """
    are_results = options.measurements is not None
    if are_results == (options.detections is not None):
        raise ChameleonError("give the runs' bits as one of --measurements and --detections")
    if (options.observables if are_results else options.sweeps) is not None:
        raise ChameleonError(
            "--sweeps goes with --measurements, and --observables with --detections; drop it"
        )
    name, other_name = ("measurements", "sweeps") if are_results else ("detections", "observables")
    bits = _bits_of(options, name)
    others = _bits_of(options, other_name)
    if others and len(others) != len(bits):
        raise ChameleonError(
            f"--{name} has {counted(len(bits), 'run')}, and --{other_name} {len(others)}; give one for each"
        )
    recordings: list[RecordingOf] = []
    for index, each in enumerate(bits):
        other = others[index] if others else None
        sweeps, flips = (other, None) if are_results else (None, other)
        recordings.append(partial(Recording, bits=each, are_results=are_results, sweeps=sweeps, flips=flips))
    return recordings


def _bits_of(options: RunOptions, name: str) -> list[Bits]:
    """Return the bits of each run in the option `name`. One file may hold several runs."""
    given = enumerate(as_run_list(getattr(options, name)), 1)
    return [bits for number, each in given for bits in Bits.runs_in(each, f"{name} {number}")]


def _paired(circuits: Sequence[Any], recordings: Sequence[RecordingOf]) -> Iterator[tuple[Any, RecordingOf]]:
    """Pair each recording with its circuit. With more runs than circuits, the circuits repeat in turn."""
    if not recordings or len(recordings) % len(circuits):
        raise ChameleonError(
            f"there are {counted(len(circuits), 'circuit')}, "
            f"and the bits of {counted(len(recordings), 'run')}; "
            "give the bits of each, X basis first, or name a frame's one --basis"
        )
    return zip(list(circuits) * (len(recordings) // len(circuits)), recordings, strict=True)


def run_of_frame(frame: Frame, memory: MemoryExperiment, recording: Recording) -> Run:
    """Return the run in which a frame's `memory` gave a `recording`."""
    placement = frame.placement
    positions = {qubit: at for qubit, at in placement.positions.items() if qubit in placement.qubit_ids}
    return Run(
        name=Path(recording.bits.name).name,
        experiment=memory,
        placement=replace(placement, positions=positions),
        gates=frame.all_gates,
        compiled_from=device_of(frame).learned.bits,
        recording=recording,
    )


def runs_of_frames(
    frames: Sequence[Frame], options: RunOptions, lengths: Sequence[int | None], warn: Callable[..., None]
) -> Iterator[tuple[int, Run]]:
    """Yield each run with the index of its frame.

    The bits must be ordered by frame, then by length in rounds, then by basis with X first.
    """
    wanted = []
    for index, frame in enumerate(frames):
        bases = [str(kind.other) for kind in reversed(circuits_of_frame(frame).classes)]
        wanted += [(index, *each) for each in product(lengths, [options.basis] if options.basis else bases)]
    for (index, rounds, basis), recording_of in _paired(wanted, recordings_in(options)):
        frame = frames[index]
        memory = memory_to_run(frame, basis, rounds, warn)
        recording = recording_of(
            circuit=stim.Circuit(memory_circuit(memory, frame.all_gates, noiseless=True))
        )
        yield index, run_of_frame(frame, memory, recording)


def runs_of_circuits(options: RunOptions, rounds: int | None, prior: Device | None) -> list[Run]:
    """Return the runs of --circuit. `prior` is the chip of --calibration, if any."""
    pairs = _paired(as_run_list(options.circuit), recordings_in(options))
    return [_run_of_circuit(circuit, recording_of, options, rounds, prior) for circuit, recording_of in pairs]


def run_of_folder(folder: Path, options: RunOptions, rounds: int | None, prior: Device | None) -> Run:
    """Return the run in a folder that is laid out as Google publishes its runs.

    If the folder has detection events and observables, those are read, which is quicker than converting the
    measurements. `prior` is the chip of --calibration, if any.
    """

    def bits(stem: str) -> Bits | None:
        paths = (folder / f"{stem}.{ending}" for ending in FORMATS)
        return next((Bits.runs_in(path, stem)[0] for path in paths if path.is_file()), None)

    circuit = folder / "circuit_ideal.stim"
    detections = bits("detection_events")
    flips = bits("obs_flips_actual")
    results = bits("measurements")
    if circuit.is_file() and detections and (flips or not results):
        recording_of = partial(Recording, bits=detections, are_results=False, flips=flips)
    elif circuit.is_file() and results:
        recording_of = partial(
            Recording, bits=results, are_results=True, sweeps=bits("sweep") or bits("sweep_bits")
        )
    else:
        raise ChameleonError(
            f"{folder}: a run's folder holds circuit_ideal.stim, and detection_events.b8 or measurements.b8; "
            "name each such folder, or use --circuit"
        )
    return replace(_run_of_circuit(circuit, recording_of, options, rounds, prior), name=folder.resolve().name)


def _run_of_circuit(
    given: Any, recording_of: RecordingOf, options: RunOptions, rounds: int | None, prior: Device | None
) -> Run:
    """Return the run of one stim circuit or its file, with the circuit's qubits named and placed."""
    try:
        source = read_source([os.fspath(given) if isinstance(given, os.PathLike) else given])
        circuits = circuits_of_source(source)
    except ChameleonError as error:
        if NOWHERE_TO_ACT not in str(error):
            raise
        raise SingleRoundError(str(error).replace(NOWHERE_TO_ACT, "and a run needs two rounds")) from None
    circuit = stim.Circuit(source.texts[0])
    ids, positions = _ids_from_coordinates(circuit, circuits.qubits)
    if named := _given_ids(source.texts[0], circuits.qubits, options, prior):
        # Our own exports have stim's (x, y), which is the column and then the row.
        if _ids_in_comments(source.texts[0], circuits.qubits):
            positions = {qubit: (y, x) for qubit, (x, y) in positions.items()}
        positions = {named[index]: positions[ids[index]] for index in ids if ids[index] in positions}
        ids = named
    recording = recording_of(circuit=circuit)
    noise = Noise(model="device", rounds=circuits.rounds_for(rounds))
    rates = np.zeros((circuits.code.n, 3))
    return Run(
        name=Path(recording.bits.name).name,
        experiment=MemoryExperiment(
            code=circuits.code, source=source, rates=rates, noise=noise, kind=circuits.classes[0]
        ),
        placement=replace(circuits.place([ids[index] for index in circuits.qubits]), positions=positions),
        gates=np.zeros(circuits.code.n, int),
        recording=recording,
    )


def _ids_from_coordinates(
    circuit: stim.Circuit, qubits: Sequence[int]
) -> tuple[dict[int, str], dict[str, Position]]:
    """Return each qubit's id by its index, and each id's position, from the circuit's QUBIT_COORDS.

    An id is "row_col". If some qubit lacks two coordinates, or two qubits share a point, the ids are the
    indices instead. Positions are given only if all the coordinates are whole numbers.
    """
    coordinates = circuit.get_final_qubit_coordinates()
    points = {index: tuple(coordinates.get(index, ())) for index in qubits}
    if any(len(point) != 2 for point in points.values()) or len(set(points.values())) < len(points):
        return {index: str(index) for index in qubits}, {}
    ids = {index: f"{row:g}_{col:g}" for index, (row, col) in points.items()}
    is_lattice = all(
        float(value).is_integer() and abs(value) < 1e6 for point in points.values() for value in point
    )
    return ids, {ids[index]: (int(row), int(col)) for index, (row, col) in points.items() if is_lattice}


def _given_ids(text: str, qubits: Sequence[int], options: RunOptions, prior: Device | None) -> dict[int, str]:
    """Return each qubit's id by its index, from --qubits or else from the comments that `export` writes.

    Comments are ignored unless more than half of their ids are on the chip `prior`, since they may be for
    another chip. The result is empty if there are no such ids.
    """
    if options.qubits is not None:
        ids = match_ids(qubit_list(options.qubits), {*prior.rates, *prior.excluded} if prior else ())
        if len(ids) != len(qubits):
            raise ChameleonError(
                f"--qubits names {len(ids)}, and the circuit has {len(qubits)}; name each of them"
            )
        check_unique(map(check_id, ids))
        return dict(zip(qubits, ids, strict=True))
    commented_ids = _ids_in_comments(text, qubits)
    return (
        commented_ids
        if prior is None or 2 * len(prior.rates.keys() & commented_ids.values()) > len(commented_ids)
        else {}
    )


def _ids_in_comments(text: str, qubits: Sequence[int]) -> dict[int, str]:
    """Return each qubit's id by its index, from the comments that `export` writes.

    The result is empty unless every qubit has an id of its own.
    """
    lines = re.findall(r"^# qubit (\d{1,9}) is (.+?)\s*$", text, re.MULTILINE)
    commented_ids = {int(index): check_id(from_comment(qubit)) for index, qubit in lines}
    return (
        commented_ids
        if sorted(commented_ids) == list(qubits) and len(set(commented_ids.values())) == len(commented_ids)
        else {}
    )
