"""Comparing frames on shots of raised noise, each weighted back to the true noise.

A few extra errors in each shot make failures many times commoner, while the decoder keeps its true priors.
A shot's weight is its true probability over its raised one, counting only errors that are felt.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.simulation.counting.task import Task
from chameleon_cli.simulation.counting.worker import prepared
from chameleon_cli.simulation.shots.sampling import Sampler, errors_in_a_failure
from chameleon_cli.simulation.verdicts.statistics import Estimated

_FEWER, _LEAST_EXTRA = 2.4, 0.3
"""A shot gets fewer extra errors than a failure takes, since light shots decode quickly and often repeat."""


@dataclass(frozen=True, kw_only=True)
class Weighed:
    """Sums over the failed shots, for each of several frames.

    `products` holds those of two frames' weights on the same shot. `excess` is by frame and slot: the weights
    times how many more errors of this class the slot had than usual, which is d rate / d log(slot's rate).
    """

    shots: int
    sums: np.ndarray
    products: np.ndarray
    excess: np.ndarray

    def __add__(self, other: "Weighed") -> "Weighed":
        return Weighed(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def of(self, frames: list[int]) -> "Weighed":
        products = self.products[np.ix_(frames, frames)]
        return Weighed(
            shots=self.shots, sums=self.sums[frames], products=products, excess=self.excess[frames]
        )

    @property
    def rates(self) -> np.ndarray:
        return self.sums / self.shots

    @property
    def effective_failures(self) -> np.ndarray:
        """The plain count that would be as precise."""
        return np.asarray(self.sums**2 / np.maximum(self.products.diagonal(), 1e-300))

    def pair(self, ours: int, theirs: int) -> Estimated:
        spread = (self.products / self.shots - np.outer(self.rates, self.rates)) / self.shots
        return Estimated(
            ours=float(self.rates[ours]),
            theirs=float(self.rates[theirs]),
            our_variance=float(spread[ours, ours]),
            their_variance=float(spread[theirs, theirs]),
            covariance=float(spread[ours, theirs]),
            freedom=max(1.0, float(self.effective_failures[[ours, theirs]].min()) - 1),
        )


class _Raised:
    """The experiment's first policy decides how far the noise is raised."""

    def __init__(self, task: Task) -> None:
        self.ready = prepared(task)
        gates = next(iter(task.policies.values()))
        self.mechanisms = mechanisms = self.ready.error_model.mechanisms
        self.sites = mechanisms.sites
        self.chances = np.r_[mechanisms.rates.ravel(), mechanisms.fixed_probabilities]
        felt = self.chances[self.ready.error_model.column_of(gates) >= 0].sum()
        boost = 1 + max(_LEAST_EXTRA, errors_in_a_failure(mechanisms.memory.code) - _FEWER) / max(
            felt, 1e-300
        )
        self.boosts = np.clip(0.5 / np.maximum(np.bincount(self.sites, self.chances), 1e-300), 1, boost)

    @cached_property
    def _is_of_class(self) -> np.ndarray:
        is_own = self.mechanisms.memory.is_own
        waiting = self.mechanisms.parts[: 3 * len(self.mechanisms.slots)]
        return np.array(
            [any(flips or is_own[detectors[0]] for detectors, flips in parts) for parts in waiting]
        )

    def weigh(self, gates: np.ndarray, events: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's weight if it fails, else 0; and each slot's excess."""
        judge = self.ready.new_judge(gates)
        slots = self.mechanisms.slots
        has_failed = judge.decode(judge.framed.flips(events, shots))[0]
        is_felt = judge.framed.column_of >= 0
        felt = np.bincount(self.sites, self.chances * is_felt)
        quiet = np.log1p(-felt) - np.log1p(-self.boosts * felt)
        shot, fault = events[has_failed[events[:, 0]] & is_felt[events[:, 1]]].T
        logs = quiet.sum() - np.bincount(shot, (quiet + np.log(self.boosts))[self.sites[fault]], shots)
        weights = np.exp(logs, out=np.zeros(shots), where=has_failed)
        counts = np.bincount(fault, weights[shot], len(is_felt)) - self.chances * weights.sum()
        is_of_class = self._is_of_class[self.mechanisms.seen_as(gates)[: 3 * len(slots)]]
        return weights, np.bincount(slots.repeat(3), counts[: 3 * len(slots)] * is_of_class, len(gates))


def weigh_frames(task: Task, frames: np.ndarray, shots: int, chunk: int) -> Weighed:
    """All the frames see the same errors. Chunks of different numbers are independent."""
    raised = _Raised(task)
    seeds = (task.stream, task.memory.kind == "z", chunk)
    events = Sampler(raised.mechanisms, raised.boosts).draw(shots, *seeds, 0, 0, task.seed)
    weights, excess = map(
        np.array, zip(*(raised.weigh(gates, events, shots) for gates in frames), strict=True)
    )
    weights = weights[:, weights.any(axis=0)]
    # einsum, because a BLAS product's rounding depends on the machine's threads.
    return Weighed(
        shots=shots, sums=weights.sum(axis=1), products=np.einsum("is,js", weights, weights), excess=excess
    )
