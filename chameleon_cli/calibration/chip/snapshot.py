"""`Snapshot`, which a reader fills with a file's values. `twirl.build_device` turns it into a `Device`."""

import math
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from chameleon_cli.calibration.chip.dates import Dates, parse_time
from chameleon_cli.calibration.chip.device import Position, Rates
from chameleon_cli.calibration.chip.parameters import (
    TWO_QUBIT_GATES,
    Durations,
    QubitErrors,
    are_foreign,
    kind_of_gate,
)
from chameleon_cli.support.cell_text import shift_point
from chameleon_cli.support.errors import ChameleonError, listing
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import coupler_name

NOT_OPERATIONAL = "marked not operational"
_NO_ERRORS = QubitErrors()


@dataclass(kw_only=True)
class Reading:
    """One qubit's values in a file: either its Pauli rates, or its coherence times.

    Attributes:
        why_unusable: Why the qubit cannot be used, if the file or --set marks it as dead.
    """

    id: str
    rates: Rates | None = None
    t1_us: float | None = None
    t2_us: float | None = None
    position: Position | None = None
    why_unusable: str | None = None
    errors: QubitErrors = _NO_ERRORS


@dataclass(kw_only=True)
class Snapshot:
    """A chip as one file describes it, before T1 and T2 become Pauli rates.

    Attributes that are not listed here mean the same as in `Device`.

    Attributes:
        readings: The qubits, in file order.
        gate_ns, own_durations: As in `Device`, but lengths that equal the median may be included.
        coupler_names: Maps the file's own name for a coupler to its name in the form a-b.
        unitless_durations: Maps an operation, such as "readout", to the field that gave its length, if that
            field had no unit and so took --time-unit or the unit that the file states for all its times.
        idle_ns, gate_noise, reset_flip: The settings that one of Chameleon's own documents was made with.
        excluded_couplers: The names, as a-b, of the couplers that the file or --set marks as dead.
        has_unused_ramsey: Whether the file has a Ramsey T2 that was passed over for the echo T2.
        is_all_to_all: Whether the file says that every pair of qubits is coupled.
        device_fields: Further keyword arguments for `Device`, which are passed on unchanged.
        given_twice: The couplers that have two different errors for one gate.
    """

    readings: list[Reading] = field(default_factory=list)
    couplers: dict[frozenset[str], float | None] | None = None
    durations: Durations = field(default_factory=Durations)
    two_qubit_gate: str = "cz"
    directions: set[tuple[str, str]] = field(default_factory=set)
    gate_ns: dict[frozenset[str], float] = field(default_factory=dict)
    own_durations: dict[str, Durations] = field(default_factory=dict)
    coupler_names: dict[str, str] = field(default_factory=dict)
    reset_kind: str | None = None
    pulse_gate: str | None = None
    t2_kind: str | None = None
    dates: Dates = field(default_factory=Dates)
    notes: list[str] = field(default_factory=list)
    unitless_durations: dict[str, str] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    unused_fields: list[str] = field(default_factory=list)
    idle_ns: float | None = None
    excluded_couplers: list[str] = field(default_factory=list)
    gate_noise: bool = False
    reset_flip: float | None = None
    has_unused_ramsey: bool = False
    is_all_to_all: bool = False
    device_fields: dict[str, Any] = field(default_factory=dict)
    given_twice: set[frozenset[str]] = field(default_factory=set)
    # Each coupler's infidelity under each gate label, until `choose_gate` picks one.
    _gate_errors: dict[frozenset[str], dict[str | None, float]] = field(default_factory=dict)
    # For each kind of gate, the (control, target) pairs that have an error.
    _calibrated_directions: dict[str, set[tuple[str, str]]] = field(default_factory=dict)

    def set_duration(self, operation: str, lengths_us: Iterable[float | None]) -> None:
        """Set the chip's length of `operation`, such as "readout", to the median of the valid lengths."""
        if known := [length for length in lengths_us if length and 0 < length < math.inf]:
            median = shift_point(statistics.median(known), 3)
            self.durations = replace(self.durations, **{f"{operation}_ns": median})

    def set_qubit_lengths(self, operation: str, lengths_us: Mapping[str, float | None]) -> None:
        """Record an operation's length on each qubit, keyed by id, and set the chip's length to the median.

        Gates keep only the median, so a one-qubit pulse takes the same time on every qubit.
        """
        self.set_duration(operation, lengths_us.values())
        key = f"{operation}_ns"
        is_uniform = len(set(lengths_us.values())) == 1
        if is_uniform or operation.endswith("_qubit"):
            return
        for qubit, length in lengths_us.items():
            if length and 0 < length < math.inf:
                own = self.own_durations.get(qubit, Durations())
                self.own_durations[qubit] = replace(own, **{key: shift_point(length, 3)})

    def canonical_name(self, part: str) -> str:
        """Return `part`, with the file's own name for a coupler changed to a-b. A qubit's id is kept."""
        is_qubit = part in self.coupler_names and any(each.id == part for each in self.readings)
        return part if is_qubit else self.coupler_names.get(part, part)

    def set_gate_lengths(self, lengths_us: Iterable[tuple[str, str, float | None]]) -> None:
        """Record the two-qubit gate's length on each coupler, and set the chip's length to the median.

        Args:
            lengths_us: Triples of (qubit id, qubit id, length). Of a coupler's lengths, the shortest counts.
        """
        known = [(a, b, length) for a, b, length in lengths_us if length and 0 < length < math.inf]
        self.set_duration("two_qubit", (length for _, _, length in known))
        longest_first = sorted(known, key=lambda entry: -entry[2])
        self.gate_ns = {frozenset((a, b)): shift_point(length, 3) for a, b, length in longest_first}

    def set_dates(self, stamps: Iterable[tuple[str, object]], overall: object = None) -> None:
        """Set `dates` from the file's timestamps, in any form that `parse_time` reads.

        Args:
            stamps: A (qubit id, timestamp) pair for each dated value.
            overall: The timestamp of the whole file. If there is none, the latest of `stamps` is used.
        """
        parsed = [(moment, qubit) for qubit, stamp in stamps if stamp and (moment := parse_time(stamp))]
        latest = (parse_time(overall) if overall else None) or max(
            (moment for moment, _ in parsed), default=None
        )
        self.dates = Dates(latest=latest, of_qubits={q: moment for moment, q in sorted(parsed, reverse=True)})

    def choose_gate(self, native_gates: Collection[str] = (), on_qubits: Collection[str] = ()) -> str | None:
        """Choose the two-qubit gate that programs will use, and give each coupler its error for that gate.

        Args:
            native_gates: The chip's native gates in lower case, if the file lists them.
            on_qubits: The kinds of gate whose errors the file gives per qubit instead of per coupler.

        Returns:
            The kind of gate whose errors were taken, or None if the file's errors name no gate that we can
            use. It differs from `two_qubit_gate` if the file has errors only for a gate that is not native.
        """
        counts = Counter(kind for own in self._gate_errors.values() for kind in _working_kinds(own))
        counts.update(dict.fromkeys(on_qubits, len(self.readings)))
        playable = [gate for gate in TWO_QUBIT_GATES if gate in map(kind_of_gate, native_gates)]
        labelled = _preferred_kind(counts, playable) or _preferred_kind(counts, TWO_QUBIT_GATES)
        is_playable = labelled in (playable or TWO_QUBIT_GATES)
        default_gate = playable[0] if playable else "cz"
        self.two_qubit_gate = labelled if labelled and is_playable else default_gate
        if labelled and labelled != self.two_qubit_gate:
            self.notes.append(
                Doubt(
                    f"the file gives {labelled} errors, but the native gate is {self.two_qubit_gate}; "
                    f"programs use {self.two_qubit_gate}, with the {labelled} errors"
                )
            )
        elif self.two_qubit_gate in ("ecr", "cx"):
            self.directions = self._calibrated_directions.get(self.two_qubit_gate, set())
        if are_foreign(native_gates):
            self.device_fields["foreign_gates"] = tuple(native_gates)
        self._assign_coupler_errors(labelled)
        return labelled

    def _assign_coupler_errors(self, kind: str | None) -> None:
        """Give each coupler its error for one kind of gate, or else an error whose label names no gate."""
        lacking = []
        for pair, by_label in self._gate_errors.items():
            assert self.couplers is not None
            of_kind = [error for label, error in by_label.items() if kind and kind_of_gate(label) == kind]
            unnamed = [
                error for label, error in by_label.items() if kind is None or kind_of_gate(label) is None
            ]
            error = by_label.get(kind) if kind and kind in by_label else min(of_kind or unnamed, default=None)
            self.couplers[pair] = error if error is not None and error < 1 else None
            if error is None and min(by_label.values()) < 1:
                lacking.append(coupler_name(*pair))
        if lacking:
            self.notes.append(
                f"programs play {self.two_qubit_gate}, so the couplers that have an error only for another "
                f"gate count as uncalibrated: {listing(lacking)}"
            )

    def are_coupled(self, a: Reading, b: Reading) -> bool:
        """Return whether a coupler joins two qubits. If none are listed, lattice neighbours are coupled."""
        if self.couplers is not None:
            return frozenset((a.id, b.id)) in self.couplers
        return bool(a.position and b.position and math.dist(a.position, b.position) == 1)

    def add_coupler(self, a: str, b: str, infidelity: float | None, gate: str | None = None) -> None:
        """Record a coupler, and its error for one gate.

        A reader whose file may have errors for several kinds of gate must call `choose_gate` afterwards.

        Args:
            a, b: The qubits' ids. For a directed gate, `a` is the control.
            infidelity: The gate's average infidelity, or None to record only that the coupler exists. Vendors
                write 1 for "not calibrated", and a negative value comes from a failed fit.
            gate: The file's label for the gate. Of two errors with one label, the worse counts. Of two errors
                with no label, the better counts.
        """
        if a == b:
            raise ChameleonError(f"a coupler joins qubit {a} to itself; correct it")
        if self.couplers is None:
            self.couplers = {}
        pair = frozenset((a, b))
        self.couplers.setdefault(pair, None)
        # A directed gate is often calibrated in one direction only. The 1 that is listed for the other
        # direction must not count as the worse of two errors.
        if infidelity is None or infidelity < 0 or (infidelity >= 1 and gate in (None, "ecr", "cx")):
            return
        by_label = self._gate_errors.setdefault(pair, {})
        earlier = by_label.setdefault(gate, infidelity)
        if gate and abs(earlier - infidelity) > 0.01 * earlier:
            self.given_twice.add(pair)
        by_label[gate] = max(earlier, infidelity) if gate else min(earlier, infidelity)
        if infidelity < 1 and (kind := kind_of_gate(gate)):
            self._calibrated_directions.setdefault(kind, set()).add((a, b))
        best = min(by_label.values())
        self.couplers[pair] = best if best < 1 else None


def _working_kinds(errors: Mapping[str | None, float]) -> set[str | None]:
    """Return the kinds of gate that are calibrated on a coupler, given its infidelity under each label."""
    return {kind_of_gate(label) for label, error in errors.items() if error < 1}


def _preferred_kind(counts: Mapping[str | None, int], kinds: Sequence[str]) -> str | None:
    """Return the first of `kinds` that has at least half as many calibrated couplers as the commonest."""
    max_count = max((counts.get(kind, 0) for kind in kinds), default=0)
    return next((kind for kind in kinds if 2 * counts.get(kind, 0) >= max_count > 0), None)


def choose_t2(available: set[str], wanted: str | None, snapshot: Snapshot) -> str | None:
    """Return which T2 to read, "echo" or "ramsey", and record the choice in `snapshot`.

    Echo is the default. The result is None if the file does not say what kind its T2 is.

    Args:
        available: The kinds of T2 that the file has; empty if its T2 is unlabelled.
        wanted: The value of --t2, which is refused if the file lacks that kind.
        snapshot: Gets `t2_kind`, and a warning if a Ramsey T2 is passed over by default.
    """
    if wanted is not None and wanted not in available:
        has = f"only {available.pop()} T2" if available else "one T2, of unstated kind"
        raise ChameleonError(f"--t2 {wanted} was asked for, but the file has {has}; drop --t2")
    snapshot.t2_kind = wanted or min(available, default=None)
    if len(available) == 2 and wanted is None:
        snapshot.has_unused_ramsey = True
        snapshot.notes.append(
            "the file has both echo and Ramsey T2; echo was used, which suits idle qubits under dynamical "
            "decoupling (--decoupling none or --t2 ramsey takes the other)"
        )
    return snapshot.t2_kind
