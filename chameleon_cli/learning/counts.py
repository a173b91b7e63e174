"""Reading a run into the counts that the fit needs, and checking that its bits belong to its circuit."""

import contextlib
import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import Part
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.learning.bit_files import reversed_bits_error
from chameleon_cli.learning.bits import unpacked
from chameleon_cli.learning.detector_sets import DetectorSets
from chameleon_cli.learning.diagnosis import MIN_SHOTS, Diagnosis, Observed, became_random, diagnose
from chameleon_cli.learning.runs import Parameter, Recording, Run
from chameleon_cli.learning.tally import RoundMoments, Tally
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.progress import Progress

ADVISED_SHOTS = 2000
"""`learn` warns of a run with fewer shots.

In the `learning` study, this many in each basis give a frame about as good as the frame for the true noise.
"""
_SHOTS_FOR_BIT_ORDER = 4096
"""The bit order is judged on at most this many of the first shots. More would be surer, and slower."""
_REVERSED_ORDER_FACTOR = 1.3
"""Bits are refused if the opposite bit order makes pairs of detectors this many times as correlated.

The margin over 1 keeps shot noise from refusing good bits.
"""
_SHOTS_FOR_PAIRS = 8192
"""The diagnosis correlates the random detectors over at most this many of the first shots."""
_LAST_SHOTS = 500
"""This many shots at the end of a run are diagnosed alone, to find a part that died during the run."""


@dataclass(frozen=True, eq=False)
class RunCounts:
    """Everything that the fit needs from one run. Detectors that dead parts spoil are left out.

    Attributes:
        memory: The run's memory experiment, with the noise of the chip that learning starts from.
        parameters: The noise parameters that the run depends on, in the order of `memory.parameters`.
        sets: The sets of detectors that were counted.
        tally: How often each set had odd parity.
        moments: How the rounds of a shot vary together, which shows leakage and hot shots.
        digest: The `bits_digest` of the run's bits.
        last_shots: The detection events of the run's last shots, as packed rows.
        diagnosis: The dead parts that the bits show.
    """

    run: Run
    memory: MemoryExperiment
    parameters: list[Parameter]
    sets: DetectorSets
    tally: Tally
    moments: RoundMoments
    digest: str
    last_shots: np.ndarray
    diagnosis: Diagnosis = field(default_factory=Diagnosis)


def count_run(run: Run, prior: Device, progress: Progress, known_dead: Collection[Part] = ()) -> RunCounts:
    """Read a run and return its counts. Bits that cannot come from its circuit are refused.

    Args:
        run: The run. If it used dead parts, its bits are read again without the detectors that they spoil.
        prior: The chip that learning starts from. All the run's parts must work on it.
        progress: Receives the progress of the reading.
        known_dead: The parts that the calibration says are dead.
    """
    counts = _unchecked_counts(run, prior, progress)
    with located(run.recording.bits.name):
        if counts.digest in run.compiled_from:
            raise ChameleonError(
                "the frame was compiled from these very bits, so it is not the one that made them; give the "
                "frame that was run, or use `chameleon nightly --night`"
            )
        _check_bit_order(counts)
        _check_enough_data(counts)
        diagnosis = _diagnosis_of(counts, known_dead)
        if diagnosis.spoiled:
            masked = replace(run, recording=replace(run.recording, left_out=diagnosis.spoiled))
            counts = replace(_unchecked_counts(masked, prior, progress), diagnosis=diagnosis)
            _check_enough_data(counts)
    return counts


def _diagnosis_of(counts: RunCounts, known_dead: Collection[Part]) -> Diagnosis:
    """Return the dead parts of a run. If a detector became random during it, judge by its last shots."""
    run, last_shots = counts.run, counts.last_shots
    fractions = counts.tally.fractions()
    at_end = unpacked(last_shots, len(fractions)).mean(axis=0)
    if became_random(fractions, at_end, len(last_shots)):
        # If no dead parts explain the last shots, the whole chip has drifted, and `learn` warns of that.
        with contextlib.suppress(ChameleonError):
            return diagnose(run, counts.sets, Observed(at_end, len(last_shots), last_shots), known_dead)
    first_shots = next(run.recording.read()).detections[:_SHOTS_FOR_PAIRS]
    return diagnose(run, counts.sets, Observed(fractions, counts.tally.shots, first_shots), known_dead)


def _unchecked_counts(run: Run, prior: Device, progress: Progress) -> RunCounts:
    """Return a run's counts, with no checks and an empty diagnosis."""
    memory = run.memory_on(prior)
    sets = DetectorSets(memory, run.gates, run.recording.left_out)
    tally = Tally(sets)
    rounds = memory.circuit.rounds
    moments = RoundMoments(np.array([rounds.round_of(each) for each in range(sets.detectors)]))
    last_shots = np.zeros((0, (sets.detectors + 7) // 8), np.uint8)
    for shots in run.recording.read():
        last_shots = np.concatenate([last_shots, shots.detections[-_LAST_SHOTS:]])[-_LAST_SHOTS:]
        tally.add(shots.detections)
        moments.add(shots.detections)
        progress(f"reading {run.name}", shots.done)
    return RunCounts(
        run, memory, run.parameters, sets, tally, moments, bits_digest(run.recording), last_shots
    )


def bits_digest(recording: Recording) -> str:
    """Return the hash by which a learned calibration remembers the bits that it was fitted to."""
    hashed = hashlib.sha256()
    for rows in recording.recorded_rows():
        hashed.update(rows.tobytes())
    return hashed.hexdigest()[:16]


def _check_bit_order(counts: RunCounts) -> None:
    """Refuse packed detection events whose bits are reversed within each byte.

    In the wrong order the detectors fire just as often, but no longer in the pairs that faults fire.
    """
    recording = counts.run.recording
    if recording.are_results or not recording.bits.is_packed or counts.tally.shots < MIN_SHOTS:
        return
    rows = next(recording.read()).given[:_SHOTS_FOR_BIT_ORDER]
    pair_hazards = []
    orders: tuple[Literal["little", "big"], ...] = ("little", "big")
    for order in orders:
        bits = np.unpackbits(rows, axis=1, count=counts.sets.detectors, bitorder=order)
        tally = Tally(counts.sets)
        tally.add(np.packbits(bits, axis=1, bitorder="little"))
        pair_hazards.append(tally.hazards()[counts.sets.sizes == 2].clip(0).sum())
    as_given, as_reversed = pair_hazards
    if as_reversed > _REVERSED_ORDER_FACTOR * as_given:
        raise reversed_bits_error()


def _check_enough_data(counts: RunCounts) -> None:
    """Refuse a run with too few shots, or in which no detector ever fires."""
    shots = counts.tally.shots
    if shots < MIN_SHOTS:
        raise ChameleonError(
            f"too few shots to learn from ({shots}); take at least {MIN_SHOTS}, and "
            f"{ADVISED_SHOTS:,} for a good frame"
        )
    if not counts.tally.fractions().any():
        raise ChameleonError(
            "no detector ever fires, so there is no noise to learn; give the bits of a real run"
        )
