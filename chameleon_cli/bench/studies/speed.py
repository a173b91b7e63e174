"""The `speed` study: the time and memory of each command, against its target.

Each part is a generator of rows, and `speed` at the end runs them in order. Most targets are ratios of two
times from the same run, so that they depend little on the computer. The two usual yardsticks are the dense
baseline (see `bench/processes.py`) and a *Willow compile*, which is one of surface:7 on Willow.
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
    TimedPair,
    dense_seconds,
    run_chameleon,
    run_python,
    time_against_baseline,
)
from chameleon_cli.bench.study import Row, StudyResult, study
from chameleon_cli.bench.warm_up import load_all_kernels
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.circuits.memory.factory import circuits_of, circuits_of_frame
from chameleon_cli.codes.families import PAPER_CODES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.compiler.choice import choose_and_certify
from chameleon_cli.compiler.placement.best_placement import CandidateGroup
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Options
from chameleon_cli.frames.reader import read_frame
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.lut.writer import write_lut
from chameleon_cli.plots.speed import draw_speed
from chameleon_cli.support.folders import usable_cores


def row(
    quantity: str,
    value: float,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    detail: str = "",
) -> Row:
    """Return the row of a measurement. Its "margin" is the factor by which it beats its target, if any."""
    target = f"≥ {at_least:g}" if at_least else f"≤ {at_most:g}" if at_most else ""
    margin = value / at_least if at_least else at_most / value if at_most else None
    return {
        "quantity": quantity,
        "measured": value,
        "target": target,
        "met": "" if margin is None else "yes" if margin >= 1 else "NO",
        "detail": detail,
        "margin": margin,
    }


class Stopwatch:
    """Runs and times commands in a scratch folder.

    Attributes:
        frame: The frame file that the timed commands write and read.
        dense: The seconds of the dense baseline for each code timed so far.
        scaling: The time and memory of compiling each size of surface code, for the picture.
    """

    def __init__(self, scope: Scope, folder: Path) -> None:
        self.scope = scope
        self.folder = folder
        self.is_smoke = scope.preset.is_smoke
        self.frame = folder / "frame.json"
        self.seed = scope.seeds(1)[0]
        self.dense: dict[str, float] = {}
        self.scaling: list[Row] = []

    def baseline(self, code: str) -> float:
        """Return the seconds of the dense baseline for a code, which is timed only once."""
        if code not in self.dense:
            self.dense[code] = dense_seconds(
                code, self.scope.preset.pick(smoke=4, laptop=26, paper=DENSE_BATCHES)
            )
        return self.dense[code]

    def compile(self, field: str, *options: object) -> Any:
        """Time `chameleon compile` on a map drawn from a field at p = 0.01."""
        return run_chameleon(
            "compile", field, "--resample", 0.01, "--seed", self.seed, "-o", self.frame, *options
        )

    def against_willow(
        self, command: Sequence[object], options: Sequence[str] = ("--code", "surface:7")
    ) -> TimedPair:
        """Time a command against a compile on Willow with these options."""
        baseline = ("compile", "willow", *options, "-o", self.folder / "baseline.json")
        return time_against_baseline(
            command, baseline, times=self.scope.preset.pick(smoke=1, laptop=3, paper=5)
        )

    def exported(self, model: str) -> list[Path]:
        """Export the last frame's memory circuits under a noise model, and return the X and Z files."""
        circuits = [self.folder / f"{basis}.stim" for basis in "xz"]
        for path in circuits:
            run_chameleon("export", self.frame, "--noise", model, "--basis", path.stem, "-o", path)
        return circuits


_LARGE_CHIPS = ((32, "color:9", 3), (100, "surface:7", 2.5), (100, "surface:25", 6))
"""(the chip's side, the code, the maximum time in Willow compiles)."""


def even_chips(watch: Stopwatch) -> Iterator[Row]:
    """Yield the slowdown on a chip whose qubits are nearly equal, where few placements can be ruled out."""
    for side, model in itertools.product((32,) if watch.is_smoke else (32, 100), ("device", "idle")):
        seconds = {}
        for scatter in (0.3, 0.03, 0.0):
            (chip := watch.folder / "chip.csv").write_text(square_chip(side, scatter, watch.seed))
            options = ("--code", "surface:5", "--model", model, "-o", watch.frame)
            seconds[scatter] = run_chameleon("compile", chip, *options).seconds
        rough = seconds[0.3]
        even = max(seconds[0.03], seconds[0.0])
        quantity = f"{side**2:,} qubits, --model {model}: even chip over rough"
        yield row(quantity, even / rough, at_most=5, detail=f"{even:.1f} s against {rough:.1f} s")


def large_chips(watch: Stopwatch) -> Iterator[Row]:
    """Yield the times of compile, export and inspect on chips of 1,024 and 10,000 qubits."""
    chip = watch.folder / "chip.csv"
    for side, code, max_ratio in _LARGE_CHIPS[:1] if watch.is_smoke else _LARGE_CHIPS:
        chip.write_text(square_chip(side, 0.3, watch.seed))
        timing = watch.against_willow(("compile", chip, "--code", code, "-o", watch.frame))
        quantity = f"{code} on {side**2:,} qubits, in Willow compiles"
        yield row(
            quantity, timing.ratio, at_most=max_ratio, detail=f"{timing}, {timing.run.megabytes:.0f} MB"
        )
    export = ("export", watch.frame, "--noise", "device", "-o", watch.folder / "large.stim")
    for command in () if watch.is_smoke else (export, ("inspect", watch.frame, "--budget")):
        timing = watch.against_willow(command)
        yield row(
            f"{command[0]} at distance 25, in Willow compiles", timing.ratio, at_most=2, detail=str(timing)
        )
    if not watch.is_smoke:
        chip.write_text(square_chip(100, 0.3, watch.seed, dead=0.004))
        timing = watch.against_willow(("compile", chip, "--code", "surface:25", "-o", watch.frame))
        yield row("adapted surface:25, in Willow compiles", timing.ratio, at_most=10, detail=str(timing))


_SPEEDUP_TARGETS = {"surface:7": (20, 2), "bb72": (50, 8)}
"""How many times faster than the dense baseline the search should be, and the whole command."""
_MAX_MEGABYTES = 400


def compiles(watch: Stopwatch) -> Iterator[Row]:
    """Yield the speed-up of the search and of the whole command over the dense baseline, and peak memory."""
    for code in watch.scope.only_codes or _SPEEDUP_TARGETS:
        write_lut(obtain_lut(load_code(code)), watch.folder / "table.h5")
        dense = watch.baseline(code)
        search_target, whole_target = _SPEEDUP_TARGETS.get(code, (None, None))
        yield row(f"{code}: dense baseline, seconds", dense)
        for field in watch.scope.fields(["willow"] if watch.is_smoke else ["willow", "xyz:10"]):
            runs = [
                watch.compile(field, "--lut", watch.folder / "table.h5")
                for _ in range(1 if watch.is_smoke else 3)
            ]
            search = statistics.median(run.document["timing"]["search_seconds"] for run in runs)
            whole = statistics.median(run.seconds for run in runs)
            yield row(
                f"{code}, {field}: search, times faster",
                dense / search,
                at_least=search_target,
                detail=f"{search:.3f} s",
            )
            yield row(
                f"{code}, {field}: process, times faster",
                dense / whole,
                at_least=whole_target,
                detail=f"{whole:.2f} s",
            )
            yield row(f"{code}, {field}: peak MB", max(run.megabytes for run in runs), at_most=_MAX_MEGABYTES)


def placements(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time to choose among all of a chip's patches, relative to compiling one.

    Both are timed inside this process, so that start-up does not hide the difference.
    """
    for chip, name in (
        ("willow", "surface:3"),
        ("willow", "surface:5"),
        ("berlin", "surface:3"),
        ("miami", "surface:3"),
    ):
        code = load_code(name)
        device = load_device(chip, Settings(), n=0)
        circuits = circuits_of(code)
        target = Target.of(circuits, device, Options(), idle_scorer=IdleScorer.from_code(code))
        patches = candidate_patches(device, circuits)
        single = statistics.median(
            timed(partial(choose_and_certify, [CandidateGroup(target, patches[[at]])]))[0]
            for at in range(0, len(patches), 4)
        )
        every = statistics.median(
            timed(partial(choose_and_certify, [CandidateGroup(target, patches)]))[0] for _ in range(5)
        )
        yield row(
            f"{chip}, {name}: all {len(patches)} patches, in single compiles",
            every / single,
            at_most=3,
            detail=f"{every * 1e3:.1f} ms",
        )


def tables(watch: Stopwatch) -> Iterator[Row]:
    """Yield the times to build lookup tables."""
    build_lut(load_code("bb18"))  # loads galois
    seconds = timed(lambda: [build_lut(load_code(name)) for name in PAPER_CODES])[0]
    yield row("the paper's nine tables, seconds", seconds, at_most=6)
    seconds = timed(lambda: build_lut(load_code("bb144"), max_weight=14))[0]
    yield row(
        "bb144 to weight 14, in bb72 baselines",
        seconds / watch.baseline("bb72"),
        at_most=1,
        detail=f"{seconds:.2f} s",
    )


def large_codes(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time to compile growing surface codes with `--scorer paths`, which needs no lookup table."""
    for distance in (7, 11) if watch.is_smoke else (7, 15, 25):
        run = watch.compile("willow", "--code", f"surface:{distance}", "--scorer", "paths")
        gap = run.document["score"]["gap"]
        watch.scaling.append({"qubits": distance**2, "seconds": run.seconds, "peak MB": run.megabytes})
        detail = f"{run.seconds:.2f} s, {run.megabytes:.0f} MB, gap {math.inf if gap is None else gap:.1%}"
        yield row(
            f"surface:{distance} by paths, in bb72 baselines",
            run.seconds / watch.baseline("bb72"),
            at_most=1,
            detail=detail,
        )


def device_model(watch: Stopwatch) -> Iterator[Row]:
    """Yield the cost of the circuit score relative to the idle-only one, for a code and a user's circuit."""
    command = ("compile", "willow", "--code", "surface:7", "-o", watch.frame)
    timing = watch.against_willow(command, ("--code", "surface:7", "--model", "idle"))
    yield row("willow, surface:7: --model device over idle", timing.ratio, at_most=2, detail=str(timing))

    run_chameleon("compile", "willow", "--code", "color:5", "--method", "css", "-o", watch.frame)
    circuits = ",".join(map(str, watch.exported("device")))
    command = ("compile", "willow", "--circuit", circuits, "-o", watch.frame)
    timing = watch.against_willow(command, ("--code", "surface:5", "--model", "idle"))
    quantity = "willow, superdense d = 5 from files, in plain compiles"
    yield row(quantity, timing.ratio, at_most=10, detail=str(timing))


def adapting(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time to adapt Willow's distance-7 patch to three dead parts."""
    command = ("compile", "willow", "--code", "surface:7", "--exclude", "7_6,4_8,8_8-8_9", "-o", watch.frame)
    timing = watch.against_willow(command)
    yield row(
        "surface:7 round three dead parts, in Willow compiles", timing.ratio, at_most=4, detail=str(timing)
    )


_ION_CHIPS = (("bb72", 150, 8), ("bb144", 300, 30))
"""(the code, the number of ions, the maximum time in Willow compiles)."""
_MAX_ION_MEGABYTES = 1000
_PAIR_SCATTER = 0.8


def ion_chips(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time and memory of compiling BB codes on ion chips whose every pair has its own error."""
    chip = watch.folder / "ions.json"
    for code, ions, max_ratio in (("bb18", 40, 8),) if watch.is_smoke else _ION_CHIPS:
        text = ion_chip(ions, pair_scatter=_PAIR_SCATTER, seed=watch.seed)
        chip.write_text(text)
        obtain_lut(load_code(code))
        timing = watch.against_willow(("compile", chip, "--code", code, "-o", watch.frame))
        yield row(
            f"{code} on {ions} ions, in Willow compiles", timing.ratio, at_most=max_ratio, detail=str(timing)
        )
        yield row(f"{code} on {ions} ions: peak MB", timing.run.megabytes, at_most=_MAX_ION_MEGABYTES)
        if code == "bb72":
            frame = read_frame(watch.frame)
            errors = {frozenset(each["qubits"]): each["error"] for each in json.loads(text)["couplers"]}
            used = [
                errors[frozenset(pair)]
                for pair in circuits_of_frame(frame).physical_couplers(frame.placement)
            ]
            ratio = statistics.fmean(used) / statistics.fmean(errors.values())
            yield row(f"{code} on {ions} ions: its couplers' mean error over the chip's", ratio, at_most=0.42)
            for options in ((), ("--set", "t2=0.1x")):
                run = run_chameleon(
                    "nightly", chip, "--code", code, "--state", watch.folder / "ions", *options
                )
                yield row(f"a night on {code}, {run.document['action']}: seconds", run.seconds, at_most=120)


def first_run(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time that numba takes to compile every kernel into an empty cache."""
    if not watch.is_smoke:
        empty_cache = {"NUMBA_CACHE_DIR": str(watch.folder / "numba")}
        yield row(
            "first-run compilation (warm-up), seconds",
            run_chameleon("warm-up", environment=empty_cache).seconds,
        )


def a_night(watch: Stopwatch) -> Iterator[Row]:
    """Yield the times of three nightly runs: a first night, a night that changes gates, and a quiet night.

    Changing gates makes the second night run the harm check against the deployed frame.
    """
    night = (
        "nightly",
        "willow",
        "--code",
        "surface:3" if watch.is_smoke else "surface:7",
        "--state",
        watch.folder / "state",
    )
    for options in ((), ("--mean-t2", "25us"), ("--mean-t2", "25us")):
        run = run_chameleon(*night, *options)
        yield row(f"a night on Willow, {run.document['action']}: seconds", run.seconds, at_most=30)


_SINTER = (
    "from importlib.metadata import entry_points; entry_points(group='console_scripts')['sinter'].load()()"
)


def sampling(watch: Stopwatch) -> Iterator[Row]:
    """Yield how many times faster `validate` is than `sinter collect`, on the same circuits and shots."""
    if find_spec("sinter") is None:
        yield row("validate over sinter collect", 0, detail='skipped: pip install ".[bench]"') | {
            "measured": None
        }
        return
    shots = max(1000, round((300_000 if watch.is_smoke else 1_000_000) * watch.scope.scale))
    workers = usable_cores()
    run_chameleon("compile", "willow", "--code", "surface:5", "-o", watch.frame)
    for model in ("circuit",) if watch.is_smoke else ("phenomenological", "circuit"):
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
            at_least=0.9,
            detail=f"{2 * shots / ours:,.0f} shots/s",
        )


def splitting(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time, the precision and the saving in shots of estimating a very low rate by splitting."""
    code, rate = ("surface:5", 1e-4) if watch.is_smoke else ("surface:11", 0.0009)
    run_chameleon(
        "compile", "willow", "--code", code, "--resample", rate, "--seed", watch.seed, "-o", watch.frame
    )
    options = ("--estimator", "splitting", "--precision", 0.2, "--against", "none", "--seed", watch.seed)
    run = run_chameleon("validate", watch.frame, *options)
    classes = [run.document["results"][0][kind] for kind in "xz"]
    yield row(f"{code} by splitting: both classes, seconds", run.seconds, at_most=300)
    if all(each["converged"] for each in classes):
        widths = [each["high"] / each["ler"] - 1 for each in classes]
        # Counting to a relative width w needs (1.96 / ln(1 + w))² failures, at 1 / rate shots each.
        counted = sum(
            (1.96 / math.log1p(width)) ** 2 / each["ler"] for width, each in zip(widths, classes, strict=True)
        )
        detail = " and ".join(f"{each['ler']:.1e}" for each in classes)
        yield row(f"{code} by splitting: widest margin", max(widths), at_most=0.2, detail=detail)
        saving = counted / sum(each["shots"] for each in classes)
        yield row(f"{code} by splitting: times fewer shots than counting", saving, at_least=10_000)
    else:
        yield row(
            f"{code} by splitting: classes converged", sum(each["converged"] for each in classes), at_least=2
        )


def learning(watch: Stopwatch) -> Iterator[Row]:
    """Yield the time of `learn`'s fit, and how its time and memory grow with ten times the shots."""
    run_chameleon("compile", "willow", "--code", "surface:5", "--rounds", 11, "-o", watch.frame)
    circuits = watch.exported("device")
    runs = {}
    for shots in (5_000, 50_000) if watch.is_smoke else (50_000, 500_000):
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
        at_most=2,
        detail=f"{short.seconds:.1f} s in all",
    )
    yield row("learn: ten times the shots, time", long.seconds / short.seconds, at_most=10)
    yield row(
        "learn: ten times the shots, memory",
        long.megabytes / short.megabytes,
        at_most=1.1,
        detail=f"{long.megabytes:.0f} MB",
    )


@study("speed", "The time and memory of each command, against its target")
def speed(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Run every timing, or with `--code` only those of `compiles`."""
    load_all_kernels()
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        watch = Stopwatch(context.scope, Path(folder))
        parts = [compiles]
        if not context.scope.only_codes:
            parts += [
                placements,
                tables,
                large_codes,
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
        f"{DENSE_BATCHES} batches are timed and scaled up.",
        "Most times are given as ratios. 'Times faster' is against the dense baseline, and 'in bb72 "
        "baselines' divides by that baseline's time for bb72. 'In Willow compiles' divides by the time to "
        "compile surface:7 on Willow, 'in single compiles' by that for one patch, and 'in plain compiles' by "
        "that for surface:5 with --model idle. An even chip has nearly equal qubits, and a rough chip "
        "scattered ones.",
    ]
    if watch.is_smoke:
        notes.append("This preset stops at surface:11, and leaves out the first-run compilation.")
    summary = [{key: value for key, value in row.items() if key != "margin"} for row in rows]
    return StudyResult(
        summary=summary, notes=notes, chart=lambda figure: draw_speed(figure, rows, watch.scaling)
    )
