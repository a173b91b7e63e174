"""`compile --previous`, and running `compile` unattended: from cron, concurrently, and on a full disk."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from chameleon_cli.lut.reader import read_lut
from tests import vendor_files as vendor
from tests.helpers import (
    GATE_NAMES,
    ROOT,
    brute_operators,
    brute_scores,
    chip_table,
    finish,
    grid_edges,
    physical_ids,
    random_rates,
    scorer_for,
    start,
    write_table,
)

NIGHT = ("compile", "map.csv", "--previous", "f.json", "-o", "f.json")


def gates_of(frame):
    return np.array([GATE_NAMES.index(qubit["gate"]) for qubit in frame["qubits"]])


def test_first_night_quiet_nights_and_a_night_with_news(chameleon):
    night, rates = (*NIGHT, "--code", "surface:5"), random_rates(25, 0)
    write_table("map.csv", rates)
    first = chameleon.json(*night)
    assert first["previous"]["action"] == "first"
    write_table("map.csv", rates * np.random.default_rng(0).uniform(0.99, 1.01, (25, 3)))
    quiet = chameleon(*night, "--quiet")
    kept = json.loads(Path("f.json").read_text())
    assert (quiet.out, quiet.err) == ("", "") and (gates_of(kept) == gates_of(first)).all()
    assert kept["qubits"][0]["px"] != first["qubits"][0]["px"]

    rates[[6, 12]] = np.roll(rates[[6, 12]], 1, axis=1) * 3
    write_table("map.csv", rates)
    shutil.copy("f.json", "old.json")
    assert chameleon.json(*night, "--min-gain", 0.9)["previous"]["action"] == "kept"
    news = chameleon(*night, "--quiet").out
    changed = np.flatnonzero(gates_of(json.loads(Path("f.json").read_text())) != gates_of(first))
    assert 0 < len(changed) < 10 and news.count("\n") == 1 and "better tonight" in news
    assert all(f"{qubit} {first['qubits'][qubit]['gate']}->" in news for qubit in changed)
    assert chameleon(*night, "--quiet").out == ""


@pytest.mark.parametrize("seed", range(6))
def test_an_update_changes_the_fewest_gates_that_reach_its_score(chameleon, seed):
    night = (*NIGHT, "--code", "color:3", "--min-gain", 0.1)
    write_table("map.csv", random_rates(7, seed))
    old, rates = gates_of(chameleon.json(*night)), random_rates(7, seed + 100)
    write_table("map.csv", rates)
    new = chameleon.json(*night)
    values = np.maximum(
        *brute_scores([brute_operators(scorer_for("color:3").code, kind, 5) for kind in "xz"], rates, 6)
    )
    changes = (old != np.indices(values.shape).T).sum(axis=-1).T
    value = values[tuple(gates_of(new))]
    assert (
        new["previous"]["gain"] == pytest.approx(1 - value / values[tuple(old)])
        and new["previous"]["gain"] >= 0.1
    )
    assert value <= 1.03 * values.min()
    assert len(new["previous"]["changes"]) == changes[values <= value * (1 + 1e-12)].min()


def test_the_patch_stays_until_it_breaks_or_is_clearly_beaten(chameleon):
    def night(*options, **chip):
        Path("map.csv").write_text(vendor.ibm_2026(90, grid_edges(9, 10), **chip))
        return chameleon.json(*NIGHT, "--code", "surface:3", *options)

    def ids(frame, key):
        return [int(qubit["id"]) for qubit in frame[key]]

    first = night()
    assert night()["previous"]["action"] == "kept"
    worn = dict.fromkeys(ids(first, "qubits"), (20, 20))
    assert ids(night("--min-gain", 0.999, times=worn), "qubits") == ids(first, "qubits")
    moved = night(times=worn)
    assert moved["previous"]["action"] == "moved" and moved["previous"]["gain"] > 0.5
    ancilla = ids(moved, "ancillas")[1]
    forced = night("--min-gain", 0.999, times={ancilla: ("", "")})
    assert f"qubit {ancilla} (missing T1" in forced["previous"]["reason"] and ancilla not in ids(
        forced, "ancillas"
    )
    coupler = tuple(sorted((ids(forced, "ancillas")[1], ids(forced, "qubits")[0])))
    assert (
        night("--min-gain", 0.999, "--allow-uncalibrated", uncalibrated=[coupler])["previous"]["action"]
        == "kept"
    )
    assert "uncalibrated coupler" in night("--min-gain", 0.999, uncalibrated=[coupler])["previous"]["reason"]


def test_an_unusable_previous_frame_is_refused_and_kept(chameleon):
    write_table("map.csv", random_rates(7, 0))
    chameleon("compile", "xyz:10", "--code", "surface:3", "-o", "f.json")
    for content, cause in ((Path("f.json").read_text(), "other checks"), ('{"format": ', "not valid JSON")):
        Path("f.json").write_text(content)
        assert (
            cause in chameleon.refuses(*NIGHT, "--code", "color:3") and Path("f.json").read_text() == content
        )


def test_max_age(chameleon):
    write_table("map.csv", random_rates(7, 0))
    chameleon(*NIGHT, "--code", "color:3", "--max-age", "1h")
    os.utime("map.csv", (time.time() - 3 * 86400,) * 2)
    assert "last modified" in chameleon.refuses(*NIGHT, "--code", "color:3", "--max-age", "2d")
    chameleon(*NIGHT, "--code", "color:3", "--max-age", "73")
    # A date in the content or in IBM's file name outranks a fresh copy's.
    Path("p.json").write_text(vendor.FILES["ibm-json"])
    Path("ibm_2025-01-02T03_04_05Z.csv").write_text(vendor.IBM_2024)
    assert "calibrated 2026-04-17 05:00" in chameleon.refuses("inspect", "p.json", "--max-age", "1h")
    assert "calibrated 2025-01-02 03:04" in chameleon.refuses(
        "inspect", "ibm_2025-01-02T03_04_05Z.csv", "--max-age", "1h"
    )
    assert "no date" in chameleon.refuses("inspect", "xyz:3", "--max-age", "1h")


def without_privileges(command):
    """Return `command`, changed so that it obeys file permissions even when root runs it."""
    if os.geteuid():
        return command
    prefix = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"]
    if not shutil.which("setpriv") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("root here cannot give up its right to write everywhere")
    return [shutil.which("setpriv"), *prefix[1:], *command]


def test_cron_with_an_empty_environment_no_home_and_a_read_only_install(tmp_path):
    install, home, work, temporary = (tmp_path / name for name in ("install", "home", "work", "tmp"))
    for name in ("chameleon_cli", "luts", "calibrations"):
        shutil.copytree(ROOT / name, install / name, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in (home, work, temporary):
        folder.mkdir()
    locked = [home, install, *install.rglob("*")]
    for path in locked:
        path.chmod(0o555)

    def cron(*arguments):
        script = (
            f"import sys; sys.path.insert(0, {str(install)!r}); "
            "from chameleon_cli.cli.main import main; main()"
        )
        command = without_privileges([sys.executable, "-c", script, *arguments, "--quiet"])
        environment = {"HOME": str(home), "TMPDIR": str(temporary)}
        done = subprocess.run(
            command,
            cwd=work,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            start_new_session=True,
        )
        return done.returncode, done.stdout, done.stderr

    try:
        assert cron(
            "compile", "willow", "--resample", "0.01", "--code", "bb:3,3:1+x:1+y", "-o", "f.json"
        ) == (0, b"", b"")
        assert cron("validate", "f.json", "--max-shots", "1000", "--plot", "p.png") == (0, b"", b"")
        assert cron("export", "f.json", "-o", str(home / "m.stim"))[0] == 2
    finally:
        for path in locked:
            path.chmod(0o755)
    assert not list(home.iterdir()) and not list(install.rglob("__pycache__"))
    assert len(list(temporary.rglob("*.h5"))) == 1 and list(temporary.rglob("*.nbi"))


def test_no_environment_at_all(chameleon):
    assert finish("compile", "willow", "--code", "surface:3", "-o", "f.json", env={})[0] == 0
    assert len(chameleon.json("inspect", "f.json")["qubits"]) == 9


def test_runs_at_once_share_the_cache(tmp_path):
    environment = os.environ | {"CHAMELEON_CACHE": str(tmp_path / "cache")}
    runs = [
        start("compile", "xyz:10", "--code", "color:9", "-o", tmp_path / f"{i}.json", env=environment)
        for i in range(3)
    ]
    assert [(run.communicate()[1], run.returncode) for run in runs] == [("", 0)] * 3
    assert len({(tmp_path / f"{i}.json").read_bytes() for i in range(3)}) == 1
    (table,) = (tmp_path / "cache" / "luts").iterdir()
    assert read_lut(table).counts["x"] == {9: 464, 11: 3678}


@pytest.mark.parametrize(
    "command", [("compile", "willow", "--code", "surface:5"), ("build-lut", "surface:5")]
)
def test_a_write_that_runs_out_of_room_leaves_the_old_file(tmp_path, command):
    (tmp_path / "out").write_text("old")
    status, _, err = finish(
        *command,
        "-q",
        "-o",
        tmp_path / "out",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )
    assert status == 2 and "untouched" in err and err.count("\n") == 1
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_a_really_full_disk_leaves_the_old_file(tmp_path):
    script = (
        'mount -t tmpfs -o size=8k none "$0" && cd "$0" && echo old > f.json && echo mounted && { '
        '"$@"; echo $?; cat f.json; ls -A; }'
    )
    command = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        script,
        tmp_path,
        sys.executable,
        "-m",
        "chameleon_cli",
        "compile",
        "willow",
        "--code",
        "surface:7",
        "-qo",
        "f.json",
    ]
    done = subprocess.run(command, capture_output=True, text=True) if shutil.which("unshare") else None
    if not done or "mounted" not in done.stdout:
        pytest.skip("no private mount can be made here")
    assert done.stdout.split() == ["mounted", "2", "old", "f.json"] and "No space left" in done.stderr


def test_a_kill_in_the_middle_of_writing_leaves_the_old_file(tmp_path):
    (tmp_path / "f.json").write_text("old")
    script = (
        "import os; os.fsync = lambda _: os.kill(os.getpid(), 9); "
        "from chameleon_cli.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "compile", "xyz:10", "--code", "color:3", "-o", "f.json"], cwd=tmp_path
    )
    assert done.returncode == -signal.SIGKILL and (tmp_path / "f.json").read_text() == "old"


def test_the_documented_recipe_through_good_and_bad_nights(tmp_path):
    recipe = re.search(r"```sh\n(#!/bin/sh.*?)```", (ROOT / "docs" / "nightly.md").read_text(), re.DOTALL)[1]
    (tmp_path / "nightly.sh").write_text(recipe)
    environment = os.environ | {"CHAMELEON": str(Path(sys.executable).parent / "chameleon")}

    def night(table):
        (tmp_path / "calibration.csv").write_text(table)
        done = subprocess.run(
            ["sh", tmp_path / "nightly.sh"], env=environment, capture_output=True, text=True
        )
        ids = physical_ids(json.loads((tmp_path / "deployed.json").read_text()))
        return done.returncode, done.stdout + done.stderr, list(map(int, ids))

    # With no bias there is no gain to show, and that must not hold back a move.
    even = dict.fromkeys(range(81), (100, 100))
    status, said, first = night(chip_table(9, 9, times=even))
    assert status == 0 and "First frame" in said
    assert night(chip_table(9, 9, times=even)) == (0, "", first)
    status, said, second = night(chip_table(9, 9, times=even | {first[4]: ("", "")}))
    assert status == 0 and "Moved" in said and first[4] not in second
    status, said, third = night(chip_table(9, 9, times=even, readouts={second[10]: 0.3}))
    assert status == 0 and "Moved" in said and second[10] not in third
    # Good data qubits must not draw the patch onto an ancilla whose readout is random.
    tempting = dict.fromkeys(set(second[:9]) - set(third), (900, 900))
    assert second[10] not in night(chip_table(9, 9, times=even | tempting, readouts={second[10]: 0.5}))[2]
    before = (tmp_path / "deployed.json").read_bytes()
    whole = chip_table(9, 9, times=even).splitlines()
    cut_off = "\n".join(whole[:60])
    without_errors = "\n".join(",".join(line.split(",")[:4]) for line in whole)
    for damaged in ("", cut_off, without_errors):
        status, said, _ = night(damaged)
        assert status == 2 and (tmp_path / "deployed.json").read_bytes() == before
        assert not damaged or "--accept-losses" in said
