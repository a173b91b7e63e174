"""The `dead-parts` study: adapted patches against intact ones, as qubits and couplers die."""

import statistics

import numpy as np

from chameleon_cli.api.compile import compile
from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.chip_measurements import Trial, run_trials, surface_codes_on_chips, worst_rate
from chameleon_cli.bench.measurements import StudyContext
from chameleon_cli.bench.study import Chart, Row, StudyResult, study_of_cases
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.placement.candidates import UnplaceableError
from chameleon_cli.support.qubits import coupler_name

_DEAD_FRACTIONS = (0.0, 0.01, 0.04)
_ROUNDS = 14
_EVENTS = 2000
_RATE_COLUMNS = ("adapted or intact", "best intact patch", "--code surface")

_DEAD_ON_WILLOW = ("6_7-6_8", "6_6", "6_7", "5_6-6_6,7_9-8_9,3_7-3_8", "7_6,4_8,8_8-8_9")
"""Values of --exclude: a coupler, an ancilla and a data qubit in the middle of Willow's distance-7 patch, and
then two sets of three parts."""


def _cases(scope: Scope) -> list[tuple[Device, CssCode]]:
    return [(chip, code) for chip, code in surface_codes_on_chips(scope, "surface:7") if chip.positions]


def _random_dead_parts(chip: Device, fraction: float, seed: int) -> list[str]:
    """Return the names of a random fraction of a chip's qubits and couplers."""
    parts = [*chip.rates, *sorted(coupler_name(*pair) for pair in chip.couplers or ())]
    chosen = np.random.default_rng([seed, round(1000 * fraction)]).permutation(len(parts))
    return [parts[at] for at in chosen[: round(fraction * len(parts))]]


def _row(context: StudyContext, name: str, side: int, dead: list[str]) -> Row:
    """Return the rate and the code of each of `_RATE_COLUMNS`, on one chip with these parts dead.

    `name` is the chip's name, and `side` is the distance of the surface code before it is adapted.
    """

    def measured(code: str, adapt: bool | None = None) -> tuple[str, float] | None:
        try:
            frame = compile(name, code=code, exclude=dead, adapt=adapt, rounds=_ROUNDS)
        except UnplaceableError:
            return None
        (counts,) = run_trials(context, [Trial.of(frame)], _EVENTS, f"{len(dead)} dead parts")
        return frame.code.name, worst_rate(counts).value

    intact = (measured(f"surface:{smaller}", adapt=False) for smaller in range(side, 1, -2))
    best_intact = min(filter(None, intact), key=lambda each: each[1], default=None)
    results = (measured(f"surface:{side}"), best_intact, measured("surface"))
    row: Row = {"field": name, "code": f"surface:{side}", "dead": " ".join(dead)}
    for title, result in zip(_RATE_COLUMNS, results, strict=True):
        row |= {title: result and result[1], f"{title}, code": result and result[0]}
    return row


def _notes_on_willow(context: StudyContext) -> list[str]:
    """Return a sentence on the distance and the rate that Willow keeps with each of `_DEAD_ON_WILLOW`."""
    frames = [compile("willow", code="surface:7", exclude=dead, rounds=_ROUNDS) for dead in _DEAD_ON_WILLOW]
    counts = run_trials(context, list(map(Trial.of, frames)), _EVENTS, "named dead parts")
    return [
        f"Willow's surface:7 without {dead} keeps distance {frame.code.distance}, and fails "
        f"{worst_rate(own).value:.3f} of its shots."
        for dead, frame, own in zip(_DEAD_ON_WILLOW, frames, counts, strict=True)
    ]


@study_of_cases(
    "dead-parts",
    "The failure rate as a function of the fraction of dead qubits and couplers",
    _cases,
    "a surface code, on a square lattice with gate and readout errors",
)
def dead_parts(context: StudyContext, cases: list[tuple[Device, CssCode]]) -> StudyResult:
    """Summarise the rates for each fraction of dead parts, over several random choices of the parts."""
    scope = context.scope
    rows: list[Row] = []
    summary: list[Row] = []
    for chip, code in cases:
        for fraction in _DEAD_FRACTIONS[:2] if scope.preset.is_smoke else _DEAD_FRACTIONS:
            seeds = scope.seeds(scope.preset.pick(smoke=1, laptop=2, paper=10) if fraction else 1)
            own = [
                _row(context, chip.name, code.distance or 0, _random_dead_parts(chip, fraction, seed))
                | {"dead, %": 100 * fraction}
                for seed in seeds
            ]
            rows += own
            line: Row = {"field": chip.name, "code": code.name, "dead, %": 100 * fraction, "chips": len(own)}
            for title in _RATE_COLUMNS:
                rates = [row[title] for row in own if row[title]]
                line[title] = statistics.geometric_mean(rates) if len(rates) == len(own) else None
            summary.append(line)
    return StudyResult(
        summary=summary,
        rows=rows,
        chart=Chart(
            "lines",
            "dead, %",
            _RATE_COLUMNS,
            f"failures per shot of {_ROUNDS} rounds",
            x_label="dead qubits and couplers, %",
            legend={
                "adapted or intact": "same size, adapted if needed",
                "--code surface": "any size (--code surface)",
            },
        ),
        notes=[
            "Qubits and couplers are marked dead at random, all over the chip. 'adapted or intact' keeps the "
            "code's size and works round them. 'best intact patch' avoids them, at that distance or a "
            "smaller one. '--code surface' lets compile choose the size, which may be larger.",
            f"Each value is the failures per shot of {_ROUNDS} rounds in the worse class, as a geometric "
            "mean over the 'chips' drawn. It is missing if one of those chips had no such patch.",
            *([] if scope.is_narrowed or scope.preset.is_smoke else _notes_on_willow(context)),
        ],
    )
