"""The state folder. `current` is a link to one night's folder, so all its files switch in one step.

Switching the link commits the night. The night's folder holds its own record, so a job that dies before it
has added that to the history loses nothing, and one that dies sooner leaves only a folder to sweep away.

`job/` holds what must outlive the deletion of old nights: the newest calibration, a copy of the deployed
frame, and a note of the last id and of the news that is still to be told.
"""

import contextlib
import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from chameleon_cli.nights.known_chip import KnownChip
from chameleon_cli.nights.programs import FRAME_FILE, PUBLISHED_FILES
from chameleon_cli.nights.record import FORMAT, VERSION, History, Night, is_night_id
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import read_bytes, write_atomically, writing
from chameleon_cli.support.records import record_from_document, record_to_document
from chameleon_cli.support.text import decode, parse_json, to_json

_FORMAT_FILE = "format.json"
_HISTORY = "history.jsonl"
_RECORD = "night.json"
_CHIP = "chip.json"
_NOTE = "note.json"
_UNFINISHED = ".unfinished"
_RESTORE = "restore it, or delete that line"

_locks: set[int] = set()


def _close_locks() -> None:
    """A worker must not hold the folder after its job was killed."""
    while _locks:
        os.close(_locks.pop())


os.register_at_fork(after_in_child=_close_locks)


@dataclass(frozen=True, kw_only=True)
class _Note:
    """The last id that a night was given, and the ids of the nights whose news may not have been told."""

    last_id: str = ""
    untold: tuple[str, ...] = ()


@dataclass(frozen=True)
class StateFolder:
    """All that `nightly` keeps from one night to the next."""

    path: Path

    @property
    def current(self) -> Path:
        return self.path / "current"

    def of_night(self, night: str) -> Path:
        return self.path / "nights" / night

    @property
    def _job(self) -> Path:
        return self.path / "job"

    def history(self) -> History:
        """Return every night that the folder has a record of. This needs no lock."""
        self._check_format()
        nights = self._listed()
        deployed = self._deployed_id(nights)
        return History(self.path, nights + self._unlisted(nights, deployed), deployed)

    def _linked_id(self) -> str | None:
        """Return the id of the night that `current` links to, even if that night's folder is gone."""
        target = self.current.readlink() if self.current.is_symlink() else Path()
        return target.name if target.parent.name == "nights" and is_night_id(target.name) else None

    def _deployed_id(self, listed: list[Night]) -> str | None:
        """Return the deployed night's id. The link says what the chip runs, so it overrules the history."""
        if linked := self._linked_id():
            return linked
        # A copy of the folder may have turned the link into a folder of its own.
        record = _record_in(self.current) or (listed[-1] if listed else None)
        return record.deployed if record else None

    def _check_format(self) -> None:
        if not (self.path / _FORMAT_FILE).is_file():
            if self._linked_id() or (self.path / _HISTORY).is_file() or (self._job / _NOTE).is_file():
                return  # format.json is the oldest file, so deleting by age removes it first.
            raise ChameleonError(
                f"{self.path}: not a folder of `chameleon nightly`; name one, or a new folder"
            )
        with located(self.path / _FORMAT_FILE):
            mark = parse_json(decode(read_bytes(self.path / _FORMAT_FILE)))
            if not isinstance(mark, dict) or (mark.get("format"), mark.get("version")) != (FORMAT, VERSION):
                raise ChameleonError(
                    "this version of the folder is unknown to this release; upgrade Chameleon"
                )

    def _listed(self) -> list[Night]:
        path = self.path / _HISTORY
        lines = _whole_lines(path.read_bytes()).split(b"\n") if path.exists() else []
        return [
            _parsed(line, f"{path}, line {number}") for number, line in enumerate(lines, 1) if line.strip()
        ]

    def _unlisted(self, listed: list[Night], deployed: str | None) -> list[Night]:
        """Return the deployed night if the history lacks it, because its job died or its line was removed."""
        if deployed is None or any(each.night == deployed for each in listed):
            return []
        return [_record_in(self.of_night(deployed)) or _record_in(self.current) or _lost_record(deployed)]

    def record_of(self, night: str | None, history: History) -> Night | None:
        """Return a night's record, from the history or else from its folder; None for an unknown id."""
        if record := history.record_of(night):
            return record
        if not (night and is_night_id(night) and (self.of_night(night) / FRAME_FILE).is_file()):
            return None
        return _record_in(self.of_night(night)) or _lost_record(night)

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
            if {_FORMAT_FILE, "current", "nights"} & set(os.listdir(self.path)):
                self._check_format()
            if not (self.path / _FORMAT_FILE).exists():
                mark = to_json({"format": FORMAT, "version": VERSION}) + "\n"
                write_atomically(self.path / _FORMAT_FILE, mark, at_once=True)
            with writing(self.path):
                history = self._recovered()
            yield history
        finally:
            _locks.discard(handle)
            os.close(handle)

    def _recovered(self) -> History:
        self._job.mkdir(exist_ok=True)
        shutil.rmtree(self.path / _UNFINISHED, ignore_errors=True)
        history = self.history()
        for night in history.nights[len(self._listed()) :]:
            self.add(night)
        if history.deployed and not self.current.is_symlink():
            self._link_again(history.deployed)
        return history

    def _link_again(self, night: str) -> None:
        """Make `current` a link once more. If it has become a folder, nothing in it is lost."""
        folder = self.of_night(night)
        folder.mkdir(parents=True, exist_ok=True)
        if self.current.is_dir():
            for path in self.current.iterdir():
                if path.is_dir():
                    shutil.copytree(path, folder / path.name, symlinks=True, dirs_exist_ok=True)
                else:
                    path.replace(folder / path.name)
            shutil.rmtree(self.current)
        self._switch_to(night)

    def _read_note(self) -> _Note:
        """Return the saved note, or an empty one if it is lost. The history and folders still have ids."""
        try:
            return record_from_document(_Note, parse_json(decode(read_bytes(self._job / _NOTE))), "")
        except ChameleonError:
            return _Note()

    def _save_note(self, note: _Note) -> None:
        write_atomically(self._job / _NOTE, to_json(record_to_document(note)) + "\n", at_once=True)

    def take_id(self, history: History, now: datetime) -> str:
        """Return an id that no night has had: the date in UTC, and a count within it.

        The night's news counts as untold from here on, until `mark_told`.
        """
        note = self._read_note()
        folders = (path.name for path in self.path.glob("nights/*"))
        named = (name for each in history.nights for name in (each.night, each.deployed, each.before))
        date = f"{now:%Y-%m-%d}-"
        counts = [
            name.removeprefix(date)
            for name in (note.last_id, *folders, *named)
            if name and name.startswith(date)
        ]
        night = f"{date}{1 + max((int(each) for each in counts if each.isdecimal()), default=0):03}"
        self._save_note(_Note(last_id=night, untold=(*note.untold, night)))
        return night

    def untold_news(self, history: History) -> list[str]:
        """Return the news of the nights whose jobs died before they could tell it."""
        untold = self._read_note().untold
        return [line for night in history.nights if night.night in untold for line in night.news]

    def mark_told(self) -> None:
        """Note that all the news so far has been told."""
        self._save_note(replace(self._read_note(), untold=()))

    def known_chip(self) -> KnownChip | None:
        """Return what `save_known_chip` saved; None if it is gone or damaged."""
        try:
            return KnownChip.from_document(parse_json(decode(read_bytes(self._job / _CHIP))))
        except ChameleonError:
            return None

    def save_known_chip(self, known: KnownChip) -> None:
        """Save the newest calibration, and what has been learned since."""
        write_atomically(self._job / _CHIP, to_json(known.to_document()) + "\n", at_once=True)

    def add(self, night: Night) -> None:
        """Add a night to the history."""
        with writing(self.path), open(self.path / _HISTORY, "ab+", buffering=0) as stream:
            stream.seek(0)
            whole = _whole_lines(stream.read())
            stream.truncate(len(whole))
            line = (b"\n" if whole and not whole.endswith(b"\n") else b"") + _line(night)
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
                draft.rename(folder)
                _sync(folder.parent)
                write_atomically(self._spare_frame(night.night), files[FRAME_FILE], at_once=True)
                self._switch_to(night.night)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        for spare in set(self._job.glob(self._spare_frame("*").name)) - {self._spare_frame(night.night)}:
            with contextlib.suppress(OSError):
                spare.unlink()

    def _store(self, path: Path, content: bytes) -> None:
        """Write a file, or hard-link the deployed copy if the content is identical."""
        old = self.current / path.name
        with contextlib.suppress(OSError):
            if old.read_bytes() == content:
                # A hard link keeps its file's time, and would be deleted by age while it is in use.
                os.utime(old)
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
        link.replace(self.current)
        # The switch has happened, so a failure from here on must not be reported as a refusal.
        with contextlib.suppress(OSError):
            _sync(self.path)

    def _spare_frame(self, night: str) -> Path:
        return self._job / f"frame-{night}.json"

    def frame_copies(self, night: str) -> tuple[Path, Path]:
        """Return the places where a night's frame may be. Only the deployed night has a spare copy."""
        return self.of_night(night) / FRAME_FILE, self._spare_frame(night)

    def files_of(self, night: str) -> dict[str, bytes]:
        """Return those of a night's published files that can still be read, by name."""
        files = {}
        for name in PUBLISHED_FILES:
            with contextlib.suppress(OSError):
                files[name] = (self.of_night(night) / name).read_bytes()
        return files

    def restore(self, night: str, files: Mapping[str, bytes]) -> None:
        """Write some files back into a night's folder."""
        with writing(self.path):
            self.of_night(night).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomically(self.of_night(night) / name, content, at_once=True)


def _whole_lines(history: bytes) -> bytes:
    """Return a history without a last line that was cut short. A whole record may lack its line end."""
    end = history.rfind(b"\n") + 1
    try:
        json.loads(history[end:])
    except ValueError:
        return history[:end]
    return history


def _record_in(folder: Path) -> Night | None:
    """Return the record in a night's folder; None if it is gone or damaged."""
    try:
        return _parsed(read_bytes(folder / _RECORD), folder / _RECORD)
    except ChameleonError:
        return None


def _lost_record(night: str) -> Night:
    """Return a record for a night that published programs, but whose own record is gone."""
    return Night(night=night, time="", action="kept", reason="its record is lost", deployed=night)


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
