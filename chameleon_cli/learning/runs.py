"""`Run`, a memory experiment that was run on a chip, and `Recording`, the bits that it gave.

A recording may hold measurement results or detection events. `Recording.read` turns either into detection
events and flips of the observables.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import stim

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import Part
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.frames.contents import Placement
from chameleon_cli.learning.bits import Bits, packed, unpacked
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Doubt

_BITS_AT_ONCE = 2**23
_MIN_SHOTS_AT_ONCE = 2048
"""A piece of a recording holds about `_BITS_AT_ONCE` bits of detection events, which bounds the memory.

Its number of shots is a multiple of `_MIN_SHOTS_AT_ONCE`, which is 64 for each of a `Tally`'s 32 batches.
"""


class Shots(NamedTuple):
    """One piece of a recording. Each array is packed rows.

    Attributes:
        detections: The detection events.
        flips: The flips of the observables, or None if they were not recorded.
        done: The fraction of the recording that has been read so far.
        given: The rows as they were recorded. Unlike the others, they do not depend on the circuit.
    """

    detections: np.ndarray
    flips: np.ndarray | None
    done: float
    given: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """The bits of a run, with the circuit that says what they mean.

    Attributes:
        bits: Measurement results if `are_results`, and otherwise detection events.
        sweeps: The sweep bits that go with measurement results.
        flips: The observables' flips that go with detection events. If this is None, the flips may instead be
            at the end of each shot of `bits`.
        left_out: Detectors that are read as never firing, because a dead part spoils them.
    """

    circuit: stim.Circuit
    bits: Bits
    are_results: bool
    sweeps: Bits | None = None
    flips: Bits | None = None
    left_out: frozenset[int] = frozenset()

    @cached_property
    def _shots_at_once(self) -> int:
        return _MIN_SHOTS_AT_ONCE * max(1, _BITS_AT_ONCE // (_MIN_SHOTS_AT_ONCE * self.circuit.num_detectors))

    def read(self) -> Iterator[Shots]:
        """Return an iterator over the shots, a piece at a time. Each call starts from the first shot."""
        pieces = self._shots_from_results() if self.are_results else self._shots_from_detections()
        if not self.left_out:
            return pieces
        mask = packed(~np.isin(np.arange(self.circuit.num_detectors), list(self.left_out))[None])
        return (shots._replace(detections=shots.detections & mask) for shots in pieces)

    def doubts(self) -> Iterator[str]:
        """Yield a warning for each assumption that had to be made to read the bits."""
        if self.are_results and self.circuit.num_sweep_bits and not self.sweeps:
            yield "the circuit has sweep bits, which were taken to be 0; give --sweeps if they were not"
        if self.are_results and self._may_lack_its_last_bit():
            yield Doubt(
                f"{self.bits.name}: the last measurement is 0 in every shot. Packed bytes that lack a "
                "measurement look like that, and would give wrong rates; check the result's width"
            )
        yield from self.bits.doubts()

    def _may_lack_its_last_bit(self) -> bool:
        """Return whether packed rows seem to be one measurement short: their last bit is 0 in every shot."""
        last = self.circuit.num_measurements - 1
        rows = next(self.recorded_rows(), None)
        if rows is None or not self.bits.is_packed or last % 8 == 0 or last in self._padding:
            return False
        # In some circuits, such as a repetition code's, the last result is 0 unless there is an error.
        is_ever_set = self.circuit.compile_sampler(seed=0).sample(32)[:, last].any()
        return bool(is_ever_set and len(rows) > 32 and not (rows[:, last // 8] >> last % 8 & 1).any())

    def recorded_rows(self) -> Iterator[np.ndarray]:
        """Yield the packed rows as they were recorded, which is quicker than computing their detectors."""
        if not self.are_results:
            return (shots.given for shots in self._shots_from_detections())
        return (rows for rows, _, _ in self._paired_pieces(self.circuit.num_measurements, None, 0))

    @cached_property
    def _padding(self) -> list[int]:
        """The indices of the measurement results that stim's MPAD fills."""
        measurements = (each for each in self.circuit.flattened() if each.num_measurements)
        names = [each.name for each in measurements for _ in range(each.num_measurements)]
        return [place for place, name in enumerate(names) if name == "MPAD"]

    @cached_property
    def _results(self) -> Bits:
        """The measurement results, with the bytes of each row in stim's order.

        A packed array may have Qiskit's order of bytes, which is the reverse. In the wrong order half of all
        detectors fire, so the order that fires fewer is taken.
        """
        reversed_bytes = self.bits.with_bytes_reversed()
        if reversed_bytes is None or self.sweeps:
            return self.bits

        def detection_fraction(bits: Bits) -> float:
            try:
                rows, _ = next(bits.pieces(self.circuit.num_measurements, _MIN_SHOTS_AT_ONCE))
            except ChameleonError:
                return 1.0
            results = unpacked(rows, self.circuit.num_measurements).astype(bool)
            converter = self.circuit.compile_m2d_converter()
            return float(converter.convert(measurements=results, append_observables=False).mean())

        return min((self.bits, reversed_bytes), key=detection_fraction)

    def _shots_from_results(self) -> Iterator[Shots]:
        converter = self.circuit.compile_m2d_converter()
        for results, sweeps, done in self._paired_pieces(
            self.circuit.num_measurements, self.sweeps, self.circuit.num_sweep_bits
        ):
            detections, flips = converter.convert(
                measurements=results, sweep_bits=sweeps, separate_observables=True, bit_packed=True
            )
            yield Shots(detections, flips, done, results)

    def _shots_from_detections(self) -> Iterator[Shots]:
        detectors = self.circuit.num_detectors
        observables = self.circuit.num_observables
        if self.flips or not self._ends_with_flips:
            for rows, flips, done in self._paired_pieces(detectors, self.flips, observables):
                yield Shots(rows, flips, done, rows)
            return
        for rows, done in self.bits.pieces(detectors, self._shots_at_once, observables=observables):
            bits = unpacked(rows, detectors + observables)
            yield Shots(packed(bits[:, :detectors]), packed(bits[:, detectors:]), done, rows)

    @cached_property
    def _ends_with_flips(self) -> bool:
        """Whether each shot ends with its observables, as `stim detect --append_observables` writes them.

        The padding of a packed row can look like observables, but is never set. So the answer is yes if one
        of those bits is ever set, or if the rows are too long to be the detectors alone.
        """
        detectors = self.circuit.num_detectors
        observables = self.circuit.num_observables
        try:
            for rows, _ in self.bits.pieces(detectors, self._shots_at_once, observables=observables):
                if unpacked(rows, detectors + observables)[:, detectors:].any():
                    return True
        except ChameleonError:
            return False
        try:
            next(self.bits.pieces(detectors, self._shots_at_once), None)
        except ChameleonError:
            return True
        return False

    def _paired_pieces(
        self, width: int, other: Bits | None, other_width: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None, float]]:
        """Yield each piece of the bits as (its rows, the same shots of `other` or None, the fraction read).

        `other` holds the sweep bits or the observables. The widths are the bits in a shot of each source.
        """
        if other and not other_width:
            raise ChameleonError(f"{other.name}: the circuit has no sweep bits; drop --sweeps")
        others = (
            other.pieces(other_width, self._shots_at_once, are_results=self.are_results)
            if other
            else iter(())
        )
        unequal = ChameleonError(
            f"{other and other.name}: its number of shots differs from that of {self.bits.name}; "
            "give the files of one run"
        )
        if self.are_results:
            pieces = self._results.pieces(width, self._shots_at_once, are_results=True, padding=self._padding)
        else:
            pieces = self.bits.pieces(width, self._shots_at_once)
        for rows, done in pieces:
            beside, _ = next(others, (None, 0.0))
            if other and (beside is None or len(beside) != len(rows)):
                raise unequal
            yield rows, beside, done
        if next(others, None):
            raise unequal


Parameter = tuple[str, tuple[str, ...]]
"""One noise parameter of a chip, as (kind, the id of its qubit or the sorted ids of its coupler's ends)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One memory experiment that was run on some qubits of a chip, with its frame and its bits.

    Attributes:
        name: What messages and reports call the run.
        gates: The frame that it ran under, with a gate for each slot.
        compiled_from: If the frame was compiled for a learned calibration, the hashes of the bits that the
            calibration was learned from.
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
        """The ids of the chip's qubits that the run used."""
        return self.placement.qubit_ids

    @property
    def couplers(self) -> list[tuple[str, str]]:
        """The couplers that the run used, each as a pair of qubit ids."""
        return self.experiment.circuits.physical_couplers(self.placement)

    @property
    def parts(self) -> list[Part]:
        """The qubits and the couplers that the run used."""
        return [*(frozenset([qubit]) for qubit in self.qubits), *map(frozenset, self.couplers)]

    @property
    def parameters(self) -> list[Parameter]:
        """The chip's noise parameters that the run depends on, in the order of `experiment.parameters`."""
        ids = self.placement.qubit_map
        return [
            (kind, tuple(sorted(ids[index] for index in indices)))
            for kind, indices in self.experiment.parameters.described()
        ]

    def memory_on(self, device: Device) -> MemoryExperiment:
        """Return the run's memory experiment as a timed program, with the noise of `device`."""
        noise = Noise(model="device", rounds=self.rounds)
        return replace(self.experiment, noise=noise).placed(device, self.placement)
