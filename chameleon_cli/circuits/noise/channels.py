"""Noise as steps of a circuit, and the expansion of each such step into independent Pauli faults.

A noisy circuit has two sorts of noise. An `Exposure` names a noise parameter, whose value comes later from a
calibration. One of stim's noise instructions has its probabilities written in. Both become a `Channel`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.noise.parameters import NoiseParameters, hazard, idle_hazards, strength

NO_SLOT = -1
"""The slot of a qubit that is under no frame gate."""
EVERY_GATE = 0b111111
"""The bit set of all six frame gates."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Exposure:
    """A step in which some qubits are exposed to one kind of noise parameter.

    `amounts`, `slots` and `gates` have either an entry for each qubit, or one value for all.

    Attributes:
        kind: "idle", or the operation just before: "readout", "one_qubit", "two_qubit", "reset" or "start".
        qubits: The qubit indices. For "two_qubit", the shape is (pairs, 2).
        amounts: The multiple of the parameter's strength that applies. For "idle", the time in idle windows.
        slots: The slot whose frame gate the noise depends on, or NO_SLOT. That gate permutes idle errors.
        gates: A bit set of the six frame gates. The qubit is exposed only if its slot's gate is in the set.
        added_for: For the noise of a layer that exists only when a frame needs it, the kind of idle window
            that the layer belongs to. Otherwise -1.
    """

    kind: str
    qubits: np.ndarray
    amounts: np.ndarray | float = 1.0
    slots: np.ndarray | int = NO_SLOT
    gates: np.ndarray | int = EVERY_GATE
    added_for: int = -1

    @classmethod
    def of_window(cls, window: IdleWindow) -> "Exposure":
        """Return the exposure of a window's waiting qubits to the idle noise of one whole window."""
        return cls(
            kind="idle", qubits=np.array(list(window.slots)), slots=np.array(list(window.slots.values()))
        )


NoisyStep = Operation | Exposure
NoisyLayers = Sequence[Sequence[NoisyStep]]


class NoisyCircuit(Protocol):
    """A circuit under one noise model, which can take any frame."""

    @property
    def ideal(self) -> IdealCircuit:
        """The circuit before noise, for its detectors and observables."""

    def template(self) -> NoisyLayers:
        """Return the layers with no frame in them, but with all the noise that any frame could bring."""

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        """Return the layers with the frame `gates` in them, and with only that frame's noise."""


WRONG_RESULT = ("",)
"""The `paulis` of a channel whose only fault is a flipped measurement result."""
_ONE_QUBIT = ("X", "Y", "Z")
_TWO_QUBIT = tuple(a + b for a, b in product("IXYZ", repeat=2))[1:]
_PAULIS = {"readout": WRONG_RESULT, "reset": ("X",), "start": ("X",), "one_qubit": _ONE_QUBIT}


class Channel(NamedTuple):
    """The same few independent faults on each of some groups of qubits.

    Attributes:
        groups: The qubits that the channel acts on, with shape (groups, qubits in a group).
        paulis: The faults, each with a letter for every qubit of a group. WRONG_RESULT for a measurement.
        parameters: The number of the parameter behind each fault. It broadcasts to (groups, faults).
        weights: Each fault's hazard when its parameter has strength 1. It broadcasts to (groups, faults).
    """

    groups: np.ndarray
    paulis: tuple[str, ...]
    parameters: np.ndarray
    weights: np.ndarray


def channel_of_exposure(exposure: Exposure, parameters: NoiseParameters) -> Channel:
    """Return the faults of an exposure. A parameter's strength is divided equally among its faults."""
    qubits = exposure.qubits
    amounts = np.reshape(exposure.amounts, (-1, 1))
    if exposure.kind == "two_qubit":
        return Channel(qubits, _TWO_QUBIT, parameters.of_pairs(qubits)[:, None], amounts / 15)
    if exposure.kind == "idle":
        numbers = [parameters.of_qubits(kind, qubits) for kind in ("idle_x", "idle_y", "idle_z")]
        return Channel(qubits[:, None], _ONE_QUBIT, np.stack(numbers, axis=1), amounts)
    paulis = _PAULIS[exposure.kind]
    return Channel(
        qubits[:, None], paulis, parameters.of_qubits(exposure.kind, qubits)[:, None], amounts / len(paulis)
    )


def channel_of_noise(layer: Sequence[NoisyStep], position: int, parameters: NoiseParameters) -> Channel:
    """Return the faults of `layer[position]`, which is a noise instruction or a noisy measurement.

    The written probabilities become the weights. Each fault is attributed to the parameter that it most
    resembles, judging by the rest of the layer.
    """
    noise = layer[position]
    assert isinstance(noise, Operation)
    probabilities = np.array(noise.arguments)
    if noise.measures:
        qubits = np.zeros(len(noise.targets), int) if noise.name == "MPP" else np.array(noise.qubits)
        return Channel(
            qubits[:, None],
            WRONG_RESULT,
            parameters.of_qubits("readout", qubits)[:, None],
            hazard(probabilities),
        )
    qubits = np.array(noise.qubits)
    if noise.name in ("DEPOLARIZE2", "PAULI_CHANNEL_2"):
        pairs = qubits.reshape(-1, 2)
        weights = (
            strength("two_qubit", probabilities) / 15 if len(probabilities) == 1 else hazard(probabilities)
        )
        return Channel(pairs, _TWO_QUBIT, parameters.of_pairs(pairs)[:, None], weights)
    gate_parameters = parameters.of_qubits("one_qubit", qubits)[:, None]
    if noise.name == "DEPOLARIZE1":
        return Channel(qubits[:, None], _ONE_QUBIT, gate_parameters, strength("one_qubit", probabilities) / 3)
    if noise.name in ("E", "ELSE_CORRELATED_ERROR"):
        letters = "".join(str(target)[0] for target in noise.targets)
        return Channel(qubits[None], (letters,), gate_parameters[:1], hazard(probabilities))
    numbers = _parameters_of_flips(layer, position, qubits, parameters)[:, None]
    if noise.name == "PAULI_CHANNEL_1":
        return Channel(qubits[:, None], _ONE_QUBIT, numbers, idle_hazards(probabilities).clip(0))
    return Channel(qubits[:, None], (noise.name[0],), numbers, hazard(probabilities))


def _parameters_of_flips(
    layer: Sequence[NoisyStep], position: int, qubits: np.ndarray, parameters: NoiseParameters
) -> np.ndarray:
    """Return the parameter that each qubit's Pauli noise is attributed to.

    Noise after a reset in the same layer is reset error, and noise before a measurement is readout error. Any
    other is one-qubit gate error.
    """
    before = (each for each in layer[:position] if isinstance(each, Operation) and each.resets)
    after = (each for each in layer[position:] if isinstance(each, Operation) and each.measures)
    numbers = parameters.of_qubits("one_qubit", qubits)
    for kind, beside in (("readout", after), ("reset", before)):
        is_beside = np.isin(qubits, [qubit for each in beside for qubit in each.qubits])
        numbers = np.where(is_beside, parameters.of_qubits(kind, qubits), numbers)
    return numbers
