"""What one run shows, once it is known that its bits belong to its circuit."""

import hashlib
from dataclasses import dataclass

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.figures import QUBIT_KINDS
from chameleon_cli.learning.detector_sets import DetectorSets
from chameleon_cli.learning.runs import Figure, Run
from chameleon_cli.learning.tally import Tally
from chameleon_cli.support.errors import ChameleonError, counted, listing, located
from chameleon_cli.support.progress import Progress

LEAST_SHOTS = 100
_RANDOM = 0.42
"""A detector that fires more often than this says nothing."""
_EVENTS_TO_MISS = 20
"""A detector is taken as silent only if a usual one has fired so many times."""
_MOST_STUCK = 3


@dataclass(frozen=True, eq=False)
class Evidence:
    """A run's counts, with the sets that were counted and the figures that they depend on."""

    run: Run
    memory: MemoryExperiment
    figures: list[Figure]
    sets: DetectorSets
    tally: Tally
    digest: str


def gather(run: Run, prior: Device, progress: Progress) -> Evidence:
    """Read a run through once. Bits that cannot be this circuit's are refused."""
    memory = run.memory_on(prior)
    sets = DetectorSets(memory, run.gates)
    tally = Tally(sets)
    hashed = hashlib.sha256()
    for shots in run.recording.read():
        hashed.update(shots.given.tobytes())
        tally.add(shots.detections)
        progress(f"reading {run.name}", shots.done)
    evidence = Evidence(run, memory, run.figures, sets, tally, hashed.hexdigest()[:16])
    with located(run.recording.bits.name):
        if evidence.digest in run.compiled_from:
            raise ChameleonError(
                "the frame was compiled from these very bits, so it is not the one that made them; give the "
                "frame that was run, or use `chameleon nightly --night`"
            )
        _check(evidence)
    return evidence


def _check(evidence: Evidence) -> None:
    shots = evidence.tally.shots
    if shots < LEAST_SHOTS:
        raise ChameleonError(
            f"too few shots to learn from ({shots}); take at least {LEAST_SHOTS}, and 2,000 for a good frame"
        )
    fractions = evidence.tally.fractions()
    if not fractions.any():
        raise ChameleonError(
            "no detector ever fires, so there is no noise to learn; give the bits of a real run"
        )
    # Few shots blur a fraction, so then the line lies lower.
    threshold = min(_RANDOM, 0.5 - 1.5 / np.sqrt(shots))
    random = set(np.flatnonzero(fractions > threshold).tolist())
    is_telling = np.median(fractions) * shots >= _EVENTS_TO_MISS
    silent = set(np.flatnonzero(fractions == 0).tolist()) if is_telling else set()
    if stuck := _stuck_qubits(evidence, random, silent):
        raise ChameleonError(
            f"{counted(len(stuck), 'qubit')} ({listing(stuck)}) seems stuck, or is read at random: its "
            f"detectors fire never or half the time; repair it, or compile with --exclude {','.join(stuck)} "
            "and run again"
        )
    if random:
        needs_sweeps = evidence.run.recording.circuit.num_sweep_bits and not evidence.run.recording.sweeps
        raise ChameleonError(
            f"{len(random)} of {len(fractions)} detectors fire half the time or more, so these are not this "
            "circuit's bits; check that the X basis comes first, that the bit order is not reversed, and "
            f"that the circuit and --rounds are the run's{', and give its --sweeps' if needs_sweeps else ''}"
        )


def _stuck_qubits(evidence: Evidence, random: set[int], silent: set[int]) -> list[str]:
    """The few qubits whose failure would explain every random detector, if there are such."""
    if not random and not silent:
        return []
    figures = evidence.memory.figures
    sets = evidence.sets
    ids = evidence.run.placement.qubit_map
    read_by = {
        qubit: sets.detectors_fired_by(figures.of_qubits("readout", [qubit]).tolist())
        for qubit in figures.qubits
    }
    odd = random | silent
    # Ancillas come first: a data qubit whose only check is stuck is not to blame.
    stuck = []
    unexplained = set(odd)
    for qubit in sorted(read_by, key=lambda qubit: -len(read_by[qubit])):
        own = read_by[qubit]
        if len(own & odd) > 0.6 * len(own) and own & unexplained:
            stuck.append(qubit)
            unexplained -= own
    if 0 < len(stuck) <= _MOST_STUCK and not unexplained & random:
        return [ids[qubit] for qubit in stuck]
    reach = {
        qubit: sets.detectors_fired_by([figures.of_qubits(kind, [qubit])[0] for kind in QUBIT_KINDS])
        for qubit in figures.qubits
    }
    covering = [qubit for qubit in reach if random <= reach[qubit] and len(random) > len(reach[qubit]) / 3]
    return [ids[min(covering, key=lambda qubit: len(reach[qubit]))]] if covering else []
