"""A night's news: the lines that the job prints, so that cron mails them only when something has happened."""

import re
from typing import Any

from chameleon_cli.calibration.changes import notable_changes
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.gains import ClassRates, rates_per_round
from chameleon_cli.nights.record import History, Night
from chameleon_cli.support.errors import listing
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.summary import format_rate

MUCH_WORSE_FACTOR = 1.5
"""A kept frame is news once it is expected to fail this many times as often as on the night that
`best_since_news` returns. A lower factor would report a decline sooner, and ordinary drift more often. In the
`constants` study, 1.25 and 1.5 both reported the 2 bad nights of 8 and no other, and 2 missed both."""
_NIGHTS_OF_KNOWN_DOUBTS = 1
"""A doubt is not repeated if it was raised in this many of the latest comparable nights. With 1, a doubt that
goes away and comes back is reported again."""


def score_fields(frame: Frame, framed: ClassRates, plain: ClassRates) -> dict[str, Any]:
    """Return the fields of a `Night` that describe a frame's scores, by name.

    Args:
        frame: The frame that is published.
        framed, plain: The rates per round that its programs should show, with the frame and for the
            undeformed code.
    """
    return {
        "code": frame.code.name,
        "objective": frame.objective.value,
        "frame_score": rates_per_round(frame)[0].value(frame.objective),
        "frame_rounds": frame.options.rounds,
        "scored_on": f"{frame.options.model}{'+gate-noise' * frame.options.gate_noise}",
        "score": framed.value(frame.objective),
        "undeformed_score": plain.value(frame.objective),
        "is_rate": framed.unit.is_calibrated,
        "rounds": framed.unit.memory_rounds,
        "observables": framed.unit.observables,
    }


def _is_learned(night: Night) -> bool:
    return bool(night.learned_from or night.measured_night)


def _comparable_nights(history: History, night: Night) -> list[Night]:
    """Return the earlier nights that read a calibration and can be compared with `night`, latest first.

    A vendor's parameters are more optimistic than learned ones. So a night that used learned parameters is
    compared only with other such nights, and likewise for a vendor's. If there are none, all are returned.
    """
    read = [each for each in reversed(history.nights) if each.calibration_sha256]
    return [each for each in read if _is_learned(each) == _is_learned(night)] or read


def best_since_news(history: History, night: Night) -> Night | None:
    """Return the night with the lowest score from the last night with news onwards; None if there is none.

    Tonight's score is compared with that night's, so a slow decline is reported as well as a sudden one. Only
    nights that published, and whose scores are comparable with that of `night`, count.
    """
    scored = []
    for each in _comparable_nights(history, night):
        if each.deployed == each.night and night.score_over(each):
            scored.append(each)
            if each.news:
                break
    return min(scored, key=lambda each: each.frame_score or each.score or 0, default=None)


def new_doubts(history: History, night: Night) -> tuple[str, ...]:
    """Return the doubts of `night` that the last comparable night did not have.

    Two doubts are the same if they differ only in words that contain a digit, such as numbers and dated file
    names. The id of a qubit or a coupler does count as a difference.
    """

    def gist(doubt: str) -> str:
        return re.sub(r"((?:qubit|coupler) \S+)|\S*[0-9]\S*", r"\1", doubt)

    # A rollback is asked for by hand, so its doubts are always reported.
    earlier = [] if night.action == "rolled-back" else _comparable_nights(history, night)
    earlier = [each for each in earlier if each.action != "refused"]
    known = {gist(doubt) for each in earlier[:_NIGHTS_OF_KNOWN_DOUBTS] for doubt in each.doubts}
    return tuple(doubt for doubt in night.doubts if gist(doubt) not in known)


def news_of(night: Night, what: str, earlier: Night | None, old: Frame | None, new: Frame) -> tuple[str, ...]:
    """Return a night's news: what was done, what changed on the chip, and the failures to expect.

    Args:
        night: Tonight's record, with its action and, unless it is blocked, its scores.
        what: A sentence that says what was done.
        earlier, old: The record and the frame of the night to compare with, if any.
        new: Tonight's frame.
    """
    lines = [f"Night {night.night}. {what}"]
    if old and old.device and new.device:
        lines += [
            f"On the chip, {change}."
            for change in notable_changes(old.device, new.device, old.placement.qubit_ids)
        ]
    if night.action in ("first", "moved"):
        was = f", where it was {_describe_patch(old)}" if old else ""
        lines.append(f"The patch is now {_describe_patch(new)}{was}.")
    change = night.score_over(earlier) if earlier else None
    if night.action == "blocked":
        lines.append(
            f"The deployed frame stays, and was expected to fail {_expected_rate(earlier)}."
            if earlier
            else "Nothing is deployed."
        )
    elif night.is_rate:
        is_alike = earlier and change and earlier.rate and earlier.rounds == night.rounds
        before = f"{_expected_rate(earlier)} before, and " if earlier and is_alike else ""
        lines.append(
            f"Expected failures in {new.objective.description}: {before}{_expected_rate(night)} now."
        )
    elif change:
        lines.append(f"The score is {change:.2g} times what it was.")
    return tuple(lines)


def _expected_rate(night: Night) -> str:
    return f"{format_rate(night.rate)} a round" if night.rate else "at an unknown rate"


def _describe_patch(frame: Frame) -> str:
    qubits = sorted(set(frame.placement.data), key=natural_order)
    adapted = f", adapted round {listing(frame.adaptation.avoided, 4)}," if frame.adaptation else ""
    name = "your circuit" if frame.circuit and not frame.adaptation else frame.code.name
    return f"{name}{adapted} on data qubits {listing(qubits, 9)}"
