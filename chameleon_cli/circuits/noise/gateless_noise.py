"""Code capacity and phenomenological noise: circuits with no gates, which measure each check with MPP."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.generators.detectors import CodeDetectors
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import CircuitBuilder, Layer
from chameleon_cli.circuits.noise.channels import Exposure, NoisyLayers, NoisyStep
from chameleon_cli.frames.cliffords import NEGATED, PAULIS, image_of


@dataclass(frozen=True)
class DirectChecks:
    """A `NoisyCircuit` whose every round has idle noise on the data, and then measures each check directly.

    The frame is applied by deforming the checks, the preparation and the final readout.

    Attributes:
        layout: The code, the basis, the number of rounds and the numbering of the detectors.
        measure_flip: The probability that a check's result is wrong.
    """

    layout: CodeDetectors
    measure_flip: float

    @cached_property
    def ideal(self) -> IdealCircuit:
        layers = self._layers(np.zeros(self.layout.code.n, int))
        return IdealCircuit(layers=layers, known_own_symptoms=self.layout.own_symptoms)

    def template(self) -> NoisyLayers:
        """Return the noisy layers under the identity frame. No frame adds any noise here."""
        return self._with_idling(list(self.ideal.layers))

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        """Return the noisy layers with the checks deformed by the frame `gates`."""
        return self._with_idling(self._layers(gates))

    def _with_idling(self, layers: list[Layer]) -> NoisyLayers:
        """Return the layers with idle noise just before each round's MPP.

        The MPP is the last operation of its layer. The last layer is the final readout, and gets no noise.
        """
        data = np.arange(self.layout.code.n)
        noisy: list[list[NoisyStep]] = [list(layer.operations) for layer in layers]
        for steps in noisy[-1 - self.layout.rounds : -1]:
            steps.insert(-1, Exposure(kind="idle", qubits=data, slots=data))
        return noisy

    def _layers(self, gates: np.ndarray) -> list[Layer]:
        """Return the layers under a frame, with no idle noise. Code capacity begins with an extra round."""
        builder = CircuitBuilder()
        layout = self.layout
        layout.write_coordinates(builder, with_ancillas=False)
        _prepare(builder, layout.basis, gates)
        products = _deformed_checks(layout, gates)
        for layer in range(-1 if layout.has_perfect_round else 0, layout.rounds):
            keys = ((layer, check) for check in range(len(products)))
            builder.measure("MPP", products, keys, self.measure_flip)
            builder.tick()
            layout.write_layer(builder, layer)
        _read_out(builder, layout.basis, gates)
        layout.write_layer(builder, layout.rounds)
        layout.write_observables(builder)
        return builder.layers()


def _prepare(builder: CircuitBuilder, basis: str, gates: np.ndarray) -> None:
    """Prepare each qubit in the +1 eigenstate of its frame gate's image of the basis Pauli."""
    images = image_of(basis, gates)
    for index, pauli in enumerate(PAULIS):
        builder.gate(f"R{pauli}", np.flatnonzero(images == index).tolist())
    # An image with a minus sign is always -X for X or -Z for Z, so the other basis's Pauli flips the state.
    builder.gate("X" if basis == "z" else "Z", np.flatnonzero(NEGATED[basis][gates]).tolist())
    builder.tick()


def _deformed_checks(layout: CodeDetectors, gates: np.ndarray) -> list[str]:
    """Return each check under the frame as an MPP target, such as `!X0*Z1`."""
    images = {kind: image_of(kind, gates) for kind in "xz"}
    products = []
    for check, support in enumerate(layout.code.checks):
        kind = layout.check_type(check)
        sign = "!" * int(NEGATED[kind][gates[list(support)]].sum() % 2)
        products.append(sign + "*".join(f"{PAULIS[images[kind][qubit]]}{qubit}" for qubit in support))
    return products


def _read_out(builder: CircuitBuilder, basis: str, gates: np.ndarray) -> None:
    """Measure each data qubit in its frame gate's image of the basis Pauli."""
    images = image_of(basis, gates)
    negated = NEGATED[basis][gates]
    for index, pauli in enumerate(PAULIS):
        qubits = np.flatnonzero(images == index).tolist()
        targets = [f"{'!' * int(negated[qubit])}{qubit}" for qubit in qubits]
        builder.measure(f"M{pauli}", targets, (("data", qubit) for qubit in qubits))
