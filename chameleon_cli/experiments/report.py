"""The result of `decode` in its three forms: its summary, its JSON and sinter's CSV."""

import csv
import io
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from chameleon_cli.experiments.decay import Decay
from chameleon_cli.experiments.design import Arm
from chameleon_cli.experiments.findings import Gain, Lambda, PolicyRates, RoundRate
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.store import HEADER
from chameleon_cli.simulation.verdicts.verdict import VERDICT_STYLES, gain_with_interval, rate_with_interval
from chameleon_cli.support.errors import counted
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable, format_rate
from chameleon_cli.support.text import digest


@dataclass(frozen=True, kw_only=True)
class DecodedRun:
    """One run's counts.

    Attributes:
        repeat: Which pass through the list of programs the run belongs to, counted from 0.
        errors: The number of shots that were decoded wrongly.
        predicted_ler: The fraction of shots that failed in a simulation of the calibration, if there was one.
        dead_parts: The ids of the parts that the run's bits show to be dead.
        bits_id: A hash of the run's first shots.
        seconds: The time that decoding took.
    """

    name: str
    policy: str
    distance: int | None
    basis: str
    rounds: int
    repeat: int
    shots: int
    errors: int
    predicted_ler: float | None
    dead_parts: tuple[str, ...]
    bits_id: str
    seconds: float


def percent(gain: float | None) -> str:
    """Return a gain as text, such as "+12%". A gain that rounds to zero has no sign, and None is "-"."""
    if gain is None:
        return "-"
    return f"{gain:+.0%}" if abs(gain) >= 0.005 else "0%"


def judged_basis(objective: Objective) -> str:
    """Return, in words, which basis a verdict on `objective` is about."""
    words = {"worst": "the worse basis", "total": "both bases", "x": "the Z basis", "z": "the X basis"}
    return words[objective]


@dataclass(frozen=True, kw_only=True, repr=False)
class Decoded(Printable):
    """What `decode` found. Every interval is at 95%, and every rate and gain is per round.

    Attributes:
        runs: Each run's `policy`, `distance`, `basis`, `rounds`, `repeat`, `shots` and `errors`.
        rates: For each `policy` and `distance`: the X basis `x`, the Z basis `z` and their `mean`. Each has
            `per_round`, from `low` to `high`, and the `predicted` rate.
        comparisons: For each rival `policy`: the fraction of its failures that the frame avoids, `gain`, from
            `low` to `high`; the `verdict`; the `total_gain` over both bases; and the `predicted_gain`.
        lambdas: For each `policy`, Λ from `from_distance` to `to_distance`: `value`, `low` and `high`.
        missing: The names of the programs that have no results.
        is_drifting: Whether the repeats differ by more than shot noise.
        warnings: What the command would have printed as warnings.

    >>> import chameleon_cli as chameleon
    >>> plan = chameleon.experiment(chameleon.compile("berlin", code="surface:3"), rounds=[3, 9])
    >>> results = [circuit.compile_sampler(seed=1).sample(500) for circuit in plan.to_stim()]
    >>> chameleon.decode(plan, measurements=results).runs[0].shots
    500
    """

    decoder: str
    runs: tuple[DecodedRun, ...]
    rates: tuple[PolicyRates, ...]
    comparisons: tuple[Gain, ...]
    lambdas: tuple[Lambda, ...]
    missing: tuple[str, ...]
    is_drifting: bool
    warnings: tuple[str, ...]
    _decays: Mapping[tuple[Arm, str], Decay]

    def to_dict(self) -> dict[str, Any]:
        """Return the document of `decode --json`."""
        lambdas = [
            {key.removesuffix("_distance"): value for key, value in asdict(each).items()}
            for each in self.lambdas
        ]
        document = {
            "decoder": self.decoder,
            "runs": [{k: v for k, v in asdict(run).items() if k != "seconds"} for run in self.runs],
            "rates": list(map(asdict, self.rates)),
            "comparisons": list(map(asdict, self.comparisons)),
            "lambdas": lambdas,
            "missing": self.missing,
            "is_drifting": self.is_drifting,
            "warnings": self.warnings,
        }
        return dict(as_plain_json(document))

    def to_csv(self) -> str:
        """Return the counts as sinter's CSV, with a row for each run."""
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(HEADER)
        for run in self.runs:
            about = {"policy": run.policy, "d": run.distance, "basis": run.basis, "rounds": run.rounds}
            about |= {"repeat": run.repeat, "name": run.name}
            strong_id = digest([about, run.bits_id, self.decoder])
            metadata = json.dumps(about, separators=(",", ":"), sort_keys=True)
            writer.writerow(
                [run.shots, run.errors, 0, f"{run.seconds:.6f}", self.decoder, strong_id, metadata, ""]
            )
        return stream.getvalue()

    def summary(self) -> Summary:
        """Return what `decode` prints."""
        shots = f"{sum(run.shots for run in self.runs):,} shots"
        parts: Summary = [
            Line(f"{counted(len(self.runs), 'run')}, {shots}; {self.decoder} decoder", "bold"),
            Line("Logical error per round, from a fit over the lengths, with 95% intervals"),
            self._rates_table(),
        ]
        if self.comparisons:
            parts += [
                Line(),
                Line("Gain: the fraction of a policy's failures per round that the frame avoids", "bold"),
            ]
            parts += [self._gains_table(), Line(), *map(self._verdict_line, self.comparisons)]
        if self.lambdas:
            parts += [
                Line(),
                Line("Λ: the factor by which the mean error falls from distance d to d + 2", "bold"),
            ]
            parts.append(self._lambdas_table())
        if self.is_drifting:
            parts.append(
                Line("The repeats differ by more than shot noise. The intervals allow for that.", "dim")
            )
        return parts

    def _rates_table(self) -> TextTable:
        def cells(each: RoundRate) -> tuple[str, str]:
            predicted = "-" if each.predicted is None else format_rate(each.predicted)
            return rate_with_interval(each.per_round, each.low, each.high), predicted

        rows = [
            (row.policy, str(row.distance or "-"), basis, *cells(each))
            for row in self.rates
            for basis, each in (("X", row.x), ("Z", row.z), ("mean", row.mean))
            if each
        ]
        return TextTable(("policy", "distance", "basis", "measured", "predicted"), rows, left=3)

    def _gains_table(self) -> TextTable:
        rows = []
        for each in self.comparisons:
            start = (each.frame, each.policy, str(each.distance or "-"))
            is_unknown = each.gain is None and each.low is None
            judged = "unknown" if is_unknown else gain_with_interval(each.gain, each.low, each.high)
            rows.append((*start, judged_basis(each.objective), judged, percent(each.predicted_gain)))
            if each.objective != Objective.TOTAL and each.total_gain is not None:
                both = gain_with_interval(each.total_gain, each.total_gain_low, each.total_gain_high)
                rows.append((*start, "both bases", both, percent(each.predicted_total_gain)))
        return TextTable(("frame", "against", "distance", "in", "measured", "predicted"), rows, left=4)

    @staticmethod
    def _verdict_line(gain: Gain) -> Line:
        where = f" at distance {gain.distance}" if gain.distance else ""
        text = f"{gain.frame} against {gain.policy}{where}: {gain.verdict} in {judged_basis(gain.objective)}"
        if gain.objective != Objective.TOTAL and gain.total_gain_high < 0 <= gain.high:
            text += ", but worse over both bases"
        return Line(text, VERDICT_STYLES.get(gain.verdict))

    def _lambdas_table(self) -> TextTable:
        def text(value: float | None) -> str:
            return "unbounded" if value is None else f"{value:.2f}"

        rows = [
            (
                each.policy,
                f"{each.from_distance} to {each.to_distance}",
                f"{text(each.value)} [{text(each.low)}, {text(each.high)}]",
                "-" if each.predicted is None else text(each.predicted),
            )
            for each in self.lambdas
        ]
        return TextTable(("policy", "distances", "measured", "predicted"), rows, left=2)
