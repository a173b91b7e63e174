"""The rotated surface code's memory circuit, in CZ gates.

A round is: one-qubit layer, CZ, one-qubit layer, CZ, CZ, one-qubit layer, CZ, one-qubit layer. Then the
ancillas are measured and reset while the data qubits wait.
"""

from functools import cached_property

from chameleon_cli.circuits.generators.detectors import CodeGenerator
from chameleon_cli.circuits.ideal.layers import CircuitBuilder
from chameleon_cli.codes.geometric import faces_of_checks

# The last two qubits of each check lie across its own type of logical, so that an ancilla fault halfway
# does not shorten the distance. Turning the patch on the chip gives this order's mirror images.
CORNER_ORDER = {"x": ((0, 0), (0, 1), (1, 0), (1, 1)), "z": ((0, 0), (1, 0), (0, 1), (1, 1))}


class Surface(CodeGenerator):
    """A data qubit meets checks of one type in steps 0 and 3, and of the other in steps 1 and 2."""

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
        for turned, group in ((data[::2], steps[:1]), (data[1::2], steps[1:3]), (data[::2], steps[3:])):
            builder.change_basis(turned)
            for pairs in group:
                builder.gate("CZ", [qubit for pair in pairs for qubit in pair])
                builder.tick()
