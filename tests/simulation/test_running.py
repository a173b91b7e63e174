"""Workers, interruptions, resuming and clusters, with real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import sinter

from chameleon_cli.simulation.collection.store import HEADER
from tests.helpers import SAMPLES, finish, start, wait_until

BIN = Path(sys.executable).parent
VALIDATE = ("validate", SAMPLES / "frame-v1.json", "--against", "css,xzzx")


def report(*options):
    status, out, err = finish(*VALIDATE, "--json", *options)
    assert status == 0, err
    return json.loads(out)


def saved_shots(path):
    """Return the shots in a results file, summed over its rows, as sinter reads them."""
    return sum(stat.shots for stat in sinter.read_stats_from_csv_files(path)) if Path(path).exists() else 0


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_counts_do_not_depend_on_the_workers_but_do_on_the_seed(chameleon):
    alone = chameleon.json(*VALIDATE, "--max-errors", 700, "--workers", 1)
    assert report("--max-errors", 700, "--workers", 3) == alone
    assert (
        chameleon.json(*VALIDATE, "--max-errors", 700, "--workers", 1, "--seed", 1)["results"]
        != alone["results"]
    )


def test_a_longer_run_continues_a_shorter_one_and_sinter_reads_it(chameleon):
    common = (*VALIDATE, "--workers", 1)
    chameleon(*common, "--max-shots", 12_345, "-o", "r.csv")
    whole = chameleon.json(*common, "--max-shots", 40_000)
    assert chameleon.json(*common, "--max-shots", 40_000, "-o", "r.csv") == whole
    stats = {
        (s.json_metadata["policy"], s.json_metadata["class"]): (s.shots, s.errors)
        for s in sinter.read_stats_from_csv_files("r.csv")
    }
    assert stats == {
        (result["policy"], kind): (40_000, result[kind]["errors"])
        for result in whole["results"]
        for kind in "xz"
    }
    combined = subprocess.run(
        [BIN / "sinter", "combine", "r.csv"], capture_output=True, text=True, check=True
    ).stdout
    Path("combined.csv").write_text(combined)
    assert chameleon.json(*common, "--max-shots", 1, "-o", "combined.csv") == whole
    subprocess.run(
        [
            BIN / "sinter",
            "plot",
            "--in",
            "r.csv",
            "--x_func",
            "m.p",
            "--group_func",
            "m.policy",
            "--out",
            "p.png",
        ],
        check=True,
    )
    assert Path("p.png").stat().st_size > 5000


def test_other_settings_never_reuse_counts(chameleon):
    common = (*VALIDATE, "--workers", 1, "--max-shots", 300, "-o", "r.csv")
    changes = [
        (),
        ("--seed", 1),
        ("--rounds", 2),
        ("--decoder", "bposd"),
        ("--decoder", "bposd", "--osd-order", 2),
    ]
    for options in changes:
        chameleon(*common, *options)
    assert saved_shots("r.csv") == len(changes) * 6 * 300


def test_a_half_written_last_line_is_redone_and_other_files_are_left_alone(chameleon):
    common = (*VALIDATE, "--workers", 1, "--max-shots", 5000, "-o", "r.csv")
    whole, text = chameleon.json(*common), Path("r.csv").read_text()
    for cut in (3, 40, len(text) - text.rindex(',"{""type_a') - 1, 300, len(text) - 20):
        Path("r.csv").write_text(text[:-cut])
        assert chameleon.json(*common) == whole and saved_shots("r.csv") == 6 * 5000
    for content, cause in (
        ("my,own,table\n", "not a results file"),
        (",".join(HEADER) + "\n1,2,3\n", "row 2 is damaged"),
    ):
        Path("r.csv").write_text(content)
        assert cause in chameleon.refuses(*common) and Path("r.csv").read_text() == content


def test_a_released_results_file_resumes(chameleon):
    shutil.copy(SAMPLES / "results-v1.csv", "r.csv")
    resumed = chameleon.json(*VALIDATE, "--workers", 1, "--max-shots", 1, "-o", "r.csv")
    assert resumed == chameleon.json(*VALIDATE, "--workers", 1, "--max-shots", 20_000)
    assert Path("r.csv").read_bytes() == (SAMPLES / "results-v1.csv").read_bytes()


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_run_leaves_no_worker_and_resumes_exactly(chameleon, number, status):
    process = start(
        *VALIDATE,
        "--max-shots",
        10**10,
        "--workers",
        2,
        "-o",
        "r.csv",
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: saved_shots("r.csv") > 10_000)
    workers = psutil.Process(process.pid).children()
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == status
    assert len(workers) == 2
    wait_until(lambda: all(map(is_gone, workers)), 20)
    common = (
        *VALIDATE,
        "--workers",
        1,
        "--max-shots",
        max(s.shots for s in sinter.read_stats_from_csv_files("r.csv")) + 1000,
    )
    assert chameleon.json(*common, "-o", "r.csv") == chameleon.json(*common)


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, each in a folder of its own."""
    processes = []

    def launch(name, *arguments):
        (tmp_path / name).mkdir()
        command = [
            BIN / "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        environment = os.environ | {"CHAMELEON_CACHE": str(tmp_path / name)}
        processes.append(
            subprocess.Popen(
                command,
                cwd=tmp_path / name,
                env=environment,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        )

    try:
        note = tmp_path / "scheduler.json"
        launch("scheduler", "scheduler", "--port", "0", "--scheduler-file", note)
        wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        address = json.loads(note.read_text())["address"]
        for name in ("first", "second"):
            launch(name, "worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_the_local_counts_even_when_a_worker_dies(chameleon, cluster):
    from distributed import Client

    address, workers = cluster
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        doomed = {pid: name for name, pid in client.run(os.getpid).items()}[workers[0].pid]
        # Frozen, it holds its chunks, so the run cannot end before it is killed.
        workers[0].send_signal(signal.SIGSTOP)
        process = start(*VALIDATE, "--max-shots", 4_000_000, "--scheduler", address, "-o", "r.csv", "--json")
        wait_until(lambda: client.processing()[doomed])
        assert process.poll() is None
        workers[0].kill()
        assert saved_shots("r.csv") < 6 * 4_000_000
    out, err = process.communicate(timeout=200)
    assert process.returncode == 0, err
    assert json.loads(out) == report("--max-shots", 4_000_000)
    rare = (*VALIDATE, "--estimator", "splitting", "--precision", 0.5)
    assert json.loads(finish(*rare, "--scheduler", address, "--json")[1]) == chameleon.json(
        *rare, "--workers", 1
    )
    study = ("bench", "frame-space", "--preset", "smoke", "--code", "surface:3", "--field", "willow")
    assert finish(*study, "-o", "far", "--scheduler", address)[0] == 0
    chameleon(*study, "-o", "near", "--workers", 1)
    assert Path("far/frame-space.csv").read_text() == Path("near/frame-space.csv").read_text()
