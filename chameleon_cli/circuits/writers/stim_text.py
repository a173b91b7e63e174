"""A memory experiment with its frame, as stim text."""

from collections.abc import Iterator

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation, without_noise
from chameleon_cli.circuits.memory.experiment import WITH_LEAKAGE, MemoryExperiment
from chameleon_cli.circuits.memory.frame_experiments import is_hypothetical
from chameleon_cli.circuits.noise.channels import Exposure, channel_of_exposure
from chameleon_cli.circuits.noise.parameters import probability_of, rates_over, strength
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.text import comment_lines

_INSTRUCTION_OF_KIND = {
    "readout": "M",
    "reset": "X_ERROR",
    "start": "X_ERROR",
    "one_qubit": "DEPOLARIZE1",
    "two_qubit": "DEPOLARIZE2",
}


def stim_text(frame: Frame, memory: MemoryExperiment, *, noiseless: bool = False) -> str:
    """Return a stim file of a memory under a frame, with comments that give the noise and qubit ids."""
    setting = "noiseless" if noiseless else memory.describe().removesuffix(WITH_LEAKAGE)
    if memory.noise.has_gates and is_hypothetical(frame):
        setting += "; hypothetical, as its qubits are not known to have the ancillas and couplers"
    ids = frame.placement.qubit_map if memory.noise.has_gates else dict(enumerate(frame.placement.data))
    comments = [f"{frame.code.name}, deformed; {memory.basis.upper()}-basis memory; {setting}"]
    comments += [f"qubit {index} is {qubit}" for index, qubit in ids.items()]
    return comment_lines("#", comments) + memory_circuit(memory, frame.all_gates, noiseless=noiseless)


def memory_circuit(memory: MemoryExperiment, gates: np.ndarray, *, noiseless: bool = False) -> str:
    """Return a memory as stim text, with the frame `gates` in it and, unless `noiseless`, its noise."""
    noise = _NoiseWriter(memory)
    layers = []
    for steps in memory.noisy.framed(memory.program_gates(gates)):
        lines: list[str] = []
        for step in steps:
            if isinstance(step, Operation) and step.name == "OBSERVABLE_INCLUDE":
                index = memory.circuit.written_index(int(step.arguments[0]))
                lines.append(f"{step._replace(arguments=(index,))}\n")
            elif isinstance(step, Operation):
                lines += [f"{each}\n" for each in (without_noise([step]) if noiseless else [step])]
            elif not noiseless:
                # stim puts a readout's error on the measurement, so the noisy M lines replace the last line.
                if step.kind == "readout":
                    lines.pop()
                lines.append(noise.text(step))
        layers.append("".join(lines))
    return "TICK\n".join(layers)


class _NoiseWriter:
    """Writes exposures as stim's noise instructions. Rounds repeat, so each distinct text is cached."""

    def __init__(self, memory: MemoryExperiment) -> None:
        self._memory = memory
        self._texts: dict[tuple[str, bytes, bytes], str] = {}

    def text(self, exposure: Exposure) -> str:
        """Return the stim text of an exposure, with the memory's probabilities filled in."""
        key = (exposure.kind, exposure.qubits.tobytes(), np.asarray(exposure.amounts).tobytes())
        if key not in self._texts:
            operations = self._idling(exposure) if exposure.kind == "idle" else self._errors(exposure)
            self._texts[key] = "".join(f"{operation}\n" for operation in operations)
        return self._texts[key]

    def _idling(self, exposure: Exposure) -> Iterator[Operation]:
        memory = self._memory
        lengths = np.broadcast_to(exposure.amounts, len(exposure.qubits))
        rates = rates_over(memory.qubit_rates[memory.parameters.positions_of(exposure.qubits)], lengths)
        for qubit, qubit_rates in zip(exposure.qubits.tolist(), rates.tolist(), strict=True):
            if any(qubit_rates):
                yield Operation("PAULI_CHANNEL_1", (qubit,), tuple(qubit_rates))

    def _errors(self, exposure: Exposure) -> Iterator[Operation]:
        """Yield the noise of a gate, a reset or the start of a shot, or a measurement with its error."""
        chip = self._memory.chip
        assert chip is not None
        channel = channel_of_exposure(exposure, self._memory.parameters)
        probabilities = np.r_[chip.of_qubits.ravel(), chip.of_couplers][channel.parameters[:, 0]]
        if np.ndim(exposure.amounts):
            probabilities = probability_of(
                exposure.kind, exposure.amounts * strength(exposure.kind, probabilities)
            )
        for qubits, probability in zip(channel.groups.tolist(), probabilities.tolist(), strict=True):
            if probability or exposure.kind == "readout":
                yield Operation(
                    _INSTRUCTION_OF_KIND[exposure.kind], tuple(qubits), (probability,) if probability else ()
                )
