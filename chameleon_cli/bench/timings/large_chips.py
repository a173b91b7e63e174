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
