"""The places where a memory could lie on a chip, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.device_fit import as_on
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.frames.contents import Placement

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Patches:
    """Some placements of one memory.

    Attributes:
        qubits: A row for each: the chip's number for each of the circuit's qubits.
        couplers: The same for its couplers.
        turns: Other orders of the circuit's qubits that use the same couplers, and so give other placements.
        given: The one placement, if it was not found by a search.
    """

    circuits: MemoryCircuits
    chip: ChipMap
    qubits: np.ndarray
    couplers: np.ndarray
    turns: tuple[np.ndarray, ...] = ()
    given: Placement | None = None

    @classmethod
    def from_ids(cls, device: Device, circuits: MemoryCircuits, rows: Sequence[Sequence[str]]) -> "Patches":
        """Each row has a physical id for every qubit of the circuit."""
        numbers: dict[str, int] = {}
        listed = [numbers.setdefault(qubit, len(numbers)) for row in rows for qubit in row]
        qubits = np.array(listed, int).reshape(len(rows), len(circuits.qubits))
        ends = qubits[:, circuits.coupler_ends]
        keys, couplers = np.unique(ends[..., 0] * len(numbers) + ends[..., 1], return_inverse=True)
        ids = list(numbers)
        pairs = [(ids[key // len(ids)], ids[key % len(ids)]) for key in keys.tolist()]
        chip = ChipMap(device, ids, pairs)
        return cls(circuits=circuits, chip=chip, qubits=qubits, couplers=couplers.reshape(ends.shape[:2]))

    @classmethod
    def only(cls, device: Device, circuits: MemoryCircuits, placement: Placement) -> "Patches":
        chip = ChipMap(device, placement.qubit_ids, circuits.physical_couplers(placement))
        qubits = np.arange(len(chip.ids))[None]
        return cls(
            circuits=circuits,
            chip=chip,
            qubits=qubits,
            couplers=np.arange(len(chip.pairs))[None],
            given=placement,
        )

    def __len__(self) -> int:
        return len(self.qubits)

    def __getitem__(self, chosen: slice | np.ndarray | list[int]) -> "Patches":
        return replace(self, qubits=self.qubits[chosen], couplers=self.couplers[chosen])

    def placement(self, index: int) -> Placement:
        if self.given:
            return self.given
        ids = [self.chip.ids[number] for number in self.qubits[index].tolist()]
        return as_on(self.chip.device, self.circuits, self.circuits.place(ids))

    def slots(self) -> np.ndarray:
        """A row for each placement: the chip's number for the qubit of each slot."""
        return self.qubits[:, np.searchsorted(self.circuits.qubits, self.circuits.slot_qubits)]

    def has_coin_flip(self) -> np.ndarray:
        """Whether each one has a qubit whose readout or gates give a random result."""
        return _count(self.chip.parameters.is_coin_flip, self.qubits) > 0

    def blocked_parts(self) -> np.ndarray:
        """How many excluded qubits and absent couplers each one has."""
        return _count(~self.chip.is_usable, self.qubits) + _count(self.chip.states == ABSENT, self.couplers)

    def uncalibrated_parts(self) -> np.ndarray:
        """How many uncalibrated couplers each one has."""
        return _count(self.chip.states == UNCALIBRATED, self.couplers)

    def turned(self, most: int = 4) -> "Patches":
        """Each placement followed by its turns, up to so many in all."""
        orders = self.turns[: most - 1]
        if not orders:
            return replace(self, turns=())
        places = self.circuits.coupler_ends
        number = {frozenset(pair): index for index, pair in enumerate(places.tolist())}
        coupler_orders = [[number[frozenset(pair)] for pair in order[places].tolist()] for order in orders]
        qubits = np.stack([self.qubits, *(self.qubits[:, order] for order in orders)], axis=1)
        couplers = np.stack([self.couplers, *(self.couplers[:, order] for order in coupler_orders)], axis=1)
        return replace(
            self,
            qubits=qubits.reshape(-1, qubits.shape[2]),
            couplers=couplers.reshape(-1, couplers.shape[2]),
            turns=(),
        )


def _count(is_marked: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return is_marked[rows].sum(axis=1) if is_marked.any() else np.zeros(len(rows), int)
