"""`Patches`, which holds many placements of one memory as arrays, and `ChipMap`, which those arrays index."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.device_fit import updated_placement
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.frames.contents import Placement

CALIBRATED, UNCALIBRATED, ABSENT = range(3)
"""The states of a pair of qubits: its coupler has a valid error, has none, or is missing or excluded."""


@dataclass(frozen=True, eq=False)
class ChipMap:
    """A numbering of some of a chip's qubits and pairs of qubits, with their properties as arrays.

    Attributes:
        ids: The qubits' ids. A qubit's *number* is its index here.
        pairs: The pairs of ids, which need not be coupled. A pair's number is its index here.
    """

    device: Device
    ids: Sequence[str]
    pairs: Sequence[tuple[str, str]]

    @cached_property
    def is_usable(self) -> np.ndarray:
        """For each qubit, whether it has rates and is not excluded."""
        return np.array([qubit in self.device.rates for qubit in self.ids], bool)

    @cached_property
    def states(self) -> np.ndarray:
        """For each pair, CALIBRATED, UNCALIBRATED or ABSENT.

        If the calibration lists no couplers, every pair that is not excluded counts as calibrated.
        """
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
        """Each qubit's (px, py, pz), with shape (qubits, 3). An unusable qubit has zeros."""
        return np.array([self.device.rates.get(qubit, (0.0, 0.0, 0.0)) for qubit in self.ids])

    @cached_property
    def parameters(self) -> ChipNoise:
        """The noise parameters of these qubits and pairs, as probabilities."""
        return ChipNoise.read(self.device, self.ids, self.pairs)

    @cached_property
    def strengths(self) -> tuple[np.ndarray, np.ndarray]:
        """The same parameters as strengths, with shapes (len(QUBIT_KINDS), qubits) and (pairs,)."""
        return self.parameters.strengths()


@dataclass(frozen=True, kw_only=True, eq=False)
class Patches:
    """A list of placements of one memory. Indexing it by a slice, a mask or a list gives a shorter list.

    Attributes:
        qubits: The number in `chip` of each of the circuit's qubits, with shape (placements, qubits).
        couplers: The number in `chip` of each of the circuit's couplers, with shape (placements, couplers).
        rotations: Permutations of the circuit's qubits that preserve its couplers. Each gives another
            placement on the same physical qubits, and `with_rotations` lists those.
        given: The only placement, if it was given and not found by a search.
    """

    circuits: MemoryCircuits
    chip: ChipMap
    qubits: np.ndarray
    couplers: np.ndarray
    rotations: tuple[np.ndarray, ...] = ()
    given: Placement | None = None

    @classmethod
    def from_ids(cls, device: Device, circuits: MemoryCircuits, rows: Sequence[Sequence[str]]) -> "Patches":
        """Return the placements in `rows`, each of which has a physical id for every circuit qubit."""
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
        """Return the list that holds just one given placement."""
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
        """Return one of the placements as a `Placement` record."""
        if self.given:
            return self.given
        ids = [self.chip.ids[number] for number in self.qubits[index].tolist()]
        return updated_placement(self.chip.device, self.circuits, self.circuits.place(ids))

    def slot_qubits(self) -> np.ndarray:
        """Return the number in `chip` of each slot's qubit, with shape (placements, n)."""
        return self.qubits[:, np.searchsorted(self.circuits.qubits, self.circuits.slot_qubits)]

    def has_coin_flip(self) -> np.ndarray:
        """Return whether each placement has a qubit whose readout or gates give a random result."""
        return _count_marked(self.chip.parameters.is_coin_flip, self.qubits) > 0

    def blocked_parts(self) -> np.ndarray:
        """Return each placement's number of unusable qubits and absent couplers."""
        return _count_marked(~self.chip.is_usable, self.qubits) + _count_marked(
            self.chip.states == ABSENT, self.couplers
        )

    def uncalibrated_parts(self) -> np.ndarray:
        """Return each placement's number of uncalibrated couplers."""
        return _count_marked(self.chip.states == UNCALIBRATED, self.couplers)

    def with_rotations(self, max_orientations: int = 4) -> "Patches":
        """Return each placement followed by its rotations, in up to `max_orientations` orientations."""
        orders = self.rotations[: max_orientations - 1]
        if not orders:
            return replace(self, rotations=())
        places = self.circuits.coupler_ends
        number = {frozenset(pair): index for index, pair in enumerate(places.tolist())}
        coupler_orders = [[number[frozenset(pair)] for pair in order[places].tolist()] for order in orders]
        qubits = np.stack([self.qubits, *(self.qubits[:, order] for order in orders)], axis=1)
        couplers = np.stack([self.couplers, *(self.couplers[:, order] for order in coupler_orders)], axis=1)
        return replace(
            self,
            qubits=qubits.reshape(-1, qubits.shape[2]),
            couplers=couplers.reshape(-1, couplers.shape[2]),
            rotations=(),
        )


def _count_marked(is_marked: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return how many of the indices in each row are True in `is_marked`."""
    return is_marked[rows].sum(axis=1) if is_marked.any() else np.zeros(len(rows), int)
