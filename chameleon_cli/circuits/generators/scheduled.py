"""The memory circuit of any CSS code that has a schedule.

Each check's ancilla starts in |+> and controls an X or a Z on each of the check's data qubits. The data
qubits get no other gates, so they stay in the code's own basis throughout.
"""

from functools import cached_property

from chameleon_cli.circuits.generators.detectors import CodeGenerator
from chameleon_cli.circuits.ideal.layers import CircuitBuilder


class Scheduled(CodeGenerator):
    """The generator that writes the layers of `code.schedule` as the gates of each round."""

    @cached_property
    def steps(self) -> list[list[tuple[int, int]]]:
        """The (ancilla, data qubit) pairs of each layer."""
        code = self.code
        assert code.schedule is not None
        return [[(code.n + check, qubit) for check, qubit in layer] for layer in code.schedule.layers]

    @property
    def x_ancillas(self) -> range:
        return self.ancillas

    def entangle(self, builder: CircuitBuilder) -> None:
        first_z_ancilla = self.code.n + len(self.code.x_checks)
        builder.change_basis(())
        for pairs in self.steps:
            builder.gate("CX", [qubit for pair in pairs if pair[0] < first_z_ancilla for qubit in pair])
            builder.gate("CZ", [qubit for pair in pairs if pair[0] >= first_z_ancilla for qubit in pair])
            builder.tick()
