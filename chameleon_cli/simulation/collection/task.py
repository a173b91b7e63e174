"""A task (several frames on the same errors), its counts, and its division into seeded chunks."""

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
"""Part of every content hash: raise it when the same seed would give other shots."""

MEASURING, SELECTING, ELSEWHERE, CONFIRMING, SCREENING, CORRECTING, FORECASTING, PILOTING = range(8)
"""Separate streams of one seed. A frame is never measured on the shots that chose it, and one on other qubits
shares no shots with ours. Only MEASURING and ELSEWHERE pay for sorting failures into Types A and B."""

TYPE_A_RULES = ("own", "joint", "off")

_FIRST_CHUNK = 256
_BP_US_PER_GATE = 3.0
_STAGED_US_PER_GATE = 0.6
"""Measured on BB codes' circuits, for each two-qubit gate of a shot. They only size chunks and budgets."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """As sinter's: a memory experiment and a decoder. Here several frames share its shots.

    `policies` has each frame's gates by name. The others are compared with the first, shot by shot.
    `type_a` is "joint" if a failure's lighter explanation must match the checks of both types, and
    "off" if failures are not sorted.
    """

    memory: MemoryExperiment
    policies: dict[str, np.ndarray]
    decoder: DecoderChoice
    seed: int
    stream: int = MEASURING
    type_a: str = "own"

    @property
    def is_joint(self) -> bool:
        """It is no other rule for a decoder that reads both types anyway."""
        return self.type_a == "joint" and not self.decoder.traits.reads_both_classes

    @cached_property
    def _noise(self) -> Noise:
        """Releases up to 0.2 counted a circuit's rounds otherwise, and their counts must resume."""
        memory = self.memory
        if memory.chip or not memory.circuits.has_fixed_length:
            return memory.noise
        return replace(memory.noise, rounds=memory.circuit.rounds.least_measured)

    @cached_property
    def key(self) -> str:
        """A hash of everything that the counts depend on."""
        memory = self.memory
        code = self.memory.code
        extras = {
            "circuit": memory.source and [*memory.source.texts, memory.keeps_own_noise],
            "program": memory.chip and _program_of(memory.chip, memory.machine),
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
                "noise": asdict(self._noise),
                "class": memory.kind,
                "policies": [[name, gates.tolist()] for name, gates in self.policies.items()],
                "decoder": self.decoder.description(),
                "seed": [self.seed, self.stream],
            }
        )

    @cached_property
    def _faults(self) -> float:
        """In a shot, roughly."""
        memory = self.memory
        noise = self._noise
        checks = len(memory.code.checks)
        return float(
            noise.rounds * (memory.rates.sum() + checks * (noise.measure_flip + 10 * noise.gate_error))
        )

    def microseconds(self) -> float:
        """About what one shot takes to decode, judged from the inputs alone so that every machine agrees."""
        detectors = len(self.memory.is_own)
        traits = self.decoder.traits
        each = 0.1 + detectors / 500 + self._faults * (traits.per_fault + detectors * traits.per_detector)
        schedule = self.memory.code.schedule
        if schedule and self.memory.noise.has_gates and traits.is_in_lanes and traits.reads_both_classes:
            # With more than a few faults BP does not converge on such a model, and takes all its passes.
            gates = self._noise.rounds * sum(map(len, schedule.layers))
            per_gate = _STAGED_US_PER_GATE if traits.is_staged else _BP_US_PER_GATE
            each = max(each, per_gate * gates * min(1.0, self._faults / 3) ** 2)
        return each * len(self.policies)

    def _largest(self, multiple: int) -> int:
        """The shots in so many times a second of decoding."""
        return 2 ** int(np.clip(math.log2(multiple * 6e5 / self.microseconds()), 4, 18))

    @cached_property
    def _largest_chunk(self) -> int:
        return self._largest(1)

    def chunk_at(self, shot: int) -> tuple[int, int]:
        """The first shot and the size of the chunk that holds a shot. Each chunk has its own seed, so other
        sizes would give other shots."""
        return _span_at(shot, self._largest_chunk)

    def task_end(self, shot: int) -> int:
        """Where a worker that starts at this shot stops: at the end of a chunk, or of several. Light shots
        repeat, and a task decodes each only once; our own BP+OSD is far quicker than its chunks allow for."""
        is_light = self._faults < (1 if self.decoder.is_slow else 3)
        multiple = 64 if self.decoder.traits.is_in_lanes else 16 if is_light else 1
        return sum(_span_at(shot, self._largest(multiple)))


def _program_of(chip: ChipNoise, machine: Machine | None) -> list[object]:
    assert machine is not None
    return [chip.of_qubits.tolist(), chip.of_couplers.tolist(), machine.description()]


def _span_at(shot: int, largest: int) -> tuple[int, int]:
    """Sizes double, so that a run that needs few shots stops early and a long one has little overhead."""
    size = min(largest, max(_FIRST_CHUNK, (1 << shot.bit_length()) >> 3))
    return shot - shot % size, size


@dataclass(frozen=True, kw_only=True)
class Counts:
    """Each policy's failures: all, those of Type A, those shared with the first, and the unsorted."""

    shots: int
    errors: tuple[int, ...]
    type_a: tuple[int, ...]
    shared: tuple[int, ...]
    shared_type_a: tuple[int, ...]
    undecided: tuple[int, ...]
    seconds: float = 0.0

    @classmethod
    def none(cls, policies: int) -> "Counts":
        zeros = (0,) * policies
        return cls(shots=0, errors=zeros, type_a=zeros, shared=zeros, shared_type_a=zeros, undecided=zeros)

    def __add__(self, other: "Counts") -> "Counts":
        sums = {
            name: tuple(map(sum, zip(getattr(self, name), getattr(other, name), strict=True)))
            for name in TALLIES
        }
        return Counts(shots=self.shots + other.shots, seconds=self.seconds + other.seconds, **sums)


TALLIES = ("errors", "type_a", "shared", "shared_type_a", "undecided")
