"""The search and the whole of `compile`, on today's chips and on far larger ones."""

import itertools
import json
import math
import statistics
from collections.abc import Iterator
from functools import partial

from chameleon_cli.bench.ion_chip import ion_chip
from chameleon_cli.bench.measuring import timed
from chameleon_cli.bench.processes import run_chameleon
from chameleon_cli.bench.square_chip import square_chip
from chameleon_cli.bench.study import Row
from chameleon_cli.bench.timings.stopwatch import Stopwatch, row
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.load import load_device
from chameleon_cli.circuits.memory.making import circuits_of, circuits_of_frame
from chameleon_cli.codes.families import PAPER_CODES
from chameleon_cli.codes.load import load_code
from chameleon_cli.compiler.compile import compile_frame
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.placement.choosing import Entry
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Options
from chameleon_cli.frames.reading import read_frame
from chameleon_cli.lut.build import build_lut
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.lut.writing import write_lut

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
            timed(partial(compile_frame, [Entry(target, patches[[at]])]))[0]
            for at in range(0, len(patches), 4)
        )
        every = statistics.median(
            timed(partial(compile_frame, [Entry(target, patches)]))[0] for _ in range(5)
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
