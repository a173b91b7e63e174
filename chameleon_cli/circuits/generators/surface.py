"""The rotated surface code's memory circuit, in CZ gates.

A round is: one-qubit layer, CZ, one-qubit layer, CZ, CZ, one-qubit layer, CZ, one-qubit layer. Then the
ancillas are measured and reset while the data qubits wait.
"""

from dataclasses import dataclass

from chameleon_cli.circuits.generators.detectors import CodeDetectors, Points, couplers_of
from chameleon_cli.circuits.ideal.builder import CircuitBuilder
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import Layer
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.codes.geometric import faces_of_checks

# The last two qubits of each check lie across its own type of logical, so that an ancilla fault halfway
# does not shorten the distance. Turning the patch on the chip gives this order's mirror images.
CORNER_ORDER = {"x": ((0, 0), (0, 1), (1, 0), (1, 1)), "z": ((0, 0), (1, 0), (0, 1), (1, 1))}


def surface_steps(code: CssCode) -> list[list[tuple[int, int]]]:
    """The (ancilla, data qubit) pairs of each of the four CZ layers."""
    side = round(code.n**0.5)
    steps: list[list[tuple[int, int]]] = [[], [], [], []]
    for check, (top, left) in enumerate(faces_of_checks(code)):
        for step, (down, right) in enumerate(CORNER_ORDER["x" if check < len(code.x_checks) else "z"]):
            row = top + down
            col = left + right
            if 0 <= row < side and 0 <= col < side:
                steps[step].append((code.n + check, row * side + col))
    return steps


@dataclass(frozen=True)
class Surface:
    """The generator of a surface code's circuits. Qubit i is data qubit i, and n+j the ancilla of check j."""

    code: CssCode

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        return couplers_of(surface_steps(self.code))

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        detectors = CodeDetectors(code=self.code, basis=basis, rounds=rounds, points=points)
        return IdealCircuit(layers=_layers(detectors), known_own=detectors.own_symptoms)


def _layers(detectors: CodeDetectors) -> list[Layer]:
    """A data qubit meets checks of one type in steps 0 and 3, and of the other in steps 1 and 2."""
    code = detectors.code
    builder = CircuitBuilder()
    steps = surface_steps(code)
    data = range(code.n)
    ancillas = range(code.n, code.n + len(code.checks))
    in_x = data if detectors.basis == "x" else ()
    detectors.write_coordinates(builder, with_ancillas=True)
    builder.reset(data, plus=in_x)
    builder.tick()
    builder.turn(())
    for layer in range(detectors.rounds):
        builder.reset(ancillas, plus=ancillas)
        builder.tick()
        for turned, group in ((data[::2], steps[:1]), (data[1::2], steps[1:3]), (data[::2], steps[3:])):
            builder.turn(turned)
            for pairs in group:
                builder.gate("CZ", [qubit for pair in pairs for qubit in pair])
                builder.tick()
        is_last = layer == detectors.rounds - 1
        builder.turn([*ancillas, *(in_x if is_last else ())])
        builder.measure("M", ancillas, ((layer, check) for check in range(len(ancillas))))
        detectors.write_layer(builder, layer)
        if not is_last:
            builder.tick()
    builder.measure("M", data, (("data", qubit) for qubit in data))
    detectors.write_layer(builder, detectors.rounds)
    detectors.write_observables(builder)
    return builder.layers()
