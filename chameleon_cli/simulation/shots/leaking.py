"""Drawing the errors of a learned chip that has hot shots or leakage."""

from dataclasses import replace

import numpy as np

from chameleon_cli.circuits.noise.leakage import SHORTEST_LEAK, Leakage, staying_chance
from chameleon_cli.circuits.noise.parameters import chance, hazard, rates_over
from chameleon_cli.simulation.shots.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.shots.sampling import Sampler


def sampler_of(sites: ErrorMechanisms) -> Sampler:
    leakage = sites.memory.leakage
    return LeakySampler(sites, leakage) if leakage else Sampler(sites)


class LeakySampler(Sampler):
    """It adds errors to the usual ones. Two that fall on one outcome cancel, as they should."""

    def __init__(self, sites: ErrorMechanisms, leakage: Leakage) -> None:
        super().__init__(sites)
        self._leakage = leakage
        more = leakage.hot_factor - 1
        self._of_hot_shots = Sampler(
            replace(
                sites,
                rates=rates_over(sites.rates, np.full(len(sites.rates), more)),
                fixed_probabilities=chance(more * hazard(sites.fixed_probabilities)),
            )
        )
        hazards = sites.leaked.hazards(leakage.scrambling)
        self._rounds = sites.leaked.rounds
        self._starts = hazards.indptr
        self._outcomes = sites.outcome_of[hazards.indices]
        self._chances = np.where(self._outcomes < 0, 0, chance(hazards.data))

    def draw(self, shots: int, *seeds: int) -> np.ndarray:
        generator = np.random.default_rng([int(seed) % 2**64 for seed in seeds])
        hot = np.flatnonzero(generator.random(shots) < self._leakage.hot_share)
        added = self._of_hot_shots.draw(len(hot), *seeds, 1)
        added[:, 0] = hot[added[:, 0]]
        return np.concatenate([super().draw(shots, *seeds), added, *self._leaks(shots, generator)])

    def _leaks(self, shots: int, generator: np.random.Generator) -> list[np.ndarray]:
        """The errors of each qubit in each round."""
        found = []
        ending = 1 - staying_chance(self._leakage.rounds)
        for qubit, rate in enumerate(self._leakage.rates.tolist()):
            count = generator.poisson(rate * shots * self._rounds)
            shots_hit = generator.integers(shots, size=count)
            starts = generator.integers(self._rounds, size=count)
            ends = starts + SHORTEST_LEAK - 1 + generator.geometric(ending, count)
            for now in range(self._rounds) if count else ():
                leaked = shots_hit[(starts <= now) & (now < ends)]
                row = qubit * self._rounds + now
                own = slice(self._starts[row], self._starts[row + 1])
                draws = generator.random((len(leaked), own.stop - own.start), np.float32)
                shot, fault = np.nonzero(draws < self._chances[own])
                found.append(np.column_stack([leaked[shot], self._outcomes[own][fault]]).astype(np.int32))
        return found
