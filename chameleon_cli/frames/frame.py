"""A frame: a code on physical qubits, with a gate on each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.cliffords import GATES

OBJECTIVES = ("worst", "total", "x", "z")
Position = tuple[int, int]


def objective_value(objective: str, x: float, z: float) -> float:
    return {"worst": max(x, z), "total": x + z, "x": x, "z": z}[objective]


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Physical qubit ids in code order, ancilla ids in check order, and any known (row, col)."""

    data: tuple[str, ...]
    ancillas: tuple[str, ...] = ()
    uncalibrated_couplers: tuple[tuple[str, str], ...] = ()
    positions: Mapping[str, Position] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """`rates` are physical, one row a qubit. The three mappings are the file's sections of the same name."""

    code: CssCode
    placement: Placement
    rates: np.ndarray
    gates: np.ndarray
    score: Mapping[str, Any]
    options: Mapping[str, Any]
    inputs: Mapping[str, Any]

    @property
    def gate_names(self) -> list[str]:
        return [GATES[gate] for gate in self.gates]

    @property
    def objective(self) -> str:
        return str(self.options["objective"])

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
