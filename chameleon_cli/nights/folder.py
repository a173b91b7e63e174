"""The state folder, which `nightly` keeps from one night to the next.

- `nights/ID/` holds the files that one night published, with its record.
- `current` is a link to the deployed night's folder, so all the files switch in one step.
- `history.jsonl` holds every night's record, one to a line.
- `job/` holds what must outlive the deletion of old nights: the newest calibration, a spare copy of the
  deployed frame, and a note of the last id and of the news that has not been reported yet.

Switching the link commits a night. If the job dies before the switch, the deployed files are untouched. If it
dies between the switch and writing the history, the next job recovers the record from the night's folder.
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
from chameleon_cli.support.files import read_bytes, reporting_write_errors, write_atomically
from chameleon_cli.support.records import record_from_document, record_to_document
from chameleon_cli.support.text import decode, parse_json, to_json

_FORMAT_FILE = "format.json"
_HISTORY_FILE = "history.jsonl"
_RECORD_FILE = "night.json"
_CHIP_FILE = "chip.json"
_NOTE_FILE = "note.json"
_DRAFT_FOLDER = ".unfinished"
_REMEDY = "restore it, or delete that line"

_locks: set[int] = set()
"""The file descriptors of the folders that this process has locked."""


def _close_locks() -> None:
    """Close a forked worker's copies of the locks, so that it holds no folder after its job is killed."""
    while _locks:
        os.close(_locks.pop())


os.register_at_fork(after_in_child=_close_locks)


@dataclass(frozen=True, kw_only=True)
class _Note:
    """The last id that a night was given, and the ids of the nights whose news may not have been reported."""

    last_id: str = ""
    untold: tuple[str, ...] = ()


@dataclass(frozen=True)
class StateFolder:
    """The state folder at `path`. Call the methods that write only inside `locked`, which locks it."""

    path: Path

    @property
    def current(self) -> Path:
        """The path of the link to the deployed night's folder."""
        return self.path / "current"

    def night_folder(self, night: str) -> Path:
        """Return the path of the folder of the night with this id. The folder may not exist."""
        return self.path / "nights" / night

    @property
    def _job(self) -> Path:
        return self.path / "job"

    def history(self) -> History:
        """Return every night that the folder has a record of. This needs no lock."""
        self._check_format()
        nights = self._listed_nights()
        deployed = self._deployed_id(nights)
        return History(self.path, nights + self._unlisted_nights(nights, deployed), deployed)

    def _linked_id(self) -> str | None:
        """Return the id of the night that `current` links to, even if that night's folder is gone."""
        target = self.current.readlink() if self.current.is_symlink() else Path()
        return target.name if target.parent.name == "nights" and is_night_id(target.name) else None

    def _deployed_id(self, listed: list[Night]) -> str | None:
        """Return the deployed night's id, if any.

        The link overrules the history, because it leads to the programs that the chip runs.
        """
        if linked := self._linked_id():
            return linked
        # Copying the state folder may have replaced the link with a real folder.
        record = _record_in(self.current) or (listed[-1] if listed else None)
        return record.deployed if record else None

    def _check_format(self) -> None:
        """Refuse a folder that is not a state folder, or whose version is unknown."""
        if not (self.path / _FORMAT_FILE).is_file():
            if (
                self._linked_id()
                or (self.path / _HISTORY_FILE).is_file()
                or (self._job / _NOTE_FILE).is_file()
            ):
                # format.json is the oldest file, so a clean-up that deletes old files removes it first.
                return
            raise ChameleonError(
                f"{self.path}: not a folder of `chameleon nightly`; name one, or a new folder"
            )
        with located(self.path / _FORMAT_FILE):
            mark = parse_json(decode(read_bytes(self.path / _FORMAT_FILE)))
            if not isinstance(mark, dict) or (mark.get("format"), mark.get("version")) != (FORMAT, VERSION):
                raise ChameleonError(
                    "this version of the folder is unknown to this release; upgrade Chameleon"
                )

    def _listed_nights(self) -> list[Night]:
        """Return the records in the history file, oldest first."""
        path = self.path / _HISTORY_FILE
        lines = _whole_lines(path.read_bytes()).split(b"\n") if path.exists() else []
        return [
            _parse_record(line, f"{path}, line {number}")
            for number, line in enumerate(lines, 1)
            if line.strip()
        ]

    def _unlisted_nights(self, listed: list[Night], deployed: str | None) -> list[Night]:
        """Return the deployed night's record, in a list, if the history lacks it; otherwise an empty list.

        The history lacks it if the job died before adding it, or if its line was deleted.
        """
        if deployed is None or any(each.night == deployed for each in listed):
            return []
        return [_record_in(self.night_folder(deployed)) or _record_in(self.current) or _lost_record(deployed)]

    def record_of(self, night: str | None, history: History) -> Night | None:
        """Return a night's record, from the history or else from its folder; None for an unknown id."""
        if record := history.record_of(night):
            return record
        if not (night and is_night_id(night) and (self.night_folder(night) / FRAME_FILE).is_file()):
            return None
        return _record_in(self.night_folder(night)) or _lost_record(night)

    @contextmanager
    def locked(self) -> Iterator[History]:
        """Lock the folder for the length of a `with` block, and yield its history.

        A missing folder is created, and whatever a killed job left undone is finished first. If another job
        holds the lock, this raises `ChameleonError` at once.
        """
        with reporting_write_errors(self.path):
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
            with reporting_write_errors(self.path):
                history = self._recovered()
            yield history
        finally:
            _locks.discard(handle)
            os.close(handle)

    def _recovered(self) -> History:
        """Return the history, after removing an unfinished draft and repairing the history and the link."""
        self._job.mkdir(exist_ok=True)
        shutil.rmtree(self.path / _DRAFT_FOLDER, ignore_errors=True)
        history = self.history()
        for night in history.nights[len(self._listed_nights()) :]:
            self.append_to_history(night)
        if history.deployed and not self.current.is_symlink():
            self._link_again(history.deployed)
        return history

    def _link_again(self, night: str) -> None:
        """Make `current` a link to `night` again.

        If `current` has become a real folder, its content is moved into that night's folder first.
        """
        folder = self.night_folder(night)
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
        """Return the saved note, or an empty one if it is lost. `take_id` also finds used ids elsewhere."""
        try:
            return record_from_document(_Note, parse_json(decode(read_bytes(self._job / _NOTE_FILE))), "")
        except ChameleonError:
            return _Note()

    def _save_note(self, note: _Note) -> None:
        write_atomically(self._job / _NOTE_FILE, to_json(record_to_document(note)) + "\n", at_once=True)

    def take_id(self, history: History, now: datetime) -> str:
        """Return an id that no night has had: the date of `now`, in UTC, and a count, as in 2026-12-24-001.

        The night's news counts as unreported from here on, until `mark_reported` is called.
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

    def unreported_news(self, history: History) -> list[str]:
        """Return the news of the nights whose jobs died before they could report it."""
        untold = self._read_note().untold
        return [line for night in history.nights if night.night in untold for line in night.news]

    def mark_reported(self) -> None:
        """Record that all the news so far has been reported."""
        self._save_note(replace(self._read_note(), untold=()))

    def known_chip(self) -> KnownChip | None:
        """Return what `save_known_chip` saved; None if it is gone or damaged."""
        try:
            return KnownChip.from_document(parse_json(decode(read_bytes(self._job / _CHIP_FILE))))
        except ChameleonError:
            return None

    def save_known_chip(self, known: KnownChip) -> None:
        """Save the newest calibration, and what has been learned since."""
        write_atomically(self._job / _CHIP_FILE, to_json(known.to_document()) + "\n", at_once=True)

    def append_to_history(self, night: Night) -> None:
        """Append a night's record to the history file. A last line that was cut short is dropped first."""
        with reporting_write_errors(self.path), open(self.path / _HISTORY_FILE, "ab+", buffering=0) as stream:
            stream.seek(0)
            whole = _whole_lines(stream.read())
            stream.truncate(len(whole))
            line = (b"\n" if whole and not whole.endswith(b"\n") else b"") + _json_line(night)
            if stream.write(line) != len(line):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            os.fsync(stream.fileno())

    def deploy(self, night: Night, files: Mapping[str, bytes]) -> None:
        """Save a night's files with its record, and make them the current files, all together or not at all.

        `files` has the content of each file by its name, and must include the frame.
        """
        draft = self.path / _DRAFT_FOLDER
        folder = self.night_folder(night.night)
        try:
            with reporting_write_errors(self.path):
                draft.mkdir()
                for name, content in {**files, _RECORD_FILE: _json_line(night)}.items():
                    self._store(draft / name, content)
                _sync_folder(draft)
                folder.parent.mkdir(exist_ok=True)
                draft.rename(folder)
                _sync_folder(folder.parent)
                write_atomically(self._spare_frame(night.night), files[FRAME_FILE], at_once=True)
                self._switch_to(night.night)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        for spare in set(self._job.glob(self._spare_frame("*").name)) - {self._spare_frame(night.night)}:
            with contextlib.suppress(OSError):
                spare.unlink()

    def _store(self, path: Path, content: bytes) -> None:
        """Write a file, or hard-link the deployed copy if its content is identical."""
        old = self.current / path.name
        with contextlib.suppress(OSError):
            if old.read_bytes() == content:
                # A hard link shares the old file's time. Renew that, or a clean-up of old files could delete
                # the link.
                os.utime(old)
                os.link(old, path)
                return
        with open(path, "xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())

    def _switch_to(self, night: str) -> None:
        """Point `current` at a night's folder, in one atomic step."""
        link = self.path / ".link"
        link.unlink(missing_ok=True)
        link.symlink_to(Path("nights", night))
        link.replace(self.current)
        # The switch has happened, so a failure from here on must not be reported as a refusal.
        with contextlib.suppress(OSError):
            _sync_folder(self.path)

    def _spare_frame(self, night: str) -> Path:
        return self._job / f"frame-{night}.json"

    def frame_copies(self, night: str) -> tuple[Path, Path]:
        """Return the paths of a night's frame and of its spare copy. Only the deployed night has a spare."""
        return self.night_folder(night) / FRAME_FILE, self._spare_frame(night)

    def files_of(self, night: str) -> dict[str, bytes]:
        """Return the content of each of a night's published files that can still be read, by name."""
        files = {}
        for name in PUBLISHED_FILES:
            with contextlib.suppress(OSError):
                files[name] = (self.night_folder(night) / name).read_bytes()
        return files

    def restore(self, night: str, files: Mapping[str, bytes]) -> None:
        """Write some files, given by name, back into a night's folder."""
        with reporting_write_errors(self.path):
            self.night_folder(night).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomically(self.night_folder(night) / name, content, at_once=True)


def _whole_lines(history: bytes) -> bytes:
    """Return the history file's bytes without a last line that was cut short.

    A last line that is a complete record is kept, even if it has no line end.
    """
    end = history.rfind(b"\n") + 1
    try:
        json.loads(history[end:])
    except ValueError:
        return history[:end]
    return history


def _record_in(folder: Path) -> Night | None:
    """Return the record in a night's folder; None if it is gone or damaged."""
    try:
        return _parse_record(read_bytes(folder / _RECORD_FILE), folder / _RECORD_FILE)
    except ChameleonError:
        return None


def _lost_record(night: str) -> Night:
    """Return a stand-in record for a night that published programs, but whose own record is gone."""
    return Night(night=night, time="", action="kept", reason="its record is lost", deployed=night)


def _json_line(night: Night) -> bytes:
    return json.dumps(night.to_dict()).encode() + b"\n"


def _parse_record(line: bytes, place: object) -> Night:
    """Return the record in one line of JSON. `place` names the line in an error message."""
    with located(place):
        return record_from_document(Night, parse_json(decode(line)), _REMEDY)


def _sync_folder(folder: Path) -> None:
    """Flush a folder's list of entries to the disk."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
