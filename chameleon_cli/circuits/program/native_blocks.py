"""Lowering an ideal circuit to blocks of a chip's native gates. A barrier separates consecutive blocks.

One-qubit gates are *held*: they are multiplied together until their qubit is next used, so that each run of
them takes at most one pulse. That pulse goes into the previous block if the qubit idles there anyway. A
separate block of pulses is added only if some qubit was busy in the previous block.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.layers import TO_Z, Layer, Operation, Role
from chameleon_cli.circuits.noise.channels import NO_SLOT
from chameleon_cli.circuits.program.cliffords import CZ_FROM, NEEDS_PULSE, NUMBER, SIGNED_IMAGES, THEN, in_czs
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.parallelism import layers_within_limit
from chameleon_cli.circuits.program.steps import (
    ECHO_GATES,
    FrameGates,
    OneQubitGates,
    Pause,
    PlannedStep,
    TwoQubitGates,
)


@dataclass(kw_only=True)
class _Block:
    """The block that is being filled.

    Attributes:
        windows: The circuit's idle windows that cover the block.
        collapses, entangles: Whether the block has measurements or resets, and whether it has two-qubit
            gates. It may have both.
        needs_pulse_block: Whether `before` has a pulse on a qubit that was busy in the previous block.
        pairs: The number of two-qubit gates in the block so far.
        before: The one-qubit gates that must precede the block. They join the previous block, or get a block
            of their own if `needs_pulse_block`.
        entries: The frame gates that begin the block's idle windows.
        steps: The block's other steps, in order.
        echoes: The names of the echo pulses that the user's circuit plays on each waiting qubit.
    """

    windows: list[IdleWindow]
    collapses: bool = False
    entangles: bool = False
    needs_pulse_block: bool = False
    pairs: int = 0
    before: list[PlannedStep] = field(default_factory=list)
    entries: list[PlannedStep] = field(default_factory=list)
    steps: list[PlannedStep] = field(default_factory=list)
    echoes: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))


def lower_to_blocks(circuit: IdealCircuit, machine: Machine) -> list[list[PlannedStep]]:
    """Return a circuit as blocks of the machine's native gates, not yet timed.

    The circuit must have no feedback from results. Its noise is dropped. Every qubit starts in |0>, so a
    qubit's first reset is left out.
    """
    lowering = _Lowering(circuit, machine)
    for layer, windows in layers_within_limit(circuit, machine.parallel_gates):
        lowering.add_layer(layer, windows)
    lowering.close_block()
    return lowering.blocks


class _Lowering:
    """The state of `lower_to_blocks`, which feeds it a circuit's layers in order.

    Attributes:
        blocks: The blocks that have been closed so far.
    """

    def __init__(self, circuit: IdealCircuit, machine: Machine) -> None:
        size = max(circuit.qubits) + 1
        self.blocks: list[list[PlannedStep]] = []
        self._machine = machine
        self._qubits = np.array(circuit.qubits)
        self._block = _Block(windows=[])
        self._block_number = 0
        # For each qubit: its held gate, the last block that used it, and whether it may have left |0>.
        self._held = np.zeros(size, int)
        self._last_used = np.zeros(size, int)
        self._is_started = np.zeros(size, bool)
        # Whether each held gate includes an echo pulse. Outside an idle window, an echo is held only until
        # the next block opens, so that it keeps its position.
        self._holds_echo = np.zeros(size, bool)
        # For each qubit that is under a frame gate: its slot, and the product of its echo pulses so far.
        self._slots = np.full(size, NO_SLOT)
        self._echoes = np.zeros(size, int)
        # Paulis that sweep bits control, as (bit, qubit, index into "XYZ"). Each is stored as it would act
        # before its qubit's held gate, and is conjugated by that gate when the gate is played.
        self._sweep_paulis: list[tuple[str, int, int]] = []

    def add_layer(self, layer: Layer, windows: list[IdleWindow]) -> None:
        """Lower one layer, which the given idle windows cover.

        A layer with two-qubit gates opens a new block. So does a layer of measurements or resets, unless it
        continues a block of them in the same idle windows.
        """
        operations = [each for each in layer.operations if each.role != Role.NOISE]
        entangles = any(each.role == Role.TWO_QUBIT for each in operations)
        collapses = any(map(self._takes_time_to_collapse, operations))
        block = self._block
        continues_block = (
            block.collapses
            and not block.entangles
            and not entangles
            and _are_same_windows(block.windows, windows)
        )
        if entangles or (collapses and not continues_block):
            self._open_block(_Block(windows=windows, collapses=collapses, entangles=entangles))
        for operation in operations:
            if not operation.acts:
                self._block.steps.append(
                    operation._replace(arguments=()) if operation.measures else operation
                )
            elif operation.role == Role.FEEDBACK:
                self._add_sweep_pauli(operation)
            else:
                for run in operation.disjoint_runs():
                    self._add_operation(run, windows)

    def _takes_time_to_collapse(self, operation: Operation) -> bool:
        """Return whether an operation is a measurement, or a reset that must really be played."""
        if operation.role != Role.COLLAPSE:
            return False
        return operation.measures or bool(self._is_started[operation.qubits].any())

    def _add_operation(self, operation: Operation, windows: list[IdleWindow]) -> None:
        qubits = np.array(operation.qubits, int)
        if operation.role == Role.TWO_QUBIT:
            self._entangle_within_limit(operation.name, qubits.reshape(-1, 2))
        elif operation.role == Role.COLLAPSE:
            self._collapse(operation, qubits)
        elif operation.name in ECHO_GATES:
            self._add_echo(operation.name, qubits, windows)
        else:
            self._hold(operation.name, qubits)

    def _hold(self, name: str, qubits: np.ndarray) -> None:
        """Multiply a one-qubit gate into the held gate of each qubit."""
        self._held[qubits] = THEN[self._held[qubits], NUMBER[name]]

    def _add_echo(self, name: str, qubits: np.ndarray, windows: list[IdleWindow]) -> None:
        """Record an echo pulse for `_pauses` if its qubit is in an open idle window, or else hold it."""
        open_windows = [window for window in windows if any(window is other for other in self._block.windows)]
        is_waiting = np.isin(qubits, [qubit for window in open_windows for qubit in window.slots])
        for qubit in qubits[is_waiting].tolist():
            self._block.echoes[qubit].append(name)
        self._echoes[qubits[is_waiting]] = THEN[self._echoes[qubits[is_waiting]], NUMBER[name]]
        self._hold(name, qubits[~is_waiting])
        self._holds_echo[qubits[~is_waiting]] = True

    def _add_sweep_pauli(self, operation: Operation) -> None:
        (qubit,) = operation.qubits
        before_held = abs(SIGNED_IMAGES[self._held[qubit]]).tolist().index("XYZ".index(operation.name[1]) + 1)
        self._sweep_paulis.append((str(operation.targets[0]), qubit, before_held))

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
        """Play a two-qubit gate of the circuit as native gates, in the directions that the chip allows."""
        machine = self._machine
        directed_pairs = pairs
        if machine.one_way:
            is_backwards = np.array([(b, a) in machine.one_way for a, b in pairs.tolist()])
            directed_pairs = np.where(is_backwards[:, None], pairs[:, ::-1], pairs)
        for step, positions in in_czs(name):
            if len(positions) == 1:
                self._hold(step, pairs[:, positions[0]])
                continue
            for gate, ends in CZ_FROM[machine.two_qubit_gate]:
                if len(ends) == 1:
                    self._hold(gate, directed_pairs[:, ends[0]])
                else:
                    self._play(TwoQubitGates(directed_pairs), directed_pairs.ravel())
        if in_czs(name) and isinstance(self._block.steps[-1], TwoQubitGates):
            self._block.steps[-1] = TwoQubitGates(directed_pairs, self._held[directed_pairs])

    def _collapse(self, operation: Operation, qubits: np.ndarray) -> None:
        """Play a measurement, a reset or both in the Z basis, and hold the basis changes around them."""
        to_z = TO_Z[operation.basis]
        if operation.measures:
            inverted = qubits[[isinstance(target, str) for target in operation.targets]]
            self._hold(to_z, qubits)
            self._hold("X", inverted)
            self._play(Operation("M", tuple(qubits.tolist())), qubits)
            self._hold("X", inverted)
        if operation.resets:
            self._held[qubits] = 0
            self._sweep_paulis = [entry for entry in self._sweep_paulis if entry[1] not in qubits]
            if len(started := qubits[self._is_started[qubits]]):
                self._play(Operation("R", tuple(started.tolist())), started)
        self._hold(to_z, qubits)

    def _play(self, step: PlannedStep, qubits: np.ndarray) -> None:
        """Append a two-qubit gate, a measurement or a reset to the block, after its qubits' held gates."""
        is_first_use = self._last_used[qubits] < self._block_number
        self._release_before(qubits[is_first_use])
        self._block.steps += self._release(qubits[~is_first_use])
        self._block.steps.append(step)
        self._last_used[qubits] = self._block_number
        self._is_started[qubits] = True

    def _release_before(self, qubits: np.ndarray) -> None:
        """Play these qubits' held gates before the current block."""
        if not len(qubits):
            return
        was_busy = self._last_used[qubits] == self._block_number - 1
        self._block.needs_pulse_block |= bool((was_busy & NEEDS_PULSE[self._held[qubits]]).any())
        self._block.before += self._release(qubits)

    def _release(self, qubits: np.ndarray) -> list[PlannedStep]:
        """Return the steps that play these qubits' held gates and sweep Paulis, and forget those.

        For a qubit that is under a frame gate, the same pulse also undoes that gate.
        """
        if not len(qubits):
            return []
        steps: list[PlannedStep] = []
        is_framed = self._slots[qubits] != NO_SLOT
        if len(framed := qubits[is_framed]):
            steps.append(
                FrameGates(framed, self._held[framed], self._slots[framed], self._echoes[framed], False)
            )
        if len(unframed := qubits[~is_framed & (self._held[qubits] != 0)]):
            steps.append(OneQubitGates(unframed, self._held[unframed], self._holds_echo[unframed]))
        self._slots[qubits] = NO_SLOT
        self._mark_played(qubits)
        steps += [
            Operation(f"C{'XYZ'[pauli]}", (bit, qubit))
            for bit, qubit, pauli in self._sweep_paulis
            if qubit in qubits
        ]
        self._sweep_paulis = [entry for entry in self._sweep_paulis if entry[1] not in qubits]
        return steps

    def _mark_played(self, qubits: np.ndarray) -> None:
        """Forget these qubits' held gates, and move their sweep Paulis to after those gates."""
        for position, (bit, qubit, pauli) in enumerate(self._sweep_paulis):
            if qubit in qubits:
                self._sweep_paulis[position] = (bit, qubit, abs(SIGNED_IMAGES[self._held[qubit], pauli]) - 1)
        self._held[qubits] = 0
        self._echoes[qubits] = 0
        self._holds_echo[qubits] = False

    def _open_block(self, block: _Block) -> None:
        """Close the current block, start `block`, and enter the idle windows that begin with it."""
        open_windows = self._block.windows
        self.close_block()
        self._block = block
        self._block_number += 1
        for window in block.windows:
            if not any(window is other for other in open_windows):
                self._enter_window(window)
            self._holds_echo[list(window.slots)] = False
        self._release_before(np.flatnonzero(self._holds_echo))

    def _enter_window(self, window: IdleWindow) -> None:
        """Put a window's qubits under their frame gates, after undoing any earlier frame gate."""
        qubits = np.array(list(window.slots), int)
        slots = np.array(list(window.slots.values()), int)
        self._release_before(qubits[self._slots[qubits] != NO_SLOT])
        self._block.entries.append(FrameGates(qubits, self._held[qubits], slots, self._echoes[qubits], True))
        self._mark_played(qubits)
        self._slots[qubits] = slots
        self._is_started[qubits] = True

    def close_block(self) -> None:
        """Move the current block to `blocks`, with the one-qubit gates that must precede it."""
        block = self._block
        steps = [*block.steps, *self._pauses()] if block.collapses else block.steps
        if block.needs_pulse_block:
            self.blocks += [[*block.before, *block.entries], steps]
            return
        if block.before:
            self.blocks[-1] += block.before
        self.blocks.append([*block.entries, *steps])

    def _pauses(self) -> list[PlannedStep]:
        """Return the steps of the qubits that idle in this block, with their echo pulses evenly spaced."""
        by_echoes = defaultdict(list)
        for qubit in self._qubits[self._last_used[self._qubits] < self._block_number].tolist():
            by_echoes[tuple(self._block.echoes.get(qubit, ()))].append(qubit)
        steps: list[PlannedStep] = []
        for echoes, listed in by_echoes.items():
            qubits = np.array(listed)
            if not echoes:
                steps.append(Pause(qubits, 1.0, is_bare=True))
            for name in echoes:
                half = Pause(qubits, 0.5 / len(echoes))
                steps += [half, OneQubitGates(qubits, np.full(len(qubits), NUMBER[name]), True), half]
        return steps


def _are_same_windows(first: list[IdleWindow], second: list[IdleWindow]) -> bool:
    return list(map(id, first)) == list(map(id, second))
