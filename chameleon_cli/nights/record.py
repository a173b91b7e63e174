"""The record of one night, and of all of them."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import shorten
from typing import Any

from chameleon_cli.frames.options import Objective
from chameleon_cli.support.errors import ChameleonError, counted, quoted, require_choice
from chameleon_cli.support.rates import LogicalRate, RateUnit
from chameleon_cli.support.records import plain
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable, rate

FORMAT = "chameleon-nightly"
VERSION = 1
ACTIONS = ("first", "kept", "updated", "moved", "blocked", "refused", "rolled-back")
DEPLOYMENT_FIELDS = (
    *("code", "objective", "score", "undeformed_score", "is_rate", "rounds", "observables"),
    *("frame_score", "frame_rounds", "scored_on", "before", "calibrations", "figures_sha256"),
)
"""The fields of a `Night` that describe its programs, and so go with them when they are published again."""
_SHOWN = 30
_REASON_SHOWN = 70


def is_night_id(name: str) -> bool:
    """Return whether a name has the form of a night's id, and so is safe in a path."""
    return bool(re.fullmatch("[0-9-]+", name))


@dataclass(frozen=True, kw_only=True, repr=False)
class Night(Printable):
    """What one run of `nightly` did. Each attribute is a key of `nightly --json`.

    Attributes:
        night: Its id, which names its folder.
        time: When it ran, in UTC.
        action: first, kept, updated, moved, blocked, refused or rolled-back.
        reason: Why.
        news: What its owner should hear. It is empty on a quiet night.
        doubts: Warnings about the result's reliability. `new_doubts` lists the ones that the night before
            did not have.
        calibration, calibrated_at, calibration_sha256: The name, date and hash of what it read.
        deployed: The night whose folder `current` is, once this one has ended.
        learned_from: The night whose bits gave the figures that it compiled for, if any did.
        code, objective: The deployed code, and the class or classes that its rates are of.
        score, undeformed_score: The objective with the frame, and for the undeformed code. If `is_rate`,
            both are the failures expected in a round.
        rounds: The length of the deployed programs, if `score` is an average round of those. Otherwise None,
            and `score` is for a steady round.
        observables: The number of logical observables in the memory.
        frame_score, frame_rounds: The objective per round as stored in the frame, and the `--rounds` that the
            frame was compiled for. Nights are compared by this figure, since every night has it.
        scored_on: The frame's `--model`, with "+gate-noise" if that was given. Only like scores are compared.
        measured_night, measured_rate, measured_rounds: With bits, the night that gave them, the failures of
            its objective in a round, and the length of its programs.
        before: The night that a rollback would restore.
        dead_parts: The ids of the dead parts that the deployed programs use, after a rollback or a refusal.
        dead_in_runs, dead_figures: The ids of the parts that bits have shown to be dead, and a hash of the
            figures that each had then.
        file_hashes: Each program and stim file that it published, as "name:hash".
        options_sha256: A hash of its options.
        inputs_sha256: A hash of its calibration and its options.
        figures_sha256: A hash of the options and of the figures, learned or not, behind its programs.
        calibrations: The `inputs_sha256` of the nights that have chosen or kept these programs.
        held_on: The `inputs_sha256` for which a rollback stays in force.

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
    learned_from: str | None = None
    code: str | None = None
    objective: str | None = None
    score: float | None = None
    undeformed_score: float | None = None
    is_rate: bool = False
    rounds: int | None = None
    observables: int = 1
    frame_score: float | None = None
    frame_rounds: int | None = None
    scored_on: str | None = None
    measured_night: str | None = None
    measured_rate: float | None = None
    measured_rounds: int | None = None
    before: str | None = None
    dead_parts: tuple[str, ...] = ()
    dead_in_runs: tuple[str, ...] = ()
    dead_figures: tuple[str, ...] = ()
    file_hashes: tuple[str, ...] = ()
    options_sha256: str | None = None
    inputs_sha256: str | None = None
    figures_sha256: str | None = None
    calibrations: tuple[str, ...] = ()
    held_on: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_choice("action", self.action, ACTIONS)
        require_choice("objective", self.objective or Objective.WORST, tuple(Objective))
        if self.observables < 1 or (self.rounds is not None and self.rounds < 1):
            raise ChameleonError('"observables" and "rounds" must be at least 1; restore the file')
        for name in filter(None, (self.night, self.deployed, self.before)):
            if not is_night_id(name):
                raise ChameleonError(f"{quoted(name)} is no night's id; restore the file")

    @property
    def rate(self) -> float | None:
        """The failures expected in a round, if the score tells."""
        return self.score if self.is_rate else None

    def _frame_rate(self, like: "Night") -> LogicalRate | None:
        """Return `frame_score` with its unit.

        Release 0.4 saved it as `score`, with no number of rounds. Such a record takes that of `like`.
        """
        value = self.frame_score or self.score
        length = self.frame_rounds if self.frame_score else like.frame_rounds
        unit = RateUnit.of_round(length, self.observables).uncalibrated()
        return LogicalRate.from_value(value, unit) if value else None

    def score_over(self, other: "Night") -> float | None:
        """Return this night's score over another's; None if the two are not figures of the same thing."""
        ours, theirs = self._frame_rate(other), other._frame_rate(self)
        is_same_objective = other.objective in (None, self.objective)
        is_same_model = other.scored_on in (None, self.scored_on)
        is_same_scale = is_same_model and (self.code == other.code or (self.is_rate and other.is_rate))
        if not (ours and theirs and ours.unit == theirs.unit and is_same_objective and is_same_scale):
            return None
        return ours.value / theirs.value

    def to_dict(self) -> dict[str, Any]:
        """The document of `nightly --json`."""
        return dict(plain(asdict(self)))

    def summary(self) -> Summary:
        return [*map(Line, self.news or (f"Night {self.night}: {self.action}; {self.reason}.",))]


@dataclass(frozen=True, repr=False)
class History(Printable):
    """Every night of a state folder, oldest first, and the id of the night that `current` links to."""

    folder: Path
    nights: list[Night]
    deployed: str | None = None

    def record_of(self, night: str | None) -> Night | None:
        """Return the record of the night with this id, if the history has it."""
        return next((each for each in reversed(self.nights) if each.night == night), None)

    @property
    def objectives(self) -> str:
        """In words, the class or classes that the rates are of."""
        named = {each.objective for each in self.nights if each.objective}
        return Objective(named.pop()).description if len(named) == 1 else "each frame's objective"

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
            "current": self.deployed,
            "nights": [night.to_dict() for night in self.nights],
        }

    def summary(self) -> Summary:
        measured = self.measured
        deployed = self.deployed
        rows = [
            (
                each.night,
                each.action,
                Path(each.calibration or "-").name,
                ""
                if each.action == "kept" and not (each.news or each.held_on)
                else shorten(each.reason, _REASON_SHOWN, placeholder=" ..."),
                rate(each.rate) + "*" * (each.rounds is None) if each.rate else "",
                rate(measured[each.night]) if each.night in measured else "",
            )
            for each in self.nights[-_SHOWN:]
        ]
        title = f"{self.folder}: {counted(len(self.nights), 'night')}; "
        title += f"night {deployed} is deployed" if deployed else "nothing is deployed"
        note = f"Rates are failures of {self.objectives}, in an average round of the night's programs. "
        if any(row[-2].endswith("*") for row in rows):
            note += "* marks a steady round, which fails less often than a round of a short program. "
        if any(each.score and not each.is_rate for each in self.nights[-_SHOWN:]):
            note += "No rate is expected where the frame has only a score, as under --model idle. "
        note += "--json has every night, with its news."
        headers = ("night", "action", "calibration", "reason", "expected", "measured")
        return [Line(title, "bold"), Line(), TextTable(headers, rows, left=4), Line(), Line(note, "dim")]
