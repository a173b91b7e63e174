"""A memory experiment with a frame in it. The models without gates measure each deformed check directly."""

import numpy as np

from chameleon_cli.circuits.ideal.builder import CircuitBuilder
from chameleon_cli.circuits.ideal.layers import Layer, to_text, without_noise
from chameleon_cli.circuits.memory.setup import Memory
from chameleon_cli.circuits.noise.gate_noise import noisy_layers
from chameleon_cli.frames.cliffords import NEGATED, PAULIS, image_of


def memory_circuit(memory: Memory, gates: np.ndarray, *, noiseless: bool = False) -> str:
    """As stim's text."""
    if memory.noise.has_gates:
        layers = noisy_layers(memory.circuit, gates, memory.rates, memory.gate_errors)
    else:
        layers = _direct_layers(memory, gates)
    if noiseless:
        layers = [layer._replace(operations=tuple(without_noise(layer.operations))) for layer in layers]
    return to_text(layers)


def _direct_layers(memory: Memory, gates: np.ndarray) -> list[Layer]:
    builder, layout = CircuitBuilder(), memory.layout
    layout.write_coordinates(builder, with_ancillas=False)
    _prepare(builder, memory.basis, gates)
    if layout.has_perfect_round:
        _measure_checks(builder, memory, gates, layer=-1)
    for layer in range(layout.rounds):
        for qubit, rates in enumerate(memory.rates):
            builder.noise("PAULI_CHANNEL_1", [qubit], *rates)
        _measure_checks(builder, memory, gates, layer)
        layout.write_layer(builder, layer)
    _read_out(builder, memory.basis, gates)
    layout.write_layer(builder, layout.rounds)
    layout.write_observables(builder)
    return builder.layers()


def _prepare(builder: CircuitBuilder, basis: str, gates: np.ndarray) -> None:
    """Each qubit in the +1 eigenstate of its own image of the basis Pauli."""
    images = image_of(basis, gates)
    for index, pauli in enumerate(PAULIS):
        builder.gate(f"R{pauli}", np.flatnonzero(images == index).tolist())
    # A negated image keeps its letter, so the other basis's Pauli turns the state over.
    builder.gate("X" if basis == "z" else "Z", np.flatnonzero(NEGATED[basis][gates]).tolist())
    builder.tick()


def _measure_checks(builder: CircuitBuilder, memory: Memory, gates: np.ndarray, layer: int) -> None:
    images = {kind: image_of(kind, gates) for kind in "xz"}
    products = []
    for check, support in enumerate(memory.code.checks):
        kind = memory.layout.check_type(check)
        sign = "!" * int(NEGATED[kind][gates[list(support)]].sum() % 2)
        products.append(sign + "*".join(f"{PAULIS[images[kind][qubit]]}{qubit}" for qubit in support))
    builder.measure(
        "MPP", products, ((layer, check) for check in range(len(products))), memory.noise.measure_flip
    )
    builder.tick()


def _read_out(builder: CircuitBuilder, basis: str, gates: np.ndarray) -> None:
    images, negated = image_of(basis, gates), NEGATED[basis][gates]
    for index, pauli in enumerate(PAULIS):
        qubits = np.flatnonzero(images == index).tolist()
        targets = [f"{'!' * int(negated[qubit])}{qubit}" for qubit in qubits]
        builder.measure(f"M{pauli}", targets, (("data", qubit) for qubit in qubits))
