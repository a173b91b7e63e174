"""From an ideal circuit to blocks of a chip's native gates. A barrier stands between each two blocks.

One-qubit gates are held back and multiplied until their qubit is next used, so that each run is one pulse.
That pulse goes where the qubit would idle anyway. A block of pulses is added only if some qubit has no such
place.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import TO_Z, Layer, Operation, Role
from chameleon_cli.circuits.noise.channels import NO_SLOT
from chameleon_cli.circuits.program.cliffords import CZ_FROM, IMAGES, NEEDS_PULSE, NUMBER, THEN, in_czs
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.parallelism import layers_within_limit
from chameleon_cli.circuits.program.steps import FrameGates, OneQubitGates, Pause, Planned, TwoQubitGates

_ECHOES = ("X", "Y")


@dataclass(kw_only=True)
class _Block:
    """The block that is being filled.

    Attributes:
        windows: The circuit's idle windows that it is part of.
        pairs: The number of its two-qubit gates.
        before: The gates that its qubits need first. They join the block before, unless one `needs_room`.
        entries: The frame's gates that begin its idle windows.
        echoes: The echo pulses of each waiting qubit.
    """

    windows: list[IdleWindow]
    collapses: bool = False
    entangles: bool = False
    needs_room: bool = False
    pairs: int = 0
    before: list[Planned] = field(default_factory=list)
    entries: list[Planned] = field(default_factory=list)
    steps: list[Planned] = field(default_factory=list)
    echoes: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))


def lowered(circuit: IdealCircuit, machine: Machine) -> list[list[Planned]]:
    """The circuit must have no feedback. Every qubit starts in |0>, so its first reset is left out."""
    lowering = _Lowering(circuit, machine)
    for layer, windows in layers_within_limit(circuit, machine.parallel_gates):
        lowering.add_layer(layer, windows)
    lowering.close_block()
    return lowering.blocks


class _Lowering:
    def __init__(self, circuit: IdealCircuit, machine: Machine) -> None:
        size = max(circuit.qubits) + 1
        self.blocks: list[list[Planned]] = []
        self._machine = machine
        self._qubits = np.array(circuit.qubits)
        self._block = _Block(windows=[])
        self._number = 0
        # For each qubit: the gate that is held back, and the last block that used it.
        self._held = np.zeros(size, int)
        self._last_used = np.zeros(size, int)
        self._is_started = np.zeros(size, bool)
        # An echo pulse outside an idle window is played where it stands, and is not held back.
        self._holds_echo = np.zeros(size, bool)
        # For each qubit that the frame has turned: its slot, and the product of its echo pulses so far.
        self._slots = np.full(size, NO_SLOT)
        self._echoes = np.zeros(size, int)
        # A Pauli that a sweep bit switches on is carried past the held gate.
        self._swept: list[tuple[str, int, int]] = []

    def add_layer(self, layer: Layer, windows: list[IdleWindow]) -> None:
        operations = [each for each in layer.operations if each.role != Role.NOISE]
        entangles = any(each.role == Role.TWO_QUBIT for each in operations)
        collapses = any(map(self._takes_time_to_collapse, operations))
        block = self._block
        goes_on = block.collapses and not block.entangles and not entangles and _same(block.windows, windows)
        if entangles or (collapses and not goes_on):
            self._open_block(_Block(windows=windows, collapses=collapses, entangles=entangles))
        for operation in operations:
            if not operation.acts:
                self._block.steps.append(
                    operation._replace(arguments=()) if operation.measures else operation
                )
            elif operation.role == Role.FEEDBACK:
                self._sweep(operation)
            else:
                for run in operation.disjoint_runs():
                    self._add(run, windows)

    def _takes_time_to_collapse(self, operation: Operation) -> bool:
        if operation.role != Role.COLLAPSE:
            return False
        return operation.measures or bool(self._is_started[operation.qubits].any())

    def _add(self, operation: Operation, windows: list[IdleWindow]) -> None:
        qubits = np.array(operation.qubits, int)
        if operation.role == Role.TWO_QUBIT:
            self._entangle_within_limit(operation.name, qubits.reshape(-1, 2))
        elif operation.role == Role.COLLAPSE:
            self._collapse(operation, qubits)
        elif operation.name in _ECHOES:
            self._echo(operation.name, qubits, windows)
        else:
            self._hold(operation.name, qubits)

    def _hold(self, name: str, qubits: np.ndarray) -> None:
        self._held[qubits] = THEN[self._held[qubits], NUMBER[name]]

    def _echo(self, name: str, qubits: np.ndarray, windows: list[IdleWindow]) -> None:
        under_way = [window for window in windows if any(window is other for other in self._block.windows)]
        is_waiting = np.isin(qubits, [qubit for window in under_way for qubit in window.slots])
        for qubit in qubits[is_waiting].tolist():
            self._block.echoes[qubit].append(name)
        self._echoes[qubits[is_waiting]] = THEN[self._echoes[qubits[is_waiting]], NUMBER[name]]
        self._hold(name, qubits[~is_waiting])
        self._holds_echo[qubits[~is_waiting]] = True

    def _sweep(self, operation: Operation) -> None:
        (qubit,) = operation.qubits
        before_held = abs(IMAGES[self._held[qubit]]).tolist().index("XYZ".index(operation.name[1]) + 1)
        self._swept.append((str(operation.targets[0]), qubit, before_held))

    def _entangle_within_limit(self, name: str, pairs: np.ndarray) -> None:
        """Play two-qubit gates, and open a new block whenever the current one reaches `parallel_gates`."""
        limit = self._machine.parallel_gates or sys.maxsize
        while len(pairs):
            if self._block.pairs == limit:
                self._open_block(_Block(windows=self._block.windows, entangles=True))
            count = min(len(pairs), limit - self._block.pairs)
            self._block.pairs += count
            self._entangle(name, pairs[:count])
            pairs = pairs[count:]

    def _entangle(self, name: str, pairs: np.ndarray) -> None:
        machine = self._machine
        played = pairs
        if machine.one_way:
            is_backwards = np.array([(b, a) in machine.one_way for a, b in pairs.tolist()])
            played = np.where(is_backwards[:, None], pairs[:, ::-1], pairs)
        for step, places in in_czs(name):
            if len(places) == 1:
                self._hold(step, pairs[:, places[0]])
                continue
            for gate, ends in CZ_FROM[machine.two_qubit_gate]:
                if len(ends) == 1:
                    self._hold(gate, played[:, ends[0]])
                else:
                    self._play(TwoQubitGates(played), played.ravel())
        if in_czs(name) and isinstance(self._block.steps[-1], TwoQubitGates):
            self._block.steps[-1] = TwoQubitGates(played, self._held[played])

    def _collapse(self, operation: Operation, qubits: np.ndarray) -> None:
        to_z = TO_Z[operation.basis]
        if operation.measures:
            inverted = qubits[[isinstance(target, str) for target in operation.targets]]
            self._hold(to_z, qubits)
            self._hold("X", inverted)
            self._play(Operation("M", tuple(qubits.tolist())), qubits)
            self._hold("X", inverted)
        if operation.resets:
            self._held[qubits] = 0
            self._swept = [entry for entry in self._swept if entry[1] not in qubits]
            if len(started := qubits[self._is_started[qubits]]):
                self._play(Operation("R", tuple(started.tolist())), started)
        self._hold(to_z, qubits)

    def _play(self, step: Planned, qubits: np.ndarray) -> None:
        is_first_use = self._last_used[qubits] < self._number
        self._release_before(qubits[is_first_use])
        self._block.steps += self._released(qubits[~is_first_use])
        self._block.steps.append(step)
        self._last_used[qubits] = self._number
        self._is_started[qubits] = True

    def _release_before(self, qubits: np.ndarray) -> None:
        if not len(qubits):
            return
        was_busy = self._last_used[qubits] == self._number - 1
        self._block.needs_room |= bool((was_busy & NEEDS_PULSE[self._held[qubits]]).any())
        self._block.before += self._released(qubits)

    def _released(self, qubits: np.ndarray) -> list[Planned]:
        """The steps that play these qubits' held gates, and undo the frame where it has turned them."""
        if not len(qubits):
            return []
        steps: list[Planned] = []
        is_turned = self._slots[qubits] != NO_SLOT
        if len(turned := qubits[is_turned]):
            steps.append(
                FrameGates(turned, self._held[turned], self._slots[turned], self._echoes[turned], False)
            )
        if len(plain := qubits[~is_turned & (self._held[qubits] != 0)]):
            steps.append(OneQubitGates(plain, self._held[plain], self._holds_echo[plain]))
        self._slots[qubits] = NO_SLOT
        self._clear(qubits)
        steps += [
            Operation(f"C{'XYZ'[pauli]}", (bit, qubit))
            for bit, qubit, pauli in self._swept
            if qubit in qubits
        ]
        self._swept = [entry for entry in self._swept if entry[1] not in qubits]
        return steps

    def _clear(self, qubits: np.ndarray) -> None:
        """Note that these qubits' held gates have been played."""
        for place, (bit, qubit, pauli) in enumerate(self._swept):
            if qubit in qubits:
                self._swept[place] = (bit, qubit, abs(IMAGES[self._held[qubit], pauli]) - 1)
        self._held[qubits] = 0
        self._echoes[qubits] = 0
        self._holds_echo[qubits] = False

    def _open_block(self, block: _Block) -> None:
        under_way = self._block.windows
        self.close_block()
        self._block = block
        self._number += 1
        for window in block.windows:
            if not any(window is other for other in under_way):
                self._enter(window)
            self._holds_echo[list(window.slots)] = False
        self._release_before(np.flatnonzero(self._holds_echo))

    def _enter(self, window: IdleWindow) -> None:
        qubits = np.array(list(window.slots), int)
        slots = np.array(list(window.slots.values()), int)
        self._release_before(qubits[self._slots[qubits] != NO_SLOT])
        self._block.entries.append(FrameGates(qubits, self._held[qubits], slots, self._echoes[qubits], True))
        self._clear(qubits)
        self._slots[qubits] = slots
        self._is_started[qubits] = True

    def close_block(self) -> None:
        block = self._block
        steps = [*block.steps, *self._pauses()] if block.collapses else block.steps
        if block.needs_room:
            self.blocks += [[*block.before, *block.entries], steps]
            return
        if block.before:
            self.blocks[-1] += block.before
        self.blocks.append([*block.entries, *steps])

    def _pauses(self) -> list[Planned]:
        """The idle qubits' time, with equal time on either side of each echo pulse."""
        by_echoes = defaultdict(list)
        for qubit in self._qubits[self._last_used[self._qubits] < self._number].tolist():
            by_echoes[tuple(self._block.echoes.get(qubit, ()))].append(qubit)
        steps: list[Planned] = []
        for echoes, listed in by_echoes.items():
            qubits = np.array(listed)
            if not echoes:
                steps.append(Pause(qubits, 1.0, is_bare=True))
            for name in echoes:
                half = Pause(qubits, 0.5 / len(echoes))
                steps += [half, OneQubitGates(qubits, np.full(len(qubits), NUMBER[name]), True), half]
        return steps


def _same(first: list[IdleWindow], second: list[IdleWindow]) -> bool:
    return list(map(id, first)) == list(map(id, second))
