"""Which physical qubit plays each part of a code or a circuit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from chameleon_cli.calibration.chip.device import Position


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Physical qubit ids in code order, ancilla ids in check order, and any known (row, col).

    For a user's circuit, `data` has the qubit of each slot, `ancillas` the qubits that never wait, and
    `circuit_qubits` each qubit's index in the circuit with its id. `wait_kinds` numbers each slot's wait.
    """

    data: tuple[str, ...]
    ancillas: tuple[str, ...] = ()
    uncalibrated_couplers: tuple[tuple[str, str], ...] = ()
    positions: Mapping[str, Position] = field(default_factory=dict, compare=False)
    circuit_qubits: tuple[tuple[int, str], ...] = ()
    wait_kinds: tuple[int, ...] = ()

    @property
    def qubit_ids(self) -> tuple[str, ...]:
        """Every physical qubit once, in the order of the circuit's indices."""
        return tuple(qubit for _, qubit in self.circuit_qubits) or self.data + self.ancillas

    @property
    def qubit_map(self) -> dict[int, str]:
        """From each qubit's index in the circuit to its physical id."""
        return dict(self.circuit_qubits or enumerate(self.data + self.ancillas))
