"""Correcting the circuit score by a short simulation, wherever it is not shown to be right.

On one placement, the failure rate over the score hardly depends on the frame. So a few thousand failures give
each class a factor, and the search runs again on the corrected classes. Work is counted and not timed, and
every run has its own seed, so the result does not depend on the machine or its cores.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.placement.best_placement import Found
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.interface import SimulatedRates
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.sections import LONG_MEMORY
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_tasks
from chameleon_cli.simulation.collection.pools import INLINE, open_pool, run_all
from chameleon_cli.simulation.collection.task import CORRECTING, FORECASTING, SCREENING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.folders import usable_cores
from chameleon_cli.support.rates import FEWEST_ROUNDS, LogicalRate, RateUnit


class _Stage(NamedTuple):
    """One purpose of simulating, and what it may spend on each class.

    Attributes:
        stream: The stream of the seed that its shots come from.
        steady_rounds: The length that stands for a steady round.
        most_rounds: The most rounds that are simulated when `--rounds` is given.
        failures: The failures that it aims for.
        most_failures, quick_us: Sampling goes on up to `most_failures` while it takes under `quick_us`.
        longest_us: It stops here in any case. Both times are microseconds of decoding, as estimated from the
            circuit.
        most_noise_factor: Where failures are rare, all the noise may be raised by up to this factor.
    """

    stream: int
    steady_rounds: int
    most_rounds: int
    failures: int
    most_failures: int
    quick_us: float
    longest_us: float
    most_noise_factor: float


_SCREENING = _Stage(SCREENING, 8, 8, 150, 1500, quick_us=4e4, longest_us=1.5e5, most_noise_factor=2.5)
_SETTLING = _Stage(
    CORRECTING,
    LONG_MEMORY,
    2 * LONG_MEMORY,
    1500,
    8000,
    quick_us=3e5,
    longest_us=1.5e6,
    most_noise_factor=2.5,
)
_FORECASTING = _SETTLING._replace(stream=FORECASTING, most_noise_factor=1.0)

_FEWEST_FAILURES = 40
"""With fewer in the worse class, a simulation says less than the score does."""
_BETTER_CLASS_FAILURE_FRACTION = 0.2
"""The better class is sampled until it has this fraction of the failures, as its rate decides little."""
_MOST_LOCATIONS = {"matching": 8_000, "chromobius": 1_500}
_MOST_FOR_OTHER_DECODERS = 300
"""Qubits times rounds. Past these, merely building the decoder takes longer than a compile should."""
_MOST_FOR_A_NAMED_DECODER = 2_000
"""A user who names a slow decoder gets it for larger circuits, at the cost of some seconds."""
_COUNTABLE_FAILURE_RATE = 0.04
"""The noise is raised until a shot fails this often."""
_LOG_ERROR_OF_PREDICTED_GAIN = 0.08
"""About how far the score's ratio of a frame's rate to no frame's is off, in logarithms."""
_LOG_ERROR_OF_SHORT_MEMORY = 0.05
"""About how far a shape's rate a round differs between the screening's length and a long memory."""
_MAX_UNSIMULATED_LOG_GAIN = 0.06
"""If searching again gains more than this, the frame has changed enough to be simulated again."""
_MAX_CHANGED_FRACTION = 0.1
"""A simulation stands for another frame only if at most this fraction of the gates differ."""
_MAX_UNSIMULATED_LOG_CHANGE = 0.15
"""A fixed pattern is simulated too if its score differs from the frame's by more than this in some class."""
_MIN_LENGTH_RATIO_TO_RESIMULATE = 1.3
"""A shortened memory is simulated again if it could have been this many times as long. Its first and last
rounds would otherwise count for too much."""
_FEWEST_REPRESENTATIVE_ROUNDS = 5
"""A memory that must be shortened below this is mostly its first and last rounds. Its rate a round can be
half that of the memory that was asked for."""
_MOST_PASSES = 4

_Lengths = dict[ErrorClass, int]


class _Simulation:
    """The memory that is simulated for one placement, and the failures that its score expects.

    Attributes:
        frames: The gates that are simulated. The search's frame comes first, and is alone in screening.
        rounds: The length that is simulated in each class. With one length for both, a class that saturates
            early would leave the other dominated by its first and last rounds.
    """

    def __init__(self, found: Found, stage: _Stage, decoder: DecoderChoice, rounds: _Lengths | None) -> None:
        target, search = found
        assert isinstance(search.score, CircuitScore)
        self._score = search.score
        self._gates = gates = search.gates
        self.frames = [gates] if stage is _SCREENING or not gates.any() else [gates, 0 * gates]
        self._pattern = None if stage is _SCREENING else _pattern_to_simulate(found)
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
        while (
            self._placed.chip
            and self._noise_factor < stage.most_noise_factor
            and target.options.objective.of(*(self._expected_shot().get(kind, 0.0) for kind in CLASSES))
            < _COUNTABLE_FAILURE_RATE
        ):
            self._noise_factor *= 1.1

    def _length_for(self, rate: LogicalRate) -> int:
        """Return the length that the stage asks for, or the longest that would not saturate at this rate."""
        wanted = _rounds_of(self._target, self._stage)
        if self._target.circuits.has_fixed_length:
            return wanted
        return min(wanted, max(rate.max_unsaturated_rounds(), FEWEST_ROUNDS))

    def _experiment(self, rounds: int) -> MemoryExperiment:
        experiment = self._placed.lasting(rounds)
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
        return hazards * score.predicted_hazards(gates, noisier) / (score.predicted_hazards(gates) + 1e-300)

    def _expected_shot(self) -> dict[ErrorClass, float]:
        """Return the probability that a simulated shot fails in each class, by the score."""
        per_round = self._score.as_rates(self._expected_hazards(self._gates), is_calibrated=True).by_class
        return {
            kind: per_round[kind].extrapolated(rounds).probability for kind, rounds in self.rounds.items()
        }

    def jobs(self) -> list[Job]:
        """Return a job for each class; or none, if the budget would give too few failures to be of use."""
        stage = self._stage
        policies = {str(number): self._placed.inserted(gates) for number, gates in enumerate(self.frames)}
        expected = {kind: max(each, 1e-9) for kind, each in self._expected_shot().items()}
        worst = max(expected[kind] for kind in self._target.options.objective.classes if kind in expected)
        # A score that has never been corrected may expect several times too many failures, or too few.
        slack = 1 if self._score.correction else 3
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
            affordable = stage.longest_us / task.microseconds()
            if stage is _FORECASTING and slack * affordable * worst < _FEWEST_FAILURES:
                return []
            failures = np.clip(
                stage.quick_us / task.microseconds() * worst, stage.failures, stage.most_failures
            )
            shots = failures / min(worst, expected[task.memory.kind] / _BETTER_CLASS_FAILURE_FRACTION)
            jobs.append(
                Job(
                    task=task, max_shots=math.ceil(min(slack * shots, affordable)), max_errors=round(failures)
                )
            )
        return jobs

    def better_lengths(self, counts: Sequence[Counts], *, may_grow: bool) -> _Lengths:
        """Return the lengths that the counts ask for: `rounds`, unless the score misjudged a class."""
        lengths = dict(self.rounds)
        for kind, rate in self._worst_rates(counts).items():
            rounds = self.rounds[kind]
            fitting = self._length_for(rate)
            if rate.is_saturated:
                # A saturated count does not tell how far past saturation the memory is.
                lengths[kind] = min(max(fitting, rounds // 2), rounds)
            elif may_grow and (
                fitting > _MIN_LENGTH_RATIO_TO_RESIMULATE * rounds
                or rounds < _FEWEST_REPRESENTATIVE_ROUNDS <= fitting
            ):
                lengths[kind] = fitting
        return lengths

    def _worst_rates(self, counts: Sequence[Counts]) -> dict[ErrorClass, LogicalRate]:
        """Return each class's counted rate a shot, with the frame or with none, whichever is higher."""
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
        """Return what the counts of `jobs` show; None if they are too few to say more than the score does."""
        frames = self.frames if len(self.frames) > 1 else [self._gates, 0 * self._gates]
        expected = np.array([self._expected_hazards(gates) for gates in self.frames]) + 1e-300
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
        if max(failures[kind] for kind in judged) < _FEWEST_FAILURES:
            return None
        return SimulatedRates(
            gates=self._gates,
            framed=hazards[0],
            plain=hazards[1 if self._gates.any() else 0],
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
        fewest = min(_rounds_of(self._target, self._stage), _FEWEST_REPRESENTATIVE_ROUNDS)
        rates = self._worst_rates(counts).values()
        return min(self.rounds.values()) < fewest or any(rate.is_saturated for rate in rates)


def hazard_per_round(failures: int, shots: int, shot: RateUnit) -> tuple[float, float]:
    """Return the hazard per round that some counted shots give, and the variance of its logarithm."""
    # Half a failure keeps the hazard above zero, and staying short of random results keeps it finite.
    share = min((failures + 0.5) / shots, 0.98 * (1 - 0.5**shot.observables))
    rate, lower = (LogicalRate.from_probability(share * scale, shot) for scale in (1, 0.999))
    slope = rate.log_ratio(lower) / 0.001
    return rate.per_round().hazard, slope**2 * (1 - share) / (share * shots)


def _shrunk_to_mean(log_factors: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one class's log factors, one for each frame, shrunk towards their mean; and their variances.

    The score expects the factors to be equal. The more shot noise a factor has, the further it moves.
    """
    true_variance = _LOG_ERROR_OF_PREDICTED_GAIN**2 / 2
    weights = 1 / (variances + true_variance)
    mean = weights @ log_factors / weights.sum()
    pull = variances * weights
    return log_factors + pull * (mean - log_factors), pull * true_variance + pull**2 / weights.sum()


def _pattern_to_simulate(found: Found) -> np.ndarray | None:
    """Return the best fixed pattern's gates; or None if they score close enough to the frame's."""
    score = _score_of(found)
    _, pattern = found.search.best_fixed_pattern()
    ours, theirs = (score.predicted_hazards(each) + 1e-300 for each in (found.search.gates, pattern))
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
    return stage.steady_rounds if experiment.is_steady else min(experiment.noise.rounds, stage.most_rounds)


def _decoder_for(found: Found) -> DecoderChoice | None:
    """Return the user's decoder or else `validate`'s; None if the circuit is too large to simulate here."""
    target, search = found
    name = target.options.decoder
    rounds = _rounds_of(target, _SETTLING)
    locations = len(target.circuits.qubits) * (
        rounds if target.circuits.has_fixed_length else min(rounds, LONG_MEMORY)
    )
    least = _MOST_FOR_A_NAMED_DECODER if name else 0
    if locations > max(least, _MOST_LOCATIONS["matching" if target.errors.paths else "chromobius"]):
        return None
    decoder = DecoderChoice.for_experiment(target.experiment.placed(target.device, search.placement), name)
    most = _MOST_LOCATIONS.get(decoder.traits.algorithm, _MOST_FOR_OTHER_DECODERS)
    return decoder if locations <= max(least, most) else None


def _count(job: Job) -> Counts:
    return collect([job], INLINE)[0]


def _simulate(
    founds: Sequence[Found], stage: _Stage, rounds: _Lengths | None = None
) -> list[SimulatedRates | None]:
    """Return the simulated rates of each search's frame, or None if it is too large or fails too rarely.

    `rounds` has lengths that earlier counts have asked for, in place of those that the score suggests.
    """
    planned = {}
    for number, found in enumerate(founds):
        if decoder := _decoder_for(found):
            simulation = _Simulation(found, stage, decoder, rounds)
            if jobs := simulation.jobs():
                decoder.load_kernels()
                planned[number] = simulation, jobs
    corrections: list[SimulatedRates | None] = [None] * len(founds)
    if not planned:
        return corrections
    target = founds[0].target
    tasks = [(job,) for _, jobs in planned.values() for job in jobs]
    with open_pool(min(target.options.workers or usable_cores(), len(tasks))) as pool:
        every = iter(run_all(pool, _count, tasks, target.progress, "checking the score by simulation"))
    for number, (simulation, jobs) in planned.items():
        counts = [next(every) for _ in jobs]
        # A length may grow only once, so that shot noise cannot send it back and forth.
        better = simulation.better_lengths(counts, may_grow=rounds is None and stage is not _SCREENING)
        if better != simulation.rounds:
            (corrections[number],) = _simulate([founds[number]], stage, better)
        else:
            corrections[number] = simulation.correction(counts)
    return corrections


def _score_of(found: Found) -> CircuitScore:
    assert isinstance(found.search.score, CircuitScore)
    return found.search.score


def screen(founds: Sequence[Found]) -> None:
    """Give each search a first, rough correction and a quick frame: enough to compare shapes by."""
    for found, correction in zip(founds, _simulate(founds, _SCREENING), strict=True):
        if correction:
            _score_of(found).correct(correction)
        search = found.search
        search.search_roughly()
        search.error_of_choice = search.error and math.hypot(search.error, _LOG_ERROR_OF_SHORT_MEMORY)


def settle(found: Found) -> None:
    """Simulate the frame beside none, and improve it on the corrected classes. With no gain, drop it."""
    search = found.search
    score = _score_of(found)
    tried: list[tuple[float, SimulatedRates]] = []
    while len(tried) < _MOST_PASSES and not any(
        np.array_equal(search.gates, each.gates) for _, each in tried
    ):
        (correction,) = _simulate([found], _SETTLING)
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
    value, correction = best = min(tried, key=lambda each: each[0])
    is_near = (search.gates != correction.gates).mean() <= _MAX_CHANGED_FRACTION
    if best is not tried[-1] or not is_near or search.log_value <= value - _MAX_UNSIMULATED_LOG_GAIN:
        search.gates = correction.gates
        score.correct(correction)
    plain = 0 * search.gates
    log_change = score.rates(search.gates).log_ratio(score.rates(plain), search.options.objective)
    if search.options.method == "anneal" and log_change > -search.error / 2:
        search.gates = plain
    if correction.noise_factor == 1:
        score.measurements[search.gates.tobytes()] = correction


def measure(found: Found) -> None:
    """Add a simulation of the search's frame at the true noise to its score's `measurements`, if it has none.

    The search itself is left as it is.
    """
    score = _score_of(found)
    key = found.search.gates.tobytes()
    if key not in score.measurements:
        (score.measurements[key],) = _simulate([found], _FORECASTING)
