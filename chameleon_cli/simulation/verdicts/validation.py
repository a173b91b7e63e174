"""`Validation`, the public result of `validate`, with its JSON document and its printed tables."""

from dataclasses import asdict, dataclass
from typing import Any

from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.splitting import RareRate
from chameleon_cli.simulation.verdicts.verdict import (
    VERDICT_STYLES,
    ClassResult,
    Comparison,
    PolicyResult,
    Verdict,
    gain_with_interval,
    rate_with_interval,
)
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable


@dataclass(frozen=True, kw_only=True, repr=False)
class Validation(Printable):
    """What `validate` measured.

    Attributes:
        results: The result of the frame, and then of each policy. Each has the classes `x` and `z`. A class
            has `shots`, `errors`, and the failure rate per shot, `ler`, with its 95% interval from `low` to
            `high`. The rate per round is `per_round`, from `per_round_low` to `per_round_high`. With
            splitting there is no `errors`, and the rates are None unless the class has `converged`.
        comparisons: For each policy, the `gain`, its interval from `low` to `high`, and the `verdict`. The
            gain is the fraction of the policy's failures per shot that the frame avoids, in the frame's
            objective. `gain_per_round` is the same per round, and `total_gain` and `total_gain_per_round` are
            for the sum of both classes.
        setting: The noise model and the number of rounds, in words.
        hypothetical: Whether the simulated circuit needs ancillas or couplers that the frame's qubits lack.
        is_saturated: Whether the frame's memory fails so nearly at random that it shows no gain or harm.
        shortened_from: If the memory was shortened to avoid saturation, its original number of rounds.
        gain_shown: Whether there is at least one verdict, and every verdict is "better".
        harm_shown: Whether any verdict is "worse".
        advice: Notes on the result, and on what to try next.
        warnings: What the command would have printed as warnings.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("xyz:10", code="surface:3", resample=0.02)
    >>> result = chameleon.validate(frame, max_shots=20_000, workers=1)
    >>> result.results[0].x.shots, result.comparisons[0].verdict == "better"
    (20000, True)
    """

    code: str
    objective: Objective
    noise: Noise
    setting: str
    hypothetical: bool
    decoder: str
    seed: int
    estimator: str = "direct"
    type_a: str = "own"
    results: list[PolicyResult]
    comparisons: list[Comparison]
    is_saturated: bool = False
    shortened_from: int | None = None
    advice: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def gain_shown(self) -> bool:
        return {comparison.verdict for comparison in self.comparisons} == {Verdict.BETTER}

    @property
    def harm_shown(self) -> bool:
        return any(comparison.verdict == Verdict.WORSE for comparison in self.comparisons)

    @property
    def title(self) -> str:
        """One line that names the code, the noise and the decoder."""
        return f"{self.code}: {'hypothetical ' * self.hypothetical}{self.setting}; {self.decoder} decoder"

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `validate --json` prints."""
        document = asdict(self) | {"gain_shown": self.gain_shown, "harm_shown": self.harm_shown}
        del document["warnings"]
        return dict(as_plain_json(document))

    def summary(self) -> Summary:
        """Return what printing the result shows: a table for each class, the verdicts, and any advice."""
        method = (
            "Policies on the same qubits see the same errors."
            if self.estimator == "direct"
            else "Each is estimated by splitting, on its own."
        )
        parts: Summary = [
            Line(self.title, "bold"),
            Line(f"Logical failure rates, with 95% intervals. {method}"),
        ]
        for kind in CLASSES:
            if rows := {result.policy: row for result in self.results if (row := result.of(kind))}:
                parts += [Line(), Line(f"C{kind.description[1:]}"), self._class_table(rows)]
        if self.comparisons:
            gain = "gain: the fraction of failures per shot that the frame avoids"
            parts += [Line(), Line(f"Verdict on {self.objective.description} ({gain})", "bold")]
        parts += [Line(f"  {each}", VERDICT_STYLES.get(each.verdict)) for each in self.comparisons]
        return [*parts, *self._other_gains_table(), *(Line(text, "dim") for text in self.advice)]

    def _other_gains_table(self) -> Summary:
        """Return a table of the gains that the verdicts leave out: per round, and over both classes."""
        measured = [
            each for each in self.comparisons if each.verdict != Verdict.SAME_FRAME and not each.reason
        ]
        columns = {"gain against": [each.policy for each in measured]}
        if self.noise.rounds > 1:
            columns[f"{self.objective.description}, per round"] = [
                gain_with_interval(each.gain_per_round, each.gain_per_round_low, each.gain_per_round_high)
                for each in measured
            ]
        if self.objective != Objective.TOTAL and any(each.total_gain is not None for each in measured):
            if self.noise.rounds > 1:
                columns["both classes, per round"] = [
                    gain_with_interval(
                        each.total_gain_per_round,
                        each.total_gain_per_round_low,
                        each.total_gain_per_round_high,
                    )
                    for each in measured
                ]
            columns["both classes, per shot"] = [
                gain_with_interval(each.total_gain, each.total_gain_low, each.total_gain_high)
                for each in measured
            ]
        if len(columns) == 1 or all(each.gain is None for each in measured):
            return []
        return [Line(), TextTable(list(columns), list(zip(*columns.values(), strict=True)))]

    def _per_round_text(self, row: ClassResult | RareRate) -> str:
        if row.per_round is None:
            return "-"
        if isinstance(row, ClassResult) and row.is_saturated:
            return "saturated"
        return rate_with_interval(row.per_round, row.per_round_low or 0, row.per_round_high or 0)

    def _class_table(self, by_policy: dict[str, ClassResult | RareRate]) -> TextTable:
        """Return the table of one class, with a row for each policy and only the columns that apply."""
        rows = by_policy.values()
        counted = [row for row in rows if isinstance(row, ClassResult)]
        columns = {"policy": list(by_policy), "shots": [f"{row.shots:,}" for row in rows]}
        if counted:
            columns["errors"] = [f"{row.errors:,}" for row in counted]
        else:
            columns["decodings"] = columns.pop("shots")
            columns["runs"] = [f"{row.runs:,}" for row in rows if isinstance(row, RareRate)]
        columns["per shot"] = [str(row) for row in rows]
        if self.noise.rounds > 1:
            columns["per round"] = [self._per_round_text(row) for row in rows]
        rows_of_both_classes = (row for result in self.results for row in (result.x, result.z))
        if any(isinstance(row, ClassResult) and row.type_b_share for row in rows_of_both_classes):
            columns["Type-A rate per shot"] = [str(row.type_a) for row in counted]
            columns["Type B"] = [
                "-" if row.type_b_share is None else f"{row.type_b_share:.0%}" for row in counted
            ]
        if self.type_a != "off" and any(row.undecided for row in counted):
            # With unsorted failures, the count of Type A is only a lower bound, so its rate is hidden.
            columns.pop("Type-A rate per shot", None)
            columns["undecided"] = [f"{row.undecided:,}" for row in counted]
        return TextTable(list(columns), list(zip(*columns.values(), strict=True)))
