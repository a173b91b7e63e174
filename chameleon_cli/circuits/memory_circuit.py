"""The deformed code's memory experiment as a stim circuit.

Qubit i is the code's data qubit i; at circuit level, qubit n+j is the ancilla of check j.
"""

from collections.abc import Sequence

import numpy as np

from chameleon_cli.circuits.extraction import write_extraction
from chameleon_cli.circuits.memory import Memory
from chameleon_cli.circuits.stim_writer import StimWriter
from chameleon_cli.frames.cliffords import NEGATED, PAULIS, image_of

Point = tuple[float, float]


def memory_circuit(
    memory: Memory, gates: np.ndarray, data_points: Sequence[Point] = (), ancilla_points: Sequence[Point] = ()
) -> str:
    """Points default to the code's own picture, with each check at the centre of its qubits."""
    code, writer = memory.code, StimWriter()
    points = np.array(data_points or code.coordinates or [(qubit, 0) for qubit in range(code.n)], float)
    centres = ancilla_points or [tuple(points[list(check)].mean(axis=0).round(4)) for check in code.checks]
    is_circuit = memory.noise.model == "circuit"
    for qubit, point in enumerate([*points, *centres] if is_circuit else points):
        writer.add("QUBIT_COORDS", [qubit], tuple(point))

    def write_detectors(layer: int) -> None:
        for check, support in enumerate(code.checks):
            if (layer, check) in memory.detectors:
                now = (
                    [(layer, check)]
                    if layer < memory.noise.rounds
                    else [("data", qubit) for qubit in support]
                )
                before = [(layer - 1, check)] if writer.has_measured((layer - 1, check)) else []
                writer.add(
                    "DETECTOR",
                    writer.records([*now, *before]),
                    (*centres[check], layer, *memory.annotation(check)),
                )

    if is_circuit:
        write_extraction(writer, memory, gates, write_detectors)
    else:
        _prepare(writer, memory.basis, gates)
        if memory.noise.model == "capacity":
            _measure_checks(writer, memory, gates, layer=-1)
        for layer in range(memory.noise.rounds):
            for qubit, rates in enumerate(memory.rates):
                writer.noise("PAULI_CHANNEL_1", [qubit], *rates)
            _measure_checks(writer, memory, gates, layer)
            write_detectors(layer)
        _read_out(writer, memory.basis, gates)
    write_detectors(memory.noise.rounds)
    for index, logical in enumerate(code.flipped_logicals(memory.kind)):
        writer.add("OBSERVABLE_INCLUDE", writer.records(("data", qubit) for qubit in logical), (index,))
    return writer.text()


def _prepare(writer: StimWriter, basis: str, gates: np.ndarray) -> None:
    """Each qubit in the +1 eigenstate of its own image of the basis Pauli."""
    images = image_of(basis, gates)
    for index, pauli in enumerate(PAULIS):
        writer.gate(f"R{pauli}", np.flatnonzero(images == index).tolist())
    # A negated image keeps its letter, so the other basis's Pauli turns the state over.
    writer.gate("X" if basis == "z" else "Z", np.flatnonzero(NEGATED[basis][gates]).tolist())
    writer.add("TICK")


def _measure_checks(writer: StimWriter, memory: Memory, gates: np.ndarray, layer: int) -> None:
    images = {kind: image_of(kind, gates) for kind in "xz"}
    products = []
    for check, support in enumerate(memory.code.checks):
        kind = memory.check_type(check)
        sign = "!" * int(NEGATED[kind][gates[list(support)]].sum() % 2)
        products.append(sign + "*".join(f"{PAULIS[images[kind][qubit]]}{qubit}" for qubit in support))
    writer.measure(
        "MPP", products, ((layer, check) for check in range(len(products))), memory.noise.measure_flip
    )
    writer.add("TICK")


def _read_out(writer: StimWriter, basis: str, gates: np.ndarray) -> None:
    images, negated = image_of(basis, gates), NEGATED[basis][gates]
    for index, pauli in enumerate(PAULIS):
        qubits = np.flatnonzero(images == index).tolist()
        targets = [f"{'!' * int(negated[qubit])}{qubit}" for qubit in qubits]
        writer.measure(f"M{pauli}", targets, (("data", qubit) for qubit in qubits))
