"""Studies of cost: the size and build time of each lookup table, and the time to choose a frame."""

from functools import partial

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.cells import method_recipes
from chameleon_cli.bench.cost import seconds_per_shot
from chameleon_cli.bench.measurements import Measured, StudyContext, timed
from chameleon_cli.bench.presets import paper_rate
from chameleon_cli.bench.study import Chart, Claim, StudyResult, study
from chameleon_cli.bench.warm_up import load_all_kernels
from chameleon_cli.codes.families import PAPER_CODES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.compiler.choice import choose_gates
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.options import Options
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.lut.writer import lut_to_bytes
from chameleon_cli.simulation.decoders.choice import PAPER_BP_ITERATIONS, DecoderChoice

_CANDIDATES = 75_000
_SHOTS_PER_CANDIDATE = 1_000_000
"""The size of a search that would simulate every candidate frame, as the paper projects it."""
_OTHER_HARDWARE = "timed on other hardware, with other code"


@study("luts", "The size and build time of each lookup table of logical operators")
def luts(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Build each code's lookup table, and report its operators, its size and the time taken."""
    load_all_kernels()
    build_lut(load_code("bb18"))  # loads galois
    scope = context.scope
    summary = []
    claims = []
    times = []
    builds: list[tuple[str, int | None, str]] = [
        (name, None, "exact") for name in scope.only_codes or PAPER_CODES
    ]
    if not scope.only_codes:
        builds += [("color:7", 11, "exact"), ("bb72", None, "sampled"), ("bb144", None, "exact")]
    for index, (name, cutoff, method) in enumerate(builds):
        context.progress(f"building {name}", index / len(builds))
        seconds, lut = timed(partial(build_lut, load_code(name), max_weight=cutoff, method=method))
        times.append(seconds)
        operators = sum(lut.counts["x"].values())
        label = name + (f" to {cutoff}" if cutoff else "") + " sampled" * (method != "exact")
        summary.append(
            {
                "table": label,
                "cutoff": lut.max_weight,
                "class x operators": operators,
                "KiB": len(lut_to_bytes(lut)) / 1024,
                "seconds": seconds,
            }
        )
        if paper := published.LUT_OPERATORS.get((name, lut.max_weight)):
            claims.append(Claim(quantity=f"{label}: operators", ours=operators, published=paper))
            claims.append(
                Claim(
                    quantity=f"{label}: seconds to build",
                    ours=seconds,
                    published=published.LUT_SECONDS[name],
                    caveat=_OTHER_HARDWARE,
                )
            )
    notes = [
        "The paper's 45,483 operators for bb72 are a sample to weight 16; ours are complete to weight 10."
    ] * any(name == "bb72" for name, _, _ in builds)
    if not scope.only_codes:
        notes.insert(
            0,
            f"The paper's nine codes together take {sum(times[: len(PAPER_CODES)]):.2f} s, without start-up.",
        )
    notes.insert(
        0,
        "A table lists the logical operators up to a weight cutoff. It is enumerated exactly, unless it is "
        "marked 'sampled'. A name such as 'color:7 to 11' gives a cutoff other than the default.",
    )
    return StudyResult(
        summary=summary,
        claims=claims,
        notes=notes,
        chart_rows=[
            {"table": row["table"], "panel": title, "value": row[column]}
            for title, column in (
                ("logical operators in class x", "class x operators"),
                ("seconds to build", "seconds"),
            )
            for row in summary
        ],
        chart=Chart("points", "table", ["value"], "", panel="panel", same_scale=False, log="y"),
    )


@study("compile-time", "The time to choose a frame by the score, and by simulating each candidate")
def compile_times(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Time our search and the published one, and project the time of a search that simulates instead."""
    load_all_kernels()
    summary = []
    claims = []
    for code, field, seed in context.scope.maps(list(published.SEARCH_SECONDS), ["willow"], 1):
        context.progress(f"timing {code.name}", 0)
        cell = context.scope.cell(code, field, seed, method_recipes("css"), rate=paper_rate(code))
        scorer = IdleScorer.from_code(code)
        ours, cem = (
            timed(partial(choose_gates, scorer, cell.rates, Options(method=method)))[0]
            for method in ("anneal", "cem")
        )
        decoder = DecoderChoice.for_experiment(cell.experiment, bp_iterations=PAPER_BP_ITERATIONS)
        per_shot = seconds_per_shot(cell, decoder, np.zeros(code.n, int), seconds=2.0)
        summary.append(
            {
                **cell.keys,
                "our search": ours,
                "published search": cem,
                "µs per shot": per_shot * 1e6,
                "decoder in the loop (projected)": per_shot * _CANDIDATES * _SHOTS_PER_CANDIDATE,
            }
        )
        if paper := published.SEARCH_SECONDS.get(code.name):
            claims.append(
                Claim(
                    quantity=f"{code.name}: seconds to choose a frame",
                    ours=ours,
                    published=paper,
                    caveat=_OTHER_HARDWARE,
                )
            )
    return StudyResult(
        summary=summary,
        claims=claims,
        chart=Chart(
            "points",
            "code",
            ["our search", "published search", "decoder in the loop (projected)"],
            "seconds to choose one frame",
            panel="field",
            log="y",
        ),
        notes=[
            "Times are in seconds, and include proving a lower bound on the score. 'decoder in the loop' "
            "projects the time to simulate every candidate instead of scoring it: the measured time per "
            f"shot, for {_CANDIDATES:,} candidates at {_SHOTS_PER_CANDIDATE:,} shots each.",
            "The published search runs here on our implementation of the score, which is far faster than "
            "dense matrix products. The speed study times those.",
        ],
    )
