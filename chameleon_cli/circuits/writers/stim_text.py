"""A memory with its frame, as a stim file."""

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation, without_noise
from chameleon_cli.circuits.memory.from_frame import is_hypothetical
from chameleon_cli.circuits.memory.setup import Memory
from chameleon_cli.circuits.noise.exposure import Exposure
from chameleon_cli.circuits.noise.figures import rates_over
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.text import comment_lines


def stim_text(frame: Frame, memory: Memory, *, noiseless: bool = False) -> str:
    setting = "noiseless" if noiseless else memory.describe()
    if memory.noise.has_gates and is_hypothetical(frame):
        setting += "; hypothetical, as its qubits are not known to have the ancillas and couplers"
    ids = frame.placement.qubit_map if memory.noise.has_gates else dict(enumerate(frame.placement.data))
    comments = [f"{frame.code.name}, deformed; {memory.basis.upper()}-basis memory; {setting}"]
    comments += [f"qubit {index} is {qubit}" for index, qubit in ids.items()]
    return comment_lines("#", comments) + memory_circuit(memory, frame.gates, noiseless=noiseless)


def memory_circuit(memory: Memory, gates: np.ndarray, *, noiseless: bool = False) -> str:
    """The memory with a frame in it, as stim's text."""
    layers = []
    for steps in memory.noisy.framed(gates):
        lines = []
        for step in steps:
            if isinstance(step, Operation):
                lines += [f"{each}\n" for each in (without_noise([step]) if noiseless else [step])]
            elif not noiseless:
                lines.append(_idling(memory, step))
        layers.append("".join(lines))
    return "TICK\n".join(layers)


def _idling(memory: Memory, exposure: Exposure) -> str:
    waits = np.broadcast_to(exposure.amounts, len(exposure.qubits))
    rates = rates_over(memory.qubit_rates[memory.figures.places(exposure.qubits)], waits)
    return "".join(
        f"{Operation('PAULI_CHANNEL_1', (qubit,), tuple(own))}\n"
        for qubit, own in zip(exposure.qubits.tolist(), rates.tolist(), strict=True)
        if any(own)
    )
