"""Improving a frame on the decoder itself, whose own failures the score does not see.

Each round fits a simple model to the failed shots so far, lets it propose a few frames, and races those
against the best yet. The winner of the last round must then beat the starting frame on shots that chose
nothing.

Comparing frames on shots of raised noise, each weighted back to the true noise.

A few extra errors in each shot make failures many times commoner, while the decoder keeps its true priors.
A shot's weight is its true probability over its raised one, counting only errors that are felt.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.frames.cliffords import class_rates_by_gate
from chameleon_cli.frames.fixed_patterns import baseline_gates
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import Space, SwapChoices
from chameleon_cli.simulation.collection.pools import Pool, run_all
from chameleon_cli.simulation.collection.task import CONFIRMING, SELECTING, Task
from chameleon_cli.simulation.collection.worker import prepared
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.sampler import Sampler, errors_in_a_failure
from chameleon_cli.simulation.verdicts.statistics import Estimated, Ratio, compare_estimates
from chameleon_cli.support.progress import Progress, no_progress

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


_ROUNDS = 5
_CANDIDATES = 16
_HEATS = (1.0, 0.45, 0.2)
"""The share of a round's frames that run in each heat. Every heat has the same budget."""
_RULES = ("local-full", "local", "xzzx", "zxxz")
_CONFIRMING_SHARE = 0.2
_LEAST_FAILURES = 30
_MEMORY = 0.5
"""How much the slopes of earlier rounds still count after each new one."""
_BLUR = 0.5
"""The blur of each slope, as the deviation of its logarithm."""
_CHUNK_DETECTORS = 50_000_000

ByClass = dict[ErrorClass, Weighed]


@dataclass(frozen=True, kw_only=True, eq=False)
class Refined:
    """`ratio` is the best frame's rate over the starting one's on fresh shots; None if they are the same.
    `gates` are the starting ones unless that shows a gain."""

    gates: np.ndarray
    ratio: Ratio | None
    shots: int


class _Model:
    """A class's rate as a product over slots, each linear in the square root of its own rate."""

    def __init__(self, rates: np.ndarray, space: Space) -> None:
        self._roots = np.sqrt(class_rates_by_gate(rates))
        self._slots = np.arange(len(rates))
        self._choices = np.hstack(
            [SwapChoices.from_rates(rates, each).gates for each in dict.fromkeys((space, Space.BINARY))]
        )
        self._excess = np.zeros((len(rates), 2))
        self._scale = np.zeros((len(rates), 2))

    def learn(self, frames: np.ndarray, found: ByClass) -> None:
        self._excess, self._scale = _MEMORY * self._excess, _MEMORY * self._scale
        for kind, weighed in found.items():
            at = CLASSES.index(kind)
            self._excess[:, at] += weighed.excess.sum(axis=0)
            self._scale[:, at] += (weighed.sums[:, None] * self._roots[self._slots, frames, at]).sum(axis=0)

    def propose(
        self,
        gates: np.ndarray,
        rates: np.ndarray,
        objective: Objective,
        changes: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """So many changes, each the best by slopes that are blurred, since the model is rough."""
        slopes = (2 * self._excess / np.maximum(self._scale, 1e-300)).clip(0)
        slopes *= generator.lognormal(0, _BLUR, slopes.shape)
        steps = self._roots[self._slots[:, None], self._choices] - self._roots[self._slots, gates][:, None]
        factors = np.exp(slopes[:, None] * steps)
        gates = gates.copy()
        is_open = steps.any(axis=2)
        # A rounded maximum, so that a change that tips the balance can be followed by one that restores it.
        for left in range(changes, 0, -1):
            if not is_open.any():
                break
            after = rates * factors
            is_loose = objective == Objective.WORST and left > 1
            values = after.prod(axis=2) if is_loose else objective.of_arrays(after[..., 0], after[..., 1])
            slot, choice = np.unravel_index(np.where(is_open, values, np.inf).argmin(), values.shape)
            gates[slot], rates, is_open[slot] = self._choices[slot, choice], after[slot, choice], False
        return gates


@dataclass(frozen=True, kw_only=True, eq=False)
class Refiner:
    """Frames are the code's own gates here. `max_shots` counts each frame's shots in each class."""

    experiment: MemoryExperiment
    decoder: DecoderChoice
    objective: Objective = Objective.WORST
    space: Space = Space.FULL
    seed: int = 0
    max_shots: int | None = None

    @cached_property
    def budget(self) -> int:
        """About a minute on two cores, judged from the inputs alone so that every machine agrees."""
        if self.max_shots:
            return self.max_shots
        code = self.experiment.code
        mechanisms = ErrorMechanisms.from_memory(self.experiment.memory(self.experiment.classes[0]))
        errors = float(mechanisms.probabilities(np.zeros(code.n, int)).sum()) + max(
            0, errors_in_a_failure(code) - 3
        )
        # Light shots often repeat, and are then decoded once.
        cost = max(1.0, min(errors**1.5, 2 * errors))
        return round(self.decoder.traits.shots_a_minute / cost)

    def refine(
        self, start: np.ndarray, others: Sequence[np.ndarray], pool: Pool, progress: Progress = no_progress
    ) -> Refined:
        """The first round tries `others` and the fixed rules."""
        track = _Track(self, start, pool, progress)
        circuits = self.experiment.circuits
        rates = self.experiment.code_rates()
        rules = [baseline_gates(name, self.experiment.code, rates) for name in _RULES]
        if len(start) > len(rates) or self.experiment.has_long_waits:
            start = circuits.spread(start)
            others, rules = ([circuits.spread(gates) for gates in own] for own in (others, rules))
            rates = rates[circuits.slot_owners]
        model = _Model(rates, self.space)
        generator = np.random.default_rng([self.seed, SELECTING])
        best = start
        candidates = [*others, *(gates for gates in rules if self.space == Space.FULL or gates.max() <= 1)]
        for _ in range(_ROUNDS):
            best, rates = track.race(_distinct([best, *candidates]), (1 - _CONFIRMING_SHARE) / _ROUNDS, model)
            sizes = 1 + np.arange(10 * _CANDIDATES) % min(4 + len(start) // 25, len(start))
            proposed = (model.propose(best, rates, self.objective, int(size), generator) for size in sizes)
            candidates = list(_distinct([best, *proposed])[1:_CANDIDATES])
        if np.array_equal(best, start):
            return Refined(gates=start, ratio=None, shots=track.spent)
        found = track.run(np.array([best, start]), _CONFIRMING_SHARE, CONFIRMING)
        ratio = compare_estimates({kind: each.pair(0, 1) for kind, each in found.items()}, self.objective)
        is_shown = (
            ratio.high < 1 and max(each.effective_failures[1] for each in found.values()) >= _LEAST_FAILURES
        )
        return Refined(gates=best if is_shown else start, ratio=ratio, shots=track.spent)


def _distinct(frames: Sequence[np.ndarray]) -> np.ndarray:
    return np.array(list({gates.tobytes(): gates for gates in frames}.values()))


class _Track:
    """Runs frames on fresh shots, and keeps count of the budget."""

    def __init__(self, refiner: Refiner, start: np.ndarray, pool: Pool, progress: Progress) -> None:
        self._refiner = refiner
        self._pool = pool
        self._progress = progress
        self._budget = refiner.budget
        self.spent = 0
        self._chunks = 0
        self._tasks = [
            Task(
                memory=refiner.experiment.memory(kind),
                policies={"start": refiner.experiment.inserted(start)},
                decoder=refiner.decoder,
                seed=refiner.seed,
            )
            for kind in refiner.objective.classes
        ]

    def run(self, frames: np.ndarray, share: float, stream: int = SELECTING) -> ByClass:
        runs = len(frames) * len(self._tasks)
        shots = max(1, int(share * self._budget / runs))
        chunks = max(
            2 // len(self._tasks),
            math.ceil(shots * len(self._tasks[0].memory.is_own) / _CHUNK_DETECTORS),
        )
        size = max(1, shots // chunks)
        inserted = np.array([self._refiner.experiment.inserted(gates) for gates in frames])
        tasks = [
            (replace(task, stream=stream), inserted, size, self._chunks + chunk)
            for task in self._tasks
            for chunk in range(chunks)
        ]

        def report(activity: str, done: float) -> None:
            self._progress(activity, min(1.0, self.spent / self._budget + share * done))

        parts = run_all(self._pool, weigh_frames, tasks, report, "refining on the decoder")
        self.spent, self._chunks = self.spent + runs * size * chunks, self._chunks + chunks
        return {
            task.memory.kind: reduce(operator.add, parts[at * chunks : (at + 1) * chunks])
            for at, task in enumerate(self._tasks)
        }

    def race(self, frames: np.ndarray, share: float, model: _Model) -> tuple[np.ndarray, np.ndarray]:
        """The winner and its two rates. The first frame runs in every heat."""
        entered = len(frames)
        total = ByClass()
        for heat in _HEATS:
            if total:
                values = self._refiner.objective.of_arrays(*_rates(total).T)
                kept = [0, *(1 + np.argsort(values[1:], kind="stable")[: max(1, round(heat * entered) - 1)])]
                frames = frames[kept]
                total = {kind: each.of(kept) for kind, each in total.items()}
            found = self.run(frames, share / len(_HEATS))
            total = {kind: total[kind] + each if kind in total else each for kind, each in found.items()}
        model.learn(frames, total)
        winner = self._refiner.objective.of_arrays(*_rates(total).T).argmin()
        return frames[winner], _rates(total)[winner]


def _rates(found: ByClass) -> np.ndarray:
    """By frame and class. A class that the objective ignores has none."""
    some = next(iter(found.values())).rates
    return np.stack([found[kind].rates if kind in found else 0 * some for kind in CLASSES], axis=1)
