"""What a reader finds in a file, before any physics is applied."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from chameleon_cli.calibration.device import Position, Rates
from chameleon_cli.calibration.spelling import shift_point
from chameleon_cli.support.errors import ChameleonError

NOT_OPERATIONAL = "marked not operational"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One qubit: its Pauli rates, or its coherence times in microseconds, or why it cannot be used."""

    id: str
    rates: Rates | None = None
    t1_us: float | None = None
    t2_us: float | None = None
    position: Position | None = None
    fault: str | None = None


@dataclass(kw_only=True)
class Snapshot:
    readings: list[Reading] = field(default_factory=list)
    couplers: dict[frozenset[str], float | None] | None = None
    idle_ns: float | None = None
    t2_kind: str | None = None
    calibrated_at: datetime | None = None
    notes: list[str] = field(default_factory=list)

    def wait_for_readout(self, lengths_us: Iterable[float | None]) -> None:
        """Data qubits idle for the median readout length."""
        known = [length for length in lengths_us if length and length > 0]
        self.idle_ns = shift_point(statistics.median(known), 3) if known else None

    def add_coupler(self, a: str, b: str, infidelity: float | None) -> None:
        """Of several figures for one coupler (directions, gate kinds) the best counts. Vendors write 1 for
        "not calibrated", and a negative figure is a failed fit."""
        if a == b:
            raise ChameleonError(f"a coupler joins qubit {a} to itself; correct it")
        if self.couplers is None:
            self.couplers = {}
        pair = frozenset((a, b))
        figures = (infidelity, self.couplers.get(pair))
        self.couplers[pair] = min((x for x in figures if x is not None and 0 <= x < 1), default=None)


def parse_time(value: object) -> datetime | None:
    """An ISO 8601 time, taken as UTC when it names no zone."""
    try:
        moment = datetime.fromisoformat(str(value).strip())
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def choose_t2(available: set[str], wanted: str | None, snapshot: Snapshot) -> str | None:
    """Which of "echo" and "ramsey" to read; None if the file does not say what its T2 is."""
    if wanted is not None and wanted not in available:
        has = f"only {available.pop()} T2" if available else "one T2, of unstated kind"
        raise ChameleonError(f"--t2 {wanted} was asked for, but the file has {has}; drop --t2")
    snapshot.t2_kind = wanted or min(available, default=None)
    if len(available) == 2 and wanted is None:
        snapshot.notes.append(
            "the file has both echo and Ramsey T2; echo was used, which suits idle qubits under dynamical "
            "decoupling (--t2 ramsey for the other)"
        )
    return snapshot.t2_kind
