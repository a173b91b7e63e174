"""The quicker decoders against the paper's BP+OSD, on the same shots."""

import time

import numpy as np

from chameleon_cli.bench.cells import Cell, methods
from chameleon_cli.bench.measuring import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Row, StudyResult, study
from chameleon_cli.simulation.counting.collect import measuring_tasks
from chameleon_cli.simulation.counting.worker import PreparedTask
from chameleon_cli.simulation.decoders.choice import DecoderChoice, has_tesseract
from chameleon_cli.simulation.decoders.general import BpOsd

_RATES_AND_SHOTS = {"bb18": (0.01, 5_000), "bb72": (0.02, 200), "color:5": (0.015, 100_000)}
_LDPC_MIN_SUM = "bposd-fast by ldpc"
_OTHER = (0.02, 2_000)
_TARGETS = {("bb18", "bposd-fast"): 20, ("bb18", "tesseract"): 20, ("bb72", "tesseract"): 50}


def _decode(cell: Cell, name: str, shots: int, half: int) -> tuple[float, int, int]:
    """Processor seconds, failures, and those of Type A, in one class of the undeformed code."""
    gates = np.zeros(cell.code.n, int)
    decoder = DecoderChoice.for_experiment(cell.experiment, name.removesuffix(" by ldpc"))
    decoder.load_kernels()
    ready = PreparedTask(measuring_tasks(cell.experiment, decoder, {}, seed=cell.seed)[half])
    judge = ready.new_judge(gates)
    if name == _LDPC_MIN_SUM:
        judge.decoder = BpOsd(
            ready.error_model,
            judge.framed.priors,
            iterations=decoder.bp_iterations,
            order=decoder.osd_order,
            min_sum=True,
        )
    events = ready.sampler.draw(shots, half, cell.seed)
    started = time.thread_time()
    judge.decode(judge.framed.flips(events, shots))
    seconds = time.thread_time() - started
    failed, type_a, _ = judge.failures(events, shots, classify=True)
    return seconds, len(failed), len(type_a)


def _rows(context: StudyContext, cell: Cell, shots: int) -> list[Row]:
    names = ["bposd-paper", "bposd-paper-fast", "bposd-fast"] if cell.decoder.is_slow else [cell.decoder.name]
    names += [_LDPC_MIN_SUM] * cell.decoder.is_slow + ["tesseract"] * has_tesseract()
    found = context.map(
        _decode, [(cell, name, shots, half) for name in names for half in (0, 1)], cell.code.name
    )
    totals = np.reshape(found, (len(names), 2, 3)).sum(axis=1)
    return [
        {
            **cell.keys,
            "decoder": name,
            "shots": 2 * shots,
            "µs a shot": seconds / shots / 2 * 1e6,
            "times faster": totals[0, 0].item() / seconds,
            "target": f"≥ {target}" if (target := _TARGETS.get((cell.code.name, name))) else "",
            "failures": round(failures),
            "Type A": round(type_a),
        }
        for name, (seconds, failures, type_a) in zip(names, totals.tolist(), strict=True)
    ]


@study("decoders", "The speed and the failures of each decoder")
def decoders(context: StudyContext, results: list[Measured]) -> StudyResult:
    scope = context.scope
    summary = []
    for code, field, seed in scope.maps(list(_RATES_AND_SHOTS), ["willow"], 1):
        rate, shots = _RATES_AND_SHOTS.get(code.name, _OTHER)
        cell = scope.cell(code, field, seed, methods(), published_rate=rate, rate=rate)
        summary += _rows(context, cell, max(20, round(shots * scope.preset.chip_share * scope.scale)))
    return StudyResult(
        summary=summary,
        chart=Chart("points", "code", ["µs a shot"], "µs a shot", series="decoder", log="y"),
        notes=[
            "Both classes of the undeformed code, under phenomenological noise. Speeds are against "
            "each code's first row."
        ],
    )
