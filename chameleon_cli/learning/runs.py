"""A run: a memory on some qubits of a chip, and what it recorded as detection events and logical flips."""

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
_LEAST_SHOTS_AT_ONCE = 2048


class Shots(NamedTuple):
    """Packed rows of detection events, and of the observables' flips if those are known.

    `given` has the rows as they were recorded, which do not depend on the circuit that they are read against.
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
        flips: The observables that go with detection events, unless each shot ends with them.
        left_out: Detectors that are read as never firing, because a dead part spoils them.
    """

    circuit: stim.Circuit
    bits: Bits
    are_results: bool
    sweeps: Bits | None = None
    flips: Bits | None = None
    left_out: frozenset[int] = frozenset()

    @cached_property
    def _step(self) -> int:
        return _LEAST_SHOTS_AT_ONCE * max(
            1, _BITS_AT_ONCE // (_LEAST_SHOTS_AT_ONCE * self.circuit.num_detectors)
        )

    def read(self) -> Iterator[Shots]:
        pieces = self._converted() if self.are_results else self._detected()
        if not self.left_out:
            return pieces
        mask = packed(~np.isin(np.arange(self.circuit.num_detectors), list(self.left_out))[None])
        return (shots._replace(detections=shots.detections & mask) for shots in pieces)

    def doubts(self) -> Iterator[str]:
        """Yield a warning for each thing about the bits that had to be assumed."""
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
        """Yield the packed rows as they were recorded, which is quicker than working out their detectors."""
        if not self.are_results:
            return (shots.given for shots in self._detected())
        return (rows for rows, _, _ in self._beside(self.circuit.num_measurements, None, 0))

    @cached_property
    def _padding(self) -> list[int]:
        """The places among the results that stim's MPAD fills."""
        measurements = (each for each in self.circuit.flattened() if each.num_measurements)
        names = [each.name for each in measurements for _ in range(each.num_measurements)]
        return [place for place, name in enumerate(names) if name == "MPAD"]

    @cached_property
    def _results(self) -> Bits:
        """The measurement results. Packed ones are in stim's order of bytes, or in that of Qiskit's arrays.

        In the wrong order half of all detectors fire, so the bits themselves show which it is.
        """
        reversed_bytes = self.bits.with_bytes_reversed()
        if reversed_bytes is None or self.sweeps:
            return self.bits

        def fired(bits: Bits) -> float:
            try:
                rows, _ = next(bits.pieces(self.circuit.num_measurements, _LEAST_SHOTS_AT_ONCE))
            except ChameleonError:
                return 1.0
            results = unpacked(rows, self.circuit.num_measurements).astype(bool)
            converter = self.circuit.compile_m2d_converter()
            return float(converter.convert(measurements=results, append_observables=False).mean())

        return min((self.bits, reversed_bytes), key=fired)

    def _converted(self) -> Iterator[Shots]:
        converter = self.circuit.compile_m2d_converter()
        for results, sweeps, done in self._beside(
            self.circuit.num_measurements, self.sweeps, self.circuit.num_sweep_bits
        ):
            detections, flips = converter.convert(
                measurements=results, sweep_bits=sweeps, separate_observables=True, bit_packed=True
            )
            yield Shots(detections, flips, done, results)

    def _detected(self) -> Iterator[Shots]:
        detectors = self.circuit.num_detectors
        observables = self.circuit.num_observables
        if self.flips or not self._ends_with_flips:
            yield from (Shots(*piece, piece[0]) for piece in self._beside(detectors, self.flips, observables))
            return
        for rows, done in self.bits.pieces(detectors, self._step, observables=observables):
            bits = unpacked(rows, detectors + observables)
            yield Shots(packed(bits[:, :detectors]), packed(bits[:, detectors:]), done, rows)

    @cached_property
    def _ends_with_flips(self) -> bool:
        """As `stim detect --append_observables` writes. Padding looks the same, but is never set."""
        detectors = self.circuit.num_detectors
        observables = self.circuit.num_observables
        try:
            for rows, _ in self.bits.pieces(detectors, self._step, observables=observables):
                if unpacked(rows, detectors + observables)[:, detectors:].any():
                    return True
        except ChameleonError:
            return False
        try:
            next(self.bits.pieces(detectors, self._step), None)
        except ChameleonError:
            return True
        return False

    def _beside(
        self, width: int, other: Bits | None, other_width: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None, float]]:
        """Each piece of the bits, with the same shots of a second file."""
        if other and not other_width:
            raise ChameleonError(f"{other.name}: the circuit has no sweep bits; drop --sweeps")
        others = other.pieces(other_width, self._step, are_results=self.are_results) if other else iter(())
        unequal = ChameleonError(
            f"{other and other.name}: it has not as many shots as {self.bits.name}; give the files of one run"
        )
        if self.are_results:
            pieces = self._results.pieces(width, self._step, are_results=True, padding=self._padding)
        else:
            pieces = self.bits.pieces(width, self._step)
        for rows, done in pieces:
            beside, _ = next(others, (None, 0.0))
            if other and (beside is None or len(beside) != len(rows)):
                raise unequal
            yield rows, beside, done
        if next(others, None):
            raise unequal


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
        return self.experiment.circuits.physical_couplers(self.placement)

    @property
    def parts(self) -> list[Part]:
        """The qubits and couplers that it used."""
        return [*(frozenset([qubit]) for qubit in self.qubits), *map(frozenset, self.couplers)]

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
        noise = Noise(model="device", rounds=self.rounds)
        return replace(self.experiment, noise=noise).placed(device, self.placement)
