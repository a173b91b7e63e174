"""What the timings share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.processes import (
    DENSE_BATCHES,
    Comparison,
    dense_seconds,
    run_chameleon,
    run_in_turns,
)
from chameleon_cli.bench.study import Row


def row(
    quantity: str, value: float, *, least: float | None = None, most: float | None = None, detail: str = ""
) -> Row:
    """A measurement, and whether it meets its target."""
    target = f"≥ {least:g}" if least else f"≤ {most:g}" if most else ""
    margin = value / least if least else most / value if most else None
    return {
        "quantity": quantity,
        "measured": value,
        "target": target,
        "met": "" if margin is None else "yes" if margin >= 1 else "NO",
        "detail": detail,
        "margin": margin,
    }


class Stopwatch:
    """Runs and times commands in a scratch folder."""

    def __init__(self, scope: Scope, folder: Path) -> None:
        self.scope = scope
        self.folder = folder
        self.is_brief = scope.preset.is_brief
        self.frame = folder / "frame.json"
        self.seed = scope.seeds(1)[0]
        self.dense: dict[str, float] = {}
        self.scaling: list[Row] = []

    def baseline(self, code: str) -> float:
        if code not in self.dense:
            self.dense[code] = dense_seconds(
                code, self.scope.preset.pick(smoke=4, laptop=26, paper=DENSE_BATCHES)
            )
        return self.dense[code]

    def compile(self, field: str, *options: object) -> Any:
        return run_chameleon(
            "compile", field, "--resample", 0.01, "--seed", self.seed, "-o", self.frame, *options
        )

    def against_willow(
        self, command: Sequence[object], options: Sequence[str] = ("--code", "surface:7")
    ) -> Comparison:
        """Time a command against a compile on Willow with these options."""
        baseline = ("compile", "willow", *options, "-o", self.folder / "baseline.json")
        return run_in_turns(command, baseline, times=self.scope.preset.pick(smoke=1, laptop=3, paper=5))

    def exported(self, model: str) -> list[Path]:
        circuits = [self.folder / f"{basis}.stim" for basis in "xz"]
        for path in circuits:
            run_chameleon("export", self.frame, "--noise", model, "--basis", path.stem, "-o", path)
        return circuits
