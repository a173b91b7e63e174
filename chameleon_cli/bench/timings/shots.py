"""Sampling shots, and learning from them."""

import math
from collections.abc import Iterator
from importlib.util import find_spec

import stim

from chameleon_cli.bench.processes import run_chameleon, run_python
from chameleon_cli.bench.study import Row
from chameleon_cli.bench.timings.stopwatch import Stopwatch, row
from chameleon_cli.support.folders import usable_cores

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
