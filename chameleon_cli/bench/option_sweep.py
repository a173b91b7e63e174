"""Checking what `compile` prints against what `validate` counts, on random chips with random options.

The `score` study and the tests both call `compare_printed_with_counted`, and then `misses` on its row.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import stim

from chameleon_cli.api.compile import compile
from chameleon_cli.api.compiled_frame import CompiledFrame
from chameleon_cli.api.inputs.calibrations import Calibration, reading_settings
from chameleon_cli.api.options.shared import Reading
from chameleon_cli.api.validate import validate
from chameleon_cli.bench.made_up_chips import ChipMedians, square_chip
from chameleon_cli.bench.study import Row
from chameleon_cli.calibration.loader import parse_device
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.codes.geometric import color_code
from chameleon_cli.frames.gains import rates_per_round
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS
from chameleon_cli.frames.summary import expected_gain
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import PolicyResult
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.rates import SATURATED_FLIP_PROBABILITY

MAX_RATE_ERROR = 0.25
MAX_GAIN_ERROR = 0.08
MAX_EXCESS_OF_CHOSEN_DISTANCE = 0.10
"""The manual's promises: the relative error of a printed rate, the absolute error of a printed gain, and how
much more often the patch that `--code surface` picks may fail than the best `--code surface:D`."""

CHIP_SIDES = {
    "surface:3": 7,
    "surface:5": 11,
    "surface:7": 15,
    "surface": 11,
    "color:3": 7,
    "heavy-hex:3": 9,
    "circuit": 7,
    "surface:3 on ions": 5,
    "code file on ions": 5,
}
"""Each kind of code that is drawn, with the side of a chip that has room for it. On ions, every pair of the
chip's qubits is coupled, and its gates are slow."""

_ON_IONS = " on ions"
_ION_SETTINGS = ("layout=all-to-all", "two-qubit-length=300ns", "parallel-gates=2")

DRAWN_OPTIONS: dict[str, tuple[float, tuple[Any, ...]]] = {
    "rounds": (0.5, (1, 2, 3, 5, 8, 10, 30, 100)),
    "objective": (0.4, ("total", "x", "z")),
    "reset": (0.5, ("keep", "drop")),
    "decoupling": (0.3, ("none", "xy4", "xy8")),
    "adapt": (0.25, (True, False)),
    "space": (0.25, ("binary",)),
    "previous": (0.25, (0, 1)),
    "min_gain": (0.1, (0.0, 0.3)),
    "method": (0.15, ("xzzx", "local-full", "xy", "css", "last-gate")),
    "decoder": (0.15, ("correlated", "matching")),
    "margin": (0.05, (0.1,)),
    "model": (0.05, ("device",)),
    "gate_noise": (0.05, (True,)),
    "allow_uncalibrated": (0.1, (True,)),
    "exclude": (0.1, ("24", "24-25")),
    "idle_ns": (0.1, (500, 2000)),
    "mean_t2": (0.1, ("60us",)),
    "reset_flip": (0.1, (0.01,)),
    "effort": (0.05, (0.3,)),
    "seed": (0.3, (1, 2)),
    "refine": (0.04, (True,)),
    "set": (
        0.2,
        (
            *("readout=0.5x", "t2=2x", "two-qubit-length=150ns", "readout-length@24=2us", "serial-resets=3"),
            *("parallel-gates=1", "parallel-gates=6"),
        ),
    ),
}
"""For each option of `compile` that can change a rate: the probability that it is given, and its values.

For `previous`, 0 stands for a frame of the same chip, and 1 for a frame of another chip with the same layout.
"""

_REFINING_SHOTS = 40_000
_MAX_QUBIT_ROUNDS_PER_FAILURE = 1e5
"""Shots times qubits times rounds, for each failure that is wanted. This bounds the time of one case."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """A made-up chip and the options to compile it with.

    Attributes:
        code: A key of `CHIP_SIDES`.
        typical, scatter, dead, seed: The arguments of `square_chip`.
        options: Keywords of `compile`, drawn from `DRAWN_OPTIONS`.
    """

    code: str
    typical: ChipMedians
    scatter: float
    dead: float
    seed: int
    options: dict[str, Any]

    @classmethod
    def drawn(cls, code: str, seed: int) -> "Case":
        """Return the case that a seed gives. The chips range from good to past their threshold."""
        generator = np.random.default_rng(seed)

        def between(low: float, high: float) -> float:
            return float(f"{np.exp(generator.uniform(np.log(low), np.log(high))):.3g}")

        t1 = between(30, 300)
        typical = ChipMedians(
            t1, t1 * between(0.15, 1.8), between(0.003, 0.04), between(1e-4, 1e-3), between(0.001, 0.012)
        )
        options = {
            name: values[generator.integers(len(values))]
            for name, (probability, values) in DRAWN_OPTIONS.items()
            if generator.random() < probability
        }
        scatter, dead = float(generator.choice([0.2, 0.4, 0.7])), float(generator.choice([0, 0, 0.03, 0.1]))
        return cls(code=code, typical=typical, scatter=scatter, dead=dead, seed=seed, options=options)

    def compiled(self, code: str | None = None, other_chip: int = 0, **changes: Any) -> CompiledFrame:
        """Compile the case, and return its frame.

        Args:
            code: A code to compile instead of the case's own.
            other_chip: An offset to the chip's seed, which gives another chip with the same layout.
            changes: Options that replace the case's own.
        """
        options = self.options | changes
        reading = {name: options.pop(name) for name in vars(Reading()) if name in options}
        if self.code.endswith(_ON_IONS):
            reading["set"] = (*_ION_SETTINGS, *filter(None, [reading.get("set")]))
        table = square_chip(
            CHIP_SIDES[self.code], self.scatter, self.seed + other_chip, self.typical, self.dead
        )
        chip = parse_device(table.encode(), "a made-up chip", reading_settings(Reading(**reading)))
        if (deployed_on := options.pop("previous", None)) is not None:
            deployed = self.compiled(code, deployed_on, previous=None, min_gain=None, refine=False)
            options |= {"previous": deployed, "accept_losses": True}
        if options.get("refine"):
            options["max_shots"] = _REFINING_SHOTS
        source: dict[str, Any] = {"code": code or self.code.removesuffix(_ON_IONS)}
        if source["code"] == "code file":
            source = {"lut": build_lut(replace(color_code(3), name="steane", family="css", colors=None))}
        if self.code == "circuit":
            memories = (f"surface_code:rotated_memory_{basis}" for basis in "xz")
            source = {"circuit": [stim.Circuit.generated(each, distance=3, rounds=6) for each in memories]}
        return compile(Calibration(chip), workers=1, **source, **options)


def first_accepted(code: str, seed: int) -> tuple[Case, CompiledFrame]:
    """Draw cases from a seed until `compile` accepts one, and return that case and its frame."""
    for attempt in count():
        case = Case.drawn(code, 1000 * seed + attempt)
        with contextlib.suppress(ChameleonError):
            return case, case.compiled()
    raise AssertionError("unreachable")


def _validated(frame: CompiledFrame, against: list[str], failures: int, rounds: int | None) -> Validation:
    """Return `validate`'s result on shots that `compile` never saw. A memory that saturates is shortened."""
    locations = len(frame.placement.qubit_ids) * (rounds or LONG_MEMORY_ROUNDS)
    return validate(
        frame,
        against=against,
        noise="device",
        rounds=rounds,
        long_memory=True,
        decoder=frame.options.decoder,
        type_a="off",
        max_errors=failures,
        max_shots=round(_MAX_QUBIT_ROUNDS_PER_FAILURE * failures / locations),
        workers=1,
    )


def _distance_outside_interval(
    printed: float, low: float | None, high: float | None, distance: Callable[..., float]
) -> float:
    """Return how far a printed value lies outside a counted interval, so that shot noise is never a miss."""
    if low is not None and printed < low:
        return distance(printed, low)
    return distance(printed, high) if high is not None and printed > high else 0.0


def _rate_gaps(frame: CompiledFrame, result: Validation, kind: ErrorClass) -> Iterator[tuple[float, float]]:
    """Yield (printed / counted, relative distance from the counted interval) for a class's printed rates."""
    is_whole_shot = frame.options.rounds == result.noise.rounds
    for prefix, rates, counts in zip(
        ("", "undeformed_"), rates_per_round(frame), result.results, strict=False
    ):
        row = counts.of(kind)
        assert row is not None
        compared = [(rates.by_class[kind].probability, row.per_round, row.per_round_low, row.per_round_high)]
        if is_whole_shot:
            compared.append((getattr(frame.device_score, prefix + kind), row.ler, row.low, row.high))
        for printed, value, low, high in compared:
            gap = _distance_outside_interval(printed, low, high, lambda ours, theirs: abs(ours / theirs - 1))
            yield printed / (value or math.inf), gap


def _validated_by_class(
    frame: CompiledFrame, result: Validation, failures: int
) -> dict[ErrorClass, Validation]:
    """Return a validation for each class, at a length that suits it. Usually `result` serves for both.

    `validate` shortens a memory for the frame's objective, which may leave the other class saturated, or
    much shorter than it need be.
    """
    rows = [each.of(kind) for each in result.results for kind in CLASSES]
    if not result.shortened_from and all(row and (row.ler or 0) < SATURATED_FLIP_PROBABILITY for row in rows):
        return dict.fromkeys(CLASSES, result)
    return {
        kind: _validated(
            replace(frame, options=replace(frame.options, objective=Objective(kind))),
            ["css"],
            failures,
            frame.options.rounds,
        )
        for kind in CLASSES
    }


def _best_named_rate(case: Case, objective: Objective, failures: int, rounds: int) -> tuple[float, float]:
    """Return the lowest counted rate per round of any `--code surface:D`, and the top of its interval."""
    rates = []
    for distance in range(3, CHIP_SIDES[case.code] // 2 + 1, 2):
        with contextlib.suppress(ChameleonError):
            frame = case.compiled(f"surface:{distance}")
            rates.append(_objective_per_round(_validated(frame, [], failures, rounds).results[0], objective))
    return min((value, high) for value, _, high in rates)


def _objective_per_round(result: PolicyResult, objective: Objective) -> tuple[float, float, float]:
    """Return a policy's counted rate per round in the objective, and the two ends of its interval."""
    rows = [result.of(kind) for kind in CLASSES]
    value, low, high = (
        objective.of(*(getattr(row, name) for row in rows))
        for name in ("per_round", "per_round_low", "per_round_high")
    )
    return value, low, high


def compare_printed_with_counted(code: str, seed: int, failures: int) -> Row:
    """Compile one random case, count about `failures` failures in each class, and return a row about it.

    Each "miss" is how far a printed value lies outside the counted 95% interval. If `compile` printed no
    rate for the frame, nothing is counted and the row has no such columns.
    """
    case, frame = first_accepted(code, seed)
    is_rate = rates_per_round(frame)[0].unit.is_calibrated
    row: Row = {
        "code": code,
        "seed": case.seed,
        "options": " ".join(f"{name}={value}" for name, value in case.options.items()),
        "patch": f"{frame.code.name}{' adapted' * bool(frame.adaptation)}",
        "method": frame.estimate.method if frame.estimate else "idle-only",
        "shown as a rate": is_rate,
    }
    if not is_rate:
        estimate = frame.estimate
        return row | {
            "saturated or rare": bool(estimate and (estimate.is_saturated or (estimate.error or 0) > 0.03))
        }
    assert frame.fixed_pattern is not None
    result = _validated(frame, ["css", frame.fixed_pattern.name], failures, frame.options.rounds)
    by_class = _validated_by_class(frame, result, failures).items()
    ratios, gaps = zip(*(gap for kind, own in by_class for gap in _rate_gaps(frame, own, kind)), strict=True)
    gain = expected_gain(frame)
    over_undeformed = result.comparisons[0]
    ours, our_low, _ = _objective_per_round(result.results[0], frame.objective)
    row |= {
        "rounds counted": result.noise.rounds,
        "rate a round": ours,
        "least printed over counted": min(ratios),
        "most printed over counted": max(ratios),
        "rate miss": max(gaps),
        "printed gain": gain,
        "measured gain": over_undeformed.gain_per_round,
        "measured gain low": over_undeformed.gain_per_round_low,
        "measured gain high": over_undeformed.gain_per_round_high,
        "gain miss": _distance_outside_interval(
            gain,
            over_undeformed.gain_per_round_low,
            over_undeformed.gain_per_round_high,
            lambda a, b: abs(a - b),
        ),
    }
    undeformed, pattern = (_objective_per_round(each, frame.objective)[0] for each in result.results[1:])
    row |= {
        "printed pattern gain": frame.fixed_pattern.gain,
        "measured pattern gain": 1 - pattern / (undeformed or 1),
    }
    # A deployed frame is rightly kept over a slightly better patch.
    if code == "surface" and "previous" not in case.options:
        best, best_high = _best_named_rate(case, frame.objective, failures, result.noise.rounds)
        row |= {"over the best named patch": ours / best, "distance miss": max(0.0, our_low / best_high - 1)}
    return row


def misses(row: Row) -> list[str]:
    """Return the columns that break the manual's promises, in a row of `compare_printed_with_counted`."""
    limits = {
        "rate miss": MAX_RATE_ERROR,
        "gain miss": MAX_GAIN_ERROR,
        "distance miss": MAX_EXCESS_OF_CHOSEN_DISTANCE,
    }
    return [name for name, limit in limits.items() if row.get(name, 0) > limit]
