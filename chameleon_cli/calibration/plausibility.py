"""Checks that a chip's errors and durations are plausible.

A median that no working chip has usually means that a unit or a scale was misread.
"""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from chameleon_cli.calibration.chip.column_flag import Question, UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.parameters import Durations
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot
from chameleon_cli.support.errors import counted, listing, quoted
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import coupler_name, natural_order

_USUAL_COHERENCE_US = 100.0
"""A transmon's coherence time, assumed for a file that gives no T1 and T2."""
MAX_LENGTH_FRACTIONS = {"one_qubit": 0.02, "two_qubit": 0.1, "readout": 0.5, "reset": 0.5}
"""The max length of each operation on a working chip, as a fraction of the coherence time."""


class _Range(NamedTuple):
    """Limits on a median error: a warning outside `minimum` to `maximum`, and a refusal from `absurd` up."""

    minimum: float
    maximum: float
    absurd: float


_MEDIAN_ERROR_LIMITS = {
    "readout": _Range(1e-5, 0.25, 0.4),
    "reset": _Range(1e-7, 0.25, 0.4),
    "one_qubit": _Range(1e-7, 0.03, 0.2),
    "two_qubit": _Range(1e-5, 0.2, 0.4),
}
"""The limits for each kind of error that is checked, by its name in `QubitErrors`."""


def _question(snapshot: Snapshot, operation: str, quantity: str) -> Question:
    """Return a `Question` about the unit of the field that gave an operation's error or length.

    Args:
        snapshot: The file's values.
        operation: "readout", "reset", "one_qubit" or "two_qubit".
        quantity: "error" or "length".
    """
    label = operation.replace("_", "-")
    names = [name for name, use in snapshot.fields.items() if use == f"{label} {quantity}"]
    return Question(f"{label}-length" if quantity == "length" else label, tuple(names[:1]))


def coherence_ns(readings: Sequence[Reading]) -> float:
    """Return the qubits' median of min(T1, T2) in ns, or a transmon's usual value if none is given."""
    times = [min(each.t1_us, each.t2_us) for each in readings if each.t1_us and each.t2_us]
    return 1000 * statistics.median(times or [_USUAL_COHERENCE_US])


def error_warnings(snapshot: Snapshot, usable: Sequence[Reading]) -> Iterator[str]:
    """Yield warnings about implausible median errors and inconsistent couplers. Refuse an absurd median."""
    for kind, bounds in _MEDIAN_ERROR_LIMITS.items():
        values = [getattr(reading.errors, kind) for reading in usable]
        if kind == "two_qubit":
            values += (snapshot.couplers or {}).values()
        median = statistics.median([value for value in values if value is not None] or [0])
        if median and not bounds.minimum <= median <= bounds.maximum:
            text = (
                f"the median {kind.replace('_', '-')} error is {median:.2g}, which is implausible; check its "
                "scale (%, fidelity, 1e-3)"
            )
            question = _question(snapshot, kind, "error")
            if median >= bounds.absurd:
                raise UnclearError(text, question)
            yield UnclearWarning.of(text, question, is_doubt=True)
    if twice := sorted(coupler_name(*pair) for pair in snapshot.given_twice):
        yield Doubt(
            f"two errors are given for {counted(len(twice), 'coupler')} "
            f"({listing(twice)}); the worse was taken"
        )
    ids = {reading.id for reading in snapshot.readings}
    if absent := sorted({end for pair in snapshot.couplers or () for end in pair} - ids, key=natural_order):
        lacking = f"{counted(len(absent), 'qubit')} that it lacks ({listing(absent)})"
        yield f"its couplers name {lacking}, so it looks cut off"


def plausible_durations(snapshot: Snapshot, usable: Sequence[Reading], notes: list[str]) -> Durations:
    """Return the chip's durations, and append to `notes` a warning about each implausible length.

    An implausible length is dropped if it had no unit of its own, and its field is listed as unused in
    `snapshot`. Such a length took --time-unit or the unit that the file states for all its times, and those
    are mostly meant for T1 and T2. A length with its own unit is kept.
    """
    durations = snapshot.durations
    coherence = coherence_ns(usable)
    for operation, max_fraction in MAX_LENGTH_FRACTIONS.items():
        length = getattr(durations, f"{operation}_ns")
        if not length or 1 <= length <= max_fraction * coherence:
            continue
        question = _question(snapshot, operation, "length")
        if name := snapshot.unitless_durations.get(operation):
            durations = replace(durations, **{f"{operation}_ns": None})
            snapshot.fields.pop(name, None)
            snapshot.unused_fields.append(name)
            text = (
                f"{quoted(name)} has no unit of its own, and the unit of the file's other times would give "
                f"{length:g} ns, which is implausible, so it was not used; name its unit"
            )
            notes.append(UnclearWarning.of(text, question))
        elif any(each.t1_us for each in usable):
            text = (
                f"a {operation.replace('_', '-')} length of {length:g} ns is implausible beside coherence "
                f"times of {coherence / 1000:.3g} us; check its unit"
            )
            notes.append(UnclearWarning.of(text, question, is_doubt=True))
    return durations
