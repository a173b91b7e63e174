"""Estimating how long the sampling of each study's cells will take, for `bench --estimate`."""

import math
import time
from collections.abc import Sequence

import numpy as np

from chameleon_cli.bench.cells import Cell, Scope
from chameleon_cli.bench.measurements import selection_shots
from chameleon_cli.bench.study import Study
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.fixed_patterns import fixed_pattern_gates
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.cdsc import DEFAULT_CANDIDATES
from chameleon_cli.simulation.collection.task import Counts, Task
from chameleon_cli.simulation.collection.worker import run_shots
from chameleon_cli.simulation.decoders.choice import DecoderChoice

_RATE_OVER_SCORE = 0.08
"""In the main table, a good frame's Type-A rate in the rarer class is roughly this times its score."""
_PILOT_SECONDS = 0.15


def pilot(cell: Cell, decoder: DecoderChoice, gates: np.ndarray, seconds: float) -> Counts:
    """Sample class x of a cell under one frame for about `seconds`, and return the counts and their time."""
    memory = cell.experiment.for_class(ErrorClass.X)
    task = Task(memory=memory, policies={"pilot": gates}, decoder=decoder, seed=0)
    run_shots(task, 0, 1)  # builds the decoder, which is not timed
    counts = Counts.none(1)
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline or not counts.shots:
        counts += run_shots(task, counts.shots, min(task.batch_end(counts.shots), 2 * counts.shots + 8))
    return counts


def seconds_per_shot(cell: Cell, decoder: DecoderChoice, gates: np.ndarray, seconds: float) -> float:
    """Return the time to sample and decode one shot, from a pilot run of about `seconds`."""
    counts = pilot(cell, decoder, gates, seconds)
    return counts.seconds / counts.shots


def core_seconds(studies: Sequence[Study], scope: Scope) -> dict[str, float]:
    """Return each study's estimated core-seconds: the shots that its cells need, at a pilot run's speed.

    A study that has no cells is given 0.
    """
    pilots: dict[object, Counts] = {}
    scorers: dict[str, IdleScorer] = {}
    totals = dict.fromkeys((study.name for study in studies), 0.0)
    for study in studies:
        for cell in study.cells(scope):
            gates = fixed_pattern_gates("local-full", cell.code, cell.rates)
            key = (
                cell.code.name,
                cell.decoder,
                cell.noise.model,
                cell.noise.gate_error,
                round(math.log2(cell.rate)),
            )
            if key not in pilots:
                pilots[key] = pilot(cell, cell.decoder, gates, _PILOT_SECONDS)
            if cell.code.name not in scorers:
                scorers[cell.code.name] = IdleScorer.from_code(cell.code)
            piloted = pilots[key]
            rate = _RATE_OVER_SCORE * math.exp(
                scorers[cell.code.name].log_value(cell.rates, gates, Objective.WORST)
            )
            # The score can underestimate the rate, so a cautious reading of the pilot's count is a floor.
            rate = max(rate, (piloted.type_a[0] - 3) / piloted.shots / 3, 1e-30)
            shots = len(cell.policies) * min(cell.max_shots, cell.events / rate)
            shots += DEFAULT_CANDIDATES * selection_shots(scope, cell) * ("cdsc" in cell.policies)
            shots += study.selection_shots(scope, cell)
            totals[study.name] += 2 * shots * piloted.seconds / piloted.shots  # two classes
    return totals
