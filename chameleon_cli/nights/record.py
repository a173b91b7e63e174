"""`Night`, the record of one run of the nightly job, and `History`, the records of a whole state folder."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import shorten
from typing import Any

from chameleon_cli.frames.options import Objective
from chameleon_cli.support.errors import ChameleonError, counted, quoted, require_choice
from chameleon_cli.support.rates import LogicalRate, RateUnit
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable, format_rate

FORMAT = "chameleon-nightly"
VERSION = 1
ACTIONS = ("first", "kept", "updated", "moved", "blocked", "refused", "rolled-back")
DEPLOYMENT_FIELDS = (
    *("code", "objective", "score", "undeformed_score", "is_rate", "rounds", "observables"),
    *("frame_score", "frame_rounds", "scored_on", "before", "calibrations", "figures_sha256"),
)
"""The fields of a `Night` that describe its programs, and are copied when those are published again."""
_MAX_NIGHTS_SHOWN = 30
_MAX_REASON_LENGTH = 70
"""The summary of a history shows this many of the latest nights, and this many characters of each reason."""


def is_night_id(name: str) -> bool:
    """Return whether a name has the form of a night's id, and so is safe in a path."""
    return bool(re.fullmatch("[0-9-]+", name))


@dataclass(frozen=True, kw_only=True, repr=False)
class Night(Printable):
    """What one run of `nightly` did. Each attribute is a key of `nightly --json`.

    Attributes:
        night: The night's id, which names its folder.
        time: When the night ran, in UTC.
        action: first, kept, updated, moved, blocked, refused or rolled-back.
        reason: Why the night took that action.
        news: The lines that the job prints. There are none on a quiet night.
        doubts: Warnings about the result's reliability.
        new_doubts: The doubts that the last comparable night did not have.
        calibration, calibrated_at, calibration_sha256: The name, date and hash of the calibration.
        deployed: The id of the night that `current` links to once this night has ended.
        learned_from: If the frame was compiled for learned noise, the night whose programs gave the bits.
        code, objective: The deployed code, and the class or classes that the scores and rates are of.
        score, undeformed_score: The objective with the frame, and for the undeformed code.
        is_rate: Whether those two are expected failures per round. Otherwise they only rank frames.
        rounds: The deployed programs' number of rounds, if `score` is for their average round. None if
            `score` is for a steady round: one round of an endless memory.
        observables: The number of logical observables in the memory.
        frame_score, frame_rounds: The objective per round as stored in the frame, and the `--rounds` that the
            frame was compiled for. Nights are compared by `frame_score`.
        scored_on: The frame's `--model`, with "+gate-noise" if that was given. Two nights' scores are
            compared only if this is equal.
        measured_night: If this night was given bits, the night whose programs gave them.
        measured_rate, measured_rounds: Those programs' measured failures per round, in the objective of their
            frame, and their number of rounds.
        before: The id of the night that a rollback would restore.
        dead_parts: The ids of the dead parts that the deployed programs use, after a rollback or a refusal.
        dead_in_runs, dead_figures: The ids of the parts that bits have shown to be dead, and a hash of the
            noise parameters that each had then.
        file_hashes: Each program and stim file that the night published, as "name:hash".
        options_sha256: A hash of the night's options.
        inputs_sha256: A hash of its calibration and its options.
        figures_sha256: A hash of the options and noise parameters, learned or not, behind its programs.
        calibrations: The `inputs_sha256` of the nights that have chosen or kept these programs.
        held_on: The values of `inputs_sha256` for which a rollback stays in force.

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
                raise ChameleonError(f"{quoted(name)} is not the id of a night; restore the file")

    @property
    def rate(self) -> float | None:
        """The expected failures per round, or None if the score is not a rate."""
        return self.score if self.is_rate else None

    def _frame_rate(self, like: "Night") -> LogicalRate | None:
        """Return `frame_score` with its unit, or None if the night has no score.

        Release 0.4 saved that value as `score`, without its number of rounds. Such a record is taken to have
        the `frame_rounds` of `like`.
        """
        value = self.frame_score or self.score
        length = self.frame_rounds if self.frame_score else like.frame_rounds
        unit = RateUnit.of_round(length, self.observables).uncalibrated()
        return LogicalRate.from_value(value, unit) if value else None

    def score_over(self, other: "Night") -> float | None:
        """Return this night's score divided by another night's, or None if the two cannot be compared.

        They must have the same objective, model and unit. The codes may differ only if both scores are rates.
        """
        ours, theirs = self._frame_rate(other), other._frame_rate(self)
        is_same_objective = other.objective in (None, self.objective)
        is_same_model = other.scored_on in (None, self.scored_on)
        is_same_scale = is_same_model and (self.code == other.code or (self.is_rate and other.is_rate))
        if not (ours and theirs and ours.unit == theirs.unit and is_same_objective and is_same_scale):
            return None
        return ours.value / theirs.value

    def to_dict(self) -> dict[str, Any]:
        """Return the document of `nightly --json`."""
        return dict(as_plain_json(asdict(self)))

    def summary(self) -> Summary:
        """Return the night's news, or one line with its action and reason if it has no news."""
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
        """The class or classes that the nights' rates are of, in words."""
        named = {each.objective for each in self.nights if each.objective}
        return Objective(named.pop()).description if len(named) == 1 else "each frame's objective"

    @property
    def measured(self) -> dict[str | None, float]:
        """The failures per round that bits later showed for each night's programs, by the night's id."""
        return {
            each.measured_night: each.measured_rate for each in self.nights if each.measured_rate is not None
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `inspect --json` prints for a state folder."""
        return {
            "format": FORMAT,
            "version": VERSION,
            "current": self.deployed,
            "nights": [night.to_dict() for night in self.nights],
        }

    def summary(self) -> Summary:
        """Return what `inspect` prints for a state folder: a table of the latest nights."""
        measured = self.measured
        deployed = self.deployed
        rows = [
            (
                each.night,
                each.action,
                Path(each.calibration or "-").name,
                ""
                if each.action == "kept" and not (each.news or each.held_on)
                else shorten(each.reason, _MAX_REASON_LENGTH, placeholder=" ..."),
                format_rate(each.rate) + "*" * (each.rounds is None) if each.rate else "",
                format_rate(measured[each.night]) if each.night in measured else "",
            )
            for each in self.nights[-_MAX_NIGHTS_SHOWN:]
        ]
        title = f"{self.folder}: {counted(len(self.nights), 'night')}; "
        title += f"night {deployed} is deployed" if deployed else "nothing is deployed"
        note = f"Rates are failures of {self.objectives}, in an average round of the night's programs. "
        if any(row[-2].endswith("*") for row in rows):
            note += "* marks a steady round, which fails less often than a round of a short program. "
        if any(each.score and not each.is_rate for each in self.nights[-_MAX_NIGHTS_SHOWN:]):
            note += "The expected rate is blank where the frame has only a score, as under --model idle. "
        note += "--json has every night, with its news."
        headers = ("night", "action", "calibration", "reason", "expected", "measured")
        return [Line(title, "bold"), Line(), TextTable(headers, rows, left=4), Line(), Line(note, "dim")]
