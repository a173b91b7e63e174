"""What the timings share."""

from pathlib import Path
from typing import Any

from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.processes import DENSE_BATCHES, Finished, dense_seconds, median_run, run_chameleon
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
            self.dense[code] = dense_seconds(code, 4 if self.is_brief else DENSE_BATCHES)
        return self.dense[code]

    def compile(self, field: str, *options: object) -> Any:
        return run_chameleon(
            "compile", field, "--resample", 0.01, "--seed", self.seed, "-o", self.frame, *options
        )

    def median(self, *arguments: object) -> Finished:
        return median_run(*arguments, times=1 if self.is_brief else 5)

    def median_seconds(self, *arguments: object) -> float:
        """Of a compilation."""
        return self.median("compile", *arguments, "-o", self.frame).seconds

    def exported(self, model: str) -> list[Path]:
        circuits = [self.folder / f"{basis}.stim" for basis in "xz"]
        for path in circuits:
            run_chameleon("export", self.frame, "--noise", model, "--basis", path.stem, "-o", path)
        return circuits
