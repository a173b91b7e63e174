"""The `experiment` study: how often `decode`'s intervals contain the truth, and how fast `decode` is.

Each simulated chip differs from its calibration. `true_hazards` measures its programs once, and `coverage`
then draws the counts of many experiments from those rates. A hazard is −½ ln(1 − 2p), which adds over rounds.
"""

import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from chameleon_cli.api.compile import compile
from chameleon_cli.api.decode import decode
from chameleon_cli.api.experiment import experiment
from chameleon_cli.api.experiment_programs import Experiment
from chameleon_cli.api.export import to_stim
from chameleon_cli.api.inputs.calibrations import frame_with_overrides
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.processes import run_python
from chameleon_cli.bench.study import Chart, Row, StudyResult, study
from chameleon_cli.experiments.decay import Point
from chameleon_cli.experiments.design import Arm
from chameleon_cli.experiments.findings import Fits, gains_of, rates_of
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.verdicts.verdict import Verdict
from chameleon_cli.support.rates import LogicalRate, RateUnit

_CHIPS = ("berlin", "willow", "miami")
_MISCALIBRATION = 0.35
"""Each qubit's T1, T2 and readout error is off by a factor whose logarithm has this standard deviation."""
_SHOTS_PER_BATCH = 50_000

FRAME = Arm(policy="frame", base_policy="frame", distance=3, family="surface", rivals=("css", "twin"))
CSS = replace(FRAME, policy="css", base_policy="css", rivals=())
TWIN = replace(CSS, policy="twin", base_policy="twin")
"""The frame's own program under another name. A verdict that tells the two apart is a false positive."""

TrueHazards = Mapping[tuple[Arm, str, int], float]
"""The true hazard of a shot, by arm, basis and rounds, in the order in which the programs run."""


class Scenario(NamedTuple):
    """How an experiment is run, and how the chip's logical hazards vary meanwhile.

    Attributes:
        repeats, shots: The number of times that each program is run, and the shots of each run.
        drift: The standard deviation of the logarithm of a factor that all the runs of a repeat share.
        scatter: The same, for a factor that each run has to itself.
        ramp: A steady change from the first run to the last, as a fraction of the mean.
    """

    name: str
    repeats: int = 1
    shots: int = 4000
    drift: float = 0.0
    scatter: float = 0.0
    ramp: float = 0.0


SCENARIOS = (
    Scenario("steady"),
    Scenario("steady, 200 shots", shots=200),
    Scenario("steady, 3 repeats", 3),
    Scenario("2 repeats, drift 4%", 2, drift=0.04),
    Scenario("2 repeats, drift 15%", 2, drift=0.15),
    Scenario("3 repeats, drift 15%", 3, drift=0.15),
    Scenario("6 repeats, drift 15%", 6, drift=0.15),
    Scenario("runs scatter 10%", scatter=0.1),
    Scenario("3 repeats, drift and scatter", 3, drift=0.15, scatter=0.1),
    Scenario("ramp of 20%", ramp=0.2),
)


def _probability(hazard: float) -> float:
    """Return the probability that a shot with this hazard fails."""
    return LogicalRate.from_hazard(hazard, RateUnit.of_shot(1)).probability


def _fits(counts: Mapping[tuple[Arm, str, int, int], tuple[float, float]]) -> Fits:
    """Return the fits of (shots, errors) by arm, basis, rounds and repeat."""
    curves: dict[tuple[Arm, str], list[Point]] = {}
    for (arm, basis, rounds, repeat), (shots, errors) in counts.items():
        curves.setdefault((arm, basis), []).append(Point(rounds, shots, errors, repeat))
    return Fits(curves)


def coverage(truth: TrueHazards, scenario: Scenario, trials: int, seed: int) -> dict[str, float]:
    """Simulate an experiment `trials` times, and return the fraction of trials with each outcome.

    "rates held" and "gain held" are how often the 95% intervals contain the truth, which is the fit to the
    chip's long-run mean with no shot noise. "twins told apart" is how often a verdict separates `FRAME` from
    `TWIN`.
    """
    generator = np.random.default_rng(seed)
    exact = _fits({(*key, 0): (1e9, 1e9 * _probability(hazard)) for key, hazard in truth.items()})
    (true_rates,) = rates_of([FRAME], exact, exact)
    true_gain = 1 - (exact.ratio(FRAME, CSS, Objective.WORST).value or 1.0)
    runs = [(*key, repeat) for repeat in range(scenario.repeats) for key in truth]
    tallies = []
    for _ in range(trials):
        factors = np.exp(
            np.repeat(
                generator.normal(-(scenario.drift**2) / 2, scenario.drift, scenario.repeats), len(truth)
            )
            + generator.normal(-(scenario.scatter**2) / 2, scenario.scatter, len(runs))
        ) * (1 + scenario.ramp * np.linspace(-0.5, 0.5, len(runs)))
        rates = [_probability(truth[run[:3]] * factor) for run, factor in zip(runs, factors, strict=True)]
        errors = generator.binomial(scenario.shots, rates).tolist()
        fits = _fits({run: (scenario.shots, count) for run, count in zip(runs, errors, strict=True)})
        (found,) = rates_of([FRAME], fits, exact)
        against_css, against_twin = gains_of([FRAME, CSS, TWIN], fits, exact)
        pairs = ((found.x, true_rates.x), (found.z, true_rates.z), (found.mean, true_rates.mean))
        tallies.append(
            (
                np.mean([bool(a and b and a.low <= b.per_round <= a.high) for a, b in pairs]),
                (against_css.low is None or against_css.low <= true_gain) and true_gain <= against_css.high,
                against_twin.verdict != Verdict.NOT_RESOLVED,
            )
        )
    names = ("rates held", "gain held", "twins told apart")
    return dict(zip(names, np.array(tallies).mean(axis=0).tolist(), strict=True))


def true_hazards(chip: str, shots: int, seed: int) -> TrueHazards:
    """Return the hazards of a default experiment on a chip that differs from its calibration.

    stim samples each program on the true chip, and `decode` counts failures with the calibration's weights.
    """
    generator = np.random.default_rng(seed)
    frame = compile(chip, code="surface:3", workers=1)
    plan = experiment(frame, against="css")
    overrides = tuple(
        f"{parameter}@{qubit}={generator.lognormal(bias, _MISCALIBRATION):.3f}x"
        for qubit in frame.placement.qubit_ids
        for parameter, bias in (("t1", -0.1), ("t2", -0.1), ("readout", 0.1))
    )
    true_chip = frame_with_overrides(frame, overrides)
    results = []
    for number, program in enumerate(plan.programs):
        gates = frame.gates * (program.policy == "frame")
        circuit = to_stim(
            replace(true_chip, gates=gates), noise="device", basis=program.basis, rounds=program.rounds
        )
        results.append(circuit.compile_sampler(seed=1000 * seed + number).sample(shots, bit_packed=True))
    truth = {}
    for run in decode(plan, measurements=results).runs:
        hazard = LogicalRate.from_probability(run.errors / run.shots, RateUnit.of_shot(1)).hazard
        for arm in (FRAME, TWIN) if run.policy == "frame" else (CSS,):
            truth[arm, run.basis, run.rounds] = hazard
    return truth


def _sample_for_pymatching(circuit: stim.Circuit, shots: int, path: Path, seed: int) -> float:
    """Write a circuit's results to a .b8 file, and return the seconds that PyMatching takes on them."""
    import pymatching

    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model)
    sampler, converter = circuit.compile_sampler(seed=seed), circuit.compile_m2d_converter()
    seconds = 0.0
    with path.open("wb") as stream:
        for start in range(0, shots, _SHOTS_PER_BATCH):
            results = sampler.sample(min(_SHOTS_PER_BATCH, shots - start), bit_packed=True)
            stream.write(results.tobytes())
            events = converter.convert(measurements=results, append_observables=False, bit_packed=True)
            started = time.perf_counter()
            matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
            seconds += time.perf_counter() - started
    return seconds


def _speed_rows(plan: Experiment, shots: int) -> Iterator[Row]:
    """Yield the time and memory of `decode` on an experiment, with `shots` in all and with a quarter."""
    with tempfile.TemporaryDirectory() as name:
        plan.save(name)
        for total in (shots // 4, shots):
            theirs = sum(
                _sample_for_pymatching(
                    circuit, total // len(plan), Path(name, "results", f"{each.name}.b8"), seed
                )
                for seed, (each, circuit) in enumerate(zip(plan.programs, plan.to_stim(), strict=True))
            )
            ours = run_python("-m", "chameleon_cli", "decode", name, "--quiet")
            yield {
                "programs": len(plan),
                "shots": total,
                "seconds": ours.seconds,
                "PyMatching seconds": theirs,
                "time over PyMatching's": ours.seconds / theirs,
                "peak MB": ours.megabytes,
            }


@study(
    "experiment", "How often decode's 95% intervals contain the truth, and how fast it is", has_own_chips=True
)
def decode_study(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the coverage in each scenario, and note `decode`'s time beside PyMatching's."""
    preset = context.scope.preset
    chips = _CHIPS[: preset.pick(smoke=1, laptop=3, paper=3)]
    shots = preset.pick(smoke=30_000, laptop=300_000, paper=2_000_000)
    trials = preset.pick(smoke=20, laptop=400, paper=4000)
    truths = context.map(
        true_hazards, [(chip, shots, seed) for seed, chip in enumerate(chips)], "simulating chips"
    )
    cases = [(truth, each, trials, seed) for each in SCENARIOS for seed, truth in enumerate(truths)]
    found = iter(context.map(coverage, cases, "repeating experiments"))
    rows: list[Row] = [
        {"scenario": each.name, "chip": chip, **next(found)} for each in SCENARIOS for chip in chips
    ]
    names = list(rows[0])[2:]
    summary = [
        {"scenario": each.name}
        | {
            name: float(np.mean([row[name] for row in rows if row["scenario"] == each.name]))
            for name in names
        }
        for each in SCENARIOS
    ]
    frame = compile("willow", code=preset.pick(smoke="surface:3", laptop="surface:5", paper="surface:5"))
    plans = [
        experiment(frame, against="none", rounds=[10]),
        *([] if preset.is_smoke else [experiment(frame)]),
    ]
    timed = preset.pick(smoke=20_000, laptop=1_000_000, paper=1_000_000)
    speeds = [row for plan in plans for row in _speed_rows(plan, timed)]
    return StudyResult(
        summary=summary,
        rows=[*rows, *speeds],
        percent_columns=names,
        chart=Chart(
            "points",
            "scenario",
            names[:2],
            "intervals that contain the truth",
            legend={"rates held": "intervals on rates", "gain held": "intervals on the gain"},
            percent=True,
            level=0.95,
        ),
        notes=[
            "'rates held' and 'gain held' are how often the intervals contain the true value, which should "
            "be 95% or more. 'twins told apart' is how often a verdict separates two copies of one program, "
            "which should be 5% or less. The chip's rates drift between repeats, scatter between runs, or "
            "ramp steadily.",
            f"Each value is from {trials:,} simulated experiments per chip, on {', '.join(chips)}. Their "
            f"counts are drawn binomially from failure rates that stim and decode measured on {shots:,} "
            "shots of each program.",
            *(
                f"{frame.code.name}, {row['shots']:,} shots in {row['programs']} programs: decode takes "
                f"{row['seconds']:.1f} s and {row['peak MB']:.0f} MB, start-up included. PyMatching alone "
                f"takes {row['PyMatching seconds']:.2g} s."
                for row in speeds
            ),
        ],
    )
