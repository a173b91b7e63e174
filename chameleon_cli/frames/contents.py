"""The fields of a frame: its code, its placement on the chip, its gates and its scores.

`Frame` calls the writer and the summary. Its fields are in this module, so that those two can use them
without importing `Frame` in turn.
"""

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
"""For each data qubit, a frame gate for each of its waits between gates, in the order that the waits first
occur. Every such wait has an entry, but a program plays only the gates of the long waits."""


def joined_gates(gates: np.ndarray, between_gates: BetweenGates) -> np.ndarray:
    """Return one array with a gate for every slot: the idle windows' `gates`, then all of `between_gates`."""
    return np.array([*gates, *(gate for own in between_gates for gate in own)], int)


@dataclass(frozen=True, kw_only=True)
class Placement:
    """The physical qubits that a memory lies on, by their ids in the calibration.

    Attributes:
        data: The qubit of each slot in the idle windows. For a code, these are its data qubits in order.
        ancillas: The qubits that have no idle window. For a code, they are in the order of its checks.
        uncalibrated_couplers: The couplers that the circuit uses and the calibration gives no error for.
        positions: The (row, col) of each qubit that lies on a lattice.
        circuit_qubits: For a user's circuit, each qubit's (index in the circuit, id).
        wait_kinds: For a user's circuit, which of the circuit's kinds of idle window each slot belongs to.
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
        """The physical id of each qubit, keyed by the qubit's index in the circuit."""
        return dict(self.circuit_qubits or enumerate(self.data + self.ancillas))


@dataclass(frozen=True, kw_only=True)
class CircuitSource:
    """Where a frame's circuits come from, if they are not generated from its code alone.

    Attributes:
        name: The name to show in place of a code's.
        texts: The stim circuits as they were given: the X-basis and the Z-basis memory, or just one of them.
        files: The file that each circuit was read from, for messages.
        adaptation: For an adapted patch, the record that its circuits are built from. `texts` is then empty.
    """

    name: str
    texts: tuple[str, ...]
    files: tuple[str, ...] = field(default=(), compare=False)
    adaptation: Adaptation | None = None

    @classmethod
    def adapted(cls, adaptation: Adaptation) -> "CircuitSource":
        """Return the source of an adapted surface code's circuits."""
        return cls(name=f"surface:{adaptation.side}", texts=(), adaptation=adaptation)

    def named_texts(self) -> list[tuple[str, str]]:
        """Return (name, stim text) for each circuit. The name is the circuit's file, if that is known."""
        return list(zip(self.files or (self.name,) * len(self.texts), self.texts, strict=True))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FrameContents:
    """The part of a frame that is written to its file. docs/files.md describes the file.

    Attributes:
        rates: The physical (px, py, pz) of each slot over one idle window, with shape (n, 3).
        gates: The gate of each slot in the idle windows, as indices into GATES, with shape (n,).
        score: The idle-only score, which every frame has.
        device_score, per_round, estimate: For a frame that was chosen on its whole circuit: the circuit's
            scores or failure rates, the same per round, and how they were obtained.
        fixed_pattern: The best frame on the same qubits that needs no search.
        device: The noise parameters of the whole chip, if the frame keeps them.
        circuit: The source of the circuits, or None if they are generated from the code alone.
        between_gates: The gates in the waits between gates. Empty if the frame has none of its own there.
    """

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
        """The gate of every slot, for scoring and simulating: `gates`, then all of `between_gates`."""
        return joined_gates(self.gates, self.between_gates)

    @property
    def adaptation(self) -> Adaptation | None:
        return self.circuit.adaptation if self.circuit else None

    @property
    def surface_side(self) -> int | None:
        """The D of surface:D, whether or not the patch was adapted. None for any other code."""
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
        """Return an (x, y) at which to draw each data qubit.

        These are the positions on the chip if they are known, or else the code's own coordinates. If the code
        has none either, the qubits fill the rows of a square.
        """
        if self.is_on_lattice:
            return [(col, row) for row, col in map(self.placement.positions.__getitem__, self.placement.data)]
        width = int(np.ceil(np.sqrt(self.code.n)))
        return list(
            self.code.coordinates or [(qubit % width, qubit // width) for qubit in range(self.code.n)]
        )
