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
from chameleon_cli.circuits.noise.parameters import chance, hazard
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.placement.choosing import Found
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.interface import Correction
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.sections import LONG_MEMORY
from chameleon_cli.simulation.counting.collect import Job, collect, measuring_tasks
from chameleon_cli.simulation.counting.pools import INLINE, open_pool, run_all
from chameleon_cli.simulation.counting.task import CORRECTING, SCREENING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.folders import usable_cores


class _Stage(NamedTuple):
    """A class is sampled for `failures` failures, or up to `most` if that takes under `quick`.

    It stops after `longest` in any case. Both are microseconds of decoding, as estimated from the circuit.
    """

    stream: int
    rounds: int
    failures: int
    most: int
    quick: float
    longest: float


_SCREENING = _Stage(SCREENING, rounds=8, failures=150, most=1500, quick=4e4, longest=1.5e5)
_SETTLING = _Stage(CORRECTING, rounds=LONG_MEMORY, failures=1500, most=4500, quick=2.5e5, longest=1.5e6)
_FEWEST_FAILURES = 40
"""With fewer in the worse class, a simulation says less than the score does."""
_MOST_LOCATIONS = {"matching": 8_000, "chromobius": 1_500}
_MOST_FOR_OTHER_DECODERS = 300
"""Qubits times rounds. Past these, merely building the decoder takes longer than a compile should."""
_COUNTABLE = 0.04
_MOST_RAISED = 2.5
"""Where a shot fails less often than _COUNTABLE, all the noise is raised, by up to this factor."""
_STILL_A_RATE = 1.8
_SATURATED = 0.42
"""A memory that fails more often than this is shortened, since at 1/2 its failures say nothing."""
_SHORTENED = 12
_WITH_THE_FRAME = 0.1
"""About how far the logarithm of a class's factor moves between no frame and ours."""
_OF_A_SHORT_MEMORY = 0.05
"""About how far a shape's rate a round differs between the screening's length and a long memory."""
_SETTLED = 0.06
"""If searching again gains more than this, the frame has changed enough to be simulated again."""
_PASSES = 4
_NEAR = 0.1
"""Of the slots."""


class _Simulation:
    """The memory that is simulated for one placement, and the failures that its score expects."""

    def __init__(self, found: Found, rounds: int, decoder: DecoderChoice) -> None:
        target, search = found
        assert isinstance(search.score, CircuitScore)
        self.score = search.score
        self._gates = search.gates
        self._target = target
        self._decoder = decoder
        self._placed = target.experiment.placed(target.device, search.placement)
        self._set_length(rounds)
        if self._expected(self.score.estimates(search.gates)) > _SATURATED:
            self._set_length(min(rounds, _SHORTENED))
        self._raised = 1.0
        while self._placed.chip and self._raised < _MOST_RAISED and self._failing_share() < _COUNTABLE:
            self._raised *= 1.1

    def _set_length(self, rounds: int) -> None:
        """`_spans` is the length of the simulated memory, over the length that the score is for."""
        self._rounds = _rounds_of(self._target, rounds)
        experiment = self._target.experiment
        self._spans = self._rounds / (
            1 if self.score.uncorrected.scorer.is_steady else experiment.noise.rounds
        )

    def _expected(self, scores: np.ndarray) -> float:
        return float(chance(self._spans * np.array(self._target.options.objective.of(*scores))))

    def _experiment(self) -> MemoryExperiment:
        return self._placed.lasting(self._rounds).noisier(self._raised)

    def _scores(self, gates: np.ndarray) -> np.ndarray:
        """Uncorrected, under the noise that is simulated."""
        placed = self.score.uncorrected
        if self._raised > 1:
            placed = PlacedCircuit(placed.scorer, self._experiment().strengths())
        return np.array(placed.scores(gates))

    def _failing_share(self) -> float:
        correction = self.score.correction
        return self._expected(self._scores(self._gates) * (correction.framed if correction else 1))

    def jobs(self, frames: Sequence[np.ndarray], stage: _Stage) -> list[Job]:
        """One for each class. The better class needs no more shots than the worse one."""
        policies = {str(number): self._placed.inserted(gates) for number, gates in enumerate(frames)}
        seed = self._target.options.seed
        # A score that has never been corrected may expect several times too many failures.
        needed = (1 if self.score.correction else 3) * stage.failures / max(self._failing_share(), 1e-9)
        jobs = []
        for each in measuring_tasks(
            self._experiment(), self._decoder, policies, seed=seed, stream=stage.stream
        ):
            more = float(np.clip(stage.quick / each.microseconds() / needed, 1, stage.most / stage.failures))
            shots = min(more * needed, stage.longest / each.microseconds())
            jobs.append(Job(task=each, max_shots=math.ceil(shots), max_errors=round(more * stage.failures)))
        return jobs

    def correction(self, frames: Sequence[np.ndarray], counts: Sequence[Counts]) -> Correction | None:
        """From the counts of `jobs`, whose first frame is ours and whose last is none, or the same."""
        scores = self._spans * np.array([self._scores(gates) for gates in frames]).T
        logs = np.zeros((2, 2))
        errors = np.zeros(2)
        rates = np.zeros(2)
        for kind, count in zip(self._placed.classes, counts, strict=True):
            at = CLASSES.index(kind)
            shares = (np.array(count.errors) + 0.5).clip(0, 0.49 * count.shots) / count.shots
            hazards = hazard(shares)
            variances = shares * (1 - shares) / count.shots / ((1 - 2 * shares) * hazards) ** 2
            logs[at] = _drawn_together(np.log(hazards / (scores[at] + 1e-300))[[0, -1]], variances[[0, -1]])
            errors[at] = math.sqrt(variances[0])
            rates[at] = shares[0] * (kind in self._target.options.objective.classes)
        error = float(errors[rates.argmax()])
        if error > _FEWEST_FAILURES**-0.5 and rates.max() < _SATURATED:
            return None
        return Correction(
            framed=np.exp(logs[:, 0]),
            plain=np.exp(logs[:, 1]),
            error=error,
            shots=max(count.shots for count in counts),
            rounds=self._rounds,
            is_rate=self._raised < _STILL_A_RATE,
        )


def _drawn_together(logs: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Two measured factors of one class, each moved towards the other as far as its shot noise warrants."""
    apart = (logs[0] - logs[1]) / (variances.sum() + _WITH_THE_FRAME**2)
    return np.asarray(logs + apart * variances * (-1, 1))


def _rounds_of(target: Target, most: int) -> int:
    """A user's circuit has the length that it was written with."""
    experiment = target.experiment
    if target.circuits.has_fixed_length:
        return experiment.noise.rounds
    return most if experiment.is_steady else min(experiment.noise.rounds, most)


def _decoder_for(found: Found) -> DecoderChoice | None:
    """The decoder that `validate` would take, unless the circuit is too large to simulate in a compile."""
    target, search = found
    locations = len(target.circuits.qubits) * _rounds_of(target, LONG_MEMORY)
    if locations > _MOST_LOCATIONS["matching" if target.errors.paths else "chromobius"]:
        return None
    decoder = DecoderChoice.for_experiment(target.experiment.placed(target.device, search.placement))
    return decoder if locations <= _MOST_LOCATIONS.get(decoder.name, _MOST_FOR_OTHER_DECODERS) else None


def _count(job: Job) -> Counts:
    return collect([job], INLINE)[0]


def _simulate(founds: Sequence[Found], stage: _Stage) -> None:
    """Correct each search that can be simulated. Each class of each is one worker's task."""
    planned = []
    for found in founds:
        if decoder := _decoder_for(found):
            decoder.load_kernels()
            gates = found.search.gates
            frames = [gates] if stage is _SCREENING or not gates.any() else [gates, 0 * gates]
            simulation = _Simulation(found, stage.rounds, decoder)
            planned.append((simulation, frames, simulation.jobs(frames, stage)))
    if not planned:
        return
    target = founds[0].target
    tasks = [(job,) for _, _, jobs in planned for job in jobs]
    with open_pool(min(target.options.workers or usable_cores(), len(tasks))) as pool:
        counts = iter(run_all(pool, _count, tasks, target.progress, "checking the score by simulation"))
    for simulation, frames, jobs in planned:
        if correction := simulation.correction(frames, [next(counts) for _ in jobs]):
            simulation.score.correct(correction)


def screen(founds: Sequence[Found]) -> None:
    """A first, rough correction of each, and a quick frame for it: enough to compare shapes by."""
    _simulate(founds, _SCREENING)
    for _, search in founds:
        search.search_roughly()
        search.error_of_choice = search.error and math.hypot(search.error, _OF_A_SHORT_MEMORY)


def settle(found: Found) -> None:
    """Simulate the frame beside none, and improve it on the corrected classes. With no gain, drop it."""
    search = found.search
    score = search.score
    assert isinstance(score, CircuitScore)
    tried: list[tuple[float, np.ndarray, Correction]] = []
    while len(tried) < _PASSES and not any(np.array_equal(search.gates, gates) for _, gates, _ in tried):
        _simulate([found], _SETTLING)
        if score.correction is None or search.options.method != "anneal":
            return
        tried.append((search.log_value, search.gates, score.correction))
        search.polish()
        if search.log_value > tried[-1][0] - _SETTLED:
            break
    # The factors carry over to a frame only if it is nearly the one that was simulated.
    value, gates, correction = best = min(tried, key=lambda each: each[0])
    is_near = (search.gates != gates).mean() <= _NEAR and search.log_value > value - _SETTLED
    if best is not tried[-1] or not is_near:
        search.gates = gates
        score.correct(correction)
    plain = 0 * search.gates
    if search.log_value > search.log_value_of(plain) - search.error / 2:
        search.gates = plain
