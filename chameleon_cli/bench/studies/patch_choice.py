"""The `patch-choice` study: whether the patch that the circuit score picks is the one that fails least."""

from dataclasses import replace

from scipy.stats import spearmanr

from chameleon_cli.bench.averages import estimate_columns
from chameleon_cli.bench.cells import DEVICES, Scope
from chameleon_cli.bench.chip_measurements import (
    Trial,
    best_frame,
    chips_with_gate_errors,
    run_trials,
    shuffled,
    unpaired_ratio,
    worst_rate,
)
from chameleon_cli.bench.measurements import StudyContext
from chameleon_cli.bench.presets import patch_stride
from chameleon_cli.bench.study import Chart, Row, StudyResult, study_of_cases
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.collection.task import CONFIRMING, SELECTING
from chameleon_cli.support.errors import ChameleonError

_ROUNDS = 25
_SCREENING_EVENTS = 150
_FINAL_EVENTS = 6_000
_FINALISTS = 6
"""The number of other patches that go on from the first screening to the second."""


def _chips(scope: Scope) -> list[tuple[Device, CssCode, Patches]]:
    """Return (chip, code, patches) for each code that has several patches on a chip.

    The first code, by default the smallest, is also tried on shuffled copies of each chip.
    """
    found = []
    codes = [code for code in scope.codes(["surface:3", "surface:5"]) if code.family == "surface"]
    for device in chips_with_gate_errors(scope, DEVICES).values():
        for code in codes:
            seeds = scope.seeds(scope.preset.pick(smoke=1, laptop=1, paper=10)) if code is codes[0] else ()
            for chip in (device, *(shuffled(device, seed) for seed in seeds)):
                try:
                    patches = candidate_patches(chip, circuits_of(code))
                except ChameleonError:
                    continue
                found += [(chip, code, patches[:: patch_stride(scope.preset)])] if len(patches) > 1 else []
    return found


def _frames(device: Device, code: CssCode, patches: Patches) -> tuple[Frame, Frame, list[Frame]]:
    """Return the circuit score's choice, the idle-only score's choice, and the frame on every patch."""
    target = Target.of(
        circuits_of(code), device, Options(model="device"), idle_scorer=IdleScorer.from_code(code)
    )
    idle = best_frame(replace(target, options=Options()), patches)
    return (
        best_frame(target, patches),
        idle,
        [best_frame(target, patches[[at]]) for at in range(len(patches))],
    )


def _trial(frame: Frame) -> Trial:
    return Trial.of(frame, rounds=_ROUNDS)


def _row(
    context: StudyContext, device: Device, code: CssCode, frames: tuple[Frame, Frame, list[Frame]]
) -> Row:
    """Simulate every patch, and return a row comparing ours with the best other and the idle-only choice."""
    chosen, idle, every = frames
    activity = f"{code.name} on {device.name}"
    rates = [
        worst_rate(counts).value
        for counts in run_trials(context, list(map(_trial, every)), _SCREENING_EVENTS, activity, SELECTING)
    ]
    others = [frame for _, frame in sorted(zip(rates, every, strict=True), key=lambda pair: pair[0])]
    others = [frame for frame in others if set(frame.placement.qubit_ids) != set(chosen.placement.qubit_ids)]
    finalists = others[:_FINALISTS]
    # A second, longer screening, so that the rival is rarely there by luck.
    second = run_trials(context, list(map(_trial, finalists)), _FINAL_EVENTS // 8, activity, CONFIRMING)
    rival = min(zip(second, finalists, strict=True), key=lambda pair: worst_rate(pair[0]).value)[1]
    ours, theirs, by_idle_score = run_trials(
        context, [_trial(chosen), _trial(rival), _trial(idle)], _FINAL_EVENTS, activity
    )
    scores = [
        max(frame.device_score.x or 0, frame.device_score.z or 0) for frame in every if frame.device_score
    ]
    return {
        "chip": device.name,
        "code": code.name,
        "patches": len(every),
        "rank correlation": float(spearmanr(scores, rates).statistic) if len(set(rates)) > 1 else None,
        "our rate": worst_rate(ours).value,
        **estimate_columns("ours over the best other", unpaired_ratio(ours, theirs)),
        **estimate_columns("idle model over ours", unpaired_ratio(by_idle_score, ours)),
    }


@study_of_cases(
    "patch-choice",
    "The chosen patch against every other, under the chip's own noise",
    _chips,
    "a chip with gate errors and several patches of a surface code",
)
def patch_choice(context: StudyContext, chips: list[tuple[Device, CssCode, Patches]]) -> StudyResult:
    """Summarise the choice of patch on each chip."""
    compiled = context.map(_frames, chips, "compiling every patch")
    summary = [
        _row(context, device, code, frames) for (device, code, _), frames in zip(chips, compiled, strict=True)
    ]
    return StudyResult(
        summary=summary,
        chart_rows=[row | {"chip": f"{row['chip']}, {row['code']}"} for row in summary],
        chart=Chart(
            "points",
            "chip",
            ["ours over the best other", "idle model over ours"],
            "ratio of logical error rates",
            legend={
                "ours over the best other": "our patch / the best other patch",
                "idle model over ours": "the patch chosen by idle errors alone / our patch",
            },
            level=1,
        ),
        notes=[
            "Every patch gets its own best orientation and frame, and is simulated under the chip's own "
            f"noise for {_ROUNDS} rounds. The best patch other than ours is picked on those shots, and then "
            "both are measured on fresh ones. A ratio below 1 means that ours is the best of all.",
            "'idle model over ours' is the rate of the patch that idle errors alone would pick, divided by "
            "ours. A shuffled chip has the same qubits and couplers, moved to random positions.",
            "The rank correlation is between the circuit score and the short first simulation, "
            "whose noise lowers it.",
        ],
    )
