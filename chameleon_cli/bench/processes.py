"""Timing whole processes, and the dense baseline that speed is measured against."""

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
_DENSE_FRAMES = 500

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
class Finished:
    """A process that has run: its time, its peak memory and what it printed."""

    seconds: float
    megabytes: float
    stdout: str

    @property
    def document(self) -> Any:
        return json.loads(self.stdout)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A run of a command, and the run of a baseline that it is measured against."""

    run: Finished
    baseline: Finished

    @property
    def ratio(self) -> float:
        return self.run.seconds / self.baseline.seconds

    def __str__(self) -> str:
        return f"{self.run.seconds:.2f} s against {self.baseline.seconds:.2f} s"


def run_python(*arguments: object, environment: Mapping[str, str] | None = None) -> Finished:
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    launched = subprocess.run(
        command, capture_output=True, check=True, env={**os.environ, **one_thread, **(environment or {})}
    )
    status, seconds, megabytes, stdout, stderr = json.loads(launched.stdout)
    if status:
        raise ChameleonError(f"a timed command failed: {stderr.strip()[-300:]}")
    return Finished(seconds=seconds, megabytes=megabytes, stdout=stdout)


def run_chameleon(*arguments: object, environment: Mapping[str, str] | None = None) -> Finished:
    return run_python("-m", "chameleon_cli", *arguments, "--json", environment=environment)


def run_in_turns(command: Sequence[object], baseline: Sequence[object], *, times: int) -> Comparison:
    """Time a command against a baseline, each as a user types it, with its summary and no JSON.

    A shared machine's speed drifts. So each run is held against a run of the baseline just before it, and
    the pair with the middle ratio is returned.
    """
    pairs = []
    for _ in range(times):
        baseline_run = run_python("-m", "chameleon_cli", *baseline)
        run = run_python("-m", "chameleon_cli", *command)
        pairs.append(Comparison(run=run, baseline=baseline_run))
    return sorted(pairs, key=lambda pair: pair.ratio)[times // 2]


def dense_seconds(code: str, batches: int) -> float:
    """The dense baseline, in a process of its own with one BLAS thread; scaled up from `batches`."""
    script = (
        f"import sys, {__name__} as here; sys.stdout.write(str(here._score_densely(sys.argv[1], {batches})))"
    )
    return float(run_python("-c", script, code).stdout) * DENSE_BATCHES / batches


def _score_densely(code: str, batches: int) -> float:
    """What the published search costs: batches of 500 frames against each class's incidence matrix."""
    lut = obtain_lut(load_code(code))
    matrices = []
    for kind in CLASSES:
        matrices.append(
            np.vstack([np.eye(lut.code.n)[rows].sum(axis=1) for rows in lut.operators[kind].values()])
        )
    weights = np.random.default_rng(0).uniform(1.5, 2.5, (_DENSE_FRAMES, lut.code.n))
    started = 0.0
    for batch in range(-1, batches):
        started = time.perf_counter() if batch == 0 else started
        for matrix in matrices:
            np.exp(-(weights @ matrix.T)).sum(1)
    return time.perf_counter() - started
