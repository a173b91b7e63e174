"""Noise on a circuit: a chip's own figures, SI1000, or what the circuit came with."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.hardware import QUBIT_FIGURES, Hardware
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.framing import Seam, framed_layers, seams_of
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role, without_noise
from chameleon_cli.circuits.noise.exposure import Exposure, NoisyLayers, Step
from chameleon_cli.circuits.noise.figures import hazard

_ONE_QUBIT_CHANNELS = ("DEPOLARIZE1", "PAULI_CHANNEL_1", "X_ERROR", "Y_ERROR", "Z_ERROR")


@dataclass(frozen=True, kw_only=True)
class GateErrors:
    """Pauli errors by the circuit's qubit indices. `skipped` hits the qubits that sit out a two-qubit
    layer."""

    readout: Mapping[int, float]
    one_qubit: Mapping[int, float]
    reset: Mapping[int, float]
    two_qubit: Mapping[tuple[int, int], float]
    skipped: float = 0.0

    @classmethod
    def uniform(
        cls, circuit: IdealCircuit, *, two_qubit: float, skipped: float = 0.0, **others: float
    ) -> "GateErrors":
        figures: dict[str, Any] = {
            name: dict.fromkeys(circuit.qubits, others[name]) for name in QUBIT_FIGURES
        }
        return cls(**figures, two_qubit=dict.fromkeys(circuit.couplers, two_qubit), skipped=skipped)

    @classmethod
    def si1000(cls, circuit: IdealCircuit, p: float, readout: float) -> "GateErrors":
        return cls.uniform(
            circuit, two_qubit=p, one_qubit=p / 10, skipped=p / 10, reset=2 * p, readout=readout
        )

    @classmethod
    def on_chip(
        cls, hardware: Hardware, ids: Mapping[int, str], couplers: Iterable[tuple[int, int]]
    ) -> "GateErrors":
        figures: dict[str, Any] = {
            name: {index: hardware.qubit_error(name, qubit) for index, qubit in ids.items()}
            for name in QUBIT_FIGURES
        }
        return cls(**figures, two_qubit={(a, b): hardware.coupler_error(ids[a], ids[b]) for a, b in couplers})


def added_layer_errors(circuit: IdealCircuit, errors: GateErrors | None) -> Mapping[int, float]:
    """Under a circuit's own noise, an added layer costs what its own one-qubit gates do."""
    if errors is not None:
        return errors.one_qubit
    own = [
        sum(noise.arguments)
        for gate, noise in pairwise(circuit.operations())
        if gate.role == Role.ONE_QUBIT and noise.name in _ONE_QUBIT_CHANNELS
    ]
    entangling = [sum(each.arguments) / 10 for each in circuit.operations() if each.name == "DEPOLARIZE2"]
    return dict.fromkeys(circuit.qubits, statistics.median(own or entangling or [0.0]))


@dataclass(frozen=True, eq=False)
class LayeredNoise:
    """A circuit with `errors` in each layer, or for None with its own noise, and a calibration's waits.

    A slot's rates replace whatever noise the circuit itself put on the qubit during the wait.
    """

    ideal: IdealCircuit
    errors: GateErrors | None

    def template(self) -> NoisyLayers:
        qubits = self.ideal.qubits
        errors = added_layer_errors(self.ideal, self.errors)
        amounts = 3 * hazard(np.array([errors[qubit] for qubit in qubits]) / 3)
        layers = [self._noisy(index, layer) for index, layer in enumerate(self.ideal.layers)]
        for seam in seams_of(self.ideal):
            if seam.lacking and seam.after_layer >= 0:
                noise = Exposure(
                    kind="one_qubit", qubits=np.array(qubits), amounts=amounts, added_for=seam.wait.kind
                )
                layers[seam.after_layer].append(noise)
        return layers

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        layers: list[list[Step]] = []
        for index, layer in framed_layers(self.ideal, gates):
            if isinstance(index, Seam):
                errors = added_layer_errors(self.ideal, self.errors)
                layers.append([*layer.operations, *_channels("DEPOLARIZE1", self.ideal.qubits, errors)])
            else:
                layers.append(self._noisy(index, layer))
        return layers

    def _noisy(self, index: int, layer: Layer) -> list[Step]:
        waits = self.ideal.waits_at.get(index, [])
        if self.errors is None:
            operations = _own_noise(layer, {qubit for wait in waits for qubit in wait.slots})
        else:
            operations = _with_errors(layer, self.ideal.qubits, self.errors)
        return [*operations, *(Exposure.of_wait(wait) for wait in waits if wait.last == index)]


def _own_noise(layer: Layer, waiting: set[int]) -> Iterator[Operation]:
    for operation in layer.operations:
        if operation.name not in _ONE_QUBIT_CHANNELS:
            yield operation
        elif rest := tuple(target for target in operation.targets if target not in waiting):
            yield operation._replace(targets=rest)


def _channels(name: str, qubits: Iterable[int], errors: Mapping[int, float]) -> list[Operation]:
    return _alike(name, (((qubit,), errors[qubit]) for qubit in qubits))


def _alike(name: str, strengths: Iterable[tuple[Sequence[int], float]]) -> list[Operation]:
    """One instruction for each strength."""
    targets: dict[float, list[int]] = defaultdict(list)
    for qubits, strength in strengths:
        targets[strength] += qubits
    return [Operation(name, tuple(qubits), (strength,)) for strength, qubits in targets.items() if strength]


def _with_errors(layer: Layer, qubits: Sequence[int], errors: GateErrors) -> Iterator[Operation]:
    """In a one-qubit layer every qubit takes its error, gate or no gate, so a merged frame costs nothing."""
    touched: set[int] = set()
    for operation in without_noise(layer.operations):
        role = operation.role
        touched.update(operation.qubits if operation.acts else ())
        if role == Role.COLLAPSE and operation.measures:
            flips = zip(operation.targets, (errors.readout[qubit] for qubit in operation.qubits), strict=True)
            for flip, run in groupby(flips, lambda pair: pair[1]):
                yield operation._replace(
                    targets=tuple(target for target, _ in run), arguments=(flip,) if flip else ()
                )
        else:
            yield operation
        if operation.resets:
            yield from _channels(
                "Z_ERROR" if operation.basis == "X" else "X_ERROR", operation.qubits, errors.reset
            )
        elif role == Role.TWO_QUBIT:
            yield from _alike(
                "DEPOLARIZE2", ((pair, errors.two_qubit[min(pair), max(pair)]) for pair in operation.pairs)
            )
        elif role == Role.ONE_QUBIT and layer.role != Role.ONE_QUBIT:
            yield from _channels("DEPOLARIZE1", operation.qubits, errors.one_qubit)
    if layer.role == Role.ONE_QUBIT:
        yield from _channels("DEPOLARIZE1", qubits, errors.one_qubit)
    elif layer.role == Role.TWO_QUBIT:
        yield from _alike(
            "DEPOLARIZE1", (((qubit,), errors.skipped) for qubit in qubits if qubit not in touched)
        )
