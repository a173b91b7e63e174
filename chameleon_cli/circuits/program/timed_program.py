"""The timed program: what a chip runs, and where its noise falls.

Every export writes this program. The simulation, the score, the budget and learning put noise on it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.ideal.resets import without_feedback
from chameleon_cli.circuits.noise.channels import EVERY_GATE, Exposure, NoisyLayers, Step
from chameleon_cli.circuits.program.cliffords import IMAGES, NAMES, NEEDS_PULSE
from chameleon_cli.circuits.program.long_waits import GateWait, JoinedWaits, has_long_wait
from chameleon_cli.circuits.program.machine import FAST, Machine
from chameleon_cli.circuits.program.native_blocks import lowered
from chameleon_cli.circuits.program.parallelism import batched
from chameleon_cli.circuits.program.start_times import Scheduler, spaced_out, staggered
from chameleon_cli.circuits.program.steps import (
    Decoupled,
    FrameGates,
    Idle,
    LongWaits,
    OneQubitGates,
    Planned,
    Pulse,
    Timed,
    TwoQubitGates,
)

Played = OneQubitGates | TwoQubitGates | Idle | Pulse | Operation
"""A step of the program for one frame."""

_IN_STIM = {
    "cz": (("CZ", (0, 1)),),
    "cx": (("CX", (0, 1)),),
    "iswap": (("ISWAP", (0, 1)),),
    "ecr": (("S", (0,)), ("SQRT_X", (1,)), ("CX", (0, 1)), ("X", (0,))),
}
"""Each native gate in stim's gates, with the qubits that they act on."""


@dataclass(frozen=True, eq=False)
class Program:
    """An ideal circuit on one machine, for any frame.

    `wait_slots` returns the slot of each wait between gates. It is called only if some wait is long.
    """

    ideal: IdealCircuit
    machine: Machine
    wait_slots: Callable[[], Mapping[GateWait, int]] = dict

    @property
    def blocks(self) -> list[list[Timed]]:
        """With a barrier between each two. The first has only notes, and takes no time."""
        return self._joined.blocks if self._joined else self._scheduled

    @property
    def has_long_waits(self) -> bool:
        return self._joined is not None

    def waiting_at_barriers(self) -> list[set[int]]:
        """Return for each block the qubits that its barrier must leave out, since they are in a long wait."""
        return self._joined.waiting_at_barriers() if self._joined else [set() for _ in self.blocks]

    @cached_property
    def _joined(self) -> JoinedWaits | None:
        machine = self.machine
        size = max(self.ideal.qubits) + 1
        if (
            machine.is_timed
            and machine.controls.version >= 3
            and has_long_wait(self._scheduled, size, machine)
        ):
            return JoinedWaits(self._scheduled, size, machine, self.wait_slots())
        return None

    def last_gate_frame(self) -> dict[int, int]:
        """Return for each slot the frame's gate under which its qubit waits in the basis of its last gate."""
        gates: dict[int, int] = {}
        for step in (step for block in self.blocks for step in block):
            for each in step.steps if isinstance(step, LongWaits) else (step,):
                if isinstance(each, FrameGates) and each.is_entry:
                    keeps_z = abs(IMAGES[each.choices(), 2]) == 3
                    gates.update(zip(each.slots.tolist(), keeps_z.argmax(axis=1).tolist(), strict=True))
        return gates

    @cached_property
    def _scheduled(self) -> list[list[Timed]]:
        scheduler = Scheduler(self.ideal.qubits, self.machine)
        blocks = lowered(without_feedback(self.ideal), self.machine)
        if self.machine.controls.is_fast:
            blocks = _fast_until_the_last_readout(blocks, has_fast_reset=bool(self.machine.fast_reset_ns))
        return [scheduler.timed(block) for block in blocks]

    @property
    def has_resets(self) -> bool:
        """In mid-circuit."""
        return any(
            isinstance(step, Operation) and step.name == "R" for block in self.blocks for step in block
        )

    def played(self, gates: np.ndarray) -> Iterator[list[Played]]:
        """Yield each block, with one frame's gates in it. `gates` must have a gate for every slot."""
        return (self._played_steps(block, gates) for block in self.blocks)

    def _played_steps(self, block: Sequence[Timed], gates: np.ndarray) -> list[Played]:
        is_idle_window = any(
            isinstance(step, Decoupled) or (isinstance(step, Idle) and step.is_delay) for step in block
        )
        steps: list[Played | Decoupled | LongWaits] = []
        for step in block:
            steps += self._filled(step, gates, is_idle_window) if isinstance(step, FrameGates) else [step]
        played: list[Played] = []
        for each in self._with_pulses(steps):
            played += self._played_steps(each.steps, gates) if isinstance(each, LongWaits) else [each]
        return played

    def _with_pulses(self, block: list[Played | Decoupled | LongWaits]) -> list[Played | LongWaits]:
        """Time that the frame leaves empty is part of the idle window, so the pulses spread over it too."""
        waiting = {qubit for step in block if isinstance(step, Decoupled) for qubit in step.qubits.tolist()}
        if not waiting:
            return cast(list[Played | LongWaits], block)
        spare = np.zeros(max(self.ideal.qubits) + 1)
        steps: list[Played | Decoupled | LongWaits] = []
        for step in block:
            if isinstance(step, Idle) and step.is_delay:
                joins = np.isin(step.qubits, list(waiting))
                spare[step.qubits[joins]] += step.ns[joins]
                if not joins.all():
                    steps.append(Idle(step.qubits[~joins], step.ns[~joins], step.slots[~joins], True))
            else:
                steps.append(step)
        sides = self._sides if self.has_long_waits else staggered(waiting, self.machine.neighbours)
        played: list[Played | LongWaits] = []
        for step in steps:
            if isinstance(step, Decoupled):
                played += spaced_out(step._replace(ns=step.ns + spare[step.qubits]), self.machine, sides)
            else:
                played.append(step)
        return played

    @cached_property
    def _sides(self) -> dict[int, int]:
        """One staggering for all the data qubits, since their long waits are spread over many blocks."""
        data = {qubit for window in self.ideal.idle_windows for qubit in window.slots}
        return staggered(data, self.machine.neighbours)

    def _filled(self, step: FrameGates, frame: np.ndarray, is_idle_window: bool) -> list[Played]:
        """A gate that needs no pulse leaves idle time, on the side of the idle window."""
        gates = step.choices()[np.arange(len(step.qubits)), frame[step.slots]]
        turn = OneQubitGates(step.qubits, gates)
        is_free = ~NEEDS_PULSE[gates]
        if not is_free.any() or not self.machine.pulse_ns:
            return [turn]
        ns = np.full(is_free.sum(), self.machine.pulse_ns)
        precedes_rz = not step.is_entry and bool(gates[is_free].any())
        idle = Idle(step.qubits[is_free], ns, step.slots[is_free], is_idle_window or precedes_rz)
        return [turn, idle] if step.is_entry else [idle, turn]

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        return self._started(
            [[new for step in block for new in self._noisy(step)] for block in self.played(gates)]
        )

    def template(self) -> NoisyLayers:
        blocks = self.blocks
        if self.machine.parallel_gates:
            blocks = [blocks[0], list(batched(step for block in blocks[1:] for step in block))]
        return self._started([[new for step in block for new in self._noisy(step)] for block in blocks])

    def _started(self, layers: list[list[Step]]) -> NoisyLayers:
        qubits = self.ideal.qubits
        notes = [step for step in layers[0] if isinstance(step, Operation) and step.name == "QUBIT_COORDS"]
        rest = [step for step in layers[0] if not isinstance(step, Operation) or step.name != "QUBIT_COORDS"]
        start: list[Step] = [Operation("R", qubits), Exposure(kind="start", qubits=np.array(qubits))]
        return [[*notes, *start, *rest], *layers[1:]]

    def _noisy(self, step: Timed | Pulse) -> Iterator[Step]:
        if isinstance(step, OneQubitGates):
            yield from _gates_of(step)
            if len(pulsed := step.qubits[NEEDS_PULSE[step.gates]]):
                yield Exposure(kind="one_qubit", qubits=pulsed)
        elif isinstance(step, LongWaits):
            for each in step.steps:
                yield from self._noisy(each)
        elif isinstance(step, FrameGates):
            yield from self._any_frames_noise(step)
        elif isinstance(step, TwoQubitGates):
            for name, ends in _IN_STIM[self.machine.two_qubit_gate]:
                yield Operation(name, tuple(step.pairs[:, ends].ravel().tolist()))
            yield Exposure(kind="two_qubit", qubits=step.pairs)
        elif isinstance(step, Idle):
            yield Exposure(
                kind="idle", qubits=step.qubits, amounts=step.ns / self.machine.wait_ns, slots=step.slots
            )
        elif isinstance(step, Pulse):
            yield Operation(step.axis, tuple(step.qubits.tolist()))
            yield from self._pulsed(
                Decoupled(
                    step.qubits, np.zeros(len(step.qubits)) + self.machine.pulse_ns, step.slots, step.axis
                )
            )
        elif isinstance(step, Decoupled):
            # The pulses multiply to the identity, and their errors are the same wherever they fall.
            yield from self._pulsed(step)
        elif step.name in ("M", "R"):
            yield step._replace(tag="")
            amounts: np.ndarray | float = 1.0
            if step.name == "M" and step.tag != FAST and (usual := dict(self.machine.last_readouts)):
                amounts = np.array([usual.get(qubit, 1.0) for qubit in step.qubits])
            yield Exposure(
                kind="readout" if step.name == "M" else "reset",
                qubits=np.array(step.targets),
                amounts=amounts,
            )
        else:
            yield step

    def _pulsed(self, step: Decoupled) -> Iterator[Exposure]:
        """A pulse's own error covers the time that it takes."""
        ns = step.ns
        if self.machine.charges_pulses:
            ns = ns - len(step.axes) * self.machine.pulse_ns
            yield Exposure(kind="one_qubit", qubits=step.qubits, amounts=float(len(step.axes)))
        if ns.any():
            yield Exposure(
                kind="idle", qubits=step.qubits, amounts=ns / self.machine.wait_ns, slots=step.slots
            )

    def _any_frames_noise(self, step: FrameGates) -> list[Step]:
        """The circuit's own gate; a pulse's error for the frames that need one, and idling for the others."""
        qubits = step.qubits
        pulsed = NEEDS_PULSE[step.choices()] @ (1 << np.arange(6))
        length = self.machine.pulse_ns / self.machine.wait_ns
        noise: list[Step] = [Exposure(kind="one_qubit", qubits=qubits, slots=step.slots, gates=pulsed)]
        if length:
            noise.append(
                Exposure(
                    kind="idle", qubits=qubits, amounts=length, slots=step.slots, gates=EVERY_GATE - pulsed
                )
            )
        own = _gates_of(OneQubitGates(qubits, step.own))
        return [*own, *noise] if step.is_entry else [*noise, *own]


def _fast_until_the_last_readout(blocks: list[list[Planned]], *, has_fast_reset: bool) -> list[list[Planned]]:
    def is_one_of(step: Planned, *names: str) -> TypeGuard[Operation]:
        return isinstance(step, Operation) and step.name in names

    names = ("M", "R") if has_fast_reset else ("M",)
    last = max(place for place, block in enumerate(blocks) if any(is_one_of(step, "M") for step in block))
    fast = [
        [step._replace(tag=FAST) if is_one_of(step, *names) else step for step in block]
        for block in blocks[:last]
    ]
    return fast + blocks[last:]


def _gates_of(turn: OneQubitGates) -> list[Operation]:
    gates = sorted(set(turn.gates.tolist()) - {0})
    return [Operation(NAMES[gate], tuple(turn.qubits[turn.gates == gate].tolist())) for gate in gates]
