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
from chameleon_cli.circuits.ideal.framing import Seam, framed_layers
from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role, without_noise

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


def noisy_layers(
    circuit: IdealCircuit, gates: np.ndarray, rates: np.ndarray, errors: GateErrors | None
) -> list[Layer]:
    """With the frame in it, each slot's `rates` once a wait, and `errors`; or for None, its own noise.

    A slot's rates replace whatever noise the circuit itself put on the qubit during the wait.
    """
    waiting: dict[int, set[int]] = defaultdict(set)
    channels: dict[int, list[Operation]] = defaultdict(list)
    for wait in circuit.waits:
        for inside in range(wait.first, wait.last + 1):
            waiting[inside].update(wait.slots)
        channels[wait.last] += [
            Operation("PAULI_CHANNEL_1", (qubit,), tuple(rates[slot].tolist()))
            for qubit, slot in wait.slots.items()
            if rates[slot].any()
        ]
    layers = []
    for index, layer in framed_layers(circuit, gates):
        if isinstance(index, Seam):
            noise = _channels("DEPOLARIZE1", circuit.qubits, added_layer_errors(circuit, errors))
            operations = [*layer.operations, *noise]
        elif errors is None:
            operations = [*_own_noise(layer, waiting[index]), *channels[index]]
        else:
            operations = [*_with_errors(layer, circuit.qubits, errors), *channels[index]]
        layers.append(Layer(layer.role, tuple(operations)))
    return layers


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
