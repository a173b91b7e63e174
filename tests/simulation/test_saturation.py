"""Shortening a memory, with pilot runs whose counts are exactly the expected ones."""

from dataclasses import replace

import numpy as np
import pytest

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.codes.loader import load_code
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.task import PILOTING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts import saturation

GATES = np.arange(9) % 2
POOL = object()


@pytest.fixture
def shorten(monkeypatch):
    """Return the length chosen for a memory with these flips per round, and the pilots that were run."""

    def run(rounds, x, z=0.0, objective="worst", decoder="matching"):
        pilots = []

        def expected_counts(job):
            memory = job.task.memory
            flip = (1 - (1 - 2 * {"x": x, "z": z}[memory.kind]) ** memory.noise.rounds) / 2
            return replace(Counts.none(1), shots=job.max_shots, errors=(round(flip * job.max_shots),))

        def collect(jobs, pool):
            assert pool is POOL and len(pilots) < 20
            pilots.append(jobs[0])
            return list(map(expected_counts, jobs))

        monkeypatch.setattr(saturation, "collect", collect)
        noise = Noise(model="phenomenological", rounds=rounds)
        memory = MemoryExperiment(code=load_code("surface:3"), rates=np.full((9, 3), 0.01), noise=noise)
        choice = DecoderChoice(name=decoder)
        return saturation.unsaturated_length(memory, GATES, choice, Objective(objective), POOL), pilots

    return run


@pytest.mark.parametrize(
    ("per_round", "tried", "length"),
    [
        (0.0, [100], 100),
        # At 5% a round, 12 rounds flip in 35.9% of shots, 13 in 37.3%, and 18 in 42.5%.
        (0.05, [12], 12),
        (0.05, [16, 12], 12),
        (0.05, [80, 40, 20, 10], 10),
        (0.05, [61, 30, 15, 12], 12),
        # Two rounds are the fewest. They flip in 39.4% and in 45.5% of shots.
        (0.27, [3, 2], 2),
        (0.35, [9, 4, 2], None),
    ],
)
def test_a_memory_is_halved_while_saturated_and_then_cut_to_its_useful_length(
    shorten, per_round, tried, length
):
    found, pilots = shorten(tried[0], per_round)
    assert (found, [job.task.memory.noise.rounds for job in pilots]) == (length, tried)


@pytest.mark.parametrize(("objective", "length"), [("x", 16), ("z", 12), ("worst", 12), ("total", 12)])
def test_only_the_classes_of_the_objective_must_not_saturate(shorten, objective, length):
    assert shorten(16, x=0.001, z=0.05, objective=objective)[0] == length


def test_a_pilot_runs_the_frame_on_shots_that_no_measurement_uses(shorten):
    _, (pilot,) = shorten(5, 0.01)
    (gates,) = pilot.task.policies.values()
    assert gates is GATES and (pilot.task.stream, pilot.task.seed) == (PILOTING, 0)
    assert pilot.task.decoder.name == "matching"


def test_a_slow_decoder_gets_a_shorter_pilot(shorten):
    (_, (quick,)), (_, (slow,)) = (shorten(5, 0.01, decoder=name) for name in ("matching", "bposd"))
    assert slow.max_shots < quick.max_shots
