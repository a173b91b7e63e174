"""Telling apart the ways in which `learn` and `decode` can be given their runs."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from chameleon_cli.api.inputs.calibrations import (
    SYNTHETIC_QUBITS,
    check_unread,
    device_from,
    reading_settings,
    recalled_settings,
)
from chameleon_cli.api.learning.runs import SingleRoundError, run_of_folder, runs_of_circuits, several
from chameleon_cli.api.options.declaring import unused_flags
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.experiments.design import Design
from chameleon_cli.experiments.folder import is_experiment_folder, read_folder
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reading import as_frame
from chameleon_cli.learning.runs import Run
from chameleon_cli.support.errors import ChameleonError

Request = Any
"""A `LearnRequest` or a `DecodeRequest`. Their modules import this one."""


def sources_of(request: Request) -> list[Any]:
    """Return the folders, frames or experiment that a request names."""
    is_single = isinstance(request.runs, str | os.PathLike | Frame) or hasattr(request.runs, "programs")
    return [request.runs] if is_single else list(request.runs)


def _is_folder(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def input_files(request: Request) -> list[str]:
    """Return the files that a request reads, which an output must not replace."""
    lists = (request.circuit, request.measurements, request.detections, request.sweeps, request.observables)
    given = [*sources_of(request), request.calibration, *(each for items in lists for each in several(items))]
    patterns = ("experiment.json", "frames/*", "results/*", "circuit_*", "*.b8", "*.01")
    given += [
        p for each in sources_of(request) if _is_folder(each) for at in patterns for p in Path(each).glob(at)
    ]
    return [os.fspath(each) for each in given if isinstance(each, str | os.PathLike)]


def named_calibration(request: Request, warn: Callable[..., None]) -> Device | None:
    """Return the chip of --calibration, if that is given. It is read with the first frame's settings."""
    settings = reading_settings(request)
    if request.calibration is None:
        check_unread(replace(settings, exclude=(), overrides=()))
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

    A dataset has folders of one round, which `skips_single_rounds` leaves out with a warning.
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
