"""Choosing patch and frame together, and writing the result up as a frame."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chameleon_cli.calibration.device import Device
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.choice import choose_placement
from chameleon_cli.compiler.placement.patches import Patch
from chameleon_cli.compiler.score.scorer import TIE, Scorer
from chameleon_cli.compiler.search.frame_search import Choice, Chooser, FrameSearch
from chameleon_cli.frames.frame import Frame, Placement
from chameleon_cli.frames.sections import FrameInputs, FrameOptions, Score


@dataclass(frozen=True, kw_only=True)
class Compiled:
    frame: Frame
    choice: Choice | None
    placements: int
    search_seconds: float
    certificate_seconds: float


def compile_frame(
    scorer: Scorer, device: Device, patches: Sequence[Patch], options: Options, chooser: Chooser | None = None
) -> Compiled:
    started = time.perf_counter()
    search = choose_placement(scorer, device, patches, options, chooser)
    searched = time.perf_counter()
    search.certify()
    return Compiled(
        frame=to_frame(search, device),
        choice=search.choice,
        placements=len(patches),
        search_seconds=searched - started,
        certificate_seconds=time.perf_counter() - searched,
    )


def to_frame(search: FrameSearch, device: Device) -> Frame:
    scorer, options = search.scorer, search.options
    return Frame(
        code=scorer.code,
        placement=search.placement,
        rates=search.rates,
        gates=search.gates,
        score=_score(search),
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
            idle_ns=device.settings.idle_ns,
            gate_noise=device.settings.gate_noise,
            t2=device.settings.t2,
            resample=device.resampled_to,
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


def _gap(log_value: float, log_bound: float) -> float | None:
    """How far above the bound a value is, relatively; None if the bound is as good as zero."""
    if log_value <= log_bound + 10 * TIE:
        return 0.0
    return math.expm1(log_value - log_bound) if log_value - log_bound < 700 else None


def _score(search: FrameSearch) -> Score:
    logs = dict(zip(("x", "z"), search.scorer.log_scores(search.rates, search.gates), strict=True))
    logs["undeformed_x"], logs["undeformed_z"] = search.scorer.log_scores(
        search.rates, np.zeros_like(search.gates)
    )
    log_value = search.log_value
    optimal = _gap(log_value, search.log_bound) == 0
    logs["lower_bound"] = log_value if optimal else search.log_bound
    score: dict[str, Any] = {name: math.exp(log) for name, log in logs.items()}
    if optimal:
        score["lower_bound"] = search.options.objective.of(score["x"], score["z"])
    score |= {f"log10_{name}": log / math.log(10) if log > -math.inf else None for name, log in logs.items()}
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
