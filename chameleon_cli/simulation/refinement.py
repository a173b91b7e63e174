"""`--refine`: improving a frame by simulation. Unlike a score, this also sees the decoder's own failures.

The first half of this module compares frames by importance sampling. Each shot gets a few extra errors, which
makes failures much more common, while the decoder keeps its true priors. A failed shot then counts with a
*weight*: its probability under the true noise over its probability under the raised noise. Errors that the
decoder's model does not see are left out of the weight.

The second half is the search, `Refiner`. It runs several *races* of some frames against the best so far.
After each race it fits a simple model to the failed shots, and that model proposes the next race's frames.
The last winner must then beat the starting frame on fresh shots.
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
from chameleon_cli.frames.fixed_patterns import fixed_pattern_gates
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.swaps import Space, SwapChoices
from chameleon_cli.simulation.collection.pools import Pool, run_all
from chameleon_cli.simulation.collection.task import CONFIRMING, SELECTING, Task
from chameleon_cli.simulation.collection.worker import prepared_task
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.sampler import Sampler, min_errors_to_fail
from chameleon_cli.simulation.verdicts.statistics import PairedEstimates, Ratio, compare_estimates
from chameleon_cli.support.progress import Progress, no_progress

_ERRORS_SHORT_OF_A_FAILURE, _MIN_EXTRA_ERRORS = 2.4, 0.3
"""A shot's mean number of extra errors is the number that a failure needs, less the first constant, but at
least the second. Shots with few errors decode quickly, and often repeat."""


@dataclass(frozen=True, kw_only=True)
class WeightedFailures:
    """Sums over the failed shots of raised noise, for several frames that saw the same errors.

    Attributes:
        shots: The number of shots, failed or not.
        sums: The sum of each frame's weights, with shape (frames,).
        products: The sum of the product of two frames' weights on the same shot, with shape (frames, frames).
        excess: The weighted sum of how many more errors of this class a slot had than it usually has, with
            shape (frames, slots). Divided by `shots`, it is d(failure rate) / d ln(the slot's error rate).
    """

    shots: int
    sums: np.ndarray
    products: np.ndarray
    excess: np.ndarray

    def __add__(self, other: "WeightedFailures") -> "WeightedFailures":
        return WeightedFailures(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def of(self, frames: list[int]) -> "WeightedFailures":
        """Return the sums for only the frames with these indices."""
        products = self.products[np.ix_(frames, frames)]
        return WeightedFailures(
            shots=self.shots, sums=self.sums[frames], products=products, excess=self.excess[frames]
        )

    @property
    def rates(self) -> np.ndarray:
        """Each frame's estimated failure rate per shot, at the true noise."""
        return self.sums / self.shots

    @property
    def effective_failures(self) -> np.ndarray:
        """For each frame, the number of unweighted failures that would give the same precision."""
        return np.asarray(self.sums**2 / np.maximum(self.products.diagonal(), 1e-300))

    def pair(self, ours: int, theirs: int) -> PairedEstimates:
        """Return the rates of the two frames with these indices, with their variances and covariance."""
        covariances = (self.products / self.shots - np.outer(self.rates, self.rates)) / self.shots
        return PairedEstimates(
            ours=float(self.rates[ours]),
            theirs=float(self.rates[theirs]),
            our_variance=float(covariances[ours, ours]),
            their_variance=float(covariances[theirs, theirs]),
            covariance=float(covariances[ours, theirs]),
            freedom=max(1.0, float(self.effective_failures[[ours, theirs]].min()) - 1),
        )


class _RaisedNoise:
    """A task's noise with every site's probability raised. The task's first policy decides by how much.

    Attributes:
        probabilities: The true probability of each physical outcome.
        boosts: The factor on each site's probability. It never raises a probability above one half.
    """

    def __init__(self, task: Task) -> None:
        self.ready = prepared_task(task)
        gates = next(iter(task.policies.values()))
        self.mechanisms = mechanisms = self.ready.error_model.mechanisms
        self.sites = mechanisms.sites
        self.probabilities = np.r_[mechanisms.rates.ravel(), mechanisms.fixed_probabilities]
        mean_errors = self.probabilities[self.ready.error_model.column_of(gates) >= 0].sum()
        extra_errors = min_errors_to_fail(mechanisms.memory.code) - _ERRORS_SHORT_OF_A_FAILURE
        boost = 1 + max(_MIN_EXTRA_ERRORS, extra_errors) / max(mean_errors, 1e-300)
        site_probabilities = np.bincount(self.sites, self.probabilities)
        self.boosts = np.clip(0.5 / np.maximum(site_probabilities, 1e-300), 1, boost)

    @cached_property
    def _is_of_class(self) -> np.ndarray:
        """For each outcome of an idle site, whether it is an error of the memory's own class."""
        is_own = self.mechanisms.memory.is_own_detector
        idle_parts = self.mechanisms.parts[: 3 * len(self.mechanisms.slots)]
        return np.array(
            [any(flips or is_own[detectors[0]] for detectors, flips in parts) for parts in idle_parts]
        )

    def weigh(self, gates: np.ndarray, events: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """Decode `events` under a frame, and return each shot's weight and each slot's excess.

        A shot that does not fail has the weight 0. `WeightedFailures` defines the excess.
        """
        judge = self.ready.new_judge(gates)
        slots = self.mechanisms.slots
        has_failed = judge.decode(judge.framed.flips(events, shots))[0]
        is_visible = judge.framed.column_of >= 0
        site_probabilities = np.bincount(self.sites, self.probabilities * is_visible)
        log_weights_if_quiet = np.log1p(-site_probabilities) - np.log1p(-self.boosts * site_probabilities)
        shot, outcome = events[has_failed[events[:, 0]] & is_visible[events[:, 1]]].T
        # Start from a shot in which no site fails, and correct the weight for each site that did.
        corrections = (log_weights_if_quiet + np.log(self.boosts))[self.sites[outcome]]
        log_weights = log_weights_if_quiet.sum() - np.bincount(shot, corrections, shots)
        weights = np.exp(log_weights, out=np.zeros(shots), where=has_failed)
        excess = np.bincount(outcome, weights[shot], len(is_visible)) - self.probabilities * weights.sum()
        is_of_class = self._is_of_class[self.mechanisms.seen_as(gates)[: 3 * len(slots)]]
        return weights, np.bincount(slots.repeat(3), excess[: 3 * len(slots)] * is_of_class, len(gates))


def weigh_frames(task: Task, frames: np.ndarray, shots: int, chunk: int) -> WeightedFailures:
    """Simulate several frames on the same shots of raised noise, and return their weighted failures.

    Args:
        task: The memory, the decoder and the seed. Its first policy decides how far the noise is raised.
        frames: The gates of each frame, with shape (frames, slots).
        shots: The number of shots.
        chunk: A further seed. Calls with different values draw independent shots.
    """
    raised = _RaisedNoise(task)
    seeds = (task.stream, task.memory.kind == "z", chunk)
    events = Sampler(raised.mechanisms, raised.boosts).draw(shots, *seeds, 0, 0, task.seed)
    weights, excess = map(
        np.array, zip(*(raised.weigh(gates, events, shots) for gates in frames), strict=True)
    )
    weights = weights[:, weights.any(axis=0)]
    # einsum, because a BLAS product's rounding depends on the computer's threads.
    return WeightedFailures(
        shots=shots, sums=weights.sum(axis=1), products=np.einsum("is,js", weights, weights), excess=excess
    )


# More races, or more frames in each, explore further but leave fewer shots to tell two frames apart.
_RACES = 5
_FRAMES_PER_RACE = 16
_HEAT_FRACTIONS = (1.0, 0.45, 0.2)
"""A race has three heats with equal budgets. This is the fraction of its frames that run in each heat."""
_STARTING_PATTERNS = ("local-full", "local", "xzzx", "zxxz")
"""The fixed patterns that enter the first race."""
_CONFIRMING_FRACTION = 0.2
"""The fraction of the budget that is kept to test the last winner against the starting frame."""
_MIN_EFFECTIVE_FAILURES = 30
"""The last winner is accepted only if the starting frame has this many effective failures in some class."""
_SLOPE_DECAY = 0.5
"""After each race, `_RateModel` multiplies the data of the earlier races by this factor."""
_SLOPE_JITTER = 0.5
"""Each slope gets a random factor, so that proposals differ. This is the standard deviation of its log."""
_MAX_DETECTORS_PER_CHUNK = 50_000_000
"""A limit on shots × detectors in one call of `weigh_frames`, which bounds a worker's memory."""

ByClass = dict[ErrorClass, WeightedFailures]


@dataclass(frozen=True, kw_only=True, eq=False)
class Refined:
    """The result of `Refiner.refine`.

    Attributes:
        gates: The best frame found if `ratio` shows a gain on enough failures, or else the starting frame.
        ratio: The best frame's failure rate over the starting frame's, on fresh shots. None if the starting
            frame was the best.
        shots: The shots that were spent, summed over frames and classes.
    """

    gates: np.ndarray
    ratio: Ratio | None
    shots: int


class _RateModel:
    """A rough model of how each class's failure rate responds to the gates, for proposing frames.

    The rate is taken as a product of one factor for each slot. A factor depends on the square root of the
    slot's error rate in that class, with a slope that is fitted to the failed shots.
    """

    def __init__(self, rates: np.ndarray, space: Space) -> None:
        self._roots = np.sqrt(class_rates_by_gate(rates))
        self._slots = np.arange(len(rates))
        self._choices = np.hstack(
            [SwapChoices.from_rates(rates, each).gates for each in dict.fromkeys((space, Space.BINARY))]
        )
        self._excess = np.zeros((len(rates), 2))
        self._scale = np.zeros((len(rates), 2))

    def learn(self, frames: np.ndarray, found: ByClass) -> None:
        """Update the slopes with the results of a race among `frames`."""
        self._excess, self._scale = _SLOPE_DECAY * self._excess, _SLOPE_DECAY * self._scale
        for kind, failures in found.items():
            column = CLASSES.index(kind)
            self._excess[:, column] += failures.excess.sum(axis=0)
            roots = self._roots[self._slots, frames, column]
            self._scale[:, column] += (failures.sums[:, None] * roots).sum(axis=0)

    def propose(
        self,
        gates: np.ndarray,
        rates: np.ndarray,
        objective: Objective,
        changes: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """Return a new frame, made by changing one slot at a time to the gate that the model likes best.

        The model is rough, so its slopes are first multiplied by random factors.

        Args:
            gates, rates: The frame to start from, and its failure rates in class x and class z.
            objective: What to lower.
            changes: The number of slots to change.
            generator: The source of the random factors.
        """
        slopes = (2 * self._excess / np.maximum(self._scale, 1e-300)).clip(0)
        slopes *= generator.lognormal(0, _SLOPE_JITTER, slopes.shape)
        steps = self._roots[self._slots[:, None], self._choices] - self._roots[self._slots, gates][:, None]
        factors = np.exp(slopes[:, None] * steps)
        gates = gates.copy()
        is_available = steps.any(axis=2)
        # For the worse class, every change but the last lowers the product of the two rates instead. A change
        # that tips the balance between the classes can then be followed by one that restores it.
        for changes_left in range(changes, 0, -1):
            if not is_available.any():
                break
            after = rates * factors
            uses_product = objective == Objective.WORST and changes_left > 1
            values = after.prod(axis=2) if uses_product else objective.of_arrays(after[..., 0], after[..., 1])
            slot, choice = np.unravel_index(np.where(is_available, values, np.inf).argmin(), values.shape)
            gates[slot] = self._choices[slot, choice]
            rates = after[slot, choice]
            is_available[slot] = False
        return gates


@dataclass(frozen=True, kw_only=True, eq=False)
class Refiner:
    """A search for a frame that fails less often under a given decoder.

    Its frames are gates as the code sees them, which `MemoryExperiment.inserted_gates` adapts to a circuit.

    Attributes:
        max_shots: The budget of shots, summed over frames and classes. None gives the default `budget`.
    """

    experiment: MemoryExperiment
    decoder: DecoderChoice
    objective: Objective = Objective.WORST
    space: Space = Space.FULL
    seed: int = 0
    max_shots: int | None = None

    @cached_property
    def budget(self) -> int:
        """The number of shots to spend: `max_shots`, or else about a minute's worth on two cores.

        The time is estimated from the inputs and never measured, so every computer gives the same frame.
        """
        if self.max_shots:
            return self.max_shots
        code = self.experiment.code
        mechanisms = ErrorMechanisms.from_memory(self.experiment.for_class(self.experiment.classes[0]))
        true_errors = float(mechanisms.probabilities(np.zeros(code.n, int)).sum())
        errors = true_errors + max(0, min_errors_to_fail(code) - 3)
        # Shots with few errors often repeat, and are then decoded once.
        cost = max(1.0, min(errors**1.5, 2 * errors))
        return round(self.decoder.traits.shots_a_minute / cost)

    def refine(
        self, start: np.ndarray, others: Sequence[np.ndarray], pool: Pool, progress: Progress = no_progress
    ) -> Refined:
        """Search from the frame `start`, and return the result.

        The first race also includes the frames in `others` and the fixed patterns.
        """
        racer = _Racer(self, start, pool, progress)
        circuits = self.experiment.circuits
        rates = self.experiment.code_rates()
        patterns = [fixed_pattern_gates(name, self.experiment.code, rates) for name in _STARTING_PATTERNS]
        if len(start) > len(rates) or self.experiment.has_long_waits:
            start = circuits.expand_to_all_slots(start)
            others, patterns = (
                [circuits.expand_to_all_slots(gates) for gates in group] for group in (others, patterns)
            )
            rates = rates[circuits.window_slot_of]
        model = _RateModel(rates, self.space)
        generator = np.random.default_rng([self.seed, SELECTING])
        best = start
        candidates = [*others, *(gates for gates in patterns if self.space == Space.FULL or gates.max() <= 1)]
        for _ in range(_RACES):
            best, rates = racer.race(
                _distinct_frames([best, *candidates]), (1 - _CONFIRMING_FRACTION) / _RACES, model
            )
            sizes = 1 + np.arange(10 * _FRAMES_PER_RACE) % min(4 + len(start) // 25, len(start))
            proposed = (model.propose(best, rates, self.objective, int(size), generator) for size in sizes)
            candidates = list(_distinct_frames([best, *proposed])[1:_FRAMES_PER_RACE])
        if np.array_equal(best, start):
            return Refined(gates=start, ratio=None, shots=racer.spent)
        found = racer.run(np.array([best, start]), _CONFIRMING_FRACTION, CONFIRMING)
        ratio = compare_estimates({kind: each.pair(0, 1) for kind, each in found.items()}, self.objective)
        is_shown = (
            ratio.high < 1
            and max(each.effective_failures[1] for each in found.values()) >= _MIN_EFFECTIVE_FAILURES
        )
        return Refined(gates=best if is_shown else start, ratio=ratio, shots=racer.spent)


def _distinct_frames(frames: Sequence[np.ndarray]) -> np.ndarray:
    return np.array(list({gates.tobytes(): gates for gates in frames}.values()))


class _Racer:
    """The runner of a search's simulations. It gives each one fresh shots, and counts the shots `spent`."""

    def __init__(self, refiner: Refiner, start: np.ndarray, pool: Pool, progress: Progress) -> None:
        self._refiner = refiner
        self._pool = pool
        self._progress = progress
        self._budget = refiner.budget
        self.spent = 0
        self._chunks = 0
        self._tasks = [
            Task(
                memory=refiner.experiment.for_class(kind),
                policies={"start": refiner.experiment.inserted_gates(start)},
                decoder=refiner.decoder,
                seed=refiner.seed,
            )
            for kind in refiner.objective.classes
        ]

    def run(self, frames: np.ndarray, budget_fraction: float, stream: int = SELECTING) -> ByClass:
        """Simulate `frames` on the same fresh shots for a fraction of the budget, and return the results."""
        runs = len(frames) * len(self._tasks)
        shots = max(1, int(budget_fraction * self._budget / runs))
        chunks = max(
            2 // len(self._tasks),
            math.ceil(shots * len(self._tasks[0].memory.is_own_detector) / _MAX_DETECTORS_PER_CHUNK),
        )
        size = max(1, shots // chunks)
        inserted = np.array([self._refiner.experiment.inserted_gates(gates) for gates in frames])
        arguments = [
            (replace(task, stream=stream), inserted, size, self._chunks + chunk)
            for task in self._tasks
            for chunk in range(chunks)
        ]

        def report(activity: str, done: float) -> None:
            self._progress(activity, min(1.0, self.spent / self._budget + budget_fraction * done))

        parts = run_all(self._pool, weigh_frames, arguments, report, "refining on the decoder")
        self.spent += runs * size * chunks
        self._chunks += chunks
        return {
            task.memory.kind: reduce(operator.add, parts[at * chunks : (at + 1) * chunks])
            for at, task in enumerate(self._tasks)
        }

    def race(
        self, frames: np.ndarray, budget_fraction: float, model: _RateModel
    ) -> tuple[np.ndarray, np.ndarray]:
        """Race `frames` in heats that drop the worst, and return the winner with its rate in each class.

        The first frame runs in every heat. `model` learns from the frames that reach the last heat.
        """
        entered = len(frames)
        total = ByClass()
        for heat in _HEAT_FRACTIONS:
            if total:
                values = self._refiner.objective.of_arrays(*_rates_by_class(total).T)
                kept = [0, *(1 + np.argsort(values[1:], kind="stable")[: max(1, round(heat * entered) - 1)])]
                frames = frames[kept]
                total = {kind: each.of(kept) for kind, each in total.items()}
            found = self.run(frames, budget_fraction / len(_HEAT_FRACTIONS))
            total = {kind: total[kind] + each if kind in total else each for kind, each in found.items()}
        model.learn(frames, total)
        winner = self._refiner.objective.of_arrays(*_rates_by_class(total).T).argmin()
        return frames[winner], _rates_by_class(total)[winner]


def _rates_by_class(found: ByClass) -> np.ndarray:
    """Return the failure rates with shape (frames, 2). A class that was not simulated has zeros."""
    some = next(iter(found.values())).rates
    return np.stack([found[kind].rates if kind in found else 0 * some for kind in CLASSES], axis=1)
