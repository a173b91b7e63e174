"""`Machine`: the native gates and durations that a timed program is built from, derived from a `Device`."""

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
"""Willow's lengths of a pulse and of a two-qubit gate, used when a calibration lists none."""

_TYPICAL_RESET_FRACTION = 160 / 760
"""The fraction of Willow's idle window that its reset takes."""

_QUBITS_ON_A_PROBE_LINE = 7
"""An assumption, since IQM's files do not say which qubits share a probe line. It fits IQM's 20-qubit chip,
which has three lines."""
_MIN_IQM_DELAY_NS = 16.0

FAST = "fast"
"""The tag of a measurement or a reset that is IBM's `measure_2` or `reset_2`."""

Pair = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Machine:
    """A chip as a program sees it. Times are in nanoseconds, and qubits are the circuit's indices.

    The names and the order of the fields go into a hash (see `description`), so they must not change.

    Attributes:
        two_qubit_gate: The native two-qubit gate, as OpenQASM names it.
        pulse_ns, gate_ns: The usual length of a one-qubit pulse, and of a two-qubit gate.
        readout_ns, reset_ns: The usual length of a measurement, and of a reset.
        wait_ns: The length of the idle window, which is the time that the calibration's (px, py, pz) are for.
        spare_ns: The time that --idle-ns adds to each block of measurements.
        is_timed: False if the length of the idle window is unknown. A measurement then lasts one idle window,
            and nothing else takes time.
        one_way: The (control, target) pairs on which the two-qubit gate works in that direction only.
        own_gate_ns: The pairs whose gate has a length of its own instead of `gate_ns`, with those lengths.
        controls: The decoupling sequence and the type of readout that the program uses.
        charges_pulses: Whether decoupling pulses add errors. False if the idle rates already include them.
        grid_ns: Every delay is a multiple of this. 0 if there is no grid.
        fast_readout_ns, fast_reset_ns: The lengths of IBM's fast mid-circuit measurement and reset.
        last_readouts: With the fast readout, (qubit, ratio) pairs. The last measurement of a shot is still a
            standard one, so its hazard is the fast readout's times the ratio.
        own_collapse_ns: The measurements and resets that have lengths of their own, each as (name, tag,
            qubit, length). The name is "M" or "R".
        serial_resets: The number of resets that run one after another on a probe line. 0 means that it is
            estimated from the fraction of the circuit's qubits that are reset.
        parallel_gates: The maximum number of two-qubit gates that run at once, or None for no limit.
        rounds_delays_up: Whether the controller, like IQM's, rounds delays up to the grid and has a minimum
            delay. That minimum is `min_delay_ns`.
        neighbours: The pairs of qubits that the chip couples. They only decide how pulses are staggered.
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
        """Return the fields that a program's noise depends on, as a dictionary.

        Saved simulation counts are looked up by a hash of this. Fields added in later releases are left out
        while they are unused, so that existing hashes stay valid.
        """
        controls = {"decoupling": self.controls.decoupling, "is_fast": self.controls.is_fast}
        described = asdict(self) | {"one_way": sorted(self.one_way), "controls": controls}
        names = list(described)
        last_always_included = "own_gate_ns" if self.controls.decoupling is None else "last_readouts"
        newer = ("own_collapse_ns", "serial_resets", "parallel_gates")
        newer_in_use = [name for name in newer if described[name] != getattr(Machine, name)]
        return {
            name: described[name] for name in (*names[: names.index(last_always_included) + 1], *newer_in_use)
        }

    @property
    def min_delay_ns(self) -> float:
        """The shortest delay that the controller can play."""
        return _MIN_IQM_DELAY_NS if self.rounds_delays_up else 0.0

    def usual_length_of(self, collapse: Operation) -> float:
        """Return the chip's median length for a measurement or a reset, in nanoseconds."""
        if collapse.tag == FAST:
            return self.fast_readout_ns if collapse.name == "M" else self.fast_reset_ns
        return self.readout_ns if collapse.name == "M" else self.reset_ns

    def lengths_of(self, collapse: Operation) -> np.ndarray:
        """Return the nanoseconds that a measurement or a reset takes on each of its qubits."""
        usual = self.usual_length_of(collapse)
        own = {
            qubit: ns
            for name, tag, qubit, ns in self.own_collapse_ns
            if (name, tag) == (collapse.name, collapse.tag)
        }
        return np.array([own.get(qubit, usual) for qubit in collapse.qubits])

    def reset_batches(self, resets: int, qubits: int) -> int:
        """Return how many consecutive batches it takes to reset `resets` qubits out of `qubits`."""
        return min(resets, self.serial_resets or math.ceil(_QUBITS_ON_A_PROBE_LINE * resets / qubits))

    @classmethod
    def typical_of(cls, device: Device) -> "Machine":
        """Return a chip's machine with no placement: all lengths are medians, and gates work both ways."""
        durations = device.durations
        wait_ns = device.idle_ns or durations.idle_window_ns(with_reset=True)
        if not wait_ns:
            return cls(
                two_qubit_gate=device.two_qubit_gate,
                controls=device.controls,
                parallel_gates=device.parallel_gates,
            )
        pulse_ns = durations.one_qubit_ns or TYPICAL_PULSE_NS
        scale = _duration_scale(device)
        readout_ns, reset_ns, spare_ns = _split_idle_window(device, wait_ns, pulse_ns)
        follows_iqm_limits = device.controls.version > 1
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
            serial_resets=(device.serial_resets or int(not device.is_iqm)) if follows_iqm_limits else 1,
            parallel_gates=device.parallel_gates,
            rounds_delays_up=follows_iqm_limits and device.is_iqm,
        )

    @classmethod
    def of(cls, device: Device, ids: Mapping[int, str], couplers: Sequence[Pair]) -> "Machine":
        """Return the machine for one placement, with its own gate directions and lengths.

        Args:
            device: The chip.
            ids: The chip's id for each of the circuit's qubit indices.
            couplers: The pairs of indices that share two-qubit gates.
        """
        machine = cls.typical_of(device)
        one_way = set()
        own_gate_ns = []
        for a, b in couplers if device.directions or device.gate_ns else ():
            directions = [(c, t) for c, t in ((a, b), (b, a)) if (ids[c], ids[t]) in device.directions]
            if len(directions) == 1:
                one_way.add(directions[0])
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
            own_collapse_ns=tuple(_own_collapse_lengths(device, ids)) if machine.is_timed else (),
        )


def _duration_scale(device: Device) -> float:
    """Return the factor by which a short --idle-ns shrinks the listed lengths of a readout and a reset."""
    listed = device.durations.idle_window_ns(with_reset=True)
    return min(1.0, (device.idle_ns or listed) / listed) if listed else 0.0


def _split_idle_window(device: Device, wait_ns: float, pulse_ns: float) -> tuple[float, float, float]:
    """Return the lengths of a readout and a reset, and the spare time that --idle-ns adds to them.

    Args:
        device: The chip.
        wait_ns: The length of the idle window: --idle-ns if given, or else the listed readout and reset.
        pulse_ns: The length of a one-qubit pulse.
    """
    durations = device.durations
    listed = durations.idle_window_ns(with_reset=True)
    scale = _duration_scale(device)
    readout_ns = scale * (durations.readout_ns or 0.0) or wait_ns
    reset_ns = scale * (durations.reset_ns or 0.0)
    spare_ns = max(0.0, wait_ns - (listed or wait_ns))
    if wait_ns == listed and not reset_ns and device.resets != "direct":
        # A reset of unlisted length is taken to be a measurement followed by a conditional pulse.
        return readout_ns, readout_ns + pulse_ns, 0.0
    if wait_ns == listed or reset_ns or device.resets == "none" or device.controls.version == 1:
        return readout_ns, reset_ns, spare_ns
    # --idle-ns covers a readout and a reset together, so part of it must go to the reset.
    if spare_ns:
        return readout_ns, spare_ns, 0.0
    usual_ns = (wait_ns + pulse_ns) / 2 if device.resets == "measured" else _TYPICAL_RESET_FRACTION * wait_ns
    reset_ns = min(durations.reset_ns or round(usual_ns), 0.9 * wait_ns)
    return wait_ns - reset_ns, reset_ns, 0.0


def _own_collapse_lengths(device: Device, ids: Mapping[int, str]) -> Iterator[tuple[str, str, int, float]]:
    """Yield the entries of `Machine.own_collapse_ns`, for a circuit whose qubits have these ids."""
    scale = _duration_scale(device)
    if not (device.own_durations and scale and device.controls.version > 1):
        return
    for index, qubit in ids.items():
        own = device.own_durations.get(qubit, Durations())
        lengths = {("M", ""): own.readout_ns, ("R", ""): own.reset_ns}
        if device.controls.is_fast:
            lengths |= {("M", FAST): own.fast_readout_ns, ("R", FAST): own.fast_reset_ns}
        yield from ((name, tag, index, scale * ns) for (name, tag), ns in lengths.items() if ns)


def _grid_ns(device: Device) -> float:
    """Return the step that every delay must be a multiple of, in nanoseconds.

    IBM's files do not give the step, so it is inferred from their gate lengths. Current chips have 4 ns, and
    older ones 16 samples of 2/9 ns.
    """
    if device.vendor != "ibm":
        return 8.0 if device.is_iqm else 1.0
    lengths = filter(None, (device.durations.one_qubit_ns, device.durations.readout_ns))
    steps = np.array(list(lengths))[:, None] / (4, 32 / 9)
    fits_new, fits_old = (abs(steps - steps.round()) < 0.01).all(axis=0)
    return 32 / 9 if fits_old and not fits_new else 4.0


def assumed_durations(device: Device, *, with_resets: bool) -> Iterator[str]:
    """Yield a warning for the durations that a program needs and the calibration does not give.

    Args:
        device: The chip.
        with_resets: Whether the program plays resets in mid-circuit.
    """
    machine = Machine.typical_of(device)
    if not machine.is_timed:
        yield (
            "the calibration gives no durations, so a measurement counts as one idle window, and gates take "
            f"no time; give the time that its rates are for, as in {set_flag('readout-length', '600ns')}"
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
            f"IQM's resets run one after another on each probe line, and {_QUBITS_ON_A_PROBE_LINE} qubits "
            "are assumed to share a line; give the largest number of ancillas on one of your lines, as in "
            f"{set_flag('serial-resets', '4')}"
        )
