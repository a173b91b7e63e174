"""The decoder-validated random search of Dua et al.: draw frames, simulate each, keep the best."""

from dataclasses import dataclass

import numpy as np

from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.frames.frame import objective_value
from chameleon_cli.simulation.collect import Job
from chameleon_cli.simulation.decoders import DecoderChoice
from chameleon_cli.simulation.experiment import SELECTING, Counts, Experiment
from chameleon_cli.simulation.memory import Memory
from chameleon_cli.simulation.noise import Noise

DEFAULT_CANDIDATES = 24
_CANDIDATES_PER_JOB = 24


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomSearch:
    """Candidates all see the same selection shots, from a stream that no measurement uses."""

    code: CssCode
    rates: np.ndarray
    noise: Noise
    decoder: DecoderChoice
    objective: str = "worst"
    space: str = "full"
    candidates: int = DEFAULT_CANDIDATES
    seed: int = 0

    def frames(self) -> np.ndarray:
        """Uniform over the space. A larger budget starts with the same candidates."""
        generator = np.random.default_rng([self.seed, SELECTING])
        return (
            generator.random((self.candidates, self.code.n)) * (2 if self.space == "binary" else 6)
        ).astype(int)

    @property
    def _classes(self) -> tuple[str, ...]:
        return (self.objective,) if self.objective in CLASSES else CLASSES

    def jobs(self, max_shots: int, max_errors: int | None = None) -> list[Job]:
        named = [(f"candidate-{index}", gates) for index, gates in enumerate(self.frames())]
        return [
            Job(
                experiment=Experiment(
                    memory=Memory(code=self.code, rates=self.rates, noise=self.noise, kind=kind),
                    policies=dict(named[start : start + _CANDIDATES_PER_JOB]),
                    decoder=self.decoder,
                    seed=self.seed,
                    stream=SELECTING,
                ),
                max_shots=max_shots,
                max_errors=max_errors,
                labels={"purpose": "selection"},
            )
            for kind in self._classes
            for start in range(0, self.candidates, _CANDIDATES_PER_JOB)
        ]

    def estimates(self, counts: list[Counts]) -> np.ndarray:
        """Each candidate's objective on the selection shots, from the counts of `jobs`."""
        rates = np.concatenate([np.array(count.errors) / count.shots for count in counts]).reshape(
            -1, self.candidates
        )
        return np.array(
            [objective_value(self.objective, x, z) for x, z in zip(rates[0], rates[-1], strict=True)]
        )

    def winner(self, counts: list[Counts]) -> np.ndarray:
        return self.frames()[self.estimates(counts).argmin()]
