"""`--method cdsc`: draw random frames, simulate each, and keep the best.

This is the search of Dua et al. for Clifford-deformed surface codes (CDSC).
"""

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
"""The number of random frames with which the paper runs this search."""
_CANDIDATES_PER_JOB = 24
"""The frames of one job share the work of drawing errors, but a worker holds a decoder for each of them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """The winner of a random search.

    Attributes:
        gates: The winning frame.
        candidates, selection_shots: The number of frames that were tried, and of shots in each class.
        selection_rate: The winner's failure rate per shot in the objective, on the shots that chose it.
        decoder: The decoder's name.
        measured: The winner's result in each class on fresh shots.
    """

    gates: np.ndarray
    candidates: int
    selection_shots: int
    selection_rate: float
    decoder: str
    measured: dict[ErrorClass, ClassResult]


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomSearch:
    """A search among `candidates` random frames.

    All the candidates see the same selection shots, which come from a random stream that no measurement uses.
    """

    experiment: MemoryExperiment
    decoder: DecoderChoice
    objective: Objective = Objective.WORST
    space: Space = Space.FULL
    candidates: int = DEFAULT_CANDIDATES
    seed: int = 0

    def frames(self) -> np.ndarray:
        """Return the candidates, drawn uniformly from the space, with shape (candidates, n).

        A search with more candidates starts with the same ones.
        """
        generator = np.random.default_rng([self.seed, SELECTING])
        allowed_gates = 2 if self.space == Space.BINARY else 6
        return (generator.random((self.candidates, self.experiment.code.n)) * allowed_gates).astype(int)

    def jobs(self, max_shots: int, max_errors: int | None = None) -> list[Job]:
        """Return the jobs that simulate every candidate, one class of the objective after the other."""
        named = [(f"candidate-{index}", gates) for index, gates in enumerate(self.frames())]
        return [
            Job(
                task=Task(
                    memory=self.experiment.for_class(kind),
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
        """Return each candidate's failure rate per shot in the objective, given the counts of `jobs`."""
        rates = np.concatenate([np.array(count.errors) / count.shots for count in counts])
        by_class = rates.reshape(-1, self.candidates)
        # If the objective has one class, its one row serves as both arguments.
        return self.objective.of_arrays(by_class[0], by_class[-1])

    def winner(self, counts: list[Counts]) -> np.ndarray:
        """Return the gates of the candidate with the lowest estimate, given the counts of `jobs`."""
        return self.frames()[self.estimates(counts).argmin()]

    def _shots_or_default(self, wanted: int | None) -> int:
        return wanted or (2_000 if self.decoder.is_slow else 100_000)

    def try_all(self, shots: int | None, pool: Pool, progress: Progress) -> list[Counts]:
        """Simulate every candidate for `shots` shots, or for the default if None, and return the counts."""
        activity = f"trying {self.candidates} random frames"
        return collect(self.jobs(self._shots_or_default(shots)), pool, None, progress, activity)

    def select(self, shots: int | None, pool: Pool, progress: Progress) -> Selection:
        """Run the whole search, with `shots` shots for each candidate, and return the winner.

        The shots that chose the winner understate its failure rate, so it is measured again on fresh shots.
        """
        counts = self.try_all(shots, pool, progress)
        gates = self.winner(counts)
        shots = self._shots_or_default(shots)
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
