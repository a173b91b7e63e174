"""Noise on an ideal circuit, layer by layer: SI1000, or what the circuit came with."""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.frame_gates import WindowEdge, framed_layers, window_edges
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role, without_noise
from chameleon_cli.circuits.noise.channels import Exposure, NoisyLayers, Step
from chameleon_cli.circuits.noise.parameters import hazard, idle_hazards, idle_rates

_ONE_QUBIT_CHANNELS = ("DEPOLARIZE1", "PAULI_CHANNEL_1", "X_ERROR", "Y_ERROR", "Z_ERROR")


@dataclass(frozen=True)
class Si1000:
    """The standard model with one parameter p, the error of a two-qubit gate."""

    p: float
    readout: float


def _added_layer_error(circuit: IdealCircuit, model: Si1000 | None) -> float:
    """Under a circuit's own noise, an added layer costs what its own one-qubit gates do."""
    if model is not None:
        return model.p / 10
    own = [
        sum(noise.arguments)
        for gate, noise in pairwise(circuit.operations())
        if gate.role == Role.ONE_QUBIT and noise.name in _ONE_QUBIT_CHANNELS
    ]
    entangling = [sum(each.arguments) / 10 for each in circuit.operations() if each.name == "DEPOLARIZE2"]
    return statistics.median(own or entangling or [0.0])


@dataclass(frozen=True, eq=False)
class LayeredNoise:
    """A circuit under SI1000, or for None under its own noise, and a calibration's idle windows.

    A slot's rates replace whatever noise the circuit itself put on the qubit during the idle window.
    """

    ideal: IdealCircuit
    model: Si1000 | None

    def template(self) -> NoisyLayers:
        qubits = self.ideal.qubits
        amounts = 3 * hazard(np.array(_added_layer_error(self.ideal, self.model) / 3))
        layers = [self._noisy(index, layer) for index, layer in enumerate(self.ideal.layers)]
        for seam in window_edges(self.ideal):
            if seam.lacking and seam.after_layer >= 0:
                noise = Exposure(
                    kind="one_qubit", qubits=np.array(qubits), amounts=amounts, added_for=seam.window.kind
                )
                layers[seam.after_layer].append(noise)
        return layers

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        layers: list[list[Step]] = []
        for index, layer in framed_layers(self.ideal, gates):
            if isinstance(index, WindowEdge):
                error = _added_layer_error(self.ideal, self.model)
                layers.append([*layer.operations, *_noise("DEPOLARIZE1", self.ideal.qubits, error)])
            else:
                layers.append(self._noisy(index, layer))
        return layers

    def _noisy(self, index: int, layer: Layer) -> list[Step]:
        windows = self.ideal.windows_at.get(index, [])
        if self.model is None:
            operations = _own_noise(layer, {qubit for window in windows for qubit in window.slots})
        else:
            operations = _with_errors(layer, self.ideal.qubits, self.model)
        return [*operations, *(Exposure.of_window(window) for window in windows if window.last == index)]


def own_idle_rates(circuit: IdealCircuit, slots: int) -> np.ndarray:
    """Return the (px, py, pz) that a circuit's own noise gives each slot in an average idle window.

    With these rates, `LayeredNoise` without a model is the circuit as it was written.
    """
    hazards = np.zeros((slots, 3))
    windows = np.zeros((slots, 1))
    for window in circuit.idle_windows:
        windows[list(window.slots.values())] += 1
        for operation in circuit.operations_in(window):
            if operation.name in _ONE_QUBIT_CHANNELS:
                waiting = [window.slots[qubit] for qubit in operation.qubits if qubit in window.slots]
                np.add.at(hazards, waiting, idle_hazards(np.array([_pauli_rates(operation)])))
    return idle_rates(hazards / windows.clip(1))


def _pauli_rates(channel: Operation) -> Sequence[float]:
    if channel.name == "PAULI_CHANNEL_1":
        return channel.arguments
    (probability,) = channel.arguments
    if channel.name == "DEPOLARIZE1":
        return [probability / 3] * 3
    return [probability * (channel.name == f"{pauli}_ERROR") for pauli in "XYZ"]


def _own_noise(layer: Layer, waiting: set[int]) -> Iterator[Operation]:
    for operation in layer.operations:
        if operation.name not in _ONE_QUBIT_CHANNELS:
            yield operation
        elif rest := tuple(target for target in operation.targets if target not in waiting):
            yield operation._replace(targets=rest)


def _noise(name: str, qubits: Iterable[int], probability: float) -> list[Operation]:
    targets = tuple(qubits)
    return [Operation(name, targets, (probability,))] if targets and probability else []


def _with_errors(layer: Layer, qubits: Sequence[int], model: Si1000) -> Iterator[Operation]:
    """In a one-qubit layer every qubit takes its error, gate or no gate."""
    touched: set[int] = set()
    for operation in without_noise(layer.operations):
        role = operation.role
        if operation.acts:
            touched.update(operation.qubits)
        is_misread = role == Role.COLLAPSE and operation.measures and model.readout
        yield operation._replace(arguments=(model.readout,)) if is_misread else operation
        if operation.resets:
            yield from _noise(
                "Z_ERROR" if operation.basis == "X" else "X_ERROR", operation.qubits, 2 * model.p
            )
        elif role == Role.TWO_QUBIT:
            yield from _noise("DEPOLARIZE2", operation.qubits, model.p)
        elif role == Role.ONE_QUBIT and layer.role != Role.ONE_QUBIT:
            yield from _noise("DEPOLARIZE1", operation.qubits, model.p / 10)
    if layer.role == Role.ONE_QUBIT:
        yield from _noise("DEPOLARIZE1", qubits, model.p / 10)
    elif layer.role == Role.TWO_QUBIT:
        yield from _noise("DEPOLARIZE1", (qubit for qubit in qubits if qubit not in touched), model.p / 10)
