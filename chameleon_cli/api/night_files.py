"""The files that a night publishes: making them from its frame, and making them again if some are lost."""

import contextlib

from chameleon_cli.api.export import program_files
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import read_frame
from chameleon_cli.frames.writer import frame_text
from chameleon_cli.nights.folder import StateFolder
from chameleon_cli.nights.programs import FRAME_FILE, Deployment
from chameleon_cli.nights.record import Night
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import read_bytes
from chameleon_cli.support.progress import Warnings


def deployment_of(frame: Frame, warn: Warnings) -> Deployment:
    """Return a frame with its files: the frame file, and each basis's program and noisy stim circuit."""
    files = {FRAME_FILE: frame_text(frame).encode()}
    for kind in circuits_of_frame(frame).classes:
        for ending, content in program_files(frame, kind.other, None, warn).items():
            files[f"{kind.other}.{ending}"] = content
    return Deployment(frame, files)


def saved_frame(folder: StateFolder, night: str) -> tuple[Frame, bytes] | None:
    """Return a night's frame and the bytes of its file, from any undamaged copy; None if there is none."""
    for path in folder.frame_copies(night):
        with contextlib.suppress(ChameleonError):
            return read_frame(path), read_bytes(path)
    return None


def saved_deployment(folder: StateFolder, night: Night) -> tuple[Deployment, list[str]] | None:
    """Return what a night published, and the names of the files that had to be made again from its frame.

    Returns None if the frame itself is gone.
    """
    if (saved := saved_frame(folder, night.night)) is None:
        return None
    frame, frame_file = saved
    on_disk = folder.files_of(night.night)
    deployment = Deployment(frame, on_disk | {FRAME_FILE: frame_file})
    # Each entry of `file_hashes` is "NAME:HASH".
    changed = {each.partition(":")[0] for each in set(night.file_hashes) - set(deployment.file_hashes)}
    if damaged := changed.union(deployment.damaged_files()):
        remade_files = deployment_of(frame, Warnings()).files
        deployment = Deployment(
            frame,
            {**deployment.files, **{name: remade_files[name] for name in damaged if name in remade_files}},
        )
    return deployment, sorted(
        name for name, content in deployment.files.items() if on_disk.get(name) != content
    )
