"""Noise as a step of a circuit, and each kind of it as independent Pauli faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.noise.parameters import NoiseParameters, hazard, idle_hazards, strength

NO_SLOT = -1
EVERY_GATE = 0b111111


@dataclass(frozen=True, kw_only=True, eq=False)
class Exposure:
    """Some qubits, each exposed to one of its parameters.

    Attributes:
        kind: "idle", or the operation just before: "readout", "one_qubit", "two_qubit", "reset" or "start".
        qubits: Their indices; for "two_qubit", a row for each pair.
        amounts: How many times the parameter each one takes. For "idle" that is the time, in idle windows.
        slots: Each qubit's slot, or NO_SLOT. An idle qubit with a slot is turned by the frame.
        gates: For each qubit, a bit for each of the six gates: it is exposed only if its slot has one of
            those.
        added_for: The kind of idle window, if this is the noise of a layer that is only there when a frame
            needs it.
    """

    kind: str
    qubits: np.ndarray
    amounts: np.ndarray | float = 1.0
    slots: np.ndarray | int = NO_SLOT
    gates: np.ndarray | int = EVERY_GATE
    added_for: int = -1

    @classmethod
    def of_window(cls, window: IdleWindow) -> "Exposure":
        return cls(
            kind="idle", qubits=np.array(list(window.slots)), slots=np.array(list(window.slots.values()))
        )


Step = Operation | Exposure
NoisyLayers = Sequence[Sequence[Step]]


class NoisyCircuit(Protocol):
    """A circuit under one noise model, which can take any frame."""

    @property
    def ideal(self) -> IdealCircuit:
        """The circuit before noise, for its detectors and observables."""

    def template(self) -> NoisyLayers:
        """With no frame in it, but with all the noise that any frame could bring."""

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        """With one frame in it, and the noise of that frame alone."""


WRONG_RESULT = ("",)
_ONE_QUBIT = ("X", "Y", "Z")
_TWO_QUBIT = tuple(a + b for a, b in product("IXYZ", repeat=2))[1:]
_PAULIS = {"readout": WRONG_RESULT, "reset": ("X",), "start": ("X",), "one_qubit": _ONE_QUBIT}


class Channel(NamedTuple):
    """The same few faults on each of some groups of qubits.

    Attributes:
        groups: A row of qubits for each place where it acts.
        paulis: Its faults, with a letter for each qubit of a group; or WRONG_RESULT for a measurement.
        parameters: The number of the parameter behind each group's faults.
        weights: Each fault's hazard, for a parameter of strength 1. It broadcasts to groups × faults.
    """

    groups: np.ndarray
    paulis: tuple[str, ...]
    parameters: np.ndarray
    weights: np.ndarray


def channel_of_exposure(exposure: Exposure, parameters: NoiseParameters) -> Channel:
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


def channel_of_noise(layer: Sequence[Step], place: int, parameters: NoiseParameters) -> Channel:
    """Of an instruction that has its probabilities written in: stim's noise, or a noisy measurement."""
    noise = layer[place]
    assert isinstance(noise, Operation)
    chances = np.array(noise.arguments)
    if noise.measures:
        qubits = np.zeros(len(noise.targets), int) if noise.name == "MPP" else np.array(noise.qubits)
        return Channel(
            qubits[:, None], WRONG_RESULT, parameters.of_qubits("readout", qubits)[:, None], hazard(chances)
        )
    qubits = np.array(noise.qubits)
    if noise.name in ("DEPOLARIZE2", "PAULI_CHANNEL_2"):
        pairs = qubits.reshape(-1, 2)
        weights = strength("two_qubit", chances) / 15 if len(chances) == 1 else hazard(chances)
        return Channel(pairs, _TWO_QUBIT, parameters.of_pairs(pairs)[:, None], weights)
    of_gates = parameters.of_qubits("one_qubit", qubits)[:, None]
    if noise.name == "DEPOLARIZE1":
        return Channel(qubits[:, None], _ONE_QUBIT, of_gates, strength("one_qubit", chances) / 3)
    if noise.name in ("E", "ELSE_CORRELATED_ERROR"):
        letters = "".join(str(target)[0] for target in noise.targets)
        return Channel(qubits[None], (letters,), of_gates[:1], hazard(chances))
    numbers = _parameters_of_flips(layer, place, qubits, parameters)[:, None]
    if noise.name == "PAULI_CHANNEL_1":
        return Channel(qubits[:, None], _ONE_QUBIT, numbers, idle_hazards(chances).clip(0))
    return Channel(qubits[:, None], (noise.name[0],), numbers, hazard(chances))


def _parameters_of_flips(
    layer: Sequence[Step], place: int, qubits: np.ndarray, parameters: NoiseParameters
) -> np.ndarray:
    """A flip after a reset or before a measurement is that operation's error."""
    before = (each for each in layer[:place] if isinstance(each, Operation) and each.resets)
    after = (each for each in layer[place:] if isinstance(each, Operation) and each.measures)
    numbers = parameters.of_qubits("one_qubit", qubits)
    for kind, beside in (("readout", after), ("reset", before)):
        is_beside = np.isin(qubits, [qubit for each in beside for qubit in each.qubits])
        numbers = np.where(is_beside, parameters.of_qubits(kind, qubits), numbers)
    return numbers
