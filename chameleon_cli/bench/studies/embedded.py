"""The `embedded` study: how much the placement gains, and how much the frame, for colour and heavy-hex codes.

Their circuits are placed by embedding their two-qubit gates in a chip's graph of couplers.
"""

from dataclasses import replace

import numpy as np

import chameleon_cli as chameleon
from chameleon_cli.api.inputs.memories import load_circuits
from chameleon_cli.bench.averages import estimate_columns, to_gain
from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.chip_measurements import (
    Trial,
    chips_with_gate_errors,
    gain_over,
    run_trials,
    unpaired_ratio,
    worst_rate,
)
from chameleon_cli.bench.measurements import StudyContext
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study_of_cases
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.simulation.collection.task import CONFIRMING, SELECTING
from chameleon_cli.support.errors import ChameleonError

_USUAL_CHIPS_AND_CODES = (
    ("boston", "heavy-hex:3"),
    ("boston", "heavy-hex:5"),
    ("willow", "color:3"),
    ("willow", "color:5"),
)
_RANDOM_PLACEMENTS = 9
_EVENTS = 6_000


def _cases(scope: Scope) -> list[tuple[str, str, Patches]]:
    """Return (chip, code, its placements) for each code in the scope that has a circuit and fits the chip."""
    found = []
    for chip, device in chips_with_gate_errors(scope, ["boston", "willow"]).items():
        for code in scope.only_codes or dict.fromkeys(
            code for on, code in _USUAL_CHIPS_AND_CODES if on == chip or scope.only_fields
        ):
            try:
                circuits, _ = load_circuits(code)
                found += [(chip, code, candidate_patches(device, circuits))] if circuits.couplers else []
            except ChameleonError:
                continue
    return found[:: 2 if scope.preset.is_smoke else 1]


def _row(context: StudyContext, chip: str, code: str, patches: Patches) -> Row:
    """Return the gain of our placement over the median random one, and of our frame on our placement."""
    frame = chameleon.compile(chip, code=code)
    count = 1 if context.scope.preset.is_smoke else _RANDOM_PLACEMENTS
    chosen = np.random.default_rng(0).permutation(len(patches))[:count]
    rivals = [
        Trial.of(chameleon.compile(chip, code=code, method="css", qubits=patches.placement(at).qubit_ids))
        for at in chosen
    ]
    trial = Trial.of(frame, "css")
    activity = f"{code} on {chip}"
    undeformed_trial = replace(trial, policies={"css": trial.policies["css"]})
    ours, undeformed = run_trials(context, [trial, undeformed_trial], _EVENTS, activity, CONFIRMING)
    ratios = [
        unpaired_ratio(undeformed, theirs)
        for theirs in run_trials(context, rivals, _EVENTS // 8, activity, SELECTING)
    ]
    ranked = sorted(filter(None, ratios), key=lambda ratio: ratio.value)
    return {
        "code": code,
        "field": chip,
        "placements": len(patches),
        "our rate": worst_rate(ours).value,
        **estimate_columns("by the placement", to_gain(ranked[len(ranked) // 2] if ranked else None)),
        **estimate_columns("by the frame", gain_over(ours, 1)),
    }


@study_of_cases(
    "embedded",
    "The gain from the placement and from the frame, for colour and heavy-hex codes",
    _cases,
    "a code with a circuit, on a chip that it fits and that has gate errors",
)
def embedded(context: StudyContext, cases: list[tuple[str, str, Patches]]) -> StudyResult:
    """Summarise the two gains for each code on its chip."""
    summary = [_row(context, *case) for case in cases]
    names = ("by the placement", "by the frame")
    return StudyResult(
        summary=summary,
        chart_rows=[row | {"code": f"{row['code']}\n{row['field']}"} for row in summary],
        chart=gain_chart("points", "code", names, "gain (failures avoided)"),
        notes=[
            "Gains are in the worse class, under the chip's own noise. 'by the placement' compares our "
            f"choice of qubits with the median of up to {_RANDOM_PLACEMENTS} random placements, all "
            "undeformed. 'by the frame' compares our frame with the undeformed code, both on our qubits."
        ],
    )
