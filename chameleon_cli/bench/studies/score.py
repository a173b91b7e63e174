"""The circuit score against simulation: on damaged chips, and on intact ones up to distance 19.

It also fits the score's constants again on some of the intact chips, and tries both sets on the others.
"""

import contextlib
import math
from collections.abc import Sequence
from itertools import count

import numpy as np
from scipy.optimize import least_squares

from chameleon_cli.api.compiling.compile import compile
from chameleon_cli.api.inputs.calibrations import Calibration
from chameleon_cli.bench.averages import columns, rows_by
from chameleon_cli.bench.measuring import Measured, StudyContext
from chameleon_cli.bench.on_chip import ByClass, Trial, gain_over, worst_rate
from chameleon_cli.bench.square_chip import KINDS, Typical, square_chip
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.load import parse_device
from chameleon_cli.circuits.noise.parameters import hazard
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.placement.candidates import UnplaceableError
from chameleon_cli.compiler.score.circuit_scorer import Fitted, PlacedCircuit
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.sections import LONG_MEMORY
from chameleon_cli.frames.wording import expected_gain
from chameleon_cli.simulation.counting.collect import collect, measuring_jobs
from chameleon_cli.simulation.counting.pools import INLINE
from chameleon_cli.simulation.counting.task import CONFIRMING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice

_DISTANCES = (3, 5, 3, 7, 5, 3, 9, 5, 7, 3)
"""Taken in turn. Small patches are where the score errs most, and large ones take longest."""
_DEAD_SHARES = (0.03, 0.08, 0.2)
_FITTED_CHIPS = 24
_NEAR_THRESHOLD = Typical(t1=80, t2=50, two_qubit=0.003)
"""On such a chip even distance 19 fails often enough to be counted."""
_FAILURES = 3000
_MOST_LOCATIONS = 6e8
"""Shots times qubits times rounds, which bounds the time that one chip takes."""
_SATURATED = 0.45
_ATTEMPTS = 40


def _compiled(table: str, distance: int) -> Frame:
    chip = Calibration(parse_device(table.encode(), "a made-up chip", Settings()))
    return compile(chip, code=f"surface:{distance}", workers=1)


def _measured(frame: Frame, failures: int) -> ByClass:
    """The frame and then none, on shots that `compile` never saw."""
    trial = Trial.of(frame, "css", rounds=LONG_MEMORY)
    most = _MOST_LOCATIONS * failures / _FAILURES / (len(frame.placement.qubit_ids) * LONG_MEMORY)
    decoder = DecoderChoice.for_experiment(trial.experiment)
    jobs = measuring_jobs(
        trial.experiment,
        decoder,
        trial.policies,
        seed=0,
        stream=CONFIRMING,
        max_shots=round(most),
        max_errors=failures,
    )
    return dict(zip(CLASSES, collect(jobs, INLINE), strict=True))


def _rate_a_round(counts: Counts) -> float:
    return float(hazard(np.array(max(counts.errors[0], 0.5) / counts.shots))) / LONG_MEMORY


def _row(frame: Frame, counts: ByClass) -> Row:
    score = frame.device_score
    assert score and score.x and score.z and frame.estimate
    gain = gain_over(counts, 1)
    is_countable = worst_rate(counts).value < _SATURATED
    rate = max(map(_rate_a_round, counts.values()))
    return {
        "distance": frame.surface_side,
        "method": frame.estimate.method,
        "shown as a rate": frame.estimate.is_rate,
        "rate a round": rate,
        "score over rate": max(score.x, score.z) / rate if is_countable else None,
        "printed gain": expected_gain(frame),
        **columns("measured gain", gain),
        "plain frame": not frame.gates.any(),
    }


def _damaged(number: int, first_seed: int, failures: int) -> Row:
    """Chips are drawn until one has no intact patch but can be adapted. Failing that, fewer parts die."""
    distance = _DISTANCES[number % len(_DISTANCES)]
    kind = list(KINDS)[number % len(KINDS)]
    dead = _DEAD_SHARES[number // len(KINDS) % len(_DEAD_SHARES)]
    for attempt in count():
        share = dead * 0.8 ** (attempt // _ATTEMPTS)
        seed = first_seed + 1000 * number + attempt
        with contextlib.suppress(UnplaceableError):
            frame = _compiled(square_chip(2 * distance + 1, 0.5, seed, KINDS[kind], share), distance)
            if frame.adaptation:
                break
    about = {"chips": "damaged", "kind": kind, "dead": share, "seed": seed}
    return about | _row(frame, _measured(frame, failures))


def _intact(distance: int, typical: Typical, seed: int, failures: int) -> tuple[Frame, ByClass]:
    frame = _compiled(square_chip(2 * distance + 1, 0.4, seed, typical), distance)
    return frame, _measured(frame, failures)


def _log_errors(fitted: Fitted, chips: Sequence[tuple[PlacedCircuit, np.ndarray, ByClass]]) -> np.ndarray:
    """The logarithm of the score over the rate, for each class of each chip."""
    errors = []
    for placed, gates, counts in chips:
        placed.scorer.use(fitted)
        scores = PlacedCircuit(placed.scorer, placed.strengths).scores(gates)
        errors += [
            math.log(score / _rate_a_round(counts[kind])) for score, kind in zip(scores, CLASSES, strict=True)
        ]
    return np.array(errors)


def _refit(measured: Sequence[tuple[Frame, ByClass]]) -> str:
    """Every other chip is fitted, and the rest are held out."""
    chips = [
        (Target.of_frame(frame).circuit_at(frame.placement), frame.gates, counts)
        for frame, counts in measured
    ]
    bounds = ([0.01, 0.5, 0, 0], [5, 3, 3.9, 1])
    fit = least_squares(lambda values: _log_errors(Fitted(*values), chips[::2]), Fitted(), bounds=bounds)
    parts = []
    for name, fitted in (("in use", Fitted()), ("refitted", Fitted(*fit.x))):
        values = ", ".join(f"{key} {value:.3g}" for key, value in fitted._asdict().items())
        scatter = math.sqrt(np.mean(_log_errors(fitted, chips[1::2]) ** 2))
        parts.append(f"The constants {name} ({values}) are off by {scatter:.0%}")
    return f"{'. '.join(parts)}. That is the root mean square on {len(chips[1::2])} chips not fitted."


def _summary(rows: Sequence[Row]) -> Row:
    ratios = [row["score over rate"] for row in rows if row["score over rate"]]
    gaps = [
        abs(row["printed gain"] - row["measured gain"]) for row in rows if row["measured gain"] is not None
    ]
    return {
        "chips": f"{rows[0]['chips']}, distance {rows[0]['distance']}",
        "count": len(rows),
        "measurably worse": sum((row["measured gain high"] or 0) < 0 for row in rows),
        "plain frames": sum(row["plain frame"] for row in rows),
        "largest gap in gain": max(gaps, default=None),
        "least score over rate": min(ratios, default=None),
        "most score over rate": max(ratios, default=None),
        "shown as rates": sum(row["shown as a rate"] for row in rows),
    }


@study("score", "The printed gain and rate against simulation")
def score(context: StudyContext, results: list[Measured]) -> StudyResult:
    scope = context.scope
    is_brief = scope.preset.is_brief
    failures = max(50, round(_FAILURES * scope.scale * (0.1 if is_brief else 1)))
    first_seed = 10**6 * (1 + scope.seeds(1)[0])
    tasks = [
        (number, first_seed, failures) for number in range(scope.preset.pick(smoke=1, laptop=20, paper=100))
    ]
    rows = context.map(_damaged, tasks, "damaged chips")
    kinds = list(KINDS.values())
    small = [
        (3 + 2 * (number // 2 % 4), kinds[number // 2 % 3], first_seed + number, failures // 3)
        for number in range(2 if is_brief else _FITTED_CHIPS)
    ]
    large = [
        (distance, _NEAR_THRESHOLD, first_seed, failures // 10)
        for distance in scope.preset.pick(smoke=[], laptop=[11, 15], paper=[11, 15, 19])
    ]
    intact = context.map(_intact, small + large, "intact chips")
    rows += [{"chips": "intact"} | _row(*each) for each in intact]
    groups = rows_by(sorted(rows, key=lambda row: (row["chips"], row["distance"])), "chips", "distance")
    return StudyResult(
        summary=[_summary(own) for _, own in groups],
        rows=rows,
        drawn=[row for row in rows if row["measured gain"] is not None],
        percent_columns=("largest gap in gain",),
        chart=gain_chart("scatter", "printed gain", ["measured gain"], "measured gain", series="chips"),
        notes=[
            f"Each made-up chip is simulated for {LONG_MEMORY} rounds under matching, with its frame and "
            "with none. A frame is measurably worse if the whole 95% interval of its gain is below zero.",
            _refit(intact[: len(small)]),
        ],
    )
