"""Commands on chips of thousands of qubits."""

import itertools
from collections.abc import Iterator

from chameleon_cli.bench.processes import run_chameleon
from chameleon_cli.bench.square_chip import square_chip
from chameleon_cli.bench.study import Row
from chameleon_cli.bench.timings.stopwatch import Stopwatch, row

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
    plain = watch.median_seconds("willow", "--code", "surface:7")
    chip = watch.folder / "chip.csv"
    for side, code, most in _LARGE_CHIPS[:1] if watch.is_brief else _LARGE_CHIPS:
        chip.write_text(square_chip(side, 0.3, watch.seed))
        run = watch.median("compile", chip, "--code", code, "-o", watch.frame)
        detail = f"{run.seconds:.1f} s against {plain:.2f} s, {run.megabytes:.0f} MB"
        yield row(
            f"{code} on {side**2:,} qubits, in Willow compiles",
            run.seconds / plain,
            most=most,
            detail=detail,
        )
    export = ("export", watch.frame, "--noise", "device", "-o", watch.folder / "large.stim")
    for words in () if watch.is_brief else (export, ("inspect", watch.frame, "--budget")):
        seconds = watch.median(*words).seconds
        yield row(
            f"{words[0]} at distance 25, in Willow compiles",
            seconds / plain,
            most=2,
            detail=f"{seconds:.1f} s",
        )
