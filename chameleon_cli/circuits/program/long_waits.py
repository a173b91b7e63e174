"""Finding the long waits between gates, and giving each its decoupling and its frame gate.

In this module, a *wait* is a qubit's time between two of its two-qubit gates, measurements or resets.
`start_times.py` leaves a wait in pieces, one for each block that the wait spans. `JoinedWaits` replaces the
pieces of a long wait by `LongWaits` steps, which depend on the wait's two ends:

- After or before a measurement or a reset, the qubit holds a classical bit. It waits in the Z basis, where
  dephasing is harmless, and gets no decoupling.
- Between two gates, the qubit is decoupled. A data qubit also gets a frame gate, in a slot for that wait.
- If the wait includes an idle window, that window's frame gate covers the whole wait.

A wait that holds an echo pulse or a sweep bit from the user's circuit is left as it is.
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
    PlannedStep,
    TimedStep,
    TwoQubitGates,
)

MIN_LONG_WAIT_PULSES = 8
"""A wait is long if its time outside idle windows is at least this many pulse lengths. That leaves room for
the frame's two pulses, an XY4 sequence, and gaps between them."""

GateWait = tuple[int, int, int]
"""The name of a wait that follows a two-qubit gate, as (qubit, count, partner). The count is the number of
the qubit's two-qubit gates since its last idle window, measurement or reset. The partner is the other qubit
of the latest such gate. Rounds with the same gates have the same names."""


class _WaitNamer:
    """Gives each wait after a two-qubit gate its name. It must see every step of a program, in order."""

    def __init__(self) -> None:
        self._gate_counts: Counter[int] = Counter()

    def waits_begun_by(self, step: PlannedStep | TimedStep) -> list[GateWait]:
        """Return the wait that begins on each qubit of a step, if the step completes a two-qubit gate."""
        counts = self._gate_counts
        if isinstance(step, TwoQubitGates) and step.completing_gates is not None:
            qubits = step.pairs.ravel().tolist()
            partners = step.pairs[:, ::-1].ravel().tolist()
            counts.update(qubits)
            return [(qubit, counts[qubit], partner) for qubit, partner in zip(qubits, partners, strict=True)]
        if _collapses(step) or (isinstance(step, FrameGates) and step.is_entry):
            for qubit in _qubits_of(step).tolist():
                counts[qubit] = 0
        return []


def gate_waits(blocks: Iterable[Sequence[PlannedStep]]) -> Iterator[GateWait]:
    """Yield each wait of a program that lies between two two-qubit gates and includes no idle window."""
    namer = _WaitNamer()
    current: dict[int, GateWait] = {}
    for step in (step for block in blocks for step in block):
        for wait in namer.waits_begun_by(step):
            qubit, count, _ = wait
            if count > 1:
                yield current[qubit]
            current[qubit] = wait


def has_long_wait(blocks: Iterable[Sequence[TimedStep]], qubits: int, machine: Machine) -> bool:
    """Return whether a timed program has any long wait. `qubits` is the highest qubit index plus one."""
    outside_window_ns = np.zeros(qubits)
    for step in (step for block in blocks for step in block):
        if isinstance(step, Idle):
            if not step.is_delay:
                outside_window_ns[step.qubits] += step.ns
        elif isinstance(step, TwoQubitGates) or _collapses(step):
            step_qubits = _qubits_of(step)
            if outside_window_ns[step_qubits].max() >= MIN_LONG_WAIT_PULSES * machine.pulse_ns:
                return True
            outside_window_ns[step_qubits] = 0
    return False


def _collapses(step: object) -> bool:
    """Return whether a step is a measurement or a reset."""
    return isinstance(step, Operation) and step.name in ("M", "R")


def _qubits_of(step: PlannedStep | TimedStep) -> np.ndarray:
    return step.pairs.ravel() if isinstance(step, TwoQubitGates) else np.asarray(step.qubits, int)


class JoinedWaits:
    """A timed program in which the pieces of each long wait are joined.

    Args:
        blocks: The timed blocks, with each wait still in pieces.
        qubits: The highest qubit index plus one.
        machine: The chip's gates and durations.
        slots: The slot of each wait between gates that takes a frame gate.

    Attributes:
        blocks: The new program. Each long wait is in the block of its last piece.
    """

    def __init__(
        self,
        blocks: Sequence[Sequence[TimedStep]],
        qubits: int,
        machine: Machine,
        slots: Mapping[GateWait, int],
    ) -> None:
        self._machine = machine
        wait_ends = (
            step for block in blocks for step in block if isinstance(step, TwoQubitGates) or _collapses(step)
        )
        size = qubits + sum(len(_qubits_of(step)) for step in wait_ends)
        # Each array below has an entry for every wait. Entry q is qubit q's first wait.
        self._qubit = np.arange(size)
        # The wait's whole length, its idle time outside idle windows, its time in them, and the time from its
        # start to the end of its last idle window.
        self._ns, self._outside_window_ns, self._window_ns, self._ns_at_window_end = np.zeros((4, size))
        # The blocks of the wait's first piece and its last, and the block of the step that ends the wait.
        self._first_block = np.full(size, len(blocks))
        self._last_block, self._closing_block = np.zeros((2, size), int)
        # The number of frame gates in the wait, the number of their inverses, and the wait's slot.
        self._entries, self._exits = np.zeros((2, size), int)
        self._slot = np.full(size, NO_SLOT)
        # The product of the circuit's one-qubit gates in the wait: all of them, and those before the frame's.
        self._gate, self._gate_before_frame = np.zeros((2, size), int)
        # Whether a two-qubit gate begins the wait, whether one ends it, and whether anything ends it.
        self._follows_gate, self._precedes_gate, self._is_closed = np.zeros((3, size), bool)
        # Whether the wait holds an echo pulse or a sweep bit.
        self._must_stay = np.zeros(size, bool)
        waits_of_steps = self._collect_waits(blocks, qubits, slots)
        # A wait can be joined if it has no idle window, or if it follows a gate and has one whole window.
        can_join = (self._entries == self._exits) & (self._entries <= self._follows_gate) & ~self._must_stay
        self._is_long = (
            self._is_closed & can_join & (self._outside_window_ns >= MIN_LONG_WAIT_PULSES * machine.pulse_ns)
        )
        self.blocks = self._rewritten(blocks, waits_of_steps)

    def waiting_at_barriers(self) -> list[set[int]]:
        """Return, for each block, the qubits that are in the middle of a long wait when the block ends."""
        waiting: list[set[int]] = [set() for _ in self.blocks]
        for wait in np.flatnonzero(self._is_long).tolist():
            for block in range(self._first_block[wait], self._last_block[wait]):
                waiting[block].add(int(self._qubit[wait]))
        return waiting

    def _collect_waits(
        self, blocks: Sequence[Sequence[TimedStep]], qubits: int, slots: Mapping[GateWait, int]
    ) -> list[np.ndarray]:
        """Fill in the arrays. Return, for each step, the index of the wait that each of its qubits was in."""
        current = np.arange(qubits)
        namer = _WaitNamer()
        wait_count = qubits
        waits_of_steps = []
        for number, block in enumerate(blocks):
            for step in block:
                names = namer.waits_begun_by(step)
                is_annotation = isinstance(step, Operation) and not step.acts
                step_qubits = current[:0] if is_annotation else _qubits_of(step)
                waits = current[step_qubits]
                waits_of_steps.append(waits)
                if not isinstance(step, TwoQubitGates) and not _collapses(step):
                    self._add_step(step, waits, number)
                    continue
                # The step ends the current wait of each of its qubits, and begins a new one.
                self._is_closed[waits] = True
                self._closing_block[waits] = number
                new = slice(wait_count, wait_count + len(step_qubits))
                wait_count = new.stop
                current[step_qubits] = range(new.start, new.stop)
                self._qubit[new] = step_qubits
                if isinstance(step, TwoQubitGates):
                    self._precedes_gate[waits] = self._follows_gate[new] = True
                    if step.completing_gates is not None:
                        self._slot[new] = [slots.get(name, NO_SLOT) for name in names]
                        self._gate_before_frame[new] = step.completing_gates.ravel()
        return waits_of_steps

    def _add_step(self, step: TimedStep, waits: np.ndarray, block: int) -> None:
        """Add the time and the gates of a step in `block` to the waits that its qubits are in."""
        if isinstance(step, Idle | Decoupled):
            self._ns[waits] += step.ns
            if isinstance(step, Idle) and not step.is_delay:
                self._outside_window_ns[waits] += step.ns
            else:
                self._window_ns[waits] += step.ns
                self._ns_at_window_end[waits] = self._ns[waits]
        elif isinstance(step, OneQubitGates):
            self._gate[waits] = THEN[self._gate[waits], step.gates]
            self._must_stay[waits] |= step.is_echo
            waits = waits[NEEDS_PULSE[step.gates]]
            self._ns[waits] += self._machine.pulse_ns
        elif isinstance(step, FrameGates):
            self._ns[waits] += self._machine.pulse_ns
            self._gate[waits] = THEN[self._gate[waits], step.circuit_gates]
            (self._entries if step.is_entry else self._exits)[waits] += 1
            if step.is_entry:
                self._gate_before_frame[waits] = self._gate[waits]
                self._slot[waits] = step.slots
        else:
            self._must_stay[waits] = True
            return
        self._first_block[waits] = np.minimum(self._first_block[waits], block)
        self._last_block[waits] = block

    def _rewritten(
        self, blocks: Sequence[Sequence[TimedStep]], waits_of_steps: list[np.ndarray]
    ) -> list[list[TimedStep]]:
        """Return the blocks with the pieces of each long wait removed, and the joined wait put in once.

        The joined wait goes just before the step that ends it or, if a barrier comes first, at the end of the
        block of its last piece.
        """
        ends_at_barrier = self._is_long & (self._last_block < self._closing_block)
        at_barrier = defaultdict(list)
        for wait in np.flatnonzero(ends_at_barrier).tolist():
            at_barrier[int(self._last_block[wait])].append(wait)
        remaining_waits = iter(waits_of_steps)
        rewritten = []
        for number, block in enumerate(blocks):
            steps: list[TimedStep] = []
            for step in block:
                waits = next(remaining_waits)
                is_long = self._is_long[waits]
                if not is_long.any():
                    steps.append(step)
                elif isinstance(step, TwoQubitGates | Operation):
                    steps += [*self._joined_waits(waits[is_long & ~ends_at_barrier[waits]]), step]
                elif not is_long.all():
                    kept = (each[~is_long] if isinstance(each, np.ndarray) else each for each in step)
                    steps.append(cast(TimedStep, type(step)(*cast(Any, kept))))
            rewritten.append([*steps, *self._joined_waits(np.array(at_barrier[number], int))])
        return rewritten

    def _joined_waits(self, waits: np.ndarray) -> Iterator[LongWaits]:
        """Yield the steps that replace some long waits, which must all be on different qubits."""
        if not len(waits):
            return
        is_between_gates = self._follows_gate[waits] & self._precedes_gate[waits]
        is_framed = (self._entries[waits] > 0) | (is_between_gates & (self._slot[waits] != NO_SLOT))
        if is_framed.any():
            yield from self._framed_waits(waits[is_framed])
        if is_framed.all():
            return
        # Before a measurement or a reset, the one-qubit gate goes first, so that the qubit waits in the Z
        # basis. After one, the gate goes last for the same reason.
        ends_in_collapse = self._follows_gate[waits] & ~is_between_gates
        for is_chosen, is_decoupled, has_gate_first in (
            (is_between_gates & ~is_framed, True, False),
            (ends_in_collapse & ~is_framed, False, True),
            (~self._follows_gate[waits], False, False),
        ):
            if len(chosen := waits[is_chosen]):
                qubits = self._qubit[chosen]
                gates = OneQubitGates(qubits, self._gate[chosen])
                ns = self._ns[chosen] - self._machine.pulse_ns * NEEDS_PULSE[gates.gates]
                slots = np.full(len(qubits), NO_SLOT)
                idling = decoupled_or_bare(Idle(qubits, ns, slots, True), is_decoupled, self._machine)
                yield LongWaits(qubits, (gates, *idling) if has_gate_first else (*idling, gates))

    def _framed_waits(self, waits: np.ndarray) -> Iterator[LongWaits]:
        """Yield the steps of some data qubits' long waits, between the frame's gate and its inverse."""
        machine = self._machine
        # Coupled qubits cancel their ZZ only if their pulses are spread over the same span. So an idle
        # window that is most of a wait keeps its own pulses, and the time on each side gets separate ones.
        keeps_window = 2 * self._window_ns[waits] > self._ns[waits]
        for chosen, is_split in ((waits[~keeps_window], False), (waits[keeps_window], True)):
            if not len(chosen):
                continue
            qubits, slots, before = self._qubit[chosen], self._slot[chosen], self._gate_before_frame[chosen]
            entry = FrameGates(qubits, before, slots, 0 * slots, True)
            exit_gates = FrameGates(
                qubits, THEN[INVERSE[before], self._gate[chosen]], slots, 0 * slots, False
            )
            whole = Idle(qubits, self._ns[chosen] - 2 * machine.pulse_ns, slots, True)
            if not is_split:
                yield LongWaits(qubits, (entry, *decoupled_or_bare(whole, True, machine), exit_gates))
                continue
            window_ns = self._window_ns[chosen]
            early_ns = self._ns_at_window_end[chosen] - window_ns - machine.pulse_ns
            early, late = (
                decoupled_or_bare(
                    whole._replace(ns=ns), ns >= MIN_LONG_WAIT_PULSES * machine.pulse_ns, machine
                )
                for ns in (early_ns, whole.ns - window_ns - early_ns)
            )
            yield LongWaits(qubits, (entry, *early))
            yield LongWaits(qubits, tuple(decoupled_or_bare(whole._replace(ns=window_ns), True, machine)))
            yield LongWaits(qubits, (*late, exit_gates))
