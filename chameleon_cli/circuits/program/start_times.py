"""Timing the steps of each block, and placing decoupling pulses in the gaps.

`BlockTimer` starts every step as soon as its qubits are free, and turns the remaining time into `Idle` and
`Decoupled` steps. `delays_and_pulses` later expands a `Decoupled` step.

Each decoupling pulse reverses the phase that a qubit accumulates, so evenly spaced pulses cancel a constant
detuning. The ZZ phase of two coupled qubits is reversed by a pulse on either qubit, so it would survive
simultaneous pulses. Such qubits are therefore staggered by half the spacing (arXiv:2403.05391).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from chameleon_cli.calibration.chip.settings import DECOUPLING_SEQUENCES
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
    PlannedStep,
    Pulse,
    TimedStep,
    TwoQubitGates,
)

_NEGLIGIBLE_NS = 1e-9
"""Times that differ by less than this count as equal, so that rounding errors create no idle steps."""


def usable_sequences(machine: Machine) -> list[str]:
    """Return the axes of the machine's decoupling sequence and of each shorter one, longest first.

    The list is empty for a machine with no durations, where no pulse can be placed.
    """
    max_pulses = len(machine.controls.pulses) if machine.is_timed else 0
    return [axes for axes in reversed(DECOUPLING_SEQUENCES.values()) if 0 < len(axes) <= max_pulses]


def delays_and_pulses(step: Decoupled, machine: Machine, groups: dict[int, int]) -> Iterator[Idle | Pulse]:
    """Yield a `Decoupled` step as evenly spaced pulses and the delays around them.

    Args:
        step: The qubits, their times and the sequence.
        machine: Gives the length of a pulse.
        groups: The result of `stagger_groups`. A qubit that is absent from it is not staggered.
    """
    gaps = (step.ns - len(step.axes) * machine.pulse_ns) / len(step.axes)
    group = np.array([groups.get(qubit, -1) for qubit in step.qubits.tolist()])
    # An unstaggered qubit's pulses are centred in the wait. Group 1's last pulse ends the wait, and group 0's
    # pulses fall halfway between group 1's.
    first_delay = np.choose(group + 1, [gaps / 2, np.maximum(gaps - machine.pulse_ns, 0) / 2, gaps])
    for position, ns in enumerate([first_delay, *[gaps] * (len(step.axes) - 1), gaps - first_delay]):
        if (is_nonzero := ns > 0).any():
            yield Idle(step.qubits[is_nonzero], ns[is_nonzero], step.slots[is_nonzero], True)
        if position < len(step.axes):
            yield Pulse(step.qubits, step.slots, step.axes[position])


def stagger_groups(waiting: Collection[int], neighbours: Iterable[Pair]) -> dict[int, int]:
    """Return a group, 0 or 1, for each waiting qubit that is coupled to another waiting qubit.

    Coupled qubits are always in different groups if the couplers form a bipartite graph, as they do on a
    square or a heavy-hex lattice.
    """
    partners = defaultdict(list)
    for a, b in neighbours:
        if a in waiting and b in waiting:
            partners[a].append(b)
            partners[b].append(a)
    groups: dict[int, int] = {}
    for root in sorted(partners):
        queue = [] if root in groups else [root]
        groups.setdefault(root, 0)
        for qubit in queue:
            for other in partners[qubit]:
                if other not in groups:
                    groups[other] = 1 - groups[qubit]
                    queue.append(other)
    return groups


def decoupled_or_bare(
    idle: Idle, is_wanted: np.ndarray | bool, machine: Machine
) -> Iterator[Idle | Decoupled]:
    """Yield the steps that fill a delay: `Decoupled` where wanted and possible, and `Idle` elsewhere.

    Each qubit gets the longest usable sequence that fits with one pulse length to spare.

    Args:
        idle: The qubits and the lengths of their delays.
        is_wanted: Whether to decouple, for each qubit or for all.
        machine: Gives the sequence and the length of a pulse.
    """
    is_unassigned = idle.ns > _NEGLIGIBLE_NS
    for axes in usable_sequences(machine) if np.any(is_wanted) else ():
        fits = is_unassigned & is_wanted & (idle.ns > (len(axes) + 1) * machine.pulse_ns - _NEGLIGIBLE_NS)
        is_unassigned &= ~fits
        if fits.any():
            yield Decoupled(idle.qubits[fits], idle.ns[fits], idle.slots[fits], axes)
    if is_unassigned.any():
        yield Idle(idle.qubits[is_unassigned], idle.ns[is_unassigned], idle.slots[is_unassigned], True)


class BlockTimer:
    """Times a program's blocks. Give it the blocks in order, since a frame gate stays on between blocks."""

    def __init__(self, qubits: Sequence[int], machine: Machine) -> None:
        self._qubits = np.array(qubits)
        self._machine = machine
        self._slots = np.full(max(qubits) + 1, NO_SLOT)
        self._gate_ns = {frozenset(pair): length for pair, length in machine.own_gate_ns}

    def timed(self, block: list[PlannedStep]) -> list[TimedStep]:
        """Return a block with its pauses given lengths, and an idle step in every other gap.

        The block lasts as long as its busiest qubit needs, plus the machine's spare time if it measures.
        """
        busy_ns = np.zeros(len(self._slots))
        for step in block:
            self._advance(busy_ns, step)
        block_ns = busy_ns.max()
        if any(isinstance(step, Operation) and step.name == "M" for step in block):
            block_ns += self._machine.spare_ns
        clocks = np.zeros(len(self._slots))
        steps: list[TimedStep] = []
        for step in block:
            if isinstance(step, Pause):
                ns = step.fraction * (block_ns - busy_ns[step.qubits])
                clocks[step.qubits] += ns
                steps += self._pause_steps(step, ns)
                continue
            if isinstance(step, TwoQubitGates):
                wait_for_partner_ns = clocks[step.pairs].max(axis=1, keepdims=True) - clocks[step.pairs]
                steps += self._implicit_idle(step.pairs.ravel(), wait_for_partner_ns.ravel())
            elif isinstance(step, FrameGates):
                self._slots[step.qubits] = step.slots if step.is_entry else NO_SLOT
            self._advance(clocks, step)
            steps.append(step)
        return [*steps, *self._implicit_idle(self._qubits, block_ns - clocks[self._qubits])]

    def _pause_steps(self, pause: Pause, ns: np.ndarray) -> Iterator[Idle | Decoupled]:
        """Yield the steps that fill a pause. Only qubits in a slot hold data, so only they get pulses."""
        slots = self._slots[pause.qubits]
        idle = Idle(pause.qubits, ns, slots, True)
        yield from decoupled_or_bare(idle, pause.is_bare & (slots != NO_SLOT), self._machine)

    def _implicit_idle(self, qubits: np.ndarray, ns: np.ndarray) -> Iterator[Idle]:
        """Yield the idling of qubits that wait for a partner or a barrier. It needs no written delay."""
        is_nonzero = ns > _NEGLIGIBLE_NS
        if is_nonzero.any():
            yield Idle(qubits[is_nonzero], ns[is_nonzero], self._slots[qubits[is_nonzero]], False)

    def _advance(self, clocks: np.ndarray, step: PlannedStep) -> None:
        """Move each of a step's qubits forward in `clocks`, to the time when the step ends on it."""
        machine = self._machine
        if isinstance(step, OneQubitGates):
            clocks[step.qubits] += machine.pulse_ns * NEEDS_PULSE[step.gates]
        elif isinstance(step, FrameGates):
            clocks[step.qubits] += machine.pulse_ns
        elif isinstance(step, TwoQubitGates):
            clocks[step.pairs] = (clocks[step.pairs].max(axis=1) + self._gate_lengths(step.pairs))[:, None]
        elif isinstance(step, Operation) and step.name in ("M", "R"):
            # A reset erases any error from waiting for its batch, so that waiting time needs no idle noise.
            batches = machine.reset_batches(len(step.qubits), len(self._qubits)) if step.name == "R" else 1
            clocks[step.qubits] += machine.lengths_of(step) * (1 + np.arange(len(step.qubits)) % batches)

    def _gate_lengths(self, pairs: np.ndarray) -> np.ndarray | float:
        usual = self._machine.gate_ns
        if not self._gate_ns:
            return usual
        return np.array([self._gate_ns.get(frozenset(pair), usual) for pair in pairs.tolist()])
