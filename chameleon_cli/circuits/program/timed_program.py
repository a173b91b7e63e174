"""`Program`: what a chip runs for one circuit, with the time and the noise of every step.

Every export to a chip writes this program. The simulation, the score, the error budget and `learn` read the
noise of the same program, so what is simulated is what is run.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.ideal.resets import without_feedback
from chameleon_cli.circuits.noise.channels import EVERY_GATE, Exposure, NoisyLayers, NoisyStep
from chameleon_cli.circuits.program.cliffords import NAMES, NEEDS_PULSE, SIGNED_IMAGES
from chameleon_cli.circuits.program.long_waits import GateWait, JoinedWaits, has_long_wait
from chameleon_cli.circuits.program.machine import FAST, Machine
from chameleon_cli.circuits.program.native_blocks import lower_to_blocks
from chameleon_cli.circuits.program.parallelism import batch_steps
from chameleon_cli.circuits.program.start_times import BlockTimer, delays_and_pulses, stagger_groups
from chameleon_cli.circuits.program.steps import (
    Decoupled,
    FrameGates,
    Idle,
    LongWaits,
    OneQubitGates,
    PlannedStep,
    Pulse,
    TimedStep,
    TwoQubitGates,
)

PlayedStep = OneQubitGates | TwoQubitGates | Idle | Pulse | Operation
"""A step of the program once a frame is chosen, with its decoupling expanded into pulses."""

_NATIVE_GATES_IN_STIM = {
    "cz": (("CZ", (0, 1)),),
    "cx": (("CX", (0, 1)),),
    "iswap": (("ISWAP", (0, 1)),),
    "ecr": (("S", (0,)), ("SQRT_X", (1,)), ("CX", (0, 1)), ("X", (0,))),
}
"""Each native two-qubit gate as stim's gates, with the qubits of the pair that each one acts on."""


@dataclass(frozen=True, eq=False)
class Program:
    """An ideal circuit, lowered and timed for one machine. It can take any frame, and is a `NoisyCircuit`.

    Attributes:
        get_wait_slots: Returns the slot of each wait between gates. It is called only if some wait is long.
    """

    ideal: IdealCircuit
    machine: Machine
    get_wait_slots: Callable[[], Mapping[GateWait, int]] = dict

    @property
    def blocks(self) -> list[list[TimedStep]]:
        """The timed steps, with a barrier between blocks. The first block holds the opening annotations."""
        return self._joined.blocks if self._joined else self._timed_blocks

    @property
    def has_long_waits(self) -> bool:
        return self._joined is not None

    def waiting_at_barriers(self) -> list[set[int]]:
        """Return, for each block, the qubits that its barrier must leave out as they are in a long wait."""
        return self._joined.waiting_at_barriers() if self._joined else [set() for _ in self.blocks]

    @cached_property
    def _joined(self) -> JoinedWaits | None:
        """The program with its long waits joined. None if it has none, or if its version is below 3."""
        machine = self.machine
        size = max(self.ideal.qubits) + 1
        if (
            machine.is_timed
            and machine.controls.version >= 3
            and has_long_wait(self._timed_blocks, size, machine)
        ):
            return JoinedWaits(self._timed_blocks, size, machine, self.get_wait_slots())
        return None

    def last_gate_frame(self) -> dict[int, int]:
        """Return, for each slot, the frame gate under which its qubit waits in the basis of its last gate.

        With that frame gate, the one-qubit gate that begins the wait maps Z to ±Z.
        """
        gates: dict[int, int] = {}
        for step in (step for block in self.blocks for step in block):
            for each in step.steps if isinstance(step, LongWaits) else (step,):
                if isinstance(each, FrameGates) and each.is_entry:
                    keeps_z = abs(SIGNED_IMAGES[each.choices(), 2]) == 3
                    gates.update(zip(each.slots.tolist(), keeps_z.argmax(axis=1).tolist(), strict=True))
        return gates

    @cached_property
    def _timed_blocks(self) -> list[list[TimedStep]]:
        """The timed blocks, before any long wait is joined."""
        timer = BlockTimer(self.ideal.qubits, self.machine)
        blocks = lower_to_blocks(without_feedback(self.ideal), self.machine)
        if self.machine.controls.is_fast:
            blocks = _fast_until_the_last_readout(blocks, has_fast_reset=bool(self.machine.fast_reset_ns))
        return [timer.timed(block) for block in blocks]

    @property
    def has_resets(self) -> bool:
        """Whether the program plays any reset in mid-circuit."""
        return any(
            isinstance(step, Operation) and step.name == "R" for block in self.blocks for step in block
        )

    def played(self, gates: np.ndarray) -> Iterator[list[PlayedStep]]:
        """Yield the steps of each block under the frame `gates`, which must have a gate for every slot."""
        return (self._played_steps(block, gates) for block in self.blocks)

    def _played_steps(self, block: Sequence[TimedStep], gates: np.ndarray) -> list[PlayedStep]:
        """Return the steps of a block or a long wait, with the frame's gates and every pulse filled in."""
        is_idle_window = any(
            isinstance(step, Decoupled) or (isinstance(step, Idle) and step.is_delay) for step in block
        )
        steps: list[PlayedStep | Decoupled | LongWaits] = []
        for step in block:
            steps += (
                self._with_frame_gates(step, gates, is_idle_window)
                if isinstance(step, FrameGates)
                else [step]
            )
        played: list[PlayedStep] = []
        for each in self._with_pulses(steps):
            played += self._played_steps(each.steps, gates) if isinstance(each, LongWaits) else [each]
        return played

    def _with_pulses(self, block: list[PlayedStep | Decoupled | LongWaits]) -> list[PlayedStep | LongWaits]:
        """Return a block with its `Decoupled` steps expanded into delays and pulses.

        Where a frame gate needs no pulse, its unused time joins the wait, so the pulses spread over that too.
        """
        waiting = {qubit for step in block if isinstance(step, Decoupled) for qubit in step.qubits.tolist()}
        if not waiting:
            return cast(list[PlayedStep | LongWaits], block)
        spare_ns = np.zeros(max(self.ideal.qubits) + 1)
        steps: list[PlayedStep | Decoupled | LongWaits] = []
        for step in block:
            if isinstance(step, Idle) and step.is_delay:
                joins = np.isin(step.qubits, list(waiting))
                spare_ns[step.qubits[joins]] += step.ns[joins]
                if not joins.all():
                    steps.append(Idle(step.qubits[~joins], step.ns[~joins], step.slots[~joins], True))
            else:
                steps.append(step)
        groups = (
            self._stagger_groups if self.has_long_waits else stagger_groups(waiting, self.machine.neighbours)
        )
        played: list[PlayedStep | LongWaits] = []
        for step in steps:
            if isinstance(step, Decoupled):
                played += delays_and_pulses(
                    step._replace(ns=step.ns + spare_ns[step.qubits]), self.machine, groups
                )
            else:
                played.append(step)
        return played

    @cached_property
    def _stagger_groups(self) -> dict[int, int]:
        """One staggering of all the data qubits, which is needed because long waits span many blocks."""
        data = {qubit for window in self.ideal.idle_windows for qubit in window.slots}
        return stagger_groups(data, self.machine.neighbours)

    def _with_frame_gates(
        self, step: FrameGates, frame_gates: np.ndarray, is_idle_window: bool
    ) -> list[PlayedStep]:
        """Return the steps that fill the time reserved by `step`, under one frame.

        A gate that needs no pulse leaves that time idle, on the side that faces the idle window.
        """
        gates = step.choices()[np.arange(len(step.qubits)), frame_gates[step.slots]]
        one_qubit_gates = OneQubitGates(step.qubits, gates)
        needs_no_pulse = ~NEEDS_PULSE[gates]
        if not needs_no_pulse.any() or not self.machine.pulse_ns:
            return [one_qubit_gates]
        ns = np.full(needs_no_pulse.sum(), self.machine.pulse_ns)
        precedes_rz = not step.is_entry and bool(gates[needs_no_pulse].any())
        idle = Idle(
            step.qubits[needs_no_pulse], ns, step.slots[needs_no_pulse], is_idle_window or precedes_rz
        )
        return [one_qubit_gates, idle] if step.is_entry else [idle, one_qubit_gates]

    def framed(self, gates: np.ndarray) -> NoisyLayers:
        """Return the program's operations and noise under the frame `gates`, one layer for each block."""
        return self._with_initial_reset(
            [[new for step in block for new in self._noisy(step)] for block in self.played(gates)]
        )

    def template(self) -> NoisyLayers:
        """Return the operations with no frame in them, and all the noise that any frame could bring.

        Under a limit on parallel gates, the steps are batched, and so are not in time order.
        """
        blocks = self.blocks
        if self.machine.parallel_gates:
            blocks = [blocks[0], list(batch_steps(step for block in blocks[1:] for step in block))]
        return self._with_initial_reset(
            [[new for step in block for new in self._noisy(step)] for block in blocks]
        )

    def _with_initial_reset(self, layers: list[list[NoisyStep]]) -> NoisyLayers:
        """Return the layers with the start of the shot added: a reset of every qubit, and its error."""
        qubits = self.ideal.qubits
        coordinates = [
            step for step in layers[0] if isinstance(step, Operation) and step.name == "QUBIT_COORDS"
        ]
        rest = [step for step in layers[0] if not isinstance(step, Operation) or step.name != "QUBIT_COORDS"]
        start: list[NoisyStep] = [Operation("R", qubits), Exposure(kind="start", qubits=np.array(qubits))]
        return [[*coordinates, *start, *rest], *layers[1:]]

    def _noisy(self, step: TimedStep | Pulse) -> Iterator[NoisyStep]:
        """Yield one step as stim operations and the exposures to noise that go with them."""
        if isinstance(step, OneQubitGates):
            yield from _as_operations(step)
            if len(pulsed := step.qubits[NEEDS_PULSE[step.gates]]):
                yield Exposure(kind="one_qubit", qubits=pulsed)
        elif isinstance(step, LongWaits):
            for each in step.steps:
                yield from self._noisy(each)
        elif isinstance(step, FrameGates):
            yield from self._noise_of_any_frame(step)
        elif isinstance(step, TwoQubitGates):
            for name, ends in _NATIVE_GATES_IN_STIM[self.machine.two_qubit_gate]:
                yield Operation(name, tuple(step.pairs[:, ends].ravel().tolist()))
            yield Exposure(kind="two_qubit", qubits=step.pairs)
        elif isinstance(step, Idle):
            yield Exposure(
                kind="idle", qubits=step.qubits, amounts=step.ns / self.machine.wait_ns, slots=step.slots
            )
        elif isinstance(step, Pulse):
            yield Operation(step.axis, tuple(step.qubits.tolist()))
            yield from self._decoupling_noise(
                Decoupled(
                    step.qubits,
                    np.full(len(step.qubits), self.machine.pulse_ns, float),
                    step.slots,
                    step.axis,
                )
            )
        elif isinstance(step, Decoupled):
            # The pulses multiply to the identity, and their errors are the same wherever they fall.
            yield from self._decoupling_noise(step)
        elif step.name in ("M", "R"):
            yield step._replace(tag="")
            amounts: np.ndarray | float = 1.0
            if step.name == "M" and step.tag != FAST and (ratios := dict(self.machine.last_readouts)):
                amounts = np.array([ratios.get(qubit, 1.0) for qubit in step.qubits])
            yield Exposure(
                kind="readout" if step.name == "M" else "reset",
                qubits=np.array(step.targets),
                amounts=amounts,
            )
        else:
            yield step

    def _decoupling_noise(self, step: Decoupled) -> Iterator[Exposure]:
        """Yield the noise of a decoupled wait. A pulse's error replaces the idle noise during the pulse."""
        ns = step.ns
        if self.machine.charges_pulses:
            ns = ns - len(step.axes) * self.machine.pulse_ns
            yield Exposure(kind="one_qubit", qubits=step.qubits, amounts=float(len(step.axes)))
        if ns.any():
            yield Exposure(
                kind="idle", qubits=step.qubits, amounts=ns / self.machine.wait_ns, slots=step.slots
            )

    def _noise_of_any_frame(self, step: FrameGates) -> list[NoisyStep]:
        """Return the circuit's own gates at a `FrameGates` step, with the noise of every possible frame.

        A qubit has a pulse's error under the frame gates that need a pulse, and idles under the others.
        """
        qubits = step.qubits
        pulsed_gate_bits = NEEDS_PULSE[step.choices()] @ (1 << np.arange(6))
        length = self.machine.pulse_ns / self.machine.wait_ns
        noise: list[NoisyStep] = [
            Exposure(kind="one_qubit", qubits=qubits, slots=step.slots, gates=pulsed_gate_bits)
        ]
        if length:
            noise.append(
                Exposure(
                    kind="idle",
                    qubits=qubits,
                    amounts=length,
                    slots=step.slots,
                    gates=EVERY_GATE - pulsed_gate_bits,
                )
            )
        circuit_gates = _as_operations(OneQubitGates(qubits, step.circuit_gates))
        return [*circuit_gates, *noise] if step.is_entry else [*noise, *circuit_gates]


def _fast_until_the_last_readout(
    blocks: list[list[PlannedStep]], *, has_fast_reset: bool
) -> list[list[PlannedStep]]:
    """Return the blocks with the measurements before the last block of measurements tagged as fast.

    The resets before that block are tagged too, if the chip has a fast reset.
    """

    def is_one_of(step: PlannedStep, *names: str) -> TypeGuard[Operation]:
        return isinstance(step, Operation) and step.name in names

    names = ("M", "R") if has_fast_reset else ("M",)
    last = max(index for index, block in enumerate(blocks) if any(is_one_of(step, "M") for step in block))
    fast = [
        [step._replace(tag=FAST) if is_one_of(step, *names) else step for step in block]
        for block in blocks[:last]
    ]
    return fast + blocks[last:]


def _as_operations(step: OneQubitGates) -> list[Operation]:
    """Return one stim operation for each distinct gate of a step, leaving out the identity."""
    gates = sorted(set(step.gates.tolist()) - {0})
    return [Operation(NAMES[gate], tuple(step.qubits[step.gates == gate].tolist())) for gate in gates]
