"""Circuit-level noise on an ideal circuit, layer by layer: SI1000, or the noise written in the circuit."""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.frame_gates import WindowEdge, framed_layers, window_edges
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role, without_noise
from chameleon_cli.circuits.noise.channels import Exposure, NoisyLayers, NoisyStep
from chameleon_cli.circuits.noise.parameters import hazard, idle_hazards, idle_rates

_ONE_QUBIT_CHANNELS = ("DEPOLARIZE1", "PAULI_CHANNEL_1", "X_ERROR", "Y_ERROR", "Z_ERROR")


@dataclass(frozen=True)
class Si1000:
    """The SI1000 noise model.

    Attributes:
        p: The error of a two-qubit gate. A one-qubit gate has p / 10, and a reset 2p.
        readout: The probability of a wrong measurement result, which is 5p in the standard model.
    """

    p: float
    readout: float


def _added_layer_error(circuit: IdealCircuit, model: Si1000 | None) -> float:
    """Return the depolarizing probability of a one-qubit layer that a frame adds.

    Under a circuit's own noise, this is the median error of its one-qubit gates or, if they have none, a
    tenth of the median error of its two-qubit gates.
    """
    if model is not None:
        return model.p / 10
    of_one_qubit_gates = [
        sum(noise.arguments)
        for gate, noise in pairwise(circuit.operations())
        if gate.role == Role.ONE_QUBIT and noise.name in _ONE_QUBIT_CHANNELS
    ]
    entangling = [sum(each.arguments) / 10 for each in circuit.operations() if each.name == "DEPOLARIZE2"]
    return statistics.median(of_one_qubit_gates or entangling or [0.0])


@dataclass(frozen=True, eq=False)
class LayeredNoise:
    """A `NoisyCircuit` with a calibration's noise in its idle windows, and SI1000 or its own elsewhere.

    A slot's rates replace any one-qubit noise that the circuit itself puts on that qubit in the idle window.

    Attributes:
        model: The SI1000 model, or None to keep the noise that is written in the circuit.
    """

    ideal: IdealCircuit
    model: Si1000 | None

    def template(self) -> NoisyLayers:
        """Return the layers with no frame in them, and with the noise of every layer that a frame may add."""
        qubits = self.ideal.qubits
        amounts = 3 * hazard(np.array(_added_layer_error(self.ideal, self.model) / 3))
        layers = [self._noisy(index, layer) for index, layer in enumerate(self.ideal.layers)]
        for edge in window_edges(self.ideal):
            if edge.unmerged_qubits and edge.after_layer >= 0:
                noise = Exposure(
                    kind="one_qubit", qubits=np.array(qubits), amounts=amounts, added_for=edge.window.kind
                )
                layers[edge.after_layer].append(noise)
        return layers

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        """Return the noisy layers with the frame `gates` in them."""
        layers: list[list[NoisyStep]] = []
        for origin, layer in framed_layers(self.ideal, gates):
            if isinstance(origin, WindowEdge):
                error = _added_layer_error(self.ideal, self.model)
                layers.append([*layer.operations, *_noise("DEPOLARIZE1", self.ideal.qubits, error)])
            else:
                layers.append(self._noisy(origin, layer))
        return layers

    def _noisy(self, index: int, layer: Layer) -> list[NoisyStep]:
        """Return the layer at `index` with its noise, and the idle noise of any window that it ends."""
        windows = self.ideal.windows_at.get(index, [])
        if self.model is None:
            operations = _without_noise_on(layer, {qubit for window in windows for qubit in window.slots})
        else:
            operations = _with_si1000_noise(layer, self.ideal.qubits, self.model)
        return [*operations, *(Exposure.of_window(window) for window in windows if window.last == index)]


def own_idle_rates(circuit: IdealCircuit, slots: int) -> np.ndarray:
    """Return the (px, py, pz) that a circuit's own noise gives each slot in an average idle window.

    `slots` is the number of slots, and the result has shape (slots, 3). With these rates, `LayeredNoise`
    without a model is the circuit as it was written.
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
    """Return the (px, py, pz) of a one-qubit noise instruction."""
    if channel.name == "PAULI_CHANNEL_1":
        return channel.arguments
    (probability,) = channel.arguments
    if channel.name == "DEPOLARIZE1":
        return [probability / 3] * 3
    return [probability * (channel.name == f"{pauli}_ERROR") for pauli in "XYZ"]


def _without_noise_on(layer: Layer, waiting: set[int]) -> Iterator[Operation]:
    """Yield a layer's operations with the one-qubit noise on the `waiting` qubits removed."""
    for operation in layer.operations:
        if operation.name not in _ONE_QUBIT_CHANNELS:
            yield operation
        elif rest := tuple(target for target in operation.targets if target not in waiting):
            yield operation._replace(targets=rest)


def _noise(name: str, qubits: Iterable[int], probability: float) -> list[Operation]:
    """Return a list with one noise instruction, or an empty list if the instruction would do nothing."""
    targets = tuple(qubits)
    return [Operation(name, targets, (probability,))] if targets and probability else []


def _with_si1000_noise(layer: Layer, qubits: Sequence[int], model: Si1000) -> Iterator[Operation]:
    """Yield a layer's operations with SI1000's noise in place of their own.

    In a one-qubit layer, every qubit gets the one-qubit error, whether or not it has a gate.
    """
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
