"""Counting logical failures, in a chip's recorded shots and in simulated shots of the same memory.

Both `learn` and `decode` use this module.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import Part, part_id
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.parameters import MAX_IDLE_RATE, hazard, probability_of_hazard
from chameleon_cli.learning.bits import packed, unpacked
from chameleon_cli.learning.runs import Run
from chameleon_cli.simulation.collection.task import Task
from chameleon_cli.simulation.collection.worker import PreparedTask
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.decoders.judge import Judge
from chameleon_cli.support.progress import Progress

_SHOTS_PER_BATCH = 2000
"""A simulation draws this many shots at a time, and checks its limits between batches."""
MAX_SHOTS_FOR_SLOW_DECODERS = 4000
"""BP+OSD and Tesseract can take milliseconds a shot, so a check or a prediction stops at this many shots."""


class FailureCount(NamedTuple):
    """The number of shots that were decoded wrongly, and the number that were decoded."""

    errors: int
    shots: int


class Decoding:
    """The decoders of one memory experiment, weighted by its noise. Each frame gets its own decoder."""

    def __init__(self, memory: MemoryExperiment, decoder: DecoderChoice) -> None:
        self.memory = memory
        self.decoder = decoder
        self._prepared = PreparedTask(Task(memory=memory, policies={}, decoder=decoder, seed=0))
        self._judges: dict[bytes, Judge] = {}

    @property
    def detectors(self) -> list[int]:
        """The indices of the circuit's detectors that the decoder reads."""
        return self._prepared.error_model.detectors

    def _judge(self, gates: np.ndarray) -> Judge:
        """Return the decoder for the frame `gates`, which is built on first use."""
        if gates.tobytes() not in self._judges:
            self._judges[gates.tobytes()] = self._prepared.new_judge(gates)
        return self._judges[gates.tobytes()]

    def expected_fractions(self, gates: np.ndarray) -> np.ndarray:
        """Return the fraction of shots in which each of `detectors` should fire, under the frame `gates`."""
        model = self._prepared.error_model
        return probability_of_hazard(model.matrix()[: len(model.detectors)] @ hazard(model.priors(gates)))

    def decode_run(self, run: Run, progress: Progress, max_shots: int | None = None) -> FailureCount:
        """Return the failures among a run's recorded shots, or among its first `max_shots`.

        The decoder reads even the detectors that the fit leaves out. A run without observables gives 0 shots.
        """
        circuit = self.memory.circuit
        judge = self._judge(run.gates)
        written = [circuit.written_index(number) for number in range(circuit.observables)]
        errors = shots = 0
        for detections, flips, done, _ in replace(run.recording, left_out=frozenset()).read():
            if flips is None or shots == max_shots:
                break
            kept = slice(max_shots and max_shots - shots)  # The whole piece, if there is no limit.
            syndromes = unpacked(detections[kept], circuit.detectors).take(self.detectors, axis=1)
            observables = unpacked(flips[kept], max(written) + 1)[:, written]
            has_failed, _ = judge.decode(np.hstack([packed(syndromes), packed(observables)]))
            errors += int(has_failed.sum())
            shots += len(has_failed)
            progress(f"decoding {run.name}", done)
        return FailureCount(errors, shots)

    def simulate(self, frames: Sequence[np.ndarray], min_errors: int, max_shots: int) -> list[FailureCount]:
        """Return the failures of each frame, given by its gates, on the same simulated faults.

        Sampling stops once every frame has `min_errors` failures, or a batch reaches `max_shots`.
        """
        if self.decoder.is_slow:
            max_shots = min(max_shots, MAX_SHOTS_FOR_SLOW_DECODERS)
        judges = [self._judge(gates) for gates in frames]
        errors = np.zeros(len(judges), int)
        shots = 0
        while errors.min() < min_errors and shots < max_shots:
            faults = self._prepared.sampler.draw(_SHOTS_PER_BATCH, shots)
            errors += [each.decode(each.framed.flips(faults, _SHOTS_PER_BATCH))[0].sum() for each in judges]
            shots += _SHOTS_PER_BATCH
        return [FailureCount(count, shots) for count in errors.tolist()]


def with_random_parts(device: Device, parts: Collection[Part], *, scrambles: bool = True) -> Device:
    """Return a chip on which some parts give random results, and scramble the qubits that they touch.

    A decoder with this chip's weights puts no trust in the detectors that those parts spoil. Without
    `scrambles`, a dead qubit is only read at random, and harms no other qubit.
    """
    if not parts:
        return device
    qubits = [part_id(part) for part in parts if len(part) == 1]
    # Fully random would be a readout error of 0.5 and a two-qubit infidelity of 0.75.
    return replace(
        device,
        rates={**device.rates, **dict.fromkeys(qubits if scrambles else (), (MAX_IDLE_RATE,) * 3)},
        errors={**device.errors, **{qubit: replace(device.errors[qubit], readout=0.49) for qubit in qubits}},
        couplers={**(device.couplers or {}), **{part: 0.74 for part in parts if len(part) == 2}},
    )
