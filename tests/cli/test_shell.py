"""The command line as a shell uses it: pipes, full disks, signals and damaged caches."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import sinter
import stim

from tests.helpers import SAMPLES, finish

FRAME = SAMPLES / "frame-v1.json"
COMPILE = ("compile", "willow", "--code", "surface:3")


@pytest.mark.parametrize("name", ["memory.json", "m.png", "m.QIR", "m.quil"])
def test_an_ending_that_names_another_format_is_refused(chameleon, name):
    assert (
        ".stim, .qasm, .dem or .csv" in chameleon.refuses("export", FRAME, "-o", name)
        and not Path(name).exists()
    )


def test_a_dash_is_standard_output(chameleon):
    assert stim.Circuit(chameleon("export", FRAME, "-o", "-").out).num_detectors == 24
    assert json.loads(chameleon(*COMPILE, "-o", "-").out)["format"] == "chameleon-frame"
    assert chameleon("validate", FRAME, "--max-shots", 9, "--workers", 1, "-o", "-").out.startswith(
        "shots,errors"
    )
    assert (
        "standard output" in chameleon.refuses("export", FRAME, "-o", "-", "--json")
        and not Path("-").exists()
    )


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (("inspect", "willow"), 0),
        (("--help",), 0),
        ((*COMPILE, "--json", "-o", "f.json"), 0),
        (("validate", FRAME, "--max-shots", 9, "--require-gain"), 1),
    ],
)
def test_a_closed_pipe_changes_neither_the_work_nor_the_status(tmp_path, arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    code, _, err = finish(*arguments, stdout=writer, cwd=tmp_path)
    assert code == status and "rror:" not in err and (tmp_path / "f.json").exists() == ("f.json" in arguments)


@pytest.mark.parametrize(
    "arguments", [(*COMPILE, "--json"), COMPILE, ("export", FRAME), ("build-lut", "color:3")]
)
def test_exit_2_never_follows_a_replaced_output(tmp_path, arguments):
    (tmp_path / "out").write_text("old")
    with open("/dev/full", "w") as full:
        status, _, err = finish(*arguments, "-o", tmp_path / "out", stdout=full)
    assert status == 2 and "standard output" in err and "Traceback" not in err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_saved_counts_and_lost_output_get_a_status_of_their_own(tmp_path):
    with open("/dev/full", "w") as full:
        assert finish("validate", FRAME, "--max-shots", 9, "-o", tmp_path / "r.csv", stdout=full)[0] == 74


@pytest.mark.parametrize("library", ["typer", "numpy", "numba", "stim"])
def test_ctrl_c_during_any_import_prints_no_traceback(library, tmp_path):
    script = (
        "import os, signal, sys; signal.signal(2, signal.default_int_handler)\n"
        f"sys.addaudithook(lambda event, args: event == 'import' and args[0] == {library!r} and "
        "os.kill(os.getpid(), 2))\n"
        "from chameleon_cli.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *COMPILE, "-o", "f.json"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.strip()) == (130, "") and not list(tmp_path.iterdir())


def test_a_first_run_says_so_and_an_emptied_index_is_rebuilt(tmp_path):
    command, environment = (
        ("build-lut", "color:3", "-o", tmp_path / "t.h5"),
        os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    assert "Compiling" in finish(*command, env=environment)[2]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert finish(*command, env=environment)[0] == 0
    assert finish(*command, env=environment)[::2] == (0, "")


@pytest.mark.parametrize("source", ["equal", "unequal", "released"])
def test_counts_that_sinter_has_doubled_do_not_narrow_the_interval(chameleon, source):
    common = ("validate", FRAME, "--against", "css,xzzx", "--workers", 1, "--max-shots")
    whole = chameleon.json(*common, 20_000, "-o", "a.csv")
    chameleon(*common, 9_000, "-o", "b.csv")
    files = {
        "equal": ["a.csv"] * 2,
        "unequal": ["a.csv", "b.csv"],
        "released": [SAMPLES / "results-v1.csv"] * 2,
    }[source]
    rows = [stat.to_csv_line() for stat in sinter.read_stats_from_csv_files(*files)]
    Path("both.csv").write_text("\n".join([sinter.CSV_HEADER, *rows, ""]))
    outcome = chameleon(*common, 20_000, "-o", "both.csv", "--json")
    assert json.loads(outcome.out) == whole and "same seed" in outcome.err
    assert chameleon.json(*common, 30_000, "-o", "both.csv") == chameleon.json(*common, 30_000)
    assert {stat.shots for stat in sinter.read_stats_from_csv_files("both.csv")} == {30_000}


@pytest.mark.parametrize("command", ["compile", "validate", "export", "inspect", "build-lut"])
def test_a_missing_argument_is_named(chameleon, command):
    outcome = chameleon.run(command)
    assert outcome.status == 2 and "Missing argument" in outcome.err
