"""A chip's qubits and couplers by number, so that thousands of placements can be handled as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.noise.chip_noise import ChipNoise

CALIBRATED, UNCALIBRATED, ABSENT = range(3)


@dataclass(frozen=True, eq=False)
class ChipMap:
    """Some qubits of a device, and some pairs of them that may or may not be coupled."""

    device: Device
    ids: Sequence[str]
    pairs: Sequence[tuple[str, str]]

    @cached_property
    def is_usable(self) -> np.ndarray:
        """For each qubit."""
        return np.array([qubit in self.device.rates for qubit in self.ids], bool)

    @cached_property
    def states(self) -> np.ndarray:
        """For each pair. Where a calibration lists no couplers, all are taken to work."""
        couplers = self.device.couplers
        states = np.full(len(self.pairs), CALIBRATED, np.int8)
        if couplers is not None:
            errors = [couplers.get(frozenset(pair), -1) for pair in self.pairs]
            states[[error is None for error in errors]] = UNCALIBRATED
            states[[error == -1 for error in errors]] = ABSENT
        if left_out := self.device.excluded_couplers:
            states[[frozenset(pair) in left_out for pair in self.pairs]] = ABSENT
        return states

    @cached_property
    def rates(self) -> np.ndarray:
        """The (px, py, pz) of each qubit; zeros where it cannot be used."""
        return np.array([self.device.rates.get(qubit, (0.0, 0.0, 0.0)) for qubit in self.ids])

    @cached_property
    def parameters(self) -> ChipNoise:
        return ChipNoise.read(self.device, self.ids, self.pairs)

    @cached_property
    def strengths(self) -> tuple[np.ndarray, np.ndarray]:
        return self.parameters.strengths()
