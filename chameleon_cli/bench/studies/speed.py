"""Every speed target, as a ratio within one run.

Sampling shots, and learning from them.

The search and the whole of `compile`, on today's chips and on far larger ones.

What the timings share.
"""

import itertools
import json
import math
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import stim

from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.made_up_chips import ion_chip, square_chip
from chameleon_cli.bench.measurements import Measured, StudyContext, timed
from chameleon_cli.bench.processes import (
    DENSE_BATCHES,
    Comparison,
    dense_seconds,
    run_chameleon,
    run_in_turns,
    run_python,
)
from chameleon_cli.bench.study import Row, StudyResult, study
from chameleon_cli.bench.warm_up import load_all_kernels
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.circuits.memory.factory import circuits_of, circuits_of_frame
from chameleon_cli.codes.families import PAPER_CODES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.compiler.choice import choose_and_certify
from chameleon_cli.compiler.placement.best_placement import Entry
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Options
from chameleon_cli.frames.reader import read_frame
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.lut.writer import write_lut
from chameleon_cli.plots.speed import draw_speed
from chameleon_cli.support.folders import usable_cores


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


_LARGE_CHIPS = ((32, "color:9", 3), (100, "surface:7", 2.5), (100, "surface:25", 6))


def even_chips(watch: Stopwatch) -> Iterator[Row]:
    for side, model in itertools.product((32,) if watch.is_brief else (32, 100), ("device", "idle")):
        seconds = {}
        for scatter in (0.3, 0.03, 0.0):
            (chip := watch.folder / "chip.csv").write_text(square_chip(side, scatter, watch.seed))
            options = ("--code", "surface:5", "--model", model, "-o", watch.frame)
            seconds[scatter] = run_chameleon("compile", chip, *options).seconds
        rough = seconds[0.3]
        even = max(seconds[0.03], seconds[0.0])
        quantity = f"{side**2:,} qubits, --model {model}: even chip over rough"
        yield row(quantity, even / rough, most=5, detail=f"{even:.1f} s against {rough:.1f} s")


def large_chips(watch: Stopwatch) -> Iterator[Row]:
    chip = watch.folder / "chip.csv"
    for side, code, most in _LARGE_CHIPS[:1] if watch.is_brief else _LARGE_CHIPS:
        chip.write_text(square_chip(side, 0.3, watch.seed))
        timing = watch.against_willow(("compile", chip, "--code", code, "-o", watch.frame))
        quantity = f"{code} on {side**2:,} qubits, in Willow compiles"
        yield row(quantity, timing.ratio, most=most, detail=f"{timing}, {timing.run.megabytes:.0f} MB")
    export = ("export", watch.frame, "--noise", "device", "-o", watch.folder / "large.stim")
    for command in () if watch.is_brief else (export, ("inspect", watch.frame, "--budget")):
        timing = watch.against_willow(command)
        yield row(
            f"{command[0]} at distance 25, in Willow compiles", timing.ratio, most=2, detail=str(timing)
        )
    if not watch.is_brief:
        chip.write_text(square_chip(100, 0.3, watch.seed, dead=0.004))
        timing = watch.against_willow(("compile", chip, "--code", "surface:25", "-o", watch.frame))
        yield row("adapted surface:25, in Willow compiles", timing.ratio, most=10, detail=str(timing))


_TARGETS = {"surface:7": (20, 2), "bb72": (50, 8)}
_MEGABYTES = 400


def compiles(watch: Stopwatch) -> Iterator[Row]:
    for code in watch.scope.only_codes or _TARGETS:
        write_lut(obtain_lut(load_code(code)), watch.folder / "table.h5")
        dense = watch.baseline(code)
        search_target, whole_target = _TARGETS.get(code, (None, None))
        yield row(f"{code}: dense baseline, seconds", dense)
        for field in watch.scope.fields(["willow"] if watch.is_brief else ["willow", "xyz:10"]):
            runs = [
                watch.compile(field, "--lut", watch.folder / "table.h5")
                for _ in range(1 if watch.is_brief else 3)
            ]
            search = statistics.median(run.document["timing"]["search_seconds"] for run in runs)
            whole = statistics.median(run.seconds for run in runs)
            yield row(
                f"{code}, {field}: search, times faster",
                dense / search,
                least=search_target,
                detail=f"{search:.3f} s",
            )
            yield row(
                f"{code}, {field}: process, times faster",
                dense / whole,
                least=whole_target,
                detail=f"{whole:.2f} s",
            )
            yield row(f"{code}, {field}: peak MB", max(run.megabytes for run in runs), most=_MEGABYTES)


def placements(watch: Stopwatch) -> Iterator[Row]:
    """In one process, so that start-up does not hide the cost."""
    for chip, name in (
        ("willow", "surface:3"),
        ("willow", "surface:5"),
        ("berlin", "surface:3"),
        ("miami", "surface:3"),
    ):
        code = load_code(name)
        device = load_device(chip, Settings(), n=0)
        circuits = circuits_of(code)
        target = Target.of(circuits, device, Options(), table=Scorer.from_code(code))
        patches = candidate_patches(device, circuits)
        single = statistics.median(
            timed(partial(choose_and_certify, [Entry(target, patches[[at]])]))[0]
            for at in range(0, len(patches), 4)
        )
        every = statistics.median(
            timed(partial(choose_and_certify, [Entry(target, patches)]))[0] for _ in range(5)
        )
        yield row(
            f"{chip}, {name}: all {len(patches)} patches, in single compiles",
            every / single,
            most=3,
            detail=f"{every * 1e3:.1f} ms",
        )


def tables(watch: Stopwatch) -> Iterator[Row]:
    build_lut(load_code("bb18"))  # loads galois
    seconds = timed(lambda: [build_lut(load_code(name)) for name in PAPER_CODES])[0]
    yield row("the paper's nine tables, seconds", seconds, most=6)
    seconds = timed(lambda: build_lut(load_code("bb144"), max_weight=14))[0]
    yield row(
        "bb144 to weight 14, in bb72 baselines",
        seconds / watch.baseline("bb72"),
        most=1,
        detail=f"{seconds:.2f} s",
    )


def scale(watch: Stopwatch) -> Iterator[Row]:
    for distance in (7, 11) if watch.is_brief else (7, 15, 25):
        run = watch.compile("willow", "--code", f"surface:{distance}", "--scorer", "paths")
        gap = run.document["score"]["gap"]
        watch.scaling.append({"qubits": distance**2, "seconds": run.seconds, "peak MB": run.megabytes})
        detail = f"{run.seconds:.2f} s, {run.megabytes:.0f} MB, gap {math.inf if gap is None else gap:.1%}"
        yield row(
            f"surface:{distance} by paths, in bb72 baselines",
            run.seconds / watch.baseline("bb72"),
            most=1,
            detail=detail,
        )


def device_model(watch: Stopwatch) -> Iterator[Row]:
    command = ("compile", "willow", "--code", "surface:7", "-o", watch.frame)
    timing = watch.against_willow(command, ("--code", "surface:7", "--model", "idle"))
    yield row("willow, surface:7: --model device over idle", timing.ratio, most=2, detail=str(timing))

    run_chameleon("compile", "willow", "--code", "color:5", "--method", "css", "-o", watch.frame)
    circuits = ",".join(map(str, watch.exported("device")))
    command = ("compile", "willow", "--circuit", circuits, "-o", watch.frame)
    timing = watch.against_willow(command, ("--code", "surface:5", "--model", "idle"))
    quantity = "willow, superdense d = 5 from files, in plain compiles"
    yield row(quantity, timing.ratio, most=10, detail=str(timing))


def adapting(watch: Stopwatch) -> Iterator[Row]:
    command = ("compile", "willow", "--code", "surface:7", "--exclude", "7_6,4_8,8_8-8_9", "-o", watch.frame)
    timing = watch.against_willow(command)
    yield row(
        "surface:7 round three dead parts, in Willow compiles", timing.ratio, most=4, detail=str(timing)
    )


_ION_CHIPS = (("bb72", 150, 8), ("bb144", 300, 30))
_ION_MEGABYTES = 1000
_PAIR_SCATTER = 0.8


def ion_chips(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time and memory of compiling BB codes on ion chips whose every pair has its own error."""
    chip = watch.folder / "ions.json"
    for code, ions, most in (("bb18", 40, 8),) if watch.is_brief else _ION_CHIPS:
        text = ion_chip(ions, pair_scatter=_PAIR_SCATTER, seed=watch.seed)
        chip.write_text(text)
        obtain_lut(load_code(code))
        timing = watch.against_willow(("compile", chip, "--code", code, "-o", watch.frame))
        yield row(f"{code} on {ions} ions, in Willow compiles", timing.ratio, most=most, detail=str(timing))
        yield row(f"{code} on {ions} ions: peak MB", timing.run.megabytes, most=_ION_MEGABYTES)
        if code == "bb72":
            frame = read_frame(watch.frame)
            errors = {frozenset(each["qubits"]): each["error"] for each in json.loads(text)["couplers"]}
            used = [
                errors[frozenset(pair)]
                for pair in circuits_of_frame(frame).physical_couplers(frame.placement)
            ]
            ratio = statistics.fmean(used) / statistics.fmean(errors.values())
            yield row(f"{code} on {ions} ions: its couplers' mean error over the chip's", ratio, most=0.42)
            for options in ((), ("--set", "t2=0.1x")):
                run = run_chameleon(
                    "nightly", chip, "--code", code, "--state", watch.folder / "ions", *options
                )
                yield row(f"a night on {code}, {run.document['action']}: seconds", run.seconds, most=120)


def first_run(watch: Stopwatch) -> Iterator[Row]:
    if not watch.is_brief:
        empty_cache = {"NUMBA_CACHE_DIR": str(watch.folder / "numba")}
        yield row(
            "first-run compilation (warm-up), seconds",
            run_chameleon("warm-up", environment=empty_cache).seconds,
        )


def a_night(watch: Stopwatch) -> Iterator[Row]:
    """The second night changes gates, and so runs the harm check against the deployed frame."""
    night = (
        "nightly",
        "willow",
        "--code",
        "surface:3" if watch.is_brief else "surface:7",
        "--state",
        watch.folder / "state",
    )
    for options in ((), ("--mean-t2", "25us"), ("--mean-t2", "25us")):
        run = run_chameleon(*night, *options)
        yield row(f"a night on Willow, {run.document['action']}: seconds", run.seconds, most=30)


_SINTER = (
    "from importlib.metadata import entry_points; entry_points(group='console_scripts')['sinter'].load()()"
)


def sampling(watch: Stopwatch) -> Iterator[Row]:
    if find_spec("sinter") is None:
        yield row("validate over sinter collect", 0, detail='skipped: pip install ".[bench]"') | {
            "measured": None
        }
        return
    shots = max(1000, round((300_000 if watch.is_brief else 1_000_000) * watch.scope.scale))
    workers = usable_cores()
    run_chameleon("compile", "willow", "--code", "surface:5", "-o", watch.frame)
    for model in ("circuit",) if watch.is_brief else ("phenomenological", "circuit"):
        circuits = watch.exported(model)
        options = f"--noise {model} --against none --max-shots {shots} --workers {workers}"
        ours = run_chameleon("validate", watch.frame, *options.split()).seconds
        options = (
            f"--decoders pymatching --max_shots {shots} --max_errors {shots} --processes {workers} --quiet"
        )
        sinter = run_python("-c", _SINTER, "collect", "--circuits", *circuits, *options.split()).seconds
        yield row(
            f"validate over sinter collect, {model}",
            sinter / ours,
            least=0.9,
            detail=f"{2 * shots / ours:,.0f} shots/s",
        )


def splitting(watch: Stopwatch) -> Iterator[Row]:
    """Counting to the same precision would need so many failures, each at one over the rate in shots."""
    code, rate = ("surface:5", 1e-4) if watch.is_brief else ("surface:11", 0.0009)
    run_chameleon(
        "compile", "willow", "--code", code, "--resample", rate, "--seed", watch.seed, "-o", watch.frame
    )
    options = ("--estimator", "splitting", "--precision", 0.2, "--against", "none", "--seed", watch.seed)
    run = run_chameleon("validate", watch.frame, *options)
    classes = [run.document["results"][0][kind] for kind in "xz"]
    yield row(f"{code} by splitting: both classes, seconds", run.seconds, most=300)
    if all(each["converged"] for each in classes):
        widths = [each["high"] / each["ler"] - 1 for each in classes]
        counted = sum(
            (1.96 / math.log1p(width)) ** 2 / each["ler"] for width, each in zip(widths, classes, strict=True)
        )
        detail = " and ".join(f"{each['ler']:.1e}" for each in classes)
        yield row(f"{code} by splitting: widest margin", max(widths), most=0.2, detail=detail)
        saving = counted / sum(each["shots"] for each in classes)
        yield row(f"{code} by splitting: times fewer shots than counting", saving, least=10_000)
    else:
        yield row(
            f"{code} by splitting: classes converged", sum(each["converged"] for each in classes), least=2
        )


def learning(watch: Stopwatch) -> Iterator[Row]:
    run_chameleon("compile", "willow", "--code", "surface:5", "--rounds", 11, "-o", watch.frame)
    circuits = watch.exported("device")
    runs = {}
    for shots in (5_000, 50_000) if watch.is_brief else (50_000, 500_000):
        files = [path.with_suffix(".b8") for path in circuits]
        for circuit, path in zip(circuits, files, strict=True):
            sampler = stim.Circuit.from_file(circuit).compile_sampler(seed=watch.seed)
            sampler.sample_write(shots, filepath=str(path), format="b8")
        runs[2 * shots] = run_chameleon("learn", watch.frame, "--measurements", ",".join(map(str, files)))
    (fewer, short), (_, long) = runs.items()
    seconds = [run.document["timing"]["fit_seconds"] for run in (short, long)]
    yield row(
        f"learn: fitting {fewer:,} shots at d = 5, seconds",
        seconds[0],
        most=2,
        detail=f"{short.seconds:.1f} s in all",
    )
    yield row("learn: ten times the shots, time", long.seconds / short.seconds, most=10)
    yield row(
        "learn: ten times the shots, memory",
        long.megabytes / short.megabytes,
        most=1.1,
        detail=f"{long.megabytes:.0f} MB",
    )


@study("speed", "Speed against its targets")
def speed(context: StudyContext, results: list[Measured]) -> StudyResult:
    load_all_kernels()
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        watch = Stopwatch(context.scope, Path(folder))
        parts = [compiles]
        if not context.scope.only_codes:
            parts += [
                placements,
                tables,
                scale,
                sampling,
                device_model,
                even_chips,
                splitting,
                large_chips,
                adapting,
                a_night,
                ion_chips,
                learning,
                first_run,
            ]
        for index, part in enumerate(parts):
            context.progress(f"timing {part.__name__.replace('_', ' ')}", index / len(parts))
            rows += part(watch)
    notes = [
        "The dense baseline scores 78,000 frames with one matrix product a batch, on one BLAS thread, "
        "as the published search does. Short of --preset paper, some of its "
        f"{DENSE_BATCHES} batches are timed and scaled up."
    ]
    if watch.is_brief:
        notes.append("This preset stops at surface:11, and leaves out the first-run compilation.")
    summary = [{key: value for key, value in row.items() if key != "margin"} for row in rows]
    return StudyResult(
        summary=summary, notes=notes, chart=lambda figure: draw_speed(figure, rows, watch.scaling)
    )
