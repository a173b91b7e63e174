"""The colour code's superdense memory circuit (Gidney and Jones, arXiv:2312.08813), for a square lattice.

Each hexagon has two ancillas in a Bell pair, and each ancilla touches three of the hexagon's data qubits. CX
gates run first from the data to the ancillas and then from the ancillas to the data, so that measuring the
pair gives the X check and the Z check at once. A Z check with the result 1 leaves an X on the data qubits of
the Z ancilla. This byproduct is not corrected, but folded into the detectors and the observable.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from itertools import chain

from chameleon_cli.circuits.generators.detectors import CodeGenerator
from chameleon_cli.circuits.ideal.layers import CircuitBuilder
from chameleon_cli.codes.geometric import color_rings

Pairs = list[tuple[int, int]]
_ORDER = ((2, 1), (3, 0), (4, 5))
"""For each of three layers, the corners of the hexagon that the X ancilla and the Z ancilla touch."""


class Superdense(CodeGenerator):
    """The generator of a colour code's circuits."""

    @cached_property
    def steps(self) -> list[Pairs]:
        """The (X ancilla, Z ancilla) pairs, and then three layers of (ancilla, data qubit) pairs."""
        code = self.code
        rings = color_rings(code.distance or 0)
        z_ancilla = dict(zip(code.z_checks, self.ancillas[len(code.x_checks) :], strict=True))
        bell = [(code.n + index, z_ancilla[check]) for index, check in enumerate(code.x_checks)]
        steps: list[Pairs] = [[] for _ in _ORDER]
        for pairs, corners in zip(steps, _ORDER, strict=True):
            for ancillas, check in zip(bell, code.x_checks, strict=True):
                for ancilla, corner in zip(ancillas, corners, strict=True):
                    if (qubit := rings[check][corner]) is not None:
                        pairs.append((ancilla, qubit))
        return [bell, *steps]

    @property
    def x_ancillas(self) -> range:
        return self.ancillas[: len(self.code.x_checks)]

    def entangle(self, builder: CircuitBuilder) -> None:
        bell, *steps = self.steps
        builder.cx_layers(bell)
        builder.cx_layers(*([(qubit, ancilla) for ancilla, qubit in pairs] for pairs in steps))
        builder.cx_layers(*steps)
        builder.cx_layers(bell)

    @cached_property
    def _byproduct_checks(self) -> dict[int, list[int]]:
        """For each data qubit, the Z checks that leave an X on it when their result is 1."""
        checks = defaultdict(list)
        for ancilla, qubit in chain.from_iterable(self.steps[1:]):
            if ancilla not in self.x_ancillas:
                checks[qubit].append(ancilla - self.code.n)
        return checks

    def flipped_by(self, support: Collection[int]) -> list[int]:
        return [check for qubit in support for check in self._byproduct_checks[qubit]]
