"""What one run shows, once it is known that its bits belong to its circuit."""

import contextlib
import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import Part
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.learning.bit_files import reversed_bits
from chameleon_cli.learning.bits import unpacked
from chameleon_cli.learning.detector_sets import DetectorSets
from chameleon_cli.learning.diagnosis import LEAST_SHOTS, Diagnosis, Observed, diagnose, turned_random
from chameleon_cli.learning.runs import Parameter, Recording, Run
from chameleon_cli.learning.tally import RoundMoments, Tally
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.progress import Progress

ADVISED_SHOTS = 2000
_SHOTS_FOR_BIT_ORDER = 4096
_CLEARLY_MORE = 1.3
_SHOTS_FOR_PAIRS = 8192
_LAST_SHOTS = 500
"""This many shots at the end of a run are diagnosed alone, to find a part that died during the run."""


@dataclass(frozen=True, eq=False)
class RunCounts:
    """A run's counts, with the sets that were counted and the parameters that they depend on.

    The counts leave out the detectors that `diagnosis` found to be spoiled by dead parts. `last_shots` has
    the packed detection events of the run's last shots.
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


def gather(run: Run, prior: Device, progress: Progress, known_dead: Collection[Part] = ()) -> RunCounts:
    """Return a run's counts. Bits that cannot be this circuit's are refused.

    Args:
        run: The run. If it used dead parts, its bits are read again without the detectors that those spoil.
        prior: A chip on which all the run's parts work.
        progress: Told how the reading is going.
        known_dead: The parts that the calibration says are dead.
    """
    counts = _counted(run, prior, progress)
    with located(run.recording.bits.name):
        if counts.digest in run.compiled_from:
            raise ChameleonError(
                "the frame was compiled from these very bits, so it is not the one that made them; give the "
                "frame that was run, or use `chameleon nightly --night`"
            )
        _check_bit_order(counts)
        _check_amount(counts)
        diagnosis = _diagnosis_of(counts, known_dead)
        if diagnosis.spoiled:
            masked = replace(run, recording=replace(run.recording, left_out=diagnosis.spoiled))
            counts = replace(_counted(masked, prior, progress), diagnosis=diagnosis)
            _check_amount(counts)
    return counts


def _diagnosis_of(counts: RunCounts, known_dead: Collection[Part]) -> Diagnosis:
    """Return the dead parts of a run, including any that died before its last shots."""
    run, last_shots = counts.run, counts.last_shots
    fractions = counts.tally.fractions()
    at_end = unpacked(last_shots, len(fractions)).mean(axis=0)
    if turned_random(fractions, at_end, len(last_shots)):
        # If dead parts do not explain the end, the whole chip has drifted, and `learn` warns of that.
        with contextlib.suppress(ChameleonError):
            return diagnose(run, counts.sets, Observed(at_end, len(last_shots), last_shots), known_dead)
    first_shots = next(run.recording.read()).detections[:_SHOTS_FOR_PAIRS]
    return diagnose(run, counts.sets, Observed(fractions, counts.tally.shots, first_shots), known_dead)


def _counted(run: Run, prior: Device, progress: Progress) -> RunCounts:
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
    """Detection events fire just as often in the wrong order, but no longer in the pairs that faults fire."""
    recording = counts.run.recording
    if recording.are_results or not recording.bits.is_packed or counts.tally.shots < LEAST_SHOTS:
        return
    rows = next(recording.read()).given[:_SHOTS_FOR_BIT_ORDER]
    in_pairs = []
    orders: tuple[Literal["little", "big"], ...] = ("little", "big")
    for order in orders:
        bits = np.unpackbits(rows, axis=1, count=counts.sets.detectors, bitorder=order)
        tally = Tally(counts.sets)
        tally.add(np.packbits(bits, axis=1, bitorder="little"))
        in_pairs.append(tally.hazards()[counts.sets.sizes == 2].clip(0).sum())
    if in_pairs[1] > _CLEARLY_MORE * in_pairs[0]:
        raise reversed_bits()


def _check_amount(counts: RunCounts) -> None:
    shots = counts.tally.shots
    if shots < LEAST_SHOTS:
        raise ChameleonError(
            f"too few shots to learn from ({shots}); take at least {LEAST_SHOTS}, and "
            f"{ADVISED_SHOTS:,} for a good frame"
        )
    if not counts.tally.fractions().any():
        raise ChameleonError(
            "no detector ever fires, so there is no noise to learn; give the bits of a real run"
        )
