"""A frame: a code on physical qubits, with a gate on each."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.calibration.device import Device
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.sections import DeviceScore, FrameInputs, FrameOptions, Score
from chameleon_cli.support.records import plain
from chameleon_cli.support.summary import Printable, Summary

Position = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class CircuitSource:
    """A user's stim circuits as they were given: the X-basis and the Z-basis memory, or just one."""

    name: str
    texts: tuple[str, ...]
    files: tuple[str, ...] = field(default=(), compare=False)

    def named_texts(self) -> list[tuple[str, str]]:
        return list(zip(self.files or (self.name,) * len(self.texts), self.texts, strict=True))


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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Frame(Printable):
    """A code on physical qubits, with one Clifford gate on each. `compile` and `read_frame` give one.

    Attributes:
        gate_names: The gate of each data qubit, in the code's order and named as in stim.
        placement: The physical ids of the `data` qubits, in the same order, and of the `ancillas`.
        rates: The data qubits' physical (px, py, pz), one row each.
        score, device_score, options, inputs: The sections of the frame file, with its keys as attributes.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("xyz:10", code="color:3")
    >>> len(frame.gate_names), frame.score.optimal, frame.to_dict()["format"]
    (7, True, 'chameleon-frame')
    """

    code: CssCode
    placement: Placement
    rates: np.ndarray
    gates: np.ndarray
    score: Score
    options: FrameOptions
    inputs: FrameInputs
    device_score: DeviceScore | None = None
    device: Device | None = None
    circuit: CircuitSource | None = None

    def to_dict(self) -> dict[str, Any]:
        """The frame as JSON values."""
        from chameleon_cli.frames.file import frame_to_document

        return dict(plain(frame_to_document(self)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the frame file at `path`, replacing any earlier file in one step."""
        from chameleon_cli.frames.file import write_frame

        write_frame(self, Path(path))

    def summary(self) -> Summary:
        from chameleon_cli.frames.wording import frame_summary

        return frame_summary(self)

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
