"""The folders for shipped data and for caches, and the number of cores that this process may use."""

import os
import stat
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def shipped_folder(name: str) -> Path:
    """Return the folder "luts" or "calibrations": inside the package in a wheel, beside it in a checkout."""
    installed = PACKAGE / "data" / name
    return installed if installed.is_dir() else PACKAGE.parent / name


def is_writable(folder: Path) -> bool:
    """Return whether files can be written in `folder`, which is created if it is missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def cache_folder() -> Path | None:
    """Return the first cache folder that can be written, or None if there is none."""
    return next((folder for folder in _cache_candidates() if is_writable(folder)), None)


def _cache_candidates() -> Iterator[Path]:
    """Yield $CHAMELEON_CACHE, then the user's cache folder, then a private temporary folder."""
    if chosen := os.environ.get("CHAMELEON_CACHE"):
        yield Path(chosen)
    base = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if base.is_absolute():
        yield base / "chameleon"
    try:
        user = os.getuid()
        private = Path(tempfile.gettempdir()) / f"chameleon-{user}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        # Compiled code is loaded from here, so nobody else may be able to write it.
        if status.st_uid == user and stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o022:
            yield private
        else:
            yield Path(tempfile.mkdtemp(prefix="chameleon-"))
    except (OSError, AttributeError):
        return


def usable_cores() -> int:
    """Return the number of cores that this process may run on, which can be fewer than the computer has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def prepare_matplotlib() -> None:
    """Point matplotlib at our cache folder. Call this before importing matplotlib.

    Without a writable folder of its own, matplotlib complains on stderr.
    """
    if "MPLCONFIGDIR" not in os.environ and (folder := cache_folder()):
        os.environ["MPLCONFIGDIR"] = str(folder / "matplotlib")
