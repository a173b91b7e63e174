"""The state folder. `current` is a link to one night's folder, so all its files switch in one step.

That step is what makes a night count. The night's folder holds its own record, so a job that dies before it
has added that to the history loses nothing, and one that dies sooner leaves only a folder to sweep away.
"""

import contextlib
import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path

from chameleon_cli.nights.record import FORMAT, VERSION, History, Night
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import read_bytes, write_atomically, writing
from chameleon_cli.support.records import record_from_document
from chameleon_cli.support.text import decode, parse_json, to_json

_MARK = "format.json"
_HISTORY = "history.jsonl"
_RECORD = "night.json"
_UNFINISHED = ".unfinished"
_RESTORE = "restore it, or delete that line"

_locks: set[int] = set()


def _close_locks() -> None:
    """A worker must not hold the folder after its job was killed."""
    while _locks:
        os.close(_locks.pop())


os.register_at_fork(after_in_child=_close_locks)


@dataclass(frozen=True)
class StateFolder:
    """All that `nightly` keeps from one night to the next."""

    path: Path

    @property
    def current(self) -> Path:
        return self.path / "current"

    def of_night(self, night: str) -> Path:
        return self.path / "nights" / night

    def history(self) -> History:
        """It needs no lock."""
        self._check_format()
        nights = self._listed()
        return History(self.path, nights + self._unlisted(nights))

    def _check_format(self) -> None:
        if not (self.path / _MARK).is_file():
            raise ChameleonError(
                f"{self.path}: not a folder of `chameleon nightly`; name one, or a new folder"
            )
        with located(self.path / _MARK):
            mark = parse_json(decode(read_bytes(self.path / _MARK)))
            if not isinstance(mark, dict) or (mark.get("format"), mark.get("version")) != (FORMAT, VERSION):
                raise ChameleonError(
                    "this version of the folder is unknown to this release; upgrade Chameleon"
                )

    def _listed(self) -> list[Night]:
        path = self.path / _HISTORY
        # What follows the last line end was cut short.
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        return [
            _parsed(line, f"{path}, line {number}") for number, line in enumerate(lines, 1) if line.strip()
        ]

    def _unlisted(self, listed: list[Night]) -> list[Night]:
        """The deployed night, if its job died before it was added to the history."""
        if not (record := self.current / _RECORD).is_file():
            return []
        night = _parsed(read_bytes(record), record)
        return [] if any(each.night == night.night for each in listed) else [night]

    @contextmanager
    def opened(self) -> Iterator[History]:
        """Make or lock the folder, and finish whatever a dead job left undone."""
        with writing(self.path):
            self.path.mkdir(exist_ok=True)
            handle = os.open(self.path, os.O_RDONLY)
        _locks.add(handle)
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ChameleonError(f"{self.path}: another job is running here; let it finish") from None
            if not (self.path / _MARK).exists() and not {"current", "nights"} & set(os.listdir(self.path)):
                mark = to_json({"format": FORMAT, "version": VERSION}) + "\n"
                write_atomically(self.path / _MARK, mark, at_once=True)
            self._check_format()
            with writing(self.path):
                nights = self._recovered()
            yield History(self.path, nights)
        finally:
            _locks.discard(handle)
            os.close(handle)

    def _recovered(self) -> list[Night]:
        nights = self._listed()
        for night in self._unlisted(nights):
            self.add(night)
            nights.append(night)
        shutil.rmtree(self.path / _UNFINISHED, ignore_errors=True)
        if nights and (deployed := nights[-1].deployed) and not self.current.is_symlink():
            # A copy of the folder may have turned the link into a folder of its own.
            self._switch_to(deployed)
        return nights

    def new_id(self, history: History, now: datetime) -> str:
        """The date in UTC, and a count within it."""
        taken = {night.night for night in history.nights}
        return next(name for number in count(1) if (name := f"{now:%Y-%m-%d}-{number:03}") not in taken)

    def add(self, night: Night) -> None:
        """To the history."""
        with writing(self.path), open(self.path / _HISTORY, "ab+", buffering=0) as stream:
            stream.seek(0)
            stream.truncate(stream.read().rfind(b"\n") + 1)
            line = _line(night)
            if stream.write(line) != len(line):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            os.fsync(stream.fileno())

    def deploy(self, night: Night, files: Mapping[str, bytes]) -> None:
        """Keep a night's files and make them the current ones, all together or not at all."""
        draft = self.path / _UNFINISHED
        folder = self.of_night(night.night)
        try:
            with writing(self.path):
                draft.mkdir()
                for name, content in {**files, _RECORD: _line(night)}.items():
                    self._store(draft / name, content)
                _sync(draft)
                folder.parent.mkdir(exist_ok=True)
                # A job that died just here may have left a folder under the id that it never recorded.
                shutil.rmtree(folder, ignore_errors=True)
                draft.rename(folder)
                _sync(folder.parent)
                self._switch_to(night.night)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _store(self, path: Path, content: bytes) -> None:
        """A file that has not changed takes no more room."""
        old = self.current / path.name
        with contextlib.suppress(OSError):
            if old.read_bytes() == content:
                os.link(old, path)
                return
        with open(path, "xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())

    def _switch_to(self, night: str) -> None:
        link = self.path / ".link"
        link.unlink(missing_ok=True)
        link.symlink_to(Path("nights", night))
        if self.current.is_dir() and not self.current.is_symlink():
            self.files_of(night)
            shutil.rmtree(self.current)
        link.replace(self.current)
        _sync(self.path)

    def files_of(self, night: str) -> dict[str, bytes]:
        """Its frame and its programs."""
        folder = self.of_night(night)
        if not (folder / "frame.json").is_file():
            raise ChameleonError(f"{folder}: this night's files are gone; restore the folder")
        return {path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.name != _RECORD}


def _line(night: Night) -> bytes:
    return json.dumps(night.to_dict()).encode() + b"\n"


def _parsed(line: bytes, place: object) -> Night:
    with located(place):
        return record_from_document(Night, parse_json(decode(line)), _RESTORE)


def _sync(folder: Path) -> None:
    handle = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
