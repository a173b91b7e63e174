"""Giving each step of a block its time. A step starts as soon as its qubits are free.

Each decoupling pulse reverses the phase that a qubit gathers, so evenly spaced pulses cancel a steady
detuning. The ZZ phase of two coupled qubits is reversed by a pulse on either one, and so would survive pulses
that come together. Such qubits are staggered by half the spacing (arXiv:2403.05391).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from chameleon_cli.calibration.chip.settings import SEQUENCES
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.noise.channels import NO_SLOT
from chameleon_cli.circuits.program.cliffords import NEEDS_PULSE
from chameleon_cli.circuits.program.machine import Machine, Pair
from chameleon_cli.circuits.program.steps import (
    Decoupled,
    FrameGates,
    Idle,
    OneQubitGates,
    Pause,
    Planned,
    Pulse,
    Timed,
    TwoQubitGates,
)


def sequences_on(machine: Machine) -> list[str]:
    """The program's own sequence, and then each shorter one. With no durations, no pulse can be placed."""
    most = len(machine.controls.pulses) if machine.is_timed else 0
    return [axes for axes in reversed(SEQUENCES.values()) if 0 < len(axes) <= most]


def spaced_out(step: Decoupled, machine: Machine, sides: dict[int, int]) -> Iterator[Idle | Pulse]:
    """An idle window as delays and pulses. `sides` is from `staggered`."""
    gaps = (step.ns - len(step.axes) * machine.pulse_ns) / len(step.axes)
    side = np.array([sides.get(qubit, -1) for qubit in step.qubits.tolist()])
    # A lone qubit's pulses are centred. Of a pair, one qubit's end the window, and the other's come between.
    first = np.choose(side + 1, [gaps / 2, np.maximum(gaps - machine.pulse_ns, 0) / 2, gaps])
    for place, ns in enumerate([first, *[gaps] * (len(step.axes) - 1), gaps - first]):
        if (lasts := ns > 0).any():
            yield Idle(step.qubits[lasts], ns[lasts], step.slots[lasts], True)
        if place < len(step.axes):
            yield Pulse(step.qubits, step.slots, step.axes[place])


def staggered(waiting: Collection[int], neighbours: Iterable[Pair]) -> dict[int, int]:
    """0 or 1 for each waiting qubit that is coupled to another, and never the same for both on a lattice."""
    partners = defaultdict(list)
    for a, b in neighbours:
        if a in waiting and b in waiting:
            partners[a].append(b)
            partners[b].append(a)
    sides: dict[int, int] = {}
    for root in sorted(partners):
        queue = [] if root in sides else [root]
        sides.setdefault(root, 0)
        for qubit in queue:
            for other in partners[qubit]:
                if other not in sides:
                    sides[other] = 1 - sides[qubit]
                    queue.append(other)
    return sides


_NO_TIME = 1e-9


def decoupled_or_bare(
    idle: Idle, is_wanted: np.ndarray | bool, machine: Machine
) -> Iterator[Idle | Decoupled]:
    """Yield a delay's steps, decoupled where `is_wanted` is true. A short delay gets fewer pulses."""
    is_left = idle.ns > _NO_TIME
    for axes in sequences_on(machine) if np.any(is_wanted) else ():
        fits = is_left & is_wanted & (idle.ns > (len(axes) + 1) * machine.pulse_ns - _NO_TIME)
        is_left &= ~fits
        if fits.any():
            yield Decoupled(idle.qubits[fits], idle.ns[fits], idle.slots[fits], axes)
    if is_left.any():
        yield Idle(idle.qubits[is_left], idle.ns[is_left], idle.slots[is_left], True)


class Scheduler:
    """Takes a program's blocks in order, and fills in every stretch in which a qubit idles."""

    def __init__(self, qubits: Sequence[int], machine: Machine) -> None:
        self._qubits = np.array(qubits)
        self._machine = machine
        self._slots = np.full(max(qubits) + 1, NO_SLOT)
        self._gate_ns = {frozenset(pair): length for pair, length in machine.own_gate_ns}

    def timed(self, block: list[Planned]) -> list[Timed]:
        busy = np.zeros(len(self._slots))
        for step in block:
            self._advance(busy, step)
        length = busy.max()
        if any(isinstance(step, Operation) and step.name == "M" for step in block):
            length += self._machine.spare_ns
        clocks = np.zeros(len(self._slots))
        steps: list[Timed] = []
        for step in block:
            if isinstance(step, Pause):
                ns = step.share * (length - busy[step.qubits])
                clocks[step.qubits] += ns
                steps += self._waiting(step, ns)
                continue
            if isinstance(step, TwoQubitGates):
                early = clocks[step.pairs].max(axis=1, keepdims=True) - clocks[step.pairs]
                steps += self._idle(step.pairs.ravel(), early.ravel())
            elif isinstance(step, FrameGates):
                self._slots[step.qubits] = step.slots if step.is_entry else NO_SLOT
            self._advance(clocks, step)
            steps.append(step)
        return [*steps, *self._idle(self._qubits, length - clocks[self._qubits])]

    def _waiting(self, pause: Pause, ns: np.ndarray) -> Iterator[Idle | Decoupled]:
        """Only a qubit that holds part of the memory is decoupled."""
        slots = self._slots[pause.qubits]
        idle = Idle(pause.qubits, ns, slots, True)
        yield from decoupled_or_bare(idle, pause.is_bare & (slots != NO_SLOT), self._machine)

    def _idle(self, qubits: np.ndarray, ns: np.ndarray) -> Iterator[Idle]:
        lasts = ns > _NO_TIME
        if lasts.any():
            yield Idle(qubits[lasts], ns[lasts], self._slots[qubits[lasts]], False)

    def _advance(self, clocks: np.ndarray, step: Planned) -> None:
        machine = self._machine
        if isinstance(step, OneQubitGates):
            clocks[step.qubits] += machine.pulse_ns * NEEDS_PULSE[step.gates]
        elif isinstance(step, FrameGates):
            clocks[step.qubits] += machine.pulse_ns
        elif isinstance(step, TwoQubitGates):
            clocks[step.pairs] = (clocks[step.pairs].max(axis=1) + self._lengths(step.pairs))[:, None]
        elif isinstance(step, Operation) and step.name in ("M", "R"):
            # A reset that waits for its turn erases whatever the wait did, so that time needs no noise.
            turns = machine.reset_turns(len(step.qubits), len(self._qubits)) if step.name == "R" else 1
            clocks[step.qubits] += machine.lengths_of(step) * (1 + np.arange(len(step.qubits)) % turns)

    def _lengths(self, pairs: np.ndarray) -> np.ndarray | float:
        usual = self._machine.gate_ns
        if not self._gate_ns:
            return usual
        return np.array([self._gate_ns.get(frozenset(pair), usual) for pair in pairs.tolist()])
