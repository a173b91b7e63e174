"""The `score` study: the rates and gains that `compile` prints, against those counted in simulation.

It uses made-up chips of four kinds: damaged, intact, good enough to need no simulation, and compiled with
random options. It also refits the circuit score's constants on half of the good chips, and tests them on the
other half.
"""

import contextlib
import math
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from chameleon_cli.api.compile import compile
from chameleon_cli.api.inputs.calibrations import Calibration
from chameleon_cli.bench.averages import estimate_columns, group_rows
from chameleon_cli.bench.chip_measurements import ByClass, Trial, gain_over
from chameleon_cli.bench.made_up_chips import KINDS, ChipMedians, square_chip
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.option_sweep import CHIP_SIDES, compare_printed_with_counted, misses
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import parse_device
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.placement.candidates import UnplaceableError
from chameleon_cli.compiler.score.circuit_scorer import FittedConstants, PlacedCircuit
from chameleon_cli.compiler.score.surface_rates import SurfacePatch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS
from chameleon_cli.frames.summary import expected_gain
from chameleon_cli.simulation.collection.collector import collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import INLINE
from chameleon_cli.simulation.collection.task import CONFIRMING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.errors import counted
from chameleon_cli.support.rates import LogicalRate, RateUnit

_DISTANCES = (3, 5, 3, 7, 5, 3, 9, 5, 7, 3)
"""The damaged chips cycle through these. Most are small: the score errs most there, and they run fastest."""
_DEAD_FRACTIONS = (0.03, 0.08, 0.2)
_NEAR_THRESHOLD_CHIPS = 12
_GOOD_CHIPS = 36
_NEAR_THRESHOLD = ChipMedians(t1=80, t2=50, two_qubit=0.003)
"""On such a chip even distance 19 fails often enough to be counted."""
_GOOD = ChipMedians(t1=150, t2=80, readout=0.008, two_qubit=0.0025)
_FAILURES = 3000
_MAX_QUBIT_ROUNDS = 6e8
"""Shots times qubits times rounds, which bounds the time that one chip takes."""
_SHOT = RateUnit.of_shot(LONG_MEMORY_ROUNDS)
_ATTEMPTS_PER_FRACTION = 40


def _compiled(table: str, distance: int) -> Frame:
    chip = Calibration(parse_device(table.encode(), "a made-up chip", Settings()))
    return compile(chip, code=f"surface:{distance}", workers=1)


def _measured(frame: Frame, failures: int) -> ByClass:
    """Return the counts of a frame and then of the undeformed code, on shots that `compile` never saw."""
    trial = Trial.of(frame, "css", rounds=LONG_MEMORY_ROUNDS)
    max_shots = (
        _MAX_QUBIT_ROUNDS * failures / _FAILURES / (len(frame.placement.qubit_ids) * LONG_MEMORY_ROUNDS)
    )
    decoder = DecoderChoice.for_experiment(trial.experiment)
    jobs = measuring_jobs(
        trial.experiment,
        decoder,
        trial.policies,
        seed=0,
        stream=CONFIRMING,
        max_shots=round(max_shots),
        max_errors=failures,
    )
    return dict(zip(CLASSES, collect(jobs, INLINE), strict=True))


def _rate(counts: Counts, policy: int = 0) -> LogicalRate:
    """Return a policy's failures per shot. Zero failures count as half of one, so that the rate has a log."""
    return LogicalRate.from_probability(max(counts.errors[policy], 0.5) / counts.shots, _SHOT)


def _row(frame: Frame, counts: ByClass) -> Row:
    """Return a row of a frame's printed and counted rate and gain. A saturated memory gets no comparison."""
    score = frame.per_round
    assert score and score.x and score.z and frame.estimate
    worst = max(map(_rate, counts.values()))
    is_countable = not max(_rate(each, 1) for each in counts.values()).is_saturated
    rate = worst.per_round().probability
    return {
        "distance": frame.surface_side,
        "method": frame.estimate.method,
        "shown as a rate": frame.estimate.is_rate,
        "rate a round": rate,
        "score over rate": max(score.x, score.z) / rate if is_countable else None,
        "printed gain": expected_gain(frame),
        **estimate_columns(
            "measured gain", gain_over(counts, 1, per_round_of=_SHOT) if is_countable else None
        ),
        "plain frame": not frame.all_gates.any(),
    }


def _damaged(number: int, first_seed: int, failures: int) -> Row:
    """Return the row of the damaged chip with this number.

    Chips are drawn until `compile` gives an adapted patch. After many attempts, they get fewer dead parts.
    """
    distance = _DISTANCES[number % len(_DISTANCES)]
    kind = list(KINDS)[number % len(KINDS)]
    dead = _DEAD_FRACTIONS[number // len(KINDS) % len(_DEAD_FRACTIONS)]
    for attempt in count():
        fraction = dead * 0.8 ** (attempt // _ATTEMPTS_PER_FRACTION)
        seed = first_seed + 1000 * number + attempt
        with contextlib.suppress(UnplaceableError):
            frame = _compiled(square_chip(2 * distance + 1, 0.5, seed, KINDS[kind], fraction), distance)
            if frame.adaptation:
                break
    about = {"chips": "damaged", "kind": kind, "dead": fraction, "seed": seed}
    return about | _row(frame, _measured(frame, failures))


def _intact(distance: int, typical: ChipMedians, seed: int, failures: int) -> tuple[Frame, ByClass]:
    """Return the frame of one chip with no dead parts, and its counts."""
    frame = _compiled(square_chip(2 * distance + 1, 0.4, seed, typical), distance)
    return frame, _measured(frame, failures)


def _good_chip(number: int, first_seed: int, failures: int) -> tuple[Frame, ByClass]:
    """Draw chips until `compile` gives a rate from the score alone, and return that frame and its counts."""
    distance = 3 + 2 * (number // 2 % 3)
    for seed in count(first_seed + 1000 * number):
        factors = np.random.default_rng(seed).lognormal(0, 0.5, len(_GOOD))
        typical = ChipMedians(*(factors * _GOOD).tolist())
        frame = _compiled(square_chip(2 * distance + 1, 0.4, seed, typical), distance)
        if frame.estimate and frame.estimate.is_rate and not frame.estimate.is_simulated:
            break
    return frame, _measured(frame, failures)


class _Chip(NamedTuple):
    """What is needed to score a measured frame again with other constants."""

    placed: PlacedCircuit
    patch: SurfacePatch
    gates: np.ndarray
    counts: ByClass


def _log_errors(fitted: FittedConstants, chips: Sequence[_Chip]) -> np.ndarray:
    """Return the logarithm of the scored hazard over the counted one, for each chip, policy and class."""
    errors = []
    for placed, patch, gates, counts in chips:
        placed.scorer.use_constants(fitted)
        refitted = PlacedCircuit(placed.scorer, placed.strengths)
        for policy, frame in enumerate((gates, 0 * gates)):
            hazards = [_rate(counts[kind], policy).per_round().hazard for kind in CLASSES]
            errors += np.log(patch.hazards(refitted, frame) / hazards).tolist()
    return np.array(errors)


def _refit(measured: Sequence[tuple[Frame, ByClass]]) -> str:
    """Refit the score's constants on half the chips, and return a note on old and new errors on the rest."""
    chips = []
    for frame, counts in measured:
        target = Target.of_frame(frame)
        assert target.surface_patch is not None
        chips.append(_Chip(target.circuit_at(frame.placement), target.surface_patch, frame.all_gates, counts))
    bounds = ([0.01, 0.5, 0, 0, 0, 0], [5, 3, 3.95, 1, 0.2, 30])
    fit = least_squares(
        lambda values: _log_errors(FittedConstants(*values), chips[::2]), FittedConstants(), bounds=bounds
    )
    parts = []
    for name, fitted in (("in use", FittedConstants()), ("refitted", FittedConstants(*fit.x))):
        values = ", ".join(f"{key} {value:.3g}" for key, value in fitted._asdict().items())
        scatter = math.sqrt(np.mean(_log_errors(fitted, chips[1::2]) ** 2))
        parts.append(f"The score's constants {name} ({values}) are off by {scatter:.1%}")
    held_out = counted(len(chips[1::2]), "chip")
    return f"{'. '.join(parts)}. Those are RMS errors in the rate, on {held_out} left out of the fit."


def _sweep_notes(rows: Sequence[Row]) -> list[str]:
    """Return a note on the largest errors among the cases with random options, if any shows a rate."""
    rates = [row for row in rows if row["shown as a rate"]]
    if not rates:
        return []
    gaps = [abs(row["printed gain"] - (row["measured gain"] or 0)) for row in rates]
    pattern_gaps = [abs(row["printed pattern gain"] - row["measured pattern gain"]) for row in rates]
    chosen = [row["over the best named patch"] for row in rates if "over the best named patch" in row]
    note = (
        f"With random options, {len(rates)} of {len(rows)} frames show a rate. Printed rates are "
        f"{min(row['least printed over counted'] for row in rates):.2f} to "
        f"{max(row['most printed over counted'] for row in rates):.2f} times the counted ones. "
        f"The frame's gain is within {100 * max(gaps):.0f} points, and the best fixed pattern's within "
        f"{100 * max(pattern_gaps):.0f}. "
    )
    if chosen:
        note += f"--code surface fails at most {max(chosen):.2f} times as often as the best named patch. "
    missed = [
        f"{row['code']} with seed {row['seed']} ({', '.join(misses(row))})" for row in rates if misses(row)
    ]
    return [
        f"{note}Cases that miss the manual's stated accuracy by more than shot noise: "
        f"{'; '.join(missed) or 'none'}."
    ]


def _summary(rows: Sequence[Row]) -> Row:
    """Return the summary's row for chips of one kind and one distance."""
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


@study("score", "The gains and rates that compile prints, against simulation", has_own_chips=True)
def score(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Compile and simulate every made-up chip, and summarise the errors of what was printed."""
    scope = context.scope
    is_smoke = scope.preset.is_smoke
    failures = max(50, round(_FAILURES * scope.scale * (0.1 if is_smoke else 1)))
    first_seed = 10**6 * (1 + scope.seeds(1)[0])
    tasks = [
        (number, first_seed, failures) for number in range(scope.preset.pick(smoke=1, laptop=20, paper=100))
    ]
    rows = context.map(_damaged, tasks, "damaged chips")
    kinds = list(KINDS.values())
    small = [
        (3 + 2 * (number % 4), kinds[number % 3], first_seed + number, failures // 3)
        for number in range(1 if is_smoke else _NEAR_THRESHOLD_CHIPS)
    ]
    large = [
        (distance, _NEAR_THRESHOLD, first_seed, failures // 10)
        for distance in scope.preset.pick(smoke=[], laptop=[11, 15], paper=[11, 15, 19])
    ]
    intact = context.map(_intact, small + large, "intact chips")
    rows += [{"chips": "intact"} | _row(*each) for each in intact]
    tasks = [(number, first_seed, failures // 2) for number in range(2 if is_smoke else _GOOD_CHIPS)]
    good = context.map(_good_chip, tasks, "good chips")
    rows += [{"chips": "scored alone"} | _row(*each) for each in good]
    codes = list(CHIP_SIDES)
    cases = [
        (codes[number % len(codes)], first_seed + number, failures)
        for number in range(scope.preset.pick(smoke=1, laptop=70, paper=700))
    ]
    swept = [
        {"chips": "random options"} | row
        for row in context.map(compare_printed_with_counted, cases, "random options")
    ]
    groups = group_rows(sorted(rows, key=lambda row: (row["chips"], row["distance"])), "chips", "distance")
    return StudyResult(
        summary=[_summary(own) for _, own in groups],
        rows=rows + swept,
        chart_rows=[row for row in rows + swept if row.get("measured gain") is not None],
        percent_columns=("largest gap in gain",),
        chart=gain_chart(
            "scatter",
            "printed gain",
            ["measured gain"],
            "measured gain",
            x_label="gain printed by compile (dashed: equal to the measured gain)",
            series="chips",
            diagonal=True,
        ),
        notes=[
            f"Each made-up chip is simulated for {LONG_MEMORY_ROUNDS} rounds under matching, with its frame "
            "and undeformed. A 'damaged' chip needs an adapted patch. On a chip that is 'scored alone', "
            "compile gives a rate without simulating. Gains are per round.",
            "A frame is 'measurably worse' if the whole 95% interval of its gain is below zero. 'plain "
            "frames' counts the identity frames. The 'gap in gain' is between the printed and the measured "
            "gain, and 'score over rate' is compile's value divided by the counted rate.",
            _refit(good),
            *_sweep_notes(swept),
        ],
    )
