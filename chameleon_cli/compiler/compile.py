"""Choosing patch and frame together, and writing the result up as a frame."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.forecast import Forecast, best_fixed_pattern, drop_if_harmful, forecast_of
from chameleon_cli.compiler.placement.choosing import Entry, Found, best_placement
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.scorer import TIE, Scorer
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import READING, Options
from chameleon_cli.frames.sections import DeviceScore, FrameInputs, Score, ScoreEstimate
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.rates import LogicalRate

if TYPE_CHECKING:
    from chameleon_cli.simulation.tuning.cdsc import Selection

_STANDARD_ERRORS_TO_GIVE_UP_DISTANCE = 2
"""A patch with less distance is taken only if it is simulated to be better by this many standard errors."""


@dataclass(frozen=True, kw_only=True)
class Compiled:
    """The winning way to run the memory, and the search that holds its placement and its frame."""

    target: Target
    search: FrameSearch
    placements: int
    search_seconds: float
    certificate_seconds: float


def choose_placement(entries: Sequence[Entry], start: np.ndarray | None = None) -> Found:
    """The placement whose frame is best, with that frame. All the entries have the same options.

    cem and cdsc are too slow to run on many placements, so they run on the one that the default method picks.
    `start` is a frame for the search to start from, as well as its own.
    """
    is_simulated = any(needs_simulation(entry.target) for entry in entries)
    target, search = best = _best_shape(entries) if is_simulated else best_placement(entries)
    if target.options.method == "cdsc":
        from chameleon_cli.compiler.search.random_search import random_search

        search.selection = random_search(target, search.rates)
        search.gates = search.selection.gates
    elif start is not None:
        search.apply_method(start)
    elif not target.options.has_no_search:
        search.finish()
    if is_simulated:
        from chameleon_cli.compiler.correcting import settle

        settle(best)
    elif target.circuits.code.schedule and target.options.method == "anneal":
        drop_if_harmful(best)
    return best


def needs_simulation(target: Target) -> bool:
    """Return whether the frame must be chosen on a score that a simulation has corrected.

    The score alone is shown to choose well only among the patches of one intact shape of a built-in circuit,
    under matching. But a scheduled circuit that cannot be matched is not simulated by default, because BP+OSD
    is too slow on it.
    """
    options = target.options
    if options.is_idle_only:
        return False
    has_other_decoder = options.decoder not in (None, "matching")
    is_matchable = target.errors.paths is not None
    return bool(
        options.compares_shapes
        or has_other_decoder
        or target.circuits.doubt_of_score
        or (is_matchable if target.circuits.code.schedule else not is_matchable)
    )


def _best_shape(entries: Sequence[Entry]) -> Found:
    """The score picks each shape's placement, and a simulation picks among the shapes."""
    from chameleon_cli.compiler.correcting import screen

    by_shape = defaultdict(list)
    for entry in entries:
        by_shape[entry.target.circuits].append(entry)
    contenders = [best_placement(own) for own in by_shape.values()]
    screen(contenders)
    if len(contenders) == 1:
        return contenders[0]
    objective = entries[0].target.options.objective
    rates = {found: found.search.score.rates(found.search.gates) for found in contenders}
    if not all(each.unit.is_calibrated for each in rates.values()):
        return min(contenders, key=lambda found: (*distance_rank(found), found.search.log_value))
    best = min(contenders, key=lambda found: rates[found].log_ratio(rates[contenders[0]], objective))
    # So short a simulation cannot tell near rivals apart, and distance is not given away for nothing.
    margin = _STANDARD_ERRORS_TO_GIVE_UP_DISTANCE * math.sqrt(2) * best.search.error
    behind = {found: rates[found].log_ratio(rates[best], objective) for found in contenders}
    near = [found for found in contenders if behind[found] <= margin]
    return min(near, key=lambda found: (distance_rank(found)[0], behind[found]))


def distance_rank(found: Found) -> tuple[int, bool]:
    """Return a sort key for patches whose failures are too rare to count: the best patch has the lowest.

    Such a chip is far below its threshold. There the most distance wins, and then an intact patch.
    """
    return -min(found.target.errors.distances()), bool(found.target.circuits.whole_distance)


def compile_frame(entries: Sequence[Entry], chosen: Found | None = None) -> Compiled:
    """Choose a placement and its frame, and certify it. `chosen` is the best entry, if that is known."""
    started = time.perf_counter()
    target, search = chosen or choose_placement(entries)
    searched = time.perf_counter()
    search.certify()
    return Compiled(
        target=target,
        search=search,
        placements=max(len(entry.patches) for entry in entries),
        search_seconds=searched - started,
        certificate_seconds=time.perf_counter() - searched,
    )


def to_frame(target: Target, search: FrameSearch, *, may_simulate: bool = True) -> Frame:
    """Return the frame that a search has found, with its forecast and how it was compiled."""
    found = Found(target, search)
    forecast = forecast_of(found, may_simulate=may_simulate)
    circuits = target.circuits
    scorer = target.scorer
    options = target.options
    device = target.device
    settings = device.settings
    controls = target.experiment.controls
    gates, between_gates = circuits.split(circuits.inserted_gates(search.gates))
    classes = circuits.classes
    cdsc = selection_of(search)
    # A bare table of the code's own qubits adds nothing to the rates that the frame holds anyway.
    keeps_device = (
        device.has_layout
        or device.has_gate_errors
        or settings.gate_noise
        or len(device.rates) > scorer.code.n
    )
    return Frame(
        code=replace(scorer.code, schedule=circuits.code.schedule),
        placement=search.placement,
        rates=device.rates_of(search.placement.data),
        gates=gates,
        between_gates=between_gates,
        score=_score(search, classes),
        **_circuit_sections(found, forecast),
        fixed_pattern=best_fixed_pattern(found, forecast),
        device=device if keeps_device else None,
        circuit=circuits.described(search.placement, target.errors.distances),
        options=replace(
            options,
            **{name: getattr(settings, name) for name in READING},
            gate_noise=settings.gate_noise,
            columns=settings.columns or None,
            set=settings.overrides or None,
            margin=options.margin_for(scorer.code),
            operators=scorer.operators,
            max_weight=scorer.max_weight,
            resample=device.resampled_to,
            model=(options.model or "idle") if keeps_device or circuits.source else None,
            reset=("drop" if target.drops_resets else "keep")
            if keeps_device or circuits.source or target.drops_resets
            else None,
            rounds=None if target.experiment.is_steady else target.experiment.noise.rounds,
            decoupling=controls.decoupling,
            program_version=controls.version if circuits.couplers else None,
            readout="fast" if controls.is_fast else None,
            added_layers=circuits.added_layers(gates, is_timed=options.model == "device"),
            candidates=cdsc.candidates if cdsc else None,
            selection_shots=cdsc.selection_shots if cdsc else None,
            decoder=cdsc.decoder if cdsc else options.decoder,
            prove_seconds=None,
            compares_shapes=None,
            workers=None,
            given_gates=None,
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


def selection_of(search: FrameSearch) -> "Selection | None":
    """How cdsc chose, as long as the gates are still those."""
    chosen = search.selection
    return chosen if chosen and np.array_equal(search.score.spread(chosen.gates), search.gates) else None


def _gap(log_value: float, log_bound: float) -> float | None:
    """How far above the bound a value is, relatively; None if the bound is as good as zero."""
    if log_value <= log_bound + 10 * TIE:
        return 0.0
    return math.expm1(log_value - log_bound) if log_value - log_bound < 700 else None


def as_saved(per_round: LogicalRate) -> float:
    """Return a rate as `device_score` holds it: the probability of a whole shot, or else of a steady round.

    A score that is not calibrated is converted too, so that it never reads as a probability above 1/2.
    """
    return (per_round.per_shot() if per_round.unit.memory_rounds else per_round).probability


def _circuit_sections(found: Found, forecast: Forecast) -> dict[str, Any]:
    """Return the frame's `device_score`, `per_round` and `estimate`, which only a circuit's score gives."""
    score = found.search.score
    if not isinstance(score, CircuitScore):
        return {}

    def section(figure: Callable[[LogicalRate], float]) -> DeviceScore:
        values = {}
        for prefix, rates in (("", forecast.framed), ("undeformed_", forecast.plain)):
            for kind in CLASSES:
                values[prefix + kind] = figure(rates.by_class[kind]) if kind in rates.by_class else None
        return DeviceScore(**values)

    unit = forecast.framed.unit
    estimate = ScoreEstimate(is_rate=forecast.is_rate, observables=unit.observables)
    if simulation := forecast.simulation:
        estimate = replace(
            estimate,
            method="simulated",
            rounds=simulation.rounds,
            shots=simulation.shots,
            error=simulation.error,
            is_saturated=simulation.is_saturated or None,
            is_rate=forecast.is_rate and not simulation.is_saturated,
        )
    if score.correction:
        x, z = score.weights.tolist()
        estimate = replace(estimate, weight_x=x, weight_z=z)
    return {
        "device_score": section(as_saved),
        "per_round": section(lambda rate: rate.value),
        "estimate": estimate,
    }


def _score(search: FrameSearch, classes: Sequence[ErrorClass]) -> Score:
    logs = dict(zip(("x", "z"), search.scorer.log_scores(search.rates, search.window_gates), strict=True))
    logs["undeformed_x"], logs["undeformed_z"] = search.scorer.log_scores(
        search.rates, 0 * search.window_gates
    )
    log_value = search.options.objective.of_logs(logs["x"], logs["z"])
    optimal = _gap(log_value, search.log_bound()) == 0
    logs["lower_bound"] = log_value if optimal else search.log_bound()
    score: dict[str, Any] = {name: math.exp(log) for name, log in logs.items()}
    if optimal:
        score["lower_bound"] = search.options.objective.of(score["x"], score["z"])
    score |= {f"log10_{name}": log / math.log(10) if log > -math.inf else None for name, log in logs.items()}
    for kind in set(CLASSES).difference(classes):
        score |= dict.fromkeys(key for key in score if key.endswith(kind))
    return Score(
        **score,
        gap=_gap(log_value, search.log_bound()),
        optimal=bool(optimal),
        margin_kept_binary=search.margin_kept_binary,
        binary_gap=_gap(log_value, search.log_bound(Space.BINARY)) if search.margin_kept_binary else None,
    )


def choose_gates(scorer: Scorer, rates: np.ndarray, options: Options) -> FrameSearch:
    """The whole compilation on bare rates, for studies that have no device."""
    search = FrameSearch(scorer, Placement(data=tuple(map(str, range(len(rates))))), rates, options)
    search.apply_method()
    search.certify()
    return search


def recompiled_gates(frame: Frame, progress: Progress) -> np.ndarray:
    """What the default method chooses on a frame's own qubits, for the frame's own experiment."""
    target = Target.of_frame(frame, progress=progress)
    # This is called while `validate` has its workers, so it starts none of its own.
    target = replace(target, options=replace(target.options, workers=1))
    place = Patches.only(target.device, target.circuits, frame.placement)
    return target.circuits.inserted_gates(compile_frame([Entry(target, place)]).search.gates)


def forecast_for_length(frame: Frame, rounds: int, workers: int | None, progress: Progress) -> Forecast:
    """Return the forecast over `rounds` rounds, for a frame that was chosen on the circuit score."""
    target = Target.of_frame(replace(frame, options=replace(frame.options, rounds=rounds)), progress=progress)
    target = replace(target, options=replace(target.options, workers=workers))
    search = target.search_at(frame.placement)
    search.gates = target.circuits.code_gates(frame.all_gates)
    return forecast_of(Found(target, search))


def load_kernels() -> None:
    """Run a tiny compilation, so that timings afterwards measure the search and not the start-up."""
    rates = np.full((9, 3), 1e-3)
    rates[::2, 2] = 5e-3  # enough bias that the first bound leaves something to search
    choose_gates(Scorer.from_paths(surface_code(3)), rates, Options(effort=1e-3))
