"""What a chip's controller offers a circuit: its native gates, and how long each takes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.overrides import set_flag
from chameleon_cli.calibration.chip.parameters import Durations, QubitErrors
from chameleon_cli.calibration.chip.settings import Controls
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.noise.parameters import hazard

TYPICAL_PULSE_NS = 25.0
TYPICAL_GATE_NS = 42.0
"""Willow's, for a chip that lists none."""

_TYPICAL_RESET_SHARE = 160 / 760
"""The part of Willow's idle window that its reset takes."""

_QUBITS_ON_A_PROBE_LINE = 7
"""IQM's files do not say which qubits share a probe line. Its 20-qubit chip has three lines."""
_SHORTEST_IQM_DELAY_NS = 16.0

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
        own_collapse_ns: The measurements and resets that do not take the usual time, each as its name ("M" or
            "R"), its tag, its qubit and its length.
        serial_resets: How many resets take turns on one probe line. 0 if that is to be worked out from the
            share of the circuit's qubits that are reset.
        parallel_gates: The most two-qubit gates that run at once, if there is a limit.
        rounds_delays_up: Whether the controller rounds a delay up to the grid, and has a shortest delay.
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
    own_collapse_ns: tuple[tuple[str, str, int, float], ...] = ()
    serial_resets: int = 1
    parallel_gates: int | None = None
    rounds_delays_up: bool = False
    neighbours: tuple[Pair, ...] = field(default=(), compare=False)

    def description(self) -> dict[str, Any]:
        """Return all that a program's noise depends on.

        Saved counts are found by a hash of this. Newer fields are omitted at their defaults, so that
        existing hashes stay valid.
        """
        controls = {"decoupling": self.controls.decoupling, "is_fast": self.controls.is_fast}
        described = asdict(self) | {"one_way": sorted(self.one_way), "controls": controls}
        names = list(described)
        last = "own_gate_ns" if self.controls.decoupling is None else "last_readouts"
        newer = ("own_collapse_ns", "serial_resets", "parallel_gates")
        later = [name for name in newer if described[name] != getattr(Machine, name)]
        return {name: described[name] for name in (*names[: names.index(last) + 1], *later)}

    @property
    def shortest_delay_ns(self) -> float:
        return _SHORTEST_IQM_DELAY_NS if self.rounds_delays_up else 0.0

    def usual_length_of(self, collapse: Operation) -> float:
        """Return the chip's median length for a measurement or a reset."""
        if collapse.tag == FAST:
            return self.fast_readout_ns if collapse.name == "M" else self.fast_reset_ns
        return self.readout_ns if collapse.name == "M" else self.reset_ns

    def lengths_of(self, collapse: Operation) -> np.ndarray:
        """Return how long a measurement or a reset takes on each of its qubits."""
        usual = self.usual_length_of(collapse)
        own = {
            qubit: ns
            for name, tag, qubit, ns in self.own_collapse_ns
            if (name, tag) == (collapse.name, collapse.tag)
        }
        return np.array([own.get(qubit, usual) for qubit in collapse.qubits])

    def reset_turns(self, resets: int, qubits: int) -> int:
        """Return how many turns it takes to reset some of a circuit's qubits."""
        return min(resets, self.serial_resets or math.ceil(_QUBITS_ON_A_PROBE_LINE * resets / qubits))

    @classmethod
    def typical_of(cls, device: Device) -> "Machine":
        """For any place on the chip: every coupler has the median length, and works both ways."""
        durations = device.durations
        wait_ns = device.idle_ns or durations.wait_ns(with_reset=True)
        if not wait_ns:
            return cls(
                two_qubit_gate=device.two_qubit_gate,
                controls=device.controls,
                parallel_gates=device.parallel_gates,
            )
        pulse_ns = durations.one_qubit_ns or TYPICAL_PULSE_NS
        scale = _scale_of(device)
        readout_ns, reset_ns, spare_ns = _parts_of_window(device, wait_ns, pulse_ns)
        is_current = device.controls.version > 1
        return cls(
            two_qubit_gate=device.two_qubit_gate,
            pulse_ns=pulse_ns,
            gate_ns=durations.two_qubit_ns or TYPICAL_GATE_NS,
            readout_ns=readout_ns,
            reset_ns=reset_ns,
            wait_ns=wait_ns,
            spare_ns=spare_ns,
            is_timed=True,
            controls=device.controls,
            charges_pulses=not device.learned.waits_include_pulses,
            grid_ns=_grid_ns(device) if device.controls.decoupling else 0.0,
            fast_readout_ns=scale * (durations.fast_readout_ns or 0.0),
            fast_reset_ns=scale * (durations.fast_reset_ns or 0.0),
            serial_resets=(device.serial_resets or int(not device.is_iqm)) if is_current else 1,
            parallel_gates=device.parallel_gates,
            rounds_delays_up=is_current and device.is_iqm,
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
            own_collapse_ns=tuple(_own_collapses(device, ids)) if machine.is_timed else (),
        )


def _scale_of(device: Device) -> float:
    """Return the factor by which a short --idle-ns shrinks the listed lengths of a readout and a reset."""
    listed = device.durations.wait_ns(with_reset=True)
    return min(1.0, (device.idle_ns or listed) / listed) if listed else 0.0


def _parts_of_window(device: Device, wait_ns: float, pulse_ns: float) -> tuple[float, float, float]:
    """Return the lengths of a readout and of a reset, and the spare time that --idle-ns adds to them."""
    durations = device.durations
    listed = durations.wait_ns(with_reset=True)
    scale = _scale_of(device)
    readout_ns = scale * (durations.readout_ns or 0.0) or wait_ns
    reset_ns = scale * (durations.reset_ns or 0.0)
    spare_ns = max(0.0, wait_ns - (listed or wait_ns))
    if wait_ns == listed and not reset_ns and device.resets != "direct":
        return readout_ns, readout_ns + pulse_ns, 0.0
    if wait_ns == listed or reset_ns or device.resets == "none" or device.controls.version == 1:
        return readout_ns, reset_ns, spare_ns
    # --idle-ns is for a readout and a reset together, so the reset must get its part.
    if spare_ns:
        return readout_ns, spare_ns, 0.0
    usual_ns = (wait_ns + pulse_ns) / 2 if device.resets == "measured" else _TYPICAL_RESET_SHARE * wait_ns
    reset_ns = min(durations.reset_ns or round(usual_ns), 0.9 * wait_ns)
    return wait_ns - reset_ns, reset_ns, 0.0


def _own_collapses(device: Device, ids: Mapping[int, str]) -> Iterator[tuple[str, str, int, float]]:
    """Yield the entries of `Machine.own_collapse_ns`, for a circuit whose qubits have these ids."""
    scale = _scale_of(device)
    if not (device.own_durations and scale and device.controls.version > 1):
        return
    for index, qubit in ids.items():
        own = device.own_durations.get(qubit, Durations())
        lengths = {("M", ""): own.readout_ns, ("R", ""): own.reset_ns}
        if device.controls.is_fast:
            lengths |= {("M", FAST): own.fast_readout_ns, ("R", FAST): own.fast_reset_ns}
        yield from ((name, tag, index, scale * ns) for (name, tag), ns in lengths.items() if ns)


def _grid_ns(device: Device) -> float:
    """IBM's files do not give it. Today's chips have 4 ns, and older ones 16 samples of 2/9 ns."""
    if device.vendor != "ibm":
        return 8.0 if device.is_iqm else 1.0
    lengths = filter(None, (device.durations.one_qubit_ns, device.durations.readout_ns))
    steps = np.array(list(lengths))[:, None] / (4, 32 / 9)
    fits_new, fits_old = (abs(steps - steps.round()) < 0.01).all(axis=0)
    return 32 / 9 if fits_old and not fits_new else 4.0


def assumed_durations(device: Device, *, with_resets: bool) -> Iterator[str]:
    """Yield warnings about the durations that a program's noise needs, and the calibration does not give."""
    machine = Machine.typical_of(device)
    if not machine.is_timed:
        yield (
            "the calibration gives no durations, so a measurement counts as one wait, and a gate as none; "
            f"give the time that its rates are for, as in {set_flag('readout-length', '600ns')}"
        )
        return
    durations = device.durations
    assumed = {}
    if not durations.one_qubit_ns:
        assumed["a pulse", "one-qubit-length"] = machine.pulse_ns
    if not durations.two_qubit_ns:
        assumed["a two-qubit gate", "two-qubit-length"] = machine.gate_ns
    if not durations.readout_ns and machine.reset_ns:
        assumed["a readout", "readout-length"] = machine.readout_ns
    if with_resets and not durations.reset_ns:
        assumed["a reset", "reset-length"] = machine.reset_ns
    if assumed:
        lengths = ", ".join(f"{ns:g} ns for {what}" for (what, _), ns in assumed.items())
        flags = " ".join(set_flag(figure, f"{ns or 160:g}ns") for (_, figure), ns in assumed.items())
        lack = f"the calibration lacks some durations, so these are assumed: {lengths}"
        yield f"{lack}; give yours as in {flags}"
    if with_resets and not machine.serial_resets:
        yield (
            f"IQM's resets take turns on each probe line, and {_QUBITS_ON_A_PROBE_LINE} qubits are assumed "
            f"to share one; give the most ancillas on one of yours, as in {set_flag('serial-resets', '4')}"
        )
