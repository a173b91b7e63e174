"""Timing commands in processes of their own, and the dense baseline that our search is timed against.

The dense baseline scores frames as the published search does, with one matrix product for each batch.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.support.errors import ChameleonError

DENSE_BATCHES = 156
_FRAMES_PER_BATCH = 500
"""156 batches of 500 make the 78,000 frames that the published search scores."""

# A child's peak memory starts from its parent's, so the command is started from a bare interpreter.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
seconds = time.perf_counter() - started
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
json.dump([done.returncode, seconds, peak / 1e6, done.stdout, done.stderr], sys.stdout)
"""


@dataclass(frozen=True, kw_only=True)
class FinishedProcess:
    """A process that has ended: its wall-clock time, its peak memory and what it printed."""

    seconds: float
    megabytes: float
    stdout: str

    @property
    def document(self) -> Any:
        """The JSON document that the process printed."""
        return json.loads(self.stdout)


@dataclass(frozen=True, kw_only=True)
class TimedPair:
    """A run of a command, and the run of a baseline that it is measured against."""

    run: FinishedProcess
    baseline: FinishedProcess

    @property
    def ratio(self) -> float:
        """The command's time divided by the baseline's."""
        return self.run.seconds / self.baseline.seconds

    def __str__(self) -> str:
        return f"{self.run.seconds:.2f} s against {self.baseline.seconds:.2f} s"


def run_python(*arguments: object, environment: Mapping[str, str] | None = None) -> FinishedProcess:
    """Run Python with these arguments and one BLAS thread, and return its time, peak memory and output."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    launched = subprocess.run(
        command, capture_output=True, check=True, env={**os.environ, **one_thread, **(environment or {})}
    )
    status, seconds, megabytes, stdout, stderr = json.loads(launched.stdout)
    if status:
        raise ChameleonError(f"a timed command failed: {stderr.strip()[-300:]}")
    return FinishedProcess(seconds=seconds, megabytes=megabytes, stdout=stdout)


def run_chameleon(*arguments: object, environment: Mapping[str, str] | None = None) -> FinishedProcess:
    """Run `chameleon` with these arguments and `--json`, and return its time, peak memory and output."""
    return run_python("-m", "chameleon_cli", *arguments, "--json", environment=environment)


def time_against_baseline(command: Sequence[object], baseline: Sequence[object], *, times: int) -> TimedPair:
    """Run two `chameleon` commands alternately, and return the pair of runs with the median ratio of times.

    A shared computer's speed drifts, so each run of `command` is compared with a run of `baseline` just
    before it. Both run as a user types them, printing a summary and no JSON.
    """
    pairs = []
    for _ in range(times):
        baseline_run = run_python("-m", "chameleon_cli", *baseline)
        run = run_python("-m", "chameleon_cli", *command)
        pairs.append(TimedPair(run=run, baseline=baseline_run))
    return sorted(pairs, key=lambda pair: pair.ratio)[times // 2]


def dense_seconds(code: str, batches: int) -> float:
    """Return the seconds of the whole dense baseline, scaled up from timing `batches` of its batches."""
    script = (
        f"import sys, {__name__} as here; sys.stdout.write(str(here._score_densely(sys.argv[1], {batches})))"
    )
    return float(run_python("-c", script, code).stdout) * DENSE_BATCHES / batches


def _score_densely(code: str, batches: int) -> float:
    """Return the seconds to score batches of frames against each class's operator-by-qubit matrix."""
    lut = obtain_lut(load_code(code))
    matrices = []
    for kind in CLASSES:
        matrices.append(
            np.vstack([np.eye(lut.code.n)[rows].sum(axis=1) for rows in lut.operators[kind].values()])
        )
    weights = np.random.default_rng(0).uniform(1.5, 2.5, (_FRAMES_PER_BATCH, lut.code.n))
    started = 0.0
    for batch in range(-1, batches):  # batch -1 warms up, and is not timed
        started = time.perf_counter() if batch == 0 else started
        for matrix in matrices:
            np.exp(-(weights @ matrix.T)).sum(1)
    return time.perf_counter() - started
