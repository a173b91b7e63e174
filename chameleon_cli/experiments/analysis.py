"""Checking and decoding the runs of an experiment, and predicting them from the calibration.

`analyse` is the entry point. It leaves out unusable runs, looks for dead parts, decodes each run, and fits
the error per round.

It also checks that no two policies' results were swapped. All frames give the same noiseless results, so a
swap makes no detector random. But a frame moves a qubit's errors between its X checks and its Z checks, so
each policy has its own `DetectionPattern`, which `check_order` compares with the expected one.
"""

import hashlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import Part, part_id, part_name, sorted_parts
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.experiments.decay import Point
from chameleon_cli.experiments.design import Arm
from chameleon_cli.experiments.findings import Curves, Fits, gains_of, lambdas_of, rates_of
from chameleon_cli.experiments.report import Decoded, DecodedRun
from chameleon_cli.learning.bits import unpacked
from chameleon_cli.learning.counts import bits_digest, count_run
from chameleon_cli.learning.diagnosis import has_random_detectors
from chameleon_cli.learning.logical_failures import Decoding, FailureCount, with_random_parts
from chameleon_cli.learning.runs import Run
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.errors import ChameleonError, listing
from chameleon_cli.support.progress import Doubt, Progress, Warnings

_SIGNIFICANT_STANDARD_ERRORS = 5
"""The evidence that is needed to call two runs swapped, or in order. Less would refuse more good results."""
_VARIANCE_FACTOR = 2
"""A fault fires about two detectors, which can double the variance of a sum over detectors."""


class DetectionPattern(NamedTuple):
    """How often each detector fired in one run, and how often the calibration says that it should.

    Attributes:
        name, policy: The run's name, and the label of its arm.
        block: A key that is equal for runs that differ only in their policy.
        observed, expected: For each detector that is decoded, the fraction of the shots in which it fires.
    """

    name: str
    policy: str
    block: tuple[object, ...]
    shots: int
    observed: np.ndarray
    expected: np.ndarray


def agreement(first: DetectionPattern, second: DetectionPattern) -> float:
    """Return the evidence, in standard errors, that two runs differ in the way that their policies should.

    The result is negative if they differ in the opposite way. A difference in the overall rate is ignored.
    """
    mean = (first.observed + second.observed) / 2
    variance = _VARIANCE_FACTOR * (mean * (1 - mean) + 1 / first.shots) * (1 / first.shots + 1 / second.shots)
    overall, expected, observed = (
        each / np.sqrt(variance)
        for each in (mean, first.expected - second.expected, first.observed - second.observed)
    )
    if overall.any():
        expected = expected - overall * (overall @ expected) / (overall @ overall)
    size = float(np.linalg.norm(expected))
    return float(expected @ observed) / size if size > 1e-6 else 0.0


def check_order(patterns: Sequence[DetectionPattern], warn: Callable[..., None]) -> None:
    """Refuse two runs that seem swapped, if another pair of runs of the same two policies is as expected.

    If no pair of those policies is clearly as expected, only warn: the calibration may have the bias wrong.
    """
    blocks = defaultdict(list)
    for pattern in patterns:
        blocks[pattern.block].append(pattern)
    by_policies = defaultdict(list)
    for block in blocks.values():
        for first, second in combinations(sorted(block, key=lambda each: each.policy), 2):
            by_policies[first.policy, second.policy].append(
                (agreement(first, second), first.name, second.name)
            )
    suspects = []
    for policies, pairs in by_policies.items():
        worst, first_name, second_name = min(pairs)
        best, _, _ = max(pairs)
        if worst < -_SIGNIFICANT_STANDARD_ERRORS:
            suspects.append((worst, first_name, second_name, best > _SIGNIFICANT_STANDARD_ERRORS, policies))
    for _, first_name, second_name, others_agree, _ in sorted(suspects):
        if others_agree:
            raise ChameleonError(
                f"{first_name} and {second_name} seem swapped: each has the detection pattern of the other's "
                "policy. Give the results in the order of the programs"
            )
    for *_, (first_policy, second_policy) in sorted(suspects)[:1]:
        warn(
            Doubt(
                f"the runs of {first_policy} and {second_policy} each have the detection pattern expected of "
                "the other. Either the results are swapped, and the gain has the wrong sign, or the "
                "calibration has the chip's bias the wrong way round; check the order"
            )
        )


PREDICTED_ERRORS = 2000
MAX_PREDICTED_ROUNDS = 500_000
"""A prediction simulates each program until it reaches this many failures, or this many rounds in all its
shots. The failures give a gain to about ±3 percentage points. The rounds take about 1 s at distance 7."""
_INSPECTED_SHOTS = 50_000
"""The checks for dead parts and for swapped results read at most this many shots of each run."""
_MIN_SHOTS_TO_SHOW_NOISE = 100
"""In this many shots of any real memory, some detector fires."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ArmRun:
    """One run of one arm, with the noise model that weights its decoder.

    Attributes:
        repeat: Which pass through the list of programs the run belongs to, counted from 0.
        model: The run's memory experiment with noise. Runs that share this object can share a decoder.
        device: A chip on which all the run's parts work, which is used to look for dead parts.
        known_dead: The run's parts that the calibration says are dead.
        is_predictable: False if the model's noise is a guess, so that simulating it would predict nothing.
        prediction: The simulated counts, if they are already known.
    """

    arm: Arm
    repeat: int
    run: Run
    model: MemoryExperiment
    device: Device
    known_dead: frozenset[Part] = frozenset()
    is_predictable: bool = True
    prediction: FailureCount | None = None

    @property
    def basis(self) -> str:
        return str(self.model.basis)


class _Sample(NamedTuple):
    """A summary of a run's first shots.

    Attributes:
        fractions: For each detector, the fraction of those shots in which it fired.
        bits_id: A hash of those shots.
        is_blank: Whether the measurements are all zeros. No quantum memory gives that, since some of its
            results are random even without noise.
    """

    shots: int
    fractions: np.ndarray
    bits_id: str
    is_blank: bool


def _sample_of(run: Run, *, needs_observables: bool = True) -> _Sample:
    """Return a summary of a run's first shots. If it `needs_observables`, a run without them is refused."""
    detectors = run.recording.circuit.num_detectors
    fired = np.zeros(detectors)
    shots = 0
    hashed = hashlib.sha256()
    is_blank = run.recording.are_results
    for piece in run.recording.read():
        if piece.flips is None and needs_observables:
            raise ChameleonError(
                f"{run.name}: it has no observables, so its failures cannot be counted; give --observables"
            )
        kept = slice(_INSPECTED_SHOTS - shots)
        fired += unpacked(piece.detections[kept], detectors).sum(axis=0, dtype=np.int32)
        shots += len(piece.detections[kept])
        hashed.update(piece.given[kept].tobytes())
        is_blank &= not piece.given[kept].any()
        if shots == _INSPECTED_SHOTS:
            break
    return _Sample(
        shots, fired / max(shots, 1), hashed.hexdigest()[:16], is_blank and shots >= _MIN_SHOTS_TO_SHOW_NOISE
    )


def _usable_samples(runs: Sequence[ArmRun], progress: Progress, warn: Warnings) -> dict[ArmRun, _Sample]:
    """Return a sample of each usable run. Empty runs, blank runs and copies within an arm are left out."""
    samples: dict[ArmRun, _Sample] = {}
    first_with_bits: dict[str, ArmRun] = {}
    for number, each in enumerate(runs):
        progress("checking the results", number / len(runs))
        sample = _sample_of(each.run)
        original = first_with_bits.setdefault(sample.bits_id, each) if sample.fractions.any() else each
        if not sample.shots:
            warn(Doubt(f"{each.run.name} holds no shots, so it is left out"))
        elif sample.is_blank:
            warn(Doubt(f"{each.run.name} holds nothing but zeros, which no chip gives, so it is left out"))
        elif original is not each and original.arm == each.arm:
            warn(Doubt(f"{each.run.name} repeats the bits of {original.run.name}, so it is left out"))
        else:
            samples[each] = sample
            if sample.shots >= _MIN_SHOTS_TO_SHOW_NOISE and not sample.fractions.any():
                warn(Doubt("in some runs no detector ever fires, so their bits are not those of a real chip"))
            if original is not each:
                warn(Doubt(f"{each.run.name} has the same bits as {original.run.name}; check the files"))
    if not samples:
        raise ChameleonError("the results hold no usable shots; save them again")
    return samples


def _check_weights_are_independent(runs: Sequence[ArmRun], warn: Warnings) -> None:
    """Warn if the decoder's weights were learned from the shots that it is about to decode.

    A run is refused if its frame was compiled from its own bits.
    """
    for each in runs:
        learned_from = (*each.device.learned.bits, *each.run.compiled_from)
        if learned_from and (digest := bits_digest(each.run.recording)) in learned_from:
            if digest in each.run.compiled_from:
                raise ChameleonError(
                    f"{each.run.name}: the frame was compiled from these bits, so it cannot be the frame "
                    "that was run to get them; give the frame that was run"
                )
            warn(
                Doubt(
                    "the decoder's weights were learned from these same shots, so the rates are too low, and "
                    "agree with the predictions too well; learn from one repeat, and decode another"
                )
            )


def _dead_parts(each: ArmRun, sample: _Sample, progress: Progress) -> frozenset[Part]:
    """Return the parts that a run's bits show to be dead, or refuse bits that are another program's."""
    if not has_random_detectors(sample.fractions, sample.shots):
        return frozenset()
    return count_run(each.run, each.device, progress, each.known_dead).diagnosis.dead_parts


def _decodings(
    runs: Sequence[ArmRun],
    dead: Mapping[ArmRun, frozenset[Part]],
    samples: Mapping[ArmRun, _Sample],
    choose_decoder: Callable[[MemoryExperiment], DecoderChoice],
) -> Iterator[tuple[Decoding, list[ArmRun]]]:
    """Yield (its `Decoding`, its runs) for each group of runs that share a noise model and dead parts.

    This is a generator so that only one group's decoders are in memory at a time.
    """
    groups = defaultdict(list)
    for each in runs:
        groups[each.model, dead[each]].append(each)
    for (model, parts), group in groups.items():
        if not parts:
            yield Decoding(model, choose_decoder(model)), group
            continue
        # A dead qubit may only be misread, or may also scramble its neighbours. The bits show which.
        first = group[0]
        devices = (with_random_parts(first.device, parts, scrambles=each) for each in (True, False))
        decodings = [Decoding(each, choose_decoder(each)) for each in map(first.run.memory_on, devices)]
        patterns = [_pattern_of(first, each, samples[first]) for each in decodings]
        misfits = [np.abs(each.observed - each.expected).sum() for each in patterns]
        yield decodings[int(np.argmin(misfits))], group


def _predictions(decoding: Decoding, group: Sequence[ArmRun], shots: int) -> dict[Arm, FailureCount]:
    """Return the simulated counts of each arm in a group of runs, which have `shots` shots between them."""
    known = {each.arm: each.prediction for each in group if each.prediction}
    gates = {each.arm: each.run.gates for each in group if each.is_predictable and each.arm not in known}
    if not gates:
        return known
    # A large experiment gets a sharper prediction: it simulates a tenth as many shots as it decodes.
    max_shots = max(MAX_PREDICTED_ROUNDS // group[0].run.rounds // 2, shots // len(gates) // 10)
    counts = decoding.simulate(list(gates.values()), PREDICTED_ERRORS, max_shots)
    return known | dict(zip(gates, counts, strict=True))


def analyse(
    arms: Sequence[Arm],
    runs: Sequence[ArmRun],
    missing: Sequence[str],
    choose_decoder: Callable[[MemoryExperiment], DecoderChoice],
    progress: Progress,
    warn: Warnings,
) -> Decoded:
    """Return the rates, gains and Λ of some runs. Results that are clearly in the wrong order are refused.

    Args:
        arms: Everything that is compared, whether or not it has runs.
        runs: The runs, in the order in which to report them.
        missing: The names of the programs that have no results.
        choose_decoder: Returns the decoder for a memory experiment.
        progress, warn: Receive the progress of the work, and the warnings.
    """
    samples = _usable_samples(runs, progress, warn)
    runs = list(samples)
    _check_weights_are_independent(runs, warn)
    dead = {each: _dead_parts(each, samples[each], progress) for each in runs}
    _warn_of_dead_parts(dead, warn)
    decoded: dict[ArmRun, DecodedRun] = {}
    patterns = []
    simulated: dict[tuple[Arm, str, int], FailureCount] = {}
    decoders = set()
    for decoding, group in _decodings(runs, dead, samples, choose_decoder):
        decoders.add(decoding.decoder.name)
        for each in group:
            decoded[each] = _decoded_run(each, decoding, samples[each], dead[each], progress)
            patterns.append(_pattern_of(each, decoding, samples[each]))
        # The model of a dead part is rough, so it predicts nothing.
        if not dead[group[0]]:
            counts = _predictions(decoding, group, sum(decoded[each].shots for each in group))
            simulated |= {(arm, group[0].basis, group[0].run.rounds): counts[arm] for arm in counts}
    check_order(patterns, warn)
    curves = defaultdict(list)
    for each in runs:
        row = decoded[each]
        curves[each.arm, each.basis].append(Point(row.rounds, row.shots, row.errors, each.repeat))
        if count := simulated.get((each.arm, each.basis, row.rounds)):
            decoded[each] = replace(row, predicted_ler=count.errors / count.shots)
    measured = Fits(curves)
    predicted = predicted_fits(simulated)
    _warn_of_weak_fits(curves, measured, warn)
    return Decoded(
        decoder=", ".join(sorted(decoders)),
        runs=tuple(decoded[each] for each in runs),
        rates=tuple(rates_of(arms, measured, predicted)),
        comparisons=tuple(gains_of(arms, measured, predicted)),
        lambdas=tuple(lambdas_of(arms, measured, predicted)),
        missing=tuple(missing),
        is_drifting=measured.is_drifting,
        warnings=warn.messages,
        _decays=measured.decays,
    )


def check_policies_not_swapped(runs: Sequence[ArmRun], warn: Warnings) -> None:
    """Refuse, or warn, if two policies' results look swapped. `analyse` includes this check.

    Runs that are empty or blank, or that have random detectors, are not checked.
    """
    samples = {each: _sample_of(each.run, needs_observables=False) for each in runs}
    usable = [each for each in runs if samples[each].shots and not samples[each].is_blank]
    usable = [
        each for each in usable if not has_random_detectors(samples[each].fractions, samples[each].shots)
    ]
    groups = _decodings(usable, dict.fromkeys(usable, frozenset()), samples, DecoderChoice.for_experiment)
    check_order(
        [_pattern_of(each, decoding, samples[each]) for decoding, own in groups for each in own], warn
    )


def predicted_fits(counts: Mapping[tuple[Arm, str, int], FailureCount]) -> Fits:
    """Return the fits of simulated counts, whose keys are (arm, basis, rounds)."""
    curves = defaultdict(list)
    for (arm, basis, rounds), count in counts.items():
        curves[arm, basis].append(Point(rounds, count.shots, count.errors))
    return Fits(curves)


def _decoded_run(
    each: ArmRun, decoding: Decoding, sample: _Sample, dead: frozenset[Part], progress: Progress
) -> DecodedRun:
    started = time.perf_counter()
    errors, shots = decoding.decode_run(each.run, progress)
    return DecodedRun(
        name=each.run.name,
        policy=each.arm.policy,
        distance=each.arm.distance,
        basis=each.basis,
        rounds=each.run.rounds,
        repeat=each.repeat,
        shots=shots,
        errors=errors,
        predicted_ler=None,
        dead_parts=tuple(map(part_id, sorted_parts(dead))),
        bits_id=sample.bits_id,
        seconds=time.perf_counter() - started,
    )


def _pattern_of(each: ArmRun, decoding: Decoding, sample: _Sample) -> DetectionPattern:
    return DetectionPattern(
        name=each.run.name,
        policy=each.arm.label,
        block=(each.arm.distance, each.basis, each.run.rounds, each.repeat, *decoding.detectors),
        shots=sample.shots,
        observed=sample.fractions[decoding.detectors],
        expected=decoding.expected_fractions(each.run.gates),
    )


def _warn_of_dead_parts(dead: Mapping[ArmRun, frozenset[Part]], warn: Warnings) -> None:
    """Warn of parts that are marked as dead but work, and of parts that the bits show to be dead."""
    if alive := sorted_parts(frozenset().union(*(each.known_dead - dead[each] for each in dead))):
        warn(
            f"{listing(map(part_name, alive), 4)}: excluded or marked as dead, but working in these results, "
            "so the runs are decoded as usual"
        )
    if parts := sorted_parts(frozenset().union(*dead.values())):
        spoiled = [each.run.name for each in dead if dead[each]]
        where = "every run" if len(spoiled) == len(dead) else listing(spoiled, 3)
        warn(
            Doubt(
                f"the bits of {where} show dead parts: {listing(map(part_name, parts), 4)}. The decoder "
                "allows for that, but the rates are those of a damaged patch, and have no prediction"
            )
        )


def _warn_of_weak_fits(curves: Curves, fits: Fits, warn: Warnings) -> None:
    """Warn of saturated lengths, and of rates that rest on one length."""
    saturated = {
        point.rounds
        for key, points in curves.items()
        for point in points
        if key not in fits.decays or point.rounds not in fits.decays[key].lengths
    }
    if saturated:
        warn(
            Doubt(
                f"some runs of {listing(sorted(saturated))} rounds fail nearly at random, so they are left "
                "out of the fits; run shorter memories"
            )
        )
    if single := {arm.label: None for (arm, _), decay in fits.decays.items() if len(decay.lengths) == 1}:
        warn(
            Doubt(
                f"the rate of {listing(single, 3)} rests on one length, so it includes the errors of "
                "preparation and readout, and is not the error per round of a long memory; run several "
                "lengths"
            )
        )
