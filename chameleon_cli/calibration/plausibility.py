"""Whether a chip's figures can be right. A median that no working chip has is a misread scale."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from chameleon_cli.calibration.chip.columns import Question, UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.parameters import Durations
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot
from chameleon_cli.support.errors import counted, listing, quoted
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import coupler_name, natural_order

_USUAL_COHERENCE_US = 100.0
LONGEST_SHARES = {"one_qubit": 0.02, "two_qubit": 0.1, "readout": 0.5, "reset": 0.5}
"""Of the coherence time: no working chip is slower than this."""


class _Range(NamedTuple):
    """A median error is doubted outside `least` and `most`, and refused from `absurd`."""

    least: float
    most: float
    absurd: float


_ERRORS = {
    "readout": _Range(1e-5, 0.25, 0.4),
    "reset": _Range(1e-7, 0.25, 0.4),
    "one_qubit": _Range(1e-7, 0.03, 0.2),
    "two_qubit": _Range(1e-5, 0.2, 0.4),
}


def _question(snapshot: Snapshot, kind: str, figure: str) -> Question:
    """Return a `Question` about the unit of the field that gave an operation's "error" or "length"."""
    words = kind.replace("_", "-")
    names = [name for name, use in snapshot.fields.items() if use == f"{words} {figure}"]
    return Question(words + "-length" * (figure == "length"), tuple(names[:1]))


def coherence_ns(readings: Sequence[Reading]) -> float:
    """Return the median of the shorter of T1 and T2, or a transmon's usual one if they are not given."""
    times = [min(each.t1_us, each.t2_us) for each in readings if each.t1_us and each.t2_us]
    return 1000 * statistics.median(times or [_USUAL_COHERENCE_US])


def doubted_errors(snapshot: Snapshot, usable: Sequence[Reading]) -> Iterator[str]:
    """Warnings about the gates' and readouts' errors. An absurd one is refused."""
    for kind, bounds in _ERRORS.items():
        values = [getattr(reading.errors, kind) for reading in usable]
        values += (snapshot.couplers or {}).values() if kind == "two_qubit" else []
        median = statistics.median([value for value in values if value is not None] or [0])
        if median and not bounds.least <= median <= bounds.most:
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
    """--time-unit is mostly meant for T1 and T2, so a duration that it makes absurd is left out.

    One that is absurd in its own stated unit is doubted.
    """
    durations = snapshot.durations
    coherence = coherence_ns(usable)
    for operation, share in LONGEST_SHARES.items():
        length = getattr(durations, f"{operation}_ns")
        if not length or 1 <= length <= share * coherence:
            continue
        question = _question(snapshot, operation, "length")
        if name := snapshot.unitless.get(operation):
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
