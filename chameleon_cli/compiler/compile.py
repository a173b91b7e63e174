"""Choosing patch and frame together, and writing the result up as a frame."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chameleon_cli.calibration.device import Device
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.patches import Patch
from chameleon_cli.compiler.scorer import TIE, Scorer
from chameleon_cli.compiler.screening import rough_bounds
from chameleon_cli.compiler.site import Chooser, Site
from chameleon_cli.frames.baselines import BASELINES
from chameleon_cli.frames.frame import Frame, Placement, objective_value


@dataclass(frozen=True, kw_only=True)
class Compiled:
    frame: Frame
    placements: int
    search_seconds: float
    certificate_seconds: float


def choose_site(
    scorer: Scorer, device: Device, patches: Sequence[Patch], options: Options, chooser: Chooser | None = None
) -> Site:
    """The patch whose frame scores best, with that frame.

    A baseline is tried on every patch. The searches take the patches in order of their bound, and stop at
    the first that cannot win; cem and cdsc, too slow for that, run on the patch that annealing picks.
    """
    is_baseline = options.method in BASELINES
    # A quarter turn only exchanges the classes, which a search over both of them can do itself.
    orientations = 2 if is_baseline or options.objective in ("x", "z") else 1
    placements = [placement for patch in patches for placement in patch.orientations[:orientations]]

    def site_at(placement: Placement) -> Site:
        return Site(scorer, placement, device.rates_of(placement.data), options)

    if is_baseline or len(placements) == 1:
        sites = [site_at(placement) for placement in placements]
        for site in sites:
            site.apply_method(chooser)
        return min(sites, key=lambda site: site.log_value)
    bounds = rough_bounds(scorer, device, placements, options)
    best, best_value = site_at(placements[bounds.argmin()]), math.inf
    for index in np.argsort(bounds, kind="stable"):
        if bounds[index] >= best_value - TIE:
            break
        site = site_at(placements[index])
        if best_value == math.inf or site.might_beat(best_value):
            site.anneal()
            if site.log_value < best_value - TIE:
                best, best_value = site, site.log_value
    if options.method != "anneal":
        best.apply_method(chooser)
    return best


def compile_frame(
    scorer: Scorer, device: Device, patches: Sequence[Patch], options: Options, chooser: Chooser | None = None
) -> Compiled:
    started = time.perf_counter()
    site = choose_site(scorer, device, patches, options, chooser)
    searched = time.perf_counter()
    site.certify()
    return Compiled(
        frame=to_frame(site, device),
        placements=len(patches),
        search_seconds=searched - started,
        certificate_seconds=time.perf_counter() - searched,
    )


def to_frame(site: Site, device: Device) -> Frame:
    scorer, options = site.scorer, site.options
    operators = scorer.describe()
    return Frame(
        code=scorer.code,
        placement=site.placement,
        rates=site.rates,
        gates=site.gates,
        score=_score(site),
        options={
            "method": options.method,
            "objective": options.objective,
            "space": options.space,
            "margin": options.margin_for(scorer.code),
            "seed": options.seed,
            "effort": options.effort,
            "prove": options.prove_seconds is not None,
            "operators": operators["operators"],
            "max_weight": operators["max_weight"],
            "idle_ns": device.settings.idle_ns,
            "gate_noise": device.settings.gate_noise,
            "t2": device.settings.t2,
            "resample": device.resampled_to,
        },
        inputs={
            "calibration": device.origin,
            "calibration_sha256": device.digest,
            "idle_ns_used": device.idle_ns,
            "t2_used": device.t2_kind,
            "code_sha256": scorer.code.fingerprint,
            "lut_sha256": operators["lut_sha256"],
        },
    )


def _gap(log_value: float, log_bound: float) -> float | None:
    """How far above the bound a value is, relatively; None if the bound is as good as zero."""
    if log_value <= log_bound + 10 * TIE:
        return 0.0
    return math.expm1(log_value - log_bound) if log_value - log_bound < 700 else None


def _score(site: Site) -> dict[str, Any]:
    logs = dict(zip(("x", "z"), site.scorer.log_scores(site.rates, site.gates), strict=True))
    logs["undeformed_x"], logs["undeformed_z"] = site.scorer.log_scores(site.rates, np.zeros_like(site.gates))
    log_value = site.log_value
    optimal = _gap(log_value, site.log_bound) == 0
    logs["lower_bound"] = log_value if optimal else site.log_bound
    score: dict[str, Any] = {name: math.exp(log) for name, log in logs.items()}
    if optimal:
        score["lower_bound"] = objective_value(site.options.objective, score["x"], score["z"])
    return {
        **score,
        "gap": _gap(log_value, site.log_bound),
        "optimal": bool(optimal),
        "margin_kept_binary": site.margin_kept_binary,
        "binary_gap": _gap(log_value, site.binary_log_bound) if site.margin_kept_binary else None,
        **{f"log10_{name}": log / math.log(10) if log > -math.inf else None for name, log in logs.items()},
    }


def choose_gates(scorer: Scorer, rates: np.ndarray, options: Options) -> Site:
    """The whole compilation on bare rates, for studies that have no device."""
    site = Site(scorer, Placement(data=tuple(map(str, range(len(rates))))), rates, options)
    site.apply_method()
    site.certify()
    return site
