"""Long waits between gates: joining each into one stretch, with its decoupling and its frame gate.

A *wait* is a qubit's time between two of its two-qubit gates, measurements or resets. The scheduler leaves a
wait in pieces, one for each block that it lasts. What a long wait becomes depends on its two ends:

- After a measurement or a reset, or before one, the qubit holds a classical bit. It waits in the Z basis,
where
  dephasing is harmless, and gets no decoupling.
- Between two gates, it is decoupled. A data qubit is also turned by the frame.
- In a wait that includes a readout's idle window, the window's frame gate acts from end to end.

A wait that holds an echo pulse or a sweep bit of the user's own is left as it is.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.noise.channels import NO_SLOT
from chameleon_cli.circuits.program.cliffords import INVERSE, NEEDS_PULSE, THEN
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.start_times import decoupled_or_bare
from chameleon_cli.circuits.program.steps import (
    Decoupled,
    FrameGates,
    Idle,
    LongWaits,
    OneQubitGates,
    Planned,
    Timed,
    TwoQubitGates,
)

LONG_WAIT_PULSES = 8
"""A wait is long if its undecoupled time could hold this many pulses: the frame's two, an XY4 sequence, and
gaps between them."""

GateWait = tuple[int, int, int]
"""Names a wait between two gates: its qubit, the number of that qubit's two-qubit gates since its last idle
window, measurement or reset, and its partner in the last of those gates."""


def gate_waits(blocks: Iterable[Sequence[Planned]]) -> Iterator[GateWait]:
    """Yield each wait of a program that lies between two gates, and includes no readout's idle window."""
    counts: Counter[int] = Counter()
    current: dict[int, GateWait] = {}
    for step in (step for block in blocks for step in block):
        if isinstance(step, TwoQubitGates) and step.completing_gates is not None:
            for a, b in step.pairs.tolist():
                for qubit, partner in ((a, b), (b, a)):
                    if counts[qubit]:
                        yield current[qubit]
                    counts[qubit] += 1
                    current[qubit] = (qubit, counts[qubit], partner)
        elif _collapses(step) or (isinstance(step, FrameGates) and step.is_entry):
            for qubit in step.qubits:  # type: ignore[union-attr]
                counts[qubit] = 0


def has_long_wait(blocks: Iterable[Sequence[Timed]], qubits: int, machine: Machine) -> bool:
    """Return whether any wait is long. Every qubit's index is below `qubits`."""
    bare_ns = np.zeros(qubits)
    for step in (step for block in blocks for step in block):
        if isinstance(step, Idle):
            if not step.is_delay:
                bare_ns[step.qubits] += step.ns
        elif isinstance(step, TwoQubitGates) or _collapses(step):
            ends = _qubits_of(step)
            if bare_ns[ends].max() >= LONG_WAIT_PULSES * machine.pulse_ns:
                return True
            bare_ns[ends] = 0
    return False


def _collapses(step: object) -> bool:
    return isinstance(step, Operation) and step.name in ("M", "R")


def _qubits_of(step: Timed) -> np.ndarray:
    return step.pairs.ravel() if isinstance(step, TwoQubitGates) else np.asarray(step.qubits, int)


class JoinedWaits:
    """A timed program with its long waits joined.

    Args:
        blocks: The program as the scheduler left it.
        qubits: A bound on the qubits' indices.
        machine: The chip.
        slots: The slot of each wait between gates that has one.

    Attributes:
        blocks: The new program. A long wait is in the block where it ends.
    """

    def __init__(
        self, blocks: Sequence[Sequence[Timed]], qubits: int, machine: Machine, slots: Mapping[GateWait, int]
    ) -> None:
        self._machine = machine
        ends = (
            step for block in blocks for step in block if isinstance(step, TwoQubitGates) or _collapses(step)
        )
        size = qubits + sum(len(_qubits_of(step)) for step in ends)
        # Each array has an entry for every wait. Entry q is qubit q's first wait.
        self._qubit = np.arange(size)
        self._ns, self._bare_ns, self._window_ns, self._ns_after_window = np.zeros((4, size))
        self._first_block = np.full(size, len(blocks))
        self._last_block, self._entries, self._exits, self._slot = np.zeros((4, size), int)
        self._slot[:] = NO_SLOT
        # The circuit's own one-qubit gates: all of them together, and those before the frame's gate.
        self._gate, self._gate_before_frame = np.zeros((2, size), int)
        self._follows_gate, self._precedes_gate, self._is_closed, self._is_fixed = np.zeros((4, size), bool)
        self._closing_block = np.zeros(size, int)
        waits_of_steps = self._collect_waits(blocks, qubits, slots)
        is_simple = (self._entries == self._exits) & (self._entries <= self._follows_gate) & ~self._is_fixed
        self._is_long = self._is_closed & is_simple & (self._bare_ns >= LONG_WAIT_PULSES * machine.pulse_ns)
        self.blocks = self._rewritten(blocks, waits_of_steps)

    def waiting_at_barriers(self) -> list[set[int]]:
        """Return for each block the qubits that are in the middle of a long wait when it ends."""
        waiting: list[set[int]] = [set() for _ in self.blocks]
        for wait in np.flatnonzero(self._is_long).tolist():
            for block in range(self._first_block[wait], self._last_block[wait]):
                waiting[block].add(int(self._qubit[wait]))
        return waiting

    def _collect_waits(
        self, blocks: Sequence[Sequence[Timed]], qubits: int, slots: Mapping[GateWait, int]
    ) -> list[np.ndarray]:
        """Fill in the arrays, and return for each step the current wait of each of its qubits."""
        current = np.arange(qubits)
        counts = np.zeros(qubits, int)
        started = qubits
        waits_of_steps = []
        for number, block in enumerate(blocks):
            for step in block:
                own = _qubits_of(step) if not isinstance(step, Operation) or step.acts else current[:0]
                waits = current[own]
                waits_of_steps.append(waits)
                if not isinstance(step, TwoQubitGates) and not _collapses(step):
                    self._add(step, waits, number)
                    if isinstance(step, FrameGates) and step.is_entry:
                        counts[own] = 0
                    continue
                new = slice(started, started + len(own))
                current[own] = range(new.start, new.stop)
                started = new.stop
                self._qubit[new] = own
                self._is_closed[waits] = True
                self._closing_block[waits] = number
                if not isinstance(step, TwoQubitGates):
                    counts[own] = 0
                    continue
                self._precedes_gate[waits] = self._follows_gate[new] = True
                if step.completing_gates is not None:
                    counts[own] += 1
                    names = zip(
                        own.tolist(), counts[own].tolist(), step.pairs[:, ::-1].ravel().tolist(), strict=True
                    )
                    self._slot[new] = [slots.get(name, NO_SLOT) for name in names]
                    self._gate_before_frame[new] = step.completing_gates.ravel()
        return waits_of_steps

    def _add(self, step: Timed, waits: np.ndarray, block: int) -> None:
        """Add a step to the waits of its qubits."""
        if isinstance(step, Idle | Decoupled):
            self._ns[waits] += step.ns
            if isinstance(step, Idle) and not step.is_delay:
                self._bare_ns[waits] += step.ns
            else:
                self._window_ns[waits] += step.ns
                self._ns_after_window[waits] = self._ns[waits]
        elif isinstance(step, OneQubitGates):
            self._gate[waits] = THEN[self._gate[waits], step.gates]
            self._is_fixed[waits] |= step.is_echo
            waits = waits[NEEDS_PULSE[step.gates]]
            self._ns[waits] += self._machine.pulse_ns
        elif isinstance(step, FrameGates):
            self._ns[waits] += self._machine.pulse_ns
            self._gate[waits] = THEN[self._gate[waits], step.own]
            (self._entries if step.is_entry else self._exits)[waits] += 1
            if step.is_entry:
                self._gate_before_frame[waits] = self._gate[waits]
                self._slot[waits] = step.slots
        else:
            self._is_fixed[waits] = True
            return
        self._first_block[waits] = np.minimum(self._first_block[waits], block)
        self._last_block[waits] = block

    def _rewritten(
        self, blocks: Sequence[Sequence[Timed]], waits_of_steps: list[np.ndarray]
    ) -> list[list[Timed]]:
        ends_at_barrier = self._is_long & (self._last_block < self._closing_block)
        at_barrier = defaultdict(list)
        for wait in np.flatnonzero(ends_at_barrier).tolist():
            at_barrier[int(self._last_block[wait])].append(wait)
        every = iter(waits_of_steps)
        rewritten = []
        for number, block in enumerate(blocks):
            steps: list[Timed] = []
            for step in block:
                waits = next(every)
                is_long = self._is_long[waits]
                if not is_long.any():
                    steps.append(step)
                elif isinstance(step, TwoQubitGates | Operation):
                    steps += [*self._joined(waits[is_long & ~ends_at_barrier[waits]]), step]
                elif not is_long.all():
                    kept = (each[~is_long] if isinstance(each, np.ndarray) else each for each in step)
                    steps.append(cast(Timed, type(step)(*cast(Any, kept))))
            rewritten.append([*steps, *self._joined(np.array(at_barrier[number], int))])
        return rewritten

    def _joined(self, waits: np.ndarray) -> Iterator[LongWaits]:
        """Yield the steps that replace some long waits, which are on different qubits."""
        if not len(waits):
            return
        is_between_gates = self._follows_gate[waits] & self._precedes_gate[waits]
        is_framed = (self._entries[waits] > 0) | (is_between_gates & (self._slot[waits] != NO_SLOT))
        if is_framed.any():
            yield from self._under_frame(waits[is_framed])
        if is_framed.all():
            return
        is_turned_first = self._follows_gate[waits] & ~is_between_gates
        for is_chosen, is_decoupled, has_gate_first in (
            (is_between_gates & ~is_framed, True, False),
            (is_turned_first & ~is_framed, False, True),
            (~self._follows_gate[waits], False, False),
        ):
            if len(chosen := waits[is_chosen]):
                qubits = self._qubit[chosen]
                gates = OneQubitGates(qubits, self._gate[chosen])
                ns = self._ns[chosen] - self._machine.pulse_ns * NEEDS_PULSE[gates.gates]
                slots = np.full(len(qubits), NO_SLOT)
                idling = decoupled_or_bare(Idle(qubits, ns, slots, True), is_decoupled, self._machine)
                yield LongWaits(qubits, (gates, *idling) if has_gate_first else (*idling, gates))

    def _under_frame(self, waits: np.ndarray) -> Iterator[LongWaits]:
        """Yield the steps of some long waits of data qubits, with the frame's gate at each end."""
        machine = self._machine
        # Coupled qubits cancel their ZZ only if their pulses are spread over the same span. So a readout's
        # window that is most of a wait keeps its own pulses, and the time on each side is decoupled apart.
        keeps_window = 2 * self._window_ns[waits] > self._ns[waits]
        for own, is_split in ((waits[~keeps_window], False), (waits[keeps_window], True)):
            if not len(own):
                continue
            qubits, slots, before = self._qubit[own], self._slot[own], self._gate_before_frame[own]
            entry = FrameGates(qubits, before, slots, 0 * slots, True)
            leaving = FrameGates(qubits, THEN[INVERSE[before], self._gate[own]], slots, 0 * slots, False)
            whole = Idle(qubits, self._ns[own] - 2 * machine.pulse_ns, slots, True)
            if not is_split:
                yield LongWaits(qubits, (entry, *decoupled_or_bare(whole, True, machine), leaving))
                continue
            window_ns = self._window_ns[own]
            early_ns = self._ns_after_window[own] - window_ns - machine.pulse_ns
            early, late = (
                decoupled_or_bare(whole._replace(ns=ns), ns >= LONG_WAIT_PULSES * machine.pulse_ns, machine)
                for ns in (early_ns, whole.ns - window_ns - early_ns)
            )
            yield LongWaits(qubits, (entry, *early))
            yield LongWaits(qubits, tuple(decoupled_or_bare(whole._replace(ns=window_ns), True, machine)))
            yield LongWaits(qubits, (*late, leaving))
