"""The state folder on its own, with made-up nights: what it keeps, and what it recovers from."""

import errno
import io
import json
import os
import shutil
from datetime import datetime
from pathlib import Path

import pytest

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.nights.folder import StateFolder
from chameleon_cli.nights.known_chip import KnownChip
from chameleon_cli.nights.record import History, Night
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import writes_held_back

FIRST, SECOND, THIRD = (f"2026-03-04-00{count}" for count in (1, 2, 3))
TODAY = datetime(2026, 3, 4)
FILES = {"frame.json": b"frame", "x.qasm": b"x"}
NEW_FILES = {"frame.json": b"new frame", "x.qasm": b"x"}
CHIP = KnownChip.from_calibration(Device(name="lab", origin="table", rates={"0": (0.001, 0.001, 0.01)}))


def night(name, **fields):
    return Night(**{"night": name, "time": "t", "action": "moved", "reason": "r", "deployed": name} | fields)


def reopened(state):
    with state.locked() as history:
        return history


def publish(state, name, files=FILES):
    state.deploy(night(name), files)
    state.append_to_history(night(name))


def names(folder):
    return sorted(os.listdir(folder))


def disk_full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture(autouse=True)
def synced(monkeypatch):
    """The size of each file or folder when it was last synced, by its inode. Nothing waits for the disk."""
    sizes = {}
    monkeypatch.setattr(
        os, "fsync", lambda file: sizes.update({os.fstat(file).st_ino: os.fstat(file).st_size})
    )
    return sizes


@pytest.fixture
def empty(tmp_path):
    state = StateFolder(tmp_path / "qec")
    reopened(state)
    return state


@pytest.fixture
def state(empty):
    publish(empty, FIRST)
    return empty


def test_a_new_folder_is_marked_and_has_no_nights(empty):
    assert json.loads((empty.path / "format.json").read_text()) == {
        "format": "chameleon-nightly",
        "version": 1,
    }
    assert names(empty.path) == ["format.json", "job"]
    assert empty.history() == reopened(empty) == History(empty.path, [], None)


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    with pytest.raises(ChameleonError, match="qec: cannot be written"):
        reopened(StateFolder(tmp_path / "absent" / "qec"))


def test_only_one_job_has_the_folder_at_a_time(empty):
    with empty.locked(), pytest.raises(ChameleonError, match="another job"):
        reopened(empty)
    reopened(empty)


def test_a_worker_that_outlives_its_job_does_not_hold_the_folder(empty):
    started, finish = os.pipe(), os.pipe()
    with empty.locked():
        if not (worker := os.fork()):
            try:
                os.write(started[1], b".")
                os.read(finish[0], 1)
            finally:
                os._exit(0)
    try:
        os.close(started[1])
        assert os.read(started[0], 1)
        reopened(empty)
    finally:
        os.write(finish[1], b".")
        os.waitpid(worker, 0)
        for end in (started[0], *finish):
            os.close(end)


@pytest.mark.parametrize("name", ["current", "nights"])
def test_somebody_elses_folder_is_left_alone(tmp_path, name):
    (tmp_path / name).mkdir()
    with pytest.raises(ChameleonError, match="not a folder of"):
        reopened(StateFolder(tmp_path))
    assert names(tmp_path) == [name]


@pytest.mark.parametrize(
    "mark", [[], {"format": "chameleon-nightly", "version": 2}, {"format": "x", "version": 1}]
)
def test_a_folder_of_an_unknown_version_is_refused(empty, mark):
    (empty.path / "format.json").write_text(json.dumps(mark))
    with pytest.raises(ChameleonError, match=r"format\.json: .*upgrade Chameleon"):
        empty.history()


@pytest.mark.parametrize("left", ["current", "history.jsonl", "job/note.json"])
def test_any_of_its_own_files_identifies_a_folder_that_has_lost_its_mark(state, left):
    state.mark_reported()
    for name in {"format.json", "current", "history.jsonl", "job/note.json"} - {left}:
        (state.path / name).unlink()
    reopened(state)
    assert (state.path / "format.json").is_file()


def test_deploying_switches_a_relative_link_and_keeps_the_old_night(state):
    publish(state, SECOND, NEW_FILES)
    assert (state.path / "current").readlink() == Path("nights", SECOND)
    assert (state.files_of(FIRST), state.files_of(SECOND)) == (FILES, NEW_FILES)
    assert names(state.current) == ["frame.json", "night.json", "x.qasm"]
    assert names(state.path) == ["current", "format.json", "history.jsonl", "job", "nights"]
    assert state.history() == History(state.path, [night(FIRST), night(SECOND)], SECOND)


def test_only_the_deployed_frame_has_a_spare_copy(state):
    publish(state, SECOND, NEW_FILES)
    assert [path.read_bytes() for path in state.frame_copies(SECOND)] == [b"new frame"] * 2
    assert [path.exists() for path in state.frame_copies(FIRST)] == [True, False]


def test_a_spare_copy_that_cannot_be_removed_does_not_fail_the_night(state):
    state.frame_copies(THIRD)[1].mkdir()
    publish(state, SECOND)


def test_an_unchanged_file_is_shared_and_counts_as_new(state):
    os.utime(state.current / "x.qasm", (0, 0))
    publish(state, SECOND, NEW_FILES)
    assert (state.current / "x.qasm").samefile(state.night_folder(FIRST) / "x.qasm")
    assert (state.current / "x.qasm").stat().st_mtime > 0


def test_all_of_a_night_reaches_the_disk(empty, synced):
    synced.clear()
    publish(empty, FIRST)
    for path in (*empty.current.iterdir(), empty.path / "history.jsonl"):
        assert synced[path.stat().st_ino] == path.stat().st_size
    assert {path.stat().st_ino for path in (empty.current, empty.path / "nights", empty.path)} <= set(synced)


def test_a_full_disk_leaves_the_old_night_deployed(state, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(ChameleonError, match="qec: cannot be written"):
        state.deploy(night(SECOND), NEW_FILES)
    assert state.history().deployed == FIRST and not (state.path / ".unfinished").exists()


def test_a_failure_after_the_switch_is_no_refusal(state, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: state.current.readlink().name == SECOND and disk_full())
    state.deploy(night(SECOND), NEW_FILES)
    assert state.history().deployed == SECOND


def test_a_record_that_is_written_only_in_part_is_a_refusal(state, monkeypatch):
    class NearlyFull(io.FileIO):
        def write(self, content):
            return super().write(content[:10])

    with monkeypatch.context() as patch, pytest.raises(ChameleonError, match=r"qec: .*No space left"):
        patch.setattr("builtins.open", lambda path, mode, **_: NearlyFull(path, mode))
        state.append_to_history(night(SECOND))
    assert state.history().nights == [night(FIRST)]


def test_what_a_job_saves_is_not_held_back_until_it_ends_well(tmp_path):
    state = StateFolder(tmp_path)
    with writes_held_back(), state.locked() as history:
        publish(state, state.take_id(history, TODAY))
        state.save_known_chip(CHIP)
        state.restore(FIRST, {"z.qasm": b"z"})
        for name in (
            "format.json",
            "job/note.json",
            "job/chip.json",
            f"job/frame-{FIRST}.json",
            "current/z.qasm",
        ):
            assert (tmp_path / name).is_file()


def test_a_job_that_died_before_the_switch_leaves_nothing_in_the_way(state):
    (state.path / ".unfinished").mkdir()
    (state.path / ".link").symlink_to("nowhere")
    assert reopened(state).deployed == FIRST
    publish(state, SECOND)
    assert not (state.path / ".link").is_symlink()


def test_a_job_that_died_after_the_switch_has_its_night_added_once(state):
    state.deploy(night(SECOND), NEW_FILES)
    assert state.history() == reopened(state) == History(state.path, [night(FIRST), night(SECOND)], SECOND)
    reopened(state)
    assert len((state.path / "history.jsonl").read_text().splitlines()) == 2


@pytest.mark.parametrize(("cut", "kept"), [(0, [FIRST, SECOND]), (1, [FIRST, SECOND]), (9, [FIRST])])
def test_a_last_line_counts_only_if_its_record_is_whole(state, cut, kept):
    path = state.path / "history.jsonl"
    state.append_to_history(night(SECOND))
    os.truncate(path, path.stat().st_size - cut)
    assert state.history().nights == list(map(night, kept))
    state.append_to_history(night(THIRD))
    assert [json.loads(line)["night"] for line in path.read_text().splitlines()] == [*kept, THIRD]


@pytest.mark.parametrize(("line", "phrase"), [("{", "line 3"), ("{}", "line 3: .*delete that line")])
def test_a_damaged_line_is_refused_by_its_number_and_a_blank_one_is_skipped(state, line, phrase):
    with open(state.path / "history.jsonl", "a") as stream:
        stream.write(f" \n{line}\n")
    with pytest.raises(ChameleonError, match=rf"history\.jsonl, {phrase}"):
        state.history()


def test_the_link_overrules_the_history(state):
    state.append_to_history(night(SECOND))
    assert state.history().deployed == FIRST


@pytest.mark.parametrize("target", ["elsewhere/2026-01-01-001", "nights/latest"])
def test_a_link_to_anything_but_a_night_is_not_believed(state, target):
    state.current.unlink()
    state.current.symlink_to(target)
    assert state.history().deployed == FIRST


def test_a_deleted_link_is_made_again_from_the_last_record(state):
    publish(state, SECOND)
    state.append_to_history(night(THIRD, action="rolled-back", deployed=FIRST))
    state.append_to_history(night("2026-03-04-004", action="moved", deployed=SECOND))
    state.append_to_history(night("2026-03-04-005", action="kept", deployed=SECOND))
    state.current.unlink()
    assert reopened(state).deployed == state.current.readlink().name == SECOND


@pytest.mark.parametrize("has_nights", [True, False])
def test_a_link_that_a_copy_made_a_folder_becomes_a_link_and_loses_nothing(state, has_nights):
    (state.current / "notes").mkdir()
    (state.current / "notes/latest").write_text("mine")
    state.current.unlink()
    shutil.copytree(state.night_folder(FIRST), state.current)
    (state.current / "notes/program").symlink_to("../x.qasm")
    (state.path / "history.jsonl").unlink()
    if not has_nights:
        shutil.rmtree(state.path / "nights")
    assert reopened(state) == History(state.path, [night(FIRST)], FIRST)
    assert state.current.is_symlink() and state.files_of(FIRST) == FILES
    assert (state.current / "notes/latest").read_text() == "mine"
    assert (state.current / "notes/program").is_symlink()


def test_a_deployed_night_with_no_record_anywhere_is_still_listed(state):
    (state.path / "history.jsonl").unlink()
    shutil.rmtree(state.night_folder(FIRST))
    (record,) = state.history().nights
    assert (record.night, record.deployed, record.action, record.time) == (FIRST, FIRST, "kept", "")
    assert "lost" in record.reason


def test_a_record_comes_from_the_history_or_else_from_the_nights_folder(state):
    listed = night(FIRST, reason="as listed")
    assert state.record_of(FIRST, History(state.path, [listed])) == listed
    nothing = History(state.path, [])
    assert state.record_of(FIRST, nothing) == night(FIRST)
    (state.current / "night.json").write_text("damaged")
    assert state.record_of(FIRST, nothing).deployed == FIRST


@pytest.mark.parametrize("name", [None, SECOND, f"../nights/{FIRST}"])
def test_an_unknown_id_has_no_record(state, name):
    assert state.record_of(name, state.history()) is None


def test_ids_count_up_within_a_date(empty):
    days = TODAY, TODAY, datetime(2026, 3, 5)
    assert [empty.take_id(empty.history(), day) for day in days] == [FIRST, SECOND, "2026-03-05-001"]


@pytest.mark.parametrize("field", ["night", "deployed", "before"])
def test_an_id_that_a_record_names_is_never_used_again(empty, field):
    history = History(empty.path, [night("2026-03-03-009", **{field: SECOND})])
    assert empty.take_id(history, TODAY) == THIRD


def test_an_id_that_a_folder_has_is_never_used_again(empty):
    for name in (SECOND, f"{THIRD}.bak", "17"):
        empty.night_folder(name).mkdir(parents=True)
    assert empty.take_id(empty.history(), TODAY) == THIRD


def test_news_is_untold_until_it_is_marked(empty):
    for line in ("one", "two"):
        empty.append_to_history(night(empty.take_id(empty.history(), TODAY), deployed=None, news=(line,)))
    assert empty.unreported_news(empty.history()) == ["one", "two"]
    empty.mark_reported()
    assert empty.unreported_news(empty.history()) == []
    assert empty.take_id(History(empty.path, []), TODAY) == THIRD


def test_a_damaged_note_does_not_stop_a_night(state):
    (state.path / "job/note.json").write_text("[]")
    assert state.take_id(state.history(), TODAY) == SECOND


def test_the_chip_is_remembered_unless_its_file_is_gone_or_damaged(empty):
    assert empty.known_chip() is None
    empty.save_known_chip(CHIP)
    assert empty.known_chip().calibration.rates == CHIP.calibration.rates
    (empty.path / "job/chip.json").write_text("{}")
    assert empty.known_chip() is None


def test_restoring_brings_back_a_deleted_night(state):
    shutil.rmtree(state.path / "nights")
    assert state.files_of(FIRST) == {}
    state.restore(FIRST, FILES)
    assert (state.current / "x.qasm").read_bytes() == b"x" and state.files_of(FIRST) == FILES


def test_a_file_in_the_way_of_the_folders_own_is_a_refusal(empty):
    (empty.path / "nights").touch()
    with pytest.raises(ChameleonError, match="qec: cannot be written"):
        empty.restore(FIRST, FILES)
    (empty.path / "job").rmdir()
    (empty.path / "job").touch()
    with pytest.raises(ChameleonError, match="qec: cannot be written"):
        reopened(empty)
