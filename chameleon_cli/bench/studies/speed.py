"""Every speed target, as a ratio within one run."""

import itertools
import math
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import stim

from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.measuring import Measured, StudyContext, timed
from chameleon_cli.bench.processes import (
    DENSE_BATCHES,
    Finished,
    dense_seconds,
    median_run,
    run_chameleon,
    run_python,
)
from chameleon_cli.bench.square_chip import square_chip
from chameleon_cli.bench.study import Findings, Row, Study
from chameleon_cli.bench.warm import load_all_kernels
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.load import load_device
from chameleon_cli.circuits.subjects.making import subject_of
from chameleon_cli.codes.families import PAPER_CODES
from chameleon_cli.codes.load import load_code
from chameleon_cli.compiler.compile import compile_frame
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.placement.sieve import Entry
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.target import Target
from chameleon_cli.lut.build import build_lut
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.lut.writing import write_lut
from chameleon_cli.plots.speed import draw_speed
from chameleon_cli.support.folders import usable_cores

_TARGETS = {"surface:7": (20, 2), "bb72": (50, 8)}
_LARGE_CHIPS = ((32, "color:9", 3), (100, "surface:7", 2.5), (100, "surface:25", 6))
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
            subject = subject_of(code)
            target = Target(subject=subject, device=device, scorer=Scorer.from_code(code), options=Options())
            patches = candidate_patches(device, subject)
            single = statistics.median(
                timed(partial(compile_frame, [Entry(target, patches[[at]])]))[0]
                for at in range(0, len(patches), 4)
            )
            every = statistics.median(
                timed(partial(compile_frame, [Entry(target, patches)]))[0] for _ in range(5)
            )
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
        for distance in (7, 11) if self.is_brief else (7, 15, 25):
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
            max(1000, round((300_000 if self.is_brief else 2_000_000) * self.scope.scale)),
            usable_cores(),
        )
        run_chameleon("compile", "willow", "--code", "surface:5", "-o", self.frame)
        for model in ("circuit",) if self.is_brief else ("phenomenological", "circuit"):
            circuits = self.exported(model)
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

    def device_model(self) -> Iterator[Row]:
        plain = self.median_seconds("willow", "--code", "surface:7", "--model", "idle")
        whole = self.median_seconds("willow", "--code", "surface:7")
        detail = f"{whole:.2f} s against {plain:.2f} s"
        yield _row("willow, surface:7: --model device over idle", whole / plain, most=2, detail=detail)
        run_chameleon("compile", "willow", "--code", "color:5", "--method", "css", "-o", self.frame)
        seconds = self.median_seconds("willow", "--circuit", ",".join(map(str, self.exported("device"))))
        plain = self.median_seconds("willow", "--code", "surface:5", "--model", "idle")
        yield _row(
            "willow, superdense d = 5 from files, in plain compiles",
            seconds / plain,
            most=10,
            detail=f"{seconds:.2f} s",
        )

    def even_chips(self) -> Iterator[Row]:
        for side, model in itertools.product((32,) if self.is_brief else (32, 100), ("device", "idle")):
            seconds = {}
            for scatter in (0.3, 0.03, 0.0):
                (chip := self.folder / "chip.csv").write_text(square_chip(side, scatter, self.seed))
                options = ("--code", "surface:5", "--model", model, "-o", self.frame)
                seconds[scatter] = run_chameleon("compile", chip, *options).seconds
            rough, even = seconds[0.3], max(seconds[0.03], seconds[0.0])
            quantity = f"{side**2:,} qubits, --model {model}: even chip over rough"
            yield _row(quantity, even / rough, most=5, detail=f"{even:.1f} s against {rough:.1f} s")

    def splitting(self) -> Iterator[Row]:
        """Counting to the same precision would need so many failures, each at one over the rate in shots."""
        code, rate = ("surface:5", 1e-4) if self.is_brief else ("surface:11", 0.0009)
        run_chameleon(
            "compile", "willow", "--code", code, "--resample", rate, "--seed", self.seed, "-o", self.frame
        )
        options = ("--estimator", "splitting", "--precision", 0.2, "--against", "none", "--seed", self.seed)
        run = run_chameleon("validate", self.frame, *options)
        classes = [run.document["results"][0][kind] for kind in "xz"]
        yield _row(f"{code} by splitting: both classes, seconds", run.seconds, most=300)
        if all(each["converged"] for each in classes):
            widths = [each["high"] / each["ler"] - 1 for each in classes]
            counted = sum(
                (1.96 / math.log1p(width)) ** 2 / each["ler"]
                for width, each in zip(widths, classes, strict=True)
            )
            detail = " and ".join(f"{each['ler']:.1e}" for each in classes)
            yield _row(f"{code} by splitting: widest margin", max(widths), most=0.2, detail=detail)
            saving = counted / sum(each["shots"] for each in classes)
            yield _row(f"{code} by splitting: times fewer shots than counting", saving, least=10_000)
        else:
            yield _row(
                f"{code} by splitting: classes converged", sum(each["converged"] for each in classes), least=2
            )

    def adapting(self) -> Iterator[Row]:
        plain = self.median_seconds("willow", "--code", "surface:7")
        seconds = self.median_seconds("willow", "--code", "surface:7", "--exclude", "7_6,4_8,8_8-8_9")
        yield _row(
            "surface:7 round three dead parts, in Willow compiles",
            seconds / plain,
            most=5,
            detail=f"{seconds:.2f} s",
        )

    def large_chips(self) -> Iterator[Row]:
        plain = self.median_seconds("willow", "--code", "surface:7")
        chip = self.folder / "chip.csv"
        for side, code, most in _LARGE_CHIPS[:1] if self.is_brief else _LARGE_CHIPS:
            chip.write_text(square_chip(side, 0.3, self.seed))
            run = self.median("compile", chip, "--code", code, "-o", self.frame)
            detail = f"{run.seconds:.1f} s against {plain:.2f} s, {run.megabytes:.0f} MB"
            yield _row(
                f"{code} on {side**2:,} qubits, in Willow compiles",
                run.seconds / plain,
                most=most,
                detail=detail,
            )
        export = ("export", self.frame, "--noise", "device", "-o", self.folder / "large.stim")
        for words in () if self.is_brief else (export, ("inspect", self.frame, "--budget")):
            seconds = self.median(*words).seconds
            yield _row(
                f"{words[0]} at distance 25, in Willow compiles",
                seconds / plain,
                most=2,
                detail=f"{seconds:.1f} s",
            )

    def learning(self) -> Iterator[Row]:
        run_chameleon("compile", "willow", "--code", "surface:5", "--rounds", 11, "-o", self.frame)
        circuits = self.exported("device")
        runs = {}
        for shots in (5_000, 50_000) if self.is_brief else (50_000, 500_000):
            files = [path.with_suffix(".b8") for path in circuits]
            for circuit, path in zip(circuits, files, strict=True):
                sampler = stim.Circuit.from_file(circuit).compile_sampler(seed=self.seed)
                sampler.sample_write(shots, filepath=str(path), format="b8")
            runs[2 * shots] = run_chameleon("learn", self.frame, "--measurements", ",".join(map(str, files)))
        (fewer, short), (_, long) = runs.items()
        seconds = [run.document["timing"]["fit_seconds"] for run in (short, long)]
        yield _row(
            f"learn: fitting {fewer:,} shots at d = 5, seconds",
            seconds[0],
            most=2,
            detail=f"{short.seconds:.1f} s in all",
        )
        yield _row("learn: ten times the shots, time", long.seconds / short.seconds, most=10)
        yield _row(
            "learn: ten times the shots, memory",
            long.megabytes / short.megabytes,
            most=1.1,
            detail=f"{long.megabytes:.0f} MB",
        )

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
                timings.device_model,
                timings.even_chips,
                timings.splitting,
                timings.large_chips,
                timings.adapting,
                timings.learning,
                timings.first_run,
            ]
        for index, part in enumerate(parts):
            context.progress(f"timing {part.__name__.replace('_', ' ')}", index / len(parts))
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


SPEED = Study(name="speed", description="Speed against its targets", analyse=_speed)
