"""The heavy-hexagon code's memory circuit (Chamberland et al., arXiv:1907.09528), for IBM's lattice.

The d×d data qubits lie in d chains, with a *flag* qubit between neighbours in a chain. A round measures the X
gauges and then the Z gauges, so the data qubits have two idle windows. A Z gauge is two neighbours in a
chain, and is measured on their flag. An X gauge is a square of four data qubits. It is measured on a *bridge*
qubit between two chains, through the bridge's two flags. At the ends of the chains, extra flags connect the
bridges, as in Sundaresan et al. (arXiv:2203.07205).

A fault on a flag can put X on both of its data qubits, which would halve the distance. Such a fault also
flips the flag's result, so the detectors treat that result as an X on one of the two data qubits.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from chameleon_cli.circuits.generators.detectors import Points, couplers_of
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import CircuitBuilder, Layer
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.support.errors import ChameleonError

Cell = tuple[int, int]
_MAX_DISTANCE = 15


def heavy_hex_distance(spec: object) -> int | None:
    """Return D if `spec` has the form heavy-hex:D, and otherwise None. Refuse a D that is not supported."""
    named = re.fullmatch(r"heavy[-_ ]?hex:(-?[0-9]{1,9})", str(spec).strip().lower())
    if named and int(named[1]) not in range(3, _MAX_DISTANCE + 1, 2):
        raise ChameleonError(
            f"{spec}: the distance must be odd, from 3 to {_MAX_DISTANCE}, as in heavy-hex:3"
        )
    return int(named[1]) if named else None


class _Patch:
    """The numbering of the qubits, which are located by (row, chain) cells.

    Flag (r, c) follows data qubit (r, c) in chain c, and bridge (r, c) joins flags (r, c) and (r, c + 1).

    Attributes:
        data, flags, bridges: The qubit index at each cell.
        inner_flags: The cells of the flags between two data qubits, which measure the Z gauges.
        bridged_flags: The cells of the flags next to a bridge, which help to measure the X gauges.
        z_checks: For each Z stabilizer, the cells of the one or two Z gauges whose product it is.
    """

    def __init__(self, d: int) -> None:
        self.d = d
        self.data = {divmod(qubit, d): qubit for qubit in range(d * d)}
        squares = [(r, c) for r in range(-1, d) for c in range(d - 1) if (r + c) % 2 == 0]
        self.inner_flags = [(r, c) for r in range(d - 1) for c in range(d)]
        self.bridged_flags = [(r, c + side) for r, c in squares for side in (0, 1)]
        self.flags = {
            cell: d * d + index for index, cell in enumerate(sorted({*self.inner_flags, *self.bridged_flags}))
        }
        self.bridges = {cell: d * d + len(self.flags) + index for index, cell in enumerate(squares)}
        self.ancillas = [*self.flags.values(), *self.bridges.values()]
        self.z_checks = [
            [(r, col) for col in (c, c + 1) if 0 <= col < d]
            for r in range(d - 1)
            for c in range(-1, d)
            if (r + c) % 2
        ]

    def flag_data_layers(self, cells: list[Cell]) -> list[list[tuple[int, int]]]:
        """Return two layers of (flag, data qubit) pairs, which join these flags to their data qubits."""
        return [
            [(self.flags[r, c], self.data[r + down, c]) for r, c in cells if (r + down, c) in self.data]
            for down in (0, 1)
        ]

    def bridge_flag_layers(self) -> list[list[tuple[int, int]]]:
        """Return two layers of (bridge, flag) pairs, which join every bridge to its two flags."""
        return [
            [(bridge, self.flags[r, c + side]) for (r, c), bridge in self.bridges.items()] for side in (0, 1)
        ]


@dataclass(frozen=True)
class HeavyHex:
    """The generator of the heavy-hexagon code's circuits. It ignores `points` and uses its own layout."""

    distance: int

    @property
    def couplers(self) -> tuple[tuple[int, int], ...]:
        patch = _Patch(self.distance)
        return couplers_of(
            [*patch.flag_data_layers([*patch.inner_flags, *patch.bridged_flags]), *patch.bridge_flag_layers()]
        )

    def circuit(self, basis: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        return IdealCircuit(layers=_layers(self.distance, basis, rounds))


def _layers(distance: int, basis: str, rounds: int) -> list[Layer]:
    """Return the layers of the memory circuit in one basis."""
    patch = _Patch(distance)
    builder = CircuitBuilder()
    data = range(distance**2)
    in_x = data if basis == "x" else ()
    for shift, cells in (((0, 0), patch.data), ((1, 0), patch.flags), ((1, 1), patch.bridges)):
        for (r, c), qubit in cells.items():
            builder.add("QUBIT_COORDS", [qubit], (2 * r + shift[0] + 1, 2 * c + shift[1]))
    builder.reset([*data, *patch.ancillas], plus=[*in_x, *patch.bridges.values()])
    builder.tick()
    for round_index in range(rounds):
        _measure_x_gauges(builder, patch, round_index, is_known=round_index > 0 or basis == "x")
        is_last = round_index == rounds - 1
        builder.cx_layers(
            *([(qubit, flag) for flag, qubit in pairs] for pairs in patch.flag_data_layers(patch.inner_flags))
        )
        builder.change_basis(in_x if is_last else ())
        measured_flags = [patch.flags[cell] for cell in patch.inner_flags]
        builder.measure("M", measured_flags, (("z", round_index, cell) for cell in patch.inner_flags))
        for gauges in patch.z_checks if round_index > 0 or basis == "z" else ():
            results = [
                ("z", each_round, cell)
                for each_round in (round_index - 1, round_index)
                if each_round >= 0
                for cell in gauges
            ]
            # The flag in row r stands for an X on the data qubit in row r + 1.
            flags = [("flag", round_index, (r - up, c)) for r, c in gauges for up in (0, 1) if r - up >= 0]
            _write_detector(builder, [*results, *filter(builder.has_measured, flags)], gauges[0], round_index)
        if not is_last:
            builder.tick()
            builder.reset(patch.ancillas, plus=patch.bridges.values())
            builder.tick()
    builder.measure("M", data, (("data", divmod(qubit, distance)) for qubit in data))
    _write_ending(builder, patch, basis, rounds)
    return builder.layers()


def _measure_x_gauges(builder: CircuitBuilder, patch: _Patch, round_index: int, *, is_known: bool) -> None:
    """Write the first half of round `round_index`: the X gauges' gates, measurements and detectors.

    `is_known` says whether the X stabilizers already have known values, without which they give no detector.
    """
    bridges = list(patch.bridges.values())
    flags = [patch.flags[cell] for cell in patch.bridged_flags]
    builder.cx_layers(*patch.bridge_flag_layers())
    builder.cx_layers(*patch.flag_data_layers(patch.bridged_flags))
    builder.cx_layers(*patch.bridge_flag_layers())
    builder.change_basis(bridges)
    keys = [
        *(("x", round_index, cell) for cell in patch.bridges),
        *(("flag", round_index, cell) for cell in patch.bridged_flags),
    ]
    builder.measure("M", [*bridges, *flags], keys)
    for c in range(patch.d - 1) if is_known else ():
        strip = [
            ("x", each_round, cell)
            for each_round in (round_index - 1, round_index)
            if each_round >= 0
            for cell in patch.bridges
            if cell[1] == c
        ]
        _write_detector(builder, strip, (-1, c), round_index)
    builder.tick()
    builder.reset([patch.flags[cell] for cell in patch.inner_flags])
    builder.tick()


def _write_detector(builder: CircuitBuilder, keys: Sequence[Hashable], cell: Cell, round_index: int) -> None:
    builder.add("DETECTOR", builder.records(keys), (2 * cell[0] + 2, 2 * cell[1], round_index))


def _write_ending(builder: CircuitBuilder, patch: _Patch, basis: str, rounds: int) -> None:
    """Write the detectors and the observable that come from the final readout of the data qubits."""
    d = patch.d
    if basis == "z":
        for gauges in patch.z_checks:
            keys = [
                key
                for r, c in gauges
                for key in (("z", rounds - 1, (r, c)), ("data", (r, c)), ("data", (r + 1, c)))
            ]
            _write_detector(builder, keys, gauges[0], rounds)
    else:
        for c in range(d - 1):
            last = [("x", rounds - 1, cell) for cell in patch.bridges if cell[1] == c]
            _write_detector(
                builder,
                [*last, *(("data", (r, c + side)) for r in range(d) for side in (0, 1))],
                (-1, c),
                rounds,
            )
    line = [("data", (0, at) if basis == "z" else (at, 0)) for at in range(d)]
    builder.add("OBSERVABLE_INCLUDE", builder.records(line), (0,))
