"""The result of a validation."""

from dataclasses import asdict, dataclass
from typing import Any

from chameleon_cli.circuits.noise import Noise
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.frames.objective import Objective
from chameleon_cli.simulation.verdict import Comparison, PolicyResult, Verdict
from chameleon_cli.support.records import plain
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable

_STYLES = {Verdict.BETTER: "green", Verdict.WORSE: "red"}


@dataclass(frozen=True, kw_only=True, repr=False)
class Validation(Printable):
    """What `validate` measured.

    Attributes:
        results: The frame and then each policy. Its classes `x` and `z` each have `shots`, `errors`, and the
            rate `ler` with its 95% interval, `low` to `high`.
        comparisons: For each policy, the `gain` (the share of its failures that the frame avoids), the
            interval `low` to `high`, and the `verdict`.
        gain_shown: Whether every verdict is "better".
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
    decoder: str
    seed: int
    results: list[PolicyResult]
    comparisons: list[Comparison]
    warnings: tuple[str, ...] = ()

    @property
    def gain_shown(self) -> bool:
        return {comparison.verdict for comparison in self.comparisons} == {Verdict.BETTER}

    @property
    def title(self) -> str:
        return f"{self.code}: {self.noise.describe()}; {self.decoder} decoder"

    def to_dict(self) -> dict[str, Any]:
        """The document of `validate --json`."""
        document = asdict(self) | {"gain_shown": self.gain_shown}
        del document["warnings"]
        return dict(plain(document))

    def summary(self) -> Summary:
        parts: Summary = [
            Line(self.title, "bold"),
            Line(
                "Logical failures per shot, with 95% intervals. Every policy sees the same physical errors."
            ),
        ]
        for kind in CLASSES:
            heading = f"C{kind.description[1:]}, {self.results[0].of(kind).shots:,} shots"
            parts += [Line(), Line(heading), self._table(kind)]
        if self.comparisons:
            gain = "gain: the share of failures that the frame avoids"
            parts += [Line(), Line(f"Verdict on {self.objective.description} ({gain})", "bold")]
        return [*parts, *(Line(f"  {each}", _STYLES.get(each.verdict)) for each in self.comparisons)]

    def _table(self, kind: ErrorClass) -> TextTable:
        rows = [result.of(kind) for result in self.results]
        columns = {
            "policy": [result.policy for result in self.results],
            "errors": [f"{row.errors:,}" for row in rows],
            "rate": [str(row) for row in rows],
        }
        if any(result.of(each).type_b_share for result in self.results for each in CLASSES):
            columns["Type-A rate"] = [str(row.type_a) for row in rows]
            columns["Type B"] = [
                "-" if row.type_b_share is None else f"{row.type_b_share:.0%}" for row in rows
            ]
        return TextTable(list(columns), list(zip(*columns.values(), strict=True)))
