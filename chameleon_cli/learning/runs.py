"""A run: a memory on some qubits of a chip, under a frame, and the bits that it gave."""

from dataclasses import dataclass, replace

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.frames.placement import Placement
from chameleon_cli.learning.recording import Recording

Parameter = tuple[str, tuple[str, ...]]
"""One parameter of a chip: its kind, and its qubit or the two ends of its coupler in sorted order."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One memory experiment on some qubits of a chip, with the frame that it ran under and its bits.

    `compiled_from` has the hashes of the bits that the frame's own calibration was learned from.
    """

    name: str
    experiment: MemoryExperiment
    placement: Placement
    gates: np.ndarray
    recording: Recording
    compiled_from: tuple[str, ...] = ()

    @property
    def rounds(self) -> int:
        return self.experiment.noise.rounds

    @property
    def qubits(self) -> tuple[str, ...]:
        return self.placement.qubit_ids

    @property
    def couplers(self) -> list[tuple[str, str]]:
        return self.experiment.subject.physical_couplers(self.placement)

    @property
    def parameters(self) -> list[Parameter]:
        """In the experiment's own numbering."""
        ids = self.placement.qubit_map
        return [
            (kind, tuple(sorted(ids[index] for index in indices)))
            for kind, indices in self.experiment.parameters.described()
        ]

    def memory_on(self, device: Device) -> MemoryExperiment:
        """The timed program, under a device's parameters."""
        noise = Noise(model="device", rounds=self.rounds, measure_flip=0.0)
        return replace(self.experiment, noise=noise).placed(device, self.placement)
