"""Reading files within a size limit, and writing them so that a failure never leaves half a file."""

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
_pending_renames: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("held_back", default=None)
"""The (temporary file, target) pairs of the innermost `writes_held_back` block, or None outside any."""


def display_name(path: str | Path) -> str:
    """Return a path as messages show it: "-" becomes "standard input"."""
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


def read_bytes(path: str | Path, limit: int = limits.FILE_BYTES) -> bytes:
    """Return the content of a file, or of standard input for "-".

    A file that cannot be read, is empty or has more than `limit` bytes is refused.
    """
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
    """Return the archive (.xlsx, .npz) in `content`. Refuse it if damaged, or too large once unpacked."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise ChameleonError("the archive is damaged; save it again") from None
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.check_limit("bytes unpacked", unpacked, limits.UNPACKED_BYTES, "save only the data needed")
    return archive


def check_output(path: Path, *inputs: str | Path | None) -> None:
    """Refuse an output path that is a folder, lies in a missing folder, or is one of the `inputs`.

    Call this before the work starts, so that the work is not wasted.
    """
    if path.is_dir():
        raise ChameleonError(f"{path}: is a folder; name a file to write")
    if not path.parent.is_dir():
        raise ChameleonError(f"{path}: the folder {path.parent} does not exist; create it first")
    for source in inputs:
        if source is not None and path.is_file() and os.path.isfile(source) and path.samefile(source):
            raise ChameleonError(f"{path}: writing here would destroy an input; choose another name")


@contextlib.contextmanager
def writes_held_back() -> Iterator[None]:
    """Delay the effect of every `write_atomically` in the block until the block has succeeded.

    The content goes to temporary files at once. These are renamed to their targets at the end of the block,
    or deleted if it raises an exception.
    """
    pending: list[tuple[Path, Path]] = []
    token = _pending_renames.set(pending)
    try:
        yield
        for temporary, target in pending:
            with reporting_write_errors(target):
                os.replace(temporary, target)
    finally:
        _pending_renames.reset(token)
        for temporary, _ in pending:
            temporary.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str, *, at_once: bool = False) -> None:
    """Replace `path` in one step, so that neither a kill nor a full disk can leave half a file.

    Inside `writes_held_back`, the file is replaced only when that block ends. Pass `at_once` to replace it
    now, as is right for saved progress.
    """
    data = content.encode() if isinstance(content, str) else content
    pending = _pending_renames.get()
    if pending is None or at_once:
        with writes_held_back():
            write_atomically(path, data)
        return
    with reporting_write_errors(path):
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # a pipe or a device such as /dev/null must not be replaced
            return
        target = Path(os.path.realpath(path))
        temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
        with open(temporary, "xb") as stream:
            pending.append((temporary, target))
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))


@contextlib.contextmanager
def reporting_write_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into a `ChameleonError` that says that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise ChameleonError(
            f"{path}: cannot be written ({error.strerror}); any earlier file is untouched. "
            "Check the folder's permissions and free space"
        ) from None


def split_paths(text: str) -> list[str]:
    """Return the paths in a text that holds one path, or several with commas between them.

    A name may have commas of its own, as [[4,2,2]].mtx has. So the text is tried first as one existing path,
    and then as two. Failing that, it is split at each comma outside square brackets.
    """
    if os.path.exists(text):
        return [text]
    cuts = (index for index, char in enumerate(text) if char == ",")
    pairs = ([text[:cut].strip(), text[cut + 1 :].strip()] for cut in cuts)
    outside_brackets = [part.strip() for part in re.split(r",(?![^\[]*\])", text)]
    return next((pair for pair in pairs if all(map(os.path.exists, pair))), outside_brackets)
