"""What one run shows, once it is known that its bits belong to its circuit."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import numpy as np
import stim

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.parameters import QUBIT_KINDS
from chameleon_cli.learning.bit_files import reversed_bits
from chameleon_cli.learning.detector_sets import DetectorSets
from chameleon_cli.learning.runs import Parameter, Run
from chameleon_cli.learning.tally import RoundMoments, Tally
from chameleon_cli.support.errors import ChameleonError, counted, listing, located
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.qubits import coupler_name

LEAST_SHOTS = 100
ADVISED_SHOTS = 2000
_RANDOM = 0.42
"""A detector that fires more often than this says nothing."""
_EVENTS_TO_MISS = 20
"""A detector is taken as silent only if a usual one has fired so many times."""
_MOST_STUCK = 3
_SHOTS_FOR_BIT_ORDER = 4096
_CLEARLY_MORE = 1.3
_SHOTS_OF_A_BROKEN_CIRCUIT = 32


@dataclass(frozen=True, eq=False)
class RunCounts:
    """A run's counts, with the sets that were counted and the parameters that they depend on."""

    run: Run
    memory: MemoryExperiment
    parameters: list[Parameter]
    sets: DetectorSets
    tally: Tally
    moments: RoundMoments
    digest: str


def gather(run: Run, prior: Device, progress: Progress) -> RunCounts:
    """Read a run through once. Bits that cannot be this circuit's are refused."""
    memory = run.memory_on(prior)
    sets = DetectorSets(memory, run.gates)
    tally = Tally(sets)
    rounds = memory.circuit.rounds
    moments = RoundMoments(np.array([rounds.round_of(each) for each in range(sets.detectors)]))
    hashed = hashlib.sha256()
    for shots in run.recording.read():
        hashed.update(shots.given.tobytes())
        tally.add(shots.detections)
        moments.add(shots.detections)
        progress(f"reading {run.name}", shots.done)
    counts = RunCounts(run, memory, run.parameters, sets, tally, moments, hashed.hexdigest()[:16])
    with located(run.recording.bits.name):
        if counts.digest in run.compiled_from:
            raise ChameleonError(
                "the frame was compiled from these very bits, so it is not the one that made them; give the "
                "frame that was run, or use `chameleon nightly --night`"
            )
        _check_bit_order(counts)
        _check(counts)
    return counts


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


def _check(counts: RunCounts) -> None:
    shots = counts.tally.shots
    if shots < LEAST_SHOTS:
        raise ChameleonError(
            f"too few shots to learn from ({shots}); take at least {LEAST_SHOTS}, and "
            f"{ADVISED_SHOTS:,} for a good frame"
        )
    fractions = counts.tally.fractions()
    if not fractions.any():
        raise ChameleonError(
            "no detector ever fires, so there is no noise to learn; give the bits of a real run"
        )
    # Few shots blur a fraction, so then the line lies lower.
    threshold = min(_RANDOM, 0.5 - 1.5 / np.sqrt(shots))
    random = set(np.flatnonzero(fractions > threshold).tolist())
    is_telling = np.median(fractions) * shots >= _EVENTS_TO_MISS
    silent = set(np.flatnonzero(fractions == 0).tolist()) if is_telling else set()
    if couplers := _dead_couplers(counts, random):
        raise ChameleonError(
            f"coupler {' or '.join(couplers)} seems dead: the detectors at both its ends fire half the time; "
            f"repair it, or compile with --exclude {','.join(couplers)} and run again"
        )
    if stuck := _stuck_qubits(counts, random, silent):
        raise ChameleonError(
            f"{counted(len(stuck), 'qubit')} ({listing(stuck)}) seems stuck, or is read at random: its "
            f"detectors fire never or half the time; repair it, or compile with --exclude {','.join(stuck)} "
            "and run again"
        )
    if random:
        needs_sweeps = counts.run.recording.circuit.num_sweep_bits and not counts.run.recording.sweeps
        raise ChameleonError(
            f"{len(random)} of {len(fractions)} detectors fire half the time or more, so these are not this "
            "circuit's bits; check that the X basis comes first, that the bit order is not reversed, and "
            f"that the circuit and --rounds are the run's{', and give its --sweeps' if needs_sweeps else ''}"
        )


def _dead_couplers(counts: RunCounts, random: set[int]) -> list[str]:
    """The coupler whose gate, left out, makes just these detectors random. Two may be alike in that."""
    if len(random) < 2 or len(random) > counts.sets.detectors / 2:
        return []
    memory = counts.memory
    ids = counts.run.placement.qubit_map
    parameters = memory.parameters
    misses = {}
    for number, pair in enumerate(parameters.couplers, len(parameters) - len(parameters.couplers)):
        if random <= counts.sets.detectors_fired_by([number]):
            misses[coupler_name(ids[pair[0]], ids[pair[1]])] = len(random ^ _random_without(counts, pair))
    least = min(misses.values(), default=len(random))
    return [name for name, count in misses.items() if count == least <= len(random) / 10]


def _random_without(counts: RunCounts, pair: tuple[int, int]) -> set[int]:
    """The detectors that are not at rest in the noiseless circuit, once a coupler's gates do nothing."""
    whole = counts.run.recording.circuit.without_noise().flattened()
    broken = stim.Circuit()
    for step in whole:
        gate = stim.gate_data(step.name)
        if gate.is_two_qubit_gate and gate.is_unitary:
            kept = [
                group for group in step.target_groups() if {each.qubit_value for each in group} != set(pair)
            ]
            step = stim.CircuitInstruction(step.name, [each for group in kept for each in group])
        broken.append(step)
    results = broken.compile_sampler(seed=0).sample(_SHOTS_OF_A_BROKEN_CIRCUIT)
    fired = whole.compile_m2d_converter().convert(measurements=results, append_observables=False)
    return set(np.flatnonzero(fired.any(axis=0)).tolist())


def _stuck_qubits(counts: RunCounts, random: set[int], silent: set[int]) -> list[str]:
    """The few qubits whose failure would explain every random detector, if there are such."""
    if not random and not silent:
        return []
    parameters = counts.memory.parameters
    sets = counts.sets
    ids = counts.run.placement.qubit_map
    read_by = {
        qubit: sets.detectors_fired_by(parameters.of_qubits("readout", [qubit]).tolist())
        for qubit in parameters.qubits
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
        qubit: sets.detectors_fired_by([parameters.of_qubits(kind, [qubit])[0] for kind in QUBIT_KINDS])
        for qubit in parameters.qubits
    }
    covering = [qubit for qubit in reach if random <= reach[qubit] and len(random) > len(reach[qubit]) / 3]
    return [ids[min(covering, key=lambda qubit: len(reach[qubit]))]] if covering else []
