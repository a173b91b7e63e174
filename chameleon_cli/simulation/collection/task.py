"""A task, which is several frames simulated on the same errors; its division into chunks; and its counts.

A *chunk* is a range of shots with a seed of its own. The ranges depend only on the task, so a shot is the
same on any computer, with any number of workers, and wherever a run is stopped and resumed.
"""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.text import digest

SAMPLER_VERSION = 1
"""Part of every task's key. Raise it whenever the same seed would give other shots."""

MEASURING, SELECTING, MEASURING_ELSEWHERE, CONFIRMING, SCREENING, CORRECTING, FORECASTING, PILOTING = range(8)
"""The independent random streams of one seed, so that a frame is never measured on the shots that chose it.

- MEASURING: the shots that are reported.
- MEASURING_ELSEWHERE: the same for a rival on other qubits, which can share no shots with the frame.
- SELECTING, CONFIRMING: choosing among frames, and testing the winner on fresh shots, as --refine does.
- SCREENING, CORRECTING, FORECASTING: the brief simulations of `compile`.
- PILOTING: finding the length at which a memory saturates.

Only MEASURING and MEASURING_ELSEWHERE spend time on sorting failures into Type A and Type B."""

TYPE_A_RULES = ("own", "joint", "off")
"""The values of --type-a, which `Task` describes."""

_FIRST_CHUNK_SHOTS = 256
"""The size of a task's first chunks, unless its decoder is so slow that all chunks are smaller."""
_BP_US_PER_GATE = 3.0
_STAGED_US_PER_GATE = 0.6
"""Rough microseconds of decoding for each two-qubit gate of a shot, by our BP+OSD and by its staged form, as
found on BB codes' circuits. They are used only to size chunks and budgets."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """A memory experiment and a decoder, as in sinter, but with several frames that share the shots.

    Attributes:
        memory: The experiment, in the one class whose failures are counted.
        policies: The gates of each frame, by name. The others are compared with the first, shot by shot.
        seed, stream: Together these choose the shots. `stream` is MEASURING or one of its siblings.
        type_a: A failure is of Type A if a lighter error explains it. That error must match the detectors
            that the decoder reads ("own"), or those of both types of check ("joint"). "off" sorts nothing.
    """

    memory: MemoryExperiment
    policies: dict[str, np.ndarray]
    decoder: DecoderChoice
    seed: int
    stream: int = MEASURING
    type_a: str = "own"

    @property
    def is_joint(self) -> bool:
        """Whether sorting failures needs the checks of both types, while the decoder reads only one type."""
        return self.type_a == "joint" and not self.decoder.traits.reads_both_classes

    @cached_property
    def _noise_for_key(self) -> Noise:
        """The noise model, with a user's circuit's rounds counted as releases up to 0.2 counted them.

        The key and the chunk sizes use this, so that the counts of those releases still resume.
        """
        memory = self.memory
        if memory.chip or not memory.circuits.has_fixed_length:
            return memory.noise
        return replace(memory.noise, rounds=memory.circuit.rounds.min_ancilla_measurements)

    @cached_property
    def key(self) -> str:
        """A hash of everything that the counts depend on."""
        memory = self.memory
        code = self.memory.code
        extras = {
            "circuit": memory.source and [*memory.source.texts, memory.keeps_own_noise],
            "program": memory.chip and _program_description(memory.chip, memory.machine),
            "adapted": memory.source and memory.source.adaptation and memory.source.adaptation.pieces,
            "schedule": memory.noise.has_gates and code.schedule and code.schedule.layers,
            "long waits": memory.has_long_waits,
            "dropped": memory.drops_resets,
            "joint": self.is_joint,
            "leakage": memory.leakage and memory.leakage.description(),
        }
        return digest(
            {
                **{name: value for name, value in extras.items() if value},
                "sampler": SAMPLER_VERSION,
                "code": [code.n, code.x_checks, code.z_checks, code.logicals, code.colors],
                "rates": memory.rates.tolist(),
                "noise": asdict(self._noise_for_key),
                "class": memory.kind,
                "policies": [[name, gates.tolist()] for name, gates in self.policies.items()],
                "decoder": self.decoder.description(),
                "seed": [self.seed, self.stream],
            }
        )

    @cached_property
    def _faults_per_shot(self) -> float:
        """A rough estimate of the mean number of faults in a shot."""
        memory = self.memory
        noise = self._noise_for_key
        checks = len(memory.code.checks)
        return float(
            noise.rounds * (memory.rates.sum() + checks * (noise.measure_flip + 10 * noise.gate_error))
        )

    def microseconds_per_shot(self) -> float:
        """Return about how long one shot takes to decode, summed over the policies.

        The time is estimated from the inputs and never measured, so that every computer gets the same chunks.
        """
        detectors = len(self.memory.is_own_detector)
        traits = self.decoder.traits
        per_fault = traits.per_fault + detectors * traits.per_detector
        per_policy = 0.1 + detectors / 500 + self._faults_per_shot * per_fault
        schedule = self.memory.code.schedule
        if schedule and self.memory.noise.has_gates and traits.is_in_lanes and traits.reads_both_classes:
            # With more than a few faults BP does not converge on such a model, and takes all its passes.
            gates = self._noise_for_key.rounds * sum(map(len, schedule.layers))
            per_gate = _STAGED_US_PER_GATE if traits.is_staged else _BP_US_PER_GATE
            per_policy = max(per_policy, per_gate * gates * min(1.0, self._faults_per_shot / 3) ** 2)
        return per_policy * len(self.policies)

    def _shots_for_duration(self, multiple: int) -> int:
        """Return the shots that take about `multiple` × 0.6 s to decode, as a power of two from 2⁴ to 2¹⁸."""
        return 2 ** int(np.clip(math.log2(multiple * 6e5 / self.microseconds_per_shot()), 4, 18))

    @cached_property
    def _max_chunk_shots(self) -> int:
        return self._shots_for_duration(1)

    def chunk_at(self, shot: int) -> tuple[int, int]:
        """Return the first shot and the size of the chunk that holds `shot`.

        Each chunk has its own seed, so a change to the sizes would give other shots.
        """
        return _span_at(shot, self._max_chunk_shots)

    def batch_end(self, shot: int) -> int:
        """Return the end, exclusive, of the one or more chunks that a worker takes if it starts at `shot`.

        A worker takes several chunks in two cases. Shots with few faults often repeat, and one call decodes
        each syndrome only once. And our own BP+OSD is much quicker than its chunk sizes assume.
        """
        is_light = self._faults_per_shot < (1 if self.decoder.is_slow else 3)
        multiple = 64 if self.decoder.traits.is_in_lanes else 16 if is_light else 1
        return sum(_span_at(shot, self._shots_for_duration(multiple)))


def _program_description(chip: ChipNoise, machine: Machine | None) -> list[object]:
    """Return the chip's errors and timing as JSON values, for a task's key."""
    assert machine is not None
    return [chip.of_qubits.tolist(), chip.of_couplers.tolist(), machine.description()]


def _span_at(shot: int, largest: int) -> tuple[int, int]:
    """Return the first shot and the size of the span of shots that holds `shot`.

    The sizes double along a run, up to `largest`. So a run that needs few shots stops early, and a long run
    has little overhead.
    """
    size = min(largest, max(_FIRST_CHUNK_SHOTS, (1 << shot.bit_length()) >> 3))
    return shot - shot % size, size


@dataclass(frozen=True, kw_only=True)
class Counts:
    """The failures of a task's policies. Each tuple has an entry for each policy.

    Attributes:
        errors: The shots that failed.
        type_a: The failures that were shown to be of Type A.
        shared: The shots that failed both with this policy and with the first.
        shared_type_a: The shots that were Type-A failures with both.
        undecided: The failures that were not sorted into Type A or Type B.
        seconds: The workers' total time.
    """

    shots: int
    errors: tuple[int, ...]
    type_a: tuple[int, ...]
    shared: tuple[int, ...]
    shared_type_a: tuple[int, ...]
    undecided: tuple[int, ...]
    seconds: float = 0.0

    @classmethod
    def none(cls, policies: int) -> "Counts":
        """Return the counts of zero shots, for this number of policies."""
        zeros = (0,) * policies
        return cls(shots=0, errors=zeros, type_a=zeros, shared=zeros, shared_type_a=zeros, undecided=zeros)

    def __add__(self, other: "Counts") -> "Counts":
        sums = {
            name: tuple(map(sum, zip(getattr(self, name), getattr(other, name), strict=True)))
            for name in TALLIES
        }
        return Counts(shots=self.shots + other.shots, seconds=self.seconds + other.seconds, **sums)


TALLIES = ("errors", "type_a", "shared", "shared_type_a", "undecided")
"""The fields of `Counts` that have an entry for each policy."""
