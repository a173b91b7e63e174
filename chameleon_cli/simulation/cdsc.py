"""The decoder-validated random search of Dua et al.: draw frames, simulate each, keep the best."""

from dataclasses import dataclass

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import Space
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import Pool
from chameleon_cli.simulation.collection.task import SELECTING, Counts, Task
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.verdict import ClassResult
from chameleon_cli.support.progress import Progress

DEFAULT_CANDIDATES = 24
_CANDIDATES_PER_JOB = 24


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """The winner, with its objective on the shots that chose it, and its rates on fresh ones."""

    gates: np.ndarray
    candidates: int
    selection_shots: int
    selection_rate: float
    decoder: str
    measured: dict[ErrorClass, ClassResult]


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomSearch:
    """Candidates all see the same selection shots, from a stream that no measurement uses."""

    experiment: MemoryExperiment
    decoder: DecoderChoice
    objective: Objective = Objective.WORST
    space: Space = Space.FULL
    candidates: int = DEFAULT_CANDIDATES
    seed: int = 0

    def frames(self) -> np.ndarray:
        """Uniform over the space. A larger budget starts with the same candidates."""
        generator = np.random.default_rng([self.seed, SELECTING])
        return (
            generator.random((self.candidates, self.experiment.code.n))
            * (2 if self.space == Space.BINARY else 6)
        ).astype(int)

    def jobs(self, max_shots: int, max_errors: int | None = None) -> list[Job]:
        named = [(f"candidate-{index}", gates) for index, gates in enumerate(self.frames())]
        return [
            Job(
                task=Task(
                    memory=self.experiment.memory(kind),
                    policies=dict(named[start : start + _CANDIDATES_PER_JOB]),
                    decoder=self.decoder,
                    seed=self.seed,
                    stream=SELECTING,
                ),
                max_shots=max_shots,
                max_errors=max_errors,
                labels={"purpose": "selection"},
            )
            for kind in self.objective.classes
            for start in range(0, self.candidates, _CANDIDATES_PER_JOB)
        ]

    def estimates(self, counts: list[Counts]) -> np.ndarray:
        """Each candidate's objective on the selection shots, from the counts of `jobs`."""
        rates = np.concatenate([np.array(count.errors) / count.shots for count in counts]).reshape(
            -1, self.candidates
        )
        return self.objective.of_arrays(rates[0], rates[-1])

    def winner(self, counts: list[Counts]) -> np.ndarray:
        return self.frames()[self.estimates(counts).argmin()]

    def _shots(self, wanted: int | None) -> int:
        return wanted or (2_000 if self.decoder.is_slow else 100_000)

    def try_all(self, shots: int | None, pool: Pool, progress: Progress) -> list[Counts]:
        activity = f"trying {self.candidates} random frames"
        return collect(self.jobs(self._shots(shots)), pool, None, progress, activity)

    def select(self, shots: int | None, pool: Pool, progress: Progress) -> Selection:
        """The winner's selection rate flatters it, so it is measured again on other shots."""
        counts = self.try_all(shots, pool, progress)
        gates = self.winner(counts)
        shots = self._shots(shots)
        jobs = measuring_jobs(self.experiment, self.decoder, {"cdsc": gates}, seed=self.seed, max_shots=shots)
        fresh = collect(jobs, pool, None, progress, "measuring the winner")
        return Selection(
            gates=gates,
            candidates=self.candidates,
            selection_shots=shots,
            selection_rate=float(self.estimates(counts).min()),
            decoder=self.decoder.name,
            measured={
                kind: ClassResult.from_counts(count, 0, self.experiment.shot_unit)
                for kind, count in zip(self.experiment.classes, fresh, strict=True)
            },
        )
