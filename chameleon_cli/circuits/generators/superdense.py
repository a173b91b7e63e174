"""The colour code's superdense memory circuit (Gidney and Jones, arXiv:2312.08813), for a square lattice.

Each hexagon has two ancillas in a Bell pair, and each of them touches three of its data qubits. The data
qubits are first added onto the ancillas and then the ancillas onto the data, so that measuring the pair gives
the X check and the Z check at once. An odd Z check leaves an X on the second ancilla's data qubits. That is
not corrected, but allowed for in the detectors and the observable.
"""

from collections.abc import Collection
from dataclasses import dataclass

from chameleon_cli.circuits.generators.detectors import CodeDetectors, Points, couplers_of
from chameleon_cli.circuits.ideal.builder import CircuitBuilder
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import Layer
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.codes.geometric import color_rings

Pairs = list[tuple[int, int]]
_ORDER = ((2, 1), (3, 0), (4, 5))
"""For each of three layers, the place round the hexagon that the X ancilla and the Z ancilla touch."""


def superdense_steps(code: CssCode) -> list[Pairs]:
    """The (X ancilla, Z ancilla) pairs, and then the (ancilla, data qubit) pairs of each of three layers."""
    rings = color_rings(code.distance or 0)
    first_z = code.n + len(code.x_checks)
    z_ancilla = {check: first_z + index for index, check in enumerate(code.z_checks)}
    bell = [(code.n + index, z_ancilla[check]) for index, check in enumerate(code.x_checks)]
    return [
        bell,
        *(
            [
                (ancilla, qubit)
                for pair, check in zip(bell, code.x_checks, strict=True)
                for ancilla, place in zip(pair, places, strict=True)
                if (qubit := rings[check][place]) is not None
            ]
            for places in _ORDER
        ),
    ]


@dataclass(frozen=True)
class Superdense:
    """The generator of a colour code's circuits. Qubit i is data qubit i, and n+j the ancilla of check j."""

    code: CssCode

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        return couplers_of(superdense_steps(self.code))

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        detectors = CodeDetectors(code=self.code, basis=basis, rounds=rounds, points=points)
        return IdealCircuit(layers=_layers(detectors), known_own=detectors.own_symptoms)


def _layers(detectors: CodeDetectors) -> list[Layer]:
    code = detectors.code
    builder = CircuitBuilder()
    bell, *steps = superdense_steps(code)
    data = range(code.n)
    ancillas = range(code.n, code.n + len(code.checks))
    x_ancillas = ancillas[: len(code.x_checks)]
    in_x = data if detectors.basis == "x" else ()
    leaves_x: dict[int, list[int]] = {qubit: [] for qubit in data}
    for ancilla, qubit in (pair for pairs in steps for pair in pairs if pair[0] not in x_ancillas):
        leaves_x[qubit].append(ancilla - code.n)

    def flips(layer: int, support: Collection[int]) -> list[tuple[int, int]]:
        """The results of a round that flip a product of Z."""
        return [(layer, check) for qubit in support for check in leaves_x[qubit]] if layer >= 0 else []

    def write_detectors(layer: int) -> None:
        detectors.write_layer(
            builder,
            layer,
            lambda check: flips(layer - 1, code.checks[check]) if check >= len(x_ancillas) else (),
        )

    detectors.write_coordinates(builder, with_ancillas=True)
    builder.reset(data, plus=in_x)
    builder.tick()
    builder.turn(())
    for layer in range(detectors.rounds):
        builder.reset(ancillas, plus=x_ancillas)
        builder.tick()
        builder.controlled_xs(bell)
        builder.controlled_xs(*([(qubit, ancilla) for ancilla, qubit in pairs] for pairs in steps))
        builder.controlled_xs(*steps)
        builder.controlled_xs(bell)
        is_last = layer == detectors.rounds - 1
        builder.turn([*x_ancillas, *(in_x if is_last else ())])
        builder.measure("M", ancillas, ((layer, check) for check in range(len(ancillas))))
        write_detectors(layer)
        if not is_last:
            builder.tick()
    builder.measure("M", data, (("data", qubit) for qubit in data))
    write_detectors(detectors.rounds)
    rounds = range(detectors.rounds) if detectors.basis == "z" else ()
    detectors.write_observables(
        builder, (key for layer in rounds for key in flips(layer, code.logicals[1][0]))
    )
    return builder.layers()
