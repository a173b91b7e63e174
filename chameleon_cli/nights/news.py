"""What the owner of a nightly job should hear."""

import re
from typing import Any

from chameleon_cli.calibration.changes import chip_news
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.gains import ClassRates, rates_per_round
from chameleon_cli.nights.record import History, Night
from chameleon_cli.support.errors import listing
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.summary import rate

MUCH_WORSE = 1.5
"""A kept frame is news once it is expected to fail this many times as often as it did."""


def scores_of(frame: Frame, framed: ClassRates, plain: ClassRates) -> dict[str, Any]:
    """Return the fields of a `Night` that hold a frame's rates a round, with its gates and with none."""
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


def like_nights(history: History, night: Night) -> list[Night]:
    """The earlier nights that were learned from bits, or not, as this one is; latest first.

    A vendor's figures are more hopeful than learned ones, so the two are not compared while they take turns.
    """
    read = [each for each in reversed(history.nights) if each.calibration_sha256]
    return [each for each in read if _is_learned(each) == _is_learned(night)] or read


def best_since_news(history: History, night: Night) -> Night | None:
    """The night to hold tonight's score against, so that a slow decline is told as well as a sudden one."""
    scored = []
    for each in like_nights(history, night):
        if each.deployed == each.night and night.score_over(each):
            scored.append(each)
            if each.news:
                break
    return min(scored, key=lambda each: each.frame_score or each.score or 0, default=None)


def new_doubts(history: History, night: Night) -> tuple[str, ...]:
    """A doubt is the same while only its figures and its file's name change, and no part that it names."""

    def gist(doubt: str) -> str:
        return re.sub(r"((?:qubit|coupler) \S+)|\S*[0-9]\S*", r"\1", doubt)

    # A rollback is asked for by hand, so its doubts are always told.
    earlier = [] if night.action == "rolled-back" else like_nights(history, night)
    earlier = [each for each in earlier if each.action != "refused"]
    known = {gist(doubt) for each in earlier[:1] for doubt in each.doubts}
    return tuple(doubt for doubt in night.doubts if gist(doubt) not in known)


def news_of(night: Night, what: str, earlier: Night | None, old: Frame | None, new: Frame) -> tuple[str, ...]:
    """What was done, what changed on the chip, and the failures to expect."""
    lines = [f"Night {night.night}. {what}"]
    if old and old.device and new.device:
        lines += [
            f"On the chip, {change}." for change in chip_news(old.device, new.device, old.placement.qubit_ids)
        ]
    if night.action in ("first", "moved"):
        was = f", where it was {_patch(old)}" if old else ""
        lines.append(f"The patch is now {_patch(new)}{was}.")
    change = night.score_over(earlier) if earlier else None
    if night.action == "blocked":
        lines.append(
            f"The deployed frame stays, and was expected to fail {_expected(earlier)}."
            if earlier
            else "Nothing is deployed."
        )
    elif night.is_rate:
        is_alike = earlier and change and earlier.rate and earlier.rounds == night.rounds
        before = f"{_expected(earlier)} before, and " if earlier and is_alike else ""
        lines.append(f"Expected failures in {new.objective.description}: {before}{_expected(night)} now.")
    elif change:
        lines.append(f"The score is {change:.2g} times what it was.")
    return tuple(lines)


def _expected(night: Night) -> str:
    return f"{rate(night.rate)} a round" if night.rate else "at an unknown rate"


def _patch(frame: Frame) -> str:
    qubits = sorted(set(frame.placement.data), key=natural_order)
    adapted = f", adapted round {listing(frame.adaptation.avoided, 4)}," if frame.adaptation else ""
    name = "your circuit" if frame.circuit and not frame.adaptation else frame.code.name
    return f"{name}{adapted} on data qubits {listing(qubits, 9)}"
