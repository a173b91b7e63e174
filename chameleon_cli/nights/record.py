"""The record of one night, and of all of them."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import shorten
from typing import Any

from chameleon_cli.support.errors import ChameleonError, counted, quoted, require_choice
from chameleon_cli.support.rates import LogicalRate, RateUnit
from chameleon_cli.support.records import plain
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable, rate

FORMAT = "chameleon-nightly"
VERSION = 1
ACTIONS = ("first", "kept", "updated", "moved", "blocked", "refused", "rolled-back")
_SHOWN = 30
_REASON_SHOWN = 70


@dataclass(frozen=True, kw_only=True, repr=False)
class Night(Printable):
    """What one run of `nightly` did. Each attribute is a key of `nightly --json`.

    Attributes:
        night: Its id, which names its folder.
        time: When it ran, in UTC.
        action: first, kept, updated, moved, blocked, refused or rolled-back.
        reason: Why.
        news: What its owner should hear. It is empty on a quiet night.
        doubts: The warnings that put its result in doubt. `new_doubts` are those that the last night lacked.
        calibration, calibrated_at, calibration_sha256: The name, date and hash of what it read.
        deployed: The night whose folder `current` is, once this one has ended.
        code: The deployed code.
        score, undeformed_score: Of the frame's objective, with the frame and with none. If `is_rate`, they
            are the failures expected in a round.
        rounds: The length of the deployed programs, if `score` is an average round of those. Otherwise None,
            and `score` is for a steady round.
        observables: The number of logical observables in the memory.
        measured_night, measured_rate, measured_rounds: With bits, the night that gave them, the failures of
            its objective in a round, and the length of its programs.
        before: The night that a rollback would restore.
        calibrations: The hashes that this deployment has been judged on.
        held_on: The hashes on which a rollback is not undone.

    >>> import tempfile
    >>> import chameleon_cli as chameleon
    >>> with tempfile.TemporaryDirectory() as state:
    ...     nights = [chameleon.nightly("berlin", code="surface:3", state=state, workers=1) for _ in range(2)]
    >>> nights[1].action, nights[1].news
    ('kept', ())
    """

    night: str
    time: str
    action: str
    reason: str
    news: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    new_doubts: tuple[str, ...] = ()
    calibration: str | None = None
    calibrated_at: str | None = None
    calibration_sha256: str | None = None
    deployed: str | None = None
    code: str | None = None
    score: float | None = None
    undeformed_score: float | None = None
    is_rate: bool = False
    rounds: int | None = None
    observables: int = 1
    measured_night: str | None = None
    measured_rate: float | None = None
    measured_rounds: int | None = None
    before: str | None = None
    calibrations: tuple[str, ...] = ()
    held_on: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_choice("action", self.action, ACTIONS)
        if self.observables < 1 or (self.rounds is not None and self.rounds < 1):
            raise ChameleonError('"observables" and "rounds" must be at least 1; restore the file')
        for name in filter(None, (self.night, self.deployed, self.before)):
            if not re.fullmatch("[0-9-]+", name):
                raise ChameleonError(f"{quoted(name)} is no night's id; restore the file")

    @property
    def rate(self) -> float | None:
        """The failures expected in a round, if the score tells."""
        return self.score if self.is_rate else None

    @property
    def _expected(self) -> LogicalRate | None:
        """`score` with its unit."""
        unit = RateUnit(
            rounds=1, memory_rounds=self.rounds, observables=self.observables, is_calibrated=self.is_rate
        )
        return LogicalRate.from_value(self.score, unit) if self.score else None

    def score_over(self, other: "Night") -> float | None:
        """Return this night's score over another's; None if the two are not figures of the same thing."""
        ours, theirs = self._expected, other._expected
        if not (ours and theirs and ours.unit == theirs.unit and (self.is_rate or self.code == other.code)):
            return None
        return ours.value / theirs.value

    def to_dict(self) -> dict[str, Any]:
        """The document of `nightly --json`."""
        return dict(plain(asdict(self)))

    def summary(self) -> Summary:
        return [*map(Line, self.news or (f"Night {self.night}: {self.action}; {self.reason}.",))]


@dataclass(frozen=True, repr=False)
class History(Printable):
    """Every night of a state folder, oldest first."""

    folder: Path
    nights: list[Night]

    @property
    def measured(self) -> dict[str | None, float]:
        """The failures in a round that each night's programs were later measured to have."""
        return {
            each.measured_night: each.measured_rate for each in self.nights if each.measured_rate is not None
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "current": self.nights[-1].deployed if self.nights else None,
            "nights": [night.to_dict() for night in self.nights],
        }

    def summary(self) -> Summary:
        measured = self.measured
        deployed = self.nights[-1].deployed if self.nights else None
        rows = [
            (
                each.night,
                each.action,
                Path(each.calibration or "-").name,
                ""
                if each.action == "kept" and not each.news
                else shorten(each.reason, _REASON_SHOWN, placeholder=" ..."),
                rate(each.rate) + "*" * (each.rounds is None) if each.rate else "",
                rate(measured[each.night]) if each.night in measured else "",
            )
            for each in self.nights[-_SHOWN:]
        ]
        title = f"{self.folder}: {counted(len(self.nights), 'night')}; "
        title += f"night {deployed} is deployed" if deployed else "nothing is deployed"
        note = "Rates are failures in an average round of the night's programs. "
        if any(row[-2].endswith("*") for row in rows):
            note += "* marks a steady round, which fails less often than a round of a short program. "
        note += "--json has every night, with its news."
        headers = ("night", "action", "calibration", "reason", "expected", "measured")
        return [Line(title, "bold"), Line(), TextTable(headers, rows, left=4), Line(), Line(note, "dim")]
