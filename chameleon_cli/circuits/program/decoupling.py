"""When the pulses of a decoupled wait are played.

Each pi pulse reverses the phase that a qubit gathers, so evenly spaced pulses cancel a steady detuning. The
ZZ phase of two coupled qubits is reversed by a pulse on either one, and so would survive pulses that come
together. Such qubits are staggered by half the spacing (arXiv:2403.05391).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from chameleon_cli.calibration.chip.controls import SEQUENCES
from chameleon_cli.circuits.program.machine import Machine, Pair
from chameleon_cli.circuits.program.steps import Decoupled, Idle, Pulse


def sequences_on(machine: Machine) -> list[str]:
    """The program's own sequence, and then each shorter one. With no durations, no pulse can be placed."""
    most = len(machine.controls.pulses) if machine.is_timed else 0
    return [axes for axes in reversed(SEQUENCES.values()) if 0 < len(axes) <= most]


def spaced_out(wait: Decoupled, machine: Machine, sides: dict[int, int]) -> Iterator[Idle | Pulse]:
    """The wait as delays and pulses. `sides` is from `staggered`."""
    gaps = (wait.ns - len(wait.axes) * machine.pulse_ns) / len(wait.axes)
    side = np.array([sides.get(qubit, -1) for qubit in wait.qubits.tolist()])
    # A lone qubit's pulses are centred. Of a pair, one qubit's end the wait, and the other's come between.
    first = np.choose(side + 1, [gaps / 2, np.maximum(gaps - machine.pulse_ns, 0) / 2, gaps])
    for place, ns in enumerate([first, *[gaps] * (len(wait.axes) - 1), gaps - first]):
        if (lasts := ns > 0).any():
            yield Idle(wait.qubits[lasts], ns[lasts], wait.slots[lasts], True)
        if place < len(wait.axes):
            yield Pulse(wait.qubits, wait.slots, wait.axes[place])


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
