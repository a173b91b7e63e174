"""What a frame holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from chameleon_cli.calibration.chip.device import Device, Position
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.adaptation import Adaptation
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.frames.sections import DeviceScore, FixedPattern, FrameInputs, Score, ScoreEstimate

BetweenGates = tuple[tuple[int, ...], ...]
"""For each qubit, its gates in the waits between gates, in the order in which those first occur."""


def joined_gates(gates: np.ndarray, between_gates: BetweenGates) -> np.ndarray:
    return np.array([*gates, *(gate for own in between_gates for gate in own)], int)


@dataclass(frozen=True, kw_only=True)
class Placement:
    """The physical qubits that a memory lies on, by their ids in the calibration.

    Attributes:
        data: The qubit of each slot. For a code, those are its data qubits in order.
        ancillas: The qubits that never wait. For a code, they are in the order of its checks.
        positions: The (row, col) of any qubits on a lattice.
        circuit_qubits: For a user's circuit, each qubit's index in it, with its id.
        wait_kinds: For a user's circuit, the number of each slot's kind of idle window.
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


@dataclass(frozen=True, kw_only=True)
class CircuitSource:
    """A user's stim circuits as they were given: the X-basis and the Z-basis memory, or just one.

    An adapted surface code has its `adaptation` in their place.
    """

    name: str
    texts: tuple[str, ...]
    files: tuple[str, ...] = field(default=(), compare=False)
    adaptation: Adaptation | None = None

    @classmethod
    def adapted(cls, adaptation: Adaptation) -> "CircuitSource":
        return cls(name=f"surface:{adaptation.side}", texts=(), adaptation=adaptation)

    def named_texts(self) -> list[tuple[str, str]]:
        return list(zip(self.files or (self.name,) * len(self.texts), self.texts, strict=True))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FrameContents:
    """The part of a frame that is written to its file."""

    code: CssCode
    placement: Placement
    rates: np.ndarray
    gates: np.ndarray
    score: Score
    options: Options
    inputs: FrameInputs
    device_score: DeviceScore | None = None
    per_round: DeviceScore | None = None
    estimate: ScoreEstimate | None = None
    fixed_pattern: FixedPattern | None = None
    device: Device | None = None
    circuit: CircuitSource | None = None
    between_gates: BetweenGates = ()

    @property
    def all_gates(self) -> np.ndarray:
        """`gates` followed by all of `between_gates`. This is the form that is scored and simulated."""
        return joined_gates(self.gates, self.between_gates)

    @property
    def adaptation(self) -> Adaptation | None:
        return self.circuit.adaptation if self.circuit else None

    @property
    def surface_side(self) -> int | None:
        """The D of surface:D, whether or not it was adapted."""
        if self.adaptation:
            return self.adaptation.side
        return self.code.distance if self.code.family == "surface" else None

    @property
    def gate_names(self) -> list[str]:
        return [GATES[gate] for gate in self.gates]

    @property
    def objective(self) -> Objective:
        return self.options.objective

    @property
    def is_on_lattice(self) -> bool:
        return all(qubit in self.placement.positions for qubit in self.placement.data)

    def data_coordinates(self) -> list[tuple[float, float]]:
        """(x, y) of each data qubit: on the chip if known, else in the code's own picture, else in rows."""
        if self.is_on_lattice:
            return [(col, row) for row, col in map(self.placement.positions.__getitem__, self.placement.data)]
        width = int(np.ceil(np.sqrt(self.code.n)))
        return list(
            self.code.coordinates or [(qubit % width, qubit // width) for qubit in range(self.code.n)]
        )
