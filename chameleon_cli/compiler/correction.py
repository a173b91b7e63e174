"""Correcting the circuit score by a short simulation, wherever the score has not been shown to be right.

On one placement, the ratio of the failure rate to the score hardly depends on the frame. So a few thousand
failures give each class a factor, and the search runs again on the corrected score. There are three stages:

1. `correct_roughly` simulates each shape briefly, so that the shapes can be compared.
2. `correct_and_improve` simulates the winner for longer, and improves its frame.
3. `measure_at_true_noise` simulates the final frame for the forecast, and leaves it unchanged.

Work is counted and not timed, and every run has its own seed. So the result does not depend on the computer
or on its number of cores.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.placement.best_placement import Solution
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.interface import SimulatedRates
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_tasks
from chameleon_cli.simulation.collection.pools import INLINE, open_pool, run_all
from chameleon_cli.simulation.collection.task import CORRECTING, FORECASTING, SCREENING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.folders import usable_cores
from chameleon_cli.support.rates import FEWEST_ROUNDS, LogicalRate, RateUnit


class _Stage(NamedTuple):
    """The budget of one stage of simulation, for each class.

    Times are microseconds of decoding, as estimated from the circuit.

    Attributes:
        stream: The random stream of the seed that the stage's shots come from.
        steady_rounds: The length of the memory that stands for a steady round.
        max_rounds: The longest memory that is simulated when `--rounds` is given.
        min_failures: The number of failures that the stage aims for.
        max_failures, quick_us: The aim rises, up to `max_failures`, to what `quick_us` of decoding gives.
        max_us: Sampling stops after this time, even with too few failures.
        max_noise_factor: Where failures are rare, all the noise is raised until it reaches this factor.
    """

    stream: int
    steady_rounds: int
    max_rounds: int
    min_failures: int
    max_failures: int
    quick_us: float
    max_us: float
    max_noise_factor: float


# The three stages. A larger budget gives a smaller statistical error, and a slower compile. In the
# `constants` study, halving or doubling a number of failures or a noise factor changed at most 1 of 3 cases,
# with no significant effect on the failure rate.
_SCREENING = _Stage(
    stream=SCREENING,
    steady_rounds=8,
    max_rounds=8,
    min_failures=150,
    max_failures=1500,
    quick_us=4e4,
    max_us=1.5e5,
    max_noise_factor=2.5,
)
_CORRECTING = _Stage(
    stream=CORRECTING,
    steady_rounds=LONG_MEMORY_ROUNDS,
    max_rounds=2 * LONG_MEMORY_ROUNDS,
    min_failures=1500,
    max_failures=8000,
    quick_us=3e5,
    max_us=1.5e6,
    max_noise_factor=2.5,
)
_FORECASTING = _CORRECTING._replace(stream=FORECASTING, max_noise_factor=1.0)

# Which circuits are simulated. A circuit's locations are its qubits times its rounds.
_MAX_LOCATIONS_FOR_MATCHING = 8_000
_MAX_LOCATIONS_FOR_CHROMOBIUS = 1_500
_MAX_LOCATIONS_FOR_OTHER_DECODERS = 300
"""Past these sizes, merely building the decoder takes longer than a compile should."""
_MAX_LOCATIONS_FOR_NAMED_DECODER = 2_000
"""A user who names a slow decoder gets it up to this size, at the cost of some seconds."""

# How many shots are taken, and at what noise.
_COUNTABLE_FAILURE_RATE = 0.04
"""The noise is raised until a shot is expected to fail this often. In the `constants` study, halving or
doubling it changed up to 1 of 3 cases, with no significant effect on the failure rate."""
_NOISE_STEP = 0.1
"""The noise is raised by this fraction at a time. A smaller step overshoots less, and takes longer."""
_BETTER_CLASS_FAILURE_FRACTION = 0.2
"""The better class's rate decides little, so it may stop at this fraction of the worse class's failures. In
the `constants` study, halving or doubling it made no difference (3 cases)."""
_UNCORRECTED_SHOT_MARGIN = 3
"""A score that has never been corrected may expect several times too many failures, or too few. So it is
allowed this many times the shots that it calls for. In the `constants` study, halving or doubling it changed
up to 1 of 3 cases, with no significant effect on the failure rate."""
_MIN_EXPECTED_FAILURE_RATE = 1e-9
"""A shot's expected failure rate is raised to at least this, so that it can be divided by."""

# How long the simulated memory is.
_SATURATED_LENGTH_FRACTION = 0.5
"""A saturated count does not tell how far past saturation the memory is. So the memory is simulated again at
no less than this fraction of its length. No case of the `constants` study reached it."""
_MIN_LENGTH_RATIO_TO_RESIMULATE = 1.3
"""A shortened memory is simulated again if it could have been this many times as long. Its first and last
rounds would otherwise count for too much. In the `constants` study, halving or doubling the excess over 1
made no difference (3 cases)."""
_MIN_REPRESENTATIVE_ROUNDS = 5
"""A memory that must be shortened below this is mostly its first and last rounds. Its rate per round can be
half that of the memory that was asked for. In the `constants` study, halving or doubling it made no
difference (3 cases)."""

# How the counts are read.
_MIN_USEFUL_FAILURES = 40
"""With fewer failures than this in the worse class, a simulation says less than the score does. In the
`constants` study, halving or doubling it made no difference (3 cases)."""
_ADDED_FAILURES = 0.5
"""Added to every count of failures, so that no hazard is zero."""
_MIN_GAP_TO_RANDOM = 0.02
"""A counted rate is capped at this fraction below that of random results, so that no hazard is infinite."""
_LOG_ERROR_OF_PREDICTED_GAIN = 0.08
"""The score's typical error in the logarithm of the ratio of a frame's rate to the identity frame's. In the
`constants` study, halving or doubling it made no difference (3 cases)."""
_LOG_ERROR_OF_SHORT_MEMORY = 0.05
"""The typical difference in a shape's log rate per round, between the screening's length and a long one. In
the `constants` study, halving or doubling it made no difference (3 cases)."""

# Which frames are simulated, and which one is kept.
_MAX_UNSIMULATED_LOG_GAIN = 0.06
"""If searching again lowers the log score by more than this, the new frame is simulated too. In the
`constants` study, halving or doubling it changed up to 1 of 3 cases, with no significant effect on the
failure rate."""
_MAX_CHANGED_FRACTION = 0.1
"""A simulation stands for another frame only if at most this fraction of the gates differ. In the `constants`
study, halving or doubling it made no difference (3 cases)."""
_MAX_UNSIMULATED_LOG_CHANGE = 0.15
"""A fixed pattern is simulated too if some class's log score differs from the frame's by more than this. In
the `constants` study, halving or doubling it made no difference (3 cases)."""
_MAX_PASSES = 4
"""The maximum number of times that a frame is simulated and then improved. In the `constants` study, halving
or doubling it made no difference (3 cases)."""
_MIN_GAIN_IN_STANDARD_ERRORS = 0.5
"""A frame that gains less than this many standard errors is replaced by the identity frame. A higher value
risks less harm, and gives up more small gains. In the `constants` study, halving or doubling it made no
difference (3 cases)."""

_TINY = 1e-300
"""Keeps a hazard of zero out of divisions and logarithms."""

_Lengths = dict[ErrorClass, int]
"""The number of rounds to simulate in each class."""


class _Simulation:
    """One planned simulation of a solution: its frames, lengths and noise, and how to read its counts.

    Attributes:
        frames: The frames that are simulated. The search's own comes first. Except in screening, the identity
            frame follows, and then the best fixed pattern if that scores differently enough.
        rounds: The length that is simulated in each class. With one length for both, a class that saturates
            early would leave the other dominated by its first and last rounds.
    """

    def __init__(
        self, solution: Solution, stage: _Stage, decoder: DecoderChoice, rounds: _Lengths | None
    ) -> None:
        target, search = solution
        assert isinstance(search.score, CircuitScore)
        self._score = search.score
        self._gates = gates = search.gates
        self.frames = [gates] if stage is _SCREENING or not gates.any() else [gates, 0 * gates]
        self._pattern = None if stage is _SCREENING else _pattern_to_simulate(solution)
        self.frames += [] if self._pattern is None else [self._pattern]
        self._stage = stage
        self._target = target
        self._decoder = decoder
        self._placed = target.experiment.placed(target.device, search.placement)
        hazards = np.maximum(
            *(self._score.hazards(each, self._score.correction) for each in (gates, 0 * gates))
        )
        rates = self._score.as_rates(hazards, is_calibrated=True).by_class
        self.rounds = rounds or {kind: self._length_for(rates[kind]) for kind in self._placed.classes}
        self._noise_factor = 1.0
        while self._placed.chip and self._noise_factor < stage.max_noise_factor and self._fails_too_rarely():
            self._noise_factor *= 1 + _NOISE_STEP

    def _fails_too_rarely(self) -> bool:
        expected = self._expected_shot_rates()
        rate = self._target.options.objective.of(*(expected.get(kind, 0.0) for kind in CLASSES))
        return rate < _COUNTABLE_FAILURE_RATE

    def _length_for(self, rate: LogicalRate) -> int:
        """Return the length that the stage asks for, or the longest that would not saturate at this rate."""
        wanted = _rounds_of(self._target, self._stage)
        if self._target.circuits.has_fixed_length:
            return wanted
        return min(wanted, max(rate.max_unsaturated_rounds(), FEWEST_ROUNDS))

    def _experiment(self, rounds: int) -> MemoryExperiment:
        experiment = self._placed.with_rounds(rounds)
        return experiment.noisier(self._noise_factor) if self._noise_factor > 1 else experiment

    def _expected_hazards(self, gates: np.ndarray) -> np.ndarray:
        """Return the hazards per round under the simulated noise, by the score and any earlier correction."""
        score = self._score
        hazards = score.hazards(gates, score.correction)
        if self._noise_factor == 1:
            return hazards
        noisier = PlacedCircuit(
            score.uncorrected.scorer, self._experiment(max(self.rounds.values())).strengths()
        )
        return hazards * score.predicted_hazards(gates, noisier) / (score.predicted_hazards(gates) + _TINY)

    def _expected_shot_rates(self) -> dict[ErrorClass, float]:
        """Return the probability, by the score, that a simulated shot fails in each class."""
        per_round = self._score.as_rates(self._expected_hazards(self._gates), is_calibrated=True).by_class
        return {
            kind: per_round[kind].extrapolated(rounds).probability for kind, rounds in self.rounds.items()
        }

    def jobs(self) -> list[Job]:
        """Return a job for each class; or none for a forecast whose budget would give too few failures."""
        stage = self._stage
        policies = {
            str(number): self._placed.inserted_gates(gates) for number, gates in enumerate(self.frames)
        }
        expected = {
            kind: max(each, _MIN_EXPECTED_FAILURE_RATE) for kind, each in self._expected_shot_rates().items()
        }
        worst = max(expected[kind] for kind in self._target.options.objective.classes if kind in expected)
        shot_margin = 1 if self._score.correction else _UNCORRECTED_SHOT_MARGIN
        jobs = []
        seed = self._target.options.seed
        tasks = {
            rounds: measuring_tasks(
                self._experiment(rounds), self._decoder, policies, seed=seed, stream=stage.stream
            )
            for rounds in set(self.rounds.values())
        }
        for at, rounds in enumerate(self.rounds.values()):
            task = tasks[rounds][at]
            affordable_shots = stage.max_us / task.microseconds_per_shot()
            if stage is _FORECASTING and shot_margin * affordable_shots * worst < _MIN_USEFUL_FAILURES:
                return []
            failures = np.clip(
                stage.quick_us / task.microseconds_per_shot() * worst, stage.min_failures, stage.max_failures
            )
            shots = failures / min(worst, expected[task.memory.kind] / _BETTER_CLASS_FAILURE_FRACTION)
            jobs.append(
                Job(
                    task=task,
                    max_shots=math.ceil(min(shot_margin * shots, affordable_shots)),
                    max_errors=round(failures),
                )
            )
        return jobs

    def better_lengths(self, counts: Sequence[Counts], *, may_grow: bool) -> _Lengths:
        """Return the lengths that the counts call for: `rounds`, unless the score misjudged a class."""
        lengths = dict(self.rounds)
        for kind, rate in self._worst_rates(counts).items():
            rounds = self.rounds[kind]
            unsaturated = self._length_for(rate)
            if rate.is_saturated:
                lengths[kind] = min(max(unsaturated, int(rounds * _SATURATED_LENGTH_FRACTION)), rounds)
            elif may_grow and (
                unsaturated > _MIN_LENGTH_RATIO_TO_RESIMULATE * rounds
                or rounds < _MIN_REPRESENTATIVE_ROUNDS <= unsaturated
            ):
                lengths[kind] = unsaturated
        return lengths

    def _worst_rates(self, counts: Sequence[Counts]) -> dict[ErrorClass, LogicalRate]:
        """Return each class's counted rate per shot, under the frame or the identity, whichever is higher."""
        own_frames = len(self.frames) - (self._pattern is not None)
        return {
            kind: LogicalRate.from_probability(
                max(count.errors[:own_frames]) / count.shots, self._shot_unit(kind)
            )
            for kind, count in zip(self.rounds, counts, strict=True)
        }

    def _shot_unit(self, kind: ErrorClass) -> RateUnit:
        return RateUnit.of_shot(self.rounds[kind], self._target.circuits.observables)

    def correction(self, counts: Sequence[Counts]) -> SimulatedRates | None:
        """Return the rates that the counts of `jobs` show, or None if there are too few failures."""
        frames = self.frames if len(self.frames) > 1 else [self._gates, 0 * self._gates]
        expected = np.array([self._expected_hazards(gates) for gates in self.frames]) + _TINY
        hazards = np.array([self._score.hazards(gates, self._score.correction) for gates in frames])
        errors: dict[ErrorClass, np.ndarray] = {}
        failures: dict[ErrorClass, float] = {}
        for kind, count in zip(self._placed.classes, counts, strict=True):
            at = CLASSES.index(kind)
            measured, variances = np.array(
                [hazard_per_round(n, count.shots, self._shot_unit(kind)) for n in count.errors]
            ).T
            log_factors, variances = _shrunk_to_mean(np.log(measured / expected[:, at]), variances)
            hazards[:, at] *= np.exp(log_factors)
            errors[kind] = np.sqrt(variances[: len(variances) - (self._pattern is not None)])
            failures[kind] = count.errors[0]
        judged = [kind for kind in self._target.options.objective.classes if kind in errors]
        worse = max(judged, key=lambda kind: hazards[0, CLASSES.index(kind)])
        if max(failures[kind] for kind in judged) < _MIN_USEFUL_FAILURES:
            return None
        return SimulatedRates(
            gates=self._gates,
            framed=hazards[0],
            undeformed=hazards[1 if self._gates.any() else 0],
            pattern=None if self._pattern is None else (self._pattern, hazards[-1]),
            error=float(errors[worse][0]),
            largest_error=float(max(each.max() for each in errors.values())),
            shots=max(count.shots for count in counts),
            rounds=self.rounds[worse],
            noise_factor=self._noise_factor,
            is_saturated=self._is_saturated(counts),
        )

    def _is_saturated(self, counts: Sequence[Counts]) -> bool:
        """Return whether some class is saturated, or had to be made too short to stand for the memory."""
        min_rounds = min(_rounds_of(self._target, self._stage), _MIN_REPRESENTATIVE_ROUNDS)
        rates = self._worst_rates(counts).values()
        return min(self.rounds.values()) < min_rounds or any(rate.is_saturated for rate in rates)


def hazard_per_round(failures: int, shots: int, shot: RateUnit) -> tuple[float, float]:
    """Return the hazard per round that a count of failures gives, and the variance of its logarithm.

    `shot` is the unit of one shot: its number of rounds and of observables.
    """
    random_rate = 1 - 0.5**shot.observables
    fraction = min((failures + _ADDED_FAILURES) / shots, (1 - _MIN_GAP_TO_RANDOM) * random_rate)
    # A finite difference gives the slope of the log hazard against the log of the failed fraction.
    rate, lower = (LogicalRate.from_probability(fraction * scale, shot) for scale in (1, 0.999))
    slope = rate.log_ratio(lower) / 0.001
    return rate.per_round().hazard, slope**2 * (1 - fraction) / (fraction * shots)


def _shrunk_to_mean(log_factors: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one class's log factors, shrunk towards their mean, and their new variances.

    A factor is a frame's simulated hazard over its expected one, and there is one for each frame. The score
    predicts that they are equal, so the more shot noise a factor has, the further it is moved.
    """
    # The predicted gain is a ratio of two factors, so each factor has half of its variance.
    true_variance = _LOG_ERROR_OF_PREDICTED_GAIN**2 / 2
    weights = 1 / (variances + true_variance)
    mean = weights @ log_factors / weights.sum()
    pull = variances * weights
    return log_factors + pull * (mean - log_factors), pull * true_variance + pull**2 / weights.sum()


def _pattern_to_simulate(solution: Solution) -> np.ndarray | None:
    """Return the best fixed pattern's gates; or None if they score close enough to the frame's."""
    score = _score_of(solution)
    _, pattern = solution.search.best_fixed_pattern()
    ours, theirs = (score.predicted_hazards(each) + _TINY for each in (solution.search.gates, pattern))
    return (
        pattern
        if pattern.any() and np.abs(np.log(ours / theirs)).max() > _MAX_UNSIMULATED_LOG_CHANGE
        else None
    )


def _rounds_of(target: Target, stage: _Stage) -> int:
    """Return the rounds to simulate, before any shortening. A user's circuit has only its own length."""
    experiment = target.experiment
    if target.circuits.has_fixed_length:
        return experiment.noise.rounds
    return stage.steady_rounds if experiment.is_steady else min(experiment.noise.rounds, stage.max_rounds)


def _decoder_for(solution: Solution) -> DecoderChoice | None:
    """Return the decoder of `--decoder`, or else the default one; None if the circuit is too large to
    simulate here.
    """
    target, search = solution
    name = target.options.decoder
    rounds = _rounds_of(target, _CORRECTING)
    locations = len(target.circuits.qubits) * (
        rounds if target.circuits.has_fixed_length else min(rounds, LONG_MEMORY_ROUNDS)
    )
    always_allowed = _MAX_LOCATIONS_FOR_NAMED_DECODER if name else 0
    # Rule out a circuit that is too large for the quickest decoder that might suit it, before choosing one.
    if locations > max(
        always_allowed, _max_locations("matching" if target.error_model.path_operators else "chromobius")
    ):
        return None
    decoder = DecoderChoice.for_experiment(target.experiment.placed(target.device, search.placement), name)
    return decoder if locations <= max(always_allowed, _max_locations(decoder.traits.algorithm)) else None


def _max_locations(algorithm: str) -> int:
    limits = {"matching": _MAX_LOCATIONS_FOR_MATCHING, "chromobius": _MAX_LOCATIONS_FOR_CHROMOBIUS}
    return limits.get(algorithm, _MAX_LOCATIONS_FOR_OTHER_DECODERS)


def _run_job(job: Job) -> Counts:
    return collect([job], INLINE)[0]


def _simulate(
    solutions: Sequence[Solution], stage: _Stage, rounds: _Lengths | None = None
) -> list[SimulatedRates | None]:
    """Return each solution's simulated rates, or None for a circuit too large or too reliable to count.

    `rounds` has the lengths that earlier counts called for, to use in place of those that the score suggests.
    """
    planned = {}
    for number, solution in enumerate(solutions):
        if decoder := _decoder_for(solution):
            simulation = _Simulation(solution, stage, decoder, rounds)
            if jobs := simulation.jobs():
                decoder.load_kernels()
                planned[number] = simulation, jobs
    corrections: list[SimulatedRates | None] = [None] * len(solutions)
    if not planned:
        return corrections
    target = solutions[0].target
    tasks = [(job,) for _, jobs in planned.values() for job in jobs]
    with open_pool(min(target.options.workers or usable_cores(), len(tasks))) as pool:
        all_counts = iter(run_all(pool, _run_job, tasks, target.progress, "checking the score by simulation"))
    for number, (simulation, jobs) in planned.items():
        counts = [next(all_counts) for _ in jobs]
        # A length may grow only once, so that shot noise cannot send it back and forth.
        better = simulation.better_lengths(counts, may_grow=rounds is None and stage is not _SCREENING)
        if better != simulation.rounds:
            (corrections[number],) = _simulate([solutions[number]], stage, better)
        else:
            corrections[number] = simulation.correction(counts)
    return corrections


def _score_of(solution: Solution) -> CircuitScore:
    assert isinstance(solution.search.score, CircuitScore)
    return solution.search.score


def correct_roughly(solutions: Sequence[Solution]) -> None:
    """Give each solution a rough correction and a rough frame, which are enough to compare shapes by."""
    for solution, correction in zip(solutions, _simulate(solutions, _SCREENING), strict=True):
        if correction:
            _score_of(solution).correct(correction)
        search = solution.search
        search.search_roughly()
        search.error_of_choice = search.error and math.hypot(search.error, _LOG_ERROR_OF_SHORT_MEMORY)


def correct_and_improve(solution: Solution) -> None:
    """Correct a solution's score by simulating its frame, and improve the frame on the corrected score.

    That is repeated while the score falls by much. A searched frame that shows no gain in the end is replaced
    by the identity frame. Nothing changes if the circuit cannot be simulated.
    """
    search = solution.search
    score = _score_of(solution)
    tried: list[tuple[float, SimulatedRates]] = []
    while len(tried) < _MAX_PASSES and not any(np.array_equal(search.gates, each.gates) for _, each in tried):
        (correction,) = _simulate([solution], _CORRECTING)
        if correction is None:
            break
        score.correct(correction)
        tried.append((search.log_value, correction))
        if search.options.method != "anneal":
            break
        search.polish()
        if search.log_value > tried[-1][0] - _MAX_UNSIMULATED_LOG_GAIN:
            break
    if not tried:
        return
    # The last polish is kept only if it stayed close to the best simulated frame. Otherwise, go back to that.
    value, correction = best = min(tried, key=lambda each: each[0])
    is_near = (search.gates != correction.gates).mean() <= _MAX_CHANGED_FRACTION
    if best is not tried[-1] or not is_near or search.log_value <= value - _MAX_UNSIMULATED_LOG_GAIN:
        search.gates = correction.gates
        score.correct(correction)
    identity = 0 * search.gates
    log_change = score.rates(search.gates).log_ratio(score.rates(identity), search.options.objective)
    if search.options.method == "anneal" and log_change > -search.error * _MIN_GAIN_IN_STANDARD_ERRORS:
        search.gates = identity
    if correction.noise_factor == 1:
        score.measurements[search.gates.tobytes()] = correction


def measure_at_true_noise(solution: Solution) -> None:
    """Add a simulation of a solution's frame at the true noise to its score's `measurements`, if absent.

    The frame and the score's weights are left as they are.
    """
    score = _score_of(solution)
    key = solution.search.gates.tobytes()
    if key not in score.measurements:
        (score.measurements[key],) = _simulate([solution], _FORECASTING)
