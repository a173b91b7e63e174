"""Finding a length of memory that is short enough not to saturate, so that its failures tell frames apart."""

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.collector import collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import Pool
from chameleon_cli.simulation.collection.task import PILOTING
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.rates import FEWEST_ROUNDS, LogicalRate

_PILOT_SHOTS = 1024
"""Enough for a standard error of at most 0.016 on a failure rate. That is well inside the margin that
`LogicalRate.max_unsaturated_rounds` leaves."""
_PILOT_SHOTS_IF_SLOW = 256
"""For BP+OSD and Tesseract: a quarter of the time, for twice the standard error."""


def unsaturated_length(
    experiment: MemoryExperiment, gates: np.ndarray, decoder: DecoderChoice, objective: Objective, pool: Pool
) -> int | None:
    """Return the experiment's own number of rounds if it is safely short of saturation, or else a lower one.

    Short pilot runs decide, on shots that no measurement uses.

    Args:
        experiment, gates, decoder: A memory whose length can be changed, its frame and its decoder.
        objective: The classes that must not saturate.
        pool: The workers for the pilot runs.

    Returns:
        The number of rounds, or None if even the shortest memory is saturated.
    """
    shots = _PILOT_SHOTS_IF_SLOW if decoder.is_slow else _PILOT_SHOTS
    while True:
        rounds = experiment.noise.rounds
        jobs = measuring_jobs(experiment, decoder, {"frame": gates}, seed=0, stream=PILOTING, max_shots=shots)
        counts = collect([job for job in jobs if job.task.memory.kind in objective.classes], pool)
        worst = max(each.errors[0] / each.shots for each in counts)
        rate = LogicalRate.from_probability(worst, experiment.shot_unit)
        if rounds <= FEWEST_ROUNDS:
            return None if rate.is_saturated else rounds
        if rounds <= rate.max_unsaturated_rounds():
            return rounds
        # A saturated count does not tell how far past saturation the memory is.
        shorter = rounds // 2 if rate.is_saturated else rate.max_unsaturated_rounds()
        experiment = experiment.with_rounds(max(shorter, FEWEST_ROUNDS))
