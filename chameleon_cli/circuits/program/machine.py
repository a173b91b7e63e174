"""What a chip's controller offers a circuit: its native gates, and how long each takes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.parameters import QubitErrors
from chameleon_cli.calibration.chip.settings import Controls
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.noise.parameters import hazard

TYPICAL_PULSE_NS = 25.0
TYPICAL_GATE_NS = 42.0
"""Willow's, for a chip that lists none."""

FAST = "fast"
"""The tag of a measurement or a reset that is IBM's `measure_2` or `reset_2`."""

Pair = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Machine:
    """A chip as a program sees it. Times are in nanoseconds.

    Attributes:
        wait_ns: The time that the calibration's (px, py, pz) are for.
        spare_ns: What --idle-ns adds to each layer of measurements.
        is_timed: False if no time is known. A measurement then stands for one idle window, and nothing else
            takes time.
        one_way: The (control, target) pairs of the circuit on which the two-qubit gate works that way only.
        own_gate_ns: The pairs whose gate does not take `gate_ns`, with their own times.
        controls: The decoupling and the readout that the program uses.
        charges_pulses: False if the idle rates already include the decoupling pulses.
        grid_ns: Every delay is a whole number of these, if it is not 0.
        fast_readout_ns, fast_reset_ns: What a measurement and a reset take in mid-circuit, if they are fast.
        last_readouts: Under a fast readout, each qubit's usual readout error over its fast one.
        neighbours: The circuit's qubits that the chip couples. They decide only when pulses are played.
    """

    two_qubit_gate: str = "cz"
    pulse_ns: float = 0.0
    gate_ns: float = 0.0
    readout_ns: float = 1.0
    reset_ns: float = 0.0
    wait_ns: float = 1.0
    spare_ns: float = 0.0
    is_timed: bool = False
    one_way: frozenset[Pair] = frozenset()
    own_gate_ns: tuple[tuple[Pair, float], ...] = ()
    controls: Controls = field(default_factory=Controls)
    charges_pulses: bool = True
    grid_ns: float = 0.0
    fast_readout_ns: float = 0.0
    fast_reset_ns: float = 0.0
    last_readouts: tuple[tuple[int, float], ...] = ()
    neighbours: tuple[Pair, ...] = field(default=(), compare=False)

    def description(self) -> dict[str, Any]:
        """All that a program's noise depends on. An older frame's is as its release gave it."""
        described = asdict(self) | {"one_way": sorted(self.one_way)}
        names = list(described)
        last = "own_gate_ns" if self.controls.decoupling is None else "last_readouts"
        return {name: described[name] for name in names[: names.index(last) + 1]}

    def length_of(self, collapse: Operation) -> float:
        """Of a measurement or a reset."""
        if collapse.tag == FAST:
            return self.fast_readout_ns if collapse.name == "M" else self.fast_reset_ns
        return self.readout_ns if collapse.name == "M" else self.reset_ns

    @classmethod
    def typical_of(cls, device: Device) -> "Machine":
        """For any place on the chip: every coupler has the median length, and works both ways."""
        durations = device.durations
        listed = durations.wait_ns(with_reset=True)
        wait_ns = device.idle_ns or listed
        if not wait_ns:
            return cls(two_qubit_gate=device.two_qubit_gate, controls=device.controls)
        pulse_ns = durations.one_qubit_ns or TYPICAL_PULSE_NS
        # --idle-ns is for a measurement and a reset together, and overrules the file.
        scale = min(1.0, wait_ns / listed) if listed else 0.0
        readout_ns = scale * (durations.readout_ns or 0.0) or wait_ns
        reset_ns = scale * (durations.reset_ns or 0.0)
        if not reset_ns and wait_ns == listed and device.resets != "direct":
            reset_ns = readout_ns + pulse_ns
        return cls(
            two_qubit_gate=device.two_qubit_gate,
            pulse_ns=pulse_ns,
            gate_ns=durations.two_qubit_ns or TYPICAL_GATE_NS,
            readout_ns=readout_ns,
            reset_ns=reset_ns,
            wait_ns=wait_ns,
            spare_ns=max(0.0, wait_ns - (listed or wait_ns)),
            is_timed=True,
            controls=device.controls,
            charges_pulses=not device.learned.waits_include_pulses,
            grid_ns=_grid_ns(device) if device.controls.decoupling else 0.0,
            fast_readout_ns=scale * (durations.fast_readout_ns or 0.0),
            fast_reset_ns=scale * (durations.fast_reset_ns or 0.0),
        )

    @classmethod
    def of(cls, device: Device, ids: Mapping[int, str], couplers: Sequence[Pair]) -> "Machine":
        """For a circuit whose qubits have these ids."""
        machine = cls.typical_of(device)
        one_way = set()
        own_gate_ns = []
        for a, b in couplers if device.directions or device.gate_ns else ():
            ways = [(c, t) for c, t in ((a, b), (b, a)) if (ids[c], ids[t]) in device.directions]
            if len(ways) == 1:
                one_way.add(ways[0])
            if machine.is_timed and (length := device.gate_ns.get(frozenset((ids[a], ids[b])))):
                own_gate_ns.append(((a, b), length))
        last_readouts = []
        for index, qubit in ids.items() if device.controls.is_fast else ():
            errors = device.errors.get(qubit, QubitErrors())
            if errors.readout and errors.fast_readout:
                usual, fast = hazard(np.array([errors.readout, errors.fast_readout])).tolist()
                last_readouts.append((index, usual / fast))
        return replace(
            machine,
            one_way=frozenset(one_way),
            own_gate_ns=tuple(own_gate_ns),
            last_readouts=tuple(last_readouts),
        )


def _grid_ns(device: Device) -> float:
    """IBM's files do not give it. Today's chips have 4 ns, and older ones 16 samples of 2/9 ns."""
    if device.vendor != "ibm":
        return 1.0 if device.pulses == "sx" else 8.0
    lengths = filter(None, (device.durations.one_qubit_ns, device.durations.readout_ns))
    steps = np.array(list(lengths))[:, None] / (4, 32 / 9)
    fits_new, fits_old = (abs(steps - steps.round()) < 0.01).all(axis=0)
    return 32 / 9 if fits_old and not fits_new else 4.0


def assumed_durations(device: Device, *, with_resets: bool) -> Iterator[str]:
    """A warning for the durations that a program's noise needs, and the calibration does not give."""
    machine = Machine.typical_of(device)
    if not machine.is_timed:
        yield "the calibration gives no durations, so a measurement counts as one wait, and a gate as none"
        return
    assumed = {}
    if not device.durations.one_qubit_ns:
        assumed["a pulse"] = machine.pulse_ns
    if not device.durations.two_qubit_ns:
        assumed["a two-qubit gate"] = machine.gate_ns
    if with_resets and not device.durations.reset_ns and machine.wait_ns == device.durations.readout_ns:
        assumed["a reset"] = machine.reset_ns
    if assumed:
        lengths = ", ".join(f"{length:g} ns for {what}" for what, length in assumed.items())
        yield f"the calibration lacks some durations, so these are assumed: {lengths}"
