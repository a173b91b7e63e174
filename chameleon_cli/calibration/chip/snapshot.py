"""What a reader finds in a file, before any physics is applied."""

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
    """One qubit: its Pauli rates, or its coherence times in microseconds, or why it cannot be used."""

    id: str
    rates: Rates | None = None
    t1_us: float | None = None
    t2_us: float | None = None
    position: Position | None = None
    fault: str | None = None
    errors: QubitErrors = _NO_ERRORS


@dataclass(kw_only=True)
class Snapshot:
    """A chip as one file has it.

    Attributes:
        unitless: The field of each duration whose unit was taken from --time-unit.
        fields, unused_fields: What each field served for; and those that did not serve.
        own_durations: The lengths of each qubit's readout and reset, where the file gives them by qubit.
        coupler_names: Maps the file's own name for a coupler to its name as a-b.
        is_all_to_all: Whether the file says that every pair of qubits is coupled.
        given_twice: The couplers that have two different errors for one gate.
        idle_ns, excluded_couplers, gate_noise, reset_flip: How a document of our own was made.
        carried: Fields of the device that such a document gives as they are.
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
    unitless: dict[str, str] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    unused_fields: list[str] = field(default_factory=list)
    idle_ns: float | None = None
    excluded_couplers: list[str] = field(default_factory=list)
    gate_noise: bool = False
    reset_flip: float | None = None
    has_unused_ramsey: bool = False
    is_all_to_all: bool = False
    carried: dict[str, Any] = field(default_factory=dict)
    given_twice: set[frozenset[str]] = field(default_factory=set)
    _gate_errors: dict[frozenset[str], dict[str | None, float]] = field(default_factory=dict)
    _calibrated_ways: dict[str, set[tuple[str, str]]] = field(default_factory=dict)

    def set_duration(self, operation: str, lengths_us: Iterable[float | None]) -> None:
        """The median stands for the whole chip."""
        if known := [length for length in lengths_us if length and 0 < length < math.inf]:
            median = shift_point(statistics.median(known), 3)
            self.durations = replace(self.durations, **{f"{operation}_ns": median})

    def set_qubit_lengths(self, operation: str, lengths_us: Mapping[str, float | None]) -> None:
        """Record the length of an operation on each qubit. A pulse is given the median on every qubit."""
        self.set_duration(operation, lengths_us.values())
        key = f"{operation}_ns"
        is_uniform = len(set(lengths_us.values())) == 1
        for qubit, length in () if is_uniform or operation.endswith("_qubit") else lengths_us.items():
            if length and 0 < length < math.inf:
                own = self.own_durations.get(qubit, Durations())
                self.own_durations[qubit] = replace(own, **{key: shift_point(length, 3)})

    def plain_name(self, part: str) -> str:
        """Return a coupler's name as a-b if `part` is the file's own name for it, and otherwise `part`."""
        is_qubit = part in self.coupler_names and any(each.id == part for each in self.readings)
        return part if is_qubit else self.coupler_names.get(part, part)

    def set_gate_lengths(self, lengths_us: Iterable[tuple[str, str, float | None]]) -> None:
        """From the ends of each two-qubit gate and its length.

        Of several on one coupler the shortest counts.
        """
        known = [(a, b, length) for a, b, length in lengths_us if length and 0 < length < math.inf]
        self.set_duration("two_qubit", (length for _, _, length in known))
        longest_first = sorted(known, key=lambda entry: -entry[2])
        self.gate_ns = {frozenset((a, b)): shift_point(length, 3) for a, b, length in longest_first}

    def set_dates(self, stamps: Iterable[tuple[str, object]], overall: object = None) -> None:
        """From the time of each value and the qubit it belongs to, and the file's own time if it has one."""
        parsed = [(moment, qubit) for qubit, stamp in stamps if stamp and (moment := parse_time(stamp))]
        latest = (parse_time(overall) if overall else None) or max(
            (moment for moment, _ in parsed), default=None
        )
        self.dates = Dates(latest=latest, of_qubits={q: moment for moment, q in sorted(parsed, reverse=True)})

    def choose_gate(self, native_gates: Collection[str] = (), on_qubits: Collection[str] = ()) -> str | None:
        """Choose the two-qubit gate that programs will play, and give each coupler that gate's own error.

        Args:
            native_gates: The chip's native gates in lower case, if the file lists them.
            on_qubits: The kinds of gate for which the file has one error on each qubit, and none by coupler.

        Returns:
            The kind of gate whose figures count; None if the file's figures name no gate.
        """
        counts = Counter(kind for own in self._gate_errors.values() for kind in _working_kinds(own))
        counts.update(dict.fromkeys(on_qubits, len(self.readings)))
        playable = [gate for gate in TWO_QUBIT_GATES if gate in map(kind_of_gate, native_gates)]
        labelled = _preferred_kind(counts, playable) or _preferred_kind(counts, TWO_QUBIT_GATES)
        is_playable = labelled in (playable or TWO_QUBIT_GATES)
        self.two_qubit_gate = labelled if labelled and is_playable else [*playable, "cz"][0]
        if labelled and labelled != self.two_qubit_gate:
            self.notes.append(
                Doubt(
                    f"the file gives {labelled} errors, but the native gate is {self.two_qubit_gate}; "
                    f"programs use {self.two_qubit_gate}, with the {labelled} errors"
                )
            )
        elif self.two_qubit_gate in ("ecr", "cx"):
            self.directions = self._calibrated_ways.get(self.two_qubit_gate, set())
        if are_foreign(native_gates):
            self.carried["foreign_gates"] = tuple(native_gates)
        self._assign_coupler_errors(labelled)
        return labelled

    def _assign_coupler_errors(self, kind: str | None) -> None:
        """Give each coupler its error for one kind of gate, or else an error that names no gate."""
        lacking = []
        for pair, own in self._gate_errors.items():
            assert self.couplers is not None
            of_kind = [error for label, error in own.items() if kind and kind_of_gate(label) == kind]
            unnamed = [error for label, error in own.items() if kind is None or kind_of_gate(label) is None]
            error = own.get(kind) if kind and kind in own else min(of_kind or unnamed, default=None)
            self.couplers[pair] = error if error is not None and error < 1 else None
            if error is None and min(own.values()) < 1:
                lacking.append(coupler_name(*pair))
        if lacking:
            self.notes.append(
                f"programs play {self.two_qubit_gate}, so the couplers that have an error only for another "
                f"gate count as uncalibrated: {listing(lacking)}"
            )

    def are_coupled(self, a: Reading, b: Reading) -> bool:
        """Where no couplers are listed, neighbours on the lattice are."""
        if self.couplers is not None:
            return frozenset((a.id, b.id)) in self.couplers
        return bool(a.position and b.position and math.dist(a.position, b.position) == 1)

    def add_coupler(self, a: str, b: str, infidelity: float | None, gate: str | None = None) -> None:
        """Record a coupler. Of two figures for one `gate`, the worse counts.

        A reader of a file that may label several kinds of gate must call `choose_gate` afterwards.
        Vendors write 1 for "not calibrated", and a negative figure is a failed fit.
        """
        if a == b:
            raise ChameleonError(f"a coupler joins qubit {a} to itself; correct it")
        if self.couplers is None:
            self.couplers = {}
        pair = frozenset((a, b))
        self.couplers.setdefault(pair, None)
        # A gate with a direction is often calibrated one way alone.
        if infidelity is None or infidelity < 0 or (infidelity >= 1 and gate in (None, "ecr", "cx")):
            return
        figures = self._gate_errors.setdefault(pair, {})
        before = figures.setdefault(gate, infidelity)
        if gate and abs(before - infidelity) > 0.01 * before:
            self.given_twice.add(pair)
        figures[gate] = max(before, infidelity) if gate else min(before, infidelity)
        if infidelity < 1 and (kind := kind_of_gate(gate)):
            self._calibrated_ways.setdefault(kind, set()).add((a, b))
        best = min(figures.values())
        self.couplers[pair] = best if best < 1 else None


def _working_kinds(errors: Mapping[str | None, float]) -> set[str | None]:
    return {kind_of_gate(label) for label, error in errors.items() if error < 1}


def _preferred_kind(counts: Mapping[str | None, int], kinds: Sequence[str]) -> str | None:
    """Return the first of `kinds` that is calibrated on at least half as many couplers as any of them."""
    most = max((counts.get(kind, 0) for kind in kinds), default=0)
    return next((kind for kind in kinds if 2 * counts.get(kind, 0) >= most > 0), None)


def choose_t2(available: set[str], wanted: str | None, snapshot: Snapshot) -> str | None:
    """Which of "echo" and "ramsey" to read; None if the file does not say what its T2 is."""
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
