"""Every speed target, as a ratio within one run."""

import tempfile
from pathlib import Path

from chameleon_cli.bench.measuring import Measured, StudyContext
from chameleon_cli.bench.processes import DENSE_BATCHES
from chameleon_cli.bench.study import Row, StudyResult, study
from chameleon_cli.bench.timings import compiling, shots
from chameleon_cli.bench.timings.stopwatch import Stopwatch
from chameleon_cli.bench.warm import load_all_kernels
from chameleon_cli.plots.speed import draw_speed


@study("speed", "Speed against its targets")
def speed(context: StudyContext, results: list[Measured]) -> StudyResult:
    load_all_kernels()
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        watch = Stopwatch(context.scope, Path(folder))
        parts = [compiling.compiles]
        if not context.scope.only_codes:
            parts += [
                compiling.placements,
                compiling.tables,
                compiling.scale,
                shots.sampling,
                compiling.device_model,
                compiling.even_chips,
                shots.splitting,
                compiling.large_chips,
                compiling.adapting,
                compiling.a_night,
                compiling.ion_chips,
                shots.learning,
                compiling.first_run,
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
