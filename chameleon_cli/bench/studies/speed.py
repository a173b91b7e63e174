"""Every speed target, as a ratio within one run."""

import cProfile
import math
import pstats
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.bench.cells import Scope, methods
from chameleon_cli.bench.cost import pilot
from chameleon_cli.bench.measuring import Measured, StudyContext, timed
from chameleon_cli.bench.processes import DENSE_BATCHES, dense_seconds, run_chameleon, run_python
from chameleon_cli.bench.study import Findings, Row, Study
from chameleon_cli.bench.warm import load_all_kernels
from chameleon_cli.calibration.load import load_device
from chameleon_cli.calibration.settings import Settings
from chameleon_cli.circuits.footprint import Footprint
from chameleon_cli.codes.families import PAPER_CODES
from chameleon_cli.codes.load import load_code
from chameleon_cli.compiler.compile import compile_frame
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.target import Target
from chameleon_cli.lut.build import build_lut
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.lut.store import write_lut
from chameleon_cli.plots.speed import draw_speed
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.folders import usable_cores

_TARGETS = {"surface:7": (20, 2), "bb72": (50, 8)}
_MEGABYTES = 400
_SINTER = (
    "from importlib.metadata import entry_points; entry_points(group='console_scripts')['sinter'].load()()"
)


def _row(
    quantity: str, value: float, *, least: float | None = None, most: float | None = None, detail: str = ""
) -> Row:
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


class _Timings:
    def __init__(self, scope: Scope, folder: Path) -> None:
        self.scope, self.folder, self.is_brief = scope, folder, scope.preset.is_brief
        self.frame, self.seed = folder / "frame.json", scope.seeds(1)[0]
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

    def compiles(self) -> Iterator[Row]:
        for code in self.scope.only_codes or _TARGETS:
            write_lut(obtain_lut(load_code(code)), self.folder / "table.h5")
            dense, (search_target, whole_target) = self.baseline(code), _TARGETS.get(code, (None, None))
            yield _row(f"{code}: dense baseline, seconds", dense)
            for field in self.scope.fields(["willow"] if self.is_brief else ["willow", "xyz:10"]):
                runs = [
                    self.compile(field, "--lut", self.folder / "table.h5")
                    for _ in range(1 if self.is_brief else 3)
                ]
                search = statistics.median(run.document["timing"]["search_seconds"] for run in runs)
                whole = statistics.median(run.seconds for run in runs)
                yield _row(
                    f"{code}, {field}: search, times faster",
                    dense / search,
                    least=search_target,
                    detail=f"{search:.3f} s",
                )
                yield _row(
                    f"{code}, {field}: process, times faster",
                    dense / whole,
                    least=whole_target,
                    detail=f"{whole:.2f} s",
                )
                yield _row(f"{code}, {field}: peak MB", max(run.megabytes for run in runs), most=_MEGABYTES)

    def placements(self) -> Iterator[Row]:
        """In one process, so that start-up does not hide the cost."""
        for chip, name in (
            ("willow", "surface:3"),
            ("willow", "surface:5"),
            ("berlin", "surface:3"),
            ("miami", "surface:3"),
        ):
            code, device = load_code(name), load_device(chip, Settings(), n=0)
            footprint = Footprint.of_code(code)
            target = Target(
                footprint=footprint, device=device, scorer=Scorer.from_code(code), options=Options()
            )
            patches, job = candidate_patches(device, footprint), partial(compile_frame, target)
            single = statistics.median(timed(partial(job, [patch]))[0] for patch in patches[::4])
            every = statistics.median(timed(partial(job, patches))[0] for _ in range(5))
            yield _row(
                f"{chip}, {name}: all {len(patches)} patches, in single compiles",
                every / single,
                most=3,
                detail=f"{every * 1e3:.1f} ms",
            )

    def tables(self) -> Iterator[Row]:
        build_lut(load_code("bb18"))  # loads galois
        seconds = timed(lambda: [build_lut(load_code(name)) for name in PAPER_CODES])[0]
        yield _row("the paper's nine tables, seconds", seconds, most=6)
        seconds = timed(lambda: build_lut(load_code("bb144"), max_weight=14))[0]
        yield _row(
            "bb144 to weight 14, in bb72 baselines",
            seconds / self.baseline("bb72"),
            most=1,
            detail=f"{seconds:.2f} s",
        )

    def scale(self) -> Iterator[Row]:
        for distance in (7, 11) if self.is_brief else (7, 11, 15, 19, 25):
            run = self.compile("willow", "--code", f"surface:{distance}", "--scorer", "paths")
            gap = run.document["score"]["gap"]
            self.scaling.append({"qubits": distance**2, "seconds": run.seconds, "peak MB": run.megabytes})
            detail = (
                f"{run.seconds:.2f} s, {run.megabytes:.0f} MB, gap {math.inf if gap is None else gap:.1%}"
            )
            yield _row(
                f"surface:{distance} by paths, in bb72 baselines",
                run.seconds / self.baseline("bb72"),
                most=1,
                detail=detail,
            )

    def sampling(self) -> Iterator[Row]:
        shots, workers = (
            max(1000, round((300_000 if self.is_brief else 5_000_000) * self.scope.scale)),
            usable_cores(),
        )
        run_chameleon("compile", "willow", "--code", "surface:5", "-o", self.frame)
        for model in ("circuit",) if self.is_brief else ("phenomenological", "circuit"):
            circuits = [self.folder / f"{basis}.stim" for basis in "xz"]
            for path in circuits:
                run_chameleon("export", self.frame, "--noise", model, "--basis", path.stem, "-o", path)
            ours = run_chameleon(
                "validate",
                self.frame,
                "--noise",
                model,
                "--against",
                "none",
                "--max-shots",
                shots,
                "--workers",
                workers,
            ).seconds
            sinter = run_python(
                "-c",
                _SINTER,
                "collect",
                "--circuits",
                *circuits,
                "--decoders",
                "pymatching",
                "--max_shots",
                shots,
                "--max_errors",
                shots,
                "--processes",
                workers,
                "--quiet",
            ).seconds
            yield _row(
                f"validate over sinter collect, {model}",
                sinter / ours,
                least=0.9,
                detail=f"{2 * shots / ours:,.0f} shots/s",
            )

    def profile(self) -> Iterator[Row]:
        code = load_code("bb18")
        cell, profiler = self.scope.cell(code, "willow", 0, methods("css"), rate=0.01), cProfile.Profile()
        arguments = (cell, DecoderChoice.for_setup(cell.setup), np.zeros(code.n, int))
        pilot(*arguments, 0.0)
        counts = profiler.runcall(pilot, *arguments, 1.0 if self.is_brief else 10.0)
        entries = pstats.Stats(profiler).get_stats_profile()
        inside = entries.func_profiles["_run_library"]
        yield _row(
            "bb18: share of sampling time inside ldpc",
            inside.cumtime / entries.total_tt,
            detail=f"{counts.seconds / counts.shots * 1e3:.2f} ms a shot",
        )
        yield _row("bb18: share of shots skipped as empty or repeated", 1 - int(inside.ncalls) / counts.shots)

    def first_run(self) -> Iterator[Row]:
        if not self.is_brief:
            empty_cache = {"NUMBA_CACHE_DIR": str(self.folder / "numba")}
            yield _row(
                "first-run compilation (warm-up), seconds",
                run_chameleon("warm-up", environment=empty_cache).seconds,
            )


def _speed(context: StudyContext, results: list[Measured]) -> Findings:
    load_all_kernels()
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        timings = _Timings(context.scope, Path(folder))
        parts = [timings.compiles]
        if not context.scope.only_codes:
            parts += [
                timings.placements,
                timings.tables,
                timings.scale,
                timings.sampling,
                timings.profile,
                timings.first_run,
            ]
        for index, part in enumerate(parts):
            context.progress(f"timing {part.__name__}", index / len(parts))
            rows += part()
    notes = [
        "The dense baseline scores 78,000 frames with one matrix product a batch, on one BLAS thread, "
        "as the published search does."
    ]
    if timings.is_brief:
        notes.append(
            f"This preset times 4 of its {DENSE_BATCHES} batches and scales up, stops at surface:11, "
            "and leaves out the first-run compilation."
        )
    summary = [{key: value for key, value in row.items() if key != "margin"} for row in rows]
    return Findings(
        summary=summary, notes=notes, chart=lambda figure: draw_speed(figure, rows, timings.scaling)
    )


SPEED = Study(
    name="speed", description="Every speed target, against the dense baseline and sinter", analyse=_speed
)
