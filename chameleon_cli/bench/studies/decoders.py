"""The `decoders` study: the speed and the failures of several decoders on the same shots."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chameleon_cli.bench.cells import Cell, method_recipes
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
from chameleon_cli.simulation.decoders.interface import Prediction
from chameleon_cli.simulation.decoders.ldpc_and_tesseract import BpOsd
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel

_RATES_AND_SHOTS = {"bb18": (0.01, 5_000), "bb72": (0.02, 200), "color:5": (0.015, 100_000)}
"""For each code, its p and the shots in each class."""
_LDPC_MIN_SUM = "bposd-fast by ldpc"
"""The ldpc package, with the same settings as our own bposd-fast."""
_RELAY_BP = "Relay-BP"
_CIRCUIT_GATE_ERROR = 0.002
_CIRCUIT_SHOTS = 1_000
_LDPC_SHOT_DIVISOR = 100
_DEFAULT_RATE_AND_SHOTS = (0.02, 2_000)
_SPEEDUP_TARGETS = {("bb18", "bposd-fast"): 20, ("bb18", "tesseract"): 20, ("bb72", "tesseract"): 50}
"""How many times faster than the paper's BP+OSD a decoder should be, by code and decoder."""


def _decode(cell: Cell, name: str, shots: int, class_index: int) -> tuple[float, int, int]:
    """Return a decoder's CPU seconds, failures and Type-A failures in one class of the undeformed code."""
    gates = np.zeros(cell.code.n, int)
    decoder = DecoderChoice.for_experiment(cell.experiment, name.removesuffix(" by ldpc"))
    decoder.load_kernels()
    prepared = PreparedTask(measuring_tasks(cell.experiment, decoder, {}, seed=cell.seed)[class_index])
    judge = prepared.new_judge(gates)
    if name == _LDPC_MIN_SUM:
        judge.decoder = BpOsd(
            prepared.error_model,
            judge.framed.priors,
            iterations=decoder.bp_iterations,
            order=decoder.osd_order,
            min_sum=True,
        )
    events = prepared.sampler.draw(shots, class_index, cell.seed)
    started = time.thread_time()
    judge.decode(judge.framed.flips(events, shots))
    seconds = time.thread_time() - started
    failed, type_a, _ = judge.failures(events, shots, classify=True)
    return seconds, len(failed), len(type_a)


def _rows(context: StudyContext, cell: Cell, shots: int) -> list[Row]:
    """Return a row for each decoder that suits a cell's code, with `shots` in each class."""
    names = ["bposd-paper", "bposd-paper-fast", "bposd-fast"] if cell.decoder.is_slow else [cell.decoder.name]
    names += [_LDPC_MIN_SUM] * cell.decoder.is_slow + ["tesseract"] * has_tesseract()
    found = context.map(
        _decode,
        [(cell, name, shots, class_index) for name in names for class_index in (0, 1)],
        cell.code.name,
    )
    totals = np.reshape(found, (len(names), 2, 3)).sum(axis=1)
    return [
        {
            **cell.keys,
            "decoder": name,
            "shots": 2 * shots,
            "µs a shot": seconds / shots / 2 * 1e6,
            "times faster": totals[0, 0].item() / seconds,
            "target": f"≥ {target}" if (target := _SPEEDUP_TARGETS.get((cell.code.name, name))) else "",
            "failures": round(failures),
            "Type A": round(type_a),
        }
        for name, (seconds, failures, type_a) in zip(names, totals.tolist(), strict=True)
    ]


def _relay_bp(model: DetectorErrorModel, priors: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that predicts packed observables from packed syndromes, by Relay-BP.

    The decoder stops at its first solution, which is its quickest setting.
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
    """Return the CPU seconds and the failures of a decoder, on the model that `validate` decodes."""
    choice = DecoderChoice.for_experiment(memory, name if name in DECODERS else "bposd-fast")
    choice.load_kernels()
    prepared = PreparedTask(Task(memory=memory, policies={}, decoder=choice, seed=0))
    judge = prepared.new_judge(np.zeros(memory.code.n, int))
    model, priors = prepared.error_model, judge.framed.priors
    if name == _LDPC_MIN_SUM:
        judge.decoder = BpOsd(
            model, priors, iterations=choice.bp_iterations, order=choice.osd_order, min_sum=True
        )
    elif name == _RELAY_BP:
        judge.decoder = _ExternalDecoder(_relay_bp(model, priors))
    events = prepared.sampler.draw(shots, 0, 0)
    started = time.thread_time()
    failed, _, _ = judge.failures(events, shots, classify=False)
    return time.thread_time() - started, len(failed)


class _ExternalDecoder(NamedTuple):
    """A wrapper that gives another package's decoder our `Decoder` interface."""

    predictions: Callable[[np.ndarray], np.ndarray]

    def predict(self, syndromes: np.ndarray) -> Prediction:
        return Prediction(self.predictions(syndromes))

    def weigh(self, syndromes: np.ndarray) -> None:
        return None


def _circuit_rows(context: StudyContext) -> list[Row]:
    """Return a row for each decoder of a bivariate bicycle code's whole circuit under SI1000."""
    preset = context.scope.preset
    code = with_schedule(obtain_lut(load_code("bb18" if preset.is_smoke else "bb72")).code)
    rates = np.full((code.n, 3), _CIRCUIT_GATE_ERROR * 2 / 3)
    noise = Noise.from_choices(code, rates, "circuit", gate_error=_CIRCUIT_GATE_ERROR)
    memory = MemoryExperiment(code=code, rates=rates, noise=noise)
    shots = max(4, round(_CIRCUIT_SHOTS * preset.chip_scale * context.scope.scale))
    names = [_LDPC_MIN_SUM, "bposd-fast", "bposd-staged", *[_RELAY_BP] * bool(find_spec("relay_bp"))]
    # ldpc takes seconds for each shot of this model, so it gets only enough of them to be timed.
    counts = [max(1, shots // _LDPC_SHOT_DIVISOR) if name == _LDPC_MIN_SUM else shots for name in names]
    tasks = [(memory.for_class(kind), *each) for each in zip(names, counts, strict=True) for kind in CLASSES]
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
    """Time each decoder under phenomenological noise, and then on a circuit."""
    scope = context.scope
    summary = []
    for code, field, seed in scope.maps(list(_RATES_AND_SHOTS), ["willow"], 1):
        rate, shots = _RATES_AND_SHOTS.get(code.name, _DEFAULT_RATE_AND_SHOTS)
        cell = scope.cell(code, field, seed, method_recipes(), published_rate=rate, rate=rate)
        summary += _rows(context, cell, max(20, round(shots * scope.preset.chip_scale * scope.scale)))
    if not scope.only_codes:
        summary += _circuit_rows(context)
    return StudyResult(
        summary=summary,
        chart=Chart("points", "code", ["µs a shot"], "decoding time per shot, µs", series="decoder", log="y"),
        notes=[
            "Both classes of the undeformed code are decoded, under phenomenological noise. 'times faster' "
            "is relative to each code's first row. bposd-paper is the ldpc package with the paper's "
            f"settings, and the other bposd decoders are our own code, except for '{_LDPC_MIN_SUM}'.",
            f"A circuit's rows are for d rounds of SI1000 at p = {_CIRCUIT_GATE_ERROR}, with both types of "
            'check in one model, as validate decodes it. Relay-BP is included after pip install ".[rivals]".',
        ],
    )
