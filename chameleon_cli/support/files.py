"""Bounded reads and atomic writes."""

import contextlib
import io
import os
import re
import secrets
import stat
import sys
import zipfile
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError

STANDARD_INPUT = "-"
_held_back: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("held_back", default=None)


def display_name(path: str | Path) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


def read_bytes(path: str | Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a file, or of standard input for "-"."""
    name = display_name(path)
    try:
        if str(path) == STANDARD_INPUT:
            content = sys.stdin.buffer.read(limit + 1) if sys.stdin else b""
        else:
            with open(path, "rb") as stream:
                content = stream.read(limit + 1)
    except OSError as error:
        raise ChameleonError(f"{name}: cannot be read ({error.strerror}); check the path") from None
    if len(content) > limit:
        raise ChameleonError(
            f"{name}: larger than the limit of {limit >> 20} MiB; check that it is the right file"
        )
    if not content:
        raise ChameleonError(f"{name}: the file is empty; export or download it again")
    return content


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def open_zip(content: bytes) -> zipfile.ZipFile:
    """An archive (.xlsx, .npz) whose unpacked size is within the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise ChameleonError("the archive is damaged; save it again") from None
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.check_limit("bytes unpacked", unpacked, limits.UNPACKED_BYTES, "save only the data needed")
    return archive


def check_output(path: Path, *inputs: str | Path | None) -> None:
    """Refuse, before any work is done, an output that cannot be written or that is one of the inputs."""
    if path.is_dir():
        raise ChameleonError(f"{path}: is a folder; name a file to write")
    if not path.parent.is_dir():
        raise ChameleonError(f"{path}: the folder {path.parent} does not exist; create it first")
    for source in inputs:
        if source is not None and path.is_file() and os.path.isfile(source) and path.samefile(source):
            raise ChameleonError(f"{path}: writing here would destroy an input; choose another name")


@contextlib.contextmanager
def writes_held_back() -> Iterator[None]:
    """Files written inside are made ready at once, but take their places only if the block ends well."""
    ready: list[tuple[Path, Path]] = []
    token = _held_back.set(ready)
    try:
        yield
        for scratch, target in ready:
            with writing(target):
                os.replace(scratch, target)
    finally:
        _held_back.reset(token)
        for scratch, _ in ready:
            scratch.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str, *, at_once: bool = False) -> None:
    """Replace `path` in one step, so that a reader, a kill or a full disk never meets half a file.

    `at_once` is for work in progress, which must not be held back.
    """
    data = content.encode() if isinstance(content, str) else content
    ready = _held_back.get()
    if ready is None or at_once:
        with writes_held_back():
            write_atomically(path, data)
        return
    with writing(path):
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # a pipe or a device such as /dev/null must not be replaced
            return
        target = Path(os.path.realpath(path))
        scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
        with open(scratch, "xb") as stream:
            ready.append((scratch, target))
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            scratch.chmod(stat.S_IMODE(target.stat().st_mode))


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into our own error."""
    try:
        yield
    except OSError as error:
        raise ChameleonError(
            f"{path}: cannot be written ({error.strerror}); any earlier file is untouched. "
            "Check the folder's permissions and free space"
        ) from None


def split_paths(text: str) -> list[str]:
    """One path, or several with commas between them.

    A name may have commas of its own, as [[4,2,2]].mtx has.
    """
    if os.path.exists(text):
        return [text]
    cuts = (index for index, char in enumerate(text) if char == ",")
    pairs = ([text[:cut].strip(), text[cut + 1 :].strip()] for cut in cuts)
    outside_brackets = [part.strip() for part in re.split(r",(?![^\[]*\])", text)]
    return next((pair for pair in pairs if all(map(os.path.exists, pair))), outside_brackets)
