"""A run: a memory on some qubits of a chip, under a frame, and the bits that it gave."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from chameleon_cli.calibration.chip.device import Device, Position
from chameleon_cli.circuits.memory.setup import Memory
from chameleon_cli.circuits.noise.chip_figures import ChipFigures
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.learning.recording import Recording

Figure = tuple[str, tuple[str, ...]]
"""One figure of a chip: its kind, and its qubit or the two ends of its coupler in sorted order."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One memory experiment, with its bits.

    `ids` gives the chip's qubit for each of the circuit's indices. `kind` is the class that was watched.
    """

    name: str
    subject: Subject
    kind: ErrorClass
    rounds: int
    gates: np.ndarray
    ids: Mapping[int, str]
    positions: Mapping[str, Position]
    drops_resets: bool
    recording: Recording

    @property
    def qubits(self) -> list[str]:
        return [self.ids[index] for index in self.subject.qubits]

    @property
    def couplers(self) -> list[tuple[str, str]]:
        return [(self.ids[a], self.ids[b]) for a, b in self.subject.couplers]

    def memory_on(self, device: Device) -> Memory:
        """The timed program, under a device's figures."""
        subject = self.subject
        return Memory(
            code=subject.code,
            source=subject.source,
            rates=device.rates_of([self.ids[index] for index in subject.slot_qubits]),
            noise=Noise(model="device", rounds=self.rounds, measure_flip=0.0),
            chip=ChipFigures.read(device, self.qubits, self.couplers),
            machine=Machine.of(device, self.ids, subject.couplers),
            drops_resets=self.drops_resets,
            kind=self.kind,
        )

    def figures_of(self, memory: Memory) -> list[Figure]:
        """In the memory's own numbering."""
        return [
            (kind, tuple(sorted(self.ids[index] for index in indices)))
            for kind, indices in memory.figures.described()
        ]
