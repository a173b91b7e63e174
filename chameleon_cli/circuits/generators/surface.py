"""The rotated surface code's memory circuit, in CZ gates.

A round is: one-qubit layer, CZ, one-qubit layer, CZ, CZ, one-qubit layer, CZ, one-qubit layer. Then the
ancillas are measured and reset while the data qubits wait.
"""

from functools import cached_property

from chameleon_cli.circuits.generators.detectors import CodeGenerator
from chameleon_cli.circuits.ideal.layers import CircuitBuilder
from chameleon_cli.codes.geometric import faces_of_checks

CORNER_ORDER = {"x": ((0, 0), (0, 1), (1, 0), (1, 1)), "z": ((0, 0), (1, 0), (0, 1), (1, 1))}
"""For each type of check, the (down, right) corner of its face that the ancilla touches in each CZ layer.

The last two qubits of a check lie at right angles to the logical operator of the same type, so a hook error
does not reduce the distance. Rotating the patch on the chip gives the mirror images of this order."""


class Surface(CodeGenerator):
    """The generator of the rotated surface code's circuits.

    A data qubit meets checks of one type in CZ layers 0 and 3, and checks of the other type in layers 1 and
    2. It is held in the X basis while it meets X checks.
    """

    @cached_property
    def steps(self) -> list[list[tuple[int, int]]]:
        """The (ancilla, data qubit) pairs of each of the four CZ layers."""
        code = self.code
        side = round(code.n**0.5)
        steps: list[list[tuple[int, int]]] = [[], [], [], []]
        for check, (top, left) in enumerate(faces_of_checks(code)):
            for step, (down, right) in enumerate(CORNER_ORDER["x" if check < len(code.x_checks) else "z"]):
                row = top + down
                col = left + right
                if 0 <= row < side and 0 <= col < side:
                    steps[step].append((code.n + check, row * side + col))
        return steps

    @property
    def x_ancillas(self) -> range:
        return self.ancillas

    def entangle(self, builder: CircuitBuilder) -> None:
        data = range(self.code.n)
        steps = self.steps
        for in_x_basis, group in ((data[::2], steps[:1]), (data[1::2], steps[1:3]), (data[::2], steps[3:])):
            builder.change_basis(in_x_basis)
            for pairs in group:
                builder.gate("CZ", [qubit for pair in pairs for qubit in pair])
                builder.tick()
