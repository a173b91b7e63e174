"""The `device-noise` study: the frame's gain under a chip's own gate, readout and idle errors."""

from dataclasses import replace
from functools import partial

import numpy as np

import chameleon_cli as chameleon
from chameleon_cli.bench import published
from chameleon_cli.bench.averages import estimate_columns
from chameleon_cli.bench.chip_measurements import (
    Trial,
    gain_over,
    run_trials,
    surface_codes_on_chips,
    worst_rate,
)
from chameleon_cli.bench.measurements import StudyContext
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study_of_cases
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.score.budget import ERROR_KINDS
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS
from chameleon_cli.simulation.collection.task import CONFIRMING
from chameleon_cli.support.rates import probability_per_round

_PATTERNS = ("css", "xzzx", "zxxz", "local-full")
_OTHER_T2_FRAME = "frame for the other T2"
_BOTH_CLASSES = "both classes against css"
_EVENTS = {"matching": 8_000, "correlated": 2_000}
"""The failures to count with each decoder."""


def _detection_fraction(frame: Frame) -> float:
    """Return how often the weight-4 checks' detectors fire, leaving out the first round and the last."""
    circuit = chameleon.to_stim(frame, basis="z", noise="device")
    coordinates = circuit.get_detector_coordinates()
    rounds = max(point[2] for point in coordinates.values())
    bulk = {
        (float(col), float(row))
        for ancilla, check in zip(frame.placement.ancillas, frame.code.checks, strict=True)
        if len(check) == 4
        for row, col in [frame.placement.positions[ancilla]]
    }
    chosen = [
        index for index, point in coordinates.items() if tuple(point[:2]) in bulk and 0 < point[2] < rounds
    ]
    return float(np.mean(circuit.compile_detector_sampler(seed=0).sample(20_000)[:, chosen]))


def _frames(chip: str, code: str) -> dict[str, Frame]:
    """Return a chip's frames, all on the same qubits, by a name for the T2 that each assumes.

    Google gives no T2 for each qubit, so Willow is compiled with T2 as inferred, and with its published mean.
    """
    first = chameleon.compile(chip, code=code)
    if chip != "willow":
        return {"as calibrated": first}
    mean = published.WILLOW_MEAN_T2
    qubits = first.placement.qubit_ids
    return {"inferred": first, mean: chameleon.compile(chip, code=code, mean_t2=mean, qubits=qubits)}


@study_of_cases(
    "device-noise",
    "The gain under a chip's own gate, readout and idle errors",
    partial(surface_codes_on_chips, usual_code="surface:7"),
    "a surface code, on a chip with gate and readout errors",
)
def device_noise(context: StudyContext, cases: list[tuple[Device, CssCode]]) -> StudyResult:
    """Summarise the gain over each fixed pattern, for each T2 and each decoder."""
    keys: list[Row] = []
    trials = []
    notes = []
    for chip, code in ((chip.name, code.name) for chip, code in cases):
        frames = _frames(chip, code)
        for t2, frame in frames.items():
            other = next((each for each in frames.values() if each is not frame), None)
            others = {} if other is None else {_OTHER_T2_FRAME: other.all_gates}
            for decoder in _EVENTS:
                trial = Trial.of(frame, *_PATTERNS, decoder=decoder, rounds=LONG_MEMORY_ROUNDS)
                trials.append(replace(trial, policies=trial.policies | others))
                keys.append({"code": code, "field": chip, "T2": t2, "decoder": decoder})
            budget = ", ".join(
                f"{ERROR_KINDS[kind]} {fraction:.0%}"
                for kind, fraction in chameleon.error_budget(frame).kinds.items()
            )
            notes.append(
                f"{code} on {chip}, T2 {t2}: weight-4 checks fire {_detection_fraction(frame):.1%} of the "
                f"time, and the error budget is {budget}."
            )
        notes += [published.WILLOW_HARDWARE] * ((chip, code) == ("willow", "surface:7"))
    summary = []
    names = [*_PATTERNS, _OTHER_T2_FRAME]
    for row, trial, counts in zip(
        keys,
        trials,
        run_trials(context, trials, [_EVENTS[row["decoder"]] for row in keys], "sampling", CONFIRMING),
        strict=True,
    ):
        ours = worst_rate(counts).value
        row |= {"css rate": worst_rate(counts, 1).value, "our rate": ours}
        shot = trial.experiment.shot_unit
        row["css per round"] = probability_per_round(row["css rate"], shot)
        row["per round"] = probability_per_round(ours, shot)
        for index, name in enumerate(list(trial.policies)[1:], 1):
            row |= estimate_columns(f"against {name}", gain_over(counts, index, shot))
        row |= estimate_columns(_BOTH_CLASSES, gain_over(counts, 1, shot, Objective.TOTAL))
        summary.append(row)
    against = [*(f"against {name}" for name in names), _BOTH_CLASSES]
    return StudyResult(
        summary=summary,
        chart_rows=[
            row
            | {
                "panel": f"{row['code']} on {row['field']}, decoder: {row['decoder']}",
                "T2": f"T2 {row['T2']}",
            }
            for row in summary
        ],
        chart=gain_chart("points", "T2", against, "gain (failures avoided per round)", panel="panel"),
        notes=[
            f"Rates are for a shot of {LONG_MEMORY_ROUNDS} rounds unless they say 'per round'. The columns "
            "'against …' are gains per round. All are in the worse class unless they say otherwise, and all "
            "of a chip's policies are on the same qubits.",
            *[
                "Google gives no T2 for each qubit. So Willow is run with T2 inferred from its calibration, "
                f"and with the published mean of {published.WILLOW_MEAN_T2}. Each is also tried with the "
                "other's frame."
            ]
            * any(row["field"] == "willow" for row in summary),
            *notes,
        ],
    )
