"""Choosing patch and frame together, and writing the result up as a frame."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chameleon_cli.circuits.ideal.framing import added_layers
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.adapting.findings import described_source
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.sieve import Entry, choose_placement
from chameleon_cli.compiler.score.scorer import TIE, Scorer
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.placement import Placement
from chameleon_cli.frames.sections import DeviceScore, FrameInputs, FrameOptions, Score


@dataclass(frozen=True, kw_only=True)
class Compiled:
    """The winning way to run the subject, and the search that holds its placement and its frame."""

    target: Target
    search: FrameSearch
    placements: int
    search_seconds: float
    certificate_seconds: float


def compile_frame(entries: Sequence[Entry]) -> Compiled:
    started = time.perf_counter()
    target, search = choose_placement(entries)
    searched = time.perf_counter()
    search.certify()
    return Compiled(
        target=target,
        search=search,
        placements=max(len(entry.patches) for entry in entries),
        search_seconds=searched - started,
        certificate_seconds=time.perf_counter() - searched,
    )


def to_frame(target: Target, search: FrameSearch) -> Frame:
    """The frame that a search has found, with its scores and how it was compiled."""
    subject = target.subject
    scorer = target.scorer
    options = target.options
    device = target.device
    settings = device.settings
    gates = subject.inserted_gates(search.gates)
    classes = subject.classes
    # A bare table of the code's own qubits adds nothing to the rates that the frame holds anyway.
    keeps_device = (
        device.has_layout or device.has_figures or settings.gate_noise or len(device.rates) > scorer.code.n
    )
    return Frame(
        code=scorer.code,
        placement=search.placement,
        rates=device.rates_of(search.placement.data),
        gates=gates,
        score=_score(search, classes),
        device_score=None if options.model == "idle" else _device_score(target, search, classes),
        device=device if keeps_device else None,
        circuit=described_source(target, search.placement),
        options=FrameOptions(
            method=options.method,
            objective=options.objective,
            space=options.space,
            margin=options.margin_for(scorer.code),
            seed=options.seed,
            effort=options.effort,
            prove=options.prove_seconds is not None,
            operators=scorer.operators,
            max_weight=scorer.max_weight,
            idle_ns=settings.idle_ns,
            gate_noise=settings.gate_noise,
            t2=settings.t2,
            resample=device.resampled_to,
            model=options.model if keeps_device or subject.source else None,
            time_unit=settings.time_unit,
            mean_t2_us=settings.mean_t2_us,
            reset_flip=settings.reset_flip,
            reset=("drop" if target.drops_resets else "keep")
            if keeps_device or subject.source or target.drops_resets
            else None,
            rounds=target.rounds,
            added_layers=_added_layers(target, gates),
        ),
        inputs=FrameInputs(
            calibration=device.origin,
            calibration_sha256=device.digest,
            idle_ns_used=device.idle_ns,
            t2_used=device.t2_kind,
            code_sha256=scorer.code.fingerprint,
            lut_sha256=scorer.lut.digest if scorer.lut else None,
        ),
    )


def _added_layers(target: Target, gates: np.ndarray) -> int | None:
    """Only a frame that holds its circuits records this. On a chip the pulses go into the wait instead."""
    subject = target.subject
    if subject.source is None or subject.source.adaptation:
        return None
    if target.options.model == "device":
        return 0
    circuits = (subject.circuit(kind, subject.usual_rounds) for kind in subject.classes)
    return max(len(added_layers(circuit, gates)) for circuit in circuits)


def _gap(log_value: float, log_bound: float) -> float | None:
    """How far above the bound a value is, relatively; None if the bound is as good as zero."""
    if log_value <= log_bound + 10 * TIE:
        return 0.0
    return math.expm1(log_value - log_bound) if log_value - log_bound < 700 else None


def _device_score(target: Target, search: FrameSearch, classes: Sequence[ErrorClass]) -> DeviceScore:
    scores = {}
    placed = target.circuit_at(search.placement)
    for prefix, gates in (("", search.gates), ("undeformed_", 0 * search.gates)):
        for kind, value in zip(CLASSES, placed.scores(gates), strict=True):
            scores[prefix + kind] = value if kind in classes else None
    return DeviceScore(**scores)


def _score(search: FrameSearch, classes: Sequence[ErrorClass]) -> Score:
    logs = dict(zip(("x", "z"), search.scorer.log_scores(search.rates, search.gates), strict=True))
    logs["undeformed_x"], logs["undeformed_z"] = search.scorer.log_scores(
        search.rates, np.zeros_like(search.gates)
    )
    log_value = search.options.objective.of_logs(logs["x"], logs["z"])
    optimal = _gap(log_value, search.log_bound) == 0
    logs["lower_bound"] = log_value if optimal else search.log_bound
    score: dict[str, Any] = {name: math.exp(log) for name, log in logs.items()}
    if optimal:
        score["lower_bound"] = search.options.objective.of(score["x"], score["z"])
    score |= {f"log10_{name}": log / math.log(10) if log > -math.inf else None for name, log in logs.items()}
    for kind in set(CLASSES).difference(classes):
        score |= dict.fromkeys(key for key in score if key.endswith(kind))
    return Score(
        **score,
        gap=_gap(log_value, search.log_bound),
        optimal=bool(optimal),
        margin_kept_binary=search.margin_kept_binary,
        binary_gap=_gap(log_value, search.binary_log_bound) if search.margin_kept_binary else None,
    )


def choose_gates(scorer: Scorer, rates: np.ndarray, options: Options) -> FrameSearch:
    """The whole compilation on bare rates, for studies that have no device."""
    search = FrameSearch(scorer, Placement(data=tuple(map(str, range(len(rates))))), rates, options)
    search.apply_method()
    search.certify()
    return search
