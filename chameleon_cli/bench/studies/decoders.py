"""The quicker decoders against the paper's BP+OSD, on the same shots."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chameleon_cli.bench.cells import Cell, methods
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Row, StudyResult, study
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.schedules.cache import with_schedule
from chameleon_cli.simulation.collection.collector import measuring_tasks
from chameleon_cli.simulation.collection.task import Task
from chameleon_cli.simulation.collection.worker import PreparedTask
from chameleon_cli.simulation.decoders.choice import DECODERS, DecoderChoice, has_tesseract
from chameleon_cli.simulation.decoders.general import BpOsd
from chameleon_cli.simulation.decoders.interface import Prediction
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel

_RATES_AND_SHOTS = {"bb18": (0.01, 5_000), "bb72": (0.02, 200), "color:5": (0.015, 100_000)}
_LDPC_MIN_SUM = "bposd-fast by ldpc"
_RELAY_BP = "Relay-BP"
_CIRCUIT_GATE_ERROR = 0.002
_CIRCUIT_SHOTS = 1_000
_LDPC_SHOT_DIVISOR = 100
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


def _relay_bp(model: DetectorErrorModel, priors: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return Relay-BP's prediction of packed observables from packed syndromes.

    It stops at the first solution, which is its quickest setting.
    """
    import relay_bp

    matrix = model.matrix().tocsr().astype(np.uint8)
    checks = len(model.detectors)
    decoder = relay_bp.RelayDecoderF32(
        sparse.csr_matrix(matrix[:checks]),
        error_priors=priors,
        gamma0=0.125,
        pre_iter=80,
        num_sets=300,
        set_max_iter=60,
        gamma_dist_interval=(-0.24, 0.66),
        stop_nconv=1,
    )

    def predict(syndromes: np.ndarray) -> np.ndarray:
        corrections = decoder.decode_batch(np.unpackbits(syndromes, axis=1, count=checks, bitorder="little"))
        return np.packbits((matrix[checks:] @ corrections.T).T % 2, axis=1, bitorder="little")

    return predict


def _decode_circuit(memory: MemoryExperiment, name: str, shots: int) -> tuple[float, int]:
    """Return the processor seconds and the failures of a decoder, on the model that `validate` decodes."""
    choice = DecoderChoice.for_experiment(memory, name if name in DECODERS else "bposd-fast")
    choice.load_kernels()
    ready = PreparedTask(Task(memory=memory, policies={}, decoder=choice, seed=0))
    judge = ready.new_judge(np.zeros(memory.code.n, int))
    model, priors = ready.error_model, judge.framed.priors
    if name == _LDPC_MIN_SUM:
        judge.decoder = BpOsd(
            model, priors, iterations=choice.bp_iterations, order=choice.osd_order, min_sum=True
        )
    elif name == _RELAY_BP:
        judge.decoder = _ExternalDecoder(_relay_bp(model, priors))
    events = ready.sampler.draw(shots, 0, 0)
    started = time.thread_time()
    failed, _, _ = judge.failures(events, shots, classify=False)
    return time.thread_time() - started, len(failed)


class _ExternalDecoder(NamedTuple):
    """Another package's decoder, as one of ours."""

    predictions: Callable[[np.ndarray], np.ndarray]

    def predict(self, syndromes: np.ndarray) -> Prediction:
        return Prediction(self.predictions(syndromes))

    def weigh(self, syndromes: np.ndarray) -> None:
        return None


def _circuit_rows(context: StudyContext) -> list[Row]:
    """Return the rows of a BB code's whole circuit under SI1000."""
    preset = context.scope.preset
    code = with_schedule(obtain_lut(load_code("bb18" if preset.is_brief else "bb72")).code)
    rates = np.full((code.n, 3), _CIRCUIT_GATE_ERROR * 2 / 3)
    noise = Noise.from_choices(code, rates, "circuit", gate_error=_CIRCUIT_GATE_ERROR)
    memory = MemoryExperiment(code=code, rates=rates, noise=noise)
    shots = max(4, round(_CIRCUIT_SHOTS * preset.chip_share * context.scope.scale))
    names = [_LDPC_MIN_SUM, "bposd-fast", "bposd-staged", *[_RELAY_BP] * bool(find_spec("relay_bp"))]
    # ldpc takes seconds for each shot of this model, so it gets only enough of them to be timed.
    counts = [max(1, shots // _LDPC_SHOT_DIVISOR) if name == _LDPC_MIN_SUM else shots for name in names]
    tasks = [(memory.memory(kind), *each) for each in zip(names, counts, strict=True) for kind in CLASSES]
    found = context.map(_decode_circuit, tasks, f"{code.name}'s circuit")
    seconds, failures = np.reshape(found, (len(names), 2, 2)).sum(axis=1).T
    microseconds = (1e6 * seconds / counts / 2).tolist()
    return [
        {
            "code": f"{code.name} circuit",
            "decoder": name,
            "shots": 2 * counts[at],
            "µs a shot": microseconds[at],
            "times faster": microseconds[0] / microseconds[at],
            "failures": round(failures[at]),
        }
        for at, name in enumerate(names)
    ]


@study("decoders", "The speed and the failures of each decoder")
def decoders(context: StudyContext, results: list[Measured]) -> StudyResult:
    scope = context.scope
    summary = []
    for code, field, seed in scope.maps(list(_RATES_AND_SHOTS), ["willow"], 1):
        rate, shots = _RATES_AND_SHOTS.get(code.name, _OTHER)
        cell = scope.cell(code, field, seed, methods(), published_rate=rate, rate=rate)
        summary += _rows(context, cell, max(20, round(shots * scope.preset.chip_share * scope.scale)))
    if not scope.only_codes:
        summary += _circuit_rows(context)
    return StudyResult(
        summary=summary,
        chart=Chart("points", "code", ["µs a shot"], "µs a shot", series="decoder", log="y"),
        notes=[
            "Both classes of the undeformed code, under phenomenological noise. Speeds are against "
            "each code's first row.",
            f"A circuit's rows are for d rounds of SI1000 at p = {_CIRCUIT_GATE_ERROR}, with both types of "
            f"check in "
            'one model, as `validate` decodes it. Relay-BP is there if pip install ".[rivals]" has been run.',
        ],
    )
