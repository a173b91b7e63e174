"""The nightly job through a month of a lab's life, and through kills and full disks."""

import errno
import itertools
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim

import chameleon_cli as api
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.nights.folder import StateFolder
from tests.helpers import ROOT, SAMPLES, chip_table, finish

NIGHT = ("nightly", "chip.csv", "--state", "qec", "--code", "surface:3", "--workers", 1)
FILES = ["frame.json", "night.json", "x.qasm", "x.stim", "z.qasm", "z.stim"]
QUIET = {"code": "surface:3", "state": "qec", "workers": 1}


def write_chip(drift=0, gates=1.0, **damage):
    """Write chip.csv, with each T2 moved by a percent or two. `drift` is the seed, and 0 moves nothing."""
    header, *rows = chip_table(7, 7, **damage).splitlines()
    moves = np.random.default_rng(drift).normal(1, 0.015 * bool(drift), len(rows))
    cells = [row.split(",") for row in rows]
    lines = [
        ",".join([*row[:2], row[2] and str(float(row[2]) * move), *row[3:]])
        for row, move in zip(cells, moves, strict=True)
    ]
    text = "\n".join([header, *lines]) + "\n"
    Path("chip.csv").write_text(re.sub(r":([0-9.e-]+)", lambda error: f":{gates * float(error[1])}", text))


def deployed():
    return {path.name: path.read_bytes() for path in Path("qec/current").iterdir()}


def test_a_month(chameleon):
    actions = []

    def night(day, *options, status=0, **chip):
        if day is not None:
            write_chip(day, **chip)
        outcome = chameleon.run(*NIGHT, *options)
        assert outcome.status == status, outcome.err
        actions.append(chameleon.json("inspect", "qec")["nights"][-1]["action"])
        return outcome.out + outcome.err

    assert "First frame" in night(0) and sorted(deployed()) == FILES
    frame = api.read_frame("qec/current/frame.json")
    assert deployed()["x.qasm"].decode() == api.to_qasm(frame, basis="x")
    assert stim.Circuit(deployed()["z.stim"].decode()) == api.to_stim(frame, noise="device")
    assert {night(day) for day in range(1, 11)} == {""}

    # Tenfold gate errors are news, with their figures, even though nothing can be done about them.
    said = night(11, "--min-gain", 0.9, gates=10)
    assert (
        actions[-1] == "kept"
        and re.search(r"CZ\) error went from 0.003\d* to 0.03", said)
        and "Expected failures" in said
    )
    assert night(12, "--min-gain", 0.9, gates=10) == "" == night(13)

    a, b = sorted(map(int, circuits_of_frame(frame).physical_couplers(frame.placement)[5]))
    decayed = {"couplers": {(a, b): 0.2}}
    said = night(14, **decayed)
    assert actions[-1] == "moved" and f"coupler {a}-{b} went from" in said and "The patch is now" in said
    chameleon("nightly", "--state", "qec", "--rollback")
    assert (
        night(14, **decayed) == "" and api.read_frame("qec/current/frame.json").placement == frame.placement
    )
    assert "Moved" in night(15, **decayed)

    before = deployed()
    Path("chip.csv").write_text(Path("chip.csv").read_text().replace("(us)", "(ms)"))
    assert "jumped implausibly" in night(None, status=2)
    Path("chip.csv").write_text("\n".join(chip_table(7, 7).splitlines()[:30]))
    assert "cut off" in night(None, status=2) and deployed() == before

    # Learned nights and the lab's own take turns, and a retry changes nothing.
    for day in range(16, 22):
        ran = Path("qec/current").resolve().name
        for basis in "xz":
            circuit = stim.Circuit.from_file(f"qec/current/{basis}.stim")
            np.save(f"{basis}.npy", circuit.compile_sampler(seed=day).sample(2000))
        night(day, "--measurements", "x.npy,z.npy", "--night", ran, **decayed)
        first = deployed()
        if day == 16:
            assert night(None, "--measurements", "x.npy,z.npy", "--night", ran) == ""
            assert all(deployed()[name] == first[name] for name in FILES[2:])
            assert "these very bits" in chameleon.refuses(
                "learn", "qec/current/frame.json", "--measurements", "x.npy,z.npy"
            )
        night(day, **decayed)

    nights = chameleon.json("inspect", "qec")["nights"]
    assert len(nights) > 30 and len({each["night"] for each in nights}) == len(nights)
    assert [each["action"] for each in nights].count("refused") == 2 and nights[-2]["measured_rate"] > 0
    assert (
        "measured" in chameleon("inspect", "qec", "--plot", "nights.png").out and Path("nights.png").exists()
    )


def test_a_doubt_is_told_once_and_even_under_quiet(chameleon):
    Path("chip.csv").write_text(chip_table(5, 5).replace("(us)", "(ms)"))
    assert (
        "check the units"
        in chameleon("compile", "chip.csv", "--code", "surface:3", "-o", "f.json", "--quiet").err
    )
    assert ["check the units" in chameleon(*NIGHT).err for _ in range(2)] == [True, False]


def test_a_harmful_change_is_blocked_and_recorded(chameleon, monkeypatch):
    write_chip(times=dict.fromkeys(range(49), (100, 8)))
    chameleon(*NIGHT)
    before = deployed()
    # A score that is upside down picks the worst frame that it can find.
    honest = FrameSearch.log_value_of
    monkeypatch.setattr(FrameSearch, "log_value_of", lambda search, gates: -honest(search, gates))
    outcome = chameleon.run(*NIGHT, "--json")
    assert (outcome.status, json.loads(outcome.out)["action"]) == (1, "blocked") and deployed() == before


def test_an_unchanged_frame_gets_no_harm_check(chameleon, monkeypatch):
    write_chip()
    chameleon(*NIGHT)
    monkeypatch.setattr("chameleon_cli.api.nightly.check_harm", None)
    assert chameleon.json(*NIGHT)["action"] == "kept"


def test_a_chip_that_is_as_expected_is_shown_so(chameleon):
    night = ("nightly", "berlin", "--state", "qec", "--code", "surface:3", "--workers", 1)
    first = chameleon.json(*night)
    for basis in "xz":
        np.save(
            basis, stim.Circuit.from_file(f"qec/current/{basis}.stim").compile_sampler(seed=0).sample(30_000)
        )
    second = chameleon.json(*night, "--measurements", "x.npy,z.npy", "--night", first["night"])
    assert first["rounds"] == second["measured_rounds"] == 3
    assert second["measured_rate"] == pytest.approx(first["score"], rel=0.1)
    expected, measured = re.search(r"(\S+e-\d) +(\S+e-\d)", chameleon("inspect", "qec").out).groups()
    assert float(measured) == pytest.approx(float(expected), rel=0.1)


@pytest.mark.parametrize("fault", ["kill", "full disk"])
def test_the_files_switch_together_whichever_step_fails(chameleon, fault):
    write_chip()
    api.nightly("chip.csv", **QUIET)
    old = deployed()
    shutil.copytree("qec", "start", symlinks=True)
    write_chip(times={int(api.read_frame("qec/current/frame.json").placement.data[4]): ("", "")})
    api.nightly("chip.csv", **QUIET)
    new = deployed()
    night = StateFolder(Path("qec")).history().nights[-1]
    outcomes = []
    for step in itertools.count():
        shutil.rmtree("qec")
        shutil.copytree("start", "qec", symlinks=True)
        if not (child := os.fork()):
            publish_until(step, fault, night, {name: new[name] for name in FILES if name != "night.json"})
        status = os.waitpid(child, 0)[1]
        outcomes.append(deployed() == new)
        assert deployed() in (old, new)
        assert StateFolder(Path("qec")).history().nights[-1].action == ("moved" if outcomes[-1] else "first")
        with StateFolder(Path("qec")).locked() as history:
            assert len(history.nights) == 1 + outcomes[-1] and deployed() in (old, new)
        if status == 0:
            break
    assert outcomes[-1] and outcomes.count(False) > 10 and outcomes.count(True) > 2
    assert api.nightly("chip.csv", **QUIET).action == "kept"


def publish_until(step, fault, night, files):
    """In a child process: publish a night, and fail at one of its calls on the file system."""
    calls = itertools.count()

    def failing(function):
        def call(*arguments, **keywords):
            if next(calls) == step:
                if fault == "kill":
                    os.kill(os.getpid(), signal.SIGKILL)
                raise OSError(errno.ENOSPC, "No space left on device")
            return function(*arguments, **keywords)

        return call

    try:
        for name in ("fsync", "mkdir", "rename", "replace", "symlink"):
            setattr(os, name, failing(getattr(os, name)))
        folder = StateFolder(Path("qec"))
        with folder.locked():
            folder.deploy(night, files)
            folder.append_to_history(night)
        os._exit(next(calls) > step)
    finally:
        os._exit(2)


def test_a_job_with_no_room_says_so_and_a_second_job_leaves_at_once(chameleon):
    write_chip()
    chameleon(*NIGHT)
    before = deployed()
    write_chip(1)
    status, _, err = finish(
        *NIGHT, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
    )
    assert status == 2 and "cannot be written" in err and deployed() == before
    with StateFolder(Path("qec")).locked():
        assert "another job" in chameleon.refuses(*NIGHT)
    assert [each["action"] for each in chameleon.json("inspect", "qec")["nights"]] == ["first", "refused"]


def test_the_first_format_opens_whole_and_goes_on_even_as_a_plain_copy(chameleon):
    shutil.copytree(SAMPLES / "nightly-v1", "qec")
    written = [json.loads(line) for line in Path("qec/history.jsonl").read_text().splitlines()]
    assert all(
        old.items() <= new.items()
        for old, new in zip(written, chameleon.json("inspect", "qec")["nights"], strict=True)
    )
    assert chameleon.json("nightly", "--state", "qec", "--rollback")["action"] == "rolled-back"
    assert deployed()["x.qasm"] == Path("qec/nights", written[0]["night"], "x.qasm").read_bytes()
    assert "none to restore" in chameleon.refuses("nightly", "--state", "qec", "--rollback")


def test_the_manual_runs(tmp_path):
    scripts = re.findall(r"```sh\n(?!#!)(.*?)```", (ROOT / "docs" / "nightly.md").read_text(), re.DOTALL)
    (tmp_path / "calibrations").symlink_to(ROOT / "calibrations")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", "\n".join(scripts)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0 and "qubit 3_4 is out" in done.stdout and "Rolled back" in done.stdout, (
        done.stderr
    )
