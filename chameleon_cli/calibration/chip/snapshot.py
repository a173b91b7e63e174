"""What a reader finds in a file, before any physics is applied."""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from chameleon_cli.calibration.chip.dates import Dates, parse_time
from chameleon_cli.calibration.chip.device import Position, Rates
from chameleon_cli.calibration.chip.parameters import TWO_QUBIT_GATES, Durations, QubitErrors
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.spelling import shift_point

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
    carried: dict[str, Any] = field(default_factory=dict)
    given_twice: set[frozenset[str]] = field(default_factory=set)
    _gate_errors: dict[frozenset[str], dict[str | None, float]] = field(default_factory=dict)

    def set_duration(self, operation: str, lengths_us: Iterable[float | None]) -> None:
        """The median stands for the whole chip."""
        if known := [length for length in lengths_us if length and 0 < length < math.inf]:
            median = shift_point(statistics.median(known), 3)
            self.durations = replace(self.durations, **{f"{operation}_ns": median})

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

    def choose_gate(self, calibrated: Mapping[str, Iterable[tuple[str, str]]]) -> None:
        """From the pairs that each kind of two-qubit gate is calibrated on."""
        self.two_qubit_gate = next((gate for gate in TWO_QUBIT_GATES if calibrated.get(gate)), "cz")
        if self.two_qubit_gate in ("ecr", "cx"):
            self.directions = set(calibrated[self.two_qubit_gate])

    def are_coupled(self, a: Reading, b: Reading) -> bool:
        """Where no couplers are listed, neighbours on the lattice are."""
        if self.couplers is not None:
            return frozenset((a.id, b.id)) in self.couplers
        return bool(a.position and b.position and math.dist(a.position, b.position) == 1)

    def add_coupler(self, a: str, b: str, infidelity: float | None, gate: str | None = None) -> None:
        """Record a coupler. Its best kind of gate counts, and of two figures for one `gate` the worse.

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
        best = min(figures.values())
        self.couplers[pair] = best if best < 1 else None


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
